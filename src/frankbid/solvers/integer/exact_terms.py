"""Exact terms: the summands of a bid that cannot be split further, in exact arithmetic.

This file has those with a closed form: an element of a coverage, XOR bundles, and a capped sum.
Money is exact only inside `exactly`, which every caller must enter.
"""

from __future__ import annotations

import decimal
import math
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from contextlib import contextmanager
from decimal import Decimal
from itertools import accumulate

from frankbid.support.control import Control, checkpoint

ZERO, ONE = Decimal(0), Decimal(1)
NOTHING: frozenset[int] = frozenset()
Margins = dict[int, Decimal]
"""Money by item."""

_UNROUNDED = decimal.Context(decimal.MAX_PREC, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)


@contextmanager
def exactly(control: Control) -> Iterator[None]:
    """In this block and thread, sums and products never round, and `checkpoint` obeys `control`.

    Do not divide here: 1/3 would take unlimited digits.
    """
    with control.as_current(), decimal.localcontext(_UNROUNDED):
        yield


def total(amounts: Iterable[Decimal]) -> Decimal:
    return sum(amounts, ZERO)


def gcd(first: Decimal, second: Decimal) -> Decimal:
    while second:
        first, second = second, first % second
    return abs(first)


class ExactTerm(ABC):
    """An immutable monotone set function v, with v(∅) = 0."""

    __slots__ = ("max_margins",)

    max_margins: Margins
    """For each of its items j, an upper bound on v(S + j) − v(S) over all bundles S."""

    @abstractmethod
    def min_margins(self) -> Margins:
        """Lower bounds on the same. An item that is left out has the bound 0."""

    @abstractmethod
    def value(self, held: Set[int]) -> Decimal: ...

    @abstractmethod
    def minimal_subset(self, held: Set[int]) -> Set[int]:
        """A subset of `held` with the same value, from which no item can be dropped."""

    @abstractmethod
    def given(self, won: Set[int], lost: Set[int]) -> list[ExactTerm]:
        """Terms that add up to v(S ∪ won) − v(won), on the items that are neither won nor lost."""

    @abstractmethod
    def clipped(self, cap: Decimal) -> list[ExactTerm]:
        """Terms w with min(w, cap) = min(v, cap), in which larger amounts are cut down to `cap`."""

    @abstractmethod
    def units(self) -> Iterator[Decimal]:
        """Amounts such that every value is a sum of whole multiples of them."""

    def among(self, held: Set[int]) -> list[int]:
        """Its items that are held, in time that grows with the fewer of the two."""
        few, many = (
            (held, self.max_margins)
            if len(held) < len(self.max_margins)
            else (self.max_margins, held)
        )
        return sorted(j for j in few if j in many)


_ROUNDED_DOWN = decimal.Context(40, decimal.ROUND_FLOOR)


class CoverageElement(ExactTerm):
    """v(S) = worth·(1 − Π_{j in S} (1 − q_j)), where q_j is item j's chance of covering it.

    An additive value is an element with one item.
    """

    __slots__ = ("chances", "worth")

    def __init__(self, worth: Decimal, chances: Mapping[int, Decimal]) -> None:
        self.worth, self.chances = worth, chances
        self.max_margins = {j: worth * q for j, q in chances.items()}

    def min_margins(self) -> Margins:
        if len(self.chances) == 1:
            return self.max_margins
        # An item adds least when all the others are held: worth·q_j·Π_{k≠j} (1 − q_k).
        misses, times = [1 - q for q in self.chances.values()], _ROUNDED_DOWN.multiply
        if misses.count(ZERO) > 1:
            return {}
        before = accumulate(misses, times, initial=ONE)
        after = list(accumulate(reversed(misses), times, initial=ONE))[-2::-1]
        margins = zip(self.max_margins.items(), before, after, strict=False)
        return {j: margin * first * second for (j, margin), first, second in margins}

    def value(self, held: Set[int]) -> Decimal:
        return self.worth * (1 - self._missed(held))

    def _missed(self, held: Set[int]) -> Decimal:
        misses = [1 - self.chances[j] for j in self.among(held)]
        while len(misses) > 8:  # In pairs, since the digits add up and a running product is slow.
            checkpoint()
            misses = [math.prod(misses[k : k + 2], start=ONE) for k in range(0, len(misses), 2)]
        return math.prod(misses, start=ONE)

    def minimal_subset(self, held: Set[int]) -> Set[int]:
        mine = self.among(held)
        return set([j for j in mine if self.chances[j] == 1][:1] or mine)

    def given(self, won: Set[int], lost: Set[int]) -> list[ExactTerm]:
        left = {j: q for j, q in self.chances.items() if j not in won and j not in lost}
        return element_terms(self.worth * self._missed(won), left) if left else []

    def clipped(self, cap: Decimal) -> list[ExactTerm]:
        enough = {j: ONE for j, margin in self.max_margins.items() if margin >= cap}
        rest = {j: q for j, q in self.chances.items() if j not in enough}
        return [*element_terms(cap, enough), *element_terms(self.worth, rest)]

    def units(self) -> Iterator[Decimal]:
        yield math.prod((gcd(q, ONE) for q in self.chances.values() if q != 1), start=self.worth)


def element_terms(worth: Decimal, chances: Mapping[int, Decimal]) -> list[ExactTerm]:
    """The chances must be above zero."""
    return [CoverageElement(worth, chances)] if worth and chances else []


class XorBundles(ExactTerm):
    """v(S) is the highest value of any listed bundle within S."""

    __slots__ = ("listed",)

    def __init__(self, listed: Mapping[frozenset[int], Decimal]) -> None:
        self.listed = listed
        self.max_margins = {}
        for bundle, worth in listed.items():
            checkpoint()
            for j in sorted(bundle):
                smaller = listed.get(bundle - {j}, ZERO) if len(bundle) <= len(listed) else ZERO
                self.max_margins[j] = max(self.max_margins.get(j, ZERO), worth - smaller)

    def min_margins(self) -> Margins:
        best = max(self.listed, key=self.listed.__getitem__)
        if len(best) > 1:
            return {}
        (j,) = best
        return {j: self.listed[best] - self.value(self.max_margins.keys() - best)}

    def value(self, held: Set[int]) -> Decimal:
        return max((worth for bundle, worth in self.listed.items() if bundle <= held), default=ZERO)

    def minimal_subset(self, held: Set[int]) -> Set[int]:
        inside = (bundle for bundle in self.listed if bundle <= held)
        return max(inside, key=lambda b: (self.listed[b], -len(b)), default=frozenset())

    def given(self, won: Set[int], lost: Set[int]) -> list[ExactTerm]:
        base = self.value(won)
        return xor_terms(
            (frozenset(j for j in bundle if j not in won), worth - base)
            for bundle, worth in self.listed.items()
            if not any(j in lost for j in bundle)
        )

    def clipped(self, cap: Decimal) -> list[ExactTerm]:
        return xor_terms((bundle, min(worth, cap)) for bundle, worth in self.listed.items())

    def units(self) -> Iterator[Decimal]:
        yield from self.listed.values()


def xor_terms(offers: Iterable[tuple[frozenset[int], Decimal]]) -> list[ExactTerm]:
    listed: dict[frozenset[int], Decimal] = {}
    for bundle, worth in offers:
        if worth > listed.get(bundle, ZERO):
            listed[bundle] = worth
    return [XorBundles(listed)] if listed else []


class CappedSum(ExactTerm):
    """v(S) = min(cap, the sum of the inner terms)."""

    __slots__ = ("cap", "inner")

    def __init__(self, inner: Sequence[ExactTerm], cap: Decimal) -> None:
        self.inner, self.cap = inner, cap
        uncapped = sum_by_item(term.max_margins for term in inner)
        self.max_margins = {j: min(margin, cap) for j, margin in uncapped.items()}

    def min_margins(self) -> Margins:
        # The cap takes at most `excess` off any value, and so off any margin.
        excess = self._uncapped(self.max_margins.keys()) - self.cap
        sure = sum_by_item(term.min_margins() for term in self.inner)
        return {j: least - excess for j, least in sure.items() if least > excess}

    def _uncapped(self, held: Set[int]) -> Decimal:
        return value_of(self.inner, held)

    def value(self, held: Set[int]) -> Decimal:
        return min(self._uncapped(held), self.cap)

    def minimal_subset(self, held: Set[int]) -> Set[int]:
        return trimmed(self.inner, held, max(self._uncapped(held) - self.cap, ZERO))

    def given(self, won: Set[int], lost: Set[int]) -> list[ExactTerm]:
        return capped_terms(conditioned(self.inner, won, lost), self.cap - self.value(won))

    def clipped(self, cap: Decimal) -> list[ExactTerm]:
        return capped_terms(self.inner, min(cap, self.cap))

    def units(self) -> Iterator[Decimal]:
        yield self.cap
        for term in self.inner:
            yield from term.units()


def capped_terms(terms: Sequence[ExactTerm], cap: Decimal) -> list[ExactTerm]:
    """Terms that add up to min(cap, Σ terms). A cap that cannot bind is dropped."""
    if not cap:
        return []
    inner = []
    for term in terms:
        checkpoint()
        inner += term.clipped(cap)
    items = {j for term in inner for j in term.max_margins}
    if value_of(inner, items) <= cap:
        return inner
    if len(items) == 1:
        return element_terms(cap, dict.fromkeys(items, ONE))
    return [CappedSum(inner, cap)]


def sum_by_item(margins: Iterable[Margins]) -> Margins:
    sums: Margins = {}
    for each in margins:
        checkpoint()
        for j, margin in each.items():
            sums[j] = sums.get(j, ZERO) + margin
    return sums


def value_of(terms: Iterable[ExactTerm], held: Set[int]) -> Decimal:
    if not held:
        return ZERO
    worth = ZERO
    for term in terms:
        checkpoint()
        worth += term.value(held)
    return worth


def conditioned(terms: Iterable[ExactTerm], won: Set[int], lost: Set[int]) -> list[ExactTerm]:
    """`ExactTerm.given`, for a sum of terms."""
    found = []
    for term in terms:
        checkpoint()
        found += term.given(won, lost) if term.among(won) or term.among(lost) else [term]
    return found


def trimmed(terms: Sequence[ExactTerm], held: Set[int], excess: Decimal = ZERO) -> set[int]:
    """`held`, less the items that add nothing, or that together add no more than `excess`."""
    kept: set[int] = set()
    for term in terms:
        checkpoint()
        kept.update(term.minimal_subset(held))
    terms_of, needed = defaultdict(list), set()
    for term in terms:
        checkpoint()
        mine = term.among(kept)
        if not excess and len(term.minimal_subset(kept)) == len(mine):
            needed.update(mine)
        for j in mine:
            terms_of[j].append(term)
    for j in sorted(kept - needed, reverse=True):
        before = value_of(terms_of[j], kept)
        kept.remove(j)
        loss = before - value_of(terms_of[j], kept)
        if loss > excess:
            kept.add(j)
        else:
            excess -= loss
    return kept
