"""Water-fill one item of a working set after another, updating the uncovered values in place."""

from typing import NamedTuple

import numpy as np

from frankbid.solvers.concave.sweeps.prices import NEWTON_STEPS, TINY, price_factor, search
from frankbid.solvers.concave.sweeps.working_set import LOOKAHEAD, WorkingSet
from frankbid.support.arrays import Floats, Indexes, signed
from frankbid.support.compiled import kernel
from frankbid.support.vectors import prefetch


class State(NamedTuple):
    decay: Floats
    """exp(−x), by pair."""
    uncovered: Floats
    """By element."""
    prices: Floats
    """By item."""


@kernel
def uncover(ws: WorkingSet, state: State, order: Indexes) -> None:
    """Compute the uncovered values afresh, from these items."""
    d, y, _ = state
    element, q = ws.elements, ws.shares
    for e in range(len(y)):
        y[e] = ws.weights[e]
    for j in order:
        for link in range(ws.link_starts[j], ws.link_starts[j + 1]):
            prefetch(y, element[link + LOOKAHEAD])
            own = d[ws.starts[j] + ws.owners[link]]
            factor = 1 - q[link] + q[link] * own if len(q) else own
            y[element[link]] = max(y[element[link]] * factor, TINY)


@kernel
def sweep(ws: WorkingSet, state: State, order: Indexes, absent: int, margin: Floats) -> float:
    """Water-fill these items, and return an estimate of the gap. `margin` is scratch space."""
    d, y, prices = state
    starts, bidder, constant, link_starts, owner, element, q, _, bounds = ws
    cap, least, budget, whole, floor = bounds
    plain = len(q) == 0
    estimate = 0.0
    for j in order:
        first, count = np.uint64(starts[j]), np.uint64(starts[j + 1] - starts[j])
        links = range(link_starts[j], link_starts[j + 1])
        for t in range(count):
            margin[t] = 0.0
        if plain:
            for link in links:
                prefetch(y, element[link + LOOKAHEAD])
                margin[owner[link]] += y[element[link]]
        else:
            for link in links:
                factor = 1 - q[link] + q[link] * d[first + owner[link]]
                margin[owner[link]] += q[link] * y[element[link]] / factor
        for t in range(count):
            k = first + t
            covered = margin[t] / d[k] if plain else margin[t]
            margin[t] = (covered + constant[k]) * (bidder[k] != absent)
        price, known, settled = prices[j], (-1, -1), False
        for _ in range(NEWTON_STEPS):
            product, holders, capped, scale = 1.0, 0, 0, 1 / price
            for t in range(count):
                ratio = margin[t] * scale
                full = ratio * least[j] > 1
                product *= 1.0 if full else max(ratio, 1.0)
                holders += ratio > 1
                capped += full
            settled = (holders, capped) == known
            if settled or holders == capped or not product < 1e300:
                break
            known = (holders, capped)
            price *= price_factor(
                product, float(holders - capped), capped * cap[j], budget[j], whole[j]
            )
            price = max(price, floor[j])
        if not settled:
            price = search(margin, signed(count), cap[j], budget[j], floor[j])
        prices[j], moved = price, 0.0
        for t in range(count):
            k, new = first + t, min(max(price / margin[t], least[j]), 1.0)
            moved = max(moved, abs(new - d[k]) * margin[t])
            margin[t], d[k] = new / d[k] if plain else d[k], new
        # `margin` now holds each pair's new d over its old d or, with shares, its old d.
        if plain:
            for link in links:
                y[element[link]] *= margin[owner[link]]
        else:
            for link in links:
                old, new = margin[owner[link]], d[first + owner[link]]
                y[element[link]] *= (1 - q[link] + q[link] * new) / (1 - q[link] + q[link] * old)
        estimate += moved * min(budget[j], count * cap[j])
    return estimate
