"""A table with a row for each entry: take its columns out of a sheet."""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from operator import itemgetter
from typing import Any

from frankbid.sheets.headers import (
    HEADER_ROWS,
    Header,
    find_columns,
    heading,
    meaning_of,
    rename_advice,
)
from frankbid.sheets.lint.formatting import Column, check_formatting
from frankbid.sheets.lint.prose import check_prose, is_figure, is_footer, is_sum
from frankbid.sheets.names import as_name
from frankbid.sheets.numbers import is_number, measure_named
from frankbid.sheets.tables import (
    BUDGET,
    COLUMNS,
    COORDINATES,
    LISTS,
    MOST_WARNINGS,
    NUMERIC,
    REQUIRED,
    SPACES,
    SPENDING_LIMIT,
    TARGETS,
    DataTable,
    Problems,
    Sheet,
    text_of,
    warn,
)
from frankbid.support.text import printable, show

ABOVE_HEADER = "this row is above the header, so it was ignored."
_SAMPLED_ROWS = 5_000


def read_table(sheet: Sheet, kind: str, found: Header, problems: Problems) -> DataTable | None:
    if not found.known:
        _refuse_headless(sheet, kind, problems)
        return None
    top = found.row
    header = list(map(heading, sheet.rows[top]))
    names = [name for name, _ in header]
    index, is_count = _index_column(sheet, top, names)
    counter = index if is_count else None
    place = f"{sheet.place}, row {top + 1}"
    measures = _measure_columns(sheet.rows[top], names, kind, place, problems)
    taken = {k for k, _ in measures.values()}
    rest = ["" if k in taken else name for k, name in enumerate(names)]
    if sheet.budget_is_limit and kind == "bids" and BUDGET in rest and SPENDING_LIMIT not in rest:
        rest[rest.index(BUDGET)] = SPENDING_LIMIT
    unused = "people" if kind == "bids" and _people_are_notes(sheet, top, names) else ""
    sample = partial(_sample, sheet, top)
    places = find_columns(place, rest, kind, None if is_count else index, problems, sample, unused)
    if places is None:
        return None
    # From here on, a column goes by our own name.
    for name, k in places.items():
        header[k] = name, header[k][1]
    for number, row in enumerate(sheet.rows[:top], 1):
        filled = [k for k, cell in enumerate(row) if text_of(cell)]
        if len(filled) >= 3 and set(filled) <= set(places.values()):
            problems.unread(f"{sheet.place}, row {number}", ABOVE_HEADER)
    table = DataTable(
        kind, sheet.place, sheet.plain_points, units={n: header[k][1] for n, k in places.items()}
    )
    table.extras = [name for k, name in enumerate(names) if name and k not in places.values()]
    table.labels = {
        n: printable(names[k]) or str(k + 1) for n, k in places.items() if names[k] != n
    }
    body = _body(sheet, top, header, problems)
    for k, (name, _) in enumerate(header):
        if not name and k != counter:
            _report_unnamed(sheet.place, k, body, kind, problems)
    if sheet.commas and kind == "bids" and places["value"] + 1 < len(header):
        _warn_of_split_value(sheet, top, places["value"], header[places["value"] + 1][0])
    columns = [_column(body, k) for k in places.values()]
    others = {n: _column(body, k) for n, (k, _) in measures.items()}
    # A segment's counts must not vanish for want of a name.
    checked = [*columns, *others.values()] if kind == "segments" else columns
    blank = ("",) * len(checked)
    used = [k for k, cells in enumerate(zip(*checked, strict=True)) if cells != blank]
    if kind == "bids":
        used = _without_footers(sheet, top, dict(zip(places, columns, strict=True)), used)
    if len(used) < len(body):
        columns = [[column[k] for k in used] for column in columns]
    table.row_numbers = [top + k + 2 for k in used]
    table.columns = dict(zip(places, columns, strict=True))
    table.measures = {name: [cells[k] for k in used] for name, cells in others.items()}
    table.units |= {name: unit for name, (_, unit) in measures.items()}
    table.labels |= {name: printable(name) for name in measures}
    read = {k: Column(name, table.labels.get(name, name)) for name, k in places.items()}
    if kind == "segments":
        read |= {k: Column("head count", table.labels[name]) for name, (k, _) in measures.items()}
    if sheet.formatting is not None or problems.reply:
        rows = [top, *(number - 1 for number in table.row_numbers)]
        check_formatting(sheet, rows, read, problems)
        check_prose(sheet, rows, read if counter is None else {*read, counter}, problems)
    return table


def _body(
    sheet: Sheet, top: int, header: list[tuple[str, str]], problems: Problems
) -> list[Sequence[Any]]:
    """The rows under the header, each at least as wide as it."""
    body, width = sheet.rows[top + 1 :], len(header)
    unnamed = [k for k in range(1, width) if not header[k][0] and header[k - 1][0] in NUMERIC]
    for k, row in enumerate(body):
        if len(row) != width or (sheet.commas and any(row[c] for c in unnamed)):
            _check_shape(sheet, f"{sheet.place}, row {top + k + 2}", row, header, problems)
            body[k] = [*row, *[""] * (width - len(row))]
    return body


def _report_unnamed(
    place: str, k: int, body: list[Sequence[Any]], kind: str, problems: Problems
) -> None:
    cells = [text for row in body if (text := text_of(row[k]))]
    ignored = f"column {k + 1} has no header, so it was ignored."
    if kind in ("bids", "limits") and any(map(is_number, cells)):
        otherwise = "delete them" if problems.reply else "head it `notes`"
        problems.unread(place, f"{ignored} Move its numbers to where they count, or {otherwise}.")
    elif cells and not problems.reply:
        warn(place, ignored)


def _refuse_headless(sheet: Sheet, kind: str, problems: Problems) -> None:
    """No row names a column of ours. The first of the widest rows may be the file's own header."""
    head = sheet.rows[:HEADER_ROWS] or [[]]
    widths = [sum(bool(text_of(cell)) for cell in row) for row in head]
    top, key = widths.index(max(widths)), REQUIRED[kind][0][0]
    names = [as_name(cell).strip(SPACES) for cell in head[top]]
    others = {name: _sample(sheet, top, k) for k, name in enumerate(names) if name}
    wanted = ", ".join(" or ".join(options) for options in REQUIRED[kind])
    needs = f"The `{kind}` table needs: {wanted}."
    advice = rename_advice(key, others, kind in LISTS)
    if not advice and any(measure_named(heading(name)[0]) for name in others):
        advice = "Add it, with a name of its own for each row."
    if advice and not any(map(is_number, others)):
        fault = f"the column {show(key)} is missing. {advice} If this is no header row, add one."
        problems.add(
            f"{sheet.place}, row {top + 1}", fault if kind in LISTS else f"{fault} {needs}"
        )
    else:
        first = next((show(row[0]) for row in sheet.rows if any(row)), "nothing")
        problems.add(sheet.place, f"no header row was found, and it begins with {first}. {needs}")


def _sample(sheet: Sheet, top: int, k: int) -> list[Any]:
    rows = (row for row in sheet.rows[top + 1 : top + 1 + _SAMPLED_ROWS] if any(row))
    return [row[k] if k < len(row) else "" for row in rows]


def _measure_columns(
    header: Sequence[Any], names: list[str], kind: str, place: str, problems: Problems
) -> dict[str, tuple[int, str]]:
    """The position and the unit of each measure of the items, or other column of the segments."""
    if kind not in ("items", "segments"):
        return {}
    found: dict[str, list[tuple[int, str]]] = defaultdict(list)
    for k, name in enumerate(names):
        measure = measure_named(name)
        if measure is not None and (kind == "items" or measure[0] in COORDINATES):
            found[measure[0]].append((k, measure[1]))
        elif kind == "segments" and name not in ("", "segment"):
            found[name if measure is None else f"segment {name}"].append((k, ""))
    once = {}
    for name, ((k, unit), *repeats) in found.items():
        if not repeats:
            # A kind of people keeps its capitals.
            once[name if measure_named(names[k]) else _spelt(header[k])] = k, unit
        elif kind == "segments":
            problems.add(place, f"two columns are named {show(name)}. Keep one.")
    return once


def _spelt(cell: Any) -> str:
    return " ".join((as_name(cell) or str(cell)).strip(SPACES).split())


def _people_are_notes(sheet: Sheet, top: int, names: list[str]) -> bool:
    """Whether a `people` column only ever stands beside an item, or counts a segment's people."""
    items = [k for k, name in enumerate(names) if meaning_of(name) == "item"]
    segments = [k for k, name in enumerate(names) if name == "segment"]
    if "people" not in names or not (items or segments):
        return False

    def has_any(row: Sequence[Any], columns: list[int]) -> bool:
        return any(k < len(row) and text_of(row[k]) for k in columns)

    own = names.index("people")
    rows = [row for row in sheet.rows[top + 1 :] if has_any(row, [own])]
    if not rows:
        return names.count("people") > 1 or not {"item", "segment"}.intersection(names)
    return all(has_any(row, items + segments if is_figure(row[own]) else items) for row in rows)


def _index_column(sheet: Sheet, top: int, names: list[str]) -> tuple[int | None, bool]:
    """The column just before the first header, if it is filled, and whether it numbers the rows.

    Data frames are saved with their index there.
    """
    k = next(k for k, name in enumerate(names) if name) - 1
    if k < 0:
        return None, False
    cells = [text_of(row[k]).removesuffix(".0") for row in sheet.rows[top + 1 :] if len(row) > k]
    if not any(cells):
        return None, False
    return k, all(cell.isdigit() for cell in cells if cell)


def _without_footers(
    sheet: Sheet, top: int, columns: dict[str, list[Any]], used: list[int]
) -> list[int]:
    """Only a row that names nothing to bid on, or no bidder, can be left out as a footer."""
    bidders = columns["bidder"]
    targets = [columns[name] for name in TARGETS if name in columns]
    if "" not in bidders and any("" not in cells for cells in targets):
        return used
    kept, dropped = [], []
    # "Acme Total" may be a bidder, whose spending limit has a row of its own.
    bidding = {name for name, *cells in zip(bidders, *targets, strict=True) if any(cells)}
    limits = columns.get(SPENDING_LIMIT)
    for previous, k in pairwise([-1, *used]):
        is_bid = bidders[k] != "" and any(cells[k] != "" for cells in targets)
        if limits and limits[k] != "" and columns["value"][k] == "":
            is_bid = is_bid or bidders[k] in bidding
        if is_bid or not is_footer([cells[k] for cells in columns.values()], k > previous + 1):
            kept.append(k)
        else:
            dropped.append(k)
    if len(kept) > 2 and bidders[last := kept[-1]] == "" and all(t[last] == "" for t in targets):
        values = columns["value"]
        if last == used[-1] and is_sum(values[last], [values[k] for k in kept[:-1]]):
            dropped.append(kept.pop())
    for k in dropped[:MOST_WARNINGS]:
        text = next(cells[k] for cells in columns.values() if cells[k] != "")
        warn(
            f"{sheet.place}, row {top + k + 2}",
            f"{show(text)} looks like a total or a footnote, so the row was left out.",
        )
    return kept


def _column(body: list[Sequence[Any]], k: int) -> list[Any]:
    """Each distinct text is trimmed once, and its repeats then share one object."""
    cells = list(map(itemgetter(k), body))
    texts = {cell: cell.strip(SPACES) for cell in set(cells) if isinstance(cell, str)}
    return list(map(texts.get, cells, cells))


def _check_shape(
    sheet: Sheet, place: str, row: Sequence[Any], header: list[tuple[str, str]], problems: Problems
) -> None:
    """A row that does not fit the header may hold a number that a comma has split in two."""
    cells = [text_of(cell) for cell in row]
    for (name, _), (cell, following) in zip(header, pairwise(cells), strict=False):
        is_cut = sheet.commas and name in NUMERIC and cell[-1:].isdigit()
        if is_cut and re.fullmatch(r"\d[\d.]* ?\W?", following):
            problems.add(
                f"{place}, column {name}",
                f"the row does not match the header, and {show(f'{cell},{following}')} "
                "may be one number. Put it in quotes, or give the row a cell for each column.",
            )
            return
    if any(cells[len(header) :]):
        problems.add(place, too_wide(len(cells), len(header)))


def too_wide(cells: int, header: int) -> str:
    return (
        f"it has {cells} cells, but the header has {header}. Put quotes round any cell that holds "
        "the separator, or name the extra column."
    )


def _warn_of_split_value(sheet: Sheet, top: int, k: int, following: str) -> None:
    """With a trailing comma forgotten, 12,50 fits the header as the value 12 in a group "50"."""
    if following in COLUMNS["bids"] and following != "group":
        return
    cells = Counter(row[k + 1] for row in sheet.rows[top + 1 :] if len(row) > k + 1)
    ends = {cell for cell, count in cells.items() if count == 1 and re.fullmatch(r"\d{2,3}", cell)}
    if not ends:
        return
    for number, row in enumerate(sheet.rows[top + 1 :], top + 2):
        if len(row) > k + 1 and row[k + 1] in ends and row[k][-1:].isdigit() and "." not in row[k]:
            warn(
                f"{sheet.place}, row {number}, column value",
                f"read as {show(row[k])}, with {show(row[k + 1])} in the next column. If that is "
                "one number, put it in quotes.",
            )
            return
