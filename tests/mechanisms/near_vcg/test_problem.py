"""near-vcg against its definitions: a separate linear program, enumeration and real lies."""

import itertools
import random
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import pytest

import frankbid as fb
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.registry import MECHANISMS, settings_of
from frankbid.support.control import Control
from tests.helpers.menus import Menus
from tests.helpers.near_vcg import RIVALS, alike, relaxed, run, small_up_to
from tests.helpers.rational import KINDS, Rational, magnitudes, random_document, random_term
from tests.helpers.strategies import build, document_of

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")

EXPLICIT = [kind for kind in KINDS if kind != "reach"]
RANKS = ["additive", "top", "laminar", "transversal", "graphic", "linear"]
CHANCES = [1, 1, 0.1, 0.3, 0.5, 0.9]


def small(seed, kinds, bidders=3, items=3):
    """Every other auction has ties, and every third has caps."""
    rng = random.Random(seed)

    def money():
        return rng.randint(0, 5) if seed % 2 else rng.randint(1, 999) / 100

    document = random_document(rng, kinds, bidders, items, money, CHANCES)
    if seed % 3 == 0:
        document["value_caps"] = {name: 1.5 * money() for name in list(document["bids"])[:2]}
    return document, rng, money


def xor(*bundles):
    return [{"kind": "xor", "bundles": [{"items": list(on), "value": v} for on, v in bundles]}]


@pytest.mark.parametrize("kinds", [*([kind] for kind in KINDS), EXPLICIT], ids=lambda k: k[-1])
def test_relaxed_prices_and_bounds_match_a_separate_linear_program(kinds):
    for seed in range(3):
        document = small(seed, kinds)[0]
        auction, menus = build(document), Menus(document)
        outcome = relaxed(auction)
        rows = outcome.bidders.items()
        net = sum(row.value - sum(map(menus.reserve.get, row.items)) for _, row in rows)
        assert net + outcome.gap == pytest.approx(menus.best(), abs=1e-5)
        for name, row in rows:
            assert row.payment == pytest.approx(menus.price(name, row.items), abs=1e-5)
            assert row.surplus == []
            utility = row.value - row.payment
            for item in outcome.unsold(auction).keys() - set(row.items):
                wider = [*row.items, item]
                assert menus.value(name, wider) - menus.price(name, wider) <= utility + 1e-5
        name, row = list(rows)[seed]
        assert menus.best_utility(name) <= row.value - row.payment + row.regret_bound + 1e-6
        assert fb.verify(auction, outcome, jobs=1).passed


@pytest.mark.parametrize(
    ("menu", "size"), [("relaxed", 0), *(("adaptive", n) for n in (0, 25, 999))]
)
@pytest.mark.parametrize("seed", range(6))
def test_a_bundle_costs_the_same_whatever_its_winner_bids(seed, menu, size, monkeypatch):
    small_up_to(size, monkeypatch)
    document, rng, money = small(seed, EXPLICIT, 4, 4)
    truth, honest, charges = (
        build(document).bids["b0"],
        run(build(document), menu=menu).bidders["b0"],
        {},
    )
    names = [item["name"] for item in document["items"]]
    for factor in (0.5, 1, 2, 10, 1e6, 1e12):
        terms = [random_term(rng, rng.choice(EXPLICIT), names, money, CHANCES)]
        other = build(document | {"bids": document["bids"] | {"b0": terms}}).bids["b0"]
        for lie in (factor * truth, factor * other):
            row = run(build(document).with_bid("b0", lie), menu=menu).bidders["b0"]
            gain = truth.value(row.items) - row.payment - (honest.value - honest.payment)
            assert gain <= honest.regret_bound
            if row.payment < row.value:
                assert charges.setdefault(tuple(row.items), row.payment) == row.payment


@pytest.mark.parametrize("mixed", [False, True], ids=["ties", "magnitudes"])
def test_one_matroid_rank_each_is_exact_vcg(mixed):
    for seed in range(15):
        rng = random.Random(seed)
        money = magnitudes(rng) if mixed else lambda rng=rng: rng.randint(1, 3) / 10
        document = random_document(rng, RANKS, 4, 4, money)
        document["bids"] = {name: terms[:1] for name, terms in document["bids"].items()}
        outcome, truth = run(build(document)), Rational(document)
        held = truth.held(outcome)
        assert truth.welfare(held) >= truth.best() * (1 - Fraction(1, 10**14))
        for i, row in enumerate(outcome.bidders.values()):
            assert row.payment == pytest.approx(float(truth.payment(i, held)), abs=1e-3 * row.value)


def test_matroids_of_any_size_agree_with_vcg():
    rng, edges = random.Random(0), list(itertools.combinations("stuvwxyz", 2))
    names = ["".join(edge) for edge in edges]

    def values():
        return {name: rng.randint(1, 9) for name in names}

    forest = fb.Graphic(values(), dict(zip(names, edges, strict=True)))
    bids = {
        "forest": forest,
        "space": fb.Linear(values(), {name: rng.choices([-1, 0, 0, 1], k=6) for name in names}),
        "slots": fb.Transversal(values(), {f"s{s}": rng.sample(names, 6) for s in range(8)}),
        "mine": fb.Matroid(
            values(), independent=lambda held: forest.value(held) == _summed(forest, held)
        ),
    }
    auction = fb.Auction(names, bids)
    ours, exact = run(auction), fb.run(auction, mechanism="vcg")
    for row, other in zip(ours.bidders.values(), exact.bidders.values(), strict=True):
        assert row.value - row.payment == pytest.approx(other.value - other.payment, abs=1e-6)
    assert ours.guarantee == pytest.approx(1)


def _summed(bid, held):
    return sum(bid.value([item]) for item in held)


def test_ten_equal_bidders_for_one_item_pay_what_it_is_worth():
    bid = [{"kind": "coverage", "elements": [{"value": 10, "items": {"a": 0.7, "b": 0.7}}]}]
    items = ["a", {"name": "b", "supply": 0}]
    outcome = run(build(document_of(items, **{f"b{i}": bid for i in range(10)})))
    assert (outcome.welfare, outcome.revenue) == pytest.approx((7, 7))


def test_bids_that_tie_as_written_still_sell():
    split = [{"kind": "additive", "values": {"a": v}} for v in (0.1, 0.2)]
    outcome = run(build(document_of(["a", "b"], ann=xor(("ab", 0.3)), bob=split)))
    assert (outcome.welfare, outcome.revenue) == pytest.approx((0.3, 0.3))


def test_at_relaxed_prices_complements_can_leave_nobody_able_to_buy_and_it_says_so():
    pairs = {a + b: xor((a + b, 2)) for a, b in itertools.combinations("abc", 2)}
    auction = build(document_of(list("abc"), whole=xor(("abc", 2.5)), **pairs))
    with pytest.warns(fb.InputWarning, match="only 0.0% of the most value"):
        outcome = relaxed(auction)
    assert (outcome.welfare, outcome.guarantee, outcome.gap) == (0, 0, 3)
    assert fb.verify(auction, outcome).passed


def test_a_bundle_that_is_too_dear_shrinks_and_its_price_stays():
    elements = [{"value": 1, "items": list(pair)} for pair in itertools.combinations("abcd", 2)]
    bid = [{"kind": "coverage", "elements": elements}]
    document = document_of(list("abcd"), **{f"b{i}": bid for i in range(3)})
    outcome, menus = relaxed(build(document)), Menus(document)
    assert outcome.welfare < Rational(document).best()
    for name, row in outcome.bidders.items():
        assert row.payment == pytest.approx(menus.price(name, row.items), abs=1e-6)
    assert outcome.welfare > 0


@pytest.mark.parametrize("value", [1e3, 1e15, 1e30])
def test_a_value_far_above_its_cap_counts_as_the_cap(value):
    bids = {"ann": fb.Additive({"a": 0.01, "b": value}), "bob": fb.Additive({"a": 1, "b": 0.01})}
    rows = run(fb.Auction(["a", "b"], bids, value_caps={"ann": 0.05}), time_limit=60).bidders
    assert (rows["ann"].items, rows["bob"].items) == (["b"], ["a"])
    assert (rows["ann"].payment, rows["bob"].payment) == pytest.approx((0.01, 0), abs=1e-9)


def test_a_component_where_a_bidder_holds_nothing_is_not_solved_again_for_it():
    either = {"ann": 9, "bob": 7, "cat": 2}
    bids = {name: fb.Coverage([(value, ["a", "b"])]) for name, value in either.items()}
    bids["cat"] += fb.Additive({"c": 1})
    problem = problem_of(fb.Auction(list("abc"), bids), settings_of("near-vcg", menu="relaxed"))
    proposal = problem.propose(Control())
    assert [len(proposal.reusable(i).components) for i in range(3)] == [0, 0, 1]
    deal = problem.sell(proposal, problem.settings, Control())[2]
    assert not deal.rounds
    assert (deal.others_lower, deal.slack) == pytest.approx((9 + 7, 2e-6 * (9 + 7)), rel=1e-5)


def test_items_that_their_winner_cannot_afford_are_offered_together_to_another():
    pairs = {a + b: xor((a + b, 2)) for a, b in itertools.combinations("abc", 2)}
    bids = pairs | {"whole": xor(("abcde", 2.9)), "other": xor(("de", 0.5))}
    auction = build(document_of(list("abcde"), **bids))
    problem = problem_of(auction, settings_of("near-vcg", menu="relaxed"))
    nothing = [auction.market.positions([])] * len(bids)
    proposal = replace(problem.propose(Control()), bundles=nothing)
    deals = problem.sell(proposal, problem.settings, Control())
    assert [deal.value for deal in deals] == [0, 0, 0, 0.5, 0]


def test_a_large_gain_from_lying_draws_a_warning_that_names_the_bidder():
    pairs = {a + b: xor((a + b, 2)) for a, b in itertools.combinations("abc", 2)}
    with pytest.warns(fb.InputWarning, match=r"over a tenth of their value.*'ab' \(1\.0"):
        relaxed(build(document_of([*"abcd"], big={"d": 99}, **pairs)))


@pytest.mark.parametrize(
    ("large_bid", "size"),
    [
        (lambda v: fb.Additive({"own": v, "a": 4.5}), 1e100),
        (lambda v: fb.Top({"own": v, "a": 4.5, "b": 1}, 2), 1e13),
        (lambda v: fb.Coverage([(v, ["own", "spare"]), (4.5, ["a"]), (1, ["own", "b"])]), 1e13),
        (lambda v: fb.Coverage([(v, {"own": 0.3, "spare": 0.6}), (1, ["own", "b"])]), 1e13),
        (lambda v: fb.Top({"a": v}, 0) + fb.Additive({"dear": v, "b": 2}), 1e99),
    ],
)
@pytest.mark.parametrize("sell", [run, relaxed])
def test_a_much_larger_bid_moves_nobody_elses_payment(large_bid, size, sell):
    items = [*"abc", "own", "spare", fb.Item("dear", reserve=1e100)]
    modest, huge = (fb.Auction(items, RIVALS | {"z": large_bid(v)}) for v in (100, size))
    expected, outcome = sell(modest), sell(huge)
    for name in RIVALS:
        row, other = outcome.bidders[name], expected.bidders[name]
        assert row.items == other.items
        assert row.payment == pytest.approx(other.payment, abs=1e-3 * row.value)
    assert fb.verify(huge, outcome, jobs=1).passed


def test_a_huge_bid_on_a_plentiful_item_leaves_the_curves_solvable():
    items = [*"abc", fb.Item("many", supply=5)]
    reaching = {"ann": RIVALS["ann"] + fb.Coverage([(2, {"many": 0.5, "a": 0.5, "c": 0.3})])}
    modest, huge = (
        relaxed(fb.Auction(items, RIVALS | reaching | {"z": fb.Additive({"many": v})}))
        for v in (9, 1e15)
    )
    assert huge.revenue == pytest.approx(modest.revenue, abs=1e-4)


def test_a_cap_is_no_spending_limit():
    bids = {
        "ann": fb.Additive(dict.fromkeys("abc", 30)),
        "bob": fb.Additive(dict.fromkeys("abc", 1)),
    }
    row = run(fb.Auction(list("abc"), bids, value_caps={"ann": 50})).bidders["ann"]
    assert (len(row.items), row.value, row.payment) == (2, 50, 2)


@pytest.mark.parametrize("auction", [build(small(4, EXPLICIT, 6, 6)[0]), alike(0, 12, 16)])
def test_the_outcome_is_the_same_for_any_workers(auction):
    with ThreadPoolExecutor(3) as pool:
        assert run(auction) == run(auction, jobs=3) == run(auction, executor=pool)


def test_an_oracle_is_refused_by_name():
    auction = fb.Auction(["a"], {"ann": fb.Oracle(lambda p: p[0], ["a"])})
    with pytest.raises(fb.InputError, match="'ann', oracle term: near-vcg needs an explicit bid"):
        fb.check(auction, "near-vcg")


def test_the_audit_varies_caps_and_stays_within_the_bounds():
    auction = fb.Auction(list("abc"), RIVALS, value_caps={"ann": 6})
    found = fb.audit(auction, mechanism="near-vcg", budget=16, bidders=["ann"])
    assert found.passed
    assert found.bidders["ann"].tried == 16


def test_compare_prefers_the_lottery_where_identical_bidders_are_priced_out(monkeypatch):
    others = {name: record for name, record in MECHANISMS.items() if name != "vcg"}
    monkeypatch.setattr("frankbid.analysis.compare.MECHANISMS", others)
    bid = fb.Coverage((1, pair) for pair in itertools.combinations("abcd", 2))
    same = fb.Auction(list("abcd"), {f"b{i}": bid for i in range(3)})
    assert fb.compare(same, menu="relaxed").recommendation.startswith('Use `mechanism="lottery"`')
    assert fb.compare(same).recommendation.startswith('Use `mechanism="near-vcg"`')
    varied = fb.compare(fb.Auction(list("abc"), RIVALS), jobs=1)
    assert varied.recommendation.startswith('Use `mechanism="near-vcg"`')
    assert varied.upper_bound == pytest.approx(run(fb.Auction(list("abc"), RIVALS)).welfare)
