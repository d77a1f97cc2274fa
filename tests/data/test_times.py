import datetime as dt

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi
from jaxepi import InputError, JaxepiWarning


def column(*cells, name="date"):
    return f"{name};cases\n" + "".join(f"{cell};{n}\n" for n, cell in enumerate(cells))


def days(frame):
    return [str(time).removesuffix(" 00:00:00") for time in frame.index]


@pytest.mark.parametrize(
    "text",
    [
        *("2020-03-15", "2020/3/15", "2020.03.15", "20200315", "15/03/2020", "3/15/2020", "3/15/20"),
        *("15.03.2020", "15. 3. 2020", "15-03-2020", "15 Mar 2020", "15-Mar-20", "15MAR2020", "2020-Mar-15"),
        *("March 15th, 2020", "Sunday, 15 March 2020", "So, 15. März 2020", "15 de marzo de 2020"),
        *("15 mars 2020", "2020年3月15日", "2020-03-15T00:00:00+01:00", "2020-03-15T00:00:00.000Z"),
        *("3/15/2020 12:00:00 AM", "15MAR2020:00:00:00", "2020-03-15*", "2020-W11-7", "43905"),
    ],
)
def test_spellings_of_one_day(read, text):
    assert days(read(column(text))) == ["2020-03-15"]


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["01/03/2020", "13/03/2020"], {}, ["2020-03-01", "2020-03-13"]),
        (["01/03/2020", "01/13/2020"], {}, ["2020-01-03", "2020-01-13"]),
        (["01/03/2020"], {"dayfirst": True}, ["2020-03-01"]),
        (["01/03/2020"], {"dayfirst": False}, ["2020-01-03"]),
        (["01.03.2020"], {}, ["2020-03-01"]),
        (["31/12/68", "01/01/69"], {}, ["1968-12-31", "1969-01-01"]),
        (["20-03-01", "20-03-02"], {"date_format": "%y-%m-%d"}, ["2020-03-01", "2020-03-02"]),
        (["18 June 1666"], {}, ["1666-06-18"]),
        (["3/15/2020 6:30 PM"], {}, ["2020-03-15 18:30:00"]),
        (["2020-03", "Apr 2020", "05/2020", "2020-Q3"], {}, [f"2020-0{month}-01" for month in (3, 4, 5, 7)]),
        (["2020-W01", "2020W53", "KW 1/2021"], {}, ["2019-12-30", "2020-12-28", "2021-01-04"]),
        (["2020-W01"], {"weeks": "mmwr"}, ["2019-12-29"]),
        (["2015-01", "2015-53"], {}, ["2014-12-29", "2015-12-28"]),
        (["201453", "201501"], {"weeks": "mmwr"}, ["2014-12-28", "2015-01-04"]),
    ],
)
def test_columns_of_dates(read, cells, options, expected):
    assert days(read(column(*cells), **options)) == expected


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "0,5", "-2"], [-2, 0.5, 1]),
        (["Day 1", "Day 2"], [1, 2]),
        (["2010/11", "2011/12"], [2010, 2011]),
    ],
)
def test_numeric_times(read, cells, expected):
    index = read(column(*cells, name="t"), time="t").index
    assert (index.tolist(), index.dtype, index.name) == (expected, float, "t")


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (
            ["01/01/2020", "01/02/2020"],
            {},
            "line 3: '01/02/2020' may be 2020-02-01 .* 2020-01-02.*`dayfirst`",
        ),
        (["13/01/2020", "01/14/2020"], {}, "line 2: .* day first, but '01/14/2020' in line 3"),
        (["01/14/2020"], {"dayfirst": True}, "line 2: .* cannot have the day first"),
        (["20-03-01", "20-03-02"], {}, "year first or last.*%y-%m-%d"),
        (["2020-02-28", "2020-02-30"], {}, "line 3: '2020-02-30' .* not a valid time"),
        (["2020-02-27", "soon", "2020-02-29"], {}, "line 3: 'soon'"),
        (["2020-02-27", "#####", "2020-02-29"], {}, "line 3: '#####'"),
        (["2020-02-27", "", "2020-02-29"], {}, "line 3: this row has values but no time"),
        (["Jan-20", "Feb-20"], {}, "line 2: 'Jan-20'.*`date_format"),
        (["202001", "202002"], {}, "a year and a week, a year and a month"),
        (["2021-W53"], {}, "2021 has no week 53"),
        (["2014-W53"], {"weeks": "iso"}, "2014 has no ISO week 53"),
    ],
)
def test_doubtful_times_name_the_line_and_the_fix(read, cells, options, message):
    with pytest.raises(InputError, match=message):
        read(column(*cells), **options)


def test_other_groups_settle_the_order_of_day_and_month(read):
    text = "date,region,cases\n01/02/2020,A,1\n13/02/2020,B,2\n"
    assert days(read(text, where={"region": "A"})) == ["2020-02-01"]


def test_serial_dates_under_another_heading_are_doubted(read):
    with pytest.warns(JaxepiWarning, match="2020-03-15.*serial"):
        assert read(column(43905, name="t"), time="t").index.tolist() == [43905]
    assert days(read(column(43905, name="t"), time="t", date_format="serial")) == ["2020-03-15"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("year,week,cases\n2014,53,1\n2015,1,2", ["2014-12-28", "2015-01-04"]),  # only MMWR has 2014-53
        ("year,week,cases\n2015,1,1\n2015,53,2", ["2014-12-29", "2015-12-28"]),  # only ISO has 2015-53
        ("Cases by MMWR week\nyear,week,cases\n2021,1,1\n,2,2", ["2021-01-03", "2021-01-10"]),
        ("n,ISO year,year,week,cases\na,,2021,1,1\nTotal,,4042,3,1", ["2021-01-04"]),
        ("Cases by ISO week\nyear,week,cases\n2021,W01,1", ["2021-01-04"]),
        ("REGION TYPE,REGION,YEAR,WEEK,CASES\nStates,A,2021,1,1\nTotal,,,99,1", ["2021-01-03"]),
    ],
)
def test_the_file_settles_the_system_of_weeks(read, text, expected):
    assert days(read(text, time=["year", "week"])) == expected


def test_a_week_53_of_both_systems_settles_nothing(read):
    with pytest.raises(InputError, match=r"line 2: .*2020-12-28 in ISO.*2020-12-27 in MMWR.*`weeks="):
        read("year,week,cases\n2020,53,1", time=["year", "week"])


def test_months_are_not_taken_for_weeks(read):
    assert days(read("year,month,cases\n2020,3,1", time=["year", "month"])) == ["2020-03-01"]
    assert days(read("y,m,d,cases\n2020,Mar,15,1", time=["y", "m", "d"])) == ["2020-03-15"]


def test_week_numbers_alone_cannot_pass_new_year(read):
    with pytest.raises(InputError, match="line 4: the week numbers pass New Year"):
        read(column(51, 52, 1, 2, name="week"), time="week")


@settings(max_examples=40)
@given(st.dates(dt.date(1900, 1, 1), dt.date(2100, 1, 1)))
def test_weeks_agree_with_the_calendar(date):
    def start(year, week, weeks):
        frame = pd.DataFrame({"year": [year], "week": [week], "n": [1]})
        return jaxepi.read_data(frame, time=["year", "week"], values="n", weeks=weeks).index[0].date()

    assert start(*date.isocalendar()[:2], "iso") == date - dt.timedelta(date.weekday())
    # An MMWR week runs from Sunday and belongs to the year of its Wednesday.
    sunday = date - dt.timedelta(date.isoweekday() % 7)
    wednesday = (sunday + dt.timedelta(3)).timetuple()
    assert start(wednesday.tm_year, (wednesday.tm_yday - 1) // 7 + 1, "mmwr") == sunday
