"""Collect what is wrong with a spreadsheet, so that one run reports it all."""

import warnings
from typing import NoReturn

from frankbid.errors import InputError, InputWarning

_MOST = 25


class Problems:
    def __init__(self, strict: bool = False, reply: bool = False) -> None:
        """If it is `strict`, as an announced sale is, input that goes unread is refused.

        In a bidder's `reply`, so is any other text that would go unread.
        """
        self._strict, self.reply = strict, reply
        self._found: dict[str, None] = {}
        self.new_readings: list[str] = []

    def add(self, place: str, fault: str) -> None:
        if len(self._found) == _MOST:
            self._raise("\n  … and more. Correct these, and run again to see the rest.")
        self._found[f"{place}: {fault}"] = None

    def unread(self, place: str, message: str) -> None:
        """Something that looks like input was passed over. Every such warning comes here."""
        (self.add if self._strict else warn)(place, message)

    def read_anew(self, place: str, reading: str) -> None:
        """Version 0.1.0 took this without complaint, and made another auction of it."""
        self.new_readings.append(f"{place}: {reading}")

    def settle(self) -> None:
        """Raise if anything was added."""
        if self._found:
            self._raise("")

    def _raise(self, ending: str) -> NoReturn:
        if len(self._found) == 1:
            raise InputError(*self._found)
        lines = "".join(f"\n  {problem}" for problem in self._found)
        raise InputError(f"{len(self._found)} problems:{lines}{ending}")


def warn(place: str, message: str) -> None:
    warnings.warn(f"{place}: {message}", InputWarning, stacklevel=2)
