"""One near-vcg sale: `propose` the bundles, `sell` each at its winner's own price, and certify."""

from __future__ import annotations

import logging
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import Any, TypeVar

import numpy as np

from frankbid.auction import Auction, stated_money, without_limits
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
from frankbid.mechanisms.near_vcg.regret import WIDE, regret_bound
from frankbid.mechanisms.pricing import (
    PAYMENT_ACCURACY,
    Charge,
    Optimum,
    Shares,
    tiny,
    too_large,
    warn_inaccurate,
)
from frankbid.mechanisms.record import ADAPTIVE, Settings
from frankbid.mechanisms.solution import (
    BidderResult,
    DeterministicSolution,
    Problem,
    Solution,
    WeakGuaranteeWarning,
    has_black_box,
)
from frankbid.mechanisms.workers import connected, for_each_bidder
from frankbid.messages import Message
from frankbid.outcome import BidderOutcome, Outcome
from frankbid.solvers.common.exact_sums import dot, rounded_up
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
from frankbid.support.text import listed, percent_down, show

LARGE_GAIN = 0.1
"""A gain draws a warning if it is above this·the bidder's size."""
_LOTTERY_GUARANTEE = 0.63  # A sale that is proved to keep a smaller share draws a warning.
_MOST_EXPOSED_NAMED = 30
_SEARCH_TOLERANCE = 1e-6  # However loose the prices, the search asks for this close an optimum.
_FIRST_TOLERANCE = 1e-3  # Of a paced solve, which only starts the search for thresholds.
_MUCH_LARGER = 1e4  # A wide error bound is blamed on a rival who wins over this·the bidder's value.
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
        if self._auction.spending_limits:
            self._without_limits(control)
        else:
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
            buyer = partial(self.buyer_near_limits, proposal.relaxation, roughly=True)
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

    def buyer_near_limits(
        self, relaxation: AuctionRelaxation, bidder: int, control: Control,
        recorded: Weights | None = None, roughly: bool = False,
    ) -> Buyer:  # fmt: skip
        """A bidder who `meets_limits`, with its whole menu. Asked `roughly`, it sets no charge."""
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
        near_limits = [[i] for i in filter(relaxation.meets_limits, bidders)]
        certified = for_each_bidder(work, near_limits, settings, control)
        return [certified.get(i, deal) for i, deal in enumerate(deals)]

    def _certified(
        self, proposal: Proposal, deals: list[Deal], bidders: Sequence[int], control: Control
    ) -> dict[int, Deal]:
        """Beside limits, leftovers change many bundles, so the regret bounds come last."""
        found = {}
        for i in bidders:
            with tally_rounds() as rounds:
                deal = deals[i]
                buyer = self.buyer_near_limits(proposal.relaxation, i, control, deal.weights, True)
                tighter = proposal.tightening(buyer, deal, WIDE, control)
                deal = replace(deal, tightening=tighter, is_stopped=buyer.is_stopped(deal))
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
                if relaxation.meets_limits(i):
                    buyer = self.buyer_near_limits(relaxation, i, control)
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
            if later := relaxation.meets_limits(bidder):
                buyer = self.buyer_near_limits(relaxation, bidder, control, old.weights)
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
        self.binding_limits = [name for name, deal in by_name.items() if deal.is_stopped] or None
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
