"""`verify` on `vcg` outcomes: a huge amount hides no forgery, and either side of a tie passes."""

import json
import random

import msgspec
import pytest

import frankbid as fb
from frankbid.formats import json_files, strict_json
from tests.helpers.strategies import build, document_of
from tests.helpers.vcg import use_highs, vcg


def forged(auction, lie):
    """The sale under another bid, restated for the true ones with as wide a gap as is let pass."""
    document = json.loads(strict_json.dump(vcg(auction.with_bid(*lie))))
    for name, row in document["bidders"].items():
        value = auction.bids[name].value(row["items"])
        paid = min(row["payment"], value)
        row.update(value=value, expected_value=value, payment=paid, expected_payment=paid)
        row["regret_bound"] = 1000
    welfare = sum(row["value"] for row in document["bidders"].values())
    return document | {"digest": auction.digest, "expected_welfare": welfare, "gap": 1000}


@pytest.mark.parametrize(
    "cover",
    [
        fb.Coverage([(1e15, [])]),
        fb.Additive({"x": 1e15}),
        fb.Coverage([(1e15, ["a", "x"])]),
        fb.Top({"a": 1e15, "x": 1e15}, 1),
    ],
    ids=["no items", "unconnected", "element", "top"],
)
def test_a_huge_number_hides_no_forgery(cover):
    bids = {"friend": fb.Additive({"a": 1}) + cover, "honest": fb.Additive({"a": 100})}
    auction = fb.Auction(["a", "x"], bids)
    wrong_winner = json_files.decode_outcome(forged(auction, ("honest", [])))
    assert "99 more welfare" in fb.verify(auction, wrong_winner).failures[0]
    wrong_price = json_files.decode_outcome(
        forged(auction, ("friend", fb.Additive({"a": 2}) + cover))
    )
    assert fb.verify(auction, wrong_price).failures[0].startswith("payments")


def test_a_wide_gap_does_not_let_the_lower_of_two_huge_bids_win():
    auction = build(document_of(["a"], friend={"a": 1e15 + 1}, honest={"a": 1e15 + 100}))
    outcome = json_files.decode_outcome(forged(auction, ("honest", fb.Additive({"a": 1e15}))))
    assert "99 more welfare" in fb.verify(auction, outcome).failures[0]


def test_either_side_of_a_tie_verifies():
    auction = build(
        document_of([{"name": "a", "reserve": 2}, "b"], ann={"a": 2, "b": 1}, bob={"b": 1})
    )
    for lie in [("ann", fb.Additive({"a": 3, "b": 2})), ("bob", fb.Additive({"b": 2}))]:
        document = forged(auction, lie) | {"gap": 0}
        for row in document["bidders"].values():
            row["regret_bound"] = 0
        assert fb.verify(auction, json_files.decode_outcome(document)).failures == []


def test_a_tie_in_doubles_that_went_to_the_lower_decimal_verifies():
    auction = build(document_of(["a"], ann={"a": 0.3}, bob={"a": 0.1 + 0.2}))
    document = forged(auction, ("ann", fb.Additive({"a": 1}))) | {"gap": 1e-12}
    document["bidders"]["ann"]["regret_bound"] = document["bidders"]["bob"]["regret_bound"] = 1e-12
    assert fb.verify(auction, json_files.decode_outcome(document)).failures == []


def test_an_outcome_that_ignores_a_cap_fails():
    bids = {"ann": fb.Additive({"a": 50}), "zed": fb.Additive({"a": 70})}
    capped = fb.Auction(["a"], bids, value_caps={"zed": 40})
    restated = msgspec.structs.replace(vcg(fb.Auction(["a"], bids)), digest=capped.digest)
    assert any("10 more welfare" in failure for failure in fb.verify(capped, restated).failures)


def test_what_highs_missed_within_its_gap_passes_only_from_an_earlier_release(monkeypatch):
    """With chances so near 1, the last items add less than HiGHS resolves."""
    rng, chances, remarked = random.Random(0), [0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 0.999], 0
    for _ in range(4):
        rows = [
            (rng.randint(1, 99), {j: rng.choice(chances) for j in "abcdefghij"}) for _ in "1234"
        ]
        bids = {"ann": fb.Coverage(rows[:2]), "bob": fb.Coverage(rows[2:])}
        auction = fb.Auction(list("abcdefghij"), bids)
        with monkeypatch.context() as patch:
            use_highs(patch)
            outcome = vcg(auction)
        earlier, later = (
            fb.verify(auction, msgspec.structs.replace(outcome, version=version), jobs=1)
            for version in ("0.2.0", "9.0.0")
        )
        looser = any("looser standard" in remark for remark in earlier.remarks)
        assert (earlier.passed, later.passed) == (True, not looser)
        remarked += looser
    assert remarked
