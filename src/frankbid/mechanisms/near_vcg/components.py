"""The relaxation of all the bids, split into connected components, and what its optimum proves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from frankbid.auction import Auction
from frankbid.mechanisms.near_vcg.menu import Rivals, allowed_gap
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.relaxation.build import clipped, combined, compile_bid, relaxation_of
from frankbid.solvers.relaxation.exact import ExactBids, can_tabulate, is_small
from frankbid.solvers.relaxation.heuristics import (
    find_allocation,
    has_many_bundles,
    is_integral,
    pack_allocation,
)
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.solve import SingleItemSort
from frankbid.support.arrays import Flags, Floats, Ints, distinct, joined, starts_of, take_rows
from frankbid.support.control import Control


class AuctionRelaxation:
    """Components are numbered: first those in `coupled`, and then each single item.

    `bids` are the true ones. In `program` and `exact_bids` they are held to their spending limits.
    """

    def __init__(self, auction: Auction, control: Control, is_adaptive: bool = False) -> None:
        self.market, self.is_adaptive, self.bids, relaxed = auction.market, is_adaptive, [], []
        self.wanted: list[Ints] = []
        """By bidder: the items that could be worth their reserves to it, ascending."""
        as_rivals = {}
        for i, name in enumerate(auction.bidders):
            with control.on_bid(name):
                self.bids.append(compile_bid(auction, name, control))
                bid = as_rivals[i] = self.bids[i].as_rival()
                with exactly(control):
                    own = true = relaxation_of(bid, i, self.market)
                    if bid is not self.bids[i]:
                        true = relaxation_of(self.bids[i], i, self.market)
                relaxed.append(own if math.isinf(bid.limit) else clipped(own, bid, bid.limit))
                self.wanted.append(true.items)
        self.exact_bids = ExactBids(as_rivals, self.market.reserve.decimals(), not is_adaptive)
        self.program = program = combined(relaxed, control)
        sizes = {name: bid.size for name, bid in zip(auction.bidders, relaxed, strict=True)}
        control.set_bid_sizes(lambda: sizes)
        singles, self.coupled = program.components()
        """The blocks of each component that is not a single item."""
        self.component = np.full(len(auction.items), -1)
        """By item, or −1 where nobody wants it."""
        self.is_exact = np.zeros(len(auction.items), bool)
        """By item: whether the adaptive menu is exact VCG in its whole component."""
        self.has_limit = np.isfinite([bid.limit for bid in self.bids])
        """By bidder: whether it has a spending limit that can bind."""
        self.limited: list[int] = []
        """The components in which such a bidder has a block."""
        self.tabulated: list[int] = []
        """Those of them in which the dynamic program gives every price."""
        self.programs = [program.take(blocks) for blocks in self.coupled]
        for k, each in enumerate(self.programs):
            control.check()
            self.component[each.items] = k
            if not self.has_limit[each.bidder].any():
                self.is_exact[each.items] = is_adaptive and is_small(each, self.exact_bids)
                continue
            self.limited.append(k)
            if can_tabulate(each, self.exact_bids):
                self.tabulated.append(k)
        # Below the first runner-up, a bid changes no optimum, even with any one bidder left out.
        bids = program.take(singles)
        highest = bids.highest_bids(runners_up=1)
        self.singles = singles[highest]
        self.component[bids.items] = len(self.coupled) + np.arange(len(bids.items))
        self.is_exact[bids.items] = is_adaptive
        self._blocks = joined([*self.coupled, self.singles], np.int64)
        self._starts = starts_of([*map(len, self.coupled), *np.bincount(bids.place[highest])])

    def components_of(self, items: Ints) -> Ints:
        components = np.unique(self.component[items])
        return components[components >= 0]

    def faces_limits(self, bidder: int) -> bool:
        """Whether it has a limit that can bind, or shares a component with one."""
        if self.has_limit[bidder]:
            return True
        components = self.component[self.wanted[bidder]]
        return bool(self.limited and np.isin(components, self.limited).any())

    def blocks_of(self, components: Ints) -> Ints:
        return np.sort(self._blocks[take_rows(self._starts, components)[1]])

    def rivals(self, bidder: int, components: Ints) -> Rivals:
        """The other bids in these components. It is all that the bidder's menu gets of any bid.

        Each block was made from one bid alone, and they stay in order of bidder. So the bidder's
        own bid can affect only which of the others' components are included. Each comes complete,
        but for losing bids on single items, which the menu drops. A rival's bid is shared with
        other solves, and remembers its bundles and its oracle's answers, which depend on it alone.
        """
        blocks = self.blocks_of(components)
        program = self.program.take(blocks[self.program.bidder[blocks] != bidder])
        if not self.is_adaptive:
            return Rivals(program, None)
        bids = {k: self.exact_bids.bids[k] for k in distinct(program.bidder).tolist()}
        return Rivals(program, self.exact_bids._replace(bids=bids))

    def bundles(self, won: Sequence[tuple[Relaxation, Flags]], control: Control) -> list[Ints]:
        """By bidder, from the pairs that win in some programs. Items that add nothing go."""
        winner = joined([program.owner[pairs] for program, pairs in won], np.int64)
        item = joined([program.item[program.pairs[pairs]] for program, pairs in won], np.int64)
        order = np.argsort(winner, kind="stable")
        cuts = np.searchsorted(winner[order], np.arange(1, len(self.bids)))
        found = zip(self.bids, np.split(item[order], cuts), strict=True)
        return [bid.trimmed(bundle, control) for bid, bundle in found]

    def is_packed(self, solve: RelaxationSolve) -> bool:
        """Whether `rounded` takes it to `pack_allocation`."""
        is_open = self.is_adaptive and not (solve.is_exact or is_integral(solve))
        return is_open and has_many_bundles(solve.program)

    def rounded(self, solve: RelaxationSolve, control: Control) -> Flags:
        """By pair of the solve's program: whether it wins a copy."""
        if self.is_packed(solve):
            return pack_allocation(solve.program, solve.point, np.zeros(0, np.int64), control)
        return find_allocation(solve, self.exact_bids, control)

    def with_component(
        self, bundles: Sequence[Ints], number: int, won: Flags, control: Control
    ) -> list[Ints]:
        """The bundles, with this component's items given to the pairs that have `won`."""
        found = zip(bundles, self.bundles([(self.programs[number], won)], control), strict=True)
        return [np.union1d(old[self.component[old] != number], new) for old, new in found]

    def differing(self, one: Sequence[Ints], other: Sequence[Ints]) -> list[int]:
        """The components in which two sales differ, with −1 for the items that nobody wants."""
        items = [np.setxor1d(a, b) for a, b in zip(one, other, strict=True)]
        return sorted(set(self.component[joined(items, np.int64)].tolist()))

    def solve_singles(self, blocks: Ints, control: Control) -> RelaxationSolve:
        solve = SingleItemSort(self.program.take(blocks))
        solve.tighten(0, 0, control)
        return solve


class SolvedComponent(NamedTuple):
    """What is kept of the solve of R(s) in one coupled component.

    Where it `is_exact`, R(s) stands for the welfare of the best whole allocation.
    """

    lower: Fraction
    upper: Fraction
    gap: float
    allowed_gap: float
    """At least what any bidder's menu would be allowed here."""
    is_exact: bool
    is_integral: bool
    point: Floats
    prices: Floats
    holders: set[int]
    """The bidders for whom these bounds cannot be reused. They hold something at the point found,
    or want an item with a reserve and a copy for each bidder, so `max_reserves` falls without them.
    """

    @classmethod
    def of(cls, solves: Sequence[RelaxationSolve], tolerance: float) -> SolvedComponent:
        """From those of `start_solves`."""
        solve = solves[0]
        program, pairs = solve.program, solve.program.pairs
        plentiful = np.bincount(program.place) <= program.supply
        reserved = pairs[plentiful[program.place] & (program.reserve[pairs] > 0)]
        columns = joined([np.flatnonzero(solve.point), reserved], np.int64)
        holders = set(program.bidder[program.block[columns]].tolist())
        prices = solve.prices.copy()
        for excess in solves[1:]:
            prices[program.items.searchsorted(excess.program.items)] += excess.prices
        allowed = allowed_gap(solve, float(solve.upper), 0 if solve.is_exact else tolerance)
        lower, upper = (
            sum(ends, Fraction(0))
            for ends in zip(*((s.lower, s.upper) for s in solves), strict=True)
        )
        return cls(
            lower,
            upper,
            solve.gap,
            allowed,
            solve.is_exact,
            is_integral(solve),
            solve.point,
            prices,
            holders,
        )


class ReusedBounds(NamedTuple):
    """Stands in for a `Menu` of the components in which one bidder holds nothing.

    The point found for R(s) is then feasible for R₋ᵢ(s), and the duals bound both. That serves the
    regret bound and the test for leftovers. It never serves a price, since bid i shaped that solve.
    In the adaptive menu it holds of exact components alone: any other may have a discount.
    """

    components: Ints = np.zeros(0, np.int64)
    lower: Fraction = Fraction(0)
    gap: float = 0.0
    slack: float = 0.0
    price_floors: Floats = np.zeros(0)
    """By item of the market: the least that it would add to a price, beyond its reserve."""
