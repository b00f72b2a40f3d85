"""An auction: a market with its bids, its canonical digest, and its bids' oracles."""

from __future__ import annotations

import copy
import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from frankbid.errors import InputError, located
from frankbid.market import Announcement, Audience, Item, Market
from frankbid.messages import Message, message_of
from frankbid.oracles.base import Part
from frankbid.oracles.black_box import BlackBoxPart
from frankbid.oracles.welfare import Welfare
from frankbid.support.amounts import Amount, Amounts, amount, named_amounts
from frankbid.support.arrays import Ints
from frankbid.support.control import checkpoint, current_control, on_bid
from frankbid.support.incidence import Incidence
from frankbid.support.money import Money, money_known
from frankbid.support.text import json_list, json_object, quoted, show, sorted_names, suggestion
from frankbid.valuations import Additive, Reach, Term, Valuation
from frankbid.valuations.base import whole_bid

FORMAT = "frankbid/1"

Bid = Valuation | Iterable[Valuation]
_T = TypeVar("_T")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What a reader or an announcement knows of an auction. None of it is in the digest."""

    items_inferred: bool = False
    """Whether a reader had no catalogue, and took the items from the bids."""
    coordinates: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The latitude and longitude, in degrees, of each item that has them."""
    currency: str | None = None
    """The ISO 4217 code that the rules name, or else the only one that the tables allow."""
    currency_sign: str | None = None
    """The unit as the tables write it, such as "$", which may stand for several codes."""
    rehearsal: bool = False
    """Whether its rules were announced as a rehearsal, which every page must then say."""
    announcement: Announcement | None = None
    """The rules, if it was read from an announced sale. Its mechanisms then keep to them."""


class _FromProvenance(Generic[_T]):
    """A public attribute of `Auction` that stands for its `Provenance`'s field of the same name.

    A user may assign to it, to give an auction coordinates or a currency. That replaces the record.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, auction: Auction, owner: type) -> _T:
        return cast(_T, self if auction is None else getattr(auction._provenance, self._name))

    def __set__(self, auction: Auction, value: _T) -> None:
        changes: dict[str, Any] = {self._name: value}
        auction._provenance = replace(auction._provenance, **changes)


class Auction:
    """Items, each registered bidder's bid, and optionally a published audience table.

    A bid is a valuation or a list of them, which add. An empty list bids zero. Treat an auction as
    read-only, and use `with_bid` to try another bid.

    `value_caps` gives, by bidder, the most that everything together is worth. A cap is part of the
    bid, and is not a spending limit: once its items are worth that much, the bidder gets no more.

    `spending_limits` gives, by bidder, the most that it will pay: its budget. That too is part of
    the bid, and it changes no value. Only `near-vcg` takes it.
    """

    items_inferred = _FromProvenance[bool]()
    coordinates = _FromProvenance[Mapping[str, tuple[float, float]]]()
    currency = _FromProvenance[str | None]()
    currency_sign = _FromProvenance[str | None]()
    rehearsal = _FromProvenance[bool]()
    announcement = _FromProvenance[Announcement | None]()
    new_readings: Sequence[str] = ()
    """Always empty. Programs may still read it."""

    def __init__(
        self,
        items: Iterable[str | Item],
        bids: Mapping[str, Bid],
        audience: Audience | Mapping[str, Mapping[str, Amount]] | None = None,
        *,
        value_caps: Mapping[str, Amount] | None = None,
        spending_limits: Mapping[str, Amount] | None = None,
    ) -> None:
        if not isinstance(bids, Mapping):
            raise InputError(f"the bids must map each bidder to a bid, not {show(bids)}.")
        if audience is not None and not isinstance(audience, Audience):
            audience = Audience(audience)
        self.market = Market(items, bids, audience)
        self._provenance = Provenance()
        self._as_written: Auction | None = None
        """For the result of `offered`, the auction that it was made from."""
        self.bids: dict[str, Valuation] = {}
        self.positions: dict[str, list[Ints]] = {}
        """For each of a bidder's terms, the market's numbers of its items."""
        caps = _by_bidder(value_caps, bids, "value cap")
        limits = _by_bidder(spending_limits, bids, "spending limit")
        for name in self.market.bidders:
            self._set_bid(name, bids[name], caps.get(name), limits.get(name))

    @classmethod
    def from_arrays(
        cls,
        values: Any,
        *,
        bidders: Sequence[str] | None = None,
        items: Sequence[str] | None = None,
        supply: ArrayLike = 1,
        reserve: ArrayLike = 0.0,
        shares: Any = None,
        segments: Sequence[str] | None = None,
    ) -> Auction:
        """From NumPy or SciPy sparse arrays. Names default to "bidder 0", "item 0" and so on.

        Alone, `values` is bidders × items, and the bids are additive. With `shares`, an audience
        table of segments × items, `values` is bidders × segments, and the bids are for reach.
        """
        from scipy import sparse

        try:
            table = sparse.csr_array(values, dtype=np.float64, copy=True)
            table.sum_duplicates()
            rows, columns = table.shape
            count = columns if shares is None else sparse.csr_array(shares).shape[1]
            supplies, reserves = (np.broadcast_to(a, count).tolist() for a in (supply, reserve))
        except (TypeError, ValueError, IndexError):
            raise InputError(
                "values and shares must be two-dimensional arrays of numbers, and supply and "
                "reserve must each be one number or one for each item."
            ) from None
        names = _names(items, count, "item")
        keys = names if shares is None else _names(segments, columns, "segment")
        bids = {}
        for name, (a, b) in zip(
            _names(bidders, rows, "bidder"), pairwise(table.indptr), strict=True
        ):
            row = dict(zip([keys[j] for j in table.indices[a:b]], table.data[a:b], strict=True))
            with located(f"bidder {show(name)}"):
                bids[name] = Additive(row) if shares is None else Reach(row)
        audience = None if shares is None else Audience.from_matrix(shares, keys, names)
        return cls(list(map(Item, names, supplies, reserves)), bids, audience)

    @property
    def items(self) -> tuple[str, ...]:
        return self.market.items

    @property
    def bidders(self) -> tuple[str, ...]:
        return self.market.bidders

    @property
    def value_caps(self) -> dict[str, Decimal]:
        """By bidder, for those who have one."""
        return {name: bid.value_cap for name, bid in self.bids.items() if bid.value_cap is not None}

    @property
    def spending_limits(self) -> dict[str, Decimal]:
        """By bidder, for those who have one."""
        limits = ((name, bid.spending_limit) for name, bid in self.bids.items())
        return {name: limit for name, limit in limits if limit is not None}

    def with_bid(
        self,
        bidder: str,
        bid: Bid,
        *,
        value_cap: Amount | None = None,
        spending_limit: Amount | None = None,
    ) -> Auction:
        """The same market, with one registered bidder's bid replaced, and its cap and limit too.

        A bid taken from an auction's `bids` brings its own of each, unless another is given.
        The result is no longer an announced sale, and is bound by no rules.
        """
        if bidder not in self.bids:
            raise InputError(f"{show(bidder)} is not a registered bidder.")
        changed = self._copy()
        changed._provenance = replace(self._provenance, announcement=None)
        changed._set_bid(bidder, bid, value_cap, spending_limit)
        return changed

    def _copy(self) -> Auction:
        changed = copy.copy(self)
        changed.__dict__.pop("digest", None)
        changed._as_written = None
        changed.bids, changed.positions = dict(self.bids), dict(self.positions)
        return changed

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the canonical form, which docs/formats.md defines."""
        if self._as_written is not None:
            return self._as_written.digest
        hashed = hashlib.sha256()
        for text in self._canonical():
            checkpoint()
            hashed.update(text.encode())
        return f"sha256:{hashed.hexdigest()}"

    def _canonical(self) -> Iterator[str]:
        market = self.market
        yield "{"
        if market.audience is not None:
            rows = market.audience.table.texts(lists=False)
            yield f'"audience":{json_object(market.audience.segments, rows)},'
        yield '"bids":{'
        for k, (name, bid) in enumerate(self.bids.items()):
            terms = json_list(sorted(term.canonical() for term in bid.terms))
            yield f"{',' if k else ''}{quoted(name)}:{terms}"
        items = (
            f'{{"name":{quoted(name)},"reserve":{reserve},"supply":{supply}}}'
            for name, reserve, supply in zip(
                market.items, market.reserve.texts(), market.supply.tolist(), strict=True
            )
        )
        yield f'}},"format":"{FORMAT}","items":{json_list(sorted(items))}'
        for key, texts in whole_bid_fields(self).items():
            yield f',"{key}":{json_object(texts, texts.values())}'
        yield "}"

    def _set_bid(self, bidder: str, bid: Bid, cap: Amount | None, limit: Amount | None) -> None:
        with located(f"bidder {show(bidder)}"):
            if isinstance(bid, Valuation):
                cap = bid.value_cap if cap is None else cap
                limit = bid.spending_limit if limit is None else limit
                bid = bid.terms
            cap = None if cap is None else amount(cap, "the value cap")
            limit = None if limit is None else amount(limit, "the spending limit")
            if not isinstance(bid, Iterable) or isinstance(bid, str | Mapping):
                bid = [bid]  # type: ignore[list-item]
            given = Valuation(bid).terms
        terms, positions = [], []
        for term in given:
            try:
                terms.append(term.attached(self.market))
                positions.append(terms[-1].positions(self.market))
            except InputError as error:
                raise InputError(f"{place_of(bidder, term)}: " + message_of(error)) from None
        # A fixed order makes sums round alike. The canonical text is slow, so it only breaks ties.
        keys = [(term.kind, term.items, term.values.floats.tobytes()) for term in terms]
        ties = Counter(keys)
        order = sorted(
            range(len(terms)), key=lambda t: (keys[t], ties[keys[t]] > 1 and terms[t].canonical())
        )
        self.bids[bidder] = whole_bid((terms[t] for t in order), cap, limit)
        self.positions[bidder] = [positions[t] for t in order]

    def __repr__(self) -> str:
        return f"<Auction of {len(self.items)} items among {len(self.bidders)} bidders>"


def with_provenance(auction: Auction, provenance: Provenance) -> Auction:
    """A copy that carries this record."""
    described = copy.copy(auction)
    described._provenance = provenance
    return described


def offered(auction: Auction) -> Auction:
    """What the mechanisms see: the auction without its withdrawn items, under the same digest."""
    withdrawn = auction.market.withdrawn
    if not withdrawn:
        return auction
    rest = auction._copy()
    rest.market, rest._as_written = auction.market.offered(), auction
    for name, bid in auction.bids.items():
        terms = (t if withdrawn.isdisjoint(t.items) else t.excluding(withdrawn) for t in bid.terms)
        rest._set_bid(name, terms, bid.value_cap, bid.spending_limit)
    return rest


def whole_bid_fields(auction: Auction) -> dict[str, dict[str, str]]:
    """The caps and the limits as a file has them: by key, in order, and then by bidder."""
    fields = {"spending_limits": auction.spending_limits, "value_caps": auction.value_caps}
    return {
        key: dict(zip(given, Amounts.exactly([*given.values()]).texts(), strict=True))
        for key, given in fields.items()
        if given
    }


def without_limits(auction: Auction) -> Auction:
    """As if nobody had a spending limit."""
    free = auction._copy()
    for name in auction.spending_limits:
        free.bids[name] = whole_bid(auction.bids[name].terms, auction.bids[name].value_cap, None)
    return free


def stated_money(auction: Auction) -> Money:
    """As much of its currency as its rules or its tables tell."""
    decimals = auction.announcement.decimals if auction.announcement else None
    return money_known(auction.currency, auction.currency_sign, decimals)


def as_written(auction: Auction) -> Auction:
    """Undo `offered`."""
    return auction._as_written or auction


def parts_of(auction: Auction) -> list[list[Part]]:
    """Each bidder's parts over the market's item numbers, or why the lotteries refuse a bid."""
    found = {bidder: parts_of_bid(auction, bidder) for bidder in auction.bidders}
    if (control := current_control()) is not None:
        control.set_bid_sizes(lambda: {name: _evaluation_cost(own) for name, own in found.items()})
    return list(found.values())


def _evaluation_cost(parts: Sequence[Part]) -> int:
    """Roughly: the entries of the parts' arrays, and 10 for each part."""
    fields = (f for part in parts for f in vars(part).values())
    arrays = (f.members if isinstance(f, Incidence) else f for f in fields)
    return 10 * len(parts) + sum(f.size for f in arrays if isinstance(f, np.ndarray))


def parts_of_bid(auction: Auction, bidder: str) -> list[Part]:
    if auction.bids[bidder].value_cap is not None:
        raise InputError(Message("bid.value_cap", bidder=show(bidder)))
    found: list[Part] = []
    for term, positions in zip(auction.bids[bidder].terms, auction.positions[bidder], strict=True):
        place = place_of(bidder, term)
        with on_bid(bidder), located(place):
            moved = [part.renumbered(positions) for part in term.parts]
        found += [
            replace(p, owner=place, bidder=bidder) if isinstance(p, BlackBoxPart) else p
            for p in moved
        ]
    return found


def welfare_of(auction: Auction) -> Welfare:
    """The compiled oracles of all the bids, with every black box tested at fixed points."""
    welfare = Welfare(parts_of(auction), len(auction.items))
    if welfare.black_boxes is not None:
        welfare.black_boxes.probe()
    return welfare


def place_of(bidder: str, term: Term) -> str:
    """How a message names a term."""
    return f"bidder {show(bidder)}, {term.kind} term"


def _by_bidder(given: object, bids: Mapping[str, Bid], what: str) -> dict[str, Decimal]:
    names, amounts = named_amounts({} if given is None else given, "bidder", what)
    for name in names:
        if name not in bids:
            raise InputError(
                f"there is a {what} for {show(name)}, who is not a bidder."
                f"{suggestion(name, bids)} Correct the name, or remove the {what.split()[-1]}."
            )
    return dict(zip(names, amounts.decimals(), strict=True))


def _names(given: Sequence[str] | None, count: int, what: str) -> list[str]:
    if given is None:
        return [f"{what} {k}" for k in range(count)]
    if len(sorted_names(given, what)) != count:
        raise InputError(f"the arrays have {count} {what}s, but {len(given)} are named.")
    return list(map(str, given))
