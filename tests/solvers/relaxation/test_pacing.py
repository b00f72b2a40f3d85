"""Programs with spending limits, against a separate convex program and against enumeration."""

import math
from dataclasses import replace

import numpy as np
import pytest

import frankbid as fb
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.integer.subsets import externalities
from frankbid.solvers.relaxation import exact, method
from frankbid.solvers.relaxation.build import clipped, combined, compile_bid, relaxation_of
from frankbid.solvers.relaxation.exact import ExactBids, ExactSolve
from frankbid.solvers.relaxation.heuristics import find_allocation
from frankbid.solvers.relaxation.pdhg.restarts import Pdhg
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.support.control import Control
from tests.helpers.menus import Menus
from tests.helpers.near_vcg import covering
from tests.helpers.ordinary import KINDS, ordinary_document
from tests.helpers.strategies import build

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
MULTIPLE = 1.5


def program_of(auction):
    """With every threshold at `MULTIPLE` times its limit."""
    control, programs = Control(), []
    bids = {i: compile_bid(auction, k, control).as_rival() for i, k in enumerate(auction.bidders)}
    for i, bid in bids.items():
        with exactly(control):
            own = relaxation_of(bid, i, auction.market)
        programs.append(clipped(own, bid, bid.limit) if bid.limit < math.inf else own)
    program = combined(programs, control)
    exact_bids = ExactBids(bids, auction.market.reserve.decimals())
    return replace(program, threshold=MULTIPLE * program.threshold), exact_bids


def solved(solve, tolerance=1e-8):
    solve.tighten(tolerance, 0, Control())
    assert solve.gap <= tolerance * solve.lower
    return solve


def mixed(seed):
    kinds = [KINDS[(seed + k) % len(KINDS)] for k in (0, 4, 10)]
    market = {"reserves": seed % 2, "supply": seed % 3 == 0, "caps": seed % 4 == 1}
    document = ordinary_document(seed, kinds, items=4, audience=seed % 5 == 0, limits=3, **market)
    return document, Menus(document, dict.fromkeys(document["bids"], MULTIPLE))


def with_limits(auction, **limits):
    caps = auction.value_caps
    items = map(fb.Item, auction.items, auction.market.supply.tolist())
    return fb.Auction(items, auction.bids, value_caps=caps, spending_limits=limits)


@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_tangents_find_the_optimum_of_the_convex_program(seed):
    document, menus = mixed(seed)
    solve = solved(Simplex(program_of(build(document))[0]))
    assert float(solve.lower) == pytest.approx(menus.best(), rel=1e-6)


@pytest.mark.parametrize("solver", [Simplex, Pdhg])
@pytest.mark.parametrize("share", [1, 31 / 32])
def test_one_paced_bidder_earns_the_logarithm(solver, share):
    names = [f"i{j}" for j in range(10)]
    bid = fb.Additive(dict.fromkeys(names, 100))
    program = program_of(fb.Auction(names, {"ann": bid}, spending_limits={"ann": 200}))[0]
    solve = solved(solver(program).fork(program.supply * share))
    assert float(solve.lower) == pytest.approx(300 * (1 + math.log(1000 * share / 300)))
    if share < 1:
        assert solve.prices == pytest.approx(np.full(10, 30 / share), rel=1e-3)


@pytest.mark.parametrize("shared", [True, False], ids=["panels", "singly"])
@pytest.mark.parametrize("chances", [False, True], ids=["sure", "chances"])
def test_pdhg_and_highs_bracket_the_same_paced_optimum(shared, chances):
    auction = with_limits(covering(0, shared, chances, caps=True), b1=1, b3=0.2, b4=2, b5=1e-6)
    program = program_of(auction.with_bid("b6", 1e9 * auction.bids["b6"], spending_limit=1))[0]
    pdhg, highs = Pdhg(program), Simplex(program)
    for factor, share in ((1, 1), (1, 31 / 32), (3, 1)):
        pdhg, highs = (
            solved(
                each.with_thresholds(factor * program.threshold).fork(program.supply * share), 1e-6
            )
            for each in (pdhg, highs)
        )
        assert max(pdhg.lower, highs.lower) <= min(pdhg.upper, highs.upper) + 1e-12


@pytest.mark.parametrize("copies", [1, 3])
def test_a_second_duplicate_can_raise_a_clipped_value(copies):
    items = [fb.Item("a", copies), fb.Item("b"), fb.Item("c")]
    bids = {
        k: fb.Coverage([(v, ["a", "b"]), (1, ["a", "b", "c"])]) for k, v in (("x", 90), ("y", 2))
    }
    program = program_of(fb.Auction(items, bids, spending_limits={"x": 10}))[0]
    assert program.duplicate_items()[1].sum() == (2 if copies == 1 else 3)
    for supply in (program.supply, program.supply - [0, 1, 0]):
        pdhg, highs = (solved(solver(program).fork(supply)) for solver in (Pdhg, Simplex))
        assert float(pdhg.lower) == pytest.approx(float(highs.lower))


def test_any_duals_bound_a_paced_program():
    auction = with_limits(covering(1, False, True, True, 4, 5), b1=1, b3=0.2)
    program, rng = program_of(auction)[0], np.random.default_rng(0)
    optimum = solved(Simplex(program)).lower
    for _ in range(100):
        shares, at = rng.normal(0.5, 1, (2, len(program.elements)))
        mu, nu = rng.normal(0.3, 0.5, (2, len(program.cap)))
        assert method.dual_bound(program, program.supply, shares, at, mu, nu)[0] >= optimum


@pytest.mark.parametrize("searched", [False, True])
@pytest.mark.parametrize("seed", range(len(KINDS)))
def test_an_exact_solve_finds_the_best_paced_allocation(seed, searched, monkeypatch):
    if searched:
        monkeypatch.setattr(exact, "_RESOLUTION", 0)
    document, menus = mixed(seed)
    solve = solved(ExactSolve(*program_of(build(document))), 1e-12)
    assert float(solve.lower) == pytest.approx(menus.best_whole(), rel=1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_one_dynamic_program_prices_every_bundle(seed):
    document, menus = mixed(seed)
    auction = build(document)
    program, bids = program_of(auction)
    with exactly(Control()):
        tables = bids.tables(program)
    own, copies = tables.pop(0), dict(enumerate(auction.market.supply.tolist()))
    lost, error = externalities(own, [*tables.values()], copies, Control())
    bundles = [[auction.items[j] for j in own.items[held]] for held in own.held]
    expected = [menus.price("b0", bundle, whole=True) for bundle in bundles]
    assert lost + own.costs == pytest.approx(expected, rel=0, abs=error)


def test_rounding_keeps_a_paced_bidder_near_what_it_spends_in_the_relaxation():
    auction = covering(2, True, bidders=6, items=150)
    program, bids = program_of(with_limits(auction, b0=12, b1=12, b2=12))
    solve = solved(Pdhg(program), 1e-5)
    z = find_allocation(solve, bids, Control()).astype(float)
    assert program.objective(z) > 0.97 * solve.upper
    whole, shared = (program.costs(each, solve.prices)[program.paced] for each in (z, solve.point))
    assert whole == pytest.approx(shared, rel=0.05)
