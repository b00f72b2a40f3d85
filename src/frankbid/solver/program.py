"""The concave program: maximise Φ(x) = Σ_i F_i(p_i) − Σ_ij reserve_j·x_ij / rate_j over a range."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from frankbid.arrays import Floats, Indexes
from frankbid.compiled import kernel
from frankbid.oracles.welfare import Welfare
from frankbid.rounding.ranges import Range
from frankbid.solver.certificate import ROUNDING, certify


@dataclass(frozen=True, eq=False)
class Point:
    """A point of the range, evaluated from scratch."""

    x: Floats
    """By pair, as is `pull`: the margin times exp(−x)."""
    pull: Floats
    values: Floats
    """By bidder."""
    gaps: Floats
    """By item, as are `prices` and `stakes`."""
    prices: Floats
    stakes: Floats
    reserve_cost: float
    objective: float
    gap: float
    rounding: float

    def allowed(self, tolerance: float) -> float:
        return tolerance * max(self.objective, 0.0) + self.rounding

    def certified(self, tolerance: float) -> bool:
        return self.gap <= self.allowed(tolerance) < math.inf


class Program:
    """One solve's view of an auction. The bid of the `absent` bidder is replaced by zero."""

    def __init__(self, welfare: Welfare, limits: Range, absent: int | None = None) -> None:
        self.welfare = welfare.fresh()
        self.pairs = welfare.pairs
        self.range = limits
        self.absent = absent

    def pulls(self, x: Floats) -> tuple[Floats, Floats]:
        """Each bidder's expected value and each pair's pull, at any x between 0 and the caps."""
        chance, miss, decay = _chances(x, self.pairs.item, self.range.rate)
        values, pull = self.welfare.evaluate(chance, miss)
        pull *= decay
        if self.absent is not None:
            values[self.absent] = pull[self.pairs.of(self.absent)] = 0.0
        return values, pull

    def at(self, x: Floats) -> Point:
        return self.certify(x, *self.pulls(x))

    def certify(self, x: Floats, values: Floats, pull: Floats) -> Point:
        limits, pairs = self.range, self.pairs
        gaps, prices, stakes, noise = certify(
            pairs.item_starts, pairs.by_item,
            limits.rate, limits.cap, limits.budget, limits.reserve, x, pull,
        )  # fmt: skip
        gross, cost = float(values.sum()), 0.0
        if limits.guarantee is None:
            cost = float(np.sum((limits.reserve / limits.rate)[pairs.item] * x))
        gap, rounding = float(gaps.sum()), ROUNDING * gross + noise
        return Point(x, pull, values, gaps, prices, stakes, cost, gross - cost, gap, rounding)


@kernel
def _chances(x: Floats, item: Indexes, rate: Floats) -> tuple[Floats, Floats, Floats]:
    """p, 1 − p and exp(−x), each to full relative precision where that matters."""
    chance, miss, decay = np.zeros(len(x)), np.ones(len(x)), np.ones(len(x))
    for k in range(len(x)):
        if x[k] > 0:
            c = rate[item[k]]
            if x[k] < 0.5:
                hit = -math.expm1(-x[k])
                decay[k] = 1 - hit
            else:
                decay[k] = math.exp(-x[k])
                hit = 1 - decay[k]
            chance[k] = min(hit / c, 1.0)
            miss[k] = decay[k] if c == 1 else max(1 - chance[k], 1e-60)
    return chance, miss, decay
