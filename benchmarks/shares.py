"""What each mechanism keeps of an auction's best welfare. docs/benchmarks.md has the method."""

import math
from typing import Any

import frankbid as fb
from frankbid.analysis.compare import preference
from frankbid.mechanisms.dispatch import within
from frankbid.mechanisms.registry import settings_of
from frankbid.solvers.integer.model import UnprovenError
from frankbid.solvers.integer.search import best_allocation
from frankbid.support.control import Control

Figures = dict[str, Any]
_SEARCH_SECONDS = 60
_RUNS = {
    "adaptive": {"mechanism": "near-vcg", "menu": "adaptive"},
    "relaxed": {"mechanism": "near-vcg", "menu": "relaxed"},
    "lottery": {"mechanism": "lottery"},
}


def package_bound(auction: fb.Auction) -> float:
    """For packages alone, the best net welfare, or a bound on it if time runs out."""
    if not all(isinstance(term, fb.Xor) for bid in auction.bids.values() for term in bid.terms):
        return math.inf
    control = Control(_SEARCH_SECONDS)
    try:
        return within(control, auction, lambda: best_allocation(auction, control)).bound
    except fb.UncertifiedError as error:
        return error.bound if isinstance(error, UnprovenError) else math.inf


def _run(auction: fb.Auction, settings: dict[str, Any]) -> Figures:
    clock = Control()
    try:
        sale = fb.solve(auction, jobs=1, **settings)
    except (fb.InputError, fb.UncertifiedError) as error:
        status = "refused" if isinstance(error, fb.InputError) else "uncertified"
        return {"status": status, "error": str(error), "net": 0.0}
    reserve = dict(zip(auction.items, auction.market.reserve.floats.tolist(), strict=True))
    sold = math.fsum(p * reserve[j] for row in sale.lottery.values() for j, p in row.items())
    return {
        "status": "ok",
        "seconds": clock.elapsed(),
        "welfare": sale.expected_welfare,
        "net": sale.expected_welfare - sold,
        "gap": sale.gap,
        "regret bounds": math.fsum(sale.regret_bounds.values()),
    }


def advises_near_vcg(runs: dict[str, Figures]) -> bool:
    """What `compare` would say with only the adaptive menu and the lottery to choose from."""
    keys = {
        name: preference(settings_of(**_RUNS[name]), run["welfare"], run["regret bounds"])
        for name in ("lottery", "adaptive")
        if (run := runs[name])["status"] == "ok"
    }
    return min(keys, key=keys.__getitem__, default=None) == "adaptive"


def shares(auction: fb.Auction) -> Figures:
    """A run that gives no result keeps a share of 0, and has no regret."""
    runs = {name: _run(auction, settings) for name, settings in _RUNS.items()}
    menus = [run for run in (runs["adaptive"], runs["relaxed"]) if run["status"] == "ok"]
    bound = min([package_bound(auction), *(run["net"] + run["gap"] for run in menus)])
    for run in runs.values():
        run["share"] = run["net"] / bound if bound else float(run["status"] == "ok")
        if run["status"] == "ok":
            total, welfare = run["regret bounds"], run["welfare"]
            run["regret"] = total / welfare if welfare else math.inf if total else 0.0
    size = {"bidders": len(auction.bidders), "items": len(auction.items)}
    return size | runs | {"bound": bound, "advised": advises_near_vcg(runs)}
