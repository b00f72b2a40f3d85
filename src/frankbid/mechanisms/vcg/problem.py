"""The VCG mechanism with the Clarke pivot rule (Nisan, Algorithmic Game Theory, chapter 9).

With W the best welfare net of reserves, and W₋ᵢ the same without bidder i, a winner pays

    payment_i = W₋ᵢ − (W − value_i)

Both W and W₋ᵢ are sums over components. So only the components in which i wins get a leave-one-out
solve, and the difference is taken in exact arithmetic. A large component may be left with a gap.
Those gaps give each payment an error bound, and each bidder a regret bound.

The functions here must be called inside `exactly`.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal

import numpy as np

from frankbid.errors import StalledError
from frankbid.mechanisms import pricing
from frankbid.mechanisms.pricing import Charge, Mixture, Optimum, Shares
from frankbid.mechanisms.solution import (
    AuctionProblem,
    BidderResult,
    DeterministicSolution,
    Solution,
)
from frankbid.mechanisms.workers import connected
from frankbid.solvers.integer.exact_terms import ZERO, exactly, sum_by_item, total
from frankbid.solvers.integer.model import UnprovenError
from frankbid.solvers.integer.presolve import Holdings, WinnerDetermination
from frankbid.solvers.integer.refine import Incumbent
from frankbid.solvers.integer.search import (
    Allocation,
    best_allocation,
    check_size,
    determine_winners,
    is_small,
)
from frankbid.support.control import Control

# Two of `pricing`'s tolerances, for exact arithmetic.
DECIMAL_ACCURACY = Decimal(repr(pricing.PAYMENT_ACCURACY))
DECIMAL_REPORTING_ERROR = Decimal(repr(pricing.REPORTING_ERROR))
HIGHS_ERROR = Decimal("2e-8")
"""A component is accepted if gap ≤ (tolerance + this)·(its value bound). HiGHS may leave this much
whatever the tolerance."""
_CLIP_GAPS = 2  # A payment is clipped to the value if payment − value ≤ this·(leave-one-out gap).
_MAX_RESTARTS = 10
_BEST_INEXACT_GUARANTEE = 0.999  # The highest that is not printed as 100%.


@dataclass(frozen=True)
class ClarkePayment:
    amount: Decimal
    """Before it is clipped to lie between 0 and `value`."""
    value: Decimal
    error_bound: Decimal
    """How far `amount` can be from what solves with no gap would give."""
    gap: Decimal
    """That of the leave-one-out solves, which the bidder's own bid cannot change."""
    unsolved_gap: Decimal
    """The gaps allowed in the components where it bids but wins nothing, which need no solve."""
    improvements: dict[int, Holdings]
    """By component, an allocation without the bidder that has more welfare than the one with it."""


_Charges = dict[int, Charge[ClarkePayment]]


class VcgProblem(AuctionProblem[Allocation, ClarkePayment]):
    highs_only = False
    """Set by `verify`, to solve as earlier releases did."""

    def check(self) -> None:
        check_size(self._auction)

    def solve(self, control: Control) -> Solution:
        with connected(self._settings.executor) as executor:
            settings = replace(self._settings, executor=executor)

            def charge_all(chosen: Optimum[Allocation]) -> _Charges:
                return dict(enumerate(pricing.charge_all(self, chosen, settings, control)))

            chosen, charges = self._settle(charge_all, control)
        allocation = chosen.point
        with exactly(Control()):
            errors = _large_gaps(allocation)
            for i, charge in charges.items():
                if (paid := charge.record) and paid.error_bound > DECIMAL_ACCURACY * paid.value:
                    errors[i] = max(paid.error_bound, errors.get(i, ZERO))
            self._refuse_inaccurate(allocation, errors)
            exact = is_exact(allocation)
        pricing.warn_inaccurate([self._auction.bidders[i] for i in sorted(errors)])
        bundles = [self._bundle(allocation, i) for i in charges]
        share = 1.0 if exact else inexact_guarantee(math.fsum(chosen.shares.values), chosen.gap)
        return DeterministicSolution(
            self._auction, self._settings, chosen, list(charges.values()), bundles, share
        )

    def side(self, bidder: int, control: Control) -> BidderResult:
        def charge_one(chosen: Optimum[Allocation]) -> _Charges:
            return {bidder: pricing.charge_one(self, chosen, bidder, control)}

        chosen, charges = self._settle(charge_one, control)
        charge = charges[bidder]
        return BidderResult(self.winnings(chosen, bidder), charge.payment, charge.regret_bound)

    def maximise(self, control: Control) -> Optimum[Allocation]:
        control.report("Solving", 0, 1)
        try:
            allocation = best_allocation(self._auction, control, self.highs_only)
        except UnprovenError as error:
            self._set_welfare_bound(error.bound)
            raise
        self._set_welfare_bound(allocation.bound)
        with exactly(control):
            self._refuse_inaccurate(allocation, _large_gaps(allocation))
            _certify(allocation.inexact(), self._settings.tolerance)
            return self.optimum(allocation)

    def optimum(self, allocation: Allocation) -> Optimum[Allocation]:
        """Call this inside `exactly`."""
        exact = [ZERO] * len(self._auction.bidders)
        for component, result in zip(allocation.components, allocation.results, strict=True):
            for i in component.bids:
                exact[i] += component.value(i, result.won)
        values, gap = np.array(list(map(float, exact))), float(allocation.gap)
        stated_gap = gap + pricing.REPORTING_ERROR * float(values.sum())
        return Optimum(allocation, Shares(values), stated_gap, (1 + _CLIP_GAPS) * gap)

    def groups(self, chosen: Optimum[Allocation]) -> list[list[int]]:
        return [[bidder] for bidder in sorted(chosen.point.won) if chosen.point.won[bidder]]

    def maximise_without(
        self, bidders: Sequence[int], chosen: Optimum[Allocation], control: Control
    ) -> Iterator[Optimum[ClarkePayment]]:
        for bidder in bidders:
            with exactly(control):
                paid = _clarke_payment(bidder, chosen.point, self._settings.tolerance, control)
                clipped = min(max(paid.amount, ZERO), paid.value)
                # The main gap stands for the components that the bidder does not bid in.
                gap = float(paid.gap + paid.unsolved_gap + chosen.point.gap)
            # Doubles cannot hold a small change to a huge value. So the values are left as they
            # are, and the exact change to all of them is handed on as the seller's share.
            shares = Shares(chosen.shares.values, float(clipped))
            yield Optimum(paid, shares, gap, (1 + _CLIP_GAPS) * gap)

    def winnings(self, chosen: Optimum[Allocation], bidder: int) -> Mixture:
        return [(1.0, dict.fromkeys(self._bundle(chosen.point, bidder), 1.0))]

    def _bundle(self, allocation: Allocation, bidder: int) -> list[str]:
        return [self._auction.items[j] for j in sorted(allocation.won.get(bidder, ()))]

    def _set_welfare_bound(self, bound: float) -> None:
        """With reserves, the bound is net of them, and so does not bound the welfare."""
        if not self._auction.market.has_reserve:
            self.welfare_bound = bound

    def _settle(
        self, charge: Callable[[Optimum[Allocation]], _Charges], control: Control
    ) -> tuple[Optimum[Allocation], _Charges]:
        """Solve and charge, and start again from any better allocation that the charging finds.

        payment − value = W₋ᵢ − W, so a payment above the value means that a leave-one-out solve
        beat the main one. Clipping it within the main gap would reward a bid that widens that gap.
        """
        chosen = pricing.main_solve(self, control)
        for _ in range(_MAX_RESTARTS):
            charges, allocation = charge(chosen), chosen.point
            with exactly(control):
                records = ((i, each.record) for i, each in charges.items())
                over = {i: p for i, p in records if p and p.amount - p.value > _CLIP_GAPS * p.gap}
                if not over:
                    return chosen, _with_regret_bounds(
                        allocation, charges, self._settings.tolerance
                    )
                offers = (offer for paid in over.values() for offer in paid.improvements.items())
                chosen = replace(self.optimum(allocation.improved(offers)), rounds=chosen.rounds)
        with exactly(control):
            raise self._too_large(allocation, min(over))

    def _refuse_inaccurate(self, allocation: Allocation, errors: dict[int, Decimal]) -> None:
        """`errors` has error bounds by bidder. Raise if over half of all pairs of a bidder and an
        item belong to bidders who are not tiny, and yet have error > accuracy·size."""
        if not errors:
            return
        sizes, pairs = np.zeros((2, len(self._auction.bidders)))
        for component in allocation.components:
            for i, size in component.sizes().items():
                sizes[i] += float(size)
            for bidders in component.max_margins.values():
                pairs[list(bidders)] += 1
        tiny = pricing.tiny(sizes)
        inaccurate = [
            i for i in errors if errors[i] > DECIMAL_ACCURACY * Decimal(sizes[i]) and not tiny[i]
        ]
        if 2 * pairs[inaccurate].sum() > pairs.sum():
            raise self._too_large(allocation, inaccurate[0])

    def _too_large(self, allocation: Allocation, bidder: int) -> Exception:
        """Blame the largest bid in the components of a bidder who cannot be priced."""
        components = (allocation.components[k] for k in allocation.components_of[bidder])
        sizes = ((size, i) for component in components for i, size in component.sizes().items())
        return pricing.too_large(self._auction.bidders[max(sizes)[1]])


def _allowed_gap(problem: WinnerDetermination, tolerance: float) -> Decimal:
    """The largest gap that is accepted for this problem, or for it without any of its bids."""
    return ZERO if is_small(problem) else (Decimal(tolerance) + HIGHS_ERROR) * problem.value_bound()


def _certify(inexact: Sequence[tuple[WinnerDetermination, Incumbent]], tolerance: float) -> None:
    for component, result in inexact:
        if not result.gap <= _allowed_gap(component, tolerance):
            raise StalledError.with_gap(float(result.gap), float(component.value_bound()))


def _large_gaps(allocation: Allocation) -> dict[int, Decimal]:
    """By bidder, the sum of the components' gaps that pass accuracy·(its size in the component)."""
    gaps: dict[int, Decimal] = defaultdict(Decimal)
    for component, result in allocation.inexact():
        for i, size in component.sizes().items():
            if result.gap > DECIMAL_ACCURACY * size:
                gaps[i] += result.gap
    return gaps


def is_exact(allocation: Allocation) -> bool:
    """Whether the allocation is proven best at the scale of each item and each bidder."""
    return all(r.gap <= DECIMAL_ACCURACY * c.smallest_size() for c, r in allocation.inexact())


def inexact_guarantee(welfare: float, gap: float) -> float:
    share = welfare / (welfare + gap) if gap > 0 and welfare > 0 else 1.0
    return min(share, _BEST_INEXACT_GUARANTEE)


def _clarke_payment(
    bidder: int, allocation: Allocation, tolerance: float, control: Control
) -> ClarkePayment:
    values = {
        k: allocation.components[k].value(bidder, allocation.results[k].won)
        for k in allocation.components_of[bidder]
    }
    amount = error_bound = gap = unsolved_gap = ZERO
    value, improvements = total(values.values()), {}
    for k, own in values.items():
        component, within = allocation.components[k], allocation.results[k]
        if not within.won.get(bidder):
            unsolved_gap += _allowed_gap(component, tolerance)
            continue
        if len(component.max_margins) == 1 and not within.gap:
            amount += min(component.vickrey_price, own)
            continue
        without = determine_winners(component.without(bidder), control)
        _certify(without.inexact, tolerance)
        gap += without.gap
        error = _difference_error(within, without)
        if error > DECIMAL_ACCURACY * value:
            # Each solve aimed at a gap that suits its own bids, and this bidder's value is far
            # smaller. So both are solved again, aiming well below the error that is wanted.
            target = DECIMAL_ACCURACY * DECIMAL_ACCURACY * value
            closer = determine_winners(component.without(bidder), control, target)
            bound = (determine_winners(component, control, target) if within.gap else within).bound
            without = closer if closer.welfare > without.welfare else without
            error = min(error, abs(closer.bound - without.welfare) + abs(bound - within.welfare))
        if without.welfare > within.welfare:
            improvements[k] = without.won
        amount += without.welfare - (within.welfare - own)
        error_bound += error
    return ClarkePayment(amount, value, error_bound, gap, unsolved_gap, improvements)


def _difference_error(within: Incumbent, without: Incumbent) -> Decimal:
    """An error bound on the difference of two solves' welfares: the sum of their gaps, except that
    a component that is the same in both has the same error in both, which cancels."""
    error = within.gap + without.gap
    for component, result in within.inexact:
        for other, again in without.inexact:
            same_result = result.welfare == again.welfare and result.bound == again.bound
            if same_result and component.max_margins == other.max_margins:
                error -= 2 * result.gap
    return error


def _with_regret_bounds(allocation: Allocation, charges: _Charges, tolerance: float) -> _Charges:
    """Replace the bound that `pricing` gives for the whole auction by each bidder's own.

    With g the main gap, and g₋ᵢ that of the whole auction without bidder i, a lie gains at most g
    from a better allocation, g₋ᵢ from a lower W₋ᵢ, and `_CLIP_GAPS`·g₋ᵢ from a clipped payment.

    g₋ᵢ includes g, for the components that i does not bid in, since a lie could bid in them. Where
    i wins nothing there was no solve, and g₋ᵢ includes the gap that one would have been allowed.
    """
    allowed = [_allowed_gap(component, tolerance) for component in allocation.components]
    bounded = {}
    for i, charge in charges.items():
        if paid := charge.record:
            own_gap = paid.gap + paid.unsolved_gap
            utility = max(paid.value - max(paid.amount, ZERO), ZERO)
        else:
            own_gap, utility = total(allowed[k] for k in allocation.components_of.get(i, ())), ZERO
        gain = allocation.gap + (1 + _CLIP_GAPS) * (allocation.gap + own_gap)
        everything, winnable = value_bounds(i, allocation)
        # No payment is negative, so no lie brings a utility above the value of everything.
        gain = min(gain, max(everything - utility, ZERO))
        # A lie that gains pays less than the liar's true value, so only that much is ever rounded.
        bound = gain + DECIMAL_REPORTING_ERROR * winnable
        bounded[i] = replace(charge, regret_bound=float(bound))
    return bounded


def value_bounds(bidder: int, allocation: Allocation) -> tuple[Decimal, Decimal]:
    """Upper bounds on the bidder's value for all items, and for those where its largest margin
    could meet the reserve, allowing for rounding."""
    everything = winnable = ZERO
    for k in allocation.components_of.get(bidder, ()):
        component = allocation.components[k]
        for j, margin in sum_by_item(term.max_margins for term in component.bids[bidder]).items():
            everything += margin
            if margin * (1 + DECIMAL_REPORTING_ERROR) > component.reserve[j]:
                winnable += margin
    return everything, winnable
