"""The command `check`."""

from pathlib import Path
from typing import Annotated

import typer

import frankbid
from frankbid.cli import options
from frankbid.cli.output import tell, working
from frankbid.errors import located
from frankbid.mechanisms.registry import DEFAULT_MECHANISM, MECHANISMS
from frankbid.support.text import show_path


def check(
    path: options.AuctionPath,
    mechanism: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="Check for this one. By default, the first that takes the bids."
        ),
    ] = None,
    menu: options.Menu = None,
    receipt: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With a form: the bidder's receipt.")
    ] = None,
    seal: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With a form: the seller's seal.json.")
    ] = None,
    encoding: options.Encoding = None,
    decimal: options.DecimalMark = None,
) -> None:
    """Say back what an auction, a sale's replies or one bidder's form holds, without running it."""
    from frankbid.cli import readback
    from frankbid.sale.check import is_form
    from frankbid.sale.folder import is_sale

    if receipt is not None or seal is not None or is_form(path):
        own = frankbid.check_form(
            path, receipt=receipt, seal=seal, encoding=encoding, decimal=decimal
        )
        readback.print_own_bid(path, own)
    elif is_sale(path):
        auction = readback.checked_sale(path, encoding, decimal)
        _check_auction(path, auction, mechanism, menu)
        readback.print_next_step(path, auction)
    else:
        auction = frankbid.load(path, encoding=encoding, decimal=decimal)
        _check_auction(path, auction, mechanism, menu)


def _check_auction(
    path: Path, auction: "frankbid.Auction", mechanism: str | None, menu: str | None
) -> None:
    from frankbid.cli.readback import print_readback
    from frankbid.cli.summaries import describe, describe_kinds

    if mechanism is None and auction.announcement is not None:
        mechanism = auction.announcement.mechanism
    refused = MECHANISMS[DEFAULT_MECHANISM].refused_kinds(auction)
    takers = [name for name, record in MECHANISMS.items() if not record.refused_kinds(auction)]
    chosen = mechanism or next(iter(takers), DEFAULT_MECHANISM)
    with working(), located(show_path(path)):
        frankbid.check(auction, chosen, menu=menu)
    note = f" The {DEFAULT_MECHANISM} does not take {' or '.join(refused)} bids." if refused else ""
    note += f" {' and '.join(takers)} do." if refused and len(takers) > 1 else ""
    if auction.spending_limits:
        note = f" Only {' and '.join(takers)} takes spending limits."
    tell(
        f"{show_path(path)} is valid for --mechanism {chosen}: {describe(auction)}.{note}",
        describe_kinds(auction),
        f"Digest: {auction.digest}",
        "The digest is a fingerprint, which changes if any item, bidder or bid does.",
    )
    print_readback(auction)
