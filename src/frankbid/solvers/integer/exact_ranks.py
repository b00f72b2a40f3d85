"""Exact terms that are weighted matroid ranks, and the matroids behind them.

A set's weighted rank is the weight of its heaviest independent subset. The greedy algorithm finds
that subset, by taking the items heaviest first.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal

from frankbid.errors import InputError, located
from frankbid.solvers.integer.exact_terms import (
    NOTHING,
    ONE,
    ZERO,
    CoverageElement,
    ExactTerm,
    Margins,
    total,
)
from frankbid.support.control import checkpoint
from frankbid.valuations import Graphic, Linear
from frankbid.valuations.rank import EnumeratedRank


class ExactMatroid(ABC):
    """A matroid on items. A set is independent if all of its items may count together."""

    @abstractmethod
    def greedy(self, order: Sequence[int]) -> list[int]:
        """Keep each item in turn that leaves the kept independent."""

    @abstractmethod
    def unspanned(self, order: Sequence[int], owned: Set[int]) -> list[int]:
        """The items that are not in the span of the owned ones before them."""

    @abstractmethod
    def contract(self, taken: Sequence[int]) -> ExactMatroid:
        """The contraction by an independent set: the matroid on the rest, once these count."""

    def direct_summands(self, order: Sequence[int]) -> Iterable[tuple[ExactMatroid, Sequence[int]]]:
        """Groups of the items that do not constrain each other, each in the given order."""
        return [(self, order)]


class LaminarMatroid(ExactMatroid):
    """Nested or disjoint sets of items, each with how many of them may count."""

    def __init__(self, limits: Sequence[tuple[Collection[int], int]]) -> None:
        self.limits = limits
        self._limits_of: dict[int, list[int]] = {}
        for k, (members, _) in enumerate(limits):
            for j in members:
                self._limits_of.setdefault(j, []).append(k)

    def greedy(self, order: Sequence[int]) -> list[int]:
        return self.unspanned(order, set(order))

    def unspanned(self, order: Sequence[int], owned: Set[int]) -> list[int]:
        room, kept = [count for _, count in self.limits], []
        for j in order:
            limits = self._limits_of.get(j, ())
            if all(map(room.__getitem__, limits)):
                kept.append(j)
                if j in owned:
                    for k in limits:
                        room[k] -= 1
        return kept

    def contract(self, taken: Sequence[int]) -> ExactMatroid:
        gone = set(taken)
        return LaminarMatroid(
            [(members, count - len(gone.intersection(members))) for members, count in self.limits]
        )

    def direct_summands(self, order: Sequence[int]) -> Iterable[tuple[ExactMatroid, Sequence[int]]]:
        """One for each outermost limit that can bind, and one for the items under none."""
        live = set(order)
        inside = (([j for j in members if j in live], count) for members, count in self.limits)
        binding = sorted((x for x in inside if len(x[0]) > x[1]), key=lambda x: -len(x[0]))
        roots: dict[int, int] = {}
        nests, groups = defaultdict(list), defaultdict(list)
        for k, (members, count) in enumerate(binding):
            if members[0] not in roots:
                roots.update(dict.fromkeys(members, k))
            nests[roots[members[0]]].append((members, count))
        for j in order:
            groups[roots.get(j, -1)].append(j)
        return [(LaminarMatroid(nests[root]), group) for root, group in groups.items()]


@dataclass(frozen=True, eq=False)
class OracleMatroid(ExactMatroid):
    """A matroid that is known only by asking a bid's term, with some items contracted."""

    term: EnumeratedRank
    places: Mapping[int, int]
    """Each item's position in the term."""
    owner: str
    """Names the term in an error."""
    rank: int
    """An upper bound on the rank, after the contraction."""
    contracted: tuple[int, ...] = ()
    _is_basis: dict[frozenset[int], bool] = field(default_factory=dict, init=False)

    def greedy(self, order: Sequence[int]) -> list[int]:
        # The oracle is slow. Most often the first `rank` items are a basis, and were seen before.
        if len(first := frozenset(order[: self.rank])) == self.rank:
            if first not in self._is_basis:
                self._is_basis[first] = len(self._greedy(order[: self.rank])) == self.rank
            if self._is_basis[first]:
                return list(order[: self.rank])
        return self._greedy(order)

    def circuits(self, basis: Sequence[int], others: Sequence[int]) -> list[list[int]]:
        """For each of the other items, the items of `basis` in its fundamental circuit."""
        if isinstance(self.term, Graphic | Linear):
            order = [self.places[j] for j in (*self.contracted, *basis, *others)]
            with suppress(InputError):  # Tracing takes more steps of elimination than ranks do.
                found = map(set, self.term.circuits(order))
                return [[k for k in basis if self.places[k] in each] for each in found]
        return [
            [k for k in basis if j in self.greedy([*(t for t in basis if t != k), j])]
            for j in others
        ]

    def _greedy(self, order: Sequence[int]) -> list[int]:
        places = InterruptibleList(self.places[j] for j in (*self.contracted, *order))
        with located(self.owner):
            kept = set(self.term.greedy(places))
        return [j for j in order if self.places[j] in kept]

    def unspanned(self, order: Sequence[int], owned: Set[int]) -> list[int]:
        basis, before, kept = set(self.greedy(order)), list[int](), []
        if not basis:
            return []
        for j in order:
            if j in basis or j in self.greedy([*before, j]):
                kept.append(j)
                if j in owned:
                    before.append(j)
        return kept

    def contract(self, taken: Sequence[int]) -> ExactMatroid:
        return replace(self, rank=self.rank - len(taken), contracted=(*self.contracted, *taken))


class InterruptibleList(list[int]):
    """Checks the time limit at each step of a loop over it. A term's own loop can take seconds."""

    def __iter__(self) -> Iterator[int]:
        for j in super().__iter__():
            checkpoint()
            yield j


class RankTerm(ExactTerm):
    """v(S) = r(S ∪ owned) − r(owned), where r is the weighted rank.

    An owned item was won already, but stays in the term while a heavier one could displace it.
    """

    __slots__ = ("matroid", "owned", "owned_weight", "weights")

    def __init__(self, matroid: ExactMatroid, weights: Margins, owned: Set[int]) -> None:
        """`weights` come heaviest first, and `owned` is independent."""
        self.matroid, self.weights, self.owned = matroid, weights, owned
        self.max_margins = {j: weight for j, weight in weights.items() if j not in owned}
        self.owned_weight = total(weights[j] for j in owned)

    def _best_basis(self, held: Set[int]) -> list[int]:
        return self.matroid.greedy([j for j in self.weights if j in held or j in self.owned])

    def rank(self) -> int:
        """The most items that count together, beside the owned ones."""
        return len(self.minimal_subset(self.max_margins.keys()))

    def min_margins(self) -> Margins:
        # An item of the best basis can at most be replaced by the heaviest item outside it.
        basis = set(self._best_basis(self.max_margins.keys()))
        spare = next((weight for j, weight in self.weights.items() if j not in basis), ZERO)
        return {j: w - spare for j, w in self.max_margins.items() if j in basis and w > spare}

    def value(self, held: Set[int]) -> Decimal:
        return total(self.weights[j] for j in self._best_basis(held)) - self.owned_weight

    def minimal_subset(self, held: Set[int]) -> Set[int]:
        return set(self._best_basis(held)).difference(self.owned)

    def given(self, won: Set[int], lost: Set[int]) -> list[ExactTerm]:
        weights = {j: w for j, w in self.weights.items() if j in self.owned or j not in lost}
        return rank_terms(self.matroid, weights, {*self.owned, *self.among(won)})

    def clipped(self, cap: Decimal) -> list[ExactTerm]:
        # An item adds at least its weight less that of the one owned item that it displaces.
        top = cap + max((self.weights[j] for j in self.owned), default=ZERO)
        if next(iter(self.weights.values())) <= top:
            return [self]
        return rank_terms(
            self.matroid, {j: min(w, top) for j, w in self.weights.items()}, self.owned
        )

    def units(self) -> Iterator[Decimal]:
        yield from self.weights.values()


def rank_terms(
    matroid: ExactMatroid, weights: Margins, owned: Set[int] = NOTHING
) -> list[ExactTerm]:
    """Terms that add up to r(S ∪ owned) − r(owned), one for each direct summand.

    Items that can never count are deleted, and owned items that always count are contracted.
    """
    # Owned items come first among equals, so that they span the rest.
    order = sorted(weights, key=lambda j: (-weights[j], j not in owned, j))
    order = matroid.unspanned([j for j in order if weights[j] > 0], owned)
    certain = [j for j in matroid.greedy(order) if j in owned] if owned else []
    if certain:
        matroid, gone = matroid.contract(certain), set(certain)
        order = matroid.unspanned([j for j in order if j not in gone], owned)
    found: list[ExactTerm] = []
    for summand, group in matroid.direct_summands(order):
        mine, rank = [j for j in group if j in owned], len(summand.greedy(group))
        if rank == len(group):
            found += [CoverageElement(weights[j], {j: ONE}) for j in group if j not in owned]
            continue
        # If the owned items are a basis, every best basis has `rank` items that weigh at least as
        # much as the lightest of them. That much of each weight cancels in the difference.
        floor = weights[mine[-1]] if len(mine) == rank else ZERO
        left = {j: weights[j] - floor for j in group if weights[j] > floor}
        if len(left) == 1:
            found += [CoverageElement(left[j], {j: ONE}) for j in left if j not in owned]
        elif left:
            found.append(RankTerm(summand, left, {j for j in mine if j in left}))
    return found
