"""Other people's headers: those that are read, and those that only earn advice."""

import pytest

import frankbid as fb
from tests.helpers.paths import FAULTS
from tests.helpers.sales import copy, write
from tests.helpers.sheets import (
    BIDS_TEXT,
    CATALOGUE,
    FRAME,
    REGISTER,
    TOWN,
    assert_read,
    folder,
    radio,
    with_column,
)

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
BODY = BIDS_TEXT.partition("\n")[2]


@pytest.mark.parametrize(
    ("header", "note"),
    [
        ("Advertiser,Slot,Bid", "'advertiser' as `bidder`, 'slot' as `item`, 'bid' as `value`"),
        ("Student name,Course,Offer (€)", "'offer' as `value`"),
        ("Spring sale\nbuyer,Lot #,bid_amount", "row 2: read 'buyer'"),
        (",item,value", "column 1, which has no header, as `bidder`"),
    ],
)
def test_common_header_words_are_read_with_a_note(tmp_path, header, note):
    assert_read(folder(tmp_path, bids=f"{header}\n{BODY}"), None, note)


@pytest.mark.parametrize("header", ["min price", "Reserve Price (£)", "Min. price"])
def test_a_least_price_is_the_reserve(tmp_path, header):
    folder(tmp_path, items=f"Site,{header}\nMorning,70\nEvening,")
    assert_read(tmp_path, radio([fb.Item("Morning", 1, 70), "Evening"]), "as `reserve`")


def test_our_own_header_wins(tmp_path):
    items = "item,min price,reserve\nMorning,70,0\nEvening,5,0"
    folder(tmp_path, bids=with_column(BIDS_TEXT, "bid", 7), items=items)
    assert_read(tmp_path, None, "'bid' was not read.*from 'value'", "'min price' was not read")


def test_a_frames_index_needs_no_warning(tmp_path):
    assert_read(folder(tmp_path, bids=FRAME.to_csv()))
    FRAME.to_excel(tmp_path / "a.xlsx")
    assert_read(tmp_path / "a.xlsx")


@pytest.mark.parametrize(
    ("table", "header", "advice"),
    [
        ("items", "Capacity", "rename it `supply`"),
        ("items", "quantity", "rename it `supply`"),
        ("items", "Floor", "rename it `reserve`"),
        ("bids", "Budget (EUR)", "`spending limit`.*`value cap`"),
        ("bids", "reserve", "`items` table as `reserve`"),
        ("bidders", "weekly budget", "`spending limit`.*`value cap`"),
        ("bidders", "spending limit", "may pay more than this.* in the `bids` table"),
    ],
)
def test_a_column_that_looks_like_input_has_a_warning_of_its_own(tmp_path, table, header, advice):
    text = ({"bids": BIDS_TEXT} | REGISTER | CATALOGUE)[table]
    folder(tmp_path, **{table: with_column(with_column(text, header, 2), "bid date", "")})
    own = f"{table}.csv, row 1: the column '{header[:5].lower()}.* was not read.*{advice}"
    assert_read(tmp_path, None, own, "ignored the extra columns 'bid date'")


def test_a_column_read_as_the_reserve_is_part_of_what_is_verified(cli, tmp_path):
    fb.save(fb.run(radio(), mechanism="vcg"), sale := tmp_path / "sale.json")
    result = cli("verify", folder(tmp_path, items="item,min price\nMorning,70\nEvening,0"), sale)
    assert result.exit_code == 1
    assert "the outcome is of a different auction" in result.stdout
    assert "read 'min price' as `reserve`" in result.stderr
    folder(tmp_path, items="item,min price\nMorning,0\nEvening,0")
    assert cli("verify", tmp_path, sale).exit_code == 0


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


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (
            "COUNTYFP,TRACTCE,POPULATION\n1,100,5\n3,100,9",
            "'TRACTCE' comes nearest, but has repeats",
        ),
        ("population,latitude,longitude\n5,52.2,5.4", "Add it, with a name of its own"),
    ],
)
def test_a_census_with_no_key_of_its_own_is_told_to_add_one(tmp_path, text, advice):
    with pytest.raises(fb.InputError, match=f"the column 'segment' is missing.*{advice}"):
        fb.announce(write(tmp_path, TOWN | {"segments": text}))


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
