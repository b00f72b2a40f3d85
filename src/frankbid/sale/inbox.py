"""All the replies in bids/: which file speaks for whom, and the auction that they make."""

import hmac
import warnings
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from frankbid.auction import Auction, Provenance, with_provenance
from frankbid.errors import InputError
from frankbid.formats.strict_json import collector_paused
from frankbid.market import Announcement
from frankbid.mechanisms.dispatch import check
from frankbid.mechanisms.registry import menu_of
from frankbid.mechanisms.solution import Sealed
from frankbid.messages import indented, joined, message_of
from frankbid.sale.commitments import OpenedSeal, open_seal
from frankbid.sale.folder import REJECTED, SaleFolder
from frankbid.sale.reply import Reply, Requirements, read_as_sealed
from frankbid.sale.rules import Rules, read_announced_tables, token_hash
from frankbid.sheets.bids import WrittenBid
from frankbid.sheets.names import Spellings
from frankbid.sheets.tables import Problems, warn
from frankbid.support.text import counted, show, show_path


@dataclass(frozen=True)
class ReplyFile:
    path: Path
    bidder: str | None
    """None where it is not known whom the file speaks for."""
    is_form: bool
    values: int
    problems: list[str]


class Inbox:
    """An announced sale, with the replies that have been read so far.

    A faulty reply raises nothing until `auction`, so that every one of them can be reported.
    `encoding` and `decimal` are for plain tables: a form must be clear without them.
    """

    def __init__(
        self,
        folder: SaleFolder,
        rules: Rules,
        seal: OpenedSeal | None,
        encoding: str | None,
        decimal: str | None,
    ) -> None:
        self._folder, self._rules, self._seal = folder, rules, seal
        self._encoding, self._decimal = encoding, decimal
        self._market_tables = market_tables = read_announced_tables(folder, rules)
        self._requirements = Requirements.of_sale(market_tables, rules)
        self._register, self._fingerprint = Spellings(market_tables.bidders), rules.fingerprint()
        self._currency = replace(market_tables.currency)
        """What the seller's tables and the valid replies together are written in."""
        self._bids: dict[Path, WrittenBid] = {}
        self.files: list[ReplyFile] = []

    def add(self, path: Path) -> None:
        """Read one reply into `files`."""
        bidder, is_form, bid, faults = None, False, WrittenBid(), []
        try:
            reply = Reply(path, self._encoding, self._decimal, budgets=self._rules.spending_limits)
            is_form = reply.credentials is not None
            bidder = self._sender(reply)
            bid, problems = reply.read(self._requirements), Problems()
            if reply.currency.unit:
                self._currency.note(reply.currency.unit, reply.place, problems)
            problems.raise_if_any()
        except InputError as refusal:
            faults = [message_of(refusal)]
        if faults and self._seal is not None:
            sealed = read_as_sealed(
                path,
                self._encoding,
                self._decimal,
                requirements=lambda _: self._requirements,
                is_sealed=self._is_sealed,
                may_be_lenient=self._seal.is_lenient,
                budgets=self._rules.spending_limits,
                refusal=faults[0],
            )
            if sealed is not None:
                bidder, bid, faults = self._sender(sealed[0]), sealed[1], []
        self._bids[path] = bid
        self.files.append(ReplyFile(path, bidder, is_form, bid.count(), faults))

    def _is_sealed(self, reply: Reply, bid: WrittenBid) -> bool:
        """Whether the seal holds this bid, and the reply may speak for its bidder."""
        bidder = self._register.get(reply.bidder)
        if bidder is not None and self._seal is not None and self._seal.holds(bidder, bid):
            with suppress(InputError):
                return self._sender(reply) == bidder
        return False

    def _sender(self, reply: Reply) -> str:
        """The registered bidder for whom it speaks. A form must prove that by its token."""
        claim, bidder = reply.credentials, self._register.get(reply.bidder)
        if claim is not None and claim.rules != self._fingerprint:
            raise InputError(
                f"{reply.place}: this form, for {show(claim.bidder)}, is from another sale, or "
                "from other rules than the present ones. Ask for a reply on this sale's own form."
            )
        if bidder is None:
            raise InputError(
                f"{reply.place}: {show(reply.bidder)} is not a registered bidder."
                f"{self._register.suggestion(reply.bidder)} Only those in the `bidders` table may "
                "bid."
            )
        if claim is not None:
            expected = self._rules.tokens.get(bidder, "").encode(errors="replace")
            if not hmac.compare_digest(token_hash(bidder, claim.token).encode(), expected):
                raise InputError(
                    f"{reply.place}: the name {show(claim.bidder)} does not match the form's "
                    "token. Each bidder must use the form that was sent to it, and leave both as "
                    "they are."
                )
        return bidder

    def refuse_second_replies(self) -> None:
        """Where several files speak for one bidder, that is a problem of each."""
        by_bidder: dict[str | None, list[ReplyFile]] = defaultdict(list)
        for file in self.files:
            by_bidder[file.bidder].append(file)
        for file in self.files:
            if file.bidder is not None and len(own := by_bidder[file.bidder]) > 1:
                other = own[1] if file is own[0] else own[0]
                file.problems.append(
                    f"{show_path(file.path)}: {show(other.path.name)} also speaks for "
                    f"{show(file.bidder)}. Keep only the one that the bidder means."
                )

    def valid_bids(self) -> dict[str, WrittenBid]:
        """By bidder."""
        valid = (file for file in self.files if not file.problems)
        return {file.bidder: self._bids[file.path] for file in valid if file.bidder is not None}

    def silent_bidders(self) -> list[str]:
        """Those with no reply. It warns of a form that was filled in, but left in forms/."""
        silent = sorted(set(self._market_tables.bidders) - {file.bidder for file in self.files})
        for name in silent:
            path, values = self._folder.form_of(name), 0
            with suppress(InputError), warnings.catch_warnings(action="ignore"):
                values = Reply(path, None, None).read(Requirements()).count()
            if values:
                warn(
                    show_path(path),
                    f"it is filled in, but {show(name)} has no reply in bids/, and only that "
                    "folder is read. If this is its reply, copy it there.",
                )
        return silent

    def auction(self, *, checked: bool = False) -> Auction:
        """Raises for a faulty reply, a file that would go unread, or a change since the seal.

        If it is `checked`, a bid that the mechanism does not take is a fault of its file too.
        """
        faults, bids = [], self.valid_bids()
        try:
            self._folder.refuse_unread_files(strict=not (self._seal and self._seal.is_lenient))
        except InputError as error:
            faults.append(message_of(error))
        refusal = None
        try:
            auction = self._auction_of(bids, checked)
        except InputError as error:
            refusal = message_of(error)
            self._blame_files(checked)
        if fault := self._faulty_files() or refusal:
            faults.append(f"{self._folder.place}: " + fault)
        if faults:
            raise InputError(joined("\n", faults))
        if self._seal is not None:
            self._seal.check(bids)
        return with_provenance(auction, self._provenance())

    def _auction_of(self, bids: Mapping[str, WrittenBid], checked: bool) -> Auction:
        auction = self._market_tables.auction(bids)
        if checked:
            check(auction, self._rules.mechanism, menu=menu_of(self._rules))
        return auction

    def _blame_files(self, checked: bool) -> None:
        """Where the bids together are refused, note the fault of each that is refused alone."""
        for file in self.files:
            if file.bidder is not None and not file.problems:
                try:
                    self._auction_of({file.bidder: self._bids[file.path]}, checked)
                except InputError as error:
                    file.problems.append(f"{show_path(file.path)}: " + message_of(error))

    def _faulty_files(self) -> str | None:
        """One message with the problems of all the files, if any has one."""
        faulty = [file for file in self.files if file.problems]
        if not faulty:
            return None
        heading = f"{counted(len(faulty), 'file')} in bids/ cannot be used:"
        return (
            indented(joined("\n", [heading, *(text for file in faulty for text in file.problems)]))
            + "\nAsk for a corrected reply. One that is still invalid at the close bids zero: "
            f"move it out of bids/, to a folder named {REJECTED} beside it."
        )

    def _provenance(self) -> Provenance:
        rules = self._rules
        announcement = Announcement(
            mechanism=rules.mechanism,
            range=rules.range,
            payments=rules.payments,
            tolerance=rules.tolerance,
            round=rules.round,
            seal_hash=self._seal.seal.fingerprint() if self._seal else None,
            decimals=rules.decimals,
            covers_page=rules.page is not None,
            menu=rules.menu,
            spending_limits=rules.spending_limits,
        )
        if self._seal is not None:
            announcement = Sealed(**asdict(announcement), results=self._seal.opening.results)
        return replace(
            self._market_tables.provenance,
            currency=rules.currency or self._currency.code,
            currency_sign=self._currency.unit or None,
            rehearsal=rules.rehearsal,
            announcement=announcement,
        )


def read_inbox(
    folder: SaleFolder,
    rules: Rules,
    encoding: str | None,
    decimal: str | None,
    *,
    ignore_seal: bool = False,
) -> Inbox:
    with collector_paused():
        seal = None if ignore_seal else open_seal(folder, rules)
        inbox = Inbox(folder, rules, seal, encoding, decimal)
        for path in folder.reply_files():
            inbox.add(path)
    inbox.refuse_second_replies()
    return inbox
