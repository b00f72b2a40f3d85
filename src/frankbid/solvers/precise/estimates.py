"""B(δ): an estimate of the optimum x* that is proven to lie within δ of it.

By inequality (11), |x − x*|² ≤ 2·gap / λ, so a gap of λ·δ²/2 is enough.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from frankbid.errors import StalledError
from frankbid.oracles.base import Part
from frankbid.solvers.precise.balls import ball, ends, middle, precision
from frankbid.solvers.precise.ellipsoid import ellipsoid
from frankbid.solvers.precise.newton import polish
from frankbid.solvers.precise.objective import Exact, Objective, chances_of
from frankbid.support.control import Control

FIRST_BITS = 60
"""The first δ is 2^−60, which fixes the expected values to a double's precision."""
_GUARD_BITS = 96
_ATTEMPTS = 3


@dataclass(frozen=True)
class Estimate:
    x: Exact
    gap: Fraction
    precision: int
    """The bits of the arithmetic that certified it."""
    values: list[Fraction]
    """Each bidder's expected value under Algorithm 3."""
    zones: list[list[tuple[Fraction, Fraction]]]
    """For each item and bidder, bounds on where the bidder's interval ends under x* itself."""


class Estimates:
    """Ever finer estimates of one run's optimum. Level k has δ = 2^−(60·2^k), and is kept."""

    def __init__(self, parts: Sequence[Sequence[Part]], item_count: int, start: Exact) -> None:
        self._parts, self._m, self._start = parts, item_count, start
        self._levels: dict[int, Estimate] = {}

    def at(self, level: int, control: Control) -> Estimate:
        if level not in self._levels:
            start = self.at(level - 1, control).x if level else self._start
            self._levels[level] = estimate(
                self._parts, self._m, start, FIRST_BITS << level, control
            )
        return self._levels[level]


def estimate(
    parts: Sequence[Sequence[Part]], m: int, start: Exact, bits: int, control: Control
) -> Estimate:
    """B(δ) for δ = 2^−bits."""
    n, delta = len(parts), Fraction(1, 1 << bits)
    # The gap needs 2nm + 2·bits of them, and Newton's systems lose about 2nm more.
    working = 4 * n * m + 2 * bits + _GUARD_BITS
    for attempt in range(_ATTEMPTS):
        with precision(working):
            objective = Objective(parts, m, working)
            if objective.total == 0:
                # Every point is optimal, and the one chosen sells nothing.
                return _described(objective, [Fraction(0)] * (n * m), Fraction(0))
            target = ends(objective.curvature)[0] * delta**2 / 2
            if target > 0 and attempt == 0:
                x = polish(objective, objective.snapped(list(map(ball, start))), target, control)
            else:
                x = ellipsoid(objective, target, control) if target > 0 else None
            if x is not None:
                return _described(objective, x, delta)
        working *= 3
    raise StalledError(
        "exact-lottery could not certify its estimate",
        "If a bid is your own function, check that it is a matroid rank sum. Otherwise use "
        '`mechanism="lottery"`.',
    )


def _described(objective: Objective, x: Exact, delta: Fraction) -> Estimate:
    chances, m = chances_of(x), objective.m
    # A chance moves no faster than its intensity, so a sum of n of them is within √n·δ.
    slack = (math.isqrt(objective.n) + 1) * delta
    zones = [
        [(low - slack, high + slack) for low, high in map(ends, accumulate(chances[j::m]))]
        for j in range(m)
    ]
    gap = objective.gap(x, objective.slopes(x))
    return Estimate(x, gap, objective.bits, list(map(middle, objective.values(x))), zones)
