"""CSV files, with commas, semicolons or tabs."""

import csv
import io
import re
from collections import Counter
from contextlib import suppress
from itertools import islice

from frankbid.errors import InputError
from frankbid.formats.sheets.headers import HEADER_ROWS, find_header
from frankbid.formats.sheets.tables import Sheet
from frankbid.support import limits

_SEPARATORS = ",;\t|"
_NO_SEPARATOR = "\x1f"
_HEAD_CHARACTERS = 1_000_000


def read_delimited(text: str, place: str, kind: str) -> Sheet:
    """The separator is the one under which the table's header appears."""
    if "\0" in text:
        raise InputError(f"{place}: it is not a text file. Give a JSON, CSV, .xlsx or .ods file.")
    separator = _separator(text, kind)
    try:
        rows = _rows(text, separator, place)
    except InputError:
        # Typed files leave spaces after a closing quote.
        tidy = re.sub(f'(?<=[^"{separator}\n ]") +(?=[{separator}\r\n]|$)', "", text)
        rows = _rows(tidy, separator, place)
    return Sheet(place, list(rows), plain_points=separator == ",", commas=separator == ",")


def read_head(text: str, kind: str = "bids") -> Sheet:
    """As much of the start as can be made out, to see what sort of table a file holds."""
    return Sheet("", list(_head(text, _separator(text, kind))))


def _separator(text: str, kind: str) -> str:
    fits = {separator: _fit(_head(text, separator), kind) for separator in _SEPARATORS}
    separator = max(fits, key=fits.__getitem__)
    # In a table of one column, a comma is part of a name.
    return _NO_SEPARATOR if fits[separator][-1] == 1 else separator


def _head(text: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    lines = io.StringIO(text[:_HEAD_CHARACTERS], newline="")
    with suppress(csv.Error):
        rows.extend(
            islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEADER_ROWS)
        )
    return rows


def _fit(rows: list[list[str]], kind: str) -> tuple[int, ...]:
    """How good a header there is, and last its width.

    A matrix may have no header word, and then the separator that gives the most even rows wins.
    """
    header = find_header(rows, kind)
    if header.known and (header.complete or len(rows[header.row]) > 1):
        return *header[:3], len(rows[header.row])
    widths = Counter(len(row) for row in rows if len(row) > 1)
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return False, False, 0, count, width


def _rows(text: str, separator: str, place: str) -> list[list[str]]:
    lines = io.StringIO(text, newline="")
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    rows: list[list[str]] = []
    try:
        rows.extend(islice(reader, limits.SHEET_ROWS + 1))
    except csv.Error as error:
        raise InputError(
            f"{place}, row {len(rows) + 1}: not valid CSV ({error}). Close the quote that opens "
            "there, or save the file again if it was cut short."
        ) from None
    if len(rows) > limits.SHEET_ROWS:
        raise InputError(
            f"{place}: it is past the limit of {limits.SHEET_ROWS:,} rows. Split the auction."
        )
    return rows
