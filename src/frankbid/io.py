"""Load and save by path. This is the one place that tells the formats apart.

Saving never replaces an input or a sale's own files, and only by force the record of another draw.
"""

import csv
import io
import math
import os
import stat
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats import cats, json_files, results
from frankbid.formats.results import CELL_LENGTH, bidder_table, csv_text, sale_rows
from frankbid.formats.strict_json import (
    PathLike,
    collector_paused,
    dump,
    parse,
    read_bytes,
    unicode_encoding,
)
from frankbid.messages import Message
from frankbid.outcome import Beacon, Outcome
from frankbid.sale.folder import SaleFolder, is_sale, refuse_reserved
from frankbid.sale.inbox import read_inbox
from frankbid.sale.rules import read_rules
from frankbid.sheets import sources
from frankbid.sheets.readers.workbook import Workbook, is_workbook
from frankbid.sheets.tables import COLUMNS
from frankbid.support.atomic import write_atomically
from frankbid.support.text import printable, show, show_path

OUTCOME_SUFFIXES = (".json", ".csv", ".xlsx")
_HEAD_BYTES = 1 << 16
_SAME_FIGURE = 1e-4
"""Two records are of one sale if |old − new| ≤ this × the bidder's largest figure, in each figure.
The objective is flat at its top, so a gap of 1e-8 fixes a lottery only to about its square root."""


def load(path: PathLike, *, encoding: str | None = None, decimal: str | None = None) -> Auction:
    """Read an auction: JSON, a CSV file, a folder of them, a workbook, or CATS.

    An announced sale gives its auction with the replies merged, bound by its rules and any seal.
    For spreadsheets that leave them unclear, `encoding` names the code page and `decimal` is the
    decimal mark, "." or ",".
    """
    path, place = Path(path), printable(os.fspath(path))
    with collector_paused():
        if os.path.isdir(path):
            if is_sale(path):
                sale = SaleFolder(path)
                return read_inbox(sale, read_rules(sale), encoding, decimal).auction()
            return sources.from_folder(path, encoding, decimal)
        with located(place):
            content = read_bytes(path)
            head = content[:_HEAD_BYTES].decode(unicode_encoding(content), "replace")
            is_sheet = path.suffix.lower() in (".csv", ".tsv")
            if path.suffix.lower() == ".json" or (head.lstrip().startswith("{") and not is_sheet):
                document = parse(content)
                del content
                return json_files.decode_auction(document)
            if not is_sheet and cats.recognises(head):
                return cats.decode(content.decode(unicode_encoding(content), "replace"))
        if is_workbook(content):
            return sources.from_workbook(content, place, decimal)
        return sources.from_single_table(path, content, encoding, decimal)


def load_outcome(path: PathLike) -> Outcome:
    """Read an outcome that was saved as JSON."""
    with located(printable(os.fspath(path))), collector_paused():
        if Path(path).suffix.lower() in OUTCOME_SUFFIXES[1:]:
            raise InputError("only a JSON outcome holds the whole record. Give the .json file.")
        return json_files.decode_outcome(parse(read_bytes(Path(path))))


def load_beacon(path: PathLike) -> Beacon:
    """Read a reply of the beacon that was saved as JSON. `run` checks its signature."""
    with located(printable(os.fspath(path))):
        return json_files.decode_beacon(parse(read_bytes(Path(path))))


def save(record: Auction | Outcome, path: PathLike, *, force: bool = False) -> None:
    """Write an auction as JSON, or an outcome as JSON, CSV or XLSX by its extension. Atomic.

    It shows the bids or their values, so a new file is for its owner alone.
    Replacing an outcome that holds a different draw needs `force`.
    """
    path = Path(path)
    if isinstance(record, Auction):
        check_target(path, (".json",))
        content = json_files.encode_auction(record)
    elif isinstance(record, Outcome):
        check_target(path, OUTCOME_SUFFIXES)
        if not force:
            check_same_sale(path, record)
        if path.suffix.lower() == ".json":
            content = dump(record)
        elif path.suffix.lower() == ".csv":
            content = results.encode_csv(bidder_table(record))
        else:
            content = results.encode_xlsx(record)
    else:
        raise InputError(f"only an Auction or an Outcome can be saved, not {show(record)}.")
    write_atomically(path, content)


def check_target(target: Path, suffixes: Sequence[str], inputs: Sequence[Path] = ()) -> None:
    """Refuse, before any long work, a file that could not or should not be written."""
    with located(show_path(target)):
        if any(_is_input(target, source) for source in inputs):
            raise InputError("it is an input, and would be overwritten. Choose another name.")
    refuse_reserved(target, inputs)
    with located(show_path(target)):
        if os.path.isdir(target):
            raise InputError("it is a folder. Give a file's name.")
        if target.suffix.lower() not in suffixes:
            raise InputError(f"its format is unknown. End the name in {' or '.join(suffixes)}.")
        if not os.path.isdir(target.parent):
            raise InputError("its folder does not exist. Make the folder first.")
        if (reason := _why_unwritable(target)) is not None:
            raise InputError(f"it cannot be written ({reason}). Choose another name or folder.")


def check_targets(targets: Sequence[Path], suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    """`check_target` for each, and that no two formats would go to one file through a link."""
    formats: dict[str, str] = {}
    for target in targets:
        check_target(target, suffixes, inputs)
        suffix = target.suffix.lower()
        if formats.setdefault(os.path.realpath(target), suffix) != suffix:
            raise InputError(
                f"{show_path(target)}: it is the same file as another output. Choose another name."
            )


def _why_unwritable(target: Path) -> str | None:
    """Rehearse an atomic write. Permissions say nothing of links, long names or a full disk."""
    try:
        with suppress(FileNotFoundError):
            if not stat.S_ISREG(target.stat().st_mode):
                return None if os.access(target, os.W_OK) else "Permission denied"
            if os.name == "nt":  # There, a file that is open in Excel cannot be replaced.
                target.open("r+b").close()
        folder = os.path.dirname(os.path.realpath(target))
        with tempfile.NamedTemporaryFile(dir=folder, prefix=".frankbid-", buffering=0) as trial:
            trial.write(b"\0")
    except OSError as error:
        return error.strerror
    except ValueError:
        return "the name is not valid"
    return None


def _is_input(target: Path, source: Path) -> bool:
    with suppress(OSError, ValueError):
        if not source.is_dir():
            return target.samefile(source)
        if target.stem.lower() in COLUMNS and target.parent.samefile(source):
            return True
        return any(target.samefile(p) for p in source.iterdir() if p.stem.lower() in COLUMNS)
    return False


def check_same_seed(target: Path, seed: str, digest: str) -> None:
    """The part of `check_same_sale` that can be known before solving."""
    rows = _recorded(target)
    if not rows:
        return
    last = dict(zip(rows[0], rows[-1], strict=False))
    if not (_alike(last.get("seed"), seed) and _alike(last.get("digest"), digest)):
        raise _another_sale(target)


def check_same_sale(target: Path, outcome: Outcome) -> None:
    old, new = _recorded(target), sale_rows(bidder_table(outcome))
    if old is not None and (len(old) != len(new) or not all(map(_same_row, old, new))):
        raise _another_sale(target)


def _same_row(old: list[Any], new: list[Any]) -> bool:
    """Another release or machine stops the same solve at a slightly different point.

    It may also bound regret in another way, so the last figure, the regret bound, may be anything.
    """
    figures = [k for k, cell in enumerate(new) if not isinstance(cell, str)]
    tolerance = _SAME_FIGURE * max((abs(new[k]) for k in figures[:-1]), default=0.0)
    allowed = dict.fromkeys(figures, tolerance) | dict.fromkeys(figures[-1:], math.inf)
    return len(old) == len(new) and all(
        _alike(old[k], new[k], allowed.get(k, 0.0)) for k in range(len(new))
    )


def _recorded(target: Path) -> list[list[Any]] | None:
    """The `sale_rows` that a file holds.

    They are empty for any other table or frankbid file, which is then kept as another sale would
    be. None means that there is nothing to keep.
    """
    if not os.path.isfile(target):
        return None
    with located(show_path(target)):
        content = read_bytes(target)
    if target.suffix.lower() == ".json":
        with suppress(InputError, IndexError):
            return sale_rows(bidder_table(json_files.decode_outcome(parse(content))))
        return [] if b"frankbid" in content.replace(b"\0", b"") else None
    rows: list[Any] = []
    with suppress(InputError, csv.Error):
        if target.suffix.lower() == ".csv":
            text = content.decode("utf-8-sig", "replace").replace("\0", "")
            rows.extend(csv.reader(io.StringIO(text, newline="")))
        else:
            rows = Workbook(content, "").sheet("bidders").rows
    if rows and "regret_bound" in str(rows[0]):
        return sale_rows(rows)
    return [] if len(rows) > 1 or content.startswith(b"PK") else None


def _alike(old: Any, new: Any, tolerance: float = 0.0) -> bool:
    if isinstance(new, str):
        return old in (new, csv_text(new)) or len(new) > CELL_LENGTH
    with suppress(ValueError, TypeError):
        return abs(float(old) - float(new)) <= tolerance
    return False


def _another_sale(target: Path) -> InputError:
    return InputError(Message("file.other_draw", place=show_path(target)))
