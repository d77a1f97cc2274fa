"""ISO weeks (from Monday) and MMWR weeks (from Sunday), dated by their first day."""

import datetime as dt
import re

import epiweeks

from jaxepi._data.cells import key, plain
from jaxepi._data.dates import Week
from jaxepi._data.table import Table

# The CDC's FluView downloads all start with these columns, and count in MMWR weeks without saying so.
_FLUVIEW = {"regiontype", "region", "year", "week"}
_NAMED = {
    "mmwr": r"mmwr|cdc ?_?week",
    "iso": r"(?<![a-z])iso[ _-]?(w|y|8601)|(week|year)[ _(]*iso|woche|\bkw\b|vecka|\bu[gk]e\b",
}


def week_starts(table: Table, weeks: dict[Week, int]) -> dict[Week, dt.datetime]:
    """The date of each of `weeks` (given with a row that holds it), in the one system that the file uses."""
    system = table.options.weeks or _system(table, weeks)
    dates = {}
    for week, i in weeks.items():
        start = _start(week, system)
        if start is None:
            raise table.error(
                i,
                f"{week.year} has no {system.upper()} week {week.week}. "
                "Correct it, or set `weeks` to the file's system, 'iso' or 'mmwr'.",
            )
        dates[week] = start
    return dates


def _start(week: Week, system: str) -> dt.datetime | None:
    try:
        start = epiweeks.Week(week.year, week.week, "cdc" if system == "mmwr" else "iso").startdate()
        return dt.datetime.combine(start, dt.time()) + dt.timedelta(days=week.day - 1)
    except (ValueError, OverflowError):
        return None


def _system(table: Table, weeks: dict[Week, int]) -> str:
    proved = {}
    for week, i in weeks.items():
        possible = [system for system in _NAMED if _start(week, system)]
        if not possible:
            raise table.error(i, f"{week.year} has no week {week.week}, in ISO or MMWR weeks. Correct it.")
        if len(possible) == 1:
            proved[possible[0]] = week
    columns = " ".join(table.header[table.positions[name]] for name in table.options.time)
    for text in (columns, table.title, " ".join(table.header)):
        named = [system for system, pattern in _NAMED.items() if re.search(pattern, plain(text))]
        if len(named) == 1:
            return named[0]
    if proved:
        return next(iter(proved))
    if any(week.iso_notation for week in weeks):
        return "iso"
    if _FLUVIEW.issubset(map(key, table.header)):
        return "mmwr"
    week, i = next(iter(weeks.items()))
    raise table.error(
        i,
        f"week {week.week} of {week.year} starts on {_start(week, 'iso'):%Y-%m-%d} in ISO weeks and on "
        f"{_start(week, 'mmwr'):%Y-%m-%d} in MMWR (CDC) weeks, and the file does not say which it uses. "
        'Set `weeks="iso"` or `weeks="mmwr"`.',
    )
