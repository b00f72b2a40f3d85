"""The `segments` table: where each segment is, and how many people of each kind are in it."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from numbers import Number

from frankbid.formats.sheets.measures import COORDINATES, read_measures
from frankbid.formats.sheets.names import fold
from frankbid.formats.sheets.numbers import is_number
from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.tables import Table
from frankbid.formats.sheets.unread import words_of
from frankbid.support.amounts import EXACT, Amount, parse_decimal
from frankbid.support.display import counted, show

_LABELS = ("id", "code", "zip", "postcode", "no", "radius", "peak")
"""The last words of headers over numbers that count nobody."""
_SCALED = re.compile(
    r"%|\b(1?,?000'?s|thousands?|millions?|percent(age)?|per cent|pct|share|density)\b"
    r"|[(\[] ?(in |x ?|× ?)?(k|m|'?000|1,?000) ?[)\]]",
    re.IGNORECASE,
)
"""A header whose numbers are not of single people, as "commuters (000s)" or "% students"."""


@dataclass(frozen=True)
class Census:
    segments: list[str]
    heads: dict[str, dict[str, Amount]]
    """By kind of people, and then by segment."""

    @cached_property
    def _exact(self) -> dict[str, dict[str, Decimal]]:
        return {
            kind: {segment: Decimal(str(count)) for segment, count in counts.items()}
            for kind, counts in self.heads.items()
        }

    def values(
        self, people: Mapping[str, Amount], own: Mapping[str, Amount], segments: Collection[str]
    ) -> dict[str, Amount]:
        """What each of these segments is worth: its `own` value, and that of its people.

        The sums are exact, so 0.02 for each of 900 people is 18, as the bidder would have written.
        """
        rates = [(Decimal(str(value)), self._exact[kind]) for kind, value in people.items()]
        values: dict[str, Amount] = {}
        for segment in segments:
            total = Decimal(str(own[segment]) if segment in own else 0)
            for rate, counts in rates:
                total = EXACT.fma(rate, counts[segment], total)
            values[segment] = parse_decimal(str(total))
        return values


def read_census(table: Table, decimal: str | None, problems: Problems) -> Census:
    others = [name for name in table.beside if name not in COORDINATES]
    numeric = [name for name in others if _counts_heads(name, table.beside[name])]
    kinds = [name for name in numeric if not _SCALED.search(name.replace("_", " "))]
    for name in (name for name in numeric if name not in kinds):
        warn(
            table.place,
            f"ignored the column {show(name)}, which does not count people one by one. For bidders "
            "to bid on them, give whole head counts under a plain header.",
        )
    if notes := [name for name in others if name not in numeric]:
        listed = ", ".join(map(show, notes[:20]))
        warn(table.place, f"ignored the columns {listed}, which do not hold head counts.")
    # The coordinates help to show the decimal mark, but only `audience` needs them to be right.
    columns, faults = read_measures(table, [*COORDINATES, *kinds], decimal)
    for fault in (fault for fault in faults if fault.column in kinds):
        problems.add(fault.place, fault.text)
    first: dict[str, str] = {}
    for kind in kinds:
        if first.setdefault(fold(kind), kind) != kind:
            problems.add(table.place, f"two columns are named {show(kind)}. Keep one.")
        if blanks := table.beside[kind].count(""):
            more = f", as in {counted(blanks - 1, 'more row')}" if blanks > 1 else ""
            place = table.at(table.beside[kind].index(""), kind)
            warn(place, f"the head count is blank, and was read as 0{more}.")
    segments = table.columns["segment"]
    return Census(
        segments,
        {k: dict(zip(segments, (n or 0.0 for n in columns[k]), strict=True)) for k in kinds},
    )


def _counts_heads(name: str, cells: list[object]) -> bool:
    """Most cells decide, so that a slip in one is reported and does not hide the column."""
    sample = [cell for cell in cells if cell != ""][:200]
    numbers = sum(is_number(c) if isinstance(c, str) else isinstance(c, Number) for c in sample)
    return 2 * numbers >= len(sample) > 0 and "".join(words_of(name.lower())[-1:]) not in _LABELS
