"""The HTML pages, as files and in a real browser."""

import json
import os
import re
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

import frankbid as fb
from frankbid.mechanisms.lottery.problem import LotteryProblem, redraw
from frankbid.mechanisms.registry import settings_of
from frankbid.support.money import Money
from tests.helpers.auctions import HOSTILE
from tests.helpers.paths import CASES
from tests.helpers.sales import PAIR
from tests.helpers.strategies import build, document_of

money = Money().text
SALES = [
    {},
    {"payments": "expected"},
    {"payments": "sampled"},
    {"mechanism": "exact-lottery"},
    {"mechanism": "vcg"},
]


@pytest.mark.parametrize("options", SALES, ids=str)
def test_a_statement_explains_one_bidder_and_hides_the_others(tmp_path, options):
    bids = {"Quince": {"a": 9173.25, "b": 811.5}, "Rowan": {"a": 6489.75, "b": 3317.25}}
    auction = build(document_of(["a", "b"], **bids))
    outcome = fb.run(auction, seed="1", **options)
    paths = fb.report(auction, outcome, tmp_path)
    page, own, other = paths["Quince"].read_text(), *outcome.bidders.values()
    amounts = re.findall(r"[\d,]+\.\d\d(?![\d%])", page.partition("<body>")[2])
    assert amounts[0] == money(abs(own.payment))
    assert set(amounts[1:]) <= {money(own.value), "0.01"}
    hidden = ["Rowan", money(other.expected_value), money(outcome.expected_welfare), "sha256"]
    hidden += [f"{p:.1%}" for p in outcome.lottery["Rowan"].values() if p < 1]
    assert [words for words in hidden if words in page] == []
    seller = (tmp_path / "index.html").read_text()
    assert money(outcome.revenue) in seller
    assert not re.search(r"https?:|<script|<link|src=", seller + page)


@pytest.mark.parametrize("rule", ["proportional", "expected", "sampled"])
def test_the_spread_matches_real_redraws(rule):
    auction = fb.load(CASES / "coverage-supply.json")
    solution = fb.solve(auction, payments=rule)
    draws = [solution.draw(str(seed)) for seed in range(600)]
    simulated = redraw(LotteryProblem(auction, settings_of()), draws[0])
    for name in ("welfare", "revenue"):
        real, ours = [getattr(draw, name) for draw in draws], getattr(simulated, name)
        assert ours.mean() == pytest.approx(np.mean(real), abs=0.25 * np.std(real) + 1e-9)
        assert ours.std() == pytest.approx(np.std(real), rel=0.2, abs=1e-9)


def test_a_wrong_outcome_gets_no_report_and_strangers_files_stay(cli, tmp_path):
    auction, outcome, folder = CASES / "tie.json", tmp_path / "o.json", tmp_path / "pages"
    cli("run", auction, "--out", outcome)
    assert cli("report", CASES / "one-item.json", outcome, "--out", folder).exit_code == 2
    assert not folder.exists()
    assert cli("report", auction, outcome, "--out", folder).exit_code == 0
    (folder / "bidders" / "notes.html").write_text("mine")
    cli("run", CASES / "one-item.json", "--out", outcome, "--force")
    assert cli("report", CASES / "one-item.json", outcome, "--out", folder).exit_code == 0
    assert sorted(path.name[:3] for path in (folder / "bidders").iterdir()) == ["ann", "bob", "not"]
    (folder / "index.html").write_text("mine")
    assert cli("report", CASES / "one-item.json", outcome, "--out", folder).exit_code == 2
    assert json.loads(outcome.read_text())["bidders"].keys() == {"ann", "bob"}


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """A report on 1,000 bidders, some with hostile names."""
    rng = np.random.default_rng(0)
    bidders = [*HOSTILE, *(f"bidder {i}" for i in range(1000 - len(HOSTILE)))]
    items = [*HOSTILE, *(f"item {j}" for j in range(300))]
    bids = {b: {str(j): rng.lognormal(8) for j in rng.choice(items, 4, False)} for b in bidders}
    bids |= {name: dict.fromkeys(HOSTILE, 1e6) for name in HOSTILE}
    auction, root = build(document_of(items, **bids)), tmp_path_factory.mktemp("crowded")
    auction.coordinates = {item: tuple(rng.uniform(0, 1, 2)) for item in items[:-5]}
    return root, fb.report(auction, fb.run(auction, seed="<b>"), root / "a" / "b")


def test_no_name_steers_a_file(crowded):
    root, paths = crowded
    assert {path for path in root.rglob("*") if path.is_file()} == {
        *paths.values(),
        root / "a/b/index.html",
    }
    assert {path.parent for path in paths.values()} == {root / "a/b/bidders"}
    assert len({path.name.lower() for path in paths.values()}) == 1000


@pytest.fixture(scope="module")
def browser():
    found = (
        os.environ.get("FRANKBID_CHROMIUM")
        or shutil.which("chromium")
        or shutil.which("chromium-browser")
    )
    if found is None:
        pytest.skip("no Chromium on PATH, and FRANKBID_CHROMIUM does not name one")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        launched = playwright.chromium.launch(executable_path=found, args=flags)
        yield launched
        launched.close()


@pytest.mark.parametrize(("width", "media"), [(1280, "screen"), (360, "screen"), (720, "print")])
def test_pages_fit_and_stay_inert_in_a_browser(crowded, browser, width, media):
    root, paths = crowded
    page = browser.new_page(viewport={"width": width, "height": 800})
    page.emulate_media(media=media)
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    files = [*(paths[name] for name in HOSTILE), root / "a/b/index.html"]
    for path in files:
        page.goto(path.as_uri())
        assert page.locator("script, img, b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate(
            "[...document.querySelectorAll('.scroll')].every(e => e.scrollWidth <= e.clientWidth)"
        )
        assert HOSTILE[0] in page.text_content("body")
    assert requests == [path.as_uri() for path in files]
    assert page.locator(".charts svg:visible").count() == 4
    assert page.locator(".map:visible").count() == 25
    assert page.locator("a").count() == 1000
    assert page.locator("a").last.is_visible() == (media == "print")
    page.locator("a").first.click()
    assert page.title().startswith("Statement for")


@pytest.mark.parametrize("named", ["adaptive", "relaxed", None])
def test_the_pages_say_what_is_true_of_the_menu(tmp_path, named):
    menu = named or "relaxed"
    outcome = replace(fb.run(PAIR, mechanism="near-vcg", menu=menu), menu=named)
    statement = fb.report(PAIR, outcome, tmp_path)["ann"].read_text("utf-8")
    assert ("if items could be shared" in statement) == (menu == "relaxed")
    assert ("This is an estimate" in statement) == (menu == "adaptive")
    page = (tmp_path / "index.html").read_text("utf-8")
    assert f"<td>Menu</td><td><bdi>{menu}</bdi>" in page
    assert ("with the relaxed menu" in page) == (menu == "relaxed")


def test_discounts_leave_no_trace_in_a_statement(tmp_path, monkeypatch):
    monkeypatch.setattr("frankbid.pages.files.require_match", lambda auction, outcome: [])
    outcome = fb.run(PAIR, mechanism="near-vcg")
    discounted = replace(outcome, discounts={"ann": {"a": 0.625}})
    plain = fb.report(PAIR, outcome, tmp_path)["ann"].read_bytes()
    assert fb.report(PAIR, discounted, tmp_path)["ann"].read_bytes() == plain
