"""The tables and their columns. A `Sheet` is cells as they came, and a `Table` what they mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

COLUMNS = {
    "items": ("item", "supply", "reserve", "currency"),
    "bidders": ("bidder",),
    "audience": ("segment", "item", "share"),
    "bids": ("bidder", "item", "segment", "value", "group", "limit", "currency"),
}
REQUIRED: dict[str, list[tuple[str, ...]]] = {
    "items": [("item",)],
    "bidders": [("bidder",)],
    "audience": [("segment",), ("item",), ("share",)],
    "bids": [("bidder",), ("item", "segment"), ("value",)],
}
NUMERIC = ("supply", "reserve", "share", "value", "limit")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
SPACES = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u202f\u3000" + _INVISIBLE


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
