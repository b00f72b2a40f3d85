"""One bidder's price for every bundle, from the other bids alone.

    price(T) = r(T) + Σ_P [H_P(s) − H_P(s − 1_T)]

P runs over the *parts*: the connected components of the rivals' bids. In the relaxed menu, H_P is
the part's relaxation. In the adaptive menu it is the best whole allocation's welfare where the part
is small, and otherwise the relaxation times the part's `discount`. In both, a rival with a spending
limit is paced from its threshold in `pacing`.

A `Menu` is given the market and the `Rivals`. It finds the parts, and chooses each one's form,
method and `Weights` itself. The solve for a bundle always starts from the same solve of H_P(s), so
no bundle that was tried before it can change its price either.

Keep every other way to a bid out of this file. Even a `Control` is not stored, since the time that
it counts against each bid leads back to the auction.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from frankbid.errors import StalledError
from frankbid.market import Market
from frankbid.mechanisms.near_vcg.discount import discount
from frankbid.mechanisms.near_vcg.pacing import Thresholds, paced_from, thresholds
from frankbid.mechanisms.pricing import PAYMENT_ACCURACY, too_large
from frankbid.solvers.common.exact_sums import dot, rounded_up
from frankbid.solvers.relaxation.build import among
from frankbid.solvers.relaxation.exact import ExactBids, ExactSolve, is_small
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.presolve import reduce_coefficients
from frankbid.solvers.relaxation.program import Relaxation, least_positive, percentile
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.solvers.relaxation.solve import SingleItemSort, start_solve
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control

MONEY_ROUNDING = 1e-12
"""Rounding moves a figure by at most this·the money that went into it."""
TIE_TOLERANCE = 1e-9
"""Bids that tie as written can differ as doubles, so a and b may tie if |a − b| ≤ this·a."""
_LEAST_GAP = 1e-8  # No price is tightened past this·the value of its components.
_STALLING_RATIO = 1e9  # A stall is blamed on a bid whose value > this·the least `max_margin`.
_OUTLYING = 100.0  # An item's best margin is huge past this·the median one.
_REMEMBERED = 64  # How many solves of each component are kept.


class Weights(NamedTuple):
    """What a menu takes from dual prices, which need not be unique. So outcomes record it."""

    discounts: Mapping[int, float]
    """θ, by the first item of a part. A part that is left out has θ = 1."""
    thresholds: Thresholds

    def stated(self) -> Weights:
        """Without those that can be left out."""
        return Weights(*({k: w for k, w in sorted(each.items()) if w != 1} for each in self))


class Rivals(NamedTuple):
    """All that a bidder's menu gets of any bid."""

    program: Relaxation
    bids: ExactBids | None
    """Those of the program's bidders, for the adaptive menu. The relaxed menu has none."""


@dataclass(frozen=True)
class Quote:
    """What is known of one bundle's price."""

    low: float
    """The bundle can be sold only if it is worth this much."""
    high: float
    """What is charged, unless the bundle is worth less."""
    remainder: Fraction
    """A lower bound on Σ H_P(s − 1_T) − r(T). Between bundles, it falls as the price rises."""
    gap: float
    """How far below the truth `remainder` can be."""

    @property
    def error_bound(self) -> float:
        return self.high - self.low


class _RemainderBounds(NamedTuple):
    """What a solve proved of H_P, with one copy of each item in `taken` gone."""

    taken: Flags
    lower: Fraction
    upper: Fraction
    prices: Floats
    ceiling: Fraction
    """With those of any set U gone instead, H_P ≤ this + prices·(taken − 1_U)."""


class _Part:
    """θ times the optimum of a program that has been solved to its `allowed_gap`."""

    def __init__(
        self, solve: RelaxationSolve, allowed_gap: float, theta: float, names: Sequence[str]
    ) -> None:
        self.full, self.items = solve, solve.program.items
        """The solve with every copy."""
        self.allowed_gap, self.theta, self._latest, self._names = allowed_gap, theta, solve, names
        self._rounding = MONEY_ROUNDING / 2 * (float(solve.lower) + solve.program.max_reserves)
        self._negligible = TIE_TOLERANCE * least_positive(solve.program.max_margin)
        # The bid decides which single items are on the menu, so it can move their `_rounding`. With
        # this, `_tie`·price ≤ `_rounding` for them, and the method `price` never uses the latter.
        self._tie = MONEY_ROUNDING / 2 if isinstance(solve, SingleItemSort) else TIE_TOLERANCE
        self.known = [self.bounds(solve)]

    def afresh(self, gap: float) -> _Part:
        allowed = self.allowed_gap if self.full.is_exact else max(self.allowed_gap, gap)
        return _Part(self.full, allowed, self.theta, self._names)

    def bounds(self, solve: RelaxationSolve) -> _RemainderBounds:
        taken, ends = solve.supply < self.full.supply, (solve.lower, solve.upper, solve.ceiling)
        lower, upper, ceiling = (
            ends if self.theta == 1 else (Fraction(self.theta) * e for e in ends)
        )
        return _RemainderBounds(taken, lower, upper, self.theta * solve.prices, ceiling)

    def without(self, taken: Flags, control: Control) -> _RemainderBounds:
        for bounds in self.known:
            if np.array_equal(bounds.taken, taken):
                return bounds
        solve = self._solved(taken, control)
        del self.known[1 : len(self.known) - _REMEMBERED + 1]
        self.known.append(self.bounds(solve))
        return self.known[-1]

    def _solved(self, taken: Flags, control: Control) -> RelaxationSolve:
        supply, gap = self.full.supply - taken, self.allowed_gap - self._rounding
        if not np.array_equal(supply, self._latest.supply):
            self._latest = self.full.fork(supply)
            self._latest.tighten_or_fall_back(0, gap, control)
            _require_gap(self._latest, gap, self._names, float(self.full.lower))
        return self._latest

    def forks(self, taken: Flags, control: Control) -> tuple[RelaxationSolve, RelaxationSolve]:
        """The two solves behind a price, as copies that may be tightened."""
        after = self._solved(taken, control)
        return self.full.fork(self.full.supply), after.fork(after.supply)

    def price(
        self, before: _RemainderBounds, after: _RemainderBounds, reserves: Fraction
    ) -> tuple[Fraction, Fraction]:
        """Bounds on before − after. `reserves` are those of the items taken, and are not added."""
        low = max(before.lower - after.upper, Fraction(0))
        high = max(before.upper - after.lower, Fraction(0))
        if not low and high <= min(self._rounding, self._negligible):
            return low, low  # The duals' last bits would make a free bundle cost 1e-13.
        tie = min(self._rounding, self._tie * float(low + reserves))
        return low - min(Fraction(tie), low), high


_Forks = tuple[_Part, RelaxationSolve, RelaxationSolve]


class Menu:
    """Bundles are the market's numbers of their items, ascending.

    `rivals` must have every part that a bundle will touch. An item that they lack costs its
    reserve. `recorded` weights, from an outcome, take the place of the menu's own.
    """

    def __init__(
        self, market: Market, rivals: Rivals, tolerance: float, control: Control,
        recorded: Weights | None = None,
    ) -> None:  # fmt: skip
        program, names, is_adaptive = rivals.program, market.bidders, rivals.bids is not None
        singles, components = program.components()
        groups, discounts, multiples = [], dict[int, float](), dict[int, float]()
        self.weights = Weights(discounts, multiples)
        """It has every part that can have a discount, and every paced rival, even at 1."""
        for part in map(program.take, components):
            if recorded is None:
                multiples |= thresholds(part, control)
            else:
                paced = part.bidder[part.paced].tolist()
                multiples |= {k: recorded.thresholds.get(k, 1.0) for k in paced}
            groups.append(start_solves(paced_from(part, multiples), rivals.bids))
        if len(singles):
            bids = program.take(singles)
            groups.append([SingleItemSort(bids.take(np.sort(bids.highest_bids(runners_up=0))))])
        self._parts: list[_Part] = []
        for solves in groups:
            gaps = [
                solve_to_tolerance(
                    s,
                    0 if is_adaptive and s.is_exact else tolerance * _ordinary_share(s),
                    names,
                    control,
                )
                for s in solves
            ]
            theta, first = 1.0, int(solves[0].program.items[0])
            if is_adaptive and not solves[0].is_exact:
                theta = discounts[first] = (
                    recorded.discounts.get(first, 1) if recorded else discount(solves[0], control)
                )
            self._parts += (_Part(s, g, theta, names) for s, g in zip(solves, gaps, strict=True))
        self._reserve = market.reserve.floats
        self.lower = sum((each.known[0].lower for each in self._parts), Fraction(0))
        """A lower bound on Σ H_P(s), which is within `gap` of it."""
        self.gap = sum(each.full.gap for each in self._parts)
        self.slack = 2 * sum(each.allowed_gap for each in self._parts)
        """No quote's low end is further below the exact price."""
        self._quotes, self._finals = dict[bytes, Quote](), dict[bytes, Quote]()

    def afresh(self, gap: float) -> Menu:
        """A copy that has priced nothing yet. If its solves leave a `gap`, it sets no charge."""
        menu = copy.copy(self)
        menu._parts, menu._quotes, menu._finals = [p.afresh(gap) for p in self._parts], {}, {}
        return menu

    def quote(self, bundle: Ints, control: Control) -> Quote:
        """From solves to the tolerance."""
        if (key := bundle.tobytes()) not in self._quotes:
            ends = [
                (each, each.known[0], each.without(among(each.items, bundle), control))
                for each in self._parts
            ]
            remainder = sum((after.lower for _, _, after in ends), -self._reserves(bundle))
            gap = sum(float(after.upper - after.lower) for _, _, after in ends)
            touched = [(each, before, after) for each, before, after in ends if after is not before]
            self._quotes[key] = Quote(*self._price(bundle, touched), remainder, gap)
        return self._quotes[key]

    def final(self, bundle: Ints, control: Control) -> Quote:
        """With high − low ≤ PAYMENT_ACCURACY·low, if the solves can get there.

        The error bound is then at most that share of any value that can pay the price, though no
        value was read.
        """
        if (key := bundle.tobytes()) not in self._finals:
            self._finals[key] = self._tightened(bundle, control)
        return self._finals[key]

    def _tightened(self, bundle: Ints, control: Control) -> Quote:
        quote = self.quote(bundle, control)
        low, high = quote.low, quote.high
        if high - low <= PAYMENT_ACCURACY * low:
            return quote
        touched = [
            (each, *each.forks(among(each.items, bundle), control))
            for each in self._touched(bundle)
        ]
        inexact = [solves for solves in touched if not solves[1].is_exact]

        def tighten(solves: Sequence[_Forks], share: float) -> tuple[float, float]:
            for _, before, after in solves:
                for solve in (before, after):
                    solve.tighten(0, share * float(before.lower), control)
            ends = [(each, each.bounds(one), each.bounds(other)) for each, one, other in touched]
            return self._price(bundle, ends)

        if not inexact:  # What is left is the rounding of doubles, which an exact solve can lose.
            low, high = tighten(touched, 0.0)
        # The goal is shared out by value. Exact parts get no share. Nor could single items, since
        # the bid decides which of them are on the menu.
        value, goal = float(sum(before.lower for _, before, _ in inexact)), np.inf
        while high - low > PAYMENT_ACCURACY * low and inexact and goal > _LEAST_GAP * value:
            goal = min(goal / 2, 0.8 * PAYMENT_ACCURACY * max(low, high / 10))
            share = max(goal / 2 / max(value, goal), _LEAST_GAP / 2)
            low, high = tighten(inexact, share)
        return Quote(low, high, quote.remainder, quote.gap)

    def marginal_prices(
        self, bundle: Ints, items: Ints, control: Control, singly: bool = True
    ) -> Floats:
        """For each of `items`, ascending, its reserve and its dual price once the bundle is gone.

        But for the quote's gap, adding an item costs at least this, and dropping one saves at most
        this. A relaxation is concave, so its duals prove that. An exact part can lie below its
        duals' bound, and each figure gives way by that much.

        Where items are added `singly`, another bundle's duals may prove a higher cost, and the
        highest is returned. Such costs cannot be added up.
        """
        found = self._reserve[items]
        for each in self._parts:
            taken, places = among(each.items, bundle), np.flatnonzero(among(each.items, items))
            own = each.without(taken, control)
            saved = own.prices[places] + max(float(own.ceiling - own.upper), 0.0)
            costs = np.zeros(len(places))
            for other in each.known if singly else [own]:
                # How far the other solve's linear bound lies above our own, at our own copies.
                moved = other.prices[other.taken].sum() - other.prices[taken].sum()
                height = float(other.ceiling - own.upper) + float(moved)
                costs = np.maximum(costs, other.prices[places] - max(height, 0.0))
            found[items.searchsorted(each.items[places])] += np.where(taken[places], saved, costs)
        return found

    def linear_bound(self, bundle: Ints, items: Ints, control: Control) -> tuple[float, Floats]:
        """A constant, and a price for each of `items`, whose sum is at most the price of any bundle
        of them. It is nearest at `bundle`, which is one of those."""
        constant, prices = Fraction(0), self._reserve[items]
        for each in self._touched(items):
            own, inside = each.without(among(each.items, bundle), control), among(each.items, items)
            constant += (
                each.known[0].lower - own.ceiling - dot(own.prices, own.taken.astype(np.float64))
            )
            prices[items.searchsorted(each.items[inside])] += own.prices[inside]
        return -rounded_up(-constant), prices

    def within(self, items: Ints) -> tuple[Fraction, Floats]:
        """For whole parts on these items: a lower bound on their Σ H_P(s), and each item's θ."""
        lower, thetas = Fraction(0), np.ones(len(items))
        for each in self._touched(items):
            program, inside = each.full.program, among(each.items, items)
            if inside.all():
                lower += each.known[0].lower
            else:  # The single items are solved together.
                lower += program.objective(each.full.point * inside[program.place])
            thetas[items.searchsorted(each.items[inside])] = each.theta
        return lower, thetas

    def accuracy(self, bundle: Ints) -> float:
        """How far above the exact price another machine's solves may leave it."""
        return sum(2 * min(each.allowed_gap, each.full.accuracy) for each in self._touched(bundle))

    def has_reserves_and_chances(self, bundle: Ints) -> bool:
        programs = (each.full.program for each in self._touched(bundle))
        return any(program.probabilistic.any() and program.reserve.any() for program in programs)

    def _touched(self, bundle: Ints) -> list[_Part]:
        return [each for each in self._parts if among(each.items, bundle).any()]

    def _price(
        self, bundle: Ints, touched: Sequence[tuple[_Part, _RemainderBounds, _RemainderBounds]]
    ) -> tuple[float, float]:
        low = high = self._reserves(bundle)
        for each, before, after in touched:
            ends = each.price(before, after, self._reserves(bundle[among(bundle, each.items)]))
            low, high = low + ends[0], high + ends[1]
        return float(low), float(high)

    def _reserves(self, bundle: Ints) -> Fraction:
        return dot(self._reserve[bundle], np.ones(len(bundle)))


def start_solves(component: Relaxation, bids: ExactBids | None) -> list[RelaxationSolve]:
    """Solves whose optima add up to the component's. The first gives its allocation.

    With `bids`, for the adaptive menu, that optimum is over whole allocations if it is small.
    """
    if bids is None:
        return [start_solve(component)]
    if is_small(component, bids):
        return [ExactSolve(component, bids)]
    return start_relaxed_solves(component)


def start_relaxed_solves(component: Relaxation) -> list[RelaxationSolve]:
    """The relaxation, and apart from it the excess of any huge additive value."""
    reduced, excess = reduce_coefficients(component)
    if excess is None:
        return [start_solve(reduced)]
    return [start_solve(reduced), SingleItemSort(excess)]


def _ordinary_share(solve: RelaxationSolve) -> float:
    """About how much of a paced part's value is not owed to a few huge margins.

    Their excess cannot be split off a paced bid, so the tolerance is of the rest instead. Only the
    simplex method can meet that, and such margins send a part to it.
    """
    program = solve.program
    if not (len(program.paced) and isinstance(solve, Simplex)):
        return 1.0
    best = np.zeros(len(program.items))
    np.maximum.at(best, program.place, program.max_margin[program.pairs])
    ordinary = np.minimum(best, _OUTLYING * percentile(best, 50))
    return float(ordinary.sum() / best.sum()) if best.any() else 1.0


def solve_to_tolerance(
    solve: RelaxationSolve, tolerance: float, names: Sequence[str], control: Control
) -> float:
    """Solve a component to a share of its own value, or raise. Returns its `allowed_gap`.

    Half of the allowance for rounding goes to the solve, and the other half to ties in prices.
    """
    half, reserves = MONEY_ROUNDING / 2 + solve.precision, solve.program.max_reserves
    solve.tighten_or_fall_back(tolerance + half, half * reserves, control)
    value = float(solve.lower)
    _require_gap(solve, tolerance * value + half * (value + reserves), names, value)
    return allowed_gap(solve, value, tolerance)


def allowed_gap(solve: RelaxationSolve, value: float, tolerance: float) -> float:
    gross = value + solve.program.max_reserves
    return tolerance * value + (MONEY_ROUNDING + solve.precision) * gross


def _require_gap(solve: RelaxationSolve, gap: float, names: Sequence[str], value: float) -> None:
    """`value` is the component's with every copy, and `names` are the bidders'."""
    if solve.gap <= gap * (1 + MONEY_ROUNDING):
        return
    program, elements = solve.program, solve.program.elements
    # A huge value stalls a solve even under a cap, so values are taken as they were written.
    written = program.value + np.bincount(elements.first, elements.amounts, len(program.value))
    if written.max() > _STALLING_RATIO * least_positive(program.max_margin):
        raise too_large(names[program.bidder[program.block[written.argmax()]]])
    raise StalledError.with_gap(solve.gap, value)
