"""An outcome as a CSV file or a workbook. Users' text stays text in both."""

import csv
import io
import re
from collections.abc import Sequence
from typing import Any

from frankbid.mechanisms.record import RELAXED
from frankbid.outcome import Outcome, has_surplus, in_one_cell
from frankbid.support.text import printable

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_ESCAPE = re.compile(r"(?<=_)(?=x[0-9A-Fa-f]{4})")
CELL_LENGTH = 32_767  # The most characters that Excel keeps in a cell.
_ROWS_PER_SHEET = 1_048_575  # All that Excel has under a header.


def bidder_table(outcome: Outcome) -> list[list[Any]]:
    """A header, then a row per bidder. Each row says which draw it is from.

    The columns that only some sales have come last: what to deliver, where that is not simply
    every bidder's items, and the menu.
    """
    draw = {
        name: getattr(outcome, name) or ""
        for name in ("mechanism", "range", "payments", "seed", "digest")
    }
    rows = [row | draw for row in outcome.rows()]
    if has_surplus(outcome):
        for row, bidder in zip(rows, outcome.bidders.values(), strict=True):
            row.update(delivered=in_one_cell(bidder.delivered), surplus=in_one_cell(bidder.surplus))
    rows = [row | _named_menu(outcome) for row in rows]
    return [list(rows[0]), *(list(row.values()) for row in rows)]


def _named_menu(outcome: Outcome) -> dict[str, str]:
    return {"menu": outcome.menu} if outcome.menu else {}


def sale_rows(table: list[list[Any]]) -> list[list[Any]]:
    """A `bidder_table` without the columns that an earlier release's table of that sale may lack.

    What to deliver follows from the items, and a table that names no menu is relaxed.
    """
    last = dict(zip(table[0], table[-1], strict=False))
    implied = ("delivered", "surplus", *(["menu"] if last.get("menu") == RELAXED else []))
    left_out = {k for k, name in enumerate(table[0]) if name in implied}
    return [[cell for k, cell in enumerate(row) if k not in left_out] for row in table]


def _delivery_table(outcome: Outcome) -> list[list[Any]]:
    """A row for each copy that was won."""
    rows = [
        [name, item, "surplus: stays with the seller" if item in surplus else "deliver"]
        for name, row in outcome.bidders.items()
        for surplus in [set(row.surplus)]
        for item in row.items
    ]
    return [["bidder", "item", "delivery"], *rows]


def csv_text(text: str) -> str:
    """An apostrophe in front stops a spreadsheet from running the text as a formula."""
    text = printable(text)
    return "'" + text if text.lstrip().startswith((*_FORMULA_STARTS, "'")) else text


def encode_csv(rows: Sequence[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    # Text is quoted, so that a spreadsheet that splits on semicolons finds no new cell in it.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows([csv_text(c) if isinstance(c, str) else c for c in row] for row in rows)
    return csv_bytes(text.getvalue())


def csv_bytes(text: str) -> bytes:
    """Excel needs a byte order mark to see that it is UTF-8."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def encode_xlsx(outcome: Outcome) -> bytes:
    import xlsxwriter

    summary = (
        "format", "mechanism", "range", "payments", "tolerance", "seed", "guarantee", "welfare",
        "revenue", "expected_welfare", "expected_revenue", "gap", "regret_bound", "version",
        "digest", *_named_menu(outcome),
    )  # fmt: skip
    chances = [list(row.values()) for row in outcome.lottery_rows()]
    tables: dict[str, list[list[Any]]] = {
        "bidders": bidder_table(outcome),
        "lottery": [["bidder", "item", "chance", "won"], *chances],
        "summary": [["field", "value"], *([name, getattr(outcome, name)] for name in summary)],
    }
    if has_surplus(outcome):
        tables["delivery"] = _delivery_table(outcome)
    listing = "delivery" if "delivery" in tables else "lottery"
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        for name, (header, *rows) in tables.items():
            for first in range(0, max(len(rows), 1), _ROWS_PER_SHEET):
                number = first // _ROWS_PER_SHEET + 1
                sheet = book.add_worksheet(f"{name} {number}" if first else name)
                sheet.write_row(0, 0, header, bold)
                sheet.freeze_panes(1, 0)
                sheet.set_column(0, len(header) - 1, 18)
                for r, row in enumerate(rows[first : first + _ROWS_PER_SHEET], 1):
                    for c, cell in enumerate(row):
                        _write_cell(sheet, r, c, cell, listing)
    return content.getvalue()


def _write_cell(sheet: Any, row: int, column: int, cell: Any, listing: str) -> None:
    """`listing` is the sheet that has a row for each item of a list."""
    if not isinstance(cell, str):
        sheet.write(row, column, cell)
    elif len(cell) > CELL_LENGTH:
        sheet.write_string(row, column, f"Too many for one cell: see the {listing} sheet.")
    elif cell:
        write_text(sheet, row, column, cell)


def write_text(sheet: Any, row: int, column: int, text: str) -> None:
    """Write text so that it reads back the same.

    XlsxWriter copies a string that begins with <r> into the file as markup. It also escapes
    _x0041_, which would be read as A, but not where two such overlap. Both are safe as rich text,
    cut into at least three runs of which none holds a whole escape.
    """
    if text.startswith("<r>") or _ESCAPE.search(text):
        sheet.write_rich_string(row, column, *filter(None, [*text[:2], *_ESCAPE.split(text[2:])]))
    else:
        sheet.write_string(row, column, text)
