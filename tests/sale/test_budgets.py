"""A sale that is announced with spending limits. The bids are invented."""

import hashlib
import json
from decimal import Decimal

import openpyxl
import pytest

import frankbid as fb
from frankbid.sale.form_text import BUDGET_HEADING
from tests.helpers.sales import STALLS, beside, copy, fill, put, write

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
RULES = {"mechanism": "near-vcg", "currency": "EUR", "spending_limits": True}


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    folder = write(tmp_path_factory.mktemp("budgets"), STALLS)
    return folder, fb.announce(folder, value_caps=True, **RULES).forms


@pytest.fixture
def forms(blank):
    return blank[1]


@pytest.fixture
def folder(blank, tmp_path):
    return copy(blank[0], tmp_path)


@pytest.mark.parametrize(
    "flags", [[], ["--mechanism", "vcg"], ["--mechanism", "near-vcg", "--menu", "relaxed"]]
)
def test_only_the_adaptive_menu_can_be_announced_with_them(cli, tmp_path, flags):
    result = cli("announce", write(tmp_path, STALLS), "--spending-limits", *flags)
    assert result.exit_code == 2
    assert "takes no spending limits. Use --mechanism near-vcg" in " ".join(result.stderr.split())
    assert not (tmp_path / "public").exists()


def test_a_budget_and_a_cap_come_back_from_their_boxes(cli, folder, forms):
    reply = fill(forms["ann"], folder / "bids/a.xlsx", {"north": 90}, cap=70, budget=20.5)
    fill(forms["bob"], folder / "bids/b.xlsx", {"north": 9})
    auction = fb.load(folder)
    assert (auction.spending_limits, auction.value_caps) == ({"ann": Decimal("20.5")}, {"ann": 70})
    assert "Your budget is 20.50 (EUR): the most that you will pay." in cli("check", reply).stdout
    said = " ".join(cli("check", folder).stdout.split())
    assert "spending limit 20.50" in said
    assert "3 items. Only near-vcg takes spending limits. Kinds" in said


def test_a_budget_of_zero_counts_and_is_queried(folder, forms):
    fill(forms["ann"], folder / "bids/a.xlsx", {"north": 90}, budget=0)
    with pytest.warns(fb.InputWarning, match="only what is free. For no limit, leave the cell"):
        assert fb.load(folder).spending_limits == {"ann": 0}


@pytest.mark.parametrize("header", ["spending limit", "budget", "Budget (EUR)"])
def test_a_column_of_a_reply_gives_the_limit(folder, forms, header):
    write(folder, {"bids/b": f"bidder,item,value,{header}\nbob,north,9,\nbob,east,8,5"})
    column = put("bid on items", G3=header, G4=6)
    fill(forms["ann"], folder / "bids/a.xlsx", {"north": 90}, edit=column)
    write(folder, {"bids/c": f"Timestamp,bidder,north,east,{header}\n1 March,cy,9,8,4"})
    assert fb.load(folder).spending_limits == {"ann": 6, "bob": 5, "cy": 4}


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (put("bid on items", G3="budget", G4=6), "column budget: 'ann' has the spending limit 6"),
        (put("bid on items", G3="budget ($)", G4=5), "column spending limit"),
        (put("bid on items", G3="budget", H3="spending limit"), "'budget' was not read"),
        (lambda book: setattr(beside(book, BUDGET_HEADING, 1, 0), "value", "5k"), "not a number"),
        (lambda book: setattr(beside(book, BUDGET_HEADING, 0, 0), "value", None), "is in no box"),
    ],
)
def test_an_unclear_budget_is_refused(folder, forms, edit, fault):
    fill(forms["ann"], folder / "bids/a.xlsx", {"north": 90}, budget=5, edit=edit)
    assert fault in fb.check_sale(folder).problem


@pytest.mark.parametrize(
    ("header", "fault"),
    [
        ("spending limit", "row 2, column spending limit: this sale takes no spending limits"),
        ("budget", "'budget' was not read"),
    ],
)
def test_any_other_sale_refuses_a_limit(sale, header, fault):
    write(sale, {"bids/b": f"bidder,item,value,{header}\nbob,north,9,0"})
    assert fault in fb.check_sale(sale).problem


def test_only_a_sale_that_takes_budgets_speaks_of_them(announced, blank):
    for (folder, forms), takes in ((announced, False), (blank, True)):
        book, page = openpyxl.load_workbook(forms["cy"]), folder / "public/rules.html"
        start = [cell for row in book["start"].values for cell in row]
        assert (BUDGET_HEADING in start) == takes
        assert ("such as a budget, binds nobody" in str(start)) != takes
        assert ("spending_limits" in book["lists"]["A1"].value) == takes
        assert ("spending_limits" in (folder / "public/rules.json").read_text()) == takes
        assert ("There is no budget" in page.read_text()) != takes
        assert ("Your honest budget and your honest values" in page.read_text()) == takes


def test_the_seal_covers_the_limit(folder):
    reply, bid = folder / "bids/b.csv", "bidder,item,value,budget\nbob,north,9,{}"
    reply.write_text(bid.format("5.50"))
    sealed = fb.seal(folder)
    proof = {"receipt": sealed.receipts["bob"], "seal": sealed.path}
    receipt = json.loads(proof["receipt"].read_text())
    written = (
        '{"people":{},"segments":{},"spending_limit":5.5,'
        '"terms":[{"kind":"additive","values":{"north":9}}],"value_cap":null}'
    )
    texts = "\0".join(["bid", receipt["salt"], receipt["rules"], "bob", written])
    commitments = json.loads(sealed.path.read_text())["bids"]
    assert commitments["bob"] == hashlib.sha256(texts.encode()).hexdigest()
    assert fb.check_form(reply, **proof).sealed
    for other in ("5.51", ""):
        reply.write_text(bid.format(other))
        assert not fb.check_form(reply, **proof).sealed
        with pytest.raises(fb.InputError, match="'bob' is not the one that was sealed"):
            fb.load(folder)
