"""Selected rows to one column for each series and one row for each time."""

import datetime as dt
import re

import numpy as np
import pandas as pd

from jaxepi._data.cells import plain, quote, spell, to_cell
from jaxepi._data.numbers import is_number, read_values
from jaxepi._data.table import Table
from jaxepi._data.times import Time
from jaxepi._errors import InputError

_CUMULATIVE_NAME = re.compile(r"(?<![a-z])cum|cum$|[ck]umul|累[計计]|누적")


def assemble(table: Table, times: dict[int, Time], groups: dict[int, str] | None) -> pd.DataFrame:
    options = table.options
    labels = _group_order(table, {groups[i] for i in times}) if groups else [""]
    columns = {}
    for name in options.values:
        rows = [i for i in times if table.only is None or table.only[i] == name]
        entries = pd.DataFrame(
            {
                "row": rows,
                "time": _index([times[i] for i in rows]),
                "group": [groups[i] if groups else "" for i in rows],
                "value": read_values(table, name, rows),
            }
        )
        members = entries.groupby("group").indices
        for label in labels:
            title = label or "(blank)"
            title = name if not groups else title if len(options.values) == 1 else f"{name}[{title}]"
            series = _one_per_time(table, title, entries.iloc[members.get(label, [])])
            _report_falls(table, name, title, series)
            columns[title] = series["value"]

    index = _index(sorted(set(times.values()))).rename(options.time[0] if len(options.time) == 1 else "date")
    frame = pd.DataFrame({title: series.reindex(index) for title, series in columns.items()}, index, dtype=float)
    empty = [title for title, series in columns.items() if series.isna().all()]
    if empty:
        message = f"{table.grid.name} has no numbers for {', '.join(map(repr, empty[:8]))} in the selected rows."
        if len(empty) == len(columns):
            formulas = " If they are formulas, save the workbook from a spreadsheet." if table.grid.sheet else ""
            raise InputError(f"{message} Check `values` and `where`.{formulas}")
        table.doubts.append(message)
    return frame


def _index(times: list[Time]) -> pd.Index:
    # Microseconds, because nanoseconds do not reach back to the plague years.
    dated = bool(times) and isinstance(times[0], dt.datetime)
    return pd.Index(times, dtype="datetime64[us]" if dated else float)


def _group_order(table: Table, labels: set[str]) -> list[str]:
    """The order of `where`, or else one that does not depend on the order of the rows: 5-9 before 10-14."""
    asked = table.options.where.get(table.options.by or "")
    if asked:
        return list(dict.fromkeys(map(spell, asked)))
    accented = sorted(label for label in labels if not label.isascii())
    if accented and table.grid.guessed_encoding:
        table.doubts.append(
            f"{table.grid.name} does not say how it is encoded, "
            f"and was read as {table.grid.guessed_encoding}. "
            f"Set `encoding` to confirm that, or to correct labels such as {quote(accented[0])}."
        )
    return sorted(labels, key=lambda text: (re.sub(r"\d+", lambda n: n[0].zfill(20), plain(text)), text))


def _one_per_time(table: Table, title: str, entries: pd.DataFrame) -> pd.DataFrame:
    """The value at each time, sorted, with the row that it came from."""
    repeated = entries["time"].duplicated()
    if not repeated.any():
        return entries.set_index("time").sort_index()
    how = table.options.repeats
    if how is None:
        time = entries.loc[repeated, "time"].iloc[0]
        raise _repeated(table, time, entries.loc[entries["time"] == time, "row"].tolist())
    at_time = entries.groupby("time")
    merged = at_time.agg(row=("row", "last"), value=("value", how), known=("value", "count"))
    if how == "sum":
        sizes, largest = np.asarray(at_time.size()), np.asarray(at_time["value"].max())
        rows, known, sums = (np.asarray(merged[name]) for name in ("row", "known", "value"))
        # A sum that lacks a part is not the whole, and would pass for a dip.
        merged["value"] = sums = np.where(known < sizes, np.nan, sums)
        for i in rows[(known > 0) & (known < sizes)][:1]:
            table.doubt(
                i,
                f"some of the rows to be summed for {title!r} have a gap, so their sum is a gap too. "
                "If an empty cell means no cases, set `zeros=['']`.",
            )
        several = (sizes > 2) & (sums > 0)
        doubled = several & np.isclose(sums, 2 * largest, rtol=0.01)
        if doubled.sum() > max(1, 0.8 * several.sum()):
            table.doubt(
                rows[doubled][0],
                f"at each time one row of {title!r} equals the sum of the others, so `repeats='sum'` "
                "may count everything twice. Pick either the total or its parts with `where`.",
            )
    return merged


def _repeated(table: Table, time: object, rows: list[int]) -> InputError:
    options = table.options
    used = {table.positions[name] for name in (*options.time, *options.values)}
    first, second = (table.rows[i] for i in rows[:2])
    differing = [j for j in range(len(table.header)) if j not in used and first[j] != second[j]]
    differing.sort(key=lambda j: is_number(first[j]))
    combine = "set `repeats` to 'sum', 'mean', 'first' or 'last'"
    fix = f"Remove one, or {combine}."
    if differing:
        j = differing[0]
        name = table.header[j]
        fix = (
            f"They differ in {name!r} ({quote(first[j])}, {quote(second[j])}). Pick one with "
            f"`where={{{name!r}: {quote(first[j])}}}`, "
            f"get a column for each with `by={name!r}`, or {combine}."
        )
    return table.error(rows[1], f"the time {spell(to_cell(time))} is repeated from {table.line(rows[0])}. {fix}")


def _report_falls(table: Table, name: str, title: str, series: pd.DataFrame) -> None:
    known = series.dropna(subset="value")
    values = known["value"].to_numpy()
    steps = np.diff(values)
    falls = np.flatnonzero(steps < 0)
    if not falls.size:
        return
    declared = table.options.cumulative
    if declared is None:
        # Counts per interval fall about as often as they rise; a running total falls only when revised.
        climbs = np.count_nonzero(steps > 0) >= max(20, 9 * falls.size) and values[-1] >= 0.95 * values.max()
        if not (climbs or _CUMULATIVE_NAME.search(plain(name))):
            return
    elif name not in declared:
        return
    listed = "; ".join(
        f"{values[k]:.12g} to {values[k + 1]:.12g} at {spell(to_cell(known.index[k + 1]))} "
        f"({table.line(known['row'].iloc[k + 1])})"
        for k in falls[:5]
    )
    table.doubts.append(
        f"{table.grid.name}: {title!r} {'is' if declared else 'looks'} cumulative, but falls "
        f"{'once' if falls.size == 1 else f'{falls.size} times'}: "
        f"{listed}{'; ...' if falls.size > 5 else '.'} "
        "The values are kept as they are."
        + ("" if declared else " If it is not cumulative, set `cumulative` to false.")
    )
