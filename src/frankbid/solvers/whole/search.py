"""A whole allocation of one connected part."""

from collections import deque
from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from frankbid.solvers.integer.search import best
from frankbid.solvers.pieces.base import exactly
from frankbid.solvers.pieces.contest import Contest, Holdings, merged
from frankbid.solvers.relaxation.base import Solve
from frankbid.solvers.relaxation.demand import Demand
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.solvers.whole.annealing import anneal
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control

_WHOLE = 1e-7
_EXACT_SIZE = 6_000
_EXACT_PAIRS = 48
_EXACT_BUNDLES = 200
_MOST_TIES = 32


def search(
    solve: Solve, demands: Sequence[Demand], reserves: Sequence[Decimal], control: Control
) -> Flags:
    """By pair of the solve's program: whether it wins a copy. Items may be idle."""
    program, z = solve.program, solve.point
    if is_whole(solve):
        return _used(program, z)
    if is_small(program):
        return _exact(program, demands, reserves, control)
    ruled = np.diff(program.limit_starts) > 0
    held = np.zeros(len(z), bool)
    if ruled.any():
        assert isinstance(solve, Simplex)
        z = solve.dive(ruled[program.piece] & (program.stakes > 0), control)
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


def is_whole(solve: Solve) -> bool:
    """Whether the relaxation's optimum is itself an allocation."""
    z = solve.point
    return bool(np.abs(z - np.round(z))[solve.program.stakes > 0].max(initial=0) < _WHOLE)


def is_small(program: Relaxation) -> bool:
    """Whether its best allocation is found exactly."""
    return bool(
        program.size <= _EXACT_SIZE
        and np.count_nonzero(program.listed) <= _EXACT_BUNDLES
        and np.count_nonzero((program.stakes > 0) & ~program.listed) <= _EXACT_PAIRS
    )


def best_allocations(
    program: Relaxation, demands: Sequence[Demand], reserves: Sequence[Decimal], control: Control
) -> list[Holdings]:
    """Of a small part: the search's own and its ties, up to `_MOST_TIES`, by Lawler's method."""
    with exactly(control):
        contest = _contest(program, demands, reserves)
        found, optimum = list[Holdings](), None
        waiting: deque[tuple[Holdings, Holdings]] = deque([({}, {})])
        while waiting and len(found) < _MOST_TIES:
            won, lost = waiting.popleft()
            rest = best(contest.given(won, lost), control)
            optimum = rest.welfare if optimum is None else optimum
            if contest.welfare(won) + rest.bound < optimum:
                continue
            found.append(allocation := contest.trimmed(merged([won, rest.won])))
            # Any other allocation here agrees on some first pairs of this one, and lacks the next.
            for pair in [
                {i: {j}} for i, held in allocation.items() for j in held - won.get(i, set())
            ]:
                waiting.append((won, merged([lost, pair])))
                won = merged([won, pair])
        return found


def _exact(
    program: Relaxation, demands: Sequence[Demand], reserves: Sequence[Decimal], control: Control
) -> Flags:
    with exactly(control):
        won = best(_contest(program, demands, reserves), control).won
    pairs = zip(*(each.tolist() for each in _pairs(program)), strict=True)
    return np.array([j in won.get(i, ()) for i, j in pairs], bool)


def _contest(
    program: Relaxation, demands: Sequence[Demand], reserves: Sequence[Decimal]
) -> Contest:
    bidders, items = _pairs(program)
    bids = {i: demands[i].pieces(items[bidders == i]) for i in np.unique(bidders).tolist()}
    supply = dict(zip(program.items.tolist(), program.supply.tolist(), strict=True))
    return Contest(bids, supply, reserves)


def _pairs(program: Relaxation) -> tuple[Ints, Ints]:
    """By pair: its bidder, and its item."""
    return program.bidder[program.piece[program.pairs]], program.item[program.pairs]
