"""Which method solves a component, and the sort that solves single items.

The choice reads that component alone. `verify` holds a price to the `accuracy` of the method that
is chosen here. So a component that moves to a more accurate method needs an allowance there for
the outcomes that were saved before.
"""

import numpy as np

from frankbid.solvers.common.exact_sums import dot
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.pdhg.restarts import Pdhg
from frankbid.solvers.relaxation.program import Relaxation
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.solvers.relaxation.tableau import tableau_of
from frankbid.support.control import Control

_PDHG_LEAST_SIZE = 2_000  # Below this the simplex method is as quick, and is exact.
# PDHG resolves about eight digits. So it needs each item's best margin ≤ this·their median.
_PDHG_MOST_SPREAD = 1e4


def start_solve(component: Relaxation) -> RelaxationSolve:
    if (tableau := tableau_of(component)) is not None:
        return tableau
    is_additive = not (len(component.elements) or len(component.paced))
    if component.size < _PDHG_LEAST_SIZE or is_additive or len(component.constraints):
        return Simplex(component)
    best = np.zeros(len(component.items))
    np.maximum.at(best, component.place, component.max_margin)
    spread_out = best.max() > _PDHG_MOST_SPREAD * np.quantile(best, 0.5, method="lower")
    return Simplex(component) if spread_out else Pdhg(component)


class SingleItemSort(RelaxationSolve):
    """Each single item goes to its highest bids, exactly. Ties go by name."""

    is_exact = True

    @property
    def accuracy(self) -> float:
        return 0.0

    def tighten(self, relative: float, absolute: float, control: Control) -> None:
        program = self.program
        order, rank = program.ranked()
        copies, net = self.supply[program.place[order]], (program.value - program.reserve)[order]
        self.point = np.zeros(len(order))
        self.point[order] = (rank < copies) & (net >= 0) & (program.value[order] > 0)
        self.lower = self.upper = dot(program.value, self.point) - dot(program.reserve, self.point)
        self.gap = 0.0
        # What the last copy is worth to its holder is what taking it away would cost.
        last = rank == np.maximum(copies - 1, 0)
        self.prices = np.zeros(len(self.supply))
        self.prices[program.place[order[last]]] = np.maximum(net[last], 0.0)
