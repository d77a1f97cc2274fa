"""One small series, saved in many ways."""

import contextlib
import csv
import datetime as dt
import gzip
import io
import warnings

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi
from jaxepi import InputError, JaxepiWarning, _limits

CLEAN = "date,cases\n2020-03-14,3\n2020-03-15,8\n2020-03-16,26\n"
EXPECTED = pd.DataFrame(
    {"cases": [3.0, 8.0, 26.0]},
    pd.DatetimeIndex(["2020-03-14", "2020-03-15", "2020-03-16"], dtype="datetime64[us]", name="date"),
)
SAVED = {
    "clean": CLEAN,
    "unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "declared separator": "sep=~\n" + CLEAN.replace(",", "~"),
    "spaces": "# " + CLEAN.replace(",", "   "),
    "markdown": "| date | cases |\n|---|---|\n| 2020-03-14 | 3 |\n| 2020-03-15 | 8 |\n| 2020-03-16 | 26 |",
    "R row names": '"date"\t"cases"\n"1"\t2020-03-14\t3\n"2"\t2020-03-15\t8\n"3"\t2020-03-16\t26',
    "title": "Daily cases by date\nExported,2020-03-17\n\n" + CLEAN,
    "names": CLEAN.replace("date,cases", " DATE ,Cases*"),
    "unnamed index": CLEAN.removeprefix("date"),
    "units": CLEAN.replace("cases\n", "cases\n(day),(people)\n"),
    "footer": CLEAN + ",\nTotal,37\nPeople,30\nNote: provisional, see above\n",
    "source": CLEAN + "Source: Ministry of Health, 2020\n",
    "bare sum": CLEAN + ",37\n",
    "subtotal": CLEAN.replace(",8\n", ",8\nTotal week 11,11\n"),
    "joined files": CLEAN.replace(",8\n", ",8\n\ufeffdate,cases\n"),
    "comment": CLEAN.replace(",8\n", ",8\n#2020-03-15,9\n"),
    "trailing separators": CLEAN.replace(",8\n", ",8,,\n"),
    "note in two lines": 'date,cases,note\n2020-03-14,3,"a,\nb"\n2020-03-15,8\n2020-03-16,26,total so far',
    "dates along the header": "Region,3/14/20,3/15/20,3/16/20,Total\nNorth,3,8,26,37",
    "transposed": "date,2020-03-14,2020-03-15,2020-03-16\ndeaths,0,0,1\ncases,3,8,26",
}


@pytest.mark.parametrize("form", SAVED)
def test_same_result_as_a_clean_file(read, form):
    pd.testing.assert_frame_equal(read(SAVED[form]), EXPECTED)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("date,cases\n", "no rows of data"),
        ("<!DOCTYPE html><p>Not found", "web page"),
        ("Title\n" + CLEAN.replace("cases", "case"), r"no column 'cases' .*line 2.*Did you mean 'case'"),
        (CLEAN.removeprefix("date,cases\n"), "no header"),
        (CLEAN.replace(",", "~"), "`separator`"),
        ("date,cases,cases\n2020-03-14,1,2", "any of the columns 2 .*, 3 "),
        (CLEAN.replace(",8", ",1,260"), "line 3: there are 3 fields under a header of 2"),
        ("date,cases,n\n2020-03-14,1,\n2020-03-15,1,260,\n2020-03-16,1,", "line 3: there are 4 fields"),
        ("date cases n\n2020-03-14 1 2\n2020-03-15   2", "line 3: there are 2 fields"),
        ('date,cases,note\n2020-03-14,3,"a\n2020-03-15,8,b\n', "line 2: a quote"),
        (CLEAN + "date,deaths\n2020-03-17,1", "line 5"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_an_undated_count_is_reported(read):
    with pytest.warns(JaxepiWarning, match=r"line 5: 'Unknown' is not a time.*'4'.*left out"):
        pd.testing.assert_frame_equal(read(CLEAN + "Unknown,4"), EXPECTED)


def test_a_totals_row_that_adds_up_the_days_is_no_observation(read):
    text = "note,day,cases\n,1,3\n,2,8\n,4,26\n"
    assert read(text + "Total,7,37", time="day").index.tolist() == [1, 2, 4]
    assert read(text + "total revised,5,37", time="day").index.tolist() == [1, 2, 4, 5]


def test_names_keep_the_callers_spelling_and_an_exact_one_wins(read):
    frame = read("Day,S,s,New Cases\n1,2,3,4", time="day", values=["s", "S", "new_cases"])
    assert frame.to_dict("list") == {"s": [3], "S": [2], "new_cases": [4]}


@pytest.mark.parametrize(("header", "name"), [("1-4", "14"), ("I[1]", "I[2]"), ("HIV-", "HIV"), ("0,1,2", "3")])
def test_a_different_name_is_not_matched(read, header, name):
    with pytest.raises(InputError, match="no column"):
        read(f"day,{header}\n3,1,1,1\n4,2,2,2", time="day", values=name)


def test_a_header_in_two_rows(read):
    text = "Day,Guinea,,Mali,\n,Cases,Deaths,Cases,Deaths\n1,2,3,4,5"
    assert read(text, time="day", values=["Guinea deaths", "Mali cases"]).to_numpy().tolist() == [[3, 4]]
    for name in ("Guinea", "Cases"):
        with pytest.raises(InputError, match="'Guinea Cases'"):
            read(text, time="day", values=name)


def test_times_along_the_header(read):
    text = "Country,Measure,2018,2019,2020\nA,cases,1,2,3\nA,deaths,0,,1\nB,cases,4,5,6\nB,deaths,1,1,2"
    frame = read(text, time="year", values=["cases", "deaths"], where={"country": "B"})
    assert frame.to_dict() == {"cases": {2018: 4, 2019: 5, 2020: 6}, "deaths": {2018: 1, 2019: 1, 2020: 2}}
    assert read(text, time="year", by="country").to_dict("list") == {"A": [1, 2, 3], "B": [4, 5, 6]}
    with pytest.raises(InputError, match="Did you mean 'cases'"):
        read(text, time="year", values="cses")


@pytest.mark.parametrize(("encoding", "label"), [("cp1250", "Łódź"), ("mac_roman", "Genève"), ("gbk", "湖北")])
def test_the_names_asked_for_settle_the_code_page(read, encoding, label):
    text = f"day,region,cases\n1,{label},5\n1,B,6".encode(encoding)
    assert read(text, time="day", where={"region": label})["cases"].tolist() == [5]


def test_the_size_limit_holds_for_packed_files_too(read, monkeypatch):
    monkeypatch.setattr(_limits, "DATA_BYTES", 1000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(CLEAN * 100)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read(gzip.compress(CLEAN.encode() * 100))


@settings(max_examples=60)
@given(
    series=st.dictionaries(st.dates(dt.date(1600, 1, 1), dt.date(2100, 1, 1)), st.integers(0, 10**9), min_size=1),
    separator=st.sampled_from(",;\t|"),
    pattern=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%b %d, %Y", "%Y%m%d", "%A %d %B %Y"]),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_round_trip(tmp_path_factory, series, separator, pattern, marks, encoding):
    text = io.StringIO()
    rows = [(f"{day:{pattern}}", f"{n / 100:,.2f}".translate(str.maketrans(",.", marks))) for day, n in series.items()]
    csv.writer(text, delimiter=separator).writerows([("Datum", "Fälle"), *rows])
    file = tmp_path_factory.getbasetemp() / "round_trip.csv"
    file.write_bytes(text.getvalue().encode(encoding))
    frame = jaxepi.read_data(file, time="datum", values="fälle", cumulative=False)
    assert list(zip(frame.index.date, frame["fälle"], strict=True)) == [(d, series[d] / 100) for d in sorted(series)]


CELLS = [
    *(
        "date",
        "cases",
        "g",
        "Total",
        "",
        "a",
        '"',
        "-",
        "0",
        "1",
        "53",
        "1.260",
        "1,5",
        "1e300",
        "2020",
        "43905",
    ),
    *("202053", "99999999", "2020-01-02", "1/2/20", "13/1/2020", "0000-00", "9999-W52", "2020-13", "²", "٣"),
]


@settings(max_examples=200)
@given(
    header=st.permutations(["date", "cases", "g"]) | st.lists(st.sampled_from(CELLS), max_size=4),
    rows=st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=4), max_size=4),
    options=st.sampled_from([{}, {"by": "g"}, {"repeats": "sum"}, {"where": {"g": 1}}, {"time": ["date", "g"]}]),
)
def test_any_table_gives_a_sound_frame_or_an_input_error(tmp_path_factory, header, rows, options):
    file = tmp_path_factory.getbasetemp() / "any.csv"
    file.write_text("\n".join(";".join(row) for row in [header, *rows]), encoding="utf-8")
    with warnings.catch_warnings(), contextlib.suppress(InputError):
        warnings.simplefilter("ignore", JaxepiWarning)
        frame = jaxepi.read_data(file, **({"time": "date", "values": "cases"} | options))
        assert frame.index.is_unique and frame.index.is_monotonic_increasing
        assert (frame.dtypes == "float64").all() and frame.notna().any(axis=None)
