"""A file's bytes, and its text where the encoding is marked or plain."""

import codecs
from pathlib import Path

from frankbid.errors import InputError
from frankbid.support import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size to ask for, so the read is bounded as well.
            if path.stat().st_size <= limits.FILE_BYTES:
                content = file.read(path.stat().st_size or limits.FILE_BYTES + 1)
                if len(content) <= limits.FILE_BYTES:
                    return content
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason}). Check the path.") from None
    raise InputError(f"is past the limit of {limits.FILE_BYTES >> 20:,} MiB. Split the auction.")


def unicode_encoding(content: bytes) -> str:
    """The form of Unicode that the first bytes show, by a mark or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"
