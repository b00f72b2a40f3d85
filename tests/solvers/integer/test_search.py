"""Which method branch and bound takes, and the bounds that it reports."""

import random
from decimal import Decimal
from functools import reduce

import pytest

import frankbid as fb
from frankbid.solvers.integer import search
from frankbid.solvers.integer.exact_terms import exactly, gcd
from frankbid.solvers.integer.model import UnprovenError
from frankbid.solvers.integer.presolve import WinnerDetermination
from frankbid.support.control import Control, tally_rounds
from tests.helpers.ordinary import KINDS, ordinary_sale
from tests.helpers.reference import subsets
from tests.helpers.vcg import use_highs, vcg


def test_a_time_out_in_the_heuristic_still_bounds_the_whole_auction(monkeypatch):
    """The heuristic solves only for the tiny bid, so its own bound leaves the others out."""
    items = [f"i{j}" for j in range(12)]
    bids = {f"b{i}": fb.Top(dict.fromkeys(items, 100 + i), 3) for i in range(3)}
    auction = fb.Auction(items, bids | {"tiny": fb.Additive(dict.fromkeys(items, 1e-13))})
    real, calls = search.determine_winners, []

    def times_out_when_nested(problem, control):
        calls.append(problem)
        if len(calls) == 1:
            return real(problem, control)
        error = UnprovenError("out of time")
        error.bound = 1e-11
        raise error

    monkeypatch.setattr(search, "_SOLVE_BUDGETS", range(1, 1))
    monkeypatch.setattr(search, "determine_winners", times_out_when_nested)
    with pytest.raises(UnprovenError) as caught:
        search.best_allocation(auction, Control())
    assert caught.value.bound >= 3 * (100 + 101 + 102)


def solved(auction):
    with tally_rounds() as rounds:
        (result,) = search.best_allocation(auction, Control()).results
    return result, set(rounds) - {"presolve", "exact search"}


def similar_bidders(scale=1):
    rng, items = random.Random(0), [f"i{j}" for j in range(12)]
    rows = [(rng.randint(100, 2000), rng.sample(items, rng.randint(2, 5))) for _ in range(40)]
    values = ([Decimal(v * rng.randint(95, 105)) * scale for v, _ in rows] for _ in range(8))
    covers = (fb.Coverage(list(zip(own, (s for _, s in rows), strict=True))) for own in values)
    return fb.Auction(items, {f"b{i}": cover for i, cover in enumerate(covers)})


@pytest.mark.parametrize("scale", [Decimal("1e-9"), Decimal("0.01"), Decimal("1e30")])
def test_similar_bidders_on_few_items_go_to_the_dynamic_program_and_leave_no_gap(scale):
    result, methods = solved(similar_bidders(scale))
    assert (methods, result.gap) == ({"dynamic program"}, 0)
    assert result.welfare == solved(similar_bidders())[0].welfare * scale


def test_rank_terms_with_many_minimal_sets_go_to_highs():
    rng, items = random.Random(0), [f"i{j}" for j in range(12)]
    bids = {b: fb.Top({j: rng.randint(50, 99) for j in items}, 5) for b in "xyz"}
    assert solved(fb.Auction(items, bids))[1] == {"HiGHS"}


@pytest.mark.parametrize("seed", range(4))
def test_the_dynamic_program_agrees_with_highs_and_has_no_wider_bounds(monkeypatch, seed):
    auction = ordinary_sale(
        seed, KINDS, bidders=11, items=8, reserves=True, supply=seed & 1, caps=seed & 2
    )
    packed = vcg(auction)
    use_highs(monkeypatch)
    for name, row in vcg(auction).bidders.items():
        ours = packed.bidders[name]
        assert ours.value - ours.payment == pytest.approx(row.value - row.payment, abs=1e-6)
        assert ours.regret_bound <= row.regret_bound * (1 + 1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_every_value_is_a_multiple_of_the_terms_units(kind):
    with exactly(Control()):
        for term in WinnerDetermination.of(ordinary_sale(0, [kind], caps=True)).terms():
            unit = reduce(gcd, term.units())
            assert not any(term.value(set(held)) % unit for held in subsets(list(term.max_margins)))
