"""Bills and pages where bidders have spending limits. The bids are invented."""

import re
from decimal import Decimal

import pytest

import frankbid as fb

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


def one_item(limits, **values):
    bids = {name: fb.Additive({"a": value}) for name, value in values.items()}
    auction = fb.Auction(["a"], bids, spending_limits=limits)
    return auction, fb.run(auction, mechanism="near-vcg", seed="1")


def text_of(page):
    body = re.sub("<svg.*?</svg>", "", page.read_text("utf-8"), flags=re.DOTALL)
    return " ".join(re.sub("<.*?>", " ", body.partition("<body>")[2]).split())


@pytest.mark.parametrize(
    ("currency", "price", "limit", "bill", "nearest"),
    [
        ("EUR", 10.006, 10.007, "10.00", "10.01"),
        ("JPY", 99.5, 99.75, "99", "100"),
        ("EUR", 10.006, 10.01, "10.01", "10.01"),
    ],
)
def test_rounding_never_takes_a_bill_past_the_budget(
    cli, tmp_path, currency, price, limit, bill, nearest
):
    rows = f"bidder,item,value ({currency}),spending limit\nann,a,500,{limit}0\nbob,a,{price}0,"
    (tmp_path / "bids.csv").write_text(rows)
    auction = fb.load(tmp_path / "bids.csv")
    outcome = fb.run(auction, mechanism="near-vcg")
    assert outcome.bidders["ann"].payment == pytest.approx(price)
    invoice = fb.invoice(auction, outcome, tmp_path / "invoices")["ann"]
    assert invoice.amount == Decimal(bill)
    assert f'"ann",{bill},' in (tmp_path / "invoices/invoices.csv").read_text()
    assert ("to stay within your budget" in text_of(invoice.page)) == (bill != nearest)
    statement = text_of(fb.report(auction, outcome, tmp_path / "pages")["ann"])
    assert f"You spent {bill} {currency} of your budget of {limit} {currency}." in statement
    seller = text_of(tmp_path / "pages/index.html").partition("Technical figures")[0]
    terminal = " ".join(cli("run", tmp_path / "bids.csv", "--mechanism", "near-vcg").stdout.split())
    for said in (seller, terminal):
        assert re.search(f"Revenue:? {bill} {currency}", said)
        assert re.search(rf" {bill}\W+{limit} ", said)
        assert f"1 bidder with a budget spent {bill} {currency}" in said
        assert "could give if nobody had a budget" in said
    if bill != nearest:
        assert not re.search(rf" {nearest}(?![%\d])", " ".join([statement, seller, terminal]))


def test_a_statement_does_not_show_whether_a_rival_has_a_budget(tmp_path):
    pages = [
        fb.report(*one_item(limits, ann=90, bob=30), tmp_path / str(len(limits)))["ann"].read_text()
        for limits in ({}, {"bob": 77.25})
    ]
    assert pages[0] == pages[1]


def test_a_loser_is_told_that_its_budget_stopped_it_and_nobody_else_is(tmp_path):
    """Ann can pay 10 at most, and Cy less, so Bob wins for 10."""
    auction, outcome = one_item({"ann": 10, "cy": 7.25, "bob": 40}, ann=100, cy=80, bob=15)
    pages = {name: text_of(page) for name, page in fb.report(auction, outcome, tmp_path).items()}
    assert "You spent 0.00 of your budget of 7.25. Your budget is what stopped you" in pages["cy"]
    assert "You spent 10.00 of your budget of 40.00. What you won" in pages["bob"]
    assert "values count for less where it could not have paid" in pages["bob"]
    assert [name for name, page in pages.items() if "7.25" in page] == ["cy"]
    assert "spent 10.00 of a possible 57.25, and a budget stopped 2" in text_of(
        tmp_path / "index.html"
    )
