"""One near-vcg sale: `propose` the bundles, `sell` each at its winner's own price, and certify."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import numpy as np

from frankbid.auction import Auction, without_limits
from frankbid.errors import StalledError
from frankbid.mechanisms.near_vcg.buyer import Buyer, Deal, Tightening
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation, ReusedBounds, SolvedComponent
from frankbid.mechanisms.near_vcg.limits import searched_within_limits
from frankbid.mechanisms.near_vcg.menu import (
    MONEY_ROUNDING,
    Menu,
    Weights,
    solve_to_tolerance,
    start_solves,
)
from frankbid.mechanisms.near_vcg.proposal import Proposal
from frankbid.mechanisms.near_vcg.regret import WIDE
from frankbid.mechanisms.near_vcg.solution import NearVcgSolution, cautions, net_welfare
from frankbid.mechanisms.pricing import (
    warn_inaccurate,
)
from frankbid.mechanisms.record import ADAPTIVE, Settings
from frankbid.mechanisms.solution import (
    BidderResult,
    Problem,
    Solution,
    WeakGuaranteeWarning,
    has_black_box,
)
from frankbid.mechanisms.workers import connected, for_each_bidder
from frankbid.solvers.common.exact_sums import rounded_up
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.support.arrays import Ints, joined
from frankbid.support.control import (
    Control,
    Rounds,
    current_control,
    describe_rounds,
    is_own_thread,
    tally_rounds,
)

_SEARCH_TOLERANCE = 1e-6  # However loose the prices, the search asks for this close an optimum.
_FIRST_TOLERANCE = 1e-3  # Of a paced solve, which only starts the search for thresholds.
_ROUGH = 0.005  # A rough quote may leave a gap of this·the spending limit.
_MOST_KEPT = 8_000_000  # The sum of the programs' sizes, over the menus that are kept.
_Result = TypeVar("_Result")
_log = logging.getLogger(__name__)


class NearVcgProblem(Problem):
    def __init__(self, auction: Auction, settings: Settings) -> None:
        super().__init__(auction, settings)
        self._menus: dict[int, Menu] = {}
        """By bidder. Beside limits a menu is asked many times. Keeping it changes no result."""

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_menus": {}}

    @property
    def settings(self) -> Settings:
        return self._settings

    def check(self) -> None:
        AuctionRelaxation(self._auction, current_control() or Control())

    def solve(self, control: Control) -> Solution:
        solution = self.on_one_thread(partial(self._solved, control), control)
        warn_inaccurate(solution.coarsely_priced)
        for message in cautions(self._auction, solution.figures()):
            warnings.warn(message, WeakGuaranteeWarning, stacklevel=2)
        return solution

    def side(self, bidder: int, control: Control) -> BidderResult:
        """What one bidder gets can depend on what the others can afford, so all are priced."""
        solution = self.on_one_thread(partial(self._solved, control), control)
        name = self._auction.bidders[bidder]
        payment, bound = solution.expected_payments[name], solution.regret_bounds[name]
        return BidderResult([(1.0, solution.lottery[name])], payment, bound)

    def lower_welfare_bound(self, control: Control) -> None:
        self._relax(control)

    def on_one_thread(self, work: Callable[[], _Result], control: Control) -> _Result:
        """Do all of some work on one thread of our own. Each run of HiGHS would otherwise start
        one, which takes longer than a small linear program. A user's function stays where it is."""
        if is_own_thread() or has_black_box(self._auction):
            return work()
        return control.on_own_thread(work)

    def _solved(self, control: Control) -> NearVcgSolution:
        with connected(self._settings.executor) as executor:
            settings = replace(self._settings, executor=executor)
            proposal = self.within_limits(self.propose(control), settings, control)
            _log.info("Solved at %.3f s: %s", control.elapsed(), describe_rounds(proposal.rounds))
            deals = self.sell(proposal, settings, control)
            pricing = sum((deal.rounds for deal in deals), Rounds())
            _log.info("Priced at %.3f s: %s", control.elapsed(), describe_rounds(pricing))
        return NearVcgSolution(self._auction, self._settings, proposal, deals, control)

    def _relax(
        self, control: Control, must_certify: bool = True
    ) -> tuple[AuctionRelaxation, list[list[RelaxationSolve]]]:
        """R(s) in each coupled component, and last on all the single items together."""
        control.report("Solving", 0, 1)
        relaxation = AuctionRelaxation(self._auction, control, self._settings.menu == ADAPTIVE)
        tolerance, names, groups = self._settings.tolerance, self._auction.bidders, []
        bids = relaxation.exact_bids if relaxation.is_adaptive else None
        for program in relaxation.programs:
            groups.append(start_solves(program, bids))
            for solve in groups[-1]:
                closest = 0 if solve.is_exact else min(tolerance, _SEARCH_TOLERANCE)
                if len(program.paced) or not must_certify:  # No price or regret bound rests on it.
                    loosest = _FIRST_TOLERANCE if len(program.paced) else MONEY_ROUNDING
                    solve.tighten(closest + loosest, 0, control)
                    continue
                try:
                    solve_to_tolerance(solve, closest, names, control)
                except StalledError:
                    if not solve.gap <= tolerance * solve.lower:
                        raise
            control.report("Solving", len(groups), len(relaxation.coupled))
        groups.append([relaxation.solve_singles(relaxation.singles, control)])
        if not (relaxation.market.has_reserve or relaxation.has_limit.any()):
            uppers = (solve.upper for solves in groups for solve in solves)
            self.welfare_bound = rounded_up(sum(uppers, Fraction(0)))
        return relaxation, groups

    def _without_limits(self, control: Control) -> tuple[Fraction, Fraction]:
        """Bounds on R(s) if nobody had a spending limit."""
        auction = without_limits(self._auction)
        groups = NearVcgProblem(auction, self._settings)._relax(control, must_certify=False)[1]
        solves = [solve for solves in groups for solve in solves]
        values = math.fsum(bid.value(auction.items) for bid in auction.bids.values())
        lower = sum((solve.lower for solve in solves), Fraction(0))
        upper = min(
            sum((s.upper for s in solves), Fraction(0)), Fraction(values * (1 + MONEY_ROUNDING))
        )
        if not auction.market.has_reserve:
            self.welfare_bound = rounded_up(upper)
        return lower, upper

    def propose(self, control: Control) -> Proposal:
        """Solve R(s), and round it to a bundle for each bidder. This reads every bid.

        A component with a paced bid is left to `within_limits`.
        """
        allocations, packed, paced = [], [], {}
        with tally_rounds() as rounds:
            relaxation, groups = self._relax(control)
            for done, (solve, *_) in enumerate(groups):
                control.report("Searching", done, len(groups))
                if relaxation.is_packed(solve):
                    packed.append(done)
                if len(solve.program.paced):
                    paced[done] = solve
                else:
                    allocations.append((solve.program, relaxation.rounded(solve, control)))
        bundles = relaxation.bundles(allocations, control)
        solved, price_floors = [], np.zeros(len(self._auction.items))
        for solves in groups[:-1]:
            solve = solves[0]
            solved.append(SolvedComponent.of(solves, self._settings.tolerance))
            floors = solve.prices - float(solve.ceiling - solve.lower)
            price_floors[solve.program.items] = np.maximum(floors, 0.0)
        return Proposal(relaxation, solved, price_floors, bundles, packed, paced, rounds)

    def within_limits(self, proposal: Proposal, settings: Settings, control: Control) -> Proposal:
        """With another search wherever a spending limit can bind, which asks for prices."""
        if not proposal.relaxation.has_limit.any():
            return proposal
        with tally_rounds() as rounds:
            proposal = replace(proposal, unlimited=self._without_limits(control))
            buyer = partial(self.buyer_facing_limits, proposal.relaxation, roughly=True)
            proposal = searched_within_limits(proposal, buyer, settings, control)
        return replace(proposal, rounds=proposal.rounds + rounds)

    def buyer(
        self, relaxation: AuctionRelaxation, bidder: int, bundle: Ints, control: Control,
        reused: ReusedBounds | None = None, recorded: Weights | None = None,
    ) -> Buyer:  # fmt: skip
        tolerance = self._settings.tolerance
        return Buyer(
            self._auction, relaxation, bidder, tolerance, control, bundle, reused, recorded
        )

    def buyer_facing_limits(
        self, relaxation: AuctionRelaxation, bidder: int, control: Control,
        recorded: Weights | None = None, roughly: bool = False,
    ) -> Buyer:  # fmt: skip
        """A bidder who `faces_limits`, with its whole menu. Asked `roughly`, it sets no charge."""
        wanted, menu = relaxation.wanted[bidder], self._menus.get(bidder)
        if menu is None:
            menu = self.buyer(relaxation, bidder, wanted, control, recorded=recorded).menu
            if (len(self._menus) + 1) * relaxation.program.size <= _MOST_KEPT:
                self._menus[bidder] = menu
        is_rough = roughly and relaxation.has_limit[bidder]
        menu = menu.afresh(_ROUGH * relaxation.bids[bidder].limit if is_rough else 0.0)
        tolerance = self._settings.tolerance
        return Buyer(self._auction, relaxation, bidder, tolerance, control, wanted, menu=menu)

    def sell(
        self, proposal: Proposal, settings: Settings, control: Control, hastily: bool = False
    ) -> list[Deal]:
        """Price every bundle, shrink those that are too dear, and offer what is left over.

        A buyer may hand copies back. Listed bundles are then offered again. `hastily` is for
        `verify`, to sell as 0.2.0 did: it offered them once, and passed over some.
        """
        bidders, relaxation = range(len(proposal.bundles)), proposal.relaxation
        work = partial(self._first_deals, proposal)
        priced = for_each_bidder(work, [[i] for i in bidders], settings, control)
        deals = self._best_affordable(proposal, [priced[i] for i in bidders], settings, control)
        left = copies_left(self._auction, [deal.bundle for deal in deals])
        declined: dict[int, set[bytes]] = {}

        def completions(i: int) -> set[bytes]:
            return {m.tobytes() for m in relaxation.bids[i].completions(deals[i].bundle, left > 0)}

        def offer(i: int) -> None:
            deals[i] = self._offered(proposal, i, deals[i], left, hastily, control)
            declined[i] = completions(i)

        def has_new_completion(i: int) -> bool:
            return bool(completions(i).difference(declined.get(i, ())))

        # Every purchase raises its buyer's utility, so this ends.
        while True:
            for i in filter(has_new_completion, bidders):
                offer(i)
            # Then whoever may gain most from one unsold item goes first.
            while any(
                gains := [d.gain_bounds[left[d.candidates] > 0].max(initial=0) for d in deals]
            ):
                waiting = sum(map(bool, gains))
                control.report("Offering what is left", len(deals) - waiting, len(deals))
                offer(int(np.argmax(gains)))
            if hastily or not any(map(has_new_completion, bidders)):
                break
        work = partial(self._certified, proposal, deals)
        facing = [[i] for i in filter(relaxation.faces_limits, bidders)]
        certified = for_each_bidder(work, facing, settings, control)
        return [certified.get(i, deal) for i, deal in enumerate(deals)]

    def _certified(
        self, proposal: Proposal, deals: list[Deal], bidders: Sequence[int], control: Control
    ) -> dict[int, Deal]:
        """Beside limits, leftovers change many bundles, so the regret bounds come last."""
        found = {}
        for i in bidders:
            with tally_rounds() as rounds:
                deal = deals[i]
                buyer = self.buyer_facing_limits(
                    proposal.relaxation, i, control, deal.weights, True
                )
                tighter = proposal.tightening(buyer, deal, WIDE, control)
                deal = replace(deal, tightening=tighter, limit_binds=buyer.limit_binds(deal))
            found[i] = replace(deal, rounds=deal.rounds + rounds)
        return found

    def _best_affordable(
        self, proposal: Proposal, deals: list[Deal], settings: Settings, control: Control
    ) -> list[Deal]:
        """The deals, or else those of a second search that knows the listed bundles' prices."""
        again = proposal.packed_again(deals, control)
        changed = [
            [i] for i, deal in enumerate(deals) if not np.array_equal(deal.bundle, again.bundles[i])
        ]
        priced = for_each_bidder(partial(self._first_deals, again), changed, settings, control)
        others = [priced.get(i, deal) for i, deal in enumerate(deals)]
        return max(deals, others, key=partial(net_welfare, self._auction)) if changed else deals

    def _first_deals(
        self, proposal: Proposal, bidders: Sequence[int], control: Control
    ) -> dict[int, Deal]:
        deals = {}
        for i in bidders:
            with tally_rounds() as rounds:
                bundle, relaxation = proposal.bundles[i], proposal.relaxation
                if relaxation.faces_limits(i):
                    buyer = self.buyer_facing_limits(relaxation, i, control)
                    deal, tighter = buyer.deal(buyer.affordable(bundle)), Tightening()
                else:
                    buyer = self.buyer(relaxation, i, bundle, control, proposal.reusable(i))
                    deal = buyer.deal(buyer.affordable(bundle))
                    tighter = proposal.tightening(buyer, deal, WIDE, control)
                programs = relaxation.programs
                too_dear = {
                    k: buyer.too_dear(programs[k])
                    for k in proposal.packed
                    if i in programs[k].bidder
                }
                deals[i] = replace(deal, tightening=tighter, too_dear=too_dear, rounds=rounds)
            _log.debug(
                "Priced bidder %d of %d: %s", i + 1, len(proposal.bundles), describe_rounds(rounds)
            )
        return deals

    def _offered(
        self,
        proposal: Proposal,
        bidder: int,
        old: Deal,
        left: Ints,
        hastily: bool,
        control: Control,
    ) -> Deal:
        """Let a bidder buy from the copies `left`, and update those.

        It has then declined whatever is left, so only items that are sold out stay its candidates.
        """
        left[old.bundle] += 1
        with tally_rounds() as rounds:
            relaxation = proposal.relaxation
            if later := relaxation.faces_limits(bidder):
                buyer = self.buyer_facing_limits(relaxation, bidder, control, old.weights)
            else:
                buyer = self.buyer(relaxation, bidder, old.bundle, control, recorded=old.weights)
            deal = buyer.deal(buyer.extended(old.bundle, left > 0, hastily))
            same = later or np.array_equal(deal.bundle, old.bundle)
            tighter = old.tightening if same else proposal.tightening(buyer, deal, WIDE, control)
        left[deal.bundle] -= 1
        sold_out = left[deal.candidates] == 0
        items, gains = deal.candidates[sold_out], deal.gain_bounds[sold_out]
        deal = replace(deal, candidates=items, gain_bounds=gains, tightening=tighter)
        return replace(deal, rounds=old.rounds + rounds)


def copies_left(auction: Auction, bundles: Sequence[Ints]) -> Ints:
    supply = auction.market.supply
    return supply - np.bincount(joined(bundles, np.int64), minlength=len(supply))
