"""Regret bounds beside discounts and exact parts, against enumeration and real lies."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

import frankbid as fb
from frankbid.mechanisms.near_vcg import problem, regret
from tests.helpers.near_vcg import alike, buyer_of, relaxed, run, small_up_to, true_regret
from tests.helpers.ordinary import KINDS, ordinary_sale
from tests.helpers.strategies import bids, build, documents, item_names

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


@pytest.fixture(params=["weights", "branching", "pricing"])
def step(request, monkeypatch):
    """Each way to a bound, with the later ones turned off."""
    monkeypatch.setattr(problem, "WIDE", 0 if request.param != "weights" else float("inf"))
    if request.param == "branching":
        monkeypatch.setattr(regret._UtilityBounds, "listing", lambda _: None)
    return request.param


def assert_bounded(auction, names=None):
    outcome = run(auction)
    for name in names or auction.bidders:
        assert true_regret(auction, outcome, name) <= outcome.bidders[name].regret_bound
    return outcome


@pytest.mark.parametrize(
    "market", [{}, {"reserves": True}, {"chance": 0.9}, {"caps": True}], ids=str
)
def test_no_bundle_beats_the_bound_beside_a_discount(market, step, monkeypatch):
    small_up_to(0, monkeypatch)
    assert assert_bounded(alike(0, items=6, **market), ["b0", "b1"]).discounts


@pytest.mark.parametrize("seed", range(6))
def test_no_bundle_beats_the_bound_whatever_the_kinds(seed, step, monkeypatch):
    """A size of 60 leaves some bidders with exact parts in a component that is not exact."""
    small_up_to([0, 60][seed % 2], monkeypatch)
    kinds = [KINDS[k % len(KINDS)] for k in range(2 * seed, 2 * seed + 3)] + ["xor"]
    market = {"reserves": seed % 3 == 0, "supply": seed % 4 == 1, "caps": seed % 3 == 1}
    assert_bounded(ordinary_sale(seed, kinds, bidders=4, items=5, **market))


@given(documents("mixed"), st.sampled_from([0, 15, 999]), st.data())
def test_no_lie_beats_the_bound_or_moves_a_price(document, size, data):
    lie = data.draw(bids("mixed", item_names(document)))
    auction, lied = build(document), build(document | {"bids": document["bids"] | {"b0": lie}})
    with pytest.MonkeyPatch.context() as patch:
        small_up_to(size, patch)
        honest, row = assert_bounded(auction, ["b0"]).bidders["b0"], run(lied).bidders["b0"]
        price = buyer_of(auction, "b0").deal(auction.market.positions(row.items)).quote.high
    assert row.payment == min(price, row.value)
    gain = auction.bids["b0"].value(row.items) - row.payment - (honest.value - honest.payment)
    assert gain <= honest.regret_bound


def test_a_bidder_who_holds_nothing_at_the_optimum_can_still_gain_from_a_discount(monkeypatch):
    small_up_to(0, monkeypatch)
    strong = alike(0, bidders=3, items=6)
    auction = fb.Auction(strong.items, {**strong.bids, "weak": 0.87 * strong.bids["b0"]})
    assert relaxed(auction).bidders["weak"].regret_bound < 1e-3
    outcome = run(auction)
    assert outcome.bidders["weak"].items == []
    assert 0.05 < true_regret(auction, outcome, "weak") <= outcome.bidders["weak"].regret_bound


def test_whole_bundles_take_most_of_the_slack_off_a_dense_sale(monkeypatch):
    auction = alike(0, bidders=9, items=18)
    tight = run(auction)
    monkeypatch.setattr(problem, "WIDE", float("inf"))
    loose = run(auction)
    assert tight.revenue == loose.revenue
    assert tight.regret_bound < loose.regret_bound / 2


@pytest.mark.parametrize("auction", [alike(2, reserves=True), ordinary_sale(3, ["xor"], bidders=7)])
def test_no_lie_that_the_audit_finds_beats_the_bound(auction, monkeypatch):
    small_up_to(0, monkeypatch)
    found = fb.audit(auction, mechanism="near-vcg", budget=10, bidders=["b0", "b1", "b2"])
    assert found.passed
    assert all(each.tried == 10 for each in found.bidders.values())
