"""verify against forged near-vcg outcomes."""

import pytest
from msgspec.structs import replace

import frankbid as fb
from frankbid.mechanisms.near_vcg import checks, problem
from tests.test_near_vcg import RIVALS, run

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")

AUCTION = fb.Auction(list("abc"), RIVALS)


def failed(auction, outcome):
    return {failure.split(":")[0] for failure in fb.verify(auction, outcome, jobs=1).failures}


def with_row(outcome, name, **fields):
    return replace(
        outcome, bidders=outcome.bidders | {name: replace(outcome.bidders[name], **fields)}
    )


def sold(auction, monkeypatch, **bundles):
    """The outcome of a seller who picks these bundles, and prices and certifies them honestly."""

    def sell(self, proposal, settings, control):
        chosen = [auction.market.positions(bundles.get(name, ())) for name in auction.bidders]
        return [self.buyer(proposal.layout, i, b, control).deal(b) for i, b in enumerate(chosen)]

    with monkeypatch.context() as patch:
        patch.setattr(problem.NearVcgProblem, "sell", sell)
        return run(auction)


@pytest.mark.parametrize("change", [-0.001, 0.001])
def test_a_wrong_payment_or_bound_fails(change):
    outcome = run(AUCTION)
    name, row = max(outcome.bidders.items(), key=lambda entry: entry[1].payment)
    payment = row.payment + change
    assert "payments" in failed(
        AUCTION, with_row(outcome, name, payment=payment, expected_payment=payment)
    )
    bound = row.regret_bound + change
    assert failed(AUCTION, with_row(outcome, name, regret_bound=bound)) == {"regret bounds"}
    assert "gap" in failed(AUCTION, with_gap(outcome, outcome.gap + change))
    assert failed(AUCTION, replace(outcome, guarantee=outcome.guarantee + change)) == {"guarantee"}


def with_gap(outcome, gap):
    return replace(outcome, gap=gap, guarantee=outcome.welfare / (outcome.welfare + gap))


def test_a_bound_that_leaves_out_the_slack_fails():
    auction = fb.Auction(["a"], {"ann": fb.Additive({"a": 5}), "bob": fb.Additive({"a": 3})})
    assert failed(auction, with_row(run(auction), "bob", regret_bound=0.0)) == {"regret bounds"}


def test_either_side_of_a_tie_verifies(monkeypatch):
    auction = fb.Auction(["a", "b"], dict.fromkeys(["ann", "bob"], fb.Top({"a": 3, "b": 3}, 1)))
    assert failed(auction, sold(auction, monkeypatch, ann=["a"], bob=["b"])) == set()
    assert failed(auction, sold(auction, monkeypatch, ann=["b"], bob=["a"])) == set()


def test_leftovers_fail(monkeypatch):
    auction = fb.Auction(["a", "b"], {"ann": fb.Top({"a": 3, "b": 3}, 1), "bob": []})
    assert failed(auction, sold(auction, monkeypatch, ann=["a", "b"])) == {"leftovers"}
    assert failed(auction, sold(auction, monkeypatch)) == {"leftovers", "search"}


@pytest.mark.parametrize("giant", [10, 1e13])
def test_a_giant_hides_neither_a_wrong_winner_nor_a_wasted_item(giant, monkeypatch):
    bids = {
        "low": fb.Additive({"a": 1}),
        "high": fb.Additive({"a": 100}),
        "z": fb.Top({"own": giant, "a": 0.5}, 1),
    }
    auction = fb.Auction(["a", "own"], bids)
    assert "payments" in failed(auction, sold(auction, monkeypatch, low=["a"], z=["own"]))
    assert "search" in failed(auction, sold(auction, monkeypatch, z=["own"]))


def test_a_slightly_worse_allocation_fails_where_the_search_reaches_its_bound(monkeypatch):
    bids = {"ann": fb.Top({"a": 1000, "b": 999}, 1), "bob": fb.Top({"a": 999, "b": 1000}, 1)}
    auction = fb.Auction(["a", "b"], bids)
    swapped = sold(auction, monkeypatch, ann=["b"], bob=["a"])
    assert failed(auction, swapped) == {"search"}
    assert failed(auction, replace(swapped, version="0.1.0")) == {"search"}
    monkeypatch.setattr(checks, "__version__", "9.0.0")
    later = fb.verify(auction, swapped)
    assert later.passed
    assert "searches better" in later.remarks[0]


def test_a_bidder_whom_the_search_serves_better_is_named(monkeypatch):
    """The three pairs keep the search from its bound, and the giant makes any loss under 1%."""
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("ab", "ac", "bc")}
    bids = {
        "ann": fb.Top({"d": 5, "e": 4}, 1),
        "bob": fb.Top({"d": 4, "e": 5}, 1),
        "z": fb.Top({"own": 1000, "a": 0.1, "d": 0.1}, 1),
    }
    auction = fb.Auction([*"abcde", "own"], pairs | bids)
    honest = {name: row.items for name, row in run(auction).bidders.items()}
    result = fb.verify(auction, sold(auction, monkeypatch, **honest | {"ann": ["e"], "bob": ["d"]}))
    assert result.passed
    assert any("'ann' is 2.00 better off" in remark for remark in result.remarks)


def test_a_giant_does_not_excuse_leaving_everything_else_unsold(monkeypatch):
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("de", "df", "ef")}
    giant = fb.Top({"own": 1e7, "a": 1.2, "d": 0.1}, 2)
    auction = fb.Auction([*"abcdef", "own"], RIVALS | pairs | {"z": giant})
    assert failed(auction, sold(auction, monkeypatch, z=["own"])) == {"leftovers"}
