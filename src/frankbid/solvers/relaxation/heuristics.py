"""Primal heuristics: a whole allocation of one component, from the relaxation's optimum.

1. An optimum that is already integral is taken as it is.
2. A component with few pairs and bundles goes to exact winner determination, in `solvers.integer`.
3. Otherwise the blocks with constraints are rounded by fractional diving. The others share what is
   left by simulated annealing (Kirkpatrick, Gelatt and Vecchi, 1983), one copy at a time.

The adaptive menu rounds blocks with many listed bundles by `packing` instead, in steps 2 and 3.
Effort is counted in moves and the random stream is fixed, so a search repeats.
"""

import math
from collections import deque
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from frankbid.solvers.common.sparse_rows import SparseRows
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.integer.presolve import Holdings, merged
from frankbid.solvers.integer.search import determine_winners
from frankbid.solvers.relaxation.exact import ExactBids, held_pairs
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.packing import pack
from frankbid.solvers.relaxation.program import INTEGRALITY, Relaxation, paced
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.support.arrays import Flags, Floats, Indexes, Ints, starts_of
from frankbid.support.control import Control, count_rounds
from frankbid.support.kernels import kernel

_EXACT_SIZE, _EXACT_PAIRS, _EXACT_BUNDLES = 6_000, 48, 200  # The most in an exact search.
_MOST_TIES = 32
_LISTED_SHARE = 0.25  # Of the constrained columns that earn. With more listed, they are packed.
_PACKING_RUNS, _QUICK_PACKING_RUNS = 200, 20

_SUPPORT = 1e-3  # The annealing takes x to be 0 up to this, and to be 1 from 1 − this.
_STAGES = 100  # Of the geometric cooling schedule.
_HOT, _COLD = 0.6, 0.04  # Its ends, as shares of the contested pairs' median margin.
_MOVES_PER_PAIR, _LINKS_PER_STAGE = 30, 1e6  # The most at each stage.
_SHORT_RUN = 5_000  # Moves at each stage of a first run.
_GOOD_ENOUGH = 0.998  # No longer run follows if the first reaches this share of the relaxation.
_DESCENT_SWEEPS = 30
_PENALTY = 0.1  # On a paced bid that strays from what it spends in the relaxation.


def find_allocation(solve: RelaxationSolve, bids: ExactBids, control: Control) -> Flags:
    """By pair of the solve's program: whether it wins a copy. Some copies may add no value."""
    program, z = solve.program, solve.point
    if solve.is_exact:
        return z[program.pairs] > 0
    if is_integral(solve):
        return program.held_and_used(z)
    if is_searched_exactly(program):
        with exactly(control):
            won = determine_winners(bids.problem(program, solve.supply), control).won
        return held_pairs(program, won)
    prices = np.zeros(len(program.market_reserve))
    prices[program.items] = solve.prices
    return _annealed_beside(program, _dived(solve, control), control, prices)


def has_many_bundles(program: Relaxation) -> bool:
    """Whether `pack_allocation` suits it. A dive is poor on bundles, and good on matroids."""
    earning = np.count_nonzero(program.value[program.constrained[program.block]])
    return bool(not program.matroids and program.listed.sum() > _LISTED_SHARE * earning)


def pack_allocation(program: Relaxation, x: Floats, excluded: Ints, control: Control) -> Flags:
    """As `find_allocation`, without the `excluded` columns. `x` is near the optimum."""
    z = _packed(program, excluded, _PACKING_RUNS, control)
    return _annealed_beside(program, np.where(program.constrained[program.block], z, x), control)


class QuickAllocation(NamedTuple):
    z: Floats
    """By column: a whole point."""
    gains: Floats
    """By column, for a pair that is held: what it adds, beyond listed bundles and its reserve."""


def quick_allocation(
    solve: RelaxationSolve, control: Control, sweeps: int = _DESCENT_SWEEPS
) -> QuickAllocation:
    """A short packing or a dive, and then local search from nothing. Only the dive reads the
    optimum, and nothing reads an exponential. So other processors end on the same allocation."""
    program, gains = solve.program, np.zeros(len(solve.point))
    if has_many_bundles(program):
        z = _packed(program, np.zeros(0, np.int64), _QUICK_PACKING_RUNS, control)
    else:
        z = _dived(solve, control)
    if program.constrained.any():
        gains = _margins_at(program, z) - program.reserve
    free = ~program.constrained[program.block]
    z[free], gains[free] = _from_nothing(*_unconstrained(program, z), control, sweeps)
    return QuickAllocation(z, gains)


def _dived(solve: RelaxationSolve, control: Control) -> Floats:
    """A point that is whole on the blocks with constraints, and near the optimum on the others."""
    program = solve.program
    if not program.constrained.any():
        return solve.point.copy()
    assert isinstance(solve, Simplex)
    dived = program.constrained[program.block]
    z = solve.dive(dived & (program.max_margin > 0), control)
    whole = z > 1 - INTEGRALITY
    whole[program.pairs] = program.held_and_used(z)
    return np.where(dived, whole, z)


def _packed(program: Relaxation, excluded: Ints, runs: int, control: Control) -> Floats:
    """A whole point. Each other block bids what its items would add with no constrained rival."""
    values, free = program.max_margin.copy(), ~program.constrained[program.block]
    held, gains = _from_nothing(*_unconstrained(program, np.zeros(len(values))), control)
    values[free], values[excluded] = held * (gains + program.reserve[free]), 0.0
    return pack(program, values, runs, control)


def _unconstrained(program: Relaxation, z: Floats) -> tuple[Relaxation, Ints]:
    """The blocks with no constraints, and the copies that the others leave for them in `z`."""
    if not program.constrained.any():
        return program, program.supply
    taken = np.bincount(program.place, (z * program.constrained[program.block])[program.pairs])
    rest = program.take(np.flatnonzero(~program.constrained))
    return rest, (program.supply - taken.astype(np.int64))[program.items.searchsorted(rest.items)]


def _annealed_beside(
    program: Relaxation, z: Floats, control: Control, prices: Floats | None = None
) -> Flags:
    """By pair. The blocks with constraints keep what they hold in `z`."""
    held, free = z > 0, ~program.constrained[program.block]
    if free.any():
        held[free] = anneal(*_unconstrained(program, z), z[free], control, prices)
    return held[program.pairs]


def _from_nothing(
    program: Relaxation, supply: Ints, control: Control, sweeps: int = _DESCENT_SWEEPS
) -> tuple[Flags, Floats]:
    """With no constraints, by pair: what local search holds, and each held pair's gain."""
    held, unused = np.zeros(len(program.item), bool), np.ones(1, np.uint64)
    if not len(held):
        return held, np.zeros(0)
    given = _annealing_input(program, supply)
    held, _, changes = _descent(given, held, sweeps, unused, control)
    return held, np.abs(changes)


def _margins_at(program: Relaxation, z: Floats) -> Floats:
    """By column: about what its block would lose without it, but for listed bundles."""
    elements = program.elements
    users, pairs = program.bounded_by_pairs()
    opened = (program.value * z * ~program.listed)[users]
    margins = program.value + np.bincount(pairs, opened, len(z))
    earned = (
        elements.amounts * program.covered(z) / np.maximum(elements.sums(z[elements.columns]), 1)
    )
    margins += np.bincount(elements.columns, earned[elements.row], len(z))
    return np.minimum(margins, program.clip) * program.pacing_factors(z)[program.block]


def is_integral(solve: RelaxationSolve) -> bool:
    """Whether the relaxation's optimum is itself an allocation."""
    z = solve.point[solve.program.max_margin > 0]
    return bool(np.abs(z - np.round(z)).max(initial=0) < INTEGRALITY)


def is_searched_exactly(program: Relaxation) -> bool:
    """Whether it has few enough pairs and bundles to go to `determine_winners`."""
    return bool(
        not len(program.paced)
        and program.size <= _EXACT_SIZE
        and np.count_nonzero(program.listed) <= _EXACT_BUNDLES
        and np.count_nonzero((program.max_margin > 0) & ~program.listed) <= _EXACT_PAIRS
    )


def best_allocations(program: Relaxation, bids: ExactBids, control: Control) -> list[Holdings]:
    """A component's optimal allocations, up to `_MOST_TIES`, by Lawler's method (1972)."""
    with exactly(control):
        problem = bids.problem(program, program.supply)
        found, optimum = list[Holdings](), None
        waiting: deque[tuple[Holdings, Holdings]] = deque([({}, {})])
        while waiting and len(found) < _MOST_TIES:
            won, lost = waiting.popleft()
            rest = determine_winners(problem.given(won, lost), control)
            optimum = rest.welfare if optimum is None else optimum
            if problem.welfare(won) + rest.bound < optimum:
                continue
            found.append(allocation := problem.trimmed(merged([won, rest.won])))
            # Any other allocation here agrees on some first pairs of this one, and lacks the next.
            free = [{i: {j}} for i, held in allocation.items() for j in held - won.get(i, set())]
            for pair in free:
                waiting.append((won, merged([lost, pair])))
                won = merged([won, pair])
        return found


class MergedDuplicates:
    """A program with only the first item of each set of duplicates, which has the copies of all."""

    def __init__(self, original: Relaxation, supply: Ints) -> None:
        self._set, first = original.duplicate_items()
        kept, old = first[original.place], original.elements
        numbers, live = starts_of(kept), kept[old.columns]
        links = starts_of(live)[old.starts], numbers[old.columns[live]], old.entries[live]
        self.program = replace(
            original,
            column_starts=numbers[original.column_starts],
            item=original.item[kept],
            value=original.value[kept],
            listed=original.listed[kept],
            singleton=original.singleton[kept],
            elements=SparseRows(old.amounts, *links),
        )
        self._original, self._copies = original, np.minimum(supply, np.bincount(original.place))
        self.supply = np.bincount(self._set, self._copies).astype(np.int64)

    def merge(self, x: Floats) -> Floats:
        """A point of the original program, as one of the merged program."""
        columns = _pairs_at(self.program, self._original.block, self._set[self._original.place])
        return np.minimum(np.bincount(columns, x, len(self.program.item)), 1.0)

    def split(self, held: Flags) -> Flags:
        """By column of the original: each holder of a merged item gets a copy of one duplicate."""
        by_set = np.argsort(self._set, kind="stable")
        copies = np.repeat(by_set, self._copies[by_set])
        holders = np.flatnonzero(held)[np.argsort(self.program.place[held], kind="stable")]
        item = self.program.place[holders]
        rank = np.arange(len(item)) - np.searchsorted(item, item)
        found, given = np.zeros(len(self._original.item), bool), starts_of(self.supply)[item] + rank
        found[_pairs_at(self._original, self.program.block[holders], copies[given])] = True
        return found


def _pairs_at(program: Relaxation, blocks: Ints, places: Ints) -> Ints:
    """The pairs of these blocks and items. A block's pairs are in order of item."""
    count = len(program.items)
    return np.searchsorted(program.block * count + program.place, blocks * count + places)


class _AnnealingInput(NamedTuple):
    place: Ints
    """By pair, as are the next six."""
    block: Ints
    value: Floats
    singleton: Floats
    reserve: Floats
    starts: Indexes
    """Where its links begin. Those with q = 1 come first."""
    uncertain_starts: Indexes
    element: Indexes
    """By link, as are the next two."""
    q: Floats
    odds: Floats
    """q / (1 − q)."""
    worth: Floats
    """By element."""
    cap: Floats
    """By block, as is the next."""
    threshold: Floats
    cost: Floats
    """By pair: its dual price and reserve."""
    target: Floats
    """By block, as is the next. It loses penalty·(what it holds at `cost` − target)²."""
    penalty: Floats
    copy_starts: Ints
    """By item: where its copies begin, in a list of all the copies."""


def anneal(
    program: Relaxation, supply: Ints, x: Floats, control: Control, prices: Floats | None = None
) -> Flags:
    """By column, what is held. The program has no constraints, and `x` is near its optimum.

    With the dual `prices`, by item of the market, a bid that is paced at `x` is kept near what it
    spends there.
    """
    # Among duplicates, most moves would only swap one for another.
    reduced = MergedDuplicates(program, supply)
    merged_x, given = reduced.merge(x), _annealing_input(reduced.program, reduced.supply)
    if prices is not None and len(program.paced):
        given = _with_penalties(given, reduced.program, merged_x, prices)
    return reduced.split(_annealed(given, reduced.program, reduced.supply, merged_x, control))


def _with_penalties(
    given: _AnnealingInput, program: Relaxation, x: Floats, prices: Floats
) -> _AnnealingInput:
    """Missing the target by a typical item then loses `_PENALTY`·that item's cost."""
    cost = prices[program.item] + program.reserve
    target, squares = (program.costs(each, prices[program.items]) for each in (x, cost * x))
    is_paced = (program.pacing_factors(x) < 1) & (squares > 0)
    penalty = np.where(is_paced, _PENALTY * target / np.where(is_paced, squares, 1), 0.0)
    return given._replace(cost=cost, target=target, penalty=penalty)


def _annealing_input(program: Relaxation, supply: Ints) -> _AnnealingInput:
    elements, place, count = program.elements, program.place, len(program.item)
    by_pair = _counting_sort(2 * elements.columns + (elements.entries < 1), 2 * count)
    starts, q = starts_of(np.bincount(elements.columns, minlength=count)), elements.entries[by_pair]
    uncertain = starts[:-1] + np.bincount(elements.columns[elements.entries == 1], minlength=count)
    return _AnnealingInput(
        place, program.block, program.value, program.singleton, program.reserve,
        starts.astype(np.uint32), uncertain.astype(np.uint32),
        elements.row[by_pair].astype(np.uint32), q, q / np.where(q < 1, 1 - q, 1),
        elements.amounts, program.cap, program.threshold, np.zeros(count),
        np.zeros(len(program.cap)), np.zeros(len(program.cap)),
        starts_of(np.minimum(supply, np.bincount(place))),
    )  # fmt: skip


@kernel
def _counting_sort(keys: Ints, count: int) -> Ints:
    """The stable order of keys that are below `count`."""
    ends, order = np.zeros(count + 1, np.int64), np.empty(len(keys), np.int64)
    for key in keys:
        ends[key + 1] += 1
    for key in range(count):
        ends[key + 1] += ends[key]
    for k, key in enumerate(keys):
        order[ends[key]] = k
        ends[key] += 1
    return order


def _descent(
    given: _AnnealingInput, held: Flags, sweeps: int, stream: NDArray[np.uint64], control: Control
) -> tuple[Flags, Floats, Floats]:
    """Descend from `held`. The other two results are those of the last sweep's `_try_moves`."""
    held, on_sale = held.copy(), np.flatnonzero(np.diff(given.copy_starts)[given.place])
    for _ in range(sweeps):
        control.check()
        made, changes, gains = _try_moves(given, held, on_sale, len(on_sale), 0.0, stream)
        if not made:
            break
    return held, changes, gains


def _annealed(
    given: _AnnealingInput, program: Relaxation, supply: Ints, x: Floats, control: Control
) -> Flags:
    """Start with each item's largest shares, and anneal the pairs that `x` leaves contested."""
    place = program.place
    order, rivals, lengths = np.lexsort((-x, place)), np.bincount(place), np.diff(given.starts)
    held, support = np.zeros(len(x), bool), (x > _SUPPORT) & (supply[place] > 0)
    held[order] = np.arange(len(x)) - starts_of(rivals)[place[order]] < supply[place[order]]
    held &= support
    stream = np.array([0x9E3779B97F4A7C15], np.uint64)

    def objective(found: Flags) -> Fraction:
        missed = np.bincount(program.block, given.cost * found) - given.target
        lost = float(np.sum(given.penalty * missed**2))
        return program.objective(found.astype(np.float64)) - Fraction(lost)

    best, changes, _ = _descent(given, held, _DESCENT_SWEEPS, stream, control)
    contested = np.flatnonzero(support & np.isin(place, place[support & (x < 1 - _SUPPORT)]))
    changes *= program.pacing_factors(x)[program.block]
    margins = np.abs(changes[contested][changes[contested] != 0])
    if not len(margins):
        return best
    most = min(_MOVES_PER_PAIR * len(contested), _LINKS_PER_STAGE / (1 + lengths[contested].mean()))
    enough = _GOOD_ENOUGH * float(program.objective(x))
    for moves in sorted({min(int(most), _SHORT_RUN), int(most)}):
        for temperature in np.geomspace(_HOT, _COLD, _STAGES) * np.median(margins):
            control.check()
            _try_moves(given, held, contested, moves, temperature, stream)
            count_rounds("annealing")
        best = max(best, _descent(given, held, _DESCENT_SWEEPS, stream, control)[0], key=objective)
        if objective(best) >= enough:
            break
    return best


@kernel
def _try_moves(
    given: _AnnealingInput, held: Flags, pairs: Ints, moves: int, temperature: float,
    stream: NDArray[np.uint64],
) -> tuple[int, Floats, Floats]:  # fmt: skip
    """Try to flip `pairs` in `held`. One that finds no free copy takes a holder's.

    Above temperature 0, the pairs and holders are random, and the Metropolis rule decides. At 0,
    each pair is tried in turn against its weakest holder. Returns the number of moves made, and by
    pair, what its last try would have changed: in its bidder's uncapped value, and in its value
    less its reserves.

        certain[e]   how many held links cover element e with q = 1
        left[e]      its value, times the chance that its other held links all miss it
        uncapped[b]  block b's value before its cap
        singles[b]   its Σ singleton, over what it holds
        over[b]      its Σ cost, less its target
        holders      item j's pairs that hold a copy are `taken[j]` entries from `copies[j]`
        stream[0]    the state of a xorshift generator (Marsaglia, 2003)
    """
    place, block, value, singleton, reserve, starts, uncertain, element, q, odds = given[:10]
    worth, cap, threshold, cost, target, penalty, copies = given[10:]
    # The state is made afresh on each call, since the running products drift.
    certain, left, uncapped = np.zeros(len(worth), np.int32), worth.copy(), np.zeros(len(cap))
    holders, taken = np.zeros(copies[-1], np.int64), np.zeros(len(copies) - 1, np.int64)
    singles, over = np.zeros(len(cap)), -target

    def change(p: int, holding: bool) -> float:
        added = value[p]
        for link in range(starts[p], uncertain[p]):
            added += left[element[link]] * (certain[element[link]] == holding)
        for link in range(uncertain[p], starts[p + 1]):
            e = element[link]
            added += left[e] * (certain[e] == 0) * (odds[link] if holding else q[link])
        return float(-added if holding else added)

    def gain(p: int, added: float) -> float:
        b = block[p]
        before, most = uncapped[b], cap[b]
        if threshold[b] < math.inf:
            sign = -1.0 if held[p] else 1.0
            after = min(before + added, singles[b] + sign * singleton[p], most)
            added = paced(after, threshold[b]) - paced(min(before, singles[b], most), threshold[b])
            added -= penalty[b] * cost[p] * (cost[p] + 2 * sign * over[b])
        elif max(before, before + added) > most:
            added = min(before + added, most) - min(before, most)
        return float(added + (reserve[p] if held[p] else -reserve[p]))

    def flip(p: int, on: bool, added: float) -> None:
        j, seat = place[p], copies[place[p]]
        if on:
            holders[seat + taken[j]] = p
        else:
            while holders[seat] != p:
                seat += 1
            holders[seat] = holders[copies[j] + taken[j] - 1]
        step = 1 if on else -1
        held[p], taken[j], uncapped[block[p]] = on, taken[j] + step, uncapped[block[p]] + added
        singles[block[p]] += step * singleton[p]
        over[block[p]] += step * cost[p]
        for link in range(starts[p], uncertain[p]):
            certain[element[link]] += step
        for link in range(uncertain[p], starts[p + 1]):
            left[element[link]] *= 1 - q[link] if on else 1 + odds[link]

    for start in range(len(held)):
        if held[start]:
            flip(start, True, change(start, False))
    bits, made, changes, gains = stream[0], 0, np.zeros(len(held)), np.zeros(len(held))
    for move in range(moves):
        bits ^= bits << np.uint64(13)
        bits ^= bits >> np.uint64(7)
        bits ^= bits << np.uint64(17)
        p = pairs[(np.int64(bits >> np.uint64(33)) * len(pairs)) >> 31 if temperature else move]
        holding, j = held[p], place[p]
        if temperature and holding and reserve[p] == 0:
            continue
        changes[p] = change(p, holding)
        if changes[p] == 0 and not holding:
            continue
        gains[p] = total = gain(p, changes[p])
        rival, loss = -1, 0.0
        if not holding and taken[j] == copies[j + 1] - copies[j]:
            first, end, cheapest = copies[j], copies[j + 1], -math.inf
            if temperature:
                first += (np.int64(bits & np.uint64(0xFFFF)) * taken[j]) >> 16
                end = first + 1
            for seat in range(first, end):
                lost = change(holders[seat], True)
                given_up = gain(holders[seat], lost)
                if given_up > cheapest:
                    cheapest, rival, loss = given_up, holders[seat], lost
            total += cheapest
        # ln(uniform) > −12, so the test against that only saves the logarithm.
        uniform = (np.float64((bits >> np.uint64(16)) & np.uint64(0xFFFF)) + 0.5) / 0x10000
        if total > 0 or (total > -12 * temperature and total > temperature * math.log(uniform)):
            made += 1
            if rival >= 0:
                flip(rival, False, loss)
            flip(p, not holding, changes[p])
    stream[0] = bits
    return made, changes, gains
