"""Check, solve or run an auction, under the mechanism that the caller or the announced rules name.

An announced sale leaves the caller no choice of settings, nor of a seed that a beacon gives.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import msgspec

from frankbid.auction import Auction, offered
from frankbid.errors import InputError, StalledError
from frankbid.market import Announcement
from frankbid.mechanisms.record import Settings
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, MECHANISMS, menu_of, settings_of
from frankbid.mechanisms.solution import Problem, Sealed, Solution, has_black_box
from frankbid.messages import Message
from frankbid.outcome import Beacon, Outcome
from frankbid.rounding import beacon as drand
from frankbid.rounding.poisson import settle_seed
from frankbid.support.control import Control, Progress
from frankbid.support.text import show

_Result = TypeVar("_Result")
_NO_OTHER_SETTINGS = (
    "The announced rules allow no other settings. Keep the folder as it is, and report this as a "
    "fault in frankbid."
)


def check(auction: Auction, mechanism: str | None = None, *, menu: str | None = None) -> None:
    """Raise InputError, without solving, if the mechanism would refuse the auction."""
    problem_of(auction, settings_for(auction, mechanism, menu=menu)).check()


def solve(
    auction: Auction,
    *,
    mechanism: str | None = None,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    menu: str | None = None,
) -> Solution:
    """Choose the lottery and price every bidder. Call `draw` on the result.

    `range`, `payments`, `menu` and `tolerance` default to the mechanism's own. The per-bidder
    solves run on `jobs` threads, by default one a core, or on `executor`: a `concurrent.futures`
    executor, a Dask client or a scheduler's address. `progress(stage, done, total)` is called as
    work proceeds.

    An announced sale takes its settings from its rules, and a sealed one gives the sealed results.
    Otherwise `mechanism` defaults to the lottery.
    """
    settings = settings_for(
        auction, mechanism, range, payments, tolerance, time_limit, jobs, executor, menu=menu
    )
    control = Control(settings.time_limit, progress)
    return within(control, auction, lambda: _solution(auction, settings, control))


def run(
    auction: Auction,
    *,
    seed: str | None = None,
    beacon: Beacon | None = None,
    mechanism: str | None = None,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    progress: Progress | None = None,
    menu: str | None = None,
) -> Outcome:
    """`solve`, then draw once. Where a sale's rules name a round, `beacon` gives the seed."""
    settings = settings_for(
        auction, mechanism, range, payments, tolerance, time_limit, jobs, executor, menu=menu
    )
    seed = seed_for(auction, seed, beacon)
    control = Control(settings.time_limit, progress)
    outcome = within(control, auction, lambda: _solution(auction, settings, control).draw(seed))
    return msgspec.structs.replace(outcome, beacon=beacon)


def _solution(auction: Auction, settings: Settings, control: Control) -> Solution:
    problem = problem_of(auction, settings)
    if not isinstance(auction.announcement, Sealed):
        return problem.solve(control)
    auction.announcement.results.check_fits(auction)
    return problem.restore(auction.announcement.results, control)


def within(control: Control, auction: Auction, work: Callable[[], _Result]) -> _Result:
    """Hold every stage of some work on an auction to the control's time limit."""
    require_auction(auction)
    try:
        if not has_black_box(auction):
            return control.enforce(work)
        # A user's function need not be safe on another thread.
        with control.as_current():
            return work()
    except StalledError as error:
        if auction.announcement is None:
            raise
        raise StalledError.of(error.fault, _NO_OTHER_SETTINGS) from None


def problem_of(auction: Auction, settings: Settings) -> Problem:
    require_auction(auction)
    record = MECHANISMS[settings.mechanism]
    if (limits := auction.spending_limits) and not record.takes_limits(settings.menu):
        key = "bid.limit_and_menu" if settings.menu else "bid.spending_limit"
        raise InputError(Message(key, bidder=show(min(limits)), name=settings.menu or record.name))
    return record.problem(offered(auction), settings)


def require_auction(auction: object) -> None:
    if not isinstance(auction, Auction):
        raise InputError(f"expected an Auction, not {show(auction)}. Read a file with `load`.")


def settings_for(
    auction: Auction,
    mechanism: str | None = None,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    *,
    menu: str | None = None,
) -> Settings:
    """As `settings_of`, but announced rules give the settings, and may not be contradicted."""
    require_auction(auction)
    if (rules := auction.announcement) is None:
        chosen = DEFAULT_MECHANISM if mechanism is None else mechanism, range, payments, tolerance
    else:
        chosen = rules.mechanism, rules.range, rules.payments, rules.tolerance
        check_agrees(
            auction, mechanism=mechanism, range=range, payments=payments, tolerance=tolerance,
            menu=menu,
        )  # fmt: skip
        menu = menu_of(rules)
    return settings_of(*chosen, time_limit, jobs, executor, menu=menu)


def check_agrees(auction: Auction, **given: object) -> None:
    """Refuse a setting that the auction's rules contradict. None stands for one not given."""
    if (rules := auction.announcement) is None:
        return
    for name, value in given.items():
        if value is not None and value != (announced := setting_in(rules, name)):
            said = "none" if announced is None else show(announced)
            raise InputError(
                Message("setting.against_rules", name=name, given=show(value), announced=said)
            )


def setting_in(stated: Announcement | Outcome, name: str) -> object:
    """The setting that holds under some rules or in an outcome, whether or not they name it."""
    return menu_of(stated) if name == "menu" else getattr(stated, name)


def seed_for(auction: Auction, seed: str | None, beacon: Beacon | None) -> str:
    """The beacon's seed where the rules name a round, and otherwise the given or a random one."""
    rules = auction.announcement
    if beacon is not None and not isinstance(beacon, Beacon):
        raise InputError(f"expected a Beacon, not {show(beacon)}. Read one with `load_beacon`.")
    if rules is None or rules.round is None:
        if beacon is not None:
            raise InputError(_why_no_beacon(rules))
        return settle_seed(seed)
    if rules.seal_hash is None:
        raise InputError(
            f"the rules name round {rules.round} of the beacon, so the bids must be sealed before "
            "the draw. Use `frankbid seal`."
        )
    if seed is not None or beacon is None:
        key = "sale.beacon_needed" if seed is None else "sale.seed_refused"
        raise InputError(Message(key, round=rules.round) + " " + how_to_fetch(rules.round))
    if (fault := beacon_fault(rules.round, beacon)) is not None:
        raise InputError(fault + ". " + how_to_fetch(rules.round))
    return drand.seed_of(beacon.signature)


def beacon_fault(round: int, beacon: Beacon) -> Message | None:
    if beacon.round != round:
        return Message("failure.other_round", stated=show(beacon.round), round=round)
    if not drand.is_signed(round, beacon.signature):
        return Message("failure.bad_signature", round=round)
    return None


def how_to_fetch(round: int) -> str:
    return Message("sale.fetch_beacon", time=drand.when(round), address=drand.address_of(round))


def _why_no_beacon(rules: Announcement | None) -> str:
    if rules is not None and not MECHANISMS[rules.mechanism].draws:
        return Message("sale.needless_beacon", mechanism=rules.mechanism)
    return Message("sale.no_round")
