"""Small components: what counts as small, and their sales against enumeration and `vcg`."""

import itertools
import random

import numpy as np
import pytest

import frankbid as fb
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.solvers.integer.exact_terms import exactly
from frankbid.solvers.relaxation.exact import ExactSolve, is_small
from frankbid.support.control import Control, tally_rounds
from tests.helpers.near_vcg import alike, run
from tests.helpers.ordinary import KINDS, ordinary_sale
from tests.helpers.paths import FAULTS
from tests.helpers.rational import Rational, magnitudes, random_document
from tests.helpers.strategies import build

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
MARKET = {"reserves": True, "supply": True, "caps": True}


def utilities(outcome):
    return [row.value - row.payment for row in outcome.bidders.values()]


def largest(auction):
    relaxation = AuctionRelaxation(auction, Control())
    return max(relaxation.programs, key=lambda program: program.size), relaxation.exact_bids


def matchings(bidders):
    names = [f"i{j:02}" for j in range(12)]
    slots = {f"s{k}": names[k : k + 4] for k in range(9)}
    bid = fb.Transversal({j: 1 + k for k, j in enumerate(names)}, slots)
    return fb.Auction(names, {f"b{i}": bid for i in range(bidders)})


def one_wide_bid(items):
    names = [f"i{j:02}" for j in range(items)]
    wide = fb.Coverage((1 + j % 3, names[j : j + 3]) for j in range(items))
    return fb.Auction([fb.Item(j, 7, 1) for j in names], {"wide": wide})


def packages(bundles, seed=0):
    rng, names = random.Random(seed), [f"i{j:02}" for j in range(40)]
    offers = [(rng.sample(names, rng.randint(2, 5)), rng.uniform(2, 9)) for _ in range(bundles)]
    return fb.Auction(names, {f"b{k:03}": fb.Xor(offers[k : k + 4]) for k in range(0, bundles, 4)})


def test_what_is_small_is_a_count():
    small = [alike(0, bidders=15, items=12), one_wide_bid(20), packages(100), matchings(15)]
    large = [alike(0, bidders=15, items=16), one_wide_bid(22), packages(132), matchings(30)]
    assert [is_small(*largest(auction)) for auction in small + large] == [True] * 4 + [False] * 4


@pytest.mark.parametrize("seed", range(12))
def test_a_piece_of_a_small_component_is_small(seed):
    rng = np.random.default_rng(seed)
    program, bids = largest(ordinary_sale(seed, KINDS, bidders=9, items=14, supply=seed % 2))
    blocks, seen = rng.permutation(len(program.bidder)), []
    for count in range(1, len(blocks) + 1):
        seen.append(is_small(program.take(np.sort(blocks[:count])), bids))
    assert seen[0]
    assert seen == sorted(seen, reverse=True)


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), KINDS], ids=lambda k: k[-1])
def test_a_small_sale_has_the_utilities_of_vcg(kinds):
    for seed in range(3):
        auction = ordinary_sale(seed, kinds, bidders=5, items=6, **MARKET if seed else {})
        ours, exact = run(auction), fb.run(auction, mechanism="vcg")
        assert utilities(ours) == pytest.approx(utilities(exact), abs=1e-9)
        assert max(ours.regret_bound, ours.gap) < 1e-8
        assert ours.discounts is None


@pytest.mark.parametrize("auction", [one_wide_bid(20), packages(40)], ids=["pairs", "bundles"])
def test_so_has_one_that_is_too_wide_for_the_dynamic_program(auction):
    ours = run(auction)
    assert utilities(ours) == pytest.approx(utilities(fb.run(auction, mechanism="vcg")), abs=1e-9)
    assert ours.regret_bound < 1e-7 * ours.welfare
    assert fb.verify(auction, ours).passed


@pytest.mark.parametrize("seed", range(20))
def test_amounts_of_any_size_are_priced_as_by_enumeration(seed):
    rng = random.Random(seed)
    kinds = ["coverage", "xor", "top", "additive", "table"]
    document = random_document(rng, kinds, 3, 4, magnitudes(rng), [1, 0.5])
    outcome, truth = run(build(document)), Rational(document)
    held = truth.held(outcome)
    assert truth.best() - truth.welfare(held) <= outcome.gap + 1e-15 * outcome.welfare
    for i, row in enumerate(outcome.bidders.values()):
        assert row.payment == pytest.approx(float(truth.payment(i, held)), abs=1e-3 * row.value)


@pytest.mark.parametrize("kinds", [["coverage"], ["xor"], ["chances", "top"]], ids=lambda k: k[0])
def test_the_duals_bound_every_supply_from_the_ceiling(kinds):
    relaxation = AuctionRelaxation(ordinary_sale(1, kinds, bidders=4, items=4), Control(), True)
    program, control = max(relaxation.programs, key=lambda each: each.size), Control()
    full, solves = ExactSolve(program, relaxation.exact_bids), []
    full.tighten(1e-12, 0, control)
    for gone in itertools.product([0, 1], repeat=len(program.items)):
        solves.append(solve := full.fork(program.supply - gone))
        solve.tighten(1e-12, 1e-12, control)
        with exactly(control):
            problem = relaxation.exact_bids.problem(program, solve.supply)
            choices = [[None, *problem.max_margins.get(j, ())] for j in program.items.tolist()]
            best = max(
                problem.welfare(
                    {i: set(program.items[np.array(to) == i].tolist()) for i in problem.bids}
                )
                for to in itertools.product(*choices)
            )
        assert float(solve.lower) == pytest.approx(float(best), abs=1e-10)
    for one, other in itertools.product(solves, repeat=2):
        assert other.lower <= one.ceiling + one.prices @ (other.supply - one.supply) + 1e-10


@pytest.mark.parametrize("amount", [1e-3, 1e-12, 1e12])
def test_one_tiny_or_huge_bid_sends_no_solve_to_highs(amount):
    auction = alike(0, bidders=3, items=16)
    auction = fb.Auction(auction.items, {**auction.bids, "z": fb.Additive({"i0": amount})})
    with tally_rounds() as rounds:
        program, bids = largest(auction)
        ExactSolve(program, bids._replace(highs_only=False)).tighten(1e-12, 0, Control())
    assert "dynamic program" in rounds
    assert "HiGHS" not in rounds


def test_a_small_price_among_many_huge_amounts_is_exact():
    """The rivals put 1e12 on nine items, and one of them half a cent on the tenth."""
    names = [f"i{j}" for j in range(10)]
    bids = {
        f"b{i}": fb.Coverage([(1e12 + k, names[:9][k : k + 2]) for k in range(9)]) for i in range(4)
    }
    bids["b0"] += fb.Coverage([(0.01, {"i9": 0.5, "i0": 1e-6})])
    row = run(fb.Auction(names, bids | {"me": fb.Additive({"i9": 0.02})})).bidders["me"]
    assert (row.items, row.payment) == (["i9"], pytest.approx(0.005, rel=1e-4))


def test_packages_that_the_relaxation_prices_out_are_sold():
    outcome = run(fb.load(FAULTS / "runs" / "packages.json"))
    assert (outcome.welfare, outcome.revenue) == pytest.approx((426.33, 417.57))
