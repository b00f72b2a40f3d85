"""Files saved by a release must open and verify in every later one. Never regenerate these.

All of them are invented. Those of 0.2.0 were saved with iso4217 1.14, which still lists BGN.
"""

from pathlib import Path

import pytest

import frankbid as fb
from tests.sales import copy

RELEASED = Path(__file__).parent / "released"
OUTCOMES = sorted(RELEASED.rglob("outcome-*.json"))


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
@pytest.mark.parametrize("path", OUTCOMES, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_saved_sale_still_verifies(path):
    auction, outcome = fb.load(path.with_name("auction.json")), fb.load_outcome(path)
    result = fb.verify(auction, outcome)
    remarks = [remark for remark in result.remarks if not remark.startswith("For some bidders")]
    assert (result.failures, remarks) == ([], [])


def verified_and_billed(cli, name, tmp_path):
    """What `verify` printed. The bills must be those that 0.2.0 wrote."""
    sale = copy(RELEASED / "0.2.0" / name, tmp_path)
    verified = cli("verify", sale, sale / "outcome.json")
    billed = cli("invoice", sale, sale / "outcome.json", "--out", tmp_path / "bills")
    assert (verified.exit_code, billed.exit_code) == (0, 0), verified.output + billed.output
    expected = RELEASED / "0.2.0" / f"{name}-invoices.csv"
    assert (tmp_path / "bills/invoices.csv").read_bytes() == expected.read_bytes()
    return verified


@pytest.mark.parametrize("name", ["sealed-lottery", "sealed-near-vcg"])
def test_a_sealed_sale_still_verifies_and_is_billed(cli, tmp_path, name):
    assert "0.2.0" not in verified_and_billed(cli, name, tmp_path).stderr.replace(str(tmp_path), "")


def test_an_announced_sale_goes_on_to_its_invoices(cli, tmp_path):
    sale, saved = copy(RELEASED / "0.2.0/announced", tmp_path), tmp_path / "outcome.json"
    for words in (
        ["seal", sale],
        ["run", sale, "--out", saved],
        ["verify", sale, saved],
        ["invoice", sale, saved, "--out", tmp_path / "bills"],
    ):
        assert cli(*words).exit_code == 0
    read_then = "sha256:4a58516c3f642858c6b9f8d47528e105aef388bc44c9e9579fdd8412f13851a3"
    assert fb.load_outcome(saved).digest == read_then
