"""Run whichever method suits, until the certificate holds.

The bids decide which method runs, and so which of several equally good points is found. They have
no say in the range, or in the certificate that every point must pass. No choice reads a clock, so
results repeat exactly.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from frankbid.errors import UncertifiedError
from frankbid.solvers.concave.certificate import ROUNDING
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.scales import BIDDER_FACTOR, Scales, item_share
from frankbid.solvers.concave.simultaneous import Simultaneous
from frankbid.solvers.concave.sweeps.removal import starts_without
from frankbid.solvers.concave.sweeps.set_sweeps import Momentum
from frankbid.solvers.concave.sweeps.shared_table import Layout, lay_out
from frankbid.solvers.concave.sweeps.table_sweeps import Lanes
from frankbid.support.arrays import Flags, Floats
from frankbid.support.control import Control
from frankbid.support.vectors import WIDTH

_AIM = 0.8  # Methods aim at this share of the allowed gap, so that one certificate usually does.
_SMALL = 2_000  # Pairs. Programs up to this size are cheap enough to polish.
_LARGE = 100_000  # Pairs. Past this, a cold start first cuts the gap to the share below.
_ROUGH = 0.02
_POLISHES = 4  # Further calls, which aim at the share below of each item's own tolerance.
_POLISHED = 1e-3
_PATIENCE = 200  # Calls with no progress, and more where they are cheap.
_PATIENT_PAIRS = 10_000_000
_SHARP_AIM = 1e-2  # Of what the small bids need. Once they need anything, going past it is cheap.
_HOLDERS_PER_VECTOR = 0.6  # With fewer holders than this, a working set beats the lanes.


class Solved(NamedTuple):
    """A solve without a bidder."""

    point: Point
    doubt: float
    """Its gap beyond rounding, on the items that can bear on that bidder's payment."""
    queries: Counter[int]
    """How often each bidder's black boxes were asked."""


class Solver:
    """The solves of one auction: first with every bidder, then without each."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.program = program
        self.origin = program.at(np.zeros(len(program.pairs)))
        self.scales = Scales(program, self.origin.pull)
        self._tolerance = tolerance
        self._layout = lay_out(program)

    def maximise(self, control: Control) -> Point:
        return self._finish(self.program, self.origin, None, control)

    def doubts(self, optimum: Point) -> Floats:
        """By bidder: how far the optimum's own gap could move its payment."""
        return np.where(self._holding(optimum), self._excess(optimum, self._needed(optimum)), 0.0)

    def allowances(self, optimum: Point) -> Floats:
        """By bidder: the largest such doubt that the tolerance permits."""
        most = np.minimum(optimum.objective, BIDDER_FACTOR * self.scales.sizes(optimum))
        return self._tolerance * most * self._holding(optimum)

    def group_size(self, optimum: Point) -> int:
        """How many solves without a bidder to ask for at once."""
        program = self.program
        local = program.linked and len(program.pairs) > _SMALL and not _suits(self._layout, optimum)
        return WIDTH if local else 1

    def maximise_without(
        self, bidders: Sequence[int], optimum: Point, control: Control
    ) -> Iterator[Solved]:
        programs = [self.program.without(bidder) for bidder in bidders]
        sizes = [self.scales.size_of_payment(bidder, optimum) for bidder in bidders]
        needs = BIDDER_FACTOR * self._tolerance * np.array(sizes)
        starts = None
        if len(bidders) > 1:
            others = np.maximum(optimum.objective - optimum.values[bidders], 0)
            aims = np.minimum((_AIM * self._tolerance + ROUNDING) * others, _AIM * needs)
            starts = starts_without(programs, optimum, aims.tolist(), control)
        for program, needed in zip(programs, needs.tolist(), strict=True):
            x = program.released(optimum.x.copy()) if starts is None else next(starts)
            point = self._finish(program, program.at(x), needed, control)
            yield Solved(point, self._excess(point, needed), program.welfare.queries())

    def _finish(
        self, program: Program, point: Point, needed: float | None, control: Control
    ) -> Point:
        """`needed` is the gap that one payment needs, or None for the solve with every bidder."""
        tolerance = self._tolerance
        methods = _Methods(program, self._layout, control)
        patience = _PATIENCE + _PATIENT_PAIRS // (len(program.pairs) + _SMALL)
        steps, best, highest, best_step = 0, math.inf, -math.inf, 0
        while not point.certified(tolerance):
            control.check()
            # Along a nearly flat valley the objective rises for long while the gap stands still.
            if point.gap < best / 2 or point.objective > highest + point.rounding:
                best, highest = min(best, point.gap), max(highest, point.objective)
                best_step = steps
            if steps > patience + 3 * best_step or not math.isfinite(point.gap):
                raise UncertifiedError(
                    f"A solve stalled with a gap of {best:.2g}, where the tolerance of "
                    f"{tolerance:g} allows {point.allowed(tolerance):.2g}, so nothing was sold. "
                    "Raise `tolerance`."
                )
            point = methods.advance(point, _AIM * point.allowed(tolerance))
            steps += 1
            if program.absent is None:
                control.report("Solving", _progress(point, tolerance), 1)
        point = self._sharpen(methods, point, needed, patience // 10, control)
        control.check()
        return self._polish(methods, point, needed) if len(program.pairs) <= _SMALL else point

    def _sharpen(
        self, methods: "_Methods", point: Point, needed: float | None, patience: int,
        control: Control,
    ) -> Point:  # fmt: skip
        """Go on until the small bids are settled too. If they never are, the doubts say so."""
        best, aim = self._shortfall(point, needed)
        trial, mark, steps, best_step = point, best, 0, 0
        while best > 1 and steps <= patience + 3 * best_step:
            control.check()
            trial = methods.advance(trial, _SHARP_AIM * aim)
            shortfall, aim = self._shortfall(trial, needed)
            steps += 1
            if shortfall < best and trial.certified(self._tolerance):
                point, best = trial, shortfall
            if shortfall < mark / 2:
                mark, best_step = shortfall, steps
        return point

    def _shortfall(self, point: Point, needed: float | None) -> tuple[float, float]:
        """How many times too large the gap is for the small bids, and a gap that would do."""
        if needed is not None:
            return self._excess(point, needed) / needed if needed else 0.0, needed
        excess, size = self.scales.item_gaps(point)
        allowed = np.append(item_share(self._tolerance) * size, self._needed(point))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            ratios = np.nan_to_num(np.append(excess, excess.sum()) / allowed)
        return float(ratios.max()), float(allowed[ratios > 1].min(initial=allowed[-1]))

    def _needed(self, optimum: Point) -> float:
        """The gap that the smallest bidder who holds anything needs."""
        sizes = self.scales.sizes(optimum)[self._holding(optimum)]
        return BIDDER_FACTOR * self._tolerance * float(sizes.min(initial=math.inf))

    def _holding(self, point: Point) -> Flags:
        return point.values > 0

    def _excess(self, point: Point, enough: float) -> float:
        """The gap beyond rounding. It is not worked out if the whole gap is small enough."""
        gap = point.gap + point.rounding
        return gap if gap <= enough else float(self.scales.item_gaps(point).excess.sum())

    def _polish(self, methods: "_Methods", point: Point, needed: float | None) -> Point:
        """Small programs are cheap, so they are solved well past the tolerance."""
        trial = point
        for _ in range(_POLISHES):
            wanted = max(_POLISHED * self._tolerance, 1e-14) * trial.stakes
            if np.all(trial.gaps <= wanted):
                break
            trial = methods.advance(trial, float(wanted[trial.gaps > wanted].min()))
            if trial.certified(self._tolerance) and self._shortfall(trial, needed)[0] <= 1:
                point = trial
        return point


class _Methods:
    """One solve's methods. Each keeps its momentum for as long as it stays in use."""

    def __init__(self, program: Program, layout: Layout | None, control: Control) -> None:
        self._program, self._layout = program, layout
        self._lanes: Lanes | None = None
        self._momentum = Momentum(program)
        self._simultaneous = Simultaneous(program, control)

    def advance(self, point: Point, aim: float) -> Point:
        if self._program.linked and not _suits(self._layout, point):
            if len(point.x) > _LARGE and not point.x.any():
                # From nothing, a working set would hold every pair. These steps copy no link.
                return self._simultaneous.advance(point, _ROUGH * point.gap)
            swept = self._momentum.advance(point, aim)
            if swept is not None:
                return swept
        if self._lanes is None and self._layout is not None:
            self._lanes = Lanes(self._program, self._layout)
        return (self._lanes or self._simultaneous).advance(point, aim)


def _suits(layout: Layout | None, point: Point) -> bool:
    if layout is None:
        return False
    vectors = layout.table.lanes // WIDTH
    holders = np.count_nonzero(point.x[layout.pairs]) / len(layout.items)
    return bool(vectors == 1 or holders == 0 or holders >= _HOLDERS_PER_VECTOR * vectors)


def _progress(point: Point, tolerance: float) -> float:
    """The share of the tolerance's digits that the gap has reached."""
    if not 0 < point.gap < point.objective:
        return float(point.gap == 0)
    return min(math.log(point.gap / point.objective) / math.log(tolerance), 1.0)
