"""From the bids to the relaxation.

`compile_bid` gathers one bid's terms into arrays, which give its true value v and its margins.
`relaxation_of` writes that bid's concave value V as a `Relaxation`, and `clipped` holds that to the
bid's spending limit. None of them sees any other bid.
`combined` then puts the bidders' relaxations side by side, and splits them into blocks.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal

import numpy as np

from frankbid.auction import Auction, place_of
from frankbid.errors import InputError
from frankbid.market import Market
from frankbid.messages import Message
from frankbid.solvers.common.sparse_rows import SparseRows, stacked
from frankbid.solvers.integer.exact_ranks import LaminarMatroid, OracleMatroid, RankTerm
from frankbid.solvers.integer.exact_terms import (
    NOTHING,
    ONE,
    CoverageElement,
    ExactTerm,
    XorBundles,
    capped_terms,
    element_terms,
    exactly,
)
from frankbid.solvers.integer.presolve import to_exact_terms
from frankbid.solvers.integer.subsets import Bundles, undominated_bundles
from frankbid.solvers.relaxation.program import AUXILIARY, MatroidConstraint, Relaxation, rates_of
from frankbid.support.arrays import Flags, Floats, Ints, joined, rows_of, starts_of
from frankbid.support.control import Control
from frankbid.support.graphs import graph_components
from frankbid.valuations import Additive, Coverage, Oracle, Reach, Transversal, Valuation

LIMIT_ROUNDING = 1e-14
"""A sum of doubles is within a spending limit if it is at most limit·(1 + this)."""
_CAP_ROUNDING = 2.0**-50  # A sum of doubles meets a cap if it is at least cap·(1 − this).


@dataclass(frozen=True, eq=False)
class CompiledBid:
    """v(T) = min(cap, the additive values + the elements + the exact terms).

    Bundles are the market's numbers of their items, ascending.
    """

    items: Ints
    """Those that can add value. Arrays by item follow this order."""
    additive: Floats
    """By item: the value that it adds whatever else is held."""
    elements: SparseRows
    """Over places in `items`."""
    exact_terms: list[ExactTerm]
    """The matroid ranks and the lists of bundles."""
    cap: float
    """Infinite where the bid has no cap that can bind."""
    limit: float = math.inf
    """Infinite where it has no spending limit that can bind. It is no part of v."""
    _bundles: dict[tuple[bytes, bool], Bundles] = field(
        default_factory=dict, init=False, repr=False
    )

    @property
    def lists(self) -> list[XorBundles]:
        return [term for term in self.exact_terms if isinstance(term, XorBundles)]

    def as_rival(self) -> CompiledBid:
        """As it enters a program. Clipped at its limit, a bid for one item or from one list never
        passes that limit, so there the limit acts as a cap."""
        is_one_list = len(self.lists) == len(self.exact_terms) == 1
        is_one_list &= not (self.additive.any() or len(self.elements))
        if self.limit < math.inf and (is_one_list or len(self.items) == 1 or not self.limit):
            return replace(self, cap=self.limit, limit=math.inf)
        return self

    def margins(self, bundle: Ints, items: Ints, control: Control) -> Floats:
        """For each item j of `items`, ascending: v(bundle with j) − v(bundle without j)."""
        asked, found = among(self.items, items), np.zeros(len(items))
        by_place = self._margins(among(self.items, bundle), asked, control)
        found[among(items, self.items)] = by_place[asked]
        return found

    def _margins(self, held: Flags, asked: Flags, control: Control) -> Floats:
        """By item, where asked. Without a cap, a huge value elsewhere does not round a margin."""
        value, margins = self._uncapped(held, asked, control)
        if math.isfinite(self.cap):
            others = value - margins * held
            # Far above the cap, the error of that subtraction could exceed the room under the cap.
            for k in np.flatnonzero(asked & (others < value / 2) & (value > 4 * self.cap)):
                rest = held & (np.arange(len(held)) != k)
                others[k] = self._uncapped(rest, np.zeros_like(held), control)[0]
            margins = np.clip(self.cap * (1 - _CAP_ROUNDING) - others, 0.0, margins)
        return np.where(asked, margins, 0.0)

    def _uncapped(self, held: Flags, asked: Flags, control: Control) -> tuple[float, Floats]:
        """The value of what is held, and the margins, as if there were no cap."""
        elements = self.elements
        mine, q, row = held[elements.columns], elements.entries, elements.row
        logs = np.log1p(-np.where(mine & (q < 1), q, 0.0))
        certain, log_missed = elements.sums(mine & (q == 1)), elements.sums(logs)
        no_other_certain = certain[row] == (mine & (q == 1))
        added = elements.amounts[row] * q * no_other_certain * np.exp(log_missed[row] - logs)
        margins = self.additive + np.bincount(elements.columns, added, len(held))
        bundle, wanted = set(self.items[held].tolist()), set(self.items[asked].tolist())
        earned = elements.amounts * np.where(certain, 1, -np.expm1(log_missed))
        values = [float(self.additive[held].sum()), float(earned.sum())]
        with exactly(control):
            for term in self.exact_terms:
                control.check()
                own = set(term.among(bundle))
                values.append(float(value := term.value(own)))
                for j in term.among(wanted):
                    change = float(abs(term.value(own ^ {j}) - value))
                    margins[np.searchsorted(self.items, j)] += change
        return math.fsum(values), margins

    def trimmed(self, bundle: Ints, control: Control) -> Ints:
        """A bundle in any order, without the items that add nothing. The last by name go first."""
        held = among(self.items, np.sort(bundle))
        while True:
            useless = held
            while (useless := useless & (self._margins(held, useless, control) == 0)).any():
                last = np.flatnonzero(useless)[-1]
                held[last] = useless[last] = False
            # With complements, dropping one item can make another useless.
            if not self.exact_terms or self._margins(held, held, control)[held].all():
                return self.items[held]

    def completions(self, bundle: Ints, unsold: Flags) -> Iterator[Ints]:
        """What `bundle` lacks of each listed bundle, dearest first, if several items, all unsold.

        `unsold` is by item of the market.
        """
        for term in self.lists:
            for items in sorted(term.listed, key=term.listed.__getitem__, reverse=True):
                missing = np.array(sorted(items.difference(bundle.tolist())), np.int64)
                if len(missing) > 1 and unsold[missing].all():
                    yield missing

    def restricted(self, items: Ints) -> list[ExactTerm]:
        """The bid on these items alone, in exact terms. Call it inside `exactly`.

        This spares a small component the cost of putting each whole bid in exact arithmetic.
        """
        elements, kept, wanted = self.elements, np.isin(self.items, items), set(items.tolist())
        found: list[ExactTerm] = []
        for j, value in zip(self.items[kept].tolist(), self.additive[kept], strict=True):
            found += element_terms(_decimal(value), {j: ONE})
        for e in np.unique(elements.row[kept[elements.columns]]):
            links = slice(*elements.starts[e : e + 2])
            named = self.items[elements.columns[links]].tolist()
            chances = zip(named, map(_decimal, elements.entries[links]), strict=True)
            worth = _decimal(elements.amounts[e])
            found += element_terms(worth, {j: q for j, q in chances if j in wanted})
        for term in self.exact_terms:
            if term.among(wanted):
                found += term.given(NOTHING, term.max_margins.keys() - wanted)
        return capped_terms(found, _decimal(self.cap)) if math.isfinite(self.cap) else found

    def bundles(
        self, items: Ints, reserves: Sequence[Decimal], threshold: float = math.inf
    ) -> Bundles:
        """Its undominated bundles of a few items, at the market's reserves. With a threshold, their
        values are clipped and paced. Call it inside `exactly`.

        Every rival's menu asks for the same ones, so they are remembered.
        """
        is_paced = threshold < math.inf
        if (key := (items.tobytes(), is_paced)) not in self._bundles:
            if is_paced:
                terms = replace(self, cap=math.inf).restricted(items)
                self._bundles[key] = undominated_bundles(terms, reserves, self.limit, self.cap)
            else:
                self._bundles[key] = undominated_bundles(self.restricted(items), reserves)
        found = self._bundles[key]
        if not is_paced:
            return found
        values = found.values + found.costs
        paced = threshold * (1 + np.log(np.maximum(values / threshold, 1.0)))
        return found._replace(
            values=np.where(values > threshold, paced - found.costs, found.values)
        )


def among(items: Ints, ascending: Ints) -> Flags:
    """`np.isin`, at a fraction of its cost on short arrays."""
    return ascending.searchsorted(items, "right") > ascending.searchsorted(items)


def _decimal(number: float) -> Decimal:
    return Decimal(repr(float(number)))


def compile_bid(auction: Auction, bidder: str, control: Control) -> CompiledBid:
    bid = auction.bids[bidder]
    # Each additive value is first taken as an element with one link.
    values, lengths, members, chances = [], [], [], []
    exact_terms: list[ExactTerm] = []
    for term, positions in zip(bid.terms, auction.positions[bidder], strict=True):
        control.check()
        if isinstance(term, Oracle):
            raise InputError(
                Message("bid.black_box", place=place_of(bidder, term), mechanism="near-vcg")
            )
        if isinstance(term, Coverage | Reach):
            table = term.table if isinstance(term, Coverage) else term.segment_table()
            values.append(term.values.floats)
            lengths.append(np.diff(table.starts))
            members.append(positions[table.members])
            chances.append(table.share_floats())
            continue
        amounts = term.values.floats
        if not isinstance(term, Additive):
            with exactly(control):
                summands = to_exact_terms(term, positions, place_of(bidder, term))
            exact_terms += [each for each in summands if not isinstance(each, CoverageElement)]
            free = [each for each in summands if isinstance(each, CoverageElement)]
            amounts = np.array([float(each.worth) for each in free])
            positions = np.array([j for each in free for j in each.max_margins], np.int64)
        values.append(amounts)
        lengths.append(np.ones(len(amounts), np.int64))
        members.append(positions)
        chances.append(np.ones(len(amounts)))
    value, q = joined(values, np.float64), joined(chances, np.float64)
    row = rows_of(starts_of(joined(lengths, np.int64)))
    live = value[row] * q > 0
    row, member, q = row[live], joined(members, np.int64)[live], q[live]
    items = np.union1d(
        member, np.array([j for each in exact_terms for j in each.max_margins], np.int64)
    )
    additive, elements = _elements(value, row, np.searchsorted(items, member), q, len(items))
    cap = math.inf if bid.value_cap is None else float(bid.value_cap)
    if cap < math.inf and Valuation(bid.terms).value(auction.items) <= cap:
        cap = math.inf
    limit = most_paid(bid)
    if limit < math.inf and bid.value(auction.items) <= limit * (1 + LIMIT_ROUNDING):
        limit = math.inf
    return CompiledBid(items, additive, elements, exact_terms, cap, limit)


def most_paid(bid: Valuation) -> float:
    """Its spending limit, rounded down to a double, or infinity."""
    if bid.spending_limit is None:
        return math.inf
    limit = float(bid.spending_limit)
    return math.nextafter(limit, 0) if limit > bid.spending_limit else limit


def _elements(
    value: Floats, row: Ints, place: Ints, q: Floats, count: int
) -> tuple[Floats, SparseRows]:
    """From links in order of row: the additive values by place, and the rows with several links.

    An element with one link is additive in V too, since q·x ≤ 1 − exp(−a·x) on [0, 1].
    """
    lengths = np.bincount(row, minlength=len(value))
    one, several = lengths[row] == 1, lengths > 1
    additive = np.bincount(place[one], value[row[one]] * q[one], count).astype(np.float64)
    return additive, SparseRows(value[several], starts_of(lengths[several]), place[~one], q[~one])


def relaxation_of(
    bid: CompiledBid, bidder: int, market: Market, offered: Flags | bool = True
) -> Relaxation:
    """One bid's V as one block, with its pairs first. Call it inside `exactly`.

    An item is left out if even V's steepest slope is below its reserve. No optimum holds any of
    it, whatever the supply. So are those of the bid's `items` that are not `offered`.
    """
    kept = (_steepest_slopes(bid) >= market.reserve.floats[bid.items]) & (bid.cap > 0) & offered
    old, items = bid.elements, bid.items[kept]
    live = kept[old.columns]
    places = (np.cumsum(kept) - 1)[old.columns[live]]
    value, elements = _elements(old.amounts, old.row[live], places, old.entries[live], len(items))
    value += bid.additive[kept]
    earned = elements.amounts[elements.row] * elements.entries
    singleton = value + np.bincount(elements.columns, earned, len(items))
    extension = _ExtendedFormulation(bid, items, value, singleton)
    count = len(extension.values)
    listed = np.zeros(len(items) + count, bool)
    listed[extension.listed] = True
    return Relaxation(
        market_supply=market.supply,
        market_reserve=market.reserve.floats,
        bidder=np.array([bidder], np.int64),
        cap=np.array([bid.cap]),
        limit=np.array([math.inf]),
        threshold=np.array([math.inf]),
        column_starts=np.array([0, len(listed)], np.int64),
        element_starts=np.array([0, len(elements)], np.int64),
        constraint_starts=np.array([0, len(extension.rows)], np.int64),
        item=np.concatenate([items, np.full(count, AUXILIARY)]),
        value=np.concatenate([value, extension.values]),
        listed=listed,
        singleton=np.concatenate([np.minimum(singleton, bid.cap), np.zeros(count)]),
        elements=elements,
        constraints=SparseRows.of(extension.rows),
        matroids={0: extension.matroids},
    )


def clipped(own: Relaxation, bid: CompiledBid, limit: float) -> Relaxation:
    """A result of `relaxation_of`, with nothing counted for more than the limit, and paced from it.

    The most that V can then be is its cap. Any amount that reaches the cap alone is cut down
    to where it still does. That changes no bundle's value, and keeps huge ones from the methods.
    """
    singleton, elements = np.minimum(own.singleton, limit), own.elements
    lists = sum(min(float(max(term.listed.values())), limit) for term in bid.lists)
    cap = min(float(own.cap[0]), float(singleton.sum()) + lists)
    least_chances = np.ones(len(elements))
    np.minimum.at(least_chances, elements.row, elements.entries)
    with np.errstate(over="ignore"):
        amounts = np.minimum(elements.amounts, cap / least_chances)
    return replace(
        own,
        cap=np.array([cap]),
        limit=np.array([limit]),
        threshold=np.array([limit]),
        value=np.minimum(own.value, np.where(own.listed, limit, cap)),
        singleton=singleton,
        elements=replace(elements, amounts=amounts),
    )


def _steepest_slopes(bid: CompiledBid) -> Floats:
    """By item: a bound on how fast V grows with it."""
    elements = bid.elements
    probabilistic = elements.sums(1 - elements.entries)[elements.row] > 0
    rates = np.where(probabilistic, rates_of(elements.entries), 1.0)
    by_link = rates * elements.amounts[elements.row]
    slopes = bid.additive + np.bincount(elements.columns, by_link, len(bid.items))
    for term in bid.exact_terms:
        most = term.max_margins
        if isinstance(term, XorBundles):
            # A share of one item can open a whole bundle, however little the item adds to the rest.
            rising = sorted(term.listed.items(), key=lambda offer: offer[1])
            most = most | {j: value for bundle, value in rising for j in bundle}
        slopes[np.searchsorted(bid.items, list(most))] += list(map(float, most.values()))
    return slopes


class _ExtendedFormulation:
    """The auxiliary columns and the constraints that express a bid's exact terms.

    The pairs are on `items`. Their `value` and `singleton` gain the ranks' weights, in place.
    """

    def __init__(self, bid: CompiledBid, items: Ints, value: Floats, singleton: Floats) -> None:
        self.values: list[float] = []
        """By auxiliary column. Those are numbered after the pairs."""
        self.listed: list[int] = []
        self.rows: list[tuple[list[tuple[int, float]], float]] = []
        self.matroids: list[MatroidConstraint] = []
        if not bid.exact_terms:
            return
        self._pair = {j: k for k, j in enumerate(items.tolist())}
        self._value, self._singleton = value, singleton
        uses = Counter(j for term in bid.exact_terms for j in term.max_margins)
        # A pair that one rank alone uses can itself say how much of the item counts. Under a cap
        # or a limit it cannot, since V there also grows with the share that is held beyond that.
        self._used_once = {
            j
            for j, k in self._pair.items()
            if uses[j] == 1 and not singleton[k] and math.isinf(min(bid.cap, bid.limit))
        }
        for term in bid.exact_terms:
            if isinstance(term, RankTerm):
                self._add_rank(term)
            else:
                assert isinstance(term, XorBundles)
                self._add_bundles(term, bid.cap)

    def _auxiliary(self, value: float) -> int:
        self.values.append(value)
        return len(self._pair) + len(self.values) - 1

    def _at_most(self, columns: Sequence[int], count: int) -> None:
        if len(columns) > count:
            self.rows.append(([(column, 1.0) for column in columns], count))

    def _at_most_held(self, columns: Sequence[int], item: int) -> None:
        self.rows.append(([*((column, 1.0) for column in columns), (self._pair[item], -1.0)], 0))

    def _add_rank(self, rank: RankTerm) -> None:
        """The most of Σ weight·y, over y ≤ x in the matroid's polytope."""
        matroid = rank.matroid
        weights = {j: float(weight) for j, weight in rank.weights.items() if j in self._pair}
        for j, weight in weights.items():
            self._singleton[self._pair[j]] += weight
        if isinstance(matroid, OracleMatroid) and isinstance(matroid.term, Transversal):
            by_slot = defaultdict(list)  # A fractional matching of items to slots.
            for j, weight in weights.items():
                edges = {
                    slot: self._auxiliary(weight) for slot in matroid.term.fits[matroid.places[j]]
                }
                self._at_most_held(list(edges.values()), j)
                for slot, column in edges.items():
                    by_slot[slot].append(column)
            for columns in by_slot.values():
                self._at_most(columns, 1)
            return
        y = {j: self._counted_share(j, weight) for j, weight in weights.items()}
        if isinstance(matroid, LaminarMatroid):
            for members, count in matroid.limits:
                self._at_most([y[j] for j in members if j in y], count)
            return
        assert isinstance(matroid, OracleMatroid)
        if (full_rank := len(matroid.greedy(list(y)))) < len(y):
            self._at_most(list(y.values()), full_rank)
            self.matroids.append(MatroidConstraint(matroid, np.array([*y.values()]), list(y)))

    def _counted_share(self, item: int, weight: float) -> int:
        """The column y that says how much of an item counts in a rank."""
        if item in self._used_once:
            self._value[self._pair[item]] = weight
            return self._pair[item]
        column = self._auxiliary(weight)
        self._at_most_held([column], item)
        return column

    def _add_bundles(self, bundles: XorBundles, cap: float) -> None:
        """The most of Σ value·z, with Σ z ≤ 1, and Σ z ≤ x_j over the bundles that hold item j."""
        by_item, columns = defaultdict(list), []
        for bundle, value in bundles.listed.items():
            if all(j in self._pair for j in bundle):
                columns.append(self._auxiliary(min(float(value), cap)))
                for j in sorted(bundle):
                    by_item[j].append(columns[-1])
        self.listed += columns
        self._at_most(columns, 1)
        for j, holding in by_item.items():
            self._at_most_held(holding, j)


def combined(bids: Sequence[Relaxation], control: Control) -> Relaxation:
    """Programs side by side, such as those of `relaxation_of`, split into their smallest blocks."""
    starts = starts_of([len(bid.item) for bid in bids])
    placed, count = list(zip(bids, starts.tolist(), strict=False)), int(starts[-1])
    elements = stacked([replace(b.elements, columns=b.elements.columns + at) for b, at in placed])
    constraints = stacked(
        [replace(b.constraints, columns=b.constraints.columns + at) for b, at in placed]
    )
    given_starts = starts_of(joined([np.diff(bid.column_starts) for bid in bids], np.int64))
    owner, caps = rows_of(given_starts), np.concatenate([bid.cap for bid in bids])
    capped = np.flatnonzero(np.isfinite(caps[owner]))
    control.check()
    # Each column is joined to the first of each of its rows, and under a cap to its block's first.
    block = graph_components(
        count,
        np.concatenate([elements.first[elements.row], constraints.first[constraints.row], capped]),
        np.concatenate([elements.columns, constraints.columns, given_starts[owner[capped]]]),
    )
    order, column_starts = np.argsort(block, kind="stable"), starts_of(np.bincount(block))
    renumbered = np.empty(count, np.int64)
    renumbered[order] = np.arange(count)

    def by_block(rows: SparseRows) -> tuple[Ints, SparseRows]:
        home, moved = block[rows.first], replace(rows, columns=renumbered[rows.columns])
        sizes = np.bincount(home, minlength=len(column_starts) - 1)
        return starts_of(sizes), moved.take(np.argsort(home, kind="stable"))

    matroids = defaultdict(list)
    for bid, offset in placed:
        for old, own in bid.matroids.items():
            for matroid in own:
                columns = offset + bid.column_starts[old] + matroid.columns
                home = int(block[columns[0]])
                columns = renumbered[columns] - column_starts[home]
                matroids[home].append(matroid._replace(columns=columns))
    block_owner = owner[order[column_starts[:-1]]]
    element_starts, elements = by_block(elements)
    constraint_starts, constraints = by_block(constraints)
    return replace(
        bids[0],
        bidder=np.concatenate([bid.bidder for bid in bids])[block_owner],
        cap=caps[block_owner],
        limit=np.concatenate([bid.limit for bid in bids])[block_owner],
        threshold=np.concatenate([bid.threshold for bid in bids])[block_owner],
        column_starts=column_starts,
        element_starts=element_starts,
        constraint_starts=constraint_starts,
        item=np.concatenate([bid.item for bid in bids])[order],
        value=np.concatenate([bid.value for bid in bids])[order],
        listed=np.concatenate([bid.listed for bid in bids])[order],
        singleton=np.concatenate([bid.singleton for bid in bids])[order],
        elements=elements,
        constraints=constraints,
        matroids=dict(sorted(matroids.items())),
    )
