"""The benchmarks rewrite every table of their page, and nothing else, from the right figures."""

import re

import pytest

import frankbid as fb
from benchmarks import measures, near_vcg, recipes, shares, tables
from benchmarks.__main__ import PARTS
from benchmarks.ordinary import FAMILIES
from benchmarks.pages import DOCS, put_table
from tests.helpers.near_vcg import alike, run, small_up_to, true_regret

REST = "<!-- end -->\nProse.\n<!-- second -->\nkept\n<!-- end -->\n"


@pytest.mark.parametrize("old", ["", "old\nrows\n"])
def test_only_the_named_table_changes(tmp_path, old):
    page = tmp_path / "page.md"
    page.write_text(f"Title\n<!-- first -->\n{old}{REST}")
    put_table(page, "first", "new")
    assert page.read_text() == f"Title\n<!-- first -->\nnew\n{REST}"


@pytest.mark.parametrize(
    "text", [REST, "<!-- first -->\n", "<!-- first -->\nProse.\n<!-- second -->\n<!-- end -->\n"]
)
def test_a_page_without_both_comments_is_left_alone(tmp_path, text):
    page = tmp_path / "page.md"
    page.write_text(text)
    with pytest.raises(SystemExit, match="needs a line <!-- first -->"):
        put_table(page, "first", "new")
    assert page.read_text() == text


def test_the_parts_write_exactly_the_tables_that_the_page_marks():
    page = (DOCS / "benchmarks.md").read_text("utf-8")
    marked = [name for name in re.findall(r"<!-- (\S+) -->", page) if name != "end"]
    assert marked == [name for part in PARTS.values() for name in part.tables]


FINISHED = {"status": "ok", "solve": 6.0, "gap": 1e-9, "peak": 200.0}


@pytest.mark.parametrize(
    ("first", "leads"),
    [
        (FINISHED, "| 12× | 30× |"),
        ({"status": "over"}, "| over 60× | over 150× |"),
        ({"status": "failed"}, "|  |  |"),
    ],
)
def test_the_lead_is_over_one_conic_solve_for_each_bidder_and_one_more(first, leads):
    row = {name: {"status": "over"} for name in (*tables.SOLVERS, "vcg")}
    row |= {"ours": {"bidders": 9, "solve": 0.5, "whole": 2.0}, tables.SOLVERS[0]: first}
    assert leads in tables.rivals({"cap": 30, "recipes": {"town": row}})


@pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
def test_the_seed_alone_decides_an_ordinary_auction(family):
    assert family(0).digest == family(0).digest != family(1).digest


def test_a_huge_bid_is_on_the_most_wanted_item_and_changes_nothing_else():
    items = [fb.Item("a", 2, 1.5), fb.Item("b")]
    bids = {"x": fb.Additive({"a": 2, "b": 5}), "y": fb.Additive({"b": 4})}
    found = recipes.with_huge_bid(fb.Auction(items, bids, value_caps={"x": 6}), 10)
    bids["huge"] = fb.Additive({"b": 60.0})
    assert found.digest == fb.Auction(items, bids, value_caps={"x": 6}).digest


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
def test_a_limit_is_half_of_a_payment_and_its_table_says_what_was_spent(monkeypatch):
    items = list("abcdefgh")
    bids = {k: fb.Additive(dict.fromkeys(items, value)) for k, value in (("x", 10), ("y", 4))}
    auction = recipes.with_limits(fb.Auction(items, bids), 2)
    assert auction.spending_limits == {"x": 16}
    monkeypatch.setitem(recipes.GENERATED, "two", lambda: auction)
    row = measures.limited("two", None) | {"status": "ok"}
    assert "| `two` | 100.0% / 100.0% | 0.0% / 0.0% |" in tables.limits({"recipes": {"two": row}})


def test_shares_are_net_of_reserves():
    bids = {"x": fb.Additive({"a": 10}), "y": fb.Additive({"a": 7})}
    found = shares.shares(fb.Auction([fb.Item("a", reserve=4)], bids))
    assert found["bound"] == pytest.approx(6, rel=1e-4)
    assert found["adaptive"]["share"] == pytest.approx(1, rel=1e-4)
    assert found["lottery"]["share"] < 1
    assert found["advised"]


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
def test_shares_of_packages_are_of_the_optimum_and_not_of_the_relaxation():
    bids = {pair: fb.Xor([(list(pair), 2)]) for pair in ("ab", "bc", "ac")}
    found = shares.shares(fb.Auction(list("abc"), bids))
    assert found["bound"] == pytest.approx(2)
    row = tables.ordinary({"triangle": {"status": "ok", "auctions": [found]}})
    assert row.endswith("|  |  | 1 of 1 |")


@pytest.mark.parametrize(
    ("welfare", "regret", "advised"), [(90, 1, True), (90, 50, False), (70, 1, False)]
)
def test_near_vcg_is_advised_for_more_welfare_with_little_regret(welfare, regret, advised):
    runs = {
        "adaptive": {"status": "ok", "welfare": welfare, "regret bounds": regret},
        "lottery": {"status": "ok", "welfare": 80, "regret bounds": 0},
    }
    assert shares.advises_near_vcg(runs) == advised


def test_a_run_with_no_result_is_counted_and_reported():
    good, bad = (
        {"status": "ok", "share": 0.9, "regret": 0.02},
        {"status": "uncertified", "share": 0},
    )
    auctions = [
        {"adaptive": run, "relaxed": good, "lottery": good, "advised": run is good}
        for run in (good, good, bad)
    ]
    assert tables.ordinary({"town": {"status": "ok", "auctions": auctions}}).endswith(
        "| 90% / 0% (1 uncertified) | 2.0% / 2.0% | 90% / 90% | 90% / 90% | 2.0% | 2 of 3 |"
    )


def test_the_welfare_table_is_blank_where_the_lottery_refuses(monkeypatch):
    monkeypatch.setitem(recipes.GENERATED, "few", lambda: recipes.packages(bidders=3, items=5))
    row = measures.near_vcg("few", None, False)
    assert re.search(r"`few`( \| [^|]+%\)){2} \|  \|  \| ", tables.welfare({"few": row}))


def test_the_true_regrets_are_those_of_pricing_every_bundle(monkeypatch):
    small_up_to(0, monkeypatch)
    auction = alike(0, bidders=3, items=6)
    outcome = run(auction)
    rows = outcome.bidders.items()
    expected = [true_regret(auction, outcome, name) / row.value for name, row in rows]
    _, bounds, true = zip(*near_vcg.regrets(auction), strict=True)
    assert true == pytest.approx(expected, abs=1e-6)
    assert bounds == pytest.approx([row.regret_bound / row.value for _, row in rows])
