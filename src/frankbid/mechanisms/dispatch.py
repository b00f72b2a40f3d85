"""Check, solve or run an auction under the mechanism that the caller names."""

from collections.abc import Callable
from typing import Any, TypeVar

from frankbid.auction import Auction, offered
from frankbid.errors import InputError
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, MECHANISMS, settings_of
from frankbid.mechanisms.shared.settings import Settings
from frankbid.mechanisms.shared.solution import Problem, Solution, has_black_box
from frankbid.outcome import Outcome
from frankbid.rounding.coins import settle_seed
from frankbid.support.control import Control, Progress
from frankbid.support.display import show

_Result = TypeVar("_Result")


def check(auction: Auction, mechanism: str = DEFAULT_MECHANISM) -> None:
    """Raise InputError, without solving, if the mechanism would refuse the auction."""
    problem_of(auction, settings_of(mechanism)).check()


def solve(
    auction: Auction,
    *,
    mechanism: str = DEFAULT_MECHANISM,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Solution:
    """Choose the lottery and price every bidder. Call `draw` on the result.

    `range`, `payments` and `tolerance` default to the mechanism's own. The per-bidder solves run
    on `jobs` threads, by default one a core, or on `executor`: a `concurrent.futures` executor, a
    Dask client or a scheduler's address. `progress(stage, done, total)` is called as work proceeds.
    """
    settings = settings_of(mechanism, range, payments, tolerance, time_limit, jobs, executor)
    control = Control(settings.time_limit, progress)
    return within(control, auction, lambda: problem_of(auction, settings).solve(control))


def run(
    auction: Auction,
    *,
    seed: str | None = None,
    mechanism: str = DEFAULT_MECHANISM,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Outcome:
    """`solve`, then draw once."""
    seed = settle_seed(seed)
    settings = settings_of(mechanism, range, payments, tolerance, time_limit, jobs, executor)
    control = Control(settings.time_limit, progress)
    return within(control, auction, lambda: problem_of(auction, settings).solve(control).draw(seed))


def within(control: Control, auction: Auction, work: Callable[[], _Result]) -> _Result:
    """Hold every stage of some work on an auction to the control's time limit."""
    require_auction(auction)
    if not has_black_box(auction):
        return control.enforce(work)
    # A user's function need not be safe on another thread.
    with control.governing():
        return work()


def problem_of(auction: Auction, settings: Settings) -> Problem:
    require_auction(auction)
    return MECHANISMS[settings.mechanism].problem(offered(auction), settings)


def require_auction(auction: object) -> None:
    if not isinstance(auction, Auction):
        raise InputError(f"expected an Auction, not {show(auction)}. Read a file with `load`.")
