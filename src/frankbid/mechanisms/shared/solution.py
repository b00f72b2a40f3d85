"""What every auction mechanism is: a problem to solve, and a solution to draw many times."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from frankbid.auction import Auction
from frankbid.mechanisms.shared.pricing import (
    Charge,
    MaximalInRange,
    Mixture,
    Optimum,
    P,
    R,
    Shares,
    charge_group,
    no_charge,
)
from frankbid.mechanisms.shared.settings import Settings
from frankbid.outcome import BidderOutcome, ByBidderAndItem, KnownSurplus, Outcome, with_surplus
from frankbid.rounding.coins import settle_seed
from frankbid.support.control import Control, governor
from frankbid.support.version import __version__

_CAVEAT = (
    "Some bids were given as functions. Truthfulness, the gap and the guarantee rest on the "
    "user's word that each is a matroid rank sum."
)


class Side(NamedTuple):
    """One bidder's side of a sale, in expectation."""

    winnings: Mixture
    payment: float
    regret_bound: float | None


class Problem(ABC):
    """One mechanism on one auction. Making it, or `check`, refuses what it cannot take."""

    def __init__(self, auction: Auction, settings: Settings) -> None:
        self._auction = auction
        # A user's function need not be safe on threads.
        self._settings = replace(settings, jobs=1) if has_black_box(auction) else settings
        self.welfare_bound = math.inf
        """No allocation gives the bidders more. Even a solve that times out may lower it."""

    def check(self) -> None:
        return

    @abstractmethod
    def side(self, bidder: int, control: Control) -> Side:
        """What `solve` would give one bidder."""

    @abstractmethod
    def solve(self, control: Control) -> Solution: ...

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the problem without the executor that reaches them."""
        return self.__dict__ | {"_settings": replace(self._settings, executor=None)}


class AuctionProblem(Problem, MaximalInRange[P, R]):
    """The problem of a mechanism that is maximal in a range, and charges by the VCG rule."""

    @abstractmethod
    def winnings(self, chosen: Optimum[P], bidder: int) -> Mixture: ...

    def side(self, bidder: int, control: Control) -> Side:
        """Nobody else is priced."""
        chosen = self.maximise(control)
        charge: Charge[R] = no_charge(chosen)
        if any(bidder in group for group in self.groups(chosen)):
            charge = charge_group(self, chosen, [bidder], control)[bidder]
        return Side(self.winnings(chosen, bidder), charge.payment, charge.regret_bound)


class Solution(ABC):
    """Everything that does not depend on the seed. Mappings are by bidder.

    Only one draw may count as the sale: keeping the best of several breaks truthfulness.
    """

    lottery: ByBidderAndItem
    """Each bidder's chance of each item, with zeros left out."""
    intensities: ByBidderAndItem | None
    guarantee: float | None

    def __init__(
        self,
        auction: Auction,
        settings: Settings,
        chosen: Optimum[Any],
        charges: Sequence[Charge[Any]],
    ) -> None:
        self.auction = auction
        self._settings = settings
        self._surplus: KnownSurplus = {}
        self.gap = chosen.gap
        self.expected_values = self._by_bidder(chosen.shares.values.tolist())
        self.expected_payments = self._by_bidder([charge.payment for charge in charges])
        self.regret_bounds = self._by_bidder([charge.regret_bound for charge in charges])
        self.expected_welfare = math.fsum(self.expected_values.values())
        self.caveat = _CAVEAT if has_black_box(auction) else None

    def draw(self, seed: str | None = None) -> Outcome:
        """The winners and payments for this seed, by default 128 bits from the system."""
        with (governor() or Control(self._settings.time_limit)).governing():
            return with_surplus(self._draw(settle_seed(seed)), self.auction, self._surplus)

    @abstractmethod
    def _draw(self, seed: str) -> Outcome: ...

    def _by_bidder(self, numbers: Sequence[float]) -> dict[str, float]:
        return dict(zip(self.auction.bidders, numbers, strict=True))

    def _values(self, bundles: Sequence[Sequence[str]]) -> list[float]:
        bids = self.auction.bids.values()
        return [bid.value(bundle) for bid, bundle in zip(bids, bundles, strict=True)]

    def _drawn(self, bundles: Sequence[Sequence[str]]) -> Shares:
        return Shares(np.array(self._values(bundles)))

    def _outcome(
        self,
        seed: str,
        bundles: Sequence[Sequence[str]],
        values: Sequence[float],
        payments: Sequence[float],
        **fields: Any,
    ) -> Outcome:
        """The sequences are by bidder. `fields` add to the outcome's fields, or replace them."""
        bidders = {
            name: BidderOutcome(
                list(bundle),
                value,
                payment,
                self.expected_values[name],
                self.expected_payments[name],
                self.regret_bounds[name],
            )
            for name, bundle, value, payment in zip(
                self.auction.bidders, bundles, values, payments, strict=True
            )
        }
        standard: Mapping[str, Any] = {
            "format": "frankbid-outcome/1",
            "mechanism": self._settings.mechanism,
            "range": self._settings.range,
            "payments": self._settings.payments,
            "tolerance": self._settings.tolerance,
            "seed": seed,
            "guarantee": self.guarantee,
            "expected_welfare": self.expected_welfare,
            "gap": self.gap,
            "lottery": _copied(self.lottery),
            "intensities": None if self.intensities is None else _copied(self.intensities),
            "version": __version__,
            "digest": self.auction.digest,
            "bidders": bidders,
            "caveat": self.caveat,
        }
        return Outcome(**{**standard, **fields})


def has_black_box(auction: Auction) -> bool:
    return any(term.black_box for bid in auction.bids.values() for term in bid.terms)


def _copied(table: ByBidderAndItem) -> ByBidderAndItem:
    return {bidder: dict(row) for bidder, row in table.items()}
