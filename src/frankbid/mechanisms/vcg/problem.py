"""Find the best allocation, with every bidder and without each winner."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from frankbid.auction import Auction
from frankbid.errors import InputError, UncertifiedError
from frankbid.mechanisms.shared.pricing import Charge, Mixture, Optimum, Shares
from frankbid.mechanisms.shared.settings import Settings
from frankbid.mechanisms.shared.settle import settle
from frankbid.mechanisms.shared.solution import AuctionProblem, Solution
from frankbid.outcome import Outcome
from frankbid.solvers.concave.certificate import ROUNDING
from frankbid.solvers.integer.allocation import Allocation, Model, best_allocation
from frankbid.solvers.integer.highs import UnprovenError
from frankbid.support.control import Control


class VcgProblem(AuctionProblem[Allocation, Allocation]):
    def __init__(self, auction: Auction, settings: Settings) -> None:
        super().__init__(auction, settings)
        if auction.value_caps:
            raise InputError("vcg does not model value caps. Remove them.")

    def maximise(self, control: Control) -> Optimum[Allocation]:
        control.report("Solving", 0, 1)
        try:
            found = self._optimum(None, control)
        except UnprovenError as error:
            self._learn(error.bound)
            raise
        self._learn(found.point.bound)
        return found

    def _learn(self, bound: float) -> None:
        """With reserves, HiGHS's bound is net of them, and so does not bound the welfare."""
        if not self._auction.market.has_reserve:
            self.welfare_bound = bound

    def groups(self, chosen: Optimum[Allocation]) -> list[list[int]]:
        return [[bidder] for bidder, bundle in enumerate(chosen.point.bundles) if bundle]

    def maximise_without(
        self, bidders: Sequence[int], chosen: Optimum[Allocation], control: Control
    ) -> Iterator[Optimum[Allocation]]:
        for bidder in bidders:
            found = self._optimum(bidder, control)
            # This solve never sees the bidder's bid, so no lie can widen its gap.
            yield replace(found, slack=found.gap)

    def winnings(self, chosen: Optimum[Allocation], bidder: int) -> Mixture:
        return [(1.0, dict.fromkeys(chosen.point.bundles[bidder], 1.0))]

    def check(self) -> None:
        auction = self._auction
        Model(auction, range(len(auction.bidders)), auction.market.supply, Control())

    def solve(self, control: Control) -> Solution:
        return VcgSolution(self._auction, self._settings, *settle(self, self._settings, control))

    def _optimum(self, absent: int | None, control: Control) -> Optimum[Allocation]:
        found = best_allocation(self._auction, control, absent)
        gross = float(found.values.sum())
        gap = abs(found.bound - (gross - found.reserve_cost)) + ROUNDING * gross
        bids = (bid for i, bid in enumerate(self._auction.bids.values()) if i != absent)
        largest = max(
            (t.values.floats.max(initial=0) for bid in bids for t in bid.terms), default=0
        )
        allowed = (self._settings.tolerance + ROUNDING) * max(
            gross, float(largest)
        ) + 2 * found.blur
        if not gap <= allowed:
            raise UncertifiedError(
                f"HiGHS's bound is {gap:.2g} from its allocation's true welfare, and the tolerance "
                f"allows {allowed:.2g}, so nothing was sold. Raise `tolerance`."
            )
        return Optimum(found, Shares(found.values, -found.reserve_cost), gap, allowed)


class VcgSolution(Solution):
    def __init__(
        self,
        auction: Auction,
        settings: Settings,
        chosen: Optimum[Allocation],
        charges: list[Charge[Allocation]],
    ) -> None:
        super().__init__(auction, settings, chosen, charges)
        self._bundles = chosen.point.bundles
        won = zip(auction.bidders, self._bundles, strict=True)
        self.lottery = {name: dict.fromkeys(bundle, 1.0) for name, bundle in won}
        self.intensities = None
        self.guarantee = None if auction.market.has_reserve else 1.0

    def _draw(self, seed: str) -> Outcome:
        values, payments = self.expected_values.values(), self.expected_payments.values()
        return self._outcome(seed, self._bundles, list(values), list(payments))
