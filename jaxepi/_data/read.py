"""The public reader."""

import datetime as dt
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from jaxepi._data.layout import find_table
from jaxepi._data.options import check_options
from jaxepi._data.rows import select_rows
from jaxepi._data.series import assemble
from jaxepi._data.sources import grids
from jaxepi._data.times import read_times
from jaxepi._errors import JaxepiWarning

_WARNINGS_SHOWN = 10


def read_data(
    path: str | os.PathLike[str] | pd.DataFrame | pd.Series,
    *,
    time: str | Sequence[str],
    values: str | Sequence[str],
    where: Mapping[str, Any] | None = None,
    by: str | None = None,
    since: float | str | dt.date | None = None,
    until: float | str | dt.date | None = None,
    repeats: str | None = None,
    cumulative: bool | str | Sequence[str] | None = None,
    missing: str | float | Sequence[str | float] = (),
    zeros: str | Sequence[str] = (),
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    weeks: str | None = None,
) -> pd.DataFrame:
    """Read time series from a CSV, TSV or Excel file as it was published, or from a DataFrame.

    The encoding, separator, header, sheet and the spelling of numbers and dates are taken from the
    file. Titles, notes and totals are skipped. Where the file can be read in two ways, the error names
    the line, the value and the option that settles it.

    Args:
        path: The file, or a DataFrame.
        time: The column of numbers, dates or weeks; or `[year, week]`, `[year, month]` or
            `[year, month, day]`. A week or month is dated by its first day.
        values: The column or columns to read.
        where: Keep the rows with this label, or one of these labels, in each column named.
        by: A column of group labels. Each group gets a column, named `label`, or `value[label]` if
            there are several `values`.
        since: The first time to keep.
        until: The last time to keep.
        repeats: How to combine rows with the same time: "sum", "mean", "first" or "last".
        cumulative: Whether the values, or which of them, are running totals. Their falls are reported
            and never changed. By default the name and shape of a series decide.
        missing: Further marks for a gap, such as "<5" or -999.
        zeros: Marks that mean zero, such as "-" or "".
        sheet: The name of the sheet, where several have the columns.
        encoding: The code page of a file that is not Unicode, such as "cp1250".
        separator: The character between fields, or "tab" or "space".
        decimal: The decimal mark, "." or ",".
        dayfirst: Whether 01/02/2020 is the first of February.
        date_format: A `strptime` pattern, "serial" for a spreadsheet's day numbers, or "number".
        weeks: "iso" (from Monday) or "mmwr" (from Sunday).

    Returns:
        Floats, with NaN for gaps, under the names as you spelt them. The index is sorted and unique:
        floats for numeric times, a `DatetimeIndex` for dates. For weeks, months and quarters,
        `attrs["dated"]` is `"start"`, so that a fit counts over the period that begins at each date.

    >>> import pandas as pd
    >>> report = pd.DataFrame(
    ...     {
    ...         "Week": ["2020-W11", "2020-W10", "2020-W10", "Total"],
    ...         "Region": ["North", "North", "South", ""],
    ...         "New cases": ["1 260", "980", "12", "2 252"],
    ...     }
    ... )
    >>> cases = jaxepi.read_data(report, time="week", values="new_cases", by="region")
    >>> cases["North"].tolist(), cases["South"].tolist(), str(cases.index[0].date())
    ([980.0, 1260.0], [12.0, nan], '2020-03-02')
    """
    options = check_options(
        time=time,
        values=values,
        where=where,
        by=by,
        since=since,
        until=until,
        repeats=repeats,
        cumulative=cumulative,
        missing=missing,
        zeros=zeros,
        sheet=sheet,
        encoding=encoding,
        separator=separator,
        decimal=decimal,
        dayfirst=dayfirst,
        date_format=date_format,
        weeks=weeks,
    )
    table = find_table(grids(path, options), options)
    frame = assemble(table, *select_rows(table, read_times(table)))
    if table.periods:
        frame.attrs["dated"] = "start"
    doubts = table.doubts[:_WARNINGS_SHOWN]
    if more := len(table.doubts) - len(doubts):
        doubts.append(f"{table.grid.name} gave {more} more warnings. Read fewer series at once to see them.")
    for doubt in doubts:
        warnings.warn(doubt, JaxepiWarning, stacklevel=2)
    return frame
