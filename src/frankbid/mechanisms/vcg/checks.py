"""Verify a `vcg` outcome by solving the auction again, and comparing each component exactly.

"Our" solves are those of `verify`. A gap or a bound that the outcome states may narrow what is let
pass, but never widens it.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from decimal import Decimal

from frankbid.mechanisms.findings import FIRST_VERSION, PLATFORM_ERROR, Findings, figure_of
from frankbid.mechanisms.pricing import REPORTING_ERROR, charge_all
from frankbid.mechanisms.record import Settings
from frankbid.mechanisms.vcg.problem import (
    DECIMAL_ACCURACY,
    DECIMAL_REPORTING_ERROR,
    HIGHS_ERROR,
    VcgProblem,
    inexact_guarantee,
    is_exact,
    value_bounds,
)
from frankbid.messages import Message
from frankbid.solvers.integer.exact_terms import NOTHING, ZERO, exactly, total
from frankbid.solvers.integer.presolve import Holdings, WinnerDetermination
from frankbid.solvers.integer.search import Allocation
from frankbid.support.control import Control
from frankbid.support.text import show, show_bundle

_GAPS_IN_REGRET = 8  # An honest regret bound ≤ this·(the largest allowed gap) + rounding.
_ERROR_BOUNDS = 4  # |stated payment − ours| ≤ this·(our error bound) + rounding.
# Doubles may see a tie where a component's shortfall ≤ this·(its value). Twice our gap is added.
_TIE_IN_DOUBLES = Decimal("1e-15")
# Version 0.1.0 could fall further short where chances were nearly 1, but not by a unit of money.
_FIRST_VERSION_SHORTFALL = Decimal(1)
_HIGHS_VERSIONS = (FIRST_VERSION, "0.2.0")  # They had no dynamic program.


def check_vcg(
    found: Findings, problem: VcgProblem, settings: Settings, control: Control | None
) -> None:
    """The dynamic program can see what HiGHS missed within its gap. So an earlier release's outcome
    that fails is checked again by HiGHS, and draws remarks if it then passes."""
    version, known = found.outcome.version, len(found.failures)
    _check(found, problem, settings, control)
    if len(found.failures) == known or version not in _HIGHS_VERSIONS:
        return
    then, earlier = Findings(found.auction, found.outcome, found.tolerance), copy(problem)
    then.failures, earlier.highs_only = found.failures[:known], True
    _check(then, earlier, settings, control)
    if len(then.failures) == known:
        faults, found.failures = found.failures[known:], then.failures
        found.checks |= then.checks
        for check, fault in faults:
            found.require_since(version, check, False, fault, held_then=True)


def _check(
    found: Findings, problem: VcgProblem, settings: Settings, control: Control | None
) -> None:
    """Another machine may break a tie otherwise, so the published allocation itself is priced."""
    outcome = found.outcome
    found.require_deterministic()
    says_inexact = outcome.guarantee is not None and outcome.guarantee < 1 - PLATFORM_ERROR
    share = inexact_guarantee(outcome.expected_welfare, outcome.gap) if says_inexact else 1
    reserved = found.auction.market.has_reserve
    found.agree(
        "guarantee", Message("figure.guarantee"), outcome.guarantee, None if reserved else share
    )
    if control is None:
        return
    ours = problem.maximise(control).point
    with exactly(control):
        _check_bounds(found, ours)
        published = _check_allocation(found, ours)
        if published is None:
            return
        if not says_inexact and not is_exact(ours):
            found.remarks.append(Message("remark.not_proven"))
        chosen = problem.optimum(published)
        slacks = _payment_slacks(found, published)
    charges = charge_all(problem, chosen, settings, control)
    for i, (name, charge) in enumerate(zip(found.auction.bidders, charges, strict=True)):
        row, slack = outcome.bidders[name], 0.0
        widest = max(min(slacks.get(i, 0.0), 2 * (row.regret_bound + charge.regret_bound)), 0)
        if paid := charge.record:
            error = _ERROR_BOUNDS * paid.error_bound + DECIMAL_REPORTING_ERROR * paid.value
            slack = min(widest, float(error))
        what = figure_of("expected_payment", name)
        found.agree("payments", what, row.expected_payment, charge.payment, slack, widest)


def _check_bounds(found: Findings, ours: Allocation) -> None:
    """The gap and the regret bounds need only lie in the range that some release could state.

    Rounding aside, a regret bound is at least min(gap, the value of everything − the utility). A
    winner's is also at least min(gap, one ulp of its value).
    """
    outcome, terms = found.outcome, (t for bid in found.auction.bids.values() for t in bid.terms)
    written = math.fsum(float(term.values.floats.sum()) for term in terms)
    money = max(written, float(total(component.value_bound() for component in ours.components)))
    max_gap = (outcome.tolerance + float(HIGHS_ERROR)) * money
    found.require(
        "gap", 0 <= outcome.gap <= max_gap, Message("failure.gap_too_wide", gap=outcome.gap)
    )
    unrounded = outcome.gap - 2 * REPORTING_ERROR * outcome.expected_welfare
    for i, name in enumerate(found.auction.bidders):
        row = outcome.bidders[name]
        everything, winnable = map(float, value_bounds(i, ours))
        least = min(unrounded, everything - row.value + row.payment) - PLATFORM_ERROR * everything
        least = max(least, min(outcome.gap, math.ulp(row.value) if row.value else 0.0))
        most = _GAPS_IN_REGRET * max_gap + REPORTING_ERROR * winnable
        found.require(
            "regret bounds",
            least * (1 - PLATFORM_ERROR) <= row.regret_bound <= most,
            Message("failure.unfounded_bound", bidder=show(name)),
        )


def _check_allocation(found: Findings, ours: Allocation) -> Allocation | None:
    """The published allocation, by component. None if one of them falls too far short of ours.

    A shortfall must be within the tolerance, within the two gaps, small beside every amount on
    which the allocations differ, and no more than doubles could take for a tie.
    """
    auction, market = found.auction, found.auction.market
    component_of = {j: k for k, each in enumerate(ours.components) for j in each.max_margins}
    holdings: list[dict[int, set[int]]] = [{} for _ in ours.components]
    sound = not any(failure.check == "supply" for failure in found.failures)
    for i, name in enumerate(auction.bidders):
        for j in market.positions(found.outcome.bidders[name].items).tolist():
            if j in component_of:
                holdings[component_of[j]].setdefault(i, set()).add(j)
            else:
                fault = Message("failure.below_reserve", item=show(auction.items[j]))
                sound &= found.require("gap", not market.reserve.floats[j], fault)
    published = []
    for component, best, won in zip(ours.components, ours.results, holdings, strict=True):
        welfare = component.welfare(won)
        if (short := best.welfare - welfare) > 0:
            disputed = {
                i: won.get(i, NOTHING) ^ best.won.get(i, NOTHING) for i in {*won, *best.won}
            }
            value = total(component.value(i, best.won) for i in best.won)
            allowed = min(
                (Decimal(found.tolerance) + HIGHS_ERROR) * value,
                DECIMAL_ACCURACY * min(_amounts(component, disputed), default=ZERO),
                Decimal(found.outcome.gap) + best.gap,
            )
            items = sorted({auction.items[j] for each in disputed.values() for j in each})[:9]
            sound &= found.require_since(
                FIRST_VERSION,
                "gap",
                short <= min(allowed, _TIE_IN_DOUBLES * value + 2 * best.gap),
                Message("failure.better_allocation", items=show_bundle(items), gain=float(short)),
                held_then=short <= min(allowed, _FIRST_VERSION_SHORTFALL),
            )
        published.append(best.moved_to(won, welfare))
    return replace(ours, results=published) if sound else None


def _amounts(component: WinnerDetermination, pairs: Holdings) -> Iterator[Decimal]:
    """These pairs' largest margins: in each term, and in all net of the reserve. None is zero."""
    for i, items in pairs.items():
        for term in component.bids.get(i, ()):
            yield from filter(None, (term.max_margins[j] for j in term.among(items)))
        nets = (component.max_margins[j].get(i, ZERO) - component.reserve[j] for j in items)
        yield from (abs(net) for net in nets if net)


def _payment_slacks(found: Findings, published: Allocation) -> dict[int, float]:
    """By winner, a limit on |stated payment − ours|. It is the less of accuracy·value, and two
    allowed gaps of the others' bids in the components where it wins."""
    values: dict[int, Decimal] = defaultdict(Decimal)
    others: dict[int, Decimal] = defaultdict(Decimal)
    for component, result in zip(published.components, published.results, strict=True):
        for i in result.won:
            values[i] += component.value(i, result.won)
            others[i] += component.value_bound(absent=i)
    tolerance = Decimal(found.tolerance) + HIGHS_ERROR
    return {i: float(min(2 * tolerance * others[i], DECIMAL_ACCURACY * values[i])) for i in values}
