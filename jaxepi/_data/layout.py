"""Find the table among titles, notes and other sheets, by the names that the caller asked for."""

import difflib
import itertools
import re
import statistics
from collections.abc import Callable
from dataclasses import dataclass

from jaxepi._data.cells import Grid, Row, key, quote, spell
from jaxepi._data.dates import stamp
from jaxepi._data.numbers import is_gap, is_number
from jaxepi._data.options import Options
from jaxepi._data.table import Table
from jaxepi._errors import InputError, suggest

_HEAD_ROWS = 200  # The header is among this many rows that are not empty.

Records = list[tuple[int, Row]]


@dataclass(frozen=True)
class _Header:
    row: int
    names: list[str]
    matches: dict[str, list[int]]
    time_columns: tuple[int, ...] = ()  # where time runs along the header


def find_table(grids: list[Grid], options: Options) -> Table:
    heads = [(grid, _records(grid, _HEAD_ROWS)) for grid in grids]
    finders: tuple[Callable[[Grid, list[Row], Options], _Header | None], ...] = (_down, _across, _names_only)
    for finder in finders:
        found = []
        for grid, head in heads:
            if header := finder(grid, [row for _, row in head], options):
                found.append((grid, header))
                if grid.sheet is None:
                    break
        found = [(grid, header) for grid, header in found if not grid.hidden] or found
        if len(found) > 1:
            sheets = ", ".join(repr(grid.sheet) for grid, _ in found)
            raise InputError(
                f"{found[0][0].name} is one of several with these columns ({sheets}). Choose one with `sheet`."
            )
        if found:
            grid, header = found[0]
            return (_melt if header.time_columns else _table)(grid, header, options)
    raise _no_header(heads, options)


def _records(grid: Grid, count: int | None = None) -> Records:
    filled = (record for record in grid.records() if record[1].count("") < len(record[1]))
    records: Records = []
    try:
        records.extend(itertools.islice(filled, count))
    except InputError:
        if count is None or grid.separator is None:  # Otherwise this may just be the wrong separator.
            raise
    return records


def _match(name: str, *spellings: list[str]) -> list[int]:
    """The columns with this name. An exact spelling wins, so that `S` and `s` can both be used."""
    for same in (str.strip, str.casefold, key):
        wanted = same(name)
        for names in spellings:
            if found := [j for j, text in enumerate(names) if text and same(text) == wanted]:
                return found
    return []


def _stacked(above: Row, row: Row) -> list[str]:
    """Names of a header in two rows: 'Guinea' over 'Cases' and 'Deaths' gives 'Guinea Cases', ..."""
    names, group = [], ""
    for upper, lower in itertools.zip_longest(map(spell, above), map(spell, row), fillvalue=""):
        group = upper or group
        names.append(f"{group} {lower}".strip() if lower and lower != upper else upper)
    return names


def _headers(head: list[Row], options: Options) -> list[_Header]:
    """The rows that hold every name."""
    headers = []
    for r, row in enumerate(head):
        own = [spell(cell) for cell in row]
        stacked = _stacked(head[r - 1], row) if r else own
        matches = {}
        for name in options.columns:
            matches[name] = _match(name, own, stacked)
            if not matches[name] and (name,) == options.time and own[0] == "" and r + 1 < len(head):
                # pandas and R leave the header blank over an index of dates.
                matches[name] = [] if isinstance(stamp(head[r + 1][0]), float | None) else [0]
            if not matches[name]:
                break
        else:
            repeated = any(len(found) > 1 or found[0] >= len(own) for found in matches.values())
            names = stacked if repeated else [text or stacked[j] for j, text in enumerate(own)]
            headers.append(_Header(r, names, matches))
            if len(headers) == 3:
                break
    return headers


def _down(grid: Grid, head: list[Row], options: Options) -> _Header | None:
    """A header with times below it."""
    for header in _headers(head, options):
        j = header.matches[options.time[0]][0]
        if any(len(row) > j and stamp(row[j]) is not None for row in head[header.row + 1 :]):
            return header
    return None


def _names_only(grid: Grid, head: list[Row], options: Options) -> _Header | None:
    """A header whose times need `date_format`, or are wrong or absent."""
    guessed_spaces = grid.separator == " " and options.separator is None
    return None if guessed_spaces else next(iter(_headers(head, options)), None)


def _across(grid: Grid, head: list[Row], options: Options) -> _Header | None:
    """A row of times, with a series in each row below it."""
    time_name, *parts = options.time
    if parts or (grid.separator == " " and options.separator is None):
        return None
    for r, row in enumerate(head[:-1]):
        names = [spell(cell) for cell in row]
        stamps = {j: time for j, cell in enumerate(row) if (time := stamp(cell)) is not None}
        dates = [j for j, time in stamps.items() if not isinstance(time, float)]
        numbers = [time for time in stamps.values() if isinstance(time, float)]
        if corner := _match(time_name, names):
            if any(stamp(cell) is not None for cells in head[r + 1 : r + 4] for cell in cells[corner[0] :][:1]):
                return None  # Time runs down this column after all, and some other name is wrong.
            columns = [j for j in stamps if j > corner[0]]
        elif _years_or_serials(numbers):
            columns = list(stamps)
        else:
            columns = dates
        below = [cells[j] for cells in head[r + 1 : r + 4] for j in columns[:20] if j < len(cells)]
        if len(columns) > 1 and sum(is_number(cell) or is_gap(cell) for cell in below) > 0.8 * len(below):
            matches = {name: _match(name, names) for name in options.selectors}
            return _Header(r, names, matches, tuple(columns))
    return None


def _years_or_serials(numbers: list[float]) -> bool:
    steps = {b - a for a, b in itertools.pairwise(numbers)}
    return len(numbers) > 2 and steps in ({1}, {7}) and (1500 < numbers[0] < 2200 or 25e3 < numbers[0] < 55e3)


def _positions(grid: Grid, header: _Header, line: int) -> dict[str, int]:
    for name, found in header.matches.items():
        if not found:
            labels = [text for j, text in enumerate(header.names) if j not in header.time_columns]
            raise InputError(f"{grid.name} has no column {name!r}. {suggest(name, labels)}")
        if len(found) > 1:
            raise _several_columns(grid, line, name, {j: header.names[j] for j in found})
    return {name: found[0] for name, found in header.matches.items()}


def _several_columns(grid: Grid, line: int, name: str, names: dict[int, str]) -> InputError:
    fix = "Use one of those names" if len(set(names.values())) > 1 else "Rename all but one"
    listed = ", ".join(f"{j + 1} ({quote(text)})" for j, text in list(names.items())[:6])
    return InputError(f"{grid.name}, {grid.unit} {line}: {name!r} could be any of the columns {listed}. {fix}.")


def _table(grid: Grid, header: _Header, options: Options) -> Table:
    records = _records(grid)
    (line, top), body = records[header.row], records[header.row + 1 :]
    positions, width = _positions(grid, header, line), len(header.names)
    if not body:
        raise InputError(f"{grid.name} has a header but no rows of data. Export or download it again.")

    below, stacked = body[0][1], _stacked(top, body[0][1])
    for name in options.values:
        j = positions[name]
        parts = below[j : j + 2]
        spans = top[j : j + 2] in ((top[j], ""), (top[j],)) if j < len(top) else False
        if spans and len(parts) == 2 and not any(is_gap(cell) or is_number(cell) for cell in parts):
            raise _several_columns(grid, line, name, {j: stacked[j], j + 1: stacked[j + 1]})

    # R numbers the rows in a first column that has no header. With commas, 1,5 could be a decimal.
    numbered = (len(row) == width + 1 and row[0] == str(n) and row[-1] for n, (_, row) in enumerate(body, 1))
    if grid.separator not in (None, ",") and all(numbered):
        body = [(number, row[1:]) for number, row in body]

    title = " ".join(spell(cell) for _, row in records[: header.row] for cell in row)
    table = Table(grid, options, header.names, positions, [], [number for number, _ in body], title)
    usual = max(width, statistics.mode(len(row) for _, row in body))
    for i, (_, row) in enumerate(body):
        if len(row) != width:
            # An unquoted 1,260 shifts the fields after it, and so does a gap between spaces.
            split = len(row) > usual and re.search(r",\d{1,3},\d{3},", "," + ",".join(map(spell, row)))
            if split or any(cell != "" for cell in row[width:]) or grid.separator == " ":
                table.malformed[i] = len(row)
            row = (*row[:width], *[""] * (width - len(row)))
        table.rows.append(row)
    if grid.separator:
        _check_quotes(table, grid.separator, body)
    return table


def _check_quotes(table: Table, separator: str, body: Records) -> None:
    """A stray quote turns the rows after it into the text of one cell."""
    j = table.positions[table.options.time[0]]
    for i, (line, row) in enumerate(body):
        if i + 1 < len(body) and body[i + 1][0] == line + 1:
            continue
        for cell in row:
            for inner in spell(cell).split("\n")[1:]:
                fields = inner.split(separator)
                if len(fields) > max(j, 1) and stamp(fields[j].strip()) is not None:
                    raise table.error(i, 'a quote (") opens here and swallows the rows below. Close or remove it.')


def _melt(grid: Grid, header: _Header, options: Options) -> Table:
    """Turn a table whose times run along the header into one row for each time and series."""
    records = _records(grid)
    (line, top), width = records[header.row], len(header.names)
    labels = sorted(set(range(width)) - set(header.time_columns))
    positions = {name: labels.index(j) for name, j in _positions(grid, header, line).items()}
    positions |= {options.time[0]: len(labels)} | dict.fromkeys(options.values, len(labels) + 1)
    body = []
    for number, row in records[header.row + 1 :]:
        if any(is_number(cell) for cell in row[width:]):
            raise InputError(
                f"{grid.name}, {grid.unit} {number}: there are {len(row)} fields under a header of {width}. "
                "Put quotes round any value that holds the separator."
            )
        row = (*row, *[""] * (width - len(row)))
        if any(is_number(row[j]) for j in header.time_columns):
            body.append((number, row))
    for j in labels:
        if header.time_columns[0] < j < header.time_columns[-1] and header.names[j][:1].isdigit():
            raise InputError(f"{grid.name}, {grid.unit} {line}: {quote(top[j])} is not a time. Correct it.")

    # `values` are labels of rows. Failing that, a single one names the cells themselves.
    texts = [[spell(row[j]) for _, row in body] for j in labels]
    series = {name: _match(name, *texts) for name in options.values}
    for name, found in series.items():
        if not found and (len(series) > 1 or (len(body) > 1 and not (options.selectors or options.repeats))):
            known = dict.fromkeys(text for column in texts for text in column if text and not is_number(text))
            raise InputError(
                f"{grid.name} has its times along {grid.unit} {line}, and no row labelled {name!r}. "
                f"{suggest(name, known)} Or pick rows with `where` or `by`."
            )
    title = " ".join(spell(cell) for _, row in records[: header.row] for cell in row)
    names = [*(header.names[j] for j in labels), options.time[0], ""]
    table, only = Table(grid, options, names, positions, [], [], title), []
    for name, found in series.items():
        for number, row in [body[i] for i in found] or body:
            start = [row[j] for j in labels]
            table.rows += [(*start, top[j], row[j]) for j in header.time_columns]
            table.lines += [number] * len(header.time_columns)
            only += [name] * len(header.time_columns)
    table.only = only
    return table


def _no_header(heads: list[tuple[Grid, Records]], options: Options) -> InputError:
    """Blame the row that looks most like the header."""
    best, most = None, (-1.0, False)
    for grid, head in heads:
        rows = [row for _, row in head]
        for r, (line, row) in enumerate(head[:40]):
            names = [spell(cell) for cell in row if cell != ""]
            keys = [key(name) for name in names[:500]]
            absent = [name for name in options.columns if not _match(name, names)]
            near = sum(bool(difflib.get_close_matches(key(name), keys, n=1)) for name in absent)
            score = len(options.columns) - len(absent) + near / 2 - (grid.separator == " ") * 0.75
            tabular = len(names) > 1 and r + 1 < len(rows) and len(rows[r + 1]) == len(row)
            if absent and (score, tabular) > most:
                best, most = (grid, line, names, absent[0]), (score, tabular)
    if best is None:
        return InputError(f"{heads[0][0].name} holds no table. Export or download it again.")
    grid, line, names, name = best
    message = f"{grid.name} has no column {name!r} in its header ({grid.unit} {line}). {suggest(name, names)}"
    if line < 0:
        message = f"The DataFrame has no column {name!r}. {suggest(name, names)}"
    elif all(stamp(text) is not None for text in names):
        message = f"{grid.name} has no header. Add a first line that names the columns, with {name!r} among them."
    elif len(names) == 1 and grid.separator:
        message += " If that is several names, set `separator`."
    if grid.guessed_encoding and not name.isascii():
        message += f" The file was read as {grid.guessed_encoding}; if that is wrong, set `encoding`."
    return InputError(message)
