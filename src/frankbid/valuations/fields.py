"""The shapes of fields in an auction file, for validation and for the published schema.

Numbers pass through untouched, so that a term can keep their digits and name the item at fault.
"""

from typing import Annotated, Any

import msgspec

from frankbid.support import limits


def _number(kind: str, least: float, most: float) -> msgspec.Meta:
    return msgspec.Meta(extra_json_schema={"type": kind, "minimum": least, "maximum": most})


Money = Annotated[Any, _number("number", 0, limits.AMOUNT)]
Share = Annotated[Any, _number("number", 0, 1)]
Count = Annotated[Any, _number("integer", 0, limits.COUNT)]
Supply = Annotated[Any, _number("integer", 0, limits.COUNT)]
Entry = Annotated[Any, _number("integer", -limits.VECTOR_ENTRY, limits.VECTOR_ENTRY)]


class Record(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    pass


class TermRecord(Record, tag_field="kind"):
    pass
