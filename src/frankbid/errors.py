"""What can go wrong: the input is bad, or no certified result was reached."""

from collections.abc import Iterator
from contextlib import contextmanager


class FrankbidError(Exception):
    """The base of every error that frankbid raises on purpose."""


class InputError(FrankbidError, ValueError):
    """An auction, file or setting cannot be used. The message names the place and the fix."""


class UncertifiedError(FrankbidError, RuntimeError):
    """A solve missed its tolerance or its time limit, so nothing was priced."""


class InputWarning(UserWarning):
    """The input was usable, but part of it was ignored or inferred."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
