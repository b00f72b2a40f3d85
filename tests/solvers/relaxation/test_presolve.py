"""Coefficient reduction against a separate linear program on the bids as they were written."""

import random

import numpy as np
import pytest

from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.solvers.relaxation.presolve import reduce_coefficients
from frankbid.solvers.relaxation.solve import SingleItemSort, start_solve
from frankbid.support.control import Control
from tests.helpers.menus import Menus
from tests.helpers.near_vcg import covering, largest_component
from tests.helpers.strategies import build, document_of

NAMES = [f"i{j:02}" for j in range(12)]


def document_with(huge, seed):
    """Bidders of several kinds on a ring of items, who also bid `huge` on its first item."""
    rng = random.Random(seed)
    ring = [
        {a: 1, b: rng.choice([0.5, 1])} for a, b in zip(NAMES, NAMES[1:] + NAMES[:1], strict=True)
    ]

    def cover():
        return {
            "kind": "coverage",
            "elements": [{"value": rng.randint(1, 9), "items": on} for on in ring],
        }

    bids = {
        f"b{k}": [cover(), {"kind": "additive", "values": {"i00": v}}] for k, v in enumerate(huge)
    }
    bids["pair"] = [{"kind": "xor", "bundles": [{"items": NAMES[:2], "value": 30}]}]
    bids["top"] = [{"kind": "top", "values": dict.fromkeys(NAMES[:3], 8), "count": 1}]
    items = [{"name": j, "supply": 1 + seed % 2, "reserve": seed % 3} for j in NAMES]
    return document_of(items, **bids)


@pytest.mark.parametrize("huge", [[1e5, 3], [1e5, 1e5 - 2, 0], [1e5, 4e4, 1e3]], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_the_two_programs_add_up_to_the_relaxation_for_any_supply(huge, seed):
    document = document_with(huge, seed)
    program = AuctionRelaxation(build(document), Control()).program
    reduced, excess = reduce_coefficients(program)
    solves = [start_solve(reduced), SingleItemSort(excess)]
    assert reduced.value.max() < 2e3
    for gone in ([], ["i00"], ["i01", "i11"]):
        total = 0
        for solve in solves:
            taken = np.isin(solve.program.items, [NAMES.index(j) for j in gone])
            fork = solve.fork(solve.supply - taken)
            fork.tighten(1e-9, 0, Control())
            total += fork.lower
        assert float(total) == pytest.approx(Menus(document).best(gone=gone), abs=1e-5)


def test_ordinary_values_are_left_as_they_are():
    program = largest_component(covering(0, shared=True))
    assert reduce_coefficients(program) == (program, None)
