"""Measure frankbid beside other solvers and mechanisms. docs/benchmarks.md has the method."""

import argparse
import json
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import tables
from benchmarks.pages import DOCS, put_table
from benchmarks.processes import launch, measure

Results = dict[str, Any]

# The default recipes. A rival that does not finish costs the whole cap, so few recipes have rivals.
WITH_RIVALS = ("bronx", "kiosks", "kiosks-300m", "reviewers")
LOTTERY = (
    *WITH_RIVALS,
    "kiosks-reach", "kiosks-800m", "kiosks-nested", "groceries", "avenues", "enrolment", "sparse",
)  # fmt: skip
NEAR_VCG = (
    "bronx", "kiosks", "kiosks-300m", "scatter", "kiosks-reach", "reviewers", "groceries",
    "groceries-same", "courses", "dense-similar", "packages", "packages-large", "sparse",
)  # fmt: skip
WITH_HIGHS = ("kiosks", "kiosks-300m", "kiosks-800m", "kiosks-alike", "scatter")
"""The maps whose relaxation is one linear program."""
LIMITED = ("kiosks-limited", "kiosks-all-limited", "kiosks-reach-limited", "bronx-limited")
LIMITED_FAMILIES = (
    "sparse, unlike, few, small", "sparse, alike, few", "dense, unlike, few", "top, with supply",
)  # fmt: skip


def _recipes(options: argparse.Namespace, default: tuple[str, ...]) -> list[str]:
    known = measure("names", options.data)["names"]
    if unknown := [name for name in options.recipe or () if name not in known]:
        raise SystemExit(f"There is no recipe {unknown[0]}. With this --data: {', '.join(known)}.")
    return options.recipe or [name for name in default if name in known]


def run_machine(options: argparse.Namespace) -> Results:
    return measure("machine", cores=os.cpu_count() or 1)


def run_lottery(options: argparse.Namespace) -> Results:
    rows = {}
    for name in _recipes(options, LOTTERY):
        given = (name, options.data, options.range)
        row = rows[name] = {"ours": measure("lottery", *given)}
        if row["ours"]["status"] == "ok" and (options.recipe or name in WITH_RIVALS):
            row["vcg"] = measure("vcg", name, options.data, options.cap)
            if row["ours"]["conic"]:
                for solver in tables.SOLVERS:
                    row[solver] = measure("peer", *given, solver, options.cap)
    return {"cap": options.cap, "recipes": rows}


def run_near_vcg(options: argparse.Namespace) -> Results:
    rows = {}
    for name in _recipes(options, NEAR_VCG):
        if name == "sparse":
            rows[name] = measure("near_vcg_sampled", name, options.data)
        else:
            rows[name] = measure("near_vcg", name, options.data, name in WITH_HIGHS)
    return rows


def run_ordinary(options: argparse.Namespace) -> Results:
    return {name: measure("ordinary", name) for name in measure("names", None)["families"]}


def run_regret(options: argparse.Namespace) -> Results:
    sizes = ((4, 18), (6, 18), (12, 20))
    return {
        f"{n} bidders, {m} items{label}": measure("true_regrets", n, m, bool(label))
        for label in ("", ", half limited")
        for n, m in sizes
    }


def run_limits(options: argparse.Namespace) -> Results:
    recipes = {name: measure("limited", name, options.data) for name in _recipes(options, LIMITED)}
    families = {
        f"{family}; {label}": measure("limited_family", family, step, share)
        for family in LIMITED_FAMILIES
        for label, step, share in (("half limited", 2, 0.5), ("all tightly limited", 1, 0.1))
    }
    return {"recipes": recipes, "families": families}


def run_other(options: argparse.Namespace) -> Results:
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for run in ("first demo", "second demo"):
            found[run] = launch(["frankbid", "demo"], 2, NUMBA_CACHE_DIR=scratch)[0]
        measure("save_sparse", f"{scratch}/sparse.json")
        found["json"] = measure("load", f"{scratch}/sparse.json")
        for style in ("additive", "grouped"):
            measure("save_table", f"{scratch}/bids.csv", 1_000_000, style == "grouped")
            found[style] = measure("load", f"{scratch}/bids.csv")
    found["threads"] = measure("threads", cores=2)
    for scale in (1, 4):
        found[f"growth {scale}"] = measure("growth", scale)
    found["exact"] = measure("exact", 6, 10)
    found["dense vcg"] = measure("dense_vcg", 8, 12, 200)
    return found


class Part(NamedTuple):
    run: Callable[[argparse.Namespace], Results]
    tables: dict[str, Callable[[Results], str]]
    """By the comment that marks the table's place in docs/benchmarks.md."""


PARTS = {
    "machine": Part(run_machine, {"machine": tables.machine}),
    "lottery": Part(run_lottery, {"lottery": tables.lottery, "rivals": tables.rivals}),
    "near-vcg": Part(run_near_vcg, {"near-vcg": tables.near_vcg, "welfare": tables.welfare}),
    "ordinary": Part(run_ordinary, {"ordinary": tables.ordinary}),
    "regret": Part(run_regret, {"regret": tables.regret}),
    "limits": Part(run_limits, {"limits": tables.limits, "tight-limits": tables.limited_families}),
    "other": Part(run_other, {"other": tables.other}),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", default=os.environ.get("FRANKBID_DATA"), help="the public data")
    parser.add_argument("--part", action="append", choices=PARTS, help="run only this part")
    parser.add_argument("--recipe", action="append", help="run only this recipe, with its rivals")
    parser.add_argument("--range", default="tight", choices=["tight", "paper"])
    parser.add_argument("--cap", type=float, default=30, help="seconds for each rival")
    parser.add_argument("--out", type=Path, default=Path("build/bench"))
    parser.add_argument("--docs", action="store_true", help="also put the tables in the docs")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.part or PARTS:
        began = time.perf_counter()
        results = PARTS[name].run(options)
        (options.out / f"{name}.json").write_text(json.dumps(results, indent=1))
        for marker, formatted in PARTS[name].tables.items():
            text = formatted(results)
            print(text, end="\n\n")
            if options.docs:
                put_table(DOCS / "benchmarks.md", marker, text)
        if name == "lottery":
            # In a process of its own, since a child's peak memory starts at its parent's.
            picture = (DOCS if options.docs else options.out) / "benchmarks.png"
            measure("plot", str(options.out / "lottery.json"), str(picture))
        print(f"The part {name} took {time.perf_counter() - began:.0f} s.\n", flush=True)


if __name__ == "__main__":
    main()
