"""What a workbook shows beyond its values, however its XML is written."""

import pandas as pd
import pytest
from odf import opendocument
from odf import table as odf_table

import frankbid as fb
from tests.sheets import CLEAN, edited, workbook
from tests.strategies import build

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


@pytest.mark.parametrize(
    ("sheet", "cell", "content", "message"),
    [
        ("Items", "C2", "#N/A", "row 2, column reserve.*formula"),
        ("Items", "B2", "=1+1", "row 2, column supply.*formula"),
        ("Bids", "B2", pd.Timestamp("2026-03-01"), "row 2, column item.*not a name"),
        ("Bids", "XFD1048576", "stray", "past the limit"),
    ],
)
def test_a_workbooks_odd_cells_are_refused(tmp_path, sheet, cell, content, message):
    with pytest.raises(fb.InputError, match=f"sheet '{sheet}'.*{message}"):
        edited(tmp_path, lambda book: book[sheet].__setitem__(cell, content))


def test_cells_merged_downwards_fill_their_rows(tmp_path):
    auction = edited(tmp_path, lambda book: book["Bids"].merge_cells("D5:D7"))
    assert auction.digest == build(CLEAN).digest


def test_a_damaged_workbook_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(fb.InputError, match="cannot be read as a workbook"):
        fb.load(path)


def test_a_formula_stored_as_zero_is_not_a_bid_of_zero(tmp_path):
    frame = pd.DataFrame({"bidder": ["ann"], "item": ["a"], "value": ["=100*2"]})
    frame.to_excel(tmp_path / "a.xlsx", index=False, engine="xlsxwriter")
    with pytest.raises(fb.InputError, match=r"row 2, column value.*formula"):
        fb.load(tmp_path / "a.xlsx")


def test_currency_formats_must_agree(tmp_path):
    def formatted(second):
        def edit(book):
            book["Bids"]["C2"].number_format = "[$€-407]#,##0.00"
            book["Bids"]["C3"].number_format = second

        return edited(tmp_path, edit)

    assert formatted('#,##0.00_)\\ "€";[Red]0').digest == build(CLEAN).digest
    with pytest.raises(fb.InputError, match="row 3, column value: mixed currencies"):
        formatted('"$"#,##0.00')


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([{"valuetype": "currency", "currency": c, "value": 5} for c in ("EUR", "JPY")], "mixed"),
        ([{"formula": "of:=1/0"}], "formula"),
        ([{"valuetype": "float", "value": 5, "numbercolumnsrepeated": 10**9}], "past the limit"),
    ],
)
def test_an_ods_sheets_odd_cells_are_refused(tmp_path, cells, message):
    book, sheet = opendocument.OpenDocumentSpreadsheet(), odf_table.Table(name="bids")
    rows = [["bidder", "item", "value"], *(["ann", f"i{k}", c] for k, c in enumerate(cells))]
    for row in rows:
        sheet.addElement(line := odf_table.TableRow())
        for cell in row:
            text = {"valuetype": "string", "stringvalue": cell}
            line.addElement(odf_table.TableCell(**(cell if isinstance(cell, dict) else text)))
    book.spreadsheet.addElement(sheet)
    book.save(tmp_path / "a.ods")
    with pytest.raises(fb.InputError, match=message):
        fb.load(tmp_path / "a.ods")
