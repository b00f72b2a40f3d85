"""Which columns of a `segments` table count people.

A census file also has codes, areas, years, incomes and percentages. This is a guess from each
column's header and numbers, so the seller is told what was left out, and can overrule it.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from numbers import Real
from typing import Any

from frankbid.formats.sheets.numbers import readings_of
from frankbid.formats.sheets.unread import words_of

_SAMPLED = 200
_LABELS = ("id", "code", "zip", "postcode", "no", "radius", "peak")
"""The last words of headers over numbers that are only labels."""
_SCALED = re.compile(
    r"%|\b(1?,?000'?s|thousands?|millions?|percent(age)?|per cent|pct|share|density)\b"
    r"|[(\[] ?(in |x ?|× ?)?(k|m|'?000|1,?000) ?[)\]]",
    re.IGNORECASE,
)
"""A header whose numbers are not of single people, as "commuters (000s)" or "% students"."""
_PEOPLE = re.compile(
    r"\w*pop(ulation)?|people|persons|residents|inhabitants|households|families|adults|children"
    r"|(wo)?men|(fe)?males?|students|pupils|commuters|shoppers|visitors|workers|employees|jobs"
    r"|passengers|pedestrians|footfall|voters|seniors|tourists|einwohner|inwoners|habitant(e)?s"
)
_STATISTIC = re.compile(
    r"median|med|mean|average|avg|rate|ratio|capita|cap|index|score|rank|decile|quintile|moe|err"
    r"|error|margin|pct|perc|percent(age)?|prop(ortion)?|\w*dens(ity)?|growth|change|(sq)?(km|mi)|sq"
    r"|hectare|acre|med(hh)?(inc|age)\w*"
)
_NO_PEOPLE = re.compile(
    r"(geo|object|f|g|o|uu)?id|code|zip(code)?|post(al|code)|plz|zcta(ce)?|fips|puma|nr|key|insee"
    r"|(state|county|tract|block|blkgrp|place|cousub)(fp|ce|ns)?|censustract|sumlev|logrecno"
    r"|ward|district|region|zone|board|year|yr|vintage|month|date|x|y|z|easting|northing|elevation"
    r"|altitude|(intpt)?(lat|lon)|lng|latitude|longitude|a?land|a?water|area|acres|hectares|ha"
    r"|leng(th)?|perimeter|distance|income|earnings|salary|wages?|rent|price|value|spend(ing)?|gdp"
    r"|age|size|name|(boro)?ct"
)
_AGE_BAND = re.compile(r"age[\W_]*(?:under|over)?[\W_]*[0-9]", re.IGNORECASE)
_CODE = re.compile(r"0[0-9]+")
_SURVEY_STATISTIC = re.compile(r"[a-z]+[0-9]\w*_[0-9]{3,4}(m|pe|pm)", re.IGNORECASE)
"""The American Community Survey ends its margins of error and its percentages so."""


def is_numeric(name: str, cells: Sequence[Any]) -> bool:
    """Most cells decide, so that a slip in one is reported and does not hide the column."""
    sample = _sample(cells)
    numbers = sum(bool(_readings(cell)) for cell in sample)
    return 2 * numbers >= len(sample) > 0 and "".join(words_of(name.lower())[-1:]) not in _LABELS


def is_scaled(name: str) -> bool:
    return _SCALED.search(name.replace("_", " ")) is not None


def counts_people(name: str, cells: Sequence[Any]) -> bool:
    """For a column that `is_numeric`. A header that plainly names people outweighs its numbers."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[0-9]+", " ", name).lower()
    words, sample = words_of(spaced) or [""], _sample(cells)
    # 2.400 may be whole, and is refused later if that is unclear.
    numbers = [max(found, key=abs) for cell in sample if (found := _readings(cell))]
    is_fraction = any(number % 1 for number in numbers)
    if _SURVEY_STATISTIC.fullmatch(name) or (is_fraction and max(numbers) <= 1):
        return False
    if statistics := {word for word in words if _STATISTIC.fullmatch(word)}:
        # Average daily visitors are people, but the average age is not.
        return statistics <= {"average", "avg", "mean"} and bool(_PEOPLE.fullmatch(words[-1]))
    if any(map(_PEOPLE.fullmatch, words)):
        # The income of residents is money, and the residents of a ward are people.
        head = next((a for a, b in pairwise(words) if b in ("of", "in")), words[-1])
        return not _NO_PEOPLE.fullmatch(head)
    is_code = any(isinstance(cell, str) and _CODE.fullmatch(cell) for cell in sample)
    is_negative = 2 * sum(number < 0 for number in numbers) > len(numbers)
    return not (
        (any(map(_NO_PEOPLE.fullmatch, (words[0], words[-1]))) and not _AGE_BAND.match(name))
        or is_code
        or is_negative
        or (is_fraction and max(numbers) <= 100)
        or min(numbers) > 1e8
    )


def _sample(cells: Sequence[Any]) -> list[Any]:
    return [cell for cell in cells if cell != ""][:_SAMPLED]


def _readings(cell: Any) -> list[float]:
    if isinstance(cell, str):
        return [float(number) for number in readings_of(cell).values()]
    return [float(cell)] if isinstance(cell, Real | Decimal) else []
