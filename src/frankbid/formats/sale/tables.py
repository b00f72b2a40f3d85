"""The seller's tables in a sale folder, and the digests that fix them."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from frankbid.errors import InputError, located
from frankbid.formats.sale.layout import REJECTED, REPLACED, Layout
from frankbid.formats.sheets.cells import read_tables
from frankbid.formats.sheets.currency import Currency
from frankbid.formats.sheets.measures import COORDINATES, read_measures
from frankbid.formats.sheets.offer import Offer, read_offer
from frankbid.formats.sheets.problems import Problems
from frankbid.formats.sheets.sources import files_in, read_file
from frankbid.formats.sheets.strays import report_files
from frankbid.formats.sheets.tables import Table
from frankbid.market import Market
from frankbid.support.display import printable
from frankbid.support.json_text import quoted

SELLERS_TABLES = ("items", "bidders", "segments", "audience")


def read_sellers_tables(
    layout: Layout, encoding: str | None, decimal: str | None, code: str | None
) -> tuple[Offer, dict[str, str]]:
    """With each table's digest. `code` is the sale's currency, if it has one."""
    problems, currency = Problems(strict=True), Currency()
    chosen = {k: path for k, path in files_in(layout.root)[0].items() if k in SELLERS_TABLES}
    for kind in ("items", "bidders"):
        if kind not in chosen:
            raise InputError(
                f"{layout.place}: it has no file named {kind}.csv. A sale must list its items and "
                "register its bidders before any bid arrives."
            )
    sheets = {kind: read_file(path, kind, encoding) for kind, path in chosen.items()}
    tables = read_tables(sheets, decimal, currency, problems)
    if code is not None:
        currency.note(code, "the sale", problems)
    offer = read_offer(tables, decimal, currency, problems)
    problems.settle()
    with located(layout.place):
        market = Market(offer.items, offer.bidders, offer.audience)
    return offer, _digests(market, offer, tables, decimal)


def refuse_strays(layout: Layout, strict: bool = True) -> None:
    """Any other file that looks like input would go unread."""
    (chosen, others), problems = files_in(layout.root), Problems(strict)
    for path in (path for kind, path in chosen.items() if kind not in SELLERS_TABLES):
        problems.unread(
            printable(str(path)),
            "an announced sale reads bids and limits only from its folder bids/, with one file "
            "for each bidder. Move this file out of the sale.",
        )
    fix = "If it is one bidder's reply, put it in bids/. Otherwise, move it out of the sale."
    report_files([p for p in others if not _is_own(layout, p)], layout.place, problems, fix)
    problems.settle()


def _is_own(layout: Layout, path: Path) -> bool:
    with suppress(OSError):
        return path.is_dir() and (path.name in (REJECTED, REPLACED) or layout.holds(path))
    return False


def _digests(
    market: Market, offer: Offer, tables: Mapping[str, Table], decimal: str | None
) -> dict[str, str]:
    """Of what was read, so that the order of the rows and a file's encoding change nothing."""
    places = _measured(tables["items"], "item", (*COORDINATES, "radius", "peak"), decimal)
    stock = zip(market.items, market.supply.tolist(), market.reserve.texts(), strict=True)
    lines: dict[str, Iterable[str]] = {
        "items": (f"{quoted(name)},{n},{reserve},{places[name]}" for name, n, reserve in stock),
        "bidders": map(quoted, market.bidders),
    }
    if offer.census is not None:
        heads = sorted(offer.census.heads.items())
        centres = _measured(tables["segments"], "segment", COORDINATES, decimal)
        lines["segments"] = (
            f"{quoted(name)},{centres[name]}" + "".join(f",{quoted(k)}:{n[name]}" for k, n in heads)
            for name in sorted(centres)
        )
    if market.audience is not None:
        shares = zip(market.audience.segments, market.audience.table.texts(False), strict=True)
        lines["audience"] = (f"{quoted(name)},{row}" for name, row in shares)
    return {
        kind: "sha256:" + hashlib.sha256("\n".join(rows).encode()).hexdigest()
        for kind, rows in lines.items()
    }


def _measured(table: Table, key: str, names: Sequence[str], decimal: str | None) -> dict[str, str]:
    columns = read_measures(table, names, decimal)[0].values()
    return {
        name: ",".join("" if number is None else str(number) for number in numbers)
        for name, *numbers in zip(table.columns[key], *columns, strict=True)
    }
