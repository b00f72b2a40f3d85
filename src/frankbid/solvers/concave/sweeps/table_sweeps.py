"""Sweeps with momentum over a shared table, eight bidders to an instruction.

The steps are those of `sweeps` and `momentum`. Here every bidder takes part in every item, so
there is no working set to choose, and nothing depends on who holds what.
"""

import math

import numpy as np

from frankbid.solvers.concave.pacing import Pacing
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.sweeps.prices import NEWTON_STEPS, TINY, price_factor, search
from frankbid.solvers.concave.sweeps.set_sweeps import RISE
from frankbid.solvers.concave.sweeps.shared_table import Layout, SharedTable
from frankbid.support.arrays import Floats
from frankbid.support.compiled import kernel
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


class Lanes:
    def __init__(self, program: Program, layout: Layout) -> None:
        self._program, self._layout = program, layout
        table = layout.table
        weights, constant = _copy(table.weights), _copy(table.constant)
        if program.absent is not None:
            weights[program.absent :: table.lanes] = constant[program.absent :: table.lanes] = 0
        self._table = table._replace(weights=weights, constant=constant)
        self._decay, self._before, self._ahead = (_copy(constant) for _ in range(3))
        self._uncovered, self._margins = _copy(weights), _copy(np.zeros(table.lanes))
        self._prices = np.empty(len(layout.items))
        self._pacing = Pacing(16)
        self._last: Point | None = None
        self._streak = 0

    def advance(self, point: Point, aim: float) -> Point:
        program, (_, items, pairs, cells), table = self._program, self._layout, self._table
        if point is not self._last:
            self._decay[:] = 1
            self._decay[cells] = program.decays(point.x, pairs)
            self._before[:], self._streak = self._decay, 0
            self._prices[:] = np.maximum(point.prices / program.range.rate, TINY)[items]
        work = (len(table.offsets) + 10 * len(items)) * table.lanes // 3
        _, estimate, self._streak = _rounds(
            table, self._decay, self._before, self._ahead, self._uncovered, self._prices,
            self._margins, self._streak, self._pacing.rounds(work), aim * self._pacing.optimism,
        )  # fmt: skip
        self._last = program.at(program.moved(point.x, pairs, self._decay[cells]))
        self._pacing.learn(estimate, self._last.gap)
        return self._last


def _copy(array: Floats) -> Floats:
    copy = aligned(len(array))
    copy[:] = array
    return copy


@kernel
def _rounds(
    table: SharedTable, d: Floats, before: Floats, ahead: Floats, y: Floats, prices: Floats,
    margin: Floats, streak: int, most: int, aim: float,
) -> tuple[int, float, int]:  # fmt: skip
    """Run until the estimate of the gap is within `aim`. Return the rounds, it and the streak."""
    n, floor = table.lanes, table.bounds.floor
    done, estimate, last = 0, math.inf, math.inf
    while done < most and estimate > aim:
        _push(table, d, before, ahead, y, max(streak - 1, 0) / (streak + 2))
        estimate = _sweeps(table, d, y, prices, margin)
        along, losses, loss = spread(0.0), spread(0.0), 0.0
        for at in range(0, len(y), WIDTH):
            losses = losses + load(y, at)
        for j in range(len(prices)):
            for at in range(j * n, (j + 1) * n, WIDTH):
                now, z, old = load(d, at), load(ahead, at), load(before, at)
                along = along + prices[j] * ((now - z) / (now + z)) * ((now - old) / (now + old))
                losses = losses + load(table.constant, at) * now
                if floor[j] > TINY:
                    loss -= floor[j] * math.log(max(product(now), TINY))
        loss += total(losses)
        streak = streak + 1 if total(along) >= 0 and loss <= last * RISE else 0
        done, last = done + 1, loss
    return done, estimate, streak


@kernel
def _push(
    table: SharedTable, d: Floats, before: Floats, ahead: Floats, y: Floats, push: float
) -> None:
    """Move d on by the momentum, and compute the uncovered values afresh."""
    n, link_starts, offset, q, w, _, bounds = table
    for at in range(0, len(y), WIDTH):
        store(y, at, load(w, at))
    for j in range(len(bounds.least)):
        least, cut, inside = bounds.least[j], spread(1.0), spread(0.0)
        for at in range(j * n, (j + 1) * n, WIDTH):
            now, old = load(d, at), load(before, at)
            z = now * (
                ((1 + push) * now + (1 - push) * old) / ((1 - push) * now + (1 + push) * old)
            )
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
                at, factor = offset[link] + lane, 1 - q[link] + q[link] * z if len(q) else z
                store(y, at, load(y, at) * factor)
    for at in range(0, len(y), WIDTH):
        store(y, at, larger(load(y, at), load(w, at) * _LEAST_SHARE))


@kernel
def _sweeps(table: SharedTable, d: Floats, y: Floats, prices: Floats, margin: Floats) -> float:
    """One sweep forward and one back. Returns the second's estimate of the gap."""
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
                    factor = 1 - q[link] + q[link] * now
                    gathered = gathered + q[link] * load(y, offset[link] + lane) / factor
            store(margin, lane, gathered + load(constant, j * n + lane))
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
                    ratio = (1 - q[link] + q[link] * new) / (1 - q[link] + q[link] * now)
                store(y, offset[link] + lane, load(y, offset[link] + lane) * ratio)
            store(d, j * n + lane, new)
        if visit >= m:
            estimate += largest(moved) * min(budget[j], n * cap[j])
    return estimate
