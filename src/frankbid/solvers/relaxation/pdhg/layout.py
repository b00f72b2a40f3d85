"""A component packed for the PDHG kernels, and arithmetic on its cells.

Where bidders value the same elements, as on a map or with an audience table, they are packed into
*panels* of 8, 16 or 24, with a SIMD lane for each. Each link is then read once for a whole panel.
Otherwise each panel is one bidder. A bidder's elements with equal links are merged, and so are
duplicate items.

A *cell* has a number for each lane of a panel. It is a row in the sense of `support.simd`, or for
panels of one, an entry of an array of shape (n,). The functions from `get` on take either kind, so
that one kernel serves both. Outside a kernel they are plain NumPy.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload

from frankbid.solvers.common.duplicates import Hashes, equal_rows, mixed
from frankbid.solvers.relaxation.program import Relaxation, rates_of
from frankbid.support import simd
from frankbid.support.arrays import Floats, Indexes, Ints, rows_of, starts_of, take_rows
from frankbid.support.simd import WIDTH

_FULL_ENOUGH = 0.25  # The share of the lanes' work that must be useful for panels to pay.
_PANEL_COST = 6  # What a panel's own loops cost, in lanes.


class PackedRelaxation(NamedTuple):
    """A *packed column* is one item's pairs in one panel. They are by item and then by panel."""

    starts: Indexes
    """By item: its columns."""
    reserve: Floats
    multiplicity: Floats
    """By item: how many duplicates it stands for, which is the most that one bidder can hold."""
    value: Floats
    """Cells by column, as are the next two."""
    singleton: Floats
    present: Floats
    """1 in a lane with a pair, and 0 in the others."""
    has_values: bool
    column_panel: Indexes
    cover_starts: Indexes
    covers: Indexes
    """By column: the elements that it covers."""
    cover_chances: Floats
    """Empty where all are 1."""
    cover_rates: Floats
    first_probabilistic: int
    """The elements from this one on are probabilistic."""
    worth: Floats
    """Cells by element."""
    element_panel: Indexes
    member_starts: Indexes
    members: Indexes
    """By element: its columns."""
    member_chances: Floats
    member_rates: Floats
    has_caps: bool
    cap: Floats
    """Cells by panel, and 0 where there is no cap."""
    threshold: Floats
    """Cells by panel, and infinite where the bid is not paced."""
    needs_nu: Floats
    """Cells by panel: 1 where the bid is clipped, and 0 where ν can stay 0."""
    mu_scale: Floats
    """Cells by panel, as is the next: the likely size of μ, which is 1 unless the bid is paced."""
    nu_scale: Floats


class PackedSlots(NamedTuple):
    """Where the program's items, pairs, elements and blocks went. Cells are counted flat."""

    item: Ints
    pair: Ints
    element: Ints
    block: Ints


def cells(count: int, width: int) -> Floats:
    """An array of `count` cells of zeros."""
    array = simd.aligned(count * width)
    array[:] = 0
    return array.reshape(count, *[1] * (width // WIDTH - 1), width) if width > 1 else array


def pack(program: Relaxation) -> tuple[PackedRelaxation, PackedSlots]:
    elements = program.elements
    _, owner = np.unique(program.bidder, return_inverse=True)
    pair_owner, link_item = owner[program.block], program.place[elements.columns]
    element_owner = pair_owner[elements.first]
    # The bounds are recomputed from the program itself, so a collision would only stall the method.
    hashes = _hashed(link_item.astype(np.uint64) + _hashed(elements.entries.view(np.uint64)))
    samples, kind = equal_rows(elements.row, hashes, len(elements))
    lengths, bidders = np.diff(elements.starts), int(owner.max()) + 1
    lanes = -(-bidders // WIDTH) * WIDTH
    shared = len(link_item) >= _FULL_ENOUGH * lanes * lengths[samples].sum()
    width = _width(bidders) if shared else 1
    panels = -(-bidders // width)
    item, first = program.duplicate_items()

    # A packed element is one kind of element in one panel. Those with few links come first, and so
    # do such items, so that the processor can foresee where each loop ends.
    keys, samples, row = np.unique(
        kind * panels + element_owner // width, return_index=True, return_inverse=True
    )
    starts, links = take_rows(elements.starts, samples)
    kept, probabilistic = first[link_item[links]], program.probabilistic[samples]
    sizes = np.bincount(rows_of(starts), kept).astype(np.int64)
    order = np.lexsort((sizes, probabilistic))
    links = links[kept][take_rows(starts_of(sizes), order)[1]]
    member_starts, element_panel = starts_of(sizes[order]), (keys % panels)[order]
    element_slot = np.argsort(order)[row] * width + element_owner % width
    item_links = np.bincount(item[link_item[links]], minlength=item.max() + 1)
    item = np.argsort(np.argsort(item_links, kind="stable"))[item]

    keys, column = np.unique(
        item[program.place] * panels + pair_owner // width, return_inverse=True
    )
    pair_slot = column * width + pair_owner % width
    members, q = column[elements.columns[links]], elements.entries[links]
    link_row, first_probabilistic = rows_of(member_starts), int(np.count_nonzero(~probabilistic))
    a = rates_of(q) * (link_row >= first_probabilistic)
    by_column = np.argsort(members, kind="stable")

    def filled(count: int, slots: Ints, amounts: Floats) -> Floats:
        array = cells(count, width)
        array.reshape(-1)[slots] = amounts
        return array

    worth = cells(len(samples), width)
    np.add.at(worth.reshape(-1), element_slot, elements.amounts)
    cap = np.where(np.isfinite(program.cap), program.cap, 0.0)
    reserve = np.zeros(int(item.max()) + 1)
    reserve[item] = program.market_reserve[program.items]
    mu_scale, nu_scale = (1 + cells(panels, width) for _ in range(2))
    if len(program.paced):
        mu_scale.reshape(-1)[owner], nu_scale.reshape(-1)[owner] = _likely_duals(program)
    packed = PackedRelaxation(
        starts=starts_of(np.bincount(keys // panels)).astype(np.uint32),
        reserve=reserve,
        multiplicity=np.bincount(item).astype(np.float64),
        value=filled(len(keys), pair_slot, program.value),
        singleton=filled(len(keys), pair_slot, program.singleton * (cap[program.block] > 0)),
        present=filled(len(keys), pair_slot, np.ones(len(pair_slot))),
        has_values=bool(program.value.any()),
        column_panel=(keys % panels).astype(np.uint32),
        cover_starts=starts_of(np.bincount(members, minlength=len(keys))).astype(np.uint32),
        covers=link_row[by_column].astype(np.uint32),
        cover_chances=q[by_column] if probabilistic.any() else np.zeros(0),
        cover_rates=a[by_column] if probabilistic.any() else np.zeros(0),
        first_probabilistic=first_probabilistic,
        worth=worth,
        element_panel=element_panel.astype(np.uint32),
        member_starts=member_starts.astype(np.uint32),
        members=members.astype(np.uint32),
        member_chances=q,
        member_rates=a,
        has_caps=bool(cap.any()),
        cap=filled(panels, owner, cap),
        threshold=threshold_cells(cells(panels, width), owner, program.threshold),
        needs_nu=filled(panels, owner, program.is_clipped().astype(np.float64)),
        mu_scale=mu_scale,
        nu_scale=nu_scale,
    )
    return packed, PackedSlots(item, pair_slot, element_slot, owner)


def _likely_duals(program: Relaxation) -> tuple[Floats, Floats]:
    """By block: K/W and K/V, up to 1, if every item were shared equally."""
    x = np.minimum(program.supply / np.bincount(program.place), 1.0)[program.place]
    unclipped = replace(program, cap=np.full(len(program.cap), np.inf))
    return unclipped.pacing_factors(x), program.pacing_factors(x)


def threshold_cells(like: Floats, slots: Ints, thresholds: Floats) -> Floats:
    """`slots` and `thresholds` are by block."""
    array = cells(len(like), like[:1].size) + np.inf
    array.reshape(-1)[slots] = thresholds
    return array


def _width(bidders: int) -> int:
    """A wide panel reads each link once for more bidders, but may have more empty lanes."""
    widths = (WIDTH * count for count in (1, 2, 3))
    return min(widths, key=lambda width: -(-bidders // width) * (width + _PANEL_COST))


def _hashed(numbers: Hashes) -> Hashes:
    numbers = mixed(numbers + np.uint64(1), rounds=1)
    return numbers ^ (numbers >> np.uint64(27))


def get(array: Any, k: Any) -> Any:
    return array[k].copy()


def put(array: Any, k: Any, cell: Any) -> None:
    array[k] = cell


def zero(array: Any) -> Any:
    """A cell of zeros, of this array's kind."""
    return np.zeros(array.shape[1:])


def larger(a: Any, b: Any) -> Any:
    return np.maximum(a, b)


def smaller(a: Any, b: Any) -> Any:
    return np.minimum(a, b)


def above(a: Any, b: Any) -> Any:
    """1 where a > b, and otherwise 0."""
    return 1.0 * (a > b)


def fused(a: Any, b: Any, c: Any) -> Any:
    return a * b + c


def total(cell: Any) -> Any:
    return np.sum(cell)


# How Numba compiles each of those, for the types of its arguments.


def _scalars(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Number) for kind in kinds)


def _get(array: Any, k: Any) -> Any:
    if array.ndim == 1:
        return lambda array, k: array[k]
    width = WIDTH * (array.ndim - 1)
    return lambda array, k: simd.load(array, np.int64(k) * width)


def _put(array: Any, k: Any, cell: Any) -> Any:
    if array.ndim == 1:
        return put
    width = WIDTH * (array.ndim - 1)
    return lambda array, k, cell: simd.store(array, np.int64(k) * width, cell)


def _zero(array: Any) -> Any:
    return (lambda array: 0.0) if array.ndim == 1 else lambda array: simd.zeros(array)


def _larger(a: Any, b: Any) -> Any:
    return (lambda a, b: max(a, b)) if _scalars(a, b) else lambda a, b: simd.maximum(a, b)


def _smaller(a: Any, b: Any) -> Any:
    return (lambda a, b: min(a, b)) if _scalars(a, b) else lambda a, b: simd.minimum(a, b)


def _above(a: Any, b: Any) -> Any:
    return above if _scalars(a, b) else lambda a, b: simd.greater(a, b)


def _fused(a: Any, b: Any, c: Any) -> Any:
    return fused if _scalars(a, b, c) else lambda a, b, c: simd.fused(a, b, c)


def _total(cell: Any) -> Any:
    return (lambda cell: cell) if _scalars(cell) else lambda cell: simd.total(cell)


for _function, _typed in (
    (get, _get), (put, _put), (zero, _zero), (larger, _larger), (smaller, _smaller),
    (above, _above), (fused, _fused), (total, _total),
):  # fmt: skip
    overload(_function, strict=False)(_typed)
