"""Small invented sales, and a bidder's way of filling in a form."""

import json
import shutil
from pathlib import Path

import openpyxl

import frankbid as fb
from frankbid.sale.form_text import BUDGET_HEADING, CAP_HEADING

SIGNATURE = (
    "b44679b9a59af2ec876b1a6b1ad52ea9b1615fc3982b19576350f93447cb1125"
    "e342b73a8dd2bacbe47e4b6b63ed5e39"
)
SEED = "fe290beca10872ef2fb164d2aa4442de4566183ec51c56ff3cd603d930e54fdd"
BEACON = fb.Beacon(1000, SIGNATURE)
PAIR = fb.Auction(["a"], {"ann": fb.Additive({"a": 9}), "bob": fb.Additive({"a": 6})})
STALLS = {
    "items": "item,supply,reserve\nnorth,1,0\nsouth,2,1.5\neast,1,0",
    "bidders": "bidder\nann\nbob\ncy",
}


def write(folder, tables):
    for name, text in tables.items():
        path = folder / f"{name}.csv"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n", "utf-8")
    return folder


def fill(form, target, values=(), groups=(), limits=(), cap=None, edit=None, budget=None):
    """Save a copy of a form, with values and groups beside the names that they are for."""
    book, values, groups = openpyxl.load_workbook(form), dict(values), dict(groups)
    for sheet in (sheet for sheet in book if sheet.title.startswith("bid on")):
        for name, value, *rest in sheet.iter_rows(min_row=4):
            value.value = values.get(name.value)
            if name.value in groups:
                rest[0].value = groups[name.value]
    for row, limit in enumerate(limits, 4):
        for column, cell in enumerate(limit, 1):
            book["limits"].cell(row, column, cell)
    if cap is not None:
        beside(book, CAP_HEADING, 1, 0).value = cap
    if budget is not None:
        beside(book, BUDGET_HEADING, 1, 0).value = budget
    if edit is not None:
        edit(book)
    book.save(target)
    return Path(target)


def beside(book, label, down=0, across=1):
    cells = (cell for row in book["start"].iter_rows() for cell in row)
    return next(cell for cell in cells if cell.value == label).offset(down, across)


def with_replies(folder, **rules):
    """Ann replies on her form and Bob in a plain table. Cy is silent."""
    forms = fb.announce(write(folder, STALLS), currency="EUR", **rules).forms
    fill(forms["ann"], folder / "bids/a.xlsx", {"north": 6173, "south": 40.25})
    write(folder, {"bids/b": "bidder,item,value\nbob,north,6173\nbob,east,17"})
    return forms


def copy(folder, tmp_path):
    return Path(shutil.copytree(folder, tmp_path / "copy"))


def edit_json(path, change):
    document = json.loads(path.read_text("utf-8"))
    change(document)
    path.write_text(json.dumps(document), "utf-8")


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def add_sheet(name, *rows):
    def edit(book):
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)

    return edit


def put(sheet, **cells):
    return lambda book: [book[sheet].__setitem__(*cell) for cell in cells.items()]
