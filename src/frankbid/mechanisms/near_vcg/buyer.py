"""A bidder's bid beside its menu: what it can afford, and what else it would gain by buying.

The bid decides which bundles are priced, and never what is quoted for one. It enters a payment only
where low ≤ value < high in that quote: the payment is then the value.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

import numpy as np

from frankbid.auction import Auction
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation, ReusedBounds
from frankbid.mechanisms.near_vcg.menu import Discounts, Menu, Quote
from frankbid.solvers.relaxation.build import among
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control, Rounds

MOST_PRICED = 8
"""Of a bidder's bundles in one component, for the search or for its regret bound."""
_MARGIN_ROUNDING = 1e-14  # A computed margin is within this·(itself + any cap) of the true one.


class Tightening(NamedTuple):
    """What each of the steps in `regret` takes off a bidder's regret bound."""

    by_weights: Fraction = Fraction(0)
    by_bundles: Fraction = Fraction(0)


@dataclass(frozen=True, eq=False)
class Deal:
    """One bidder's bundle at its price, with what the regret bound and the leftovers need."""

    bundle: Ints
    value: float
    quote: Quote
    others_lower: Fraction
    """A lower bound on Σ H_P(s), in the components where the bidder wants something."""
    others_gap: float
    slack: float
    candidates: Ints
    """Items outside the bundle that may be worth more to the bidder than they add to its price."""
    gain_bounds: Floats
    """A bound on how much more, for each of them."""
    discounts: Discounts
    tightening: Tightening = field(default_factory=Tightening)
    too_dear: Mapping[int, Ints] = field(default_factory=dict)
    """By component that is packed: the columns of listed bundles that it cannot afford."""
    rounds: Rounds = field(default_factory=Rounds)

    @property
    def payment(self) -> float:
        return min(self.quote.high, self.value)


class Buyer:
    def __init__(
        self,
        auction: Auction,
        relaxation: AuctionRelaxation,
        bidder: int,
        tolerance: float,
        control: Control,
        items: Ints,
        reused: ReusedBounds | None = None,
        recorded: Discounts | None = None,
    ) -> None:
        """`items` are to be on the menu, beside those that the bidder wants.

        The `reused` components are left off it. The bundle can then shrink, but cannot be extended.
        """
        self.relaxation, self.bidder, self.tolerance = relaxation, bidder, tolerance
        self._names, self._valuation = auction.items, auction.bids[auction.bidders[bidder]]
        self._bid, self._wanted = relaxation.bids[bidder], relaxation.wanted[bidder]
        self._component, self._control = relaxation.component, control
        self._reused = reused or ReusedBounds()
        # Under a cap, a margin is a difference of totals, and rounds as they do.
        self._cap_error = _MARGIN_ROUNDING * self._bid.cap if np.isfinite(self._bid.cap) else 0.0
        components = relaxation.components_of(np.union1d(self._wanted, items))
        rivals = relaxation.rivals(bidder, np.setdiff1d(components, self._reused.components))
        self.menu = Menu(auction.market, rivals, tolerance, control, recorded)

    def value(self, bundle: Ints) -> float:
        return self._valuation.value([self._names[j] for j in bundle])

    def quote(self, bundle: Ints) -> Quote:
        return self.menu.quote(bundle, self._control)

    def deal(self, bundle: Ints) -> Deal:
        """This bundle at its price, whether or not the bidder can afford it."""
        menu, reused, quote = self.menu, self._reused, self.menu.final(bundle, self._control)
        candidates = self._candidates(bundle, np.setdiff1d(self._wanted, bundle))
        others = menu.lower + reused.lower, menu.gap + reused.gap, menu.slack + reused.slack
        return Deal(bundle, self.value(bundle), quote, *others, *candidates, menu.discounts)

    def affordable(self, bundle: Ints) -> Ints:
        """The bundle, shrunk until its value is at least the low end of its quote."""
        while (short := self._shortfall(bundle)) > 0:
            prices = self.menu.marginal_prices(bundle, bundle, self._control)
            # The duals overstate what dropping items saves, so this never drops too many at once.
            while short > 0 and len(bundle):
                savings = prices - self._bid.margins(bundle, bundle, self._control)
                # What is won in an exact component is worth its price, so it is the last to go.
                savings[self.relaxation.is_exact[bundle]] = -np.inf
                worst = int(np.argmax(savings))
                bundle, prices = np.delete(bundle, worst), np.delete(prices, worst)
                short = short - savings[worst] if savings[worst] > 0 else 0.0
            bundle = self._bid.trimmed(bundle, self._control)
        return bundle

    def _shortfall(self, bundle: Ints) -> float:
        value = self.value(bundle)
        short = self.quote(bundle).low - value
        return short if short > 0 else self.menu.final(bundle, self._control).low - value

    def too_dear(self, program: Relaxation) -> Ints:
        """The columns of its listed bundles in a component that cost more than they are worth.

        Past the most promising few, it names only those that the duals rule out.
        """
        users, pairs = program.bounded_by_pairs()
        columns = np.flatnonzero(program.listed & (program.bidder[program.block] == self.bidder))
        mine, nothing = among(users, columns), np.zeros(0, np.int64)
        listed, items = columns.searchsorted(users[mine]), program.item[pairs[mine]]
        constant, prices = self.menu.linear_bound(nothing, program.items, self._control)
        costs = np.bincount(listed, prices[program.items.searchsorted(items)], len(columns))
        gains = program.value[columns] - costs - constant
        for k in np.argsort(-gains, kind="stable")[:MOST_PRICED]:
            if gains[k] >= 0:
                gains[k] = program.value[columns[k]] - self.quote(np.sort(items[listed == k])).low
        return columns[gains < 0]

    def extended(self, bundle: Ints, unsold: Flags, hastily: bool = False) -> Ints:
        """The bundle with unsold items added, for as long as one raises the bidder's utility."""
        while True:
            self._control.check()
            offers = chain(
                self.completions(bundle, unsold, hastily), self.additions(bundle, unsold)
            )
            better = (wider for wider, gain in offers if gain > 0)
            wider = next((each for each in better if self._shortfall(each) <= 0), None)
            if wider is None:
                return bundle
            unsold = unsold.copy()
            unsold[bundle] = True
            bundle = wider

    def additions(self, bundle: Ints, unsold: Flags) -> Iterator[tuple[Ints, float]]:
        """Each bundle with one more unsold item that the duals do not rule out, best first.

        With it comes the gain in utility, which is right to within the gaps of the two quotes.
        """
        before = self.quote(bundle).remainder
        items = np.setdiff1d(self._wanted[unsold[self._wanted]], bundle)
        while True:
            items, gain_bounds = self._candidates(bundle, items)
            if not len(items):
                return
            item = items[np.argmax(gain_bounds)]
            items = items[items != item]
            added = self._bid.margins(bundle, np.array([item]), self._control)[0]
            wider = self._bid.trimmed(np.union1d(bundle, [item]), self._control)
            gain = float(Fraction(added) + self.quote(wider).remainder - before)
            yield wider, gain - _MARGIN_ROUNDING * added - self._cap_error

    def completions(
        self, bundle: Ints, unsold: Flags, hastily: bool = False
    ) -> Iterator[tuple[Ints, float]]:
        """As `additions`, for each listed bundle that lacks several items, all of them unsold.

        `hastily`, it is ruled out by the sum of its items' single costs, which can be too high.
        """
        before, value = self.quote(bundle).remainder, self.value(bundle)
        for missing in self._bid.completions(bundle, unsold):
            if not among(missing, self._wanted).all():
                continue
            wider = self._bid.trimmed(np.union1d(bundle, missing), self._control)
            worth, changed = self.value(wider), np.setxor1d(bundle, wider)
            prices = self.menu.marginal_prices(bundle, changed, self._control, singly=hastily)
            if worth - value > prices @ np.where(among(changed, wider), 1, -1):
                gain = Fraction(worth) - Fraction(value) + self.quote(wider).remainder - before
                yield wider, float(gain) - _MARGIN_ROUNDING * worth

    def _candidates(self, bundle: Ints, items: Ints) -> tuple[Ints, Floats]:
        """Those of `items` whose margin − marginal price > the quote's gap, and that difference."""
        added = self._bid.margins(bundle, items, self._control)
        prices = self.menu.marginal_prices(bundle, items, self._control)
        gains = added * (1 - _MARGIN_ROUNDING) - self._cap_error - prices
        off_menu = among(self._component[items], self._reused.components)
        gains[off_menu] -= self._reused.price_floors[items[off_menu]]
        promising = gains > self.quote(bundle).gap
        return items[promising], gains[promising]
