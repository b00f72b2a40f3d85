"""Bids that list bundles: a bundle is worth the best listed one that it contains."""

from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any, Self

import numpy as np

from frankbid.errors import InputError, located
from frankbid.oracles.base import Part
from frankbid.oracles.diagram import DiagramPart
from frankbid.support import limits
from frankbid.support.amounts import EXACT, Amount, Amounts
from frankbid.support.json_text import json_list, quoted
from frankbid.support.names import sorted_names
from frankbid.valuations.base import Term
from frankbid.valuations.concavity import check_table
from frankbid.valuations.fields import Money, Record, TermRecord


class Bundle(Record):
    items: list[str]
    value: Money


class TableTerm(TermRecord, tag="table"):
    bundles: list[Bundle]


class XorTerm(TermRecord, tag="xor"):
    bundles: list[Bundle]


class ListedBundles(Term):
    def __init__(self, bundles: Iterable[tuple[Collection[str], Amount]]) -> None:
        try:
            listed = [(names, value) for names, value in bundles]
        except (TypeError, ValueError):
            raise InputError("give the bundles as a list of (items, value).") from None
        values = Amounts.of([v for _, v in listed], lambda k: f"the value of bundle {k + 1}")
        sets = []
        for k, (names, _) in enumerate(listed):
            with located(f"bundle {k + 1}"):
                sets.append(sorted_names(names, "item"))
                if not sets[k] and values.floats[k]:
                    raise InputError("it has a value but no items. Winning nothing is worth 0.")
        order = sorted(range(len(sets)), key=lambda k: (sets[k], values.floats[k]))
        self.bundles = [sets[k] for k in order]
        self.values = values.take(order)
        self.items = tuple(sorted({name for names in sets for name in names}))

    @classmethod
    def from_record(cls, record: Any) -> Self:
        return cls([(bundle.items, bundle.value) for bundle in record.bundles])

    def value_of(self, bundle: Collection[str]) -> float:
        contained = [all(name in bundle for name in names) for names in self.bundles]
        return float(self.values.floats[contained].max(initial=0.0))

    def excluding(self, items: Collection[str]) -> Self:
        """A bundle that holds one goes whole, since its value was for all of it together."""
        listed = zip(self.bundles, self.values.decimals(), strict=True)
        return type(self)((b, value) for b, value in listed if not any(j in items for j in b))

    def fields(self) -> dict[str, str]:
        bundles = (
            f'{{"items":{json_list(map(quoted, names))},"value":{value}}}'
            for names, value in zip(self.bundles, self.values.texts(), strict=True)
        )
        return {"bundles": json_list(sorted(bundles))}


class Xor(ListedBundles):
    """Bundles as `(items, value)`, with complements allowed. The lotteries refuse it."""

    kind = "xor"
    record = XorTerm

    def decompose(self) -> Sequence[Part]:
        raise InputError(
            "the lotteries do not take `xor` bids, since complements break their guarantees. "
            'Use `mechanism="vcg"` or `mechanism="near-vcg"`.'
        )


class Table(ListedBundles):
    """Bundles as `(items, value)`. The lotteries check that its returns diminish regularly."""

    kind = "table"
    record = TableTerm

    def decompose(self) -> Sequence[Part]:
        count = len(self.items)
        if count > limits.TABLE_ITEMS:
            raise InputError(
                f"it names {count} items, and the lotteries' limit for a table is "
                f'{limits.TABLE_ITEMS}. Split it into terms, or use `mechanism="vcg"`.'
            )
        if not self.values.floats.any():
            return []
        decimals = self.values.decimals()
        unit = min(0, *(int(value.as_tuple().exponent) for value in decimals if value))
        bits = {name: 1 << j for j, name in enumerate(self.items)}
        table = [0] * (1 << count)
        for names, value in zip(self.bundles, decimals, strict=True):
            mask = sum(bits[name] for name in names)
            table[mask] = max(table[mask], int(value.scaleb(-unit, EXACT)))
        for bit in bits.values():
            table = [max(value, table[mask & ~bit]) for mask, value in enumerate(table)]

        def money(units: int) -> Decimal:
            return Decimal(units).scaleb(unit, EXACT)

        def split(
            _: int, gains: tuple[int, ...]
        ) -> tuple[tuple[int, ...], tuple[int, ...], Decimal]:
            return gains[::2], tuple(gain - gains[1] for gain in gains[1::2]), money(gains[1])

        check_table(table, self.items, lambda units: format(money(units).normalize(EXACT), "f"))
        # With the dearest items first, no small item's margin is a difference of huge numbers.
        order = sorted(range(count), key=lambda j: -table[1 << j])
        masks = [0]
        for j in order:
            masks += [mask | 1 << j for mask in masks]
        return [DiagramPart.unfold(np.array(order), tuple(table[mask] for mask in masks), split)]
