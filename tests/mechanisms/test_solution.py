"""A stored solution draws what the solution itself would have."""

import json

import msgspec
import pytest

import frankbid as fb
from frankbid.auction import offered
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.registry import MECHANISMS, settings_of
from frankbid.mechanisms.solution import Stored
from frankbid.support.control import Control
from tests.helpers.paths import RELEASED
from tests.helpers.sales import PAIR

SETTINGS = [(name, rule) for name, record in MECHANISMS.items() for rule in record.payment_rules]


@pytest.mark.parametrize(("mechanism", "payments"), SETTINGS)
def test_a_restored_solution_draws_the_same_outcome(mechanism, payments, monkeypatch):
    plain = MECHANISMS[mechanism].unique
    items = ["a", "b"] if plain else [fb.Item("a", 2, 1.5), "b", fb.Item("c", 0)]
    bids = {"ann": fb.Top({"a": 9, "b": 7}, 1), "bob": fb.Additive({"a": 6, "b": 5}), "cy": []}
    auction = fb.Auction(items, bids)
    solution = fb.solve(auction, mechanism=mechanism, payments=payments)
    stored = msgspec.json.decode(msgspec.json.encode(solution.store()), type=Stored)
    stored.check_fits(offered(auction))
    problem = problem_of(auction, settings_of(mechanism, payments=payments))
    if not plain:
        monkeypatch.delattr(type(problem), "solve")
    restored = problem.restore(stored, Control())
    for seed in "xyz":
        assert restored.draw(seed) == solution.draw(seed)
    with pytest.raises(fb.InputError, match="not those of these bids"):
        stored.check_fits(auction.with_bid("cy", fb.Additive({"a": 1})))


def test_discounts_reach_the_outcome_and_survive_the_seal():
    solution = fb.solve(PAIR, mechanism="near-vcg")
    solution.discounts = {"ann": {"a": 0.75}}
    stored = msgspec.json.decode(msgspec.json.encode(solution.store()), type=Stored)
    restored = problem_of(PAIR, settings_of("near-vcg")).restore(stored, Control())
    assert restored.draw("s").discounts == solution.draw("s").discounts == {"ann": {"a": 0.75}}


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_with_no_discounts_the_stored_fields_are_those_of_earlier_seals(mechanism):
    earlier = json.loads((RELEASED / "0.2.0/sealed-near-vcg/sealed.json").read_bytes())["results"]
    stored = fb.solve(PAIR, mechanism=mechanism).store()
    assert list(msgspec.to_builtins(stored)) == list(earlier)
