"""Load and save by path. This is the one place that tells the formats apart."""

import os
from pathlib import Path

from frankbid.atomic import write_atomically
from frankbid.auction import Auction
from frankbid.errors import InputError, located
from frankbid.formats import auction_json, outcome_json
from frankbid.formats.source import read_bytes
from frankbid.formats.strict_json import collector_paused, parse
from frankbid.outcome import Outcome
from frankbid.text import printable, show

PathLike = str | os.PathLike[str]


def load(path: PathLike) -> Auction:
    """Read an auction."""
    with located(printable(os.fspath(path))), collector_paused():
        return auction_json.decode(parse(read_bytes(Path(path))))


def load_outcome(path: PathLike) -> Outcome:
    """Read an outcome that was saved as JSON."""
    with located(printable(os.fspath(path))), collector_paused():
        return outcome_json.decode(parse(read_bytes(Path(path))))


def save(record: Auction | Outcome, path: PathLike) -> None:
    """Write an auction or an outcome, atomically."""
    if isinstance(record, Auction):
        write_atomically(path, auction_json.encode(record))
    elif isinstance(record, Outcome):
        write_atomically(path, outcome_json.encode(record))
    else:
        raise InputError(f"only an Auction or an Outcome can be saved, not {show(record)}.")
