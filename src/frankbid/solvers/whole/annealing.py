"""Simulated annealing, one copy at a time, for bids made of plain values, elements and a cap.

pair p      a bidder's claim on item place[p], in piece[p], for plain value[p] less reserve[p]
link l      of pair p, for starts[p] ≤ l < starts[p + 1]: it covers element[l] with chance q[l]
sure[e]     how many held links cover element e for certain
missed[e]   the chance that its other held links all miss it
worth[k]    piece k's value before its cap
holders     item j's pairs that hold a copy: holders[room[j] : room[j] + taken[j]]
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frankbid.solvers.relaxation.program import Relaxation
from frankbid.support.arrays import Flags, Floats, Ints, starts_of
from frankbid.support.compiled import kernel
from frankbid.support.control import Control

_SUPPORT = 1e-3
_STAGES = 100
_VISITS = 150  # Moves for each pair in doubt, at each stage.
_WORK = 2e7  # The most links to visit at each stage.
_HOT, _COLD = 0.1, 0.003  # Temperatures, as shares of what a pair in doubt typically adds.
_DESCENTS = 30


class _Claims(NamedTuple):
    place: Ints
    piece: Ints
    value: Floats
    reserve: Floats
    starts: Ints
    element: Ints
    q: Floats
    weight: Floats
    cap: Floats
    room: Ints


class _State(NamedTuple):
    held: Flags
    sure: Ints
    missed: Floats
    worth: Floats
    holders: Ints
    taken: Ints


def anneal(program: Relaxation, supply: Ints, x: Floats, control: Control) -> Flags:
    """By column, what is held. The program has no limits, and `x` is near its optimum."""
    elements, place = program.elements, program.place
    by_pair = np.argsort(elements.columns, kind="stable")
    starts = starts_of(np.bincount(elements.columns, minlength=len(x)))
    room = starts_of(np.minimum(supply, np.bincount(place)))
    claims = _Claims(
        place, program.piece, program.value, program.reserve, starts, elements.row[by_pair],
        elements.entries[by_pair], elements.amounts, program.cap, room,
    )  # fmt: skip
    order = np.lexsort((-x, place))
    rank = np.arange(len(x)) - starts_of(np.bincount(place))[place[order]]
    held = np.zeros(len(x), bool)
    held[order] = rank < supply[place[order]]
    held &= x > _SUPPORT
    doubtful = np.flatnonzero((x > _SUPPORT) & (x < 1 - _SUPPORT))
    shaken = np.flatnonzero((x > _SUPPORT) & np.isin(place, place[doubtful]) & (supply[place] > 0))
    stream = np.array([0x9E3779B97F4A7C15], np.uint64)
    best = _descended(claims, held, control)
    if len(shaken):
        margins = _margins(claims, _state(claims, best), shaken[best[shaken]])
        typical = float(np.median(margins[margins > 0])) if (margins > 0).any() else 0.0
        links = 1 + np.diff(starts)[shaken].mean()
        moves = int(min(_VISITS * len(shaken), _WORK / links))
        for heat in np.geomspace(_HOT, _COLD, _STAGES) * typical:
            control.check()
            # Made afresh each time, since the running products drift.
            _shake(claims, _state(claims, held), shaken, moves, heat, stream)
        held = _descended(claims, held, control)
        if program.objective(held.astype(float)) > program.objective(best.astype(float)):
            best = held
    return best


def _descended(claims: _Claims, held: Flags, control: Control) -> Flags:
    held = held.copy()
    for _ in range(_DESCENTS):
        control.check()
        if not _descend(claims, _state(claims, held)):
            break
    return held


def _state(claims: _Claims, held: Flags) -> _State:
    """The state shares `held`, and changes it."""
    pairs, count = np.flatnonzero(held), len(claims.weight)
    state = _State(
        held,
        np.zeros(count, np.int64),
        np.ones(count),
        np.zeros(len(claims.cap)),
        np.zeros(claims.room[-1], np.int64),
        np.zeros(len(claims.room) - 1, np.int64),
    )
    _fill(claims, state, pairs)
    return state


@kernel
def _fill(claims: _Claims, state: _State, pairs: Ints) -> None:
    for p in pairs:
        _give(claims, state, p, _change(claims, state, p, False))


@kernel
def _margins(claims: _Claims, state: _State, pairs: Ints) -> Floats:
    margins = np.empty(len(pairs))
    for k in range(len(pairs)):
        margins[k] = -_change(claims, state, pairs[k], True)
    return margins


@kernel
def _change(claims: _Claims, state: _State, p: int, held: bool) -> float:
    """What turning pair p on or off adds to its piece's value, before the cap."""
    added = claims.value[p]
    for link in range(claims.starts[p], claims.starts[p + 1]):
        e, q = claims.element[link], claims.q[link]
        if q == 1:
            added += claims.weight[e] * state.missed[e] * (state.sure[e] == held)
        elif state.sure[e] == 0:
            added += claims.weight[e] * state.missed[e] * (q / (1 - q) if held else q)
    return float(-added if held else added)


@kernel
def _gain(claims: _Claims, state: _State, p: int, change: float) -> float:
    """What that change adds to the welfare."""
    k = claims.piece[p]
    worth, cap = state.worth[k], claims.cap[k]
    if max(worth, worth + change) > cap:
        change = min(worth + change, cap) - min(worth, cap)
    return float(change + (claims.reserve[p] if state.held[p] else -claims.reserve[p]))


@kernel
def _give(claims: _Claims, state: _State, p: int, change: float) -> None:
    j = claims.place[p]
    state.holders[claims.room[j] + state.taken[j]] = p
    state.taken[j] += 1
    state.held[p] = True
    state.worth[claims.piece[p]] += change
    for link in range(claims.starts[p], claims.starts[p + 1]):
        if claims.q[link] == 1:
            state.sure[claims.element[link]] += 1
        else:
            state.missed[claims.element[link]] *= 1 - claims.q[link]


@kernel
def _take(claims: _Claims, state: _State, p: int, change: float) -> None:
    j = claims.place[p]
    state.taken[j] -= 1
    seat = claims.room[j]
    while state.holders[seat] != p:
        seat += 1
    state.holders[seat] = state.holders[claims.room[j] + state.taken[j]]
    state.held[p] = False
    state.worth[claims.piece[p]] += change
    for link in range(claims.starts[p], claims.starts[p + 1]):
        if claims.q[link] == 1:
            state.sure[claims.element[link]] -= 1
        else:
            state.missed[claims.element[link]] /= 1 - claims.q[link]


@kernel
def _shake(
    claims: _Claims, state: _State, pairs: Ints, moves: int, heat: float, stream: NDArray[np.uint64]
) -> None:
    """Metropolis moves. A pair that is not held takes a free copy, or one from a random holder."""
    bits = stream[0]
    for _ in range(moves):
        bits ^= bits << np.uint64(13)
        bits ^= bits >> np.uint64(7)
        bits ^= bits << np.uint64(17)
        p = pairs[((bits >> np.uint64(32)) * np.uint64(len(pairs))) >> np.uint64(32)]
        held, j = state.held[p], claims.place[p]
        if held and claims.reserve[p] == 0:
            continue
        change = _change(claims, state, p, held)
        gain, rival, loss = _gain(claims, state, p, change), -1, 0.0
        if not held and state.taken[j] == claims.room[j + 1] - claims.room[j]:
            seat = (np.int64(bits & np.uint64(0xFFFF)) * state.taken[j]) >> 16
            rival = state.holders[claims.room[j] + seat]
            loss = _change(claims, state, rival, True)
            gain += _gain(claims, state, rival, loss)
        luck = (np.float64((bits >> np.uint64(16)) & np.uint64(0xFFFF)) + 0.5) / 0x10000
        if gain >= 0 or (gain > -12 * heat and gain > heat * math.log(luck)):
            if rival >= 0:
                _take(claims, state, rival, loss)
            if held:
                _take(claims, state, p, change)
            else:
                _give(claims, state, p, change)
    stream[0] = bits


@kernel
def _descend(claims: _Claims, state: _State) -> int:
    """One pass over every pair, making each move that gains. Returns how many there were."""
    made = 0
    for p in range(len(state.held)):
        held, j = state.held[p], claims.place[p]
        change = _change(claims, state, p, held)
        gain, rival, loss = _gain(claims, state, p, change), -1, 0.0
        if not held and state.taken[j] == claims.room[j + 1] - claims.room[j]:
            cheapest = -math.inf
            for seat in range(claims.room[j], claims.room[j + 1]):
                other = state.holders[seat]
                lost = _change(claims, state, other, True)
                cost = _gain(claims, state, other, lost)
                if cost > cheapest:
                    cheapest, rival, loss = cost, other, lost
            gain += cheapest
        if gain > 1e-12 * abs(change):
            made += 1
            if rival >= 0:
                _take(claims, state, rival, loss)
            if held:
                _take(claims, state, p, change)
            else:
                _give(claims, state, p, change)
    return made
