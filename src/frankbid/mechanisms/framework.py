"""The paper's recipe for any problem (Algorithm 1, Theorem 3.4).

Give a convex set and a rounding scheme whose expected welfare is concave on it. Maximising that
welfare and charging VCG payments is then truthful in expectation. The built-in mechanisms bring
their own solvers to the same `settle`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from frankbid.errors import InputError, UncertifiedError
from frankbid.mechanisms.registry import settings_of
from frankbid.mechanisms.shared.pricing import MaximalInRange, Optimum, Shares
from frankbid.mechanisms.shared.settings import DEFAULT_TOLERANCE
from frankbid.mechanisms.shared.settle import settle
from frankbid.rounding.coins import coin, settle_seed
from frankbid.solvers.concave.certificate import ROUNDING
from frankbid.solvers.concave.projected import ascend
from frankbid.support.arrays import Floats
from frankbid.support.control import Control
from frankbid.support.display import show
from frankbid.support.names import sorted_names

Decision = TypeVar("Decision")
ExpectedValue = Callable[[Floats], tuple[float, Floats]]
"""A bidder's expected value for the rounding of x, and its gradient in x."""

_MOST_STEPS = 200_000
_SLACK = 1e-9


class ConvexRounding(ABC, Generic[Decision]):
    """A relaxed set and a rounding scheme. It is the range, so it must not depend on any bid."""

    @abstractmethod
    def start(self) -> Floats:
        """Any point of the relaxed set, which is convex and compact."""

    @abstractmethod
    def project(self, x: Floats) -> Floats:
        """The point of the set nearest to x."""

    @abstractmethod
    def best_response(self, slopes: Floats) -> Floats:
        """A point of the set that maximises slopes·x. The certificate rests on it."""

    @abstractmethod
    def round(self, x: Floats, coin: Callable[[str], float]) -> Decision:
        """Round x at random. `coin(name)` is uniform on [0, 1), and independent for each name."""


@dataclass(frozen=True, eq=False)
class RoundingSolution(Generic[Decision]):
    """The best point of the relaxed set, and by bidder what it is worth and costs."""

    point: Floats
    gap: float
    expected_values: dict[str, float]
    expected_payments: dict[str, float]
    regret_bounds: dict[str, float]
    scheme: ConvexRounding[Decision] = field(repr=False)

    @property
    def expected_welfare(self) -> float:
        return sum(self.expected_values.values())

    def draw(self, seed: str | None = None) -> Decision:
        """Round the point, with the coins that `seed` fixes."""
        fixed = settle_seed(seed)
        return self.scheme.round(self.point.copy(), lambda name: coin("round", fixed, name))


def solve_rounding(
    scheme: ConvexRounding[Decision],
    bids: Mapping[str, ExpectedValue],
    *,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
) -> RoundingSolution[Decision]:
    """Maximise expected welfare over the scheme's range, and price every bidder.

    `bids[name](x)` returns that bidder's expected value, which must be concave and not negative,
    and its gradient. The gap and the regret bounds rest on that.
    """
    settings = settings_of(tolerance=tolerance, time_limit=time_limit, jobs=1)
    names = sorted_names(bids, "bidder")
    problem = _Problem(scheme, {name: bids[name] for name in names}, settings.tolerance)
    chosen, charges = settle(problem, settings, Control(settings.time_limit))
    return RoundingSolution(
        chosen.point,
        chosen.gap,
        dict(zip(names, chosen.shares.values.tolist(), strict=True)),
        {name: charge.payment for name, charge in zip(names, charges, strict=True)},
        {name: charge.regret_bound for name, charge in zip(names, charges, strict=True)},
        scheme,
    )


class _Problem(MaximalInRange[Floats, Floats]):
    def __init__(
        self, scheme: ConvexRounding[Decision], bids: Mapping[str, ExpectedValue], tolerance: float
    ) -> None:
        self._scheme, self._bids, self._tolerance = scheme, bids, tolerance

    def maximise(self, control: Control) -> Optimum[Floats]:
        return self._solve(self._project(np.array(self._scheme.start(), float)), None, control)

    def groups(self, chosen: Optimum[Floats]) -> list[list[int]]:
        return [[bidder] for bidder in range(len(self._bids))]

    def maximise_without(
        self, bidders: Sequence[int], chosen: Optimum[Floats], control: Control
    ) -> Iterator[Optimum[Floats]]:
        return (self._solve(chosen.point, bidder, control) for bidder in bidders)

    def _project(self, x: Floats) -> Floats:
        return np.asarray(self._scheme.project(x), np.float64)

    def _solve(self, x: Floats, absent: int | None, control: Control) -> Optimum[Floats]:
        welfare = _Welfare(self._bids, absent)
        points = ascend(lambda at: welfare.at(at)[1], self._project, x)
        for _ in range(_MOST_STEPS):
            control.check()
            values, slopes = welfare.at(x)
            gap = float(np.vdot(slopes, self._scheme.best_response(slopes.copy()) - x))
            total = float(values.sum())
            if not gap >= -_SLACK * (total + float(np.vdot(np.abs(slopes), np.abs(x)))):
                raise InputError(
                    "the scheme's `project` gave a point that beats its `best_response`. "
                    "Make both describe the same set."
                )
            if gap <= (self._tolerance + ROUNDING) * total:
                gap = max(gap, 0.0) + ROUNDING * total
                slack = self._tolerance * (total + gap) + 2 * ROUNDING * total
                return Optimum(x, Shares(values), gap, slack)
            x = next(points)
        raise UncertifiedError(f"The solve stalled with a gap of {gap:.2g}. Raise the tolerance.")


class _Welfare:
    """Asks the bidders' functions, and checks each answer against the one before."""

    def __init__(self, bids: Mapping[str, ExpectedValue], absent: int | None) -> None:
        self._bids, self._absent = bids, absent
        self._last: dict[str, tuple[Floats, float, Floats]] = {}

    def at(self, x: Floats) -> tuple[Floats, Floats]:
        values, slopes = np.zeros(len(self._bids)), np.zeros_like(x)
        for i, name in enumerate(self._bids):
            if i != self._absent:
                values[i], own = self._ask(name, x)
                slopes += own
        return values, slopes

    def _ask(self, name: str, x: Floats) -> tuple[float, Floats]:
        last = self._last.get(name)
        if last is not None and last[0] is x:
            return last[1:]
        value, gradient = self._bids[name](x.copy())
        value, slopes = float(value), np.array(gradient, np.float64)
        if slopes.shape != x.shape or not np.isfinite([value, slopes.sum()]).all() or value < 0:
            raise InputError(
                f"bidder {show(name)}: its function must return a finite value from 0 up, and a "
                f"finite gradient of shape {x.shape}."
            )
        if last is not None:
            for low, high in ((last, (x, value, slopes)), ((x, value, slopes), last)):
                rises = low[2] * (high[0] - low[0])
                if high[1] - low[1] - rises.sum() > _SLACK * (high[1] + low[1] + abs(rises).sum()):
                    raise InputError(
                        f"bidder {show(name)}: its expected value rose above its own tangent, so "
                        "it is not concave or its gradient is wrong. Correct the function."
                    )
        self._last[name] = (x, value, slopes)
        return value, slopes
