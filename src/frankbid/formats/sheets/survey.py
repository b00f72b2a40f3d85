"""What a sheet's XML says and Calamine does not pass on.

Calamine reads a formula's error, or a formula that was never computed, as a blank or a zero. It
drops currency formats, and it lays out every cell between a sheet's corners.
"""

import posixpath
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree
from zipfile import ZipFile

from frankbid.errors import InputError
from frankbid.formats.sheets.currency import currencies
from frankbid.support import limits

_CELL = rb'<(?:\w+:)?c r="([A-Z]+)(\d+)"[^>]*?'
_NO_RESULT = rb'(?:t="e"|(?<!/)>\s*<f[^>]*?(?:/>|>[^<]*</f>)\s*(?:</c>|<v ?/>|<v>%s</v>))'
_FORMAT_UNIT = re.compile(r'\[\$([^-\]]*)[^\]]*\]|\[[^\]]*\]|"([^"]*)"|_.|([$£€¥])')
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_SUSPECT = re.compile(
    rb'value-type="error"|number-rows-spanned="(?!1")|table:formula=|office:currency='
    rb'|-repeated="\d{4}'
)


@dataclass
class Survey:
    """Cells are (row, column), from 0."""

    failed: list[tuple[int, int]] = field(default_factory=list)
    units: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    """The first row, the last row and the column."""


def survey(archive: ZipFile, sheet: str) -> Survey:
    return (_of_ods if "content.xml" in archive.namelist() else _of_xlsx)(archive, sheet)


def _of_xlsx(archive: ZipFile, sheet: str) -> Survey:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = next(node for node in book.iterfind(".//{*}sheet") if node.get("name") == sheet)
    link = next(value for key, value in entry.attrib.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(node.attrib["Target"] for node in links if node.get("Id") == link)
    xml = archive.read(posixpath.normpath(posixpath.join("xl", target)).lstrip("/"))
    width = max(map(_column, set(re.findall(rb'c r="([A-Z]{2,3})', xml))), default=25) + 1
    _check_size(max(map(int, re.findall(rb'row r="(\d+)"', xml)), default=0), width)
    seen = Survey()
    if b't="e"' in xml or b"<f" in xml:
        # Programs that cannot compute a formula store 0, and ask for it to be computed on opening.
        stale = book.find(".//{*}calcPr[@fullCalcOnLoad]") is not None
        for found in re.finditer(_CELL + _NO_RESULT % (b"0?" if stale else b""), xml):
            if b't="str"' not in found[0]:  # A formula that gave empty text is a true blank.
                seen.failed.append((int(found[2]) - 1, _column(found[1])))
    units = _styles_units(archive)
    for letters, row, style in re.findall(_CELL + rb' s="(\d+)"', xml) if units else ():
        if int(style) in units:
            seen.units[int(row) - 1, _column(letters)] = units[int(style)]
    return seen


def _styles_units(archive: ZipFile) -> dict[int, str]:
    """The currency that each cell style shows, if any."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    shown = {
        node.get("numFmtId"): unit
        for node in styles.iterfind(".//{*}numFmt")
        for texts in _FORMAT_UNIT.findall(node.get("formatCode", ""))
        if currencies(unit := "".join(texts).strip())
    }
    formats = [node.get("numFmtId") for node in styles.iterfind("{*}cellXfs/{*}xf")]
    return {k: shown[number] for k, number in enumerate(formats) if number in shown}


def _of_ods(archive: ZipFile, sheet: str) -> Survey:
    xml, seen = archive.read("content.xml"), Survey()
    tables = ElementTree.fromstring(xml).iter(f"{_ODS}table") if _ODS_SUSPECT.search(xml) else ()
    for table in (table for table in tables if table.get(f"{_ODS}name") == sheet):
        row, width = 0, 0
        for line in table.iter(f"{_ODS}table-row"):
            column, below = 0, row + int(line.get(f"{_ODS}number-rows-repeated", 1))
            for cell in line:
                _note_ods_cell(seen, cell, row, column)
                column += int(cell.get(f"{_ODS}number-columns-repeated", 1))
                if len(cell) or any(key.endswith("value-type") for key in cell.attrib):
                    width = max(width, column)
                    _check_size(below, width)
            row = below
    return seen


def _note_ods_cell(seen: Survey, cell: ElementTree.Element, row: int, column: int) -> None:
    kinds = [value for key, value in cell.attrib.items() if key.endswith("value-type")]
    if "error" in kinds or (cell.get(f"{_ODS}formula") and not kinds and not len(cell)):
        seen.failed.append((row, column))
    for unit in (value for key, value in cell.attrib.items() if key.endswith("}currency")):
        seen.units[row, column] = unit
    if (span := int(cell.get(f"{_ODS}number-rows-spanned", 1))) > 1:
        seen.merged.append((row, row + span - 1, column))


def _check_size(height: int, width: int) -> None:
    if width * height > limits.SHEET_CELLS:
        raise InputError(
            f"its {height:,} rows by {width:,} columns are past the limit of "
            f"{limits.SHEET_CELLS:,} cells. Delete stray cells far from the table."
        )


def _column(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number - 1
