"""The most that a lie could gain: a bound on the best utility on a menu, less the utility won.

The best utility is a sum over the components of the auction. In each, R(s) − Σ_P H_P(s) bounds it,
whatever the menu. That is loose beside a discount, and wherever sharing items would flatter the
bidder, so the adaptive menu's bounds are tightened in two steps.

1. R(s) is solved again, with the rivals weighted and paced as they are in the menu. Call it U.
2. The bidder is held to whole bundles. If it has few, the most promising are priced. Otherwise its
   prices are bounded by a linear function, and its demand at that is found by branch and bound.

A bidder with the spending limit B needs only the bundles that cost at most B. Its own V enters U
unclipped, as φ(V) for any threshold. Then φ(v(T)) − price(T) ≤ U − H, and since φ⁻¹ has a slope of
at least 1,

    v(T) − price(T) ≤ φ⁻¹(U − H + B) − B

All of this reads the bid, and none of it moves a price.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from frankbid.mechanisms.near_vcg.buyer import MOST_PRICED, Buyer, Deal, PriceList, Tightening
from frankbid.mechanisms.near_vcg.components import SolvedComponent
from frankbid.mechanisms.near_vcg.menu import MONEY_ROUNDING, start_relaxed_solves
from frankbid.mechanisms.near_vcg.pacing import paced_from
from frankbid.mechanisms.record import MOST_THRESHOLD
from frankbid.solvers.common.exact_sums import dot, rounded_up
from frankbid.solvers.integer.exact_terms import XorBundles, exactly
from frankbid.solvers.integer.subsets import MAX_ITEMS
from frankbid.solvers.relaxation.build import among, clipped, combined, relaxation_of
from frankbid.solvers.relaxation.demand import demand_bound
from frankbid.solvers.relaxation.exact import can_tabulate
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control

WIDE = 0.01
"""Step 2 is taken in a component that leaves a gain of over this·the bidder's size."""
_MOST_BRANCHED = 256  # Items. With more, branching on a few of them gains too little.
_EFFORT = 1e8  # Links visited, in each component.
_PACED_GAP = 3e-4  # Beside limits, U may be left at a gap of this·the bidder's paced value.
_THRESHOLD_ROUNDS, _MOST_STEP = 6, 8.0  # Each round scales the bidder's own K by at most that.
_SPENT = 0.05  # They end once its shares cost within this share of the limit.
_MOST_EXPONENT = 200.0  # φ⁻¹ is then past any value.
_MOST_SPREAD = 1e3  # Its V is scaled down until nothing alone is worth over this·K.
_PRICING_EFFORT, _MOST_PRICED_ALONE = 1e6, 128  # Items priced·the rivals' size, and items priced.


def regret_bound(upper: Fraction, deal: Deal, payment: float, everything: float) -> float:
    """min(R(s) − Σ H_P(s) − the tightening + slack, v(all items)) − the utility won, rounded up.

    `upper` bounds R(s) in the components where the bidder wants something, and `everything` is
    v(all items). The result is raised to 0, and MONEY_ROUNDING·the value won is added.
    """
    utility = Fraction(deal.value) - Fraction(payment)
    best = upper - deal.others_lower - sum(deal.tightening)
    bound = min(rounded_up(best - utility) + deal.slack, rounded_up(Fraction(everything) - utility))
    return max(bound, 0.0) + MONEY_ROUNDING * deal.value


def tightening(
    buyer: Buyer,
    deal: Deal,
    solved: Mapping[int, SolvedComponent],
    paced: Mapping[int, RelaxationSolve],
    enough: float,
    control: Control,
) -> Tightening:
    """For a bidder with no limit that can bind.

    `solved` has R(s) in each component to be tightened, and `paced` has solves to start from. A
    gain up to `enough` is left.
    """
    by_weights = by_bundles = Fraction(0)
    relaxation = buyer.relaxation
    for number, joint in solved.items():
        program = paced_from(relaxation.programs[number], buyer.menu.weights.thresholds)
        own = program.take(np.flatnonzero(program.bidder == buyer.bidder))
        bounds = _UtilityBounds(buyer, own, program.items, deal, math.inf, control)
        plain = weighted = whole = joint.upper - bounds.lower
        if number in relaxation.tabulated:
            by_weights += plain - Fraction(_best_listed(buyer.price_list(number), math.inf))
            continue
        if len(program.paced):
            joint = bounds.with_weights(program, _PACED_GAP * deal.value, paced.get(number))
            weighted = whole = joint.upper - bounds.lower
        listing = bounds.listing() if weighted - bounds.won > enough else None
        is_discounted = bounds.thetas.min() < 1 and not len(program.paced)
        if is_discounted and (listing is None or len(listing[1]) > MOST_PRICED):
            joint = bounds.with_weights(program, 0.0)
            weighted = whole = min(plain, joint.upper - bounds.lower)
        if weighted - bounds.won > enough:
            if listing is None:
                found = bounds.by_branching(program, joint)
            else:
                found = bounds.by_pricing(*listing, MOST_PRICED)
            whole = min(weighted, Fraction(found)) if np.isfinite(found) else weighted
        by_weights, by_bundles = by_weights + plain - weighted, by_bundles + weighted - whole
    return Tightening(by_weights, by_bundles)


def within_limit(
    buyer: Buyer, deal: Deal, paced: Mapping[int, RelaxationSolve], enough: float, control: Control
) -> tuple[float, float]:
    """For a bidder whose limit can bind: a first and a last bound on its best utility."""
    relaxation, bid = buyer.relaxation, buyer.relaxation.bids[buyer.bidder]
    budget = (buyer.limit + buyer.menu.slack) * (1 + MONEY_ROUNDING)
    if (number := buyer.tabulated) is not None:
        return (_best_listed(buyer.price_list(number), budget),) * 2
    wanted, market = relaxation.wanted[buyer.bidder], relaxation.market
    components = relaxation.components_of(wanted)
    rivals = relaxation.rivals(buyer.bidder, components).program
    items = _affordable_alone(buyer, deal, budget, _PRICING_EFFORT / (rivals.size + 1), control)
    with exactly(control):
        own = relaxation_of(bid, buyer.bidder, market, among(bid.items, items))
    first, best = (buyer.value(each) * (1 + MONEY_ROUNDING) for each in (wanted, items))
    bounds = _UtilityBounds(buyer, own, np.union1d(wanted, rivals.items), deal, budget, control)
    if not len(own.item) or best - bounds.won <= enough / 10:
        return first, best
    listing, solved = bounds.listing(), None
    if buyer.limit and (listing is None or len(listing[1]) > MOST_PRICED):
        (number,) = components.tolist()
        start, threshold = paced.get(number), buyer.limit
        if start is not None:
            mine = start.program.bidder == buyer.bidder
            threshold = min(start.program.threshold[mine][0], MOST_THRESHOLD * buyer.limit)
        for turn in range(_THRESHOLD_ROUNDS):
            program, weight = bounds.paced_program(relaxation.programs[number], rivals, threshold)
            joint = bounds.with_weights(
                program, _PACED_GAP * min(threshold, deal.value or np.inf), start
            )
            found, step = bounds.by_pacing(program, joint, weight)
            first = first if turn else min(first, found)
            if found < best or solved is None:
                best, solved = min(found, best), (program, joint)
            if abs(step - 1) <= _SPENT or best - bounds.won <= enough / 2:
                break
            threshold *= step
    if best - bounds.won > enough:
        if listing is not None:
            best = min(best, bounds.by_pricing(*listing, 4 * MOST_PRICED))
        else:
            best = min(best, bounds.by_branching(*solved) if solved else bounds.by_demand())
    return first, best


def _best_listed(listed: PriceList, budget: float) -> float:
    _, values, prices, error = listed
    utilities = values * (1 + MONEY_ROUNDING / 10) - prices + error
    return float(utilities[prices - error <= budget].max(initial=0))


def _affordable_alone(
    buyer: Buyer, deal: Deal, budget: float, most_priced: float, control: Control
) -> Ints:
    """The items that it wants, but for some that alone cost over the budget. Prices rise with the
    bundle, so it can afford none that has such an item.

    Duals rule out most. The rest are priced if they are worth over the budget, from the most
    valuable down, until several in a row can be afforded.
    """
    menu, nothing = buyer.menu, np.zeros(0, np.int64)
    items = buyer.relaxation.wanted[buyer.bidder]
    values = buyer.relaxation.bids[buyer.bidder].margins(nothing, items, control)
    kept, unpriced = np.ones(len(items), bool), (values > budget) & ~among(items, deal.bundle)
    in_vain = 0
    for turns_left in reversed(range(int(min(most_priced, _MOST_PRICED_ALONE)) + 1)):
        floors = menu.marginal_prices(nothing, items, control) * (1 - MONEY_ROUNDING) - menu.gap
        kept &= floors <= budget
        if not (turns_left and (unpriced & kept).any()) or in_vain == MOST_PRICED // 2:
            break
        dearest = int(np.argmax(values * (unpriced & kept)))
        unpriced[dearest], kept[dearest] = False, buyer.quote(items[[dearest]]).low <= budget
        in_vain = in_vain + 1 if kept[dearest] else 0
    return items[kept]


class _UtilityBounds:
    """Upper bounds on v(T) − price(T), over the bundles T of `own` that cost at most `budget`.

    `own` is the bidder's V, and `items` are those of the whole components that it is in.
    """

    def __init__(
        self, buyer: Buyer, own: Relaxation, items: Ints, deal: Deal, budget: float,
        control: Control,
    ) -> None:  # fmt: skip
        self._buyer, self._menu, self._control = buyer, buyer.menu, control
        self._own, self._budget = own, budget
        self._bundle = deal.bundle[among(deal.bundle, own.items)]
        self._bid = buyer.relaxation.bids[buyer.bidder]
        self.thetas = np.ones(len(own.market_reserve))
        """By item of the market."""
        self.lower, self.thetas[items] = self._menu.within(items)
        # With a limit, the menu's quotes are rough, and the deal has a closer one.
        is_dealt = budget < math.inf and len(self._bundle) == len(deal.bundle)
        quote = deal.quote if is_dealt else buyer.quote(self._bundle)
        self.won = buyer.value(self._bundle) - quote.low
        """The utility of the bundle that the bidder has here."""

    def with_weights(
        self, program: Relaxation, gap: float, start: RelaxationSolve | None = None
    ) -> SolvedComponent:
        """U, to the tolerance or to this gap: the program with each rival weighted by its θ.

        A solve has one reserve for each item. So the bidder too pays only θ times that, which
        can only raise the bound. It begins at `start` if only their thresholds differ."""
        weights = np.ones(len(program.bidder))
        rivals = program.pairs[program.owner != self._buyer.bidder]
        weights[program.block[rivals]] = self.thetas[program.item[rivals]]
        weighted = replace(
            program.weighted(weights), market_reserve=self.thetas * program.market_reserve
        )
        if start is not None and start.program.value is program.value and weights.min() == 1:
            solves = [start.with_thresholds(program.threshold)]
        else:
            solves = start_relaxed_solves(weighted)
        for solve in solves:
            solve.tighten(self._buyer.tolerance, gap, self._control)
        joint = SolvedComponent.of(solves, self._buyer.tolerance)
        rounding = MONEY_ROUNDING / 2 * (float(joint.upper) + program.max_reserves)
        return joint._replace(upper=joint.upper + Fraction(rounding))

    def paced_program(
        self, component: Relaxation, rivals: Relaxation, threshold: float
    ) -> tuple[Relaxation, float]:
        """The program of U with the bidder's own V paced from this K, and a weight on that V.

        Huge values would stall a solve. A weight below 1 avoids that, and only makes φ⁻¹ steeper.
        """
        most, bidder = float(self._own.max_margin.max()), self._buyer.bidder
        weight = min(_MOST_SPREAD * threshold / max(most, threshold), 1.0)
        program, mine = component, component.bidder[component.block] == bidder
        alone = np.maximum(program.singleton, program.max_margin)[mine]
        if weight < 1 or alone.max() >= self._bid.limit:  # Otherwise the component clips nothing.
            own = clipped(self._own, self._bid, math.inf).weighted(np.array([weight]))
            program = combined([own, rivals], self._control)
        thresholds = paced_from(program, self._menu.weights.thresholds).threshold.copy()
        thresholds[program.bidder == bidder] = threshold
        return replace(program, threshold=thresholds), weight

    def by_pacing(
        self, program: Relaxation, joint: SolvedComponent, weight: float
    ) -> tuple[float, float]:
        """φ⁻¹(U − H + B) − B, and a factor on K that brings the bidder's shares nearer to B."""
        own, x = self._own_point(program, joint)
        threshold, surplus = float(own.threshold[0]), rounded_up(joint.upper - self.lower)
        if (most := surplus + self._budget) > threshold:
            most = threshold * math.exp(min(most / threshold - 1, _MOST_EXPONENT))
        spent = float(own.objective(x) + dot(own.reserve, x)) - surplus
        step = max(self._budget / max(spent, self._budget / _MOST_STEP), 1 / _MOST_STEP)
        if weight == 1:  # A threshold above V paces nothing.
            value = float(own.block_values(x)[0])
            step = 1.0 if step > 1 and value <= threshold else step * min(value / threshold, 1.0)
        return most / weight * (1 + MONEY_ROUNDING) - self._budget, max(step, 1 / _MOST_STEP)

    def _own_point(self, program: Relaxation, joint: SolvedComponent) -> tuple[Relaxation, Floats]:
        mine = program.bidder == self._buyer.bidder
        return program.take(np.flatnonzero(mine)), joint.point[mine[program.block]]

    def listing(self) -> tuple[Flags, Floats] | None:
        """Each bundle that could be best, by `_own.items`, and its value. None for too many."""
        own, exact_bids = self._own, self._buyer.relaxation.exact_bids
        with exactly(self._control):
            if not own.singleton.any() and len(terms := self._bid.restricted(own.items)) == 1:
                (term,) = terms
                if isinstance(term, XorBundles):
                    held = [np.isin(own.items, list(bundle)) for bundle in term.listed]
                    return np.array(held), np.array(list(map(float, term.listed.values())))
            if not can_tabulate(own, exact_bids, MAX_ITEMS):
                return None
            bundles = self._bid.bundles(own.items, exact_bids.reserves)
        table = np.zeros((len(bundles.masks), len(own.items)), bool)
        table[:, own.items.searchsorted(bundles.items)] = bundles.held
        return table, bundles.values + bundles.costs

    def by_pricing(self, held: Flags, values: Floats, most_priced: int) -> float:
        """Price the bundle with the highest bound. Its duals then lower the others' bounds too."""
        items, floors = self._own.items, np.full(len(values), -np.inf)
        values, bundle = values * (1 + MONEY_ROUNDING), self._bundle
        priced = np.zeros(len(values), bool)
        for turn in range(most_priced + 1):
            constant, prices = self._linear_bound(bundle)
            floors = np.maximum(floors, constant + held @ prices)
            bounds = np.where(floors <= self._budget, values - floors, 0.0)
            if bounds.max(initial=0) <= 0 or priced[best := bounds.argmax()] or turn == most_priced:
                break
            bundle, priced[best] = items[held[best]], True
            floors[best] = max(floors[best], self._buyer.quote(bundle).low)
        return float(bounds.max(initial=0))

    def by_branching(self, program: Relaxation, joint: SolvedComponent) -> float:
        """`joint` has the rivals weighted by θ, the bound U, the duals p, and the bidder's point x.

        Give the bidder x, and the rivals the copies s − 1_T. The duals bound that by
        U + p·(x − 1_T). So price(T) ≥ r(T) + p(T) + Σ H_P(s) − U + φ(V(x)) − (θ·r + p)·x.
        """
        if joint.is_exact or len(self._own.constraints):  # An exact solve has no duals.
            return np.inf
        own, x = self._own_point(program, joint)
        duals = np.zeros(len(self.thetas))
        duals[program.items] = joint.prices
        # `own` may have auxiliary columns, for terms whose items were all left out of `_own`.
        items, held = own.item[own.pairs], x[own.pairs]
        rebate = (1 - self.thetas[items]) * own.market_reserve[items]
        earned = own.objective(x) + dot(rebate, held) - dot(duals[items], held)
        constant = -rounded_up(joint.upper - self.lower - earned)
        prices = (own.market_reserve + duals) * (1 - MONEY_ROUNDING)
        return self._demand(constant, prices[self._own.item])

    def by_demand(self) -> float:
        """As `by_branching`, at the menu's own duals, for a limit of 0, which has no U."""
        return self._demand(*self._linear_bound(self._bundle))

    def _demand(self, constant: float, prices: Floats) -> float:
        """Where price(T) ≥ constant + prices(T)."""
        own, budget = self._own, (self._budget - constant) * (1 + MONEY_ROUNDING)
        if len(own.constraints) or len(own.item) > _MOST_BRANCHED or budget < 0:
            return np.inf
        floor = self.won + constant
        return demand_bound(own, prices, floor, _EFFORT, self._control, budget).bound - constant

    def _linear_bound(self, bundle: Ints) -> tuple[float, Floats]:
        """By `_own.items`, and lowered for the rounding of any sum of them."""
        constant, prices = self._menu.linear_bound(bundle, self._own.items, self._control)
        return constant - MONEY_ROUNDING * abs(constant), prices * (1 - MONEY_ROUNDING)
