"""The results as Markdown and as a plot. A measurement that failed is shown as failed."""

import statistics
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

SOLVERS = ("ECOS", "Clarabel", "SCS")
_MECHANISMS = {
    "near-vcg": "`near-vcg`",
    "relaxed": "`near-vcg`, relaxed menu",
    "tight": "`lottery`",
    "paper": "`lottery`, paper's range",
    "greedy": "Greedy",
    "continuous greedy": "Continuous greedy",
    "second price": "Second price",
}
Results = dict[str, Any]


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line + [''] * (len(header) - len(line)))} |" for line in lines)


def _figure(number: float) -> str:
    if number >= 100:
        return f"{number:,.0f}"
    return f"{number:.3g}" if number >= 10 else f"{number:.2g}"


def _gap(gap: float) -> str:
    return f"{gap:.0e}".replace("e-0", "e-")


def machine(found: Results) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in found["versions"].items())
    return (
        f"Measured on {found['cores']} cores of {found['processor']} ({found['vectors']}), "
        f"with {found['memory']:.0f} GiB.\nVersions: {versions}."
    )


def lottery(results: Results) -> str:
    rows = []
    for name, row in results["recipes"].items():
        ours = row["ours"]
        if ours["status"] != "ok":
            rows.append([f"`{name}`", "failed"])
            continue
        size = [f"{ours['bidders']:,}", f"{ours['items']:,}"]
        seconds = [_figure(ours["solve"]), _figure(ours["whole"])]
        rows.append([f"`{name}`", *size, *seconds, _gap(ours["gap"]), f"{ours['peak']:,.0f}"])
    header = ["Recipe", "Bidders", "Items", "One solve, s", "Whole auction, s", "Gap", "MB"]
    return _markdown(header, rows)


def _with_rivals(results: Results) -> Results:
    return {name: row for name, row in results["recipes"].items() if "vcg" in row}


def _rival(found: Results | None, key: str, cap: float) -> str:
    if found is None:
        return "no model"
    if found["status"] != "ok":
        return f"over {cap:g}" if found["status"] == "over" else "failed"
    return f"{_figure(found[key])} ({_gap(found['gap'])}, {found['peak']:,.0f})"


def _fastest(row: Results, cap: float) -> tuple[float, str] | None:
    """The fastest conic solve however inexact, or the cap and "over " if all ran out of time."""
    runs = [row[solver] for solver in SOLVERS if solver in row]
    if finished := [run["solve"] for run in runs if run["status"] == "ok"]:
        return min(finished), ""
    if runs and all(run["status"] == "over" for run in runs):
        return cap, "over "
    return None


def rivals(results: Results) -> str:
    cap, rows = results["cap"], []
    for name, row in _with_rivals(results).items():
        ours, leads = row["ours"], ["", ""]
        if (fastest := _fastest(row, cap)) is not None:
            seconds, over = fastest
            ratios = (seconds / ours["solve"], (ours["bidders"] + 1) * seconds / ours["whole"])
            leads = [f"{over}{ratio:,.0f}×" for ratio in ratios]
        conic = [_rival(row.get(solver), "solve", cap) for solver in SOLVERS]
        rows.append([f"`{name}`", *conic, *leads, _rival(row["vcg"], "whole", cap)])
    return _markdown(["Recipe", *SOLVERS, "Lead, one solve", "Lead, whole", "`vcg`"], rows)


def near_vcg(results: Results) -> str:
    rows = []
    for name, row in results.items():
        if row["status"] != "ok":
            rows.append([f"`{name}`", "failed"])
            continue
        seconds, highs, shares = _figure(row["seconds"]), "", row["regrets"] or [0.0]
        if row.get("sampled"):
            seconds = f"about {round(row['seconds'], -3):,.0f}"
        if "highs" in row:
            highs = f"about {row['highs']:,.0f}"
        regrets = [f"{statistics.median(shares):.2%}", f"{max(shares):.2%}"]
        relaxed = _figure(row["relaxed seconds"]) if "relaxed seconds" in row else ""
        rows.append([f"`{name}`", seconds, f"{row['memory']:,.0f}", *regrets, relaxed, highs])
    header = ["Recipe", "Whole auction, s", "MB", "Median regret", "Largest regret"]
    return _markdown([*header, "Relaxed menu, s", "HiGHS, s"], rows)


def welfare(results: Results) -> str:
    def cell(row: Results, mechanism: str) -> str:
        if mechanism not in row["welfare"]:
            return ""
        kept = f"{row['welfare'][mechanism] / row['bound']:.1%}"
        if mechanism in row["revenue"]:
            return f"{kept} ({row['revenue'][mechanism] / row['bound']:.1%})"
        return kept

    rows = [
        [f"`{name}`", *(cell(row, mechanism) for mechanism in _MECHANISMS)]
        for name, row in results.items()
        if "welfare" in row
    ]
    return _markdown(["Recipe", *_MECHANISMS.values()], rows)


def _percent(share: float) -> str:
    if share > 9.99:
        return "over 999%"
    return f"{share:.1%}" if 0.0005 <= share < 0.0995 else f"{share:.0%}"


def _spread(runs: list[Results], key: str, *summaries: Callable[[list[float]], float]) -> str:
    found = [run[key] for run in runs if key in run]
    return " / ".join(_percent(summary(found)) for summary in summaries) if found else ""


def _kept(runs: list[Results]) -> str:
    faults = Counter(run["status"] for run in runs if run["status"] != "ok")
    notes = "".join(f" ({count} {status})" for status, count in faults.items())
    return _spread(runs, "share", statistics.median, min) + notes


def ordinary(results: Results) -> str:
    rows = []
    for name, row in results.items():
        if row["status"] != "ok":
            rows.append([name, "failed"])
            continue
        auctions = row["auctions"]
        adaptive, relaxed, drawn = (
            [each[run] for each in auctions] for run in ("adaptive", "relaxed", "lottery")
        )
        cells = [_kept(adaptive), _spread(adaptive, "regret", statistics.median, max)]
        cells.append(_kept(relaxed))
        cells.append("" if all(run["status"] == "refused" for run in drawn) else _kept(drawn))
        advised = f"{sum(each['advised'] for each in auctions)} of {len(auctions)}"
        rows.append([name, *cells, _spread(drawn, "regret", max), advised])
    header = ["Family", "`near-vcg`", "Its regret", "Relaxed menu", "`lottery`", "Its worst regret"]
    return _markdown([*header, "`near-vcg` advised"], rows)


def regret(results: Results) -> str:
    def cell(shares: tuple[float, ...]) -> str:
        return f"{_percent(statistics.median(shares))} / {_percent(max(shares))}"

    rows = [
        [name, *map(cell, zip(*row["winners"], strict=True))]
        if "winners" in row
        else [name, "failed"]
        for name, row in results.items()
    ]
    return _markdown(["Auction", "Bound on shares of items", "Regret bound", "True regret"], rows)


_WITHIN_LIMITS = ["Limit spent", "Regret, limited", "Regret, others", "Regret, small"]


def _within_limits(row: Results) -> list[str]:
    def cell(key: str, worst: Callable[[list[float]], float]) -> str:
        found = row.get(key)
        return f"{statistics.median(found):.1%} / {worst(found):.1%}" if found else ""

    return [cell("spent", min), *(cell(key, max) for key in ("limited", "others", "small"))]


def limits(results: Results) -> str:
    rows = []
    for name, row in results["recipes"].items():
        if row["status"] != "ok":
            rows.append([f"`{name}`", "failed"])
            continue
        seconds = f"{_figure(row['seconds'])} ({row['seconds'] / row['plain']:.1f}×)"
        cells = [*_within_limits(row), f"{row['share']:.1%}", seconds, f"{row['memory']:,.0f}"]
        rows.append([f"`{name}`", *cells])
    return _markdown(["Recipe", *_WITHIN_LIMITS, "Share", "Whole auction, s", "MB"], rows)


def limited_families(results: Results) -> str:
    rows = [
        [name, *_within_limits(row)[:-1], f"{statistics.median(row['shares']):.0%}"]
        if row["status"] == "ok"
        else [name, "failed"]
        for name, row in results["families"].items()
    ]
    return _markdown(["Family", *_WITHIN_LIMITS[:-1], "Median share"], rows)


def other(found: Results) -> str:
    rows = []

    def add(label: str, text: Callable[..., str], *names: str) -> None:
        runs = [found[name] for name in names]
        rows.append([label, text(*runs) if all(r["status"] == "ok" for r in runs) else "failed"])

    def wall(run: Results) -> str:
        return f"{_figure(run['wall'])} s"

    def reading(run: Results) -> str:
        return f"{_figure(run['seconds'])} s, {run['memory']:,.0f} MB"

    add("`frankbid demo`, first run, with compilation", wall, "first demo")
    add("`frankbid demo`, second run", wall, "second demo")
    add("Reading `sparse` from JSON", reading, "json")
    add("Reading a CSV of 1,000,000 additive bids", reading, "additive")
    add("Reading a CSV of 1,000,000 bids in groups of five", reading, "grouped")
    add("Pricing `sparse` on two threads", lambda run: f"{run['ratio']:.1f}× as fast", "threads")
    for label, key, unit in (
        ("main solve", "solve", "s"),
        ("one payment", "payment", "s"),
        ("memory", "memory", "MB"),
    ):

        def grown(small: Results, large: Results, key: str = key, unit: str = unit) -> str:
            return f"{_figure(large[key])} {unit}, or {large[key] / small[key]:.1f}× as much"

        add(f"`sparse` at four times the bidders and items: {label}", grown, "growth 1", "growth 4")
    add(
        "`exact-lottery` with payments, on 6 identical bidders and 10 identical items",
        lambda run: f"{_figure(run['whole'])} s",
        "exact",
    )
    add(
        "`vcg` with payments, on `dense-similar` with 8 bidders, 12 items and 200 elements",
        lambda run: f"{_figure(run['whole'])} s",
        "dense vcg",
    )
    return _markdown(["Measure", "Result"], rows)


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    cap, rows = results["cap"], _with_rivals(results)
    if not rows:
        return
    figure = Figure(figsize=(7.5, 1.6 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    series: dict[str, list[tuple[float, int]]] = {}
    for y, row in enumerate(rows.values()):
        series.setdefault("lottery", []).append((row["ours"]["whole"], y))
        if (fastest := _fastest(row, cap)) is not None:
            label = (
                "conic solvers stopped: at least" if fastest[1] else "fastest conic solve × (n + 1)"
            )
            series.setdefault(label, []).append(((row["ours"]["bidders"] + 1) * fastest[0], y))
        if row["vcg"]["status"] == "failed":
            continue
        finished = row["vcg"]["status"] == "ok"
        label = "exact VCG" if finished else "exact VCG stopped: at least"
        series.setdefault(label, []).append((row["vcg"]["whole"] if finished else cap, y))
    for label, points in sorted(series.items(), reverse=True):
        colour = "#2b6cb0" if label == "lottery" else "#2f855a" if "VCG" in label else "#c05621"
        axes.scatter(
            *zip(*points, strict=True),
            color=colour,
            marker=">" if "stopped" in label else "o",
            label=label,
        )
    axes.set(xscale="log", xlabel="Seconds for a whole auction with all payments, on one core")
    axes.set_yticks(range(len(rows)), list(rows))
    axes.invert_yaxis()
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    figure.savefig(path, dpi=110)
