"""Sweeps with momentum over a shared table, with a lane for each bidder.

Every bidder takes part in every item, so there is no working set to choose, and nothing depends on
who holds what. A *round* is a push, a sweep forward and a sweep back. Each array of `_State` is
flat, in rows of n entries, where n is the number of bidders rounded up to whole vectors.
"""

import math
from typing import NamedTuple

import numpy as np

from frankbid.solvers.concave.method import Method
from frankbid.solvers.concave.momentum import agreement, compiled_push_after, growth, next_streak
from frankbid.solvers.concave.pacing import Pacing
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.sweeps.prices import NEWTON_STEPS, TINY, price_factor, search, spared
from frankbid.solvers.concave.sweeps.shared_table import SharedTable, lay_out
from frankbid.solvers.concave.sweeps.ranks import (
    Ranks,
    add_margins,
    ranked_loss,
    ranks_of,
    with_ones,
)
from frankbid.support.arrays import Floats
from frankbid.support.compiled import kernel
from frankbid.support.control import Control
from frankbid.support.vectors import (
    WIDTH,
    above,
    aligned,
    larger,
    largest,
    load,
    product,
    smaller,
    spread,
    store,
    total,
)  # fmt: skip

_LEAST_SHARE = 1e-150  # The floor of a running product, as a share of its weight.
_HOLDERS_PER_VECTOR = 0.6  # With fewer holders than this, a working set beats the table.


class _State(NamedTuple):
    decay: Floats
    """A row for each item, as are the next two."""
    before: Floats
    """The decays a round ago."""
    ahead: Floats
    """The decays just after the push."""
    uncovered: Floats
    """A row for each segment."""
    prices: Floats
    """By item."""
    margins: Floats
    """One row, for the item in hand."""


def table_pays(program: Program, point: Point) -> bool:
    """Whether there is a shared table, and enough of its lanes do useful work at this point."""
    layout = program.prepared(lay_out)
    if layout is None:
        return False
    vectors = layout.table.lanes // WIDTH
    holders = np.count_nonzero(point.x[layout.pairs]) / len(layout.items)
    return bool(vectors == 1 or holders == 0 or holders >= _HOLDERS_PER_VECTOR * vectors)


class TableSweeps(Method):
    name = "table sweeps"

    def __init__(self, program: Program, control: Control) -> None:
        super().__init__(program, control)
        self._layout = program.prepared(lay_out)
        if self._layout is None:
            return
        table = self._layout.table
        weights, constant = _copy(table.weights), _copy(table.constant)
        if program.absent is not None:
            weights[program.absent :: table.lanes] = constant[program.absent :: table.lanes] = 0
        self._table = table._replace(weights=weights, constant=constant)
        decay, before, ahead = (with_ones(len(constant)) for _ in range(3))
        _, items, pairs, cells = self._layout
        present = program.pairs.bidder[pairs] != program.absent
        rows = np.arange(len(items) + 1) * table.lanes
        self._ranks = ranks_of(
            program.rankings, pairs[present], cells[present], rows, len(program.pairs)
        )
        prices = np.empty(len(self._layout.items))
        self._state = _State(decay, before, ahead, _copy(weights), prices, aligned(table.lanes))
        self._pacing = Pacing(16)
        self._last: Point | None = None
        self._streak = 0

    def advance(self, point: Point, aim: float) -> Point | None:
        if self._layout is None:
            return None
        program, table, state = self.program, self._table, self._state
        _, items, pairs, cells = self._layout
        if point is not self._last:
            state.decay[:] = 1
            state.decay[cells] = program.decays(point.x, pairs)
            state.before[:], self._streak = state.decay, 0
            state.prices[:] = np.maximum(point.prices / program.range.rate, TINY)[items]
        work = (len(table.offsets) + 10 * len(items)) * table.lanes // 3
        done, estimate, self._streak = _rounds(
            table,
            self._ranks,
            state,
            self._streak,
            self._pacing.rounds(work),
            aim * self._pacing.optimism,
        )
        self.rounds += done
        self._last = program.at(program.moved(point.x, pairs, state.decay[cells]))
        self._pacing.learn(estimate, self._last.gap)
        return self._last


def _copy(array: Floats) -> Floats:
    copy = aligned(len(array))
    copy[:] = array
    return copy


@kernel
def _rounds(
    table: SharedTable, ranks: Ranks | None, state: _State, streak: int, most: int, aim: float
) -> tuple[int, float, int]:
    """Run until the estimate of the gap is within `aim`. Return the rounds, it and the streak."""
    d, before, ahead, y, prices, _ = state
    n, floor = table.lanes, table.bounds.floor
    done, estimate, last = 0, math.inf, math.inf
    while done < most and estimate > aim:
        _push(table, state, compiled_push_after(streak))
        estimate = _sweeps(table, ranks, state)
        along, losses, loss = spread(0.0), spread(0.0), 0.0
        for at in range(0, len(y), WIDTH):
            losses = losses + load(y, at)
        for j in range(len(prices)):
            for at in range(j * n, (j + 1) * n, WIDTH):
                now, z, old = load(d, at), load(ahead, at), load(before, at)
                along = along + prices[j] * agreement(now, z, old)
                losses = losses + load(table.constant, at) * now
                if floor[j] > TINY:
                    loss -= floor[j] * math.log(max(product(now), TINY))
        loss += total(losses)
        if ranks is not None:
            loss += ranked_loss(ranks, d)
        streak = next_streak(streak, total(along), loss, last)
        done, last = done + 1, loss
    return done, estimate, streak


@kernel
def _push(table: SharedTable, state: _State, push: float) -> None:
    """Move d on by the momentum, and compute the uncovered values afresh.

    What a bound cuts off one pair comes off the item's other pairs, so that its total stands.
    """
    d, before, ahead, y, _, _ = state
    n, link_starts, offset, q, w, _, bounds = table
    for at in range(0, len(y), WIDTH):
        store(y, at, load(w, at))
    for j in range(len(bounds.least)):
        least, cut, inside = bounds.least[j], spread(1.0), spread(0.0)
        for at in range(j * n, (j + 1) * n, WIDTH):
            now = load(d, at)
            z = now * growth(now, load(before, at), push)
            kept = smaller(larger(z, least), 1.0)
            cut, inside = cut * (z / kept), inside + above(z, least) * above(1.0, z)
            store(before, at, now)
            store(d, at, kept)
        shift = product(cut)
        if shift != 1:
            shift = price_factor(shift, max(total(inside), 1.0), 0.0, 0.0, 1.0)
        for lane in range(0, n, WIDTH):
            z = load(d, j * n + lane)
            free = above(z, least) * above(1.0, z)
            z = smaller(larger(z * (free * shift + (1.0 - free)), least), 1.0)
            store(d, j * n + lane, z)
            store(ahead, j * n + lane, z)
            for link in range(link_starts[j], link_starts[j + 1]):
                at, factor = offset[link] + lane, spared(q[link], z) if len(q) else z
                store(y, at, load(y, at) * factor)
    for at in range(0, len(y), WIDTH):
        store(y, at, larger(load(y, at), load(w, at) * _LEAST_SHARE))


@kernel
def _sweeps(table: SharedTable, ranks: Ranks | None, state: _State) -> float:
    """One sweep forward and one back. Returns the second's estimate of the gap.

    For each item it gathers the margins, finds the price, and scatters the change back into y. The
    estimate adds up, over the items, the largest change of a pull times the budget.
    """
    d, _, _, y, prices, margin = state
    n, link_starts, offset, q, _, constant, bounds = table
    cap, least, budget, whole, floor = bounds
    plain, m, estimate = len(q) == 0, len(prices), 0.0
    for visit in range(2 * m):
        j = visit if visit < m else 2 * m - 1 - visit
        links = range(link_starts[j], link_starts[j + 1])
        for lane in range(0, n, WIDTH):
            now, gathered = load(d, j * n + lane), spread(0.0)
            if plain:
                for link in links:
                    gathered = gathered + load(y, offset[link] + lane)
                gathered = gathered / now
            else:
                for link in links:
                    factor = spared(q[link], now)
                    gathered = gathered + q[link] * load(y, offset[link] + lane) / factor
            store(margin, lane, gathered + load(constant, j * n + lane))
        if ranks is not None:
            add_margins(ranks, j, d, margin, False)
        price, known, settled = prices[j], (-1.0, -1.0), False
        for _ in range(NEWTON_STEPS):
            products, holding, full, scale = spread(1.0), spread(0.0), spread(0.0), 1 / price
            for lane in range(0, n, WIDTH):
                ratio = load(margin, lane) * scale
                over = above(ratio * least[j], 1.0)
                products = products * larger(ratio * (1.0 - over), 1.0)
                holding, full = holding + above(ratio, 1.0), full + over
            holders, capped, together = total(holding), total(full), product(products)
            settled = (holders, capped) == known
            if settled or holders == capped or not together < 1e300:
                break
            known = (holders, capped)
            price *= price_factor(together, holders - capped, capped * cap[j], budget[j], whole[j])
            price = max(price, floor[j])
        if not settled:
            price = search(margin, n, cap[j], budget[j], floor[j])
        prices[j], moved = price, spread(0.0)
        for lane in range(0, n, WIDTH):
            now, own = load(d, j * n + lane), load(margin, lane)
            new = smaller(larger(price / own, least[j]), 1.0)
            moved, ratio = larger(moved, larger(new - now, now - new) * own), new / now
            for link in links:
                if not plain:
                    ratio = spared(q[link], new) / spared(q[link], now)
                store(y, offset[link] + lane, load(y, offset[link] + lane) * ratio)
            store(d, j * n + lane, new)
        if visit >= m:
            estimate += largest(moved) * min(budget[j], n * cap[j])
    return estimate
