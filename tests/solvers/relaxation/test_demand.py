"""The bound on a demand query, against enumeration in fractions and against closed forms."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

import frankbid as fb
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.solvers.relaxation import demand
from frankbid.solvers.relaxation.demand import demand_bound
from frankbid.support.control import Control

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


def relaxed(count, elements, cap=None):
    """`elements` are pairs of a worth and the chances by item number."""
    names = [f"i{j:04}" for j in range(count)]
    bid = fb.Coverage([(w, {names[j]: q for j, q in links.items()}) for w, links in elements])
    auction = fb.Auction(names, {"ann": bid}, value_caps={} if cap is None else {"ann": cap})
    return AuctionRelaxation(auction, Control()).program


class Query:
    """A random small bid with its prices. The seed runs through the kinds."""

    def __init__(self, seed):
        rng, count = np.random.default_rng(seed), 7
        chances = [[1.0], [1.0, 0.9, 0.5, 0.2], [0.3, 0.25, 1e-9]][seed % 3]
        scale, spread = [(1, 0.5), (1e-12, 0.5), (1e9, 0.5), (1, 6), (1, 0)][seed % 5]
        groups = np.array_split(rng.permutation(count), 3 if seed % 7 == 0 else 1)
        self.elements = [
            (
                float(scale * rng.lognormal(0, spread)),
                {int(j): float(rng.choice(chances)) for j in rng.choice(group, rng.integers(1, 6))},
            )
            for group in groups
            for _ in range(rng.integers(1, 16))
        ]
        alone = np.array([sum(w * q.get(j, 0) for w, q in self.elements) for j in range(count)])
        self.cap = float(alone.sum() * rng.uniform(0.05, 0.5)) if seed % 2 else None
        self.bid, self.size = relaxed(count, self.elements, self.cap), alone.sum()
        shares = rng.uniform(0.3, 1.05, count) if spread else np.full(count, 0.5)
        self.prices = (alone * shares * (rng.random(count) > 0.08))[self.bid.item]
        bundles = itertools.product([False, True], repeat=len(self.prices))
        self.best = max(self.utility(np.array(bundle)) for bundle in bundles)

    def utility(self, bundle):
        held = self.bid.item[bundle].tolist()
        value = sum(
            Fraction(w) * (1 - math.prod(1 - Fraction(links[j]) for j in held if j in links))
            for w, links in self.elements
        )
        value = value if self.cap is None else min(value, Fraction(self.cap))
        return value - sum(map(Fraction, self.prices[bundle]))

    def ask(self, floor, effort):
        return demand_bound(self.bid, self.prices, floor, effort, Control())


@pytest.mark.parametrize("seed", range(60))
def test_the_bound_holds_at_every_effort_and_floor_and_ends_exact(seed):
    query = Query(seed)
    best, rounding = float(query.best), 1e-12 * query.size
    for floor in (-math.inf, 0.0, best / 2, best, 2 * best):
        for effort in (0, 1e3, 1e4, 3e4, 1e5, math.inf):
            found = query.ask(floor, effort)
            assert found.bound >= max(query.best, floor)
            assert query.utility(found.bundle) >= -rounding
        assert found.bound <= max(best, floor) + rounding
        assert floor >= best or query.utility(found.bundle) >= best - rounding


@pytest.mark.parametrize("seed", range(30))
def test_with_a_budget_the_bound_is_on_the_bundles_within_it(seed):
    query = Query(seed)
    if len(query.bid.bidder) > 1:
        query = Query(2 * seed + 1)  # A cap makes it one block.
    bundles = np.array(list(itertools.product([False, True], repeat=len(query.prices))))
    for share in (0, 0.1, 0.3):
        budget = share * query.prices.sum()
        best = max(map(query.utility, bundles[bundles @ query.prices <= budget]))
        for effort in (0, 1e4, math.inf):
            found = demand_bound(
                query.bid, query.prices, 0, effort, Control(), budget * (1 + 1e-12)
            )
            assert found.bound >= best
        assert found.bound <= best + 1e-12 * query.size


def test_the_bound_holds_when_memory_runs_out(monkeypatch):
    monkeypatch.setattr(demand, "_MOST_BYTES", 0)
    for query in map(Query, range(6)):
        assert query.ask(0.0, math.inf).bound >= query.best


def triangles(count):
    """At a price of 1.2, one corner of each gains 0.8, and half of every corner gains 1.2."""
    sides = [(3 * k + j, 3 * k + (j + 1) % 3) for k in range(count) for j in range(3)]
    return [(1.0, dict.fromkeys(side, 1.0)) for side in sides]


def test_independent_blocks_are_searched_apart():
    found = demand_bound(relaxed(300, triangles(100)), np.full(300, 1.2), 0.0, 1e7, Control())
    assert found.bound == pytest.approx(80)
    assert found.bundle.sum() == 100


def test_thousands_of_joined_items_get_the_bound_of_the_relaxation():
    bid = relaxed(3000, [*triangles(1000), (1.0, dict.fromkeys(range(3000), 1.0))])
    assert 801 <= demand_bound(bid, np.full(3000, 1.2), 0.0, 1e7, Control()).bound <= 1.01 * 1201


def test_one_of_many_duplicates_is_taken():
    bid = relaxed(200, [(5.0, dict.fromkeys(range(200), 1.0))])
    found = demand_bound(bid, np.ones(200), 0.0, 1e7, Control())
    assert found.bound == pytest.approx(4)
    assert found.bundle.sum() == 1


def test_huge_amounts_that_cannot_count_do_not_loosen_the_bound():
    bid = relaxed(3, [(1e15, {0: 1.0, 1: 0.5}), (1.0, {1: 1.0, 2: 1.0})], cap=10)
    found = demand_bound(bid, np.array([4.0, 3.0, 1e300]), 0.0, 1e6, Control())
    assert 7 <= found.bound <= 7 + 1e-12
    assert found.bundle.tolist() == [False, True, False]


def test_it_can_be_cancelled():
    (control := Control()).cancel()
    with pytest.raises(fb.UncertifiedError):
        demand_bound(relaxed(3, triangles(1)), np.full(3, 1.2), 0.0, math.inf, control)
