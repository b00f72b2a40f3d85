"""What can go wrong: the input is bad, or no certified result was reached."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Self

_LOOSEST_ADVISED = 0.01


class FrankbidError(Exception):
    """The base of every error that frankbid raises on purpose."""


class InputError(FrankbidError, ValueError):
    """An auction, file or setting cannot be used. The message names the place and the fix."""


class UncertifiedError(FrankbidError, RuntimeError):
    """A solve missed its tolerance or its time limit, so nothing was priced."""


class StalledError(UncertifiedError):
    """No method could certify a solve. `advice` is a sentence on the settings that would help."""

    def __init__(self, fault: str, advice: str) -> None:
        super().__init__(fault, advice)
        self.fault, self.advice = fault, advice

    def __str__(self) -> str:
        return f"{self.fault}, so nothing was sold. {self.advice}"

    @classmethod
    def with_gap(cls, gap: float, objective: float) -> Self:
        """For a solve whose tolerance is a share of its `objective`."""
        advice = "No `tolerance` would help. This is a fault in frankbid: please report it."
        if 0 < gap < _LOOSEST_ADVISED * objective:
            enough = 10.0 ** math.ceil(math.log10(gap / objective))
            advice = f"A `tolerance` of {enough:g} would accept that gap."
        return cls(f"A solve stalled with a gap of {gap:.2g}", advice)


class InputWarning(UserWarning):
    """The input was usable, but part of it was ignored or inferred."""


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put `place` in front of any InputError raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__
