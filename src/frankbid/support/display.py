"""How users' text and figures are shown in a message, a terminal or a page."""

import math
import unicodedata
from collections.abc import Iterable

_SHOWN_LENGTH = 80
_JOINERS = "\u200c\u200d"  # Persian, Indic scripts and emoji need these to be spelt right.


def printable(text: str) -> str:
    """Spell out the characters that a terminal would obey or hide."""
    if text.isprintable():
        return text
    return "".join(
        char
        if char.isprintable() or char in _JOINERS or unicodedata.category(char) == "Zs"
        else char.encode("unicode_escape").decode()
        for char in text
    )


def show(value: object) -> str:
    """A user's name or value, quoted and shortened for a message."""
    try:
        text = value if isinstance(value, str) else str(value)
    except (ValueError, RecursionError):
        text = f"a huge {type(value).__name__}"
    if len(text) > _SHOWN_LENGTH:
        text = text[:_SHOWN_LENGTH] + "…"
    return f"'{printable(text)}'" if isinstance(value, str) else printable(text)


def show_bundle(names: Iterable[str]) -> str:
    return "{" + ", ".join(map(show, names)) + "}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def money(amount: float) -> str:
    """To the cent, or to three figures where cents would hide it."""
    return f"{amount:.3g}" if 0 < abs(amount) < 0.1 else f"{amount + 0.0:,.2f}"


def percent_down(share: float) -> str:
    """Rounded down, so that "at least" stays true."""
    return f"{math.floor(share * 1000 + 1e-9) / 1000:.1%}"
