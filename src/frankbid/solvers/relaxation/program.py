"""The relaxation as arrays.

    column      a variable in [0, 1]. It is a pair or an auxiliary column.
    pair        one bidder's share x of one item
    auxiliary   any other column, such as the weight on one bundle of an `xor`
    element     something that a bidder values once. Its *links* are the pairs that cover it, each
                with a chance q. It is *probabilistic* if any q is below 1.
    constraint  a linear inequality on one bidder's columns, from a matroid or a list of bundles
    block       a set of one bidder's columns that no element, constraint or cap ties to any other
    component   a connected component of blocks and items

R is a sum over the components. Everything is stored block by block.

A bid with the spending limit B is one block with a cap. No item or listed bundle counts for more
than B in its V, and it is *paced*: it earns φ(V) = V up to a *threshold* K, and K·(1 + ln(V/K))
beyond. So its margins are multiplied by min(1, K/V), as in an Eisenberg–Gale program.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from frankbid.solvers.common.duplicates import duplicate_sets
from frankbid.solvers.common.exact_sums import dot
from frankbid.solvers.common.sparse_rows import SparseRows
from frankbid.solvers.integer.exact_ranks import OracleMatroid
from frankbid.support.arrays import Flags, Floats, Ints, distinct, rows_of, starts_of, take_rows
from frankbid.support.graphs import hypergraph_components
from frankbid.support.kernels import kernel

AUXILIARY = -1
"""The item of an auxiliary column."""
INTEGRALITY = 1e-7
"""A column z counts as whole if |z − round(z)| is below this."""
MAX_RATE = 40.0
"""A link's *rate* is a = min(−ln(1 − q), MAX_RATE)."""


class MatroidConstraint(NamedTuple):
    """Columns that must lie in the polytope of a matroid that has no compact formulation."""

    oracle: OracleMatroid
    columns: Ints
    """One for each of `items`, counted from the first column of the block."""
    items: list[int]


@dataclass(frozen=True, eq=False)
class Relaxation:
    market_supply: Ints
    market_reserve: Floats
    bidder: Ints
    """By block, as are the next three and the three arrays of starts."""
    cap: Floats
    """The value cap, or infinity."""
    limit: Floats
    """B, or infinity."""
    threshold: Floats
    """K, or infinity."""
    column_starts: Ints
    element_starts: Ints
    constraint_starts: Ints
    item: Ints
    """By column: the market's number, or `AUXILIARY`."""
    value: Floats
    """By column: its linear coefficient in V."""
    listed: Flags
    """By column: whether it is a bundle of a `table` or an `xor`."""
    singleton: Floats
    """By column: what a pair's item is worth by itself, without listed bundles, up to the cap
    and the limit."""
    elements: SparseRows
    """The amounts are values, and the entries are chances. Each has at least two links."""
    constraints: SparseRows
    """Σ entry·column ≤ amount. The entries are 1, but for a −1 on a pair that bounds the others."""
    matroids: Mapping[int, Sequence[MatroidConstraint]]
    """By block, ascending."""

    @cached_property
    def block(self) -> Ints:
        """By column."""
        return rows_of(self.column_starts)

    @cached_property
    def pairs(self) -> Ints:
        """The columns that are pairs. With no constraints, that is all of them."""
        return np.flatnonzero(self.item != AUXILIARY)

    @cached_property
    def items(self) -> Ints:
        """Those bid on, ascending. Arrays by item follow this order."""
        return distinct(self.item[self.pairs])

    @cached_property
    def place(self) -> Ints:
        """By pair: its item's place in `items`."""
        return np.searchsorted(self.items, self.item[self.pairs]).astype(np.int64, copy=False)

    @cached_property
    def owner(self) -> Ints:
        """By pair: its bidder."""
        return self.bidder[self.block[self.pairs]]

    def items_by_bidder(self) -> dict[int, Ints]:
        """Each ascending."""
        items = self.item[self.pairs]
        return {i: np.sort(items[self.owner == i]) for i in distinct(self.bidder).tolist()}

    @cached_property
    def reserve(self) -> Floats:
        """By column."""
        return np.where(self.item != AUXILIARY, self.market_reserve[self.item], 0.0)

    @cached_property
    def supply(self) -> Ints:
        return self.market_supply[self.items]

    @cached_property
    def rates(self) -> Floats:
        """By link."""
        return rates_of(self.elements.entries)

    @cached_property
    def probabilistic(self) -> Flags:
        """By element."""
        return self.elements.sums(1 - self.elements.entries) > 0

    @cached_property
    def capped(self) -> Ints:
        """The blocks with a cap."""
        return np.flatnonzero(np.isfinite(self.cap))

    @cached_property
    def paced(self) -> Ints:
        """The blocks with a threshold."""
        return np.flatnonzero(np.isfinite(self.threshold))

    @cached_property
    def clip(self) -> Floats:
        """By column: the most that it can count for alone."""
        return np.minimum(self.cap, self.limit)[self.block]

    @cached_property
    def constrained(self) -> Flags:
        """By block: whether it has constraints."""
        return np.diff(self.constraint_starts) > 0

    @cached_property
    def is_plain_coverage(self) -> bool:
        """Whether it has no constraint, no cap and no probabilistic element."""
        return not (len(self.constraints) or len(self.capped) or self.probabilistic.any())

    @property
    def size(self) -> int:
        """The number of columns, links and entries of constraints."""
        return len(self.item) + len(self.elements.columns) + len(self.constraints.columns)

    @cached_property
    def max_margin(self) -> Floats:
        """By column: what all of it earns while the other columns are 0.

        That is 0 for a pair that earns only through auxiliary columns, as in a listed bundle.
        """
        elements = self.elements
        earned = elements.amounts[elements.row] * elements.entries
        most = self.value + np.bincount(elements.columns, earned, len(self.item))
        return np.minimum(most, self.clip)

    @cached_property
    def max_reserves(self) -> float:
        """The most of Σ r·x at a feasible point."""
        copies = np.minimum(self.supply, np.bincount(self.place))
        return float(self.market_reserve[self.items] @ copies)

    def is_clipped(self) -> Flags:
        """By block: whether one item reaches its cap or its limit. Only there can Σ singleton·x be
        the lesser of the two sums under a cap."""
        return np.bincount(self.block, self.singleton == self.clip) > 0

    def covered(self, z: Floats) -> Floats:
        """By element, the share of its value that `z` earns: min(Σ q·z, 1 − exp(−Σ a·z)).

        That exponential is called its *curve*. Where every q is 1, the curve is taken to be 1.
        """
        elements, held = self.elements, z[self.elements.columns]
        shares = np.minimum(elements.sums(elements.entries * held), 1.0)
        if not self.probabilistic.any():
            return shares
        curve = -np.expm1(-elements.sums(self.rates * held))
        return np.where(self.probabilistic, np.minimum(shares, curve), shares)

    @cached_property
    def _uncapped(self) -> Floats:
        """What the columns and the elements earn outside any cap, and what the columns cost."""
        value, worth = self.value, self.elements.amounts
        if len(self.capped):
            free = np.isinf(self.cap)
            value, worth = value * free[self.block], worth * free[rows_of(self.element_starts)]
        return np.concatenate([value, worth, -self.reserve])

    def objective(self, z: Floats) -> Fraction:
        """Σ φ(V) − Σ r·x at a feasible point.

        A capped block's V is min(cap, listed bundles + min(the other terms, Σ singleton·x)).
        """
        elements, covered = self.elements, self.covered(z)
        total = dot(self._uncapped, np.concatenate([z, covered, z]))
        for block in self.capped:
            own = slice(*self.column_starts[block : block + 2])
            rows = slice(*self.element_starts[block : block + 2])
            listed = dot(self.value[own] * self.listed[own], z[own])
            others = dot(self.value[own] * ~self.listed[own], z[own])
            others += dot(elements.amounts[rows], covered[rows])
            singletons = dot(self.singleton[own], z[own])
            value = min(Fraction(self.cap[block]), listed + min(others, singletons))
            threshold = self.threshold[block]
            total += value if value <= threshold else Fraction(paced(float(value), threshold))
        return total

    def block_values(self, z: Floats) -> Floats:
        """By block: V, before any pacing, and rounded."""
        count, earned = len(self.bidder), self.elements.amounts * self.covered(z)
        listed, others, singletons = (
            np.bincount(self.block, amounts * z, count)
            for amounts in (self.value * self.listed, self.value * ~self.listed, self.singleton)
        )
        others += np.bincount(rows_of(self.element_starts), earned, count)
        capped = np.minimum(self.cap, listed + np.minimum(others, singletons))
        return np.where(np.isfinite(self.cap), capped, listed + others)

    def costs(self, z: Floats, prices: Floats) -> Floats:
        """By block: its shares at these prices by item, with their reserves."""
        by_pair = (self.reserve[self.pairs] + prices[self.place]) * z[self.pairs]
        return np.bincount(self.block[self.pairs], by_pair, len(self.bidder)).astype(np.float64)

    def pacing_factors(self, z: Floats) -> Floats:
        """By block: min(1, K/V)."""
        return 1 / np.maximum(self.block_values(z) / self.threshold, 1.0)

    def bounded_by_pairs(self) -> tuple[Ints, Ints]:
        """Each column that a pair bounds, such as a listed bundle, and that pair. Both repeat."""
        rows, pair = self.constraints, np.full(len(self.constraints), -1)
        pair[rows.row[rows.entries < 0]] = rows.columns[rows.entries < 0]
        bounded = (rows.entries > 0) & (pair[rows.row] >= 0)
        return rows.columns[bounded], pair[rows.row[bounded]]

    def held_and_used(self, z: Floats) -> Flags:
        """By pair: whether it is at 1 and earns something, itself or by an auxiliary column."""
        rows, used = self.constraints, self.max_margin > 0
        if len(rows):
            active = rows.sums(z[rows.columns] * (rows.entries > 0)) > INTEGRALITY
            used[rows.columns[active[rows.row]]] = True
        return (used & (z > 1 - INTEGRALITY))[self.pairs]

    def weighted(self, by_block: Floats) -> Relaxation:
        """With each block's φ(V) multiplied by its weight. The reserves stay as they are."""
        elements, by_column = self.elements, by_block[self.block]
        amounts = elements.amounts * by_block[rows_of(self.element_starts)]
        return replace(
            self,
            cap=self.cap * by_block,
            limit=self.limit * by_block,
            threshold=self.threshold * by_block,
            value=self.value * by_column,
            singleton=self.singleton * by_column,
            elements=replace(elements, amounts=amounts),
        )

    def feasible(self, z: Floats, supply: Ints) -> Floats:
        """A point near `z`, and no higher, that keeps to the supply and the constraints.

        The `matroids` are not checked, so `z` must be in their polytopes already.
        """
        z, copies = np.minimum(np.maximum(z, 0.0), 1.0), supply.astype(np.float64)
        if not len(self.constraints):
            return z * _shrink_factors(z, self.place, copies)
        z[self.pairs] *= _shrink_factors(z[self.pairs], self.place, copies)
        rows, positive = self.constraints, self.constraints.entries > 0
        # A row with no −1 may lower a pair, so it comes before the rows that a pair bounds.
        bounded_by_pair = rows.sums(~positive) > 0
        for turn in (~bounded_by_pair, bounded_by_pair):
            room = rows.amounts + rows.sums(z[rows.columns] * ~positive)
            chosen = positive & turn[rows.row]
            columns, factors = rows.columns[chosen], np.ones(len(z))
            np.minimum.at(factors, columns, _shrink_factors(z[columns], rows.row[chosen], room))
            z *= factors
        return z

    def take(self, blocks: Ints) -> Relaxation:
        """These blocks alone, numbered afresh. It keeps no reference to any other block."""
        if len(blocks) == len(self.bidder) and np.array_equal(blocks, np.arange(len(blocks))):
            return self
        column_starts, columns = take_rows(self.column_starts, blocks)
        shifts = column_starts[:-1] - self.column_starts[blocks]

        def rows_taken(rows: SparseRows, block_starts: Ints) -> tuple[Ints, SparseRows]:
            arrays = rows.amounts, rows.starts, rows.columns, rows.entries
            starts, taken = _rows_of_blocks(*arrays, block_starts, blocks, shifts)
            return starts, SparseRows(*taken)

        element_starts, elements = rows_taken(self.elements, self.element_starts)
        constraint_starts, constraints = rows_taken(self.constraints, self.constraint_starts)
        matroids = {}
        if self.matroids:
            numbered = enumerate(blocks.tolist())
            matroids = {new: self.matroids[old] for new, old in numbered if old in self.matroids}
        return replace(
            self,
            bidder=self.bidder[blocks],
            cap=self.cap[blocks],
            limit=self.limit[blocks],
            threshold=self.threshold[blocks],
            column_starts=column_starts,
            element_starts=element_starts,
            constraint_starts=constraint_starts,
            item=self.item[columns],
            value=self.value[columns],
            listed=self.listed[columns],
            singleton=self.singleton[columns],
            elements=elements,
            constraints=constraints,
            matroids=matroids,
        )

    def components(self) -> tuple[Ints, list[Ints]]:
        """The blocks on all the *single items* together, and the blocks of each other component.

        A single item is a component in which every block is one additive value.
        """
        label = hypergraph_components(
            self.item[self.pairs], self.block[self.pairs], len(self.bidder)
        )
        coupled = (np.diff(self.column_starts) > 1) | np.isfinite(self.cap)
        coupled |= self.constrained
        joint = np.bincount(label, coupled)[label] > 0
        order = np.flatnonzero(joint)[np.argsort(label[joint], kind="stable")]
        cuts = np.flatnonzero(np.diff(label[order])) + 1
        return np.flatnonzero(~joint), np.split(order, cuts) if len(order) else []

    def ranked(self) -> tuple[Ints, Ints]:
        """On single items: the columns by item and then by falling value, and the rank of each."""
        order = np.lexsort((-self.value, self.place)).astype(np.int64, copy=False)
        firsts = starts_of(np.bincount(self.place))[self.place[order]]
        return order, np.arange(len(order)) - firsts

    def highest_bids(self, runners_up: int) -> Ints:
        """On single items, in `ranked` order: an item's top bid for each copy, and this many more.

        An item with no copies counts as having one, since its highest bid is its dual price.
        """
        order, rank = self.ranked()
        return order[rank < np.maximum(self.market_supply[self.item[order]], 1) + runners_up]

    def duplicate_items(self) -> tuple[Ints, Flags]:
        """With no constraints, by item: its set of duplicates, and whether it is that set's first.

        Duplicates cover the same elements for certain, at one reserve, with no additive value.
        Nobody gains from a second one, so a set acts as one item with all of their copies.
        """
        elements = self.elements
        apart = (self.value > 0) | (self.max_margin == 0)
        apart[elements.columns[self.probabilistic[elements.row]]] = True
        # A second one can raise a clipped V. Merged, it still can, if no duplicate has two copies.
        is_single = np.isfinite(self.threshold)[self.block] & (self.supply[self.place] <= 1)
        apart |= self.is_clipped()[self.block] & ~is_single
        keys, alone = [self.market_reserve[self.items]], np.bincount(self.place, apart) > 0
        return duplicate_sets(keys, alone, elements.starts, self.place[elements.columns])


@kernel
def paced(value: float, threshold: float) -> float:
    """φ(V), to within a few roundings."""
    return value if value <= threshold else threshold * (1 + math.log(value / threshold))


@kernel
def paced_intercept(slope: float, cap: float, threshold: float) -> float:
    """The most of φ(V) − slope·V over V in [0, cap], for a slope in [0, 1]."""
    if slope * cap > threshold:
        return -threshold * math.log(slope)
    return cap * (1 - slope) if cap <= threshold else paced(cap, threshold) - slope * cap


def rates_of(chances: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.minimum(-np.log1p(-chances), MAX_RATE)


def percentile(amounts: Floats, percent: int) -> float:
    """Of those above 0, by the rank below. So it is never the largest of several."""
    positive = np.sort(amounts[amounts > 0])
    return float(positive[(len(positive) - 1) * percent // 100]) if len(positive) else 0.0


def least_positive(*amounts: Floats) -> float:
    """Or infinity, if none is above 0."""
    every = np.concatenate(amounts)
    return float(every[every > 0].min(initial=np.inf))


@kernel
def _rows_of_blocks(
    amounts: Floats, starts: Ints, columns: Ints, entries: Floats, block_starts: Ints,
    blocks: Ints, shifts: Ints,
) -> tuple[Ints, tuple[Floats, Ints, Ints, Floats]]:  # fmt: skip
    """Where each of these blocks' rows begin, and those rows, with its shift added to each column.

    Rows come and go as the four arrays of `SparseRows`. `shifts` follows `blocks`.
    """
    taken, count = np.zeros(len(blocks) + 1, np.int64), 0
    for k, block in enumerate(blocks):
        taken[k + 1] = taken[k] + block_starts[block + 1] - block_starts[block]
        count += starts[block_starts[block + 1]] - starts[block_starts[block]]
    new_amounts, new_starts = np.empty(taken[-1]), np.zeros(taken[-1] + 1, np.int64)
    new_columns, new_entries, row, link = np.empty(count, np.int64), np.empty(count), 0, 0
    for k, block in enumerate(blocks):
        for old in range(block_starts[block], block_starts[block + 1]):
            for place in range(starts[old], starts[old + 1]):
                new_columns[link], new_entries[link] = columns[place] + shifts[k], entries[place]
                link += 1
            new_amounts[row], new_starts[row + 1] = amounts[old], link
            row += 1
    return taken, (new_amounts, new_starts, new_columns, new_entries)


@kernel
def _shrink_factors(shares: Floats, group: Ints, room: Floats) -> Floats:
    """By share: factors that fit each group's sum in its room. A 1 stays 1 if the 1s alone fit."""
    ones, rest, factors = np.zeros(len(room)), np.zeros(len(room)), np.empty(len(shares))
    for k, g in enumerate(group):
        if shares[k] == 1:
            ones[g] += 1
        else:
            rest[g] += shares[k]
    for k, g in enumerate(group):
        if ones[g] > room[g]:
            factors[k] = room[g] / (ones[g] + rest[g])
        elif shares[k] != 1 and rest[g] > room[g] - ones[g]:
            factors[k] = (room[g] - ones[g]) / rest[g]
        else:
            factors[k] = 1.0
    return factors
