"""Which methods a solve ran, and for how many rounds.

A solver calls `count` wherever it is, and whoever began the solve reads the sum from a `tally`.
Each thread has its own tally, so solves that run side by side are counted apart.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Rounds = Counter[str]
"""By the method's name, in order of first use."""

_open: ContextVar[Rounds | None] = ContextVar("rounds", default=None)


def count(method: str, rounds: int = 1) -> None:
    if (found := _open.get()) is not None:
        found[method] += rounds


@contextmanager
def tally() -> Iterator[Rounds]:
    found = Rounds()
    token = _open.set(found)
    try:
        yield found
    finally:
        _open.reset(token)


def described(rounds: Rounds) -> str:
    return ", ".join(f"{method} ({done:,})" for method, done in rounds.items()) or "no rounds"
