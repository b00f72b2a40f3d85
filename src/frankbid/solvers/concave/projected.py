"""Accelerated projected gradient, for a concave function over a user's own convex set."""

from collections.abc import Callable, Iterator

import numpy as np

from frankbid.solvers.concave.momentum import push_after
from frankbid.support.arrays import Floats

_RETRIES = 80


def ascend(
    slopes_at: Callable[[Floats], Floats], project: Callable[[Floats], Floats], x: Floats
) -> Iterator[Floats]:
    """Ever better points of the set. The step and the restarts are judged by slopes alone."""
    before, streak = x, 0
    step = 1 / max(float(np.abs(slopes_at(x)).max()), 1e-300)
    while True:
        ahead = project(x + push_after(streak) * (x - before))
        slopes = slopes_at(ahead)
        for _ in range(_RETRIES):
            new = project(ahead + step * slopes)
            move = new - ahead
            if step * np.vdot(slopes - slopes_at(new), move) <= np.vdot(move, move):
                break
            step /= 2
        streak = streak + 1 if np.vdot(move, new - x) >= 0 else 0
        # Longer steps than this would lose the point in the rounding of its projection.
        step = min(1.1 * step, 1e3 * (1 + np.abs(new).max()) / max(np.abs(slopes).max(), 1e-300))
        before, x = x, new
        yield x
