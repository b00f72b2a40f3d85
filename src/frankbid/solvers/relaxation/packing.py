"""Weighted set packing by tabu search (Glover, 1989), for components with listed bundles.

Each column that earns is a set. It uses a copy of each of its items, and a unit of each constraint
that it is in. A move takes in the set that gains most, or loses least, and evicts the cheapest
holder of whatever is then short. An evicted set stays out for a while, unless it makes a new best.
No exponential, logarithm or solver's point is read, so every processor ends on the same packing.
"""

from __future__ import annotations

import math

import numpy as np

from frankbid.solvers.relaxation.program import Relaxation
from frankbid.support.arrays import Flags, Floats, Ints, starts_of, take_rows
from frankbid.support.control import Control, count_rounds
from frankbid.support.kernels import kernel

_USES_PER_RUN = 3_000_000  # A run makes a move for each set, but each move looks at every use.
_LEAST_TENURE, _TENURE_SPREAD = 5, 20  # In moves.


def pack(program: Relaxation, values: Floats, runs: int, control: Control) -> Floats:
    """A whole point within the supply and the constraints, for these values by column.

    A column is left at 0 unless its value passes the reserves of its items. The `matroids` are not
    heeded.
    """
    rows, count = program.constraints, len(program.item)
    place = np.zeros(count, np.int64)
    place[program.pairs] = program.place
    column, row = rows.columns[rows.entries > 0], rows.row[rows.entries > 0]
    # Each use of a pair: by the pair itself, or by a column that it bounds.
    users, pairs = (np.concatenate([program.pairs, each]) for each in program.bounded_by_pairs())
    net = values - np.bincount(users, program.reserve[pairs], count)
    sets, resources = (
        np.concatenate([column, users]),
        np.concatenate([row, len(rows) + place[pairs]]),
    )
    room = np.concatenate([rows.amounts + rows.sums(rows.entries < 0), program.supply])
    room = np.minimum(room, np.bincount(resources, minlength=len(room))).astype(np.int64)
    live = np.flatnonzero((net > 0) & (np.bincount(sets, room[resources] == 0, count) == 0))
    starts, uses = take_rows(starts_of(np.bincount(sets, minlength=count)), live)
    resources = resources[np.argsort(sets, kind="stable")][uses]
    z = np.zeros(count)
    if len(live):
        z[live] = _searched(starts, resources, starts_of(room), net[live], runs, control)
    z[pairs[z[users] > 0]] = 1.0
    return z


def _searched(
    starts: Ints, resources: Ints, seats: Ints, values: Floats, runs: int, control: Control
) -> Flags:
    """The first run starts from the greedy packing, and each other from a randomised one."""
    best, bits = np.zeros(len(values), bool), np.random.PCG64(0)

    def uniform(count: int) -> Floats:
        """NumPy promises the raw stream for good, and not that of its distributions."""
        return np.asarray(bits.random_raw(count) >> np.uint64(11), np.float64) / 2.0**53

    moves = min(len(values), _USES_PER_RUN // len(resources))
    for run in range(runs):
        control.check()
        density = values / np.sqrt(np.diff(starts)) * (1 + min(run, 1) * uniform(len(values)))
        tenures = _LEAST_TENURE + (uniform(moves) * _TENURE_SPREAD).astype(np.int64)
        found = _tabu_search(
            starts, resources, seats, values, np.argsort(-density, kind="stable"), tenures
        )
        count_rounds("tabu search")
        if math.fsum(np.concatenate([values[found], -values[best]])) > 0:
            best = found
    return best


@kernel
def _tabu_search(
    starts: Ints, resources: Ints, seats: Ints, values: Floats, order: Ints, tenures: Ints
) -> Flags:
    """Take whichever sets fit, in `order`, and make a move for each tenure. Returns the best seen.

    resources   those of set s are from `starts[s]` to `starts[s + 1]`
    holders     resource r's are `taken[r]` entries from `seats[r]`, which has room for all
    victim[r]   its cheapest holder if it is full, and otherwise −1
    free_at[s]  the move from which an evicted set may come back
    """
    holders, taken = np.zeros(seats[-1], np.int64), np.zeros(len(seats) - 1, np.int64)
    victim, free_at = np.full(len(taken), -1), np.zeros(len(values), np.int64)
    chosen, counted_for = np.zeros(len(values), np.bool_), np.full(len(values), -1)

    def flip(s: int) -> None:
        chosen[s] = not chosen[s]
        for use in range(starts[s], starts[s + 1]):
            r = resources[use]
            end = seats[r] + taken[r]
            if chosen[s]:
                holders[end] = s
            else:
                for seat in range(seats[r], end):
                    holders[seat] = holders[end - 1] if holders[seat] == s else holders[seat]
            taken[r] += 1 if chosen[s] else -1
            victim[r] = -1
            if seats[r] + taken[r] == seats[r + 1]:
                for seat in range(seats[r], seats[r + 1]):
                    if victim[r] < 0 or values[holders[seat]] < values[victim[r]]:
                        victim[r] = holders[seat]

    for first in order:
        fits = True
        for k in range(starts[first], starts[first + 1]):
            fits &= victim[resources[k]] < 0
        if fits:
            flip(first)
    best, lead, visit = chosen.copy(), 0.0, 0  # `lead` is the packing's value less the best's.
    for move, tenure in enumerate(tenures):
        entering, most = -1, -np.inf
        for s in range(len(values)):
            if chosen[s]:
                continue
            gain, visit = values[s], visit + 1
            for use in range(starts[s], starts[s + 1]):
                other = victim[resources[use]]
                if other >= 0 and counted_for[other] != visit:
                    gain, counted_for[other] = gain - values[other], visit
                    if gain <= most:
                        break
            if gain > most and (free_at[s] <= move or lead + gain > 0):
                entering, most = s, gain
        if entering < 0:
            continue
        for use in range(starts[entering], starts[entering + 1]):
            evicted = victim[resources[use]]
            if evicted >= 0:
                lead, free_at[evicted] = lead - values[evicted], move + tenure
                flip(evicted)
        flip(entering)
        lead += values[entering]
        if lead > 0:
            best, lead = chosen.copy(), 0.0
    return best
