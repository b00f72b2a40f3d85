"""No ordinary sale is refused, whatever its kinds of bid, its market and its size."""

import itertools
from collections import Counter

import pytest

import frankbid as fb
from frankbid.mechanisms.registry import MECHANISMS
from tests.helpers.ordinary import KINDS, ordinary_sale

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
OPTIONS = ("audience", "reserves", "supply", "caps")
MARKETS = [dict(zip(OPTIONS, on, strict=True)) for on in itertools.product([False, True], repeat=4)]


def sell(auction, mechanism):
    """The methods of the main solve. A refusal raises."""
    solution = fb.solve(auction, mechanism=mechanism, jobs=1)
    assert fb.verify(auction, solution.draw("s"), jobs=1).failures == []
    return solution.method.split(", ")


@pytest.mark.parametrize("mechanism", ["near-vcg", "vcg", "lottery"])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_is_sold_in_every_market(kind, mechanism):
    record = MECHANISMS[mechanism]
    for seed, market in enumerate(MARKETS):
        auction = ordinary_sale(seed, [kind], bidders=2 + seed % 2, items=2 + seed % 3, **market)
        if not record.refused_kinds(auction):
            sell(auction, mechanism)


@pytest.mark.parametrize(
    ("mechanism", "kinds", "bidders", "items", "method"),
    [
        ("near-vcg", ["chances"], 2, 5, "dynamic program"),
        ("near-vcg", KINDS, 11, 9, "annealing"),
        ("near-vcg", ["reach", "additive"], 3, 20, "annealing"),
        ("near-vcg", ["reach"], 8, 80, "first-order"),
        ("near-vcg", ["coverage"], 7, 60, "first-order"),
        ("vcg", KINDS[1:], 5, 6, "dynamic program"),
        ("vcg", KINDS[1:], 5, 18, "HiGHS"),
        ("lottery", KINDS[:-1], 10, 12, "Jacobi steps"),
        ("lottery", ["reach"], 8, 80, "table sweeps"),
        ("lottery", ["coverage", "top"], 8, 80, "working-set sweeps"),
    ],
)
def test_larger_sales_reach_each_method(mechanism, kinds, bidders, items, method):
    methods = Counter()
    for seed in (0, 7, 12, 14):
        market = MARKETS[seed] | ({"caps": False} if mechanism == "lottery" else {})
        auction = ordinary_sale(seed, kinds, bidders=bidders, items=items, **market)
        methods.update(sell(auction, mechanism))
    assert method in methods


def test_an_item_that_barely_earns_its_reserve_is_sold_at_it():
    """Together the lots reach 1 − 0.6 · 0.7 of a segment worth 7, and the second adds 1.26."""
    audience = {"s": {"lot 0": 0.4, "lot 1": 0.3}}
    auction = fb.Auction(["lot 0", fb.Item("lot 1", 1, 1)], {"b": fb.Reach({"s": 7})}, audience)
    row = fb.run(auction, mechanism="near-vcg").bidders["b"]
    assert (row.items, row.value, row.payment) == (["lot 0", "lot 1"], pytest.approx(4.06), 1)
