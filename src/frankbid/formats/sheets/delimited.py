"""CSV files, with commas, semicolons or tabs."""

import csv
import io
import re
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
    fits = {separator: _fit(text, separator, kind) for separator in _SEPARATORS}
    separator = max(fits, key=fits.__getitem__)
    if fits[separator][1] == 1:
        separator = _NO_SEPARATOR  # A table of one column, where a comma is part of a name.
    try:
        rows = _rows(text, separator, place)
    except InputError:
        # Typed files leave spaces after a closing quote.
        tidy = re.sub(f'(?<=[^"{separator}\n ]") +(?=[{separator}\r\n]|$)', "", text)
        rows = _rows(tidy, separator, place)
    return Sheet(place, list(rows), plain_points=separator == ",", commas=separator == ",")


def _fit(text: str, separator: str, kind: str) -> tuple[int, int]:
    """The number of known columns in the header, and of all its cells."""
    rows: list[list[str]] = []
    lines = io.StringIO(text[:_HEAD_CHARACTERS], newline="")
    with suppress(csv.Error):
        rows.extend(
            islice(csv.reader(lines, delimiter=separator, skipinitialspace=True), HEADER_ROWS)
        )
    score, top = find_header(rows, kind)
    return score, len(rows[top]) if score else 0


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
