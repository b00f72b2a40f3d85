"""Names in a spreadsheet: always text, and never two that only look like one."""

import re
import unicodedata
from numbers import Real
from typing import Any

from frankbid.errors import InputError
from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.tables import Table
from frankbid.support.display import show
from frankbid.support.names import check_name, suggestion

_EXACT_DIGITS = 15
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum)\W*[\d.,]*|`+\w*", re.IGNORECASE)


def read_names(table: Table, column: str, problems: Problems) -> None:
    """Turn a column's cells into text. A workbook or frame may hold a name as a number."""
    cells, retyped = table.columns[column], None
    for row, cell in enumerate(cells if set(map(type, cells)) != {str} else ()):
        if type(cell) is not str:
            text = _text(cell)
            if text is None:
                problems.add(
                    table.at(row, column),
                    f"the cell holds {show(cell)}, not a name. Format it as text, and retype it.",
                )
            elif retyped is None and not isinstance(cell, str):
                retyped = row
            cells[row] = text or show(cell)
    if retyped is not None:
        warn(
            table.at(retyped, column),
            f"the number {cells[retyped]} was taken as a name. If it had leading zeros, they are "
            "lost: format the column as text.",
        )


def _text(cell: Any) -> str | None:
    if isinstance(cell, str):
        return str(cell)
    if isinstance(cell, bool) or not isinstance(cell, Real):
        return None
    if isinstance(cell, float):
        return repr(float(cell)).removesuffix(".0") if abs(cell) < 10**_EXACT_DIGITS else None
    return str(cell)


def first_rows(cells: list[str]) -> dict[str, int]:
    """Each distinct name, in order, with the row where it first appears."""
    rows = dict(zip(reversed(cells), range(len(cells) - 1, -1, -1), strict=True))
    return {name: rows[name] for name in dict.fromkeys(cells) if name}


def fold(name: str) -> str:
    """Equal for names that differ only in case, spacing, Unicode form or invisible marks."""
    if not name.isascii():
        name = "".join(
            c for c in unicodedata.normalize("NFKD", name) if unicodedata.category(c) != "Cf"
        )
    return " ".join(name.casefold().split())


def lookalike(name: str, other: str, place: str) -> str:
    first, second = show(name), show(other)
    if unicodedata.normalize("NFKD", name) == unicodedata.normalize("NFKD", other):
        first, second = f"{first} ({name!a})", f"{second} ({other!a})"
    return (
        f"{first} differs from {second} ({place}) only in case, spacing or Unicode form. Spell "
        "them alike if they are one, or rename one."
    )


def gather(
    column: str, register: Table | None, users: list[Table], home: str, problems: Problems
) -> list[str]:
    """All the names of one sort. With a register, the other tables may use only its names."""
    known: dict[str, tuple[str, Table, int]] = {}
    for table in [*filter(None, [register]), *(t for t in users if column in t.columns)]:
        for name, row in first_rows(table.columns[column]).items():
            key = fold(name)
            if key in known:
                if known[key][0] != name:
                    other, where, other_row = known[key]
                    problems.add(
                        table.at(row, column), lookalike(name, other, where.at(other_row, column))
                    )
            elif register is not None and table is not register:
                near = suggestion(name, [entry[0] for entry in known.values()])
                fault = f"unknown {column} {show(name)}.{near} Correct it, or list it in `{home}`."
                problems.add(table.at(row, column), fault)
            else:
                known[key] = (name, table, row)
                try:
                    check_name(name, f"the {column} name")
                except InputError as error:
                    problems.add(table.at(row, column), str(error))
    if register is not None:
        _check_strays(column, register, users, problems)
    return [name for name, _, _ in known.values()]


def _check_strays(column: str, register: Table, users: list[Table], problems: Problems) -> None:
    """A repeated header or a closing total would otherwise be registered, and shape the lottery."""
    names = register.columns[column]
    for row, name in enumerate(names):
        stray = name.casefold() == column or (row == len(names) - 1 and _TOTAL.fullmatch(name))
        if stray and not any(name in table.columns.get(column, ()) for table in users):
            problems.add(
                register.at(row, column),
                f"{show(name)} looks like a header or a total, and no bid names it. Delete the "
                f"row or, if it is a real {column}, give it a bid of 0.",
            )
