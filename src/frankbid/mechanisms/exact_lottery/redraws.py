"""How welfare and revenue would vary if `exact-lottery` were drawn again."""

import numpy as np

from frankbid.mechanisms.exact_lottery.problem import ExactProblem
from frankbid.mechanisms.shared.record import Redraws
from frankbid.outcome import Outcome
from frankbid.support.control import Control

_COUNT = 300


def redraw(problem: ExactProblem, outcome: Outcome) -> Redraws:
    """With fixed seeds, so that a report repeats."""
    solution = problem.solve(Control())
    draws = [solution.draw(f"redraw {k}") for k in range(_COUNT)]
    return Redraws(np.array([d.welfare for d in draws]), np.array([d.revenue for d in draws]))
