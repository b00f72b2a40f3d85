"""The commands that study the mechanisms on given bids: `compare` and `audit`."""

from pathlib import Path
from typing import Annotated

import typer

import frankbid
from frankbid.cli import options
from frankbid.cli.output import FLAGS, PLAIN_FLAGS, print_json, say, working
from frankbid.errors import located
from frankbid.mechanisms.registry import MECHANISMS
from frankbid.support.text import printable, show_path


def compare(
    path: options.AuctionPath,
    as_json: options.Json = False,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long each mechanism may take.")
    ] = 60.0,
    menu: options.Menu = None,
    tolerance: options.Tolerance = None,
    jobs: options.Jobs = None,
    verbose: options.Verbose = False,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Compare the mechanisms on sample bids, to choose one before the real bids arrive."""
    from frankbid.analysis.compare import run_comparison, worded
    from frankbid.cli.summaries import print_comparison
    from frankbid.mechanisms.dispatch import check_agrees

    auction = frankbid.load(path, encoding=encoding, decimal=decimal)
    check_agrees(auction, tolerance=tolerance)
    with working(verbose) as progress:
        result = run_comparison(auction, time_limit, tolerance, jobs, progress, menu)
    if as_json:
        print_json(worded(result, FLAGS))
    else:
        print_comparison(auction, worded(result, PLAIN_FLAGS))


def audit(
    path: options.AuctionPath,
    as_json: options.Json = False,
    mechanism: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(MECHANISMS)}, or a baseline: greedy or second-price.",
        ),
    ] = None,
    range_name: options.Range = None,
    menu: options.Menu = None,
    budget: Annotated[int, typer.Option(metavar="N", help="Lies to try for each bidder.")] = 40,
    bidder: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Audit only this bidder. May be repeated."),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the auction with the best lie in it.")
    ] = None,
    tolerance: options.Tolerance = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop searching after this long.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Search for a profitable lie. Exits with 1 if one gains more than is proved possible."""
    from frankbid.cli.summaries import print_audit
    from frankbid.io import check_target

    if save is not None:
        check_target(save, (".json",), inputs=[path])
    auction = frankbid.load(path, encoding=encoding, decimal=decimal)
    with working() as progress, located(show_path(path)):
        result = frankbid.audit(
            auction, mechanism=mechanism, range=range_name, budget=budget, bidders=bidder or None,
            tolerance=tolerance, time_limit=time_limit, progress=progress, menu=menu,
        )  # fmt: skip
    ranked = sorted(result.bidders.items(), key=lambda row: (not row[1].exceeded, -row[1].gain))
    if save is not None:
        liar, best = ranked[0]
        if best.auction is None:
            say("No lie gained anything, so none was saved.")
        else:
            frankbid.save(best.auction, save)
            say(f"Saved {printable(liar)}'s lie in {save}")
    if not result.complete:
        say(f"Warning: the time limit ended the search after {len(ranked)} of the bidders.")
    if as_json:
        fields = ("utility", "gain", "bound", "exceeded", "tried", "lie")
        rows = {name: {f: getattr(row, f) for f in fields} for name, row in result.bidders.items()}
        print_json(
            {
                "mechanism": result.mechanism,
                "passed": result.passed,
                "complete": result.complete,
                "bidders": rows,
            }
        )
    else:
        print_audit(auction, result, ranked)
    if not result.passed:
        raise typer.Exit(1)
