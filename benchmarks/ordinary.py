"""Families of ordinary random auctions, with sizes drawn by the seed and amounts in cents."""

import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

import frankbid as fb
from benchmarks.recipes import Bidders, named

SEEDS = range(20)
_FEW, _MANY, _SMALL, _LARGER = (3, 6), (12, 30), (5, 12), (15, 60)
_ALIKE, _UNLIKE = 0.05, 0.7


class _Family(NamedTuple):
    kinds: str
    """The kinds of bid, which share the bidders equally."""
    bidders: tuple[int, int]
    items: tuple[int, int]
    noise: float = 0.3
    """The lognormal spread of each bidder's values around those that all share."""
    elements: int = 3
    """Elements or segments for each item."""
    supply: int = 1
    """The most copies of an item."""
    caps: bool = False
    reserves: bool = False


def _auction(name: str, family: _Family, seed: int) -> fb.Auction:
    random = np.random.default_rng([seed, zlib.crc32(name.encode())])
    count, size = (int(random.integers(low, high + 1)) for low, high in family[1:3])
    draw, kinds = Bidders(random, size, cents=True), family.kinds.split()
    elements, noise = family.elements * size, family.noise
    audience = draw.audience(elements) if "reach" in kinds else None
    makers: dict[str, Callable[[int], list[fb.Valuation]]] = {
        "sparse": lambda n: draw.coverage(n, elements, noise, dense=False),
        "dense": lambda n: draw.coverage(n, elements, noise, dense=True),
        "reach": lambda n: draw.reach(n, list(audience or ()), noise),
        "top": lambda n: draw.top(n, noise),
        "packages": draw.packages,
    }
    bids = named(
        [bid for k, kind in enumerate(kinds) for bid in makers[kind]((count + k) // len(kinds))]
    )
    supply = random.integers(1, family.supply + 1, size).tolist()
    reserves, caps = [0.0] * size, {}
    if family.reserves:
        reserves = [round(random.uniform(0.6, 1.2) * _adds(j, bids, draw), 2) for j in draw.items]
    if family.caps:
        for bidder in list(bids)[::2]:
            worth = bids[bidder].value(_share(draw, count))
            caps[bidder] = round(random.uniform(0.5, 1) * worth, 2)
    return fb.Auction(map(fb.Item, draw.items, supply, reserves), bids, audience, value_caps=caps)


def _share(draw: Bidders, bidders: int) -> list[str]:
    """An equal share of the items, at random."""
    return draw.random.choice(draw.items, -(-len(draw.items) // bidders), replace=False).tolist()


def _adds(item: str, bids: dict[str, fb.Valuation], draw: Bidders) -> float:
    """What an item adds to an equal share of the items, on average over the bidders."""
    held = [(bid, set(_share(draw, len(bids))) - {item}) for bid in bids.values()]
    return float(np.mean([bid.value(own | {item}) - bid.value(own) for bid, own in held]))


_FAMILIES = {
    "sparse, unlike, few, small": _Family("sparse", _FEW, _SMALL, _UNLIKE),
    "dense, alike, few, small": _Family("dense", _FEW, _SMALL, _ALIKE),
    "dense, alike, many, small": _Family("dense", _MANY, _SMALL, _ALIKE),
    "sparse, alike, few": _Family("sparse", _FEW, _LARGER, _ALIKE),
    "sparse, unlike, many": _Family("sparse", _MANY, _LARGER, _UNLIKE),
    "dense, alike, few": _Family("dense", _FEW, _LARGER, _ALIKE),
    "dense, unlike, few": _Family("dense", _FEW, _LARGER, _UNLIKE),
    "dense, alike, many": _Family("dense", (12, 20), (15, 40), _ALIKE),
    "reach, with supply": _Family("reach", (3, 8), (15, 25), _UNLIKE, elements=1, supply=3),
    "top, with supply": _Family("top", _MANY, (15, 40), supply=3),
    "packages, small": _Family("packages", (8, 15), _SMALL),
    "packages, medium": _Family("packages", (25, 35), (40, 40)),
    "packages, large": _Family("packages", (50, 80), (40, 60)),
    "packages, coverage and top": _Family("packages sparse top", _MANY, _LARGER, elements=1),
    "dense, with caps": _Family("dense", (4, 12), (15, 40), caps=True),
    "dense, with reserves": _Family("dense", (4, 8), (15, 30), reserves=True),
    "sparse, with supply": _Family("sparse", (6, 12), (15, 25), supply=3),
}
FAMILIES: dict[str, Callable[[int], fb.Auction]] = {
    name: partial(_auction, name, family) for name, family in _FAMILIES.items()
}
