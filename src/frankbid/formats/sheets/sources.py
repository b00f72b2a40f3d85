"""Which file, sheet or frame holds which table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats.sheets import encodings
from frankbid.formats.sheets.assemble import assemble
from frankbid.formats.sheets.delimited import read_delimited
from frankbid.formats.sheets.frames import read_frame
from frankbid.formats.sheets.headers import find_header, heading, misspelling
from frankbid.formats.sheets.problems import Problems, warn
from frankbid.formats.sheets.strays import TEXT_SUFFIXES, contents_of, report_files, report_sheets
from frankbid.formats.sheets.tables import COLUMNS
from frankbid.formats.sheets.workbook import Workbook
from frankbid.formats.source import read_bytes
from frankbid.formats.strict_json import collector_paused
from frankbid.support.display import printable, show


def from_frames(
    bids: Any,
    items: Any = None,
    bidders: Any = None,
    audience: Any = None,
    *,
    decimal: str | None = None,
) -> Auction:
    """An auction from pandas or Polars frames with the columns of the spreadsheet tables."""
    given = {"items": items, "bidders": bidders, "audience": audience}
    frames = {kind: frame for kind, frame in given.items() if frame is not None} | {"bids": bids}
    with collector_paused():
        sheets = {kind: read_frame(frame, kind) for kind, frame in frames.items()}
        return assemble(sheets, "the frames", decimal, Problems())


def from_lone_table(
    path: Path, content: bytes, encoding: str | None, decimal: str | None
) -> Auction:
    place, problems = printable(str(path)), Problems()
    beside = [
        f"{kind}.csv"
        for kind in COLUMNS
        if kind != "bids" and os.path.isfile(path.with_name(f"{kind}.csv"))
    ]
    if beside:
        problems.unread(
            place, f"read alone. To use {' and '.join(beside)} too, give their folder instead."
        )
    text = encodings.decode(content, place, encoding)
    return assemble({"bids": read_delimited(text, place, "bids")}, place, decimal, problems)


def from_folder(folder: Path, encoding: str | None, decimal: str | None) -> Auction:
    place, problems = printable(str(folder)), Problems()
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{place}: cannot be read ({error.strerror}). Check the path.") from None
    stems = {path.name: path.stem for path in paths if path.suffix.lower() in TEXT_SUFFIXES}
    chosen = _assign(stems, place, "file")
    report_files([path for path in paths if path.name not in chosen.values()], place, problems)
    _require_bids(chosen, f"{place}: it has no file named bids.csv. Add one.")
    sheets = {}
    for kind, name in chosen.items():
        own = printable(str(folder / name))
        with located(own):
            content = read_bytes(folder / name)
        sheets[kind] = read_delimited(encodings.decode(content, own, encoding), own, kind)
    return assemble(sheets, place, decimal, problems)


def from_workbook(content: bytes, place: str, decimal: str | None) -> Auction:
    book, problems = Workbook(content, place), Problems()
    if book.binary:
        warn(
            place,
            "an .xls or .xlsb file cannot be checked for hidden rows and columns, struck-out "
            "cells, mixed currency formats or formulas' errors, nor an .xlsb file for merged "
            "cells. Save it as .xlsx to have them checked.",
        )
    titles = {name: name for name in book.names}
    if all(heading(name)[0] not in COLUMNS for name in book.names):
        titles |= dict.fromkeys(_lone_bids_sheet(book), "bids")
    chosen = _assign(titles, place, "sheet")
    report_sheets(book, [name for name in titles if name not in chosen.values()], place, problems)
    _require_bids(chosen, f"{place}: it has no sheet named bids. Add one.")
    sheets = {kind: book.sheet(name) for kind, name in chosen.items()}
    sheets = {kind: sheet for kind, sheet in sheets.items() if sheet.rows or kind == "bids"}
    return assemble(sheets, place, decimal, problems)


def _lone_bids_sheet(book: Workbook) -> list[str]:
    """Where no sheet has a table's name: the one sheet that stands out as the bids, if any does."""
    if len(book.names) == 1:
        return book.names
    filled, worded, own, holding = [], [], [], []
    for name in book.names:
        sheet = book.sheet(name)
        header = find_header(sheet.rows, "bids")
        filled += [name] * bool(sheet.rows)
        worded += [name] * bool(header.known)
        own += [name] * header.own
        holding += [name] * (contents_of(sheet) == "bids")
    return next((names for names in (own, holding, worded, filled) if len(names) == 1), [])


def _require_bids(chosen: Mapping[str, str], fault: str) -> None:
    if "bids" not in chosen:
        raise InputError(fault)


def _assign(titles: Mapping[str, str], place: str, what: str) -> dict[str, str]:
    """The name that holds each table, in the order that they are read."""
    chosen: dict[str, str] = {}
    for name, title in titles.items():
        kind = heading(title)[0]
        if kind in COLUMNS and chosen.setdefault(kind, name) != name:
            raise InputError(
                f"{place}: both {show(chosen[kind])} and {show(name)} hold `{kind}`. Keep one."
            )
    extras = [name for name in titles if name not in chosen.values()]
    for name in extras:
        meant = misspelling(heading(titles[name])[0], [k for k in COLUMNS if k not in chosen])
        if meant is not None:
            raise InputError(
                f"{place}: unknown {what} {show(name)}. Did you mean {show(meant)}? Rename it to "
                "that or, to have it ignored, to something unlike it."
            )
    return {kind: chosen[kind] for kind in COLUMNS if kind in chosen}
