"""Bids as buyers think of them: people, nested limits, caps and budgets. The data is invented."""

import io
import itertools
from decimal import Decimal

import pandas as pd
import pytest

import frankbid as fb
from tests.helpers.sales import write
from tests.helpers.sheets import workbook

pytestmark = pytest.mark.filterwarnings("ignore::frankbid.InputWarning")

SCREENS = {
    "items": "item,latitude,longitude\nx,50.1,8.6\ny,,",
    "bidders": "bidder\nann\nbob",
    "segments": 'segment,name,Students,commuters\nn,North,900,"1,100.5"\ns,South,70,0\nfar,Far,5,5',
    "audience": "segment,item,share\nn,x,0.5\ns,y,0.25",
    "bids": "bidder,people,segment,value\nann,students,,0.07\nann,commuters,,0.1\nann,,s,3\n"
    "bob,,far,9",
}
COURSES = {
    "items": "item\na\nb\nc\nd\ne",
    "bidders": "bidder\nann",
    "limits": "bidder,group,limit,within\nann,AM,1,all\nann,pm,2,All\nann,night,1,all\nann,all,2,",
    "bids": "bidder,item,value,group\nann,a,9,am\nann,b,8,am\nann,c,5,pm\nann,d,4,pm\nann,e,1,",
}


def load(folder, tables, **changes):
    for name, text in (tables | changes).items():
        (folder / f"{name}.csv").write_text(text + "\n", "utf-8")
    return fb.load(folder)


def frames(tables):

    return {k: pd.read_csv(io.StringIO(text), thousands=",") for k, text in tables.items()}


def test_people_are_exactly_the_segments_written_out(tmp_path):
    north = Decimal("0.07") * 900 + Decimal("0.1") * Decimal("1100.5")
    bids = {"ann": fb.Reach({"n": north, "s": Decimal("7.9")}), "bob": []}
    expected = fb.Auction(["x", "y"], bids, {"n": {"x": 0.5}, "s": {"y": 0.25}})
    auction = load(tmp_path, SCREENS)
    assert auction.digest == fb.from_frames(**frames(SCREENS)).digest == expected.digest
    assert auction.coordinates == {"x": (50.1, 8.6)}


@pytest.mark.parametrize("kind", ["folk (000s)", "folk_thousands", "% folk", "folk (k)"])
def test_thousands_and_shares_are_not_head_counts(tmp_path, kind):
    segments, bids = f"segment,{kind}\nn,2.5\ns,7", f"bidder,people,value\nann,{kind},0.02"
    with pytest.warns(fb.InputWarning, match="one by one"), pytest.raises(fb.InputError):
        load(tmp_path, SCREENS, segments=segments, bids=bids)


@pytest.mark.parametrize("kind", ["income over 50,000", "millionaires", "men (18-24)"])
def test_a_kind_of_people_may_have_a_figure_in_its_name(tmp_path, kind):
    segments, bids = f'segment,"{kind}"\nn,10\ns,0', f'bidder,people,value\nann,"{kind}",3'
    assert load(tmp_path, SCREENS, segments=segments, bids=bids).bids["ann"].value(["x"]) == 15


@pytest.mark.parametrize(
    ("rows", "north", "south"),
    [
        ("ann,students,n,0.30", 270, 0),
        ("ann,students,n,0.30\nann,students,,0.1\nann,,n,5\nann,commuters,far,9", 365, 7),
        ("ann,900,n,0.30", 0.3, 0),
    ],
    ids=["alone", "on top", "a head count as a note"],
)
def test_people_beside_a_segment_are_those_who_are_in_it(tmp_path, rows, north, south):
    bid = load(tmp_path, SCREENS, bids=f"bidder,people,segment,value\n{rows}").bids["ann"]
    assert (bid.value(["x"]), bid.value(["y"])) == pytest.approx((north * 0.5, south * 0.25))


def test_the_seal_covers_a_bid_on_the_people_of_one_segment(tmp_path):
    reply = "bidder,people,segment,value\nann,students,n,0.3"
    write(tmp_path, {name: text for name, text in SCREENS.items() if name != "bids"})
    fb.announce(write(tmp_path, {"bids/a": reply}), mechanism="vcg")
    made = fb.seal(tmp_path)
    own = fb.check_form(tmp_path / "bids/a.csv", receipt=made.receipts["ann"], seal=made.path)
    assert (own.sealed, own.bid.people_in) == (True, {"n": {"students": 0.3}})
    with pytest.raises(fb.InputError, match="not the one that was sealed"):
        fb.load(write(tmp_path, {"bids/a": reply.replace(",n,", ",s,")}))


def test_a_nest_is_one_laminar_term(tmp_path):
    auction = load(tmp_path, COURSES)
    assert [term.kind for term in auction.bids["ann"].terms] == ["additive", "laminar"]
    values = dict(zip("abcde", (9, 8, 5, 4, 1), strict=True))
    bundles = [set(each) for size in range(6) for each in itertools.combinations(values, size)]
    allowed = [b for b in bundles if len(b & {*"ab"}) <= 1 and len(b - {"e"}) <= 2]
    for bundle in bundles:
        best = max(sum(map(values.get, part)) for part in allowed if part <= bundle)
        assert auction.bids["ann"].value(bundle) == best
    rows = {k: [line.split(",") for line in text.split("\n")] for k, text in COURSES.items()}
    book = fb.load(workbook(tmp_path / "all.xlsx", rows))
    assert book.digest == fb.from_frames(**frames(COURSES)).digest == auction.digest


@pytest.mark.parametrize(
    "bids",
    [
        "bidder,item,value,value cap\nann,a,9,\nann,b,8,12.5",
        "bidder,item,value,Value_Cap (EUR)\nann,a,9,12.50\nann,b,8,12.5",
        "bidder,item,value,value cap\nann,,,€12.50\nann,a,9,\nann,b,8,",
    ],
)
def test_a_value_cap_may_stand_on_any_row(tmp_path, bids):
    auction = load(tmp_path, {"bids": bids})
    assert auction.value_caps == {"ann": Decimal("12.5")}
    assert auction.bids["ann"].value(["a", "b"]) == 12.5
    assert auction.currency == ("EUR" if "EUR" in bids or "€" in bids else None)


@pytest.mark.parametrize(
    "bids",
    [
        "bidder,item,value,spending limit\nann,a,9,\nann,b,8,12.5\nbob,a,1,0\ncy,a,2,",
        "bidder,item,value,Spending_Limit (€)\nann,a,9,12.50\nann,b,8,12.5\nbob,a,1,0\ncy,a,2,",
        "bidder,item,value,SpendingLimit\nann,,,€12.50\nann,a,9,\nann,b,8,\nbob,a,1,0\ncy,a,2,",
    ],
)
def test_a_spending_limit_may_stand_on_any_row_and_only_a_blank_is_none(tmp_path, bids):
    auction = load(tmp_path, {"bids": bids})
    assert auction.spending_limits == {"ann": Decimal("12.5"), "bob": 0}
    assert auction.bids["ann"].value(["a", "b"]) == 17


def test_a_limit_on_a_row_of_its_own_is_not_lost(tmp_path):
    rows = "Acme Total,a,9,\nann,a,8,\nAcme Total,,,5\nanne,,,3\nTotal,,17,8"
    with pytest.warns(fb.InputWarning, match="'anne' has a spending limit, but bids on nothing"):
        auction = load(tmp_path, {"bids": f"bidder,item,value,spending limit\n{rows}"})
    assert auction.spending_limits == {"Acme Total": 5, "anne": 3}


def test_a_cap_and_a_limit_come_alike_from_frames_and_a_workbook(tmp_path):
    header = ["bidder", "item", "value", "value cap", "spending limit"]
    rows = [["ann", "a", 9, None, None], ["ann", None, None, 7, 0.1], ["bob", "a", 2, None, None]]
    bids = {"ann": fb.Additive({"a": 9}), "bob": fb.Additive({"a": 2})}
    expected = fb.Auction(["a"], bids, value_caps={"ann": 7}, spending_limits={"ann": 0.1})
    assert fb.from_frames(pd.DataFrame(rows, columns=header)).digest == expected.digest
    assert (
        fb.load(workbook(tmp_path / "a.xlsx", {"bids": [header, *rows]})).digest == expected.digest
    )


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("a,1,5\nann,b,1,6", "row 3, column spending limit: 'ann' has the spending limit 6"),
        ("a,1,-5", "row 2, column spending limit: .* negative"),
        ("a,1,none", "row 2, column spending limit: 'none' is not a number"),
        ("a,,5", "row 2, column value: the value is empty"),
    ],
)
def test_a_faulty_spending_limit_is_refused(tmp_path, rows, fault):
    with pytest.raises(fb.InputError, match=fault):
        load(tmp_path, {"bids": f"bidder,item,value,spending limit\nann,{rows}"})


@pytest.mark.parametrize(
    ("tables", "name", "old", "new", "fault"),
    [
        (SCREENS, "bids", "students", "student", "row 2, column people.*Did you mean 'Students'"),
        (SCREENS, "bids", "commuters", "students", "already bids on 'Students'"),
        (SCREENS, "bids", "students,,0.07", ",,0.07", "Fill in exactly one"),
        (SCREENS, "bids", ",,0.07", ",n,1\nann,students,N,2", "already bids on 'Students' in 'n'"),
        (SCREENS, "bids", "far", "near", "unknown segment 'near'"),
        (SCREENS, "segments", "900", "-900", "row 2, column Students: -900 is out of range"),
        (SCREENS, "segments", "70", "many", "'many' is not a number"),
        (SCREENS, "segments", "s,South", "t,South", "unknown segment 's'"),
        (SCREENS, "segments", "far,", "n,", "already came in row 2"),
        (SCREENS, "segments", "segment,", "area,", "'segment' is missing.*'area' looks like it"),
        (SCREENS, "audience", "\nn,x,0.5\ns,y,0.25", "", "needs an `audience` table"),
        (COURSES, "limits", "all,2,", "all,2,pm", "in a circle"),
        (COURSES, "limits", "1,all", "1,al", "column within.*Did you mean 'all'"),
        (COURSES, "limits", "night", "pm", "already has a limit"),
        (COURSES, "limits", "ann,AM", "anne,AM", "unknown bidder 'anne'"),
        (COURSES, "limits", "pm,2", "pm,", "the limit is empty"),
        (COURSES, "bids", "e,1,", "a,1,pm", "both count towards 'all'"),
        (
            {"bids": "bidder,item,value,value cap\nb,x,1,5\nb,y,1,5"},
            "bids",
            "5",
            "6",
            "give it once",
        ),
    ],
)
def test_a_fault_is_named(tmp_path, tables, name, old, new, fault):
    with pytest.raises(fb.InputError, match=fault):
        load(tmp_path, tables, **{name: tables[name].replace(old, new, 1)})


def test_a_limit_that_binds_nothing_is_reported(tmp_path):
    with pytest.warns(fb.InputWarning, match="no item is in the group 'all'"):
        load(tmp_path, COURSES, limits="bidder,group,limit\nann,all,2")


@pytest.mark.parametrize(
    "extra",
    [
        {"limits": "rule,text\n1,be kind"},
        {"limit": "bidder,note\nann,x"},
        {"segments": 'segment,segment\n"open'},
        {"items": "item,latitude,longitude,radius,peak,lat\na,north,999,wide,summer,x"},
        {"bids": "bidder,item,value,people,value gap\nann,a,3,40,x"},
    ],
)
def test_what_version_0_1_0_ignored_still_changes_nothing(tmp_path, extra):
    plain = {"items": "item\na", "bidders": "bidder\nann", "bids": "bidder,item,value\nann,a,3"}
    digest = load(tmp_path, plain | extra).digest
    assert digest == fb.Auction(["a"], {"ann": fb.Additive({"a": 3})}).digest


def test_a_table_of_limits_with_no_bidders_is_told_its_columns(tmp_path):
    (tmp_path / "bids.csv").write_text("bidder,item,value\nann,a,1\n")
    (tmp_path / "limits.csv").write_text("group,limit\nday,1\n")
    with pytest.warns(fb.InputWarning) as caught:
        fb.load(tmp_path)
    assert any("the columns `bidder`, `group` and `limit`" in str(w.message) for w in caught)
