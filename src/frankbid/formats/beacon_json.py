"""The beacon's own JSON reply."""

from typing import Any

from frankbid.errors import InputError
from frankbid.outcome import Beacon


def decode(document: Any) -> Beacon:
    """Its `randomness` is passed over, since only the signature can be checked."""
    fields = document if isinstance(document, dict) else {}
    round, signature = fields.get("round"), fields.get("signature")
    if type(round) is not int or not isinstance(signature, str):
        raise InputError(
            'it is not a reply of the beacon, which has a whole number as "round" and text as '
            '"signature". Save the page that the rules name again, exactly as it is.'
        )
    return Beacon(round, signature.lower())
