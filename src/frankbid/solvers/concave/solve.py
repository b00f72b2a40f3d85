"""One solve: advance until the point is certified, then until it meets the finer standards."""

import math

import numpy as np

from frankbid.errors import StalledError
from frankbid.solvers.concave.choice import Methods
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.standards import Standard
from frankbid.support.control import Control

AIM = 0.8
"""Methods aim at this share of the allowed gap, so that one certificate usually does."""
_SMALL = 2_000  # Pairs.
_MANY = 64  # Bidders. With this many, pricing is long however few the pairs are.
_POLISHES = 4  # Further calls, which aim at the share below of each item's own tolerance.
_POLISHED = 1e-3
_PATIENCE = 200  # Calls with no progress, and more where they are cheap.
_PATIENT_PAIRS = 10_000_000
_SHARP_AIM = 1e-2  # Of what the small bids need. Once they need anything, going past it is cheap.


def is_small(program: Program) -> bool:
    """Whether it is cheap to solve alone without each bidder, and well past the tolerance."""
    return len(program.pairs) <= _SMALL and program.pairs.bidder_count < _MANY


class Solve:
    def __init__(self, program: Program, standard: Standard, control: Control) -> None:
        self._program, self._standard, self._control = program, standard, control
        self._tolerance = standard.tolerance
        self._methods = Methods(program, control)
        self._patience = _PATIENCE + _PATIENT_PAIRS // (len(program.pairs) + _SMALL)

    def run(self, start: Point) -> Point:
        point = self._sharpen(self._certify(start))
        self._control.check()
        main = self._program.absent is None and len(self._program.pairs) <= _SMALL
        return self._polish(point) if main or is_small(self._program) else point

    def _certify(self, start: Point) -> Point:
        """Advance until the gap is within the tolerance. Raise if every method stalls."""
        tolerance, point, nearest = self._tolerance, start, start
        steps, best, highest, best_step = 0, math.inf, -math.inf, 0
        while not point.certified(tolerance):
            self._control.check()
            # Along a nearly flat valley the objective rises for long while the gap stands still.
            if point.gap < best / 2 or point.objective > highest + point.rounding:
                best, highest = min(best, point.gap), max(highest, point.objective)
                best_step = steps
            nearest = point if point.gap < nearest.gap else nearest
            if steps > self._patience + 3 * best_step or not math.isfinite(point.gap):
                if not self._methods.hand_over():
                    raise StalledError.with_gap(nearest.gap, nearest.objective)
                point, steps, best_step = nearest, 0, 0
            point = self._methods.advance(point, AIM * point.allowed(tolerance))
            steps += 1
            if self._program.absent is None:
                self._control.report("Solving", _progress(point, tolerance), 1)
        return point

    def _sharpen(self, point: Point) -> Point:
        """Go on until the small bids are settled too. If they never are, the doubts say so."""
        best, aim = self._standard.shortfall(point)
        trial, mark, steps, best_step = point, best, 0, 0
        while best > 1 and steps <= self._patience // 10 + 3 * best_step:
            self._control.check()
            trial = self._methods.advance(trial, _SHARP_AIM * aim)
            ratio, aim = self._standard.shortfall(trial)
            steps += 1
            if ratio < best and trial.certified(self._tolerance):
                point, best = trial, ratio
            if ratio < mark / 2:
                mark, best_step = ratio, steps
        return point

    def _polish(self, point: Point) -> Point:
        """Solve well past the tolerance, which makes the chances right to more digits."""
        trial = point
        for _ in range(_POLISHES):
            wanted = max(_POLISHED * self._tolerance, 1e-14) * trial.stakes
            if np.all(trial.gaps <= wanted):
                break
            trial = self._methods.advance(trial, float(wanted[trial.gaps > wanted].min()))
            if trial.certified(self._tolerance) and self._standard.shortfall(trial).ratio <= 1:
                point = trial
        return point


def _progress(point: Point, tolerance: float) -> float:
    """The share of the tolerance's digits that the gap has reached."""
    if not 0 < point.gap < point.objective:
        return float(point.gap == 0)
    return min(math.log(point.gap / point.objective) / math.log(tolerance), 1.0)
