"""The step `announce`: fix the rules of a sale, and write their page and a form for each bidder.

The page explains the rules to a bidder who knows no theory. No bid exists yet, so none can show.
"""

import re
import secrets
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from frankbid.analysis.verify import LOOSEST_TOLERANCE
from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats.html import environment
from frankbid.formats.strict_json import PathLike, collector_paused, dump
from frankbid.market import Market
from frankbid.mechanisms.dispatch import problem_of, solve
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, MECHANISMS, settings_of
from frankbid.messages import Message, argument
from frankbid.rounding import beacon
from frankbid.sale.folder import SaleFolder, open_folder, refuse_occupied
from frankbid.sale.form import BlankForm, Credentials, write_form
from frankbid.sale.rules import (
    REHEARSAL,
    Rules,
    check_choices,
    read_sellers_tables,
    refuse_if_due,
    token_hash,
    with_page,
)
from frankbid.sheets.assemble import MarketTables
from frankbid.sheets.census import Census, guess_kinds
from frankbid.sheets.tables import warn
from frankbid.support.atomic import make_folder, transaction
from frankbid.support.control import Control, Progress
from frankbid.support.money import Money, money_in, money_known
from frankbid.support.text import listed, show
from frankbid.support.version import __version__
from frankbid.valuations import Additive

_WORTH, _RIVALS_WORTH, _LIES = 100, 60, (50, 150)
"""The page's example: what one item is worth to a bidder and to its rival, and two false bids."""
_MOST_ITEMS_SHOWN, _MOST_KINDS_SHOWN = 20_000, 4


@dataclass(frozen=True)
class Announced:
    page: Path
    forms: dict[str, Path]
    """By bidder."""
    people: list[str]
    """The kinds that the forms list."""
    round: int | None
    kept: Path | None
    """Where the files that it replaced now are."""


def announce(
    folder: PathLike,
    *,
    mechanism: str = DEFAULT_MECHANISM,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    currency: str | None = None,
    value_caps: bool = False,
    people: Sequence[str] | None = None,
    draw_at: datetime | str | None = None,
    round: int | None = None,
    rehearsal: bool = False,
    force: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Progress | None = None,
    menu: str | None = None,
    spending_limits: bool = False,
) -> Announced:
    """Write public/rules.json, public/rules.html and forms/. No bid is read.

    The draw takes its seed from the beacon's `round`, or from the first at or after `draw_at`.
    `people` names the columns of segments.csv that count people, which are otherwise guessed.
    """
    sale = open_folder(folder)
    settings = settings_of(mechanism, range, payments, tolerance, menu=menu)
    if draw_at is not None and round is not None:
        raise InputError(Message("setting.two_draws"))
    round = round if draw_at is None else _round_at(draw_at)
    check_choices(mechanism, settings.menu, value_caps, spending_limits, round)
    round = None if round is None else int(round)
    refuse_if_due(round, rehearsal, Message("sale.name_later_round"))
    code = None if currency is None else money_in(currency).code
    people = [people] if isinstance(people, str) else people and list(map(str, people))
    # The rules go first, so that a seal or a form is never left beside rules that are not its own.
    old = [sale.rules, sale.page, sale.seal, sale.opening, sale.receipts, sale.forms]
    with transaction(sale.root) as step:
        void = "Every form that was sent out then becomes void, as does any seal."
        refuse_occupied(old, force, void)
        market_tables, digests = _read_new_tables(sale, encoding, decimal, code, people)
        with located(sale.place):
            auction = market_tables.auction({})
            problem_of(auction, settings).check()
        market, code, sign = auction.market, code or auction.currency, auction.currency_sign
        money = money_known(code, sign)
        tokens = {name: f"token-{secrets.token_hex(16)}" for name in market.bidders}
        draft = Rules(
            format="frankbid-rules/1",
            version=__version__,
            rehearsal=bool(rehearsal),
            mechanism=settings.mechanism,
            range=settings.range,
            payments=settings.payments,
            menu=settings.menu,
            tolerance=settings.tolerance,
            currency=code,
            value_caps=bool(value_caps),
            spending_limits=bool(spending_limits),
            round=round,
            encoding=encoding,
            decimal=decimal,
            digests=digests,
            tokens={name: token_hash(name, token) for name, token in tokens.items()},
            people=list(market_tables.census.heads) if market_tables.census else None,
            decimals=money.decimals if code else None,
        )
        rules, page = with_page(draft, _rules_page(draft, market, market_tables.census, money))
        blank = BlankForm(rules, market, market_tables.census, sign)
        fingerprint = rules.fingerprint()
        forms, control = {name: sale.form_of(name) for name in tokens}, Control(progress=progress)
        for done, (name, token) in enumerate(tokens.items()):
            control.report("Writing forms", done, len(tokens))
            content = write_form(blank, Credentials(name, token, fingerprint))
            step.write(forms[name], content, private=True)
        step.write(sale.page, page)
        step.write(sale.rules, dump(rules))
        refuse_if_due(round, rehearsal, "Name a later one.")
        make_folder(sale.bids, private=True)
        kept = sale.commit(step, old)
    _warn(sale.place, rules, market_tables, market)
    return Announced(sale.page, forms, rules.people or [], round, kept)


def _round_at(given: datetime | str) -> int:
    fault = InputError(Message("setting.bad_time", given=show(given)))
    try:
        moment = given
        if isinstance(given, str) and re.search(r"\d[T ]\d", given, re.IGNORECASE):
            moment = datetime.fromisoformat(re.sub(r"(?i) ?(utc|gmt|z)$", "Z", given.strip()))
        if not isinstance(moment, datetime):
            raise fault
        round = beacon.first_round_from(moment.astimezone())
    except (ValueError, OverflowError, OSError):
        raise fault from None
    if not 1 <= round <= beacon.LAST_ROUND:
        raise InputError(Message("setting.no_round_then", given=show(given)))
    if moment.tzinfo is None:
        warn(
            argument("draw_at"),
            f"it names no zone, so it was read as local time: {beacon.when(round)}.",
        )
    return round


def _read_new_tables(
    sale: SaleFolder,
    encoding: str | None,
    decimal: str | None,
    code: str | None,
    people: Sequence[str] | None,
) -> tuple[MarketTables, dict[str, str]]:
    """The seller's tables, and their digests."""
    sale.refuse_unread_files()
    files, kinds = sale.table_files(), guess_kinds if people is None else people
    with collector_paused():
        market_tables, digests = read_sellers_tables(sale, files, encoding, decimal, code, kinds)
    if people and market_tables.census is None:
        raise InputError(Message("sale.no_segments", place=sale.place))
    if market_tables.census is not None and not market_tables.shares:
        raise InputError(
            f"{sale.place}: it has segments, but no audience table to say which items reach "
            "them. Use `frankbid audience` first."
        )
    return market_tables, digests


def _warn(place: str, rules: Rules, market_tables: MarketTables, market: Market) -> None:
    """Of what the seller may wish to change before it sends out the forms."""
    if rules.rehearsal:
        warn(place, REHEARSAL)
    if rules.round is None and MECHANISMS[rules.mechanism].draws:
        warn(
            place,
            Message("sale.no_public_draw"),
        )
    if rules.tolerance > LOOSEST_TOLERANCE:
        warn(
            place,
            Message("sale.loose_tolerance", tolerance=rules.tolerance),
        )
    if rules.round is not None and not beacon.can_check():
        warn(place, f"before the draw, note that {beacon.NEEDS_EXTRA}")
    if rules.currency is None and not market_tables.currency.unit:
        warn(place, Message("sale.no_currency"))
    # A site that was added after the audience table was made is missing from it.
    reaching = {
        item for row in market_tables.shares.values() for item, share in row.items() if share
    }
    if market_tables.shares and (idle := sorted(set(market.items) - reaching - market.withdrawn)):
        warn(
            place,
            f"by the audience table, nobody is reached by {listed(idle, 10)}. If that table is out "
            "of date, make it again and announce afresh before you send the forms.",
        )


def _rules_page(rules: Rules, market: Market, census: Census | None, money: Money) -> bytes:
    people = list(census.heads) if census else []
    kinds = people[:_MOST_KINDS_SHOWN]
    reached = _people_reached(market, census, kinds).tolist()
    rows = zip(market.items, market.supply.tolist(), market.reserve.texts(), reached, strict=True)
    items = [(name, copies, *rest) for name, copies, *rest in rows if copies]
    page = environment().get_template("rules.html")
    return page.render(
        rules=rules,
        rehearsal=rules.rehearsal,
        fingerprint=rules.fingerprint(),
        mechanism=MECHANISMS[rules.mechanism],
        money=money,
        items=items[:_MOST_ITEMS_SHOWN],
        item_count=len(items),
        bidders=market.bidders,
        reserves=market.has_reserve,
        audience=market.audience is not None,
        people=people,
        kinds=kinds,
        worth=_WORTH,
        rival=_RIVALS_WORTH,
        honest=_solve_example(rules, _WORTH),
        lies=[_solve_example(rules, bid) for bid in _LIES],
        due=rules.round and beacon.when(rules.round),
        address=rules.round and beacon.address_of(rules.round),
    ).encode()


def _people_reached(market: Market, census: Census | None, kinds: list[str]) -> np.ndarray:
    """Items by kinds: the people that each item reaches by itself."""
    reached = np.zeros((len(market.items), len(kinds)))
    if market.audience is not None and census is not None and kinds:
        table, segments = market.audience.table, market.audience.segments
        shape = len(segments), len(table.items)
        shares = sparse.csr_array((table.share_floats(), table.members, table.starts), shape)
        heads = np.array([[census.heads[k][s] for k in kinds] for s in segments], np.float64)
        reached[market.audience_items] = np.asarray(shares.T @ heads)
    return reached


class _ExampleBid(NamedTuple):
    """What comes of one bid in the page's example, on average."""

    bid: int
    chance: float
    rivals_chance: float
    payment: float
    profit: float


def _solve_example(rules: Rules, bid: int) -> _ExampleBid:
    """By the sale's own mechanism, so that the example is true of these very rules."""
    bids = {"first": Additive({"item": bid}), "second": Additive({"item": _RIVALS_WORTH})}
    with warnings.catch_warnings(action="ignore"):
        found = solve(
            Auction(["item"], bids),
            mechanism=rules.mechanism,
            range=rules.range,
            payments=rules.payments,
            menu=rules.menu,
            jobs=1,
        )
    values, payment = found.expected_values, found.expected_payments["first"]
    chance, rivals_chance = values["first"] / bid, values["second"] / _RIVALS_WORTH
    return _ExampleBid(bid, chance, rivals_chance, payment, chance * _WORTH - payment)
