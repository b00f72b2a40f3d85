"""Mechanisms that are *not* truthful, to measure the truthful ones against. None can be `run`."""

import heapq
import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from frankbid.auction import Auction, parts_of, welfare_of
from frankbid.errors import InputError
from frankbid.mechanisms.pricing import Shares, externality
from frankbid.messages import Message
from frankbid.oracles.welfare import Welfare
from frankbid.support.arrays import Floats
from frankbid.support.control import Control
from frankbid.support.text import show
from frankbid.valuations import Valuation

_STEPS = 100  # Of continuous greedy.
_NO_MARGIN = 1e-14  # A margin ≤ this × the value held is only the rounding of that value.


@dataclass(frozen=True, eq=False)
class BaselineResult:
    bundles: list[list[str]]
    shares: Shares


def _result(auction: Auction, won: list[list[int]]) -> BaselineResult:
    bundles = [[auction.items[j] for j in sorted(items)] for items in won]
    values = [bid.value(b) for bid, b in zip(auction.bids.values(), bundles, strict=True)]
    cost = math.fsum(auction.market.reserve.floats[[j for items in won for j in items]])
    return BaselineResult(bundles, Shares(np.array(values), -cost))


def _refuse_limits(auction: Auction, name: str) -> None:
    if limits := auction.spending_limits:
        raise InputError(Message("bid.spending_limit", bidder=show(min(limits)), name=name))


def _uncapped(auction: Auction) -> Auction:
    for name in auction.value_caps:
        auction = auction.with_bid(name, auction.bids[name].terms)
    return auction


class SecondPrice:
    """Each item is sold apart. A bidder offers its value for that item alone, and the winners pay
    the highest losing offer or the reserve. Ties go by name."""

    def __init__(self, auction: Auction, control: Control) -> None:
        _refuse_limits(auction, "second-price")
        market = auction.market
        offers: dict[int, list[tuple[float, int]]] = defaultdict(list)
        for i, (name, bid) in enumerate(auction.bids.items()):
            with control.on_bid(name):
                try:
                    alone = Valuation(bid.terms).margins({})
                except InputError:
                    alone = {item: bid.value([item]) for term in bid.terms for item in term.items}
            if bid.value_cap is not None:
                alone = {item: min(value, float(bid.value_cap)) for item, value in alone.items()}
            for j, value in zip(
                market.positions(list(alone)).tolist(), alone.values(), strict=True
            ):
                if value > 0 and value >= market.reserve.floats[j]:
                    offers[j].append((-value, i))
        won: list[list[int]] = [[] for _ in auction.bidders]
        self._payments = [0.0] * len(won)
        for j, made in offers.items():
            made.sort()
            copies = market.supply[j]
            price = -made[copies][0] if len(made) > copies else float(market.reserve.floats[j])
            for _, i in made[:copies]:
                won[i].append(j)
                self._payments[i] += price
        self.sale = _result(auction, won)

    def payment(self, bidder: int, control: Control) -> float:
        return self._payments[bidder]


class Greedy:
    """Repeatedly sell the copy that adds the most over its reserve. Payments follow the VCG
    formula with greedy in place of the optimum, kept between zero and the value won."""

    def __init__(self, auction: Auction, control: Control) -> None:
        _refuse_limits(auction, "greedy")
        self._auction = auction
        self._oracles = [Welfare([own], len(auction.items)) for own in parts_of(_uncapped(auction))]
        caps = (bid.value_cap for bid in auction.bids.values())
        self._caps = [math.inf if cap is None else float(cap) for cap in caps]
        self.sale = self._allocate(None, control)

    def payment(self, bidder: int, control: Control) -> float:
        if not self.sale.bundles[bidder]:
            return 0.0
        cost = externality(bidder, self._allocate(bidder, control).shares, self.sale.shares)
        return min(max(cost, 0.0), float(self.sale.shares.values[bidder]))

    def _allocate(self, absent: int | None, control: Control) -> BaselineResult:
        market = self._auction.market
        left = market.supply.copy()
        held = [np.zeros(len(oracle.pairs)) for oracle in self._oracles]
        gains: dict[int, Floats] = {}
        # Gains only fall, so an offer is still the best if its item has not run out.
        offers: list[tuple[float, int, int]] = []

        def offer(i: int, changed: bool) -> None:
            items = self._oracles[i].pairs.item
            if changed:
                values, margins = self._oracles[i].evaluate(held[i])
                margins = np.minimum(margins, self._caps[i] - values[0])
                gains[i] = (margins - market.reserve.floats[items]) * (held[i] == 0)
                gains[i][margins <= _NO_MARGIN * values[0]] = 0
            open_gains = gains[i] * (left[items] > 0)
            if len(items) and open_gains[k := int(open_gains.argmax())] > 0:
                heapq.heappush(offers, (-open_gains[k], i, k))

        for i in range(len(held)):
            if i != absent:
                offer(i, True)
        while offers:
            control.check()
            _, i, k = heapq.heappop(offers)
            j = self._oracles[i].pairs.item[k]
            available = bool(left[j] > 0)
            held[i][k], left[j] = available, left[j] - available
            offer(i, available)
        won = [o.pairs.item[own > 0].tolist() for o, own in zip(self._oracles, held, strict=True)]
        return _result(self._auction, won)


BASELINES: dict[str, type[SecondPrice | Greedy]] = {"greedy": Greedy, "second-price": SecondPrice}


def continuous_greedy(auction: Auction, control: Control) -> tuple[float, float, float]:
    """Continuous greedy (Vondrák, 2008): expected welfare, copies sold, and a bound on the optimum.

    Each step moves every item a little towards the bidders that it would add most to. For
    submodular bids, no allocation is worth more than F(p) plus the best such additions in full.
    """
    if auction.spending_limits:
        raise InputError("continuous greedy sets no payments, so it cannot keep a spending limit.")
    if auction.value_caps:
        raise InputError("continuous greedy has no formula for a bid with a value cap.")
    welfare, market = welfare_of(auction), auction.market
    pairs = welfare.pairs
    items = pairs.item[pairs.by_item]
    top = np.arange(len(pairs)) - pairs.item_starts[items] < market.supply[items]
    steps, bound = np.zeros(len(pairs)), math.inf
    for _ in range(_STEPS):
        control.check()
        values, margins = welfare.evaluate(steps / _STEPS)
        gains = margins * (1 - steps / _STEPS)
        best = np.lexsort((-gains, pairs.item))[top]
        bound = min(bound, float(values.sum() + gains[best].sum()))
        steps[best] += margins[best] > market.reserve.floats[pairs.item[best]]
    return float(welfare.evaluate(steps / _STEPS)[0].sum()), float(steps.sum()) / _STEPS, bound
