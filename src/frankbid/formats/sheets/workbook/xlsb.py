"""The size of an .xlsb workbook's sheets, found before Calamine lays them out."""

import io
from typing import IO

from frankbid.formats.sheets.workbook.package import Package, check_size

# Record types. A row's record opens with its number, and a cell's with its column.
_ROW, _FILLED_CELLS = 0, range(2, 12)


def check_sizes(package: Package) -> None:
    for part in package.parts:
        if part.startswith("xl/worksheets/") and part.endswith(".bin"):
            with package.open(part) as file:
                check_size(*_corner(io.BytesIO(file.read())))


def _corner(file: IO[bytes]) -> tuple[int, int]:
    row = height = width = 0
    while (kind := _number(file)) is not None:
        first = int.from_bytes(file.read(_number(file) or 0)[:4], "little")
        if kind == _ROW:
            row = first
        elif kind in _FILLED_CELLS:
            height, width = max(height, row + 1), max(width, first + 1)
    return height, width


def _number(file: IO[bytes]) -> int | None:
    """Seven bits a byte, lowest first. The eighth bit says that another byte follows."""
    number = 0
    for shift in range(0, 28, 7):
        if not (byte := file.read(1)):
            return None
        number |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            break
    return number
