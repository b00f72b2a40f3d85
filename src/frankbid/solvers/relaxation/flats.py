"""Keep a point inside the polytope of a matroid that is known only by its greedy algorithm.

The polytope has a row for each flat F: the shares of its items add up to at most its rank. Rows are
added as points break them, and a point is accepted once it is written as a mix of independent sets.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from frankbid.errors import located
from frankbid.solvers.relaxation.highs import FEASIBILITY, Highs, LinearProgram
from frankbid.solvers.relaxation.program import Independence
from frankbid.solvers.relaxation.rows import Rows
from frankbid.support.arrays import Floats, starts_of
from frankbid.support.control import Control

Flat = tuple[tuple[int, ...], int]
"""Places in the matroid's `items`, and their rank."""

_BROKEN = 20 * FEASIBILITY


def separate(
    matroid: Independence, y: Floats, weights: Floats, control: Control
) -> tuple[Floats, list[Flat]]:
    """A point of the polytope that is at most `y`, and flats that `y` breaks.

    If no flat is broken, the point is `y` but for rounding. `weights` break ties in its order.
    """
    whole = y > 1 - _BROKEN
    order = np.lexsort((-weights, -np.where(whole, 1.0, y))).tolist()
    inside = np.zeros(len(y))
    first = _greedy(matroid, order[: np.count_nonzero(whole)])
    inside[first] = y[first]
    broken = _broken(matroid, order, y)
    partial = np.flatnonzero(~whole & (y > 0)).tolist()
    if broken or not partial:
        return inside, broken
    inside[partial], pressure = _mixed(matroid, first, partial, y[partial], control)
    if (y - inside).sum() > _BROKEN:
        pressing = [partial[k] for k in np.argsort(-pressure, kind="stable")]
        broken = _broken(matroid, list(dict.fromkeys([*first, *pressing, *order])), y)
    return inside, broken


def _greedy(matroid: Independence, order: Sequence[int]) -> list[int]:
    kept = set(matroid.rule.greedy([matroid.items[k] for k in order]))
    return [k for k in order if matroid.items[k] in kept]


def _broken(matroid: Independence, order: list[int], y: Floats) -> list[Flat]:
    flats = dict.fromkeys(_flats(matroid, order))
    return [(on, rank) for on, rank in flats if y[list(on)].sum() > rank + _BROKEN]


def _flats(matroid: Independence, order: list[int]) -> Iterator[Flat]:
    """Each fundamental circuit of the greedy basis, and the components of each prefix's span."""
    rule, turn = matroid.rule, {k: t for t, k in enumerate(_greedy(matroid, order))}
    place = {rule.places[matroid.items[k]]: k for k in order}
    closing = defaultdict(list)
    with located(rule.owner):
        for circuit in rule.term.circuits(list(place)):
            members = {place[position] for position in circuit}
            closing[max(turn.get(k, -1) for k in members)].append(members)
    component: dict[int, set[int]] = {}
    for _, circuits in sorted(closing.items()):
        for circuit in circuits:
            yield tuple(sorted(circuit)), len(circuit) - 1
        # These circuits share their last item of the basis, so they end in one component.
        members = set().union(*circuits)
        members.update(*{id(c): c for k in members if (c := component.get(k))}.values())
        component.update(dict.fromkeys(members, members))
        yield tuple(sorted(members)), len(members & turn.keys())


def _mixed(
    matroid: Independence, first: list[int], partial: list[int], y: Floats, control: Control
) -> tuple[Floats, Floats]:
    """The most of `y` that a mix of independent sets covers, each of which extends `first`.

    This solves the dual: minimise t − π·y over π in [0, 1], where t ≥ π(I) for every such set I.
    Greedy finds the set that is most broken, and the rows' duals are the mix. If some of `y` is
    left uncovered, a level set of the π that is returned spans a broken flat.
    """
    count, index = len(y), {k: t for t, k in enumerate(partial)}
    none = Rows(np.zeros(0), starts_of([]), np.zeros(0, np.int64), np.zeros(0))
    tops = np.append(np.ones(count), 2.0 * count)
    solver = Highs(LinearProgram(np.append(y, 0.0), np.append(np.zeros(count), 1.0), tops, none))
    sets: dict[tuple[int, ...], None] = {}
    pressure, level, mix = y, -1.0, np.zeros(0)
    while True:
        order = [partial[t] for t in np.lexsort((-y, -pressure))]
        best = tuple(sorted(index[k] for k in _greedy(matroid, [*first, *order])[len(first) :]))
        if best in sets or pressure[list(best)].sum() <= level + FEASIBILITY:
            break
        sets[best] = None
        entries = np.append(np.ones(len(best)), -1.0)
        solver.add(Rows(np.zeros(1), starts_of([len(entries)]), np.array([*best, count]), entries))
        z, mix = solver.vertex(control)
        pressure, level = z[:-1], z[-1]
    covered = np.zeros(count)
    for members, weight in zip(sets, mix / max(mix.sum(), 1.0), strict=True):
        covered[list(members)] += weight
    return np.minimum(covered, y), pressure
