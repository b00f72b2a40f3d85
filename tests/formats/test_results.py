"""Results as spreadsheets."""

import csv

import openpyxl
import pytest
from msgspec.structs import replace

import frankbid as fb
from tests.helpers.sales import PAIR
from tests.helpers.strategies import build, document_of

HOSTILE = ["=1+1", "+SUM(A1)", "-2", "@cmd", "007", "<r>x</r>", "a;=1+1", "http://example.invalid"]


def test_names_stay_text_in_spreadsheets(tmp_path):
    outcome = fb.run(
        build(document_of(HOSTILE, **{n: {n: 5} for n in HOSTILE})), mechanism="vcg", seed="=2"
    )
    fb.save(outcome, tmp_path / "o.xlsx")
    book = openpyxl.load_workbook(tmp_path / "o.xlsx")
    assert [row[0].value for row in book["bidders"]][1:] == sorted(HOSTILE)
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= set("snb")
    fb.save(outcome, tmp_path / "o.csv")
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row["bidder"].removeprefix("'") for row in rows] == sorted(HOSTILE)
    assert not any(cell.startswith(tuple("=+-@")) for row in rows for cell in row.values())
    assert sum(float(row["value"]) for row in rows) == 5 * len(HOSTILE)


@pytest.mark.parametrize(("mechanism", "last"), [("near-vcg", "menu"), ("vcg", "digest")])
def test_only_a_sale_with_a_menu_has_that_column(tmp_path, mechanism, last):
    outcome = fb.run(PAIR, mechanism=mechanism)
    fb.save(outcome, tmp_path / "o.csv")
    header, row, _ = csv.reader((tmp_path / "o.csv").read_text().splitlines())
    assert (header[-1], row[-1]) == (last, getattr(outcome, last))
    fb.save(outcome, tmp_path / "o.xlsx")
    book = openpyxl.load_workbook(tmp_path / "o.xlsx")
    assert list(book["summary"].values)[-1] == (last, getattr(outcome, last))


@pytest.mark.parametrize("name", ["o.csv", "o.xlsx", "o.json"])
def test_a_record_with_no_menu_is_of_the_relaxed_sale_and_no_other(tmp_path, name):
    relaxed = fb.run(PAIR, mechanism="near-vcg", menu="relaxed")
    fb.save(replace(relaxed, menu=None), tmp_path / name)
    for _ in range(2):
        with pytest.raises(fb.InputError, match="a different draw"):
            fb.save(replace(relaxed, menu="adaptive"), tmp_path / name)
        fb.save(relaxed, tmp_path / name)
