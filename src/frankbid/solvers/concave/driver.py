"""The solves of one auction: first with every bidder, then without each."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from frankbid.solvers.concave.certificate import ROUNDING
from frankbid.solvers.concave.choice import sweeps_pay
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.scales import Scales
from frankbid.solvers.concave.solve import AIM, Solve, is_small
from frankbid.solvers.concave.standards import Standard
from frankbid.solvers.concave.sweeps.removal import group_size, points_without
from frankbid.solvers.concave.sweeps.table_sweeps import table_pays
from frankbid.support.arrays import Floats
from frankbid.support.control import Control


class Solved(NamedTuple):
    """A solve without a bidder."""

    point: Point
    doubt: float
    """Its gap beyond rounding, on the items that can bear on that bidder's payment."""
    queries: Counter[int]
    """How often each bidder's black boxes were asked."""


class Solver:
    def __init__(self, program: Program, tolerance: float) -> None:
        self.program = program
        self.origin = program.at(np.zeros(len(program.pairs)))
        self.scales = Scales(program, self.origin.pull)
        self._standard = Standard(self.scales, tolerance)

    def maximise(self, control: Control) -> Point:
        return Solve(self.program, self._standard, control).run(self.origin)

    def group_size(self, optimum: Point) -> int:
        """How many solves without a bidder to ask for at once."""
        program = self.program
        if is_small(program) or not sweeps_pay(program) or table_pays(program, optimum):
            return 1
        return group_size(program, optimum)

    def maximise_without(
        self, bidders: Sequence[int], optimum: Point, control: Control
    ) -> Iterator[Solved]:
        """Each solve starts from the optimum. A group's solves first move on from it together."""
        programs = [self.program.without(bidder) for bidder in bidders]
        standards = [self._standard.for_payment(bidder, optimum) for bidder in bidders]
        starts = None
        if len(bidders) > 1:
            others = np.maximum(optimum.objective - optimum.values[bidders], 0)
            needs = AIM * np.array([standard.needed for standard in standards])
            aims = np.minimum((AIM * self._standard.tolerance + ROUNDING) * others, needs)
            starts = points_without(programs, optimum, aims.tolist(), control)
        for program, standard in zip(programs, standards, strict=True):
            start = program.left(optimum) if starts is None else next(starts)
            point = Solve(program, standard, control).run(start)
            yield Solved(point, standard.doubt(point), program.welfare.queries())

    def doubts(self, optimum: Point) -> Floats:
        """By bidder: how far the optimum's own gap could move its payment."""
        return np.where(optimum.values > 0, self._standard.doubt(optimum), 0.0)

    def allowances(self, optimum: Point) -> Floats:
        """By bidder: the largest such doubt that the tolerance permits."""
        return self._standard.allowances(optimum)
