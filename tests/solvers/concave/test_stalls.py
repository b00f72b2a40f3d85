"""A method that stalls hands over, and a solve that cannot says only what would help."""

import pickle
import re
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import highspy
import pytest

import frankbid as fb
from frankbid.solvers.concave.coordinate.table_sweeps import TableSweeps
from frankbid.solvers.concave.jacobi import Jacobi
from frankbid.solvers.relaxation.linear_program import Highs, NoVertexError
from frankbid.solvers.relaxation.method import RelaxationSolve
from frankbid.solvers.relaxation.simplex import Simplex
from tests.helpers.ordinary import ordinary_sale
from tests.helpers.sales import with_replies, write
from tests.helpers.vcg import use_highs

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


def payments(auction, mechanism, **settings):
    return fb.solve(auction, mechanism=mechanism, jobs=1, **settings).expected_payments


@pytest.mark.parametrize("stalled", [[TableSweeps], [TableSweeps, Jacobi]], ids=len)
def test_the_lottery_goes_on_with_the_next_method(monkeypatch, stalled):
    auction = ordinary_sale(0, ["reach"], items=12, reserves=True)
    expected = fb.solve(auction)
    for kind in stalled:
        monkeypatch.setattr(kind, "advance", lambda _, point, aim: point)
    found = fb.solve(auction)
    assert found.method.split(", ")[-1] == ("Jacobi steps", "plain sweeps")[len(stalled) - 1]
    assert found.expected_payments == pytest.approx(expected.expected_payments, abs=1e-4)


@pytest.mark.parametrize("kinds", [["reach"], ["chances", "graphic", "xor"]], ids=len)
@pytest.mark.parametrize("fault", ["no tangents", "no vertex"])
def test_the_simplex_method_hands_over_to_the_interior_point(monkeypatch, kinds, fault):
    auction = ordinary_sale(1, kinds, reserves=True, supply=True)
    expected, cut = payments(auction, "near-vcg"), Simplex._add_cuts

    def faulty(solve, solver, *rest):
        if type(solve) is not Simplex:
            return cut(solve, solver, *rest)
        if fault == "no vertex":
            raise NoVertexError
        solve._offer_point(solver.vertex(rest[-1])[0][: len(solve.point)] / 2)

    monkeypatch.setattr(Simplex, "_add_cuts", faulty)
    assert payments(auction, "near-vcg") == pytest.approx(expected, abs=1e-5)


def test_an_integer_program_is_tried_again(monkeypatch):
    use_highs(monkeypatch)
    auction = ordinary_sale(0, ["coverage"], bidders=4, items=7)
    expected, run, failed = payments(auction, "vcg"), highspy.Highs.run, []

    def flaky(solver):
        return run(solver) if solver.getOptionValue("random_seed")[1] else failed.append(solver)

    monkeypatch.setattr(highspy.Highs, "run", flaky)
    assert payments(auction, "vcg") == pytest.approx(expected)
    assert failed


def test_the_tolerance_that_is_advised_gets_the_sale_through(monkeypatch):
    offer = RelaxationSolve._offer_bound

    def loose(solve, bound, prices):
        offer(solve, bound * (1 + Fraction(3, 10**5)), prices)

    monkeypatch.setattr(RelaxationSolve, "_offer_bound", loose)
    auction = ordinary_sale(0, ["reach"])
    with pytest.raises(fb.UncertifiedError, match=r"A `tolerance` of 0\.0001 would") as raised:
        payments(auction, "near-vcg", menu="relaxed")
    assert str(pickle.loads(pickle.dumps(raised.value))) == str(raised.value)
    assert any(payments(auction, "near-vcg", menu="relaxed", tolerance=1e-4).values())


def test_an_announced_sale_is_not_told_to_change_its_settings(cli, tmp_path, monkeypatch):
    def fail(*_):
        raise NoVertexError

    with_replies(tmp_path, mechanism="near-vcg", menu="relaxed")
    write(tmp_path, {"bids/b": "bidder,item,value,group\nbob,north,9,x\nbob,east,8,x"})
    monkeypatch.setattr(Highs, "vertex", fail)
    sealed = cli("seal", tmp_path)
    assert (sealed.exit_code, "allow no other settings" in sealed.stderr) == (3, True)
    assert not re.search("--tolerance|--mechanism", sealed.stderr)


def callers_own_solve():
    solver = highspy.Highs()
    solver.silent()
    solver.setOptionValue("threads", 2)
    solver.maximize(3 * solver.addVariable(0, 2))
    return solver.getObjectiveValue()


@pytest.mark.parametrize("mechanism", ["near-vcg", "vcg"])
@pytest.mark.parametrize("step", [1, -1], ids=["theirs first", "ours first"])
def test_the_callers_own_use_of_highs_and_ours_both_work(monkeypatch, mechanism, step):
    """On the thread that calls frankbid, and on that of an executor which is lent to it."""
    use_highs(monkeypatch)
    auction = ordinary_sale(0, ["coverage", "top"], bidders=4, items=7)
    expected = payments(auction, mechanism)
    with ThreadPoolExecutor(1) as calling, ThreadPoolExecutor(1) as lent:
        calls = [
            lambda: [pool.submit(callers_own_solve).result() for pool in (calling, lent)],
            lambda: calling.submit(payments, auction, mechanism, executor=lent).result(),
        ]
        assert [call() for call in calls[::step]][::step] == [[6, 6], expected]
