"""A demand query, max v(T) − prices(T) over whole bundles, by best-first branch and bound.

A node takes some items, refuses some, and leaves the rest free. Since v is submodular, a free item
is refused if its margin is at most its price. With no cap, it is taken if what no other free item
covers is worth its price.

The bound is Lagrangian. Let Q be the greatest chance among an element's free links. For a given
Σ q, the product Π (1 − q) is least where all chances but one are 0 or Q. So for any slope y ≥ 0,

    1 − Π (1 − q) ≤ y·Σ q + Σ_m Q·((1 − Q)^m − y)⁺,   over m = 0, 1, … while m·Q < Σ free q    (1)

Where Q = 1 that is min(Σ x, 1) ≤ y·Σ x + 1 − y. With the cap B, for any μ in [0, 1],

    min(B, W) ≤ (1 − μ)·B + μ·W                                                                (2)

The right sides are linear, so each item is then decided alone. A few sweeps of the augmented
Lagrangian method choose y and μ, from the parent's shares x. No bound rests on their convergence.

With a budget, the free items are a fractional knapsack instead. Its bound multiplies their prices
by λ ≥ 1, and adds (λ − 1)·the money left. No item is then taken for being worth its price.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frankbid.solvers.relaxation.program import Relaxation
from frankbid.support.arrays import Flags, Floats, Indexes, starts_of
from frankbid.support.control import Control
from frankbid.support.kernels import kernel

Shares = NDArray[np.float32]
"""By column: a free item's share x in [0, 1], or else `_REFUSED` or `_TAKEN`."""

_REFUSED, _TAKEN = -1.0, 2.0
_ROUNDING = 2.0**-50  # For each column and element, as a share of the items' values one by one.
_UNDERFLOW = 2.0**-1022  # The least normal double. Below it, rounding is not relative.
_PENALTY = 2.5  # How fast a slope falls as its element's Σ q·x rises.
_CAP_PENALTY = 0.5  # How fast μ falls as W/B rises.
_CURVATURE, _DAMPING = 0.65, 0.05  # A share's step is 1 / (this·penalty·overlap + that·margin).
_FIRST_SLOPE, _LEAST_MU = 0.7, 1e-6  # Every node starts each y from the first.
_SWEEPS, _ROOT_SWEEPS = 2, 60
_ROOT_WORK = 4e6  # The root's sweeps times the block's size are at most this, and the effort.
_FIXING_ROUNDS = 4
_NODE_WORK = 5_000  # What a node costs beyond its links.
_ROUNDING_PERIOD = 8  # One branching in this many is rounded to a bundle.
_MOST_BYTES, _NODE_BYTES = 2**26, 300  # Of all the open nodes, and of one beyond its shares.


class Demand(NamedTuple):
    bound: float
    """At least the floor, and at least v(T) − prices(T) for every whole T within the budget."""
    bundle: Flags
    """By column: the best T found."""


class _Block(NamedTuple):
    value: Floats
    """By column, as are the next two."""
    price: Floats
    starts: Indexes
    element: Indexes
    """By link, as is the next."""
    q: Floats
    worth: Floats
    """By element."""
    cap: float
    budget: float


def demand_bound(
    bid: Relaxation, prices: Floats, floor: float, effort: float, control: Control,
    budget: float = math.inf,
) -> Demand:  # fmt: skip
    """`bid` is one bidder's blocks, with no constraints, and `prices` ≥ 0 is by column. With a
    `budget` on their sum it is one block, and the caller allows for the rounding of that sum.

    `effort` is about how many links may be visited, though each block's root is always bounded.
    For rounding, a block's bound includes 2^−50·(its columns + its elements + 1)·Σ v({j}), over the
    items worth at least half of their prices. Under a cap, v({j}) is there summed from elements
    that are each cut to the least worth at which any one link reaches the cap.
    """
    if budget < math.inf:
        return _search(bid, prices, floor, effort, control, budget)[0]
    links = np.diff(bid.elements.starts[bid.element_starts])
    additive = (links == 0) & np.isinf(bid.cap)
    bundle = additive[bid.block] & (bid.value > prices)
    bound = math.fsum((bid.value - prices)[bundle]) * (1 + _ROUNDING)
    sizes = (links + np.diff(bid.column_starts)) * ~additive
    waiting = int(sizes.sum())
    # The blocks are independent. The largest goes last, with the floor and any effort to spare.
    for k in np.argsort(sizes, kind="stable")[np.count_nonzero(sizes == 0) :]:
        own, size = slice(*bid.column_starts[k : k + 2]), int(sizes[k])
        least = max(floor - bound, 0.0) if size == waiting else 0.0
        block = bid.take(np.array([k], np.int64))
        found, work = _search(block, prices[own], least, effort * (size / waiting), control)
        bound, bundle[own] = (bound + found.bound) * (1 + _ROUNDING), found.bundle
        effort, waiting = effort - work, waiting - size
    return Demand(max(bound, floor), bundle)


def _search(
    bid: Relaxation, prices: Floats, floor: float, effort: float, control: Control,
    budget: float = math.inf,
) -> tuple[Demand, int]:  # fmt: skip
    """One block's demand, and the work done."""
    elements, count, cap = bid.elements, len(prices), float(bid.cap[0])
    order = np.argsort(elements.columns, kind="stable")
    with np.errstate(over="ignore"):  # An element worth more reaches the cap with any one link.
        enough = cap / np.minimum.reduceat(elements.entries, elements.starts[:-1])
    block = _Block(
        np.minimum(bid.value, cap), np.array(prices, np.float64),
        starts_of(np.bincount(elements.columns, minlength=count)).astype(np.uint32),
        elements.row[order].astype(np.uint32), elements.entries[order],
        np.minimum(elements.amounts, enough), cap, budget,
    )  # fmt: skip
    alone = np.bincount(elements.columns, block.worth[elements.row] * elements.entries, count)
    amounts = math.fsum((block.value + alone)[bid.max_margin >= prices / 2])
    allowance = _ROUNDING * (count + len(elements) + 1) * amounts + _UNDERFLOW
    x, best, bundle = np.zeros(count, np.float32), 0.0, np.zeros(count, bool)
    sweeps = int(min(max(min(effort, _ROOT_WORK) / bid.size, _SWEEPS), _ROOT_SWEEPS))
    bound, item, mu, work = _bound_node(block, x, 1.0, floor, sweeps)
    nodes, branchings = [(-bound, 0, item, mu, x)], 0
    while nodes:
        control.check()
        key, _, item, mu, x = nodes[0]
        if item < 0 or branchings % _ROUNDING_PERIOD == 0:
            utility, rounded = _round_greedily(block, x)
            best, bundle = (utility, rounded) if utility > best else (best, bundle)
            work += bid.size
        floor = max(floor, best)
        if -key <= floor or work >= effort or len(nodes) * (x.nbytes + _NODE_BYTES) > _MOST_BYTES:
            floor = max(floor, -key)
            break
        heapq.heappop(nodes)
        branchings += 1
        for fixed in (_TAKEN, _REFUSED) if item >= 0 else ():
            child = x.copy()
            child[item] = fixed
            bound, following, nu, done = _bound_node(block, child, mu, floor, _SWEEPS)
            work += done
            if bound > floor:
                heapq.heappush(nodes, (max(-bound, key), -work, following, nu, child))
    return Demand(floor + allowance, bundle), work


@kernel
def _take(block: _Block, j: np.intp, left: Floats) -> float:
    """Item j's margin before the cap. Each element's `left` falls to the worth still uncovered."""
    margin = block.value[j]
    for link in range(block.starts[j], block.starts[j + 1]):
        margin += left[block.element[link]] * block.q[link]
        left[block.element[link]] *= 1 - block.q[link]
    return float(margin)


@kernel
def _margin(block: _Block, j: np.intp, left: Floats) -> float:
    margin = block.value[j]
    for link in range(block.starts[j], block.starts[j + 1]):
        margin += left[block.element[link]] * block.q[link]
    return float(margin)


@kernel
def _round_greedily(block: _Block, x: Shares) -> tuple[float, Flags]:
    """The utility and the bundle from adding each item that gains, in order of falling share."""
    left, held, room, utility = block.worth.copy(), np.zeros(len(x), np.bool_), block.cap, 0.0
    money = block.budget
    for j in np.argsort(-x, kind="mergesort"):
        gain = min(_margin(block, j, left), room) - block.price[j]
        if gain > 0 and block.price[j] <= money:
            money -= block.price[j]
            held[j], room, utility = True, room - _take(block, j, left), utility + gain
    return utility, held


@kernel
def _knapsack_factor(values: Floats, prices: Floats, money: float) -> float:
    """λ: the value over the price of the item at which the money runs out, and at least 1."""
    if money < math.inf:
        for j in np.argsort(prices / (values + _UNDERFLOW), kind="mergesort"):
            money -= prices[j]
            if money < 0:
                return max(float(values[j] / prices[j]), 1.0)
    return 1.0


@kernel
def _bound_node(
    block: _Block, x: Shares, mu: float, floor: float, sweeps: int
) -> tuple[float, int, float, int]:
    """The bound, the item to branch on or −1, μ and the work. `x` is fixed and moved in place.

    left[e]      element e's worth that the taken items leave
    total[e]     Σ q over its free links, of which top[e] is the greatest
    private[j]   the part of item j's margin that no other free item covers
    first[j]     where item j's links begin in `shared`, which has those that overlap another
    load[e]      Σ q·x
    y[e]         the slope in (1). Within a sweep it is trial[e], kept to [0, highest[e]].
    """
    value, price, starts, element, q, worth, cap, budget = block
    count, left, won, paid, work = len(x), worth.copy(), 0.0, 0.0, _NODE_WORK
    fresh, margin, private = np.flatnonzero(x == _TAKEN), np.zeros(count), value.copy()
    for _ in range(_FIXING_ROUNDS):
        for j in fresh:
            x[j], won, paid = _TAKEN, won + _take(block, j, left), paid + price[j]
            work += starts[j + 1] - starts[j]
        money = budget - paid
        if money < 0:
            return -math.inf, -1, mu, work
        total, top, room = np.zeros(len(left)), np.zeros(len(left)), cap - won
        for j in np.flatnonzero((x >= 0) & (x <= 1)):
            margin[j], work = _margin(block, j, left), work + starts[j + 1] - starts[j]
            if min(margin[j], room) <= price[j] or price[j] > money:
                x[j] = _REFUSED
                continue
            for link in range(starts[j], starts[j + 1]):
                total[element[link]] += q[link]
                top[element[link]] = max(top[element[link]], q[link])
        free, first, n = np.flatnonzero((x >= 0) & (x <= 1)), np.zeros(count + 1, np.uint32), 0
        shared, chance = np.empty(len(q), np.uint32), np.empty(len(q))
        for j in free:
            first[j], own = n, value[j]
            for link in range(starts[j], starts[j + 1]):
                e = shared[n] = element[link]
                chance[n], own = q[link], own + left[e] * q[link] * (total[e] == top[e])
                n += (total[e] > top[e]) & (left[e] > 0)
            first[j + 1], private[j], work = n, own, work + 2 * (starts[j + 1] - starts[j])
        fresh = free[private[free] * (min(cap, budget) == math.inf) >= price[free]]
        work += len(left) + count
        if not len(fresh):
            break
    if not len(free):
        return min(won, cap) - paid, -1, mu, work
    live, load = np.flatnonzero((total > top) & (left > 0)), np.zeros(len(left))
    for j in free:
        for link in range(first[j], first[j + 1]):
            load[shared[link]] += chance[link] * x[j]
    y, trial, highest = np.full(len(left), _FIRST_SLOPE), np.empty(len(left)), left.copy()
    bound, earning, slopes = cap - paid, np.zeros(len(left)), np.minimum(margin, room)
    factor = _knapsack_factor(mu * slopes[free], price[free], money)
    for sweep in range(sweeps + 1):
        constant = won
        for e in live:
            # The proximal step finds m, where the sum in (1) ends.
            m, high, kink, covered = 1, 1.0, top[e], top[e]
            aim = y[e] - _PENALTY * load[e]
            while kink < total[e] and top[e] < 1 and aim + _PENALTY * kink < high * (1 - top[e]):
                m, high = m + 1, high * (1 - top[e])
                kink, covered = m * top[e], covered + high * top[e]
            slope = min(max(aim + _PENALTY * kink, 0.0), high)
            y[e] = slope if sweep else y[e]
            trial[e], highest[e] = y[e] + _PENALTY * (kink - load[e]), high
            earning[e], constant = left[e] * slope, constant + left[e] * (covered - slope * kink)
            work += m
        if sweep:
            for j in free:
                slope = private[j]
                for link in range(first[j], first[j + 1]):
                    slope += earning[shared[link]] * chance[link]
                slopes[j] = min(slope, room)
            factor = _knapsack_factor(mu * slopes[free], price[free], money)
            gains, reached = (factor - 1) * money if factor > 1 else 0.0, constant
            for j in free:
                gains += max(mu * slopes[j] - factor * price[j], 0.0)
                reached += slopes[j] * x[j]
            bound = min(bound, mu * constant + gains - paid + ((1 - mu) * cap if mu < 1 else 0.0))
            if cap < math.inf:
                mu = min(
                    max(mu * (1 + _CAP_PENALTY * max(1 - reached / cap, -1.0)), _LEAST_MU), 1.0
                )
        if bound <= floor or sweep == sweeps:
            break
        for j in free:
            slope = private[j]
            for link in range(first[j], first[j + 1]):
                e = shared[link]
                slope += left[e] * chance[link] * min(max(trial[e], 0.0), highest[e])
            scale = _CURVATURE * _PENALTY * (margin[j] - private[j]) + _DAMPING * margin[j]
            old, scale = np.float64(x[j]), max(scale, _UNDERFLOW)
            x[j] = min(max(old + (min(slope, room) - factor * price[j] / mu) / scale, 0.0), 1.0)
            moved = x[j] - old
            if moved:
                for link in range(first[j], first[j + 1]):
                    load[shared[link]] += chance[link] * moved
                    trial[shared[link]] -= _PENALTY * chance[link] * moved
        work += 3 * n
    return bound, free[np.argmax(np.minimum(margin[free], room) - price[free])], mu, work
