"""A bidder's bid beside its menu: what it can afford, and what else it would gain by buying.

The bid decides which bundles are priced, and never what is quoted for one. It enters a payment only
where its value or its spending limit lies between the ends of that quote, and is then the payment.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from frankbid.auction import Auction
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation, ReusedBounds
from frankbid.mechanisms.near_vcg.menu import MONEY_ROUNDING, TIE_TOLERANCE, Menu, Quote, Weights
from frankbid.mechanisms.near_vcg.pacing import paced_from
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.integer.subsets import Bundles, externalities
from frankbid.solvers.relaxation.build import LIMIT_ROUNDING, among, most_paid
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control, Rounds

MOST_PRICED = 8
"""Of a bidder's bundles in one component, for the search or for its regret bound."""
_MARGIN_ROUNDING = 1e-14  # A computed margin is within this·(itself + any cap) of the true one.
_OVERSTATED = 1.2  # Duals tend to overstate what dropping items saves by up to this factor.
_PAST_LIMIT = 1.1  # A bundle that is to show that a limit binds costs about this·the limit.


class Tightening(NamedTuple):
    """What each of the steps in `regret` takes off a bidder's regret bound.

    Beside spending limits R(s) is no bound, so the first step is always taken, and may add to it.
    """

    by_weights: Fraction = Fraction(0)
    by_bundles: Fraction = Fraction(0)


class PriceList(NamedTuple):
    """Every bundle that could be best for a bidder in one component, with its price."""

    bundles: Bundles
    values: Floats
    prices: Floats
    error: float
    """No price, nor any value less its price, is further from the truth."""


@dataclass(frozen=True, eq=False)
class Deal:
    """One bidder's bundle at its price, with what the regret bound and the leftovers need."""

    bundle: Ints
    value: float
    limit: float
    quote: Quote
    others_lower: Fraction
    """A lower bound on Σ H_P(s), in the components where the bidder wants something."""
    others_gap: float
    slack: float
    candidates: Ints
    """Items outside the bundle that may be worth more to the bidder than they add to its price."""
    gain_bounds: Floats
    """A bound on how much more, for each of them."""
    weights: Weights
    limit_binds: bool = False
    """Whether a bundle was found that the bidder would rather have, but for its limit."""
    tightening: Tightening = field(default_factory=Tightening)
    too_dear: Mapping[int, Ints] = field(default_factory=dict)
    """By component that is packed: the columns of listed bundles that it cannot afford."""
    rounds: Rounds = field(default_factory=Rounds)

    @property
    def payment(self) -> float:
        return min(self.quote.high, self.value, self.limit)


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
        recorded: Weights | None = None,
        menu: Menu | None = None,
    ) -> None:
        """`items` are to be on the menu, beside those that the bidder wants.

        The `reused` components are left off it. The bundle can then shrink, but cannot be extended.
        A `menu` that was made for the same bidder and components spares making it again.
        """
        self.relaxation, self.bidder, self.tolerance = relaxation, bidder, tolerance
        self._names, self._valuation = auction.items, auction.bids[auction.bidders[bidder]]
        self._bid, self._wanted = relaxation.bids[bidder], relaxation.wanted[bidder]
        self._component, self._control = relaxation.component, control
        self._reused, self.limit = reused or ReusedBounds(), most_paid(self._valuation)
        self._affords = self.limit * (1 + LIMIT_ROUNDING)
        # Under a cap, a margin is a difference of totals, and rounds as they do.
        self._cap_error = _MARGIN_ROUNDING * self._bid.cap if np.isfinite(self._bid.cap) else 0.0
        if menu is None:
            components = relaxation.components_of(np.union1d(self._wanted, items))
            rivals = relaxation.rivals(bidder, np.setdiff1d(components, self._reused.components))
            menu = Menu(auction.market, rivals, tolerance, control, recorded)
        self.menu, self._price_lists = menu, dict[int, PriceList]()

    def value(self, bundle: Ints) -> float:
        return self._valuation.value([self._names[j] for j in bundle])

    def quote(self, bundle: Ints) -> Quote:
        return self.menu.quote(bundle, self._control)

    def deal(self, bundle: Ints) -> Deal:
        """This bundle at its price, whether or not the bidder can afford it."""
        menu, reused, quote = self.menu, self._reused, self.menu.final(bundle, self._control)
        candidates = self._candidates(bundle, np.setdiff1d(self._wanted, bundle))
        others = menu.lower + reused.lower, menu.gap + reused.gap, menu.slack + reused.slack
        value = self.value(bundle)
        return Deal(bundle, value, self.limit, quote, *others, *candidates, menu.weights)

    @property
    def tabulated(self) -> int | None:
        """The one component that has all that it wants, if that is `tabulated` with its bid."""
        relaxation, numbers = self.relaxation, np.unique(self._component[self._wanted]).tolist()
        if len(numbers) != 1 or numbers[0] not in relaxation.tabulated:
            return None
        own = relaxation.programs[numbers[0]].items_by_bidder().get(self.bidder)
        return numbers[0] if own is not None and np.array_equal(own, self._wanted) else None

    def price_list(self, number: int) -> PriceList:
        """In a component that is `tabulated`. It serves searches and bounds, and never a charge."""
        if number not in self._price_lists:
            program, bids = self.relaxation.programs[number], self.relaxation.exact_bids
            rivals = program.take(np.flatnonzero(program.bidder != self.bidder))
            copies = dict(zip(program.items.tolist(), program.supply.tolist(), strict=True))
            with exactly(self._control):
                others = bids.tables(paced_from(rivals, self.menu.weights.thresholds))
                own = self._bid.bundles(program.items_by_bidder()[self.bidder], bids.reserves)
            lost, error = externalities(own, [*others.values()], copies, self._control)
            values, prices = own.values + own.costs, lost + own.costs
            self._price_lists[number] = PriceList(own, values, prices, error)
        return self._price_lists[number]

    def affordable(self, bundle: Ints) -> Ints:
        """The bundle, shrunk until its value and the limit reach the low end of its quote."""
        while (short := self._shortfall(bundle)) > 0:
            prices = self.menu.marginal_prices(bundle, bundle, self._control)
            if self._affords < self.value(bundle):
                bundle = self._cheaper(bundle, prices, short * _OVERSTATED)
                continue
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

    def _cheaper(self, bundle: Ints, prices: Floats, excess: float) -> Ints:
        """Without the items that save `excess` at these prices, for the least loss of utility."""
        while True:
            losses = self._bid.margins(bundle, bundle, self._control) - prices
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                rates = np.where(prices > 0, losses / np.minimum(prices, excess), np.inf)
            worst = int(np.argmin(rates if prices.any() else losses))
            excess = excess - prices[worst] if prices[worst] else 0.0
            bundle, prices = np.delete(bundle, worst), np.delete(prices, worst)
            if excess <= 0 or not len(bundle):
                return self._bid.trimmed(bundle, self._control)

    def _shortfall(self, bundle: Ints) -> float:
        most = min(self.value(bundle), self._affords)
        short = self.quote(bundle).low - most
        return short if short > 0 else self.menu.final(bundle, self._control).low - most

    def limit_binds(self, deal: Deal) -> bool:
        """Whether some bundle is found that is better than the deal, and costs over the limit."""
        if not self.relaxation.has_limit[self.bidder]:
            return False
        won = deal.value * (1 + MONEY_ROUNDING) - deal.quote.low
        for wider in self._dearer(deal.bundle):
            quote = self.quote(wider)
            if quote.low > self._affords and self.value(wider) - quote.high > won:
                return True
        return False

    def _dearer(self, bundle: Ints) -> Iterator[Ints]:
        """A few bundles that may be better than this one, if it had no limit."""
        everything = np.ones(len(self._names), bool)
        if self.tabulated is not None:
            own, values, prices, error = self.price_list(self.tabulated)
            if len(dear := np.flatnonzero(prices * (1 - TIE_TOLERANCE) - error > self._affords)):
                yield own.items[own.held[dear[np.argmax((values - prices)[dear])]]]
            return
        others = np.setdiff1d(self._wanted, bundle)
        money = _PAST_LIMIT * self.limit - self.quote(bundle).low
        if len(added := self._greedy(bundle, others, money, overspend=True)):
            yield self._bid.trimmed(np.union1d(bundle, added), self._control)
        margins = self._bid.margins(bundle, others, self._control)
        singles = others[np.argsort(-margins, kind="stable")[: min(np.count_nonzero(margins), 2)]]
        completions = islice(self._bid.completions(bundle, everything), MOST_PRICED)
        for missing in chain(completions, singles[:, None]):
            if among(missing, self._wanted).all():
                yield self._bid.trimmed(np.union1d(bundle, missing), self._control)

    def _greedy(self, bundle: Ints, items: Ints, money: float, overspend: bool = False) -> Ints:
        """The `items` to add, in order, by the most margin for the money at the dual prices.

        They cost at most `money`, unless the last may `overspend`.
        """
        prices = self.menu.marginal_prices(bundle, items, self._control, singly=False)
        added: list[int] = []
        while len(items) and money >= 0:
            self._control.check()
            margins = self._bid.margins(np.union1d(bundle, added), items, self._control)
            kept = (margins > prices + self._cap_error) & (overspend | (prices <= money))
            items, prices, margins = items[kept], prices[kept], margins[kept]
            if len(items):
                best = int(np.lexsort((-margins, prices / margins))[0])
                added.append(items[best])
                money -= prices[best]
                items, prices = np.delete(items, best), np.delete(prices, best)
        return np.array(added, np.int64)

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
                self.completions(bundle, unsold, hastily),
                self._batches(bundle, unsold),
                self.additions(bundle, unsold),
            )
            better = (wider for wider, gain in offers if gain > 0)
            wider = next((each for each in better if self._shortfall(each) <= 0), None)
            if wider is None:
                return bundle
            unsold = unsold.copy()
            unsold[bundle] = True
            bundle = wider

    def _batches(self, bundle: Ints, unsold: Flags) -> Iterator[tuple[Ints, float]]:
        """As `additions`, with ever fewer items at once. Limits can leave many items unsold."""
        if not self.relaxation.faces_limits(self.bidder):
            return
        items = np.setdiff1d(self._wanted[unsold[self._wanted]], bundle)
        before, value = self.quote(bundle), self.value(bundle)
        added = self._greedy(bundle, self._candidates(bundle, items)[0], self._affords - before.low)
        while len(added) > 1:
            wider = self._bid.trimmed(np.union1d(bundle, added), self._control)
            worth = self.value(wider)
            gain = (
                Fraction(worth) - Fraction(value) + self.quote(wider).remainder - before.remainder
            )
            yield wider, float(gain) - _MARGIN_ROUNDING * worth
            added = added[: len(added) // 2]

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
        """Those of `items` whose margin − marginal price > the quote's gap, and that difference.

        Those that surely cost more than the money left are dropped, unless a listed bundle might
        give some back.
        """
        added = self._bid.margins(bundle, items, self._control)
        prices = self.menu.marginal_prices(bundle, items, self._control)
        gains = added * (1 - _MARGIN_ROUNDING) - self._cap_error - prices
        off_menu = among(self._component[items], self._reused.components)
        gains[off_menu] -= self._reused.price_floors[items[off_menu]]
        quote = self.quote(bundle)
        promising = gains > quote.gap
        if not self._bid.lists:
            promising &= quote.low + prices - quote.gap <= self._affords
        return items[promising], gains[promising]
