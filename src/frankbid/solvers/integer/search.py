"""Branch and bound for winner determination (Land and Doig, 1960), one component at a time.

Each node is presolved and split into components. A small component is searched to the end in exact
arithmetic. One with few items goes to the dynamic program, in doubles. A large one, or one whose
amounts span too many digits for doubles, goes to HiGHS, through `refine`, and is branched on only
if that leaves a gap that could hide its smallest bids. Branching decides the pair with the largest
margin, so the children have a narrower range of amounts. The search is depth first.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, partial
from itertools import accumulate, chain
from typing import Self

import numpy as np

from frankbid.auction import Auction, place_of
from frankbid.errors import InputError
from frankbid.solvers.integer.exact_ranks import RankTerm
from frankbid.solvers.integer.exact_terms import (
    ZERO,
    CoverageElement,
    ExactTerm,
    exactly,
    gcd,
    total,
    value_of,
)
from frankbid.solvers.integer.model import Formulation, UnprovenError
from frankbid.solvers.integer.presolve import Holdings, WinnerDetermination, merged
from frankbid.solvers.integer.refine import Incumbent, LexicographicRefinement, SolveBudget
from frankbid.solvers.integer.subsets import (
    best_packing,
    fits_subsets,
    most_items,
    undominated_bundles,
)
from frankbid.support import limits
from frankbid.support.control import Control, count_rounds
from frankbid.valuations import Graphic, Linear, Matroid

# A component within both of these limits is searched without HiGHS.
_MAX_EXACT_ALLOCATIONS = 4_096
_MAX_EXACT_PAIRS = 40
_GAP_OF_SMALLEST = Decimal("1e-4")  # The aim is gap ≤ this·(the smallest amount that is bid),
_GAP_OF_TOTAL = Decimal("1e-8")  # and gap ≤ this·(the component's value bound).
_NO_CUTOFF = Decimal(-1)  # The empty allocation has more welfare than this.
_NO_TARGET = Decimal("Infinity")
# A component with n entries in its terms may run HiGHS _SOLVE_ENTRIES / n times, within this range.
_SOLVE_BUDGETS = range(12, 200)
_SOLVE_ENTRIES = 20_000
# Rank terms are quick in HiGHS and slow to tabulate, so the dynamic program runs only if
_SETS_PER_ENTRY = 10  # their sets up to each one's rank ≤ this·(the entries in all terms).


def is_small(problem: WinnerDetermination) -> bool:
    """Whether it is solved with no gap at all, as it then is without any of its bids."""
    if len(problem.max_margins) <= 1:
        return True
    pairs = sum(map(len, problem.max_margins.values()))
    return pairs <= _MAX_EXACT_PAIRS and problem.has_at_most(_MAX_EXACT_ALLOCATIONS)


def determine_winners(
    problem: WinnerDetermination, control: Control, target_gap: Decimal = _NO_TARGET
) -> Incumbent:
    """Aim at a gap that suits each component's own scale, and is at most `target_gap`.

    A component's result depends on nothing outside it. Call this inside `exactly`.
    """

    def solve(component: WinnerDetermination) -> Incumbent:
        entries = _entries(component.terms())
        solves = min(max(_SOLVE_ENTRIES // entries, _SOLVE_BUDGETS.start), _SOLVE_BUDGETS.stop)
        search = _BranchAndBound(target_gap, SolveBudget(solves), control)
        return _fix_and_optimise(component, search.solve_component(component, _NO_CUTOFF), control)

    count_rounds("presolve")
    won, rest = problem.presolve()
    components, fixed = rest.components(), _fixed(problem, won)
    results = _solve_each(components, solve, fixed.welfare)
    inexact = [(c, result) for c, result in zip(components, results, strict=True) if result.gap]
    return _joined([fixed, *results], inexact)


def _solve_each(
    components: Sequence[WinnerDetermination],
    solve: Callable[[WinnerDetermination], Incumbent],
    fixed_welfare: Decimal = ZERO,
) -> list[Incumbent]:
    """If time runs out in one component, its bound is extended to the whole problem."""
    results: list[Incumbent] = []
    try:
        for component in components:
            results.append(solve(component))
    except UnprovenError as error:
        with exactly(Control()):  # The caller's control would raise again.
            later = total(each.value_bound(net=True) for each in components[len(results) + 1 :])
        error.bound += float(fixed_welfare + total(result.bound for result in results) + later)
        raise
    return results


@dataclass(frozen=True)
class _BranchAndBound:
    """A node is pruned once its bound is at most its `cutoff`, the welfare that it has to beat.

    So a result's bound is always valid, but its allocation is the best only if it beats the cutoff.
    """

    target_gap: Decimal
    budget: SolveBudget
    control: Control

    def solve_component(self, problem: WinnerDetermination, cutoff: Decimal) -> Incumbent:
        if is_small(problem):
            count_rounds("exact search")
            return self._branch(problem, cutoff, _unsolved(problem))
        if self.budget.solves <= 0:
            return _unsolved(problem)
        # The gap has to be small beside each bidder and item, and ideally beside every margin.
        needed = min(
            self.target_gap,
            _GAP_OF_TOTAL * problem.value_bound(),
            _GAP_OF_SMALLEST * problem.smallest_size(),
        )
        margins = (m for term in problem.terms() for m in term.max_margins.values() if m)
        smallest = min(min(margins, default=ZERO), _smallest_net_margin(problem))
        ideal = min(needed, _GAP_OF_SMALLEST * smallest)
        if _suits_subsets(problem) and (found := _packed(problem, self.control)).gap <= ideal:
            return found
        found = LexicographicRefinement(problem, ideal, cutoff, self.budget, self.control).solve()
        # Branching can double the solves, so with few left it is done only for what is needed.
        enough = ideal if self.budget.solves > _SOLVE_BUDGETS.start else needed
        if found.gap <= enough or self.budget.solves <= 0:
            return found
        with _bounded_by(found):
            return self._branch(problem, cutoff, found)

    def _branch(self, problem: WinnerDetermination, cutoff: Decimal, known: Incumbent) -> Incumbent:
        """The pair with the largest margin is won in one child, and lost in the other."""
        if known.bound <= cutoff:
            return known
        pairs = ((j, i) for j, bidders in problem.max_margins.items() for i in bidders)
        j, i = max(pairs, key=lambda pair: problem.max_margins[pair[0]][pair[1]])
        pair, best, bounds = {i: {j}}, known, []
        for won, lost in ((pair, {}), ({}, pair)):
            fixed = _fixed(problem, won)
            to_beat = max(cutoff, best.welfare) - fixed.welfare
            child = _joined([fixed, self._solve_node(problem.given(won, lost), to_beat)])
            best = child if child.welfare > best.welfare else best
            bounds.append(child.bound)
        return Incumbent(best.won, best.welfare, max(best.welfare, min(max(bounds), known.bound)))

    def _solve_node(self, problem: WinnerDetermination, cutoff: Decimal) -> Incumbent:
        if (unsolved := _unsolved(problem)).bound <= cutoff:
            return unsolved
        won, rest = problem.presolve()
        components, fixed = rest.components(), _fixed(problem, won)
        results = list(map(_unsolved, components))
        bound = fixed.welfare + total(result.bound for result in results)
        for k, component in enumerate(components):
            if bound <= cutoff:
                break
            others = bound - results[k].bound
            results[k] = self.solve_component(component, cutoff - others)
            bound = others + results[k].bound
        return _joined([fixed, *results])


def _suits_subsets(problem: WinnerDetermination) -> bool:
    pairs = sorted(
        (i, k) for k, bidders in enumerate(problem.max_margins.values()) for i in bidders
    )
    bidder, place = np.array(pairs, np.int64).T.copy()
    supply = np.array([problem.supply[j] for j in problem.max_margins], np.int64)
    entries = _entries(problem.terms())
    widest = most_items(entries, all(isinstance(t, CoverageElement) for t in problem.terms()))
    if problem.highs_only or not fits_subsets(bidder, place, supply, widest):
        return False
    ranks = (term for term in problem.terms() if isinstance(term, RankTerm))
    sets = sum(math.comb(len(t.max_margins), k + 1) for t in ranks for k in range(t.rank()))
    return sets <= _SETS_PER_ENTRY * entries


def _entries(terms: Iterable[ExactTerm]) -> int:
    return sum(len(term.max_margins) for term in terms)


def _packed(problem: WinnerDetermination, control: Control) -> Incumbent:
    """By the dynamic program. A gap is closed if every welfare is a multiple of a larger amount."""
    bids = {i: undominated_bundles(terms, problem.reserve) for i, terms in problem.bids.items()}
    won, rounded, error = best_packing(bids, problem.supply, control)
    welfare, bound = problem.welfare(won), Decimal(rounded) + Decimal(error)
    reserves = (problem.reserve[j] for j in problem.max_margins)
    amounts = chain(reserves, *(term.units() for term in problem.terms()))
    closed = all(unit > bound - welfare for unit in accumulate(filter(None, amounts), gcd))
    return Incumbent(won, welfare, welfare if closed else bound)


@contextmanager
def _bounded_by(found: Incumbent) -> Iterator[None]:
    """If time runs out in a subproblem, report the bound of the problem that it came from."""
    try:
        yield
    except UnprovenError as error:
        error.bound = float(found.bound)
        raise


def _smallest_net_margin(problem: WinnerDetermination) -> Decimal:
    return min((net for _, _, net in problem.net_margins()), default=ZERO)


def _fix_and_optimise(
    problem: WinnerDetermination, found: Incumbent, control: Control
) -> Incumbent:
    """A primal heuristic, for a gap that could hide small margins. The pairs whose margins are far
    above the gap are fixed as they are, and the rest is solved again on its own scale."""
    if found.gap <= _GAP_OF_SMALLEST * _smallest_net_margin(problem):
        return found
    held = problem.trimmed(found.won)
    won: dict[int, set[int]] = {}
    lost: dict[int, set[int]] = {}
    for j, i, net in problem.net_margins():
        if found.gap <= _GAP_OF_SMALLEST * net:
            (won if j in held.get(i, ()) else lost).setdefault(i, set()).add(j)
    if not won and not lost:
        return found
    with _bounded_by(found):
        rest = determine_winners(problem.given(won, lost), control)
    again = _joined([_fixed(problem, won), rest])
    if again.welfare <= found.welfare:
        return found
    return found.moved_to(again.won, again.welfare)


def _unsolved(problem: WinnerDetermination) -> Incumbent:
    """The empty allocation, with a bound that takes no search."""
    everything = problem.max_margins.keys()
    values = total(value_of(terms, everything) for terms in problem.bids.values())
    return Incumbent({}, ZERO, min(problem.value_bound(net=True), values))


def _fixed(problem: WinnerDetermination, won: Holdings) -> Incumbent:
    welfare = problem.welfare(won)
    return Incumbent(won, welfare, welfare)


def _joined(
    results: Sequence[Incumbent], inexact: Sequence[tuple[WinnerDetermination, Incumbent]] = ()
) -> Incumbent:
    won = merged(result.won for result in results)
    return Incumbent(
        won, total(r.welfare for r in results), total(r.bound for r in results), inexact
    )


@dataclass(frozen=True, eq=False)
class Allocation:
    """A result for each component of a whole auction. Use it inside `exactly`."""

    components: Sequence[WinnerDetermination]
    results: Sequence[Incumbent]
    bound: float
    """No allocation's values, less the reserves of what it sells, come to more."""

    @cached_property
    def won(self) -> Holdings:
        return merged(result.won for result in self.results)

    @cached_property
    def gap(self) -> Decimal:
        return total(result.gap for result in self.results)

    @cached_property
    def components_of(self) -> dict[int, list[int]]:
        """By bidder, the positions of the components that it bids in."""
        found = defaultdict(list)
        for k, component in enumerate(self.components):
            for bidder in component.bids:
                found[bidder].append(k)
        return dict(found)

    def inexact(self) -> list[tuple[WinnerDetermination, Incumbent]]:
        return [each for result in self.results for each in result.inexact]

    def improved(self, offers: Iterable[tuple[int, Holdings]]) -> Self:
        """With the best of the holdings offered for each component, where that has more welfare."""
        results = list(self.results)
        for k, offer in offers:
            won = self.components[k].trimmed(offer)
            if (welfare := self.components[k].welfare(won)) > results[k].welfare:
                results[k] = results[k].moved_to(won, welfare)
        return replace(self, results=results)


def best_allocation(auction: Auction, control: Control, highs_only: bool = False) -> Allocation:
    """Built from the sorted auction, so that no tie depends on the order of a file."""

    def solve(component: WinnerDetermination) -> Incumbent:
        found = determine_winners(component, control)
        won = component.trimmed(found.won)
        return Incumbent(won, component.welfare(won), found.bound, found.inexact)

    with exactly(control):
        components = [replace(each, highs_only=highs_only) for each in _components(auction)]
        control.set_bid_sizes(partial(_entries_by_bidder, auction, components))
        results = _solve_each(components, solve)
        return Allocation(components, results, float(total(result.bound for result in results)))


def check_size(auction: Auction) -> None:
    """Raise InputError for a bid or a program that is past the limits."""
    with exactly(Control()):
        for component in _components(auction):
            for rest in component.presolve()[1].components():
                Formulation(rest)


def _components(auction: Auction) -> list[WinnerDetermination]:
    for name, bid in auction.bids.items():
        for term in bid.terms:
            count = np.count_nonzero(term.values.floats)
            if isinstance(term, Graphic | Linear | Matroid) and count > limits.CUT_ITEMS:
                raise InputError(
                    f"{place_of(name, term)}: it values {count:,} items, and vcg's limit for this "
                    f"kind is {limits.CUT_ITEMS}. Split the term."
                )
    return WinnerDetermination.of(auction).components()


def _entries_by_bidder(
    auction: Auction, components: Sequence[WinnerDetermination]
) -> dict[str, int]:
    """A rough measure of how much of the work each bid brings."""
    entries = Counter(dict.fromkeys(auction.bidders, 0))
    for component in components:
        for i, terms in component.bids.items():
            entries[auction.bidders[i]] += _entries(terms)
    return entries
