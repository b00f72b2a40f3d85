"""Bids as a matrix, either way round. All the rows are invented."""

import pandas as pd
import pytest

import frankbid as fb
from tests.helpers.paths import FAULTS
from tests.helpers.sales import write
from tests.helpers.sheets import (
    BIDS,
    CATALOGUE,
    FRAME,
    REGISTER,
    WIDE,
    assert_read,
    folder,
    load_csv,
    load_with_warnings,
    radio,
    with_column,
)

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")
TALL = "Slots,Bakery,Garage\nMorning,90,60\nEvening,30,40\n"


@pytest.mark.parametrize(
    ("bids", "tables", "way"),
    [
        (WIDE, {}, "bidders down"),
        (TALL, {}, "items down"),
        (WIDE.replace("Bidder", "Advertiser \\ Slot"), {}, "bidders down"),
        (TALL.replace("Slots", "Bidder/Item"), REGISTER, "items down"),
        (WIDE.replace("Bidder", ""), REGISTER, "bidders down"),
        (TALL.replace("Slots", "EUR"), CATALOGUE, "items down"),
        (
            "Bids; spring\n\n;Morning;Evening\nBakery;90,0;30,0\nGarage;60,0;40,0",
            CATALOGUE,
            "bidders",
        ),
        ("Bidder\n" + WIDE, {}, "bidders down"),
    ],
)
def test_a_matrix_is_read_either_way_round(tmp_path, bids, tables, way):
    assert_read(folder(tmp_path, bids=bids, **tables), None, f"matrix of values, with {way}")


def test_a_matrix_comes_from_workbooks_and_frames_too(tmp_path):
    pivot = FRAME.pivot(index="item", columns="bidder", values="value")
    for suffix in ("xlsx", "ods"):
        pivot.to_excel(tmp_path / f"a.{suffix}")
        assert_read(tmp_path / f"a.{suffix}", None, "matrix")
    bare, register = pivot.rename_axis(index=None), FRAME[["bidder"]].drop_duplicates()
    assert fb.from_frames(pivot).digest == radio().digest
    assert fb.from_frames(bare, bidders=register).digest == radio().digest


def test_a_blank_of_a_matrix_bids_nothing(tmp_path):
    bids = "Bidder,Morning,Evening,Ground floor\nBakery,90,30,\nGarage,60,40,-\nGym,,,"
    expected = radio(["Morning", "Evening", "Ground floor"], Gym=[])
    assert_read(folder(tmp_path, bids=bids), expected, "matrix", "'Gym' has no bids")


def test_a_data_frames_pivots_are_read(tmp_path):
    frame = pd.DataFrame(BIDS[1:], columns=BIDS[0])
    frame.pivot(index="bidder", columns="item").to_csv(tmp_path / "bids.csv")
    assert_read(tmp_path, None, "bidders down the side")
    margins = frame.pivot_table("value", "bidder", "item", margins=True)
    margins.to_csv(tmp_path / "bids.csv")
    assert_read(tmp_path, None, "matrix", "row 4: it was not read", "'All': it was not read")


def test_a_bidder_who_sums_the_others_is_kept_with_a_warning(tmp_path):
    expected = radio(Yhteensä=fb.Additive({"Morning": 150, "Evening": 70}))
    assert_read(
        folder(tmp_path, bids=WIDE + "Yhteensä,150,70"), expected, "matrix", "sums the rest"
    )


@pytest.mark.parametrize(
    "bids",
    [
        "Bidder,Spending limit (EUR),Morning,Evening\nBakery,25.5,90,30\nGarage,,60,40",
        "Item,Bakery,Garage\nMorning,90,60\nEvening,30,40\nspending_limit,25.5,-",
    ],
)
def test_a_matrix_may_give_spending_limits_among_its_items(tmp_path, bids):
    expected = radio().with_bid("Bakery", radio().bids["Bakery"], spending_limit=25.5)
    assert_read(folder(tmp_path, bids=bids), expected, "matrix")
    with pytest.raises(fb.InputError, match=r"row [24], column '(Spending|Bakery).*negative"):
        load_with_warnings(folder(tmp_path, bids=bids.replace("25.5", "-3")))


def test_a_matrix_may_bid_on_segments(tmp_path):
    folder(tmp_path, bids="bidder,young,x\nann,8,1", audience="segment,item,share\nyoung,x,0.5")
    bid = fb.Reach({"young": 8}) + fb.Additive({"x": 1})
    assert_read(tmp_path, fb.Auction(["x"], {"ann": bid}, {"young": {"x": 0.5}}), "matrix")


@pytest.mark.parametrize(
    ("bids", "warning"),
    [
        (with_column(WIDE, "Total", 120), "column 'Total'.*not read"),
        (with_column(WIDE, "Max budget (EUR)", 100), "not read. A bidder may pay more"),
        (with_column(WIDE, "Budget", 100), "not read.*`spending limit`"),
        (WIDE + "Spending limit,70,0", "row 4.*not read"),
        (with_column(WIDE, "Notes", "keen"), "ignored 'Notes'"),
        (WIDE + ",150,70", "row 4.*not read"),
        (WIDE + ',"150,00 €","70,00 €"', "row 4.*not read"),
        (WIDE + "Grand Total,150,70", "row 4.*not read"),
        ("Reserve,70,0\n" + WIDE, "row 1: this row is above the header"),
        (WIDE + "Reserve,70,0", "row 4.*`reserve`"),
        (WIDE + "\nLast updated 3 March", "row 5.*left out"),
    ],
)
def test_a_matrixs_totals_and_settings_do_not_bid(tmp_path, bids, warning):
    assert_read(folder(tmp_path, bids=bids), None, "matrix", warning)


@pytest.mark.parametrize(
    ("bids", "tables", "message"),
    [
        (WIDE.replace("Bidder", ""), {}, "row 1, column 1.*which way round"),
        (WIDE.replace("60", "#N/A"), {}, "row 3, column 'Morning'.*formula's error"),
        (WIDE.replace("60", "sixty"), {}, "row 3, column 'Morning'.*not a number"),
        (WIDE.replace("60", "60,5"), {}, "row 3: it has 4 cells"),
        (WIDE.replace("Evening", ""), {}, "row 1, column 3"),
        (WIDE.replace("Evening", "Evenin"), CATALOGUE, "row 1, column 'Evenin': unknown item"),
        (WIDE.replace("Garage", "Bakery"), {}, "two rows for one bid"),
        (TALL.replace("Slots", "Bidder"), REGISTER, "row 2, column 'Bidder': unknown bidder"),
        ("bidder,lot no,price\nann,1,50\nbob,2,40", {"items": "item\n1\n2"}, "'value' is missing"),
        ("Bakery,101,5\nGarage,102,3", REGISTER, "no header row"),
        ("bidder,item,bid,amount\nann,x,1,2", {}, "both 'bid' and 'amount' could be the value"),
        ("Buyer,Lot,Bid\nann,x,much", {}, "row 2, column bid: 'much'"),
        (",item,value\n0,x,5", {}, "'bidder' is missing"),
    ],
)
def test_a_doubtful_layout_is_refused(tmp_path, bids, tables, message):
    with pytest.raises(fb.InputError, match=message):
        fb.load(folder(tmp_path, bids=bids, **tables))


def test_an_online_forms_export_is_a_matrix():
    bids = {"Ann": fb.Additive({"Morning": 90, "Evening": 30}), "Bob": fb.Additive({"Morning": 60})}
    expected = fb.Auction(["Morning", "Evening"], bids)
    assert_read(FAULTS / "sheets/matrix-bidder-second.csv", expected, "a matrix", "'Timestamp'")


def test_such_columns_may_stand_anywhere_but_the_bidders_come_first(tmp_path):
    auction = load_csv(tmp_path, "Bidder,Time,Timestamp,Evening\nAnn,90,2027/03/01 10:00,30")
    assert auction.items == ("Evening", "Time")
    with pytest.raises(fb.InputError, match="move the column of bidders to the front"):
        load_csv(tmp_path, "Morning,Evening,Bidder\n90,30,Ann")


def test_a_list_with_unknown_headers_is_not_taken_for_such_a_matrix(tmp_path):
    with pytest.raises(fb.InputError, match="'product' looks like it"):
        load_csv(tmp_path, "Product,Bidder,Worth\nMorning,Ann,90\nEvening,Bob,60")


@pytest.mark.parametrize(
    "text",
    [
        (FAULTS / "sheets/matrix-two-currencies.csv").read_text("utf-8"),
        "Bidder,Morning\nAnn [in €],90\nBob (£),60",
        "Bidder,Morning $,Evening €\nAnn,90,60",
        "Item,Ann (€),Bob (zł)\nMorning,90,300",
        "Item,Ann (usd),Bob (yen)\nMorning,90,6000",
        "Item,Ann USD,Bob JPY\nMorning,90,6000",
        "Item,Ann (USD),Bob\nMorning,90,€60",
    ],
)
def test_a_matrix_whose_labels_name_two_currencies_is_refused(tmp_path, text):
    with pytest.raises(fb.InputError, match="mixed currencies"):
        load_csv(tmp_path, text)


def test_one_currency_among_the_labels_is_the_auctions(tmp_path):
    assert load_csv(tmp_path, "Item,Ann (EUR),Bob (EUR),Cy (R)\nMorning,90,60,5").currency == "EUR"
    assert load_csv(tmp_path, "Item,Studio CAD,Bob\nMorning,90,60").currency is None
    assert load_csv(tmp_path, "Bidder,Intro to PHP,Intro to CAD\nAl (Sr),9,6").currency is None
    listed = {"items": "item\nA (CAD)\nB (PHP)", "bids": "Bidder,A (CAD),B (PHP)\nAnn,9,6"}
    assert fb.load(write(tmp_path, listed)).currency is None


def test_registering_such_labels_as_bidders_converts_no_money(tmp_path):
    names = {"bidders": "bidder\nA (USD)\nB (JPY)", "bids": "Item,A (USD),B (JPY)\nMorning,9,600"}
    with pytest.raises(fb.InputError, match="mixed currencies"):
        fb.load(write(tmp_path, names))
