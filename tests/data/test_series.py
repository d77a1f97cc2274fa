import tomllib

import numpy as np
import pandas as pd
import pytest

import jaxepi
from jaxepi import InputError, JaxepiWarning

LONG = "day,age,cases,deaths\n2,10-14,4,1\n1,10-14,3,0\n1,5-9,1,0\n2,5-9,2,0\n3,5-9,7,2\n"


def test_by_gives_a_column_for_each_group(read):
    frame = read(LONG, time="day", by="age")
    assert list(frame.columns) == ["5-9", "10-14"]
    np.testing.assert_array_equal(frame, [[1, 3], [2, 4], [7, np.nan]])
    frame = read(LONG, time="day", values=["cases", "deaths"], by="age", where={"age": ["10-14", "5-9"]})
    assert list(frame.columns) == ["cases[10-14]", "cases[5-9]", "deaths[10-14]", "deaths[5-9]"]
    assert frame.loc[2].tolist() == [4, 2, 1, 0]


@pytest.mark.parametrize(
    ("labels", "wanted", "expected"),
    [
        (["Kärnten", "Wien", "KA\u0308RNTEN ", "Wien"], "kärnten", [1, 3]),
        (["01", "02", "1.0", "2"], 1, [1, 3]),
        (["S", "s", "S", "s"], "s", [2, 4]),
        (["TRUE", "FALSE", "TRUE", "FALSE"], True, [1, 3]),
    ],
)
def test_where_sees_through_spelling(read, labels, wanted, expected):
    text = "day,g,cases\n1,{},1\n1,{},2\n2,{},3\n2,{},4".format(*labels)
    assert read(text, time="day", where={"g": wanted})["cases"].tolist() == expected


def test_labels_have_composed_accents(read):
    assert list(read("day,g,cases\n1,Ka\u0308rnten,1", time="day", by="g")) == ["Kärnten"]


def test_a_label_heads_its_block(read):
    text = "g,day,cases\nA,1,1\n,2,2\nB,1,3\n,2,4"
    assert read(text, time="day", by="g").to_dict("list") == {"A": [1, 2], "B": [3, 4]}


def test_a_mistyped_label_is_reported(read):
    with pytest.warns(JaxepiWarning, match="line 3: 'Burgenlnd' .* left out"):
        read("day,g,cases\n1,Burgenland,1\n2,Burgenlnd,2", time="day", where={"g": "Burgenland"})


def test_labels_in_a_guessed_code_page_are_reported(read):
    with pytest.warns(JaxepiWarning, match="read as cp1252.*`encoding`"):
        assert list(read("day,g,cases\n1,Kärnten,1".encode("cp1252"), time="day", by="g")) == ["Kärnten"]


@pytest.mark.parametrize(
    ("how", "expected"), [("sum", [4, 6, 7]), ("mean", [2, 3, 7]), ("first", [3, 4, 7]), ("last", [1, 2, 7])]
)
def test_repeats(read, how, expected):
    assert read(LONG, time="day", repeats=how)["cases"].tolist() == expected


def test_a_sum_with_a_gap_is_a_gap(read):
    with pytest.warns(JaxepiWarning, match="have a gap"):
        frame = read("day,cases\n1,1\n1,\n2,2\n2,3", time="day", repeats="sum")
    np.testing.assert_array_equal(frame["cases"], [np.nan, 5])


def test_summing_a_total_with_its_parts_is_reported(read):
    with pytest.warns(JaxepiWarning, match="twice"):
        read("day,g,cases\n1,A,1\n1,B,2\n1,Land,3\n2,A,4\n2,B,5\n2,Land,9", time="day", repeats="sum")


@pytest.mark.parametrize(("name", "cumulative"), [("cum_cases", None), ("cases", True), ("cases", ["cases"])])
def test_falls_are_reported_and_kept(read, name, cumulative):
    with pytest.warns(JaxepiWarning, match=r"falls once: 9 to 7 at 4 \(line 5\)"):
        frame = read(f"day,{name}\n1,5\n2,9\n3,\n4,7", time="day", values=name, cumulative=cumulative)
    np.testing.assert_array_equal(frame[name], [5, 9, np.nan, 7])


def test_a_running_total_is_known_by_its_shape(read):
    text = "day,cases\n" + "".join(f"{day},{0 if day == 9 else day}\n" for day in range(30))
    with pytest.warns(JaxepiWarning, match="looks cumulative"):
        frame = read(text, time="day")
    assert frame.equals(read(text, time="day", cumulative=False))


def test_options_come_straight_from_toml(read):
    options = tomllib.loads("""
        values = ["cases"]
        where = { region = [1, 2] }
        repeats = "sum"
        since = 2020-03-02
        until = "3 March 2020"
        separator = "tab"
        missing = [-9]
    """)
    rows = (f"2020-03-0{day} 18:00\t{region}\t{day * region}\n" for day in (1, 2, 3, 4) for region in (1, 2, 3))
    assert read("date\tregion\tcases\n" + "".join(rows), **options)["cases"].tolist() == [6, 9]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, r"line 4: the time 1 is repeated from line 3.*differ in 'age'.*`where=.*`by='age'`.*`repeats`"),
        ({"where": {"age": "5-8"}}, "no row with '5-8' in 'age'. Did you mean '5-9'"),
        ({"where": {"age": "10-14", "deaths": 2}}, "all of `where`"),
        ({"where": "age == 5"}, "`where` must be a table"),
        ({"where": {"age": []}}, "at least one label"),
        ({"values": []}, "`values` must be"),
        ({"by": "cases"}, "`by` must be"),
        ({"repeats": "add"}, "`repeats` must be 'sum' or"),
        ({"dayfirst": "yes"}, "true or false"),
        ({"separator": ";;"}, "one character"),
        ({"date_format": "dd/mm/yyyy"}, "a pattern with a year"),
        ({"cumulative": "case"}, "Did you mean 'cases'"),
        ({"since": 9}, "runs from 1 to 3"),
        ({"until": "2020-01-01"}, "`until` must be a time like 3"),
    ],
)
def test_refusals(read, options, message):
    with pytest.raises(InputError, match=message):
        read(LONG, time="day", **options)


DATES = pd.date_range("2020-03-01", periods=3)
CASES = pd.array([1, None, 3], dtype="Int64")


@pytest.mark.parametrize(
    "source",
    [
        pd.DataFrame({"Date": DATES, "Cases": CASES}),
        pd.DataFrame({"date": DATES.tz_localize("Asia/Tokyo"), "cases": ["1", None, "3"]}),
        pd.DataFrame({"cases": np.float32([1, np.nan, 3])}, DATES.to_period()),
        pd.DataFrame({"date": DATES.date, "g": "A", "cases": CASES}).set_index(["g", "date"]),
        pd.Series(CASES, DATES),
    ],
)
def test_dataframes(source):
    before = source.copy()
    frame = jaxepi.read_data(source, time="date", values="cases")
    assert frame.index.tolist() == DATES.tolist()
    np.testing.assert_array_equal(frame["cases"], [1, np.nan, 3])
    assert source.equals(before)
    assert jaxepi.read_data(frame, time="date", values="cases").equals(frame)
