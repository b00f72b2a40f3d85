"""The library's findings are worded for programs and for JSON. This words them for a seller."""

import re
from decimal import Decimal

from frankbid.cli.flags import with_flags

_PHRASES = {
    "best welfare": "best possible value",
    "expected welfare": "average total value",
    "more welfare": "more value in all",
    "welfare": "total value",
    "in expectation": "on average",
    "regret bound": "limit on the gain from lying",
}
# Users' text is shown in single quotes. It is matched first, so that it stays as it is.
_TECHNICAL = re.compile(
    rf"(?<!\w)'.*?'(?!\w)|(?<![\w.])(\d+(?:\.\d+)?e[+-]\d+)\b|\b({'|'.join(_PHRASES)})\b"
)
_CHECKS = {
    "digest": "the bids",
    "settings": "the settings",
    "names": "the names",
    "supply": "the copies sold",
    "values": "the values won",
    "surplus": "the surplus",
    "payments": "the payments",
    "chances": "who could win what",
    "range": "who could win what",
    "gap": "the best use of the items",
    "guarantee": "the best use of the items",
    "draw": "the draw",
    "regret bounds": "the limits on the gain from lying",
}


def plainly(message: str) -> str:
    """With flags for arguments, everyday words for terms of art, and no powers of ten."""

    def worded(found: re.Match[str]) -> str:
        number, phrase = found.groups()
        return f"{Decimal(number):,f}" if number else _PHRASES.get(phrase, found[0])

    return _TECHNICAL.sub(worded, with_flags(message))


def checked(checks: list[str]) -> str:
    """What a verification looked at."""
    *most, last = dict.fromkeys(_CHECKS.get(check, f"the {check}") for check in checks)
    return " or ".join(filter(None, [", ".join(most), last]))


def failed(failure: str) -> str:
    """A failure begins with the name of its check, which the documents explain."""
    check, _, fault = failure.partition(": ")
    subject = _CHECKS.get(check, f"the {check}")
    named = "" if check in subject else f" ({check})"
    return f"{subject.capitalize()}{named}: {plainly(fault)}"
