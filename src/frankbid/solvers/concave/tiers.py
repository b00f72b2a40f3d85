"""Solve apart those connected parts of an auction whose money is on very different scales.

Two items are connected when one of a bid's parts makes them substitutes. Φ is a sum over the
connected parts, so each can be maximised alone. Parts on a like scale stay together in a *tier*,
since one large solve is faster than many small ones, and an ordinary auction is a single tier.
"""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from frankbid.solvers.concave.driver import Solved, Solver
from frankbid.solvers.concave.program import Point, Program
from frankbid.support.arrays import Flags, Floats
from frankbid.support.control import Control

_SPAN = 1e6  # The largest bids of a tier's parts lie within this factor of one another.


class Tiers:
    """A `Solver` for each tier, behind the same calls. Points are of the whole program."""

    def __init__(self, whole: Solver, tiers: Sequence[Flags], tolerance: float) -> None:
        self.program, self.scales = whole.program, whole.scales
        self._solvers = [Solver(whole.program.only(items), tolerance) for items in tiers]
        self._owned = [items[whole.program.pairs.item] for items in tiers]
        """By tier and pair."""

    def maximise(self, control: Control) -> Point:
        x = np.zeros(len(self.program.pairs))
        for solver in self._solvers:
            x += solver.maximise(control).x
        return self.program.at(x)

    def group_size(self, optimum: Point) -> int:
        return max((solver.group_size(own) for solver, own in self._split(optimum)), default=1)

    def maximise_without(
        self, bidders: Sequence[int], optimum: Point, control: Control
    ) -> Iterator[Solved]:
        """A tier in which a bidder holds nothing stays exactly as it is."""
        holders, solves = [], []
        for solver, own in self._split(optimum):
            holders.append([i for i in bidders if own.x[self.program.pairs.of(i)].any()])
            solves.append(solver.maximise_without(holders[-1], own, control))
        for bidder in bidders:
            program, x = self.program.without(bidder), optimum.x.copy()
            doubt, queries = 0.0, Counter[int]()
            for tier, owned in enumerate(self._owned):
                if bidder in holders[tier]:
                    found = next(solves[tier])
                    x[owned] = found.point.x[owned]
                    doubt, queries = doubt + found.doubt, queries + found.queries
            point = program.at(x)
            yield Solved(point, doubt, queries + program.welfare.queries())

    def doubts(self, optimum: Point) -> Floats:
        found = (solver.doubts(own) for solver, own in self._split(optimum))
        return sum(found, np.zeros(len(optimum.values)))

    def allowances(self, optimum: Point) -> Floats:
        found = (solver.allowances(own) for solver, own in self._split(optimum))
        return sum(found, np.zeros(len(optimum.values)))

    def _split(self, point: Point) -> Iterator[tuple[Solver, Point]]:
        for solver, owned in zip(self._solvers, self._owned, strict=True):
            yield solver, solver.program.at(point.x * owned)


def solver_of(program: Program, tolerance: float) -> Solver | Tiers:
    whole = Solver(program, tolerance)
    best = whole.scales.best_by_item
    live = best > 0
    if not live.any() or whole.origin.pull.max() <= _SPAN * best[live].min():
        return whole
    # An item whose reserve nobody meets is in no tier, so its bids are never seen again.
    parts = program.welfare.connected_parts(live)
    tops = np.zeros(parts.max() + 1)
    np.maximum.at(tops, parts, best)
    tiers, scale = [], tops[parts]
    while scale.any():
        tiers.append(scale >= scale.max() / _SPAN)
        tiers[-1] &= scale > 0
        scale = np.where(tiers[-1], 0.0, scale)
    if len(tiers) == 1 and whole.origin.pull.max() == best.max():
        return whole
    return Tiers(whole, tiers, tolerance)
