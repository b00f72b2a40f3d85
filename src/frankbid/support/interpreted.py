"""Kernels as plain Python, for a debugger, where NUMBA_DISABLE_JIT=1 is set.

Python's floats raise where compiled code gives an infinity or NaN, and kernels rely on those.
NumPy's do not, so every number that enters a kernel or leaves `math` is made one of NumPy's.
"""

import functools
import math
from collections.abc import Callable
from types import FunctionType
from typing import Any

import numpy as np


def interpreted(function: Any) -> Callable[..., Any]:
    @functools.wraps(function)
    def run(*arguments: Any, **named: Any) -> Any:
        scope = function.__globals__ | {"math": _MATH}
        twin = FunctionType(
            function.__code__, scope, None, function.__defaults__, function.__closure__
        )
        with np.errstate(all="ignore"):
            return _quiet(twin(*map(_quiet, arguments), **{k: _quiet(v) for k, v in named.items()}))

    return run


def _quiet(value: Any) -> Any:
    return np.float64(value) if type(value) is float else value


class _Math:
    """`math`, whose last bits match compiled code's, with NumPy's answer where it would raise."""

    def __getattr__(self, name: str) -> Any:
        member = getattr(math, name)

        def call(*arguments: Any) -> Any:
            try:
                return _quiet(member(*arguments))
            except (ValueError, OverflowError):
                return getattr(np, name)(*arguments)

        return call if callable(member) else _quiet(member)


_MATH = _Math()
