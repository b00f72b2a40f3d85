"""A mixed-integer program, and one run of HiGHS on it."""

import math
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from frankbid.errors import InputError, UncertifiedError
from frankbid.support import limits
from frankbid.support.arrays import Floats
from frankbid.support.control import Control

SMALLEST_ENTRY = 1e-11
"""HiGHS drops smaller coefficients, so models must account for them."""
_LARGEST_COST = 2.0**20  # HiGHS's tolerances are absolute, so money is scaled to about this.
_RESOLUTION = 1e-6  # In scaled money: differences that those tolerances may hide.
_FEASIBILITY = 1e-9
_CHAIN_BLUR = 8 * _FEASIBILITY  # The share of a chain's value that this tolerance may hide.
_GRACE_SECONDS = 1.0
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 0.0,
    "mip_feasibility_tolerance": _FEASIBILITY,
    "primal_feasibility_tolerance": _FEASIBILITY,
    "small_matrix_value": SMALLEST_ENTRY / 10,
}


class UnprovenError(UncertifiedError):
    """Time ran out before optimality was proven. `bound` is the best bound on the objective."""

    bound = math.inf


@dataclass(frozen=True)
class Answer:
    x: Floats
    bound: float
    """No solution has a higher objective."""
    blur: float
    """The part of the bound that only allows for HiGHS's tolerances."""


class IntegerProgram:
    """Maximise cost·x over x in [0, 1], subject to rows of the form a·x ≤ b."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self._whole: list[bool] = []
        self._starts, self._limits = [0], list[float]()
        self._columns, self._entries = list[int](), list[float]()
        self.neglected = 0.0
        """The most that the true optimum could pass this program's."""
        self.chained = 0.0
        """The value of the elements that are modelled by chains of fractional rows."""

    def variable(self, cost: float = 0.0, whole: bool = False) -> int:
        self.costs.append(cost)
        self._whole.append(whole)
        return len(self.costs) - 1

    def row(self, entries: Iterable[tuple[int, float]], limit: float) -> None:
        for column, entry in entries:
            self._columns.append(column)
            self._entries.append(entry)
        self._starts.append(len(self._columns))
        self._limits.append(limit)
        if len(self._columns) > limits.INTEGER_ENTRIES:
            raise InputError(
                f"the integer program is past vcg's limit of {limits.INTEGER_ENTRIES:,} entries. "
                'Use `mechanism="lottery"`.'
            )

    def at_most(self, columns: Sequence[int], limit: float) -> None:
        if len(columns) > limit:
            self.row(((column, 1.0) for column in columns), limit)

    def maximise(self, control: Control) -> Answer:
        import highspy

        control.check()
        costs, size = np.array(self.costs), len(self.costs)
        if not np.any(costs > 0):
            return Answer(np.zeros(size), self.neglected, self.neglected)
        unit = 2.0 ** math.frexp(np.abs(costs).max())[1]
        solver = highspy.Highs()
        for option, value in _OPTIONS.items():
            solver.setOptionValue(option, value)
        if self.chained:
            # On small fractional entries, presolve can cut off the optimum and its bound with it.
            solver.setOptionValue("presolve", "off")
        solver.setOptionValue("time_limit", max(control.remaining() or math.inf, 0.0))
        solver.passModel(
            size, len(self._limits), len(self._columns),
            highspy.MatrixFormat.kRowwise, highspy.ObjSense.kMaximize, 0.0,
            costs / unit * _LARGEST_COST, np.zeros(size), np.ones(size),
            np.full(len(self._limits), -np.inf), np.array(self._limits, np.float64),
            np.array(self._starts, np.int32), np.array(self._columns, np.int32),
            np.array(self._entries, np.float64), np.array(self._whole, np.int32),
        )  # fmt: skip
        finished = _run(solver, control)
        found = solver.getInfo().mip_dual_bound if finished else math.inf
        blur = _RESOLUTION / _LARGEST_COST * unit + self.neglected + _CHAIN_BLUR * self.chained
        bound = found / _LARGEST_COST * unit + blur
        if not finished or solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
            error = UnprovenError(*control.out_of_time().args)
            error.bound = bound if found > 0 else math.inf
            raise error
        if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise UncertifiedError(
                f"HiGHS ended with '{solver.modelStatusToString(solver.getModelStatus())}' and no "
                'proof of optimality, so nothing was sold. Try `mechanism="lottery"`.'
            )
        return Answer(np.array(solver.getSolution().col_value), bound, blur)


def _run(solver: Any, control: Control) -> bool:
    """Run on a thread, since HiGHS can go long without checking its clock or a Ctrl-C."""
    stop, done = threading.Event(), threading.Event()

    def work() -> None:
        try:
            solver.run()
        finally:
            done.set()

    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    threading.Thread(target=work, name="frankbid-highs").start()
    try:
        while not done.wait(0.1):
            remaining = control.remaining()
            if remaining is not None and remaining < -_GRACE_SECONDS:
                return False
            control.check_cancelled()
            if control.time_limit is not None:
                control.report("Integer program", control.elapsed(), control.time_limit)
    finally:
        stop.set()
    return True
