"""Unduplicated reach into the segments of a published audience table."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Self

import numpy as np

from frankbid.errors import InputError
from frankbid.market import Audience, Market
from frankbid.oracles.base import Part
from frankbid.oracles.reach import ReachPart
from frankbid.support.amounts import Amount, named_amounts
from frankbid.support.arrays import Ints, take_rows
from frankbid.support.incidence import Incidence
from frankbid.support.json_text import json_object
from frankbid.valuations.base import Term
from frankbid.valuations.fields import Money, TermRecord


class ReachTerm(TermRecord, tag="reach"):
    values: dict[str, Money]


class Reach(Term):
    """The value of reaching all of each segment, given as {segment: value}."""

    kind = "reach"
    record = ReachTerm

    def __init__(self, values: Mapping[str, Amount]) -> None:
        self.segments, self.values = named_amounts(values, "segment")
        self.items = ()
        self._audience: Audience | None = None

    def attached(self, market: Market) -> Self:
        if market.audience is None:
            raise InputError("a `reach` term needs an audience table. Add `audience`.")
        if market.audience is self._audience:
            return self
        attached = self.with_values(self.values)
        attached._audience = market.audience
        attached.items = market.audience.table.items
        attached.rows()
        return attached

    def positions(self, market: Market) -> Ints:
        return market.audience_items

    def rows(self) -> tuple[Incidence, Ints]:
        """The audience table, and the row of each of this bid's segments."""
        if self._audience is None:
            raise InputError("a `reach` term has no value alone. Use `auction.bids[name]`.")
        return self._audience.table, self._audience.positions(self.segments)

    def value_of(self, bundle: Collection[str]) -> float:
        table, rows = self.rows()
        return math.fsum((self.values.floats * table.take(rows).covered(bundle)).tolist())

    def excluding(self, items: Collection[str]) -> Self:
        """It names only segments. The audience table that it is attached to names the items."""
        return self

    def fields(self) -> dict[str, str]:
        return {"values": json_object(self.segments, self.values.texts())}

    def decompose(self) -> Sequence[Part]:
        table, rows = self.rows()
        valued = np.flatnonzero(self.values.floats)
        links = take_rows(table.starts, rows[valued])[1]
        reaching = table.members[links[table.share_floats()[links] > 0]]
        items = np.flatnonzero(np.bincount(reaching))
        if not len(items):
            return []
        numbers = np.arange(len(table.items))
        return [ReachPart(items, table, numbers, rows[valued], self.values.take(valued))]
