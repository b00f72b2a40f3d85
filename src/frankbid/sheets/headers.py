"""Which row is a table's header, and which of its cells heads which column.

Common synonyms are read with a warning, as `advertiser` for `bidder`. A header that may mean
something else is not: a `floor` may be a storey, and a wrong guess would sell the wrong things.
For those, and for a missing column, the seller is told what to rename.
"""

import difflib
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from frankbid.sheets.tables import (
    BUDGET,
    COLUMNS,
    LISTS,
    MONEY,
    NUMERIC,
    REQUIRED,
    SPACES,
    TARGETS,
    WHOLE_BID,
    Problems,
    warn,
    warn_of_extras,
)
from frankbid.support.text import show, suggestion

HEADER_ROWS = 100
"""The header must be among this many rows."""
_SYNONYMS = {
    "bidder": "bidder, advertiser, buyer, student, customer, client, participant",
    "item": "item, lot, slot, site, course, time slot",
    "value": "bid, amount, offer, bid amount, bid value, bid price, offer amount, max bid, "
    "maximum bid, valuation",
    "reserve": "reserve price, min price, minimum price, min bid, minimum bid",
}
_COLUMN_OF_SYNONYM = {
    phrase.replace(" ", ""): column
    for column, phrases in _SYNONYMS.items()
    for phrase in phrases.split(", ")
}
_QUALIFIERS = ("name", "id", "no", "number", "code")
_LONGEST_HEADER = 200
_WITH_UNIT = re.compile(r"(\w[\w .-]*?) ?(?:[(\[] ?(?:in )?(.+?) ?[)\]]|(?:in )?([^\w ]))")
_RUN_TOGETHER = re.compile(r"^(?:(value)[_-]?(cap)|(spending)[_-]?(limit))\b", re.IGNORECASE)
_UNNAMED = re.compile(r"unnamed: \d+")  # What pandas calls a blank header.

_TOPIC_WORDS = {
    "supply": "supply supplies capacity quantity qty copies stock units available inventory seats",
    "reserve": "reserve reserves floor minimum min price starting opening",
    "budget": "budget budgets cap spend spending",
    "limit": "limit limits max maximum",
    "value": "value values bid bids amount offer",
    "status": "status withdrawn cancelled canceled active",
}
"""Words in the header of an unread column that suggest that it should change the sale."""
_TOPICS = {word: topic for topic, words in _TOPIC_WORDS.items() for word in words.split()}
_FILLERS = {"total", "of", "no", "number", "items", "slots", "lots", "weekly", "monthly"}
_BOOKKEEPING = {
    "timestamp", "time", "date", "submitted", "submission", "response", "id", "email", "mail",
    "username", "name", "phone", "zeitstempel", "horodateur", "tijdstempel", "temporal",
}  # fmt: skip
_AROUND_BOOKKEEPING = {
    "start", "completion", "last", "modified", "at", "on", "e", "address", "number", "marca",
    "contact", "your",
}  # fmt: skip
NOTES = ("note", "notes", "comment", "comments", "remarks", "description", "contact", "email")
_OTHERWISE = "If it is only a note, rename it `notes`."
_ADVICE = {
    ("supply", "items"): "If it is the number of copies, rename it `supply`.",
    ("supply", None): "A bidder wins at most one copy of an item. If this is the number of copies "
    "for sale, put it in the `items` table as `supply`.",
    ("reserve", "items"): "If it is the least price, rename it `reserve`.",
    ("reserve", None): "If it is the least price, put it in the `items` table as `reserve`.",
    ("budget", None): "A bidder may pay more than this. If it is the most that the bidder will "
    "pay, give it as `spending limit` in the `bids` table. If it is the most that everything "
    "together is worth, give it as `value cap`, in a `bids` table with a row for each bid. To "
    f"bound how many items count, use `group` and `limit`. {_OTHERWISE}",
    ("limit", "items"): "If it is the number of copies, rename it `supply`.",
    ("limit", None): "If it is the most items that count for a bidder, give it as `limit` in the "
    "`bids` table, beside a `group`.",
    ("value", "items"): "If it is the least price, rename it `reserve`.",
    ("value", None): "If it holds the bids, it must be the `value` column of the `bids` table.",
    ("status", "items"): f"To withdraw an item, give it a `supply` of 0. {_OTHERWISE}",
    ("status", None): f"Every row counts, so delete any that is withdrawn. {_OTHERWISE}",
}
"""By topic and table. None stands for any other table."""
_RELATED_WORDS = {
    "item": "item stop station screen kiosk site panel billboard shelter location asset unit "
    "product lot slot course class room stall",
    "segment": "segment district geoid tract tractce censustract area zone "
    "neighbourhood neighborhood ward block postcode zip zipcode zcta lsoa msoa oa "
    "region quarter municipality geography",
    "bidder": "bidder company firm business brand organisation organization agency account who",
    "group": "group category set period day",
    "limit": "max maximum most count number cap quantity",
    "share": "share reach fraction proportion percent probability coverage rate",
    "value": "price worth",
    "latitude": "lat latitude intptlat y north breitengrad latitud",
    "longitude": "lon lng long longitude intptlon x east längengrad longitud",
}
"""By column, words in a header that suggest it. They only advise."""
_KEY_WORDS = ("id", "code", "name", "no", "number", "key", "ref")


class Header(NamedTuple):
    """A row that may be the header. The likelier compares greater."""

    own: bool
    """Whether it has every required column by our own name."""
    complete: bool
    """Whether it has them by any name."""
    known: int
    """How many of the table's columns it names."""
    row: int


def heading(cell: object) -> tuple[str, str]:
    """A header cell's name, and its unit if it is a numeric column with one."""
    text = " ".join(unicodedata.normalize("NFKC", str(cell)).strip(SPACES).split()).rstrip(":*")
    text = _RUN_TOGETHER.sub(r"\1\3 \2\4", text)
    if found := _WITH_UNIT.fullmatch(text) if len(text) < _LONGEST_HEADER else None:
        name, unit = found[1].casefold(), found[2] or found[3]
        is_money = name == BUDGET or meaning_of(name) in MONEY
        if name in NUMERIC or (is_money and unit not in ("#", ".")):
            return name, unit
    return "" if _UNNAMED.fullmatch(text.casefold()) else text.casefold(), ""


def meaning_of(name: str) -> str | None:
    """The column that a common header word stands for, as "lot no." does for `item`."""
    words = words_of(name[:_LONGEST_HEADER])
    if len(words) > 1 and words[-1] in _QUALIFIERS:
        stem = _COLUMN_OF_SYNONYM.get("".join(words[:-1]))
        return None if stem in MONEY else stem
    return _COLUMN_OF_SYNONYM.get("".join(words))


def columns_named(row: Iterable[Any], kind: str) -> set[str]:
    """By our own names or by others."""
    names = {heading(cell)[0] for cell in row}
    return (names | set(filter(None, map(meaning_of, names)))) & set(COLUMNS[kind])


def find_header(rows: Sequence[Sequence[Any]], kind: str) -> Header:
    """Other words count only if the row with the most of our own lacks a column."""
    head = [row[:1000] for row in rows[:HEADER_ROWS]] or [[]]
    own = [{heading(cell)[0] for cell in row} & set(COLUMNS[kind]) for row in head]
    best = max(own, key=len)
    if not _missing(best, kind):
        return Header(True, True, len(best), own.index(best))
    named = (columns_named(row, kind) for row in head)
    found = (Header(False, not _missing(each, kind), len(each), k) for k, each in enumerate(named))
    return max(found, key=lambda header: header[:3])


def _missing(columns: Collection[str], kind: str) -> list[tuple[str, ...]]:
    return [options for options in REQUIRED[kind] if not any(n in columns for n in options)]


def misspelling(name: str, absent: Collection[str]) -> str | None:
    """The absent column or table that an unknown name is probably meant to be."""
    bare = re.sub(r"[\W_]+(price|name|id|count|table|list|\(.*\)|\d+)$", "", name[:50])
    return next(iter(difflib.get_close_matches(bare, absent, n=1, cutoff=0.8)), None)


def find_columns(
    place: str,
    names: list[str],
    kind: str,
    name_index: int | None,
    problems: Problems,
    cells: Callable[[int], list[Any]],
    unused: str = "",
) -> dict[str, int] | None:
    """Where each column is. `name_index` is a first column of text under a blank header.

    `cells(k)` is some of column k. `unused` is one of our headers that means something else here.
    """
    places = {n: names.index(n) for n in COLUMNS[kind] if n in names and n != unused}
    faults = [f"two columns are named {show(n)}. Keep one." for n in places if names.count(n) > 1]
    inferred = _by_synonym(names, places, kind, faults)
    missing = [] if faults else _missing(places | inferred, kind)
    if name_index is not None and len(missing) == 1 and missing[0][0] not in NUMERIC:
        inferred[missing.pop()[0]] = name_index
    places |= inferred
    extras = [name for k, name in enumerate(names) if name and k not in places.values()]
    for options in missing:
        near = suggestion(options[0], extras).replace("Did you mean", "Is it")
        others = {name: cells(names.index(name)) for name in extras}
        fix = rename_advice(options[0], others, kind in LISTS)
        faults.append(
            f"the column {' or '.join(map(show, options[:2]))} is missing."
            + (f"{near} Add or rename it." if near or not fix else f" {fix}")
        )
    if missing == [TARGETS, ("value",)]:
        faults.append("if it is a matrix of values, move the column of bidders to the front.")
    required = {name for options in REQUIRED[kind] for name in options}
    settled = {*places, *required, "currency", *WHOLE_BID}
    optional = [name for name in COLUMNS[kind] if name not in settled]
    for name in extras:
        if (meant := misspelling(name, optional)) is not None:
            faults.append(
                f"unknown column {show(name)}. Did you mean {show(meant)}? Rename it to that or, "
                "to have it ignored, to something unlike it."
            )
    for fault in faults:
        problems.add(place, fault)
    if faults:
        return None
    if inferred:
        read = (f"{_called(names[k], k)} as `{column}`" for column, k in inferred.items())
        warn(place, f"read {', '.join(read)}.")
    _report_extras(place, extras, {n: names[k] for n, k in places.items()}, kind, problems)
    return {name: places[name] for name in COLUMNS[kind] if name in places}


def _called(name: str, k: int) -> str:
    return show(name) if name else f"column {k + 1}, which has no header,"


def _by_synonym(
    names: list[str], own: dict[str, int], kind: str, faults: list[str]
) -> dict[str, int]:
    """Where the missing columns are under other words. Bids on segments need no `item`."""
    wanted = [options[0] for options in _missing(own, kind)]
    if "reserve" in COLUMNS[kind] and "reserve" not in own:
        wanted.append("reserve")
    inferred = {}
    for column in wanted:
        found = [k for k, name in enumerate(names) if meaning_of(name) == column]
        found = [k for k in found if words_of(names[k])[-1] not in _QUALIFIERS] or found
        if len(found) > 1:
            first, second = (show(names[k]) for k in found[:2])
            faults.append(
                f"both {first} and {second} could be the {column}. Rename the right one `{column}`."
            )
        elif found:
            inferred[column] = found[0]
    return inferred


def _report_extras(
    place: str, extras: list[str], read: dict[str, str], kind: str, problems: Problems
) -> None:
    notes = []
    for name in extras:
        column, advice = meaning_of(name), advice_on(name, kind)
        if advice and problems.reply:
            advice = advice.replace(_OTHERWISE, "Delete the column.")
        if column in read and (column in MONEY or advice is None):
            advice = (
                f"The {column} was taken from {show(read[column])}. To use this one instead, "
                f"rename it `{column}`, and rename the other."
            )
        if advice is None:
            notes.append(name)
        else:
            problems.unread(place, f"the column {show(name)} was not read. {advice}")
    warn_of_extras(place, "columns", notes)


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", name.replace("#", " no "))


def advice_on(name: str, kind: str) -> str | None:
    """What to do about an unread column of a table. None if it looks like mere notes."""
    if (name, kind) == ("people", "bids"):
        return f"A bid on people names their kind, in a row with no item. {_OTHERWISE}"
    words = words_of(name)
    if words and words[-1] in ("date", "time", "id", "no", "number", "notes", "hours", "from"):
        return None
    topics = {_TOPICS.get(word) for word in words}
    topic = next((topic for topic in ("budget", *_TOPIC_WORDS) if topic in topics), None)
    return None if topic is None else _ADVICE.get((topic, kind)) or _ADVICE[topic, None]


def is_setting(name: str) -> bool:
    """Whether a label has only `_TOPIC_WORDS`: `Max budget (EUR)`, but not `Ground floor`."""
    words = set(words_of(re.sub(r"[(\[].*", "", name))) - _FILLERS
    return bool(words) and words <= _TOPICS.keys() and not words <= {"max", "min", "opening"}


def is_bookkeeping(name: str) -> bool:
    """Whether a header is one that online forms add to each answer, such as `Timestamp`."""
    words = set(words_of(name))
    return words <= _BOOKKEEPING | _AROUND_BOOKKEEPING and not words.isdisjoint(_BOOKKEEPING)


def rename_advice(column: str, others: Mapping[str, Sequence[Any]], lists: bool = False) -> str:
    """A sentence on which unread column looks like the missing one, or "" if none does.

    `others` has some cells of each. If the table `lists` the names, none may come twice.
    """

    def likeness(name: str) -> tuple[bool, bool, bool]:
        words = set(words_of(re.sub(r"\d+", " ", name.casefold())))
        cells = [str(cell).strip() for cell in others[name]]
        on_topic = not words.isdisjoint(_RELATED_WORDS.get(column, "").split())
        if not lists:
            return False, on_topic, False
        is_key = not words.isdisjoint(_KEY_WORDS)
        is_text = not any(re.fullmatch(r"[-+\d.,\s]*", cell) for cell in cells)
        is_unique = len(set(cells)) == len(cells) and all(cells)
        return is_unique and (on_topic or is_key or is_text), on_topic, is_key

    best = max(others, key=likeness, default=None)
    if best is None or not any(likeness(best)):
        return ""
    if lists and not likeness(best)[0]:
        return (
            f"The column {show(best)} comes nearest, but has repeats or blanks. Add a column "
            f"`{column}`, with a name of its own for each row."
        )
    return f"The column {show(best)} looks like it: if so, rename that `{column}`."
