"""The time of each row. The whole column is the evidence, whichever rows are selected later."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import TypeVar

from jaxepi._data.cells import Cell, plain, quote, says_total, spell
from jaxepi._data.dates import DayMonth, Stamp, Week, YearPart, full_year, is_period, month_number, stamp, without_unit
from jaxepi._data.numbers import read_numbers
from jaxepi._data.table import Table
from jaxepi._data.weeks import week_starts

Time = float | dt.datetime
T = TypeVar("T")

WEEK_NAME = re.compile(r"week|woche|semaine|semana|settimana|vecka|\b(wk|kw|uge|uke)\b")
_MONTH_NAME = re.compile(r"month|monat|maand|månad|måned|\b(mois|mes|mês|mese|mon|mm)\b")
_PERIOD_START = re.compile(
    rf"^(?=.*({WEEK_NAME.pattern}|month|period))(?=.*(commenc|begin|start|d[ée]but|ini[cz]io))"
    r"|\bw/[bc]\b|^week of$|^(date ?)?start( ?date)?$"
)
_DATE_NAME = re.compile(r"date|datum|fecha|\b(dato|data)\b")


def read_times(table: Table) -> list[Time | None]:
    """A number for each row or a date for each row, and None for a row that has no time."""
    name, *parts = table.options.time
    if parts:
        return _from_parts(table)
    column = table.column(name)
    rows = _first_rows(column)
    pattern = table.options.date_format
    if pattern and "%" in pattern:
        times = {cell: _by_pattern(cell, pattern) for cell in rows}
        table.periods = not re.search("%-?[djcxuwaA]", pattern)
    else:
        times = _from_stamps(table, rows)
    if _PERIOD_START.search(heading(table)) and any(isinstance(time, dt.datetime) for time in times.values()):
        table.periods = True
    return [times.get(cell) for cell in column]


def heading(table: Table, part: int = 0) -> str:
    """The words in the name of a time column."""
    return plain(table.header[table.positions[table.options.time[part]]]).replace("_", " ")


def _first_rows(items: list[T]) -> dict[T, int]:
    rows: dict[T, int] = {}
    for i, item in enumerate(items):
        rows.setdefault(item, i)
    return rows


def _by_pattern(cell: Cell, pattern: str) -> dt.datetime | None:
    if isinstance(cell, dt.datetime):
        return cell
    try:
        return dt.datetime.strptime(spell(cell), pattern).replace(tzinfo=None)
    except (ValueError, re.error):
        return None


def _only(kind: type[T], stamps: Mapping[Cell, Stamp | None]) -> dict[Cell, T]:
    return {cell: value for cell, value in stamps.items() if isinstance(value, kind)}


def _from_stamps(table: Table, rows: dict[Cell, int]) -> Mapping[Cell, Time | None]:
    stamps = {cell: stamp(cell) for cell in rows}
    numbers = _only(float, stamps)
    if 2 * len(numbers) > sum(value is not None for value in stamps.values()):
        texts = {cell: without_unit(cell) if isinstance(cell, str) else cell for cell in numbers}
        values = read_numbers(table, table.options.time[0], {text: rows[cell] for cell, text in texts.items()})
        numbers = {cell: values[text] for cell, text in texts.items() if abs(values[text]) < float("inf")}
        coded = _coded_dates(table, numbers, rows)
        if coded is None:
            return numbers
        stamps |= coded

    parts = _only(YearPart, stamps)
    weekly = table.options.weeks or WEEK_NAME.search(heading(table))
    if len(parts) > 1 and all(part == (year + 1) % 100 for year, part in parts.values()) and not weekly:
        return {cell: float(season.year) for cell, season in parts.items()}  # 2019/20, 2020/21
    weekly = weekly or (any(p.part > 12 for p in parts.values()) and not _MONTH_NAME.search(heading(table)))
    stamps |= {cell: Week(*part) if weekly else _date(*part, 1) for cell, part in parts.items()}

    dates = _only(dt.datetime, stamps)
    named = [cell for cell in rows if cell in dates or isinstance(stamps[cell], Week)]
    table.periods = bool(named) and all(cell in parts or is_period(cell) for cell in named)
    if unordered := _only(DayMonth, stamps):
        _check_half_converted(table, unordered, rows)
        dates |= _day_month(table, unordered, rows)
    if weeks := _only(Week, stamps):
        starts = week_starts(table, {week: rows[cell] for cell, week in weeks.items()})
        dates |= {cell: starts[week] for cell, week in weeks.items()}
    return dates


def _date(year: int, month: int, day: int) -> dt.datetime | None:
    try:
        return dt.datetime(year, month, day)
    except (ValueError, OverflowError):
        return None


def _coded_dates(table: Table, numbers: dict[Cell, float], rows: dict[Cell, int]) -> dict[Cell, Stamp | None] | None:
    """Numbers that stand for dates: 20200131, 202005 and a spreadsheet's 43861. None for plain numbers."""
    form, name = table.options.date_format, heading(table)
    if form == "number" or not numbers:
        return None
    example = sorted(numbers, key=numbers.__getitem__)[len(numbers) // 2]
    typical = numbers[example]

    def mostly(pattern: str) -> bool:
        return sum(bool(re.fullmatch(pattern, spell(n))) for n in numbers.values()) >= 0.8 * len(numbers)

    if form is None and mostly(r"(1[5-9]|2[01])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])"):
        return {c: _date(int(n) // 10000, int(n) // 100 % 100, int(n) % 100) for c, n in numbers.items()}
    if form is None and mostly(r"(19|20)\d\d(0[1-9]|[1-4]\d|5[0-3])"):
        if not (table.options.weeks or WEEK_NAME.search(name) or _MONTH_NAME.search(name)):
            raise table.error(
                rows[example],
                f"the time {quote(example)} may be a year and a week, a year and a month, or a number. "
                'Set `weeks="iso"` or `"mmwr"`, `date_format="%Y%m"` or `date_format="number"`.',
            )
        return {cell: YearPart(*divmod(int(n), 100)) for cell, n in numbers.items()}
    if form == "serial" or (_DATE_NAME.search(name) and 10_000 < typical < 80_000):
        # Before March 1900 spreadsheets count a leap day that never was.
        return {
            cell: table.grid.epoch + dt.timedelta(seconds=round(n * 86400)) if 60 < n < 1e6 else None
            for cell, n in numbers.items()
        }
    if min(numbers.values()) > 25_000 and typical < 55_000:
        table.doubt(
            rows[example],
            f"the time {quote(example)} was read as a number, but may be a spreadsheet's way to store "
            f"{table.grid.epoch + dt.timedelta(days=typical):%Y-%m-%d}. "
            'Set `date_format="serial"` for dates or `date_format="number"`.',
        )
    return None


def _day_month(table: Table, cells: dict[Cell, DayMonth], rows: dict[Cell, int]) -> dict[Cell, dt.datetime]:
    def read(dayfirst: bool) -> dict[Cell, dt.datetime]:
        dates = {}
        for cell, (first, second, year, _, clock) in cells.items():
            date = _date(full_year(year), *((second, first) if dayfirst else (first, second)))
            if date and date.year < 9999:
                dates[cell] = date + clock
        return dates

    by_day, by_month = read(True), read(False)
    day_proof = next((cell for cell in by_day if cell not in by_month), None)
    month_proof = next((cell for cell in by_month if cell not in by_day), None)
    dayfirst = table.options.dayfirst
    if dayfirst is not None:
        if against := month_proof if dayfirst else day_proof:
            order = "day" if dayfirst else "month"
            raise table.error(
                rows[against], f"{quote(against)} cannot have the {order} first. Correct it or `dayfirst`."
            )
        return by_day if dayfirst else by_month
    _check_year_last(table, cells, by_day if day_proof or not month_proof else by_month, rows)
    if day_proof and month_proof:
        raise table.error(
            rows[day_proof],
            f"{quote(day_proof)} has the day first, "
            f"but {quote(month_proof)} in {table.line(rows[month_proof])} "
            "has the month first. Write all dates one way.",
        )
    if month_proof:
        return by_month
    # No country writes the month first with points.
    if day_proof or by_day == by_month or all(value.mark == "." for value in cells.values()):
        return by_day
    cell = next(cell for cell in by_day if by_day[cell] != by_month[cell])
    raise table.error(
        rows[cell],
        f"{quote(cell)} may be {by_day[cell]:%Y-%m-%d} (day first) or "
        f"{by_month[cell]:%Y-%m-%d} (month first), "
        "and no other date in the file tells which. Set `dayfirst` to true or false.",
    )


def _check_year_last(
    table: Table, cells: dict[Cell, DayMonth], dates: dict[Cell, dt.datetime], rows: dict[Cell, int]
) -> None:
    """20-03-01, 20-03-02 is two days in a row far more often than the same day of two years."""
    if not dates or any(len(value.year) > 2 for value in cells.values()):
        return
    others = [_date(full_year(str(v.first)), v.second, int(v.year)) for v in cells.values()]
    valid = [date for date in others if date]
    yearly = all((date.month, date.day) in ((1, 1), (12, 31)) for date in dates.values())
    if len(valid) < len(others) or yearly:
        return
    if max(valid) - min(valid) < max(dates.values()) - min(dates.values()):
        cell, value = next(iter(cells.items()))
        pattern = value.mark.join(("%y", "%m", "%d"))
        raise table.error(
            rows[cell],
            f'{quote(cell)} may have the year first or last. Set `date_format="{pattern}"` if it is first, '
            "or else `dayfirst` to true or false.",
        )


def _check_half_converted(table: Table, texts: dict[Cell, DayMonth], rows: dict[Cell, int]) -> None:
    """A spreadsheet in the wrong locale swaps day and month where it can, and leaves the rest as text."""
    stored = [cell for cell in rows if isinstance(cell, dt.datetime)]
    swappable = len(stored) > 1 and all(date.day <= 12 for date in stored)
    if swappable and all(max(text.first, text.second) > 12 for text in texts.values()):
        cell = next(iter(texts))
        table.doubt(
            rows[cell],
            f"{quote(cell)} is text, while every date up to the 12th is stored as a date. The spreadsheet "
            "may have swapped their day and month. Check them against the original.",
        )


def _whole(cell: Cell) -> int | None:
    value = stamp(cell)
    return int(value) if isinstance(value, float) and value.is_integer() else None


def _from_parts(table: Table) -> list[Time | None]:
    """[year, week], [year, month] or [year, month, day]."""
    columns = [table.column(name) for name in table.options.time]
    whole = {cell: _whole(cell) for column in columns for cell in set(column)}
    named = {cell: month_number(cell) for cell in set(columns[1]) if isinstance(cell, str)}
    monthly = len(columns) == 3 or any(named.values()) or bool(_MONTH_NAME.search(heading(table, 1)))
    table.periods = len(columns) == 2
    parts: list[tuple[int, int, int] | None] = []
    last = None
    for i, cells in enumerate(zip(*columns, strict=True)):
        year, part = whole[cells[0]], whole[cells[1]]
        part = named.get(cells[1]) if isinstance(cells[1], str) and part is None else part
        day = whole[cells[2]] if len(cells) == 3 else 1
        summed = ((part or 0) > 53 or (year or 0) > 2200) and any(map(says_total, table.rows[i]))
        if part is None or day is None or summed:
            parts.append(None)
            continue
        if cells[0] == "" and last and (part, day) >= last[1:]:  # The year is written where it changes.
            year = last[0]
        if year is not None and not 1000 <= year < 9999:
            raise table.error(
                i,
                f"{quote(cells[0])} in {table.options.time[0]!r} is not a year of four digits. "
                "Name the year first in `time`.",
            )
        last = None if year is None else (year, part, day)
        parts.append(last)
    rows = {part: i for part, i in _first_rows(parts).items() if part}
    if monthly or not rows:
        return [part and _date(*part) for part in parts]
    starts = week_starts(table, {Week(*part): i for part, i in rows.items()})
    return [part and starts[Week(*part)] for part in parts]
