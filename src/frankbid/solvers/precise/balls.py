"""Between exact fractions and Arb's balls, which carry a proven bound on their own error."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import flint

Ball = Any
arb: Any = flint.arb
arb_mat: Any = flint.arb_mat

_context: Any = flint.ctx
_lock = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """The precision is global to the process, so threads take turns."""
    with _lock:
        before, _context.prec = _context.prec, bits
        try:
            yield
        finally:
            _context.prec = before


def ball(number: Fraction) -> Ball:
    return arb(flint.fmpq(number.numerator, number.denominator))


def middle(number: Ball) -> Fraction:
    mantissa, exponent = number.mid().man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


def ends(number: Ball) -> tuple[Fraction, Fraction]:
    """Fractions below and above the true value."""
    centre, radius = middle(number), middle(number.rad())
    return centre - radius, centre + radius
