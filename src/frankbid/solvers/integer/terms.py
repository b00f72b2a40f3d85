"""Each kind of bid as rows of an integer program.

`held[j]` is the 0-or-1 variable for the term's item j. With those fixed, the best value of the
other variables is exactly the term's value.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import singledispatch
from itertools import pairwise

import numpy as np

from frankbid.errors import InputError
from frankbid.solvers.integer.highs import SMALLEST_ENTRY, IntegerProgram
from frankbid.support import limits
from frankbid.support.arrays import Floats
from frankbid.support.incidence import Incidence
from frankbid.valuations import Additive, Coverage, Laminar, Reach, Term, Top, Transversal
from frankbid.valuations.bundles import ListedBundles
from frankbid.valuations.rank import EnumeratedRank, WeightedRank

Held = Callable[[int], int]
Cutter = Callable[[Floats], bool]
"""Adds rows that a solution breaks, and says whether there were any."""


@singledispatch
def model(term: Term, program: IntegerProgram, held: Held) -> Cutter | None:
    raise InputError('vcg needs an explicit bid, not a black box. Use `mechanism="lottery"`.')


@model.register
def _additive(term: Additive, program: IntegerProgram, held: Held) -> None:
    for j in np.flatnonzero(term.values.floats).tolist():
        program.costs[held(j)] += term.values.floats[j]


@model.register
def _coverage(term: Coverage, program: IntegerProgram, held: Held) -> None:
    _elements(term.table, term.values.floats, program, held)


@model.register
def _reach(term: Reach, program: IntegerProgram, held: Held) -> None:
    table, rows = term.rows()
    _elements(table.take(rows), term.values.floats, program, held)


def _elements(table: Incidence, values: Floats, program: IntegerProgram, held: Held) -> None:
    """An element's covered share grows along a chain: an item with chance q takes it from c to at
    most c + q·held, and to at most c + q·(1 − c). Items with chance 1 come last, all together."""
    links = list(zip(table.members.tolist(), table.share_floats().tolist(), strict=True))
    for value, (a, b) in zip(values.tolist(), pairwise(table.starts.tolist()), strict=True):
        if value == 0:
            continue
        covered: int | None = None
        sure = [j for j, q in links[a:b] if 1 - q < SMALLEST_ENTRY]
        for j, q in links[a:b]:
            if q < SMALLEST_ENTRY:
                program.neglected += value * q
            elif 1 - q >= SMALLEST_ENTRY:
                covered = _extended(program, covered, held(j), q)
        program.chained += 0 if covered is None else value
        if sure:
            sources = [*map(held, sure), *([] if covered is None else [covered])]
            covered = program.variable()
            program.row([(covered, 1.0), *((source, -1.0) for source in sources)], 0)
        if covered is not None:
            program.costs[covered] += value


def _extended(program: IntegerProgram, before: int | None, held: int, q: float) -> int:
    after = program.variable()
    if before is None:
        program.row([(after, 1.0), (held, -q)], 0)
    else:
        program.row([(after, 1.0), (held, -q), (before, -1.0)], 0)
        program.row([(after, 1.0), (before, q - 1)], q)
    return after


def _counted(
    term: WeightedRank, program: IntegerProgram, held: Held, whole: bool
) -> dict[int, int]:
    """For each item with a value, a variable that says whether it counts."""
    counted = {}
    for j in term.values.descending():
        counted[j] = program.variable(term.values.floats[j], whole)
        program.row([(counted[j], 1.0), (held(j), -1.0)], 0)
    return counted


@model.register
def _top(term: Top, program: IntegerProgram, held: Held) -> None:
    program.at_most(list(_counted(term, program, held, False).values()), term.count)


@model.register
def _laminar(term: Laminar, program: IntegerProgram, held: Held) -> None:
    counted = _counted(term, program, held, False)
    for members, count in term.limits:
        program.at_most([counted[j] for j in members if j in counted], count)


@model.register
def _transversal(term: Transversal, program: IntegerProgram, held: Held) -> None:
    fillers = defaultdict(list)
    for j in term.values.descending():
        places = {slot: program.variable(term.values.floats[j]) for slot in term.fits[j]}
        program.row([(held(j), -1.0), *((place, 1.0) for place in places.values())], 0)
        for slot, place in places.items():
            fillers[slot].append(place)
    for candidates in fillers.values():
        program.at_most(candidates, 1)


@model.register
def _bundles(term: ListedBundles, program: IntegerProgram, held: Held) -> None:
    users, chosen = defaultdict(list), []
    for names, value in zip(term.bundles, term.values.floats.tolist(), strict=True):
        if value:
            chosen.append(program.variable(value, whole=True))
            for name in names:
                users[name].append((chosen[-1], 1.0))
    program.at_most(chosen, 1)
    for j, name in enumerate(term.items):
        if name in users:
            program.row([(held(j), -1.0), *users[name]], 0)


@model.register
def _matroid(term: EnumeratedRank, program: IntegerProgram, held: Held) -> Cutter:
    """No compact model exists. A set of rank r counts at most r items, and such rows are added as
    solutions break them."""
    order = term.values.descending()
    if len(order) > limits.CUT_ITEMS:
        raise InputError(
            f"it values {len(order):,} items, and vcg's limit for this kind is "
            f"{limits.CUT_ITEMS}. Split the term."
        )
    counted = _counted(term, program, held, True)
    known: set[tuple[int, ...]] = set()

    def independent(members: Sequence[int]) -> bool:
        return len(term.greedy(members)) == len(members)

    def limit_span(basis: list[int]) -> None:
        span = tuple(j for j in order if j in basis or not independent([*basis, j]))
        if span not in known:
            known.add(span)
            program.at_most([counted[j] for j in span], len(basis))

    def limit_circuits(chosen: list[int]) -> bool:
        basis = term.greedy(chosen)
        for j in sorted(set(chosen).difference(basis)):
            limit_span([k for k in basis if independent([j, *(t for t in basis if t != k)])])
        limit_span(basis)
        return len(basis) < len(chosen)

    limit_circuits(order)
    return lambda x: limit_circuits([j for j in order if x[counted[j]] > 0.5])
