"""The iterations of reflected Halpern PDHG. The package's docstring has the symbols.

A PDHG step takes the point p = (x, y, z, μ, ν) to p⁺. First x moves along its gradient and is
projected. Then the duals take their proximal steps at the *extrapolated point* 2·x⁺ − x. The next
iterate is the reflection 2·p⁺ − p, drawn towards the *anchor* p⁰ by Halpern's rule:

    p ← (1 − λ)·(2·p⁺ − p) + λ·p⁰,   where λ, or `halpern`, is 1 / (k + 2) after k steps

With `keep`, p⁺ is saved too. Every array is of cells, unless it is by item.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from frankbid.solvers.relaxation.pdhg.layout import (
    PackedRelaxation,
    above,
    fused,
    get,
    larger,
    put,
    smaller,
    total,
    zero,
)
from frankbid.solvers.relaxation.program import MAX_RATE, paced, paced_intercept
from frankbid.support.arrays import Floats
from frankbid.support.kernels import kernel

_PROJECTION = 1e-13  # An item's projection ends once |Σ x − copies| ≤ this·copies.
_PROJECTION_TRIES = 100
_TILE = 128  # Items that go through a step together, while their cells are in the cache.
_NONZERO = 1e-300  # Added to a divisor that is 0 in an empty lane.


class PdhgPoint(NamedTuple):
    x: Floats
    """By column."""
    y: Floats
    """By element, as is z."""
    z: Floats
    mu: Floats
    """By panel, as is ν."""
    nu: Floats


class StepSizes(NamedTuple):
    """Each variable has its own. The first five are shaped like a `PdhgPoint`."""

    x: Floats
    y: Floats
    z: Floats
    mu: Floats
    nu: Floats
    price_scale: Floats
    """By item: about the change of price that moves a share by 1."""
    dual_scale: Floats
    """By element: the geometric mean of its value and the root mean square of its peers' values."""


class PdhgState(NamedTuple):
    now: PdhgPoint
    anchor: PdhgPoint
    stepped: PdhgPoint
    """The last p⁺ that was kept. Unlike `now`, it is feasible."""
    extrapolated: Floats
    """By column: 2·x⁺ − x. Before the projection it holds the gradient."""
    price: Floats
    """By item: the multiplier of its supply in the last projection, with its reserve."""
    tangent: Floats
    """By element: the v at which its curve was last linearised."""
    sums: Floats
    """Scratch, with three cells for each panel: W, dW/dμ and S. W is the value before the cap, and
    S is Σ singleton·x."""


@kernel
def iterate(
    packed: PackedRelaxation, sizes: StepSizes, state: PdhgState, copies: Floats, first: int,
    last: int,
) -> None:  # fmt: skip
    """Take steps `first` to `last` − 1, counted from the last restart."""
    for k in range(first, last):
        halpern, keep = 1 / (k + 2), k == last - 1
        for j in range(0, len(copies), _TILE):
            end = min(j + _TILE, len(copies))
            columns = range(packed.starts[j], packed.starts[end])
            _gradient(packed, state.now, columns, state.extrapolated)
            _step_x(packed, sizes, state, copies, range(j, end), halpern, keep)
        # Under a cap, y's bounds move with μ. A trial pass at the last μ finds the new one.
        for turn in range(0 if packed.has_caps else 1, 2):
            _step_y(packed, sizes, state, halpern, keep, turn == 0)
            _step_y_and_z(packed, sizes, state, halpern, keep, turn == 0)
            if turn == 0:
                _step_mu_and_nu(packed, sizes, state, halpern)


@kernel
def _gradient(packed: PackedRelaxation, point: PdhgPoint, columns: range, out: Floats) -> None:
    """By column: μ·value + ν·singleton + Σ (q·y + a·z). The reserve is left to the price."""
    starts, covers, y, z = packed.cover_starts, packed.covers, point.y, point.z
    value, q, a = packed.value, packed.cover_chances, packed.cover_rates
    for c in columns:
        slope = get(value, c) if packed.has_values else zero(out)
        if packed.has_caps:
            panel = packed.column_panel[c]
            slope = slope * get(point.mu, panel) + get(packed.singleton, c) * get(point.nu, panel)
        if len(q):
            curved = zero(out)
            for link in range(starts[c], starts[c + 1]):
                slope = fused(q[link], get(y, covers[link]), slope)
                curved = fused(a[link], get(z, covers[link]), curved)
            slope = slope + curved
        else:
            for link in range(starts[c], starts[c + 1]):
                slope = slope + get(y, covers[link])
        put(out, c, slope)


@kernel
def _step_x(
    packed: PackedRelaxation, sizes: StepSizes, state: PdhgState, copies: Floats, items: range,
    halpern: float, keep: bool,
) -> None:  # fmt: skip
    """x⁺ = clip(x + size·(gradient − price)), at the least price ≥ reserve that fits the copies.

    That is the projection onto a capped simplex. One Newton step from the last price is usually
    exact. Every item takes it before any is checked, so that the processor can overlap them.
    """
    x, anchor, stepped, size = state.now.x, state.anchor.x, state.stepped.x, sizes.x
    gradient = extrapolated = state.extrapolated
    starts, reserves, multiplicity = packed.starts, packed.reserve, packed.multiplicity
    prices, price_scale = state.price, sizes.price_scale

    def unclipped(c: int, price: float) -> Any:
        return fused(get(size, c), get(gradient, c) - price, get(x, c))

    def excess_at(j: int, price: float) -> Any:
        taken = zero(x)
        for c in range(starts[j], starts[j + 1]):
            taken = taken + smaller(larger(unclipped(c, price), 0.0), multiplicity[j])
        return total(taken) - copies[j]

    def slope_at(j: int, price: float) -> Any:
        """How fast the excess falls with the price."""
        free = zero(x)
        for c in range(starts[j], starts[j + 1]):
            share = unclipped(c, price)
            free = fused(get(size, c), above(share, 0.0) - above(share, multiplicity[j]), free)
        return total(free)

    for j in items:
        excess, slope = excess_at(j, prices[j]), slope_at(j, prices[j])
        prices[j] = max(prices[j] + excess / (slope if slope > 0 else np.inf), reserves[j])
    for j in items:
        price, reserve = prices[j], reserves[j]
        low, high, stride = -np.inf, np.inf, 0.0
        for _ in range(_PROJECTION_TRIES):
            excess = excess_at(j, price)
            if abs(excess) <= _PROJECTION * copies[j] or (excess < 0 and price == reserve):
                break
            # Newton's step on a piecewise linear sum, with bisection where it leaves the bracket.
            slope = slope_at(j, price)
            low, high = (price, high) if excess > 0 else (low, price)
            if slope == 0:
                stride = max(2 * stride, price_scale[j] / 4)
            price = max(price + (excess / slope if slope else np.sign(excess) * stride), reserve)
            if price in (low, high) and (high == np.inf or high - low < _PROJECTION * high):
                break
            if not low < price < high:
                price = (max(low, reserve) + high) / 2
        prices[j], most = price, multiplicity[j]
        for c in range(starts[j], starts[j + 1]):
            new = smaller(larger(unclipped(c, price), 0.0), most)
            if keep:
                put(stepped, c, new)
            new = new + new - get(x, c)
            put(extrapolated, c, new)
            put(x, c, fused(halpern, get(anchor, c) - new, new))


@kernel
def _step_y(
    packed: PackedRelaxation, sizes: StepSizes, state: PdhgState, halpern: float, keep: bool,
    trial: bool,
) -> None:  # fmt: skip
    """Where every q is 1: y⁺ = clip(y + size·(1 − u)). A `trial` only adds to W and dW/dμ."""
    starts, members, extrapolated = packed.member_starts, packed.members, state.extrapolated
    y, anchor, worth, y_sizes, sums = state.now.y, state.anchor.y, packed.worth, sizes.y, state.sums
    for e in range(packed.first_probabilistic):
        u = zero(y)
        for link in range(starts[e], starts[e + 1]):
            u = u + get(extrapolated, members[link])
        old, most, size = get(y, e), get(worth, e), get(y_sizes, e)
        new = old + size * (1.0 - u)
        if packed.has_caps:
            most = most * get(state.stepped.mu, packed.element_panel[e])
        if trial:
            panel, w = 3 * packed.element_panel[e], get(worth, e)
            per_size = w / (size + _NONZERO)
            put(sums, panel, get(sums, panel) + w - per_size * larger(new - most, 0.0))
            put(sums, panel + 1, get(sums, panel + 1) + w * per_size * above(new, most))
            continue
        new = smaller(larger(new, 0.0), most)
        if keep:
            put(state.stepped.y, e, new)
        new = new + new - old
        put(y, e, new + halpern * (get(anchor, e) - new))


@kernel
def _step_y_and_z(
    packed: PackedRelaxation, sizes: StepSizes, state: PdhgState, halpern: float, keep: bool,
    trial: bool,
) -> None:  # fmt: skip
    """As `_step_y`, for probabilistic elements. The proximal step must find y⁺, z⁺ and v⁺ with

        z⁺ = z + z_size·(v⁺ − v) = (most − y⁺)·f′(v⁺)   and   u + (y⁺ − y) / y_size = f(v⁺)

    and y⁺ clipped to [0, most]. It takes one Newton step from v0, the last step's v⁺.
    """
    starts, members, extrapolated = packed.member_starts, packed.members, state.extrapolated
    q, a, worth, sums = packed.member_chances, packed.member_rates, packed.worth, state.sums
    y, z, y_anchor, z_anchor = state.now.y, state.now.z, state.anchor.y, state.anchor.z
    tangent, y_sizes = state.tangent, sizes.y
    for e in range(packed.first_probabilistic, len(worth)):
        u, v = zero(y), zero(y)
        for link in range(starts[e], starts[e + 1]):
            share = get(extrapolated, members[link])
            u, v = fused(q[link], share, u), fused(a[link], share, v)
        w, y_size, z_size = get(worth, e), get(y_sizes, e) + _NONZERO, get(sizes.z, e) + _NONZERO
        most = w * get(state.stepped.mu, packed.element_panel[e]) if packed.has_caps else w
        old_y, old_z, v0 = get(y, e), get(z, e), get(tangent, e)
        missed, du_dy = exp_minus(v0), 1.0 / y_size
        curvature = missed * larger(most - old_y, 0.0)
        inverse = 1.0 / (z_size + curvature)
        # The first equation gives v⁺ = v0 + offset + dv_dy·(most − y⁺). The second then gives y⁺.
        offset, dv_dy = (z_size * (v - v0) - old_z) * inverse, missed * inverse
        u = u - old_y * du_dy
        root = (1.0 - missed + missed * (offset + dv_dy * most) - u) / (du_dy + missed * dv_dy)
        new_y = smaller(larger(root, 0.0), most)
        moved = offset + dv_dy * (most - new_y)
        new_z = larger(missed * (most - new_y) - curvature * moved, 0.0)
        if trial:
            panel, linear = 3 * packed.element_panel[e], above(root, most)
            earned = smaller(u + new_y * du_dy, smaller(1.0 - missed + missed * moved, 1.0))
            response = linear * du_dy + (1.0 - linear) * smaller(missed * dv_dy, du_dy)
            put(sums, panel, get(sums, panel) + w * earned)
            put(sums, panel + 1, get(sums, panel + 1) + w * w * response)
            continue
        put(tangent, e, larger(v0 + moved, 0.0))
        if keep:
            put(state.stepped.y, e, new_y)
            put(state.stepped.z, e, new_z)
        new_y, new_z = new_y + new_y - old_y, new_z + new_z - old_z
        put(y, e, new_y + halpern * (get(y_anchor, e) - new_y))
        put(z, e, new_z + halpern * (get(z_anchor, e) - new_z))


@kernel
def exp_minus(v: Any) -> Any:
    """exp(−v) of a cell from 0 up, to about 1e-13, by a Taylor series and repeated squaring."""
    t = smaller(v, MAX_RATE) * (-1 / 256)
    power = 1 / 720 + t * (1 / 5040 + t * (1 / 40320))
    power = 1.0 + t * (1.0 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * (1 / 120 + t * power)))))
    for _ in range(8):
        power = power * power
    return power


@kernel
def _step_mu_and_nu(
    packed: PackedRelaxation, sizes: StepSizes, state: PdhgState, halpern: float
) -> None:
    """μ⁺ = μ + size·(B − W) and ν⁺ = ν + size·(B − S), projected onto μ, ν ≥ 0 and μ + ν ≤ 1.

    W depends on μ⁺, so that step is implicit, with W linearised at the last μ⁺. In a paced block,
    B gives way to K / (μ⁺ + ν⁺) where that is less.
    """
    now, anchor, stepped = state.now, state.anchor, state.stepped
    sums, extrapolated = state.sums, state.extrapolated
    for c in range(len(extrapolated)):
        panel, share = 3 * packed.column_panel[c], get(extrapolated, c)
        put(sums, panel, get(sums, panel) + get(packed.value, c) * share)
        put(sums, panel + 2, get(sums, panel + 2) + get(packed.singleton, c) * share)
    # The rest is done for one bidder at a time, so cells are read flat.
    caps, thresholds, by_lane = packed.cap.reshape(-1), packed.threshold.reshape(-1), _by_lane(sums)
    mus, nus, last_mus = now.mu.reshape(-1), now.nu.reshape(-1), stepped.mu.reshape(-1)
    mu_sizes, nu_sizes, last_nus = (
        sizes.mu.reshape(-1),
        sizes.nu.reshape(-1),
        stepped.nu.reshape(-1),
    )
    mu_anchors, nu_anchors, width = anchor.mu.reshape(-1), anchor.nu.reshape(-1), by_lane.shape[2]
    for k in range(len(caps)):
        if not caps[k]:
            continue
        panel, lane = divmod(k, width)
        w, dw_dmu, s = by_lane[panel, 0, lane], by_lane[panel, 1, lane], by_lane[panel, 2, lane]
        mu_size, nu_size, value = mu_sizes[k] / (1.0 + mu_sizes[k] * dw_dmu), nu_sizes[k], caps[k]
        old_mu, old_nu, lag = mus[k], nus[k], dw_dmu * (last_mus[k] - mus[k])
        if thresholds[k] < value:
            # μ⁺ + ν⁺ is the largest of three lines in V, so V is the least of their roots.
            mu, nu = old_mu + mu_size * (lag - w), old_nu - nu_size * s
            value = min(
                value,
                _root(mu, mu_size, thresholds[k]),
                _root(nu, nu_size, thresholds[k]),
                _root(mu + nu, mu_size + nu_size, thresholds[k]),
            )
        mu, nu = old_mu + mu_size * (value - w + lag), old_nu + nu_size * (value - s)
        if max(mu, 0.0) + max(nu, 0.0) > 1:  # Go to the nearest point with μ + ν = 1.
            mu -= (mu + nu - 1.0) * mu_size / (mu_size + nu_size + _NONZERO)
            mu = min(max(mu, 0.0), 1.0)
            nu = 1.0 - mu
        mu, nu = last_mus[k], last_nus[k] = max(mu, 0.0), max(nu, 0.0)
        mu, nu = mu + mu - old_mu, nu + nu - old_nu
        mus[k], nus[k] = mu + halpern * (mu_anchors[k] - mu), nu + halpern * (nu_anchors[k] - nu)
    sums[:] = 0


@kernel
def _by_lane(sums: Floats) -> Floats:
    """As (panels, 3, lanes)."""
    return sums.reshape(len(sums) // 3, 3, sums.size // len(sums))


@kernel
def _root(at_0: float, slope: float, threshold: float) -> float:
    """The V > 0 at which (at_0 + slope·V)·V = K, or infinity."""
    root = math.sqrt(at_0 * at_0 + 4 * slope * threshold)
    if at_0 > 0:
        return 2 * threshold / (at_0 + root)
    return (root - at_0) / (2 * slope) if slope else math.inf


@kernel
def estimate_bounds(
    packed: PackedRelaxation, state: PdhgState, copies: Floats
) -> tuple[float, float]:
    """The objective at the stepped point, and the bound from its duals, both uncertified."""
    point, sums, starts, members = state.stepped, state.sums, packed.member_starts, packed.members
    x, gradient, tangent = point.x, state.extrapolated, state.tangent
    bound, duals = zero(x), PdhgPoint(x, point.y.copy(), point.z.copy(), point.mu, point.nu)
    for e in range(len(packed.worth)):
        panel, u, v = packed.element_panel[e], zero(x), zero(x)
        most = get(packed.worth, e) * get(point.mu, panel)
        rest = larger(most - get(point.y, e), 0.0)
        if e < packed.first_probabilistic:
            for link in range(starts[e], starts[e + 1]):
                u = u + get(x, members[link])
            earned = smaller(u, 1.0)
        else:
            for link in range(starts[e], starts[e + 1]):
                u = u + packed.member_chances[link] * get(x, members[link])
                v = v + packed.member_rates[link] * get(x, members[link])
            earned, missed = smaller(u, 1.0 - exp_minus(v)), exp_minus(get(tangent, e))
            put(duals.z, e, rest * missed)
            rest = rest * (1.0 - missed - missed * get(tangent, e))
        bound = bound + rest
        put(sums, 3 * panel, get(sums, 3 * panel) + get(packed.worth, e) * earned)
    _gradient(packed, duals, range(len(gradient)), gradient)
    reserves, by_items = 0.0, 0.0
    for j in range(len(copies)):
        taken, surplus, price = zero(x), zero(x), state.price[j]
        for c in range(packed.starts[j], packed.starts[j + 1]):
            panel, share = 3 * packed.column_panel[c], get(x, c)
            taken, surplus = taken + share, surplus + larger(get(gradient, c) - price, 0.0)
            put(sums, panel, get(sums, panel) + get(packed.value, c) * share)
            put(sums, panel + 2, get(sums, panel + 2) + get(packed.singleton, c) * share)
        reserves += packed.reserve[j] * total(taken)
        if copies[j]:  # At any price, this bounds what the item's copies earn over its reserve.
            net = price - packed.reserve[j]
            by_items += copies[j] * net + packed.multiplicity[j] * total(surplus)
    caps, thresholds, by_lane = packed.cap.reshape(-1), packed.threshold.reshape(-1), _by_lane(sums)
    mus, nus = point.mu.reshape(-1), point.nu.reshape(-1)
    value, upper = -reserves, total(bound) + by_items
    for k in range(len(caps)):
        panel, lane = divmod(k, by_lane.shape[2])
        uncapped, singletons = by_lane[panel, 0, lane], by_lane[panel, 2, lane]
        value += paced(min(uncapped, singletons, caps[k]), thresholds[k]) if caps[k] else uncapped
        upper += paced_intercept(mus[k] + nus[k], caps[k], thresholds[k])
    sums[:] = 0
    return value, upper
