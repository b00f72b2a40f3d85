"""Solve again without each of eight bidders at once, where removing one changes little.

All eight solves start at the optimum and stay near it, so one working set serves them: the pairs
near the price, and more on the items that the eight hold. Each solve takes one lane of every
vector, so a plain sweep reads the links once for all. Each result is then certified on its own.
"""

import threading
from collections.abc import Iterator, Sequence

import numpy as np

from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.sweeps.prices import NEWTON_STEPS, TINY, search, spared
from frankbid.solvers.concave.sweeps.working_set import LOOKAHEAD, WorkingSet, choose, restrict
from frankbid.support import evidence
from frankbid.support.arrays import Floats, signed
from frankbid.support.compiled import kernel
from frankbid.support.control import Control
from frankbid.support.vectors import (
    WIDTH,
    above,
    aligned,
    larger,
    load,
    prefetch,
    smaller,
    spread,
    store,
    total,
)  # fmt: skip

_NEAR = 0.05  # How far, in logs, a price is expected to fall where the bidder held nothing.
_SLOW = 0.75  # Plain sweeps give way to momentum when one keeps this share of the gap.
_OPTIMISM = 3.5  # The estimate is of the gap before a sweep, and the sweep shrinks it.
_kept = threading.local()


def starts_without(
    programs: Sequence[Program], optimum: Point, aims: Sequence[float], control: Control
) -> Iterator[Floats] | None:
    """For each program that lacks one bidder, intensities whose gap is usually within its aim.

    Returns None where the working set is too large to build.
    """
    first, absent = programs[0], np.full(WIDTH, -1.0)
    pairs = first.pairs
    widths = np.full(pairs.item_count, _NEAR)
    for lane, program in enumerate(programs):
        assert program.absent is not None
        absent[lane], own = program.absent, pairs.of(program.absent)
        widths[pairs.item[own]] = np.maximum(widths[pairs.item[own]], _NEAR + optimum.x[own])
    choice = choose(first, optimum, widths, vacated=widths > _NEAR)
    working = restrict(first, optimum.x, choice)
    if working is None:
        return None
    start = first.decays(optimum.x, choice.pairs)
    decay, uncovered = aligned(len(start) * WIDTH), _scratch(len(working.weights) * WIDTH)
    _begin(working, start, decay, uncovered)
    prices = np.repeat(np.maximum(optimum.prices / first.range.rate, TINY)[choice.items], WIDTH)
    margins, estimates = aligned(pairs.bidder_count * WIDTH), np.empty(WIDTH)
    wanted = np.maximum(_OPTIMISM * np.array(aims), TINY)
    excess, before, sweeps = np.inf, np.inf, 0
    while excess > 1 and (sweeps < 3 or excess <= _SLOW * before):
        control.check()
        _sweep(working, decay, uncovered, prices, absent, margins, estimates)
        before, excess, sweeps = excess, np.max(estimates[: len(aims)] / wanted), sweeps + 1
    evidence.count("sweeps without eight bidders", sweeps * len(programs))
    return (
        program.moved(optimum.x, choice.pairs, decay[lane::WIDTH].copy())
        for lane, program in enumerate(programs)
    )


def _scratch(size: int) -> Floats:
    """Each thread reuses its largest array. Freeing it would cost page faults on every group."""
    if not hasattr(_kept, "array") or len(_kept.array) < size:
        _kept.array = aligned(size + size // 8)
    array: Floats = _kept.array
    return array[:size]


@kernel
def _begin(ws: WorkingSet, start: Floats, d: Floats, y: Floats) -> None:
    """Put `start`, the optimum's decays by pair, in every lane of d, and fill y to match."""
    single, q = ws.weights.copy(), ws.shares
    for j in range(len(ws.starts) - 1):
        for link in range(ws.link_starts[j], ws.link_starts[j + 1]):
            own = start[ws.starts[j] + ws.owners[link]]
            single[ws.elements[link]] *= spared(q[link], own) if len(q) else own
    for e in range(len(single)):
        store(y, e * WIDTH, spread(max(single[e], TINY)))
    for k in range(len(start)):
        store(d, k * WIDTH, spread(start[k]))


@kernel
def _sweep(
    ws: WorkingSet, d: Floats, y: Floats, prices: Floats,
    absent: Floats, margin: Floats, estimates: Floats,
) -> None:  # fmt: skip
    """The sweep of `set_sweeps`, with a vector in place of each number that changes.

    So `d` has a vector for each pair, `y` for each element and `prices` for each item. `absent`
    is one vector of bidders, and `estimates` receives one of gaps. `margin` is scratch space.
    """
    starts, bidder, constant, link_starts, owner, element, q, _, bounds = ws
    cap, least, budget, whole, floor = bounds
    plain, missing, estimate = len(q) == 0, load(absent, 0), spread(0.0)
    for j in range(len(cap)):
        first, size = signed(starts[j]) * WIDTH, signed(starts[j + 1] - starts[j]) * WIDTH
        links, places = range(link_starts[j], link_starts[j + 1]), range(0, size, WIDTH)
        for at in places:
            store(margin, at, spread(0.0))
        for link in links:
            prefetch(y, element[link + LOOKAHEAD] * WIDTH)
            at, found = owner[link] * WIDTH, load(y, element[link] * WIDTH)
            if not plain:
                found = q[link] * found / spared(q[link], load(d, first + at))
            store(margin, at, load(margin, at) + found)
        for at in places:
            k = (first + at) // WIDTH
            covered = load(margin, at) / load(d, first + at) if plain else load(margin, at)
            present = above(missing, bidder[k]) + above(bidder[k], missing)
            store(margin, at, (covered + constant[k]) * present)
        # Halley's rational root stands in for the logarithm, which has no vector form.
        price, settled, most = load(prices, j * WIDTH), False, 1 / least[j]
        for _ in range(NEWTON_STEPS if budget[j] < 100 else 0):
            used, inside, scale = spread(whole[j]), spread(0.0), 1.0 / price
            for at in places:
                ratio = load(margin, at) * scale
                used = used * smaller(larger(ratio, 1.0), most)
                inside = inside + above(ratio, 1.0) * above(most, ratio)
            error = larger(used - 1.0, (1.0 - used) * above(price, floor[j]))
            settled = total(above(2e-16 * size, error)) == WIDTH
            if settled:
                break
            inside = larger(inside, 1.0)
            up, down = (inside + 1.0) * used + inside - 1.0, (inside - 1.0) * used + inside + 1.0
            price = larger(price * (up / down), floor[j])
        store(prices, j * WIDTH, price)
        if not settled:
            for lane in range(WIDTH):
                own = margin[lane:size:WIDTH].copy()
                prices[j * WIDTH + lane] = search(own, len(own), cap[j], budget[j], floor[j])
        price, moved = load(prices, j * WIDTH), spread(0.0)
        for at in places:
            now, new = load(d, first + at), smaller(larger(price / load(margin, at), least[j]), 1.0)
            moved = larger(moved, larger(new - now, now - new) * load(margin, at))
            store(margin, at, new / now if plain else now)
            store(d, first + at, new)
        for link in links:
            at, ratio = element[link] * WIDTH, load(margin, owner[link] * WIDTH)
            if not plain:
                new = load(d, first + owner[link] * WIDTH)
                ratio = spared(q[link], new) / spared(q[link], ratio)
            store(y, at, load(y, at) * ratio)
        estimate = estimate + moved * min(budget[j], size // WIDTH * cap[j])
    store(estimates, 0, estimate)
