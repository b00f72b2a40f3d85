"""Text in a reply that would go unread. It may be a condition, and one in words binds nobody."""

from collections.abc import Collection, Sequence
from numbers import Number
from typing import Any

from frankbid.formats.sheets.headers import heading
from frankbid.formats.sheets.numbers import is_number
from frankbid.formats.sheets.problems import Problems
from frankbid.formats.sheets.tables import SPACES, Sheet
from frankbid.formats.sheets.unread import NOTES, is_bookkeeping
from frankbid.support.display import show

_HEADER_WORDS = 2  # Over an empty column, a header any longer is itself a remark.


def refuse_prose(place: str, text: Any, problems: Problems) -> None:
    if problems.reply:
        problems.add(
            place,
            f"{show(text)} would not be read, and a condition in words binds nobody. Say it with "
            "the values and limits if you can, and delete it.",
        )


def check_prose(
    sheet: Sheet, rows: Sequence[int], columns: Collection[int], problems: Problems
) -> None:
    """Refuse the first such cell of each column. `rows` are the header and the rows that are read.

    An online form's own columns may stay, and so may bare figures under a header such as `notes`.
    """
    if not problems.reply:
        return
    top, read, refused = rows[0], set(rows), set[int]()
    header = dict(enumerate(heading(cell)[0] for cell in sheet.rows[top]))
    for r, row in enumerate(sheet.rows):
        for k, cell in enumerate(row):
            cell, name = cell.strip(SPACES) if isinstance(cell, str) else cell, header.get(k, "")
            if cell == "" or k in refused or (r in read and (k in columns or is_bookkeeping(name))):
                continue
            if r == top and len(name.split()) <= _HEADER_WORDS and not any(map(str.isdigit, name)):
                continue
            if r > top and name in NOTES and is_figure(cell):
                continue
            refused.add(k)
            refuse_prose(f"{sheet.place}, row {r + 1}, column {k + 1}", cell, problems)


def is_figure(cell: Any) -> bool:
    return is_number(cell) if isinstance(cell, str) else isinstance(cell, Number)
