"""The mechanisms by name, and the seller's choices checked against their records."""

import math
import numbers
import os
from typing import Any, Protocol

from frankbid.errors import InputError
from frankbid.mechanisms.exact_lottery import EXACT_LOTTERY
from frankbid.mechanisms.lottery import LOTTERY
from frankbid.mechanisms.near_vcg import NEAR_VCG
from frankbid.mechanisms.record import RELAXED, Mechanism, Settings
from frankbid.mechanisms.vcg import VCG
from frankbid.messages import Message
from frankbid.support.text import show

MECHANISMS = {record.name: record for record in (LOTTERY, EXACT_LOTTERY, VCG, NEAR_VCG)}
DEFAULT_MECHANISM = LOTTERY.name
_MOST_JOBS = 1_024


def mechanism_named(name: object) -> Mechanism:
    if not isinstance(name, str) or name not in MECHANISMS:
        raise InputError(
            Message("setting.unknown_mechanism", given=show(name), known=" or ".join(MECHANISMS))
        )
    return MECHANISMS[name]


def settings_of(
    mechanism: str = DEFAULT_MECHANISM,
    range: str | None = None,
    payments: str | None = None,
    tolerance: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    *,
    menu: str | None = None,
) -> Settings:
    """Fill in the mechanism's defaults, and refuse what contradicts it."""
    record = mechanism_named(mechanism)
    for name, given, allowed in (
        ("range", range, record.ranges),
        ("payments", payments, record.payment_rules),
        ("menu", menu, record.menus),
    ):
        if given is not None and given not in allowed:
            fix = f"Use {' or '.join(allowed)}" if allowed else "Leave it out"
            raise InputError(
                Message(
                    "setting.lacking", name=name, given=show(given), mechanism=mechanism, fix=fix
                )
            )
    if tolerance is not None and not _between(tolerance, 0, 1):
        raise InputError(Message("setting.bad_tolerance", given=show(tolerance)))
    if time_limit is not None and not _between(time_limit, 0, math.inf):
        raise InputError(Message("setting.bad_time_limit", given=show(time_limit)))
    if jobs is not None and not (isinstance(jobs, numbers.Integral) and jobs >= 1):
        raise InputError(Message("setting.bad_jobs", given=show(jobs)))
    return Settings(
        mechanism,
        range or next(iter(record.ranges), None),
        payments or record.payment_rules[0],
        record.tolerance if tolerance is None else float(tolerance),
        None if time_limit is None else float(time_limit),
        _cores() if jobs is None else min(int(jobs), _MOST_JOBS),
        executor,
        menu or next(iter(record.menus), None),
    )


class NamesMenu(Protocol):
    """An outcome, or the rules of a sale."""

    @property
    def mechanism(self) -> str: ...

    @property
    def menu(self) -> str | None: ...


def menu_of(stated: NamesMenu) -> str | None:
    """A file that names no menu is older than the choice, so it is relaxed and not the default."""
    if stated.menu is None and mechanism_named(stated.mechanism).menus:
        return RELAXED
    return stated.menu


def _between(number: object, low: float, high: float) -> bool:
    return isinstance(number, numbers.Real) and low < float(number) < high


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
