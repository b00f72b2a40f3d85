"""Solve an integer program whose money spans more digits than HiGHS resolves.

Rows hold the large money as a first solve left it, and the rest is solved again on its own scale.
Those rows are then ruled out and the program is solved once more, until nothing else does as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from frankbid.errors import StalledError
from frankbid.solvers.integer.classes import common_divisor, hold_large, large_columns
from frankbid.solvers.integer.highs import OTHER_MECHANISM, Costs, Row, UnprovenError
from frankbid.solvers.integer.model import Model
from frankbid.solvers.pieces.base import ZERO
from frankbid.solvers.pieces.contest import Contest, Holdings
from frankbid.support.control import Control

_IMPOSSIBLE = Decimal("-Infinity")


@dataclass(frozen=True, eq=False)
class Found:
    won: Holdings
    welfare: Decimal
    """Exact, and net of reserves."""
    bound: Decimal
    """No allocation has more."""

    @property
    def gap(self) -> Decimal:
        return self.bound - self.welfare


@dataclass
class Budget:
    """Counted in solves and not in seconds, so that results do not depend on the machine."""

    solves: int


class Tiers:
    def __init__(
        self, contest: Contest, wanted: Decimal, floor: Decimal, budget: Budget, control: Control
    ) -> None:
        """The aim is a gap of at most `wanted`, or a proof that nothing passes `floor`."""
        self._contest, self._model = contest, Model(contest)
        self._wanted, self._floor, self._budget, self._control = wanted, floor, budget, control
        self._best = Found({}, ZERO, ZERO)
        self._bound: Decimal | None = None

    def solve(self) -> Found:
        try:
            bound = self._tier(self._model.costs, self._model.constant, [])
        except UnprovenError as error:
            first = error.bound + float(self._model.constant)
            error.bound = first if self._bound is None else float(self._bound)
            raise
        best = self._best
        # A bound below an allocation's true welfare shows how far HiGHS can err here.
        return Found(best.won, best.welfare, best.welfare + abs(bound - best.welfare))

    def _tier(self, costs: Costs, constant: Decimal, given: Sequence[Row]) -> Decimal:
        """A bound on the welfare, which is `constant` plus the costs wherever `given` holds."""
        program, rows, bound = self._model.program, list(given), _IMPOSSIBLE
        while answer := self._model.maximise(costs, rows, self._control):
            self._budget.solves -= 1
            self._offer(self._model.holdings(answer.x))
            here = constant + (
                answer.bound if program.fractional else _floored(answer.bound, costs)
            )
            self._bound = here if self._bound is None else self._bound
            if here <= max(self._best.welfare + self._wanted, self._floor):
                return max(bound, here)
            large = large_columns(self._model, costs)
            if self._budget.solves <= 0 or not large or program.fractional.intersection(large):
                return max(bound, here)
            program.make_whole(large)
            if any(abs(answer.x[column] - round(answer.x[column])) > 0.01 for column in large):
                continue
            held = hold_large(self._model, costs, answer.x)
            within = self._tier(held.costs, constant + held.money, [*rows, *held.rows])
            bound = max(bound, here if within == _IMPOSSIBLE else min(here, within))
            rows += self._otherwise(held.rows)
        return bound

    def _otherwise(self, held: Sequence[Row]) -> list[Row]:
        """Rows that make a solution break one of these. Each has a column that picks it."""
        rows: list[Row] = []
        ways = []
        for entries, limit in held:
            most = sum(-entry for _, entry in entries if entry < 0)
            ways.append(self._model.program.variable(whole=True))
            rows.append(([*((c, -e) for c, e in entries), (ways[-1], most + limit + 1)], most))
        return [*rows, ([(way, -1.0) for way in ways], -1)]

    def _offer(self, won: Holdings) -> None:
        contest = self._contest
        for j, rivals in contest.stakes.items():
            if sum(j in won[i] for i in rivals) > contest.supply[j]:
                raise StalledError("HiGHS oversold an item", OTHER_MECHANISM)
        if (welfare := contest.welfare(won)) > self._best.welfare:
            self._best = Found(won, welfare, welfare)


def _floored(bound: Decimal, costs: Costs) -> Decimal:
    """Whole columns can only bring a multiple of the costs' greatest common divisor."""
    divisor = common_divisor(costs.values())
    excess = bound % divisor if divisor else ZERO
    return bound - excess - (divisor if excess < 0 else 0)
