"""Measure frankbid beside the conic solvers and exact VCG. docs/benchmarks.md has the method."""

import argparse
import json
import os
import tempfile
from pathlib import Path
from typing import Any

from benchmarks import tables
from benchmarks.pages import DOCS, put_table
from benchmarks.processes import launch, measure

_COMPARED = ("bronx", "kiosks", "kiosks-reach", "groceries-same", "courses")
PARTS = ("solvers", "targets", "compare")


def run_solvers(options: argparse.Namespace) -> dict[str, Any]:
    listed = measure("names", options.data)["names"]
    rows = {}
    for name in options.recipe or listed:
        given = (name, options.data, options.range)
        row = rows[name] = {"ours": measure("ours", *given)}
        for solver in tables.SOLVERS if row["ours"]["conic"] else ():
            row[solver] = measure("peer", *given, solver, options.cap)
        row["vcg"] = measure("vcg", name, options.data, options.cap)
    return {"cap": options.cap, "recipes": rows}


def run_targets(options: argparse.Namespace) -> dict[str, Any]:
    found: dict[str, Any] = {}
    with tempfile.TemporaryDirectory() as scratch:
        found["first"], *later = (
            launch(["frankbid", "demo"], 2, NUMBA_CACHE_DIR=scratch)[0] for _ in range(4)
        )
        found["second"] = sorted(later, key=lambda run: run["wall"])[1]
        found["threads"] = measure("threads", cores=2)
        found["pass"] = measure("save_sparse", f"{scratch}/sparse.json")["pass"]
        words = [
            "frankbid",
            "run",
            f"{scratch}/sparse.json",
            "--out",
            f"{scratch}/o.json",
            "--force",
        ]
        found["sparse"] = sorted(
            (launch(words, 2)[0] for _ in range(3)), key=lambda run: run["wall"]
        )[1]
        for style in ("additive", "in groups of five"):
            for rows in (100_000, 1_000_000):
                found[f"table {style} {rows}"] = measure(
                    "table", rows, f"{scratch}/bids.csv", style != "additive"
                )
    for scale in (1, 10):
        found[f"growth {scale}"] = measure("growth", scale)
    for n, m in ((3, 5), (6, 10)):
        found[f"exact {n * m}"] = measure("exact", n, m)
    if options.data:
        found["reviewers"] = measure("whole_on_all_cores", "reviewers", options.data, cores=2)
        found["reach"] = measure("reach_welfare", options.data)
    for name, run in found.items():
        if isinstance(run, dict) and run["status"] != "ok":
            raise SystemExit(f"The measurement {name!r} failed.")
    return found


def run_comparisons(options: argparse.Namespace) -> dict[str, Any]:
    names = _COMPARED if options.data else ("avenues",)
    return {name: measure("compare", name, options.data, cores=2) for name in names}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("FRANKBID_DATA"), help="the public data")
    parser.add_argument("--part", action="append", choices=PARTS, help="run only this part")
    parser.add_argument("--recipe", action="append", help="run the solvers on only this recipe")
    parser.add_argument("--range", default="tight", choices=["tight", "paper"])
    parser.add_argument("--cap", type=float, default=30, help="seconds for each peer")
    parser.add_argument("--out", type=Path, default=Path("build/bench"))
    parser.add_argument("--docs", action="store_true", help="also put the tables in the docs")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    runs = (run_solvers, run_targets, run_comparisons)
    formats = (tables.solvers, tables.targets, tables.comparisons)
    for part, run, formatted in zip(PARTS, runs, formats, strict=True):
        if part not in (options.part or PARTS):
            continue
        results = run(options)
        (options.out / f"{part}.json").write_text(json.dumps(results, indent=1))
        text = formatted(results)
        print(text, end="\n\n", flush=True)
        if part == "solvers":
            tables.plot(results, (DOCS if options.docs else options.out) / "benchmarks.png")
        if options.docs:
            put_table(DOCS / ("choosing.md" if part == "compare" else "benchmarks.md"), part, text)


main()
