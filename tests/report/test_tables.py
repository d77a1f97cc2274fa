import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxepi._report.tables import as_csv
from jaxepi._study.step import number


def cells(content, separator=","):
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=separator))


@given(st.text("=+-@;,\t\r\n \"'a1é", max_size=6))
def test_no_text_starts_a_formula_at_either_separator(text):
    content = as_csv(pd.DataFrame({text: [text], "x": [1.5]}, pd.Index([text], name=f"{text}i")))
    for separator in ",;":
        assert not any(cell.strip()[:1] in tuple("=+-@") for row in cells(content, separator) for cell in row)
    assert cells(content)[1][1].replace("'", "") == text.replace("'", "")


def test_numbers_dates_and_gaps_are_written_in_full():
    frame = pd.DataFrame({"x": [-1 / 3, np.nan]}, pd.to_datetime(["2020-03-01 00:00", "2020-03-01 12:00"]))
    assert cells(as_csv(frame.rename_axis("date"))) == [
        ["date", "x"],
        ["2020-03-01", "-0.3333333333333333"],
        ["2020-03-01 12:00:00", ""],
    ]


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (12345.6, "12,346"),
        (86.0338, "86.0"),
        (99.999, "100"),
        (0.0012345, "0.00123"),
        (-0.0, "0"),
        (3e-9, "3e-09"),
        (np.inf, "∞"),
    ],
)
def test_numbers_are_rounded_for_a_reader(value, text):
    assert number(value) == text
