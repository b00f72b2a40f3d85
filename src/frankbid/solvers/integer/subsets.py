"""Dynamic programming over subsets, for winner determination (Rothkopf, Pekeč and Harstad, 1998).

    W_i(c) = max over bundles S within the copies c, of net_i(S) + W_{i−1}(c − 1_S)

W_i(c) is the best welfare of the first i bidders, and net_i is a value less reserves. A state c is
a mixed-radix number, with a digit for each item that has fewer copies than bidders. The work
depends on the counts alone, however alike the bids are.

It runs in doubles. Let u = 2⁻⁵³, and let no bid have over m items. A value is made of positive
numbers by at most 2m + 2 roundings in a term, and 2 in each compensated sum, so its relative error
is about (2m + 6)·u with a cap. A bundle's reserves take m roundings, and its net value one more. So
the computed welfare of an allocation with k winners is within (3m + k + 7)·u·G of the truth, to
first order, where G is its welfare plus its reserves. Rounded addition is monotone, so the program
finds the largest computed welfare. That is at least an optimum's, and no allocation truly beats an
optimum. Hence it is within that bound of both the optimum and the chosen allocation's welfare.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from frankbid.solvers.common.exact_sums import added
from frankbid.solvers.integer.exact_ranks import LaminarMatroid, OracleMatroid, RankTerm
from frankbid.solvers.integer.exact_terms import (
    NOTHING,
    ZERO,
    CappedSum,
    CoverageElement,
    ExactTerm,
    Margins,
    XorBundles,
    sum_by_item,
)
from frankbid.solvers.integer.presolve import Holdings
from frankbid.support.arrays import Flags, Floats, Indexes, Ints
from frankbid.support.control import Control, checkpoint, count_rounds
from frankbid.support.kernels import kernel

MAX_ITEMS = 14
"""The table of any kind of bid is quick to make on this many items."""
_MAX_COVERAGE_ITEMS, _MAX_WIDE_LINKS = 20, 6_000  # So is a wider one, of coverage with few links.
_MAX_CELLS = 2**22  # A problem fits if bidders·states ≤ this, at 8 bytes each,
_MAX_STEPS = 200_000_000  # and steps ≤ this.
_STEPS_PER_ENTRY = 64  # The time for an entry of a bid's table ≈ this·(the time for a step).
_ELEMENTS_PER_CHECK = 1_024  # The elements tabulated between two checks of the time ≤ this.
_ROUNDING = 2.0**-53  # |fl(x) − x| ≤ this·|x|, short of underflow.
_SPARE_ROUNDINGS = 40  # error ≤ (3m + k + this)·u·G, with clipping, pacing and higher orders.
_UNDERFLOW = 1e-200  # What underflow takes from one bid's value ≤ this.


class Bundles(NamedTuple):
    """One bid, as its nonempty bundles whose net value beats that of every proper subset."""

    items: Ints
    """The market's numbers, ascending."""
    masks: Ints
    """By bundle, ascending. Bit k stands for items[k]."""
    values: Floats
    """By bundle, net of reserves."""
    reserves: Floats
    """By item. It is 0 where no margin passes the reserve, since no bundle then has the item."""

    @property
    def held(self) -> Flags:
        """By bundle and item."""
        return np.asarray(self.masks[:, None] >> np.arange(len(self.items)) & 1, bool)

    @property
    def costs(self) -> Floats:
        """By bundle: its reserves."""
        return _sums(self.reserves)[self.masks]


class Packing(NamedTuple):
    """The true net welfare of `won`, and the true optimum, are within `error` of `welfare`."""

    won: Holdings
    welfare: float
    error: float


def most_items(links: int, is_coverage: bool) -> int:
    """How many items a bid may have, among bids of this many links in all."""
    return _MAX_COVERAGE_ITEMS if is_coverage and links <= _MAX_WIDE_LINKS else MAX_ITEMS


def oracle_calls(terms: Iterable[ExactTerm], items: Set[int]) -> int:
    """A bound on how often their tables on these items ask a matroid's oracle, which is slow."""
    return sum(
        math.comb(len(term.among(items)), size + 1)
        for term in terms
        if isinstance(term, RankTerm) and isinstance(term.matroid, OracleMatroid)
        for size in range(min(term.matroid.rank, MAX_ITEMS))
    )


@kernel
def fits_subsets(bidder: Ints, place: Ints, supply: Ints, widest: int) -> bool:
    """Whether `best_packing` is quick. It stays so with fewer pairs, bidders or copies.

    `bidder` and `place` are by pair: a bidder's number, in runs, and the item's place in `supply`.
    With d_j bidders on item j, and e_j = min(supply_j, d_j − 1), a bidder takes at most
    Π_{its items} (2·e_j + 1)·Π_{other items} (e_j + 1) steps. None may have over `widest` items.
    """
    copies, states = np.full(len(supply), -1), 1
    for j in place:
        copies[j] = min(copies[j] + 1, supply[j])
    for e in copies:
        states *= max(e, 0) + 1
        if states > _MAX_CELLS:
            return False
    cells, steps, own, items = 0, 0, states, 0
    for k in range(len(place)):
        e = copies[place[k]]
        own, items = own // (e + 1) * (2 * e + 1), items + 1
        if items > widest:
            return False
        if k + 1 == len(place) or bidder[k + 1] != bidder[k]:
            cells, steps = cells + states, steps + own + (_STEPS_PER_ENTRY << items)
            if cells > _MAX_CELLS or steps > _MAX_STEPS:
                return False
            own, items = states, 0
    return True


def undominated_bundles(
    terms: Sequence[ExactTerm], reserve: Sequence[Decimal], clip: float = math.inf,
    cap: float = math.inf,
) -> Bundles:  # fmt: skip
    """No item or listed bundle counts for more than `clip`. Call this inside `exactly`."""
    margins = sum_by_item(term.max_margins for term in terms)
    items = sorted(margins)
    reserves = np.array([float(reserve[j]) if margins[j] > reserve[j] else np.inf for j in items])
    bits = {j: k for k, j in enumerate(items)}
    table = _table(terms, bits) if clip == math.inf else _clipped_table(terms, bits, clip)
    net = np.minimum(table, cap) - _sums(reserves)
    masks = np.flatnonzero(_raise_to_subsets(net))
    reserves[reserves == np.inf] = 0
    return Bundles(np.array(items, np.int64), masks, net[masks], reserves)


def _table(terms: Sequence[ExactTerm], bits: Mapping[int, int]) -> Floats:
    """The terms' sum for each mask. `bits` has each item's bit."""
    sums = np.zeros((2, 1 << len(bits)))
    elements = [term for term in terms if isinstance(term, CoverageElement)]
    for start in range(0, len(elements), _ELEMENTS_PER_CHECK):
        checkpoint()
        some = elements[start : start + _ELEMENTS_PER_CHECK]
        chances, misses = np.zeros((len(some), len(bits))), np.ones((len(some), len(bits)))
        for e, element in enumerate(some):
            for j, q in element.chances.items():
                chances[e, bits[j]], misses[e, bits[j]] = float(q), float(1 - q)
        _add_elements(sums, np.array([float(each.worth) for each in some]), chances, misses)
    for term in terms:
        if isinstance(term, CappedSum):
            _add(sums, np.minimum(_table(term.inner, bits), float(term.cap)))
        elif (
            isinstance(term, RankTerm)
            and isinstance(term.matroid, LaminarMatroid)
            and not term.owned
        ):
            _add(sums, _laminar_table(term.matroid, term.weights, bits))
        elif not isinstance(term, CoverageElement):
            table = np.zeros(1 << len(bits))
            listed = term.listed.items() if isinstance(term, XorBundles) else _minimal_sets(term)
            for bundle, worth in listed:
                checkpoint()
                table[sum(1 << bits[j] for j in bundle)] = float(worth)
            _raise_to_subsets(table)
            _add(sums, table)
    return np.asarray(sums[0] + sums[1])


def _clipped_table(terms: Sequence[ExactTerm], bits: Mapping[int, int], clip: float) -> Floats:
    """Σ min(clip, a list) + min(w, Σ_j min(clip, w({j}))), where w sums the other terms."""
    table = _table([term for term in terms if not isinstance(term, XorBundles)], bits)
    table = np.minimum(table, _sums(np.minimum(table[1 << np.arange(len(bits))], clip)))
    for term in terms:
        if isinstance(term, XorBundles):
            table += np.minimum(_table([term], bits), clip)
    return table


def _sums(by_bit: Iterable[float]) -> Floats:
    """By mask."""
    sums = np.zeros(1)
    for amount in by_bit:
        sums = np.concatenate([sums, sums + amount])
    return sums


def _laminar_table(matroid: LaminarMatroid, weights: Margins, bits: Mapping[int, int]) -> Floats:
    """The weight of each mask's heaviest subset that keeps to every limit."""
    checkpoint()
    items = sorted(bits, key=bits.__getitem__)
    table = _sums(float(weights.get(j, ZERO)) for j in items)
    for members, count in matroid.limits:
        table[_sums(j in members and j in weights for j in items) > count] = 0
    _raise_to_subsets(table)
    return table


def _minimal_sets(term: ExactTerm) -> Iterator[tuple[frozenset[int], Decimal]]:
    """The sets in which every item counts for a rank term, whose items come heaviest first.

    An item that adds nothing to a set adds nothing to a larger one, and is not tried there.
    """
    assert isinstance(term, RankTerm)
    rank, stack = term.rank(), [(NOTHING, ZERO, list(term.max_margins))]
    while stack:
        held, worth, later = stack.pop()
        gains = {j: value for j in later if (value := term.value(held | {j})) > worth}
        for k, (j, value) in enumerate(gains.items(), 1):
            yield held | {j}, value
            if len(held) + 1 < rank:
                stack.append((held | {j}, value, list(gains)[k:]))


@kernel
def _add(sums: Floats, table: Floats) -> None:
    """sums (2, masks) has the rounded sums, and what rounding took from them. table is (masks)."""
    rounded, lost = sums[0], sums[1]
    for mask in range(len(table)):
        rounded[mask], error = added(rounded[mask], table[mask])
        lost[mask] += error


@kernel
def _add_elements(sums: Floats, worths: Floats, chances: Floats, misses: Floats) -> None:
    """Add each element's table, by doubling: v(S + k) = v(S) + q_k·worth·Π_{j in S} (1 − q_j).

    worths is (elements). chances, q, and misses, 1 − q, are (elements, bits).
    """
    value, left = np.zeros(sums.shape[1]), np.empty(sums.shape[1])
    for e in range(len(worths)):
        left[0] = worth = worths[e]
        for k in range(chances.shape[1]):
            chance, miss = chances[e, k], misses[e, k]
            value_with, left_with = value[1 << k :], left[1 << k :]
            for mask in range(1 << k):
                # After a sure item, no other changes the value by even its last bit.
                value_with[mask] = value[mask] + left[mask] * chance if miss else worth
                left_with[mask] = left[mask] * miss
        _add(sums, value)


@kernel
def _raise_to_subsets(table: Floats) -> Flags:
    """Raise each entry of table (masks) to its subsets' largest. Flag those that beat them all."""
    beats = np.zeros(len(table), np.bool_)
    for mask in range(1, len(table)):
        best, rest = table[0], mask
        while rest:
            best = max(best, table[mask ^ (rest & -rest)])
            rest &= rest - 1
        beats[mask], table[mask] = table[mask] > best, max(table[mask], best)
    return beats


def best_packing(
    bids: Mapping[int, Bundles], supply: Mapping[int, int], control: Control
) -> Packing:
    """For a problem that `fits_subsets`. In a tie, the last bidder takes its lowest mask."""
    program = _Stages([bids[i] for i in sorted(bids)], supply, control)
    won, state, welfare = {}, program.full, 0.0
    for i, (offers, before) in reversed([*zip(sorted(bids), program.stages, strict=True)]):
        mask, state, reached = _choice(before, offers, program.radix, program.strides, state)
        welfare = max(welfare, reached)
        if mask:
            won[i] = {j for k, j in enumerate(bids[i].items.tolist()) if mask >> k & 1}
    return Packing(dict(sorted(won.items())), welfare, program.error(welfare))


def externalities(
    bid: Bundles, others: Sequence[Bundles], supply: Mapping[int, int], control: Control
) -> tuple[Floats, float]:
    """By bundle of the bid: the net welfare that the others lose without it. Each is within the
    second result of the truth. The bids together must be a problem that `fits_subsets`."""
    program = _Stages([*others, bid], supply, control)
    welfares = program.stages[-1][1]
    steps = np.array([program.stride_of.get(j, 0) for j in bid.items.tolist()], np.int64)
    most = float(welfares[program.full])
    return most - welfares[program.full - bid.held @ steps], 2 * program.error(most)


class _Stages:
    """For each bid in turn: its offers, and W for those before it."""

    def __init__(
        self, bids: Sequence[Bundles], supply: Mapping[int, int], control: Control
    ) -> None:
        count_rounds("dynamic program")
        demand = Counter(j for bid in bids for j in bid.items.tolist())
        scarce = [j for j in sorted(demand) if 0 < supply[j] < demand[j]]
        self.radix = np.array([supply[j] + 1 for j in scarce], np.int64)
        self.strides = np.cumprod([1, *self.radix])
        self.stride_of = dict(zip(scarce, self.strides.tolist(), strict=False))
        self.full = int(self.strides[-1]) - 1
        """The state with every copy."""
        flags = {j: 0 if supply[j] else -1 for j in demand}
        flags |= {j: 1 << d for d, j in enumerate(scarce)}
        best, reserves = np.zeros(self.full + 1), dict.fromkeys(demand, 0.0)
        self.stages: list[tuple[_Offers, Floats]] = []
        for bid in bids:
            control.check()
            own = bid.items.tolist()
            offers = _offers(bid.masks, bid.values, np.array([flags[j] for j in own], np.int64))
            self.stages.append((offers, best))
            if len(self.stages) < len(bids):  # The last needs only the state with every copy.
                best = _extended(best, offers, self.radix, self.strides)
            reserves.update((j, r) for j, r in zip(own, bid.reserves.tolist(), strict=True) if r)
        copies = {j: min(supply[j], demand[j]) for j in demand}
        self._reserves = float(np.sum([copies[j] * reserves[j] for j in demand]))
        self._winners = min(len(bids), sum(copies.values()))
        self._widest = max((len(bid.items) for bid in bids), default=0)

    def error(self, welfare: float) -> float:
        roundings = 3 * self._widest + self._winners + _SPARE_ROUNDINGS
        return roundings * _ROUNDING * (welfare + self._reserves) + self._winners * _UNDERFLOW


class _Offers(NamedTuple):
    """A bid's best bundle for each set of digits. Bit d of `needs` is set if it takes digit d."""

    masks: Ints
    values: Floats
    needs: Ints


@kernel
def _offers(masks: Ints, values: Floats, flags: Ints) -> _Offers:
    """flags (bits) has 2^d for an item with digit d, 0 if it has no digit, and −1 if no copy."""
    needs, scarce = np.zeros(1 << len(flags), np.int64), 0
    for k in range(len(flags)):
        scarce |= (flags[k] != 0) << k
        for mask in range(1 << k):
            needs[mask | 1 << k] = needs[mask] | flags[k]
    best, count = np.full(len(needs), -1), 0
    for b in range(len(masks)):
        key = masks[b] & scarce
        if best[key] < 0 or values[b] > values[best[key]]:
            best[key] = b
    kept = _Offers(np.empty_like(masks), np.empty_like(values), np.empty_like(masks))
    for b in range(len(masks)):
        if best[masks[b] & scarce] == b and needs[masks[b]] >= 0:
            kept.masks[count], kept.values[count] = masks[b], values[b]
            kept.needs[count], count = needs[masks[b]], count + 1
    return _Offers(kept.masks[:count], kept.values[:count], kept.needs[:count])


@kernel
def _extended(before: Floats, offers: _Offers, radix: Ints, strides: Ints) -> Floats:
    """W_i from W_{i−1}, both (states). radix is (digits), and strides has its running products.

    The states that leave room for a bundle are the sums of a list for the low digits, and one for
    the high digits.
    """
    after, half = before.copy(), (len(radix) + 1) // 2
    low, high = np.zeros(strides[half], np.uint32), np.zeros(len(after) // strides[half], np.uint32)
    for b in range(len(offers.needs)):
        needs, value, taken = offers.needs[b], offers.values[b], 0
        for d in range(len(radix)):
            taken += (needs >> d & 1) * strides[d]
        lows = _with_room(low, needs, radix, strides, 0, half)
        for h in range(_with_room(high, needs, radix, strides, half, len(radix))):
            source, target = np.uint64(high[h]), np.uint64(high[h] + taken)
            for t in range(lows):
                after[target + low[t]] = max(
                    after[target + low[t]], before[source + low[t]] + value
                )
    return after


@kernel
def _with_room(found: Indexes, needs: int, radix: Ints, strides: Ints, start: int, end: int) -> int:
    """List the states on the digits start to end − 1 that have room for `needs`, and count them."""
    count = 1
    for d in range(start, end):
        room = radix[d] - (needs >> d & 1)
        for t in range(count, count * room):
            found[t] = found[t - count] + strides[d]
        count *= room
    return count


@kernel
def _choice(
    before: Floats, offers: _Offers, radix: Ints, strides: Ints, state: int
) -> tuple[int, int, float]:
    """The mask that attains W_i(state), the state that it leaves, and W_i(state)."""
    mask, left, welfare, empty = 0, state, before[state], 0
    for d in range(len(radix)):
        empty |= (state // strides[d] % radix[d] == 0) << d
    for b in range(len(offers.needs)):
        if not offers.needs[b] & empty:
            rest = state
            for d in range(len(radix)):
                rest -= (offers.needs[b] >> d & 1) * strides[d]
            if before[rest] + offers.values[b] > welfare:
                mask, left, welfare = offers.masks[b], rest, before[rest] + offers.values[b]
    return mask, left, welfare
