"""A mechanism's record, which is all that the rest of frankbid knows of it, and its settings.

Records load no solver until one is called, so that `frankbid --help` can read them and be quick.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from frankbid.auction import Auction
    from frankbid.mechanisms.findings import Findings
    from frankbid.mechanisms.solution import Problem
    from frankbid.outcome import Outcome
    from frankbid.support.arrays import Floats
    from frankbid.support.control import Control


DEFAULT_TOLERANCE = 1e-8
CAPPED, LIMITED = "capped", "limited"
"""Stand for a value cap and a spending limit, among the kinds of term that a mechanism refuses."""
ADAPTIVE, RELAXED = "adaptive", "relaxed"
"""The menus: the ways in which a bidder's prices follow from the other bids."""
LEAST_DISCOUNT = 0.5
"""The adaptive menu multiplies no price by less than this."""
MOST_THRESHOLD = 20.0
"""It paces a rival from a value of at most this·the rival's spending limit."""


@dataclass(frozen=True)
class Settings:
    """The seller's choices, as `registry.settings_of` checks them. None may depend on a bid."""

    mechanism: str
    range: str | None
    payments: str
    tolerance: float
    time_limit: float | None
    jobs: int
    executor: Any = None
    menu: str | None = None


def deferred(name: str) -> Callable[..., Any]:
    """A function or class of `mechanisms`, named as "module:name" and imported when called."""
    return lambda *arguments: resolve_name(f"frankbid.mechanisms.{name}")(*arguments)


class Redraws(NamedTuple):
    """The totals of each of many simulated draws of one sale."""

    welfare: Floats
    revenue: Floats


@dataclass(frozen=True, kw_only=True)
class Words:
    """How a mechanism is described to people."""

    incentive: str
    """A few words for a table, such as "truthful"."""
    promise: str
    """Whole sentences for the seller, on what is and is not promised."""
    method: str = ""
    """A sentence on how the winners were chosen."""
    price: str = "This is the price that the announced rules set for your items."
    """Where there is no draw, one sentence that explains a bidder's payment to it. `{others}`
    stands for the other bidders, and for the seller too where there are reserves. Under the
    adaptive menu, the statement has a sentence of its own instead."""
    about_chances: str = ""
    """Anything that a bidder must know to read its table of chances."""


@dataclass(frozen=True, kw_only=True)
class Mechanism:
    name: str
    ranges: tuple[str, ...]
    """The default comes first, as it does in `payment_rules` and `menus`."""
    payment_rules: tuple[str, ...]
    menus: tuple[str, ...] = ()
    tolerance: float
    """The default."""
    refuses: frozenset[str]
    """It accepts every kind of term but these. `problem` raises the reason."""
    problem: Callable[[Auction, Settings], Problem]
    check_outcome: Callable[[Findings, Any, Settings, Control | None], None]
    """Its second argument is the problem. With no `Control`, it skips the checks that solve."""
    redraw: Callable[[Any, Outcome], Redraws] | None
    """Its first argument is the problem. None where nothing is left to chance."""
    compared: Mapping[str, str | None]
    """The label and the range of each of its rows in `compare`."""
    words: Words
    optimal: bool = False
    """Whether it keeps all of the welfare whenever it finishes."""
    uses_tolerance: bool = True
    unique: bool = False
    """Whether the bids and the seed fix the whole outcome, with no tie left to a solver."""

    @property
    def draws(self) -> bool:
        """Whether the seed has any effect."""
        return self.redraw is not None

    def unusual_menu(self, menu: str | None) -> str | None:
        """The menu if it is one of this mechanism's, but has to be asked for."""
        return menu if menu in self.menus[1:] else None

    def takes_limits(self, menu: str | None) -> bool:
        """Whether a bid may have a spending limit, under this one of its `menus`."""
        return LIMITED not in self.refuses and menu != RELAXED

    def refused_kinds(self, auction: Auction) -> list[str]:
        kinds = {term.kind for bid in auction.bids.values() for term in bid.terms}
        if auction.value_caps:
            kinds.add(CAPPED)
        if auction.spending_limits:
            kinds.add(LIMITED)
        return sorted(kinds & self.refuses)
