"""The results as Markdown and as a plot."""

from pathlib import Path
from typing import Any

SOLVERS = ("ECOS", "Clarabel", "SCS")
Results = dict[str, Any]


def _markdown(header: list[str], rows: list[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _figure(number: float) -> str:
    return (
        f"{number:,.0f}" if number >= 100 else f"{number:.3g}" if number >= 10 else f"{number:.2g}"
    )


def _cell(found: Results | None, key: str, cap: float) -> str:
    if found is None:
        return "no model"
    if found["status"] != "ok":
        return f"over {cap:g}" if found["status"] == "over" else "failed"
    return f"{_figure(found[key])} ({found['gap']:.0e}, {found['peak']:,.0f})".replace("e-0", "e-")


def _fastest(row: Results, cap: float) -> tuple[float, str] | None:
    """The fastest conic solve however inexact, or the cap and "over" if none finished."""
    finished = [row[s]["solve"] for s in SOLVERS if s in row and row[s]["status"] == "ok"]
    return (min(finished), "") if finished else (cap, "over ") if SOLVERS[0] in row else None


def solvers(results: Results) -> str:
    cap, rows = results["cap"], []
    for name, row in results["recipes"].items():
        ours, fastest = row["ours"], _fastest(row, cap)
        ratios = ["", ""]
        if fastest is not None:
            whole = (ours["bidders"] + 1) * fastest[0] / ours["whole"]
            ratios = [f"{fastest[1]}{ratio:,.0f}×" for ratio in (fastest[0] / ours["solve"], whole)]
        rows.append(
            [
                f"`{name}`",
                _figure(ours["solve"]),
                _cell(ours, "whole", cap),
                *(_cell(row.get(solver), "solve", cap) for solver in SOLVERS),
                *ratios,
                _cell(row["vcg"], "whole", cap),
            ]
        )
    header = [
        "Recipe",
        "One solve",
        "Whole auction",
        *SOLVERS,
        "Ratio, one",
        "Ratio, whole",
        "Exact VCG",
    ]
    return _markdown(header, rows)


def targets(found: Results) -> str:
    sparse, small, large, both = (
        found["sparse"],
        found["growth 1"],
        found["growth 10"],
        found["threads"],
    )
    rows = [
        ["`frankbid demo`, first run, with compilation", f"{found['first']['wall']:.1f} s"],
        ["`frankbid demo`, later runs", f"{found['second']['wall']:.2f} s"],
        [
            "`sparse`, from the JSON file to the outcome file, two cores",
            f"{sparse['wall']:.1f} s, or {sparse['wall'] / found['pass']:,.0f} SciPy passes of "
            f"{1000 * found['pass']:.1f} ms; {sparse['peak']:,.0f} MB",
        ],
        [
            "`sparse`, payments on one thread and on two",
            f"{both['1']:.1f} s and {both['2']:.1f} s: {both['1'] / both['2']:.2f}×",
        ],
    ]
    for label, key, unit in (
        ("main solve", "solve", "s"),
        ("memory", "memory", "MB"),
        ("one payment", "payment", "s"),
    ):
        grown = (
            f"{_figure(small[key])} to {_figure(large[key])} {unit}: {large[key] / small[key]:.1f}×"
        )
        rows.append([f"From `sparse` to ten times its bidders and items: {label}", grown])
    for style in ("additive", "in groups of five"):
        few, many = found[f"table {style} 100000"], found[f"table {style} 1000000"]
        rows.append(
            [
                f"Loading a CSV of 100,000 bids and of 1,000,000, {style}",
                f"{few['load']:.2f} and {many['load']:.1f} s; "
                f"{few['memory']:,.0f} and {many['memory']:,.0f} MB",
            ]
        )
    for size in (15, 60):
        label = f"`exact-lottery` with payments, identical bidders and items, n·m = {size}"
        rows.append([label, f"{found[f'exact {size}']['whole']:.2f} s"])
    if "reviewers" in found:
        kept = found["reach"]
        rows.append(
            ["`reviewers` with all payments, two cores", f"{found['reviewers']['whole']:.1f} s"]
        )
        rows.append(
            [
                "`kiosks-reach`, expected welfare as a share of local search's",
                f"{kept['tight']:.1%} on the tight range, {kept['paper']:.1%} on the paper's",
            ]
        )
    return _markdown(["Measure", "Result"], rows)


def comparisons(found: Results) -> str:
    blocks = []
    for name, result in found.items():
        rows = []
        for row in result["rows"]:
            figures = [row["status"], "", "", ""]
            if row["status"] == "ok":
                revenue = "" if row["revenue"] is None else f"{row['revenue']:,.1f}"
                lie = "no limit" if row["regret_bound"] is None else f"{row['regret_bound']:.2g}"
                figures = [f"{row['share']:.1%}", revenue, f"{row['unsold']:,.0f}", lie]
            rows.append([row["mechanism"], *figures, _figure(row["seconds"])])
        header = ["Mechanism", "Share of the bound", "Revenue", "Unsold", "A lie gains", "Seconds"]
        blocks.append(f"`{name}`, with an upper bound of {result['upper_bound']:,.1f}:")
        blocks.append(_markdown(header, rows))
    return "\n\n".join(blocks)


def plot(results: Results, path: Path) -> None:
    from matplotlib.figure import Figure

    cap, rows = results["cap"], results["recipes"]
    figure = Figure(figsize=(7.5, 1.6 + 0.3 * len(rows)), layout="constrained")
    axes = figure.subplots()
    series: dict[str, list[tuple[float, int]]] = {}
    for y, row in enumerate(rows.values()):
        series.setdefault("frankbid", []).append((row["ours"]["whole"], y))
        if (fastest := _fastest(row, cap)) is not None:
            label = (
                "conic solvers stopped: at least"
                if fastest[1]
                else "fastest conic solver, n + 1 times"
            )
            series.setdefault(label, []).append(((row["ours"]["bidders"] + 1) * fastest[0], y))
        finished = row["vcg"]["status"] == "ok"
        label = "exact VCG" if finished else "exact VCG stopped: at least"
        series.setdefault(label, []).append((row["vcg"]["whole"] if finished else cap, y))
    for label, points in sorted(series.items(), reverse=True):
        colour = "#2b6cb0" if label == "frankbid" else "#2f855a" if "VCG" in label else "#c05621"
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
