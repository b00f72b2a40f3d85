"""Do the same work for each group of bidders: in turn, on threads or on an executor."""

from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from contextvars import copy_context

import numpy as np

from frankbid.mechanisms.shared.remote import T, Work, remotely
from frankbid.mechanisms.shared.settings import Settings
from frankbid.support.control import THREAD_NAME, Control

_LARGE_BLOCK = 32_000_000


def for_each_bidder(
    work: Work[T], groups: Sequence[Sequence[int]], settings: Settings, control: Control
) -> dict[int, T]:
    """The results by bidder. `work` must pickle, and an address must be `connected` already."""
    if settings.executor is not None:
        results = remotely(work, groups, settings.executor, control)
    elif settings.jobs > 1 and len(groups) > 1:
        results = _on_threads(work, groups, settings.jobs, control)
    else:
        results = (work(group, control) for group in groups)
    found: dict[int, T] = {}
    wanted = sum(map(len, groups))
    with closing(results):
        for result in results:
            found.update(result)
            control.report("Pricing", len(found), wanted)
    return found


def _on_threads(
    work: Work[T], groups: Sequence[Sequence[int]], jobs: int, control: Control
) -> Generator[dict[int, T], None, None]:
    # glibc keeps up to twice the largest block that it has seen freed. Below that, each thread's
    # heap would shrink after every group, and be faulted back in for the next.
    np.empty(_LARGE_BLOCK, np.uint8)
    pool = ThreadPoolExecutor(jobs, THREAD_NAME)
    try:
        futures = [pool.submit(copy_context().run, work, g, control) for g in groups]
        for future in as_completed(futures):
            yield future.result()
    except BaseException:
        # No waiting: a thread may be compiling, and will only then see that it is cancelled.
        control.cancel()
        pool.shutdown(wait=False, cancel_futures=True)
        raise
    pool.shutdown()
