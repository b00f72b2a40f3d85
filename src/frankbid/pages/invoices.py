"""Bill a finished sale: two tables for the seller, and a page for each winner or payer."""

import os
import warnings
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from frankbid.analysis.verify import findings_of
from frankbid.auction import Auction, offered
from frankbid.errors import InputError, InputWarning
from frankbid.formats.html import environment, file_name
from frankbid.formats.results import encode_csv
from frankbid.formats.strict_json import first_bytes
from frankbid.mechanisms.dispatch import require_auction
from frankbid.messages import in_plain_words
from frankbid.outcome import Outcome, with_surplus
from frankbid.pages import files
from frankbid.pages.figures import amounts_due, money_to_bill
from frankbid.sale.folder import refuse_reserved
from frankbid.support.atomic import make_folder, recover, transaction
from frankbid.support.control import Control, Progress
from frankbid.support.text import counted, show_path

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
    refuse_reserved(folder, is_folder=True)
    recover(folder)
    _refuse_other_tables(folder)
    remarks = files.remarks_of(findings_of(auction, outcome, tolerance, progress=progress))
    if remarks and not verified:
        more = f" It gives {counted(len(remarks), 'warning')} in all." if remarks[1:] else ""
        warning = "`frankbid verify` warns: " + in_plain_words(remarks[0]) + more
        warnings.warn(warning, InputWarning, stacklevel=2)
    outcome = with_surplus(outcome, offered(auction))
    due = amounts_due(auction, outcome, money)
    bills = {
        name: Invoice(
            amount, money.code, sorted(row.delivered), folder / f"invoice-{file_name(name)}"
        )
        for name, row in sorted(outcome.bidders.items())
        if (amount := money.billed(due[name])) or row.items
    }
    rehearsal = auction.rehearsal or outcome.rehearsal
    template, control = environment().get_template("invoice.html"), Control(progress=progress)
    make_folder(folder, private=True)
    with transaction(folder) as step:
        _refuse_other_tables(folder)
        files.refuse_other_files(_GENERATOR, (b.page for b in bills.values()), "a frankbid invoice")
        # The amounts are the first file to go and the last to come, so they mark a whole set.
        old = [folder / name for name in _HEADERS if os.path.lexists(folder / name)]
        old += files.pages_in(_GENERATOR, folder)
        if first_bytes(notice := folder / _NOTICE, files.HEAD_BYTES) == _NOTICE_TEXT:
            old.append(notice)
        if rehearsal and (notice in old or not os.path.lexists(notice)):
            # The tables' columns are fixed, so the mark stands beside them.
            step.write(notice, _NOTICE_TEXT)
        for done, (name, bill) in enumerate(bills.items()):
            control.report("Writing invoices", done, len(bills))
            page = template.render(
                name=name,
                bill=bill,
                money=money,
                surplus=outcome.bidders[name].surplus,
                rounded_down=bill.amount < money.billed(outcome.bidders[name].payment),
                rehearsal=rehearsal,
                seal=auction.announcement and auction.announcement.seal_hash,
            )
            step.write(bill.page, page.encode(), private=True)
        for name, rows in _tables(bills).items():
            step.write(folder / name, encode_csv([_HEADERS[name], *rows]), private=True)
        step.commit(old)
    return bills


def _refuse_other_tables(folder: Path) -> None:
    """A table that was edited, to mark who has paid for example, loses the header written here."""
    for name, header in _HEADERS.items():
        head = first_bytes(folder / name, files.HEAD_BYTES).removeprefix(b"\xef\xbb\xbf")
        if os.path.lexists(folder / name) and not head.startswith(encode_csv([header])):
            raise InputError(
                f"{show_path(folder / name)} was not written by frankbid, or has been edited "
                "since. Move it, or choose another folder."
            )


def _tables(bills: dict[str, Invoice]) -> dict[str, list[Any]]:
    return {
        _BOOKINGS: sorted((item, name) for name, bill in bills.items() for item in bill.items),
        _AMOUNTS: [(name, bill.amount, bill.currency) for name, bill in bills.items()],
    }
