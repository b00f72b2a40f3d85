"""A spending limit is part of the bid, in the model and in files."""

import hashlib

import pytest

import frankbid as fb
from tests.helpers.strategies import build, document_of

BIDS = {"ann": fb.Additive({"a": 30, "b": 25, "c": 20}), "bob": fb.Additive({"b": 8, "c": 9})}


def limited(**limits):
    return fb.Auction(["a", "b", "c"], BIDS, spending_limits=limits)


def test_a_limit_changes_no_value_and_does_not_scale_with_the_bid():
    bid = limited(ann=5).bids["ann"]
    assert bid.value(["a", "b"]) == 55
    assert ((2 * bid).value(["a"]), (2 * bid).spending_limit) == (60, 5)
    assert BIDS["ann"].spending_limit is None
    with pytest.raises(fb.InputError, match="spending limit cannot be part of a sum"):
        bid + BIDS["bob"]


def test_with_bid_replaces_the_limit_too():
    auction = limited(ann=5)
    assert auction.with_bid("ann", BIDS["ann"]).digest == limited().digest != auction.digest
    assert auction.with_bid("ann", auction.bids["ann"]).digest == auction.digest
    both = auction.with_bid("ann", auction.bids["ann"], value_cap=40)
    assert (both.value_caps, both.spending_limits) == ({"ann": 40}, {"ann": 5})
    nothing = auction.with_bid("bob", BIDS["bob"], spending_limit=0)
    assert nothing.spending_limits == {"ann": 5, "bob": 0}


def test_limits_are_saved_and_digested(tmp_path):
    whole = {"value_caps": {"ann": 2}, "spending_limits": {"ann": 1.50}}
    auction = build(document_of(["a"], ann={"a": 3}) | whole)
    canonical = (
        '{"bids":{"ann":[{"kind":"additive","values":{"a":3}}]},"format":"frankbid/1",'
        '"items":[{"name":"a","reserve":0,"supply":1}],'
        '"spending_limits":{"ann":1.5},"value_caps":{"ann":2}}'
    )
    fb.save(auction, tmp_path / "a.json")
    digest = "sha256:" + hashlib.sha256(canonical.encode()).hexdigest()
    assert fb.load(tmp_path / "a.json").digest == auction.digest == digest
    fb.save(limited(), tmp_path / "b.json")
    assert "spending_limits" not in (tmp_path / "b.json").read_text()


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"anne": 1}, "spending limit for 'anne', who is not a bidder. Did you mean 'ann'"),
        ({"ann": -1}, "spending limit of bidder 'ann' is -1"),
        ({"ann": "5"}, "not a number"),
        ({"ann": None}, "not a number"),
        ([5], "spending_limits"),
    ],
)
def test_a_bad_limit_is_named(limits, message):
    with pytest.raises(fb.InputError, match=message):
        build(document_of(["a"], ann={"a": 3}) | {"spending_limits": limits})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"mechanism": "exact-lottery"},
        {"mechanism": "vcg"},
        {"mechanism": "near-vcg", "menu": "relaxed"},
    ],
)
@pytest.mark.parametrize("limit", [0, 5, 1e6])
def test_only_the_adaptive_menu_takes_a_limit(settings, limit):
    for step in (fb.check, fb.run):
        with pytest.raises(fb.InputError, match=r"'ann'.*not take a spending limit.*near-vcg"):
            step(limited(ann=limit), **settings)
