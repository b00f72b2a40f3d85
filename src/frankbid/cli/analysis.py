"""The commands that weigh mechanisms up."""

from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import replace

import frankbid
from frankbid.cli import options
from frankbid.cli.flags import with_flags
from frankbid.cli.terminal import console, print_json, say, table, working
from frankbid.errors import located
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, MECHANISMS
from frankbid.support.display import money, printable

_SHOWN_BIDDERS = 30


def compare(
    path: options.AuctionPath,
    as_json: options.Json = False,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="How long each mechanism may take.")
    ] = 60.0,
    tolerance: options.Tolerance = None,
    jobs: options.Jobs = None,
    verbose: options.Verbose = False,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> None:
    """Compare the mechanisms on sample bids, to choose one before the real bids arrive."""
    auction = frankbid.load(path, encoding=encoding, decimal=decimal)
    with working(verbose) as progress:
        result = frankbid.compare(
            auction, time_limit=time_limit, tolerance=tolerance, jobs=jobs, progress=progress
        )
    rows = [replace(row, note=row.note and with_flags(row.note)) for row in result.rows]
    result = replace(result, rows=rows, recommendation=with_flags(result.recommendation))
    if as_json:
        print_json(result)
        return
    shown = table(["Mechanism"], ["Welfare", "Share", "Revenue", "Unsold", "Time"], ["Incentives"])
    for row in result.rows:
        figures = ["", "", "", ""]
        if row.welfare is not None:
            revenue = "" if row.revenue is None else money(row.revenue)
            figures = [money(row.welfare), f"{row.share:.1%}", revenue, f"{row.unsold:,.1f}"]
        verdict = row.incentive or row.status
        if row.regret_bound is not None:
            verdict += f", to {row.regret_bound:.1g}"
        shown.add_row(row.mechanism, *figures, f"{row.seconds:.2f} s", verdict)
    out = console()
    out.print(shown)
    lines = [
        "Figures are expectations. Shares are of the best upper bound on the optimum, "
        f"{money(result.upper_bound)}.",
        "The last three rows are baselines, which `run` does not offer.",
        *dict.fromkeys(f"No result where {printable(row.note)}" for row in result.rows if row.note),
        "",
        result.warning,
        result.recommendation,
    ]
    out.print("\n".join(lines), soft_wrap=True)


def audit(
    path: options.AuctionPath,
    as_json: options.Json = False,
    mechanism: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help=f"{', '.join(MECHANISMS)}, or a baseline: greedy or second-price.",
        ),
    ] = DEFAULT_MECHANISM,
    range_name: options.Range = None,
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
    decimal: options.Decimal = None,
) -> None:
    """Search for a profitable lie. Exits with 1 if one gains more than the certified bound."""
    from frankbid.formats.existing import check_target

    if save is not None:
        check_target(save, (".json",), inputs=[path])
    auction = frankbid.load(path, encoding=encoding, decimal=decimal)
    with working() as progress, located(printable(str(path))):
        result = frankbid.audit(
            auction, mechanism=mechanism, range=range_name, budget=budget, bidders=bidder or None,
            tolerance=tolerance, time_limit=time_limit, progress=progress,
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
                "mechanism": mechanism,
                "passed": result.passed,
                "complete": result.complete,
                "bidders": rows,
            }
        )
    else:
        shown = table(["Bidder"], ["Utility", "Best gain", "Bound", "Tried"], ["Lie"])
        for name, row in ranked[:_SHOWN_BIDDERS]:
            bound = "none" if row.bound is None else f"{row.bound:.2g}"
            figures = money(row.utility), money(row.gain), bound, str(row.tried)
            shown.add_row(printable(name), *figures, row.lie or "")
        console().print(shown)
        verdict = "Passed: no lie that was tried gains more than the bound."
        if not result.passed:
            verdict = (
                f"Failed: {printable(ranked[0][0])} gains {money(ranked[0][1].gain)} by lying."
            )
        console().print(verdict, soft_wrap=True)
    if not result.passed:
        raise typer.Exit(1)
