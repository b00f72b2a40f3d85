"""The threshold K from which each bid with a spending limit B is paced in a part.

K is the paced value at which the bidder would spend its limit. With ε for what its shares cost over
min(V, K), that is K = B / ε. The cost is at the dual prices of a solve with a little less than the
supply, since those are the prices at which an outsider could buy. A payment is what the
others lose, and with diminishing returns that is a little under the cost, so ε is lowered to match.

Only the part's own program is read, so the bidder whose menu it is has no say in any K.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from frankbid.mechanisms.record import MOST_THRESHOLD
from frankbid.solvers.relaxation.presolve import reduce_coefficients
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.solve import start_solve
from frankbid.support.arrays import Floats
from frankbid.support.control import Control

Thresholds = Mapping[int, float]
"""K / B, by bidder. A bidder that is left out has K = B."""

_SUPPLY_SHARE = 31 / 32
_UNDERPAID = 0.08  # A bidder is taken to pay its shares' cost, less this·(1 − ε) of it.
_TOLERANCE, _ROUNDS = 1e-4, 4
_SETTLED = 0.01  # The rounds end once no K moves by this share of itself.
_NOTHING = 0.01  # A bidder's K stays as it is where V ≤ this·B.
_MOST_ELASTICITY = 8.0  # Of a cost in its K, as the secant method estimates it.
_DECIMALS = 3


def thresholds(part: Relaxation, control: Control) -> dict[int, float]:
    """For each of its paced bids."""
    if not len(part.paced):
        return {}
    pacing = Pacing(part)
    pacing.adjust(np.ones(len(part.paced)), _ROUNDS, _SETTLED, 1.0, control)
    return {k: round(multiple, _DECIMALS) for k, multiple in pacing.thresholds.items()}


class Pacing:
    """A search for thresholds. Arrays are by paced block, and amounts are multiples of its B."""

    def __init__(self, part: Relaxation) -> None:
        self._program = program = reduce_coefficients(part)[0]
        self._solve = start_solve(program).fork(program.supply * _SUPPLY_SHARE)
        self._multiples = np.ones(len(program.paced))

    @property
    def thresholds(self) -> dict[int, float]:
        bidders = self._program.bidder[self._program.paced].tolist()
        return dict(zip(bidders, self._multiples.tolist(), strict=True))

    def adjust(
        self, targets: Floats, rounds: int, settled: float, least: float, control: Control
    ) -> None:
        """Move each K, no lower than `least`, towards where its bidder's shares cost its target.

        A cost often rises faster than K, and the step is then shortened so that it does not swing.
        """
        program, paced = self._program, self._program.paced
        before: tuple[Floats, Floats] | None = None
        for _ in range(rounds):
            solve = self._solve.with_thresholds(paced_from(program, self.thresholds).threshold)
            solve.tighten(_TOLERANCE, 0, control)
            values = program.block_values(solve.point)[paced] / program.limit[paced]
            old, used = self._multiples, np.clip(values, _NOTHING, self._multiples)
            costs = program.costs(solve.point, solve.prices)[paced] / program.limit[paced]
            costs *= 1 - _UNDERPAID * np.maximum(1 - costs / used, 0)
            costs, elasticity = np.maximum(costs, used / MOST_THRESHOLD), np.ones(len(paced))
            if before is not None:
                moved = np.log(used / before[0])
                slope = np.log(costs / before[1]) / np.where(np.abs(moved) > 1e-3, moved, np.inf)
                elasticity = np.clip(slope, 1, _MOST_ELASTICITY)
            new = np.clip(used * (targets / costs) ** (1 / elasticity), least, MOST_THRESHOLD)
            self._solve, self._multiples = solve, np.where(values > _NOTHING, new, old)
            if np.abs(self._multiples / old - 1).max() < settled:
                break
            before = used, costs


def paced_from(program: Relaxation, multiples: Thresholds) -> Relaxation:
    """The program with these thresholds."""
    if not len(paced := program.paced):
        return program
    threshold = program.limit.copy()
    threshold[paced] *= [multiples.get(k, 1.0) for k in program.bidder[paced].tolist()]
    return replace(program, threshold=threshold)
