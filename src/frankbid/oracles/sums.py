"""Additive parts: F(p) = Σ_j w_j·p_j."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from frankbid.oracles.base import Batch, Convert, Number, Pairs, Part, Placed, flatten
from frankbid.support.amounts import Amounts
from frankbid.support.arrays import Floats, Indexes, Ints, joined
from frankbid.support.compiled import kernel


@dataclass(frozen=True, eq=False)
class SumPart(Part):
    weights: Amounts

    def formula(self, convert: Convert) -> Callable[[Sequence[Number]], Number]:
        weights = [convert(weight) for weight in self.weights.fractions()]
        return lambda chances: sum(w * p for w, p in zip(weights, chances, strict=True))

    @classmethod
    def batch(cls, placed: Sequence[Placed[SumPart]], pairs: Pairs) -> Batch:
        weights = joined([one.part.weights.floats for one in placed], np.float64)
        totals = np.bincount(flatten(placed)[2], weights, len(pairs))
        return SumBatch(np.asarray(totals, np.float64), pairs.bidder)


@dataclass(frozen=True, eq=False)
class SumBatch(Batch):
    weights: Floats
    """By pair."""
    bidders: Indexes

    def add(self, chance: Floats, miss: Floats, margins: Floats, values: Floats) -> None:
        _add(self.weights, self.bidders, chance, margins, values)

    def ties(self, pairs: Pairs) -> tuple[Ints, Ints]:
        return np.empty(0, np.int64), np.empty(0, np.int64)

    def narrowed(self, pairs: Pairs, numbers: Ints) -> Batch:
        return SumBatch(self.weights[numbers >= 0], pairs.bidder)


@kernel
def _add(w: Floats, bidder: Indexes, p: Floats, b: Floats, values: Floats) -> None:
    for k in range(len(w)):
        b[k] += w[k]
        if p[k] > 0:
            values[bidder[k]] += w[k] * p[k]
