"""The most that a lie could gain: a bound on the best utility on a menu, less the utility won.

The best utility is a sum over the components of the auction. In each, R(s) − Σ_P H_P(s) bounds it,
whatever the menu. That is loose beside a discount, and wherever sharing items would flatter the
bidder, so the adaptive menu's bounds are tightened in two steps.

1. R(s) is solved again, with the rivals weighted as they are in the menu.
2. The bidder is held to whole bundles. If it has few, the most promising are priced. Otherwise its
   prices are bounded by a linear function, and its demand at that is found by branch and bound.

All of this reads the bid, and none of it moves a price.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction

import numpy as np

from frankbid.mechanisms.near_vcg.buyer import MOST_PRICED, Buyer, Deal, Tightening
from frankbid.mechanisms.near_vcg.components import SolvedComponent
from frankbid.mechanisms.near_vcg.menu import MONEY_ROUNDING, start_relaxed_solves
from frankbid.solvers.common.exact_sums import dot, rounded_up
from frankbid.solvers.integer.exact_terms import XorBundles, exactly
from frankbid.solvers.integer.subsets import MAX_ITEMS
from frankbid.solvers.relaxation.build import among
from frankbid.solvers.relaxation.demand import demand_bound
from frankbid.solvers.relaxation.exact import can_tabulate
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control

WIDE = 0.01
"""Step 2 is taken in a component that leaves a gain of over this·the bidder's size."""
_MOST_BRANCHED = 256  # Items. With more, branching on a few of them gains too little.
_EFFORT = 1e8  # Links visited, in each component.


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
    bundle: Ints,
    solved: Mapping[int, SolvedComponent],
    enough: float,
    control: Control,
) -> Tightening:
    """`solved` has R(s) in each component to be tightened. A gain up to `enough` is left."""
    by_weights = by_bundles = Fraction(0)
    for number, joint in solved.items():
        bounds = _UtilityBounds(buyer, number, bundle, control)
        plain = weighted = whole = joint.upper - bounds.lower
        listing = bounds.listing() if plain - bounds.won > enough else None
        if bounds.thetas.min() < 1 and (listing is None or len(listing[1]) > MOST_PRICED):
            joint = bounds.with_weights()
            weighted = whole = min(plain, joint.upper - bounds.lower)
        if weighted - bounds.won > enough:
            found = bounds.by_branching(joint) if listing is None else bounds.by_pricing(*listing)
            whole = min(weighted, Fraction(found)) if np.isfinite(found) else weighted
        by_weights, by_bundles = by_weights + plain - weighted, by_bundles + weighted - whole
    return Tightening(by_weights, by_bundles)


class _UtilityBounds:
    """Upper bounds on v(T) − price(T), over the bundles T of one component."""

    def __init__(self, buyer: Buyer, number: int, bundle: Ints, control: Control) -> None:
        self._buyer, self._menu, self._control = buyer, buyer.menu, control
        self._program = program = buyer.relaxation.programs[number]
        self._own = program.take(np.flatnonzero(program.bidder == buyer.bidder))
        self._bundle = bundle[among(bundle, self._own.items)]
        self.lower, self.thetas = self._menu.within(program.items)
        self.won = buyer.value(self._bundle) - buyer.quote(self._bundle).low
        """The utility of the bundle that the bidder has here."""

    def with_weights(self) -> SolvedComponent:
        """R(s) with each rival weighted by its θ.

        A solve has one reserve for each item. So the bidder too pays only θ times that, which
        can only raise the bound."""
        program = self._program
        thetas = np.ones(len(program.market_reserve))
        thetas[program.items], weights = self.thetas, np.ones(len(program.bidder))
        rivals = program.pairs[program.owner != self._buyer.bidder]
        weights[program.block[rivals]] = thetas[program.item[rivals]]
        weighted = replace(
            program.weighted(weights), market_reserve=thetas * program.market_reserve
        )
        solves = start_relaxed_solves(weighted)
        for solve in solves:
            solve.tighten(self._buyer.tolerance, 0, self._control)
        joint = SolvedComponent.of(solves, self._buyer.tolerance)
        rounding = MONEY_ROUNDING / 2 * (float(joint.upper) + program.max_reserves)
        return joint._replace(upper=joint.upper + Fraction(rounding))

    def listing(self) -> tuple[Flags, Floats] | None:
        """Each bundle that could be best, by `_own.items`, and its value. None for too many."""
        own, exact_bids = self._own, self._buyer.relaxation.exact_bids
        bid = exact_bids.bids[self._buyer.bidder]
        with exactly(self._control):
            if not own.singleton.any() and len(terms := bid.restricted(own.items)) == 1:
                (term,) = terms
                if isinstance(term, XorBundles):
                    held = [np.isin(own.items, list(bundle)) for bundle in term.listed]
                    return np.array(held), np.array(list(map(float, term.listed.values())))
            if not can_tabulate(own, exact_bids, MAX_ITEMS):
                return None
            items, masks, net, costs = bid.bundles(own.items, exact_bids.reserves)
        bits = masks[:, None] >> np.arange(len(items)) & 1
        table = np.zeros((len(net), len(own.items)), bool)
        table[:, own.items.searchsorted(items)] = bits
        return table, net + bits @ costs

    def by_pricing(self, held: Flags, values: Floats) -> float:
        """Price the bundle with the highest bound. Its duals then lower the others' bounds too."""
        items, bounds = self._own.items, np.full(len(values), np.inf)
        values, bundle = values * (1 + MONEY_ROUNDING), self._bundle
        priced = np.zeros(len(values), bool)
        for turn in range(MOST_PRICED + 1):
            constant, prices = self._linear_bound(bundle)
            bounds = np.minimum(bounds, values - constant - held @ prices)
            if bounds.max(initial=0) <= 0 or priced[best := bounds.argmax()] or turn == MOST_PRICED:
                break
            bundle, priced[best] = items[held[best]], True
            bounds[best] = min(bounds[best], values[best] - self._buyer.quote(bundle).low)
        return float(bounds.max(initial=0))

    def by_branching(self, joint: SolvedComponent) -> float:
        """`joint` has the rivals weighted by θ, the bound U, the duals p, and the bidder's point x.

        Give the bidder x, and the rivals the copies s − 1_T. The duals bound that by
        U + p·(x − 1_T). So price(T) ≥ r(T) + p(T) + Σ H_P(s) − U + V(x) − (θ·r + p)·x.
        """
        own, program = self._own, self._program
        if len(own.constraints) or len(own.item) > _MOST_BRANCHED:
            return np.inf
        x = joint.point[program.bidder[program.block] == self._buyer.bidder]
        places = program.items.searchsorted(own.item)
        duals, rebate = joint.prices[places], (1 - self.thetas[places]) * own.reserve
        earned = own.objective(x) + dot(rebate, x) - dot(duals, x)
        constant = -rounded_up(joint.upper - self.lower - earned)
        prices = (own.reserve + duals) * (1 - MONEY_ROUNDING)
        demand = demand_bound(own, prices, self.won + constant, _EFFORT, self._control)
        return demand.bound - constant

    def _linear_bound(self, bundle: Ints) -> tuple[float, Floats]:
        """By `_own.items`, and lowered for the rounding of any sum of them."""
        constant, prices = self._menu.linear_bound(bundle, self._own.items, self._control)
        return constant - MONEY_ROUNDING * abs(constant), prices * (1 - MONEY_ROUNDING)
