import dataclasses
import json
import math

import msgspec
import pytest

import frankbid as fb
from frankbid.analysis.compare import share_text
from frankbid.mechanisms import pricing
from frankbid.mechanisms.registry import MECHANISMS
from tests.helpers.auctions import hard_auction
from tests.helpers.paths import CASES, RELEASED
from tests.helpers.reference import Enumerated
from tests.helpers.sales import PAIR
from tests.helpers.strategies import build, document_of

UNIT = {"kind": "top", "values": {"a": 10, "b": 9}, "count": 1}
SUBSTITUTES = document_of(["a", "b"], ann=[UNIT], bob={"a": 8, "b": 2})


def test_compare_matches_figures_worked_by_hand():
    result = fb.compare(build(SUBSTITUTES))
    rows = {row.mechanism: row for row in result.rows}
    figures = {name: (row.welfare, row.revenue, row.unsold) for name, row in rows.items()}
    assert figures["vcg"] == (17, 2 + 1, 0)
    assert figures["second price, item by item"] == (10, 8 + 2, 0)
    assert figures["greedy"] == (12, 8 + 0, 0)
    assert result.upper_bound == pytest.approx(17)
    assert rows["greedy"].share == pytest.approx(12 / 17)
    assert rows["continuous greedy"].revenue is None
    assert 1 - 1 / math.e < rows["continuous greedy"].share <= 1
    truth = Enumerated(SUBSTITUTES)
    for name in ("tight", "paper"):
        assert rows[f"lottery, {name} range"].welfare == pytest.approx(truth.best_lottery(name))
    assert '`mechanism="vcg"`' in result.recommendation


@pytest.mark.parametrize("name", ["coverage-reserve", "reach-supply", "graphic"])
def test_the_upper_bound_is_the_optimum_when_vcg_finishes(name):
    optimum = json.loads((CASES / f"{name}.expected.json").read_text())["optimal_welfare"]
    assert fb.compare(fb.load(CASES / f"{name}.json")).upper_bound == pytest.approx(optimum)


def test_rows_say_when_they_do_not_apply_or_time_out(cli):
    result = json.loads(cli("compare", CASES / "refuse-complements.json", "--json").stdout)
    assert [row["status"] for row in result["rows"]][:3] == ["does not apply"] * 2 + ["ok"]
    shown = cli("compare", CASES / "refuse-complements.json").stdout
    for words in ("does not apply", "voids truthfulness", "Use --mechanism vcg"):
        assert words in shown
    slow = fb.compare(hard_auction(), time_limit=2)
    assert (slow.rows[2].status, slow.rows[2].welfare) == ("timed out", None)
    assert '`mechanism="lottery"` `range="tight"`' in slow.recommendation
    assert slow.upper_bound >= slow.rows[4].welfare > slow.rows[0].welfare


def second_price_utility(truth, bids):
    offers = [{j: bids.value(b, [j]) for j in bids.items} for b in bids.bidders]
    won = [j for j in bids.items if offers[0][j] >= offers[1][j] and offers[0][j]]
    return truth.value("ann", won) - sum(offers[1][j] for j in won)


def greedy_utility(truth, bids):
    won, left = {"ann": set(), "bob": set()}, set(bids.items)
    while left:
        gains = {
            (b, j): bids.value(b, s | {j}) - bids.value(b, s)
            for b, s in won.items()
            for j in sorted(left)
        }
        bidder, item = max(gains, key=gains.get)
        won[bidder].add(item)
        left.remove(item)
    harm = bids.value("bob", bids.items) - bids.value("bob", won["bob"])
    return truth.value("ann", won["ann"]) - min(harm, bids.value("ann", won["ann"]))


@pytest.mark.parametrize(
    ("mechanism", "utility"), [("greedy", greedy_utility), ("second-price", second_price_utility)]
)
def test_audit_finds_a_real_gain_against_a_baseline(cli, tmp_path, mechanism, utility):
    (tmp_path / "a.json").write_text(json.dumps(SUBSTITUTES))
    words = ["audit", tmp_path / "a.json", "--mechanism", mechanism, "--bidder", "ann"]
    result = cli(*words, "--json", "--save", tmp_path / "lie.json")
    assert result.exit_code == 1
    assert cli(*words, "--json").stdout == result.stdout
    truth, lie = (
        Enumerated(SUBSTITUTES),
        Enumerated(json.loads((tmp_path / "lie.json").read_text())),
    )
    gain = json.loads(result.stdout)["bidders"]["ann"]["gain"]
    assert gain >= 5
    assert gain == pytest.approx(utility(truth, lie) - utility(truth, truth))
    assert "Failed: ann gains" in cli(*words).stdout


@pytest.mark.parametrize("mechanism", ["lottery", "vcg"])
@pytest.mark.parametrize("name", ["coverage-reserve", "reach-supply", "laminar", "table"])
def test_audit_finds_nothing_above_the_bound(name, mechanism):
    auction = fb.load(CASES / f"{name}.json")
    result = fb.audit(auction, mechanism=mechanism, budget=12)
    solution = fb.solve(auction, mechanism=mechanism)
    assert result.passed
    for bidder, found in result.bidders.items():
        assert found.tried >= 10
        assert found.bound == pytest.approx(solution.regret_bounds[bidder])
        surplus = solution.expected_values[bidder] - solution.expected_payments[bidder]
        assert found.utility == pytest.approx(surplus)


def test_audit_covers_the_exact_lottery():
    result = fb.audit(build(SUBSTITUTES), mechanism="exact-lottery", budget=10)
    solution = fb.solve(build(SUBSTITUTES), mechanism="exact-lottery")
    surplus = solution.expected_values["ann"] - solution.expected_payments["ann"]
    assert result.bidders["ann"].utility == pytest.approx(surplus, rel=1e-13)
    assert result.passed


@pytest.mark.parametrize("mechanism", ["lottery", "vcg"])
def test_audit_catches_a_broken_payment_rule(monkeypatch, mechanism):
    monkeypatch.setattr(pricing, "externality", lambda *_: 0.0)
    assert not fb.audit(build(SUBSTITUTES), mechanism=mechanism).passed


@pytest.mark.parametrize("name", ["greedy", "second-price"])
def test_run_does_not_offer_the_baselines(cli, name):
    assert cli("run", CASES / "tie.json", "--mechanism", name).exit_code == 2


def test_a_bounds_rounding_does_not_cost_the_best_row_its_hundred_percent():
    row = fb.compare(fb.Auction(["a"], {"ann": fb.Additive({"a": 1})}), jobs=1).rows[0]
    shares = (1 - 2e-9, 1 - 1e-5, 0.75)
    texts = [share_text(msgspec.structs.replace(row, share=share)) for share in shares]
    assert texts == ["100.0%", "99.9%", "75.0%"]


@pytest.fixture
def menus_used(monkeypatch):
    """The menus with which near-vcg's problems are made."""
    menus, record = set(), MECHANISMS["near-vcg"]

    def problem(auction, settings):
        menus.add(settings.menu)
        return record.problem(auction, settings)

    monkeypatch.setitem(MECHANISMS, "near-vcg", dataclasses.replace(record, problem=problem))
    return menus


@pytest.mark.parametrize(("menu", "used"), [(None, "adaptive"), ("relaxed", "relaxed")])
def test_compare_and_audit_use_the_menu(menus_used, menu, used):
    assert fb.compare(PAIR, menu=menu).menu == used
    assert fb.audit(PAIR, mechanism="near-vcg", menu=menu, budget=2).passed
    assert menus_used == {used}


@pytest.mark.parametrize(("menu", "named"), [("adaptive", ""), ("relaxed", ' `menu="relaxed"`')])
def test_the_advice_names_a_menu_that_is_not_the_default(monkeypatch, menu, named):
    others = {name: record for name, record in MECHANISMS.items() if name != "vcg"}
    monkeypatch.setattr("frankbid.analysis.compare.MECHANISMS", others)
    advice = fb.compare(PAIR, menu=menu).recommendation
    assert advice.startswith(f'Use `mechanism="near-vcg"`{named}: ')


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
def test_an_announced_sale_is_studied_under_its_own_menu(menus_used):
    auction = fb.load(RELEASED / "0.2.0/announced")
    assert fb.compare(auction).menu == "relaxed"
    assert fb.audit(auction, budget=1, bidders="Bakery").passed
    assert menus_used == {"relaxed"}
    assert fb.compare(auction, menu="adaptive").menu == "adaptive"
    with pytest.raises(fb.InputError, match="the announced rules say 'relaxed'"):
        fb.audit(auction, menu="adaptive")


def test_a_menu_that_cannot_apply_is_refused():
    with pytest.raises(fb.InputError, match="Use adaptive or relaxed"):
        fb.compare(PAIR, menu="fixed")
    with pytest.raises(fb.InputError, match="greedy has no menu"):
        fb.audit(PAIR, mechanism="greedy", menu="relaxed")
