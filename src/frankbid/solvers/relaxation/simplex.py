"""Kelley's cutting-plane method (1960) on HiGHS's simplex, for a component of any kind.

The linear program's variables are the columns, then each element's covered share, then each capped
block's V, then each paced block's φ(V). All but the first are scaled by powers of two, to about 1.
Two families of cuts are added as solutions violate them. Both are valid for any supply, so forks
keep them.

- A *tangent* bounds a covered share by a tangent of its curve, 1 − exp(−Σ a·x), and φ(V) likewise.
- A *rank cut* is y(F) ≤ rank(F), for a set F of a matroid's items. Together these describe the
  matroid's polytope (Edmonds, 1970). They are separated with its greedy algorithm.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from frankbid.errors import located
from frankbid.solvers.common.sparse_rows import SparseRows, stacked
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.relaxation.linear_program import (
    FEASIBILITY,
    Highs,
    LinearProgram,
    NoVertexError,
    power_of_two,
)
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.program import (
    INTEGRALITY,
    MatroidConstraint,
    Relaxation,
    least_positive,
    paced,
)
from frankbid.support.arrays import Flags, Floats, Ints, rows_of, starts_of
from frankbid.support.control import Control

_RankCut = tuple[tuple[int, ...], int]
"""The members of a set, and its rank."""

_TANGENT_ROUNDS = 200
_EVERY_TANGENT_SIZE = 2_000  # Up to this size, tangents are added until none is violated.
_TANGENT_VIOLATION = 4 * FEASIBILITY  # A tangent is violated if scaled share − curve > this.
_FIRST_TANGENTS = 1.5  # φ starts with a tangent at K times each power of this, up to the cap.
_RANK_VIOLATION = 20 * FEASIBILITY  # A rank cut is violated if y(F) − rank(F) > this.
_VERTEX_GAP = 1e-11  # HiGHS's tolerances leave a vertex within this·Σ gains of the optimum.
_LP_GAP = 1e-6  # Each linear program is refined until gap ≤ this·the least value in it.
_HIGHS_RESOLUTION = 1e-8  # HiGHS resolves a value that is above this·the objective.


class Simplex(RelaxationSolve):
    _method = "simplex"

    def __init__(self, program: Relaxation) -> None:
        super().__init__(program)
        full = program.covered(np.ones(len(program.item)))
        self._scales = np.ldexp(1.0, np.frexp(full)[1])
        self.linear = _linear_program(program, full, self._scales)
        self._basis: Any = None
        self._rank_cuts: frozenset[_RankCut] = frozenset()
        least = least_positive(
            program.value, program.elements.amounts * full, program.cap, program.threshold
        )
        self._resolution = _LP_GAP * least

    @property
    def accuracy(self) -> float:
        """A vertex is exact but for rounding, and a curve is met to `_TANGENT_VIOLATION`."""
        program = self.program
        is_curved = program.probabilistic.any() or len(program.paced)
        if is_curved and program.size > _EVERY_TANGENT_SIZE:
            return np.inf
        curved = float((program.elements.amounts * self._scales)[program.probabilistic].sum())
        curved += float(_units(program, program.paced).sum())
        vertex = min(self._resolution, _VERTEX_GAP * float(self.linear.gains @ self.linear.upper))
        return vertex + _TANGENT_VIOLATION * curved

    def tighten(self, relative: float, absolute: float, control: Control) -> None:
        if self._within(relative, absolute) and self.gap <= self._resolution:
            return
        rows = self.linear.rows
        amounts = np.concatenate([self.supply, rows.amounts[len(self.supply) :]], dtype=np.float64)
        linear = replace(self.linear, rows=replace(rows, amounts=amounts))
        solver = Highs(linear, self._basis, self._method)
        try:
            self._add_cuts(solver, relative, absolute, control)
        except NoVertexError:
            self.linear, self._basis = solver.program, None
        else:
            self.linear, self._basis = solver.program, solver.basis

    def tighten_or_fall_back(self, relative: float, absolute: float, control: Control) -> None:
        self.tighten(relative, absolute, control)
        if not self._within(relative, absolute) and self._method == "simplex":
            self._fall_back(InteriorPoint(self.program), relative, absolute, control)

    def _add_cuts(self, solver: Highs, relative: float, absolute: float, control: Control) -> None:
        """Solve, and add the cuts that the optimum violates, until no rank cut is violated.

        Tangents stop once their excess is within an allowance, or after `_TANGENT_ROUNDS`.
        """
        program, count = self.program, len(self.program.item)
        for rounds_left in reversed(range(_TANGENT_ROUNDS)):
            z, duals = solver.vertex(control)
            rough = max(float((solver.program.gains - solver.program.costs) @ z), 0.0)
            goal, allowance = relative * rough + absolute, 0.0
            if program.size > _EVERY_TANGENT_SIZE:
                # The curves get only their own part of the goal, which a huge value inflates.
                allowance = goal * min(self._curves_without_outliers() / (rough or 1), 1) / 2
            # Certifying costs as much as a solve. So while HiGHS resolves even the least value,
            # tangents are added at its own vertex.
            trusted = rounds_left and _HIGHS_RESOLUTION * rough < self._resolution / _LP_GAP
            tangents = self._tangents(z, allowance) if trusted else None
            if tangents is not None:
                solver.add(tangents)
                continue
            while True:  # Until the certified vertex violates no rank cut.
                inside, cuts = self._new_rank_cuts(z, duals, control)
                if cuts is None:
                    vertex = solver.certified(z, duals, min(goal / 4, self._resolution), control)
                    if vertex.z is z:
                        break
                    z = vertex.z
                    inside, cuts = self._new_rank_cuts(z, vertex.duals, control)
                    if cuts is None:
                        break
                solver.add(cuts)
                z, duals = solver.vertex(control)
            self._offer_bound(vertex.bound, vertex.duals[: len(self.supply)])
            self._offer_point(self._filled(inside[:count]))
            tangents = self._tangents(z, allowance)
            if tangents is None:
                break
            solver.add(tangents)

    def dive(self, columns: Flags, control: Control) -> Floats:
        """Fractional diving: fix the largest fraction of these columns at 1, until none is left.

        That is always feasible: every row has a whole amount, and the fraction shows room in it.
        If HiGHS fails on the way, the fractions that are left are to be rounded down.
        """
        solver, z = Highs(self.linear, self._basis), self.point
        while (fractional := columns & (z > INTEGRALITY) & (z < 1 - INTEGRALITY)).any():
            ones = np.flatnonzero(columns & (z >= 1 - INTEGRALITY))
            solver.fix_at_one(np.append(ones, np.argmax(z * fractional)))
            try:
                z = solver.vertex(control)[0][: len(columns)]
            except NoVertexError:
                break
        return z

    def _filled(self, z: Floats) -> Floats:
        """With x = 1 where the item has a copy for everybody, and V's least slope ≥ its reserve.

        An element on such items then needs no tangent, whose rounding a huge value would magnify.
        """
        program, elements = self.program, self.program.elements
        if not program.probabilistic.any():
            return z
        last = program.rates * np.exp(-elements.sums(program.rates))[elements.row]
        slopes = elements.amounts[elements.row] * np.minimum(last, elements.entries)
        least = np.bincount(elements.columns, slopes * program.probabilistic[elements.row], len(z))
        plentiful = np.zeros(len(z), bool)
        plentiful[program.pairs] = (np.bincount(program.place) <= self.supply)[program.place]
        uncapped = np.isinf(program.cap)[program.block]
        return np.where(plentiful & (least > 0) & (least * uncapped >= program.reserve), 1.0, z)

    def _curves_without_outliers(self) -> float:
        """About the most that the probabilistic elements earn, and that pacing takes off. Each
        amount is clipped at 1,000 medians."""
        program = self.program
        earned = (program.elements.amounts * self._scales)[program.probabilistic]
        earned = np.concatenate([earned, _units(program, program.paced)])
        return float(np.minimum(earned, 1e3 * np.median(earned)).sum()) if len(earned) else 0.0

    def _tangents(self, z: Floats, allowance: float) -> SparseRows | None:
        """The tangents that `z` violates, unless all its excess is worth at most `allowance`."""
        if not len(self.program.paced):
            return self._element_tangents(z, allowance)
        found = self._element_tangents(z, allowance / 2), self._pacing_tangents(z, allowance / 2)
        rows = [each for each in found if each is not None]
        return stacked(rows) if rows else None

    def _pacing_tangents(self, z: Floats, allowance: float) -> SparseRows | None:
        """An excess of K·h²/2 lies between tangents at V·exp(±h). Three more split that in four."""
        program, units = self.program, _units(self.program, self.program.paced)
        of_value, of_paced = _paced_variables(program)
        values, thresholds = z[of_value] * units, program.threshold[program.paced]
        excess = z[of_paced] - np.array(list(map(paced, values, thresholds))) / units
        money = np.where((excess > _TANGENT_VIOLATION) & (values > thresholds), excess * units, 0.0)
        if money.sum() <= allowance:
            return None
        chosen = np.flatnonzero(money)
        steps = np.outer(np.sqrt(money / thresholds / 2)[chosen], [-1, 0, 1])
        at = np.maximum((values / thresholds)[chosen, None] * np.exp(steps), 1.0)
        return _tangents_of_pacing(program, np.repeat(chosen, 3), at.reshape(-1))

    def _element_tangents(self, z: Floats, allowance: float) -> SparseRows | None:
        program, count = self.program, len(self.program.item)
        if not program.probabilistic.any():
            return None
        elements = program.elements
        # Raising a share that has a reserve would cost the linear program money that `z` does
        # not pay, so a tangent there need not cut `z` off.
        x = np.where(program.reserve > 0, z[:count], self._filled(z[:count]))
        exponent = elements.sums(program.rates * x[elements.columns])
        excess = z[count : count + len(elements)] + np.expm1(-exponent) / self._scales
        excess = np.where(program.probabilistic & (excess > _TANGENT_VIOLATION), excess, 0.0)
        money = excess * self._scales * elements.amounts
        if money.sum() <= allowance:
            return None
        chosen = np.flatnonzero(money > allowance / (2 * len(money)))
        at, slope = exponent[chosen], np.exp(-exponent[chosen])
        rows = replace(elements, entries=program.rates).take(chosen)
        intercepts = np.maximum(-np.expm1(-at) - slope * at, 0.0)
        scales = self._scales[chosen]
        return _bounding(rows, slope / scales, count + chosen, intercepts / scales)

    def _new_rank_cuts(
        self, z: Floats, duals: Floats, control: Control
    ) -> tuple[Floats, SparseRows | None]:
        """`z` lowered into every matroid's polytope, and the new cuts that it violates."""
        program, inside, found = self.program, z.copy(), dict[_RankCut, None]()
        if not program.matroids:
            return z, None
        net = program.value - program.reserve
        net[program.pairs] -= duals[program.place]
        for block, matroids in program.matroids.items():
            for matroid in matroids:
                columns = program.column_starts[block] + matroid.columns
                with exactly(control):
                    inside[columns], cuts = _separate(matroid, z[columns], net[columns], control)
                found.update({(tuple(columns[list(on)].tolist()), r): None for on, r in cuts})
        new = [cut for cut in found if cut not in self._rank_cuts]
        if not new:
            return inside, None
        self._rank_cuts = self._rank_cuts.union(new)
        return inside, SparseRows.of([([(c, 1.0) for c in on], rank) for on, rank in new])


class InteriorPoint(Simplex):
    """For a stalled solve: fresh rows, HiGHS's interior-point method, and no share filled."""

    _method = "ipm"

    def _filled(self, z: Floats) -> Floats:
        return z


def _linear_program(program: Relaxation, full: Floats, scales: Floats) -> LinearProgram:
    """With no cuts yet, and the items' rows first. `full` is each element's largest share."""
    elements, count = program.elements, len(program.item)
    shares = count + np.arange(len(elements))
    by_item = program.pairs[np.argsort(program.place, kind="stable")]
    item_starts = starts_of(np.bincount(program.place))
    rows = [
        SparseRows(program.supply.astype(np.float64), item_starts, by_item, np.ones(len(by_item))),
        program.constraints,
        _bounding(elements, 1 / scales, shares, np.zeros(len(elements))),
    ]
    capped = program.capped
    units, is_clipped = _units(program, capped), program.is_clipped()
    gains = np.concatenate([program.value, elements.amounts * scales, units])
    for k, block in enumerate(capped):
        # The block's value is at most each of two sums: of its terms, and of its singleton values.
        own = np.arange(*program.column_starts[block : block + 2])
        covering = count + np.arange(*program.element_starts[block : block + 2])
        every, singleton = np.concatenate([own, covering]), program.singleton[own]
        sums = [(every, gains[every])]
        if is_clipped[block]:  # Otherwise the second is never the less.
            if not len(covering) and singleton.all():
                sums = []  # The bid is additive, so the first is never the less.
            sums.insert(0, (own, singleton + program.value[own] * program.listed[own]))
        for columns, entries in sums:
            row = SparseRows(np.zeros(1), starts_of([len(columns)]), columns, entries)
            value = np.array([count + len(elements) + k])
            rows.append(_bounding(row, 1 / units[k : k + 1], value, np.zeros(1)))
        gains[every] = 0.0
    upper = np.concatenate([np.ones(count), full / scales, program.cap[capped] / units])
    if len(blocks := program.paced):
        caps, thresholds = program.cap[blocks], program.threshold[blocks]
        gains[_paced_variables(program)[0]], units = 0.0, _units(program, blocks)
        gains = np.concatenate([gains, units])
        upper = np.concatenate([upper, np.array(list(map(paced, caps, thresholds))) / units])
        counts = np.log(np.maximum(caps / thresholds, 1)) // np.log(_FIRST_TANGENTS) + 1
        at = np.concatenate([_FIRST_TANGENTS ** np.arange(each) for each in counts])
        rows.append(_tangents_of_pacing(program, rows_of(starts_of(counts.astype(np.int64))), at))
    costs = np.concatenate([program.reserve, np.zeros(len(gains) - count)])
    return LinearProgram(gains, costs, upper, stacked(rows))


def _units(program: Relaxation, blocks: Ints) -> Floats:
    """The scale of V, and of φ(V), in each of these capped blocks."""
    return np.array(list(map(power_of_two, np.minimum(program.cap, program.threshold)[blocks])))


def _paced_variables(program: Relaxation) -> tuple[Ints, Ints]:
    """For each paced block: the variables of V and of φ(V)."""
    first, capped, blocks = len(program.item) + len(program.elements), program.capped, program.paced
    return first + capped.searchsorted(blocks), first + len(capped) + np.arange(len(blocks))


def _tangents_of_pacing(program: Relaxation, which: Ints, at: Floats) -> SparseRows:
    """φ(V) ≤ K·ln(t) + V/t, for each of these places in `paced` and its multiple t ≥ 1 of K."""
    (of_value, of_paced), blocks = _paced_variables(program), program.paced[which]
    rows = SparseRows(np.zeros(len(at)), np.arange(len(at) + 1), of_value[which], np.ones(len(at)))
    intercepts = program.threshold[blocks] * np.log(at) / _units(program, blocks)
    return _bounding(rows, 1 / at, of_paced[which], intercepts)


def _bounding(rows: SparseRows, factors: Floats, variables: Ints, intercepts: Floats) -> SparseRows:
    """For each row: its variable ≤ its intercept + its factor·Σ entry·column."""
    return SparseRows(
        intercepts,
        rows.starts + np.arange(len(rows) + 1),
        np.insert(rows.columns, rows.starts[1:], variables),
        np.insert(-rows.entries * factors[rows.row], rows.starts[1:], 1.0),
    )


def _separate(
    matroid: MatroidConstraint, y: Floats, weights: Floats, control: Control
) -> tuple[Floats, list[_RankCut]]:
    """A point of the polytope that is at most `y`, and rank cuts that `y` violates.

    Everything is by place in the matroid's `items`. If no cut is violated, the point is `y` but
    for rounding. Greedy takes the items by falling `y`, and `weights` break its ties.
    """
    ones = y > 1 - _RANK_VIOLATION
    order = np.lexsort((-weights, -np.where(ones, 1.0, y))).tolist()
    inside = np.zeros(len(y))
    first = _greedy(matroid, order[: np.count_nonzero(ones)])
    inside[first] = y[first]
    cuts = _violated(matroid, order, y)
    fractional = np.flatnonzero(~ones & (y > 0)).tolist()
    if cuts or not fractional:
        return inside, cuts
    inside[fractional], pi = _decompose(matroid, first, fractional, y[fractional], control)
    if (y - inside).sum() > _RANK_VIOLATION:
        by_pi = [fractional[k] for k in np.argsort(-pi, kind="stable")]
        cuts = _violated(matroid, list(dict.fromkeys([*first, *by_pi, *order])), y)
    return inside, cuts


def _greedy(matroid: MatroidConstraint, order: Sequence[int]) -> list[int]:
    kept = set(matroid.oracle.greedy([matroid.items[k] for k in order]))
    return [k for k in order if matroid.items[k] in kept]


def _violated(matroid: MatroidConstraint, order: list[int], y: Floats) -> list[_RankCut]:
    cuts = dict.fromkeys(_candidate_cuts(matroid, order))
    return [(on, rank) for on, rank in cuts if y[list(on)].sum() > rank + _RANK_VIOLATION]


def _candidate_cuts(matroid: MatroidConstraint, order: list[int]) -> Iterator[_RankCut]:
    """Each fundamental circuit of the greedy basis, and each connected set in a prefix's span."""
    oracle, turn = matroid.oracle, {k: t for t, k in enumerate(_greedy(matroid, order))}
    place = {oracle.places[matroid.items[k]]: k for k in order}
    closed_at = defaultdict(list)
    with located(oracle.owner):
        for circuit in oracle.term.circuits(list(place)):
            members = {place[position] for position in circuit}
            closed_at[max(turn.get(k, -1) for k in members)].append(members)
    connected: dict[int, set[int]] = {}
    for _, circuits in sorted(closed_at.items()):
        for circuit in circuits:
            yield tuple(sorted(circuit)), len(circuit) - 1
        # These circuits share their last item of the basis, so they are all connected.
        members = set().union(*circuits)
        members.update(*{id(c): c for k in members if (c := connected.get(k))}.values())
        connected.update(dict.fromkeys(members, members))
        yield tuple(sorted(members)), len(members & turn.keys())


def _decompose(
    matroid: MatroidConstraint, first: list[int], fractional: list[int], y: Floats, control: Control
) -> tuple[Floats, Floats]:
    """The most of `y` that a convex combination of independent supersets of `first` covers, and π.

    It is found by column generation, on the dual: minimise t − π·y over π in [0, 1], where t ≥ π(I)
    for every such set I. Greedy finds the most violated set, and the rows' duals are the weights.
    If some of `y` is left uncovered, a level set of π spans a violated rank cut.
    """
    count, index = len(y), {k: place for place, k in enumerate(fractional)}
    gains, costs = np.append(y, 0.0), np.append(np.zeros(count), 1.0)
    upper = np.append(np.ones(count), 2.0 * count)
    solver = Highs(LinearProgram(gains, costs, upper, SparseRows.of([])))
    sets: dict[tuple[int, ...], None] = {}
    pi, t, weights = y, -1.0, np.zeros(0)
    while True:
        order = [fractional[place] for place in np.lexsort((-y, -pi))]
        best = tuple(sorted(index[k] for k in _greedy(matroid, [*first, *order])[len(first) :]))
        if best in sets or pi[list(best)].sum() <= t + FEASIBILITY:
            break
        sets[best] = None
        solver.add(SparseRows.of([([*((place, 1.0) for place in best), (count, -1.0)], 0.0)]))
        z, weights = solver.vertex(control)
        pi, t = z[:-1], z[-1]
    covered = np.zeros(count)
    for members, weight in zip(sets, weights / max(weights.sum(), 1.0), strict=True):
        covered[list(members)] += weight
    return np.minimum(covered, y), pi
