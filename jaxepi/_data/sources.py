"""Delimited text, workbooks and DataFrames as grids of cells. A file's content decides its kind."""

import csv
import functools
import gzip
import io
import os
import re
import sys
import zlib
from collections.abc import Iterator

import pandas as pd

from jaxepi import _limits
from jaxepi._data.cells import Grid, Row, spell, to_cell
from jaxepi._data.options import Options
from jaxepi._data.text import decode, read_bytes, too_large
from jaxepi._data.workbook import is_workbook, sheet_grids
from jaxepi._errors import InputError

# Spaces come last, because a title splits at them too.
_SEPARATORS = (",", ";", "\t", "|", "，", " ")


def grids(source: object, options: Options) -> list[Grid]:
    """The grids in which to look for the table."""
    if isinstance(source, pd.Series):
        source = source.to_frame(options.values[0] if source.name is None else source.name)
    if isinstance(source, pd.DataFrame):
        return [_frame_grid(source, options)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"The data must be a file's path or a DataFrame, not {type(source).__name__}.")
    name = os.fspath(source)
    raw = read_bytes(source, limit=_limits.DATA_BYTES)
    if raw.startswith(b"\x1f\x8b"):
        raw = _gunzip(raw, name)
    if is_workbook(raw):
        return sheet_grids(raw, name, options.sheet)
    return _text_grids(raw, name, options)


def _gunzip(raw: bytes, name: str) -> bytes:
    try:
        raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(_limits.DATA_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a damaged gzip archive ({error}). Fetch it again.") from None
    if len(raw) > _limits.DATA_BYTES:
        raise too_large(f"{name} unpacks to more than", _limits.DATA_BYTES)
    return raw


def _text_grids(raw: bytes, name: str, options: Options) -> list[Grid]:
    labels = [spell(label) for labels in options.where.values() for label in labels]
    text, guess = decode(raw, name, encoding=options.encoding, expect=[*options.columns, *labels])
    if not text or text.isspace():
        raise InputError(f"{name} is empty. Export or download it again.")
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise InputError(f"{name} is a web page or XML, whatever its name says. Save it as CSV or .xlsx.")
    declared = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    if options.separator:
        separators = [options.separator]
    else:
        separators = [mark for mark in _SEPARATORS if mark in text] or [","]
        if declared and declared[1] not in '"\n':
            separators.insert(0, declared[1])
    return [
        Grid(name, functools.partial(_split, text, name, mark), "line", mark, guessed_encoding=guess)
        for mark in dict.fromkeys(separators)
    ]


def _split(text: str, name: str, separator: str) -> Iterator[tuple[int, Row]]:
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("#").lstrip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            # A long file repeats its dates and labels: interning stores each once.
            yield line, tuple(map(sys.intern, map(str.strip, row)))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f'{name}, line {line}: {error}. Look for a quote (") that is never closed.') from None


def _frame_grid(frame: pd.DataFrame, options: Options) -> Grid:
    header = [
        " ".join(spell(to_cell(part)) for part in name).strip() if isinstance(name, tuple) else to_cell(name)
        for name in frame.columns
    ]
    levels = {}
    for level, name in enumerate(frame.index.names):
        if name is None and isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
            name = options.time[0]
        if name is not None and to_cell(name) not in header:
            levels[level] = to_cell(name)

    def records() -> Iterator[tuple[int, Row]]:
        yield -1, (*levels.values(), *header)
        columns = [frame.index.get_level_values(level) for level in levels]
        columns += [frame.iloc[:, j] for j in range(len(header))]
        for position, row in enumerate(zip(*columns, strict=True)):
            yield position, tuple(map(to_cell, row))

    return Grid("the DataFrame", records)
