"""PDHG against HiGHS, and its step sizes against their condition for convergence."""

import math

import numpy as np
import pytest
from scipy import sparse

import frankbid as fb
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.mechanisms.registry import settings_of
from frankbid.solvers.relaxation import solve as solving
from frankbid.solvers.relaxation import tableau
from frankbid.solvers.relaxation.pdhg import restarts, steps
from frankbid.solvers.relaxation.pdhg.layout import pack
from frankbid.solvers.relaxation.pdhg.restarts import (
    _RESTING_WEIGHT,
    first_step_sizes,
    moves_to_weights,
    weights_to_sizes,
)
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.support.control import Control
from tests.helpers.near_vcg import covering, largest_component, relaxed

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


@pytest.mark.parametrize("shared", [True, False], ids=["panels", "singly"])
@pytest.mark.parametrize("chances", [False, True], ids=["sure", "chances"])
@pytest.mark.parametrize("caps", [False, True], ids=["uncapped", "caps"])
def test_pdhg_and_highs_bracket_the_same_optimum(shared, chances, caps):
    program, control = largest_component(covering(0, shared, chances, caps)), Control()
    pdhg, exact = restarts.Pdhg(program), Simplex(program)
    assert pdhg._packed.value[0].size == (16 if shared else 1)
    for supply in (program.supply, program.supply - (np.arange(len(program.items)) % 3 == 0)):
        earlier, pdhg, exact = pdhg, pdhg.fork(supply), exact.fork(supply)
        pdhg.tighten(1e-7, 0, control)
        exact.tighten(1e-7, 0, control)
        assert pdhg.gap <= 1e-7 * pdhg.lower
        assert max(pdhg.lower, exact.lower) <= min(pdhg.upper, exact.upper) + 1e-12
        assert exact.lower <= earlier.upper + earlier.prices @ (supply - earlier.supply) + 1e-12


def test_an_estimate_that_is_too_good_does_not_stall_pdhg(monkeypatch):
    honest, errors = restarts.estimate_bounds, iter([0.5])

    def too_good(*arguments):
        value, bound = honest(*arguments)
        return value, bound * next(errors, 1)

    monkeypatch.setattr(restarts, "estimate_bounds", too_good)
    solve = restarts.Pdhg(largest_component(covering(0, True)))
    solve.tighten(1e-7, 0, Control())
    assert solve.gap <= 1e-7 * solve.lower


def test_duplicates_stay_apart_where_one_item_is_worth_a_cap():
    program = largest_component(covering(3032, True, caps=True, bidders=5))
    pdhg, exact = restarts.Pdhg(program), Simplex(program)
    pdhg.tighten(1e-7, 0, Control())
    exact.tighten(1e-9, 0, Control())
    assert float(pdhg.lower) == pytest.approx(float(exact.lower), rel=1e-7)


def test_a_stalled_solve_falls_back_to_highs(monkeypatch):
    monkeypatch.setattr(restarts, "_MOST_STEPS_BEFORE_FALLBACK", 50)
    solve = restarts.Pdhg(largest_component(covering(0, True)))
    solve.tighten_or_fall_back(1e-9, 0, Control())
    assert solve.gap <= 1e-9 * solve.lower


def test_a_variable_that_moved_further_gets_a_longer_step():
    moves, still = np.array([0, -1.0, 4, 7]), np.zeros(2)
    moves_to_weights(moves)
    moves_to_weights(still)
    assert moves == pytest.approx([_RESTING_WEIGHT, 0.5, 1, math.sqrt(7) / 2])
    assert still.tolist() == [_RESTING_WEIGHT] * 2


@pytest.mark.parametrize("shared", [True, False], ids=["panels", "singly"])
def test_steps_are_safe_for_any_weights(shared):
    """The method converges if the links, times the roots of the steps, have a norm below 1."""
    packed, rng = (
        pack(largest_component(covering(0, shared, chances=True)))[0],
        np.random.default_rng(0),
    )
    sizes = first_step_sizes(packed, 1.0)
    for weights in sizes[:3]:
        weights[:] = rng.lognormal(size=weights.shape)
    weights_to_sizes(packed, sizes, 0.3)
    for_x, for_y, for_z = (np.sqrt(each).reshape(len(each), -1).T for each in sizes[:3])
    q, a = (
        sparse.csr_array(
            (entries, packed.members, packed.member_starts), (len(for_y.T), len(for_x.T))
        )
        for entries in (packed.member_chances, packed.member_rates)
    )
    norms = [
        np.linalg.norm(np.vstack([y[:, None] * q.toarray(), z[:, None] * a.toarray()]) * x, 2)
        for x, y, z in zip(for_x, for_y, for_z, strict=True)
    ]
    assert 0.9 < max(norms) < 1


def test_the_compiled_exponential():
    for v in (0, 1e-9, 0.3, 5, 39.9, 1e6):
        assert steps.exp_minus(float(v)) == pytest.approx(math.exp(-v), abs=1e-13)


@pytest.mark.parametrize("shared", [True, False], ids=["panels", "singly"])
def test_with_pdhg_a_bundle_still_costs_the_same_to_the_last_bit(shared, monkeypatch):
    auction = covering(2, shared, bidders=5)
    exact = relaxed(auction)
    monkeypatch.setattr(solving, "_PDHG_LEAST_SIZE", 0)
    monkeypatch.setattr(tableau, "_MOST_ITEMS", 0)
    outcome = relaxed(auction)
    assert outcome == relaxed(auction, jobs=2)
    assert outcome.gap == pytest.approx(exact.gap, abs=0.02 * exact.welfare)
    name, row = max(outcome.bidders.items(), key=lambda entry: entry[1].payment)
    for lie in (fb.Additive(dict.fromkeys(row.items, 1e9)), fb.Xor([(row.items, 500)])):
        lied = relaxed(auction.with_bid(name, lie)).bidders[name]
        assert (lied.items, lied.payment) == (row.items, row.payment)
    assert fb.verify(auction, outcome, jobs=1).passed
    monkeypatch.undo()
    menu = problem_of(auction, settings_of("near-vcg", menu="relaxed")).buyer
    relaxation, bundle = AuctionRelaxation(auction, Control()), auction.market.positions(row.items)
    price = menu(relaxation, auction.bidders.index(name), bundle, Control()).deal(bundle).payment
    assert row.payment == pytest.approx(price, rel=1e-3)
