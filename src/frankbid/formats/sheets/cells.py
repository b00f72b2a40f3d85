"""From sheets to tables in which every name is text, and every number is a number or None."""

from collections.abc import Mapping

from frankbid.formats.sheets.currency import Currency
from frankbid.formats.sheets.headers import find_header
from frankbid.formats.sheets.matrix import find_matrix, read_matrix
from frankbid.formats.sheets.names import read_names
from frankbid.formats.sheets.numbers import read_numbers
from frankbid.formats.sheets.problems import Problems
from frankbid.formats.sheets.rows import read_table
from frankbid.formats.sheets.tables import CAP, NUMERIC, TARGETS, Sheet, Table

_NEEDED = {
    "items": ("item",),
    "bidders": ("bidder",),
    "segments": ("segment",),
    "audience": ("segment", "item", "share"),
    "limits": ("bidder", "group", "limit"),
    "bids": ("bidder", "value"),
}


def read_tables(
    sheets: Mapping[str, Sheet], decimal: str | None, currency: Currency, problems: Problems
) -> dict[str, Table]:
    """The sheets come in the order of `COLUMNS`, so that the bids are read last."""
    tables = take_tables(sheets, problems)
    read_numbers(tables.values(), decimal, currency, problems)
    if len(tables) < len(sheets):
        problems.settle()
    return tables


def take_tables(sheets: Mapping[str, Sheet], problems: Problems) -> dict[str, Table]:
    """With their numbers still as they were written. A sheet with a faulty header is left out."""
    tables: dict[str, Table] = {}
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


def read_cells(table: Table, problems: Problems) -> None:
    for name in _NEEDED[table.kind]:
        may_be_blank = name == "value" and table.blank_is_no_bid
        cells = table.columns[name] if "" in table.columns[name] and not may_be_blank else ()
        for row in (row for row, cell in enumerate(cells) if cell == ""):
            if name != "value" or not _only_caps(table, row):
                problems.add(
                    table.at(row, name), f"the {name} is empty. Fill it in, or delete the row."
                )
    for name in (name for name in table.columns if name not in NUMERIC):
        read_names(table, name, problems)


def _only_caps(bids: Table, row: int) -> bool:
    filled = [n for n in (*TARGETS, CAP) if n in bids.columns and bids.columns[n][row] != ""]
    return filled == [CAP]
