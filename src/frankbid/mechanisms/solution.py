"""What every auction mechanism provides: a `Problem` to solve, and a `Solution` to draw from.

A solution can be `Stored` as plain data, so that it is sealed before the seed exists.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import msgspec
import numpy as np

from frankbid.auction import Auction
from frankbid.errors import InputError, InputWarning
from frankbid.market import Announcement
from frankbid.mechanisms.pricing import (
    Charge,
    MaximalInRange,
    Mixture,
    Optimum,
    P,
    R,
    Shares,
    charge_one,
)
from frankbid.mechanisms.record import Settings
from frankbid.outcome import BidderOutcome, ByBidderAndItem, KnownSurplus, Outcome, with_surplus
from frankbid.rounding.poisson import settle_seed
from frankbid.support.control import Control, current_control
from frankbid.support.version import __version__


class Stored(
    msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True, omit_defaults=True
):
    """The figures of an outcome that no seed changes. Mappings are by bidder.

    The gap, the lottery and the intensities are None for a mechanism that refines them as it draws.
    A field with a default is left out of the file, so earlier seals keep their hashes.
    """

    version: str
    digest: str
    guarantee: float | None
    expected_values: dict[str, float]
    expected_payments: dict[str, float]
    regret_bounds: dict[str, float]
    gap: float | None
    lottery: ByBidderAndItem | None
    intensities: ByBidderAndItem | None
    intensities_without: dict[str, ByBidderAndItem] | None
    discounts: ByBidderAndItem | None = None
    pacing_thresholds: dict[str, dict[str, float]] | None = None
    binding_limits: list[str] | None = None

    def check_fits(self, auction: Auction) -> None:
        figures = (self.expected_values, self.expected_payments, self.regret_bounds)
        if self.digest != auction.digest or any(tuple(f) != auction.bidders for f in figures):
            raise self.misfit()

    def misfit(self) -> InputError:
        return InputError("the sealed results are not those of these bids under these rules.")

    def optimum(self, point: P) -> Optimum[P]:
        values = np.array(list(self.expected_values.values()))
        return Optimum(point, Shares(values), self.gap or 0.0, 0.0)

    def charges(self, records: dict[str, R]) -> list[Charge[R]]:
        """`records` has what was kept of the leave-one-out solves, for the bidders who had one."""
        return [
            Charge(payment, self.regret_bounds[name], records.get(name))
            for name, payment in self.expected_payments.items()
        ]


@dataclass(frozen=True, kw_only=True)
class Sealed(Announcement):
    """An announcement whose bids have closed, and have been solved."""

    results: Stored


_CAVEAT = (
    "Some bids were given as functions. Truthfulness, the gap and the guarantee rest on the "
    "user's word that each is a matroid rank sum."
)


class WeakGuaranteeWarning(InputWarning):
    """The sale is sound, but what it proves is weak."""


class BidderResult(NamedTuple):
    """What one bidder wins and pays, in expectation."""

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
    def side(self, bidder: int, control: Control) -> BidderResult:
        """What `solve` would give one bidder."""

    @abstractmethod
    def solve(self, control: Control) -> Solution: ...

    def lower_welfare_bound(self, control: Control) -> None:
        """Lower `welfare_bound` without a sale, if the mechanism has a quick way."""
        return

    def restore(self, stored: Stored, control: Control) -> Solution:
        """Undo `Solution.store`, with no solve. This serves wherever nothing is left to chance."""
        if stored.lottery is None:
            raise stored.misfit()
        bundles = [sorted(stored.lottery.get(name, ())) for name in self._auction.bidders]
        chosen, charges = stored.optimum(None), stored.charges(dict[str, None]())
        solution = DeterministicSolution(
            self._auction, self._settings, chosen, charges, bundles, stored.guarantee
        )
        solution._adopt(stored)
        return solution

    def __getstate__(self) -> dict[str, Any]:
        """Workers get the problem without the executor that reaches them."""
        return self.__dict__ | {"_settings": replace(self._settings, executor=None)}


class AuctionProblem(Problem, MaximalInRange[P, R]):
    """The problem of a mechanism that is maximal in a range, and charges by the VCG rule."""

    @abstractmethod
    def winnings(self, chosen: Optimum[P], bidder: int) -> Mixture: ...

    def side(self, bidder: int, control: Control) -> BidderResult:
        """Nobody else is priced."""
        chosen = self.maximise(control)
        charge = charge_one(self, chosen, bidder, control)
        return BidderResult(self.winnings(chosen, bidder), charge.payment, charge.regret_bound)


class Solution(ABC):
    """Everything that does not depend on the seed. Mappings are by bidder.

    Only one draw may count as the sale: keeping the best of several breaks truthfulness.
    """

    lottery: ByBidderAndItem
    """Each bidder's chance of each item, with zeros left out."""
    intensities: ByBidderAndItem | None
    guarantee: float | None
    discounts: ByBidderAndItem | None = None
    """As in the outcome, like the next two. Only the adaptive menu has any."""
    pacing_thresholds: dict[str, dict[str, float]] | None = None
    binding_limits: list[str] | None = None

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
        self.method = ", ".join(chosen.rounds) or "none needed"
        """The methods of the main solve, in the order that they ran."""
        self.rounds = chosen.rounds.total() + sum(charge.rounds.total() for charge in charges)
        self.seconds = (current_control() or Control()).elapsed()
        self.caveat = _CAVEAT if has_black_box(auction) else None
        self._version = __version__

    def draw(self, seed: str | None = None) -> Outcome:
        """The winners and payments for this seed, by default 128 bits from the system."""
        with (current_control() or Control(self._settings.time_limit)).as_current():
            return with_surplus(self._draw(settle_seed(seed)), self.auction, self._surplus)

    @abstractmethod
    def _draw(self, seed: str) -> Outcome: ...

    def store(self) -> Stored:
        """As plain data, for the seal. The problem's `restore` reads it back."""
        return Stored(
            version=self._version,
            digest=self.auction.digest,
            guarantee=self.guarantee,
            expected_values=self.expected_values,
            expected_payments=self.expected_payments,
            regret_bounds=self.regret_bounds,
            gap=self.gap,
            lottery=self.lottery,
            intensities=self.intensities,
            intensities_without=None,
            discounts=self.discounts or None,
            pacing_thresholds=self.pacing_thresholds,
            binding_limits=self.binding_limits,
        )

    def _adopt(self, stored: Stored) -> None:
        """Take the stored figures as they are. Another machine's could differ in the last bits."""
        self._version, self.guarantee = stored.version, stored.guarantee
        self.expected_values = dict(stored.expected_values)
        self.expected_payments = dict(stored.expected_payments)
        self.regret_bounds = dict(stored.regret_bounds)
        self.expected_welfare = math.fsum(self.expected_values.values())
        self.discounts, self.pacing_thresholds = stored.discounts, stored.pacing_thresholds
        self.binding_limits = stored.binding_limits
        if stored.lottery is not None:
            self.lottery, self.intensities = stored.lottery, stored.intensities

    def _by_bidder(self, numbers: Sequence[float]) -> dict[str, float]:
        return dict(zip(self.auction.bidders, numbers, strict=True))

    def _values(self, bundles: Sequence[Sequence[str]]) -> list[float]:
        bids = self.auction.bids.values()
        return [bid.value(bundle) for bid, bundle in zip(bids, bundles, strict=True)]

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
        rules = self.auction.announcement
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
            "version": self._version,
            "digest": self.auction.digest,
            "bidders": bidders,
            "caveat": self.caveat,
            "rehearsal": self.auction.rehearsal,
            # Rules that name no menu give an outcome that names none, as their own release did.
            "menu": self._settings.menu if rules is None else rules.menu,
            "discounts": _copied(self.discounts) if self.discounts else None,
            "pacing_thresholds": self.pacing_thresholds and _copied(self.pacing_thresholds),
            "binding_limits": self.binding_limits and list(self.binding_limits),
        }
        return Outcome(**{**standard, **fields})


class DeterministicSolution(Solution):
    """A solution that leaves nothing to chance, so that every seed gives the same outcome.

    `bundles` is by bidder. `share` is the proven share of the best welfare. It is no guarantee
    where there are reserves, since the objective is then net of them.
    """

    def __init__(
        self,
        auction: Auction,
        settings: Settings,
        chosen: Optimum[Any],
        charges: Sequence[Charge[Any]],
        bundles: Sequence[Sequence[str]],
        share: float | None,
    ) -> None:
        super().__init__(auction, settings, chosen, charges)
        self._bundles = bundles
        won = zip(auction.bidders, bundles, strict=True)
        self.lottery = {name: dict.fromkeys(bundle, 1.0) for name, bundle in won}
        self.intensities = None
        self.guarantee = None if auction.market.has_reserve else share

    def _draw(self, seed: str) -> Outcome:
        values, payments = self.expected_values.values(), self.expected_payments.values()
        return self._outcome(seed, self._bundles, list(values), list(payments))


def has_black_box(auction: Auction) -> bool:
    return any(term.black_box for bid in auction.bids.values() for term in bid.terms)


def _copied(table: ByBidderAndItem) -> ByBidderAndItem:
    return {bidder: dict(row) for bidder, row in table.items()}
