"""Files as their publishers wrote them, read with nothing but `time`, `values` and `where`."""

import pandas as pd
import pytest

import jaxepi


def summary(frame):
    return len(frame), str(frame.index[0].date()), str(frame.index[-1].date()), frame.iloc[:, 0].sum()


@pytest.mark.parametrize(
    ("file", "time", "values", "where", "expected"),
    [
        (
            "dk_ssi_test_pos_over_time.csv",
            "Date",
            "NewPositive",
            None,
            (1108, "2020-01-27", "2023-02-07", 3400917),
        ),
        (
            "at_ages_timeline.csv",
            "Time",
            "AnzahlFaelle",
            {"Bundesland": "Österreich"},
            (100, "2020-02-26", "2020-06-04", 16758),
        ),
        (
            "us_cdc_ilinet.csv",
            ["YEAR", "WEEK"],
            "ILITOTAL",
            {"REGION": "Massachusetts"},
            (260, "2020-09-27", "2025-09-14", 413547),
        ),
        (
            "de_rki_influenza.tsv",
            "Meldewoche",
            "Fallzahl",
            {"Altersgruppe": "00+"},
            (338, "2019-12-30", "2026-06-15", 1368191),
        ),
        (
            "se_fohm_covid19.xlsx",
            "Statistikdatum",
            "Totalt_antal_fall",
            None,
            (60, "2020-02-04", "2020-04-03", 6078),
        ),
    ],
)
def test_rows_dates_and_sums(public_data, file, time, values, where, expected):
    frame = jaxepi.read_data(public_data / "surveillance" / file, time=time, values=values, where=where)
    assert summary(frame) == expected


def test_ebola_falls_are_reported_and_kept(public_data):
    file = public_data / "surveillance" / "ebola_country_timeseries.csv"
    with pytest.warns(jaxepi.JaxepiWarning, match="falls 4 times"):
        frame = jaxepi.read_data(file, time="Date", values="Cases_Liberia")
    assert summary(frame) == (122, "2014-03-22", "2015-01-05", 193833)
    assert frame["Cases_Liberia"].isna().sum() == 39


def test_deaths_without_a_date_are_reported(public_data):
    file = public_data / "surveillance" / "se_fohm_covid19.xlsx"
    with pytest.warns(jaxepi.JaxepiWarning, match="'Uppgift saknas' is not a time.*'12'"):
        assert len(jaxepi.read_data(file, time="Datum_avliden", values="Antal_avlidna")) == 33


def test_groups_agree_with_a_pandas_pivot(public_data):
    file = public_data / "austria_covid_beds.csv"
    frame = jaxepi.read_data(file, time="date", values="icu", by="region")
    expected = pd.read_csv(file).pivot(index="date", columns="region", values="icu")
    assert list(frame.columns) == list(expected.columns)
    assert (frame.to_numpy() == expected.to_numpy()).all()
