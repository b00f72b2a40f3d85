"""Bids as a matrix of bidders by items, either way round, read as if it had a row for each bid."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from numbers import Number
from typing import Any, NamedTuple

from frankbid.sheets.currency import label_currency
from frankbid.sheets.headers import (
    HEADER_ROWS,
    NOTES,
    advice_on,
    columns_named,
    heading,
    is_bookkeeping,
    is_setting,
    meaning_of,
    misspelling,
)
from frankbid.sheets.lint.formatting import Column, check_formatting
from frankbid.sheets.lint.prose import check_prose, is_footer, is_sum, is_total
from frankbid.sheets.names import as_name, fold
from frankbid.sheets.numbers import is_number
from frankbid.sheets.rows import ABOVE_HEADER, too_wide
from frankbid.sheets.tables import (
    BUDGET,
    COLUMNS,
    SPACES,
    SPENDING_LIMIT,
    TARGETS,
    WHOLE_BID,
    DataTable,
    Problems,
    Sheet,
    Unreadable,
    is_error,
    warn,
)
from frankbid.support.text import show

_NO_BID = ("", "-", "–", "—")
_SAMPLED_ROWS = 20
_Known = dict[str, set[str]]
"""The folded names of each sort that the seller's tables list."""


class MatrixShape(NamedTuple):
    top: int
    """The row of the labels across."""
    side: int
    """The column of the labels down."""
    bidders_down: bool | None
    """None if nothing says which way round it is."""


@dataclass
class _MatrixTable(DataTable):
    """A matrix with a row for each bid. Messages name the cells where the bids stand."""

    shape: MatrixShape = field(default=MatrixShape(0, 0, True))
    across: list[int] = field(default_factory=list)
    """Each bid's column in the sheet."""
    headers: dict[int, str] = field(default_factory=dict)

    def at(self, row: int, column: str) -> str:
        number, k = self.row_numbers[row], self.across[row]
        is_label = column not in ("value", SPENDING_LIMIT)
        if is_label and (column == "bidder") == self.shape.bidders_down:
            k = self.shape.side
        elif is_label:
            number = self.shape.top + 1
        return f"{self.place}, row {number}, column {self.headers[k]}"

    def keep(self, rows: list[int]) -> None:
        super().keep(rows)
        self.across = [self.across[row] for row in rows]


def _known_names(tables: Mapping[str, DataTable]) -> _Known:
    return {
        column: {fold(name) for table in tables.values() for name in table.columns.get(column, ())}
        - {""}
        for column in ("bidder", "item", "segment")
    }


def find_matrix(sheet: Sheet, tables: Mapping[str, DataTable]) -> MatrixShape | None:
    """A corner cell that says `bidder` or `item` is looked for first."""
    known = _known_names(tables)
    listed = set().union(*known.values())
    head = [_filled_cells(row) for row in sheet.rows[: HEADER_ROWS + _SAMPLED_ROWS]]
    filled = [(r, cells) for r, cells in enumerate(head) if cells]
    for at, (top, cells) in enumerate(filled):
        named = columns_named(cells.values(), "bids")
        if "value" in named and not named.isdisjoint(TARGETS):
            break  # It heads a list of bids, whose rows may begin with a word like `students`.
        # An online form puts columns of its own in front.
        side = next((k for k in cells if not is_bookkeeping(heading(cells[k])[0])), min(cells))
        if (down := _corner_says_bidders(cells[side])) is not None:
            body = [row for _, row in filled[at + 1 : at + 1 + _SAMPLED_ROWS]]
            if _heads_numbers(cells, side, body, listed):
                # A corner like Bidder/Item may be in either order, so the listed names overrule it.
                said = None
                if len(_corner_words(cells[side])) > 1:
                    said = _names_say_bidders(sheet, top, side, known)
                if body and _is_axis_title(body[0], side, listed):
                    said = _corner_says_bidders(body[0][side])
                return MatrixShape(top, side, down if said is None else said)
    for (top, cells), (_, below) in pairwise(filled):
        side = min(below)
        # A bid, or a faulty header of the usual kind, shows that no matrix begins further down.
        if _folded(cells.get(side, "")) in listed or len(columns_named(cells.values(), "bids")) > 1:
            break
        if max(cells) >= max(below) and _heads_numbers(cells, side, [below], listed):
            return MatrixShape(top, side, _names_say_bidders(sheet, top, side, known))
    return None


def _filled_cells(row: Sequence[Any]) -> dict[int, Any]:
    """By column."""
    cells = (cell.strip(SPACES) if isinstance(cell, str) else cell for cell in row)
    return {k: cell for k, cell in enumerate(cells) if cell != ""}


def _folded(cell: Any) -> str:
    return fold(as_name(cell))


def _corner_words(cell: Any) -> list[str]:
    return re.split(r" ?[\\/] ?| by | x ", heading(cell)[0])


def _corner_says_bidders(cell: Any) -> bool | None:
    """Whether the corner says that bidders go down the side. None if it says neither."""
    word = _corner_words(cell)[0].removesuffix("s")
    return {"bidder": True, "item": False, "segment": False}.get(meaning_of(word) or word)


def _is_axis_title(cells: dict[int, Any], side: int, listed: set[str]) -> bool:
    """A data frame may say what goes across in the corner, and what goes down in a row below."""
    alone = cells.keys() == {side} and _folded(cells[side]) not in listed
    return alone and _corner_says_bidders(cells[side]) is not None


def _heads_numbers(
    cells: dict[int, Any], side: int, body: list[dict[int, Any]], listed: set[str]
) -> bool:
    """Whether a row is names over numbers, rather than a faulty header of the usual kind."""
    labels = {k: cell for k, cell in cells.items() if k > side}
    names = {k: heading(cell)[0] for k, cell in labels.items() if _folded(cell) not in listed}
    for name in names.values():
        if (
            name in {*COLUMNS["bids"], "price", "cost"} - {"people", *WHOLE_BID}
            or meaning_of(name) in COLUMNS["bids"]
            or misspelling(name, ["value"])
        ):
            return False
    aside = {k for k, name in names.items() if name in NOTES or is_setting(name)}
    aside |= {k for k, name in names.items() if _is_form_column(name, [r.get(k, "") for r in body])}
    values = [row[k] for row in body for k in row if k in labels and k not in aside]
    return 2 * sum(map(_is_value, values)) > len(values)


def _is_form_column(name: str, cells: Iterable[Any]) -> bool:
    """Whether it is an online form's own column. One of numbers under `Time` may be an item."""
    filled = [cell for cell in cells if cell != ""] if is_bookkeeping(name) else []
    return bool(filled) and not any(map(_is_value, filled))


def _is_value(cell: Any) -> bool:
    if isinstance(cell, str):
        return cell in _NO_BID or is_number(cell) or is_error(cell)
    return isinstance(cell, Number | Unreadable)


def _names_say_bidders(sheet: Sheet, top: int, side: int, known: _Known) -> bool | None:
    """Whether more labels are known names if bidders go down the side. None if as many are."""
    down = {_folded(_filled_cells(row[: side + 1]).get(side, "")) for row in sheet.rows[top + 1 :]}
    across = {_folded(cell) for k, cell in _filled_cells(sheet.rows[top]).items() if k > side}
    bidders, goods = known["bidder"], known["item"] | known["segment"]
    this_way = len(down & bidders) + len(across & goods)
    that_way = len(across & bidders) + len(down & goods)
    return None if this_way == that_way else this_way > that_way


def read_matrix(
    sheet: Sheet, shape: MatrixShape, tables: Mapping[str, DataTable], problems: Problems
) -> DataTable | None:
    place = f"{sheet.place}, row {shape.top + 1}, column {shape.side + 1}"
    if shape.bidders_down is None:
        problems.add(
            place,
            "this looks like a matrix of values, but nothing says which way round it is. Write "
            "`bidder` or `item` in this corner cell, for what goes down the side. If it is a list "
            "with no header row, add one: bidder, item, value.",
        )
        return None
    for number, row in enumerate(sheet.rows[: shape.top], 1):
        if sum(_is_value(cell) for k, cell in _filled_cells(row).items() if k > shape.side) > 1:
            problems.unread(f"{sheet.place}, row {number}", ABOVE_HEADER)
    known = _known_names(tables)
    reader = _MatrixReader(sheet, shape, set().union(*known.values()), problems)
    table = reader.read()
    # A label that the audience table knows only as a segment is a bid for reach.
    if segments := known["segment"] - known["item"]:
        labels = table.columns["item"]
        table.columns["segment"] = [cell if _folded(cell) in segments else "" for cell in labels]
        table.columns["item"] = ["" if _folded(cell) in segments else cell for cell in labels]
    down, across = ("bidders", "items") if shape.bidders_down else ("items", "bidders")
    warn(place, f"read as a matrix of values, with {down} down the side and {across} across.")
    return table


def _ends_in_sums(lines: Iterable[Sequence[Any]]) -> bool:
    """Whether each line ends in the sum of its other cells, and some line adds up several."""
    several = False
    for *summands, end in lines:
        filled = [cell for cell in summands if cell not in _NO_BID]
        if not (is_sum(end, filled) if filled else end in (*_NO_BID, 0, "0")):
            return False
        several |= len(filled) > 1
    return several


class _MatrixReader:
    def __init__(
        self, sheet: Sheet, shape: MatrixShape, listed: set[str], problems: Problems
    ) -> None:
        self._sheet, self._shape, self._listed, self._problems = sheet, shape, listed, problems
        self._header = _filled_cells(sheet.rows[shape.top])
        self._axis_title: list[int] = []
        """The row, if there is one, that only says what goes down the side."""
        self._table = _MatrixTable("bids", sheet.place, sheet.plain_points, shape=shape)
        self._table.units, self._table.blank_is_no_bid = {"value": ""}, True
        self._table.headers = {
            k: show(as_name(self._header[k])) if k in self._header else str(k + 1)
            for k in range(len(sheet.rows[shape.top]))
        }

    def read(self) -> DataTable:
        (top, side, bidders_down), table = self._shape, self._table
        columns = [k for k in table.headers if k > side and self._takes_column(k)]
        rows = dict(self._rows())
        if rows and columns:
            self._drop_totals(rows, columns)
        bids = [(r, k) for r in rows for k in columns if rows[r].get(k, "") not in _NO_BID]
        # A row or a column with no bid still names a bidder or an item, so it gets a blank one.
        if rows and columns:
            empty_rows = rows.keys() - {r for r, _ in bids}
            empty_columns = set(columns) - {k for _, k in bids}
            bids += [(r, columns[0]) for r in sorted(empty_rows) if side in rows[r]]
            bids += [(next(iter(rows)), k) for k in sorted(empty_columns)]
        down = [rows[r].get(side, "") for r, _ in bids]
        across = [self._header.get(k, "") for _, k in bids]
        values = (rows[r].get(k, "") for r, k in bids)
        table.columns = {
            "bidder": down if bidders_down else across,
            "item": across if bidders_down else down,
            "value": ["" if value in _NO_BID else value for value in values],
        }
        table.row_numbers, table.across = [r + 1 for r, _ in bids], [k for _, k in bids]
        self._move_limits()
        read = {k: Column("value", table.headers[k]) for k in columns}
        read[side] = Column("bidder" if bidders_down else "item", table.headers[side])
        check_formatting(self._sheet, [top, *rows], read, self._problems)
        check_prose(self._sheet, [top, *self._axis_title, *rows], read, self._problems)
        if front := [show(cell) for k, cell in self._header.items() if k < side]:
            warn(self._sheet.place, f"ignored the extra columns {', '.join(front)}.")
        self._note_currencies(list(rows), columns)
        return table

    def _is_limit(self, label: Any) -> bool:
        """Whether a label among the items heads the bidders' spending limits instead."""
        if not isinstance(label, str) or fold(label) in self._listed:
            return False
        name = heading(label)[0]
        return name == SPENDING_LIMIT or (name == BUDGET and self._sheet.budget_is_limit)

    def _move_limits(self) -> None:
        table, items, values = self._table, *(self._table.columns[n] for n in ("item", "value"))
        if labels := set(filter(self._is_limit, set(items))):
            table.units[SPENDING_LIMIT] = max(heading(label)[1] for label in labels)
            limits = table.columns[SPENDING_LIMIT] = [""] * len(items)
            for row, label in enumerate(items):
                if label in labels:
                    limits[row], items[row], values[row] = values[row], "", ""

    def _note_currencies(self, rows: list[int], columns: list[int]) -> None:
        """A label such as `Ann (USD)` says what its values are in.

        One that may be only a name counts if it is a bidder's, and another label has a unit too.
        """
        (top, side, bidders_down), table = self._shape, self._table
        found = []
        for r, k in [(top, k) for k in columns] + [(r, side) for r in rows]:
            row = self._sheet.rows[r]
            label = as_name(row[k]).strip(SPACES) if k < len(row) else ""
            unit, is_sure = label_currency(label)
            is_sure = is_sure and fold(label) not in self._listed
            if unit and (is_sure or (k == side) == bidders_down):
                found.append((unit, f"{table.place}, row {r + 1}, {show(label)}", is_sure))
        table.currencies = [(unit, place) for unit, place, sure in found if sure or found[1:]]

    def _drop_totals(self, rows: dict[int, dict[int, Any]], columns: list[int]) -> None:
        """The last row and the last column may be totals under some other label, or under none."""
        last, k, place = max(rows), columns[-1], self._sheet.place
        labels = rows[last].get(self._shape.side, ""), self._header.get(k, "")
        lines = [[cells.get(column, "") for column in columns] for cells in rows.values()]
        places = f"{place}, row {last + 1}", f"{place}, column {self._table.headers[k]}"
        pivoted = labels == ("All", "All")  # As pandas heads the margins of a pivot table.
        dropped = []
        for label, where, summed in zip(
            labels, places, (zip(*lines, strict=True), lines), strict=True
        ):
            unlisted = _folded(label) not in self._listed
            totals = unlisted and (pivoted or _ends_in_sums(summed))
            dropped.append(totals and (pivoted or label == ""))
            if dropped[-1]:
                self._problems.unread(where, "it was not read. It looks like a total.")
            elif totals:
                warn(
                    where,
                    f"{show(label)} was read, but sums the rest. If it is a total, delete it.",
                )
        if dropped[0]:
            del rows[last]
        if dropped[1]:
            columns.pop()

    def _takes_column(self, k: int) -> bool:
        place = f"{self._sheet.place}, column {self._table.headers[k]}"
        body = self._sheet.rows[self._shape.top + 1 :]
        if (label := self._header.get(k)) is not None:
            cells = (row[k] for row in body if k < len(row))
            if _folded(label) not in self._listed and _is_form_column(heading(label)[0], cells):
                warn(place, f"ignored {show(label)}.")
                return False
            return (self._shape.bidders_down and self._is_limit(label)) or self._takes(label, place)
        filled = _filled_cells([row[k] for row in body if k < len(row)]).values()
        if any(cell not in _NO_BID and _is_value(cell) for cell in filled):
            return True  # To be refused, for want of a name.
        if filled:
            warn(place, "it has no header, so it was ignored.")
        return False

    def _rows(self) -> Iterator[tuple[int, dict[int, Any]]]:
        top, side, bidders_down = self._shape
        width, previous = len(self._table.headers), top
        for r in range(top + 1, len(self._sheet.rows)):
            cells = {k: cell for k, cell in _filled_cells(self._sheet.rows[r]).items() if k >= side}
            if not cells:
                continue
            place, label = f"{self._sheet.place}, row {r + 1}", cells.get(side, "")
            is_bare = cells.keys() == {side} and _folded(label) not in self._listed
            if max(cells) >= width:
                self._problems.add(place, too_wide(max(cells) + 1, width))
            elif previous == top and _is_axis_title(cells, side, self._listed):
                self._axis_title.append(r)
            elif is_bare and is_footer([label], r > previous + 1):
                warn(place, f"{show(label)} looks like a footnote, so the row was left out.")
            elif not bidders_down and self._is_limit(label):
                yield r, cells
            elif self._takes(label, place):
                if is_bare:
                    warn(place, f"{show(label)} has no bids. If it is a footnote, delete it.")
                yield r, cells
            previous = r

    def _takes(self, label: Any, place: str) -> bool:
        """Whether a label names a bidder or an item, and not a total, a note or a setting."""
        if not isinstance(label, str) or fold(label) in self._listed:
            return True
        name = heading(label)[0]
        if name in NOTES:
            warn(place, f"ignored {show(label)}.")
            return False
        if is_total(label):
            advice = "It looks like a total."
        elif is_setting(name):
            advice = advice_on(name, "bids") or ""
        else:
            return True
        self._problems.unread(
            place,
            f"{show(label)} was not read. {advice} If it is a bidder or an item, list it in "
            "`bidders` or `items`.",
        )
        return False
