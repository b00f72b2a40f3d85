"""All of an auction but its bids: the items, the registered bidders and the audience table."""

from __future__ import annotations

import copy
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frankbid.errors import InputError, located
from frankbid.support import limits
from frankbid.support.amounts import Amount, Amounts, whole_number
from frankbid.support.arrays import Ints
from frankbid.support.incidence import Incidence
from frankbid.support.text import check_name, show, sorted_names, suggestion


@dataclass(frozen=True)
class Item:
    """An item with `supply` copies. A bidder wins at most one, and `reserve` is its least price.

    A supply of 0 withdraws the item: bids may name it, and nobody wins it.
    """

    name: str
    supply: int = 1
    reserve: Amount = 0.0


@dataclass(frozen=True, kw_only=True)
class Announcement:
    """What the seller of an announced sale has bound itself to, beyond the market."""

    mechanism: str
    range: str | None
    payments: str
    tolerance: float
    round: int | None = None
    """The round of the beacon that gives the seed."""
    seal_hash: str | None = None
    """The SHA-256 of the published seal, once there is one."""
    decimals: int | None = None
    """Of the currency's smallest unit, where the rules record it."""
    covers_page: bool = False
    """Whether the rules hold a hash of the page that the bidders read."""
    menu: str | None = None
    """As the rules name it. Where those of a near-vcg sale name none, it is relaxed."""
    spending_limits: bool = False
    """Whether a bid may have one."""


class Audience:
    """The share of each segment that each item reaches, given as {segment: {item: share}}."""

    def __init__(self, shares: Mapping[str, Mapping[str, Amount]]) -> None:
        if not isinstance(shares, Mapping):
            raise InputError(f"the audience must map segments to shares, not {show(shares)}.")
        segments = sorted_names(shares, "segment")
        for segment in segments:
            if not isinstance(shares[segment], Mapping):
                raise InputError(f"audience segment {show(segment)} must map items to shares.")
        rows = [shares[segment] for segment in segments]
        self._set(segments, Incidence.of(rows, lambda k: _segment(segments[k]), "share"))

    @classmethod
    def from_matrix(cls, shares: Any, segments: Sequence[str], items: Sequence[str]) -> Audience:
        """From a NumPy or SciPy sparse array with a row per segment and a column per item."""
        names = list(segments)
        ordered = sorted_names(names, "segment")
        table = Incidence.of_matrix(
            shares, len(names), items, lambda k: _segment(names[k]), "share"
        )
        audience = cls.__new__(cls)
        audience._set(ordered, table.take(sorted(range(len(names)), key=names.__getitem__)))
        return audience

    def _set(self, segments: tuple[str, ...], table: Incidence) -> None:
        self.segments = segments
        self.table = table
        self._index = {name: k for k, name in enumerate(segments)}

    def excluding(self, items: Collection[str]) -> Audience:
        """The same segments, which these items no longer reach."""
        audience = copy.copy(self)
        audience.table = self.table.excluding(items)
        return audience

    def positions(self, segments: Sequence[str]) -> Ints:
        return _positions(segments, self._index, "segment", "the audience table")


class Market:
    """Names are sorted once, here, so that the order of a file changes nothing."""

    def __init__(
        self, items: Iterable[str | Item], bidders: Iterable[str], audience: Audience | None = None
    ) -> None:
        if isinstance(items, str) or not isinstance(items, Iterable):
            raise InputError(f"items must be a list, not {show(items)}.")
        listed = [item if isinstance(item, Item) else Item(item) for item in items]
        registered = list(bidders)
        _check_size(len(listed), limits.ITEMS, "item")
        _check_size(len(registered), limits.BIDDERS, "bidder")
        listed.sort(key=lambda item: check_name(item.name, "the item name"))
        self.items = sorted_names((item.name for item in listed), "item")
        self.bidders = sorted_names(registered, "bidder")
        self.supply: Ints = np.array(
            [whole_number(i.supply, f"the supply of item {show(i.name)}") for i in listed], np.int64
        )
        if not self.supply.any():
            raise InputError(
                "every item has a supply of 0, so nothing is for sale. Give one a supply from 1 up."
            )
        self.withdrawn = frozenset(self.items[j] for j in np.flatnonzero(self.supply == 0))
        self.reserve = Amounts.of(
            [item.reserve for item in listed],
            lambda j: f"the reserve of item {show(self.items[j])}",
        )
        self._index = {name: j for j, name in enumerate(self.items)}
        self.audience = audience if audience is not None and audience.segments else None
        with located("audience"):
            self.audience_items = self.positions(self.audience.table.items if self.audience else ())
        """The market's number for each item of the audience table."""

    def positions(self, items: Sequence[str]) -> Ints:
        return _positions(items, self._index, "item", "the items")

    @property
    def has_reserve(self) -> bool:
        return bool(self.reserve.floats[self.supply > 0].any())

    def offered(self) -> Market:
        """The same market with the withdrawn items left out."""
        items = map(Item, self.items, self.supply.tolist(), self.reserve.decimals())
        audience = self.audience and self.audience.excluding(self.withdrawn)
        return Market((item for item in items if item.supply), self.bidders, audience)


def _segment(name: str) -> str:
    return f"audience segment {show(name)}"


def _check_size(count: int, most: int, what: str) -> None:
    if count == 0:
        raise InputError(f"the auction has no {what}. List at least one.")
    if count > most:
        raise InputError(f"{count:,} {what}s are past the limit of {most:,}. Split the auction.")


def _positions(names: Sequence[str], index: Mapping[str, int], what: str, home: str) -> Ints:
    try:
        return np.fromiter(map(index.__getitem__, names), np.int64, len(names))
    except KeyError as error:
        name = error.args[0]
        raise InputError(
            f"unknown {what} {show(name)}.{suggestion(str(name), index)} "
            f"Correct the name, or add it to {home}."
        ) from None
