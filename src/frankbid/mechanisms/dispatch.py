"""The mechanisms by name. Each is imported when first asked for, since some need extras."""

from importlib import import_module
from typing import Any, Protocol, cast

from frankbid.auction import Auction
from frankbid.control import Control, Progress
from frankbid.errors import InputError
from frankbid.mechanisms.settings import DEFAULT_TOLERANCE, Settings
from frankbid.mechanisms.solution import Solution
from frankbid.outcome import Outcome
from frankbid.rounding.coins import settle_seed
from frankbid.text import show

_MODULES = {"lottery": "lottery", "exact-lottery": "exact_lottery", "vcg": "vcg"}


class Mechanism(Protocol):
    def check(self, auction: Auction) -> None:
        """Raise InputError if the mechanism does not take this auction."""

    def solve(self, auction: Auction, settings: Settings, control: Control) -> Solution: ...


def check(auction: Auction, mechanism: str = "lottery") -> None:
    """Raise InputError, without solving, if the mechanism would refuse the auction."""
    _mechanism(auction, Settings.of(mechanism)).check(auction)


def solve(
    auction: Auction,
    *,
    mechanism: str = "lottery",
    range: str | None = None,
    payments: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Solution:
    """Choose the lottery and price every bidder. Call `draw` on the result.

    `range` and `payments` default to the mechanism's own. The per-bidder solves run on `jobs`
    threads, by default one a core, or on `executor`: a `concurrent.futures` executor, a Dask
    client or a scheduler's address. `progress(stage, done, total)` is called as work proceeds.
    """
    settings = Settings.of(mechanism, range, payments, tolerance, time_limit, jobs, executor)
    chosen = _mechanism(auction, settings)
    return chosen.solve(auction, settings, Control(settings.time_limit, progress))


def run(
    auction: Auction,
    *,
    seed: str | None = None,
    mechanism: str = "lottery",
    range: str | None = None,
    payments: str | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
) -> Outcome:
    """`solve`, then draw once."""
    seed = settle_seed(seed)
    return solve(
        auction, mechanism=mechanism, range=range, payments=payments, tolerance=tolerance,
        time_limit=time_limit, jobs=jobs, executor=executor, progress=progress,
    ).draw(seed)  # fmt: skip


def _mechanism(auction: Auction, settings: Settings) -> Mechanism:
    if not isinstance(auction, Auction):
        raise InputError(f"expected an Auction, not {show(auction)}. Read a file with `load`.")
    return cast(Mechanism, import_module(f"frankbid.mechanisms.{_MODULES[settings.mechanism]}"))
