"""The commands that take a sale folder to its seal: `init`, `audience`, `announce` and `seal`."""

import csv
from pathlib import Path
from typing import Annotated

import typer

import frankbid
from frankbid.cli import options
from frankbid.cli.output import names, rehearsal_notice, tell, typed, working
from frankbid.mechanisms.registry import DEFAULT_MECHANISM
from frankbid.rounding import beacon
from frankbid.support.text import counted, show_path

SalePath = Annotated[
    Path,
    typer.Argument(metavar="SALE", help="The folder with the seller's tables.", show_default=False),
]


def init(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="A folder to make, or an .xlsx workbook.")
    ],
    example: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A whole sale to practise on: screens or courses."),
    ] = None,
) -> None:
    """Write spreadsheets to fill in, which run as they are, or an invented sale."""
    from frankbid.sale.examples import BEACON, EXAMPLES, write_example, write_template

    place, sale = show_path(folder), typed(folder)
    if example is None:
        written = ", ".join(write_template(folder))
        tell(
            f"Wrote {written} in {place}, with invented bids for radio slots.",
            f"Edit them, then: frankbid run {sale}",
        )
        return
    tables = write_example(folder, example)
    tell(
        f"Wrote an invented sale of {EXAMPLES[example]} in {place}.",
        f"It has {', '.join(tables)}, and replies in bids/. To rehearse it:",
        f"  frankbid audience {sale}" if "segments.csv" in tables else None,
        f"  frankbid announce {sale} --currency EUR --round 1000 --rehearsal",
        f"  frankbid check {sale}",
        f"  frankbid seal {sale}",
        f"  frankbid run {sale} --beacon {typed(folder / BEACON)} --out outcome.json",
        f"  frankbid verify {sale} outcome.json",
        f"  frankbid invoice {sale} outcome.json --out invoices",
        f"  frankbid report {sale} outcome.json --out pages",
    )


def audience(
    folder: SalePath,
    radius: Annotated[
        float | None, typer.Option(metavar="METRES", help="How far a site reaches.")
    ] = None,
    peak: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="The share that it reaches right beside it, like 0.3."),
    ] = None,
    flat: Annotated[
        bool, typer.Option("--flat", help="Reach the peak share everywhere within the radius.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the table of an announced sale.")
    ] = False,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Work out who each site reaches, from the coordinates in items.csv and segments.csv."""
    made = frankbid.audience(
        folder, radius=radius, peak=peak, flat=flat, force=force, encoding=encoding, decimal=decimal
    )
    shape = "everywhere within its radius" if flat else "beside it, fading to none at its radius"
    idle, unreached = made.idle_sites, made.unreached_segments
    reach = "reaches" if len(idle) == 1 else "reach"
    tell(
        f"Wrote {show_path(made.path)}: {counted(made.links, 'pair')} of a site and a segment.",
        f"This is a model, not a measurement: a site reaches its peak share {shape}.",
        f"{counted(len(idle), 'site')} {reach} nobody: {names(idle, len(idle))}."
        if idle
        else "Every site reaches somebody.",
    )
    if unreached:
        tell(f"No site reaches {counted(len(unreached), 'segment')}: {names(unreached, 10)}.")
    _tell_kept(made.kept)


def announce(
    folder: SalePath,
    mechanism: Annotated[str, options.MECHANISM] = DEFAULT_MECHANISM,
    range_name: options.Range = None,
    payments: options.Payments = None,
    menu: options.Menu = None,
    tolerance: options.Tolerance = None,
    currency: options.CurrencyCode = None,
    value_caps: Annotated[
        bool,
        typer.Option("--value-caps", help="Let a bidder say the most that everything is worth."),
    ] = False,
    spending_limits: Annotated[
        bool,
        typer.Option("--spending-limits", help="Let a bidder say the most that it will pay."),
    ] = False,
    people: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="The columns of segments.csv that count people."),
    ] = None,
    draw_at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When the public draw is, like 2031-03-01T12:00+01:00."),
    ] = None,
    round_number: Annotated[
        int | None,
        typer.Option("--round", metavar="N", help="Or the round of drand's quicknet to draw from."),
    ] = None,
    rehearsal: Annotated[
        bool, typer.Option("--rehearsal", help="Only practise. The round may then be in the past.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Announce afresh, which voids the forms and any seal.")
    ] = False,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Fix the rules, and write a rules page and a form for each bidder."""
    kinds = None
    if people is not None:
        kinds = next(csv.reader([" ".join(people.split())], skipinitialspace=True))
    with working() as progress:
        made = frankbid.announce(
            folder, mechanism=mechanism, range=range_name, payments=payments, tolerance=tolerance,
            currency=currency, value_caps=value_caps, people=kinds, draw_at=draw_at,
            round=round_number, rehearsal=rehearsal, force=force, encoding=encoding,
            decimal=decimal, progress=progress, menu=menu, spending_limits=spending_limits,
        )  # fmt: skip
    tell(
        rehearsal_notice(rehearsal),
        f"Wrote the rules in {show_path(made.page.parent)}, and "
        f"{counted(len(made.forms), 'form')} in {show_path(folder / 'forms')}.",
        f"The forms list these kinds of people: {names(made.people)}." if made.people else None,
        f"Send every bidder {show_path(made.page)}, and only its own form.",
        f"Put the replies in {show_path(folder / 'bids')}, then: frankbid check {typed(folder)}",
    )
    if made.round is not None:
        tell(
            f"The draw is round {made.round} of the beacon, at {beacon.when(made.round)}. Close "
            "the bids in time to seal them and send out the seal before then.",
            f"The round then appears at {beacon.address_of(made.round)}",
        )
    _tell_kept(made.kept)


def seal(
    folder: SalePath,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier seal.")] = False,
    time_limit: options.TimeLimit = None,
    jobs: options.Jobs = None,
    verbose: options.Verbose = False,
    scheduler: options.Scheduler = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Close the bidding: solve the sale, and write a public seal and a receipt for each bidder."""
    with working(verbose) as progress:
        made = frankbid.seal(
            folder, force=force, time_limit=time_limit, jobs=jobs, executor=scheduler,
            encoding=encoding, decimal=decimal, progress=progress,
        )  # fmt: skip
    deadline = "you run the sale" if made.round is None else beacon.when(made.round)
    tell(
        rehearsal_notice(made.rehearsal),
        f"Sealed the bids of {counted(len(made.receipts), 'bidder')}.",
        f"With no reply, these bid zero: {names(made.silent)}." if made.silent else None,
        f"The seal's hash is {made.hash}",
        f"Send {show_path(made.path)} to every bidder before {deadline}, each with only its own "
        f"receipt from {show_path(folder / 'receipts')}.",
        f"Keep {show_path(folder / 'sealed.json')} private until the audit, and change no file.",
    )
    run = f"frankbid run {typed(folder)}"
    if made.round is not None:
        address, run = beacon.address_of(made.round), f"{run} --beacon beacon.json"
        tell(f"From that time, save round {made.round} as beacon.json from {address}")
    tell(f"Then: {run} --out outcome.json")
    _tell_kept(made.kept)


def _tell_kept(path: Path | None) -> None:
    if path is not None:
        tell(f"What this replaced is kept in {show_path(path)}.")
