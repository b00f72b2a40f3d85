"""The gap at each item's own scale, so that one huge bid cannot blur the rest.

The certificate allows a share of the whole objective, and one item can make up nearly all of that.
But the gap is a sum over items, and by duality item j's is a sum of terms that are never negative:

    [ Σ_k (pull_k − price)⁺·(cap − x_k) + (price − pull_k)⁺·x_k  +  (price − reserve)·spare ] / rate

Here k runs over the item's pairs and `spare` is its unused budget. Nothing large is subtracted, so
the rounding is a share of the item's price, however large another item or a capped bid may be.
"""

import math
from typing import NamedTuple

import numpy as np

from frankbid.solvers.concave.certificate import ROUNDING
from frankbid.solvers.concave.program import Point, Program
from frankbid.support.arrays import Floats, Indexes

BIDDER_FACTOR = 1e4
"""The gap may be this many tolerances of the size of any bidder that it could misprice."""


class ItemGaps(NamedTuple):
    """Money, by item."""

    excess: Floats
    """The gap beyond the item's own rounding."""
    size: Floats
    """What the item is sold for at its price or, if that is less, its lowest live bid."""


class Scales:
    """What each item is worth alone to each bidder, which sets the scales of one program.

    A pair is *live* if that is more than the reserve. Returns diminish, so no other pair can ever
    hold anything, and its number sets no scale.
    """

    def __init__(self, program: Program, alone: Floats) -> None:
        """`alone` is by pair: the pulls where nobody holds anything."""
        self._program, pairs = program, program.pairs
        live = np.flatnonzero(alone > program.range.reserve[pairs.item])
        bidder, item, value = pairs.bidder[live], pairs.item[live], alone[live]
        self.best_by_bidder = _most(bidder, value, pairs.bidder_count)
        self.best_by_item = _most(item, value, pairs.item_count)
        least = np.full(pairs.item_count, math.inf)
        np.minimum.at(least, item, value)
        self._least = np.minimum(least, self.best_by_item)
        self._leader = np.full(pairs.item_count, -1)
        leads = value == self.best_by_item[item]
        self._leader[item[leads]] = bidder[leads]
        trails = bidder != self._leader[item]
        self._second = _most(item[trails], value[trails], pairs.item_count)

    def sizes(self, point: Point) -> Floats:
        """By bidder: its expected value or, if that is more, its best live bid on one item."""
        return np.maximum(point.values, self.best_by_bidder)

    def size_of_payment(self, bidder: int, optimum: Point) -> float:
        """The bidder's size or, if that is less, what its rivals bid for what it holds.

        Each rival's bid counts by the share of the item that is held, so that a sliver of a dear
        item cannot set the scale. But the least of those bids counts in full.
        """
        own = self._program.pairs.of(bidder)
        items, x = self._program.pairs.item[own], optimum.x[own]
        rivals = np.where(
            self._leader[items] == bidder, self._second[items], self.best_by_item[items]
        )
        size = float(max(optimum.values[bidder], self.best_by_bidder[bidder]))
        contested = (x > 0) & (rivals > 0)
        if not contested.any():
            return size
        bids, shares = rivals[contested], (x / self._program.range.rate[items])[contested]
        return min(size, float(max((bids * np.minimum(shares, 1)).sum(), bids.min())))

    def item_gaps(self, point: Point) -> ItemGaps:
        pairs, limits, x = self._program.pairs, self._program.range, point.x
        cap, above = limits.cap[pairs.item], point.pull - point.prices[pairs.item]
        room = np.where(x < cap * (1 - ROUNDING), cap - x, 0.0)
        m = pairs.item_count
        held = np.bincount(pairs.item, x, m)
        misplaced = np.bincount(pairs.item, np.where(above > 0, above * room, -above * x), m)
        gaps = misplaced + (point.prices - limits.reserve) * np.maximum(limits.budget - held, 0)
        usable = np.minimum(limits.budget, np.diff(pairs.item_starts) * limits.cap)
        excess = np.maximum(gaps - ROUNDING * point.prices * usable, 0) / limits.rate
        size = np.maximum(point.prices * np.maximum(held / limits.rate, 1), self._least)
        return ItemGaps(excess, size)


def item_share(tolerance: float) -> float:
    """The share of an item's size that its gap may be: half of the tolerance's digits."""
    return math.sqrt(tolerance)


def _most(groups: Indexes, values: Floats, count: int) -> Floats:
    most = np.zeros(count)
    np.maximum.at(most, groups, values)
    return most
