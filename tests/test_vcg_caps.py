"""Value caps in `vcg`, against exact enumeration."""

import random

import msgspec
import pytest

import frankbid as fb
from tests.rational import Rational, random_document
from tests.test_vcg import vcg
from tests.test_vcg_scale import MIXED, assert_right, ordinary, sales, solver  # noqa: F401


@pytest.mark.usefixtures("solver")
@pytest.mark.parametrize("kinds", [["additive"], ["reach", "additive"], MIXED], ids=str)
def test_caps_of_every_magnitude_match_enumeration(kinds):
    for seed in range(8):
        rng = random.Random(seed)
        document = random_document(rng, kinds, bidders=3, items=4)
        truth = Rational(document)
        document["value_caps"] = {
            name: float(truth.value(i, rng.sample(range(4), 2))) * rng.choice([1, 1, 0.7, 1e-9])
            + rng.choice([0, 0, 50])
            for i, name in enumerate(truth.bidders)
        }
        assert_right(document)


def test_a_cap_that_never_binds_changes_nothing():
    items = [f"i{j}" for j in range(12)]
    bids = ordinary(random.Random(0), items)
    capped = fb.Auction(items, bids, value_caps=dict.fromkeys(bids, 1e15))
    assert vcg(capped).bidders == vcg(fb.Auction(items, bids)).bidders


def test_a_huge_bid_under_a_small_cap_is_small():
    bids = {"ann": fb.Additive({"a": 50, "b": 45}), "zed": fb.Additive({"a": 1e15, "b": 1e15})}
    assert sales(vcg(fb.Auction(["a", "b"], bids, value_caps={"zed": 40}))) == {
        "ann": (["a", "b"], 40)
    }
    assert sales(vcg(fb.Auction(["a", "b"], bids, value_caps={"zed": 60}))) == {
        "ann": (["a"], 0),
        "zed": (["b"], 45),
    }


def test_what_is_left_of_a_huge_cap_binds_at_its_own_scale():
    rng, items = random.Random(1), [f"i{j}" for j in range(12)]
    bids, own = ordinary(rng, items), {j: rng.randint(60, 150) for j in items}
    modest, huge = (
        vcg(
            fb.Auction(
                [*items, "x"],
                bids | {"giant": fb.Additive(own | {"x": big})},
                value_caps={"giant": big + 300},
            )
        )
        for big in (10**4, 10**15)
    )
    assert sales(huge) == sales(modest)
    assert 10**4 + 150 < modest.bidders["giant"].value <= 10**4 + 300


def test_an_outcome_that_ignores_a_cap_fails():
    bids = {"ann": fb.Additive({"a": 50}), "zed": fb.Additive({"a": 70})}
    capped = fb.Auction(["a"], bids, value_caps={"zed": 40})
    restated = msgspec.structs.replace(vcg(fb.Auction(["a"], bids)), digest=capped.digest)
    assert any("10 more welfare" in failure for failure in fb.verify(capped, restated).failures)


def test_a_huge_cap_may_be_reached_in_many_ways():
    rng, items, xs = random.Random(2), [f"i{j}" for j in range(12)], [f"x{j}" for j in range(14)]
    bids, own = ordinary(rng, items), {j: rng.randint(60, 150) for j in items}
    modest, huge = (
        vcg(
            fb.Auction(
                [*items, *(fb.Item(x, reserve=400 + k) for k, x in enumerate(xs))],
                bids | {"giant": fb.Additive(own | dict.fromkeys(xs, big))},
                value_caps={"giant": 3 * big + 300},
            )
        )
        for big in (10**4, 10**14)
    )
    assert sales(huge) == sales(modest)
    assert [j for j in huge.bidders["giant"].items if j in xs] == ["x0", "x1", "x2"]
