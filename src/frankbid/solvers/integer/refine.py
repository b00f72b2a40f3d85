"""Lexicographic refinement, for a MILP whose costs span more digits than HiGHS resolves.

1. Solve it. Stop if the gap is small enough.
2. Group the large costs into *classes* of nearly equal costs. Add rows that fix how many columns of
   each class are 1, as in the solution. These rows have only small integer entries. Under them the
   large costs add up to a constant, and only the small costs and the differences within the classes
   are left. Solve that on its own scale, by the same steps.
3. Replace those rows by a no-good cut, which excludes those counts, and go back to 1.

The regions of step 2 and the last solve cover every solution, so the largest of their bounds is a
bound on the optimum.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import reduce

from frankbid.errors import StalledError
from frankbid.solvers.integer.exact_terms import ZERO, gcd, total
from frankbid.solvers.integer.model import (
    OTHER_MECHANISM,
    CappedCosts,
    Costs,
    Formulation,
    Row,
    UnprovenError,
)
from frankbid.solvers.integer.presolve import Holdings, WinnerDetermination
from frankbid.support.arrays import Floats
from frankbid.support.control import Control

# With width = this·max |cost|, a cost is large if |cost| > width, and a class spans at most width.
_CLASS_WIDTH = Decimal("1e-6")
# Classes that are all at most this multiple of one amount are merged, so that fewer counts tie.
_MAX_MULTIPLE = 100
_MAX_CAP_CLASSES = 2  # With more, a cap can be reached in too many ways to try them all.
_INTEGRALITY = 0.01  # A column counts as whole if |x − round(x)| ≤ this.
_INFEASIBLE = Decimal("-Infinity")


@dataclass(frozen=True, eq=False)
class Incumbent:
    """The best allocation that a search found, and an upper bound on the optimum."""

    won: Holdings
    welfare: Decimal
    """Exact, and net of reserves."""
    bound: Decimal
    inexact: Sequence[tuple[WinnerDetermination, Incumbent]] = ()
    """From `determine_winners`: the components, after presolve, that were left with a gap."""

    @property
    def gap(self) -> Decimal:
        return self.bound - self.welfare

    def moved_to(self, won: Holdings, welfare: Decimal) -> Incumbent:
        """Another allocation of the same problem, under the same bound."""
        return Incumbent(won, welfare, max(welfare, self.bound), self.inexact)


@dataclass
class SolveBudget:
    """Counted in solves and not in seconds, so that results do not depend on the machine."""

    solves: int


class LexicographicRefinement:
    def __init__(
        self,
        problem: WinnerDetermination,
        target_gap: Decimal,
        cutoff: Decimal,
        budget: SolveBudget,
        control: Control,
    ) -> None:
        """It aims at gap ≤ `target_gap`, or at bound ≤ `cutoff`."""
        self._problem, self._model = problem, Formulation(problem)
        self._target_gap, self._cutoff = target_gap, cutoff
        self._budget, self._control = budget, control
        self._best = Incumbent({}, ZERO, ZERO)
        self._first_bound: Decimal | None = None

    def solve(self) -> Incumbent:
        try:
            bound = self._refine(self._model.costs, self._model.constant, [])
        except UnprovenError as error:
            if self._first_bound is None:
                error.bound += float(self._model.constant)
            else:  # Later solves have added rows, and bound only a region.
                error.bound = float(self._first_bound)
            raise
        best = self._best
        # A bound below an allocation's true welfare shows how far HiGHS can err here.
        return Incumbent(best.won, best.welfare, best.welfare + abs(bound - best.welfare))

    def _refine(self, costs: Costs, constant: Decimal, region: Sequence[Row]) -> Decimal:
        """A bound on the welfare where the rows `region` hold. There it is `constant` + costs·x."""
        program, rows, explored = self._model.program, list(region), _INFEASIBLE
        while solution := self._model.maximise(costs, rows, self._control):
            self._budget.solves -= 1
            x = solution.x
            self._update_incumbent(self._model.holdings(x))
            bound = constant + (
                solution.bound if program.fractional else _rounded_down(solution.bound, costs)
            )
            if self._first_bound is None:
                self._first_bound = bound
            if bound <= max(self._best.welfare + self._target_gap, self._cutoff):
                return max(explored, bound)
            large = _large_columns(self._model, costs)
            if self._budget.solves <= 0 or not large or program.fractional.intersection(large):
                return max(explored, bound)
            program.make_integer(large)
            if any(abs(x[column] - round(x[column])) > _INTEGRALITY for column in large):
                continue
            fixed = _fix_large_costs(self._model, costs, x)
            within = self._refine(fixed.costs, constant + fixed.constant, [*rows, *fixed.rows])
            # x is in that region, so if HiGHS finds it infeasible, the wider bound stands.
            explored = max(explored, bound if within == _INFEASIBLE else min(bound, within))
            rows += self._no_good_cut(fixed.rows)
        return explored

    def _no_good_cut(self, excluded: Sequence[Row]) -> list[Row]:
        """Rows that make a solution break at least one of these integer rows a·x ≤ b.

        Each gets a binary y with a·x ≥ (M + b + 1)·y − M, where −M is the least that a·x can be.
        """
        rows: list[Row] = []
        broken = []
        for entries, limit in excluded:
            big_m = sum(-entry for _, entry in entries if entry < 0)
            broken.append(y := self._model.program.add_column(integer=True))
            rows.append(([*((c, -e) for c, e in entries), (y, big_m + limit + 1)], big_m))
        return [*rows, ([(y, -1.0) for y in broken], -1)]

    def _update_incumbent(self, won: Holdings) -> None:
        problem = self._problem
        for j, bidders in problem.max_margins.items():
            if sum(j in won[i] for i in bidders) > problem.supply[j]:
                raise StalledError.of("HiGHS oversold an item", OTHER_MECHANISM)
        if (welfare := problem.welfare(won)) > self._best.welfare:
            self._best = Incumbent(won, welfare, welfare)


@dataclass(frozen=True)
class _CostClass:
    cost: Decimal
    entries: list[tuple[int, int]]
    """Each column, with the signed multiple of `cost` that it brings."""

    def count(self, x: Floats) -> int:
        return sum(round(x[column]) * multiple for column, multiple in self.entries)

    def at_least(self, count: int) -> Row:
        return [(column, -multiple) for column, multiple in self.entries], -count


@dataclass
class _Restriction:
    """Wherever `rows` hold, the objective's true value is `constant` + costs·x."""

    rows: list[Row]
    constant: Decimal
    costs: dict[int, Decimal]

    def fix_counts(self, classes: Iterable[_CostClass], x: Floats) -> None:
        for each in classes:
            self.rows += [(each.entries, each.count(x)), each.at_least(each.count(x))]
            self.constant += each.cost * each.count(x)


def _large_columns(model: Formulation, costs: Costs) -> list[int]:
    """The columns that `_fix_large_costs` needs to be whole, or none if it cannot help."""
    width, uncapped, caps = _split_off_caps(model, costs)
    if any(not 1 <= len(_classes(capped.costs, width)[0]) <= _MAX_CAP_CLASSES for capped in caps):
        return []
    large = [column for column, cost in uncapped.items() if abs(cost) > width]
    return [*large, *(column for capped in caps for column in capped.costs)]


def _fix_large_costs(model: Formulation, costs: Costs, x: Floats) -> _Restriction:
    """Step 2. Under a large cap, the small costs get a new cap: the room that the large leave."""
    width, uncapped, caps = _split_off_caps(model, costs)
    classes, small = _classes(uncapped, width)
    fixed = _Restriction([], ZERO, defaultdict(Decimal, small))
    fixed.fix_counts(classes, x)
    for capped in caps:
        classes, small = _classes(capped.costs, width)
        room = capped.cap - capped.constant - total(each.cost * each.count(x) for each in classes)
        if room <= 0:
            # More of any class changes nothing, so ask only for counts that just reach the cap.
            for each in classes:
                spare = min(int(-room // each.cost), each.count(x))
                room += spare * each.cost
                fixed.rows.append(each.at_least(each.count(x) - spare))
            fixed.constant += capped.cap
            continue
        fixed.fix_counts(classes, x)
        fixed.constant += capped.constant
        small = {column: min(cost, room) for column, cost in small.items()}
        binds = total(small.values()) > room
        for column, cost in (
            model.add_cap(CappedCosts(small, ZERO, room)) if binds else small.items()
        ):
            fixed.costs[column] += cost
    return fixed


def _split_off_caps(model: Formulation, costs: Costs) -> tuple[Decimal, Costs, list[CappedCosts]]:
    """The width of a class, the costs that are under no large cap, and the large caps."""
    width = _CLASS_WIDTH * max(map(abs, costs.values()), default=ZERO)
    uncapped, caps = dict(costs), []
    for column, capped in model.caps.items():
        if uncapped.get(column, ZERO) > width:
            del uncapped[column]
            caps.append(capped)
            for inner, cost in capped.outside.items():
                uncapped[inner] -= cost
    return width, uncapped, caps


def _classes(costs: Costs, width: Decimal) -> tuple[list[_CostClass], Costs]:
    """The classes of the large costs, and what is left of each cost beside its class's."""
    classes, small = list[_CostClass](), dict(costs)
    for size, column in sorted((abs(cost), c) for c, cost in costs.items() if abs(cost) > width):
        if not classes or size - classes[-1].cost > width:
            classes.append(_CostClass(size, []))
        sign = 1 if costs[column] > 0 else -1
        classes[-1].entries.append((column, sign))
        small[column] -= sign * classes[-1].cost
    unit = reduce(gcd, (each.cost for each in classes), ZERO)
    if classes and classes[-1].cost <= _MAX_MULTIPLE * unit:
        entries = [
            (c, sign * int(each.cost // unit)) for each in classes for c, sign in each.entries
        ]
        return [_CostClass(unit, entries)], small
    return classes, small


def _rounded_down(bound: Decimal, costs: Costs) -> Decimal:
    """With whole columns, costs·x is a multiple of the costs' greatest common divisor."""
    divisor = reduce(gcd, set(costs.values()), ZERO)
    excess = bound % divisor if divisor else ZERO
    return bound - excess - (divisor if excess < 0 else 0)
