"""Files saved by a release must open and verify in every later one. Never regenerate these.

All of them are invented. Those of 0.2.0 were saved with iso4217 1.14, which still lists BGN.
"""

import pytest
from msgspec.structs import replace

import frankbid as fb
from tests.helpers.paths import RELEASED
from tests.helpers.sales import copy, write

OUTCOMES = sorted(RELEASED.rglob("outcome-*.json"))


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
@pytest.mark.parametrize("path", OUTCOMES, ids=lambda p: f"{p.parent.name}-{p.stem}")
def test_a_saved_sale_still_verifies(path):
    auction, outcome = fb.load(path.with_name("auction.json")), fb.load_outcome(path)
    result = fb.verify(auction, outcome)
    # These speak of the sale's own bounds, or of how this processor anneals.
    expected = ("For some bidders", "Repeating the search")
    remarks = [remark for remark in result.remarks if not remark.startswith(expected)]
    assert (result.failures, remarks) == ([], [])


def test_a_price_whose_solve_stalled_within_the_tolerance_stands_with_a_warning():
    """Beside a bid of a million, the tolerance allows 2, and one price is 0.16 too high."""
    auction = fb.load(RELEASED / "0.2.0/stalled/auction.json")
    outcome = fb.load_outcome(RELEASED / "0.2.0/stalled/outcome.json")
    result = fb.verify(auction, outcome)
    assert result.passed
    assert any("looser standard" in said and "'b2' pays" in said for said in result.remarks)
    assert not fb.verify(auction, replace(outcome, version=fb.__version__)).passed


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


@pytest.mark.parametrize(
    ("name", "faults"),
    [
        ("sealed-misread", ["'1.250' is ambiguous", "Our budget is", "'Rp'", "'max' looks like"]),
        ("sealed-miscounted", ["column residents: the number is ambiguous"]),
    ],
)
def test_what_was_misread_stands_as_it_was_sealed_with_a_warning(cli, tmp_path, name, faults):
    warned = verified_and_billed(cli, name, tmp_path).stderr
    assert warned.count("as version 0.2.0 read") == len(faults)
    assert [fault for fault in faults if fault not in warned] == []


def test_only_the_very_bid_that_was_sealed_is_read_so(cli, tmp_path):
    sale = copy(RELEASED / "0.2.0/sealed-misread", tmp_path)
    proof = {"receipt": next(sale.glob("receipts/bob-*")), "seal": sale / "public/seal.json"}
    with pytest.warns(fb.InputWarning, match="Our budget is"):
        assert fb.check_form(sale / "bids/bob.xlsx", **proof).sealed
    assert "cannot be used" in cli("seal", sale, "--force").stderr
    write(sale, {"bids/ann": "bidder,item,value\nAnn,station,1.350"})
    assert cli("verify", sale, sale / "outcome.json").exit_code != 0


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


@pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
def test_a_sale_announced_with_no_menu_goes_on_as_relaxed_and_names_none(tmp_path):
    sale = copy(RELEASED / "0.2.0/announced", tmp_path)
    fb.seal(sale)
    auction = fb.load(sale)
    with pytest.raises(fb.InputError, match="'adaptive', but the announced rules say 'relaxed'"):
        fb.run(auction, menu="adaptive")
    outcome = fb.run(auction, seed="s", menu="relaxed")
    assert (outcome.menu, outcome.discounts) == (None, None)
    assert outcome == fb.run(auction, seed="s")
    unbound = auction.with_bid("Gym", auction.bids["Gym"])
    assert outcome.bidders == fb.run(unbound, mechanism="near-vcg", menu="relaxed").bidders
    assert not fb.verify(auction, replace(outcome, menu="adaptive")).passed


def test_a_sealed_sale_with_no_menu_is_redrawn_to_the_same_bytes(tmp_path):
    sale = RELEASED / "0.2.0/sealed-near-vcg"
    seed = fb.load_outcome(sale / "outcome.json").seed
    fb.save(fb.run(fb.load(sale), seed=seed), tmp_path / "again.json")
    assert (tmp_path / "again.json").read_bytes() == (sale / "outcome.json").read_bytes()
