"""Run the methods until the certificate holds."""

import numpy as np

from frankbid.control import Control
from frankbid.errors import UncertifiedError
from frankbid.solver.program import Point, Program
from frankbid.solver.simultaneous import Simultaneous


def maximise(
    program: Program, tolerance: float, control: Control, start: Point | None = None
) -> Point:
    x = np.zeros(len(program.pairs)) if start is None else start.x.copy()
    if program.absent is not None:
        x[program.pairs.of(program.absent)] = 0
    point = program.at(x)
    method = Simultaneous(program, control)
    for _ in range(100_000):
        control.check()
        if point.certified(tolerance / 100):
            return point
        point = method.step(point)
    raise UncertifiedError("The solve stalled. Raise --tolerance.")
