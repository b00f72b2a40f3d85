"""Write all the files of a step or none, and keep whatever they take the place of."""

import os
import secrets
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from frankbid.errors import InputError
from frankbid.formats.sale.layout import REPLACED, Layout
from frankbid.support.atomic import make_folder, write_atomically
from frankbid.support.display import printable


def occupied(paths: Sequence[Path]) -> list[Path]:
    """Those that hold something. An empty folder does not."""
    return [p for p in paths if (any(p.iterdir()) if p.is_dir() else os.path.lexists(p))]


def refuse_occupied(paths: Sequence[Path], force: bool, consequence: str = "") -> None:
    if not force and (taken := occupied(paths)):
        raise InputError(
            f"{printable(str(taken[0]))} already exists, and was left as it is. To replace it, "
            f"pass `force=True`. {consequence}".rstrip()
        )


class Stage:
    def __init__(self, root: Path) -> None:
        self._root, self.scratch = root, root / f".frankbid-{secrets.token_hex(8)}.tmp"
        self._written: list[Path] = []
        self.kept: Path | None = None
        """The folder that holds what was replaced, if anything was."""

    def write(self, target: Path, content: bytes) -> None:
        """Files take their places in this order, so the one that marks the step comes last."""
        draft = self.scratch / target.relative_to(self._root)
        make_folder(draft.parent)
        write_atomically(draft, content)
        self._written.append(target)

    def commit(self, old: Sequence[Path]) -> None:
        moves = [(self.scratch / path.relative_to(self._root), path) for path in self._written]
        if old:
            folders = (self._root / REPLACED / str(number) for number in count(1))
            self.kept = kept = next(f for f in folders if not os.path.lexists(f))
            moves[:0] = [(path, kept / path.relative_to(self._root)) for path in old]
        done: list[tuple[Path, Path]] = []
        try:
            for source, target in moves:
                make_folder(target.parent)
                shutil.move(source, target)
                done.append((source, target))
        except BaseException:
            for source, target in reversed(done):
                with suppress(OSError):
                    source.rmdir()  # Made afresh for the new files, which have just left it.
                shutil.move(target, source)
            raise


@contextmanager
def staged(layout: Layout, old: Sequence[Path], force: bool) -> Iterator[Stage]:
    """`old` is all that the step replaces. It is moved to replaced/, and only with `force`."""
    stage = Stage(layout.root)
    try:
        yield stage
        refuse_occupied(old, force)
        stage.commit(occupied(old))
    except OSError as error:
        raise InputError(
            f"{layout.place}: it cannot be written in ({error.strerror}). Close any of its files "
            "that are open, check the disk, and try again."
        ) from None
    finally:
        shutil.rmtree(stage.scratch, ignore_errors=True)
