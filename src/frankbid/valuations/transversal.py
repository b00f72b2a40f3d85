"""Items that fill slots, one item to a slot."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Self

import numpy as np

from frankbid.errors import InputError, located
from frankbid.support.amounts import Amount
from frankbid.support.arrays import Flags
from frankbid.support.control import checkpoint
from frankbid.support.display import show
from frankbid.support.json_text import json_list, json_object, quoted
from frankbid.support.names import sorted_names
from frankbid.valuations.fields import Money, TermRecord
from frankbid.valuations.nesting import CrossingError, Limit, nest
from frankbid.valuations.rank import EnumeratedRank


class TransversalTerm(TermRecord, tag="transversal"):
    values: dict[str, Money]
    slots: dict[str, list[str]]


class Transversal(EnumeratedRank):
    """A bundle is worth its best subset that fills distinct slots, given as {slot: items}."""

    kind = "transversal"
    record = TransversalTerm

    def __init__(self, values: Mapping[str, Amount], slots: Mapping[str, Collection[str]]) -> None:
        if not isinstance(slots, Mapping):
            raise InputError(f"expected a mapping from slot to items, not {show(slots)}.")
        self.slots: dict[str, tuple[str, ...]] = {}
        for slot in sorted_names(slots, "slot"):
            with located(f"slot {show(slot)}"):
                self.slots[slot] = sorted_names(slots[slot], "item")
        fits = defaultdict(list)
        for s, names in enumerate(self.slots.values()):
            for name in names:
                fits[name].append(s)
        self._set_values(values, fits)
        self.fits = [tuple(fits[name]) for name in self.items]
        """For each item, the positions of the slots that it can fill."""

    def excluding(self, items: Collection[str]) -> Self:
        values = self._values_excluding(items)
        slots = {slot: [j for j in names if j in values] for slot, names in self.slots.items()}
        return type(self)(values, slots)

    def fields(self) -> dict[str, str]:
        lists = (json_list(map(quoted, names)) for names in self.slots.values())
        return {**super().fields(), "slots": json_object(self.slots, lists)}

    def greedy(self, order: Iterable[int]) -> list[int]:
        return list(self._match(order)[0])

    def _match(self, order: Iterable[int]) -> tuple[dict[int, int], dict[int, int], set[int]]:
        """The kept items' slots, the slots' items, and the slots that have turned an item away."""
        places: dict[int, int] = {}
        holders: dict[int, int] = {}
        crowded: set[int] = set()
        for item in order:
            checkpoint()
            askers: dict[int, int] = {}
            queue, free = [item], None
            for j in queue:
                untried = [s for s in self.fits[j] if s not in askers and s not in crowded]
                askers.update(dict.fromkeys(untried, j))
                free = next((s for s in untried if s not in holders), None)
                if free is not None:
                    break
                queue += [holders[s] for s in untried]
            else:
                crowded.update(askers)
            while free is not None:
                j = holders[free] = askers[free]
                places[j], free = free, places.get(j)
        return places, holders, crowded

    def circuits(self, order: list[int]) -> Iterable[Collection[int]]:
        places, holders, crowded = self._match(order)
        for j in order:
            if j not in places or places[j] in crowded:
                yield {j, *(holders[s] for s in self.fits[j])}

    def parallel_key(self, item: int, component: list[int]) -> Hashable:
        return self.fits[item] if len(self.fits[item]) == 1 else item

    def closed_form(self, component: list[int]) -> list[Limit] | None:
        """Where the items' sets of slots nest, as deadlines do, Hall's condition is laminar."""
        choices = sorted({self.fits[j] for j in component})
        try:
            parents = nest(choices)[0]
        except CrossingError:
            return super().closed_form(component)
        index = {slots: k for k, slots in enumerate(choices)}
        within: list[list[int]] = [[] for _ in choices]
        for j in component:
            within[index[self.fits[j]]].append(j)
        for k, parent in reversed(parents.items()):
            if parent is not None:
                within[parent] += within[k]
        return [(members, len(slots)) for members, slots in zip(within, choices, strict=True)]

    def independent_sets(self, component: list[int]) -> Flags:
        """Hall's condition. A component's slots are all filled, so they are few."""
        slots = sorted({s for j in component for s in self.fits[j]})
        reached = np.zeros(1, np.uint32)
        for j in reversed(component):
            mask = sum(1 << slots.index(s) for s in self.fits[j])
            reached = np.concatenate([reached, reached | np.uint32(mask)])
        fits: Flags = np.bitwise_count(reached) >= np.bitwise_count(np.arange(len(reached)))
        for bit in range(len(component)):
            halves = fits.reshape(-1, 2, 1 << bit)
            halves[:, 1] &= halves[:, 0]
        return fits
