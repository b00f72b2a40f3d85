"""`audit` and `compare` where bidders have spending limits. The bids are invented."""

import pytest

import frankbid as fb
from frankbid.analysis.audit import _LieSearch
from frankbid.mechanisms.solution import BidderResult

BIDS = {"ann": fb.Additive({"a": 100, "b": 40}), "bob": fb.Additive({"a": 50, "b": 5})}
LIMITED = fb.Auction(["a", "b"], BIDS, spending_limits={"ann": 10})


@pytest.fixture
def told(monkeypatch):
    """Ann's bids, in a stand-in sale: she wins `a` at 11 if her limit allows, or else `b` at 8."""
    bids = []

    def side(self, auction, bidder):
        bids.append(bid := auction.bids["ann"])
        rich = bid.spending_limit is None or bid.spending_limit >= 11
        return BidderResult([(1.0, {"a" if rich else "b": 1.0})], 11.0 if rich else 8.0, 0.0)

    monkeypatch.setattr(_LieSearch, "_side", side)
    return bids


def test_a_lie_changes_the_limit_or_the_values_and_must_be_affordable(told):
    found = fb.audit(LIMITED, mechanism="near-vcg", bidders="ann", budget=100).bidders["ann"]
    assert (found.utility, found.gain, found.tried) == (40 - 8, 0, 100)
    assert {None, 5, 9, 11, 20} <= {bid.spending_limit for bid in told}
    changed = [bid for bid in told if bid.spending_limit != 10]
    assert {(bid.value(["a"]), bid.value(["b"]), bid.value_cap) for bid in changed} == {
        (100, 40, None)
    }


def test_a_lower_limit_that_gains_is_found(told):
    auction = LIMITED.with_bid("ann", fb.Additive({"a": 40, "b": 39}))
    found = fb.audit(auction, mechanism="near-vcg", bidders="ann").bidders["ann"]
    assert (found.gain, found.lie) == ((39 - 8) - (40 - 11), "state a spending limit of 5.5")
    assert found.auction.spending_limits == {"ann": 5.5}


@pytest.mark.parametrize(
    "options", [{"mechanism": "vcg"}, {"mechanism": "near-vcg", "menu": "relaxed"}]
)
def test_no_limit_is_invented_where_none_is_taken(told, options):
    fb.audit(fb.Auction(["a", "b"], BIDS), bidders="ann", **options)
    assert {bid.spending_limit for bid in told} == {None}


@pytest.mark.parametrize("baseline", ["greedy", "second-price"])
def test_a_baseline_refuses_a_limit(baseline):
    with pytest.raises(fb.InputError, match=f"'ann': {baseline} does not take a spending limit"):
        fb.audit(LIMITED, mechanism=baseline)


@pytest.mark.parametrize("reserve", [0, 1])
def test_compare_recommends_the_one_mechanism_that_takes_limits(reserve):
    items = [fb.Item("a", 1, reserve), "b"]
    auction = fb.Auction(items, LIMITED.bids, value_caps={"ann": 80})
    result = fb.compare(auction, jobs=1)
    refused = {row.mechanism for row in result.rows if "spending limit" in (row.note or "")}
    assert {row.mechanism for row in result.rows} - refused == {"near-vcg"}
    assert result.upper_bound == pytest.approx(50 + 40)
    assert result.recommendation.startswith('Use `mechanism="near-vcg"`: it took')
    assert "of the best welfare if nobody had a budget" in result.recommendation


def test_compare_under_the_relaxed_menu_names_the_other():
    result = fb.compare(LIMITED, menu="relaxed", jobs=1)
    assert {row.status for row in result.rows} == {"does not apply"}
    assert '`menu="adaptive"`' in result.recommendation


def test_no_real_lie_beats_the_bound():
    result = fb.audit(LIMITED, mechanism="near-vcg", budget=20)
    assert result.passed
    assert [row.tried for row in result.bidders.values()] == [20, 20]
