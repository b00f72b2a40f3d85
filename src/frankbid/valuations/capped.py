"""A whole bid under a value cap."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from decimal import Decimal

from frankbid.errors import InputError
from frankbid.support.amounts import Amount, Amounts, amount
from frankbid.valuations.base import Valuation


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

    def __mul__(self, factor: Amount) -> Valuation:
        exact = amount(factor, "the factor of a valuation")
        cap = Amounts.exactly([self.value_cap]).scaled(exact).decimal(0)
        return Capped([super().__mul__(exact)], cap)

    __rmul__ = __mul__

    def __repr__(self) -> str:
        return f"{super().__repr__()}, capped at {self.value_cap}"


def with_cap(terms: Iterable[Valuation], value_cap: Amount | None) -> Valuation:
    return Valuation(terms) if value_cap is None else Capped(terms, value_cap)
