"""Search for a profitable misreport: some standard lies first, then local search from the best.

Utilities are exact expectations, so no luck of the draw enters. Finding no lie proves nothing, but
finding one that beats the certified regret bound shows a fault. A lie whose payment is over the
bidder's true spending limit gains nothing, since the bidder could not pay it.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import chain, zip_longest

import numpy as np

from frankbid.analysis.baselines import BASELINES
from frankbid.auction import Auction, offered
from frankbid.errors import InputError, UncertifiedError
from frankbid.mechanisms.dispatch import check_agrees, problem_of, require_auction, within
from frankbid.mechanisms.record import CAPPED, Settings
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, MECHANISMS, menu_of, settings_of
from frankbid.mechanisms.solution import BidderResult
from frankbid.messages import Message, argument
from frankbid.support import limits
from frankbid.support.amounts import Amount, Amounts, whole_number
from frankbid.support.control import Control, Progress
from frankbid.support.text import show, suggestion
from frankbid.valuations import Additive, Coverage, Oracle, Reach, Term, Top, Valuation
from frankbid.valuations.base import whole_bid
from frankbid.valuations.bundles import ListedBundles

Lie = tuple[str, Valuation]
"""A description and a bid."""
_FACTORS = (0.5, 2.0, 0.9, 1.1, 0.0, 0.75, 1.4, 0.1, 10.0, 0.99, 1.01)
_CAP_FACTORS = (0.5, 0.9, 1.1, 2.0, 0.2, 0.75)
_LIMIT_FACTORS = (2.0, 0.5, 1.1, 0.9, 10.0, 0.1, 1.01, 0.99)
_PADDINGS = ((1e13, 1), (1e9, 1), (1e13, 10), (1e30, 0.5))
"""The huge number as a multiple of the largest bid, and the factor on the true bid beside it."""
DEFAULT_BUDGET = 40
_STANDARD_SHARE = 0.6  # Of the budget. The rest goes to local search.
_UTILITY_ROUNDING = 1e-12
"""A lie counts only if its gain > this × the bidder's value for everything."""


@dataclass(frozen=True)
class BidderAudit:
    utility: float
    """Expected, when bidding the truth."""
    gain: float
    """What the best lie found adds to that, or 0."""
    bound: float | None
    """The certified regret bound. The baselines have none."""
    exceeded: bool
    """Whether the gain passes the bound or, where there is none, passes zero."""
    tried: int
    lie: str | None
    auction: Auction | None = field(repr=False)
    """The auction with that lie in place of the true bid."""


@dataclass(frozen=True)
class Audit:
    mechanism: str
    bidders: dict[str, BidderAudit]
    complete: bool
    """False if the time limit cut the search short."""

    @property
    def passed(self) -> bool:
        return not any(found.exceeded for found in self.bidders.values())


def _utility(side: BidderResult, truth: Valuation) -> float:
    values = (
        weight * (truth.value(won) if set(won.values()) <= {1} else truth.expected_value(won))
        for weight, won in side.winnings
    )
    return math.fsum(values) - side.payment


def audit(
    auction: Auction,
    *,
    mechanism: str | None = None,
    range: str | None = None,
    budget: int = DEFAULT_BUDGET,
    bidders: Iterable[str] | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
    menu: str | None = None,
) -> Audit:
    """Try `budget` lies for each bidder, taking the bids as the true values.

    `mechanism` may also be a baseline: "greedy" or "second-price". The search is deterministic.
    An announced sale is audited under its own rules.
    """
    require_auction(auction)
    auction = offered(auction)
    check_agrees(auction, mechanism=mechanism, range=range, tolerance=tolerance, menu=menu)
    if (rules := auction.announcement) is not None:
        mechanism, range, tolerance = rules.mechanism, rules.range, rules.tolerance
        menu = menu_of(rules)
    mechanism = DEFAULT_MECHANISM if mechanism is None else mechanism
    if mechanism not in (*MECHANISMS, *BASELINES):
        known = ", ".join([*MECHANISMS, *BASELINES])
        raise InputError(Message("setting.unknown_audited", given=show(mechanism), known=known))
    for name, given in (("range", range), ("menu", menu)):
        if mechanism in BASELINES and given is not None:
            raise InputError(Message("setting.not_for_baseline", mechanism=mechanism, name=name))
    named = mechanism if mechanism in MECHANISMS else DEFAULT_MECHANISM
    settings = settings_of(named, range, None, tolerance, time_limit, jobs=1, menu=menu)
    budget = whole_number(budget, argument("budget"), least=1)
    if isinstance(bidders, str):
        bidders = [bidders]
    names = list(auction.bidders if bidders is None else bidders)
    for name in names:
        if name not in auction.bids:
            raise InputError(
                f"{show(name)} is not a bidder.{suggestion(str(name), auction.bidders)}"
            )
    search = _LieSearch(auction, mechanism, settings, budget)
    found: dict[str, BidderAudit] = {}
    for done, name in enumerate(names):
        if progress is not None:
            progress("Auditing", done, len(names))
        try:
            found[name] = search.run(name)
        except UncertifiedError:
            if not found or not search.out_of_time():
                raise
        if search.out_of_time():
            return Audit(mechanism, found, complete=False)
    return Audit(mechanism, found, complete=True)


class _LieSearch:
    def __init__(self, auction: Auction, mechanism: str, settings: Settings, budget: int) -> None:
        self._auction, self._mechanism, self._settings = auction, mechanism, settings
        self._budget = budget
        self._control = Control(settings.time_limit)

    def out_of_time(self) -> bool:
        return (self._control.remaining() or 0) < 0

    def run(self, name: str) -> BidderAudit:
        auction, truth = self._auction, self._auction.bids[name]
        bidder = auction.bidders.index(name)
        honest = self._side(auction, bidder)
        utility = _utility(honest, truth)
        random = np.random.default_rng(bidder)
        rivals = {other: bid for other, bid in auction.bids.items() if other != name}
        record = MECHANISMS.get(self._mechanism)
        caps = CAPPED not in record.refuses if record else truth.value_cap is not None
        held = list(honest.winnings[0][1])
        limit_lies: Iterable[Lie] = ()
        allowed = auction.announcement is None or auction.announcement.spending_limits
        if allowed and record is not None and record.takes_limits(self._settings.menu):
            limit_lies = _other_limits(truth, honest.payment or truth.value(auction.items))
        standard = _standard_lies(truth, rivals, held, auction.items, random, caps, limit_lies)
        most = math.inf if truth.spending_limit is None else float(truth.spending_limit)
        best: Lie = ("the true bid", truth)
        gain, tried, rounding = 0.0, 0, _UTILITY_ROUNDING * truth.value(auction.items)
        for attempt in range(self._budget):
            if self.out_of_time():
                break
            # A lie that the mechanism refuses, or cannot certify, sells nothing and gains nothing.
            with suppress(InputError, UncertifiedError):
                early = attempt < _STANDARD_SHARE * self._budget
                lie = (next(standard, None) if early else None) or _neighbour(best, random)
                side = self._side(auction.with_bid(name, lie[1]), bidder)
                lied = _utility(side, truth)
                tried += 1
                if side.payment <= most and lied - utility > gain + rounding:
                    best, gain = lie, lied - utility
        exceeded = gain > (honest.regret_bound or 0.0) + rounding
        told, lying = (best[0], auction.with_bid(name, best[1])) if gain else (None, None)
        return BidderAudit(utility, gain, honest.regret_bound, exceeded, tried, told, lying)

    def _side(self, auction: Auction, bidder: int) -> BidderResult:
        return within(self._control, auction, lambda: self._solve_side(auction, bidder))

    def _solve_side(self, auction: Auction, bidder: int) -> BidderResult:
        control = self._control
        if self._mechanism in BASELINES:
            ran = BASELINES[self._mechanism](auction, control)
            won = dict.fromkeys(ran.sale.bundles[bidder], 1.0)
            return BidderResult([(1.0, won)], ran.payment(bidder, control), None)
        return problem_of(auction, self._settings).side(bidder, control)


def _standard_lies(
    bid: Valuation,
    rivals: Mapping[str, Valuation],
    held: Sequence[str],
    catalogue: Sequence[str],
    random: np.random.Generator,
    caps: bool,
    limit_lies: Iterable[Lie],
) -> Iterator[Lie]:
    """Each sort of lie in turn, so that a small budget still tries them all.

    With `caps`, the mechanism takes value caps, so a lie may add one. Only `limit_lies` change the
    spending limit.
    """
    items = list(dict.fromkeys([*held, *_items(bid)]))
    terms = bid.terms
    sorts = [
        ((f"scale by {factor:g}", factor * bid) for factor in _FACTORS),
        _padded(Valuation(terms), rivals, items, catalogue),
        _recapped(bid, held or items) if caps else (),
        ((f"drop item {show(item)}", _without(bid, item)) for item in items),
        (
            (f"drop {term.kind} term", _with_terms(bid, terms[:t] + terms[t + 1 :]))
            for t, term in enumerate(terms)
            if len(terms) > 1
        ),
        (("reweight", _reweighted(bid, random, 0.5)) for _ in range(8) if terms),
        ((f"copy {show(name)} and add 1%", 1.01 * rival) for name, rival in rivals.items()),
        (
            (
                f"overbid on item {show(item)}",
                Valuation([*terms, Additive({item: bid.value(items)})]),
            )
            for item in reversed(items)
        ),
    ]
    kept = [((told, _limited(lie, bid.spending_limit)) for told, lie in sort) for sort in sorts]
    return filter(None, chain.from_iterable(zip_longest(limit_lies, *kept)))


def _limited(bid: Valuation, limit: Amount | None) -> Valuation:
    return whole_bid(bid.terms, bid.value_cap, limit)


def _other_limits(bid: Valuation, amount: float) -> Iterator[Lie]:
    """Spending limits around the true one. With none, or one of 0, they are around `amount`."""
    if bid.spending_limit is not None:
        yield "drop the spending limit", _limited(bid, None)
    centre = float(bid.spending_limit or amount)
    for factor in _LIMIT_FACTORS:
        # A bidder with no limit would invent one so that it binds.
        if centre and (factor < 1 or bid.spending_limit is not None):
            stated = min(float(f"{factor * centre:.6g}"), limits.AMOUNT)
            yield f"state a spending limit of {_in_full(stated)}", _limited(bid, stated)


def _recapped(bid: Valuation, items: Sequence[str]) -> Iterator[Lie]:
    """Other value caps, around the true one or else around the value of these items."""
    if bid.value_cap is not None:
        yield "drop the value cap", Valuation(bid.terms)
    cap = bid.value(items) if bid.value_cap is None else float(bid.value_cap)
    if not cap:
        return
    for factor in _CAP_FACTORS:
        stated = min(float(f"{factor * cap:.6g}"), limits.AMOUNT)
        yield f"state a value cap of {_in_full(stated)}", whole_bid(bid.terms, stated, None)


def _padded(
    bid: Valuation, rivals: Mapping[str, Valuation], items: Sequence[str], catalogue: Sequence[str]
) -> Iterator[Lie]:
    """Bids with a huge number that costs nothing. It widens any tolerance that grows with it."""
    wanted = {item for rival in rivals.values() for item in _items(rival)}
    unwanted = [item for item in catalogue if item not in wanted][:1]
    first = [*items, *catalogue][0]
    scale = max(other.value(catalogue) for other in (bid, *rivals.values())) or 1.0
    for factor, times in _PADDINGS:
        huge, rest = min(factor * scale, limits.AMOUNT), times * bid
        amount = _in_full(float(f"{huge:.0e}"))
        scaled = "" if times == 1 else f" and scale by {times:g}"
        yield f"add an unwinnable {amount} of count 0{scaled}", rest + Top({first: huge}, 0)
        for item in unwanted:
            lie = rest + Additive({item: huge})
            yield f"bid {amount} on unwanted item {show(item)}{scaled}", lie
        yield f"add an unwinnable {amount} with no items{scaled}", rest + Coverage([(huge, [])])


def _neighbour(lie: Lie, random: np.random.Generator) -> Lie:
    """One step of local search."""
    description, bid = lie
    description = description.removesuffix(", then local search") + ", then local search"
    move, items = random.integers(4), _items(bid)
    if move == 0 and items:
        return description, _without(bid, items[random.integers(len(items))])
    if move == 2 and bid.value_cap is not None:
        cap = float(f"{float(bid.value_cap) * random.lognormal(0, 0.3):.6g}")
        return description, whole_bid(bid.terms, cap, bid.spending_limit)
    if move == 3 and bid.spending_limit and random.integers(2):
        limit = float(f"{float(bid.spending_limit) * random.lognormal(0, 0.3):.6g}")
        return description, _limited(bid, limit)
    if move == 1:
        return description, round(float(random.lognormal(0, 0.2)), 3) * bid
    return description, _reweighted(bid, random, float(random.choice([0.05, 0.3, 1.0])))


def _in_full(amount: float) -> str:
    """With no power of ten."""
    return f"{Decimal(f'{amount:g}'):,f}"


def _items(bid: Valuation) -> list[str]:
    return sorted({item for term in bid.terms for item in term.items})


def _reweighted(bid: Valuation, random: np.random.Generator, spread: float) -> Valuation:
    def changed(term: Term) -> Term:
        factors = random.lognormal(0, spread, len(term.values))
        if term.kind == "table":  # Uneven changes would make most tables inadmissible.
            return (round(float(factors[:1].sum()), 3) * term).terms[0]
        values = [float(f"{value:.6g}") for value in term.values.floats * factors]
        return term.with_values(Amounts.of(values, lambda _: "a reweighted value"))

    return _with_terms(bid, map(changed, bid.terms))


def _without(bid: Valuation, item: str) -> Valuation:
    terms = (_dropped(term, item) if item in term.items else term for term in bid.terms)
    return _with_terms(bid, terms)


def _with_terms(bid: Valuation, terms: Iterable[Valuation]) -> Valuation:
    return whole_bid(terms, bid.value_cap, bid.spending_limit)


def _dropped(term: Term, item: str) -> Valuation:
    """The term with no interest in an item. A reach term drops the segments that it reaches."""
    if isinstance(term, Oracle):
        return Valuation()
    if isinstance(term, ListedBundles):
        return term.excluding([item])
    if isinstance(term, Coverage):
        return term.without(item)
    if isinstance(term, Reach):
        table, rows = term.rows()
        lost = table.take(rows).covered({item}) > 0
    else:
        lost = np.array([name == item for name in term.items])
    return term.with_values(Amounts(np.where(lost, 0.0, term.values.floats)))
