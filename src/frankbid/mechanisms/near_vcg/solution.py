"""The figures of a near-vcg sale, and the warnings where what it proved is weak."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from frankbid.auction import Auction, stated_money
from frankbid.mechanisms.near_vcg.buyer import Deal
from frankbid.mechanisms.near_vcg.proposal import Proposal
from frankbid.mechanisms.near_vcg.regret import regret_bound
from frankbid.mechanisms.pricing import (
    PAYMENT_ACCURACY,
    Charge,
    Optimum,
    Shares,
    tiny,
    too_large,
)
from frankbid.mechanisms.record import Settings
from frankbid.mechanisms.solution import (
    DeterministicSolution,
)
from frankbid.messages import Message
from frankbid.outcome import BidderOutcome, Outcome
from frankbid.solvers.common.exact_sums import dot, rounded_up
from frankbid.support.arrays import joined
from frankbid.support.control import (
    Control,
)
from frankbid.support.text import listed, percent_down, show

LARGE_GAIN = 0.1
"""A gain draws a warning if it is above this·the bidder's size."""
_LOTTERY_GUARANTEE = 0.63  # A sale that is proved to keep a smaller share draws a warning.
_MOST_EXPOSED_NAMED = 30
_MUCH_LARGER = 1e4  # A wide error bound is blamed on a rival who wins over this·the bidder's value.


def net_welfare(auction: Auction, deals: Sequence[Deal]) -> Fraction:
    sold = auction.market.reserve.floats[joined([deal.bundle for deal in deals], np.int64)]
    amounts = np.append([deal.value for deal in deals], -sold)
    return dot(amounts, np.ones(len(amounts)))


class NearVcgSolution(DeterministicSolution):
    def __init__(
        self,
        auction: Auction,
        settings: Settings,
        proposal: Proposal,
        deals: list[Deal],
        control: Control,
    ) -> None:
        relaxation, charges = proposal.relaxation, list[Charge[None]]()
        for i, (bid, deal) in enumerate(zip(auction.bids.values(), deals, strict=True)):
            everything = bid.value([auction.items[j] for j in relaxation.bids[i].items])
            bound = regret_bound(proposal.upper(i, control), deal, deal.payment, everything)
            charges.append(Charge(deal.payment, bound, None, deal.rounds))
        values, net = np.array([deal.value for deal in deals]), net_welfare(auction, deals)
        gap = max(rounded_up(proposal.total(control)[1] - net), 0.0)
        chosen = Optimum(None, Shares(values), gap, 0.0, rounds=proposal.rounds)
        bundles = [[auction.items[j] for j in deal.bundle] for deal in deals]
        share = _share_of_bound(math.fsum(values), gap)
        super().__init__(auction, settings, chosen, charges, bundles, share)
        by_name = dict(zip(auction.bidders, deals, strict=True))
        discounts, thresholds = zip(*(deal.weights.stated() for deal in deals), strict=True)
        self.discounts = _named(auction, discounts, auction.items)
        self.pacing_thresholds = _named(auction, thresholds, auction.bidders)
        self.binding_limits = [name for name, deal in by_name.items() if deal.limit_binds] or None
        self.coarsely_priced = _coarsely_priced(auction, deals)

    def figures(self) -> Outcome:
        """The outcome, but for its seed."""
        return self._draw("")


def _named(
    auction: Auction, by_bidder: Sequence[Mapping[int, float]], names: Sequence[str]
) -> dict[str, dict[str, float]] | None:
    rows = zip(auction.bidders, by_bidder, strict=True)
    return {name: {names[k]: w for k, w in row.items()} for name, row in rows if row} or None


def _coarsely_priced(auction: Auction, deals: Sequence[Deal]) -> list[str]:
    """The winners whose prices have an error bound above PAYMENT_ACCURACY·their values.

    Raises if a much larger bid is the reason, unless only tiny bids suffer.
    """
    values = np.array([deal.value for deal in deals])
    coarse = np.array([deal.quote.error_bound for deal in deals]) > PAYMENT_ACCURACY * values
    sizes = np.minimum(values, [deal.limit for deal in deals])  # What each weighs in a price.
    if (coarse & ~tiny(values) & (_MUCH_LARGER * values < sizes.max())).any():
        raise too_large(auction.bidders[int(sizes.argmax())])
    return [auction.bidders[i] for i in np.flatnonzero(coarse)]


def _share_of_bound(welfare: float, gap: float) -> float:
    return max(welfare, 0.0) / (max(welfare, 0.0) + gap) if gap else 1.0


def _lost_to_limits(auction: Auction, outcome: Outcome) -> float:
    """The most that bidders who could not have paid for everything might have added."""
    everything = {name: auction.bids[name].value(auction.items) for name in auction.spending_limits}
    return math.fsum(
        everything[name] - outcome.bidders[name].value
        for name, limit in auction.spending_limits.items()
        if limit < everything[name]
    )


def proven_share(auction: Auction, outcome: Outcome, excused: float = 0.0) -> float:
    """The welfare, net of reserves, over the proven bound on it, less any of the gap `excused`."""
    market, rows = auction.market, outcome.bidders.values()
    sold = market.reserve.floats[market.positions([item for row in rows for item in row.items])]
    # Beside a huge excuse, the rest of the gap is lost in rounding and in the tolerance.
    gap = max(outcome.gap - excused * (1 + 2 * outcome.tolerance), 0.0)
    return _share_of_bound(math.fsum([*(row.value for row in rows), *(-sold)]), gap)


def size_of(auction: Auction, name: str, row: BidderOutcome) -> float:
    """The value won or, for a loser, the value of everything."""
    return row.value or auction.bids[name].value(auction.items)


def cautions(auction: Auction, outcome: Outcome) -> list[Message]:
    """Where what the sale proved is weak. All of it is read from the outcome."""
    found = []
    if proven_share(auction, outcome, _lost_to_limits(auction, outcome)) < _LOTTERY_GUARANTEE:
        kept = proven_share(auction, outcome)
        net = ", net of reserves" if auction.market.has_reserve else ""
        found.append(Message("remark.low_share", share=percent_down(kept), net=net))
    exposed = {
        name: row.regret_bound
        for name, row in outcome.bidders.items()
        if row.regret_bound > LARGE_GAIN * size_of(auction, name, row)
    }
    if exposed:
        at_most = stated_money(auction).at_most
        names = sorted(exposed, key=lambda n: (-exposed[n], n))
        gains = listed(names, _MOST_EXPOSED_NAMED, lambda n: f"{show(n)} ({at_most(exposed[n])})")
        found.append(Message("remark.large_regret", bidders=gains))
    return found
