"""Compact JSON, built as text so that numbers keep the digits written."""

import json
from collections.abc import Callable, Iterable

quoted: Callable[[str], str] = json.encoder.encode_basestring
"""A name as a JSON string."""


def json_list(texts: Iterable[str]) -> str:
    return "[" + ",".join(texts) + "]"


def json_object(keys: Iterable[str], texts: Iterable[str]) -> str:
    """A compact JSON object from names, in the order given, and the JSON text of their values."""
    return "{" + ",".join(f"{quoted(k)}:{v}" for k, v in zip(keys, texts, strict=True)) + "}"
