"""The flag --menu, and what the commands print of it."""

import json

import pytest

import frankbid as fb
from tests.helpers.sales import PAIR, STALLS, write

RELAXED = ["--mechanism", "near-vcg", "--menu", "relaxed"]


@pytest.fixture
def auction(tmp_path):
    fb.save(PAIR, tmp_path / "auction.json")
    return tmp_path / "auction.json"


def said(result):
    return " ".join(result.output.split())


@pytest.mark.parametrize("command", ["run", "check", "audit"])
def test_only_near_vcg_takes_the_flag(cli, auction, command):
    assert cli(command, auction, *RELAXED).exit_code == 0
    refused = cli(command, auction, "--mechanism", "vcg", "--menu", "relaxed")
    assert refused.exit_code == 2
    assert "--menu is 'relaxed', which vcg lacks" in said(refused)


def test_run_names_the_menu_in_its_summary_and_in_the_command_that_recreates_it(cli, auction):
    words = ["run", auction, *RELAXED, "--seed", "s", "--out", auction.with_name("o.csv")]
    result = cli(*words)
    assert "sold by near-vcg with the relaxed menu" in said(result)
    assert " ".join(RELAXED) in result.stderr
    assert cli(*words).exit_code == 0
    assert "menu" not in cli("run", auction, "--mechanism", "near-vcg").stdout


def test_compare_labels_a_menu_that_is_not_the_default(cli, auction):
    assert "--menu" not in cli("compare", auction).stdout
    assert "near-vcg --menu relaxed" in said(cli("compare", auction, "--menu", "relaxed"))
    assert json.loads(cli("compare", auction, "--json").stdout)["menu"] == "adaptive"


def test_an_announced_menu_holds_to_the_end_of_the_sale(cli, tmp_path):
    sale, saved = tmp_path / "sale", tmp_path / "outcome.json"
    write(sale, STALLS)
    assert cli("announce", sale, *RELAXED).exit_code == 0
    write(sale, {"bids/b": "bidder,item,value\nbob,north,61"})
    assert cli("seal", sale).exit_code == 0
    assert "the announced rules say 'relaxed'" in said(cli("run", sale, "--menu", "adaptive"))
    assert cli("run", sale, "--out", saved).exit_code == 0
    assert fb.load_outcome(saved).menu == "relaxed"
    verified, settings = cli("verify", sale, saved), "--payments expected --menu relaxed"
    assert verified.exit_code == 0
    assert settings in said(verified)
    assert settings in (sale / "public/rules.html").read_text("utf-8")
