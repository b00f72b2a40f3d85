"""Announcing a sale, and keeping to its rules. The sales are invented."""

import json
import re
from datetime import UTC, datetime

import pytest

import frankbid as fb
from frankbid.mechanisms.registry import MECHANISMS
from tests.helpers.sales import (
    STALLS,
    edit_json,
    snapshot,
    write,
)

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


def test_commands_take_their_settings_from_the_rules(cli, sale):
    assert fb.run(fb.load(sale)).mechanism == fb.audit(fb.load(sale), budget=1).mechanism == "vcg"
    assert cli("run", sale, "--mechanism", "vcg").exit_code == 0
    assert {row.status for row in fb.compare(fb.load(sale)).rows} == {"ok"}
    flags = ["run --tolerance 1e-3", "run --range paper", "audit --mechanism greedy"]
    for words in [*flags, "check --mechanism lottery"]:
        assert "the announced rules say" in cli(*words.split(), sale).stderr
    edit_json(sale / "public/rules.json", lambda rules: rules.update(currency="JPY"))
    assert "not the rules that were announced" in cli("run", sale).stderr


def test_announcing_again_needs_force_and_loses_nothing(sale):
    before = snapshot(sale)
    with pytest.raises(fb.InputError, match="already exists"):
        fb.announce(sale, mechanism="vcg")
    assert snapshot(sale) == before
    fb.announce(sale, mechanism="vcg", force=True)
    assert set(before.values()) <= set(snapshot(sale).values())
    assert "from other rules" in fb.check_sale(sale).problem


@pytest.mark.parametrize(
    ("rules", "fault"),
    [
        ({"round": 1000}, "has passed"),
        ({"round": 0, "rehearsal": True}, "whole number"),
        ({"draw_at": "2999-01-01"}, "a date and a time"),
        ({"draw_at": "2100-01-01T00:00Z", "round": 5}, "only one"),
        ({"mechanism": "vcg", "round": 10**9}, "needs no beacon"),
        ({"value_caps": True}, "takes no value caps"),
        ({"currency": "euro"}, "ISO 4217"),
        ({"mechanism": "exact-lottery"}, "single copies"),
    ],
)
def test_rules_that_cannot_hold_are_refused(tmp_path, rules, fault):
    before = snapshot(write(tmp_path, STALLS))
    with pytest.raises(fb.InputError, match=fault):
        fb.announce(tmp_path, **rules)
    assert snapshot(tmp_path) == before


def test_a_time_names_the_round_that_is_due_then(tmp_path):
    seconds = datetime(2100, 1, 1, tzinfo=UTC).timestamp() - 1692803367
    made = fb.announce(write(tmp_path, STALLS), draw_at="2100-01-01 01:00+01:00")
    assert 0 <= 3 * (made.round - 1) - seconds < 3


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_in_the_worked_example_the_truth_pays_best(tmp_path, mechanism):
    write(tmp_path, STALLS | {"items": "item\nx"})
    page = fb.announce(tmp_path, mechanism=mechanism, currency="EUR").page.read_text("utf-8")
    low, honest, high = map(float, re.findall(r">([\d.]+) EUR</td></tr>", page))
    assert low < honest >= high
    assert "still invalid at the close" in page
    assert ("another's bid from\nits own chances" in page) == MECHANISMS[mechanism].draws
    assert "learns the second-highest bid" in page


@pytest.mark.parametrize(
    ("given", "menu"),
    [
        ({"mechanism": "near-vcg"}, "adaptive"),
        ({"mechanism": "vcg"}, None),
        ({"mechanism": "near-vcg", "menu": "relaxed"}, "relaxed"),
    ],
)
def test_the_rules_and_their_page_name_the_menu(tmp_path, given, menu):
    page = fb.announce(write(tmp_path, STALLS), **given).page.read_text("utf-8")
    rules = json.loads((tmp_path / "public/rules.json").read_bytes())
    assert rules.get("menu") == fb.load(tmp_path).announcement.menu == menu
    assert ("menu" in rules) == bool(menu)
    assert re.findall(r"--menu (\w+)", page) == ([menu] if menu else [])
    assert ("may be discounted" in page) == (menu == "adaptive")
    assert ("so little may be sold" in page) == (menu == "relaxed")


@pytest.mark.parametrize(
    ("menu", "fault"), [("relaxed", "not the rules that were announced"), ("fixed", "lacks")]
)
def test_the_menu_cannot_be_changed_once_announced(tmp_path, menu, fault):
    fb.announce(write(tmp_path, STALLS), mechanism="near-vcg")
    edit_json(tmp_path / "public/rules.json", lambda rules: rules.update(menu=menu))
    with pytest.raises(fb.InputError, match=fault):
        fb.load(tmp_path)
