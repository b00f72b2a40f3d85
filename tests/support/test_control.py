"""The time limit, on a clock that the tests move: nothing here is timed."""

from itertools import combinations
from threading import Event, get_ident

import pytest

import frankbid as fb
from frankbid.support import control as controls
from frankbid.support.control import Control, checkpoint

ITEMS = list("abcdef")


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(controls, "_clock", lambda: now[0])
    return now


@pytest.mark.parametrize(
    ("seconds", "sizes", "named"),
    [
        ({"ann": 1, "bob": 8}, {}, ["bob"]),
        ({"ann": 8, "bob": 1}, {}, ["ann"]),
        ({"ann": 4, "bob": 4}, {}, []),
        ({}, {"ann": 90, "bob": 10}, ["ann"]),
        ({}, {"ann": 60, "bob": 40}, []),
        ({"bob": 8}, {"ann": 90, "bob": 10}, ["bob"]),
    ],
)
def test_a_time_out_names_only_a_bid_that_took_most_of_the_time(clock, seconds, sizes, named):
    control = Control(10)
    control.set_bid_sizes(lambda: sizes)
    for name, spent in seconds.items():
        with control.on_bid(name):
            clock[0] += spent
    clock[0] = 10
    message = str(control.out_of_time())
    assert [name for name in ("ann", "bob") if name in message] == named


def test_deep_code_limit_binds_only_under_a_current_control(clock):
    with Control(1).on_bid("ann"):
        clock[0] = 2
        with pytest.raises(fb.UncertifiedError, match="bidder 'ann' took most"):
            checkpoint()
    checkpoint()


def slow_terms():
    """A term of each kind that is compiled by enumeration, or into a long circuit."""
    values = {item: 1 + k for k, item in enumerate(ITEMS)}
    edges = dict(zip(ITEMS, combinations(range(4), 2), strict=True))
    vectors = {j: [(k == a) - (k == b) for k in range(4)] for j, (a, b) in edges.items()}
    return [
        fb.Graphic(values, edges),
        fb.Linear(values, vectors),
        fb.Laminar(values, [(ITEMS, 3), (ITEMS[:3], 2)]),
        fb.Table([([item], value) for item, value in values.items()]),
        fb.Transversal(values, {"x": ITEMS[:3], "y": ITEMS[2:5], "z": ITEMS[4:] + ITEMS[:1]}),
        fb.Matroid(values, rank=lambda held: min(len(held), 2)),
    ]


@pytest.mark.parametrize("mechanism", ["lottery", "exact-lottery"])
@pytest.mark.parametrize("kind", range(6), ids=[term.kind for term in slow_terms()])
def test_compiling_one_term_limit_binds_and_its_bid_named(monkeypatch, kind, mechanism):
    term = slow_terms()[kind]
    auction = fb.Auction(ITEMS, {"ann": fb.Additive({"a": 1}), "slow": term})
    now, real = [0.0], type(term).decompose

    def decompose(self):
        now[0] = 2.5
        real(self)
        pytest.fail("the term was compiled to the end")

    monkeypatch.setattr(controls, "_clock", lambda: now[0])
    monkeypatch.setattr(type(term), "decompose", decompose)
    with pytest.raises(fb.UncertifiedError, match="bidder 'slow' took most"):
        fb.run(auction, mechanism=mechanism, time_limit=2)


def test_verify_and_compare_keep_the_limit_while_compiling(monkeypatch, clock):
    def auction():
        return fb.Auction(ITEMS, {"ann": fb.Additive({"a": 1}), "slow": slow_terms()[1]})

    outcome, real = fb.run(auction()), fb.Linear.decompose

    def decompose(self):
        clock[0] += 2.5
        return real(self)

    monkeypatch.setattr(fb.Linear, "decompose", decompose)
    with pytest.raises(fb.UncertifiedError, match="bidder 'slow' took most"):
        fb.verify(auction(), outcome, time_limit=2)
    rows = [row for row in fb.compare(auction(), time_limit=2).rows if "lottery" in row.mechanism]
    assert {(row.status, "'slow'" in row.note) for row in rows} == {("timed out", True)}


def test_work_that_cannot_be_interrupted_is_abandoned(clock):
    control, released, threads = Control(2, lambda *_: threads.append(get_ident())), Event(), []

    def stuck():
        control.report("Solving", 0, 1)
        while not threads:
            released.wait(0.01)
        clock[0] = 4
        released.wait()

    with pytest.raises(fb.UncertifiedError, match="time limit of 2 s"):
        control.enforce(stuck)
    released.set()
    assert threads == [get_ident()]


def test_a_slow_black_box_limit_binds_between_queries_and_named(clock):
    def slow(chances):
        clock[0] += 1
        return chances.sum()

    auction = fb.Auction(ITEMS, {"ann": fb.Additive({"a": 1}), "bob": fb.Oracle(slow, ITEMS)})
    with pytest.raises(fb.UncertifiedError, match="bidder 'bob' took most"):
        fb.solve(auction, time_limit=3)
    assert clock[0] <= 4
