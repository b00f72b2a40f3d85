"""The rules of a sale, `frankbid-rules/1`, and the check that nothing announced has changed.

The rules hold the settings, and a hash of everything else that was announced: each of the seller's
tables, the page that the bidders read, and each bidder's token. So their own hash, the fingerprint,
stands for the whole announcement. The page, the forms and the receipts show it.
"""

import hashlib
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal, Self, get_args, get_type_hints

import msgspec

from frankbid.errors import InputError, located
from frankbid.formats.strict_json import (
    convert,
    dump,
    parse,
    read_bytes,
)
from frankbid.market import Market
from frankbid.mechanisms.record import CAPPED
from frankbid.mechanisms.registry import MECHANISMS, menu_of, settings_of
from frankbid.messages import Message, argument, joined, message_of
from frankbid.rounding import beacon
from frankbid.sale.folder import (
    SaleFolder,
)
from frankbid.sheets.assemble import MarketTables, read_market, read_tables
from frankbid.sheets.census import named_kinds, possible_kinds, read_census
from frankbid.sheets.currency import Currency
from frankbid.sheets.numbers import read_measures
from frankbid.sheets.sources import read_file
from frankbid.sheets.tables import COORDINATES, DataTable, Problems, warn
from frankbid.support.amounts import whole_number
from frankbid.support.text import quoted, show, show_path

REHEARSAL = "this is a rehearsal, and not a real sale: nothing is sold, and nothing is owed."
LENIENT_VERSION = "0.2.0"
"""It read some cells that are now refused. What it announced or sealed stands as it read them."""
_MOST_DECIMALS = 18


class BrokenSealError(InputError):
    """A change since the seal or the announcement. To `verify` it is a failure, not bad input."""


class _ChangedTableError(InputError):
    """The seller's tables could be read, but differ from their digests."""


class SaleFile(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A JSON file of a sale. An unknown field is refused, so its hash covers all that it says."""

    def fingerprint(self) -> str:
        """The SHA-256 of the file as frankbid writes it, in hexadecimal."""
        return hashlib.sha256(dump(self)).hexdigest()

    @classmethod
    def read(cls, path: Path) -> Self:
        (expected,) = get_args(get_type_hints(cls)["format"])
        with located(show_path(path)):
            document = parse(read_bytes(path))
            found = document.get("format") if isinstance(document, dict) else None
            if found != expected:
                raise InputError(
                    f"its format is {show(found)}, not {show(expected)}. Give the right file, or "
                    "upgrade frankbid."
                )
            return convert(document, cls)


class Rules(SaleFile, frozen=True, kw_only=True, omit_defaults=True):
    """A field with a default is left out of the file, so earlier rules keep their fingerprint."""

    format: Literal["frankbid-rules/1"]
    version: str
    rehearsal: bool
    mechanism: str
    range: str | None
    payments: str
    tolerance: float
    currency: str | None
    value_caps: bool
    round: int | None
    encoding: str | None
    decimal: str | None
    """With `encoding`, how the seller's tables are read."""
    digests: dict[str, str]
    """Of each of the seller's tables."""
    tokens: dict[str, str]
    """By registered bidder, the hash of the token in its form."""
    decimals: int | None = None
    """Of the currency, which a later list of currencies may change or drop."""
    people: list[str] | None = None
    """The columns of `segments` that count people."""
    page: str | None = None
    """The hash of rules.html, without the fingerprint that it shows."""
    menu: str | None = None
    """Where the rules of a near-vcg sale name none, it is relaxed."""
    spending_limits: bool = False


def read_rules(folder: SaleFolder) -> Rules:
    if not folder.is_announced():
        raise InputError(f"{folder.place}: it has not been announced. Use `frankbid announce`.")
    rules = Rules.read(folder.rules)
    with located(show_path(folder.rules)):
        settings_of(rules.mechanism, rules.range, rules.payments, rules.tolerance, menu=rules.menu)
        check_choices(
            rules.mechanism, menu_of(rules), rules.value_caps, rules.spending_limits, rules.round
        )
        if rules.decimals is not None:
            whole_number(rules.decimals, "the field decimals", most=_MOST_DECIMALS)
        if rules.currency and not re.fullmatch("[A-Z]{3}", rules.currency):
            raise InputError(f"the currency {show(rules.currency)} is not a code of three letters.")
    if rules.rehearsal:
        warn(folder.place, REHEARSAL)
    return rules


def check_choices(
    mechanism: str, menu: str | None, value_caps: bool, spending_limits: bool, round: int | None
) -> None:
    record = MECHANISMS[mechanism]
    if spending_limits and not record.takes_limits(menu):
        name = f"the {menu} menu" if menu else mechanism
        raise InputError(Message("sale.no_spending_limits", name=name))
    if value_caps and CAPPED in record.refuses:
        takers = (name for name, other in MECHANISMS.items() if CAPPED not in other.refuses)
        choices = joined(" or ", (argument(f"mechanism={name}") for name in takers))
        raise InputError(Message("sale.no_value_caps", mechanism=mechanism, choices=choices))
    if round is not None:
        if not record.draws:
            raise InputError(Message("sale.needless_round", mechanism=mechanism))
        whole_number(round, argument("round"), least=1, most=beacon.LAST_ROUND)


def refuse_if_due(round: int | None, rehearsal: bool, fix: str) -> None:
    if round is not None and not rehearsal and beacon.is_due(round):
        raise InputError(
            f"round {round} of the beacon was due at {beacon.when(round)}, which has passed, so "
            f"its seed may already be known. " + fix
        )


def token_hash(bidder: str, token: str) -> str:
    """It can be public, since a token is 128 random bits."""
    return hashlib.sha256(f"token\0{bidder}\0{token}".encode(errors="replace")).hexdigest()


def with_page(draft: Rules, page: bytes) -> tuple[Rules, bytes]:
    """The rules with the page's hash, and the page with their fingerprint for the draft's."""
    rules = msgspec.structs.replace(draft, page=_page_hash(page, draft.fingerprint()))
    return rules, page.replace(draft.fingerprint().encode(), rules.fingerprint().encode())


def _page_hash(page: bytes, fingerprint: str) -> str:
    """The page shows the fingerprint, which covers this hash, so the hash leaves it out."""
    before, _, after = page.replace(b"\r\n", b"\n").rpartition(fingerprint.encode())
    return "sha256:" + hashlib.sha256(before + b"\0" + after).hexdigest()


def read_announced_tables(folder: SaleFolder, rules: Rules) -> MarketTables:
    """The seller's tables. Raises if they, the rules or the page are not as they were announced."""
    _check_page(folder, rules)
    market_tables = _read_unchanged_tables(folder, rules)
    if rules.tokens.keys() != set(market_tables.bidders):
        raise _edited_rules(folder)
    return market_tables


def _check_page(folder: SaleFolder, rules: Rules) -> None:
    place, fingerprint = show_path(folder.page), rules.fingerprint()
    if not folder.page.is_file():
        warn(place, "it is missing, so nothing shows what the bidders were told. Put it back.")
        return
    with located(place):
        content = read_bytes(folder.page)
    if fingerprint.encode() not in content:
        raise _edited_rules(folder)
    if rules.page not in (None, _page_hash(content, fingerprint)):
        raise BrokenSealError(
            f"{place}: it has been edited since the sale was announced. Put it back as it was "
            "sent. To change what it says, announce the sale afresh."
        )


def _edited_rules(folder: SaleFolder) -> BrokenSealError:
    return BrokenSealError(
        f"{show_path(folder.rules)}: these are not the rules that were announced, and that "
        "rules.html describes. Put both files back as they were. To change the rules, announce "
        "the sale afresh."
    )


def _read_unchanged_tables(folder: SaleFolder, rules: Rules) -> MarketTables:
    """Tables that `LENIENT_VERSION` announced get its reading, if only that has their digests."""
    files, may_be_lenient = folder.table_files(), rules.version == LENIENT_VERSION
    people = possible_kinds if may_be_lenient else rules.people or ()
    if may_be_lenient and "segments" not in rules.digests:
        files.pop("segments", None)  # That version passed over one with no column `segment`.

    def read(lenient: bool) -> MarketTables:
        market_tables, digests = read_sellers_tables(
            folder, files, rules.encoding, rules.decimal, rules.currency, people, lenient
        )
        kinds = dict.fromkeys([*rules.digests, *digests])
        if changed := [f"`{k}`" for k in kinds if rules.digests.get(k) != digests.get(k)]:
            raise _ChangedTableError(
                f"{folder.place}: the table {' and '.join(changed)} has changed since the sale was "
                "announced. Put it back as it was. To change it, announce the sale afresh, and "
                "send every bidder its new form."
            )
        return market_tables

    try:
        return read(lenient=False)
    except InputError as refusal:
        if not may_be_lenient:
            raise
        market_tables, was_read = read(lenient=True), isinstance(refusal, _ChangedTableError)
        now = "be read otherwise." if was_read else "be refused: " + message_of(refusal)
    warn(
        folder.place,
        f"its tables count as version {LENIENT_VERSION} read them when the sale was announced, "
        "which may not be what you meant. They would now " + now,
    )
    return market_tables


def read_sellers_tables(
    folder: SaleFolder,
    files: Mapping[str, Path],
    encoding: str | None,
    decimal: str | None,
    code: str | None,
    people: Sequence[str] | Callable[[DataTable], list[str]],
    lenient: bool = False,
) -> tuple[MarketTables, dict[str, str]]:
    """With each table's digest. `code` is the sale's currency, if it names one.

    `people` are the columns of `segments` that count people, or a function that picks them.
    In a `lenient` reading, the currency has no say in how a number is read.
    """
    problems, currency, census = Problems(strict=True), Currency(), None
    if code is not None and not lenient:
        currency.note(code, "the sale", problems)
    sheets = {kind: read_file(path, kind, encoding) for kind, path in files.items()}
    tables = read_tables(sheets, decimal, currency, problems)
    if code is not None and lenient:
        currency.note(code, "the sale", problems)
    if (segments := tables.get("segments")) is not None:
        kinds = people(segments) if callable(people) else named_kinds(segments, people, problems)
        census = read_census(segments, kinds, decimal, problems, lenient)
    market_tables = read_market(tables, decimal, currency, problems, census)
    problems.raise_if_any()
    with located(folder.place):
        market = Market(market_tables.items, market_tables.bidders, market_tables.audience)
    return market_tables, _digests(market, market_tables, tables, decimal, lenient)


def _digests(
    market: Market,
    market_tables: MarketTables,
    tables: Mapping[str, DataTable],
    decimal: str | None,
    lenient: bool,
) -> dict[str, str]:
    """Of what was read, so that the order of the rows and a file's encoding change nothing."""

    def measures(table: DataTable, key: str, names: Sequence[str]) -> dict[str, str]:
        columns = read_measures(table, names, decimal, lenient)[0].values()
        return {
            name: ",".join("" if number is None else str(number) for number in numbers)
            for name, *numbers in zip(table.columns[key], *columns, strict=True)
        }

    places = measures(tables["items"], "item", (*COORDINATES, "radius", "peak"))
    stock = zip(market.items, market.supply.tolist(), market.reserve.texts(), strict=True)
    lines: dict[str, Iterable[str]] = {
        "items": (f"{quoted(name)},{n},{reserve},{places[name]}" for name, n, reserve in stock),
        "bidders": map(quoted, market.bidders),
    }
    if market_tables.census is not None:
        heads = sorted(market_tables.census.heads.items())
        centres = measures(tables["segments"], "segment", COORDINATES)
        lines["segments"] = (
            f"{quoted(name)},{centres[name]}" + "".join(f",{quoted(k)}:{n[name]}" for k, n in heads)
            for name in sorted(centres)
        )
    if market.audience is not None:
        shares = zip(market.audience.segments, market.audience.table.texts(False), strict=True)
        lines["audience"] = (f"{quoted(name)},{row}" for name, row in shares)
    return {
        kind: "sha256:" + hashlib.sha256("\n".join(rows).encode()).hexdigest()
        for kind, rows in lines.items()
    }
