"""Exact linear independence of integer vectors."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from frankbid.errors import InputError
from frankbid.support import limits
from frankbid.support.arrays import Flags, Ints
from frankbid.support.compiled import kernel
from frankbid.support.control import checkpoint

Vector = dict[int, int]
"""The non-zero entries, by coordinate."""

_WORD_BITS = 256  # An entry of this size costs about one more step to multiply.


class Echelon:
    """A growing basis, in whole numbers."""

    def __init__(self, trace: bool = False) -> None:
        """With `trace`, each row also records which of the vectors added it combines."""
        self.rows: dict[int, Vector] = {}
        """By pivot, which is a row's last coordinate. Coordinate ~j holds vector j's share."""
        self._trace = trace
        self._steps = 0

    def add(self, label: int, vector: Vector) -> list[int] | None:
        """Add an independent vector. For a dependent one, return its circuit's labels if traced."""
        checkpoint()
        row = {~label: 1, **vector} if self._trace else dict(vector)
        while (pivot := max(row, default=-1)) in self.rows:
            base = self.rows[pivot]
            own, other = base[pivot], row[pivot]
            row = {c: own * row.get(c, 0) - other * base.get(c, 0) for c in row.keys() | base}
            divisor = math.gcd(*row.values())
            row = {c: entry // divisor for c, entry in row.items() if entry}
            self._steps += len(row) * (1 + own.bit_length() // _WORD_BITS) ** 2
            if self._steps > limits.ELIMINATION_STEPS:
                raise InputError(
                    f"its vectors take more than the limit of {limits.ELIMINATION_STEPS:,} steps "
                    "of exact elimination, and exact expected values for so large a matroid are "
                    "#P-hard. Split the term."
                )
        if pivot < 0:
            return [~c for c in row]
        self.rows[pivot] = row
        return None


def independent_subsets(vectors: Sequence[Vector]) -> Flags:
    """For each subset, whether it is independent. The first vector is the highest bit.

    A set is independent if one of its minors is not zero. Such a minor is at most Hadamard's
    bound, so it stays non-zero modulo one of any primes whose product passes that bound.
    """
    basis = Echelon()
    for label, vector in enumerate(vectors):
        basis.add(label, vector)
    rows = [[vector.get(c, 0) for c in basis.rows] for vector in vectors]
    squares = sorted((sum(entry**2 for entry in row) for row in rows), reverse=True)
    bound = math.isqrt(math.prod(squares[: len(basis.rows)])) + 1
    independent = np.zeros(1 << len(rows), bool)
    primes, product = _primes(), 1
    while product <= bound:
        checkpoint()
        prime = next(primes)
        _mark(np.array([[e % prime for e in row] for row in rows], np.int64), prime, independent)
        product *= prime
    return independent


def _primes() -> Iterator[int]:
    """Those below 2^31, so that a product of two residues fits 64 bits."""
    divisors = np.arange(3, math.isqrt(2**31) + 2, 2)
    return (n for n in range(2**31 - 1, 2**30, -2) if np.all(n % divisors))


@kernel
def _mark(rows: Ints, prime: int, independent: Flags) -> None:
    """Depth-first over the sets that are independent modulo the prime."""
    count, width = rows.shape
    reduced = np.zeros((width + 1, count, width), np.int64)
    for t in range(count):
        for c in range(width):
            reduced[0, t, c] = rows[t, c]
    masks, cursors = np.zeros(width + 1, np.int64), np.zeros(width + 1, np.int64)
    independent[0] = True
    depth = 0
    while depth >= 0:
        t = cursors[depth]
        if t == count:
            depth -= 1
            continue
        cursors[depth] += 1
        pivot = 0
        while pivot < width and reduced[depth, t, pivot] == 0:
            pivot += 1
        if pivot == width:
            continue
        for later in range(t + 1, count):
            own, other = reduced[depth, t, pivot], prime - reduced[depth, later, pivot]
            for c in range(width):
                entry = own * reduced[depth, later, c] + other * reduced[depth, t, c]
                reduced[depth + 1, later, c] = entry % prime
        depth += 1
        masks[depth], cursors[depth] = masks[depth - 1] | 1 << (count - 1 - t), t + 1
        independent[masks[depth]] = True
