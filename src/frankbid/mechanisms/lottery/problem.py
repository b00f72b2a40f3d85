"""Choose the lottery, price it and draw it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from frankbid.auction import Auction, welfare_of
from frankbid.mechanisms.shared.pricing import Charge, Mixture, Optimum, Shares, externality
from frankbid.mechanisms.shared.settings import Settings
from frankbid.mechanisms.shared.settle import settle
from frankbid.mechanisms.shared.solution import AuctionProblem, Solution
from frankbid.outcome import ByBidderAndItem, Outcome
from frankbid.rounding.coins import seed_without
from frankbid.rounding.draw import draw
from frankbid.rounding.ranges import build_range
from frankbid.solvers.concave.driver import Solver
from frankbid.solvers.concave.program import Point, Program
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control


@dataclass(frozen=True, eq=False)
class Rerun:
    """What is kept of a solve without a bidder. Only `sampled` payments keep the intensities."""

    pairs: Ints
    intensities: Floats
    reserve_cost: float
    queries: Counter[int]


class LotteryProblem(AuctionProblem[Point, Rerun]):
    """The range and the compiled bids. Vectors are by pair, as `welfare.pairs` numbers them."""

    def __init__(self, auction: Auction, settings: Settings) -> None:
        super().__init__(auction, settings)
        assert settings.range is not None
        self.market = auction.market
        self.range = build_range(auction.market, settings.range)
        self.welfare = welfare_of(auction)
        self.solver = Solver(Program(self.welfare, self.range), settings.tolerance)

    def maximise(self, control: Control) -> Optimum[Point]:
        chosen = self.optimum(self.solver.maximise(control))
        if self.range.guarantee is not None:
            self.welfare_bound = (chosen.point.objective + chosen.gap) / self.range.guarantee
        return chosen

    def groups(self, chosen: Optimum[Point]) -> list[list[int]]:
        holders = np.unique(self.welfare.pairs.bidder[chosen.point.x > 0]).tolist()
        size = self.solver.group_size(chosen.point)
        return [holders[first : first + size] for first in range(0, len(holders), size)]

    def maximise_without(
        self, bidders: Sequence[int], chosen: Optimum[Point], control: Control
    ) -> Iterator[Optimum[Rerun]]:
        for point, program in self.solver.maximise_without(bidders, chosen.point, control):
            kept = np.flatnonzero(point.x if self._settings.payments == "sampled" else [])
            rerun = Rerun(kept, point.x[kept], point.reserve_cost, program.welfare.queries())
            found = self.optimum(point)
            yield Optimum(rerun, found.shares, found.gap, found.slack)

    def winnings(self, chosen: Optimum[Point], bidder: int) -> Mixture:
        own = self.welfare.pairs.of(bidder)
        items = self.welfare.pairs.item[own]
        chances = zip(items, self.range.chances(chosen.point.x[own], items).tolist(), strict=True)
        return [(1.0, {self.market.items[j]: chance for j, chance in chances if chance})]

    def solve(self, control: Control) -> Solution:
        settled = settle(self, self._settings, control)
        return LotterySolution(self._auction, self._settings, self, *settled)

    def optimum(self, point: Point) -> Optimum[Point]:
        gap = point.gap + point.rounding
        slack = self._settings.tolerance * max(point.objective + gap, 0.0) + 2 * point.rounding
        return Optimum(point, Shares(point.values, -point.reserve_cost), gap, slack)

    def chances(self, x: Floats) -> Floats:
        return self.range.chances(x, self.welfare.pairs.item)

    def draw(self, x: Floats, seed: str) -> Flags:
        return draw(self.market, self.welfare.pairs.item, self.chances(x), seed)

    def drawn_shares(self, x: Floats, reserve_cost: float, seed: str) -> Shares:
        """The values won in one draw, beside Φ's terms for the reserves."""
        won = self.draw(x, seed).astype(np.float64)
        return Shares(self.welfare.fresh().evaluate(won)[0], -reserve_cost)

    def by_pair(self, table: ByBidderAndItem) -> tuple[Floats, bool]:
        """The inverse of `named`, and whether the table has a number where there is no pair."""
        pairs = self.welfare.pairs
        numbers, strays = np.zeros(len(pairs)), False
        for bidder, name in enumerate(self.market.bidders):
            row = {item: number for item, number in table.get(name, {}).items() if number}
            own, items = pairs.of(bidder), self.market.positions(list(row))
            known = np.isin(items, pairs.item[own])
            strays |= not known.all()
            places = np.searchsorted(pairs.item[own], items[known])
            numbers[own][places] = np.array(list(row.values()))[known]
        return numbers, strays

    def named(self, numbers: Floats) -> ByBidderAndItem:
        pairs, market = self.welfare.pairs, self.market
        table: ByBidderAndItem = {name: {} for name in market.bidders}
        live = np.flatnonzero(numbers)
        entries = (column[live].tolist() for column in (pairs.bidder, pairs.item, numbers))
        for bidder, item, number in zip(*entries, strict=True):
            table[market.bidders[bidder]][market.items[item]] = number
        return table


class LotterySolution(Solution):
    def __init__(
        self,
        auction: Auction,
        settings: Settings,
        problem: LotteryProblem,
        chosen: Optimum[Point],
        charges: list[Charge[Rerun]],
    ) -> None:
        super().__init__(auction, settings, chosen, charges)
        self._problem = problem
        self._point = chosen.point
        self._reruns = {i: c.record for i, c in enumerate(charges) if c.record is not None}
        self.lottery = problem.named(problem.chances(chosen.point.x))
        self.intensities = problem.named(chosen.point.x)
        self.guarantee = problem.range.guarantee
        queries = sum((rerun.queries for rerun in self._reruns.values()), problem.welfare.queries())
        self.oracle_queries = {auction.bidders[i]: queries[i] for i in sorted(queries)}
        """How often each black-box oracle was asked while solving."""

    def _draw(self, seed: str) -> Outcome:
        problem = self._problem
        won = problem.named(problem.draw(self._point.x, seed).astype(np.float64))
        bundles = [list(items) for items in won.values()]
        values = self._values(bundles)
        payments = list(self.expected_payments.values())
        without = None
        if self._settings.payments == "proportional":
            expected = zip(payments, self.expected_values.values(), values, strict=True)
            payments = [paid / mean * value if paid else 0.0 for paid, mean, value in expected]
        elif self._settings.payments == "sampled":
            payments, without = self._sampled(seed)
        queries = dict(self.oracle_queries) or None
        return self._outcome(
            seed, bundles, values, payments, intensities_without=without, oracle_queries=queries
        )

    def _sampled(self, seed: str) -> tuple[list[float], dict[str, ByBidderAndItem]]:
        problem, point = self._problem, self._point
        sale = problem.drawn_shares(point.x, point.reserve_cost, seed)
        payments = [0.0] * len(self.auction.bidders)
        tables = {}
        for bidder, rerun in self._reruns.items():
            name = self.auction.bidders[bidder]
            x = np.zeros_like(point.x)
            x[rerun.pairs] = rerun.intensities
            without = problem.drawn_shares(x, rerun.reserve_cost, seed_without(seed, name))
            payments[bidder] = externality(bidder, without, sale)
            tables[name] = problem.named(x)
        return payments, tables
