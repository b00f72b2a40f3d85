"""What `verify` asks of an outcome's menu and discounts, before the mechanism's own checks."""

import dataclasses
import math

import pytest
from msgspec.structs import replace

import frankbid as fb
from frankbid.mechanisms.registry import MECHANISMS
from tests.helpers.sales import PAIR, with_replies

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


@pytest.fixture
def checked_menus(monkeypatch):
    """Stands in for near-vcg's own checks, and lists the menu that each call was given."""
    menus = []
    record = dataclasses.replace(
        MECHANISMS["near-vcg"],
        check_outcome=lambda found, problem, settings, control: menus.append(settings.menu),
    )
    monkeypatch.setitem(MECHANISMS, "near-vcg", record)
    return menus


def failures(auction, outcome, **changes):
    return "\n".join(fb.verify(auction, replace(outcome, **changes)).failures)


def test_the_checks_get_the_outcomes_menu_and_none_is_relaxed(checked_menus):
    outcome = fb.run(PAIR, mechanism="near-vcg")
    for menu in ("adaptive", "relaxed", None):
        assert not failures(PAIR, outcome, menu=menu)
    assert checked_menus == ["adaptive", "relaxed", "relaxed"]


@pytest.mark.parametrize(
    ("mechanism", "changes", "fault"),
    [
        ("vcg", {"menu": "relaxed"}, "which vcg lacks"),
        ("lottery", {"menu": "adaptive"}, "which lottery lacks"),
        ("near-vcg", {"menu": "fixed"}, "which near-vcg lacks"),
        ("vcg", {"discounts": {}}, "only the adaptive menu"),
        ("near-vcg", {"menu": "relaxed", "discounts": {"ann": {"a": 0.5}}}, "only the adaptive"),
        ("near-vcg", {"menu": None, "discounts": {"ann": {"a": 0.5}}}, "only the adaptive"),
        ("near-vcg", {"discounts": {"zoe": {"a": 0.5}}}, "has no 'zoe'"),
        ("near-vcg", {"discounts": {"ann": {"z": 0.5}}}, "has no 'z'"),
    ],
)
def test_a_field_that_does_not_belong_fails(mechanism, changes, fault):
    assert fault in failures(PAIR, fb.run(PAIR, mechanism=mechanism), **changes)


@pytest.mark.usefixtures("checked_menus")
@pytest.mark.parametrize("factor", [0.5, 0.999, 0.499, 1.0, -0.75, math.nan])
def test_a_factor_is_at_least_a_half_and_below_one(factor):
    said = failures(PAIR, fb.run(PAIR, mechanism="near-vcg"), discounts={"ann": {"a": factor}})
    assert ("at least 0.5 and below 1" in said) == bool(said) == (factor not in (0.5, 0.999))


def test_an_announced_outcome_is_held_to_the_rules_menu_and_the_sealed_discounts(tmp_path):
    with_replies(tmp_path, mechanism="near-vcg")
    fb.seal(tmp_path)
    auction = fb.load(tmp_path)
    outcome = fb.run(auction)
    assert (outcome.menu, failures(auction, outcome)) == ("adaptive", "")
    for menu in ("relaxed", None):
        assert "menu is 'relaxed', but the rules say" in failures(auction, outcome, menu=menu)
    unsealed = failures(auction, outcome, discounts={"ann": {"north": 0.75}})
    assert "differs from the sealed results in its discounts" in unsealed
