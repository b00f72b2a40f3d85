"""The time limit, on a clock that the tests move: nothing here is timed."""

import pytest

import frankbid as fb
from frankbid.support import control as controls
from frankbid.support.control import Control, checkpoint


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(controls, "_clock", lambda: now[0])
    return now


@pytest.mark.parametrize(
    ("seconds", "sizes", "blamed"),
    [
        ({"ann": 1, "bob": 8}, {}, "bob"),
        ({"ann": 8, "bob": 1}, {}, "ann"),
        ({"ann": 4, "bob": 4}, {}, None),
        ({}, {"ann": 90, "bob": 10}, "ann"),
        ({}, {"ann": 60, "bob": 40}, None),
        ({"bob": 8}, {"ann": 90, "bob": 10}, "bob"),
    ],
)
def test_a_time_out_names_only_a_bid_that_took_most_of_the_time(clock, seconds, sizes, blamed):
    control = Control(10)
    control.share_out(lambda: sizes)
    for name, spent in seconds.items():
        with control.on_bid(name):
            clock[0] += spent
    clock[0] = 10
    message = str(control.out_of_time())
    assert [name for name in ("ann", "bob") if name in message] == [blamed] * bool(blamed)


def test_deep_code_is_stopped_only_while_it_is_governed(clock):
    with Control(1).on_bid("ann"):
        clock[0] = 2
        with pytest.raises(fb.UncertifiedError, match="bidder 'ann' took most"):
            checkpoint()
    checkpoint()
