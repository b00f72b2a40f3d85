"""An executor needs only the public `submit`."""

from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

import frankbid as fb
from tests.strategies import CASES


@pytest.mark.parametrize("private", [{}, {"_max_workers": None}, {"_max_workers": 0}])
def test_an_executor_that_does_not_count_its_workers(private):
    auction = fb.load(CASES / "coverage.json")
    with ThreadPoolExecutor(2) as pool:
        executor = SimpleNamespace(submit=pool.submit, **private)
        assert fb.run(auction, seed="s", executor=executor) == fb.run(auction, seed="s")
