"""Verify the allocation of a `near-vcg` outcome.

The seller chose the allocation, so it is held to our own search's, component by component. Where
the search is exact, only a tie or rounding may separate the two. Annealing, diving and the
shrinking of bundles that are too dear are heuristics: the last bit of one exponential can send them
another way, so there a better result of ours is only a remark, unless it is far better.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from frankbid.auction import stated_money
from frankbid.mechanisms.findings import Findings
from frankbid.mechanisms.near_vcg.buyer import Deal
from frankbid.mechanisms.near_vcg.menu import TIE_TOLERANCE, Menu
from frankbid.mechanisms.near_vcg.proposal import Proposal
from frankbid.mechanisms.near_vcg.solution import (
    LARGE_GAIN,
    size_of,
)
from frankbid.mechanisms.record import MOST_THRESHOLD
from frankbid.messages import Message
from frankbid.solvers.integer.exact_terms import exactly, value_of
from frankbid.solvers.integer.presolve import Holdings
from frankbid.solvers.relaxation.heuristics import best_allocations, is_searched_exactly
from frankbid.support.arrays import Ints
from frankbid.support.control import Control
from frankbid.support.text import show, show_bundle


def check_search(
    found: Findings, proposal: Proposal, published: list[Deal], own: list[Deal], control: Control
) -> None:
    auction, money = found.auction, stated_money(found.auction)
    sales = [[deal.bundle for deal in deals] for deals in (published, own)]
    found.checks["search"] = None
    for number in proposal.relaxation.differing(*sales):
        component = _ComponentCheck(proposal, number, found.tolerance, published, control)
        theirs, ours = (component.welfare(dict(enumerate(sale))) for sale in sales)
        if ours - theirs <= component.tie:
            continue
        items = np.flatnonzero(proposal.relaxation.component == number)
        more = f" and {len(items) - 3:,} more" if len(items) > 3 else ""
        where = f"on the items {show_bundle(auction.items[j] for j in items[:3])}{more}"
        if found.require(
            "search",
            theirs >= component.least_honest_welfare(own) - Fraction(component.tie),
            Message("failure.better_search", where=where, gain=float(ours - theirs)),
        ):
            found.remarks.append(
                Message(
                    "remark.better_search",
                    found=money.text(float(ours)),
                    where=where,
                    stated=money.text(float(theirs)),
                    gain=money.at_most(float(ours - theirs)),
                )
            )
    for name, better in zip(auction.bidders, own, strict=True):
        row = found.outcome.bidders[name]
        gain = (better.value - better.payment) - (row.value - row.payment)
        if gain > LARGE_GAIN * size_of(auction, name, row) + better.quote.error_bound:
            found.remarks.append(
                Message("remark.better_for_bidder", bidder=show(name), gain=money.text(gain))
            )


class _ComponentCheck:
    """How much welfare, net of reserves, a sale has and must have in one component."""

    def __init__(
        self, proposal: Proposal, number: int, tolerance: float, published: Sequence[Deal],
        control: Control,
    ) -> None:  # fmt: skip
        self._weights = [deal.weights for deal in published]
        self._proposal, self._relaxation, self._number = proposal, proposal.relaxation, number
        self._tolerance, self._control = tolerance, control
        self._components = np.array([number] if number >= 0 else [], np.int64)
        self._program = self._relaxation.program.take(self._relaxation.blocks_of(self._components))
        lower, self._upper = proposal.bounds(self._components, control)
        margins = self._program.max_margin
        least = float(min(margins[margins > 0], default=0.0))
        self.tie = float(self._upper - lower) + TIE_TOLERANCE * least
        """Two welfares count as equal if they differ by at most this."""

    def welfare(self, bundles: Mapping[int, Ints]) -> Fraction:
        """By bidder. It is exact, so that a huge value in the component hides no small one.

        A bid counts for no more than the most at which its limit could leave it unpaced.
        """
        relaxation, welfare = self._relaxation, Fraction(0)
        for bidder, bundle in bundles.items():
            if len(items := bundle[relaxation.component[bundle] == self._number]):
                with exactly(self._control):
                    value = value_of(relaxation.bids[bidder].restricted(items), set(items.tolist()))
                value = min(value, Decimal(MOST_THRESHOLD * relaxation.bids[bidder].limit))
                welfare += Fraction(value) - sum(relaxation.market.reserve.take(items).fractions())
        return welfare

    def least_honest_welfare(self, own: Sequence[Deal]) -> Fraction:
        """Given our own sale. Where optima tie, the seller may have started from the worst."""
        if self._number in self._relaxation.limited:
            return self._least_within_limits(own)
        floors = self._floors([deal.bundle for deal in own])
        return min(floors) if len(floors) > 1 else max([self._least_of_heuristic(own), *floors])

    def _least_within_limits(self, own: Sequence[Deal]) -> Fraction:
        """Where every price is known, the search differs only by ties. Elsewhere another rounding
        may also cost a bidder an item that it can only just afford, or only just wants."""
        bundles = {i: deal.bundle for i, deal in enumerate(own)}
        welfare = self.welfare(bundles)
        if self._number in self._relaxation.tabulated:
            return welfare * 19 / 20
        copies = sum(
            np.count_nonzero(self._relaxation.component[b] == self._number)
            for b in bundles.values()
        )
        return welfare * (
            1 - min(Fraction(1, 20) + Fraction(3, max(int(copies), 1)), Fraction(1, 3))
        )

    def _least_of_heuristic(self, own: Sequence[Deal]) -> Fraction:
        """Two annealings differ by a part of the gap. A bidder's utility moves by as much, so one
        whose utility is small beside the gap may lose its whole bundle as too dear.

        The factors are not proved. They are set well above what honest searches differ by.
        """
        welfare = self.welfare({i: deal.bundle for i, deal in enumerate(own)})
        gap = self._upper - welfare
        at_risk = {i: d.bundle for i, d in enumerate(own) if d.value - d.payment <= 2 * gap}
        return welfare - min(welfare / 20 + 8 * gap + self.welfare(at_risk), welfare / 3 + gap)

    def _floors(self, own: Sequence[Ints]) -> list[Fraction]:
        """For each best allocation that is known, the welfare that no heuristic touches: that of
        the winners who keep their bundles. `own` are the bundles that we sold."""
        proposal, relaxation = self._proposal, self._relaxation
        if relaxation.is_exact[self._program.items].any():
            return [self.welfare(dict(enumerate(proposal.bundles)))]  # Nothing is shrunk there.
        if self._is_integral(self._number):
            # R₋ᵢ(s) ≤ R(s) = v(T) − r(T) + R₋ᵢ(s − 1_T), so every bundle T is worth its price.
            allocations = [dict(enumerate(proposal.bundles))]
        elif is_searched_exactly(self._program) and self._number not in proposal.packed:
            best = best_allocations(self._program, relaxation.exact_bids, self._control)
            allocations = [self._affordable(won) for won in best]
        else:
            return []
        # A bundle is shrunk as a whole, so one that is too dear elsewhere may lose items here.
        shrunk = set(relaxation.differing(proposal.bundles, own)) - {self._number}
        fractional = [number for number in shrunk if not self._is_integral(number)]

        def is_safe(bidder: int) -> bool:
            return not np.isin(relaxation.component[relaxation.wanted[bidder]], fractional).any()

        return [self.welfare({i: won[i] for i in filter(is_safe, won)}) for won in allocations]

    def _is_integral(self, number: int) -> bool:
        solved = self._proposal.solved
        return not 0 <= number < len(solved) or solved[number].is_integral

    def _affordable(self, won: Holdings) -> dict[int, Ints]:
        """The bundles that are worth their prices."""
        relaxation, market, control = self._relaxation, self._relaxation.market, self._control
        kept = {}
        for bidder, items in won.items():
            bundle = relaxation.bids[bidder].trimmed(np.array(list(items), np.int64), control)
            if len(bundle):
                rivals = relaxation.rivals(bidder, self._components)
                menu = Menu(market, rivals, self._tolerance, control, self._weights[bidder])
                price = menu.final(bundle, control).low
                reserves = sum(market.reserve.take(bundle).fractions())
                if price <= self.welfare({bidder: bundle}) + reserves:
                    kept[bidder] = bundle
        return kept
