"""The allocation with the highest welfare, where the seller values a kept copy at its reserve."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from frankbid.auction import Auction, place_of
from frankbid.errors import InputError
from frankbid.solvers.integer.highs import UnprovenError
from frankbid.solvers.integer.model import Model
from frankbid.solvers.integer.search import Solved, best
from frankbid.solvers.pieces.base import exactly, total
from frankbid.solvers.pieces.contest import Contest, Holdings, merged
from frankbid.support import limits
from frankbid.support.control import Control
from frankbid.valuations import Graphic, Linear, Matroid


@dataclass(frozen=True, eq=False)
class Allocation:
    parts: Sequence[Contest]
    """The connected parts of the auction."""
    solved: Sequence[Solved]
    """By part."""
    bound: float
    """No allocation's values, less the reserves of what it sells, come to more."""

    @cached_property
    def won(self) -> Holdings:
        return merged(each.won for each in self.solved)

    @cached_property
    def parts_of(self) -> dict[int, list[int]]:
        """By bidder, the positions of the parts that it bids in."""
        found = defaultdict(list)
        for k, part in enumerate(self.parts):
            for bidder in part.bids:
                found[bidder].append(k)
        return dict(found)

    def improved(self, offers: Iterable[tuple[int, Holdings]]) -> Self:
        """With each part's best offer, where that has more welfare. Call this inside `exactly`."""
        solved = list(self.solved)
        for k, offer in offers:
            won = self.parts[k].trimmed(offer)
            if (welfare := self.parts[k].welfare(won)) > solved[k].welfare:
                solved[k] = Solved(won, welfare, max(welfare, solved[k].bound), solved[k].inexact)
        return replace(self, solved=solved)


def best_allocation(auction: Auction, control: Control) -> Allocation:
    """Built from the sorted auction, so it owes nothing to the order of a file."""
    with exactly(control):
        parts, solved = _parts(auction), list[Solved]()
        control.share_out(partial(_links, auction, parts))
        try:
            for part in parts:
                found = best(part, control)
                won = part.trimmed(found.won)
                solved.append(Solved(won, part.welfare(won), found.bound, found.inexact))
        except UnprovenError as error:
            with exactly(Control()):
                later = total(part.ceiling(net=True) for part in parts[len(solved) + 1 :])
            error.bound += float(total(each.bound for each in solved) + later)
            raise
        return Allocation(parts, solved, float(total(each.bound for each in solved)))


def check_size(auction: Auction) -> None:
    """Raise InputError for a bid or a program that is past the limits."""
    with exactly(Control()):
        for part in _parts(auction):
            for rest in part.reduced()[1].parts():
                Model(rest)


def _parts(auction: Auction) -> list[Contest]:
    for name, bid in auction.bids.items():
        for term in bid.terms:
            count = np.count_nonzero(term.values.floats)
            if isinstance(term, Graphic | Linear | Matroid) and count > limits.CUT_ITEMS:
                raise InputError(
                    f"{place_of(name, term)}: it values {count:,} items, and vcg's limit for this "
                    f"kind is {limits.CUT_ITEMS}. Split the term."
                )
    return Contest.of(auction).parts()


def _links(auction: Auction, parts: Sequence[Contest]) -> dict[str, int]:
    """How much of the work each bid brings, roughly."""
    links = Counter(dict.fromkeys(auction.bidders, 0))
    for part in parts:
        for i, pieces in part.bids.items():
            links[auction.bidders[i]] += sum(len(piece.most) for piece in pieces)
    return links
