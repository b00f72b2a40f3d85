"""Valuations, their terms, and the records in which an auction file holds a term.

A valuation is a sum of terms, perhaps under a value cap. For the lotteries, each term decomposes
into the parts that `oracles/` evaluates.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Annotated, Any, ClassVar, Self

import msgspec
import numpy as np
from msgspec.structs import astuple

from frankbid.errors import InputError
from frankbid.market import Market
from frankbid.oracles.base import Part
from frankbid.oracles.welfare import Welfare
from frankbid.support import limits
from frankbid.support.amounts import Amount, Amounts, amount, named_amounts
from frankbid.support.arrays import Ints
from frankbid.support.text import json_object, quoted, show


def _number(kind: str, least: float, most: float) -> msgspec.Meta:
    """Bounds for the schema only. The term checks the number, to keep its digits and name it."""
    return msgspec.Meta(extra_json_schema={"type": kind, "minimum": least, "maximum": most})


MoneyField = Annotated[Any, _number("number", 0, limits.AMOUNT)]
ShareField = Annotated[Any, _number("number", 0, 1)]
CountField = Annotated[Any, _number("integer", 0, limits.COUNT)]
SupplyField = CountField
EntryField = Annotated[Any, _number("integer", -limits.VECTOR_ENTRY, limits.VECTOR_ENTRY)]


class FileRecord(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    """An object in an auction file. A subclass's name and docstring appear in the schema."""


class TermRecord(FileRecord, tag_field="kind"):
    pass


class Valuation:
    """What each bundle is worth to one bidder. Valuations add, and scale by numbers from 0 up."""

    __array_ufunc__ = None  # So that a NumPy number on the left of * defers to __rmul__.

    value_cap: Decimal | None = None
    """The most that any bundle is worth, for the bid of a bidder who has a value cap."""
    spending_limit: Decimal | None = None
    """The most that the bidder will pay, for the bid of one who says. It changes no value."""

    def __init__(self, terms: Iterable[Valuation] = ()) -> None:
        listed = list(terms)
        for term in listed:
            if not isinstance(term, Valuation):
                raise InputError(
                    f"{show(term)} is not a bid. Use a term such as Additive({{item: value}})."
                )
            if term.value_cap is not None or term.spending_limit is not None:
                kind, noun = ("spending", "limit") if term.value_cap is None else ("value", "cap")
                raise InputError(
                    f"a bid with a {kind} {noun} cannot be part of a sum, since the {noun} is on "
                    f"the whole bid. Add up its `terms`, and give the {noun} again."
                )
        self._terms = tuple(term for valuation in listed for term in valuation.terms)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self._terms

    def value(self, bundle: Iterable[str]) -> float:
        """The value of holding these items."""
        if isinstance(bundle, str):
            raise InputError(f"a bundle is a list of items. Write [{show(bundle)}].")
        held = frozenset(bundle)
        return math.fsum(term.value_of(held) for term in self.terms) if held else 0.0

    def expected_value(self, chances: Mapping[str, float]) -> float:
        """The mean value when each item comes independently with its chance, by default 0."""
        return self._evaluate(chances)[0]

    def margins(self, chances: Mapping[str, float]) -> dict[str, float]:
        """For each item named by the bid or the chances, what holding it adds to that mean."""
        return self._evaluate(chances)[1]

    def _evaluate(self, chances: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        given, shares = named_amounts(chances, "item", "chance", most=1)
        names = sorted({*given, *(item for term in self.terms for item in term.items)})
        index = {name: j for j, name in enumerate(names)}
        by_item = np.zeros(len(names))
        by_item[[index[name] for name in given]] = shares.floats
        parts = []
        for term in self.terms:
            positions = np.array([index[name] for name in term.items], np.int64)
            parts += [part.renumbered(positions) for part in term.parts]
        welfare = Welfare([parts], len(names))
        values, margins = welfare.evaluate(by_item[welfare.pairs.item])
        by_item[:] = 0
        by_item[welfare.pairs.item] = margins
        return float(values[0]), dict(zip(names, by_item.tolist(), strict=True))

    def __add__(self, other: Valuation) -> Valuation:
        return Valuation([self, other]) if isinstance(other, Valuation) else NotImplemented

    def __radd__(self, other: int) -> Valuation:
        """Lets the built-in `sum` start from 0."""
        return self if other == 0 else NotImplemented

    def __mul__(self, factor: Amount) -> Valuation:
        exact = amount(factor, "the factor of a valuation")
        cap = self.value_cap and Amounts.exactly([self.value_cap]).scaled(exact).decimal(0)
        return whole_bid((term.scaled(exact) for term in self.terms), cap, self.spending_limit)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        text = " + ".join(f"<{t.kind} on {len(t.items)} items>" for t in self.terms) or "<no bid>"
        if self.value_cap is not None:
            text += f", capped at {self.value_cap}"
        if self.spending_limit is not None:
            text += f", paying at most {self.spending_limit}"
        return text


class Term(Valuation, ABC):
    """One kind of bid. Terms never change once made."""

    kind: ClassVar[str]
    record: ClassVar[type[TermRecord]]
    """The term's fields in a file. A kind that files can hold gives it as a class keyword."""
    black_box: ClassVar[bool] = False
    """Whether the guarantees rest on the user's word about a function."""

    items: tuple[str, ...]
    """Every item that the term names, sorted."""
    values: Amounts
    """Every sum of money in the term. The value of a bundle scales with them."""

    def __init_subclass__(cls, record: type[TermRecord] | None = None) -> None:
        super().__init_subclass__()
        if record is not None:
            cls.record, cls.kind = record, str(record.__struct_config__.tag)

    @property
    def terms(self) -> tuple[Term, ...]:
        return (self,)

    @classmethod
    def from_record(cls, record: Any) -> Self:
        """A record's fields are the constructor's arguments, with its inner records as tuples."""
        fields: list[Any] = [map(astuple, f) if isinstance(f, list) else f for f in astuple(record)]
        return cls(*fields)

    @abstractmethod
    def value_of(self, bundle: Collection[str]) -> float:
        """A value query, answered from the kind's definition at any size."""

    def fields(self) -> dict[str, str]:
        """The canonical JSON text of each field but `kind`. By default, a value for each item."""
        return {"values": json_object(self.items, self.values.texts())}

    @abstractmethod
    def decompose(self) -> Sequence[Part]:
        """Parts over positions in `items`. Raises InputError if the lotteries cannot take it."""

    @abstractmethod
    def excluding(self, items: Collection[str]) -> Self:
        """The term with no mention of these items. A bundle that lacks them keeps its value."""

    def _values_excluding(self, items: Collection[str]) -> dict[str, Amount]:
        """For a kind with one value for each of its items."""
        named = zip(self.items, self.values.decimals(), strict=True)
        return {item: value for item, value in named if item not in items}

    @cached_property
    def parts(self) -> Sequence[Part]:
        return self.decompose()

    def canonical(self) -> str:
        fields = {"kind": quoted(self.kind), **self.fields()}
        return json_object(sorted(fields), (fields[name] for name in sorted(fields)))

    def attached(self, market: Market) -> Self:
        """The term as a bid in this market, if the market accepts its kind."""
        if market.audience is not None:
            raise InputError(
                "a market with an audience table takes only `reach` and `additive` terms, since "
                "its range is not concave for others. Bid on segments, or remove the table."
            )
        return self

    def positions(self, market: Market) -> Ints:
        """The market's number for each of `items`."""
        return market.positions(self.items)

    def with_values(self, values: Amounts) -> Self:
        """The same structure with other money, in the order of `values`."""
        changed = copy.copy(self)
        changed.__dict__.pop("parts", None)
        changed.values = values
        return changed

    def scaled(self, factor: Decimal) -> Self:
        return self.with_values(self.values.scaled(factor))


def unzipped(given: Iterable[Any], what: str, shape: str) -> tuple[list[Any], list[Any]]:
    """The first and the second entries of a user's list of `what`, each a pair like `shape`."""
    try:
        listed = [(first, second) for first, second in given]
    except (TypeError, ValueError):
        raise InputError(f"give the {what} as a list of {shape}.") from None
    return [first for first, _ in listed], [second for _, second in listed]


class Capped(Valuation):
    """A bundle is worth the sum of the terms or the cap, whichever is less.

    The cap is not a spending limit: once its items are worth that much, the bidder gets no more,
    however cheap.
    """

    value_cap: Decimal

    def __init__(self, terms: Iterable[Valuation], value_cap: Amount) -> None:
        super().__init__(terms)
        self.value_cap = amount(value_cap, "the value cap")

    def value(self, bundle: Iterable[str]) -> float:
        return min(super().value(bundle), float(self.value_cap))

    def _evaluate(self, chances: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        raise InputError("a bid with a value cap has no formula for its expected value.")


def whole_bid(
    terms: Iterable[Valuation], value_cap: Amount | None, spending_limit: Amount | None
) -> Valuation:
    bid = Valuation(terms) if value_cap is None else Capped(terms, value_cap)
    if spending_limit is not None:
        bid.spending_limit = amount(spending_limit, "the spending limit")
    return bid
