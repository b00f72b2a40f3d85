"""Which method solves a connected part."""

from frankbid.solvers.relaxation.base import Solve
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.simplex import Simplex


def start(part: Relaxation) -> Solve:
    return Simplex(part)
