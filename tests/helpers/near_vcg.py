"""A short way to run near-vcg, and invented auctions for it."""

import itertools

import numpy as np

import frankbid as fb
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.mechanisms.registry import settings_of
from frankbid.solvers.relaxation import exact
from frankbid.support.control import Control
from tests.helpers.reference import subsets


def run(auction, **settings):
    return fb.run(auction, mechanism="near-vcg", seed="unused", **{"jobs": 1, **settings})


def relaxed(auction, **settings):
    return run(auction, menu="relaxed", **settings)


def small_up_to(size, monkeypatch):
    """Solve no larger part exactly, so that discounts are met where bundles can be enumerated."""
    monkeypatch.setattr(exact, "_MOST_SUBSETS_SIZE", size)
    monkeypatch.setattr(exact, "_MOST_SIZE", size)


def buyer_of(auction, name, **settings):
    """With every item on its menu."""
    problem, control = problem_of(auction, settings_of("near-vcg", **settings)), Control()
    relaxation = AuctionRelaxation(auction, control, problem.settings.menu == "adaptive")
    everything = np.arange(len(auction.items))
    return problem.buyer(relaxation, auction.bidders.index(name), everything, control)


def true_regret(auction, outcome, name):
    """By pricing every bundle on the bidder's menu that it can afford."""
    buyer, row = buyer_of(auction, name, menu=outcome.menu), outcome.bidders[name]
    bundles = (np.array(sorted(each), np.int64) for each in subsets(range(len(auction.items))))
    utilities = (
        buyer.value(T) - price for T in bundles if (price := buyer.quote(T).low) <= buyer.limit
    )
    return max(utilities) - (row.value - row.payment)


def alike(seed, bidders=5, items=7, reserves=False, chance=1, caps=False):
    """Invented bidders who nearly agree on elements that two items cover, so that sharing pays."""
    rng, names = np.random.default_rng(seed), [f"i{j}" for j in range(items)]
    rows = [dict.fromkeys(on, chance) for on in itertools.combinations(names, 2)]
    worth = rng.lognormal(0, 0.3, len(rows))
    bids = {
        f"b{i}": fb.Coverage(zip(worth * rng.lognormal(0, 0.05, len(rows)), rows, strict=True))
        for i in range(bidders)
    }
    listed = [fb.Item(j, 1, rng.uniform(0, 2) * reserves) for j in names]
    return fb.Auction(listed, bids, value_caps={"b0": 1.3 * items} if caps else {})


RIVALS = {
    "ann": fb.Coverage([(5, ["a", "b"]), (3, {"b": 0.5, "c": 0.7}), (1, ["a", "c"])]),
    "bob": fb.Top({"a": 4, "b": 6.5, "c": 2}, 2),
    "cy": fb.Additive({"c": 1.7, "a": 3}),
}


def covering(seed, shared, chances=False, caps=False, bidders=9, items=12):
    """Invented coverage with supply, reserves, additive values, and two duplicates."""
    rng, names = np.random.default_rng(seed), [f"i{j:02}" for j in range(items)]

    def rows():
        for _ in range(items):
            on = rng.choice(names, rng.integers(1, 5), replace=False).tolist()
            if "i00" in on:
                yield [*on, "same"]
            else:
                yield {j: rng.choice([0.2, 0.6, 0.95, 1]) for j in on} if chances else on

    common = list(rows())
    bids = {
        f"b{i}": fb.Coverage((rng.lognormal(), row) for row in (common if shared else rows()))
        + fb.Additive({names[-1]: rng.random()})
        for i in range(bidders)
    }
    listed = [fb.Item(j, rng.integers(1, 3), rng.choice([0, 0.5]) * (j > "i00")) for j in names]
    limits = {"b0": 1.0, "b1": 4.0, "b2": 6.0} if caps else {}
    return fb.Auction([*listed, "same"], bids, value_caps=limits)


def largest_component(auction):
    relaxation = AuctionRelaxation(auction, Control())
    return relaxation.program.take(max(relaxation.coupled, key=len))


def cornered(seed):
    """Invented sites, several on each corner, so that many are duplicates."""
    rng = np.random.default_rng(seed)
    corners = [[f"{name}{k}" for name in "abc"[: rng.integers(1, 4)]] for k in range(6)]
    rows = [[j for k in rng.choice(6, 2, replace=False) for j in corners[k]] for _ in range(9)]
    items = [fb.Item(j, rng.integers(1, 3), rng.choice([0, 0, 0.1])) for on in corners for j in on]
    bids = {f"b{i}": fb.Coverage((rng.uniform(1, 2), row) for row in rows) for i in range(5)}
    return fb.Auction(items, bids)
