"""A piece is a summand of one bid that cannot be split further. Items are the market's numbers.

Money is `Decimal`, and is exact only inside `exactly`, which every caller must enter.
"""

from __future__ import annotations

import decimal
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Set
from contextlib import contextmanager
from decimal import Decimal

from frankbid.support.control import Control

ZERO, ONE = Decimal(0), Decimal(1)
NOTHING: frozenset[int] = frozenset()
Margins = dict[int, Decimal]
"""Money by item."""

_UNROUNDED = decimal.Context(decimal.MAX_PREC, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


@contextmanager
def exactly(control: Control) -> Iterator[None]:
    """In this block and thread, sums and products never round, and `checkpoint` obeys `control`.

    Do not divide here: a third has no end.
    """
    with control.governing(), decimal.localcontext(_UNROUNDED):
        yield


def total(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, ZERO)


class Piece(ABC):
    """Worth 0 for nothing, and never less for more. Pieces never change once made."""

    __slots__ = ("most",)

    most: Margins
    """Its items, each with a bound on what it adds to any bundle."""

    @abstractmethod
    def least(self) -> Margins:
        """What each item is sure to add to any bundle. Items may be left out."""

    @abstractmethod
    def value(self, held: Set[int]) -> Decimal: ...

    @abstractmethod
    def counted(self, held: Set[int]) -> Set[int]:
        """Items of `held` that are worth as much as all of it, with none to spare."""

    @abstractmethod
    def given(self, won: Set[int], lost: Set[int]) -> list[Piece]:
        """What the other items add, once these are known to be won and lost."""

    @abstractmethod
    def clipped(self, cap: Decimal) -> list[Piece]:
        """Pieces in which no item or bundle alone passes `cap`, and that agree below it."""

    def among(self, held: Set[int]) -> list[int]:
        """Its items that are held, in time that grows with the fewer of the two."""
        few, many = (held, self.most) if len(held) < len(self.most) else (self.most, held)
        return sorted(j for j in few if j in many)
