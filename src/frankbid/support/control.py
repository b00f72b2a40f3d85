"""The time limit, cancellation and progress of one piece of long work."""

import threading
import time
from collections.abc import Callable

from frankbid.errors import UncertifiedError
from frankbid.support.compiled import compilation

Progress = Callable[[str, float, float], None]
"""Called with the name of a stage, the work done and the work in all."""


class Control:
    def __init__(self, time_limit: float | None = None, progress: Progress | None = None) -> None:
        self.time_limit = time_limit
        self._progress = progress
        self._began = _clock()
        self._cancelled = threading.Event()

    def elapsed(self) -> float:
        return _clock() - self._began

    def remaining(self) -> float | None:
        """Seconds left, or None where there is no limit."""
        return None if self.time_limit is None else self.time_limit - self.elapsed()

    def cancel(self) -> None:
        """Make every thread stop at its next `check`."""
        self._cancelled.set()

    def pause(self, seconds: float) -> None:
        """Sleep, but no longer than until the work is cancelled."""
        self._cancelled.wait(seconds)

    def check(self) -> None:
        """Long loops call this several times a second."""
        self.check_cancelled()
        remaining = self.remaining()
        if remaining is not None and remaining <= 0:
            raise self.out_of_time()

    def check_cancelled(self) -> None:
        if self._cancelled.is_set():
            raise UncertifiedError("The work was cancelled.")

    def out_of_time(self) -> UncertifiedError:
        return UncertifiedError(
            f"No certified result within the time limit of {self.time_limit:g} s, so nothing was "
            "sold. Raise `time_limit`."
        )

    def report(self, stage: str, done: float, total: float) -> None:
        if self._progress is not None:
            self._progress(stage, done, total)


def _clock() -> float:
    return time.monotonic() - compilation.seconds()
