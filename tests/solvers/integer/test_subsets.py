"""The dynamic program over subsets, against enumeration in exact arithmetic."""

import random
from collections import Counter
from dataclasses import replace
from decimal import Decimal
from functools import cache

import numpy as np
import pytest

import frankbid as fb
from frankbid.errors import UncertifiedError
from frankbid.solvers.integer.exact_terms import exactly, value_of
from frankbid.solvers.integer.presolve import WinnerDetermination
from frankbid.solvers.integer.subsets import (
    MAX_ITEMS,
    best_packing,
    fits_subsets,
    undominated_bundles,
)
from frankbid.support.control import Control, tally_rounds
from tests.helpers import rational
from tests.helpers.ordinary import KINDS, ordinary_sale
from tests.helpers.reference import subsets
from tests.helpers.strategies import build


@pytest.fixture(autouse=True)
def _exact():
    with exactly(Control()):
        yield


def packed(problem, control=None):
    bids = {i: undominated_bundles(terms, problem.reserve) for i, terms in problem.bids.items()}
    return best_packing(bids, problem.supply, control or Control())


def net_values(problem, i):
    items = sorted({j for term in problem.bids[i] for j in term.max_margins})
    return {
        held: value_of(problem.bids[i], held) - sum(problem.reserve[j] for j in held)
        for held in map(frozenset, subsets(items))
    }


def optimum(problem):
    tables, items = [net_values(problem, i) for i in problem.bids], sorted(problem.supply)

    @cache
    def best(k, left):
        return k < len(tables) and max(
            net + best(k + 1, tuple(c - (j in held) for j, c in zip(items, left, strict=True)))
            for held, net in tables[k].items()
            if all(left[items.index(j)] for j in held)
        )

    return best(0, tuple(problem.supply[j] for j in items))


def check(problem):
    found, best = packed(problem), optimum(problem)
    sold = Counter(j for held in found.won.values() for j in held)
    assert all(sold[j] <= problem.supply[j] for j in sold)
    for exact in (best, problem.welfare(found.won)):
        assert abs(exact - Decimal(found.welfare)) <= Decimal(found.error)
    assert found.error <= 1e-14 * float(problem.value_bound()) + 1e-190
    return found


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS[:4], KINDS[4:8], KINDS[7:]])
@pytest.mark.parametrize("seed", range(8))
def test_it_finds_the_optimum_within_its_error(kinds, seed):
    options = {"reserves": seed & 1, "supply": seed & 2, "caps": seed & 4}
    problem = WinnerDetermination.of(ordinary_sale(seed, kinds, bidders=4, items=5, **options))
    check(problem)
    j, bidders = next(iter(problem.max_margins.items()))
    check(problem.given({min(bidders): {j}}, {}))
    check(WinnerDetermination(problem.bids, {**problem.supply, j: 0}, problem.reserve))


@pytest.mark.parametrize("powers", [(-9, -9), (30, 30), (-9, 30), (-320, -300)], ids=str)
@pytest.mark.parametrize("kind", rational.KINDS)
def test_the_error_holds_at_every_magnitude(kind, powers):
    for seed in range(4):
        rng = random.Random(seed)
        money = lambda rng=rng: rng.uniform(1, 9) * 10.0 ** rng.randint(*powers)  # noqa: E731
        check(WinnerDetermination.of(build(rational.random_document(rng, [kind], 3, 5, money))))


def test_the_error_does_not_grow_with_the_elements():
    rng, items = random.Random(0), list("abc")
    rows = [{j: rng.choice([1e-12, 0.1, 1 - 1e-9, 1]) for j in items} for _ in range(1_500)]
    bids = {b: fb.Coverage([(rng.choice([0.1, 0.7]), row) for row in rows]) for b in "xy"}
    check(WinnerDetermination.of(fb.Auction(items, bids)))


def test_the_error_allows_for_reserves_that_nearly_cancel_but_not_for_one_out_of_reach():
    items = [fb.Item("a", 2, 1e12), fb.Item("b", 1, 1e12), fb.Item("c", 1, 1e30)]
    bids = {f"b{i}": fb.Additive(dict.fromkeys("abc", 1e12 + i / 10)) for i in range(4)}
    assert check(WinnerDetermination.of(fb.Auction(items, bids))).won == {2: {0}, 3: {0, 1}}


@pytest.mark.parametrize("kind", KINDS)
def test_the_bundles_are_those_that_beat_all_their_subsets(kind):
    problem = WinnerDetermination.of(ordinary_sale(0, [kind], items=7, reserves=True, caps=True))
    for i, terms in problem.bids.items():
        nets, bid = net_values(problem, i), undominated_bundles(terms, problem.reserve)
        held = [frozenset(j for k, j in enumerate(bid.items) if m >> k & 1) for m in bid.masks]
        best = {
            s: float(v) for s, v in nets.items() if s and all(v > nets[t] for t in nets if t < s)
        }
        assert dict(zip(held, bid.values, strict=True)) == pytest.approx(best, abs=1e-12)


def test_ties_go_to_the_first_bidder_and_the_first_item_in_any_order():
    bids = {b: fb.Top(dict.fromkeys("abc", 0.1), 1) for b in "wxyz"}
    problem = WinnerDetermination.of(fb.Auction(list("abc"), bids))
    backwards = replace(problem, bids=dict(reversed(problem.bids.items())))
    assert packed(problem).won == packed(backwards).won == {0: {2}, 1: {1}, 2: {0}}


def test_it_counts_a_round_and_obeys_its_control():
    problem, control = WinnerDetermination.of(ordinary_sale(0, ["top"])), Control()
    with tally_rounds() as rounds:
        assert best_packing({}, {}, control) == ({}, 0, 0)
    assert rounds == {"dynamic program": 1}
    control.cancel()
    with pytest.raises(UncertifiedError, match="cancelled"):
        packed(problem, control)


@pytest.mark.parametrize(
    ("bidders", "items", "copies", "fits"),
    [
        (15, 14, 1, True),
        (6, 8, 3, True),
        (2, 14, 2**62, True),
        (0, 0, 1, True),
        (1, 15, 1, False),
        (50, 14, 1, False),
        (500, 14, 2**62, False),
        (5_000, 1, 2_000, False),
    ],
)
def test_what_fits(bidders, items, copies, fits):
    bidder, place = np.indices((bidders, items)).reshape(2, -1)
    assert fits_subsets(bidder, place, np.full(items, copies), MAX_ITEMS) == fits


@pytest.mark.parametrize("seed", range(20))
def test_what_fits_still_does_with_fewer_pairs_or_copies(seed):
    rng = np.random.default_rng(seed)
    bids, supply = np.ones((rng.integers(2, 30), 18), bool), rng.integers(1, 6, 18)
    answers = []
    for k in rng.permutation(bids.size):
        bids.flat[k] = False
        supply[k % 18] -= supply[k % 18] > 0 and rng.random() < 0.1
        answers.append(fits_subsets(*np.array(bids.nonzero()), supply, MAX_ITEMS))
    assert answers == sorted(answers)
    assert (answers[0], answers[-1]) == (False, True)
