"""Tabu search keeps to the supply and the constraints, and comes near the best allocation."""

import numpy as np
import pytest

import frankbid as fb
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.solvers.relaxation.packing import pack
from frankbid.support.control import Control
from tests.helpers.ordinary import ordinary_sale


@pytest.mark.parametrize(
    "kinds", [["xor"], ["xor", "top", "additive", "table", "transversal"]], ids=len
)
@pytest.mark.parametrize("seed", range(4))
def test_a_packing_is_feasible_and_nearly_the_best(kinds, seed):
    auction = ordinary_sale(seed, kinds, bidders=15, items=12, supply=seed % 2, reserves=seed > 1)
    program = AuctionRelaxation(auction, Control()).program
    z = pack(program, program.max_margin, 20, Control())
    assert set(z) == {0, 1}
    assert np.array_equal(program.feasible(z, program.supply), z)
    exact, reserve = fb.run(auction, mechanism="vcg"), auction.market.reserve.floats
    sold = auction.market.positions([j for row in exact.bidders.values() for j in row.items])
    best = exact.welfare - reserve[sold].sum()
    assert 0.97 * best <= program.objective(z) <= best + 1e-9


def test_a_column_of_no_value_is_left_out():
    auction = fb.Auction(list("ab"), {"x": fb.Xor([(list("ab"), 9), (["a"], 4)])})
    program = AuctionRelaxation(auction, Control()).program
    values = np.where(program.value == 9, 0, program.value)
    assert program.objective(pack(program, values, 1, Control())) == 4
    assert not pack(program, 0 * values, 1, Control()).any()
