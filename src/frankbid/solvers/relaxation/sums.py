"""Sums and products of doubles with no rounding, so that a huge term cannot hide a small one."""

import math
from fractions import Fraction

import numpy as np

from frankbid.support.arrays import Floats, Ints

_SPLITTER = 2.0**27 + 1
_FEW = 1_000  # Up to this many terms, Python sums faster than NumPy can start.


def products(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """The rounded products, and what rounding took from each (Dekker, 1971)."""
    rounded = first * second
    (a, b), (c, d) = _halves(first), _halves(second)
    return rounded, b * d - (rounded - a * c - b * c - a * d)


def _halves(numbers: Floats) -> tuple[Floats, Floats]:
    spread = numbers * _SPLITTER
    high = spread - (spread - numbers)
    return high, numbers - high


def grouped(terms: Floats, groups: Ints, count: int) -> list[Floats]:
    """Layers, largest first, that add up to exactly the sum of each group's terms.

    Each layer holds the terms' leading bits on one grid, which is coarse enough for their sum not
    to round. Adding the layers in order gives each sum's right sign, and all but its last bits.
    """
    layers: list[Floats] = []
    while len(live := np.flatnonzero(terms)):
        terms, groups = terms[live], groups[live]
        grid = math.ldexp(4.0, math.frexp(np.abs(terms).max())[1] + len(terms).bit_length())
        leading = (terms + grid) - grid
        layers.append(np.bincount(groups, leading, count).astype(np.float64, copy=False))
        terms = terms - leading
    return layers


def dot(first: Floats, second: Floats) -> Fraction:
    live = np.flatnonzero((first != 0) & (second != 0))
    first, second = first[live], second[live]
    terms = first if (second == 1).all() else np.concatenate(products(first, second))
    if len(terms) <= _FEW:
        listed, total = terms.tolist(), Fraction(0)
        while part := math.fsum(listed):
            total += Fraction(part)
            listed.append(-part)
        return total
    layers = grouped(terms, np.zeros(len(terms), np.int64), 1)
    return sum((Fraction(layer[0]) for layer in layers), Fraction(0))


def rounded_up(number: Fraction) -> float:
    nearest = float(number)
    return nearest if nearest >= number else math.nextafter(nearest, math.inf)
