"""Pricing on other processes. Every cluster here is the test's own, bound to loopback."""

import multiprocessing
import os
import signal
import socket
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from distributed import Client, LocalCluster

import frankbid as fb
from frankbid.mechanisms import workers
from tests.helpers.auctions import medium
from tests.helpers.near_vcg import alike, run
from tests.helpers.ordinary import ordinary_sale
from tests.helpers.paths import CASES


@pytest.fixture(scope="module")
def auction():
    return medium("own", bidders=160, items=400)


@pytest.fixture(scope="module")
def threaded(auction):
    return fb.run(auction, seed="s", payments="sampled")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as made,
    ):
        yield made


def processes():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


@pytest.mark.parametrize("make", [ThreadPoolExecutor, processes])
def test_an_executor_gives_the_threaded_outcome(auction, threaded, make):
    with make() as pool:
        submit, payloads = pool.submit, []
        pool.submit = lambda *given: payloads.append(bytes in map(type, given)) or submit(*given)
        assert fb.run(auction, seed="s", payments="sampled", executor=pool) == threaded
    assert len(payloads) >= 20
    assert sum(payloads) < len(payloads) / 3


def test_dask_gives_the_threaded_outcome_and_reports_progress(auction, threaded, client):
    seen = []
    options = {"payments": "sampled", "progress": lambda *told: seen.append(told)}
    assert fb.run(auction, seed="s", executor=client, **options) == threaded
    assert seen[-1] == ("Pricing", 160, 160)


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
@pytest.mark.parametrize("items", [8, 18], ids=["exact", "discounted"])
def test_the_adaptive_menu_gives_the_same_outcome_on_dask(client, items):
    auction = alike(0, bidders=9, items=items)
    outcome = run(auction, executor=client)
    assert outcome == run(auction)
    assert bool(outcome.discounts) == (items == 18)


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
@pytest.mark.parametrize("items", [6, 30], ids=["exact", "paced"])
def test_a_sale_with_spending_limits_gives_the_same_outcome_on_dask(client, items):
    auction = ordinary_sale(1, ["coverage", "top"], bidders=4, items=items, limits=2)
    assert run(auction, executor=client) == run(auction)


@pytest.mark.parametrize("mechanism", ["lottery", "exact-lottery", "vcg", "near-vcg"])
def test_the_scheduler_flag_works_for_every_mechanism(cli, client, mechanism):
    words = ["run", CASES / "coverage.json", "--seed", "s", "--json", "--mechanism", mechanism]
    there = cli(*words, "--scheduler", client.scheduler.address)
    assert (there.exit_code, there.stdout) == (0, cli(*words).stdout)


def test_a_worker_killed_midway_changes_nothing(auction, threaded, client):
    victims = [next(iter(client.run(os.getpid).values()))]

    def kill(stage, done, total):
        if stage == "Pricing" and victims:
            assert done < total
            os.kill(victims.pop(), getattr(signal, "SIGKILL", signal.SIGTERM))

    assert fb.run(auction, seed="s", payments="sampled", executor=client, progress=kill) == threaded
    assert not victims


def test_an_unreachable_scheduler_is_bad_input(cli, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        result = cli("run", CASES / "tie.json", "--scheduler", address)
    assert (result.exit_code, result.stdout) == (2, "")
    assert f"cannot reach the Dask scheduler at '{address}'" in result.stderr


def test_a_broken_pool_sells_nothing():
    pool = ThreadPoolExecutor(1)
    pool.shutdown()
    with pytest.raises(fb.UncertifiedError, match="workers failed"):
        fb.solve(fb.load(CASES / "tie.json"), executor=pool)


def test_nothing_opens_a_socket_unless_asked(monkeypatch):
    opened = []
    monkeypatch.setattr(socket.socket, "__init__", lambda *given, **_: opened.append(given))
    assert fb.run(fb.load(CASES / "tie.json")).expected_welfare > 0
    assert opened == []


@pytest.mark.parametrize("private", [{}, {"_max_workers": None}, {"_max_workers": 0}])
def test_an_executor_that_does_not_count_its_workers(private):
    """It needs only the public `submit`."""
    auction = fb.load(CASES / "coverage.json")
    with ThreadPoolExecutor(2) as pool:
        executor = SimpleNamespace(submit=pool.submit, **private)
        assert fb.run(auction, seed="s", executor=executor) == fb.run(auction, seed="s")
