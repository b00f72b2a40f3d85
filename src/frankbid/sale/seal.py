"""Close a sale: solve it, and commit to its rules, bids and results before the seed exists."""

import os
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from frankbid.errors import located
from frankbid.formats.sale.folder import announced_rules, read_sale
from frankbid.formats.sale.layout import layout_of
from frankbid.formats.sale.seals import Opening, Receipt, Salts, seal_of
from frankbid.formats.strict_json import collector_paused, dump
from frankbid.mechanisms.dispatch import solve
from frankbid.pages.files import file_name
from frankbid.sale.announce import refuse_if_due
from frankbid.sale.replies import silent_bidders
from frankbid.sale.staging import refuse_occupied, staged
from frankbid.support.control import Progress

_TOO_LATE = "It is too late to seal: announce the sale afresh, with a later draw."


@dataclass(frozen=True)
class SealSummary:
    path: Path
    hash: str
    """The SHA-256 of that file."""
    receipts: dict[str, Path]
    """By bidder."""
    silent: list[str]
    """Those who were sealed as bidding zero, for want of a reply."""
    round: int | None
    rehearsal: bool
    kept: Path | None
    """Where the files that it replaced now are."""


def seal(
    folder: str | os.PathLike[str],
    *,
    force: bool = False,
    time_limit: float | None = None,
    jobs: int | None = None,
    executor: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    progress: Progress | None = None,
) -> SealSummary:
    """Do every solve that needs no seed, and write public/seal.json, receipts/ and sealed.json."""
    layout = layout_of(folder)
    rules, old = announced_rules(layout), [layout.seal, layout.sealed, layout.receipts]
    refuse_occupied(old, force, "A seal that was sent out then no longer matches the sale.")
    refuse_if_due(rules.round, rules.rehearsal, _TOO_LATE)
    with collector_paused():
        sale = read_sale(layout, rules, encoding, decimal, seal=False)
    auction, silent = sale.auction(checked=True), silent_bidders(sale)
    with located(layout.place):
        solution = solve(
            auction, time_limit=time_limit, jobs=jobs, executor=executor, progress=progress
        )
    salts = Salts(rules=_salt(), bids={name: _salt() for name in auction.bidders}, results=_salt())
    opening = Opening(format="frankbid-sealed/1", salts=salts, results=solution.store())
    public, fingerprint = seal_of(rules, sale.inbox.written(), opening), rules.fingerprint()
    paths = {name: layout.receipts / file_name(name, ".json") for name in auction.bidders}
    with staged(layout, old, force) as stage:
        for name, path in paths.items():
            receipt = Receipt(
                format="frankbid-receipt/1",
                rehearsal=rules.rehearsal,
                bidder=name,
                rules=fingerprint,
                salt=salts.bids[name],
            )
            stage.write(path, dump(receipt))
        stage.write(layout.sealed, dump(opening))
        stage.write(layout.seal, dump(public))
        # The round may have come during a long solve.
        refuse_if_due(rules.round, rules.rehearsal, _TOO_LATE)
    return SealSummary(
        layout.seal, public.fingerprint(), paths, silent, rules.round, rules.rehearsal, stage.kept
    )


def _salt() -> str:
    return secrets.token_hex(32)
