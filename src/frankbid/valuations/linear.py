"""Items that are vectors: only linearly independent ones add value."""

import math
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Self

from frankbid.errors import InputError
from frankbid.support import limits
from frankbid.support.amounts import Amount, whole_number
from frankbid.support.arrays import Flags
from frankbid.support.display import show
from frankbid.support.json_text import json_list, json_object
from frankbid.valuations.elimination import Echelon, independent_subsets
from frankbid.valuations.fields import Entry, Money, TermRecord
from frankbid.valuations.rank import EnumeratedRank, described


class LinearTerm(TermRecord, tag="linear"):
    values: dict[str, Money]
    vectors: dict[str, list[Entry]]


class Linear(EnumeratedRank):
    """A bundle is worth its best linearly independent subset. Vectors are lists of integers."""

    kind = "linear"
    record = LinearTerm

    def __init__(self, values: Mapping[str, Amount], vectors: Mapping[str, Sequence[int]]) -> None:
        self._set_values(values, described(vectors, values, "vector"))
        self.vectors = [_checked(vectors[item], item) for item in self.items]
        for item, vector in zip(self.items, self.vectors, strict=True):
            if len(vector) != len(self.vectors[0]):
                raise InputError(
                    f"the vector of item {show(item)} has {len(vector)} entries, but that of "
                    f"{show(self.items[0])} has {len(self.vectors[0])}. Make them equally long."
                )
        self._sparse = [{c: e for c, e in enumerate(vector) if e} for vector in self.vectors]

    def excluding(self, items: Collection[str]) -> Self:
        values, vectors = self._values_excluding(items), zip(self.items, self.vectors, strict=True)
        return type(self)(values, {item: vector for item, vector in vectors if item in values})

    def fields(self) -> dict[str, str]:
        lists = (json_list(map(str, vector)) for vector in self.vectors)
        return {**super().fields(), "vectors": json_object(self.items, lists)}

    def greedy(self, order: Iterable[int]) -> list[int]:
        basis = Echelon()
        return [j for j in order if basis.add(j, self._sparse[j]) is None]

    def circuits(self, order: list[int]) -> Iterable[Collection[int]]:
        basis = Echelon(trace=True)
        return [circuit for j in order if (circuit := basis.add(j, self._sparse[j])) is not None]

    def parallel_key(self, item: int, component: list[int]) -> Hashable:
        entries = self._sparse[item]
        divisor = math.gcd(*entries.values()) * (-1 if next(iter(entries.values()), 0) < 0 else 1)
        return tuple((c, entry // divisor) for c, entry in entries.items())

    def independent_sets(self, component: list[int]) -> Flags:
        return independent_subsets([self._sparse[j] for j in component])


def _checked(vector: object, item: str) -> tuple[int, ...]:
    if isinstance(vector, str) or not isinstance(vector, Iterable):
        raise InputError(f"the vector of item {show(item)} must be a list of whole numbers.")
    most, label = limits.VECTOR_ENTRY, f"an entry of the vector of item {show(item)}"
    return tuple(whole_number(entry, label, -most, most) for entry in vector)
