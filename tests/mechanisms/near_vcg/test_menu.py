"""No bid can be reached from its own bidder's menu, or leave any trace in it."""

import gc
import itertools
from fractions import Fraction
from types import FunctionType, ModuleType

import numpy as np
import pytest

import frankbid as fb
from frankbid.mechanisms.dispatch import problem_of
from frankbid.mechanisms.near_vcg.components import AuctionRelaxation
from frankbid.mechanisms.registry import settings_of
from frankbid.support.control import Control
from tests.helpers.near_vcg import RIVALS, alike, buyer_of, covering, run, small_up_to

ITEMS = [*"abcdefg", fb.Item("single", supply=2, reserve=0.5)]
OTHERS = RIVALS | {
    "dee": fb.Coverage([(4, ["d", "e"])]) + fb.Additive({"single": 2}),
    "eve": fb.Coverage([(3, ["d", "e"])]) + fb.Additive({"single": 3}),
    "fay": fb.Graphic({"f": 2, "g": 1}, dict.fromkeys("fg", ("x", "y")))
    + fb.Additive({"single": 1}),
}
LIES = [
    [],
    fb.Additive({"single": 1e9, "a": 0.25}),
    fb.Additive({"single": 0.75}),
    fb.Coverage([(1e6, ["a", "d", "single"]), (7, {"e": 0.5, "f": 0.5})]),
    fb.Xor([(["c", "g"], 11), (["single"], 2.5)]),
]


def reachable(root):
    """Every object that `root` refers to at any depth, but for classes, modules and globals."""
    seen, waiting = {}, [root]
    while waiting:
        each = waiting.pop()
        if id(each) in seen or isinstance(each, type | ModuleType):
            continue
        seen[id(each)] = each
        if isinstance(each, FunctionType):
            waiting += each.__closure__ or ()
        else:
            waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return list(seen.values())


@pytest.fixture(params=[("relaxed", 0), ("adaptive", 0), ("adaptive", 12), ("adaptive", 999)])
def menu(request, monkeypatch):
    """The adaptive menu with no exact part, with some, and with all."""
    small_up_to(request.param[1], monkeypatch)
    return request.param[0]


def used_menu(bidder, bid, menu):
    """A menu of every item that has priced a bundle, and what it must not be able to reach."""
    auction = fb.Auction(ITEMS, OTHERS | {bidder: bid})
    buyer = buyer_of(auction, bidder, menu=menu)
    buyer.deal(np.array([0, 3, 5, 7]))
    relaxation, own = buyer.relaxation, auction.bids[bidder]
    compiled = relaxation.bids[buyer.bidder]
    banned = [auction, buyer._control, relaxation, own, *own.terms, compiled, *compiled.exact_terms]
    return buyer.menu, [*banned, compiled.additive, relaxation.program, relaxation.program.value]


@pytest.mark.parametrize("bid", LIES[1:])
def test_a_bid_cannot_be_reached_from_its_own_menu(bid, menu):
    used, banned = used_menu("dan", bid, menu)
    assert not set(map(id, banned)) & set(map(id, reachable(used)))


@pytest.mark.parametrize("bidder", ["abe", "dan"])
def test_every_number_in_a_menu_is_the_same_whatever_its_bidder_bids(bidder, menu):
    def numbers(menu):
        found = reachable(menu)
        arrays = {each.tobytes() for each in found if isinstance(each, np.ndarray)}
        return arrays, {each for each in found if isinstance(each, int | float | Fraction)}

    menus = [used_menu(bidder, bid, menu)[0] for bid in LIES]
    first, *others = map(numbers, menus)
    assert all(other == first for other in others)


def test_a_tightened_price_is_the_same_whichever_single_items_its_bidder_asks_for():
    covered, control = covering(0, shared=False, items=80), Control()
    rivals = {**covered.bids, "rich": fb.Additive({"cheap": 0.01, "dear": 1e4})}

    def quotes(values):
        auction = fb.Auction(
            [*covered.items, "cheap", "dear"], rivals | {"me": fb.Additive(values)}
        )
        problem = problem_of(auction, settings_of("near-vcg", tolerance=1e-3))
        relaxation, bundle = AuctionRelaxation(auction, control), np.array([0, 7])
        assert [auction.items[j] for j in bundle] == ["cheap", "i05"]
        buyer = problem.buyer(relaxation, auction.bidders.index("me"), bundle, control)
        return buyer.quote(bundle), buyer.deal(bundle).quote

    (rough, final), (_, other) = quotes({"cheap": 1}), quotes({"cheap": 1, "dear": 1})
    assert final.error_bound < rough.error_bound
    assert (final.low, final.high) == (other.low, other.high)


def tangled_lies(auction, wanted):
    """Bids that win the bundle `wanted`, and that join, swell or swamp the components around it."""
    items, rng = list(auction.items), np.random.default_rng(0)
    sure = fb.Additive(dict.fromkeys(wanted, 1e4))
    dust = fb.Coverage((1e-9, rng.choice(items, 3, replace=False).tolist()) for _ in range(300))
    return [
        sure,
        sure + dust,
        sure + fb.Top(dict.fromkeys(items, 1e-9), 2),
        fb.Additive(dict.fromkeys(wanted, 1e15)),
        fb.Xor([(wanted, 1e5), *(([a, b], 1e-9) for a, b in itertools.combinations(items, 2))]),
    ]


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
def test_no_bid_changes_its_own_exact_parts_its_discounts_or_its_charge():
    """One part is too large to be exact. Beside it is a small one, whose relaxation is loose."""
    large = alike(0, bidders=9, items=16)
    pairs = {on: fb.Xor([(list(on), 2)]) for on in ("xy", "xz", "yz")}
    auction = fb.Auction([*large.items, *"xyz"], {**large.bids, **pairs, "me": []})
    wanted, seen = ["i3", "i7", "x"], set()
    for lie in tangled_lies(auction, wanted):
        lied = auction.with_bid("me", lie)
        outcome, buyer = run(lied), buyer_of(lied, "me")
        assert outcome.bidders["me"].items == wanted
        exact = tuple(part.full.is_exact for part in buyer.menu._parts)
        seen.add((exact, *outcome.discounts["me"].items(), outcome.bidders["me"].payment))
    ((exact, (first, theta), payment),) = seen
    assert (exact, first) == ((False, True), "i0")
    # Without x the pairs still sell yz, so x is free. The rest is θ times the relaxed price.
    undiscounted = buyer_of(auction, "me", menu="relaxed").quote(
        auction.market.positions(wanted[:2])
    )
    assert 0.5 < theta < 1
    assert payment == pytest.approx(theta * undiscounted.high, rel=1e-3)
