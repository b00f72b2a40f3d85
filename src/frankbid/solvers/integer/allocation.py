"""The allocation with the highest welfare, where the seller values a kept copy at its reserve."""

import math
from collections import defaultdict
from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from frankbid.auction import Auction, place_of
from frankbid.errors import UncertifiedError, located
from frankbid.solvers.integer.highs import Answer, IntegerProgram
from frankbid.solvers.integer.terms import Cutter, model
from frankbid.support.arrays import Floats, Ints
from frankbid.support.control import Control
from frankbid.valuations import Additive, Valuation

_VISIBLE = 1e-7  # A bid below this share of the largest is near HiGHS's tolerances.
_LARGE = 1e-3


@dataclass(frozen=True, eq=False)
class Allocation:
    bundles: list[list[str]]
    values: Floats
    """Recomputed from the bids, by bidder."""
    reserve_cost: float
    bound: float
    """No allocation's values, less the reserves of what it sells, come to more."""
    blur: float
    """The part of the bound that only allows for HiGHS's tolerances."""


class Model:
    def __init__(
        self, auction: Auction, bidders: Collection[int], supply: Ints, control: Control
    ) -> None:
        self._auction = auction
        self._program = IntegerProgram()
        self._held: dict[tuple[int, int], int] = {}
        self._cutters: list[Cutter] = []
        for i in bidders:
            control.check()
            name = auction.bidders[i]
            for term, positions in zip(
                auction.bids[name].terms, auction.positions[name], strict=True
            ):
                held = partial(self._variable, i, positions.tolist())
                with located(place_of(name, term)):
                    cutter = model(term, self._program, held)
                self._cutters += [cutter] if cutter else []
        rivals = defaultdict(list)
        most = {i: _ceiling(auction.bids[auction.bidders[i]]) for i in bidders}
        for (i, j), column in self._held.items():
            rivals[j].append(column)
            # A reserve past all of a bid's money bars the sale. Any more would spoil the scale.
            self._program.costs[column] -= min(auction.market.reserve.floats[j], 2 * most[i])
        for j, columns in rivals.items():
            self._program.at_most(columns, int(supply[j]))

    def _variable(self, bidder: int, positions: list[int], j: int) -> int:
        if (bidder, positions[j]) not in self._held:
            self._held[bidder, positions[j]] = self._program.variable(whole=True)
        return self._held[bidder, positions[j]]

    def maximise(self, control: Control) -> tuple[dict[int, list[str]], Answer]:
        """Each winner's items, and the answer that they come from."""
        while True:
            answer = self._program.maximise(control)
            if not sum(cutter(answer.x) for cutter in self._cutters):
                break
        won = defaultdict(list)
        for (i, j), column in sorted(self._held.items()):
            if answer.x[column] > 0.5:
                won[i].append(self._auction.items[j])
        return won, answer


def best_allocation(auction: Auction, control: Control, absent: int | None = None) -> Allocation:
    """Built afresh from the sorted auction, so it owes nothing to file order or an absent bid."""
    market, bids = auction.market, list(auction.bids.values())
    sizes = {i: size for i, bid in enumerate(bids) if i != absent and (size := _ceiling(bid))}
    bundles: list[list[str]] = [[] for _ in bids]
    supply, first = market.supply.copy(), None
    while sizes:
        won, answer = Model(auction, sizes, supply, control).maximise(control)
        first = first or answer
        # Beside a vastly larger bid, small ones are noise to HiGHS. So the large bids keep what
        # they won, and the rest are solved again on their own scale.
        largest = max(sizes.values())
        settled = _LARGE * largest if min(sizes.values()) < _VISIBLE * largest else 0
        for i in [i for i in sizes if sizes[i] >= settled]:
            bundles[i] = _trimmed(bids[i], won.get(i, []))
            supply[market.positions(bundles[i])] -= 1
            del sizes[i]
    if supply.min() < 0:
        raise UncertifiedError(
            'HiGHS oversold an item, so nothing was sold. Try `mechanism="lottery"`.'
        )
    values = np.array([bid.value(bundle) for bid, bundle in zip(bids, bundles, strict=True)])
    cost = math.fsum((market.supply - supply) * market.reserve.floats)
    return Allocation(bundles, values, cost, *((first.bound, first.blur) if first else (0.0, 0.0)))


def _ceiling(bid: Valuation) -> float:
    """No bundle is worth more."""
    return sum(float(term.values.floats.sum()) for term in bid.terms)


def _trimmed(bid: Valuation, bundle: list[str]) -> list[str]:
    """Leave with the seller whatever adds nothing."""
    needed = {
        item
        for term in bid.terms
        if isinstance(term, Additive)
        for item, value in zip(term.items, term.values.floats, strict=True)
        if value
    }
    kept = set(bundle)
    values = [term.value_of(kept) for term in bid.terms]
    for item in sorted(kept - needed, reverse=True):
        if [term.value_of(kept - {item}) for term in bid.terms] == values:
            kept.remove(item)
    return sorted(kept)
