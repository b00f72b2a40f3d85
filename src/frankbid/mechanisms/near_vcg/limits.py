"""The search for an allocation in the components that have spending limits.

There a bundle must be within its winner's limit at that winner's own price, so the search asks the
menus. All of this reads every bid, and none of it moves a price.

- Where every price is known, the dynamic program packs the bundles that can be afforded.
- Elsewhere the paced relaxation is rounded and priced, and each threshold is scaled by the limit
  over the price. The round whose prices came nearest to the limits is kept.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from frankbid.mechanisms.near_vcg.buyer import Buyer
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.mechanisms.near_vcg.pacing import Pacing, paced_from, thresholds
from frankbid.mechanisms.near_vcg.proposal import Proposal
from frankbid.mechanisms.record import MOST_THRESHOLD, Settings
from frankbid.mechanisms.workers import for_each_bidder
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.integer.subsets import Bundles, best_packing
from frankbid.solvers.relaxation.build import clipped, combined, relaxation_of
from frankbid.solvers.relaxation.exact import held_pairs
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.solve import start_solve
from frankbid.support.arrays import Ints
from frankbid.support.control import Control

BuyerOf = Callable[[int, Control], Buyer]

_ROUNDS, _TOLERANCE = 3, 5e-6
_ADJUSTMENTS, _SETTLED = 8, 0.002  # Of the thresholds, in each round.
_SCALINGS, _SCALING_TOLERANCE = 2, 1e-4
_MUCH_CLIPPED, _SCALED_VALUE = 1.05, 1.5  # The true V over the clipped V, and over K.
_AIM = 1.005  # Of the limit. A bundle can be shrunk to fit, but can grow only from leftovers.
_MOST_STEP = 2.0  # A round scales a threshold by at most this, either way.
_NEAR = 0.015  # The rounds end once the prices miss the limits by this share, in all.


def searched_within_limits(
    proposal: Proposal, buyer_of: BuyerOf, settings: Settings, control: Control
) -> Proposal:
    for k in proposal.relaxation.limited:
        if k in proposal.relaxation.tabulated:
            proposal = _by_price_lists(proposal, k, buyer_of, settings, control)
        elif k in proposal.paced:
            proposal = _by_pacing(proposal, k, buyer_of, settings, control)
    return proposal


def _by_price_lists(
    proposal: Proposal, number: int, buyer_of: BuyerOf, settings: Settings, control: Control
) -> Proposal:
    relaxation, program = proposal.relaxation, proposal.relaxation.programs[number]
    bidders = [[i] for i in np.unique(program.bidder).tolist()]
    offers = for_each_bidder(partial(_affordable, buyer_of, number), bidders, settings, control)
    copies = dict(zip(program.items.tolist(), program.supply.tolist(), strict=True))
    won = held_pairs(program, best_packing(offers, copies, control).won)
    return replace(
        proposal, bundles=relaxation.with_component(proposal.bundles, number, won, control)
    )


def _affordable(
    buyer_of: BuyerOf, number: int, bidders: Sequence[int], control: Control
) -> dict[int, Bundles]:
    """Each scores the mean of its net value and its utility. With no limits, VCG's allocation has
    the most of both. With them, utility keeps the regrets down."""
    found = {}
    for i in bidders:
        buyer = buyer_of(i, control)
        own, values, prices, error = buyer.price_list(number)
        kept = prices - error <= np.minimum(values, buyer.limit)
        scores = (own.values + values - prices) / 2
        if buyer.relaxation.has_limit[i]:
            # Or else two bids with huge values and tiny limits could together oust a rival.
            most = MOST_THRESHOLD * buyer.limit
            scores *= most / (most + scores[kept].max(initial=0))
        found[i] = own._replace(masks=own.masks[kept], values=scores[kept])
    return found


def _by_pacing(
    proposal: Proposal, number: int, buyer_of: BuyerOf, settings: Settings, control: Control
) -> Proposal:
    relaxation = proposal.relaxation
    solve = _scaled_down(relaxation, proposal.paced[number], control)
    program = solve.program
    bidders, limits = program.bidder[program.paced].tolist(), program.limit[program.paced]
    pacing, targets, tried = Pacing(program), np.full(len(limits), _AIM), []
    for _ in range(_ROUNDS):
        pacing.adjust(targets, _ADJUSTMENTS, _SETTLED, 1 / _MOST_STEP, control)
        solve = solve.with_thresholds(paced_from(program, pacing.thresholds).threshold)
        solve.tighten(_TOLERANCE, 0, control)
        won = relaxation.rounded(solve, control)
        bundles = relaxation.with_component(proposal.bundles, number, won, control)
        work = partial(_prices, buyer_of, bundles)
        priced = for_each_bidder(work, [[i] for i in bidders], settings, control)
        spent = np.array([priced[i] for i in bidders]) / (_AIM * limits)
        # A higher threshold buys no more for a bidder that is not paced.
        missed = (spent > 1) | (solve.program.pacing_factors(solve.point)[program.paced] < 1)
        miss = np.abs(spent - 1)[missed] @ limits[missed]
        # Workers get the proposal, and a solve that has not run holds nothing of HiGHS's.
        paced = {**proposal.paced, number: solve.with_thresholds(solve.program.threshold)}
        tried.append((miss, replace(proposal, bundles=bundles, paced=paced)))
        if miss <= _NEAR * limits[missed].sum():
            break
        targets = np.where(missed, targets / np.clip(spent, 1 / _MOST_STEP, _MOST_STEP), targets)
    return min(tried, key=lambda each: each[0])[1]


def _scaled_down(
    relaxation: AuctionRelaxation, solve: RelaxationSolve, control: Control
) -> RelaxationSolve:
    """Clipping hides which items a bidder likes best. So a bid that loses much by it is first
    scaled down, until what it holds is worth a little over its K. Pacing undoes any scale."""
    program, true = solve.program, {}
    for block in program.paced[program.is_clipped()[program.paced]].tolist():
        bidder = int(program.bidder[block])
        with exactly(control):
            true[block] = relaxation_of(relaxation.bids[bidder], bidder, relaxation.market)
    for _ in range(_SCALINGS if true else 0):
        multiples = thresholds(solve.program, control)
        solve = solve.with_thresholds(paced_from(program, multiples).threshold)
        solve.tighten(_SCALING_TOLERANCE, 0, control)
        counted, scaled = solve.program.block_values(solve.point), {}
        for block, own in true.items():
            value = own.block_values(solve.point[program.block == block])[0]
            limit, bid = program.limit[block], relaxation.bids[program.bidder[block]]
            enough = _SCALED_VALUE * solve.program.threshold[block]
            if value > max(_MUCH_CLIPPED * counted[block], enough):
                weight = np.array([enough / value])
                scaled[block] = clipped(own.weighted(weight), bid, limit)
        if not scaled:
            break
        blocks = np.arange(len(program.bidder))
        pieces = np.split(blocks, [cut for block in scaled for cut in (block, block + 1)])
        programs = [scaled.get(b[0]) or solve.program.take(b) for b in pieces if len(b)]
        solve = start_solve(combined(programs, control))
    return solve


def _prices(
    buyer_of: BuyerOf, bundles: Sequence[Ints], bidders: Sequence[int], control: Control
) -> dict[int, float]:
    quotes = {i: buyer_of(i, control).quote(bundles[i]) for i in bidders}
    return {i: (quote.low + quote.high) / 2 for i, quote in quotes.items()}
