"""Find a table's header among a sheet's rows, and take out its columns."""

import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from frankbid.formats.sheets.problems import Problems, warn
from frankbid.support.display import show
from frankbid.support.names import suggestion

COLUMNS = {
    "items": ("item", "supply", "reserve", "currency"),
    "bidders": ("bidder",),
    "audience": ("segment", "item", "share"),
    "bids": ("bidder", "item", "segment", "value", "group", "limit", "currency"),
}
_REQUIRED: dict[str, list[tuple[str, ...]]] = {
    "items": [("item",)],
    "bidders": [("bidder",)],
    "audience": [("segment",), ("item",), ("share",)],
    "bids": [("bidder",), ("item", "segment"), ("value",)],
}
NUMERIC = ("supply", "reserve", "share", "value", "limit")
HEADER_ROWS = 100
"""The header must be among this many rows."""
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
_SPACES = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u202f\u3000" + _INVISIBLE
_WITH_UNIT = re.compile(r"(\w+) ?(?:[(\[] ?(?:in )?(.+?) ?[)\]]|(?:in )?([^\w ]))")


@dataclass
class Sheet:
    place: str
    rows: list[Sequence[Any]]
    """Cells are text, or whatever a workbook or a frame holds. An empty one is ""."""
    plain_points: bool = False
    """Whether 1.250 can be taken for one and a quarter, with nothing else to settle it."""
    commas: bool = False
    """Whether commas split the cells, and so may have split a number."""


@dataclass
class Table:
    place: str
    plain_points: bool
    numbers: list[int] = field(default_factory=list)
    """Each row's number in the sheet, from 1."""
    columns: dict[str, list[Any]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)
    """From headers like "value (EUR)"."""

    def at(self, row: int, column: str) -> str:
        return f"{self.place}, row {self.numbers[row]}, column {column}"


def heading(cell: object) -> tuple[str, str]:
    """A header cell's name, and its unit if it is a numeric column with one."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).strip(_SPACES).split()).rstrip(":*")
    found = _WITH_UNIT.fullmatch(text)
    if found and found[1].casefold() in NUMERIC:
        return found[1].casefold(), found[2] or found[3]
    return text.casefold(), ""


def find_header(rows: Sequence[Sequence[Any]], kind: str) -> tuple[int, int]:
    """How many of the table's columns the likeliest header names, and that row's position."""
    scores = [
        len({heading(cell)[0] for cell in row[:1000]} & set(COLUMNS[kind]))
        for row in rows[:HEADER_ROWS]
    ]
    return max(scores, default=0), scores.index(max(scores)) if scores else 0


def misspelling(name: str, absent: Collection[str]) -> str | None:
    """The absent column or table that a stray name is probably meant to be."""
    bare = re.sub(r"[\W_]+(price|name|id|count|table|list|\(.*\)|\d+)$", "", name[:50])
    return next(iter(difflib.get_close_matches(bare, absent, n=1, cutoff=0.8)), None)


def read_table(sheet: Sheet, kind: str, problems: Problems) -> Table | None:
    score, top = find_header(sheet.rows, kind)
    wanted = ", ".join(" or ".join(names) for names in _REQUIRED[kind])
    if not score:
        first = next((show(row[0]) for row in sheet.rows if any(row)), "nothing")
        problems.add(
            sheet.place,
            f"no header row was found, and it begins with {first}. "
            f"The `{kind}` table needs: {wanted}.",
        )
        return None
    header = list(map(heading, sheet.rows[top]))
    places = _places(f"{sheet.place}, row {top + 1}", [name for name, _ in header], kind, problems)
    if places is None:
        return None
    for number, row in enumerate(sheet.rows[:top], 1):
        filled = [k for k, cell in enumerate(row) if str(cell).strip(_SPACES)]
        if len(filled) >= 3 and set(filled) <= set(places.values()):
            warn(f"{sheet.place}, row {number}", "this row is above the header, so it was ignored.")
    table = Table(
        sheet.place, sheet.plain_points, units={n: header[k][1] for n, k in places.items()}
    )
    body, width = sheet.rows[top + 1 :], len(header)
    unnamed = [k for k in range(1, width) if not header[k][0] and header[k - 1][0] in NUMERIC]
    for k, row in enumerate(body):
        if len(row) != width or (sheet.commas and any(row[c] for c in unnamed)):
            _check_shape(sheet, f"{sheet.place}, row {top + k + 2}", row, header, problems)
            body[k] = [*row, *[""] * (width - len(row))]
    for k in (k for k in range(width) if not header[k][0]):
        if any(str(row[k]).strip(_SPACES) for row in body):
            warn(sheet.place, f"column {k + 1} has no header, so it was ignored.")
    if sheet.commas and kind == "bids" and places["value"] + 1 < width:
        _warn_of_split_value(sheet, top, places["value"], header[places["value"] + 1][0])
    columns = [_trimmed(list(map(itemgetter(k), body))) for k in places.values()]
    blank = ("",) * len(columns)
    live = [k for k, cells in enumerate(zip(*columns, strict=True)) if cells != blank]
    if len(live) < len(body):
        columns = [[column[k] for k in live] for column in columns]
    table.numbers = [top + k + 2 for k in live]
    table.columns = dict(zip(places, columns, strict=True))
    return table


def _trimmed(cells: list[Any]) -> list[Any]:
    """Each distinct text is trimmed once, and its repeats then share one object."""
    texts = {cell: cell.strip(_SPACES) for cell in set(cells) if isinstance(cell, str)}
    return list(map(texts.get, cells, cells))


def _places(place: str, names: list[str], kind: str, problems: Problems) -> dict[str, int] | None:
    places = {name: names.index(name) for name in COLUMNS[kind] if name in names}
    extras = [name for name in names if name and name not in places]
    faults = [f"two columns are named {show(n)}. Keep one." for n in places if names.count(n) > 1]
    required = {name for options in _REQUIRED[kind] for name in options}
    for options in _REQUIRED[kind]:
        if places.keys().isdisjoint(options):
            near = suggestion(options[0], extras).replace("Did you mean", "Is it")
            faults.append(
                f"the column {' or '.join(map(show, options))} is missing.{near} Add or rename it."
            )
    for name in extras:
        meant = misspelling(
            name, [n for n in COLUMNS[kind] if n not in {*places, *required, "currency"}]
        )
        if meant is not None:
            faults.append(
                f"unknown column {show(name)}. Did you mean {show(meant)}? Rename it to that or, "
                "to have it ignored, to something unlike it."
            )
    for fault in faults:
        problems.add(place, fault)
    if extras and not faults:
        warn(place, f"ignored the extra columns {', '.join(map(show, extras[:20]))}.")
    return None if faults else places


def _check_shape(
    sheet: Sheet, place: str, row: Sequence[Any], header: list[tuple[str, str]], problems: Problems
) -> None:
    """A row that does not fit the header may hold a number that a comma has split in two."""
    cells = [str(cell).strip(_SPACES) for cell in row]
    for k, (name, _) in enumerate(header[: max(len(cells) - 1, 0)] if sheet.commas else ()):
        if (
            name in NUMERIC
            and cells[k][-1:].isdigit()
            and re.fullmatch(r"\d[\d.]* ?\W?", cells[k + 1])
        ):
            problems.add(
                f"{place}, column {name}",
                f"the row does not match the header, and {show(','.join(cells[k : k + 2]))} "
                "may be one number. Put it in quotes, or give the row a cell for each column.",
            )
            return
    if any(cells[len(header) :]):
        problems.add(
            place,
            f"it has {len(cells)} cells, but the header has {len(header)}. Put quotes round any "
            "cell that holds the separator, or name the extra column.",
        )


def _warn_of_split_value(sheet: Sheet, top: int, k: int, following: str) -> None:
    """With a trailing comma forgotten, 12,50 fits the header as the value 12 in a group "50"."""
    if following in COLUMNS["bids"] and following != "group":
        return
    cells = Counter(row[k + 1] for row in sheet.rows[top + 1 :] if len(row) > k + 1)
    lone = {cell for cell, count in cells.items() if count == 1 and re.fullmatch(r"\d{2,3}", cell)}
    for number, row in enumerate(sheet.rows[top + 1 :] if lone else (), top + 2):
        if len(row) > k + 1 and row[k + 1] in lone and row[k][-1:].isdigit() and "." not in row[k]:
            warn(
                f"{sheet.place}, row {number}, column value",
                f"read as {show(row[k])}, with {show(row[k + 1])} in the next column. If that is "
                "one number, put it in quotes.",
            )
            return
