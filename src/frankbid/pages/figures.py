"""A sale's figures as a seller reads them: in which currency, and what they prove.

The terminal and the report say the same.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal

from frankbid.auction import Auction, stated_money
from frankbid.errors import InputError, InputWarning
from frankbid.mechanisms.registry import MECHANISMS, menu_of
from frankbid.messages import Message
from frankbid.outcome import Outcome
from frankbid.sheets.currency import currencies, writes
from frankbid.support.money import Money, money_in
from frankbid.support.text import counted, percent_down, show

_MOST_DECIMALS_SHOWN = 15


def proved_share(auction: Auction, outcome: Outcome) -> float | None:
    """The guarantee or, with reserves and no draw, the share that the gap proves net of them."""
    if outcome.guarantee is not None or MECHANISMS[outcome.mechanism].draws:
        return outcome.guarantee
    market = auction.market
    sold = market.positions([item for row in outcome.bidders.values() for item in row.items])
    net = max(outcome.welfare - math.fsum(market.reserve.floats[sold]), 0.0)
    return net / (net + outcome.gap) if outcome.gap > 0 else 1.0


def sold_by(outcome: Outcome) -> str:
    """The mechanism, with its menu where that is not the default."""
    menu = MECHANISMS[outcome.mechanism].unusual_menu(menu_of(outcome))
    return outcome.mechanism + (f" with the {menu} menu" if menu else "")


def on_value(auction: Auction, outcome: Outcome, money: Money) -> str:
    """How near the winners' value is to the best possible."""
    share = proved_share(auction, outcome)
    if share is None:
        return (
            "With reserve prices, no share of the best possible value is promised. A reserve is "
            "met on average, so one draw can sell an item for less."
        )
    if MECHANISMS[outcome.mechanism].draws:
        return (
            f"On average, the winners get at least {percent_down(share)} of the most value that "
            "the items could give."
        )
    above = ", counting only value above the reserve prices" if auction.market.has_reserve else ""
    if auction.spending_limits:
        above = f" if nobody had a budget{above}"
    if share == 1:
        return f"The winners get 100% of the most value that the items could give{above}."
    return (
        f"The winners get at least {percent_down(share)} of the most value that the items could "
        f"give{above}. No other choice of winners would add more than {money.at_most(outcome.gap)}."
    )


def on_lying(outcome: Outcome, money: Money) -> str:
    """A clause, with no capital or full stop."""
    bound = outcome.regret_bound
    gain = f"more than {money.at_most(bound)}" if bound else "anything"
    when = "on average" if MECHANISMS[outcome.mechanism].draws else "in this sale"
    return f"no lie can gain a bidder {gain} {when}"


def bounds_differ(outcome: Outcome, money: Money) -> bool:
    """Whether each bidder's own limit on the gain from lying says more than `on_lying` does."""
    return money.ceiling(outcome.regret_bound) > money.smallest


def amount_due(payment: float, limit: Decimal | None, money: Money) -> float | Decimal:
    """The payment, or less where rounding it to the currency would pass the spending limit."""
    return money.floor(limit) if limit is not None and money.billed(payment) > limit else payment


def amounts_due(auction: Auction, outcome: Outcome, money: Money) -> dict[str, float | Decimal]:
    """By bidder. Every bill, and every total of bills, is rounded from these."""
    return {
        name: amount_due(row.payment, auction.bids[name].spending_limit, money)
        for name, row in outcome.bidders.items()
    }


def budget_figures(auction: Auction, money: Money) -> dict[str, str]:
    """By each bidder who has one, for a column."""
    return {name: money.exact_for(x).figure(x) for name, x in auction.spending_limits.items()}


def on_budgets(auction: Auction, outcome: Outcome, money: Money) -> str | None:
    """A clause on how much of the budgets was spent, if there are any."""
    if not (limits := auction.spending_limits):
        return None
    due, stopped = amounts_due(auction, outcome, money), len(outcome.binding_limits or ())
    spent, most = (
        money.total(map(due.__getitem__, limits)),
        money.total(map(money.floor, limits.values())),
    )
    return (
        f"{counted(len(limits), 'bidder')} with a budget spent {money.text(spent)} of a possible "
        f"{money.text(most)}, and a budget stopped {f'{stopped:,}' if stopped else 'none'} of them"
    )


def revenue_notes(outcome: Outcome, due: Mapping[str, float | Decimal], money: Money) -> list[str]:
    """What goes beside the revenue, which is given as the sum of the bills."""
    notes, unrounded = [], math.fsum(due.values())
    if money.total(due.values()) != money.billed(unrounded):
        notes.append(f"{money.text(unrounded)} before each payment is rounded")
    if MECHANISMS[outcome.mechanism].draws:
        notes.append(f"{money.text(outcome.expected_revenue)} on an average draw")
    return notes


def money_of(auction: Auction, currency: str | None = None) -> Money:
    """Money is never converted, so a `currency` that the auction contradicts is refused."""
    known = stated_money(auction)
    if currency is None or (known.code and known.code == str(currency).strip().upper()):
        return known
    given, allowed = money_in(currency), _allowed(known)
    if allowed and given.code not in allowed and (known.code or not writes(known.sign, given.code)):
        raise InputError(
            Message(
                "sale.other_currency",
                given=given.code,
                unit=show(known.unit),
                fix="Leave it out" if known.code else f"Use {_either(allowed)}",
            )
        )
    return given


def fitted(money: Money, largest: float) -> Money:
    """With no unit to go by, amounts up to `largest` get enough decimals to be seen."""
    if money.unit or not 0 < largest < 0.1:
        return money
    return Money(decimals=min(2 - math.floor(math.log10(largest)), _MOST_DECIMALS_SHOWN))


def money_to_bill(auction: Auction, currency: str | None) -> Money:
    """As `money_of`, but a sign that leaves the smallest unit in doubt is refused."""
    money = money_of(auction, currency)
    if money.code:
        return money
    allowed = _allowed(money)
    if any(money_in(code).decimals != money.decimals for code in allowed):
        raise InputError(
            Message("sale.which_currency", unit=show(money.unit), codes=_either(allowed))
        )
    warnings.warn(
        Message("sale.no_currency_code"),
        InputWarning,
        stacklevel=3,
    )
    return money


def _allowed(money: Money) -> list[str]:
    """The codes that it could have, or none where nothing is known."""
    return [money.code] if money.code else sorted(filter(_in_use, currencies(money.sign)))


def _in_use(code: str) -> bool:
    with suppress(InputError):
        return bool(money_in(code))
    return False


def _either(codes: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(codes[:-1]), codes[-1]]))
