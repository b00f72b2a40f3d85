"""The commands `run` and `demo`. Once a sale is drawn, no failure to save it may lose the seed."""

import os
import shlex
import subprocess
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import resources
from itertools import chain, count
from pathlib import Path
from typing import Annotated

import typer

import frankbid
from frankbid.cli import options
from frankbid.cli.output import FLAGS, console, print_json, say, warn, working
from frankbid.errors import InputError, located
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, settings_of
from frankbid.support.text import printable, show_path


def run(
    path: options.AuctionPath,
    out: Annotated[
        list[Path] | None,
        typer.Option(
            metavar="FILE", help="Save the outcome as .json, .csv or .xlsx. May be repeated."
        ),
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Let --out replace the record of a different draw.")
    ] = False,
    as_json: options.Json = False,
    seed: options.Seed = None,
    beacon: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The beacon's reply, where a sale's rules name a round."),
    ] = None,
    mechanism: Annotated[str | None, options.MECHANISM] = None,
    range_name: options.Range = None,
    payments: options.Payments = None,
    menu: options.Menu = None,
    tolerance: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    verbose: options.Verbose = False,
    scheduler: options.Scheduler = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Run an auction: choose the lottery, draw the winners and charge them."""
    from frankbid import io
    from frankbid.mechanisms.dispatch import seed_for, settings_for
    from frankbid.sale.folder import is_sale

    if not is_sale(path):
        # A wrong flag is refused before a long read.
        named = DEFAULT_MECHANISM if mechanism is None else mechanism
        settings_of(named, range_name, payments, tolerance, time_limit, jobs, menu=menu)
    inputs = [path] if beacon is None else [path, beacon]
    io.check_targets(out or (), io.OUTCOME_SUFFIXES, inputs)
    reply = None if beacon is None else frankbid.load_beacon(beacon)
    auction = frankbid.load(path, encoding=encoding, decimal=decimal)
    settings_for(auction, mechanism, range_name, payments, tolerance, time_limit, jobs, menu=menu)
    seed_given, drawn = seed is not None or reply is not None, seed_for(auction, seed, reply)
    seed = drawn if reply is None else None
    if auction.announcement is not None and auction.announcement.seal_hash is None:
        warn("the sale is not sealed, so no bidder can check that its bid is in.")
    protected = [] if force else out or []
    for target in protected:
        io.check_same_seed(target, drawn, auction.digest)
    with working(verbose) as progress, located(show_path(path)):
        outcome = frankbid.run(
            auction, seed=seed, beacon=reply, mechanism=mechanism, range=range_name,
            payments=payments, tolerance=tolerance, time_limit=time_limit, jobs=jobs,
            executor=scheduler, progress=progress, menu=menu,
        )  # fmt: skip
    if seed_given:
        # Nothing is lost by a refusal, since the same command draws the same sale.
        for target in protected:
            io.check_same_sale(target, outcome)
    flags = {
        "seed": seed, "beacon": beacon, "mechanism": mechanism, "range": range_name,
        "payments": payments, "menu": menu, "tolerance": tolerance, "encoding": encoding,
        "decimal": decimal,
    }  # fmt: skip
    show_it = partial(_print, auction, outcome, as_json)
    again = _command_to_recreate(path, flags, out[0] if out else Path())
    if not _save_and_show(outcome, out or [], force or seed_given, again, show_it, as_json):
        raise typer.Exit(2)


def _print(
    auction: "frankbid.Auction", outcome: "frankbid.Outcome", as_json: bool, whole: bool
) -> None:
    from frankbid.cli.summaries import print_outcome

    if as_json:
        print_json(outcome)
    else:
        print_outcome(auction, outcome, whole)


def demo(
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the example's auction here.")
    ] = None,
) -> None:
    """Run the shipped example: advertising screens in an invented town."""
    with resources.as_file(resources.files("frankbid") / "data" / "town.json") as path:
        if save is not None:
            if os.path.lexists(save):
                raise InputError(f"{show_path(save)} exists. Choose another name.")
            frankbid.save(frankbid.load(path), save)
        console().print("Advertising screens in an invented town, with invented bids.")
        run(path, seed="demo")


def _save_and_show(
    outcome: "frankbid.Outcome",
    targets: Sequence[Path],
    force: bool,
    again: str,
    show: Callable[[bool], None],
    as_json: bool,
) -> bool:
    """Save and show a sale, and say whether every file was written.

    `again` is the command that recreates it. `show(True)` must leave out no winner.
    """
    rescue = (
        f"The sale was drawn with the seed {printable(outcome.seed)}. To save it, run:\n  {again}"
    )
    try:
        saved = _save_all(outcome, targets, force)
        if len(saved) < len(targets):
            say(rescue)
        elif saved and not any(map(_is_record, saved)):
            unless = " unless you keep the JSON that is printed" if as_json else ""
            say(
                f"Warning: no verifiable record was kept{unless}, since frankbid verify reads only "
                f"a .json outcome. To recreate this sale as one, run:\n  {again}"
            )
        show(bool(targets) and not saved)
    except (KeyboardInterrupt, MemoryError, OSError) as error:
        if not isinstance(error, BrokenPipeError):
            say(rescue)
        raise
    return len(saved) == len(targets)


def _save_all(outcome: "frankbid.Outcome", targets: Sequence[Path], force: bool) -> list[Path]:
    """Try every target, the whole record first. Return those that were saved."""
    saved = []
    for target in sorted(targets, key=lambda target: not _is_record(target)):
        try:
            frankbid.save(outcome, target, force=force)
        except InputError as error:
            say(f"Error: {FLAGS.word(error)}")
        except Exception as error:
            # A workbook can fail in its writer's own ways, and the next file may still succeed.
            say(f"Error: {show_path(target)}: cannot be written ({error!r}).")
        else:
            saved.append(target)
            say(f"Saved the outcome in {show_path(target)}")
    return saved


def _is_record(target: Path) -> bool:
    """Whether `verify` can read what is saved there."""
    return target.suffix.lower() == ".json"


def _command_to_recreate(path: Path, flags: Mapping[str, object], beside: Path) -> str:
    """The `run` that saves the same draw as JSON, under a free name. None leaves a flag out."""
    stem = beside.stem[:50] or "outcome"
    names = chain([stem], (f"{stem}-{k}" for k in count(2)))
    files = (beside.parent / f"{name}.json" for name in names)
    record = next(file for file in files if not os.path.lexists(file))
    source = os.path.join(os.curdir, path) if str(path).startswith("-") else str(path)
    words = ["frankbid", "run", source]
    for flag, value in {**flags, "out": record}.items():
        if value is not None:
            words += [f"--{flag}", str(value)]
    return subprocess.list2cmdline(words) if os.name == "nt" else " ".join(map(_quoted, words))


def _quoted(word: str) -> str:
    """For a shell. Characters that a terminal would obey are spelt as bytes, inside $'…'."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
