"""Sales with spending limits, against hand-worked cases, a separate program and real lies."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

import frankbid as fb
from frankbid.mechanisms.near_vcg import problem, regret
from frankbid.mechanisms.near_vcg.pacing import thresholds
from frankbid.support.control import Control
from tests.helpers.menus import Menus
from tests.helpers.near_vcg import (
    buyer_of,
    covering,
    largest_component,
    run,
    small_up_to,
    true_regret,
)
from tests.helpers.ordinary import KINDS, ordinary_document, ordinary_sale
from tests.helpers.reference import subsets
from tests.helpers.strategies import bids, build, documents, item_names

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


def identical(count, values, **limits):
    items = [f"i{j:02}" for j in range(count)]
    each = {name: fb.Additive(dict.fromkeys(items, value)) for name, value in values.items()}
    return fb.Auction(items, each, spending_limits=limits)


def sold(outcome):
    return {
        k: (len(r.items), pytest.approx(r.payment)) for k, r in outcome.bidders.items() if r.items
    }


def mixed(seed, **market):
    kinds = [KINDS[(seed + k) % len(KINDS)] for k in (0, 4, 10)]
    market = {"reserves": seed % 2, "supply": seed % 3 == 0, "caps": seed % 4 == 1, **market}
    return ordinary_document(seed, kinds, **{"items": 4, "limits": 2, **market})


@pytest.fixture(params=["exact", "relaxed"])
def parts(request, monkeypatch):
    if request.param == "relaxed":
        small_up_to(0, monkeypatch)
    return request.param


def test_a_rival_counts_for_no_more_than_its_limit(parts):
    outcome = run(identical(1, {"A": 100, "B": 50}, A=10))
    assert sold(outcome) == {"B": (1, 10)}
    assert outcome.regret_bound < 1e-3
    assert outcome.binding_limits == ["A"]


def test_limits_do_not_add_up_on_one_item(parts):
    assert sold(run(identical(1, {"A": 100, "B": 15, "C": 80}, A=10, C=10))) == {"B": (1, 10)}


@pytest.mark.parametrize("count", [10, 40])
def test_a_limited_bidder_is_paced_as_in_a_clinching_auction(count, parts):
    outcome = run(identical(count, {"A": 100, "B": 50}, A=100))
    assert sold(outcome) == {"A": (2, 100), "B": (count - 2, 100 * math.log(count / 2))}
    assert outcome.regret_bound < 0.01
    assert outcome.guarantee == pytest.approx((200 + 50 * (count - 2)) / (100 * count), rel=1e-5)


@pytest.mark.parametrize("winner", "AZ")
def test_between_equal_limits_the_higher_value_wins_and_the_loser_is_shown_its_regret(winner):
    outcome = run(identical(1, {winner: 100, "C": 80}, **{winner: 10, "C": 10}))
    assert sold(outcome) == {winner: (1, 10)}
    assert outcome.bidders["C"].regret_bound == pytest.approx(70)


def test_a_limit_of_0_buys_only_what_is_free(parts):
    items = [fb.Item("free"), fb.Item("reserved", reserve=0.01), fb.Item("wanted")]
    each = {"ann": fb.Additive({j.name: 9 for j in items}), "bob": fb.Additive({"wanted": 0.01})}
    outcome = run(fb.Auction(items, each, spending_limits={"ann": 0}))
    assert [(r.items, r.payment) for r in outcome.bidders.values()] == [
        (["free"], 0),
        (["wanted"], 0),
    ]
    assert outcome.regret_bound < 1e-6


def test_a_limit_that_just_meets_the_reserves_buys_them_and_is_not_passed():
    items = [fb.Item("a", reserve=0.1), fb.Item("b", reserve=0.2)]
    auction = fb.Auction(
        items, {"ann": fb.Additive({"a": 5, "b": 5})}, spending_limits={"ann": 0.3}
    )
    row = run(auction).bidders["ann"]
    assert row.items == ["a", "b"]
    assert Decimal("0.2999999") < row.payment <= Decimal("0.3")


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_that_cannot_bind_changes_nothing(seed, parts):
    document = mixed(seed, limits=0, bidders=4)
    plain = build(document)
    limits = {name: bid.value(plain.items) for name, bid in plain.bids.items()} | {"b0": 1e15}
    outcome = run(build(document | {"spending_limits": limits}))
    assert replace(outcome, digest=plain.digest) == run(plain)


@pytest.mark.parametrize("items", [8, 40])
@pytest.mark.parametrize("size", [1e3, 1e12])
def test_huge_values_with_a_tiny_limit_change_next_to_nothing(items, size):
    plain = ordinary_sale(1, ["additive", "coverage"], bidders=4, items=items)
    whale = fb.Coverage((size, plain.items[j : j + 2]) for j in range(items))
    auction = fb.Auction(
        plain.items, {**plain.bids, "whale": whale}, spending_limits={"whale": 1e-3}
    )
    before, after = run(plain), run(auction)
    for name, row in before.bidders.items():
        other = after.bidders[name]
        assert other.value - other.payment == pytest.approx(
            row.value - row.payment, abs=0.02 * row.value + 0.01
        )
    assert after.revenue == pytest.approx(before.revenue, rel=0.02)
    assert fb.verify(auction, after, jobs=1).passed


def test_a_huge_value_under_a_huge_limit_leaves_the_others_bounds_narrow():
    """The huge bid takes its two items, and the rest is a second-price sale with no regret."""
    values = np.random.default_rng(0).uniform(5, 35, (4, 30))
    plain = fb.Auction.from_arrays(values)
    names = [f"item {j}" for j in range(30)]
    huge = fb.Additive(dict.fromkeys(names, 1) | dict.fromkeys(names[:2], 1e7))
    outcome = run(fb.Auction(names, {**plain.bids, "huge": huge}, spending_limits={"huge": 1.5e7}))
    rows = [outcome.bidders[name] for name in plain.bidders]
    assert sum(row.payment for row in rows) == pytest.approx(np.sort(values, 0)[-2, 2:].sum(), 1e-3)
    assert all(row.regret_bound < 0.005 * row.value for row in rows)


def test_two_huge_bids_with_tiny_limits_do_not_oust_a_rival_between_them(parts):
    """Each could have one item for nothing, since ann needs only one."""
    each = {"ann": fb.Coverage([(50, ["a", "b"])])} | {
        name: fb.Additive({item: 1e9}) for name, item in (("x", "a"), ("y", "b"))
    }
    outcome = run(fb.Auction(["a", "b"], each, spending_limits={"x": 1, "y": 1}))
    assert sold(outcome)["ann"] == (1, 1)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_prices_are_those_of_a_separate_program(seed, parts):
    document = mixed(seed)
    outcome = run(build(document))
    for name, row in outcome.bidders.items():
        if row.items and name not in (outcome.discounts or {}):
            menus = Menus(document, (outcome.pacing_thresholds or {}).get(name))
            price = menus.price(name, row.items, whole=parts == "exact")
            assert row.payment == pytest.approx(price, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_where_every_price_is_known_the_bound_is_the_true_regret(seed):
    document = mixed(seed, limits=3)
    outcome = run(build(document))
    for name, row in outcome.bidders.items():
        menus = Menus(document, (outcome.pacing_thresholds or {}).get(name))
        offers = [
            (menus.value(name, T), menus.price(name, T, True)) for T in subsets(list(menus.supply))
        ]
        limit = document["spending_limits"][name] + 1e-9
        best = max(value - price for value, price in offers if price <= limit)
        assert row.regret_bound == pytest.approx(best - (row.value - row.payment), abs=1e-7)


@pytest.mark.parametrize("step", ["pacing", "branching", "pricing"])
@pytest.mark.parametrize("seed", range(6))
def test_no_affordable_bundle_beats_the_bound(seed, step, monkeypatch):
    """A size of 60 leaves some bidders with exact parts in a component that is not exact."""
    small_up_to([0, 60][seed % 2], monkeypatch)
    monkeypatch.setattr(problem, "WIDE", 1e-9)
    if step != "pricing":
        monkeypatch.setattr(regret._UtilityBounds, "listing", lambda _: None)
    if step == "pacing":
        monkeypatch.setattr(regret, "_MOST_BRANCHED", 0)
    auction = build(mixed(2 * seed, items=5, bidders=4, limits=3))
    outcome = run(auction)
    for name, row in outcome.bidders.items():
        assert true_regret(auction, outcome, name) <= row.regret_bound


@pytest.mark.parametrize("seed", range(48, 52))
def test_a_term_that_is_left_out_whole_does_not_lower_the_bound(seed):
    """One additive rival makes prices linear, so the best affordable bundle is a knapsack."""
    rng, names = np.random.default_rng(seed), [f"i{j:02}" for j in range(24)]
    values, prices = rng.integers(8, 21, 24), rng.integers(5, 13, 24)
    values[-1], prices[-1] = 29, 2
    me, rival = (dict(zip(names, each.tolist(), strict=True)) for each in (values, prices))
    each = {
        "me": fb.Additive(me) + fb.Top({"a0": 5, "a1": 4}, 1),
        "rival": fb.Additive(rival | {"a0": 100, "a1": 100}),
    }
    row = run(fb.Auction(["a0", "a1", *names], each, spending_limits={"me": 30})).bidders["me"]
    best = np.zeros(31)
    for value, price in zip(values, prices, strict=True):
        best[price:] = np.maximum(best[price:], best[:-price] + value - price)
    assert best[30] - (row.value - row.payment) <= row.regret_bound


def test_a_tolerance_past_what_tangents_can_meet_does_not_fail_the_sale():
    auction = ordinary_sale(0, ["additive", "coverage"], items=24, limits=2)
    assert run(auction, tolerance=1e-13).revenue == pytest.approx(run(auction).revenue, rel=1e-4)


LIMITS = st.sampled_from([0, 1e-6, 0.5, 2, 5, 20, 1e15])


@given(documents("mixed"), st.sampled_from([0, 999]), st.data())
def test_no_lie_about_values_or_the_limit_beats_the_bound_or_moves_a_price(document, size, data):
    limits = {name: data.draw(LIMITS) for name in document["bids"]}
    lie = data.draw(bids("mixed", item_names(document)) | st.just(document["bids"]["b0"]))
    auction, stated = build(document | {"spending_limits": limits}), data.draw(LIMITS)
    lied = build(
        document
        | {"bids": document["bids"] | {"b0": lie}, "spending_limits": limits | {"b0": stated}}
    )
    with pytest.MonkeyPatch.context() as patch:
        small_up_to(size, patch)
        honest, row = run(auction).bidders["b0"], run(lied).bidders["b0"]
        price = buyer_of(auction, "b0").deal(auction.market.positions(row.items)).quote.high
    assert row.payment == pytest.approx(min(price, row.value, stated), rel=1e-15, abs=0)
    assert honest.payment <= limits["b0"]
    gain = auction.bids["b0"].value(row.items) - row.payment - (honest.value - honest.payment)
    assert gain <= honest.regret_bound or row.payment > limits["b0"]


@pytest.mark.parametrize("power", [-6, -3, -1, 0, 3, 15])
def test_limits_of_any_size_beside_the_values(power, parts):
    document = mixed(1, limits=0, bidders=4)
    limits = {"b1": 10 * 10.0**power, "b2": 7 * 10.0**power}
    auction = build(document | {"spending_limits": limits})
    outcome = run(auction)
    assert fb.verify(auction, outcome, jobs=1).passed
    for name, limit in limits.items():
        assert outcome.bidders[name].payment <= limit
        assert true_regret(auction, outcome, name) <= outcome.bidders[name].regret_bound


def test_a_threshold_is_where_the_bidder_would_spend_its_limit():
    """Half of the value needs no contested item, so what is contested costs about half of K."""
    items = [fb.Item(f"i{j:02}") for j in range(20)] + [fb.Item(f"s{j:02}", 3) for j in range(20)]
    ann = fb.Additive({j.name: 10 for j in items})
    part = largest_component(fb.Auction(items, {"ann": ann}, spending_limits={"ann": 50}))
    assert thresholds(part, Control()) == {0: pytest.approx(2.1, abs=0.05)}


@pytest.fixture(scope="module")
def large():
    """Too large for exact parts, with half of the bidders held to half of what they would pay."""
    plain = covering(2, True, bidders=6, items=150)
    paid = run(plain).bidders
    auction = plain
    for name in plain.bidders[::2]:
        auction = auction.with_bid(name, plain.bids[name], spending_limit=paid[name].payment / 2)
    return auction, run(auction)


def test_in_a_large_sale_the_limits_are_spent_and_the_bounds_are_small(large):
    auction, outcome = large
    spent = [outcome.bidders[k].payment / float(b) for k, b in auction.spending_limits.items()]
    assert min(spent) > 0.85
    assert max(spent) <= 1
    assert outcome.binding_limits == list(auction.spending_limits)
    assert np.median([row.regret_bound / row.value for row in outcome.bidders.values()]) < 0.04


def test_bidders_whose_every_item_is_clipped_still_get_the_items_that_they_like():
    values = np.random.default_rng(0).lognormal(size=(3, 45))
    plain = fb.Auction.from_arrays(values)
    limits = dict.fromkeys(plain.bidders, 1e-3)
    outcome = run(fb.Auction(plain.items, plain.bids, spending_limits=limits))
    assert outcome.welfare > 0.9 * values.max(axis=0).sum()


def test_no_outcome_depends_on_the_workers_or_on_the_menus_that_are_kept(large, monkeypatch):
    auction, outcome = large
    monkeypatch.setattr(problem, "_MOST_KEPT", 0)
    with ThreadPoolExecutor(2) as executor:
        assert run(auction, executor=executor) == outcome


def test_a_low_share_that_limits_explain_draws_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert run(identical(1, {"A": 1e12, "B": 50}, A=10)).guarantee == pytest.approx(5e-11)
