"""Which row is a table's header, and which of its cells heads which column."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.tables import COLUMNS, NUMERIC, REQUIRED, SPACES
from frankbid.support.display import show
from frankbid.support.names import suggestion

HEADER_ROWS = 100
"""The header must be among this many rows."""
_WITH_UNIT = re.compile(r"(\w+) ?(?:[(\[] ?(?:in )?(.+?) ?[)\]]|(?:in )?([^\w ]))")


def heading(cell: object) -> tuple[str, str]:
    """A header cell's name, and its unit if it is a numeric column with one."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).strip(SPACES).split()).rstrip(":*")
    found = _WITH_UNIT.fullmatch(text)
    if found and found[1].casefold() in NUMERIC:
        return found[1].casefold(), found[2] or found[3]
    return text.casefold(), ""


def find_header(rows: Sequence[Sequence[Any]], kind: str) -> tuple[int, int]:
    """How many of the table's columns the likeliest header names, and that row's position."""
    scores = [
        len({heading(cell)[0] for cell in row[:1000]} & set(COLUMNS[kind]))
        for row in rows[:HEADER_ROWS]
    ]
    return max(scores, default=0), scores.index(max(scores)) if scores else 0


def misspelling(name: str, absent: Collection[str]) -> str | None:
    """The absent column or table that a stray name is probably meant to be."""
    bare = re.sub(r"[\W_]+(price|name|id|count|table|list|\(.*\)|\d+)$", "", name[:50])
    return next(iter(difflib.get_close_matches(bare, absent, n=1, cutoff=0.8)), None)


def find_columns(
    place: str, names: list[str], kind: str, problems: Problems
) -> dict[str, int] | None:
    places = {name: names.index(name) for name in COLUMNS[kind] if name in names}
    extras = [name for name in names if name and name not in places]
    faults = [f"two columns are named {show(n)}. Keep one." for n in places if names.count(n) > 1]
    required = {name for options in REQUIRED[kind] for name in options}
    for options in REQUIRED[kind]:
        if places.keys().isdisjoint(options):
            near = suggestion(options[0], extras).replace("Did you mean", "Is it")
            faults.append(
                f"the column {' or '.join(map(show, options))} is missing.{near} Add or rename it."
            )
    for name in extras:
        meant = misspelling(
            name, [n for n in COLUMNS[kind] if n not in {*places, *required, "currency"}]
        )
        if meant is not None:
            faults.append(
                f"unknown column {show(name)}. Did you mean {show(meant)}? Rename it to that or, "
                "to have it ignored, to something unlike it."
            )
    for fault in faults:
        problems.add(place, fault)
    if extras and not faults:
        warn(place, f"ignored the extra columns {', '.join(map(show, extras[:20]))}.")
    return None if faults else places
