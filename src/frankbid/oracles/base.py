"""What the solvers need from a bid.

A *pair* is a bidder and an item that one of the bidder's parts names. Pairs are numbered by
bidder, then by item. For each pair, `chance` is p, `miss` is 1 − p without the cancellation, and
the *margin* is F(p; p_ij = 1) − F(p; p_ij = 0).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Generic, Self, TypeVar

import numpy as np

from frankbid.support.arrays import Floats, Indexes, Ints, joined, rows_of, signed, starts_of
from frankbid.support.compiled import kernel

Number = Any
"""Any type with +, − and ×, mixing with int: a float, a Fraction, a ball."""
Convert = Callable[[Fraction], Number]

NOISE = 1e-16
"""A margin found by subtraction is raised to this share of the value, and so stays positive."""


@dataclass(frozen=True, eq=False)
class Part(ABC):
    items: Ints
    """Distinct item numbers."""

    def moved(self, positions: Ints) -> Self:
        """The same part with item j renumbered to positions[j]."""
        return replace(self, items=positions[self.items])

    @abstractmethod
    def formula(self, convert: Convert) -> Callable[[Sequence[Number]], Number]:
        """F in the caller's arithmetic, as a function of the chances of `items`, in that order.

        `convert` receives each amount exactly as it was written.
        """

    @classmethod
    @abstractmethod
    def batch(cls, placed: Sequence[Placed[Self]], pairs: Pairs) -> Batch:
        """One evaluator for all of an auction's parts of this family."""


_Part = TypeVar("_Part", bound=Part, covariant=True)


@dataclass(frozen=True)
class Placed(Generic[_Part]):
    part: _Part
    bidder: int
    pairs: Ints
    """The pair of each of the part's items."""


class Batch(ABC):
    @abstractmethod
    def add(self, chance: Floats, miss: Floats, margins: Floats, values: Floats) -> None:
        """Add these parts' margins, by pair, and expected values, by bidder."""

    @abstractmethod
    def ties(self, pairs: Pairs) -> tuple[Ints, Ints]:
        """Sets of items that are substitutes, as a set's number and an item for each member."""

    def narrowed(self, pairs: Pairs, numbers: Ints) -> Batch | None:
        """The same on fewer `pairs`, with the others' chances at 0, or None if that cannot be had.

        `numbers` gives each old pair's new number, or −1.
        """
        return None

    def fixed_pairs(self) -> Ints:
        """The pairs that `narrowed` must be left."""
        return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class CircuitBatch(Batch):
    """Parts whose arrays are wired to their items, so that none can be left out."""

    parts: tuple[Ints, Ints, Ints]
    """As `flatten` gives them."""
    arrays: tuple[Any, ...]

    def arguments(self, *vectors: Floats) -> tuple[Any, ...]:
        return (*self.parts, *self.arrays, *vectors)

    def ties(self, pairs: Pairs) -> tuple[Ints, Ints]:
        return whole_ties(*self.parts[1:], pairs)

    def narrowed(self, pairs: Pairs, numbers: Ints) -> Batch:
        return replace(self, parts=(*self.parts[:2], numbers[self.parts[2]]))

    def fixed_pairs(self) -> Ints:
        return self.parts[2]


class Pairs:
    def __init__(self, counts: Ints, items: Indexes, item_count: int) -> None:
        """`counts` is by bidder, and `items` lists each bidder's in ascending order."""
        self.bidder_count = len(counts)
        self.item_count = item_count
        self.starts: Indexes = starts_of(counts).astype(np.uint32)
        self.bidder: Indexes = rows_of(self.starts).astype(np.uint32)
        self.item = items
        self.by_item: Indexes = np.argsort(self.item, kind="stable").astype(np.uint32)
        """The pairs in order of item, then bidder."""
        counts = np.bincount(self.item, minlength=item_count)
        self.item_starts: Indexes = starts_of(counts).astype(np.uint32)

    def __len__(self) -> int:
        return len(self.item)

    def of(self, bidder: int) -> slice:
        return slice(int(self.starts[bidder]), int(self.starts[bidder + 1]))


def flatten(placed: Sequence[Placed[Part]]) -> tuple[Ints, Ints, Ints]:
    """The parts' bidders, and the starts and entries of their lists of pairs."""
    bidders = np.array([one.bidder for one in placed], np.int64)
    starts = starts_of([len(one.pairs) for one in placed])
    return bidders, starts, joined([one.pairs for one in placed], np.int64)


def whole_ties(starts: Ints, listed: Ints, pairs: Pairs) -> tuple[Ints, Ints]:
    """`Batch.ties` where each part ties all of its items. The arrays are from `flatten`."""
    return rows_of(starts), pairs.item[listed].astype(np.int64)


@kernel
def longest(starts: Indexes) -> int:
    """The length of the longest row."""
    most = 0
    for row in range(len(starts) - 1):
        most = max(most, signed(starts[row + 1] - starts[row]))
    return most
