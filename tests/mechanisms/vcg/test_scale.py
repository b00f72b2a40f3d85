"""`vcg` and its verification where values and caps span many magnitudes, against enumeration."""

import random
from decimal import Decimal
from fractions import Fraction

import pytest

import frankbid as fb
from frankbid.solvers.integer import model, search
from frankbid.solvers.integer.refine import Incumbent
from tests.helpers.rational import CHANCES, KINDS, Rational, random_document
from tests.helpers.strategies import build, document_of
from tests.helpers.vcg import use_highs, vcg

MIXED = [kind for kind in KINDS if kind != "reach"]


@pytest.fixture(params=["exact search", "dynamic program", "HiGHS"])
def solver(request, monkeypatch):
    """Auctions that can be enumerated are too small to reach the other two by themselves."""
    if request.param != "exact search":
        monkeypatch.setattr(search, "_MAX_EXACT_ALLOCATIONS", 4)
    if request.param == "HiGHS":
        use_highs(monkeypatch)


@pytest.fixture(params=["dynamic program", "HiGHS"])
def large_solver(request, monkeypatch):
    monkeypatch.setattr(search, "_SETS_PER_ENTRY", 10**6)
    if request.param == "HiGHS":
        use_highs(monkeypatch)


def sales(outcome):
    return {name: (row.items, row.payment) for name, row in outcome.bidders.items() if row.items}


def assert_right(document):
    truth, auction = Rational(document), build(document)
    outcome = vcg(auction)
    held = truth.held(outcome)
    assert all(sum(j in each for each in held) <= most for j, most in enumerate(truth.supply))
    short = truth.best() - truth.welfare(held)
    assert short <= outcome.gap
    assert outcome.guarantee in (1, None)
    for i, row in enumerate(outcome.bidders.values()):
        value = truth.value(i, held[i])
        assert row.value == pytest.approx(float(value), rel=1e-12)
        assert all(truth.value(i, held[i] - {j}) < value for j in held[i])
        if held[i]:
            error = abs(Fraction(row.payment) - truth.payment(i, held))
            assert max(error, short) <= min(value / 1000, row.regret_bound)
    assert fb.verify(auction, outcome, jobs=1).failures == []


@pytest.mark.parametrize("kinds", [*([k] for k in KINDS), MIXED], ids=[*KINDS, "mixed"])
def test_magnitudes_from_a_millionth_to_1e15_match_enumeration(solver, kinds):
    for seed in range(1, 7):
        assert_right(random_document(random.Random(seed), kinds, bidders=3, items=5))


@pytest.mark.parametrize("chances", [CHANCES, [0.9, 0.99, 0.999, 0.9999]], ids=["any", "high"])
def test_chances_in_a_chain_match_enumeration(monkeypatch, chances):
    monkeypatch.setattr(search, "_MAX_EXACT_ALLOCATIONS", 4)
    use_highs(monkeypatch)
    monkeypatch.setattr(model, "_MAX_COUNT_COLUMNS", 1)
    for seed in range(10):
        rng = random.Random(seed)
        money = lambda rng=rng: 2 ** rng.randint(0, 20)  # noqa: E731
        assert_right(random_document(rng, ["coverage", "additive"], 3, 5, money, chances))


def test_nearly_sure_chances_are_priced_exactly(solver):
    element = fb.Coverage([(1_024_000, {"a": 0.9999, "b": 0.999, "c": 0.999})])
    outcome = vcg(
        fb.Auction(["a", "b", "c"], {"z": element, "r": fb.Additive({"c": 2048, "b": 512})})
    )
    assert outcome.bidders["r"].payment == pytest.approx(102.4 * (1 - 1e-6), rel=1e-12)
    element = fb.Coverage([(1000, dict.fromkeys("abcde", 0.99))])
    outcome = vcg(fb.Auction(list("abcde"), {"z": element, "r": fb.Additive({"a": 1, "d": 0.5})}))
    assert sales(outcome)["r"] == (["a", "d"], pytest.approx(0.0009999, rel=1e-12))


def test_an_unwinnable_value_does_not_lift_a_low_bid():
    zed = fb.Additive({"a": 1}) + fb.Top({"a": 1e15}, 0)
    outcome = vcg(fb.Auction(["a"], {"rival": fb.Additive({"a": 50}), "zed": zed}))
    assert sales(outcome) == {"rival": (["a"], 1)}
    assert outcome.regret_bound < 1e-9


def ordinary(rng, items):
    """Too large for exact search, and with no ties."""
    return {
        f"b{i}": fb.Top({j: rng.randint(10**4, 10**6) / 1e4 for j in items}, 4) for i in range(4)
    }


LARGE_BIDS = {
    "additive": lambda big, own, xs: fb.Additive(own | {"x0": big}),
    "top": lambda big, own, xs: fb.Top(own | {"x0": big}, 4),
    "tied choices": lambda big, own, xs: fb.Laminar(
        own | dict.fromkeys(xs, big), [(xs, 3), ([*xs, *own], 6)]
    ),
    "coverage": lambda big, own, xs: fb.Coverage([(big, ["x0", "i0"])]) + fb.Additive(own),
    "xor": lambda big, own, xs: fb.Xor(
        [([x, j], big + own[j]) for x, j in zip(xs, own, strict=True)]
    ),
    "graphic": lambda big, own, xs: fb.Graphic(
        own | dict.fromkeys(xs, big),
        {x: (k % 4, (k + 1 + k // 4) % 4) for k, x in enumerate(xs)}
        | {j: (k % 5, 4 + k % 3) for k, j in enumerate(own)},
    ),
    "contested": lambda big, own, xs: fb.Top({j: big + value for j, value in own.items()}, 3),
}


@pytest.mark.parametrize("kind", LARGE_BIDS)
def test_a_much_larger_bid_changes_nobody_elses_result_in_a_large_auction(large_solver, kind):
    rng, items, xs = random.Random(1), [f"i{j}" for j in range(12)], [f"x{j}" for j in range(12)]
    bids, own = ordinary(rng, items), {j: rng.randint(1, 150) for j in items}
    catalogue = [*items, *(fb.Item(x, reserve=1) for x in xs)]
    modest, huge = (
        vcg(fb.Auction(catalogue, bids | {"huge": LARGE_BIDS[kind](big, own, xs)}))
        for big in (10**4, 10**15)
    )
    for name, row in huge.bidders.items():
        assert row.payment == pytest.approx(modest.bidders[name].payment, abs=1e-9)
        assert name == "huge" or row.items == modest.bidders[name].items


def test_huge_bids_that_nearly_cancel_their_reserves_leave_the_rest_exact(large_solver):
    rng, items = random.Random(2), [f"i{j}" for j in range(10)]
    values = {f"b{i}": {j: rng.randint(1, 10**4) for j in items} for i in range(4)}
    plain, lifted = (
        vcg(
            fb.Auction(
                [fb.Item(j, reserve=lift) for j in items],
                {b: fb.Top({j: lift + v for j, v in own.items()}, 2) for b, own in values.items()},
            )
        )
        for lift in (0, 10**15)
    )
    assert sales(lifted) == {
        name: (won, paid + len(won) * 1e15) for name, (won, paid) in sales(plain).items()
    }


@pytest.fixture
def no_second_solve(monkeypatch):
    """As for an auction so hard that the budget of solves runs out."""
    monkeypatch.setattr(search, "_SOLVE_BUDGETS", range(1, 1))


def test_a_much_larger_bid_that_cannot_be_resolved_is_named(no_second_solve):
    rng, items = random.Random(3), [f"i{j}" for j in range(12)]
    bids = ordinary(rng, items) | {"huge": fb.Top(dict.fromkeys(items, 1e15), 3)}
    with pytest.raises(fb.UncertifiedError, match="'huge' is too large"):
        vcg(fb.Auction(items, bids))


def test_tiny_bids_that_cannot_be_resolved_are_sold_to_with_a_warning(no_second_solve):
    rng, items = random.Random(4), [f"i{j}" for j in range(18)]
    tiny = {f"t{i}": fb.Additive(dict.fromkeys(items, i * 1e-13)) for i in (1, 2)}
    auction = fb.Auction(items, ordinary(rng, items) | tiny)
    with pytest.warns(fb.InputWarning, match="'t2' are tiny"):
        outcome = vcg(auction)
    assert (len(outcome.bidders["t2"].items), outcome.guarantee) == (2, 0.999)
    assert fb.verify(auction, outcome, jobs=1).passed


def test_a_winner_whom_the_main_gap_let_in_is_put_out_and_not_undercharged(monkeypatch):
    def careless(component, control):
        return Incumbent({1: {0}}, Decimal(1), Decimal(50))

    monkeypatch.setattr(search, "determine_winners", careless)
    assert sales(vcg(document_of(["a"], rival={"a": 50}, zed={"a": 1}))) == {"rival": (["a"], 1)}


@pytest.mark.parametrize("values", [{"x": 1e15}, {"dear": 1e15}], ids=["unconnected", "reserve"])
def test_a_much_larger_bid_loosens_no_other_regret_bound(values):
    items = ["a", "x", {"name": "dear", "reserve": 2e15}]
    auction = build(document_of(items, ann={"a": 5}, bob={"a": 3}, huge=values))
    outcome = vcg(auction)
    bounds = {name: row.regret_bound for name, row in outcome.bidders.items()}
    assert max(bounds["ann"], bounds["bob"]) < 1e-12
    assert (bounds["huge"] > 0) == ("x" in values)
    assert fb.verify(auction, outcome).failures == []


def test_no_lie_gains_more_than_its_own_bound_among_huge_bids(solver):
    for seed in range(8):
        rng = random.Random(seed)
        document = random_document(rng, MIXED, bidders=3, items=4)
        truth, auction = Rational(document), build(document)

        def utility(outcome, truth=truth):
            return truth.value(0, truth.held(outcome)[0]) - Fraction(outcome.bidders["b0"].payment)

        honest = vcg(auction)
        lies = [
            build(random_document(rng, MIXED, bidders=1, items=4)).bids["b0"],
            *auction.bids.values(),
        ]
        for lie in lies:
            gain = utility(vcg(auction.with_bid("b0", lie))) - utility(honest)
            assert gain <= honest.bidders["b0"].regret_bound


@pytest.mark.usefixtures("solver")
@pytest.mark.parametrize("kinds", [["additive"], ["reach", "additive"], MIXED], ids=str)
def test_caps_of_every_magnitude_match_enumeration(kinds):
    for seed in range(8):
        rng = random.Random(seed)
        document = random_document(rng, kinds, bidders=3, items=4)
        truth = Rational(document)
        document["value_caps"] = {
            name: float(truth.value(i, rng.sample(range(4), 2))) * rng.choice([1, 1, 0.7, 1e-9])
            + rng.choice([0, 0, 50])
            for i, name in enumerate(truth.bidders)
        }
        assert_right(document)


def test_a_cap_that_never_binds_changes_nothing():
    items = [f"i{j}" for j in range(12)]
    bids = ordinary(random.Random(0), items)
    capped = fb.Auction(items, bids, value_caps=dict.fromkeys(bids, 1e15))
    assert vcg(capped).bidders == vcg(fb.Auction(items, bids)).bidders


def test_a_huge_bid_under_a_small_cap_is_small():
    bids = {"ann": fb.Additive({"a": 50, "b": 45}), "zed": fb.Additive({"a": 1e15, "b": 1e15})}
    assert sales(vcg(fb.Auction(["a", "b"], bids, value_caps={"zed": 40}))) == {
        "ann": (["a", "b"], 40)
    }
    assert sales(vcg(fb.Auction(["a", "b"], bids, value_caps={"zed": 60}))) == {
        "ann": (["a"], 0),
        "zed": (["b"], 45),
    }


def test_what_is_left_of_a_huge_cap_binds_at_its_own_scale(large_solver):
    rng, items = random.Random(1), [f"i{j}" for j in range(12)]
    bids, own = ordinary(rng, items), {j: rng.randint(60, 150) for j in items}
    modest, huge = (
        vcg(
            fb.Auction(
                [*items, "x"],
                bids | {"huge": fb.Additive(own | {"x": big})},
                value_caps={"huge": big + 300},
            )
        )
        for big in (10**4, 10**15)
    )
    assert sales(huge) == sales(modest)
    assert 10**4 + 150 < modest.bidders["huge"].value <= 10**4 + 300


def test_a_huge_cap_may_be_reached_in_many_ways(large_solver):
    rng, items, xs = random.Random(2), [f"i{j}" for j in range(12)], [f"x{j}" for j in range(14)]
    bids, own = ordinary(rng, items), {j: rng.randint(60, 150) for j in items}
    modest, huge = (
        vcg(
            fb.Auction(
                [*items, *(fb.Item(x, reserve=400 + k) for k, x in enumerate(xs))],
                bids | {"huge": fb.Additive(own | dict.fromkeys(xs, big))},
                value_caps={"huge": 3 * big + 300},
            )
        )
        for big in (10**4, 10**14)
    )
    assert sales(huge) == sales(modest)
    assert [j for j in huge.bidders["huge"].items if j in xs] == ["x0", "x1", "x2"]
