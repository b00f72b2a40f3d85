"""The benchmark auctions. docs/benchmarks.md describes each, and credits the data.

Except in `courses`, the money is invented and seeded.
"""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

import frankbid as fb
from examples import new_york
from frankbid.analysis.baselines import Greedy
from frankbid.support.control import Control


def on_map(
    city: new_york.City,
    sites: int | None = None,
    radius: float = 500,
    seed: int = 0,
    alike: float = 0.3,
    spread: float = 0.4,
) -> fb.Auction:
    """Twenty advertisers, on the real kiosks or on a number of invented sites."""
    places = city.sites
    if sites is not None:
        random = np.random.default_rng([seed, 1])
        points = random.choice(city.centres, sites) + random.normal(0, 200, (sites, 2))
        places = {f"site {j:04}": point for j, point in enumerate(points)}
    values = new_york.invented_values(city, 20, seed, alike, spread)
    return new_york.coverage_auction(city, places, values, radius)


def invented_city(seed: int = 0, tracts: int = 800, sites: int = 1500) -> new_york.City:
    """Sites strung along invented avenues, so that neighbours are near duplicates."""
    random = np.random.default_rng([seed, 2])
    starts, ends = random.uniform(0, 9_000, (2, 14, 2))
    avenue = random.integers(0, len(starts), sites)
    points = starts[avenue] + random.random((sites, 1)) * (ends - starts)[avenue]
    people = random.lognormal(0, 0.5, (tracts, 1)) * random.gamma(3, 1, (tracts, 10))
    return new_york.City(
        {f"site {j:04}": point for j, point in enumerate(points)},
        {},
        [f"tract {t}" for t in range(tracts)],
        random.uniform(0, 9_000, (tracts, 2)),
        people / people.mean(axis=0),
    )


def _shared_elements(rows: list[list[str]], items: list[str], bidders: int) -> fb.Auction:
    values = np.random.default_rng(0).lognormal(0, 1, (bidders, len(rows))).tolist()
    bids = {f"b{i:02}": fb.Coverage(zip(own, rows, strict=True)) for i, own in enumerate(values)}
    return fb.Auction(items, bids)


def set_cover(name: str, bidders: int, data: Path) -> fb.Auction:
    numbers = iter((data / "orlib" / f"{name}.txt").read_text().split())
    row_count, column_count = int(next(numbers)), int(next(numbers))
    for _ in range(column_count):
        next(numbers)
    rows = [[next(numbers) for _ in range(int(next(numbers)))] for _ in range(row_count)]
    return _shared_elements(rows, [str(j + 1) for j in range(column_count)], bidders)


def _baskets(data: Path) -> list[list[str]]:
    lines = (data / "baskets" / "groceries.csv").read_text().splitlines()
    return [sorted({name.strip() for name in line.split(",")} - {""}) for line in lines]


def groceries(data: Path) -> fb.Auction:
    rows = _baskets(data)
    return _shared_elements(rows, sorted(set().union(*rows)), 8)


def groceries_same(data: Path) -> fb.Auction:
    """Thirty bidders who all make the same bid."""
    rows = _baskets(data)
    values = np.random.default_rng(0).lognormal(0, 0.5, len(rows)).tolist()
    bid = fb.Coverage(zip(values, rows, strict=True))
    return fb.Auction(sorted(set().union(*rows)), {f"b{i:02}": bid for i in range(30)})


def with_scaled_shares(auction: fb.Auction, factor: float) -> fb.Auction:
    """The same bids for reach, with every share of the audience table scaled."""
    market, audience = auction.market, auction.market.audience
    assert audience is not None
    table = audience.table
    shares = sparse.csr_array((factor * table.share_floats(), table.members, table.starts))
    scaled = fb.Audience.from_matrix(shares, audience.segments, table.items)
    return fb.Auction(map(fb.Item, market.items, market.supply.tolist()), auction.bids, scaled)


def with_caps(auction: fb.Auction) -> fb.Auction:
    """Every other bidder is capped at 70% of what greedy gives it, so that the caps bind."""
    won = Greedy(auction, Control()).sale.shares.values
    caps = {name: round(0.7 * won[i], 2) for i, name in enumerate(auction.bidders) if i % 2}
    return fb.Auction(auction.items, auction.bids, value_caps=caps)


def with_limits(auction: fb.Auction, step: int, share: float = 0.5) -> fb.Auction:
    """One bidder in every `step` is limited to a share of what it pays under the relaxed menu."""
    paid = fb.solve(auction, mechanism="near-vcg", menu="relaxed").expected_payments
    for name in auction.bidders[::step]:
        auction = auction.with_bid(name, auction.bids[name], spending_limit=share * paid[name])
    return auction


def courses(data: Path) -> fb.Auction:
    given = json.loads((data / "ariel" / "ariel_5783_input.json").read_text(encoding="utf-8"))
    return fb.Auction(
        [fb.Item(name, supply) for name, supply in given["item_capacities"].items()],
        {s: fb.Top(v, given["agent_capacities"][s]) for s, v in given["valuations"].items()},
    )


def reviewers(data: Path) -> fb.Auction:
    text = (data / "preflib" / "00037-00000002.cat").read_text(encoding="utf-8")
    papers = int(re.findall(r"NUMBER ALTERNATIVES: (\d+)", text)[0])
    bids: dict[str, fb.Valuation] = {}
    for count, categories in re.findall(r"^(\d+):(.*)$", text, re.MULTILINE):
        yes, maybe = (re.findall(r"\d+", c) for c in re.findall(r"\{.*?\}|\d+", categories)[:2])
        for _ in range(int(count)):
            bids[f"r{len(bids):03}"] = fb.Top(dict.fromkeys(maybe, 1) | dict.fromkeys(yes, 2), 4)
    return fb.Auction([fb.Item(str(j + 1), supply=3) for j in range(papers)], bids)


def random_sparse(scale: float = 1) -> fb.Auction:
    random = np.random.default_rng(0)
    items = [f"i{j}" for j in range(int(10_000 * scale))]
    popularity = np.cumsum(random.lognormal(0, 0.7, len(items)))
    bids = {}
    for i in range(int(1_000 * scale)):
        drawn = np.searchsorted(popularity, random.random(2_000) * popularity[-1])
        wanted = [items[j] for j in list(dict.fromkeys(drawn.tolist()))[:200]]
        sizes = 1 + random.poisson(3, (500, 1))
        keys = random.random((500, len(wanted)))
        covers = sparse.csr_array(keys < np.take_along_axis(np.sort(keys), sizes, axis=1))
        bids[f"b{i}"] = fb.Coverage.from_matrix(covers, random.lognormal(0, 1, 500), wanted)
    return fb.Auction(items, bids)


def with_top_bidder(auction: fb.Auction, seed: int = 0, nested: bool = False) -> fb.Auction:
    """One more bidder, who wants the best 5 of 50 items, at values near the others' margins.

    If `nested`, it also wants at most 2 from each of five groups of them.
    """
    random = np.random.default_rng([seed, 3])
    wanted = random.choice(auction.items, 50, replace=False).tolist()
    bids = dict(auction.bids)
    typical = np.median([bid.value([item]) for bid in bids.values() for item in wanted])
    values = (0.3 * typical * random.lognormal(0, 0.5, 50)).tolist()
    own, groups = dict(zip(wanted, values, strict=True)), [(wanted[g::5], 2) for g in range(5)]
    bids["newcomer"] = fb.Laminar(own, [(wanted, 5), *groups]) if nested else fb.Top(own, 5)
    return fb.Auction(auction.items, bids)


def _best_of_rated(
    supply: list[int], bidders: int, rated: int, ratings: list[int], count: int, seed: int
) -> fb.Auction:
    random = np.random.default_rng([seed, 4])
    items = [fb.Item(f"i{j:03}", copies) for j, copies in enumerate(supply)]
    popularity = random.lognormal(0, 0.7, len(items))
    bids = {}
    for i in range(bidders):
        wanted = random.choice(len(items), rated, False, popularity / popularity.sum())
        values = random.choice(ratings, rated).tolist()
        bids[f"b{i:03}"] = fb.Top(
            {f"i{j:03}": v for j, v in zip(wanted, values, strict=True)}, count
        )
    return fb.Auction(items, bids)


def enrolment(seed: int = 0) -> fb.Auction:
    supply = np.random.default_rng(seed).choice([5, 20, 60, 150], 100).tolist()
    return _best_of_rated(supply, 700, 25, list(range(1, 8)), 3, seed)


def panel(seed: int = 0) -> fb.Auction:
    """Like `reviewers`, but larger and invented: 300 bidders, with many ties."""
    return _best_of_rated([3] * 500, 300, 30, [1, 1, 2], 4, seed)


class Bidders:
    """Draws bids of several kinds on the same items. With `cents`, they are 100 times as large."""

    def __init__(self, random: np.random.Generator, items: int, cents: bool = False) -> None:
        self.random, self.items, self._cents = random, [f"i{j:03}" for j in range(items)], cents
        self._worths = random.lognormal(0, 0.5, items)
        popularity = random.lognormal(0, 0.8, items)
        self._popularity = popularity / popularity.sum()

    def _money(self, values: ArrayLike) -> list[float]:
        return (np.round(np.multiply(100, values), 2) if self._cents else np.array(values)).tolist()

    def _popular(self, count: int) -> list[str]:
        count = min(count, len(self.items))
        return self.random.choice(self.items, count, False, self._popularity).tolist()

    def _values(self, count: int, shared: ArrayLike, noise: float) -> list[list[float]]:
        own = self.random.lognormal(0, noise, (count, np.size(shared)))
        return [self._money(row * shared) for row in own]

    def coverage(self, count: int, elements: int, noise: float, dense: bool) -> list[fb.Valuation]:
        """An element is covered by 2 + Poisson(3) items if `dense`, or else by 1 + Poisson(1)."""
        sizes = (
            2 + self.random.poisson(3, elements) if dense else 1 + self.random.poisson(1, elements)
        )
        rows = [self._popular(size) for size in sizes]
        values = self._values(count, self.random.lognormal(0, 0.5, elements), noise)
        return [fb.Coverage(zip(own, rows, strict=True)) for own in values]

    def audience(self, segments: int) -> dict[str, dict[str, float]]:
        """Each segment is reached by 2 + Poisson(3) items, with shares of 5% to 60%."""
        return {
            f"s{k:03}": {j: int(self.random.integers(5, 61)) / 100 for j in self._popular(size)}
            for k, size in enumerate(2 + self.random.poisson(3, segments))
        }

    def reach(self, count: int, segments: list[str], noise: float) -> list[fb.Valuation]:
        values = self._values(count, self.random.lognormal(0, 0.5, len(segments)), noise)
        return [fb.Reach(dict(zip(segments, own, strict=True))) for own in values]

    def top(self, count: int, noise: float) -> list[fb.Valuation]:
        """Each wants the best 1 to 4 of 4 to 10 items."""
        bids: list[fb.Valuation] = []
        for own in self._values(count, self._worths, noise):
            wanted = self._popular(int(self.random.integers(4, 11)))
            values = {j: value for j, value in zip(self.items, own, strict=True) if j in wanted}
            bids.append(fb.Top(values, int(self.random.integers(1, 5))))
        return bids

    def packages(self, count: int) -> list[fb.Valuation]:
        return [fb.Xor([self._package() for _ in range(3)]) for _ in range(count)]

    def _package(self) -> tuple[list[str], float]:
        size = min(int(self.random.integers(2, 6)), len(self.items))
        chosen = self.random.choice(len(self.items), size, replace=False)
        value = self._worths[chosen].sum() * self.random.uniform(0.8, 1.2) * size**0.2
        return [self.items[j] for j in chosen], self._money([value])[0]


def named(bids: list[fb.Valuation]) -> dict[str, fb.Valuation]:
    return {f"b{i:03}": bid for i, bid in enumerate(bids)}


def dense_similar(
    seed: int = 0, bidders: int = 12, items: int = 90, elements: int = 1500, noise: float = 0.05
) -> fb.Auction:
    draw = Bidders(np.random.default_rng([seed, 5]), items)
    return fb.Auction(draw.items, named(draw.coverage(bidders, elements, noise, dense=True)))


def packages(seed: int = 0, bidders: int = 30, items: int = 40) -> fb.Auction:
    draw = Bidders(np.random.default_rng([seed, 6]), items)
    return fb.Auction(draw.items, named(draw.packages(bidders)))


def with_huge_bid(auction: fb.Auction, factor: float) -> fb.Auction:
    """One more bidder, who bids `factor` times the largest value for everything, on one item.

    It is the item that the bidders value most on its own, or else that most of them name.
    """
    market, bids = auction.market, auction.bids.values()
    popular = max(
        auction.items,
        key=lambda j: (
            sum(bid.value([j]) for bid in bids),
            sum(j in term.items for bid in bids for term in bid.terms),
        ),
    )
    huge = fb.Additive({popular: factor * max(bid.value(auction.items) for bid in bids)})
    items = map(fb.Item, market.items, market.supply.tolist(), market.reserve.decimals())
    return fb.Auction(items, {**auction.bids, "huge": huge}, market.audience)


def _in_new_york(
    build: Callable[..., fb.Auction], **options: float
) -> Callable[[Path], fb.Auction]:
    return lambda data: build(new_york.read_city(data / "nyc"), **options)


PUBLIC: dict[str, Callable[[Path], fb.Auction]] = {
    "bronx": _in_new_york(new_york.bronx),
    "kiosks": _in_new_york(new_york.kiosks),
    "scatter": _in_new_york(on_map, sites=3_000),
    "kiosks-reach": _in_new_york(new_york.kiosks_reach),
    "scp41": partial(set_cover, "scp41", 20),
    "scpclr10": partial(set_cover, "scpclr10", 10),
    "scpe1": partial(set_cover, "scpe1", 10),
    "groceries": groceries,
    "courses": courses,
    "reviewers": reviewers,
    "kiosks-300m": _in_new_york(on_map, radius=300, seed=1),
    "kiosks-800m": _in_new_york(on_map, radius=800, seed=2),
    "kiosks-alike": _in_new_york(on_map, alike=30, spread=0.05, seed=3),
    "kiosks-unlike": _in_new_york(on_map, alike=0.05, spread=1, seed=4),
    "scatter-dense": _in_new_york(on_map, sites=5_000, radius=400, alike=3, seed=5),
    "kiosks-mixed": _in_new_york(lambda city: with_top_bidder(new_york.kiosks(city))),
    "kiosks-nested": _in_new_york(lambda city: with_top_bidder(new_york.kiosks(city), nested=True)),
    "groceries-same": groceries_same,
    "kiosks-reach-0.9": _in_new_york(
        lambda city: with_scaled_shares(new_york.kiosks_reach(city), 3)
    ),
    "kiosks-capped": _in_new_york(lambda city: with_caps(new_york.kiosks(city))),
    "kiosks-limited": _in_new_york(lambda city: with_limits(new_york.kiosks(city), 2)),
    "kiosks-all-limited": _in_new_york(lambda city: with_limits(new_york.kiosks(city), 1)),
    "kiosks-reach-limited": _in_new_york(lambda city: with_limits(new_york.kiosks_reach(city), 2)),
    "bronx-limited": _in_new_york(lambda city: with_limits(new_york.bronx(city), 2)),
}
GENERATED: dict[str, Callable[[], fb.Auction]] = {
    "avenues": lambda: on_map(invented_city()),
    "sparse": random_sparse,
    "enrolment": enrolment,
    "panel": panel,
    "dense-similar": dense_similar,
    "packages": packages,
    "packages-large": partial(packages, bidders=150, items=100),
}


def build(name: str, data: Path | None) -> fb.Auction:
    if name in GENERATED:
        return GENERATED[name]()
    assert data is not None
    return PUBLIC[name](data)
