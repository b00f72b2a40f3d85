"""The outcome file, `frankbid-outcome/1`."""

import math
from decimal import Decimal
from typing import Any

from frankbid.errors import InputError
from frankbid.formats.strict_json import convert
from frankbid.outcome import Outcome
from frankbid.support import limits
from frankbid.support.display import show
from frankbid.support.names import check_name


def decode(document: Any) -> Outcome:
    if isinstance(document, dict) and document.get("format") == "frankbid/1":
        raise InputError("it is an auction, not an outcome. Give the file that `run --out` wrote.")
    outcome = convert(_doubles(document, ()), Outcome)
    check_name(outcome.seed, "the seed")
    return outcome


def _doubles(node: Any, path: tuple[str, ...]) -> Any:
    """Outcomes hold doubles, however many digits another program printed for them."""
    if isinstance(node, dict) and len(path) < limits.JSON_DEPTH:
        return {key: _doubles(child, (*path, key)) for key, child in node.items()}
    if isinstance(node, float | Decimal):
        if not math.isfinite(node):
            raise InputError(f"{' → '.join(map(show, path))} is {node}. It must be finite.")
        return float(node)
    return node
