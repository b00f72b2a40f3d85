"""What every method shares: certified bounds on R(supply), and the Lagrangian upper bound.

The lower bound is the objective at a feasible point. For the upper bound, take an element of value
w whose links hold the shares x. For any y in [0, w],

    w·min(Σ x, 1) ≤ y·Σ x + (w − y)

The right side is linear in x. So each item's copies go to the pairs that then earn most over its
reserve, and the item's dual price is what the last of them earns.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from dataclasses import replace
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from frankbid.solvers.common.exact_sums import added, fraction
from frankbid.solvers.common.top_k import replace_least
from frankbid.solvers.relaxation.program import Relaxation, paced_intercept
from frankbid.support.arrays import Floats, Ints, rows_of
from frankbid.support.control import Control
from frankbid.support.kernels import kernel

_NO_BOUND = Fraction(2**1000)
_PACED_PRECISION = 2e-9  # Tangents meet φ no closer than this share of it.
_PRODUCT_ROUNDING = 1e-14  # Rounded products lower a bound by at most this·(bound + reserves).


class RelaxationSolve(ABC):
    """Bounds on R(supply) for one program. They are valid once `tighten` has returned.

    A solve is a function of its program and of the calls made on it, and of nothing else.
    """

    is_exact = False
    """Whether its `point` is a best whole allocation, and the bounds are on that one's welfare."""
    precision = 0.0
    """Beyond rounding, it may leave a gap of this·(lower + reserves), whatever is asked."""

    def __init__(self, program: Relaxation) -> None:
        self.program = program
        self.supply: NDArray[Any] = program.supply
        if len(program.paced) and not self.is_exact:
            self.precision = _PACED_PRECISION
        self._reset_bounds()

    def _reset_bounds(self) -> None:
        self.point = np.zeros(len(self.program.item))
        """By column: a feasible point, which is worth `lower`."""
        self.lower = Fraction(0)
        self.prices = np.zeros(len(self.supply))
        """The dual prices, by item: for any copies c, R(c) ≤ ceiling + prices·(c − supply)."""
        self.upper, self.gap = _NO_BOUND, float(_NO_BOUND)

    @abstractmethod
    def tighten(self, relative: float, absolute: float, control: Control) -> None:
        """Work until gap ≤ relative·lower + absolute, or until the method stalls."""

    def tighten_or_fall_back(self, relative: float, absolute: float, control: Control) -> None:
        """`tighten`, and try another method if it stalls. The gap may still be missed."""
        self.tighten(relative, absolute, control)

    @property
    def accuracy(self) -> float:
        """The largest gap that this method leaves, on any machine and however little is asked.

        It is infinite for a method that stops as soon as it has the gap that was asked for.
        """
        return math.inf

    @property
    def ceiling(self) -> Fraction:
        """It is above `upper` only where whole allocations fall short of the relaxation."""
        return self.upper

    def fork(self, supply: NDArray[Any]) -> Self:
        """A solve for these copies that is warm-started from this one, and leaves it as it is.

        They may be fractions, unless it `is_exact`."""
        forked = copy.copy(self)
        if not np.array_equal(supply, self.supply):
            forked.supply = supply
            forked._reset_bounds()
        return forked

    def with_thresholds(self, thresholds: Floats) -> RelaxationSolve:
        """A solve for the same copies with these thresholds, by block. It is warm-started where
        the method allows."""
        return type(self)(replace(self.program, threshold=thresholds)).fork(self.supply)

    def _within(self, relative: float, absolute: float) -> bool:
        return self.gap <= relative * float(self.lower) + absolute

    def _fall_back(
        self, other: RelaxationSolve, relative: float, absolute: float, control: Control
    ) -> None:
        """Let another method solve the same program, and keep the better of each bound."""
        other = other.fork(self.supply)
        other.tighten_or_fall_back(relative, absolute, control)
        self._offer_point(other.point)
        self._offer_bound(other.upper, other.prices)

    def _offer_point(self, z: Floats) -> None:
        z = self.program.feasible(z, self.supply)
        if (value := self.program.objective(z)) >= self.lower:
            self.point, self.lower = z, value
        self.upper = max(self.upper, self.lower)  # They cross only by the rounding of a share.
        self.gap = float(self.upper - self.lower)

    def _offer_bound(self, bound: Fraction, prices: Floats) -> None:
        if bound < self.upper:
            self.upper, self.prices = max(bound, self.lower), prices
            self.gap = float(self.upper - self.lower)


def plain_coverage_bound(program: Relaxation, supply: Ints, y: Floats) -> tuple[Fraction, Floats]:
    """The bound and the dual prices, for any y by element. It is a sum, good to about 30 digits."""
    elements = program.elements
    y = np.minimum(np.maximum(y, 0), elements.amounts)
    constants = np.concatenate([elements.amounts, -y])
    return _linear_bound(program, supply, constants, program.value, y[elements.row], 0.0)


def dual_bound(
    program: Relaxation, supply: Ints, shares: Floats, tangents: Floats, mu: Floats, nu: Floats
) -> tuple[Fraction, Floats]:
    """The bound and the dual prices of a program with no constraints. Any arguments give a bound.

    By element, y is `shares` of its value, and its curve is bounded by the tangent at the point
    Σ a·x = `tangents`. A block with the cap B, the value W before it, and S = Σ singleton·x earns

        min(B, W, S) ≤ (1 − μ − ν)·B + μ·W + ν·S

    If it is paced, the first term is −K·ln(μ + ν) wherever that tangent of φ touches below the cap.
    """
    elements, capped = program.elements, np.isfinite(program.cap)
    if program.is_plain_coverage:
        return plain_coverage_bound(program, supply, shares * elements.amounts)
    mu = np.where(capped, np.clip(mu, 0, 1), 1.0)
    nu = np.where(capped, np.clip(nu, 0, 1 - mu), 0.0)
    most = elements.amounts * mu[rows_of(program.element_starts)]
    y = np.clip(shares * elements.amounts, 0, most)
    rest, by_link = most - y, y[elements.row] * elements.entries
    if program.probabilistic.any():
        tangents = np.maximum(tangents, 0)
        missed = np.exp(-tangents) * program.probabilistic
        by_link += (rest * missed)[elements.row] * program.rates
        rest = rest * (1 - missed - missed * tangents)
    intercepts = np.where(capped, program.cap, 0.0) * (1 - mu - nu)
    for k in program.paced:
        intercepts[k] = paced_intercept(mu[k] + nu[k], program.cap[k], program.threshold[k])
    constants = np.concatenate([rest, intercepts[capped]])
    by_pair = mu[program.block] * program.value + nu[program.block] * program.singleton
    return _linear_bound(program, supply, constants, by_pair, by_link, _PRODUCT_ROUNDING)


def _linear_bound(
    program: Relaxation, supply: Ints, constants: Floats, by_pair: Floats, by_link: Floats,
    rounding: float,
) -> tuple[Fraction, Floats]:  # fmt: skip
    """The most of Σ constants + Σ (by_pair + its links' by_link − reserve)·x, and the prices."""
    net = _net_slopes(by_pair, program.reserve, program.elements.columns, by_link)
    prices = _dual_prices(net[0], program.place, np.ceil(supply).astype(np.int64))
    high, low = _dual_objective(constants, *net, program.place, prices, supply.astype(np.float64))
    if rounding:
        sold = np.minimum(np.bincount(program.place, net[0] > 0), supply)
        low += rounding * (high + float(program.market_reserve[program.items] @ sold))
    return fraction((high, low)), prices


@kernel
def _net_slopes(
    by_pair: Floats, reserve: Floats, columns: Ints, by_link: Floats
) -> tuple[Floats, Floats]:
    """By pair: what it earns over its reserve, and the rounding error of that sum."""
    high, low = np.empty(len(by_pair)), np.empty(len(by_pair))
    for k in range(len(by_pair)):
        high[k], low[k] = added(by_pair[k], -reserve[k])
    for link, k in enumerate(columns):
        high[k], lost = added(high[k], by_link[link])
        low[k] += lost
    return high, low


@kernel
def _dual_prices(net: Floats, place: Ints, supply: Ints) -> Floats:
    """By item: the least of its best `supply` pairs' `net`, or 0. With no copies, it is the best.

    Item j's best so far are a heap at `heaps[starts[j] : starts[j + 1]]`.
    """
    starts = np.zeros(len(supply) + 1, np.int64)
    for j in place:
        starts[j + 1] += 1
    for j in range(len(supply)):
        starts[j + 1] = starts[j] + min(max(supply[j], 1), starts[j + 1] + 1)
    heaps, prices = np.zeros(starts[-1]), np.empty(len(supply))
    for k, j in enumerate(place):
        if net[k] > heaps[starts[j]]:
            replace_least(heaps, starts[j], starts[j + 1] - starts[j], net[k])
    for j in range(len(supply)):
        prices[j] = heaps[starts[j]]
    return prices


@kernel
def _dual_objective(
    constants: Floats, net: Floats, error: Floats, place: Ints, prices: Floats, supply: Floats
) -> tuple[float, float]:
    """Σ constants + Σ price·supply + Σ (net + error − price)⁺, as a double and its remainder."""
    high, low = 0.0, 0.0
    for term in constants:
        high, lost = added(high, term)
        low += lost
    for j in range(len(supply)):
        if prices[j]:
            for copy_number in range(math.ceil(supply[j])):
                high, lost = added(high, prices[j] * min(supply[j] - copy_number, 1.0))
                low += lost
    for k, j in enumerate(place):
        over, more = added(net[k], -prices[j])
        if over + (more + error[k]) > 0:
            high, lost = added(high, over)
            low += lost + (more + error[k])
    return high, low
