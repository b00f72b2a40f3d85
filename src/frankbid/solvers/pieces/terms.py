"""Each kind of term as pieces. A number that no bundle can earn is left out here."""

from collections.abc import Sequence
from decimal import Decimal
from functools import singledispatch
from itertools import pairwise

from frankbid.auction import Auction, place_of
from frankbid.errors import InputError, located
from frankbid.solvers.pieces.base import ONE, Piece
from frankbid.solvers.pieces.ranks import Limits, Rule, TermRule, Watched, ranks
from frankbid.solvers.pieces.simple import Element, bundles, capped, element
from frankbid.support.amounts import Amounts
from frankbid.support.arrays import Ints
from frankbid.support.control import checkpoint, on_bid
from frankbid.support.incidence import Incidence
from frankbid.valuations import Additive, Coverage, Laminar, Reach, Term, Top
from frankbid.valuations.bundles import ListedBundles
from frankbid.valuations.rank import EnumeratedRank, components


def pieces_of(auction: Auction, bidder: str) -> list[Piece]:
    """Pieces that add up to this bid, on every bundle."""
    found = []
    with on_bid(bidder):
        for term, items in zip(auction.bids[bidder].terms, auction.positions[bidder], strict=True):
            checkpoint()
            found += term_pieces(term, items, place_of(bidder, term))
        cap = auction.bids[bidder].value_cap
        return found if cap is None else capped(found, cap)


@singledispatch
def term_pieces(term: Term, items: Ints, owner: str) -> list[Piece]:
    """`items` are the market's numbers of the term's, and `owner` names it in an error."""
    raise InputError(
        f'{owner}: vcg needs an explicit bid, not a black box. Use `mechanism="lottery"`.'
    )


@term_pieces.register
def _additive(term: Additive, items: Ints, owner: str) -> list[Piece]:
    values = (term.values.decimal(k) for k in Watched(range(len(items))))
    return [Element(v, {j: ONE}) for j, v in zip(items.tolist(), values, strict=True) if v]


@term_pieces.register
def _coverage(term: Coverage, items: Ints, owner: str) -> list[Piece]:
    return _elements(term.table, term.values, items)


@term_pieces.register
def _reach(term: Reach, items: Ints, owner: str) -> list[Piece]:
    table, rows = term.rows()
    return _elements(table.take(rows), term.values, items)


def _elements(table: Incidence, values: Amounts, items: Ints) -> list[Piece]:
    members, shares, found = items[table.members].tolist(), table.shares, []
    for k, (a, b) in enumerate(pairwise(table.starts.tolist())):
        checkpoint()
        chances = {members[t]: ONE if shares is None else shares.decimal(t) for t in range(a, b)}
        found += element(values.decimal(k), {j: q for j, q in chances.items() if q})
    return found


@term_pieces.register
def _bundles(term: ListedBundles, items: Ints, owner: str) -> list[Piece]:
    numbers = dict(zip(term.items, items.tolist(), strict=True))
    sets = (frozenset(map(numbers.__getitem__, names)) for names in term.bundles)
    return bundles(zip(sets, term.values.decimals(), strict=True))


@term_pieces.register
def _top(term: Top, items: Ints, owner: str) -> list[Piece]:
    weights = dict(zip(items.tolist(), term.values.decimals(), strict=True))
    return ranks(Limits([(list(weights), term.count)]), weights)


@term_pieces.register
def _laminar(term: Laminar, items: Ints, owner: str) -> list[Piece]:
    limits = [(items[members].tolist(), count) for members, count in term.limits]
    return ranks(Limits(limits), dict(zip(items.tolist(), term.values.decimals(), strict=True)))


@term_pieces.register
def _matroid(term: EnumeratedRank, items: Ints, owner: str) -> list[Piece]:
    numbers, values = items.tolist(), term.values.decimals()
    order = Watched(term.values.descending())

    def weights(group: Sequence[int]) -> dict[int, Decimal]:
        return {numbers[k]: values[k] for k in group}

    try:
        # A user's function is asked as little as possible.
        groups = [order] if term.black_box else components(order, term.circuits(order))
    except InputError:  # Tracing circuits takes more steps of elimination than ranks do.
        groups = [order]
    tied = {k for group in groups for k in group}
    found = ranks(Limits([]), weights([k for k in order if k not in tied]))
    for group in groups:
        with located(owner):
            form = None if term.black_box else term.closed_form(Watched(group))
            rule: Rule = (
                Limits([([numbers[k] for k in on], count) for on, count in form])
                if form
                else TermRule(term, {numbers[k]: k for k in group}, owner, len(term.greedy(group)))
            )
        found += ranks(rule, weights(group))
    return found
