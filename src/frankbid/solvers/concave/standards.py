"""When a solve is good enough for the small bids too.

The certificate allows a gap that is a share of the whole objective. On top of that, each item's gap
must be small beside that item's size, and the whole gap beside the size of each bidder whose
payment it could move. docs/theory.md gives the reasons, under "Bids of very different sizes".
"""

import math
from typing import NamedTuple

import numpy as np

from frankbid.solvers.concave.program import Point
from frankbid.solvers.concave.scales import BIDDER_FACTOR, Scales, item_share
from frankbid.support.arrays import Floats


class Shortfall(NamedTuple):
    ratio: float
    """How many times too large the gap is. At 1 or below, the standard is met."""
    aim: float
    """A gap that would do, in money."""


class Standard(NamedTuple):
    """What one solve must reach."""

    scales: Scales
    tolerance: float
    needed: float | None = None
    """For a solve without a bidder, the gap that its payment needs. None for the main solve."""

    def for_payment(self, bidder: int, optimum: Point) -> "Standard":
        size = self.scales.size_of_payment(bidder, optimum)
        return self._replace(needed=BIDDER_FACTOR * self.tolerance * size)

    def shortfall(self, point: Point) -> Shortfall:
        if self.needed is not None:
            return Shortfall(self.doubt(point) / self.needed if self.needed else 0.0, self.needed)
        excess, size = self.scales.item_gaps(point)
        allowed = np.append(item_share(self.tolerance) * size, self._least_need(point))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ratios = np.nan_to_num(np.append(excess, excess.sum()) / allowed)
        return Shortfall(float(ratios.max()), float(allowed[ratios > 1].min(initial=allowed[-1])))

    def doubt(self, point: Point) -> float:
        """The gap beyond rounding. It is not worked out if the whole gap is small enough."""
        enough = self._least_need(point) if self.needed is None else self.needed
        gap = point.gap + point.rounding
        return gap if gap <= enough else float(self.scales.item_gaps(point).excess.sum())

    def allowances(self, optimum: Point) -> Floats:
        """By bidder: the largest doubt of its payment that the tolerance permits."""
        most = np.minimum(optimum.objective, BIDDER_FACTOR * self.scales.sizes(optimum))
        return self.tolerance * most * (optimum.values > 0)

    def _least_need(self, optimum: Point) -> float:
        """The gap that the smallest bidder who holds anything needs."""
        sizes = self.scales.sizes(optimum)[optimum.values > 0]
        return BIDDER_FACTOR * self.tolerance * float(sizes.min(initial=math.inf))
