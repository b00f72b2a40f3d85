"""Drive PDHG: restart it, choose its step sizes, and certify where it ends.

The step sizes are the diagonal preconditioner of Pock and Chambolle (2011). Let K be the matrix of
the links. For any positive weights d on its columns and s on its rows, the primal steps d / (|K|ᵀs)
and the dual steps s / (|K|·d) converge. Near an optimum most variables rest on a bound, and a few
drift a long way at a slight slope. So each restart weights every variable by how far it has just
moved, which lengthens the steps of those few.

The restart criteria follow cuPDLPx, but test the duality gap. As in PDLP (Applegate and others,
2021), a *primal weight* scales the dual steps up and the primal ones down, to balance their moves.
"""

from __future__ import annotations

import copy
import logging
import math
from dataclasses import replace
from typing import Any

import numpy as np

from frankbid.solvers.relaxation.method import RelaxationSolve, dual_bound
from frankbid.solvers.relaxation.pdhg.layout import (
    PackedRelaxation,
    above,
    cells,
    fused,
    get,
    pack,
    put,
    smaller,
    threshold_cells,
    zero,
)
from frankbid.solvers.relaxation.pdhg.steps import (
    PdhgPoint,
    PdhgState,
    StepSizes,
    estimate_bounds,
    iterate,
)
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.support.arrays import Floats, Indexes
from frankbid.support.control import Control, count_rounds
from frankbid.support.kernels import kernel
from frankbid.support.simd import aligned_copy

_STEPS_PER_CHECK, _LINKS_PER_CHECK = 40, 1e8  # The most between looks at the gap and the clock.
_MOST_STEPS = 20_000  # In `tighten`.
_MOST_STEPS_BEFORE_FALLBACK = 100_000  # In `tighten_or_fall_back`.
_SUFFICIENT_DECAY = 0.2  # Restart once gap ≤ this·the gap at the last restart,
_NECESSARY_DECAY = 0.6  # or once gap ≤ this·that gap, and it is rising,
_ARTIFICIAL_RESTART = 0.15  # or once this share of all the steps came since the last restart.
_FIRST_PRIMAL_WEIGHT, _LEAST_PRIMAL_WEIGHT, _MOST_PRIMAL_WEIGHT = 0.15, 0.05, 1e3
_SMOOTHING = 0.35  # A restart multiplies the primal weight by (dual move / primal move)^this.
_RESTING_WEIGHT = 0.02  # Of a variable that has not moved since the last restart.
_LEAST_MOVING_WEIGHT, _MOST_MOVING_WEIGHT = 0.1, 10.0
_log = logging.getLogger(__name__)


class Pdhg(RelaxationSolve):
    """Attributes are replaced and never changed in place, so forks can share them."""

    def __init__(self, program: Relaxation) -> None:
        super().__init__(program)
        self._packed, self._slots = packed, _ = pack(program)
        x, y, nu = map(np.zeros_like, (packed.value, packed.worth, packed.cap))
        self._start = PdhgPoint(x, _likely_worth(packed) / 2, y, packed.mu_scale, nu)
        self._price, self._tangent, self._primal_weight = packed.reserve, y, _FIRST_PRIMAL_WEIGHT
        self._sizes = first_step_sizes(packed, _FIRST_PRIMAL_WEIGHT)

    def tighten(self, relative: float, absolute: float, control: Control) -> None:
        self._run(relative, absolute, _MOST_STEPS, control)

    def tighten_or_fall_back(self, relative: float, absolute: float, control: Control) -> None:
        self._run(relative, absolute, _MOST_STEPS_BEFORE_FALLBACK, control)
        if not self._within(relative, absolute):
            self._fall_back(Simplex(self.program), relative, absolute, control)

    def with_thresholds(self, thresholds: Floats) -> Pdhg:
        changed, old = copy.copy(self), self._packed
        changed.program = replace(self.program, threshold=thresholds)
        changed._packed = old._replace(
            threshold=threshold_cells(old.threshold, self._slots.block, thresholds)
        )
        changed._reset_bounds()
        return changed

    def _run(self, relative: float, absolute: float, most_steps: int, control: Control) -> None:
        if self._within(relative, absolute):
            return
        packed, copies = self._packed, np.bincount(self._slots.item, self.supply).astype(np.float64)
        now, anchor, stepped = (PdhgPoint(*map(aligned_copy, self._start)) for _ in range(3))
        extrapolated, tangent = aligned_copy(now.x), aligned_copy(self._tangent)
        sums = cells(3 * len(now.mu), packed.value[:1].size)
        state = PdhgState(now, anchor, stepped, extrapolated, self._price.copy(), tangent, sums)
        sizes = self._sizes = StepSizes(*map(aligned_copy, self._sizes))
        count = int(min(_STEPS_PER_CHECK, max(_LINKS_PER_CHECK // (len(packed.members) + 1), 1)))
        since_restart, restart_gap, last_gap, safety = 0, math.inf, math.inf, 1.0
        lower, upper, x, duals, tangents = -math.inf, math.inf, now.x, self._start, self._tangent
        for steps in range(count, most_steps, count):
            control.check()
            iterate(packed, sizes, state, copies, since_restart, since_restart + count)
            count_rounds("first-order", count)
            since_restart += count
            value, bound = estimate_bounds(packed, state, copies)
            if not math.isfinite(gap := bound - value):
                return
            # Neither estimate is monotone, so the best of each is kept.
            if value > lower:
                lower, x = value, stepped.x.copy()
            if bound < upper:
                upper, duals, tangents = bound, PdhgPoint(*map(np.copy, stepped)), tangent.copy()
            if upper - lower <= safety * (relative * lower + absolute):
                self._certify(x, duals, tangents)
                if self._within(relative, absolute):
                    break
                # An estimate was too good, and no later point might beat it. So it is dropped.
                safety, lower, upper = 0.9 * safety, float(self.lower), float(self.upper)
            if (
                gap <= _SUFFICIENT_DECAY * restart_gap
                or last_gap < gap <= _NECESSARY_DECAY * restart_gap
                or since_restart >= _ARTIFICIAL_RESTART * steps
            ):
                self._primal_weight = _restart(packed, sizes, state, self._primal_weight)
                since_restart, restart_gap = 0, gap
            last_gap = gap
        else:
            self._certify(x, duals, tangents)
        _log.debug("PDHG: gap %.2g after %d steps", self.gap, steps)
        self._start, self._price, self._tangent = stepped, state.price, tangent

    def _certify(self, x: Floats, duals: PdhgPoint, tangents: Floats) -> None:
        """Unpack a point and its duals, and recompute both bounds on the program."""
        program, slots = self.program, self._slots
        # Duplicate items share each bidder's x in proportion to their copies.
        copies = np.bincount(slots.item, self.supply)[slots.item]
        portion = self.supply / np.where(copies > 0, copies, 1)
        self._offer_point(x.take(slots.pair) * portion[program.place])
        shares = duals.y.take(slots.element) / self._packed.worth.take(slots.element)
        at, mu, nu = (
            tangents.take(slots.element),
            duals.mu.take(slots.block),
            duals.nu.take(slots.block),
        )
        self._offer_bound(*dual_bound(program, self.supply, shares, at, mu, nu))


@kernel
def _restart(
    packed: PackedRelaxation, sizes: StepSizes, state: PdhgState, primal_weight: float
) -> float:
    """Anchor at the stepped point, with new step sizes. Returns the new primal weight.

    Each array of sizes is overwritten by its variables' moves, then by their weights, and then by
    their new sizes. Cells are read flat.
    """
    now, old, new = state.now, state.anchor, state.stepped
    for_x, for_y, for_z = sizes.x.reshape(-1), sizes.y.reshape(-1), sizes.z.reshape(-1)
    worth, z, old_z = _likely_worth(packed).reshape(-1), new.z.reshape(-1), old.z.reshape(-1)
    primal = _sizes_to_moves(new.x.reshape(-1), old.x.reshape(-1), for_x)
    dual = _sizes_to_moves(new.y.reshape(-1), old.y.reshape(-1), for_y)
    for e in range(len(worth)):
        for_y[e] = for_y[e] / worth[e] if worth[e] > 0 else 0.0
    moves_to_weights(for_x)
    moves_to_weights(for_y)
    if packed.first_probabilistic < len(packed.worth):
        dual += _sizes_to_moves(z, old_z, for_z)
        _z_moves_to_weights(z, old_z, worth, for_z)
    if primal and dual:
        primal_weight *= (dual / primal) ** (_SMOOTHING / 2)
        primal_weight = min(max(primal_weight, _LEAST_PRIMAL_WEIGHT), _MOST_PRIMAL_WEIGHT)
    weights_to_sizes(packed, sizes, primal_weight)
    for k in range(len(new)):
        _copy_twice(new[k].reshape(-1), now[k].reshape(-1), old[k].reshape(-1))
    return primal_weight


@kernel
def _copy_twice(source: Floats, first: Floats, second: Floats) -> None:
    for k in range(len(source)):
        first[k] = second[k] = source[k]


@kernel
def _sizes_to_moves(new: Floats, old: Floats, sizes: Floats) -> float:
    """Replace each size by its variable's move, and return Σ move² / size."""
    distance = 0.0
    for k in range(len(new)):
        move = new[k] - old[k]
        if move != 0:
            distance += move**2 / (sizes[k] if sizes[k] > 0 else 1.0)
        sizes[k] = move
    return distance


@kernel
def moves_to_weights(moves: Floats) -> None:
    """Replace each move by the square root of its ratio to the average move, within limits."""
    length, moving = 0.0, 0
    for move in moves:
        length, moving = length + abs(move), moving + (move != 0)
    scale = moving / length if length else 1.0
    for k in range(len(moves)):
        root = math.sqrt(abs(moves[k]) * scale)
        root = min(max(root, _LEAST_MOVING_WEIGHT), _MOST_MOVING_WEIGHT)
        moves[k] = root if moves[k] != 0 else _RESTING_WEIGHT


@kernel
def _z_moves_to_weights(z: Floats, old: Floats, worth: Floats, moves: Floats) -> None:
    """z is a multiple of exp(−v), so its move is measured, and its weight scaled, by z itself."""
    slopes = moves.copy()
    for e in range(len(z)):
        most = worth[e] if worth[e] > 0 else 1.0
        slopes[e] = max(max(z[e], old[e]) / most, _RESTING_WEIGHT)
        moves[e] /= most * slopes[e]
    moves_to_weights(moves)
    for e in range(len(z)):
        moves[e] *= slopes[e]


@kernel
def _likely_worth(packed: PackedRelaxation) -> Floats:
    """By element: about μ·w, which is the range of y."""
    worth = packed.worth.copy()
    for e in range(len(worth) if packed.has_caps else 0):
        put(worth, e, get(worth, e) * get(packed.mu_scale, packed.element_panel[e]))
    return worth


def first_step_sizes(packed: PackedRelaxation, primal_weight: float) -> StepSizes:
    """With every variable's weight at 1. An element's peers are its other lanes, or else all."""
    width = packed.value[:1].size
    like = packed.value, packed.worth, packed.worth, packed.cap, packed.cap
    x, y, z, mu, nu = (cells(len(array), width) for array in like)
    x[:] = y[:] = z[:] = 1
    worth = _likely_worth(packed).reshape(-1, width)
    squares = (worth**2).sum(axis=1, keepdims=True) / (worth > 0).sum(axis=1, keepdims=True)
    dual_scale = np.sqrt(worth * np.sqrt(squares.mean() if width == 1 else squares))
    sizes = StepSizes(x, y, z, mu, nu, np.zeros(len(packed.reserve)), dual_scale.reshape(y.shape))
    weights_to_sizes(packed, sizes, primal_weight)
    return sizes


@kernel
def weights_to_sizes(packed: PackedRelaxation, sizes: StepSizes, primal_weight: float) -> None:
    """Turn the weights that stand in `sizes.x`, `sizes.y` and `sizes.z` into all the step sizes.

    An element has a row of q, with weight s, and a row of a, with weight t. `load` is |K|ᵀs.
    """
    x, y, z, mu, nu, price_scale, dual_scale = sizes
    starts, members = packed.member_starts, packed.members
    q, a, load = packed.member_chances, packed.member_rates, np.zeros_like(x)
    for c in range(len(x)):
        put(x, c, get(x, c) * get(packed.present, c))
    for e in range(len(y)):
        q_d, a_d = zero(x), zero(x)
        for link in range(starts[e], starts[e + 1]):
            d = get(x, members[link])
            q_d, a_d = fused(q[link], d, q_d), fused(a[link], d, a_d)
        s, t = get(dual_scale, e) * get(y, e) * primal_weight, zero(x)
        if e >= packed.first_probabilistic:
            t = get(dual_scale, e) * get(z, e) * primal_weight * smaller(_ratio(q_d, a_d), 1.0)
            put(z, e, _ratio(t, a_d))
        put(y, e, _ratio(s, q_d))
        for link in range(starts[e], starts[e + 1]):
            put(load, members[link], fused(q[link], s, fused(a[link], t, get(load, members[link]))))
    for panel in range(len(mu)):
        put(mu, panel, smaller(get(packed.cap, panel), get(packed.threshold, panel)))
        put(nu, panel, zero(x))
    for c in range(len(x)):
        panel, d = packed.column_panel[c], get(x, c)
        value, singleton = get(packed.value, c), get(packed.singleton, c)
        own = value * (1.0 + above(get(packed.cap, panel), 0.0)) * get(packed.mu_scale, panel)
        own = own + singleton * get(packed.needs_nu, panel) * get(packed.nu_scale, panel)
        put(load, c, fused(primal_weight, own, get(load, c)) * get(packed.present, c))
        put(x, c, _ratio(0.99 * d, get(load, c)))
        put(mu, panel, fused(value, d, get(mu, panel)))
        put(nu, panel, fused(singleton, d, get(nu, panel)))
    for panel in range(len(mu)):
        for_mu = above(get(packed.cap, panel), 0.0) * get(packed.mu_scale, panel)
        for_nu = get(packed.needs_nu, panel) * get(packed.nu_scale, panel)
        put(mu, panel, _ratio(primal_weight * for_mu, get(mu, panel)))
        put(nu, panel, _ratio(primal_weight * for_nu, get(nu, panel)))
    _largest_by_item(load.reshape(-1), packed.starts, price_scale)


@kernel
def _ratio(top: Any, bottom: Any) -> Any:
    """Of two cells, and 0 where the second is."""
    live = above(bottom, 0.0)
    return live * top / (bottom + (1.0 - live))


@kernel
def _largest_by_item(flat: Floats, starts: Indexes, out: Floats) -> None:
    width = len(flat) // starts[-1]
    for j in range(len(out)):
        most = 0.0
        for k in range(starts[j] * width, starts[j + 1] * width):
            most = max(most, flat[k])
        out[j] = most
