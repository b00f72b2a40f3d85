"""A bidder's form, `frankbid-form/1`: a workbook, with each sheet's writer beside its reader.

    start       the bidder's name and token, the steps, and any boxes for a budget and a value cap
    bid on ...  a row for each item, segment or kind of people: its name, a box for its value, and
                figures that inform the bidder
    limits      boxes for the limits of groups, in a sale with no audience
    lists       hidden: a copy of the rules, names and figures, by which a form is checked alone

A form holds what was announced, its own name and token, and nothing else. Bidders insert rows and
sort them, so a reader finds each cell by its label or header, and never by where it was written.
"""

import io
import math
import re
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import msgspec

from frankbid.errors import InputError
from frankbid.formats.results import write_text
from frankbid.market import Market
from frankbid.rounding import beacon
from frankbid.sale import form_text
from frankbid.sale.form_text import typed_text
from frankbid.sale.rules import Rules
from frankbid.sheets.assemble import read_cells
from frankbid.sheets.census import Census
from frankbid.sheets.headers import find_header, heading
from frankbid.sheets.lint.formatting import Column, check_formatting
from frankbid.sheets.lint.prose import is_figure, refuse_prose
from frankbid.sheets.names import as_name
from frankbid.sheets.numbers import is_number
from frankbid.sheets.readers.workbook import Workbook
from frankbid.sheets.rows import read_table
from frankbid.sheets.tables import (
    CAP,
    SPENDING_LIMIT,
    TARGETS,
    DataTable,
    Problems,
    Sheet,
    text_of,
    trimmed,
)
from frankbid.support import limits
from frankbid.support.text import show

START, LIMITS, _HIDDEN = "start", "limits", "lists"
BID_SHEETS = {"people": "bid on people", "segment": "bid on segments", "item": "bid on items"}
"""By what their rows bid on."""
SHEETS = (START, *BID_SHEETS.values(), LIMITS, _HIDDEN)
MISPLACED_VALUE_FIX = "If it is your bid, move it to the column `value`. Otherwise, clear the cell."

_FORMAT = "frankbid-form/1"
_LABELS = ("Form for", "Token", "Rules", "Format")
"""On the first sheet, each with its text to the right: the `Credentials`, and then `_FORMAT`."""
_HEADS, _COPIES, _RESERVE = "people in all", "copies for sale", "reserve price"
_FIGURES = {_HEADS: "people", _COPIES: "item", _RESERVE: "item"}
"""The columns that only inform the bidder, each with what its rows bid on."""
_BOXES = {
    SPENDING_LIMIT: (form_text.BUDGET_HEADING, form_text.ON_BUDGET),
    CAP: (form_text.CAP_HEADING, form_text.ON_CAP),
}
"""On the first sheet, by the column that each stands for: the text above it, and that below."""
_HEADER_ROW = 2  # From 0, under the sheet's hint.
_LIMIT_ROWS = 30
_MOST_ROWS = 1_000_000  # An Excel sheet has a few more.
_MOST_OPTIONAL_ROWS = 5_000  # A longer list is offered only if it is the sale's main way to bid.
_START_WIDTH = 88  # Letters.
_LINE_HEIGHT = 15  # Points.

_BOX = {"bg_color": "#FFF8DC", "border": 1, "border_color": "#C9C2A3"}
_STYLES = {
    "title": {"bold": True, "font_size": 16},
    "label": {"bold": True, "valign": "top"},
    "prose": {"text_wrap": True, "valign": "top"},
    "name": {"num_format": "@", "text_wrap": True, "valign": "top"},
    "small": {"font_color": "#56616D", "font_size": 9, "num_format": "@"},
    "count": {"font_color": "#56616D", "num_format": "#,##0"},
    "price": {"font_color": "#56616D"},
    "header": {"bold": True, "bottom": 1},
    "after figures": {"bold": True, "bottom": 1, "indent": 1},
    "over figures": {"bold": True, "bottom": 1, "align": "right"},
    "box": _BOX,
    "lone box": _BOX | {"align": "left"},
    "text box": _BOX | {"num_format": "@"},
}
_VALID_AMOUNT = {
    "validate": "decimal",
    "criteria": ">=",
    "value": 0,
    "error_title": "Not an amount",
    "error_message": "Type a plain number from 0 up, with no currency sign, or leave it blank.",
}
_VALID_LIMIT = {
    "validate": "integer",
    "criteria": "between",
    "minimum": 0,
    "maximum": limits.COUNT,
    "error_title": "Not a limit",
    "error_message": "Type a whole number: how many items of the group count.",
}


class Credentials(NamedTuple):
    """Whose form it claims to be, and of which sale."""

    bidder: str
    token: str
    rules: str
    """Their fingerprint."""


class RulesCopy(msgspec.Struct, frozen=True, omit_defaults=True):
    """What a form repeats of the rules, so that its bidder can check it. The sale ignores this."""

    mechanism: str
    currency: str | None
    """Its code, or else its sign."""
    value_caps: bool
    audience: bool
    round: int | None
    rehearsal: bool
    spending_limits: bool = False


class _BidSheet(NamedTuple):
    target: str
    """What its rows bid on."""
    names: Sequence[str]
    figures: Mapping[str, Sequence[float]]
    """By header, in the order of the names."""


class BlankForm:
    """What all the forms of a sale have in common."""

    def __init__(
        self, rules: Rules, market: Market, census: Census | None, sign: str | None
    ) -> None:
        unit, audience = rules.currency or sign, market.audience is not None
        self.rules = RulesCopy(
            rules.mechanism, unit, rules.value_caps, audience, rules.round, rules.rehearsal,
            rules.spending_limits,
        )  # fmt: skip
        main, *others = _bid_sheets(market, census)
        if len(main.names) > _MOST_ROWS:
            raise InputError(
                f"a form cannot list {len(main.names):,} rows. Give the segments head counts, so "
                "that bidders can bid on people."
            )
        self.sheets = [main, *(each for each in others if len(each.names) <= _MOST_OPTIONAL_ROWS)]
        first, *rest = (f"'{BID_SHEETS[each.target]}'" for each in self.sheets)
        self.fields = {
            "main": first,
            "also": form_text.ALSO.format(others=" and ".join(rest)) if rest else "",
            "unit": f", in {unit}" if unit else "",
            "when": rules.round and beacon.when(rules.round),
        }
        """What fills in the form's text."""


def _bid_sheets(market: Market, census: Census | None) -> list[_BidSheet]:
    """The sale's main way to bid comes first."""
    sheets = []
    if market.audience is not None:
        segments, heads = market.audience.segments, census.heads if census else {}
        if heads:
            totals = [math.fsum(float(counts[s]) for s in segments) for counts in heads.values()]
            sheets.append(_BidSheet("people", list(heads), {_HEADS: totals}))
        sheets.append(_BidSheet("segment", segments, {}))
    offered = market.supply > 0
    figures = {_COPIES: market.supply[offered].tolist()}
    if market.has_reserve:
        figures[_RESERVE] = market.reserve.floats[offered].tolist()
    items = [name for name in market.items if name not in market.withdrawn]
    return [*sheets, _BidSheet("item", items, figures)]


def write_form(blank: BlankForm, credentials: Credentials) -> bytes:
    import xlsxwriter

    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        _write_start(book.add_worksheet(START), styles, blank, credentials)
        for rows in blank.sheets:
            _write_bid_sheet(book.add_worksheet(BID_SHEETS[rows.target]), styles, blank, rows)
        if not blank.rules.audience:
            _write_limits(book.add_worksheet(LIMITS), styles)
        _write_hidden_sheet(book.add_worksheet(_HIDDEN), blank)
        for sheet in book.worksheets():
            sheet.fit_to_pages(1, 0)
    return content.getvalue()


def read_form(book: Workbook, bidder: str, budgets: bool, problems: Problems) -> list[DataTable]:
    """Its tables of `bids`, and of `limits` if it has one, as if each row named the bidder.

    With `budgets`, a `budget` column is the spending limit.
    """
    hidden = book.sheet(_HIDDEN) if _HIDDEN in book.names else Sheet("", [])
    tables = _read_boxes(book.sheet(START), bidder, problems)
    sent = _read_figures_sent(hidden, problems)
    for name, kind in (dict.fromkeys(BID_SHEETS.values(), "bids") | {LIMITS: "limits"}).items():
        if name in book.names and (sheet := book.sheet(name)).rows:
            _check_figures(sheet, kind, sent, problems)
            add_bidder_column(sheet, kind, bidder)
            sheet.budget_is_limit = budgets
            if table := read_table(sheet, kind, find_header(sheet.rows, kind), problems):
                table.blank_is_no_bid = True
                read_cells(table, problems)
                tables.append(table)
    return tables


def is_form(book: Workbook) -> bool:
    return START in book.names and any(_FORMAT in row for row in book.sheet(START).rows)


def is_sheet_of_form(sheet: Sheet) -> bool:
    """A spreadsheet program that saves as CSV keeps only the sheet that is showing."""
    cells = [cell for row in sheet.rows[:10] for cell in row]
    has_form_text = any(not typed_text(cell) and len(str(cell).split()) > 2 for cell in cells)
    return has_form_text or any(heading(cell)[0] in (_HEADS, _COPIES) for cell in cells)


# The first sheet.


def _write_start(sheet: Any, styles: dict[str, Any], blank: BlankForm, own: Credentials) -> None:
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 12, styles["label"])
    sheet.set_column(1, 1, _START_WIDTH, styles["name"])
    title = form_text.REHEARSAL_TITLE if blank.rules.rehearsal else form_text.TITLE
    sheet.write_string(0, 0, title, styles["title"])
    sheet.write_string(2, 0, _LABELS[0])
    write_text(sheet, 2, 1, own.bidder)
    row = 4
    steps = form_text.STEPS_WITH_BUDGET if blank.rules.spending_limits else form_text.STEPS
    for label, text in steps.items():
        if blank.rules.round or "{when}" not in text:
            sheet.write_string(row, 0, label)
            _write_prose(sheet, row, 1, text.format(**blank.fields), _START_WIDTH, styles)
            row += 1
    offered = {SPENDING_LIMIT: blank.rules.spending_limits, CAP: blank.rules.value_caps}
    for column, (title, text) in _BOXES.items():
        if offered[column]:
            sheet.write_string(row + 1, 0, form_text.OPTIONAL)
            sheet.write_string(row + 1, 1, title, styles["label"])
            sheet.write_blank(row + 2, 1, None, styles["lone box"])
            sheet.data_validation(row + 2, 1, row + 2, 1, _VALID_AMOUNT)
            _write_prose(sheet, row + 3, 1, text.format(**blank.fields), _START_WIDTH, styles)
            row += 4
    lines = zip(_LABELS[1:], (own.token, f"sha256:{own.rules}", _FORMAT), strict=True)
    for below, line in enumerate(lines, 1):
        sheet.write_row(row + below, 0, line, styles["small"])


def read_credentials(start: Sheet) -> Credentials:
    texts = []
    for label in _LABELS[:-1]:
        found = _find_label(start, label)
        texts.append(as_name(_at(start, found[0], found[1] + 1) if found else ""))
        if not texts[-1]:
            raise InputError(
                f"{start.place}: the line `{label}` is missing or empty. Start again from the form "
                "as it was sent."
            )
    bidder, token, rules = texts
    fingerprint = re.fullmatch("sha256:([0-9a-f]{64})", rules)
    return Credentials(bidder, token, fingerprint[1] if fingerprint else "")


def _read_boxes(start: Sheet, bidder: str, problems: Problems) -> list[DataTable]:
    """A box is under its heading. A number beside the heading is taken as meant for it."""
    tables, filled = [], []
    for name, (title, _) in _BOXES.items():
        boxes = [cell for r, c in _cells_saying(start, title) for cell in ((r, c + 1), (r + 1, c))]
        boxes = [cell for cell in boxes if _at(start, *cell) != ""]
        for r, c in boxes:
            check_formatting(start, [r], {c: Column(name, name)}, problems)
        table = DataTable("bids", start.place, False, [r + 1 for r, _ in boxes])
        table.columns = {column: [""] * len(boxes) for column in ("item", "value")}
        table.columns |= {"bidder": [bidder] * len(boxes), name: [_at(start, *b) for b in boxes]}
        table.units = {"value": "", name: ""}
        tables.append(table)
        filled += boxes
    _check_start(start, filled, problems)
    return tables


def _check_start(start: Sheet, boxes: list[tuple[int, int]], problems: Problems) -> None:
    """Refuse whatever was typed outside the `boxes` and the labelled lines."""
    labels = filter(None, (_find_label(start, label) for label in _LABELS))
    expected = {*boxes, *((r, c + k) for r, c in labels for k in (0, 1))}
    for r, row in enumerate(start.rows):
        for c in range(len(row)):
            cell, place = typed_text(_at(start, r, c)), f"{start.place}, row {r + 1}"
            if cell == "" or (r, c) in expected:
                continue
            if is_figure(cell):
                fault = f"{show(cell)} is in no box, so it would not be read. Move or delete it."
                problems.unread(place, fault)
            else:
                refuse_prose(place, cell, problems)


# The sheets of bids and of limits.


def _write_bid_sheet(sheet: Any, styles: dict[str, Any], blank: BlankForm, rows: _BidSheet) -> None:
    has_groups = rows.target == "item" and not blank.rules.audience
    header, hint = [rows.target, "value"], form_text.HINTS[rows.target]
    if rows is not blank.sheets[0]:
        hint = form_text.ON_TOP + hint
    if has_groups:
        header, hint = [*header, "group"], hint + form_text.ON_GROUPS
    header += rows.figures
    widths = [min(max(24, *(len(name) + 2 for name in rows.names)), 60)] + [16] * len(header[1:])
    _write_header(sheet, styles, header, widths, hint.format(**blank.fields))
    for row, name in enumerate(rows.names, _HEADER_ROW + 1):
        write_text(sheet, row, 0, name)
        sheet.write_blank(row, 1, None, styles["box"])
        if has_groups:
            sheet.write_blank(row, 2, None, styles["text box"])
    for title, figures in rows.figures.items():
        style = styles["price" if title == _RESERVE else "count"]
        sheet.write_column(_HEADER_ROW + 1, header.index(title), figures, style)
    sheet.data_validation(_HEADER_ROW + 1, 1, _HEADER_ROW + len(rows.names), 1, _VALID_AMOUNT)


def _write_limits(sheet: Any, styles: dict[str, Any]) -> None:
    _write_header(sheet, styles, ["group", "limit", "within"], [28, 14, 28], form_text.ON_LIMITS)
    for row in range(_HEADER_ROW + 1, _HEADER_ROW + 1 + _LIMIT_ROWS):
        for column, style in enumerate(("text box", "box", "text box")):
            sheet.write_blank(row, column, None, styles[style])
    sheet.data_validation(_HEADER_ROW + 1, 1, _HEADER_ROW + _LIMIT_ROWS, 1, _VALID_LIMIT)


def _write_header(
    sheet: Any, styles: dict[str, Any], header: list[str], widths: list[int], hint: str
) -> None:
    sheet.hide_gridlines(2)
    for column, (title, width) in enumerate(zip(header, widths, strict=True)):
        is_name = title in (*TARGETS, "group", "within")
        sheet.set_column(column, column, width, styles["name"] if is_name else None)
        style = "over figures" if not is_name else "after figures" if column else "header"
        sheet.write_string(_HEADER_ROW, column, title, styles[style])
    sheet.merge_range(0, 0, 0, len(header) - 1, "", styles["prose"])
    _write_prose(sheet, 0, 0, hint, sum(widths), styles)
    sheet.freeze_panes(_HEADER_ROW + 1, 0)
    sheet.set_selection(_HEADER_ROW + 1, 1, _HEADER_ROW + 1, 1)
    sheet.repeat_rows(_HEADER_ROW)


def add_bidder_column(sheet: Sheet, kind: str, bidder: str) -> None:
    """Make it a plain table: clear the hint and the figures, and name the bidder on used rows."""
    top = find_header(sheet.rows, kind).row
    header = [heading(cell)[0] for cell in sheet.rows[top]]
    cleared = [k for k, name in enumerate(header) if name in _FIGURES]
    own = header.index("bidder") if "bidder" in header else len(header)
    sheet.rows[:] = rows = [[*row, ""] for row in sheet.rows]
    read = [k for k, name in enumerate(header) if name and k not in cleared and name != "notes"]
    for row in rows[:top]:
        row[:] = map(typed_text, row)
    for row in rows[top:]:
        for k in cleared:
            row[k] = ""
        if row[own] == "" and any(text_of(row[k]) for k in read):
            row[own] = "bidder" if row is rows[top] else bidder


def _check_figures(
    sheet: Sheet, kind: str, sent: Mapping[str, Mapping[str, Any]], problems: Problems
) -> None:
    """Refuse a value or a note that was typed over a figure, where it would go unread."""
    top = find_header(sheet.rows, kind).row
    header = [heading(cell)[0] for cell in sheet.rows[top]]
    if not (titles := [title for title in _FIGURES if title in header]):
        return
    for number, row in enumerate(sheet.rows[top + 1 :], top + 2):
        cells = dict(zip(header, row, strict=False))
        name = next((as_name(cells[column]) for column in TARGETS if column in cells), "")
        for title in titles:
            place, cell = f"{sheet.place}, row {number}, column {title}", cells.get(title, "")
            if text_of(cell) and not is_figure(cell):
                refuse_prose(place, cell, problems)
            elif name in sent.get(title, ()) and _is_other_number(cell, sent[title][name]):
                problems.unread(
                    place,
                    f"{show(cell)} is not the figure that was sent, and it would not be read. "
                    f"{MISPLACED_VALUE_FIX}",
                )


def _is_other_number(cell: Any, sent: Any) -> bool:
    if isinstance(cell, str):
        try:
            cell = float(cell)
        except ValueError:
            return is_number(cell)
    # A spreadsheet program keeps only 15 digits.
    return isinstance(cell, Real) and isinstance(sent, Real) and not math.isclose(cell, sent)


# The hidden sheet. Its first cell is the `RulesCopy` as JSON. Below the first row it has a column
# of names for each of `TARGETS`, then an empty one, and then the figures under their headers.


def _write_hidden_sheet(sheet: Any, blank: BlankForm) -> None:
    sheet.hide()
    sheet.write_string(0, 0, msgspec.json.encode(blank.rules).decode())
    for rows in blank.sheets:
        for row, name in enumerate(rows.names, 1):
            write_text(sheet, row, TARGETS.index(rows.target), name)
    # With a cell to their right, every reader sees all the columns of names, even the empty ones.
    sheet.write_string(0, len(TARGETS), "Leave this sheet as it is.")
    figures = (column for rows in blank.sheets for column in rows.figures.items())
    for column, (title, cells) in enumerate(figures, len(TARGETS) + 1):
        sheet.write_column(0, column, [title, *cells])


def read_hidden_sheet(book: Workbook) -> tuple[RulesCopy, dict[str, list[str]]]:
    """The copy of the rules, and by column the names that may be bid on."""
    try:
        header, *rows = book.sheet(_HIDDEN).rows if _HIDDEN in book.names else [[]]
        rules = msgspec.json.decode(str(header[0]), type=RulesCopy)
        names = {
            t: [as_name(row[k]) for row in rows if row[k] != ""] for k, t in enumerate(TARGETS)
        }
    except (IndexError, ValueError):
        raise InputError(
            f"its hidden sheet `{_HIDDEN}` is missing or changed, so it cannot be checked alone. "
            "Start again from the form as it was sent."
        ) from None
    return rules, names


def _read_figures_sent(hidden: Sheet, problems: Problems) -> dict[str, dict[str, Any]]:
    """By header, and then by name. Any text that was typed among them is refused."""
    header, *rows = hidden.rows or [[]]
    for number, row in enumerate(rows, 2):
        for cell in row[len(TARGETS) :]:
            if cell != "" and not is_figure(cell):
                refuse_prose(f"{hidden.place}, row {number}", cell, problems)
    return {
        title: {
            as_name(_at(hidden, r, TARGETS.index(_FIGURES[title]))): _at(hidden, r, c)
            for r in range(1, len(hidden.rows))
        }
        for c, title in enumerate(header)
        if title in _FIGURES
    }


# Cells of any sheet.


def _write_prose(
    sheet: Any, row: int, column: int, text: str, width: int, styles: dict[str, Any]
) -> None:
    """The height is set, since Excel does not fit a row to merged cells. `width` is in letters."""
    sheet.write_string(row, column, text, styles["prose"])
    sheet.set_row(row, _LINE_HEIGHT * math.ceil(len(text) / width) + 6)


def _cells_saying(sheet: Sheet, text: str) -> list[tuple[int, int]]:
    cells = ((r, c, cell) for r, row in enumerate(sheet.rows) for c, cell in enumerate(row))
    return [(r, c) for r, c, cell in cells if cell and heading(cell)[0] == text.casefold()]


def _find_label(sheet: Sheet, label: str) -> tuple[int, int] | None:
    """A label begins its row. Further along, the same word would be a bidder's name."""
    found = _cells_saying(sheet, label)
    return next(((r, c) for r, c in found if not any(sheet.rows[r][:c])), None)


def _at(sheet: Sheet, r: int, c: int) -> Any:
    row: Sequence[Any] = sheet.rows[r] if r < len(sheet.rows) else ()
    return trimmed(row[c]) if c < len(row) else ""
