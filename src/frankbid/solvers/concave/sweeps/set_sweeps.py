"""Sweeps over a working set, with Nesterov momentum: the method for any pattern of links.

Where neighbouring items are near duplicates, plain sweeps crawl. So a round is a forward sweep and
a backward one, and each starts from a push along the last round's change. The push is projected
back onto the budgets, and it restarts when a round lowers the objective or goes against it.
"""

import math

import numpy as np

from frankbid.solvers.concave.pacing import Pacing
from frankbid.solvers.concave.program import Point, Program
from frankbid.solvers.concave.sweeps.prices import TINY
from frankbid.solvers.concave.sweeps.set_kernels import State, sweep, uncover
from frankbid.solvers.concave.sweeps.working_set import REFRESH, WorkingSet, near_price, restrict
from frankbid.support.arrays import Floats
from frankbid.support.compiled import kernel

RISE = 1 + 1e-13
"""A loss that grows by less than this factor may be rounding, and causes no restart."""


class Momentum:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._pacing = Pacing(2)
        self._last: tuple[Floats, Floats] | None = None
        """The point that the last call returned, and the factor that undoes its last round."""
        self._streak = 0

    def advance(self, point: Point, aim: float) -> Point | None:
        """Returns None where the working set is too large to build."""
        program = self._program
        choice = near_price(program, point)
        working = restrict(program, point.x, choice)
        if working is None:
            return None
        decay = program.decays(point.x, choice.pairs)
        before = decay.copy()
        if self._last is not None and self._last[0] is point.x:
            before *= self._last[1][choice.pairs]
        prices = np.maximum(point.prices / program.range.rate, TINY)[choice.items]
        _, estimate, self._streak = _rounds(
            working, State(decay, np.empty(len(working.weights)), prices), before,
            -1 if program.absent is None else program.absent, self._streak,
            self._pacing.rounds(3 * len(working.owners) + 30 * len(decay)),
            max(aim * self._pacing.optimism, point.gap * REFRESH),
        )  # fmt: skip
        undo = np.ones(len(point.x))
        undo[choice.pairs] = before / decay
        point = program.at(program.moved(point.x, choice.pairs, decay))
        self._pacing.learn(estimate, point.gap)
        self._last = (point.x, undo)
        return point


@kernel
def _rounds(
    ws: WorkingSet, state: State, before: Floats, absent: int, streak: int, most: int, aim: float
) -> tuple[int, float, int]:
    """Run until the estimate of the gap is within `aim`. Return the rounds, it and the streak."""
    d, y, prices = state
    m, floor = len(prices), ws.bounds.floor
    forward, backward = np.empty(m, np.uint32), np.empty(m, np.uint32)
    for j in range(m):
        forward[j], backward[j] = j, m - 1 - j
    ahead, scratch = np.empty(len(d)), np.empty(len(d))
    done, estimate, last = 0, math.inf, math.inf
    while done < most and estimate > aim:
        _push(ws, d, before, ahead, max(streak - 1, 0) / (streak + 2))
        uncover(ws, state, forward)
        sweep(ws, state, forward, absent, scratch)
        estimate = sweep(ws, state, backward, absent, scratch)
        along, loss = 0.0, 0.0
        for e in range(len(y)):
            loss += y[e]
        for j in range(m):
            for k in range(ws.starts[j], ws.starts[j + 1]):
                step, change = d[k] - ahead[k], d[k] - before[k]
                along += prices[j] * (step / (d[k] + ahead[k])) * (change / (d[k] + before[k]))
                loss += ws.constant[k] * d[k] * (ws.bidders[k] != absent)
                if floor[j] > TINY and d[k] < 1:
                    loss -= floor[j] * math.log(d[k])
        streak = streak + 1 if along >= 0 and loss <= last * RISE else 0
        done, last = done + 1, loss
    return done, estimate, streak


@kernel
def _push(ws: WorkingSet, d: Floats, before: Floats, ahead: Floats, push: float) -> None:
    for j in range(len(ws.starts) - 1):
        pairs, least = range(ws.starts[j], ws.starts[j + 1]), ws.bounds.least[j]
        cut, inside = 1.0, 0
        for k in pairs:
            # A rational form of d·(d / before)^push, which agrees with it to the second order.
            up = (1 + push) * d[k] + (1 - push) * before[k]
            down = (1 - push) * d[k] + (1 + push) * before[k]
            before[k], z = d[k], d[k] * (up / down)
            d[k] = min(max(z, least), 1.0)
            if d[k] != z:
                cut *= z / d[k]
            inside += least < z < 1
        # What a bound cuts off one pair comes off the others, so that the item's total stands.
        shift = cut ** (1 / inside) if cut != 1 and inside else 1.0
        for k in pairs:
            if shift != 1 and least < d[k] < 1:
                d[k] = min(max(d[k] * shift, least), 1.0)
            ahead[k] = d[k]
