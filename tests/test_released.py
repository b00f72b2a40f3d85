"""Files saved by a release must open and verify in every later one. Never regenerate these."""

from pathlib import Path

import pytest

import frankbid as fb

RELEASED = Path(__file__).parent / "released"


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/outcome-*.json")), ids=lambda p: p.stem)
def test_a_saved_sale_still_verifies(path):
    result = fb.verify(fb.load(path.with_name("auction.json")), fb.load_outcome(path))
    assert (result.failures, result.remarks) == ([], [])
