"""Which method runs.

The bids decide that, and so which of several equally good points is found. They have no say in the
range, or in the certificate that every point must pass. No choice reads a clock, so results repeat
exactly.
"""

import logging

from frankbid.solvers.concave.method import Method
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.simultaneous import RoughSteps, Simultaneous
from frankbid.solvers.concave.sweeps.set_sweeps import SetSweeps
from frankbid.solvers.concave.sweeps.table_sweeps import TableSweeps, table_pays
from frankbid.support import evidence
from frankbid.support.control import Control

_LARGE = 100_000  # Pairs.
_log = logging.getLogger(__name__)


def choose(program: Program, point: Point) -> list[type[Method]]:
    """The methods to try from this point, best first. The last one always applies."""
    if not program.linked:
        return [Simultaneous]
    if table_pays(program, point):
        return [TableSweeps]
    if len(point.x) > _LARGE and not point.x.any():
        return [RoughSteps]
    return [SetSweeps, TableSweeps, Simultaneous]


class Methods:
    """One solve's methods. Each is set up when it is first chosen, and then kept."""

    def __init__(self, program: Program, control: Control) -> None:
        self._program, self._control = program, control
        self._made: dict[type[Method], Method] = {}

    def advance(self, point: Point, aim: float) -> Point:
        for kind in choose(self._program, point):
            if kind not in self._made:
                self._made[kind] = kind(self._program, self._control)
            method = self._made[kind]
            before, reached = method.rounds, method.advance(point, aim)
            if reached is not None:
                evidence.count(method.name, method.rounds - before)
                if self._program.absent is None:
                    figures = (method.name, method.rounds, reached.objective, reached.gap)
                    _log.debug("%s, round %d: objective %.10g, gap %.2g", *figures)
                return reached
        raise AssertionError("`choose` must end with a method that always applies")
