"""The seller's choices, checked. None of them may depend on a bid."""

from __future__ import annotations

import math
import numbers
import os
from dataclasses import dataclass
from typing import Any

from frankbid.errors import InputError
from frankbid.support.display import show

DEFAULT_TOLERANCE = 1e-8
_MOST_JOBS = 1_024

CHOICES: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "lottery": (("tight", "paper"), ("proportional", "expected", "sampled")),
    "exact-lottery": (("paper",), ("sampled",)),
    "vcg": ((), ("expected",)),
}
"""Each mechanism's ranges and payment rules, the default first."""


@dataclass(frozen=True)
class Settings:
    mechanism: str
    range: str | None
    payments: str
    tolerance: float
    time_limit: float | None
    jobs: int
    executor: Any = None

    @classmethod
    def of(
        cls,
        mechanism: str = "lottery",
        range: str | None = None,
        payments: str | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        time_limit: float | None = None,
        jobs: int | None = None,
        executor: Any = None,
    ) -> Settings:
        """Fill in the mechanism's defaults, and refuse what contradicts it."""
        if not isinstance(mechanism, str) or mechanism not in CHOICES:
            raise InputError(f"--mechanism is {show(mechanism)}. Use {' or '.join(CHOICES)}.")
        ranges, rules = CHOICES[mechanism]
        for flag, given, allowed in (("range", range, ranges), ("payments", payments, rules)):
            if given is not None and given not in allowed:
                fix = f"Use {' or '.join(allowed)}" if allowed else "Leave it out"
                raise InputError(f"--{flag} is {show(given)}, which {mechanism} lacks. {fix}.")
        if not _between(tolerance, 0, 1):
            raise InputError(
                f"--tolerance is {show(tolerance)}. Give a number above 0 and below 1, like 1e-8."
            )
        if time_limit is not None and not _between(time_limit, 0, math.inf):
            raise InputError(f"--time-limit is {show(time_limit)}. Give some seconds, above 0.")
        if jobs is not None and not (isinstance(jobs, numbers.Integral) and jobs >= 1):
            raise InputError(f"--jobs is {show(jobs)}. Give a whole number from 1 up.")
        return cls(
            mechanism,
            range or next(iter(ranges), None),
            payments or rules[0],
            float(tolerance),
            None if time_limit is None else float(time_limit),
            _cores() if jobs is None else min(int(jobs), _MOST_JOBS),
            executor,
        )


def _between(number: object, low: float, high: float) -> bool:
    return isinstance(number, numbers.Real) and low < float(number) < high


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
