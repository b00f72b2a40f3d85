"""Step sizes, by the diagonal rule of Pock and Chambolle (2011).

For any positive weights d on the columns and s on the rows of a matrix K, the steps d / (|K|ᵀs) and
s / (|K|·d) are safe. Near an optimum most variables rest on a bound, and a few drift a long way at
a slight slope. Weighting each by how far it last moved lengthens the steps of those few.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from frankbid.solvers.relaxation.first_order.grid import Grid, cells
from frankbid.support.arrays import Floats

RESTING = 0.02
"""The weight of a variable that did not move since the last restart."""
_SLOWEST, _FASTEST = 0.1, 10.0


class Sizes(NamedTuple):
    step: Floats
    """Cells by column, for x."""
    pace: Floats
    """Cells by element, for y."""
    bend: Floats
    """For z."""
    mu_pace: Floats
    """Cells by panel."""
    nu_pace: Floats
    typical: Floats
    """By item: about the change of price that moves a share by 1."""


class Scaling:
    """Arrays here have a row for each cell and a column for each lane."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._width = grid, grid.value[:1].size
        shape = len(grid.worth), len(grid.value)
        self._q, self._a = (
            sparse.csr_array((entries, grid.members, grid.member_starts), shape)
            for entries in (grid.member_chances, grid.member_rates)
        )
        self._q_by_column, self._a_by_column = self._q.T, self._a.T
        count = len(grid.value)
        self._panels = sparse.csc_array(
            (np.ones(count), grid.column_panel, np.arange(count + 1)), (len(grid.cap), count)
        )
        worth = self._table(grid.worth)
        common = np.sqrt((worth**2).sum(axis=1) / np.count_nonzero(worth, axis=1))[:, None]
        if self._width == 1:
            common = np.sqrt((common**2).mean())
        self._money = np.sqrt(worth * common)
        """By element, the scale of its dual: between its own value and that of its peers."""

    def _table(self, array: Floats) -> Floats:
        return array.reshape(-1, self._width)

    def sizes(self, weight: float, x_moves: Floats, y_moves: Floats, z_moves: Floats) -> Sizes:
        """`weight` favours the duals. The others are the positive weights of x, y and z."""
        grid, table = self._grid, self._table
        d = table(x_moves * grid.present)
        s = self._money * table(y_moves) * weight
        reached = self._q @ d
        load, pace, bend = self._q_by_column @ s, _ratio(s, reached), np.zeros_like(s)
        if len(grid.cover_chances):
            curved = self._a @ d
            t = self._money * table(z_moves) * weight * np.minimum(_ratio(reached, curved), 1)
            load, bend = load + self._a_by_column @ t, _ratio(t, curved)
        value, alone, cap = table(grid.value), table(grid.alone), table(grid.cap)
        mu_pace = nu_pace = np.zeros_like(cap)
        if grid.valued:
            load += weight * (value * (1 + (cap > 0))[grid.column_panel])
        if grid.capped:
            clipped = table(grid.clipped)
            load += weight * alone * clipped[grid.column_panel]
            mu_pace = _ratio(weight * (cap > 0), self._panels @ (value * d) + cap)
            nu_pace = _ratio(weight * clipped, self._panels @ (alone * d))
        step = _ratio(0.99 * d, load)
        firsts = grid.starts[:-1].astype(np.int64) * self._width
        typical = np.maximum.reduceat((load * table(grid.present)).reshape(-1), firsts)
        return Sizes._make([*map(self._cells, (step, pace, bend, mu_pace, nu_pace)), typical])

    def _cells(self, table: Floats) -> Floats:
        array = cells(len(table), self._width)
        self._table(array)[:] = table
        return array


def haste(change: Floats) -> Floats:
    """A weight for each variable: the root of its move, as a share of the average move."""
    size = np.abs(change)
    average = size.sum() / max(np.count_nonzero(size), 1) or 1.0
    return np.where(size > 0, np.clip(np.sqrt(size / average), _SLOWEST, _FASTEST), RESTING)


def _ratio(top: Any, bottom: Any) -> Floats:
    ratio: Floats = top / np.where(bottom > 0, bottom, np.inf)
    return ratio
