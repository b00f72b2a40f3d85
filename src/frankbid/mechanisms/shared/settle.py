"""Choose the optimum and charge every bidder. The per-bidder solves are independent."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from contextvars import copy_context
from dataclasses import replace

import numpy as np

from frankbid.mechanisms.shared.pricing import (
    Charge,
    MaximalInRange,
    Optimum,
    P,
    R,
    charge_group,
    no_charge,
)
from frankbid.mechanisms.shared.remote import charge_remotely, connected
from frankbid.mechanisms.shared.settings import Settings
from frankbid.support.control import Control

_LARGE_BLOCK = 32_000_000


def settle(
    problem: MaximalInRange[P, R], settings: Settings, control: Control
) -> tuple[Optimum[P], list[Charge[R]]]:
    with connected(settings.executor) as executor:
        chosen = problem.maximise(control)
        return chosen, charge_all(problem, chosen, replace(settings, executor=executor), control)


def charge_all(
    problem: MaximalInRange[P, R], chosen: Optimum[P], settings: Settings, control: Control
) -> list[Charge[R]]:
    groups = problem.groups(chosen)
    if settings.executor is not None:
        results = charge_remotely(problem, chosen, groups, settings.executor, control)
    elif settings.jobs > 1 and len(groups) > 1:
        results = _charge_on_threads(problem, chosen, groups, settings.jobs, control)
    else:
        results = (charge_group(problem, chosen, group, control) for group in groups)
    charges: dict[int, Charge[R]] = {}
    wanted = sum(map(len, groups))
    with closing(results):
        for result in results:
            charges.update(result)
            control.report("Pricing", len(charges), wanted)
    return [charges.get(bidder) or no_charge(chosen) for bidder in range(len(chosen.shares.values))]


def _charge_on_threads(
    problem: MaximalInRange[P, R],
    chosen: Optimum[P],
    groups: Sequence[Sequence[int]],
    jobs: int,
    control: Control,
) -> Generator[dict[int, Charge[R]], None, None]:
    # glibc keeps up to twice the largest block that it has seen freed. Below that, each thread's
    # heap would shrink after every group, and be faulted back in for the next.
    np.empty(_LARGE_BLOCK, np.uint8)
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = [
            pool.submit(copy_context().run, charge_group, problem, chosen, g, control)
            for g in groups
        ]
        for future in as_completed(futures):
            yield future.result()
    except BaseException:
        # No waiting: a thread may be compiling, and will only then see that it is cancelled.
        control.cancel()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
