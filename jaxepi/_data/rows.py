"""Which rows are data, and which of those were asked for."""

import datetime as dt
import difflib
import itertools
import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable

from jaxepi._data.cells import Cell, key, quote, says_total, spell
from jaxepi._data.dates import stamp
from jaxepi._data.numbers import is_gap, is_number, readings
from jaxepi._data.table import Table
from jaxepi._data.times import WEEK_NAME, Time, heading
from jaxepi._errors import InputError, suggest

Labels = dict[int, str]  # by row

# A comment starts with #, but so do #REF! and the ##### of a column that is too narrow.
_NOTE = re.compile(
    r"#(?![\w/]+[!?]|N/A|#+$)|[*†‡©]+ ?[^\W\d]"
    r"|(notes?|sources?|quelle|fuente|fonte|bron|kilde|källa) ?:",
    re.IGNORECASE,
)
_NEARLY_A_TIME = re.compile(r"(\w+\.? ?)?\d\S*( \S+){0,2}")


def select_rows(table: Table, times: list[Time | None]) -> tuple[dict[int, Time], Labels | None]:
    """The time of each selected row and, under `by`, its group."""
    options = table.options
    timed = {i: time for i, time in enumerate(times) if time is not None}
    if not timed:
        raise _not_a_time(table, next((i for i in range(len(times)) if _has_numbers(table, i)), 0))
    last = max(timed)
    if _sums_the_times(table, timed, last):
        del timed[last]
    for i, count in table.malformed.items():
        if i in timed:
            raise table.error(
                i,
                f"there are {count} fields under a header of {len(table.header)}. Put quotes round any value "
                "that holds the separator (such as 1,260), "
                "and give every column a name and every gap a mark.",
            )

    rows, groups = list(range(len(times))), None
    for name in options.selectors:
        labels = _labels(table, name, timed)
        if name in options.where:
            labels = _keep(table, name, labels, timed)
            rows = [i for i in rows if i in labels]
        if name == options.by:
            groups = labels
    selected = {i: timed[i] for i in rows if i in timed}
    if not selected:
        raise InputError(f"{table.grid.name} has no row that meets all of `where` at once. Drop a condition.")
    _check_untimed(table, [i for i in rows if i not in timed], timed, selected)
    selected = _window(table, selected)
    _check_week_numbers(table, selected)
    return selected, groups


def _has_numbers(table: Table, i: int) -> bool:
    return any(is_number(table.rows[i][table.positions[name]]) for name in table.options.values)


def _time_text(table: Table, i: int) -> str:
    return " ".join(spell(table.rows[i][table.positions[name]]) for name in table.options.time).strip()


def _not_a_time(table: Table, i: int) -> InputError:
    text, names = _time_text(table, i), " and ".join(map(repr, table.options.time))
    if not text:
        return table.error(i, f"this row has values but no time in {names}. Fill it in or remove the row.")
    if table.options.date_format:
        fix = f"Correct it, or `date_format` ({table.options.date_format!r})."
    else:
        fix = "Correct it (a date needs its year), or give its pattern, as in `date_format='%d/%m/%Y'`."
    return table.error(i, f"{quote(text)} in {names} is not a valid time like the others. {fix}")


def _sums_the_times(table: Table, timed: dict[int, Time], last: int) -> bool:
    """A totals row may add up the day numbers too, and so pass for a late observation."""
    *others, total = (time if isinstance(time, float) else math.nan for time in timed.values())
    if not others or not any(map(says_total, table.rows[last])):
        return False
    summed = math.isclose(total, sum(others)) or math.isclose(total, sum(others) / len(others))
    return summed and _labelled_total(table, last, (i for i in timed if i != last))


def _labelled_total(table: Table, i: int, data: Iterable[int]) -> bool:
    """Whether a row says 'Total' other than as a group label, as 'All' ages may be."""
    words = {j: cell for j, cell in enumerate(table.rows[i]) if says_total(cell)}
    for k in data:
        if not words:
            break
        words = {j: cell for j, cell in words.items() if table.rows[k][j] != cell}
    return bool(words)


def _check_untimed(table: Table, rows: list[int], timed: dict[int, Time], selected: dict[int, Time]) -> None:
    """Units, notes and totals are dropped. An observation whose time is broken must not be."""
    first, last = min(timed), max(timed)
    columns = [table.positions[name] for name in table.options.values]
    sample = list(selected)[:: max(1, len(selected) // 200)]
    in_footer = False
    for i in rows:
        row, text = table.rows[i], _time_text(table, i)
        inside = first < i < last
        if _labelled_total(table, i, sample) and not re.match(r"\d+[-/.]\d+[-/.]", text):
            in_footer = i > last
        elif _NOTE.match(spell(row[0])):
            continue
        elif not _has_numbers(table, i):
            repeated_header = all(key(row[j]) in key(table.header[j]) for j in columns)
            if inside and not repeated_header and not all(is_gap(row[j]) for j in columns):
                raise _not_a_time(table, i)
        elif inside or _NEARLY_A_TIME.fullmatch(text):
            raise _not_a_time(table, i)
        elif not in_footer and (text or not _is_sum(table, i, selected)):
            what = f"{quote(text)} is not a time" if text else "there is no time"
            values = ", ".join(quote(row[j]) for j in columns)
            table.doubt(i, f"{what}, so this row ({values}) was left out. Date it if it is an observation.")


def _is_sum(table: Table, i: int, selected: dict[int, Time]) -> bool:
    j = table.positions[table.options.values[0]]
    terms = [readings(table.rows[k][j]) for k in selected]
    return any(
        total is not None and math.isclose(total, sum(term[mark] or 0 for term in terms), rel_tol=1e-6)
        for mark, total in enumerate(readings(table.rows[i][j]))
    )


def _labels(table: Table, name: str, timed: dict[int, Time]) -> Labels:
    """Each row's label, with 'Wien', 'wien ' and 'WIEN' under the commonest spelling."""
    column = table.column(name)
    counts = Counter(column[i] for i in timed)
    blanks = counts.pop("", 0)
    if table.only is None and column[min(timed)] != "" and blanks >= len(counts) == counts.total():
        # Each label heads its block, as merged cells do once they are saved as text.
        column = list(itertools.accumulate(column, lambda above, cell: above if cell == "" else cell))
    times: dict[Cell, set[Time]] = defaultdict(set)
    for i, time in timed.items():
        times[column[i]].add(time)
    usual: dict[str, Cell] = {}
    spelling = {}
    for cell, _ in Counter(column).most_common():
        main = usual.setdefault(key(cell), cell)
        # Spellings that run side by side in time, such as S and s, are different series.
        distinct = 2 * len(times[cell] & times[main]) > len(times[main])
        spelling[cell] = unicodedata.normalize("NFC", spell(cell if distinct else main))
    return {i: spelling[cell] for i, cell in enumerate(column)}


def _keep(table: Table, name: str, labels: Labels, timed: dict[int, Time]) -> Labels:
    """The rows with a label that `where` asks for, under the caller's spelling."""
    times: dict[str, set[Time]] = defaultdict(set)
    for i, time in timed.items():
        times[labels[i]].add(time)
    keys = {label: key(label) for label in times}
    wanted = {}
    for text in map(spell, table.options.where[name]):
        found = [text] if text in keys else [label for label in keys if keys[label] == key(text)]
        if not found:
            guess = table.grid.guessed_encoding
            hint = f" The file was read as {guess}; if that is wrong, set `encoding`." if guess else ""
            raise InputError(f"{table.grid.name} has no row with {text!r} in {name!r}. {suggest(text, keys)}{hint}")
        wanted |= dict.fromkeys(found, text)
    for label, other in itertools.product(wanted, keys):
        if other not in wanted and times[label].isdisjoint(times[other]) and _alike(keys[label], keys[other]):
            i = next(i for i in timed if labels[i] == other)
            table.doubt(
                i,
                f"{quote(other)} in {name!r} was left out, but fills a gap in {quote(label)}. "
                "If they are the same, correct it, or list both in `where`.",
            )
    return {i: wanted[label] for i, label in labels.items() if label in wanted}


def _alike(wanted: str, other: str) -> bool:
    if len(wanted) < 4 or any(letter.isdigit() for letter in wanted):
        return False
    return wanted in other or difflib.SequenceMatcher(None, wanted, other[:200]).ratio() > 0.85


def _window(table: Table, selected: dict[int, Time]) -> dict[int, Time]:
    if table.options.since is None and table.options.until is None:
        return selected
    first, last = min(selected.values()), max(selected.values())
    since, until = _bound("since", table.options.since, first), _bound("until", table.options.until, last)
    if table.options.until is not None and isinstance(until, dt.datetime) and until.time() == dt.time():
        until = dt.datetime.combine(until, dt.time.max)
    window = {i: time for i, time in selected.items() if since <= time <= until}  # pyright: ignore[reportOperatorIssue]
    if not window:
        raise InputError(
            f"{table.grid.name} has no row between `since` and `until`. It runs from {spell(first)} to {spell(last)}."
        )
    return window


def _bound(option: str, cell: Cell | None, default: Time) -> Time:
    bound = default if cell is None else stamp(cell)
    if isinstance(bound, float | dt.datetime) and type(bound) is type(default):
        return bound
    raise InputError(f"`{option}` must be a time like {spell(default)}, as in the data, not {quote(cell or '')}.")


def _check_week_numbers(table: Table, selected: dict[int, Time]) -> None:
    """Sorting weeks 51, 52, 1, 2 by number would put January before December."""
    weeks = {i: time for i, time in selected.items() if isinstance(time, float)}
    if table.options.date_format or not WEEK_NAME.search(heading(table)) or len(weeks) < 3:
        return
    steps = [(j, weeks[j] - weeks[i]) for i, j in itertools.pairwise(weeks) if weeks[i] != weeks[j]]
    turns = [j for j, step in steps if abs(step) != 1]
    if len(turns) == 1 and max(weeks.values()) in (52, 53) and abs(dict(steps)[turns[0]]) in (51, 52):
        raise table.error(
            turns[0],
            "the week numbers pass New Year here. Name the year's column too, as in `time=['year', 'week']`.",
        )
