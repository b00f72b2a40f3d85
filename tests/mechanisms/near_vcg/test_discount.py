"""The discount: by hand, against a separate linear program, and on sales that would collapse."""

import itertools
import random

import pytest

import frankbid as fb
from benchmarks import recipes
from tests.helpers.menus import Menus
from tests.helpers.near_vcg import alike, relaxed, run, small_up_to
from tests.helpers.strategies import build, document_of

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


def test_by_hand_on_a_complete_graph(monkeypatch):
    """Two rivals value each pair of six items at 1. Halves cover everything twice, so an item's
    dual price is at most its 5 pairs. With three whole items each, an item adds 3."""
    small_up_to(0, monkeypatch)
    bid = fb.Coverage((1, pair) for pair in itertools.combinations("abcdef", 2))
    outcome = run(fb.Auction(list("abcdef"), dict.fromkeys(["p", "q", "r", "s"], bid)))
    # Three rivals take two items each, which add 4 apiece. Thirds cover nothing twice: p = 5.
    assert outcome.discounts == {name: {"a": 0.8} for name in "pqrs"}


def test_by_hand_on_three_pairs(monkeypatch):
    """Halves of three pairs are worth 3. A whole pair costs all of that, and is worth 2."""
    small_up_to(0, monkeypatch)
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("ab", "ac", "bc")}
    outcome = run(fb.Auction(list("abc"), pairs | {"all": fb.Xor([(list("abc"), 2.5)])}))
    assert outcome.discounts["all"] == {"a": 0.6667}
    assert (outcome.welfare, outcome.revenue) == pytest.approx((2.5, 3 * 0.6667))


@pytest.mark.parametrize("seed", range(4))
def test_a_price_is_the_reserves_and_theta_times_the_rest_of_the_relaxed_price(seed, monkeypatch):
    small_up_to(0, monkeypatch)
    rng, rows = random.Random(seed), list(itertools.combinations("abcdefg", 2))

    def cover():
        elements = [{"value": rng.uniform(0.9, 1.1), "items": list(on)} for on in rows]
        return [{"kind": "coverage", "elements": elements}]

    items = [{"name": j, "reserve": seed % 2 * rng.random()} for j in "abcdefg"]
    document = document_of(items, **{f"b{i}": cover() for i in range(5)})
    document["value_caps"] = {"b1": 9} if seed > 1 else {}
    outcome, menus = run(build(document)), Menus(document)
    for name, row in outcome.bidders.items():
        reserves, theta = sum(map(menus.reserve.get, row.items)), outcome.discounts[name]["a"]
        rest = menus.price(name, row.items) - reserves
        assert row.payment == pytest.approx(reserves + theta * rest, abs=1e-5)


def share(outcome, without=None):
    welfare = sum(row.value for name, row in outcome.bidders.items() if name != without)
    return welfare / (welfare + outcome.gap)


def test_similar_bidders_are_not_priced_out_even_beside_a_huge_bid():
    auction = recipes.dense_similar(bidders=10, items=50, elements=300)
    assert share(relaxed(auction)) < 0.7 < 0.88 < share(run(auction))
    for amount in (30, 1e4, 1e12):
        bids = {**auction.bids, "huge": fb.Additive({auction.items[0]: amount})}
        outcome = run(beside := fb.Auction(auction.items, bids))
        assert share(outcome, without="huge") > 0.88
    assert fb.verify(beside, outcome).passed


def test_packages_are_not_priced_out_even_beside_a_huge_bid(monkeypatch):
    auction = recipes.packages(bidders=18, items=20)
    best = fb.run(auction, mechanism="vcg").welfare
    small_up_to(0, monkeypatch)
    assert relaxed(auction).welfare < 0.6 * best < 0.8 * best < run(auction).welfare
    huge = fb.Xor([([auction.items[0], "own"], 1e4)])
    outcome = run(fb.Auction([*auction.items, "own"], {**auction.bids, "huge": huge}))
    assert outcome.welfare - 1e4 > 0.75 * best


def test_where_whole_items_add_their_dual_prices_there_is_no_discount():
    auction = alike(0, bidders=2, items=30)
    assert run(auction).discounts is None
