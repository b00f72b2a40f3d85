"""The best whole allocation of a small component, behind the interface of a relaxation's solve.

    W(c) = max Σ_k v_k(S_k) − r(S_k),   with item j in at most c_j of the bundles S_k

A bid with a spending limit is clipped and paced as in `program`, with v in place of V.

The relaxation is tried first where it is cheap, since a whole optimum of it is an optimum here.
Otherwise the dynamic program runs in doubles. Winner determination in exact arithmetic is the last
resort: for what does not fit that program, and for amounts that its doubles would lose.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from frankbid.solvers.common.exact_sums import dot
from frankbid.solvers.integer.exact_terms import NOTHING, conditioned, exactly, xor_terms
from frankbid.solvers.integer.presolve import Holdings, WinnerDetermination
from frankbid.solvers.integer.search import determine_winners
from frankbid.solvers.integer.subsets import (
    Bundles,
    best_packing,
    fits_subsets,
    most_items,
    oracle_calls,
)
from frankbid.solvers.relaxation.build import CompiledBid
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.pdhg.restarts import Pdhg
from frankbid.solvers.relaxation.program import INTEGRALITY, Relaxation, percentile
from frankbid.solvers.relaxation.solve import start_solve
from frankbid.support.arrays import Flags, Floats, Ints
from frankbid.support.control import Control

_MOST_SUBSETS_SIZE, _MOST_ORACLE_CALLS = 200_000, 100_000  # For the dynamic program.
_MOST_SIZE, _MOST_PAIRS, _MOST_BUNDLES = 3_200, 20, 110  # For a component that does not fit it.
_MOST_PACED_BUNDLES = 5_000  # With more to list, the result in doubles stands.
_LIGHT_SIZE = 6_000  # Up to this, a relaxation is cheap.
# HiGHS leaves a gap ≤ this·(welfare + reserves): on listed bundles alone, and on anything else.
_BUNDLES_PRECISION, _OTHER_PRECISION = 1e-10, 1e-8
# A result in doubles is taken if gap ≤ this·the least that a column earns. Past `_FEW_PAIRS` the
# search can be slow, so the lower quartile is used instead, and one tiny bid cannot force a search.
_RESOLUTION, _FEW_PAIRS = 1e-7, 32


class ExactBids(NamedTuple):
    """What gives the true values of a program's blocks."""

    bids: Mapping[int, CompiledBid]
    """By bidder."""
    reserves: Sequence[Decimal]
    """By item of the market."""
    highs_only: bool = False
    """As in `WinnerDetermination`. The relaxed menu sets it, so that HiGHS settles its ties."""

    def problem(self, program: Relaxation, supply: Ints) -> WinnerDetermination:
        """Call this inside `exactly`."""
        gone = program.items[supply == 0]
        terms = {
            i: self.bids[i].restricted(np.setdiff1d(own, gone))
            for i, own in program.items_by_bidder().items()
        }
        if len(program.paced):
            for i, bundles in self.tables(program.take(program.paced)).items():
                offers = zip(bundles.held, bundles.values + bundles.costs, strict=True)
                listed = ((frozenset(bundles.items[on].tolist()), Decimal(v)) for on, v in offers)
                terms[i] = conditioned(xor_terms(listed), NOTHING, set(gone.tolist()))
        copies = dict(zip(program.items.tolist(), supply.tolist(), strict=True))
        return WinnerDetermination(terms, copies, self.reserves, self.highs_only)

    def tables(self, program: Relaxation) -> dict[int, Bundles]:
        """By bidder. Call this inside `exactly`."""
        thresholds = dict(zip(program.bidder.tolist(), program.threshold.tolist(), strict=True))
        return {
            i: self.bids[i].bundles(own, self.reserves, thresholds[i])
            for i, own in program.items_by_bidder().items()
        }


def held_pairs(program: Relaxation, won: Holdings) -> Flags:
    """By pair: whether its bidder has won its item."""
    pairs = zip(program.owner.tolist(), program.item[program.pairs].tolist(), strict=True)
    return np.array([j in won.get(i, ()) for i, j in pairs], bool)


def is_small(program: Relaxation, bids: ExactBids) -> bool:
    """Whether `ExactSolve` is quick. It is a count, and stays true with fewer blocks or copies."""
    return can_tabulate(program, bids) or bool(
        not len(program.paced)
        and program.size <= _MOST_SIZE
        and np.count_nonzero(program.listed) <= _MOST_BUNDLES
        and np.count_nonzero(program.singleton) <= _MOST_PAIRS
    )


def can_tabulate(program: Relaxation, bids: ExactBids, widest: int | None = None) -> bool:
    """Whether it suits the dynamic program. `widest` limits the items of each bid further."""
    widest = widest or most_items(program.size, not len(program.constraints))
    if program.size > _MOST_SUBSETS_SIZE or not fits_subsets(
        program.owner, program.place, program.supply, widest
    ):
        return False
    by_bidder = program.items_by_bidder() if len(program.constraints) else {}
    calls = (
        oracle_calls(bids.bids[i].exact_terms, set(own.tolist())) for i, own in by_bidder.items()
    )
    return sum(calls) <= _MOST_ORACLE_CALLS


class ExactSolve(RelaxationSolve):
    """`point` is whole. It has a best allocation's pairs, and no auxiliary column."""

    is_exact = True

    def __init__(self, program: Relaxation, bids: ExactBids) -> None:
        super().__init__(program)
        self._bids, self._fits = bids, can_tabulate(program, bids)
        if not self._fits:
            bundles_alone = not (program.singleton.any() or len(program.capped))
            self.precision = _BUNDLES_PRECISION if bundles_alone else _OTHER_PRECISION
        # A tiny limit is no reason to search, unless all the bids are paced.
        margins = program.max_margin * np.isinf(program.threshold)[program.block]
        margins = margins if margins.any() else program.max_margin
        scale = percentile(margins, 0 if len(program.pairs) <= _FEW_PAIRS else 25)
        self._resolution = _RESOLUTION * scale
        # A curve is never met exactly, so with chances or pacing the relaxation closes no gap.
        is_linear = not (program.probabilistic.any() or len(program.paced))
        relaxed = start_solve(program) if is_linear and program.size <= _LIGHT_SIZE else None
        self._relaxed = None if isinstance(relaxed, Pdhg) else relaxed
        self._linear: tuple[Fraction, Floats, Ints] | None = None
        """The latest linear bound on W: its height, its slopes, and the copies at that height."""

    @property
    def accuracy(self) -> float:
        return self._resolution

    @property
    def ceiling(self) -> Fraction:
        assert self._linear is not None
        height, prices, supply = self._linear
        if supply is self.supply:
            return height
        return height + dot(prices, (self.supply - supply).astype(np.float64))

    def tighten(self, relative: float, absolute: float, control: Control) -> None:
        if self._within(relative, absolute):
            return

        def is_solved() -> bool:
            return self._within(relative, absolute) and self.gap <= self._resolution

        if self._relaxed is not None:
            self._by_relaxation(self._relaxed.fork(self.supply), control)
        if not is_solved():
            self._relaxed = None  # With a few copies fewer it would most likely fail again.
            with exactly(control):
                if self._fits:
                    self._by_subsets(control)
                if not is_solved() and self._can_search():
                    self._by_search(relative * float(self.lower) + absolute, control)
        if self._linear is None:
            self._linear = self.upper, self.prices, self.supply
        self.prices = self._linear[1]

    def _by_relaxation(self, relaxed: RelaxationSolve, control: Control) -> None:
        relaxed.tighten(_RESOLUTION, 0, control)  # Any vertex will do: a whole one has no gap.
        self._relaxed, self._linear = relaxed, (relaxed.upper, relaxed.prices, self.supply)
        z = np.floor(relaxed.point + INTEGRALITY)
        value = relaxed.lower if (z == relaxed.point).all() else self.program.objective(z)
        self._offer(self.program.held_and_used(z), value, relaxed.upper)

    def _by_subsets(self, control: Control) -> None:
        program, bundles = self.program, self._bids.tables(self.program)
        copies = dict(zip(program.items.tolist(), self.supply.tolist(), strict=True))
        won, welfare, error = best_packing(bundles, copies, control)
        lower, upper = Fraction(welfare) - Fraction(error), Fraction(welfare) + Fraction(error)
        self._offer(held_pairs(program, won), lower, upper)

    def _can_search(self) -> bool:
        """A paced bid can be searched only as the list of its bundles."""
        paced = self.program.paced
        tables = self._bids.tables(self.program.take(paced)).values() if len(paced) else ()
        return sum(len(each.masks) for each in tables) <= _MOST_PACED_BUNDLES

    def _by_search(self, gap: float, control: Control) -> None:
        problem = self._bids.problem(self.program, self.supply)
        target = Decimal(gap) if gap else Decimal("Infinity")
        found = determine_winners(problem, control, target)
        self._offer(
            held_pairs(self.program, found.won), *map(Fraction, (found.welfare, found.bound))
        )

    def _offer(self, held: Flags, lower: Fraction, upper: Fraction) -> None:
        if lower >= self.lower:
            self.point, self.lower = np.zeros(len(self.point)), lower
            self.point[self.program.pairs] = held
        # They cross only by the rounding of the amounts to doubles.
        self.upper = max(min(upper, self.upper), self.lower)
        self.gap = float(self.upper - self.lower)
