"""Tables as cities, censuses and online forms write them. All the rows are invented."""

import pytest

import frankbid as fb
from tests.sales import FAULTS, STALLS, copy, write
from tests.sheets import assert_read, lone

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
TOWN = STALLS | {
    "items": "item,latitude,longitude\nStation,52.2,5.4",
    "segments": "segment,latitude,longitude,population\nOld Town,52.2001,5.4001,2400",
}


@pytest.mark.parametrize(
    ("table", "text", "column"),
    [
        (
            "items",
            "stop_id,stop_name,stop_lat,stop_lon\n1,Mill,52.2,5.4\n2,Mill,52.3,5.4",
            "stop_id",
        ),
        ("items", "Borough,Link ID,Latitude,Longitude\nA,L-1,52.2,5.4\nA,L-2,52.3,5.4", "Link ID"),
        ("items", "Screens in 2027\n\nNaam;supply\nMolen;1\nMarkt;2", "naam"),
        ("segments", "district,latitude,longitude,population\nOld Town,52.2,5.4,2400", "district"),
        ("segments", "STATEFP,GEOID20,POP20\n07,07001,5\n07,07002,9", "GEOID20"),
        ("bidders", "Company,Email\nAcme,a@example.org", "Company"),
        ("audience", "district,item,share\nOld Town,Station,0.3", "district"),
    ],
)
def test_a_key_column_by_another_name_is_pointed_out(tmp_path, table, text, column):
    fault = rf"{table}\.csv, row \d: the column '\w+' is missing. The column '{column}' looks like"
    with pytest.raises(fb.InputError, match=fault):
        fb.announce(write(tmp_path, TOWN | {table: text}))


def test_the_audience_step_names_the_key_and_the_coordinates(tmp_path):
    sale = copy(FAULTS / "sheets/other-key-header", tmp_path)
    with pytest.raises(fb.InputError, match=r"segments\.csv.*'segment'.*'district'"):
        fb.audience(sale, radius=500, peak=0.3)
    write(sale, TOWN | {"items": "item,stop_lat,stop_lon\nStation,52.2,5.4"})
    with pytest.raises(fb.InputError, match=r"(?s)'stop_lat'.*`latitude`.*'stop_lon'.*`longitude`"):
        fb.audience(sale, radius=500, peak=0.3)


def test_misheaded_limits_are_refused_in_a_folder_too(tmp_path):
    tables = {"bids": "bidder,item,value,group\nann,a,2,x", "limits": "bidder,group,max\nann,x,2"}
    with pytest.raises(fb.InputError, match=r"'limit' is missing\. The column 'max'"):
        fb.load(write(tmp_path, tables))


def test_an_online_forms_export_is_a_matrix():
    bids = {"Ann": fb.Additive({"Morning": 90, "Evening": 30}), "Bob": fb.Additive({"Morning": 60})}
    expected = fb.Auction(["Morning", "Evening"], bids)
    assert_read(FAULTS / "sheets/matrix-bidder-second.csv", expected, "a matrix", "'Timestamp'")


def test_a_list_with_unknown_headers_is_not_taken_for_such_a_matrix(tmp_path):
    with pytest.raises(fb.InputError, match="'product' looks like it"):
        lone(tmp_path, "Product,Bidder,Worth\nMorning,Ann,90\nEvening,Bob,60")


@pytest.mark.parametrize(
    "text",
    [
        (FAULTS / "sheets/matrix-two-currencies.csv").read_text("utf-8"),
        "Bidder,Morning\nAnn [in €],90\nBob (£),60",
        "Bidder,Morning $,Evening €\nAnn,90,60",
        "Item,Ann USD,Bob JPY\nMorning,90,6000",
        "Item,Ann (USD),Bob\nMorning,90,€60",
    ],
)
def test_a_matrix_whose_labels_name_two_currencies_is_refused(tmp_path, text):
    with pytest.raises(fb.InputError, match="mixed currencies"):
        lone(tmp_path, text)


def test_one_currency_among_the_labels_is_the_auctions(tmp_path):
    assert lone(tmp_path, "Item,Ann (EUR),Bob (EUR),Cy (R)\nMorning,90,60,5").currency == "EUR"
    assert lone(tmp_path, "Item,Studio CAD,Bob\nMorning,90,60").currency is None
    names = {"bidders": "bidder\nA (CAD)\nB (PEN)", "bids": "Item,A (CAD),B (PEN)\nMorning,9,6"}
    assert fb.load(write(tmp_path, names)).currency is None
