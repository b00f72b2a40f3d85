"""A whole allocation of one connected part."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from frankbid.solvers.integer.search import best
from frankbid.solvers.pieces.base import exactly
from frankbid.solvers.pieces.contest import Contest
from frankbid.solvers.relaxation.base import Solve
from frankbid.solvers.relaxation.demand import Demand
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.solvers.whole.annealing import anneal
from frankbid.support.arrays import Flags, Floats
from frankbid.support.control import Control

_WHOLE = 1e-7
_EXACT_SIZE = 6_000
_EXACT_PAIRS = 48
_EXACT_BUNDLES = 200


def search(
    solve: Solve, demands: Sequence[Demand], reserves: Sequence[Decimal], control: Control
) -> Flags:
    """By pair of the solve's program: whether it wins a copy. Items may be idle."""
    program, z = solve.program, solve.point
    earning = program.stakes > 0
    if np.abs(z - np.round(z))[earning].max(initial=0) < _WHOLE:
        return _used(program, z)
    if _is_small(program):
        return _exact(program, demands, reserves, control)
    ruled = np.diff(program.limit_starts) > 0
    held = np.zeros(len(z), bool)
    if ruled.any():
        assert isinstance(solve, Simplex)
        z = solve.dive(ruled[program.piece] & earning, control)
        held[program.pairs] = _used(program, z) & ruled[program.piece[program.pairs]]
    if not ruled.all():
        left = program.supply - np.bincount(program.place, held[program.pairs]).astype(np.int64)
        rest, free = program.take(np.flatnonzero(~ruled)), ~ruled[program.piece]
        supply = left[np.searchsorted(program.items, rest.items)]
        held[free] = anneal(rest, supply, z[free], control)
    return held[program.pairs]


def _used(program: Relaxation, z: Floats) -> Flags:
    """The whole pairs that earn something, by themselves or through an option."""
    limits, whole = program.limits, z > 1 - _WHOLE
    active = limits.sums(z[limits.columns] * (limits.entries > 0)) > _WHOLE
    used = program.stakes > 0
    used[limits.columns[active[limits.row]]] = True
    return (used & whole)[program.pairs]


def _is_small(program: Relaxation) -> bool:
    return bool(
        program.size <= _EXACT_SIZE
        and np.count_nonzero(program.listed) <= _EXACT_BUNDLES
        and np.count_nonzero((program.stakes > 0) & ~program.listed) <= _EXACT_PAIRS
    )


def _exact(
    program: Relaxation, demands: Sequence[Demand], reserves: Sequence[Decimal], control: Control
) -> Flags:
    bidders, items = program.bidder[program.piece[program.pairs]], program.item[program.pairs]
    supply = dict(zip(program.items.tolist(), program.supply.tolist(), strict=True))
    with exactly(control):
        bids = {i: demands[i].pieces(items[bidders == i]) for i in np.unique(bidders).tolist()}
        won = best(Contest(bids, supply, reserves), control).won
    pairs = zip(bidders.tolist(), items.tolist(), strict=True)
    return np.array([j in won.get(i, ()) for i, j in pairs], bool)
