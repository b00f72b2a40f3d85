"""The commands that check and run an auction."""

import json
from importlib import resources
from pathlib import Path
from typing import Annotated

import typer

import frankbid
from frankbid.cli import options
from frankbid.cli.terminal import console, print_bytes, say, working
from frankbid.errors import InputError, located
from frankbid.text import printable, show

_MECHANISMS = "lottery, exact-lottery or vcg. Choose before you see the bids."


def run(
    path: options.AuctionPath,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Save the outcome here.")] = None,
    as_json: options.Json = False,
    seed: options.Seed = None,
    mechanism: Annotated[str, typer.Option(metavar="NAME", help=_MECHANISMS)] = "lottery",
    range_name: options.Range = None,
    payments: Annotated[
        str | None,
        typer.Option(
            metavar="RULE", help="proportional (the lottery's default), expected or sampled."
        ),
    ] = None,
    tolerance: options.Tolerance = 1e-8,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Price on this Dask cluster. Its workers see the bids."
        ),
    ] = None,
) -> None:
    """Run an auction: choose the lottery, draw the winners and charge them."""
    from frankbid.cli.summary import print_outcome
    from frankbid.formats import outcome_json
    from frankbid.mechanisms.settings import Settings
    from frankbid.rounding.coins import settle_seed

    Settings.of(mechanism, range_name, payments, tolerance, time_limit, jobs)
    seed = settle_seed(seed)
    auction = frankbid.load(path)
    with working() as progress, located(printable(str(path))):
        outcome = frankbid.run(
            auction, seed=seed, mechanism=mechanism, range=range_name, payments=payments,
            tolerance=tolerance, time_limit=time_limit, jobs=jobs, executor=scheduler,
            progress=progress,
        )  # fmt: skip
    if out is not None:
        frankbid.save(outcome, out)
        say(f"Saved the outcome in {out}")
    if as_json:
        print_bytes(outcome_json.encode(outcome))
    else:
        print_outcome(auction, outcome)


def check(
    path: options.AuctionPath,
    mechanism: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Check for this one. By default lottery, or vcg for xor bids."
        ),
    ] = None,
) -> None:
    """Check an auction without running it."""
    from frankbid.cli.summary import describe

    auction = frankbid.load(path)
    xor = any(term.kind == "xor" for bid in auction.bids.values() for term in bid.terms)
    chosen = mechanism or ("vcg" if xor else "lottery")
    with working(), located(printable(str(path))):
        frankbid.check(auction, chosen)
    note = " The lotteries do not take xor bids." if xor else ""
    console().print(
        f"{printable(str(path))} is valid for --mechanism {chosen}: {describe(auction)}.{note}\n"
        f"Digest: {auction.digest}",
        soft_wrap=True,
    )


def demo(
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the example's auction here.")
    ] = None,
) -> None:
    """Run the shipped example: advertising screens in an invented town."""
    with resources.as_file(resources.files("frankbid") / "data" / "town.json") as path:
        if save is not None:
            if save.exists():
                raise InputError(f"{printable(str(save))} exists. Choose another name.")
            frankbid.save(frankbid.load(path), save)
        console().print("Advertising screens in an invented town, with invented bids.")
        run(path, seed="demo")


def schema(
    which: Annotated[str, typer.Argument(metavar="WHICH", help="auction or outcome.")],
) -> None:
    """Print the JSON Schema of the auction file or the outcome file."""
    from frankbid.formats.schemas import auction_schema, outcome_schema

    makers = {"auction": auction_schema, "outcome": outcome_schema}
    if which not in makers:
        raise InputError(f"there is no schema for {show(which)}. Use auction or outcome.")
    print_bytes(json.dumps(makers[which](), indent=2).encode() + b"\n")
