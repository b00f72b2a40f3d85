"""From the four tables to an auction."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import repeat
from typing import Any

from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats.sheets.names import fold, gather, lookalike, read_names
from frankbid.formats.sheets.numbers import read_numbers
from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.rows import read_table
from frankbid.formats.sheets.tables import NUMERIC, Sheet, Table
from frankbid.market import Item
from frankbid.support.display import show
from frankbid.valuations import Additive, Reach, Top, Valuation

_NEEDED = {
    "items": ("item",),
    "bidders": ("bidder",),
    "audience": ("segment", "item", "share"),
    "bids": ("bidder", "value"),
}
_KEYS = {"items": ("item",), "bidders": ("bidder",), "audience": ("segment", "item")}
_REACH = None
"""The group of a bidder's rows with segments. Additive rows have the group ""."""


def assemble(sheets: Mapping[str, Sheet], place: str, decimal: str | None) -> Auction:
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` is {show(decimal)}. Give . or ,")
    problems = Problems()
    tables = {}
    for kind, sheet in sheets.items():
        if (table := read_table(sheet, kind, problems)) is not None:
            sheet.rows.clear()
            _read_cells(table, kind, problems)
            tables[kind] = table
    read_numbers(tables.values(), decimal, problems)
    if len(tables) < len(sheets):
        problems.settle()
    bids, catalogue, register = tables["bids"], tables.get("items"), tables.get("bidders")
    audience = tables["audience"] if "audience" in tables and tables["audience"].numbers else None
    items = gather("item", catalogue, [*filter(None, [audience]), bids], "items", problems)
    bidders = gather("bidder", register, [bids], "bidders", problems)
    if audience is not None:
        gather("segment", audience, [bids], "audience", problems)
    groups, counts = _group_rows(bids, audience is not None, problems)
    problems.settle()
    made: dict[str, list[Valuation]] = {name: [] for name in bidders}
    money = bids.columns["value"]
    for (bidder, group), rows in groups.items():
        values = {name: money[row] for name, row in rows.items()}
        if group:
            made[bidder].append(Top(values, counts.get((bidder, group), (1, 0))[0]))
        else:
            made[bidder].append(Reach(values) if group is _REACH else Additive(values))
    with located(place):
        auction = Auction(
            items if catalogue is None else _items(catalogue), made, _shares(audience)
        )
    auction.items_inferred = catalogue is None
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


def _column(table: Table, name: str, blank: Any = "") -> Any:
    return table.columns.get(name, repeat(blank, len(table.numbers)))


def _read_cells(table: Table, kind: str, problems: Problems) -> None:
    for name in _NEEDED[kind]:
        cells = table.columns[name] if "" in table.columns[name] else ()
        for row in (row for row, cell in enumerate(cells) if cell == ""):
            problems.add(
                table.at(row, name), f"the {name} is empty. Fill it in, or delete the row."
            )
    for name in (name for name in table.columns if name not in NUMERIC):
        read_names(table, name, problems)
    seen: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(
        zip(*(table.columns[name] for name in _KEYS.get(kind, ())), strict=True)
    ):
        if all(key) and seen.setdefault(key, row) != row:
            problems.add(
                table.at(row, _KEYS[kind][-1]),
                f"{' and '.join(map(show, key))} already came in row "
                f"{table.numbers[seen[key]]}. Keep one row.",
            )


def _group_rows(
    bids: Table, has_audience: bool, problems: Problems
) -> tuple[dict[tuple[str, str | None], dict[str, int]], dict[tuple[str, str], tuple[int, int]]]:
    """For each bidder's group: the row of each name, and the limit with the row that gives it."""
    groups: dict[tuple[str, str | None], dict[str, int]] = defaultdict(dict)
    counts: dict[tuple[str, str], tuple[int, int]] = {}
    columns = [_column(bids, name) for name in ("bidder", "item", "segment", "group")]
    for row, (bidder, item, segment, group, limit) in enumerate(
        zip(*columns, _column(bids, "limit", None), strict=True)
    ):
        if segment or group or limit is not None or not item:
            fault = _row_fault(item, segment, group, limit, has_audience)
            if fault is not None:
                column = fault[0] if fault[0] in bids.columns else "segment"
                problems.add(bids.at(row, column), fault[1])
                continue
            if (
                limit is not None
                and (first := counts.setdefault((bidder, group), (limit, row)))[0] != limit
            ):
                problems.add(
                    bids.at(row, "limit"),
                    f"group {show(group)} has the limit {limit} here, but {first[0]} in row "
                    f"{bids.numbers[first[1]]}. Give it one limit.",
                )
        earlier = groups[bidder, _REACH if segment else group].setdefault(item or segment, row)
        if earlier != row and bidder:
            problems.add(
                bids.at(row, "segment" if segment else "item"),
                f"{show(bidder)} already bids on {show(item or segment)} in row "
                f"{bids.numbers[earlier]}, so there are two rows for one bid. Keep one.",
            )
    spellings: dict[tuple[str, str], tuple[str, int]] = {}
    for (bidder, group), rows in groups.items():
        if group:
            row = next(iter(rows.values()))
            other, other_row = spellings.setdefault((bidder, fold(group)), (group, row))
            if other != group:
                problems.add(
                    bids.at(row, "group"), lookalike(group, other, f"row {bids.numbers[other_row]}")
                )
    return groups, counts


def _row_fault(
    item: str, segment: str, group: str, limit: int | None, has_audience: bool
) -> tuple[str, str] | None:
    """The column at fault, and the fault."""
    if bool(item) == bool(segment):
        return "item", "a row bids on one item or on one segment. Fill in exactly one of them."
    if segment and not has_audience:
        return "segment", "a bid on a segment needs an `audience` table. Add one."
    if group and has_audience:
        return "group", "an auction with an audience table takes no groups. Clear the cell."
    if limit is not None and not group:
        return "limit", "the row has a limit but no group. Name its group, or clear the limit."
    return None


def _items(catalogue: Table) -> list[Item]:
    extras = (_column(catalogue, name, None) for name in ("supply", "reserve"))
    rows = zip(catalogue.columns["item"], *extras, strict=True)
    return [Item(name, 1 if n is None else n, reserve or 0.0) for name, n, reserve in rows]


def _shares(audience: Table | None) -> dict[str, dict[str, Any]]:
    shares: dict[str, dict[str, Any]] = defaultdict(dict)
    if audience is not None:
        for segment, item, share in zip(
            *map(audience.columns.__getitem__, _NEEDED["audience"]), strict=True
        ):
            shares[segment][item] = share
    return shares
