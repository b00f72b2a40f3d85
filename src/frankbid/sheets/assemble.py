"""From sheets to tables, and from the tables to an auction.

`read_tables` makes every name text, and every number a number or None. `read_market` then takes
what the seller's tables say, and `assemble` adds the bids.
"""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from frankbid.auction import Auction, Provenance, with_provenance
from frankbid.errors import located
from frankbid.market import Audience, Item
from frankbid.sheets.bids import WrittenBid, read_bids
from frankbid.sheets.census import Census, guess_kinds, read_census
from frankbid.sheets.currency import Currency
from frankbid.sheets.headers import find_header
from frankbid.sheets.lint.prose import check_register, check_totals
from frankbid.sheets.matrix import find_matrix, read_matrix
from frankbid.sheets.names import Spellings, collect_names, first_rows, identity, read_names
from frankbid.sheets.numbers import read_measures, read_numbers
from frankbid.sheets.rows import read_table
from frankbid.sheets.tables import (
    COORDINATES,
    NUMERIC,
    REQUIRED,
    TARGETS,
    WHOLE_BID,
    DataTable,
    Problems,
    Sheet,
    warn,
)
from frankbid.support.text import counted, show

_KEYS = {
    "items": ("item",),
    "bidders": ("bidder",),
    "segments": ("segment",),
    "audience": ("segment", "item"),
}
"""The columns that no two rows of a table may share."""


def read_tables(
    sheets: Mapping[str, Sheet], decimal: str | None, currency: Currency, problems: Problems
) -> dict[str, DataTable]:
    """The sheets come in the order of `COLUMNS`, so that the bids are read last."""
    tables = take_tables(sheets, problems)
    read_numbers(tables.values(), decimal, currency, problems)
    if len(tables) < len(sheets):
        problems.raise_if_any()
    return tables


def take_tables(sheets: Mapping[str, Sheet], problems: Problems) -> dict[str, DataTable]:
    """With their numbers still as they were written. A sheet with a faulty header is left out."""
    tables: dict[str, DataTable] = {}
    for kind, sheet in sheets.items():
        header = find_header(sheet.rows, kind)
        if kind == "bids" and not header.complete and (shape := find_matrix(sheet, tables)):
            table = read_matrix(sheet, shape, tables, problems)
        else:
            table = read_table(sheet, kind, header, problems)
        if table is not None:
            sheet.rows.clear()
            read_cells(table, problems)
            tables[kind] = table
    return tables


def read_cells(table: DataTable, problems: Problems) -> None:
    """Refuse blanks in the columns that every row needs, and turn the names into text."""
    for name, *alternatives in REQUIRED[table.kind]:
        may_be_blank = alternatives or (name == "value" and table.blank_is_no_bid)
        if may_be_blank or "" not in table.columns[name]:
            continue
        for row, cell in enumerate(table.columns[name]):
            if cell == "" and not (name == "value" and _is_on_whole_bid(table, row)):
                fault = f"the {name} is empty. Fill it in, or delete the row."
                problems.add(table.at(row, name), fault)
    for name in table.columns:
        if name not in NUMERIC:
            read_names(table, name, problems)


def _is_on_whole_bid(bids: DataTable, row: int) -> bool:
    """Whether the row gives a value cap or a spending limit, and names nothing to bid on."""
    filled = {name for name, cells in bids.columns.items() if cells[row] != ""}
    return filled.isdisjoint(TARGETS) and not filled.isdisjoint(WHOLE_BID)


@dataclass
class MarketTables:
    """What the seller's tables say: what is for sale, to whom, and whom it reaches."""

    items: Sequence[str | Item]
    bidders: list[str]
    shares: dict[str, dict[str, Any]]
    """The audience table, by segment and then by item."""
    census: Census | None
    currency: Currency
    coordinates: dict[str, tuple[float, float]] = field(default_factory=dict)
    decimal_commas: bool = False
    """Whether the tables have any, so that 1.250 in a reply is unclear."""
    items_inferred: bool = False
    """Whether there was no `items` table, so that the items are those that other tables name."""

    @property
    def provenance(self) -> Provenance:
        return Provenance(
            items_inferred=self.items_inferred,
            coordinates=self.coordinates,
            currency=self.currency.code,
            currency_sign=self.currency.unit or None,
        )

    @cached_property
    def audience(self) -> Audience:
        return Audience(self.shares)

    def auction(self, written: Mapping[str, WrittenBid]) -> Auction:
        bids: dict[str, Any] = {name: [] for name in self.bidders}
        bids |= {name: bid.terms(self.census, self.shares) for name, bid in written.items()}
        caps = {name: bid.value_cap for name, bid in written.items() if bid.value_cap is not None}
        limits = {n: b.spending_limit for n, b in written.items() if b.spending_limit is not None}
        auction = Auction(self.items, bids, self.audience, value_caps=caps, spending_limits=limits)
        return with_provenance(auction, self.provenance)


def read_market(
    tables: Mapping[str, DataTable],
    decimal: str | None,
    currency: Currency,
    problems: Problems,
    census: Census | None,
) -> MarketTables:
    """Any `bids` and `limits` among the tables are respelt, and stand in for a missing register."""
    catalogue, segments = tables.get("items"), tables.get("segments")
    audience = tables.get("audience")
    if audience is not None and not audience.row_numbers:
        audience = None
    bids = [tables["bids"]] if "bids" in tables else []
    users = bids if audience is None else [audience, *bids]
    items = _names_in("item", catalogue, users, problems)
    bidders = _names_in("bidder", tables.get("bidders"), bids, problems)
    if "limits" in tables:
        Spellings(bidders).respell(tables["limits"], "bidder", "bidders", problems)
    if segments is not None:
        collect_names("segment", segments, users, "segments", problems)
    elif audience is not None:
        collect_names("segment", audience, bids, "audience", problems)
    for kind, table in tables.items():
        check_repeats(table, _KEYS.get(kind, ()), problems)
    if catalogue is None:
        return MarketTables(
            items, bidders, _shares(audience), census, currency, items_inferred=True
        )
    coordinates = _coordinates(catalogue, decimal)
    commas = decimal == "," or any(table.decimal_commas for table in tables.values())
    stock, shares = _items(catalogue), _shares(audience)
    return MarketTables(stock, bidders, shares, census, currency, coordinates, commas)


def _names_in(
    column: str, register: DataTable | None, users: list[DataTable], problems: Problems
) -> list[str]:
    names = collect_names(column, register, users, f"{column}s", problems)
    if register is None:
        check_totals(users[-1], column, names, problems)
    else:
        check_register(register, column, users, problems)
    return names


def check_repeats(table: DataTable, columns: tuple[str, ...], problems: Problems) -> None:
    seen: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(zip(*(table.columns[name] for name in columns), strict=True)):
        if all(key) and seen.setdefault(key, row) != row:
            problems.add(
                table.at(row, columns[-1]),
                f"{' and '.join(map(show, key))} already came in row "
                f"{table.row_numbers[seen[key]]}. Keep one row.",
            )


def _items(catalogue: DataTable) -> list[Item]:
    supplies = list(catalogue.column("supply", None))
    if 0 < (blanks := supplies.count(None)) < len(supplies):
        more = f", as in {counted(blanks - 1, 'more row')}" if blanks > 1 else ""
        warn(
            catalogue.at(supplies.index(None), "supply"),
            f"the supply is blank, and was read as 1{more}. Write 1, or 0 to withdraw the item.",
        )
    rows = zip(catalogue.columns["item"], supplies, catalogue.column("reserve"), strict=True)
    return [Item(name, 1 if n is None else n, reserve or 0.0) for name, n, reserve in rows]


def _coordinates(catalogue: DataTable, decimal: str | None) -> dict[str, tuple[float, float]]:
    """They only place the items on a map, so a fault in one stops nothing."""
    if not all(name in catalogue.measures for name in COORDINATES):
        return {}
    columns, faults = read_measures(catalogue, COORDINATES, decimal)
    if faults:
        more = f", like {counted(len(faults) - 1, 'other')}" if len(faults) > 1 else ""
        warn(faults[0].place, f"{faults[0].text} Until then the item is left off the maps{more}.")
    found = {
        item: (float(north), float(east))
        for item, north, east in zip(catalogue.columns["item"], *columns.values(), strict=True)
        if north is not None and east is not None
    }
    # (0, 0) stands for missing coordinates, unless some other item is within a degree of it.
    if not any(0 < max(map(abs, place)) < 1 for place in found.values()):
        return {item: place for item, place in found.items() if any(place)}
    return found


def _shares(audience: DataTable | None) -> dict[str, dict[str, Any]]:
    shares: dict[str, dict[str, Any]] = defaultdict(dict)
    if audience is not None:
        columns = (audience.columns[name] for name in ("segment", "item", "share"))
        for segment, item, share in zip(*columns, strict=True):
            shares[segment][item] = share
    return dict(shares)


def assemble(
    sheets: Mapping[str, Sheet],
    place: str,
    decimal: str | None,
    problems: Problems,
    segments: Callable[[], Sheet] | None = None,
) -> Auction:
    """`segments` gives that table, which is read only if the bids need it."""
    currency, census = Currency(), None
    tables = read_tables(sheets, decimal, currency, problems)
    bids, limits = tables["bids"], tables.get("limits")
    if segments is not None and _needs_segments(bids, tables.get("audience")):
        tables |= read_tables({"segments": segments()}, decimal, currency, problems)
        kinds = guess_kinds(tables["segments"], set(bids.column("people")))
        census = read_census(tables["segments"], kinds, decimal, problems)
    market = read_market(tables, decimal, currency, problems, census)
    _respell_people(bids, Spellings(market.census.heads if market.census else ()), problems)
    written = read_bids(bids, limits, bool(market.shares), problems)
    problems.raise_if_any()
    with located(place):
        auction = market.auction(written)
    if "items" not in tables:
        warn(
            place,
            "there is no `items` table, so the items are those named, with one copy each "
            "and no reserve.",
        )
    if "bidders" not in tables:
        warn(
            place,
            "there is no `bidders` table, so the bidders are those in `bids`. Register them before "
            "bidding opens: their number shapes the lottery, and no bid should.",
        )
    return auction


def _respell_people(bids: DataTable, kinds: Spellings, problems: Problems) -> None:
    if kinds:
        kinds.respell(bids, "people", "segments", problems)
    elif rows := first_rows(bids.columns.get("people", [])):
        problems.add(
            bids.at(min(rows.values()), "people"),
            "a bid on people needs a `segments` table with a column of their head counts. Add one.",
        )


def _needs_segments(bids: DataTable, audience: DataTable | None) -> bool:
    """For a bid on people, or on a segment that no item reaches."""
    if any(bids.column("people")):
        return True
    if audience is None or "segment" not in bids.columns:
        return False
    reached = {"", *map(identity, set(audience.columns["segment"]))}
    return not reached.issuperset(map(identity, set(bids.columns["segment"])))
