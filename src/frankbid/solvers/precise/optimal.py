"""Remark B.4's optimal allocation, by exhaustion on the exact decimals."""

from collections.abc import Sequence
from fractions import Fraction
from itertools import product

from frankbid.oracles.base import Part
from frankbid.support.control import Control

Winners = tuple[int | None, ...]
"""Each item's winner, if it has one."""


class Exhaustive:
    def __init__(self, parts: Sequence[Sequence[Part]], item_count: int) -> None:
        self._parts, self._m = parts, item_count
        self._best: dict[int | None, tuple[Winners, list[Fraction]]] = {}
        self._known: dict[tuple[int, int], Fraction] = {}

    def best(self, absent: int | None, control: Control) -> tuple[Winners, list[Fraction]]:
        """The winners and each bidder's value. Of equals, the first in order of the winners."""
        if absent not in self._best:
            self._best[absent] = self._search(absent, control)
        return self._best[absent]

    def _search(self, absent: int | None, control: Control) -> tuple[Winners, list[Fraction]]:
        formulas = [
            [(part.items.tolist(), part.formula(Fraction)) for part in own] for own in self._parts
        ]

        def value(i: int, mask: int) -> Fraction:
            if (i, mask) not in self._known:
                control.check()
                found = (formula([mask >> j & 1 for j in items]) for items, formula in formulas[i])
                self._known[i, mask] = sum(map(Fraction, found), Fraction(0))
            return self._known[i, mask]

        def values(winners: tuple[int, ...]) -> dict[int, Fraction]:
            masks = dict.fromkeys(winners, 0)
            for j, i in enumerate(winners):
                masks[i] |= 1 << j
            return {i: value(i, mask) for i, mask in masks.items() if i != absent}

        everyone = range(len(self._parts))
        best = max(product(everyone, repeat=self._m), key=lambda w: sum(values(w).values()))
        won = values(best)
        return best, [won.get(i, Fraction(0)) for i in everyone]
