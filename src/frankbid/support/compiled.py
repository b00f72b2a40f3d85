"""Numba kernels with a disk cache that can be damaged, shared or unwritable without harm.

Numba's own cache trusts its files: a truncated one raises, and a flipped bit is run as machine
code. It also misses edits to a kernel that another file's kernel calls. So Numba still compiles
and serialises, but the files are ours: one per signature, checksummed and written atomically.
"""

import hashlib
import inspect
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event, serialize

from frankbid.errors import InputError
from frankbid.support import vectors
from frankbid.support.atomic import write_atomically
from frankbid.support.version import __version__

_Function = TypeVar("_Function", bound=Callable[..., Any])
_CHECKSUM_BYTES = 32


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and follow IEEE rules on division by zero."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    # Numba raises RuntimeError when no folder is writable. Then every process compiles.
    with suppress(RuntimeError, OSError, AttributeError):
        disk = caching.FunctionCache(function)
        disk._cache_file = _CheckedFiles(Path(disk.cache_path), function)
        dispatcher._cache = disk
    return cast(_Function, dispatcher)


class _CheckedFiles:
    """Stands in for Numba's IndexDataCacheFile."""

    def __init__(self, folder: Path, function: Callable[..., Any]) -> None:
        self._folder = folder
        self._function = function

    def load(self, key: tuple[object, ...]) -> object:
        try:
            content = self._path(key).read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(payload) if checksum == self._checksum(payload) else None

    def save(self, key: tuple[object, ...], data: object) -> None:
        payload = serialize.dumps(data)
        with suppress(InputError):
            write_atomically(self._path(key), self._checksum(payload) + payload)

    def _path(self, key: tuple[object, ...]) -> Path:
        signature, processor, _ = key
        variant = hashlib.sha256(repr((signature, processor)).encode()).hexdigest()[:16]
        name = f"{self._function.__module__}.{self._function.__name__}-{variant}.nbc"
        return self._folder / name

    def _checksum(self, payload: bytes) -> bytes:
        """Also covers the versions and sources compiled in, so a stale file fails it too."""
        callees = (getattr(value, "py_func", None) for value in self._function.__globals__.values())
        sources = {inspect.getfile(f) for f in (self._function, vectors, *callees) if f is not None}
        code = self._function.__code__.co_code
        context = (numba.__version__, __version__, code, *sorted(map(_file_hash, sources)))
        return hashlib.sha256(repr(context).encode() + payload).digest()


@cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()


class _CompileWatch(event.Listener):  # type: ignore[misc]
    """Times compilation, which no time limit counts, and announces it."""

    def __init__(self) -> None:
        self.announce: Callable[[], None] = lambda: None
        self._depth = 0
        self._began = 0.0
        self._seconds = 0.0

    def on_start(self, _: object) -> None:
        if self._depth == 0:
            self._began = time.monotonic()
            self.announce()
        self._depth += 1

    def on_end(self, _: object) -> None:
        if self._depth == 1:
            self._seconds += time.monotonic() - self._began
        self._depth -= 1

    def seconds(self) -> float:
        return self._seconds + (time.monotonic() - self._began if self._depth else 0.0)


compilation = _CompileWatch()
event.register("numba:compile", compilation)
