"""Verify a `near-vcg` outcome: price the published allocation, and search for a better one."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np

from frankbid.auction import Auction
from frankbid.mechanisms.near_vcg import wording
from frankbid.mechanisms.near_vcg.buyer import Deal, margins
from frankbid.mechanisms.near_vcg.layout import ROUNDING, Layout
from frankbid.mechanisms.near_vcg.problem import (
    NearVcgProblem,
    Proposal,
    net_welfare,
    regret_bound,
)
from frankbid.mechanisms.shared.findings import Findings
from frankbid.mechanisms.shared.precision import FINE
from frankbid.mechanisms.shared.settings import Settings
from frankbid.mechanisms.shared.workers import for_each_bidder
from frankbid.solvers.pieces.base import exactly
from frankbid.solvers.pieces.simple import worth_of
from frankbid.support.arrays import Flags, Ints, joined
from frankbid.support.control import Control
from frankbid.support.display import show, show_bundle
from frankbid.support.version import __version__

_DUST = 1e-9  # The share of its value by which rounding may lower a payment.
_GAPS = 4  # How much looser than these the seller's solves may have been.
_WORSE = 0.01  # The share of a part's welfare by which another search may fall short.


@dataclass(frozen=True, eq=False)
class _Priced:
    deal: Deal
    """The published bundle."""
    missed: tuple[int, float] | None
    """An unsold item that the bidder would surely gain from, past the slack, and the gain."""


def check_near_vcg(
    found: Findings, problem: NearVcgProblem, settings: Settings, control: Control | None
) -> None:
    _check_figures(found)
    if not found.failures:
        found.remarks += wording.cautions(found.auction, found.outcome)
    if control is not None and not found.failures:
        problem = NearVcgProblem(found.auction, replace(settings, tolerance=found.tolerance))
        problem.apart(partial(_check_by_solving, found, problem, control), control)


def _check_by_solving(found: Findings, problem: NearVcgProblem, control: Control) -> None:
    auction, outcome, settings = found.auction, found.outcome, problem.settings
    bundles = [
        np.sort(auction.market.positions(outcome.bidders[name].items)) for name in auction.bidders
    ]
    proposal = problem.propose(control)
    own = problem.sell(proposal, settings, control)
    left = auction.market.supply.copy()
    np.subtract.at(left, joined(bundles, np.int64), 1)
    if all(np.array_equal(deal.bundle, b) for deal, b in zip(own, bundles, strict=True)):
        priced = {i: _Priced(deal, None) for i, deal in enumerate(own)}
    else:
        work = partial(_price, problem, proposal.layout, bundles, left > 0)
        priced = for_each_bidder(work, [[i] for i in range(len(bundles))], settings, control)
    deals = [priced[i].deal for i in range(len(bundles))]
    for i in range(len(bundles)):
        _check_bidder(found, proposal, i, priced[i], control)
    lower, upper = proposal.total(control)
    net, blur = net_welfare(auction, deals), ROUNDING * outcome.expected_welfare
    found.require(
        "gap",
        float(lower - net) - blur
        <= outcome.gap
        <= float(upper - net) + blur + _allowed(found, upper),
        f"the gap is {outcome.gap:.6g}, but should be {max(float(upper - net), 0):.6g}",
    )
    _compare(found, proposal, deals, own, control)


def _allowed(found: Findings, bound: Fraction) -> float:
    return (found.tolerance + ROUNDING) * float(bound)


def _check_figures(found: Findings) -> None:
    auction, outcome = found.auction, found.outcome
    won = {name: dict.fromkeys(row.items, 1.0) for name, row in outcome.bidders.items()}
    found.agree_tables("chances", "chance", outcome.lottery, won)
    found.require("chances", outcome.intensities is None, "near-vcg has no intensities")
    reserve = auction.market.reserve.floats
    for name, row in outcome.bidders.items():
        found.agree("values", f"the expected value of {show(name)}", row.expected_value, row.value)
        found.agree("payments", f"the payment of {show(name)}", row.payment, row.expected_payment)
        found.require(
            "payments",
            row.payment >= math.fsum(reserve[auction.market.positions(row.items)]) * (1 - ROUNDING),
            f"{show(name)} pays less than the reserves of its bundle",
        )
        found.require("regret bounds", row.regret_bound >= 0, f"that of {show(name)} is negative")
    if found.require("gap", outcome.gap >= 0, "the gap is negative"):
        share = None if auction.market.has_reserve else wording.share(auction, outcome)
        found.agree("guarantee", "the guarantee", outcome.guarantee, share)


def _price(
    problem: NearVcgProblem,
    layout: Layout,
    bundles: list[Ints],
    unsold: Flags,
    bidders: Sequence[int],
    control: Control,
) -> dict[int, _Priced]:
    priced = {}
    for i in bidders:
        buyer = problem.buyer(layout, i, bundles[i], control)
        deal = buyer.deal(bundles[i])
        missed = (
            (int(np.setdiff1d(wider, bundles[i])[0]), gain)
            for wider, gain in buyer.additions(bundles[i], unsold)
            for gaps in [deal.quote.gap + buyer.menu.quote(wider).gap]
            # A sale leaves no gain that its solves can see, however large a giant makes the slack.
            if gain - deal.quote.gap > min(deal.slack, FINE * buyer.value(wider) + _GAPS * gaps)
        )
        priced[i] = _Priced(deal, next(missed, None))
    return priced


def _check_bidder(
    found: Findings, proposal: Proposal, bidder: int, priced: _Priced, control: Control
) -> None:
    auction, layout, deal = found.auction, proposal.layout, priced.deal
    name, quote, demand = auction.bidders[bidder], deal.quote, layout.demands[bidder]
    row = found.outcome.bidders[name]
    idle = deal.bundle[margins(demand, deal.bundle, deal.bundle, control) == 0]
    found.require(
        "leftovers",
        not len(idle),
        f"{show_bundle(auction.items[j] for j in idle[:9])} add nothing for {show(name)}",
    )
    item, gain = priced.missed or (0, 0.0)
    found.require(
        "leftovers",
        priced.missed is None,
        f"item {show(auction.items[item])} is unsold, though {show(name)} would gain "
        f"{wording.money(auction).text(gain)} by buying it at its price",
    )
    # The seller's solves may have stopped elsewhere, but were held to the same two standards.
    doubt = min(deal.slack, max(FINE * quote.least, 2 * quote.doubt)) + ROUNDING * quote.most
    clipped, dust = row.payment == row.value, min(deal.slack, _DUST * row.value)
    lowest = quote.least - (doubt if clipped else 0) - dust - ROUNDING * quote.most
    found.require(
        "payments",
        lowest <= row.payment <= quote.most + doubt,
        f"{show(name)} pays {row.payment:.12g}, but its bundle's price is {quote.most:.12g}",
    )
    lower, upper = proposal.bounds(
        layout.zones(np.union1d(layout.wanted(bidder), deal.bundle)), control
    )
    everything = auction.bids[name].value(auction.items)
    bound = regret_bound(upper, deal, row.payment, everything)
    # Another solver's bounds on R(s) and R₋ᵢ(s) may be closer than these, or looser.
    closer = float(upper - lower) + deal.others_gap + (found.tolerance + ROUNDING) * deal.slack
    least = regret_bound(upper - Fraction(closer), deal, row.payment, everything)
    most = regret_bound(
        upper + Fraction(_allowed(found, upper) + deal.slack), deal, row.payment, everything
    )
    found.require(
        "regret bounds",
        least - ROUNDING * (least + row.value)
        <= row.regret_bound
        <= most + ROUNDING * (most + row.value),
        f"the bound of {show(name)} is {row.regret_bound:.6g}, but should be {bound:.6g}",
    )


def _compare(
    found: Findings, proposal: Proposal, deals: list[Deal], own: list[Deal], control: Control
) -> None:
    """The seller chose the allocation, so it is held to this search's, part by part."""
    auction, layout = found.auction, proposal.layout
    for zone in _disputed(layout, deals, own):
        theirs, ours = (_welfare(auction, layout, zone, sale, control) for sale in (deals, own))
        short = float(ours - theirs)
        lower, upper = proposal.bounds(np.array([zone] * (zone >= 0), np.int64), control)
        blur = float(upper - lower)
        reached = float(upper - ours) <= blur + ROUNDING * float(upper)
        items = np.flatnonzero(layout.zone_of(np.arange(len(auction.items))) == zone)
        more = f" and {len(items) - 3:,} more" if len(items) > 3 else ""
        fault = (
            f"on the items {show_bundle(auction.items[j] for j in items[:3])}{more}, another "
            f"allocation has {short:.6g} more welfare, net of reserves"
        )
        if short > blur + _DUST * _least_stake(layout, zone) and (
            reached or short > _WORSE * float(ours)
        ):
            if _is_earlier(found.outcome.version):
                found.remarks.append(f"This version searches better than the outcome's: {fault}.")
            else:
                found.require("search", False, fault)
    found.require("search", True, "")
    for name, better in zip(auction.bidders, own, strict=True):
        row = found.outcome.bidders[name]
        gain = (better.value - better.payment) - (row.value - row.payment)
        if gain > wording.WORRYING * wording.size_of(auction, name, row) + better.quote.doubt:
            found.remarks.append(
                f"Repeating the search finds a sale in which {show(name)} is "
                f"{wording.money(auction).text(gain)} better off, which is over a tenth of its "
                "value. Ask the seller how it chose the winners."
            )


def _disputed(layout: Layout, deals: list[Deal], own: list[Deal]) -> list[int]:
    """The zones in which the two sales differ, with −1 for the items that nobody could afford."""
    items = [np.setxor1d(a.bundle, b.bundle) for a, b in zip(deals, own, strict=True)]
    return sorted(set(layout.zone_of(joined(items, np.int64)).tolist()))


def _welfare(
    auction: Auction, layout: Layout, zone: int, deals: list[Deal], control: Control
) -> Fraction:
    """Net of reserves. It is exact, so that a huge value in the zone hides no small one."""
    welfare = Fraction(0)
    for demand, deal in zip(layout.demands, deals, strict=True):
        if len(items := deal.bundle[layout.zone_of(deal.bundle) == zone]):
            with exactly(control):
                value = worth_of(demand.pieces(items), set(items.tolist()))
            welfare += Fraction(value) - sum(auction.market.reserve.take(items).fractions())
    return welfare


def _least_stake(layout: Layout, zone: int) -> float:
    stakes = layout.program.take(layout.pieces(np.array([zone] * (zone >= 0), np.int64))).stakes
    return float(min(stakes[stakes > 0], default=0.0))


def _is_earlier(version: str) -> bool:
    """Than this one, but not than the first with this mechanism: that claim would be forged."""
    try:
        stated, current = (tuple(map(int, v.split("."))) for v in (version, __version__))
    except ValueError:
        return False
    return (0, 2, 0) <= stated < current
