"""The tables, their columns and their cells, and the problems found in them.

A `Sheet` is cells as they came, and a `DataTable` is what they mean. `Problems` collects what is
wrong, so that one run reports it all.
"""

import re
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple, NoReturn, Self

from frankbid.errors import InputError, InputWarning
from frankbid.messages import joined
from frankbid.support.text import show

CAP, SPENDING_LIMIT = "value cap", "spending limit"
WHOLE_BID = (CAP, SPENDING_LIMIT)
"""The amounts that belong to a bidder's whole bid, and may stand on any of its rows."""
BUDGET = "budget"
"""As a header it may mean either, unless a sale has told its bidders which."""
TARGETS = ("item", "segment", "people")
"""What a row of bids may bid on."""
COLUMNS = {
    "items": ("item", "supply", "reserve", "currency"),
    "bidders": ("bidder",),
    "segments": ("segment",),
    "audience": ("segment", "item", "share"),
    "limits": ("bidder", "group", "limit", "within"),
    "bids": ("bidder", *TARGETS, "value", "group", "limit", *WHOLE_BID, "currency"),
}
LISTS = ("items", "bidders", "segments")
"""The tables with one row for each name."""
LATER_TABLES = ("segments", "limits")
"""Version 0.1.0 ignored these, so a table with such a name but other columns may be only notes."""
FIRST_TABLES = tuple(kind for kind in COLUMNS if kind not in LATER_TABLES)
REQUIRED: dict[str, list[tuple[str, ...]]] = {
    "items": [("item",)],
    "bidders": [("bidder",)],
    "segments": [("segment",)],
    "limits": [("bidder",), ("group",), ("limit",)],
    "audience": [("segment",), ("item",), ("share",)],
    "bids": [("bidder",), TARGETS, ("value",)],
}
"""A table needs at least one column of each tuple."""
COORDINATES = ("latitude", "longitude")
MONEY = ("value", "reserve", *WHOLE_BID)
NUMERIC = ("supply", "reserve", "share", "value", "limit", *WHOLE_BID)
_INVISIBLE = "\ufeff\u200b\u200e\u200f\u2060"
SPACES = " \t\r\n\v\f\xa0\u2002\u2003\u2007\u2009\u202f\u3000" + _INVISIBLE

MOST_WARNINGS = 20
"""Of one kind, such as those of merged spellings."""
_MOST_PROBLEMS = 25

Cell = tuple[int, int]
"""A row and a column, from 0."""


class CellRange(NamedTuple):
    rows: range
    columns: range


@dataclass(frozen=True)
class Unreadable:
    """A workbook's cell that is neither a name nor a number."""

    description: str

    @classmethod
    def formula(cls, error: str) -> Self:
        if error:
            return cls(f"a formula's error, {show(error)}")
        return cls("a formula with no result (open the workbook and save it to compute one)")

    def __str__(self) -> str:
        return self.description


# A failed formula leaves a text such as #N/A in a CSV file, or in cells pasted as values. These are
# listed, and not matched by their shape, since #1 and #YOLO! can be names.
_ERRORS_BY_LANGUAGE = {
    "English": "N/A DIV/0 VALUE REF NAME NUM NULL SPILL CALC FIELD BLOCKED CONNECT BUSY UNKNOWN "
    "GETTING_DATA ERROR EXTERNAL PYTHON",
    "German": "NV WERT BEZUG ZAHL ÜBERLAUF KALK",
    "French": "VALEUR NOM NOMBRE NUL PROPAGATION EPARS",
    "Spanish and Portuguese": "N/D VALOR NOME NÚM NULO DESBORDAMIENTO DESPEJAR",
    "Italian": "N/DISP VALORE RIF NULLO ESPANSIONE",
    "Dutch": "N/B NB DEEL/0 DELING.DOOR.0 WAARDE VERW NAAM GETAL LEEG OVERLOPEN",
    "Nordic": "SAKNAS DIVISION/0 VÄRDEFEL REFERENS NAMN OGILTIGT SKÄRNING I/T VERDI VÆRDI NAVN "
    "REFERENCE PUUTTUU JAKO/0 ARVO VIITTAUS NIMI LUKU TYHJÄ",
    "Polish": "DZIEL/0 ARG ADR NAZWA LICZBA ZERO",
    "Czech and Slovak": "NENÍ_K_DISPOZICI DĚLENÍ_NULOU HODNOTA ODKAZ NÁZEV ČÍSLO NEDOSTUPNÝ "
    "DELENIENULOU NÁZOV",
    "Hungarian": "HIÁNYZIK ZÉRÓOSZTÓ ÉRTÉK HIV NÉV SZÁM NULLA",
    "Turkish": "YOK SAYI/0 BÖL/0 DEĞER BAŞV AD SAYI BOŞ",
    "Russian": "Н/Д ДЕЛ/0 ЗНАЧ ССЫЛКА ИМЯ ЧИСЛО ПУСТО",
    "Greek": "Δ/Υ ΔΙΑΙΡ./0 ΤΙΜΗ ΑΝΑΦ ΟΝΟΜΑ ΑΡΙΘ ΚΕΝΟ",
}
_ERROR_WORDS = frozenset(" ".join(_ERRORS_BY_LANGUAGE.values()).split())
_ERRORS_WITH_NO_END_MARK = frozenset(["NV", "NB", "YOK", "HIÁNYZIK", "NEDOSTUPNÝ", "ERROR"])
_HASH_ERROR = re.compile(r"# ?[¡¿]?([^\s!?;]+) ?([!?;])?")
_OTHER_ERROR = re.compile(r"#{3,}|(?:Err|Fehler|Erro|Error|Errore|Fout|Błąd|Ошибка) ?: ?5\d\d")
"""A column too narrow for its number, and LibreOffice's numbered errors."""


def is_error(text: str) -> bool:
    """Whether it is the text of a formula's error."""
    if text[:1] != "#" and ":" not in text:
        return False
    if found := _HASH_ERROR.fullmatch(text):
        word = found[1].upper()
        if word in _ERROR_WORDS and (
            found[2] or word in _ERRORS_WITH_NO_END_MARK or not word.isalpha()
        ):
            return True
    return _OTHER_ERROR.fullmatch(text) is not None


def error_fault(text: str) -> str:
    return f"'{text}' is a formula's error. Correct the formula, or type what the cell should hold."


class MoneyCell(float):
    """A workbook's number, with the currency that its cell is shown in."""

    unit: str

    @classmethod
    def of(cls, number: float, unit: str) -> Self:
        cell = cls(number)
        cell.unit = unit
        return cell


@dataclass
class Formatting:
    """How a workbook's sheet appears, beyond its values."""

    hidden: bool = False
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)
    invisible: list[Cell] = field(default_factory=list)
    """Numbers whose format shows nothing."""
    struck: list[Cell] = field(default_factory=list)
    struck_by_rule: list[CellRange] = field(default_factory=list)
    """Where conditional formatting, which is not evaluated, could strike cells out."""
    merged: list[CellRange] = field(default_factory=list)
    binary: bool = False
    """Whether the file is .xls or .xlsb, so that most of the above is unknown."""


@dataclass
class Sheet:
    place: str
    rows: list[Sequence[Any]]
    """Cells are text, or whatever a workbook or a frame holds. An empty one is ""."""
    plain_points: bool = False
    """Whether 1.250 can be taken for one and a quarter, with nothing else to settle it."""
    commas: bool = False
    """Whether commas split the cells, and so may have split a number."""
    formatting: Formatting | None = None
    budget_is_limit: bool = False
    """Whether a `budget` column of bids is the spending limit."""


@dataclass
class DataTable:
    kind: str
    """A key of `COLUMNS`."""
    place: str
    plain_points: bool
    row_numbers: list[int] = field(default_factory=list)
    """Each row's number in the sheet, from 1."""
    columns: dict[str, list[Any]] = field(default_factory=dict)
    measures: dict[str, list[Any]] = field(default_factory=dict)
    """The cells of its coordinates, head counts and the like, as they came."""
    units: dict[str, str] = field(default_factory=dict)
    """From headers like "value (EUR)"."""
    labels: dict[str, str] = field(default_factory=dict)
    """The headers of columns that the sheet calls by other names than ours."""
    extras: list[str] = field(default_factory=list)
    """The headers of all its other columns."""
    blank_is_no_bid: bool = False
    """Whether a row may have no value. It then names a bidder and an item, and bids nothing."""
    currencies: list[tuple[str, str]] = field(default_factory=list)
    """Each sign or code among a matrix's labels, with its place."""
    decimal_commas: bool = False
    """Whether one of its numbers can only be read with a decimal comma."""

    def keep(self, rows: list[int]) -> None:
        self.row_numbers = [self.row_numbers[row] for row in rows]
        self.columns = {name: [cells[k] for k in rows] for name, cells in self.columns.items()}
        self.measures = {name: [cells[k] for k in rows] for name, cells in self.measures.items()}

    def column(self, name: str, blank: Any = "") -> Iterable[Any]:
        """An optional column's cells."""
        return self.columns.get(name, repeat(blank, len(self.row_numbers)))

    def at(self, row: int, column: str) -> str:
        """A cell's place, for a message."""
        label = self.labels.get(column, column)
        return f"{self.place}, row {self.row_numbers[row]}, column {label}"


class Problems:
    def __init__(self, strict: bool = False, reply: bool = False) -> None:
        """If it is `strict`, as an announced sale is, input that goes unread is refused.

        In a bidder's `reply`, so is any other text that would go unread.
        """
        self._strict, self.reply = strict, reply
        self._found: dict[str, None] = {}

    def add(self, place: str, fault: str) -> None:
        if len(self._found) == _MOST_PROBLEMS:
            self._raise("\n  … and more. Correct these, and run again to see the rest.")
        self._found[f"{place}: " + fault] = None

    def unread(self, place: str, message: str) -> None:
        """Something that looks like input was passed over. Every such warning comes here."""
        if self._strict:
            self.add(place, message)
        else:
            warn(place, message)

    def raise_if_any(self) -> None:
        if self._found:
            self._raise("")

    def _raise(self, ending: str) -> NoReturn:
        if len(self._found) == 1:
            raise InputError(*self._found)
        raise InputError(joined("\n  ", [f"{len(self._found)} problems:", *self._found]) + ending)


def text_of(cell: Any) -> str:
    return str(cell).strip(SPACES)


def trimmed(cell: Any) -> Any:
    return cell.strip(SPACES) if isinstance(cell, str) else cell


def warn_of_extras(place: str, what: str, names: list[str]) -> None:
    """`what` is "columns", "sheets" or "files"."""
    if names:
        warn(place, f"ignored the extra {what} {', '.join(map(show, names[:MOST_WARNINGS]))}.")


def warn(place: str, message: str) -> None:
    warnings.warn(place + ": " + message, InputWarning, stacklevel=2)
