"""From the four tables to an auction."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats.sheets.footers import check_register, check_totals
from frankbid.formats.sheets.groups import REACH, Groups, group_rows
from frankbid.formats.sheets.headers import find_header
from frankbid.formats.sheets.matrix import find_matrix, read_matrix
from frankbid.formats.sheets.names import gather, read_names
from frankbid.formats.sheets.numbers import read_numbers
from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.rows import read_table
from frankbid.formats.sheets.tables import NUMERIC, Sheet, Table
from frankbid.market import Item
from frankbid.support.display import counted, show
from frankbid.valuations import Additive, Reach, Top, Valuation

_NEEDED = {
    "items": ("item",),
    "bidders": ("bidder",),
    "audience": ("segment", "item", "share"),
    "bids": ("bidder", "value"),
}
_KEYS = {"items": ("item",), "bidders": ("bidder",), "audience": ("segment", "item")}


def assemble(
    sheets: Mapping[str, Sheet], place: str, decimal: str | None, problems: Problems
) -> Auction:
    """The sheets come in the order of `COLUMNS`, so that the bids are read last."""
    tables = _read_tables(sheets, decimal, problems)
    bids, catalogue, register = tables["bids"], tables.get("items"), tables.get("bidders")
    audience = tables["audience"] if "audience" in tables and tables["audience"].numbers else None
    items = _names("item", catalogue, [*filter(None, [audience]), bids], "items", problems)
    bidders = _names("bidder", register, [bids], "bidders", problems)
    if audience is not None:
        _names("segment", audience, [bids], "audience", problems)
    for kind, table in tables.items():
        _check_repeats(table, _KEYS.get(kind, ()), problems)
    if bids.blank_is_no_bid:
        bids.keep([row for row, value in enumerate(bids.columns["value"]) if value is not None])
    groups = group_rows(bids, audience is not None, problems)
    problems.settle()
    with located(place):
        auction = Auction(
            items if catalogue is None else _items(catalogue),
            _terms(bidders, groups, bids.columns["value"]),
            _shares(audience),
        )
    auction.items_inferred, auction.new_readings = catalogue is None, problems.new_readings
    if catalogue is None:
        warn(
            place,
            "there is no `items` table, so the items are those named, with one copy each "
            "and no reserve.",
        )
    if register is None:
        warn(
            place,
            "there is no `bidders` table, so the bidders are those in `bids`. Register them before "
            "bidding opens: their number shapes the lottery, and no bid should.",
        )
    return auction


def _read_tables(
    sheets: Mapping[str, Sheet], decimal: str | None, problems: Problems
) -> dict[str, Table]:
    """With every name as text, and every number as a number or None."""
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` is {show(decimal)}. Give . or ,")
    tables: dict[str, Table] = {}
    for kind, sheet in sheets.items():
        header = find_header(sheet.rows, kind)
        if kind == "bids" and not header.complete and (shape := find_matrix(sheet, tables)):
            table = read_matrix(sheet, shape, tables, problems)
        else:
            table = read_table(sheet, kind, header, problems)
        if table is not None:
            sheet.rows.clear()
            _read_cells(table, kind, problems)
            tables[kind] = table
    read_numbers(tables.values(), decimal, problems)
    if len(tables) < len(sheets):
        problems.settle()
    return tables


def _read_cells(table: Table, kind: str, problems: Problems) -> None:
    for name in _NEEDED[kind]:
        may_be_blank = name == "value" and table.blank_is_no_bid
        cells = table.columns[name] if "" in table.columns[name] and not may_be_blank else ()
        for row in (row for row, cell in enumerate(cells) if cell == ""):
            problems.add(
                table.at(row, name), f"the {name} is empty. Fill it in, or delete the row."
            )
    for name in (name for name in table.columns if name not in NUMERIC):
        read_names(table, name, problems)


def _names(
    column: str, register: Table | None, users: list[Table], home: str, problems: Problems
) -> list[str]:
    names = gather(column, register, users, home, problems)
    if register is None:
        check_totals(users[-1], column, names, problems)
    else:
        check_register(register, column, users, problems)
    return names


def _check_repeats(table: Table, columns: tuple[str, ...], problems: Problems) -> None:
    seen: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(zip(*(table.columns[name] for name in columns), strict=True)):
        if all(key) and seen.setdefault(key, row) != row:
            problems.add(
                table.at(row, columns[-1]),
                f"{' and '.join(map(show, key))} already came in row "
                f"{table.numbers[seen[key]]}. Keep one row.",
            )


def _terms(bidders: list[str], groups: Groups, money: list[Any]) -> dict[str, list[Valuation]]:
    made: dict[str, list[Valuation]] = {name: [] for name in bidders}
    for (bidder, group), rows in groups.rows.items():
        values = {name: money[row] for name, row in rows.items()}
        if group:
            made[bidder].append(Top(values, groups.limits.get((bidder, group), (1, 0))[0]))
        else:
            made[bidder].append(Reach(values) if group is REACH else Additive(values))
    return made


def _items(catalogue: Table) -> list[Item]:
    supplies = list(catalogue.column("supply", None))
    if 0 < (blanks := supplies.count(None)) < len(supplies):
        more = f", as in {counted(blanks - 1, 'more row')}" if blanks > 1 else ""
        warn(
            catalogue.at(supplies.index(None), "supply"),
            f"the supply is blank, and was read as 1{more}. Write 1, or 0 to withdraw the item.",
        )
    rows = zip(catalogue.columns["item"], supplies, catalogue.column("reserve"), strict=True)
    return [Item(name, 1 if n is None else n, reserve or 0.0) for name, n, reserve in rows]


def _shares(audience: Table | None) -> dict[str, dict[str, Any]]:
    shares: dict[str, dict[str, Any]] = defaultdict(dict)
    if audience is not None:
        for segment, item, share in zip(
            *map(audience.columns.__getitem__, _NEEDED["audience"]), strict=True
        ):
            shares[segment][item] = share
    return shares
