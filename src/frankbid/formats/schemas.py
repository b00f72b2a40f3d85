"""JSON Schemas for both files, made from the same shapes that the readers check."""

import functools
import operator
from typing import Any

import msgspec

from frankbid.formats.auction_json import AuctionFile, ItemEntry, Shares
from frankbid.formats.outcome_json import setting_choices
from frankbid.outcome import Outcome
from frankbid.valuations import KINDS

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}


def auction_schema() -> dict[str, Any]:
    term = functools.reduce(operator.or_, (kind.record for kind in KINDS.values()))
    # The reader checks these three entry by entry, so that its errors can name the entry.
    (root, item, terms, shares), definitions = msgspec.json.schema_components(
        [AuctionFile, str | ItemEntry, term, Shares]
    )
    fields = definitions["AuctionFile"]["properties"]
    fields["items"] = {"type": "array", "items": item, "minItems": 1}
    bid = {"type": "array", "items": terms}
    fields["bids"] = {"type": "object", "additionalProperties": bid, "minProperties": 1}
    fields["audience"] = {"type": ["object", "null"], "additionalProperties": shares}
    return {**_DIALECT, **root, "$defs": definitions}


def outcome_schema() -> dict[str, Any]:
    schema = msgspec.json.schema(Outcome)
    for field, allowed in setting_choices().items():
        schema["$defs"]["Outcome"]["properties"][field] = {"enum": allowed}
    return {**_DIALECT, **schema}
