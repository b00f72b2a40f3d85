"""Arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from frankbid.mechanisms.registry import MECHANISMS

AuctionPath = Annotated[
    Path,
    typer.Argument(
        metavar="AUCTION",
        help="JSON, a CSV file or folder, a sale, a workbook (.xlsx, .ods, .xls, .xlsb) or CATS.",
        show_default=False,
    ),
]
OutcomePath = Annotated[
    Path, typer.Argument(metavar="OUTCOME", help="The JSON outcome.", show_default=False)
]
CurrencyCode = Annotated[
    str | None,
    typer.Option(metavar="CODE", help="Such as USD, EUR or JPY, if the auction does not say."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Seed = Annotated[
    str | None,
    typer.Option(metavar="TEXT", help="Decides the draw. By default, 128 bits from the system."),
]
MECHANISM = typer.Option(
    metavar="NAME", help=f"{', '.join(MECHANISMS)}. Choose before you see the bids."
)
Payments = Annotated[
    str | None,
    typer.Option(metavar="RULE", help="proportional (the lottery's default), expected or sampled."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Price on this Dask cluster. Its workers see the bids."),
]
Range = Annotated[
    str | None,
    typer.Option("--range", metavar="NAME", help="The lottery's range: tight (default) or paper."),
]
Menu = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The prices of near-vcg: adaptive (default) or relaxed."),
]
Tolerance = Annotated[
    float | None,
    typer.Option(
        metavar="T",
        help="The certified gap, as a share of the objective. Each mechanism has its own default.",
    ),
]
Loosest = Annotated[
    float | None,
    typer.Option(metavar="T", help="The loosest to accept: by default 1e-4, or the rules'."),
]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Give up, with status 3, after solving for this long."),
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Threads for the payments. By default, all cores.")
]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Show the course of the solve, on standard error.")
]
Encoding = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A CSV file's code page, such as cp1250, if it is unclear."),
]
DecimalMark = Annotated[
    str | None,
    typer.Option(metavar="MARK", help="A spreadsheet's decimal mark, . or , if it is unclear."),
]
