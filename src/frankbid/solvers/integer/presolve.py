"""The winner determination problem: building it from bids, splitting it, and dominance presolve.

Presolve decides a pair of a bidder and an item where bounds on the margins show that some optimum
agrees. It then restates the terms on the other items, which often removes a huge amount altogether.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import cached_property, singledispatch
from heapq import nlargest
from itertools import chain, pairwise

from frankbid.auction import Auction, place_of
from frankbid.errors import InputError, located
from frankbid.messages import Message
from frankbid.solvers.integer.exact_ranks import (
    ExactMatroid,
    InterruptibleList,
    LaminarMatroid,
    OracleMatroid,
    rank_terms,
)
from frankbid.solvers.integer.exact_terms import (
    NOTHING,
    ONE,
    ZERO,
    CoverageElement,
    ExactTerm,
    capped_terms,
    conditioned,
    element_terms,
    sum_by_item,
    total,
    trimmed,
    value_of,
    xor_terms,
)
from frankbid.support.amounts import Amounts
from frankbid.support.arrays import Ints
from frankbid.support.control import checkpoint, on_bid
from frankbid.support.graphs import set_components
from frankbid.support.incidence import Incidence
from frankbid.valuations import Additive, Coverage, Laminar, Reach, Term, Top
from frankbid.valuations.bundles import ListedBundles
from frankbid.valuations.rank import EnumeratedRank, matroid_components


def _exact_bid(auction: Auction, bidder: str) -> list[ExactTerm]:
    """Exact terms that add up to this bid. An amount that no bundle can earn is left out."""
    found = []
    with on_bid(bidder):
        for term, items in zip(auction.bids[bidder].terms, auction.positions[bidder], strict=True):
            checkpoint()
            found += to_exact_terms(term, items, place_of(bidder, term))
        cap = auction.bids[bidder].value_cap
        return found if cap is None else capped_terms(found, cap)


@singledispatch
def to_exact_terms(term: Term, items: Ints, owner: str) -> list[ExactTerm]:
    """`items` has the market's number of each of the term's items. `owner` names it in an error."""
    raise InputError(Message("bid.black_box", place=owner, mechanism="vcg"))


@to_exact_terms.register
def _additive(term: Additive, items: Ints, owner: str) -> list[ExactTerm]:
    values = (term.values.decimal(k) for k in InterruptibleList(range(len(items))))
    return [CoverageElement(v, {j: ONE}) for j, v in zip(items.tolist(), values, strict=True) if v]


@to_exact_terms.register
def _coverage(term: Coverage, items: Ints, owner: str) -> list[ExactTerm]:
    return _elements(term.table, term.values, items)


@to_exact_terms.register
def _reach(term: Reach, items: Ints, owner: str) -> list[ExactTerm]:
    return _elements(term.segment_table(), term.values, items)


def _elements(table: Incidence, values: Amounts, items: Ints) -> list[ExactTerm]:
    members, shares, found = items[table.members].tolist(), table.shares, []
    for k, (a, b) in enumerate(pairwise(table.starts.tolist())):
        checkpoint()
        chances = {members[t]: ONE if shares is None else shares.decimal(t) for t in range(a, b)}
        found += element_terms(values.decimal(k), {j: q for j, q in chances.items() if q})
    return found


@to_exact_terms.register
def _bundles(term: ListedBundles, items: Ints, owner: str) -> list[ExactTerm]:
    numbers = dict(zip(term.items, items.tolist(), strict=True))
    sets = (frozenset(map(numbers.__getitem__, names)) for names in term.bundles)
    return xor_terms(zip(sets, term.values.decimals(), strict=True))


@to_exact_terms.register
def _top(term: Top, items: Ints, owner: str) -> list[ExactTerm]:
    weights = dict(zip(items.tolist(), term.values.decimals(), strict=True))
    return rank_terms(LaminarMatroid([(list(weights), term.count)]), weights)


@to_exact_terms.register
def _laminar(term: Laminar, items: Ints, owner: str) -> list[ExactTerm]:
    limits = [(items[members].tolist(), count) for members, count in term.limits]
    weights = dict(zip(items.tolist(), term.values.decimals(), strict=True))
    return rank_terms(LaminarMatroid(limits), weights)


@to_exact_terms.register
def _matroid(term: EnumeratedRank, items: Ints, owner: str) -> list[ExactTerm]:
    numbers, values = items.tolist(), term.values.decimals()
    order = InterruptibleList(term.values.descending())

    def weights(group: Sequence[int]) -> dict[int, Decimal]:
        return {numbers[k]: values[k] for k in group}

    try:
        # A user's function is asked as little as possible.
        groups = [order] if term.black_box else matroid_components(order, term.circuits(order))
    except InputError:  # Tracing circuits takes more steps of elimination than ranks do.
        groups = [order]
    in_circuits = {k for group in groups for k in group}
    found = rank_terms(LaminarMatroid([]), weights([k for k in order if k not in in_circuits]))
    for group in groups:
        with located(owner):
            matroid: ExactMatroid
            if not term.black_box and (form := term.closed_form(InterruptibleList(group))):
                matroid = LaminarMatroid([([numbers[k] for k in on], count) for on, count in form])
            else:
                places = {numbers[k]: k for k in group}
                matroid = OracleMatroid(term, places, owner, len(term.greedy(group)))
        found += rank_terms(matroid, weights(group))
    return found


Holdings = Mapping[int, Set[int]]
"""Items by bidder."""

_PRESOLVE_ROUNDS = 20  # A long chain of bids yields one link a round. A solver is then faster.


@dataclass(frozen=True, eq=False)
class WinnerDetermination:
    """An instance of the problem: a whole auction, a component, or what is left at a node."""

    bids: Mapping[int, Sequence[ExactTerm]]
    supply: Mapping[int, int]
    """The copies left of at least every item that is bid on."""
    reserve: Sequence[Decimal]
    highs_only: bool = False
    """Whether to leave out the dynamic program, as earlier releases did."""

    @classmethod
    def of(cls, auction: Auction) -> WinnerDetermination:
        market = auction.market
        bids = {i: _exact_bid(auction, name) for i, name in enumerate(auction.bidders)}
        return cls(bids, dict(enumerate(market.supply.tolist())), market.reserve.decimals())

    def terms(self) -> Iterator[ExactTerm]:
        return chain.from_iterable(self.bids.values())

    @cached_property
    def max_margins(self) -> dict[int, dict[int, Decimal]]:
        """By item and then bidder, an upper bound on what the item adds to that bidder's value."""
        found: dict[int, dict[int, Decimal]] = defaultdict(dict)
        for i, terms in self.bids.items():
            for j, margin in sum_by_item(term.max_margins for term in terms).items():
                found[j][i] = margin
        return dict(sorted(found.items()))

    def net_margins(self) -> Iterator[tuple[int, int, Decimal]]:
        """Each item and bidder whose largest margin passes the reserve, and by how much."""
        for j, margins in self.max_margins.items():
            checkpoint()
            for i, margin in margins.items():
                if margin > self.reserve[j]:
                    yield j, i, margin - self.reserve[j]

    def sizes(self) -> dict[int, Decimal]:
        """By bidder, the sum of its net margins, if it has any."""
        sizes: dict[int, Decimal] = defaultdict(Decimal)
        for _, i, net in self.net_margins():
            sizes[i] += net
        return dict(sizes)

    def smallest_size(self) -> Decimal:
        """The least size of a bidder or an item. An item's size is its largest net margin."""
        items = (max(margins.values()) - self.reserve[j] for j, margins in self.max_margins.items())
        return min((size for size in (*items, *self.sizes().values()) if size > 0), default=ZERO)

    def value_bound(self, net: bool = False, absent: int | None = None) -> Decimal:
        """An upper bound on an optimum's total value, before or `net` of the reserves.

        Each item's copies go to the largest margins that pass its reserve.
        """
        return total(
            margin - self.reserve[j] if net else margin
            for j, margins in self.max_margins.items()
            for margin in nlargest(self.supply[j], (m for i, m in margins.items() if i != absent))
            if margin > self.reserve[j]
        )

    @cached_property
    def vickrey_price(self) -> Decimal:
        """For a single item: the highest losing bid, or the reserve if that is more."""
        ((j, bidders),) = self.max_margins.items()
        values = sorted((value_of(self.bids[i], {j}) for i in bidders), reverse=True)
        return max([self.reserve[j], *values[self.supply[j] :][:1]])

    def has_at_most(self, allocations: int) -> bool:
        count = 1
        for j, bidders in self.max_margins.items():
            copies = min(self.supply[j], len(bidders), allocations.bit_length())
            count *= sum(math.comb(len(bidders), sold) for sold in range(copies + 1))
            if count > allocations:
                return False
        return True

    def value(self, bidder: int, won: Holdings) -> Decimal:
        return value_of(self.bids.get(bidder, ()), won.get(bidder, NOTHING))

    def welfare(self, won: Holdings) -> Decimal:
        """The bidders' values, less the reserves of what is sold."""
        return total(self.value(i, won) - total(self.reserve[j] for j in won[i]) for i in won)

    def trimmed(self, won: Holdings) -> Holdings:
        """Leave with the seller whatever adds nothing."""
        return {i: kept for i, held in won.items() if (kept := trimmed(self.bids[i], held))}

    def without(self, bidder: int) -> WinnerDetermination:
        return replace(self, bids={i: terms for i, terms in self.bids.items() if i != bidder})

    def components(self) -> list[WinnerDetermination]:
        """They share no item, though a bidder may have terms in several."""
        labels = set_components(term.max_margins for term in self.terms())
        found: dict[int, dict[int, list[ExactTerm]]] = defaultdict(dict)
        for i, terms in self.bids.items():
            for term in terms:
                checkpoint()
                found[labels[next(iter(term.max_margins))]].setdefault(i, []).append(term)
        return [replace(self, bids=bids) for bids in found.values()]

    def given(self, won: Holdings, lost: Holdings) -> WinnerDetermination:
        """What is left to decide. Everybody else loses an item whose last copy is won."""
        sold = Counter(j for held in won.values() for j in held)
        supply = {j: self.supply[j] - sold[j] for j in self.max_margins}
        closed = defaultdict(set, {i: set(items) for i, items in lost.items()})
        for j in (j for j in sold if not supply[j]):
            for i in self.max_margins[j]:
                if j not in won.get(i, NOTHING):
                    closed[i].add(j)
        bids = {}
        for i, terms in self.bids.items():
            if i in won or i in closed:
                terms = conditioned(terms, won.get(i, NOTHING), closed[i])
            if terms:
                bids[i] = terms
        return replace(self, bids=bids, supply=supply)

    def presolve(self) -> tuple[Holdings, WinnerDetermination]:
        """Holdings that some optimum contains, and the problem that is left."""
        rest, decided = self, []
        for _ in range(_PRESOLVE_ROUNDS):
            won, lost = rest._dominance()
            if not won and not lost:
                break
            decided.append(won)
            rest = rest.given(won, lost)
        return merged(decided), rest

    def _dominance(self) -> tuple[Holdings, Holdings]:
        """The pairs that are won, and those that are lost.

        Let bidder i's margin for an item with c copies lie between low_i and high_i.

        - It loses if high_i ≤ the reserve, or if c bidders k have low_k > high_i.
        - Of the others, the c with the largest high come first. One of those wins if low_i is at
          least the next bidder's high, or the reserve where there is no next bidder.

        An allocation that breaks either rule can be mended by moving one copy, at no loss.
        """
        lows = {i: sum_by_item(t.min_margins() for t in terms) for i, terms in self.bids.items()}
        won, lost = defaultdict(set), defaultdict(set)
        for j, high in self.max_margins.items():
            checkpoint()
            reserve, copies = self.reserve[j], self.supply[j]
            low = {i: lows[i].get(j, ZERO) for i in high}
            ranked = sorted(high, key=lambda i: (-high[i], -low[i], i))
            cutoff = sorted(low.values(), reverse=True)[copies - 1] if copies <= len(low) else ZERO
            live = [i for i in ranked if high[i] > reserve and high[i] >= cutoff]
            for i in ranked[len(live) :]:
                lost[i].add(j)
            price = high[live[copies]] if copies < len(live) else reserve
            for i in live[:copies]:
                if low[i] >= price:
                    won[i].add(j)
        return won, lost


def merged(holdings: Iterable[Holdings]) -> Holdings:
    found: dict[int, set[int]] = {}
    for each in holdings:
        for i, held in each.items():
            found.setdefault(i, set()).update(held)
    return found
