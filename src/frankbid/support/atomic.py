"""Write a file so that a reader, or a crash, sees the old content or the new, never a part."""

import os
import secrets
import stat
from contextlib import suppress
from pathlib import Path

from frankbid.errors import InputError
from frankbid.support.display import printable


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    target = Path(os.path.realpath(path))
    temporary = target.parent / f".frankbid-{secrets.token_hex(8)}.tmp"
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            # A device or a pipe must not be replaced, and a folder makes this raise.
            Path(path).write_bytes(content)
            return
        with open(temporary, "xb") as file:
            with suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(
            f"{printable(os.fspath(path))}: cannot be written ({error.strerror}). "
            "Choose a file in a folder that exists and that you may write to."
        ) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{printable(str(path))}: cannot be made a folder ({error.strerror}). Choose another."
        ) from None
