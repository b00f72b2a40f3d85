"""One measurement, in a process of its own: `python -m benchmarks.measures NAME ARGUMENTS`."""

import json
import math
import os
import platform
import re
import resource
import statistics
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

import frankbid as fb
from benchmarks import peers, recipes, tables
from benchmarks.ordinary import FAMILIES, SEEDS
from frankbid.analysis.baselines import Greedy, SecondPrice, continuous_greedy
from frankbid.auction import without_limits
from frankbid.mechanisms.lottery.problem import LotteryProblem
from frankbid.mechanisms.pricing import charge_all, charge_group
from frankbid.mechanisms.registry import settings_of
from frankbid.support.control import Control

Figures = dict[str, Any]
_SHORT_SECONDS = 5
_LIMITED_SEEDS = 6
_PACKAGES = ("Numba", "highspy", "CVXPY", *tables.SOLVERS)


def _built(name: str, data: str | None) -> fb.Auction:
    return recipes.build(name, Path(data) if data else None)


def _timed(work: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The median seconds, and the last result. `Control`'s clock stops while a kernel compiles."""
    seconds = []
    for _ in range(repeats):
        clock = Control()
        result = work()
        seconds.append(clock.elapsed())
    return statistics.median(seconds), result


def _timed_warm(work: Callable[[], Any]) -> tuple[float, Any]:
    """A first run also imports modules and loads kernels, so a short one is timed again."""
    seconds, result = _timed(work)
    return _timed(work) if seconds < _SHORT_SECONDS else (seconds, result)


def _solved(auction: fb.Auction, range_name: str = "tight") -> tuple[LotteryProblem, Any]:
    """The lottery's main solve, which includes laying the bids out in arrays."""
    problem = LotteryProblem(auction, settings_of(range=range_name))
    return problem, problem.maximise(Control())


def _peak() -> float:
    """The most memory that this process has held so far, in MB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def names(data: str | None) -> Figures:
    return {
        "names": [*(recipes.PUBLIC if data else ()), *recipes.GENERATED],
        "families": [*FAMILIES],
    }


def machine() -> Figures:
    described = Path("/proc/cpuinfo").read_text()
    model = re.search(r"^model name\s*: (.*)", described, re.MULTILINE)
    vectors = [
        label for flag, label in [("avx512f", "AVX-512"), ("avx2", "AVX2")] if flag in described
    ]
    versions = {"frankbid": fb.__version__, "Python": platform.python_version()}
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return {
        "processor": model[1] if model else platform.machine(),
        "vectors": vectors[0] if vectors else "no AVX2",
        "cores": len(os.sched_getaffinity(0)),
        "memory": os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30,
        "versions": versions,
    }


def lottery(name: str, data: str | None, range_name: str) -> Figures:
    auction = _built(name, data)
    problem, chosen = _solved(auction, range_name)
    for group in problem.groups(chosen)[:2]:  # This loads the kernels that the payments use.
        charge_group(problem, chosen, group, Control())
    solve = _timed(lambda: _solved(auction, range_name), 3)[0]
    whole, outcome = _timed(lambda: fb.run(auction, range=range_name, seed="s", jobs=1))
    return {
        "bidders": len(auction.bidders),
        "items": len(auction.items),
        "conic": peers.has_model(auction),
        "solve": solve,
        "whole": whole,
        "gap": outcome.gap / outcome.expected_welfare,
    }


def peer(name: str, data: str | None, range_name: str, solver: str, cap: float) -> Figures:
    return peers.solve(_built(name, data), solver, range_name, cap)


def vcg(name: str, data: str | None, cap: float) -> Figures:
    auction = _built(name, data)
    try:
        seconds, outcome = _timed_warm(
            lambda: fb.run(auction, mechanism="vcg", jobs=1, time_limit=cap)
        )
    except fb.UncertifiedError:
        return {"status": "over"}
    return {"whole": seconds, "gap": outcome.gap / outcome.expected_welfare}


def plot(results: str, picture: str) -> Figures:
    tables.plot(json.loads(Path(results).read_text()), Path(picture))
    return {}


def _baseline_welfare(auction: fb.Auction) -> Figures:
    """The welfare that each untruthful baseline would keep, if bids were true."""
    found = {}
    for label, baseline in {"greedy": Greedy, "second price": SecondPrice}.items():
        with suppress(fb.InputError):
            found[label] = math.fsum(baseline(auction, Control()).sale.shares.values)
    with suppress(fb.InputError):
        found["continuous greedy"] = continuous_greedy(auction, Control())[0]
    return found


def near_vcg(name: str, data: str | None, with_highs: bool) -> Figures:
    """A whole sale with each menu, and what the other mechanisms keep of the least bound."""
    auction = _built(name, data)
    sell = partial(fb.run, auction, mechanism="near-vcg", jobs=1)
    seconds, outcome = _timed_warm(partial(sell, menu="adaptive"))
    winners = [row for row in outcome.bidders.values() if row.value > 0]
    found = {
        "seconds": seconds,
        "memory": _peak(),
        "regrets": [row.regret_bound / row.value for row in winners],
    }
    from benchmarks.shares import package_bound  # Here, so that it is not in the peak.

    found["relaxed seconds"], relaxed = _timed_warm(partial(sell, menu="relaxed"))
    sales = {"near-vcg": outcome, "relaxed": relaxed}
    found["bound"] = min(package_bound(auction), *(s.welfare + s.gap for s in sales.values()))
    found["welfare"] = {label: s.welfare for label, s in sales.items()} | _baseline_welfare(auction)
    found["revenue"] = {label: s.revenue for label, s in sales.items()}
    for range_name in ("tight", "paper"):
        with suppress(fb.InputError):
            solution = fb.solve(auction, range=range_name)
            found["welfare"][range_name] = solution.expected_welfare
            found["revenue"][range_name] = math.fsum(solution.expected_payments.values())
    if with_highs:
        from benchmarks.near_vcg import highs_seconds  # Here, so that HiGHS is in no other peak.

        found["highs"] = highs_seconds(auction)
    return found


def _within_limits(auction: fb.Auction, outcome: fb.Outcome) -> Figures:
    """A winner is small if it has under 1% of the welfare."""
    limits, found = auction.spending_limits, defaultdict(list)
    for name, row in outcome.bidders.items():
        if limits.get(name):
            found["spent"].append(row.payment / float(limits[name]))
        if row.value > 0:
            group = "limited" if name in limits else "others"
            found["small" if row.value < outcome.welfare / 100 else group].append(
                row.regret_bound / row.value
            )
    return dict(found)


def limited(name: str, data: str | None) -> Figures:
    auction = _built(name, data)
    sell = partial(fb.run, mechanism="near-vcg", jobs=1)
    plain = _timed_warm(partial(sell, without_limits(auction)))[0]
    seconds, outcome = _timed_warm(partial(sell, auction))
    found = {"seconds": seconds, "plain": plain, "memory": _peak(), "share": outcome.guarantee}
    return found | _within_limits(auction, outcome)


def limited_family(family: str, step: int, share: float) -> Figures:
    found = defaultdict(list)
    for seed in SEEDS[:_LIMITED_SEEDS]:
        auction = recipes.with_limits(FAMILIES[family](seed), step, share)
        outcome = fb.run(auction, mechanism="near-vcg")
        for key, figures in _within_limits(auction, outcome).items():
            found[key] += figures
        found["shares"].append(outcome.guarantee)
    return dict(found)


def near_vcg_sampled(name: str, data: str | None) -> Figures:
    from benchmarks.near_vcg import sampled

    return sampled(_built(name, data)) | {"memory": _peak()}


def ordinary(family: str) -> Figures:
    from benchmarks.shares import shares

    return {"auctions": [shares(FAMILIES[family](seed)) for seed in SEEDS]}


def true_regrets(bidders: int, items: int, is_limited: bool = False) -> Figures:
    from benchmarks.near_vcg import regrets

    auctions = (recipes.dense_similar(seed, bidders, items, 10 * items) for seed in range(3))
    if is_limited:
        auctions = (recipes.with_limits(auction, 2) for auction in auctions)
    return {"winners": [each for auction in auctions for each in regrets(auction)]}


def dense_vcg(bidders: int, items: int, elements: int) -> Figures:
    auction = recipes.dense_similar(bidders=bidders, items=items, elements=elements)
    return {"whole": _timed_warm(lambda: fb.run(auction, mechanism="vcg", jobs=1))[0]}


def exact(bidders: int, items: int) -> Figures:
    lots = [f"i{j}" for j in range(items)]
    auction = fb.Auction(lots, {f"b{i}": fb.Coverage([(1, lots)]) for i in range(bidders)})
    return {"whole": _timed_warm(lambda: fb.run(auction, mechanism="exact-lottery"))[0]}


def threads() -> Figures:
    """How many times faster two threads price `sparse` than one does."""
    problem, chosen = _solved(recipes.random_sparse())
    charge_group(problem, chosen, problem.groups(chosen)[0], Control())

    def seconds(jobs: int) -> float:
        return _timed(lambda: charge_all(problem, chosen, settings_of(jobs=jobs), Control()))[0]

    return {"ratio": seconds(1) / seconds(2)}


def growth(scale: float) -> Figures:
    """Memory is the peak above that of a process that has solved a tiny auction."""
    _solved(recipes.random_sparse(0.03))
    idle = _peak()
    auction = recipes.random_sparse(scale)
    _solved(auction)
    memory = _peak() - idle
    solve, (problem, chosen) = _timed(lambda: _solved(auction))
    each = [
        _timed(lambda g=group: charge_group(problem, chosen, g, Control()))[0] / len(group)
        for group in problem.groups(chosen)[:5]
    ]
    return {"solve": solve, "memory": memory, "payment": statistics.mean(each[1:])}


def save_sparse(path: str) -> Figures:
    fb.save(recipes.random_sparse(), path)
    return {}


def save_table(path: str, rows: int, grouped: bool) -> Figures:
    """A bids table with 200 rows a bidder, all additive or in groups of five."""
    random = np.random.default_rng(0)
    with open(path, "w") as file:
        file.write("bidder,item,value,group,limit\n")
        for i in range(rows // 200):
            for k, j in enumerate(random.choice(10_000, 200, replace=False)):
                group = f"g{k // 5},2" if grouped else ","
                file.write(f"bidder {i},item {j},{random.lognormal(3):.2f},{group}\n")
    return {}


def load(path: str) -> Figures:
    read = fb.load  # The name is imported on first use, which is not part of reading.
    idle = _peak()
    return {"seconds": _timed(lambda: read(path))[0], "memory": _peak() - idle}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fb.InputWarning)
    print(json.dumps(globals()[sys.argv[1]](*json.loads(sys.argv[2]))))
