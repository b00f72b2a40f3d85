"""Coefficient reduction: take the excess of a huge additive value out of a component.

A solve's gap is a share of the component's value, so one huge bid would blur every other price in
it, and put it out of PDHG's reach. Let D_j bound what a share of item j can earn in any other way,
plus its reserve. Rank the additive values on j that no cap or constraint touches. Where one is over
D_j above the next, every optimum fills those down to it before any below. That stays so if they are
all lowered until the step is D_j. So for any copies c, and but for the rounding of those values,

    R(c) = the reduced program's R(c) + the R(c) of single items with the amounts taken off
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from frankbid.solvers.common.sparse_rows import SparseRows
from frankbid.solvers.relaxation.program import Relaxation, percentile
from frankbid.support.arrays import Floats, Ints

_HUGE = 10.0  # A step is left as it is up to this·the 90th percentile of the items' best margins.


def reduce_coefficients(program: Relaxation) -> tuple[Relaxation, Relaxation | None]:
    """The reduced program, and the single items, if anything was taken off."""
    pairs, place = program.pairs, program.place
    free = np.isinf(program.cap)[program.block]
    free[program.constraints.columns] = False
    additive, best = (program.value * free)[pairs], np.zeros(len(program.items))
    np.maximum.at(best, place, program.max_margin[pairs])
    least = _HUGE * percentile(best, 90)
    if additive.max() <= least:
        return program, None
    widest = np.zeros(len(best))
    np.maximum.at(widest, place, _other_slopes(program, program.value * ~free)[pairs])
    widest = np.maximum(2 * (widest + program.market_reserve[program.items]), least)
    value = program.value.copy()
    for j in np.unique(place[additive > widest[place]]).tolist():
        columns = pairs[(place == j) & (additive > 0)]
        levels, level = np.unique(value[columns], return_inverse=True)
        steps = np.diff(levels, prepend=0.0)
        lowered = np.cumsum(np.minimum(steps, widest[j]))
        value[columns] = np.where(np.cumsum(steps > widest[j]) > 0, lowered, levels)[level]
    if not len(columns := np.flatnonzero(value < program.value)):
        return program, None
    singleton = program.singleton.copy()
    reduced = replace(program, value=value, singleton=singleton)
    singleton[columns] = reduced.max_margin[columns]
    return reduced, _single_items(program, columns, (program.value - value)[columns])


def _other_slopes(program: Relaxation, value: Floats) -> Floats:
    """By column: a bound on how fast its block's V grows with it, where `value` is its own."""
    elements, constrained = program.elements, np.zeros(len(value), bool)
    rates = np.where(program.probabilistic[elements.row], program.rates, 1.0)
    slopes = value + np.bincount(
        elements.columns, rates * elements.amounts[elements.row], len(value)
    )
    constrained[program.constraints.columns] = True
    return slopes + constrained * np.bincount(program.block, value)[program.block]


def _single_items(program: Relaxation, columns: Ints, values: Floats) -> Relaxation:
    """A block for each of these pairs, with no reserve."""
    count, no_rows = len(columns), SparseRows.of([])
    return Relaxation(
        market_supply=program.market_supply,
        market_reserve=np.zeros_like(program.market_reserve),
        bidder=program.bidder[program.block[columns]],
        cap=np.full(count, np.inf),
        limit=np.full(count, np.inf),
        threshold=np.full(count, np.inf),
        column_starts=np.arange(count + 1),
        element_starts=np.zeros(count + 1, np.int64),
        constraint_starts=np.zeros(count + 1, np.int64),
        item=program.item[columns],
        value=values,
        listed=np.zeros(count, bool),
        singleton=values,
        elements=no_rows,
        constraints=no_rows,
        matroids={},
    )
