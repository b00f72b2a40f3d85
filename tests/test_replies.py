"""A reply is read as strictly as a table, and nothing in it is dropped. The sales are invented."""

import pytest

import frankbid as fb
from tests.sales import STALLS, write

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")


@pytest.mark.parametrize(
    ("currency", "items", "value"),
    [
        ("EUR", "item\neast", None),
        ("JPY", "item\neast", None),
        (None, "item,reserve\neast,€1", None),
        (None, "item;reserve\neast;0,5", None),
        ("USD", "item;reserve\neast;0,5", None),
        ("USD", "item\neast", 1.25),
        (None, "item,reserve\neast,0.5", 1.25),
    ],
)
def test_a_reply_is_as_ambiguous_as_the_same_cell_in_a_table(tmp_path, currency, items, value):
    bids, tables = "bidder,item,value\nann,east,1.250", STALLS | {"items": items}
    sale = write(tmp_path / "sale", tables | {"bids/a": bids})
    fb.announce(sale, mechanism="vcg", currency=currency)
    headed = bids.replace("value", f"value ({currency})") if currency else bids
    for folder in (sale, write(tmp_path / "tables", tables | {"bids": headed})):
        if value is None:
            with pytest.raises(fb.InputError, match=r"'1\.250' is ambiguous"):
                fb.load(folder)
            assert fb.load(folder, decimal=",").bids["ann"].value(["east"]) == 1250
        else:
            assert fb.load(folder).bids["ann"].value(["east"]) == value
