"""Run whichever method suits, until the certificate holds.

The bids decide which method runs, and so which of several equally good points is found. They have
no say in the range, or in the certificate that every point must pass. No choice reads a clock, so
results repeat exactly.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from frankbid.errors import UncertifiedError
from frankbid.solvers.concave.certificate import ROUNDING
from frankbid.solvers.concave.lanes import Lanes
from frankbid.solvers.concave.momentum import Momentum
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.removal import starts_without
from frankbid.solvers.concave.shared_table import Layout, lay_out
from frankbid.solvers.concave.simultaneous import Simultaneous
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
_HOLDERS_PER_VECTOR = 0.6  # With fewer holders than this, a working set beats the lanes.


class Solver:
    """The solves of one auction: first with every bidder, then without each."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.program = program
        self._tolerance = tolerance
        self._layout = lay_out(program)

    def maximise(self, control: Control) -> Point:
        program = self.program
        return self._finish(program, program.at(np.zeros(len(program.pairs))), control)

    def group_size(self, optimum: Point) -> int:
        """How many solves without a bidder to ask for at once."""
        program = self.program
        local = program.linked and len(program.pairs) > _SMALL and not _suits(self._layout, optimum)
        return WIDTH if local else 1

    def maximise_without(
        self, bidders: Sequence[int], optimum: Point, control: Control
    ) -> Iterator[tuple[Point, Program]]:
        programs = [self.program.without(bidder) for bidder in bidders]
        starts = None
        if len(bidders) > 1:
            others = np.maximum(optimum.objective - optimum.values[bidders], 0)
            aims = (_AIM * self._tolerance + ROUNDING) * others
            starts = starts_without(programs, optimum, aims.tolist(), control)
        for program in programs:
            x = program.released(optimum.x.copy()) if starts is None else next(starts)
            yield self._finish(program, program.at(x), control), program

    def _finish(self, program: Program, point: Point, control: Control) -> Point:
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
        control.check()
        return self._polish(methods, point) if len(program.pairs) <= _SMALL else point

    def _polish(self, methods: "_Methods", point: Point) -> Point:
        """Settle each item on its own scale, so that a huge bid does not blur the small ones."""
        trial = point
        for _ in range(_POLISHES):
            wanted = max(_POLISHED * self._tolerance, 1e-14) * trial.stakes
            if np.all(trial.gaps <= wanted):
                break
            trial = methods.advance(trial, float(wanted[trial.gaps > wanted].min()))
            if trial.certified(self._tolerance):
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
