"""Verify a `near-vcg` outcome: price the published allocation, and search for a better one.

Prices and bounds are recomputed from the discounts and pacing thresholds that the outcome records.
Those come from dual prices, which need not be unique, so they are held to our own by how far they
move a price.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cache, partial
from itertools import chain

import numpy as np

from frankbid.auction import stated_money
from frankbid.mechanisms.findings import Findings
from frankbid.mechanisms.near_vcg.buyer import Buyer, Deal
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.mechanisms.near_vcg.menu import MONEY_ROUNDING, TIE_TOLERANCE, Weights
from frankbid.mechanisms.near_vcg.problem import NearVcgProblem, copies_left
from frankbid.mechanisms.near_vcg.proposal import Proposal
from frankbid.mechanisms.near_vcg.regret import WIDE, regret_bound
from frankbid.mechanisms.near_vcg.search_checks import check_search
from frankbid.mechanisms.near_vcg.solution import cautions, net_welfare, proven_share, size_of
from frankbid.mechanisms.pricing import PAYMENT_ACCURACY
from frankbid.mechanisms.record import Settings
from frankbid.mechanisms.workers import for_each_bidder
from frankbid.messages import Message
from frankbid.support.arrays import Flags, Ints
from frankbid.support.control import Control
from frankbid.support.text import show, show_bundle

_SELLERS_GAPS = 4  # The seller's solves may have had gaps of up to this·ours.
_LOOSER_VERSION = "0.2.0"  # It could leave a listed bundle unsold, and its solves could stall.
# Other weights may move a price by this·the bundle's value, and past the second draws a remark.
_MOST_MOVE, _QUIET_MOVE = 1e-2, 1e-3
_QUIET_THRESHOLD = 0.25  # A threshold that moves no price draws a remark if off by this share.
_NEARLY_WIDE = 0.9 * WIDE  # The seller may have found a bound wide that we find just short of it.
_MOST_CLOSER = 0.25  # With other duals, branching may end lower than ours by this·our bound.


@dataclass(frozen=True, eq=False)
class _PublishedDeal:
    """A published bundle, as we price it."""

    deal: Deal
    accuracy: float
    """How far above the exact price an honest seller's solves may have left it."""
    could_stall: bool
    """Whether `_LOOSER_VERSION` may have stopped short of that accuracy, within the tolerance."""
    missed: tuple[Ints, float] | None = None
    """Unsold items that the bidder would surely gain from, past the slack, and the gain."""
    move: float = 0.0
    """The most that our weights would move the price of this bundle, or of the one that we sold
    to the bidder, as a share of its value."""


def check_near_vcg(
    found: Findings, problem: NearVcgProblem, settings: Settings, control: Control | None
) -> None:
    """With no `control`, nothing is solved."""
    _check_figures(found)
    if found.failures:
        return
    found.remarks += cautions(found.auction, found.outcome)
    if control is not None:
        problem = NearVcgProblem(found.auction, replace(settings, tolerance=found.tolerance))
        problem.on_one_thread(partial(_check_by_solving, found, problem, control), control)


def _check_figures(found: Findings) -> None:
    auction, outcome, market = found.auction, found.outcome, found.auction.market
    found.require_deterministic()
    for name, row in outcome.bidders.items():
        reserves = math.fsum(market.reserve.floats[market.positions(row.items)])
        found.require(
            "payments",
            row.payment >= reserves * (1 - MONEY_ROUNDING),
            Message("failure.pays_below_reserves", bidder=show(name)),
        )
        found.require(
            "regret bounds",
            row.regret_bound >= 0,
            Message("failure.negative_bound", bidder=show(name)),
        )
    if found.require("gap", outcome.gap >= 0, Message("failure.negative_gap")):
        share = None if market.has_reserve else proven_share(auction, outcome)
        found.agree("guarantee", Message("figure.guarantee"), outcome.guarantee, share)


def _check_by_solving(found: Findings, problem: NearVcgProblem, control: Control) -> None:
    auction, outcome, settings = found.auction, found.outcome, problem.settings
    rows = [outcome.bidders[name] for name in auction.bidders]
    bundles = [np.sort(auction.market.positions(row.items)) for row in rows]
    proposal = problem.within_limits(problem.propose(control), settings, control)
    own = problem.sell(proposal, settings, control)
    recorded = [_recorded_weights(found, name) for name in auction.bidders]
    if all(
        np.array_equal(deal.bundle, bundle)
        and deal.payment == row.payment
        and deal.weights.stated() == weights
        for deal, bundle, row, weights in zip(own, bundles, rows, recorded, strict=True)
    ):
        priced = {i: _PublishedDeal(deal, 0.0, False) for i, deal in enumerate(own)}
    else:
        unsold = copies_left(auction, bundles) > 0
        work = partial(_price_published, problem, proposal, bundles, unsold, recorded, own)
        priced = for_each_bidder(work, [[i] for i in range(len(bundles))], settings, control)
    deals = [priced[i].deal for i in range(len(bundles))]
    sold_hastily = cache(partial(problem.sell, proposal, settings, control, hastily=True))
    for i, name in enumerate(auction.bidders):
        _check_weights(found, name, recorded[i], priced[i], own[i])
        _check_binding_limit(found, proposal.relaxation, i, deals[i])
        _check_leftovers(found, proposal.relaxation, i, priced[i], sold_hastily, control)
        _check_payment(found, name, priced[i])
        _check_regret_bound(found, proposal, i, deals[i], control)
    lower, upper = proposal.total(control)
    net, rounding = net_welfare(auction, deals), MONEY_ROUNDING * outcome.expected_welfare
    most = float(upper - net) + rounding + _sellers_gap(found, upper)
    found.require(
        "gap",
        float(lower - net) - rounding <= outcome.gap <= most,
        Message("failure.gap", stated=outcome.gap, found=max(float(upper - net), 0)),
    )
    check_search(found, proposal, deals, own, control)


def _recorded_weights(found: Findings, name: str) -> Weights:
    auction, outcome = found.auction, found.outcome
    discounts = (outcome.discounts or {}).get(name, {})
    thresholds = (outcome.pacing_thresholds or {}).get(name, {})
    firsts = auction.market.positions(list(discounts)).tolist()
    return Weights(
        dict(zip(firsts, discounts.values(), strict=True)),
        {auction.bidders.index(rival): multiple for rival, multiple in thresholds.items()},
    )


def _sellers_gap(found: Findings, upper: Fraction) -> float:
    """How far the seller's upper bound on R(s) may be above ours."""
    return (found.tolerance + MONEY_ROUNDING) * float(upper)


def _price_published(
    problem: NearVcgProblem,
    proposal: Proposal,
    bundles: list[Ints],
    unsold: Flags,
    recorded: list[Weights],
    own: list[Deal],
    bidders: Sequence[int],
    control: Control,
) -> dict[int, _PublishedDeal]:
    priced = {}
    for i in bidders:
        bundle, missed = bundles[i], None
        buyer = problem.buyer(proposal.relaxation, i, bundle, control, recorded=recorded[i])
        deal = buyer.deal(bundle)
        for wider, gain in chain(
            buyer.additions(bundle, unsold), buyer.completions(bundle, unsold)
        ):
            # The seller's solves saw any gain above their own gaps. The slack bounds those too, but
            # it grows with the largest rival's bid, so the smaller of the two bounds is used.
            gaps = _SELLERS_GAPS * (deal.quote.gap + buyer.quote(wider).gap)
            unseen = min(deal.slack, PAYMENT_ACCURACY * buyer.value(wider) + gaps)
            if gain - deal.quote.gap > unseen and buyer.quote(wider).high <= buyer.limit:
                missed = np.setdiff1d(wider, bundle), gain
                break
        could_stall = buyer.menu.has_reserves_and_chances(bundle)
        tighter = proposal.tightening(buyer, deal, _NEARLY_WIDE, control)
        deal, move = replace(deal, tightening=tighter, limit_binds=buyer.limit_binds(deal)), 0.0
        if own[i].weights.stated() != deal.weights.stated():
            ours = problem.buyer(proposal.relaxation, i, bundle, control, recorded=own[i].weights)
            move = max(_move(buyer, ours, each) for each in (deal, own[i]))
        priced[i] = _PublishedDeal(deal, buyer.menu.accuracy(bundle), could_stall, missed, move)
    return priced


def _move(one: Buyer, other: Buyer, deal: Deal) -> float:
    """How far apart two menus surely price the deal's bundle, as a share of its value.

    With a spending limit, a huge value would hide any move, so it counts up to twice the limit.
    """
    first, second = one.quote(deal.bundle), other.quote(deal.bundle)
    apart = max(first.low - second.high, second.low - first.high, 0.0)
    size = min(deal.value, 2 * deal.limit)
    return apart / max(size, apart) if apart else 0.0


def _check_weights(
    found: Findings, name: str, recorded: Weights, priced: _PublishedDeal, own: Deal
) -> None:
    """A part that neither bundle touches moves no payment, so there a difference is a remark."""
    kinds = (
        ("failure.no_such_part", "failure.discount", found.auction.items),
        ("failure.no_such_rival", "failure.threshold", found.auction.bidders),
    )
    differences = []
    for (missing, differing, names), stated, ours, theirs in zip(
        kinds, recorded, own.weights, priced.deal.weights, strict=True
    ):
        for key in sorted(stated.keys() - theirs.keys()):
            fault = Message(missing, bidder=show(name), name=show(names[key]))
            found.require("payments", False, fault)
        for key in ours:
            figures = {"stated": theirs[key], "found": ours[key], "move": priced.move}
            differs = Message(differing, bidder=show(name), name=show(names[key]), **figures)
            differences.append((abs(theirs[key] / ours[key] - 1), differs))
    if differences:
        ratio, differs = max(differences, key=lambda each: each[0])
        # A threshold can differ by far more than it moves any price.
        quiet = _QUIET_THRESHOLD if own.weights.thresholds else _QUIET_MOVE
        is_noticed = priced.move > _QUIET_MOVE or ratio > quiet
        if is_noticed and found.require("payments", priced.move <= _MOST_MOVE, differs):
            found.remarks.append(Message("remark.not_repeated", difference=differs))


def _check_binding_limit(
    found: Findings, relaxation: AuctionRelaxation, bidder: int, deal: Deal
) -> None:
    """Unless every price is known, that is found by a search, so a difference is a remark."""
    name = found.auction.bidders[bidder]
    if deal.limit_binds != (name in (found.outcome.binding_limits or ())):
        key = "failure.limit_binds" if deal.limit_binds else "failure.limit_does_not_bind"
        differs = Message(key, bidder=show(name))
        is_known = any(bidder in relaxation.programs[k].bidder for k in relaxation.tabulated)
        if found.require("payments", not is_known, differs):
            found.remarks.append(Message("remark.not_repeated", difference=differs))


def _check_leftovers(
    found: Findings,
    relaxation: AuctionRelaxation,
    bidder: int,
    priced: _PublishedDeal,
    sold_hastily: Callable[[], list[Deal]],
    control: Control,
) -> None:
    """`sold_hastily` gives the sale as `_LOOSER_VERSION` would have made it."""
    auction, bundle = found.auction, priced.deal.bundle
    name = show(auction.bidders[bidder])
    useless = bundle[relaxation.bids[bidder].margins(bundle, bundle, control) == 0]
    found.require(
        "leftovers",
        not len(useless),
        Message(
            "failure.useless_items",
            items=show_bundle(auction.items[j] for j in useless[:9]),
            bidder=name,
        ),
    )
    if priced.missed is None:
        return
    items, gain = priced.missed
    unsold = f"item {show(auction.items[items[0]])}"
    if len(items) > 1:
        unsold = f"the bundle {show_bundle(auction.items[j] for j in items[:9])}"
    found.require_since(
        _LOOSER_VERSION,
        "leftovers",
        False,
        Message(
            "failure.unsold", unsold=unsold, bidder=name, gain=stated_money(auction).text(gain)
        ),
        held_then=len(items) > 1 and np.array_equal(sold_hastily()[bidder].bundle, bundle),
    )


def _check_payment(found: Findings, name: str, priced: _PublishedDeal) -> None:
    row, quote, slack = found.outcome.bidders[name], priced.deal.quote, priced.deal.slack

    def is_within(error: float) -> bool:
        """A charge is its quote's high end. So only one that is clipped can be below ours."""
        is_clipped = row.payment in (row.value, priced.deal.limit)
        below = (error if is_clipped else 0) + min(slack, TIE_TOLERANCE * row.value)
        rounding = MONEY_ROUNDING * quote.high
        return quote.low - below - 2 * rounding <= row.payment <= quote.high + error + rounding

    # The seller's solves may have stopped elsewhere, but within the tolerance and a thousandth.
    allowed = min(slack, max(PAYMENT_ACCURACY * quote.low, 2 * quote.error_bound))
    found.require_since(
        _LOOSER_VERSION,
        "payments",
        is_within(min(allowed, priced.accuracy + _SELLERS_GAPS * quote.error_bound)),
        Message("failure.price", bidder=show(name), stated=row.payment, found=quote.high),
        held_then=priced.could_stall and is_within(slack),
    )


def _check_regret_bound(
    found: Findings, proposal: Proposal, bidder: int, deal: Deal, control: Control
) -> None:
    auction, relaxation = found.auction, proposal.relaxation
    name = auction.bidders[bidder]
    row = found.outcome.bidders[name]
    components = relaxation.components_of(np.union1d(relaxation.wanted[bidder], deal.bundle))
    lower, upper = proposal.bounds(components, control)
    everything = auction.bids[name].value(auction.items)
    # The seller's bounds on R(s) and R₋ᵢ(s) may be closer than ours, or looser.
    closer = (
        float(upper - lower) + deal.others_gap + (found.tolerance + MONEY_ROUNDING) * deal.slack
    )
    paced = [k for k in relaxation.limited if k in components and len(relaxation.programs[k].paced)]
    closer -= sum(float(proposal.solved[k].upper - proposal.solved[k].lower) for k in paced)
    looser = _sellers_gap(found, upper) + deal.slack
    # In an exact component, the seller may have taken the slack of the whole for that of its parts.
    solved = [proposal.solved[k] for k in components[components < len(proposal.solved)]]
    looser += sum(2 * each.allowed_gap for each in solved if each.is_exact)
    by_weights, by_bundles = deal.tightening
    if by_weights:
        closer += deal.slack if relaxation.faces_limits(bidder) else _sellers_gap(found, upper)
    # Beside limits, U is solved less closely, and the bidder's own pacing magnifies every gap.
    is_rough = relaxation.faces_limits(bidder) and not set(components) <= set(relaxation.tabulated)
    size = size_of(auction, name, row)
    if is_rough and 0 < deal.limit < size:
        most_closer = _MOST_CLOSER * regret_bound(upper, deal, row.payment, everything)
        closer, looser = (
            min(closer * size / deal.limit, closer + most_closer),
            looser * size / deal.limit,
        )
    quiet = _QUIET_MOVE * size if by_bundles or is_rough else 0.0
    looser += quiet if is_rough else 0.0
    least, bound, most = (
        regret_bound(upper + Fraction(shift), deal, row.payment, everything)
        for shift in (-closer, 0, Fraction(looser) + by_bundles)
    )
    short = least - MONEY_ROUNDING * (least + row.value) - row.regret_bound
    differs = Message(
        "failure.regret_bound", bidder=show(name), stated=row.regret_bound, found=bound
    )
    holds = found.require(
        "regret bounds",
        short <= quiet + (_MOST_CLOSER * bound if by_bundles else 0)
        and row.regret_bound <= most + MONEY_ROUNDING * (most + row.value),
        differs,
    )
    if holds and short > quiet:
        found.remarks.append(Message("remark.not_repeated", difference=differs))
