"""Sheets of .xlsx and .ods workbooks."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from python_calamine import CalamineWorkbook

from frankbid.errors import InputError, located
from frankbid.formats.sheets.currency import Priced
from frankbid.formats.sheets.survey import survey
from frankbid.formats.sheets.tables import Sheet
from frankbid.support import limits
from frankbid.support.display import show


class FailedCell:
    def __str__(self) -> str:
        return "a formula with no result (open the workbook and save it to compute one)"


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
        with self._guarded(), located(place):
            seen = survey(self._archive, name)
            found = self._book.get_sheet_by_name(name)
            rows: list[Any] = found.to_python(skip_empty_area=False)
            seen.merged += [(a[0], b[0], a[1]) for a, b in found.merged_cell_ranges or ()]
        for (row, column), unit in [*seen.units.items(), *((cell, None) for cell in seen.failed)]:
            if row < len(rows) and column < len(rows[row]):
                if unit is None:
                    rows[row][column] = FailedCell()
                elif type(rows[row][column]) in (float, int):
                    rows[row][column] = Priced(rows[row][column])
                    rows[row][column].unit = unit
        # A cell merged downwards shows its content on every row that it spans.
        for first, last, column in seen.merged:
            for row in range(first + 1, min(last + 1, len(rows))):
                if column < len(rows[row]) and any(rows[row]):
                    rows[row][column] = rows[first][column]
        return Sheet(place, rows)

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
