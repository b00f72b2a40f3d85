"""The terminal and the pages speak a seller's words, and never understate a bound."""

import json
import re

import pytest
from msgspec.structs import replace

import frankbid as fb
from frankbid.cli.summaries import print_outcome
from frankbid.mechanisms.registry import MECHANISMS
from frankbid.pages.figures import on_value
from frankbid.support.money import Money
from tests.helpers.paths import CASES
from tests.helpers.strategies import build, document_of

JARGON = re.compile(r"(tight|paper) range|\de[-+]\d\d\b|guarantee|welfare|regret|utility", re.I)


def prose(page):
    body = page.read_text("utf-8").partition("<body>")[2].partition('<section id="technical">')[0]
    return re.sub("<[^>]*>", " ", body)


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(("unit", "reserve"), [(1, 0), (1e-6, 0), (1e7, 1)])
def test_a_sale_is_told_without_jargon(cli, tmp_path, mechanism, unit, reserve):
    auction, outcome, pages = tmp_path / "a.json", tmp_path / "o.json", tmp_path / "pages"
    reserve *= mechanism != "exact-lottery"
    items = [{"name": "vase", "reserve": reserve * unit}]
    bids = {"ann": {"vase": 9 * unit}, "bob": {"vase": 5 * unit}}
    auction.write_text(json.dumps(document_of(items, **bids)))
    for words in (
        ["run", auction, "--mechanism", mechanism, "--seed", "s", "--out", outcome],
        ["check", auction],
        ["audit", auction, "--mechanism", mechanism, "--budget", 1],
        ["verify", auction, outcome],
        ["report", auction, outcome, "--out", pages],
    ):
        result = cli(*words)
        assert result.exit_code == 0
        assert not JARGON.search(result.stdout.replace(str(tmp_path), "")), result.stdout
    assert [JARGON.search(prose(page)) for page in pages.rglob("*.html")] == [None] * 3
    technical = (pages / "index.html").read_text("utf-8").partition("Technical figures")[2]
    record = json.loads(outcome.read_text())
    for field in ("tolerance", "gap", "expected_welfare", "digest"):
        assert f">{record[field]}<" in technical


def test_compare_is_plain_in_the_terminal_and_unchanged_in_json(cli):
    shown = cli("compare", CASES / "one-item.json").stdout
    assert not JARGON.search(shown), shown
    assert "lottery --range paper" in shown
    result = json.loads(cli("compare", CASES / "one-item.json", "--json").stdout)
    assert result["rows"][0]["mechanism"] == "lottery, tight range"
    assert "best welfare" in result["recommendation"]


@pytest.fixture
def sale():
    bids = {"ann": {"vase": 900}, "bob": {"vase": 500}}
    auction = build(document_of([{"name": "vase", "reserve": 100}], **bids))
    auction.currency = "JPY"
    return auction, fb.run(auction, mechanism="vcg")


def test_bounds_are_rounded_up_and_shares_down(sale, tmp_path, capsys):
    auction, outcome = sale
    bounds = {"ann": 100.0000001, "bob": 2.01}
    rows = {name: replace(outcome.bidders[name], regret_bound=b) for name, b in bounds.items()}
    outcome = replace(outcome, bidders=rows, gap=400.01)
    # 800 above the reserve, of at most 1,200.01, is 66.666%.
    assert re.search(r"least 66\.6% .* 400\.01\.", on_value(auction, outcome, Money()))
    print_outcome(auction, outcome)
    shown = capsys.readouterr().out
    assert "more than 101 JPY" in shown
    assert re.search(r"bob +nothing +0 +0 +3 ", shown)
    paths = fb.report(auction, outcome, tmp_path)
    assert "more than 1,000 JPY better off" in prose(paths["ann"])
    assert "more than 10 JPY better off" in prose(paths["bob"])
    assert not re.search("401|66|101", prose(paths["ann"]) + prose(paths["bob"]))


def test_a_rehearsal_and_the_currency_show_everywhere(sale, tmp_path, capsys):
    auction, outcome = sale
    auction.rehearsal = True
    fb.report(auction, outcome, tmp_path)
    print_outcome(auction, outcome)
    for text in (capsys.readouterr().out, *map(prose, tmp_path.rglob("*.html"))):
        assert "This is a rehearsal" in text
        assert "0 JPY" in text
        assert "500.00" not in text


def test_a_poor_sale_tells_the_gap_to_the_seller_alone(tmp_path):
    """Complements among equal bidders price every bundle above its value."""
    pairs = [(list(bundle), 2_140) for bundle in ("ab", "bc", "ac")] + [(list("abc"), 2_675)]
    auction = fb.Auction(list("abc"), {name: fb.Xor(pairs) for name in ("ann", "bob", "cy")})
    with pytest.warns(fb.InputWarning):
        outcome = fb.run(auction, mechanism="near-vcg", menu="relaxed")
    paths = fb.report(auction, outcome, tmp_path)
    seller = prose(tmp_path / "index.html")
    assert Money().at_most(outcome.gap) in seller
    assert not JARGON.search(seller)
    for path in paths.values():
        assert not re.search("Warning|%|truthful", prose(path))
        assert Money().at_most(outcome.gap) not in prose(path)


def test_the_report_passes_on_a_warning_about_the_sale(sale, tmp_path):
    auction, _ = sale
    fb.report(auction, fb.run(auction, mechanism="vcg", tolerance=1e-5), tmp_path)
    assert re.search(r"Warning\..*tolerance of 0\.00001,", prose(tmp_path / "index.html"))


def test_a_warning_gives_money_in_the_sales_currency():
    """Halves of the three pairs are worth 150 and whole pairs 100, so each bound is about 50."""
    pairs = {"ann": "ab", "bob": "bc", "cy": "ac"}
    auction = fb.Auction(list("abc"), {n: fb.Xor([(list(p), 100)]) for n, p in pairs.items()})
    auction.currency = "JPY"
    with pytest.warns(fb.InputWarning, match=r"'ann' \(5[01] JPY\)"):
        fb.run(auction, mechanism="near-vcg", menu="relaxed")


@pytest.mark.parametrize("mechanism", ["lottery", "vcg", "near-vcg"])
@pytest.mark.parametrize("field", ["gap", "guarantee", "intensities", "regret_bound"])
def test_a_forgery_is_told_without_jargon(cli, tmp_path, mechanism, field):
    auction = build(document_of(["vase"], ann={"vase": 9}, bob={"vase": 5}))
    fb.save(auction, tmp_path / "a.json")
    fb.save(fb.run(auction, mechanism=mechanism), tmp_path / "o.json")
    record = json.loads((tmp_path / "o.json").read_text())
    forged = record["bidders"]["ann"] if field == "regret_bound" else record
    forged[field] = {"ann": {"vase": 0.1}} if field == "intensities" else 0.5
    (tmp_path / "o.json").write_text(json.dumps(record))
    files = tmp_path / "a.json", tmp_path / "o.json"
    verified, billed = cli("verify", *files), cli("invoice", *files, "--out", tmp_path / "bills")
    assert (verified.exit_code, billed.exit_code) == (1, 2)
    said = (verified.stdout + billed.stderr).replace(str(tmp_path), "")
    assert not JARGON.search(said), said
    assert not re.search(r"\b(gap|tolerance|bound|intensities|None)\b", said), said
