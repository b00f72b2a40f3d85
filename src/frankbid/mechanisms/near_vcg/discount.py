"""The discount θ on a part of the rivals' relaxation that is too large to be solved exactly.

The relaxation prices things by what they would add if items could be shared. Where whole items add
less, nobody can afford those prices. So the part is rounded, and θ is the mean of

    what a thing sold adds to its holder, net of reserves / its price in the relaxation

A thing is a listed bundle, or any other copy. Only the part's own program and solve are read, so
the bidder whose menu it is has no say in θ.
"""

import numpy as np

from frankbid.mechanisms.record import LEAST_DISCOUNT
from frankbid.solvers.relaxation.heuristics import QuickAllocation, is_integral, quick_allocation
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.program import percentile
from frankbid.support.arrays import Floats
from frankbid.support.control import Control

_DECIMALS = 4
_MOST_RATIO = 2.0  # A thing counts as adding at most this·its price.
_NOISE = 1e-3  # A price counts as 0 if it is ≤ this·the 90th percentile of what things add.
_FIRST_SWEEPS, _CLEAR = (2, 4), 1.05  # More sweeps tend to raise a mean, so one past this will do.
_SHORT = 0.99  # A bundle falls short of its price if it adds less than this·that price.
_MOST_BUNDLES = 8  # Each takes a solve to price. They are spread evenly over those sold, by value.


def discount(solve: RelaxationSolve, control: Control) -> float:
    """It is 1 where the optimum is whole, since everything then adds at least its price.

    Copies that add more than their prices must not hide bundles that add less. So θ is at most
    1 − f·(1 − the bundles' mean), where f is the bundles' share of the weight.
    """
    if is_integral(solve):
        return 1.0
    if not solve.program.constrained.any():
        for sweeps in _FIRST_SWEEPS:
            if _of_copies(solve, quick_allocation(solve, control, sweeps))[0] > _CLEAR:
                return 1.0
    allocation = quick_allocation(solve, control)
    theta, weight = _of_copies(solve, allocation)
    mean, listed = _of_bundles(solve, allocation, control)
    if listed:
        theta = min(theta, 1 - listed / (listed + weight) * (1 - mean))
    return round(min(max(theta, LEAST_DISCOUNT), 1.0), _DECIMALS)


def _of_copies(solve: RelaxationSolve, allocation: QuickAllocation) -> tuple[float, float]:
    """The mean and its total weight, for the copies in no listed bundle, at their dual prices."""
    program, sold = solve.program, allocation.z > 0
    users, pairs = program.bounded_by_pairs()
    sold[pairs[sold[users] & program.listed[users]]] = False
    held = sold[program.pairs]
    gains, prices = allocation.gains[program.pairs[held]], solve.prices[program.place[held]]
    ratios, weights = _ratios(gains, prices)
    return float(np.average(ratios, weights=weights)) if len(ratios) else 1.0, float(weights.sum())


def _of_bundles(
    solve: RelaxationSolve, allocation: QuickAllocation, control: Control
) -> tuple[float, float]:
    """The same for the listed bundles, each at its own price, which the duals would put too low.

    A strong bid is worth its whole price, and says nothing of those at the margin. So such bundles
    are left out of the mean, up to half of the weight.
    """
    program, gains, prices = solve.program, [], []
    users, pairs = program.bounded_by_pairs()
    sold = np.flatnonzero(program.listed & (allocation.z > 0))
    factors = program.pacing_factors(allocation.z)
    stride = len(sold) // _MOST_BUNDLES + 1
    sample = sold[np.argsort(program.value[sold], kind="stable")][::stride]
    for column in sample:
        own = pairs[users == column]
        without = solve.fork(solve.supply - np.isin(program.items, program.item[own]))
        without.tighten(0, max(solve.gap, _NOISE**2 * program.value[column]), control)
        paced = program.value[column] * factors[program.block[column]]
        gains.append(paced + allocation.gains[own].sum())
        prices.append(float(solve.lower - without.lower))
    ratios, weights = _ratios(np.array(gains), np.array(prices))
    if not len(weights):
        return 1.0, 0.0
    short = weights * (ratios < _SHORT)
    mean = 1 - np.sum(short * (1 - ratios)) / max(short.sum(), weights.sum() / 2)
    return float(mean), float(weights.sum()) * len(sold) / len(sample)


def _ratios(gains: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """For the things with a price: gain / price, and a weight. That is the price, but clipped, so
    that one large bid does not decide the mean."""
    priced = prices > _NOISE * percentile(gains, 90)
    gains, prices = gains[priced], prices[priced]
    return np.minimum(gains / prices, _MOST_RATIO), np.minimum(prices, percentile(prices, 90))
