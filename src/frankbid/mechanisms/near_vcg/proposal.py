"""What the relaxation of all the bids proves, and the bundles that a search would like to sell."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from frankbid.mechanisms.near_vcg.buyer import Buyer, Deal, Tightening
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation, ReusedBounds, SolvedComponent
from frankbid.mechanisms.near_vcg.regret import tightening, within_limit
from frankbid.solvers.relaxation.heuristics import pack_allocation
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.support.arrays import Floats, Ints, joined
from frankbid.support.control import Control, Rounds


@dataclass(frozen=True, eq=False)
class Proposal:
    relaxation: AuctionRelaxation
    solved: list[SolvedComponent]
    """For each coupled component."""
    price_floors: Floats
    """By item of those components: its dual price less the gap, or 0."""
    bundles: list[Ints]
    packed: list[int]
    """The components that were searched by `pack_allocation`."""
    paced: Mapping[int, RelaxationSolve]
    """By component with a paced bid: a solve to start from, with the search's thresholds."""
    rounds: Rounds
    unlimited: tuple[Fraction, Fraction] | None = None
    """Where a spending limit can bind: bounds on R(s) if nobody had one."""

    def bounds(self, components: Ints, control: Control) -> tuple[Fraction, Fraction]:
        """On R(s) in these components."""
        relaxation, coupled = self.relaxation, components < len(self.solved)
        singles = relaxation.solve_singles(
            relaxation.blocks_of(components[~coupled]), control
        ).lower
        solved = [self.solved[k] for k in components[coupled]]
        return sum((s.lower for s in solved), singles), sum((s.upper for s in solved), singles)

    def total(self, control: Control) -> tuple[Fraction, Fraction]:
        """On R(s), with no spending limits."""
        relaxation = self.relaxation
        return self.unlimited or self.bounds(
            relaxation.components_of(relaxation.program.items), control
        )

    def reusable(self, bidder: int) -> ReusedBounds:
        """For the coupled components where neither the optimum nor the search gives it anything."""
        if self.relaxation.faces_limits(bidder):
            return ReusedBounds()
        wanted = self.relaxation.components_of(self.relaxation.wanted[bidder])
        unwon = np.setdiff1d(wanted, self.relaxation.components_of(self.bundles[bidder]))
        found = [k for k in unwon[unwon < len(self.solved)] if bidder not in self.solved[k].holders]
        if self.relaxation.is_adaptive:
            found = [k for k in found if self.solved[k].is_exact]
        solved = [self.solved[k] for k in found]
        return ReusedBounds(
            np.array(found, np.int64),
            sum((s.lower for s in solved), Fraction(0)),
            float(np.sum([s.gap for s in solved])),
            2 * float(np.sum([s.allowed_gap for s in solved])),
            self.price_floors,
        )

    def upper(self, bidder: int, control: Control) -> Fraction:
        """On R(s), in the components where the bidder wants something."""
        relaxation = self.relaxation
        return self.bounds(relaxation.components_of(relaxation.wanted[bidder]), control)[1]

    def tightening(self, buyer: Buyer, deal: Deal, wide: float, control: Control) -> Tightening:
        """Of the deal's regret bound, where it is over `wide`·the bidder's size."""
        relaxation = self.relaxation
        if not relaxation.is_adaptive:
            return Tightening()
        wanted = relaxation.wanted[buyer.bidder]
        inexact = relaxation.components_of(wanted[~relaxation.is_exact[wanted]]).tolist()
        enough = wide * (deal.value or buyer.value(wanted))
        if relaxation.has_limit[buyer.bidder]:
            plain = self.upper(buyer.bidder, control) - deal.others_lower
            first, best = within_limit(buyer, deal, self.paced, enough, control)
            return Tightening(plain - Fraction(first), Fraction(first) - Fraction(best))
        if not inexact or (
            min(deal.weights.discounts.values(), default=1) == 1
            and not relaxation.faces_limits(buyer.bidder)
            and self.upper(buyer.bidder, control) - deal.others_lower - (deal.value - deal.payment)
            <= enough
        ):
            return Tightening()
        solved = {k: self.solved[k] for k in inexact}
        return tightening(buyer, deal, solved, self.paced, enough, control)

    def packed_again(self, deals: Sequence[Deal], control: Control) -> Proposal:
        """With another search, without the bundles that are too dear, where one was proposed."""
        relaxation, bundles = self.relaxation, [deal.bundle for deal in deals]
        for k in sorted(set(self.packed).intersection(relaxation.differing(self.bundles, bundles))):
            excluded = joined([deal.too_dear[k] for deal in deals if k in deal.too_dear], np.int64)
            program = relaxation.programs[k]
            won = pack_allocation(program, self.solved[k].point, excluded, control)
            bundles = relaxation.with_component(bundles, k, won, control)
        return replace(self, bundles=bundles)
