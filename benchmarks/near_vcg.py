"""What near-vcg's outcomes do not show: extrapolated times, and true regrets.

docs/benchmarks.md has the method.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import frankbid as fb
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.mechanisms.near_vcg.problem import NearVcgProblem
from frankbid.mechanisms.near_vcg.regret import WIDE, regret_bound
from frankbid.mechanisms.registry import settings_of
from frankbid.solvers.common.highs import load_highs
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.support.control import Control

_SAMPLED = 2  # Bidders that are priced, where the whole auction would take too long.

Figures = dict[str, Any]


def _timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """`Control` does not count the time spent compiling."""
    clock = Control()
    result = work()
    return clock.elapsed(), result


def sampled(auction: fb.Auction) -> Figures:
    """The main solve and the search, and a few bidders' prices, scaled up to all of them."""
    problem, control = NearVcgProblem(auction, settings_of("near-vcg")), Control()
    seconds, proposal = _timed(lambda: problem.propose(control))
    relaxation, regrets, began = proposal.relaxation, [], control.elapsed()
    for i, bundle in enumerate(proposal.bundles[:_SAMPLED]):
        buyer = problem.buyer(relaxation, i, bundle, control)
        deal = buyer.deal(buyer.affordable(bundle))
        deal = replace(deal, tightening=proposal.tightening(buyer, deal, WIDE, control))
        if deal.value > 0:
            everything = buyer.value(relaxation.wanted[i])
            bound = regret_bound(proposal.upper(i, control), deal, deal.payment, everything)
            regrets.append(bound / deal.value)
    seconds += (control.elapsed() - began) / _SAMPLED * len(auction.bidders)
    return {"seconds": seconds, "regrets": regrets, "sampled": True}


def regrets(auction: fb.Auction) -> list[tuple[float, ...]]:
    """For each winner, over its value: its bound before whole bundles, its bound, and the truth.

    The truth is by enumeration. A bundle goes unpriced only if some duals prove it no better, or
    over the limit. Where some bidders have spending limits, only they are counted.
    """
    problem, control = NearVcgProblem(auction, settings_of("near-vcg", jobs=1)), Control()
    proposal, found = problem.within_limits(problem.propose(control), problem.settings, control), []
    relaxation = proposal.relaxation
    for i, deal in enumerate(problem.sell(proposal, problem.settings, control)):
        if not deal.value or (auction.spending_limits and deal.limit == np.inf):
            continue
        buyer, bundle = problem.buyer(relaxation, i, deal.bundle, control), deal.bundle
        with exactly(control):
            listed = relaxation.bids[i].bundles(
                relaxation.wanted[i], relaxation.exact_bids.reserves
            )
        held = listed.held
        values, best = listed.values + listed.costs, deal.value - deal.payment
        ceilings = np.full(len(values), np.inf)
        while len(values):
            constant, prices = buyer.menu.linear_bound(bundle, listed.items, control)
            ceilings = np.minimum(ceilings, values - constant - held @ prices)
            ceilings[values - ceilings > buyer.limit] = -np.inf
            top, kept = ceilings.argmax(), ceilings > best
            bundle, kept[top] = listed.items[held[top]], False
            if (price := buyer.quote(bundle).low) <= buyer.limit:
                best = max(best, buyer.value(bundle) - price)
            held, values, ceilings = held[kept], values[kept], ceilings[kept]
        bound = regret_bound(
            proposal.upper(i, control), deal, deal.payment, buyer.value(listed.items)
        )
        ends = bound + float(deal.tightening.by_bundles), bound, best - deal.value + deal.payment
        found.append(tuple(end / deal.value for end in ends))
    return found


def highs_seconds(auction: fb.Auction) -> float:
    """2n + 1 solves of the whole linear program, extrapolated from three, by the better method.

    The interior point solves it once, with its crossover. The simplex starts from that vertex, and
    solves without the middle bidder, and then also without that bidder's items.
    """
    relaxation, count = AuctionRelaxation(auction, Control()), len(auction.bidders)
    program, linear = relaxation.program, Simplex(relaxation.program).linear
    rows, costs = linear.rows, linear.gains - linear.costs
    solver = load_highs({"solver": "ipm"}, costs, linear.upper, rows)
    interior = _timed(solver.run)[0]
    x = np.array(solver.getSolution().col_value)[: len(program.item)]
    sizes = np.bincount(program.bidder[program.block], x * program.max_margin)
    own = np.flatnonzero(program.bidder[program.block] == np.argsort(sizes)[count // 2])
    solver.setOptionValue("solver", "simplex")
    # Past twice the interior point's time, the simplex has lost.
    solver.setOptionValue("time_limit", solver.getRunTime() + 2 * interior)
    solver.changeColsBounds(len(own), own.astype(np.int32), np.zeros(len(own)), np.zeros(len(own)))
    warm = _timed(solver.run)[0]
    for j in program.place[own[x[own] > 0.5]].tolist():
        solver.changeRowBounds(j, -np.inf, rows.amounts[j] - 1)
    warm += _timed(solver.run)[0]
    return float(interior + count * min(warm, 2 * interior))
