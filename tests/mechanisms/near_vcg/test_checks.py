"""verify against forged near-vcg outcomes."""

import dataclasses
import itertools
import re

import numpy as np
import pytest
from msgspec.structs import replace

import frankbid as fb
from frankbid.mechanisms.near_vcg import menu, problem
from frankbid.mechanisms.near_vcg.discount import discount
from frankbid.mechanisms.near_vcg.pacing import thresholds
from frankbid.solvers.relaxation import heuristics
from tests.helpers.near_vcg import RIVALS, alike, relaxed, run, small_up_to
from tests.helpers.ordinary import loose_sale, ordinary_sale
from tests.helpers.paths import FAULTS

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")

AUCTION = fb.Auction(list("abc"), RIVALS)


def failed(auction, outcome):
    return {failure.split(":")[0] for failure in fb.verify(auction, outcome, jobs=1).failures}


def with_row(outcome, name, **fields):
    return replace(
        outcome, bidders=outcome.bidders | {name: replace(outcome.bidders[name], **fields)}
    )


def sold(auction, monkeypatch, menu="adaptive", **bundles):
    """The outcome of a seller who picks these bundles, and prices and certifies them honestly."""

    def sell(self, proposal, settings, control):
        chosen = [auction.market.positions(bundles.get(name, ())) for name in auction.bidders]
        return [
            self.buyer(proposal.relaxation, i, b, control).deal(b) for i, b in enumerate(chosen)
        ]

    with monkeypatch.context() as patch:
        patch.setattr(problem.NearVcgProblem, "sell", sell)
        return run(auction, menu=menu)


@pytest.mark.parametrize("change", [-0.001, 0.001])
def test_a_wrong_payment_or_bound_fails(change):
    outcome = run(AUCTION)
    name, row = max(outcome.bidders.items(), key=lambda entry: entry[1].payment)
    payment = row.payment + change
    assert "payments" in failed(
        AUCTION, with_row(outcome, name, payment=payment, expected_payment=payment)
    )
    bound = row.regret_bound + change
    assert failed(AUCTION, with_row(outcome, name, regret_bound=bound)) == {"regret bounds"}
    assert "gap" in failed(AUCTION, with_gap(outcome, outcome.gap + change))
    assert failed(AUCTION, replace(outcome, guarantee=outcome.guarantee + change)) == {"guarantee"}


def with_gap(outcome, gap):
    return replace(outcome, gap=gap, guarantee=outcome.welfare / (outcome.welfare + gap))


def test_a_bound_that_leaves_out_the_slack_fails():
    auction = fb.Auction(["a"], {"ann": fb.Additive({"a": 5}), "bob": fb.Additive({"a": 3})})
    assert failed(auction, with_row(run(auction), "bob", regret_bound=0.0)) == {"regret bounds"}


def test_either_side_of_a_tie_verifies(monkeypatch):
    auction = fb.Auction(["a", "b"], dict.fromkeys(["ann", "bob"], fb.Top({"a": 3, "b": 3}, 1)))
    assert failed(auction, sold(auction, monkeypatch, ann=["a"], bob=["b"])) == set()
    assert failed(auction, sold(auction, monkeypatch, ann=["b"], bob=["a"])) == set()


def test_leftovers_fail(monkeypatch):
    auction = fb.Auction(["a", "b"], {"ann": fb.Top({"a": 3, "b": 3}, 1), "bob": []})
    assert failed(auction, sold(auction, monkeypatch, ann=["a", "b"])) == {"leftovers"}
    assert failed(auction, sold(auction, monkeypatch)) == {"leftovers", "search"}


@pytest.mark.parametrize("huge", [10, 1e13])
def test_a_much_larger_bid_hides_neither_a_wrong_winner_nor_a_wasted_item(huge, monkeypatch):
    bids = {
        "low": fb.Additive({"a": 1}),
        "high": fb.Additive({"a": 100}),
        "z": fb.Top({"own": huge, "a": 0.5}, 1),
    }
    auction = fb.Auction(["a", "own"], bids)
    assert "payments" in failed(auction, sold(auction, monkeypatch, low=["a"], z=["own"]))
    assert "search" in failed(auction, sold(auction, monkeypatch, z=["own"]))


def test_a_slightly_worse_allocation_fails_where_the_search_reaches_its_bound(monkeypatch):
    bids = {"ann": fb.Top({"a": 1000, "b": 999}, 1), "bob": fb.Top({"a": 999, "b": 1000}, 1)}
    auction = fb.Auction(["a", "b"], bids)
    swapped = sold(auction, monkeypatch, ann=["b"], bob=["a"])
    assert failed(auction, swapped) == {"search"}
    for version in ("0.1.0", "0.2.0", "9.0.0"):
        assert failed(auction, replace(swapped, version=version)) == {"search"}


def test_a_worse_allocation_fails_where_the_search_is_exact_and_warns_where_not(monkeypatch):
    """The three pairs keep the search from its bound, and z makes any loss under 1%."""
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("ab", "ac", "bc")}
    bids = {
        "ann": fb.Top({"d": 5, "e": 4}, 1),
        "bob": fb.Top({"d": 4, "e": 5}, 1),
        "z": fb.Top({"own": 1000, "a": 0.1, "d": 0.1}, 1),
    }
    auction = fb.Auction([*"abcde", "own"], pairs | bids)
    honest = {name: row.items for name, row in relaxed(auction).bidders.items()}
    swapped = sold(auction, monkeypatch, "relaxed", **honest | {"ann": ["e"], "bob": ["d"]})
    assert failed(auction, swapped) == {"search"}
    monkeypatch.setattr(heuristics, "_EXACT_SIZE", 0)
    result = fb.verify(auction, swapped)
    assert result.passed
    assert any("gives 1,012.00" in said and "has 1,010.00" in said for said in result.remarks)
    assert any("'ann' is 2.00 better off" in remark for remark in result.remarks)


def test_a_much_larger_bid_does_not_excuse_leaving_everything_else_unsold(monkeypatch):
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("de", "df", "ef")}
    huge = fb.Top({"own": 1e7, "a": 1.2, "d": 0.1}, 2)
    auction = fb.Auction([*"abcdef", "own"], RIVALS | pairs | {"z": huge})
    assert failed(auction, sold(auction, monkeypatch, "relaxed", z=["own"])) == {
        "leftovers",
        "search",
    }


def test_a_heuristic_excuses_no_allocation_that_is_far_worse(monkeypatch):
    auction = loose_sale(0, bidders=3, items=20, noise=0.5)
    honest = run(auction)
    assert "annealing" in fb.solve(auction, mechanism="near-vcg").method
    assert "search" in failed(auction, sold(auction, monkeypatch, b0=honest.bidders["b0"].items))


@pytest.mark.parametrize("seed", range(6))
def test_in_a_small_sale_only_a_best_allocation_passes(seed, monkeypatch):
    """Each pair of winners swaps bundles. `vcg` gives the best welfare."""
    auction = ordinary_sale(seed, ["coverage"], items=4)
    best, honest = fb.run(auction, mechanism="vcg").welfare, run(auction)
    bundles = {name: row.items for name, row in honest.bidders.items()}
    for a, b in itertools.combinations(bundles, 2):
        swapped = sold(auction, monkeypatch, **bundles | {a: bundles[b], b: bundles[a]})
        assert bool(failed(auction, swapped)) == (swapped.welfare < best - 1e-9)


def test_a_tie_whose_bundle_is_too_dear_may_go_unsold(monkeypatch):
    """Each pair ties with the triple. A pair costs its 6, and the triple 9, so it is not sold."""
    bids = {on: fb.Xor([(list(on), 6)]) for on in ("ab", "ac", "bc")}
    auction = fb.Auction(list("abc"), bids | {"all": fb.Xor([(list("abc"), 6)])})
    for winner in bids:
        assert (
            failed(auction, sold(auction, monkeypatch, "relaxed", **{winner: list(winner)}))
            == set()
        )
    assert failed(auction, sold(auction, monkeypatch, "relaxed")) == set()


def test_a_bundle_is_offered_again_when_its_items_are_handed_back(monkeypatch):
    """Ann has had her turn when Bob trades c and d for the dearer pair."""
    bids = {"ann": fb.Xor([(list("cd"), 3)]), "bob": fb.Xor([(list("cd"), 4), (list("ef"), 9)])}
    auction, propose = fb.Auction(list("cdef"), bids), problem.NearVcgProblem.propose

    def poorly(self, control):
        bundles = [auction.market.positions(items) for items in ("", "cd")]
        return dataclasses.replace(propose(self, control), bundles=bundles)

    monkeypatch.setattr(problem.NearVcgProblem, "propose", poorly)
    assert [row.items for row in run(auction).bidders.values()] == [["c", "d"], ["e", "f"]]


@pytest.mark.parametrize("mechanism", ["near-vcg", "vcg"])
@pytest.mark.parametrize("huge", [1e6, 1e9, 1e12])
def test_a_much_larger_bid_hides_no_overcharge_of_a_cent(mechanism, huge):
    bids = {
        "ann": fb.Additive({"a": 9000}),
        "bob": fb.Top({"a": 5000, "b": 1}, 1),
        "z": fb.Top({"a": 1, "b": huge}, 1),
    }
    auction = fb.Auction(["a", "b"], bids)
    outcome = fb.run(auction, mechanism=mechanism)
    bound = outcome.bidders["ann"].regret_bound + 0.01
    forged = with_row(outcome, "ann", payment=5000.01, expected_payment=5000.01, regret_bound=bound)
    assert (failed(auction, outcome), failed(auction, forged)) == (set(), {"payments"})


@pytest.mark.parametrize(
    ("name", "check"),
    [("overcharge", "payments"), ("package-dropped", "leftovers"), ("favourite", "search")],
)
def test_a_saved_forgery_fails(name, check):
    path = FAULTS / "forgeries" / f"{name}.json"
    assert check in failed(fb.load(path), fb.load_outcome(path.with_suffix(".outcome.json")))


@pytest.fixture
def dense(monkeypatch):
    """A sale with a discount on every menu."""
    small_up_to(0, monkeypatch)
    return alike(1, bidders=6, items=9)


def shaded(auction, monkeypatch, change):
    """The outcome of a seller who adds this to every discount, and is honest in all else."""
    with monkeypatch.context() as patch:
        patch.setattr(menu, "discount", lambda *given: min(discount(*given) + change, 1))
        return run(auction)


@pytest.mark.parametrize("change", [-0.05, 0.02, 1])
def test_a_shaded_discount_fails(dense, monkeypatch, change):
    failures = fb.verify(dense, shaded(dense, monkeypatch, change)).failures
    assert any(re.match("payments: .* but should have 0", failure) for failure in failures)


@pytest.mark.parametrize(("change", "remarked"), [(0.0003, False), (-0.004, True)])
def test_a_discount_that_another_machine_could_find_passes(dense, monkeypatch, change, remarked):
    result = fb.verify(dense, shaded(dense, monkeypatch, change))
    assert result.passed
    assert any("have a factor of" in remark for remark in result.remarks) == remarked


def test_the_prices_must_follow_from_the_recorded_discounts(dense):
    outcome = run(dense)
    name = max(outcome.bidders, key=lambda name: outcome.bidders[name].payment)
    ((first, theta),) = outcome.discounts[name].items()
    for recorded in ({first: theta + 0.0005}, {}, {"i5": theta}, {first: theta, "i5": 0.9}):
        forged = replace(outcome, discounts=outcome.discounts | {name: recorded})
        assert "payments" in failed(dense, forged)


def test_an_exact_part_can_have_no_discount():
    forged = replace(run(AUCTION), discounts={"ann": {"a": 0.9}})
    assert failed(AUCTION, forged) == {"payments"}


def test_an_outcome_fails_under_the_other_menu():
    auction = alike(0)
    assert failed(auction, replace(run(auction), menu=None))
    assert failed(auction, replace(relaxed(auction), menu="adaptive"))


@pytest.mark.parametrize("factor", [0, 0.5, 100])
def test_a_tightened_bound_is_recomputed(dense, factor):
    outcome = run(dense)
    name, row = max(outcome.bidders.items(), key=lambda entry: entry[1].regret_bound)
    forged = with_row(outcome, name, regret_bound=factor * row.regret_bound)
    assert (failed(dense, outcome), failed(dense, forged)) == (set(), {"regret bounds"})


def test_in_an_exact_component_only_a_best_allocation_passes(monkeypatch):
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("ab", "ac", "bc")}
    auction = fb.Auction(list("abc"), pairs | {"all": fb.Xor([(list("abc"), 2.5)])})
    assert failed(auction, sold(auction, monkeypatch, all=list("abc"))) == set()
    assert "search" in failed(auction, sold(auction, monkeypatch))


def test_a_bundle_is_not_passed_over_for_the_sum_of_its_items_single_costs(monkeypatch):
    """The rivals need items together. So 2 and 5 cost 21.25, less than the sum of each alone."""
    offers = {
        "b0": {"03": 16, "04": 24, "015": 36, "25": 24, "124": 24},
        "b1": {"134": 33, "014": 36},
        "b2": {"235": 21},
        "b3": {"245": 27},
        "b4": {"34": 20, "01": 22},
        "z": {"012345": 60.25},
    }
    bids = {name: fb.Xor([(list(on), v) for on, v in own.items()]) for name, own in offers.items()}
    auction = fb.Auction(list("012345"), bids)
    assert relaxed(auction).bidders["b0"].items == ["2", "5"]
    unsold = sold(auction, monkeypatch, "relaxed")
    assert "leftovers" in failed(auction, unsold)
    assert failed(auction, replace(unsold, version="0.2.0", menu=None)) == set()


@pytest.fixture(params=["exact", "relaxed"])
def limited(request, monkeypatch):
    """Invented. Both limits bind, and the rivals of "cy" are paced from above their limits."""
    if request.param == "relaxed":
        small_up_to(0, monkeypatch)
    items = [fb.Item(f"i{j}", 1 if j < 6 else 4) for j in range(10)]
    bids = {
        name: fb.Additive({item.name: value + j for j, item in enumerate(items)})
        for name, value in {"ann": 100, "bob": 90, "cy": 30}.items()
    }
    return fb.Auction(items, bids, spending_limits={"ann": 70, "bob": 50})


def paced_by(auction, monkeypatch, factor):
    """The outcome of a seller who scales every threshold, and is honest about the rest."""

    def shaded(part, control):
        return {k: multiple * factor for k, multiple in thresholds(part, control).items()}

    with monkeypatch.context() as patch:
        patch.setattr(menu, "thresholds", shaded)
        return run(auction)


@pytest.mark.parametrize("factor", [0.8, 1.3])
def test_shaded_thresholds_fail(limited, monkeypatch, factor):
    failures = fb.verify(limited, paced_by(limited, monkeypatch, factor)).failures
    assert any(re.match("payments: .* times its spending limit, but should", f) for f in failures)


@pytest.mark.parametrize(("factor", "remarked"), [(1.0003, False), (1.01, True)])
def test_thresholds_that_another_machine_could_find_pass(limited, monkeypatch, factor, remarked):
    result = fb.verify(limited, paced_by(limited, monkeypatch, factor))
    assert result.passed
    assert any("times its spending limit" in remark for remark in result.remarks) == remarked


def test_the_prices_must_follow_from_the_recorded_thresholds(limited):
    outcome = run(limited)
    stated = outcome.pacing_thresholds
    for change in (
        {"ann": stated["cy"]["ann"] * 1.01},
        {"ann": 0.5},
        {"ann": 21},
        {"ann": float("nan")},
    ):
        forged = replace(outcome, pacing_thresholds=stated | {"cy": stated["cy"] | change})
        assert "payments" in failed(limited, forged)
    for forged in (
        None,
        stated | {"ann": {"ann": 2}},
        stated | {"ann": {"cy": 2}},
        stated | {"dee": {}},
    ):
        assert failed(limited, replace(outcome, pacing_thresholds=forged))


def test_an_outcome_that_ignores_the_limits_fails(limited):
    free = fb.Auction(
        map(fb.Item, limited.items, limited.market.supply.tolist()),
        {name: list(bid.terms) for name, bid in limited.bids.items()},
    )
    failures = fb.verify(limited, replace(run(free), digest=limited.digest)).failures
    assert any("'ann' pays" in f and "over its spending limit" in f for f in failures)


def test_beside_limits_a_wrong_bound_or_gap_fails(limited):
    outcome = run(limited)
    name, row = max(outcome.bidders.items(), key=lambda entry: entry[1].regret_bound)
    for bound in (row.regret_bound / 2, row.value):
        assert failed(limited, with_row(outcome, name, regret_bound=bound)) == {"regret bounds"}
    assert failed(limited, replace(outcome, gap=0.0, guarantee=1.0)) == {"gap"}


def test_huge_values_hide_neither_shaded_thresholds_nor_a_wrong_bound(monkeypatch):
    values = np.random.default_rng(0).lognormal(7, 0.5, (3, 45))
    plain = fb.Auction.from_arrays(values)
    bids = {**plain.bids, "huge": fb.Additive({plain.items[0]: 3e9})}
    auction = fb.Auction(plain.items, bids, spending_limits=dict.fromkeys(plain.bidders, 45))
    assert "payments" in failed(auction, paced_by(auction, monkeypatch, 1.1))
    outcome = run(auction)
    forged = with_row(outcome, plain.bidders[0], regret_bound=0.0)
    assert (failed(auction, outcome), failed(auction, forged)) == (set(), {"regret bounds"})


def test_a_wrong_account_of_which_limits_bind_is_reported(limited):
    outcome = run(limited)
    assert outcome.binding_limits == ["ann", "bob"]
    result = fb.verify(limited, replace(outcome, binding_limits=["bob"]))
    assert any("limit of 'ann' kept it" in line for line in result.failures + result.remarks)
    assert failed(limited, replace(outcome, binding_limits=["ann", "bob", "cy"])) == {"names"}


def test_beside_limits_a_seller_cannot_withhold_or_favour(limited, monkeypatch):
    items = run(limited).bidders
    assert "leftovers" in failed(limited, sold(limited, monkeypatch, cy=items["cy"].items))
    assert "search" in failed(limited, sold(limited, monkeypatch, cy=items["cy"].items))
