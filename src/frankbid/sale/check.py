"""The step `check`, which writes nothing.

The seller checks all the replies: which file speaks for whom, who is silent, and what is wrong.
A bidder checks its own, without the seller's files: how it is read, and that the seal holds it.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats.strict_json import PathLike, read_bytes
from frankbid.mechanisms.dispatch import check
from frankbid.messages import Message, message_of
from frankbid.sale import form
from frankbid.sale.commitments import Receipt, Seal, bid_commitment, read_seal
from frankbid.sale.folder import open_folder
from frankbid.sale.inbox import ReplyFile, read_inbox
from frankbid.sale.reply import Reply, Requirements, read_as_sealed
from frankbid.sale.rules import REHEARSAL, read_rules
from frankbid.sheets.bids import WrittenBid
from frankbid.sheets.names import identity
from frankbid.sheets.readers.workbook import Workbook, is_workbook
from frankbid.sheets.tables import warn
from frankbid.support.text import show


@dataclass(frozen=True)
class Replies:
    files: list[ReplyFile]
    silent: list[str]
    """The registered bidders for whom no file speaks."""
    problem: str | None
    """Why the sale cannot be run as it stands, in full."""
    auction: Auction | None
    """None where there is a problem."""


def check_sale(
    folder: PathLike, *, encoding: str | None = None, decimal: str | None = None
) -> Replies:
    """Read every reply of an announced sale. A faulty one is reported, and raises nothing."""
    sale = open_folder(folder)
    inbox = read_inbox(sale, read_rules(sale), encoding, decimal)
    auction, problem = None, None
    try:
        auction = inbox.auction(checked=True)
    except InputError as error:
        problem = message_of(error)
    return Replies(inbox.files, inbox.silent_bidders(), problem, auction)


@dataclass(frozen=True)
class OwnBid:
    """What a bidder learns from checking its own reply."""

    bidder: str
    bid: WrittenBid
    unit: str | None
    """The currency's code or sign."""
    rules: str | None
    """Their fingerprint."""
    rehearsal: bool
    round: int | None
    seal_hash: str | None = None
    failure: str | None = None
    """Why the seal does not hold this bid."""

    @property
    def sealed(self) -> bool:
        return self.seal_hash is not None and self.failure is None


def is_form(path: Path) -> bool:
    with suppress(InputError):
        if path.is_file() and path.suffix.lower() not in (".json", ".csv"):
            return is_workbook(content := read_bytes(path)) and form.is_form(Workbook(content, ""))
    return False


def check_form(
    path: PathLike,
    *,
    receipt: PathLike | None = None,
    seal: PathLike | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> OwnBid:
    """Read a form, or a plain table of one bidder's bids, exactly as the sale will.

    Given the bidder's `receipt` and the public `seal`, also check that this is the bid in the seal.
    """
    if (receipt is None) != (seal is None):
        raise InputError(Message("setting.receipt_and_seal"))
    proof = None
    if receipt is not None and seal is not None:
        proof = Receipt.read(Path(receipt)), read_seal(Path(seal))
    reply, bid = _read_alone(Path(path), encoding, decimal, proof)
    copy = reply.hidden_sheet[0]
    found = OwnBid(
        reply.bidder,
        bid,
        unit=(copy and copy.currency) or reply.currency.unit or None,
        rules=reply.credentials.rules if reply.credentials else None,
        rehearsal=copy.rehearsal if copy else False,
        round=copy.round if copy else None,
    )
    if proof is not None:
        own, public = proof
        found = replace(
            found,
            rules=own.rules,
            rehearsal=public.rehearsal or own.rehearsal or found.rehearsal,
            round=public.round,
            seal_hash=public.fingerprint(),
            failure=_why_not_sealed(reply, copy, bid, own, public),
        )
    if found.rehearsal:
        warn(reply.place, REHEARSAL)
    return found


def _read_alone(
    path: Path, encoding: str | None, decimal: str | None, proof: tuple[Receipt, Seal] | None
) -> tuple[Reply, WrittenBid]:
    """By what the form itself says of its sale, and with the checks of that sale's mechanism."""
    # A plain table does not say what `budget` means in its sale, but a seal will settle that.
    budgets = proof is not None
    try:
        reply = Reply(path, encoding, decimal, budgets=budgets)
        bid = reply.read(Requirements.stated_in(reply))
    except InputError as refusal:
        sealed = proof and read_as_sealed(
            path,
            encoding,
            decimal,
            requirements=Requirements.stated_in,
            is_sealed=lambda reply, bid: _why_not_sealed(reply, None, bid, *proof) is None,
            may_be_lenient=True,  # A bidder's files do not say which version sealed the sale.
            budgets=budgets,
            refusal=message_of(refusal),
        )
        if sealed is None:
            raise
        return sealed
    copy, names = reply.hidden_sheet
    if copy is not None and bid.nests:
        with located(reply.place):
            check(Auction(names["item"], {reply.bidder: bid.item_terms()}), copy.mechanism)
    return reply, bid


def _why_not_sealed(
    reply: Reply, copy: form.RulesCopy | None, bid: WrittenBid, receipt: Receipt, seal: Seal
) -> str | None:
    if identity(receipt.bidder) != identity(reply.bidder):
        return f"the receipt is for {show(receipt.bidder)}, and not for {show(reply.bidder)}"
    if reply.credentials is not None and reply.credentials.rules != receipt.rules:
        return "the receipt is from another sale, or from other rules than those of the form"
    if copy is not None and (copy.round, copy.rehearsal) != (seal.round, seal.rehearsal):
        return "the seal and the form differ on the round of the draw, or on the rehearsal"
    commitment = bid_commitment(receipt.salt, receipt.rules, receipt.bidder, bid)
    if seal.bids.get(receipt.bidder) != commitment:
        return (
            "the seal does not hold this bid. Either another bid or none was sealed for you, or "
            "this file has changed since you sent it, or the receipt is not of this seal"
        )
    return None
