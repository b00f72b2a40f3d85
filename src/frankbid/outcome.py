"""The record of a sale. Its fields are those of the outcome file."""

import math
from collections import Counter
from typing import Literal

import msgspec

from frankbid.auction import Auction
from frankbid.errors import InputError
from frankbid.support.control import on_bid
from frankbid.support.text import quoted
from frankbid.valuations.surplus import surplus_of

ByBidderAndItem = dict[str, dict[str, float]]
KnownSurplus = dict[tuple[str, ...], list[str]]
"""By a bidder's name and then its items. Draws of one lottery often repeat a bundle."""
_MOST_KNOWN_BUNDLES = 10_000
_BEFORE_SURPLUS = "0.1.0"  # The one release whose outcomes never have that field.


class BidderOutcome(msgspec.Struct, frozen=True, omit_defaults=True):
    """What one bidder won and pays."""

    items: list[str]
    value: float
    payment: float
    expected_value: float
    expected_payment: float
    regret_bound: float
    surplus: list[str] = msgspec.field(default_factory=list)
    """Those of `items` that add nothing to the value, and stay with the seller."""

    @property
    def delivered(self) -> list[str]:
        """`items` without `surplus`. For an outcome of version 0.1.0, use `Outcome.delivered`."""
        surplus = set(self.surplus)
        return [item for item in self.items if item not in surplus]


class Beacon(msgspec.Struct, frozen=True):
    """One round of drand's quicknet, with its signature in hexadecimal."""

    round: int
    signature: str


class Outcome(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The lottery, the winners and the payments of one sale."""

    format: Literal["frankbid-outcome/1"]
    mechanism: str
    range: str | None
    payments: str
    tolerance: float
    seed: str
    guarantee: float | None
    expected_welfare: float
    gap: float
    lottery: ByBidderAndItem
    intensities: ByBidderAndItem | None
    version: str
    digest: str
    bidders: dict[str, BidderOutcome]
    intensities_without: dict[str, ByBidderAndItem] | None = None
    refinements: int | None = None
    precision: int | None = None
    oracle_queries: dict[str, int] | None = None
    caveat: str | None = None
    beacon: Beacon | None = None
    rehearsal: bool = False
    menu: str | None = None
    """Where a near-vcg outcome names none, it is relaxed."""
    discounts: ByBidderAndItem | None = None
    """By bidder, and then by the first item of each discounted connected part of its rivals: the
    factor on that part's prices."""
    pacing_thresholds: dict[str, dict[str, float]] | None = None
    """By bidder, and then by each rival with a spending limit: the value past which that rival is
    paced in the bidder's prices, as a multiple of its limit. A multiple of 1 is left out."""
    binding_limits: list[str] | None = None
    """The bidders who would rather have had a bundle that costs more than their limits."""

    @property
    def welfare(self) -> float:
        """The value of what was won in this draw."""
        return math.fsum(bidder.value for bidder in self.bidders.values())

    @property
    def revenue(self) -> float:
        return math.fsum(bidder.payment for bidder in self.bidders.values())

    @property
    def expected_revenue(self) -> float:
        return math.fsum(bidder.expected_payment for bidder in self.bidders.values())

    @property
    def regret_bound(self) -> float:
        """The most that any one bidder could gain by lying, in expectation."""
        return max((bidder.regret_bound for bidder in self.bidders.values()), default=0.0)

    def rows(self) -> list[dict[str, str | float]]:
        """A row per bidder, ready for a pandas or Polars DataFrame. Items are joined by "; "."""
        return [
            {
                "bidder": name,
                **{key: getattr(row, key) for key in row.__struct_fields__ if key != "surplus"},
                "items": in_one_cell(row.items),
            }
            for name, row in self.bidders.items()
        ]

    def lottery_rows(self) -> list[dict[str, str | float | bool]]:
        """A row for each item that a bidder won or had a chance of."""
        rows: list[dict[str, str | float | bool]] = []
        for name, row in self.bidders.items():
            chances, won = self.lottery.get(name, {}), set(row.items)
            for item in sorted({*chances, *won}):
                chance = chances.get(item, 0.0)
                rows.append({"bidder": name, "item": item, "chance": chance, "won": item in won})
        return rows

    def unsold(self, auction: Auction) -> dict[str, int]:
        """The number of copies left of each item that has any."""
        sold = Counter(item for bidder in self.bidders.values() for item in bidder.items)
        supplies = zip(auction.items, auction.market.supply.tolist(), strict=True)
        return {item: supply - sold[item] for item, supply in supplies if supply > sold[item]}

    def delivered(self, auction: Auction | None = None) -> dict[str, list[str]]:
        """What to hand each bidder. Given the auction, the surplus is worked out afresh."""
        if auction is None and not marks_surplus(self):
            raise InputError(
                f"an outcome of version {self.version} does not say which items are surplus. "
                "Give `delivered` the auction."
            )
        if auction is not None and auction.digest != self.digest:
            raise InputError("the outcome is of a different auction. Give the one that was run.")
        marked = self if auction is None else with_surplus(self, auction)
        return {name: row.delivered for name, row in marked.bidders.items()}


def marks_surplus(outcome: Outcome) -> bool:
    """Whether an empty `surplus` means that there is none, and not that it went unrecorded."""
    return outcome.version != _BEFORE_SURPLUS or has_surplus(outcome)


def has_surplus(outcome: Outcome) -> bool:
    return any(row.surplus for row in outcome.bidders.values())


def with_surplus(outcome: Outcome, auction: Auction, known: KnownSurplus | None = None) -> Outcome:
    """The outcome with each bidder's true surplus, whatever it said. `known` is added to."""
    bidders, known = {}, {} if known is None else known
    for name, row in outcome.bidders.items():
        if (surplus := known.get(key := (name, *row.items))) is None:
            with on_bid(name):
                surplus = surplus_of(auction.bids[name], row.items)
            if len(known) < _MOST_KNOWN_BUNDLES:
                known[key] = surplus
        bidders[name] = msgspec.structs.replace(row, surplus=list(surplus))
    return msgspec.structs.replace(outcome, bidders=bidders)


def surplus_copies(outcome: Outcome) -> dict[str, int]:
    """By item, the copies that were won but stay with the seller."""
    kept = Counter(item for row in outcome.bidders.values() for item in row.surplus)
    return dict(sorted(kept.items()))


def in_one_cell(items: list[str]) -> str:
    return "; ".join(quoted(item) if ";" in item or '"' in item else item for item in items)
