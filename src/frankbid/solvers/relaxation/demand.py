"""One bid in the three shapes that the relaxation knows, and what each item adds to it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from frankbid.auction import Auction, place_of
from frankbid.errors import InputError
from frankbid.solvers.pieces.base import NOTHING, ONE, Piece, exactly
from frankbid.solvers.pieces.simple import Element, capped, element
from frankbid.solvers.pieces.terms import term_pieces
from frankbid.solvers.relaxation.rows import Rows
from frankbid.support.arrays import Flags, Floats, Ints, joined, rows_of, starts_of
from frankbid.support.control import Control
from frankbid.support.incidence import Incidence
from frankbid.valuations import Additive, Coverage, Oracle, Reach, Valuation

_LAST_BITS = 2.0**-50


@dataclass(frozen=True, eq=False)
class Demand:
    """Arrays by item follow `items`, which are the market's numbers of those that can add value."""

    items: Ints
    plain: Floats
    """By item: the value that it adds whatever else is held."""
    elements: Rows
    """Over places in `items`."""
    choices: list[Piece]
    """The matroid ranks and the lists of bundles."""
    cap: float
    """Infinite where the bid has no cap that can bind."""

    def margins(self, held: Flags, asked: Flags, control: Control) -> Floats:
        """By item, where asked: the value with it less the value without it, beside those held.

        No total enters the subtraction, so a huge value elsewhere in the bid does not round it.
        """
        value, margins = self._uncapped(held, asked, control)
        if math.isfinite(self.cap):
            others = value - margins * held
            # Far above the cap, that subtraction would round away all the room that there is.
            for k in np.flatnonzero(asked & (others < value / 2) & (value > 4 * self.cap)):
                rest = held & (np.arange(len(held)) != k)
                others[k] = self._uncapped(rest, np.zeros_like(held), control)[0]
            # Both sides are sums of doubles, so a value that just meets the cap may just miss it.
            margins = np.clip(self.cap * (1 - _LAST_BITS) - others, 0.0, margins)
        return np.where(asked, margins, 0.0)

    def _uncapped(self, held: Flags, asked: Flags, control: Control) -> tuple[float, Floats]:
        """The value of what is held, and the margins, as if there were no cap."""
        elements = self.elements
        mine, q = held[elements.columns], elements.entries
        logs = np.log1p(-np.where(mine & (q < 1), q, 0.0))
        sure, log_missed = elements.sums(mine & (q == 1)), elements.sums(logs)
        open_ = sure[elements.row] == (mine & (q == 1))
        added = elements.amounts[elements.row] * q * open_ * np.exp(log_missed[elements.row] - logs)
        margins = self.plain + np.bincount(elements.columns, added, len(held))
        bundle, wanted = set(self.items[held].tolist()), set(self.items[asked].tolist())
        earned = elements.amounts * np.where(sure, 1, -np.expm1(log_missed))
        values = [float(self.plain[held].sum()), float(earned.sum())]
        with exactly(control):
            for choice in self.choices:
                control.check()
                own = set(choice.among(bundle))
                values.append(float(value := choice.value(own)))
                for j in choice.among(wanted):
                    change = float(abs(choice.value(own ^ {j}) - value))
                    margins[np.searchsorted(self.items, j)] += change
        return math.fsum(values), margins

    def trimmed(self, held: Flags, control: Control) -> Flags:
        """Without the items that add nothing. The last by name go first."""
        held, idle = held.copy(), held
        while (idle := idle & (self.margins(held, idle, control) == 0)).any():
            last = np.flatnonzero(idle)[-1]
            held[last] = idle[last] = False
        # With complements, dropping one item can leave another idle.
        if self.choices and (self.margins(held, held, control)[held] == 0).any():
            return self.trimmed(held, control)
        return held

    def pieces(self, items: Ints) -> list[Piece]:
        """The bid on these items alone, for the exact search. Call it inside `exactly`."""
        elements, kept, wanted = self.elements, np.isin(self.items, items), set(items.tolist())
        found: list[Piece] = []
        for j, value in zip(self.items[kept].tolist(), self.plain[kept], strict=True):
            found += element(_decimal(value), {j: ONE})
        for e in np.unique(elements.row[kept[elements.columns]]):
            links = slice(*elements.starts[e : e + 2])
            named = self.items[elements.columns[links]].tolist()
            chances = zip(named, map(_decimal, elements.entries[links]), strict=True)
            worth = _decimal(elements.amounts[e])
            found += element(worth, {j: q for j, q in chances if j in wanted})
        for choice in self.choices:
            if choice.among(wanted):
                found += choice.given(NOTHING, choice.most.keys() - wanted)
        return capped(found, _decimal(self.cap)) if math.isfinite(self.cap) else found


def _decimal(number: float) -> Decimal:
    return Decimal(repr(float(number)))


def demand_of(auction: Auction, bidder: str, control: Control) -> Demand:
    bid = auction.bids[bidder]
    # Each additive value is taken as an element with one item.
    values, lengths, members, chances = [], [], [], []
    choices: list[Piece] = []
    for term, positions in zip(bid.terms, auction.positions[bidder], strict=True):
        control.check()
        if isinstance(term, Oracle):
            raise InputError(
                f"{place_of(bidder, term)}: near-vcg needs an explicit bid, not a black box. "
                'Use `mechanism="lottery"`.'
            )
        if isinstance(term, Coverage | Reach):
            table = term.table if isinstance(term, Coverage) else _segments(term)
            values.append(term.values.floats)
            lengths.append(np.diff(table.starts))
            members.append(positions[table.members])
            chances.append(table.share_floats())
            continue
        amounts = term.values.floats
        if not isinstance(term, Additive):
            with exactly(control):
                pieces = term_pieces(term, positions, place_of(bidder, term))
            choices += [piece for piece in pieces if not isinstance(piece, Element)]
            free = [piece for piece in pieces if isinstance(piece, Element)]
            amounts = np.array([float(piece.worth) for piece in free])
            positions = np.array([j for piece in free for j in piece.most], np.int64)
        values.append(amounts)
        lengths.append(np.ones(len(amounts), np.int64))
        members.append(positions)
        chances.append(np.ones(len(amounts)))
    value, q = joined(values, np.float64), joined(chances, np.float64)
    row = rows_of(starts_of(joined(lengths, np.int64)))
    live = value[row] * q > 0
    row, member, q = row[live], joined(members, np.int64)[live], q[live]
    items = np.union1d(member, np.array([j for c in choices for j in c.most], np.int64))
    plain, elements = gathered(value, row, np.searchsorted(items, member), q, len(items))
    cap = math.inf if bid.value_cap is None else float(bid.value_cap)
    if cap < math.inf and Valuation(bid.terms).value(auction.items) <= cap:
        cap = math.inf
    return Demand(items, plain, elements, choices, cap)


def _segments(term: Reach) -> Incidence:
    table, rows = term.rows()
    return table.take(rows)


def gathered(value: Floats, row: Ints, place: Ints, q: Floats, count: int) -> tuple[Floats, Rows]:
    """From links in order of row: the plain values by place, and the rows with several links.

    An element with one link is linear, since q·x ≤ 1 − exp(−a·x) on [0, 1].
    """
    lengths = np.bincount(row, minlength=len(value))
    lone, several = lengths[row] == 1, lengths > 1
    plain = np.bincount(place[lone], value[row[lone]] * q[lone], count).astype(np.float64)
    return plain, Rows(value[several], starts_of(lengths[several]), place[~lone], q[~lone])
