"""Amounts of money in a currency: rounded as they are billed, and written for people."""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_UP, Context, Decimal
from functools import cache, reduce

from frankbid.errors import InputError
from frankbid.messages import Message
from frankbid.support.text import printable, show

_WIDE = Context(prec=400)  # Holds any double, written out with a currency's decimals.
_RECENT = (2020, 1, 1)  # A currency withdrawn since this date is still recognised.


@dataclass(frozen=True)
class Money:
    """A currency's ISO 4217 code and its number of decimals. By default, none is known."""

    code: str = ""
    decimals: int = 2
    sign: str = ""
    """The unit as the tables write it, for a sign such as "$" that fixes no code."""

    @property
    def unit(self) -> str:
        return self.code or printable(self.sign)

    @property
    def smallest(self) -> Decimal:
        return Decimal(1).scaleb(-self.decimals)

    def billed(self, amount: float | Decimal) -> Decimal:
        """To the nearest smallest unit. A half goes away from zero, so 2.675 becomes 2.68."""
        return self._rounded(amount, ROUND_HALF_UP)

    def total(self, payments: Iterable[float | Decimal]) -> Decimal:
        """The sum of the bills, which need not be the rounded sum of the payments."""
        return reduce(_WIDE.add, map(self.billed, payments), self.billed(0))

    def figure(self, amount: float | Decimal) -> str:
        """Without the code, for a column whose heading gives it."""
        return f"{self.billed(amount):,f}"

    def text(self, amount: float | Decimal) -> str:
        figure = self.figure(amount)
        if self.unit[-1:] in ("$", "¥"):
            minus = "-" if figure.startswith("-") else ""
            return f"{minus}{self.unit}{figure.lstrip('-')}"
        return f"{figure} {self.unit}".rstrip()

    def ceiling(self, bound: float) -> Decimal:
        """Rounded up, so that "at most" stays true."""
        return self._rounded(bound, ROUND_CEILING)

    def floor(self, limit: Decimal) -> Decimal:
        """The largest bill within a limit."""
        return self._rounded(limit, ROUND_FLOOR)

    def exact_for(self, amount: Decimal) -> "Money":
        """With enough decimals to write the amount as it is."""
        needed = -int(amount.normalize(_WIDE).as_tuple().exponent)
        return replace(self, decimals=max(self.decimals, needed))

    def at_most(self, bound: float) -> str:
        return self.text(self.ceiling(bound)) if math.isfinite(bound) else "any amount"

    def heading(self, title: str) -> str:
        return f"{title} ({self.unit})" if self.unit else title

    def _rounded(self, amount: float | Decimal, rounding: str) -> Decimal:
        # The shortest decimal of a double is the number that the outcome file shows.
        written = amount if isinstance(amount, Decimal) else Decimal(repr(float(amount)))
        rounded = written.quantize(self.smallest, rounding, _WIDE)
        return rounded if rounded else rounded.copy_abs()


def money_in(code: object) -> Money:
    """The currency with this ISO 4217 code, in either case."""
    from iso4217 import Currency

    try:
        found = Currency(code.strip().upper() if isinstance(code, str) else None)
    except ValueError:
        found = None
    if found is None or found.exponent is None:
        raise InputError(Message("setting.unknown_currency", given=show(code)))
    return Money(found.code, found.exponent)


def money_known(code: str | None, sign: str | None, decimals: int | None = None) -> Money:
    """As much of a currency as a code and a sign tell. `decimals` are those that its sale recorded.

    A currency that ISO 4217 has withdrawn keeps the decimals that Babel knows for it.
    """
    if code is not None and decimals is not None:
        return Money(code, decimals)
    for unit in filter(None, (code, sign)):
        with suppress(InputError):
            return money_in(unit)
        if unit.upper() in currency_codes():
            from babel.numbers import get_currency_precision

            return Money(unit.upper(), get_currency_precision(unit.upper()))
    return Money(sign=sign or code or "")


@cache
def currency_codes() -> frozenset[str]:
    """Those in use, and those withdrawn so lately that a sale may still be in one."""
    from babel.core import get_global
    from iso4217 import Currency

    spans = (span for each in get_global("territory_currencies").values() for span in each)
    tender = {code for code, _, end, legal in spans if legal and (end is None or end >= _RECENT)}
    return frozenset(tender.union(each.code for each in Currency if each.exponent is not None))
