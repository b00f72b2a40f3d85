"""Sheets of .xlsx and .ods workbooks.

Calamine reads a formula's error, or a formula that was never computed, as an empty cell, and it
lays out every cell between a sheet's corners. So the XML is looked over before it is trusted.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineWorkbook

from frankbid import limits
from frankbid.errors import InputError
from frankbid.formats.sheets.tables import Sheet
from frankbid.text import show

_FAILED = re.compile(
    rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*?'
    rb'(?:t="e"|(?<!/)>\s*<f[^>]*?(?:/>|>[^<]*</f>)\s*(?:</c>|<v ?/>|<v></v>))'
)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_SUSPECT = re.compile(rb'value-type="error"|number-rows-spanned="(?!1")|table:formula=')


class FailedCell:
    def __str__(self) -> str:
        return "a formula with no result"


class Workbook:
    def __init__(self, content: bytes, place: str) -> None:
        self._place = place
        with self._guarded():
            self._archive = zipfile.ZipFile(io.BytesIO(content))
            if sum(entry.file_size for entry in self._archive.infolist()) > limits.FILE_BYTES:
                raise InputError(
                    f"{place}: unpacked, it is past the limit of {limits.FILE_BYTES >> 20:,} MiB. "
                    "Save the tables as CSV files."
                )
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(content))
            self.names: list[str] = self._book.sheet_names

    def sheet(self, name: str) -> Sheet:
        place = f"{self._place}, sheet {show(name)}"
        with self._guarded():
            ods = "content.xml" in self._archive.namelist()
            failed, merged = self._scan_ods(name) if ods else (self._scan_xlsx(name, place), [])
            found = self._book.get_sheet_by_name(name)
            rows: list[Any] = found.to_python(skip_empty_area=False)
            merged += [(a[0], b[0], a[1]) for a, b in found.merged_cell_ranges or ()]
        for row, column in failed:
            if row < len(rows) and column < len(rows[row]):
                rows[row][column] = FailedCell()
        # A cell merged downwards shows its content on every row that it spans.
        for first, last, column in merged:
            for row in range(first + 1, min(last + 1, len(rows))):
                if column < len(rows[row]) and any(rows[row]):
                    rows[row][column] = rows[first][column]
        return Sheet(place, rows)

    def _scan_xlsx(self, name: str, place: str) -> list[tuple[int, int]]:
        book = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
        entry = next(node for node in book.iterfind(".//{*}sheet") if node.get("name") == name)
        link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
        links = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        target = next(node.attrib["Target"] for node in links if node.get("Id") == link)
        xml = self._archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))
        width = max(map(_column, set(re.findall(rb'c r="([A-Z]{2,3})', xml))), default=25) + 1
        height = max(map(int, re.findall(rb'row r="(\d+)"', xml)), default=0)
        if width * height > limits.SHEET_CELLS:
            raise InputError(
                f"{place}: its {height:,} rows by {width:,} columns are past the limit of "
                f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the table."
            )
        if b't="e"' not in xml and b"<f" not in xml:
            return []
        # A formula that gave empty text has the type "str", and is a true blank.
        cells = (found for found in _FAILED.finditer(xml) if b't="str"' not in found[0])
        return [(int(found[2]) - 1, _column(found[1])) for found in cells]

    def _scan_ods(self, name: str) -> tuple[list[tuple[int, int]], list[tuple[int, int, int]]]:
        """The failed cells as (row, column), and the merged ones as (first row, last, column)."""
        xml = self._archive.read("content.xml")
        failed: list[tuple[int, int]] = []
        merged: list[tuple[int, int, int]] = []
        tables = (
            ElementTree.fromstring(xml).iter(f"{_ODS}table") if _ODS_SUSPECT.search(xml) else ()
        )
        for table in (table for table in tables if table.get(f"{_ODS}name") == name):
            row = 0
            for line in table.iter(f"{_ODS}table-row"):
                column = 0
                for cell in line:
                    kinds = [
                        value for key, value in cell.attrib.items() if key.endswith("value-type")
                    ]
                    if "error" in kinds or (
                        cell.get(f"{_ODS}formula") and not kinds and not len(cell)
                    ):
                        failed.append((row, column))
                    merged.append(
                        (row, row + int(cell.get(f"{_ODS}number-rows-spanned", 1)) - 1, column)
                    )
                    column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
                row += int(line.get(f"{_ODS}number-rows-repeated", 1))
        return failed, merged

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except (InputError, KeyboardInterrupt, MemoryError):
            raise
        except BaseException as error:  # Calamine's panics are not Exceptions.
            raise InputError(
                f"{self._place}: it cannot be read as a workbook ({show(error)}). Save it again "
                "as .xlsx or .ods, with no password."
            ) from None


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
