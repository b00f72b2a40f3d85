"""The record of a sale. Its fields are those of the outcome file."""

import math
from collections import Counter
from typing import Literal

import msgspec

from frankbid.auction import Auction
from frankbid.support.json_text import quoted

ByBidderAndItem = dict[str, dict[str, float]]


class BidderOutcome(msgspec.Struct, frozen=True):
    """What one bidder won and pays."""

    items: list[str]
    value: float
    payment: float
    expected_value: float
    expected_payment: float
    regret_bound: float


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
                **msgspec.structs.asdict(row),
                "items": "; ".join(map(_listed, row.items)),
            }
            for name, row in self.bidders.items()
        ]

    def lottery_rows(self) -> list[dict[str, str | float | bool]]:
        """A row for each item that a bidder won or had a chance of."""
        return [
            {"bidder": name, "item": item, "chance": chances.get(item, 0.0), "won": item in won}
            for name, row in self.bidders.items()
            for chances, won in [(self.lottery.get(name, {}), set(row.items))]
            for item in sorted({*chances, *won})
        ]

    def unsold(self, auction: Auction) -> dict[str, int]:
        """The number of copies left of each item that has any."""
        sold = Counter(item for bidder in self.bidders.values() for item in bidder.items)
        supplies = zip(auction.items, auction.market.supply.tolist(), strict=True)
        return {item: supply - sold[item] for item, supply in supplies if supply > sold[item]}


def _listed(item: str) -> str:
    return quoted(item) if ";" in item or '"' in item else item
