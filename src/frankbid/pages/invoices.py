"""Bill a finished sale: two tables for the seller, and a page for each winner or payer."""

import os
import warnings
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

from frankbid.analysis.verify import verify
from frankbid.auction import Auction, offered
from frankbid.errors import InputError, InputWarning
from frankbid.formats.existing import check_target
from frankbid.formats.results import encode_csv
from frankbid.mechanisms.dispatch import require_auction
from frankbid.outcome import Outcome, with_surplus
from frankbid.pages import files
from frankbid.pages.currency import money_to_bill
from frankbid.pages.matching import remarks_of
from frankbid.support.atomic import make_folder, write_atomically
from frankbid.support.control import Control, Progress
from frankbid.support.display import counted, printable

_GENERATOR = "frankbid invoice"
_AMOUNTS, _BOOKINGS = "invoices.csv", "bookings.csv"
_NOTICE = "REHEARSAL.txt"
_NOTICE_TEXT = (
    b"invoices.csv and bookings.csv are from a rehearsal, and not a real sale.\n"
    b"Nothing is sold, and nothing is owed. Do not import them into your accounts.\n"
)
_HEADERS = {_AMOUNTS: ("bidder", "amount", "currency"), _BOOKINGS: ("item", "bidder")}


@dataclass(frozen=True)
class Invoice:
    """One bidder's bill."""

    amount: Decimal
    """In whole smallest units. Below 0, the seller owes it to the bidder."""
    currency: str
    """The ISO 4217 code, or "" where none is known."""
    items: list[str]
    """What is booked: the items won, without the surplus."""
    page: Path


def invoice(
    auction: Auction,
    outcome: Outcome,
    folder: str | os.PathLike[str],
    *,
    currency: str | None = None,
    verified: bool = False,
    tolerance: float | None = None,
    progress: Progress | None = None,
) -> dict[str, Invoice]:
    """Write invoices.csv, bookings.csv and a page for each winner or payer, and return the bills.

    The outcome must pass `verify`, with the same `tolerance`, which takes about as long as the sale
    did. Where it has already been `verified`, the warnings are not repeated.
    """
    require_auction(auction)
    money, folder = money_to_bill(auction, currency), Path(folder)
    files.refuse_reserved(folder)
    _refuse_other_tables(folder)
    control = Control(progress=progress)
    remarks = remarks_of(verify(auction, outcome, tolerance=tolerance, progress=progress))
    if remarks and not verified:
        more = f" It gives {counted(len(remarks), 'warning')} in all." if remarks[1:] else ""
        warnings.warn(f"`frankbid verify` warns: {remarks[0]}{more}", InputWarning, stacklevel=2)
    outcome = with_surplus(outcome, offered(auction))
    bills = {
        name: Invoice(
            amount, money.code, sorted(row.delivered), folder / f"invoice-{files.file_name(name)}"
        )
        for name, row in sorted(outcome.bidders.items())
        if (amount := money.billed(row.payment)) or row.items
    }
    pages = [bill.page for bill in bills.values()]
    files.refuse_strangers(_GENERATOR, pages, "a frankbid invoice")
    make_folder(folder)
    for name in _HEADERS:
        check_target(folder / name, (".csv",))
    files.remove_stale(_GENERATOR, folder, pages)
    rehearsal = auction.rehearsal or outcome.rehearsal
    if rehearsal and not os.path.lexists(folder / _NOTICE):
        # The tables' columns are fixed, so the mark stands beside them.
        write_atomically(folder / _NOTICE, _NOTICE_TEXT)
    template = files.environment().get_template("invoice.html")
    for done, (name, bill) in enumerate(bills.items()):
        control.report("Writing invoices", done, len(bills))
        page = template.render(
            name=name,
            bill=bill,
            money=money,
            surplus=outcome.bidders[name].surplus,
            rehearsal=rehearsal,
            seal=auction.announcement and auction.announcement.seal_hash,
        )
        write_atomically(bill.page, page.encode())
    _write_tables(folder, bills)
    if not rehearsal and files.head_of(folder / _NOTICE) == _NOTICE_TEXT:
        (folder / _NOTICE).unlink()
    return bills


def _refuse_other_tables(folder: Path) -> None:
    """A table that was edited, to mark who has paid for example, loses the header written here."""
    for name, header in _HEADERS.items():
        head = files.head_of(folder / name).removeprefix(b"\xef\xbb\xbf")
        if os.path.lexists(folder / name) and not head.startswith(encode_csv([header])):
            raise InputError(
                f"{printable(str(folder / name))} was not written by frankbid, or has been edited "
                "since. Move it, or choose another folder."
            )


def _write_tables(folder: Path, bills: dict[str, Invoice]) -> None:
    amounts = [(name, bill.amount, bill.currency) for name, bill in bills.items()]
    bookings = sorted((item, name) for name, bill in bills.items() for item in bill.items)
    write_atomically(folder / _AMOUNTS, encode_csv([_HEADERS[_AMOUNTS], *amounts]))
    write_atomically(folder / _BOOKINGS, encode_csv([_HEADERS[_BOOKINGS], *bookings]))
