"""The primal heuristics against exact winner determination."""

import itertools

import numpy as np
import pytest

import frankbid as fb
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.registry import settings_of
from frankbid.solvers.relaxation import heuristics
from frankbid.solvers.relaxation.heuristics import MergedDuplicates
from frankbid.solvers.relaxation.simplex import Simplex
from frankbid.support.control import Control, tally_rounds
from tests.helpers.near_vcg import cornered, largest_component

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


@pytest.mark.parametrize("seed", range(5))
def test_merging_duplicates_changes_neither_the_optimum_nor_a_bundles_worth(seed):
    program = largest_component(cornered(seed))
    merged, elements = MergedDuplicates(program, program.supply), program.elements
    on = program.place[elements.columns]
    kinds = {
        (program.market_reserve[item], frozenset(elements.row[on == j]))
        for j, item in enumerate(program.items)
    }
    assert len(merged.supply) == len(kinds) < len(program.items)
    original, small = Simplex(program), Simplex(merged.program).fork(merged.supply)
    for solve in (original, small):
        solve.tighten(1e-9, 0, Control())
    assert float(small.lower) == pytest.approx(float(original.lower))
    assert merged.program.objective(merged.merge(original.point)) == pytest.approx(original.lower)
    held = small.point == 1
    split = merged.split(held)
    assert np.all(np.bincount(program.place, split) <= program.supply)
    assert program.objective(1.0 * split) == merged.program.objective(1.0 * held) > 0


@pytest.mark.parametrize("chance", [1, 0.9])
@pytest.mark.parametrize("extra", [[], fb.Top(dict.fromkeys("abc", 2.5), 1)], ids=["alone", "top"])
def test_the_heuristics_come_near_the_exact_search(chance, extra, monkeypatch):
    """Each element lies on two items, so halves of everything beat any original allocation."""
    rng, pairs = np.random.default_rng(0), list(itertools.combinations("abcde", 2))
    bids = {
        f"b{i}": fb.Coverage((rng.uniform(0.8, 1.2), dict.fromkeys(on, chance)) for on in pairs)
        for i in range(2)
    }
    auction = fb.Auction(list("abcde"), bids | {"z": extra}, value_caps={"b0": 8.5})
    best = fb.run(auction, mechanism="vcg").welfare
    monkeypatch.setattr(heuristics, "_EXACT_SIZE", 0)
    proposal = problem_of(auction, settings_of("near-vcg", menu="relaxed")).propose(Control())
    won = ([auction.items[j] for j in bundle] for bundle in proposal.bundles)
    found = sum(bid.value(items) for bid, items in zip(auction.bids.values(), won, strict=True))
    assert proposal.rounds["annealing"]
    assert 0.95 * best <= found <= best + 1e-12 < proposal.solved[0].upper


@pytest.mark.parametrize(("near", "searches"), [(0.5, 1), (1.0, 2)])
def test_a_long_run_follows_only_a_short_one_that_falls_short(near, searches, monkeypatch):
    pairs = list(itertools.combinations("abcde", 2))
    bids = {f"b{i}": fb.Coverage((1 + i / 100, on) for on in pairs) for i in range(2)}
    program = largest_component(fb.Auction(list("abcde"), bids))
    monkeypatch.setattr(heuristics, "_SHORT_RUN", 10)
    monkeypatch.setattr(heuristics, "_GOOD_ENOUGH", near)
    with tally_rounds() as rounds:
        held = heuristics.anneal(program, program.supply, np.full(10, 0.5), Control())
    assert rounds["annealing"] == searches * heuristics._STAGES
    # Three items cover nine of the ten pairs, and the other two cover seven.
    assert program.objective(1.0 * held) == pytest.approx(9 * 1.01 + 7)
