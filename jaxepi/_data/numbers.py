"""Numbers with either decimal mark and any thousands mark."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from jaxepi._data.cells import Cell, plain, quote, spell, unbracketed

if TYPE_CHECKING:
    from jaxepi._data.table import Table

_GAPS = frozenset(
    {
        "",
        "na",
        "n/a",
        "n.a.",
        "n.a",
        "<na>",
        "#n/a",
        "#nv",
        "nan",
        "null",
        "\\n",
        "none",
        "missing",
        "unknown",
    }
    | {"x", "[x]", ".", "..", "...", ":", "?", "*", "nd", "n.d.", "nr", "k.a.", "not reported"}
)
_DASHES = frozenset(("-", "--", "---"))
_SAMPLE_ROWS = 2000


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Groups of two before the last are Indian: 1,23,456.
    indian = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if thousands == "," else ""
    whole = rf"\d+|[1-9]\d{{0,2}}(?P<mark>[{thousands} '])\d{{3}}(?:(?P=mark)\d{{3}})*{indian}"
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?")


_POINT, _COMMA = _pattern(".", ","), _pattern(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ", '"), str.maketrans(",", ".", ". '")


def readings(cell: Cell) -> tuple[float | None, float | None]:
    """The cell's value if the decimal mark is a point, and if it is a comma. None where it has none."""
    if not isinstance(cell, str):
        return (cell, cell) if isinstance(cell, float) and math.isfinite(cell) else (None, None)
    if len(cell) < 16 and cell.isdecimal():
        return float(cell), float(cell)
    if len(cell) > 400:
        return None, None
    text = unbracketed(cell)
    if text.startswith('="'):  # How exports stop a spreadsheet from reformatting a value
        text = text[1:].strip('"')
    percent = "e-2" if text.endswith("%") and "e" not in text else ""
    text = text[:-1].rstrip() if percent else text
    point = float(text.translate(_FROM_POINT) + percent) if _POINT.fullmatch(text) else None
    comma = float(text.translate(_FROM_COMMA) + percent) if _COMMA.fullmatch(text) else None
    if math.isinf(point or 0) or math.isinf(comma or 0):
        return None, None
    if point is not None and comma is not None and ("e" in text or percent):
        # Nobody groups the thousands of a mantissa or a percentage.
        return (None, comma) if "," in text else (point, None)
    return point, comma


def is_number(cell: Cell) -> bool:
    return readings(cell) != (None, None)


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and (plain(cell) in _GAPS or plain(cell) in _DASHES)


def read_values(table: Table, name: str, rows: list[int]) -> np.ndarray:
    """The numbers of the column `name` in `rows`, with NaN for gaps."""
    column = table.column(name)
    first: dict[Cell, int] = {}
    for i in rows:
        first.setdefault(column[i], i)
    declared = dict.fromkeys(map(plain, table.options.missing), math.nan)
    declared |= dict.fromkeys(map(plain, table.options.zeros), 0.0)
    values: dict[Cell, float] = {}
    for cell, i in first.items():
        if declared and plain(spell(cell)) in declared:
            values[cell] = declared[plain(spell(cell))]
        elif not is_number(cell):
            _check_gap(table, name, i, cell)
            values[cell] = math.nan
    numbers = read_numbers(table, name, {cell: i for cell, i in first.items() if cell not in values})
    codes = {value for text in table.options.missing for value in readings(text)}
    values |= {cell: math.nan if value in codes else value for cell, value in numbers.items()}
    return np.array([values[column[i]] for i in rows], dtype=float)


def _check_gap(table: Table, name: str, i: int, cell: Cell) -> None:
    text, shown = plain(spell(cell)), quote(cell)
    if text in _GAPS:
        return
    if text in _DASHES:
        table.doubt(
            i,
            f"{shown} in {name!r} was read as a gap, but some agencies write it for zero. "
            f"Say which with `missing=[{shown}]` or `zeros=[{shown}]`.",
        )
    elif re.fullmatch(r"#[\w/]+[!?]", text):
        table.doubt(i, f"the spreadsheet error {shown} in {name!r} was read as a gap. Mend its formula.")
    else:
        raise table.error(
            i,
            f"{shown} in {name!r} is not a number. Correct it, or read it as a gap with `missing=[{shown}]`.",
        )


def read_numbers(table: Table, name: str, cells: dict[Cell, int]) -> dict[Cell, float]:
    """The value of each of the numeric `cells` (given with a row that holds it), under one decimal mark."""
    both = {cell: readings(cell) for cell in cells}
    open_ = [cell for cell, (point, comma) in both.items() if point != comma]
    mark = table.options.decimal or (_decimal_mark(table, name, open_, cells) if open_ else ".")
    values = {}
    for cell, (point, comma) in both.items():
        value = point if mark == "." else comma
        if value is None:
            raise table.error(
                cells[cell],
                f"{quote(cell)} in {name!r} is not a number with {mark!r} as the decimal mark. "
                "Write the whole column one way, or correct `decimal`.",
            )
        values[cell] = value
    return values


def _marks(cells: Iterable[Cell]) -> list[str]:
    """The decimal mark that each cell proves, for those that prove one."""
    pairs = (readings(cell) for cell in cells)
    return ["," if point is None else "." for point, comma in pairs if (point is None) != (comma is None)]


def _decimal_mark(table: Table, name: str, open_: list[Cell], rows: dict[Cell, int]) -> str:
    """Settle 1.260 from the selected rows, then the whole column, then the other columns."""
    column = set(table.column(name))
    if own := _marks(open_) or _marks(column):
        return max(".,", key=own.count)
    others = _marks_elsewhere(table)
    example = open_[0]
    as_decimal, as_thousands = (".", ",") if "." in spell(example) else (",", ".")
    # A mark that appears from 1000 on and not before (980, 1.260) looks like a thousands mark.
    pairs = {cell: readings(cell) for cell in column}
    whole = max((abs(point) for point, comma in pairs.values() if point and point == comma), default=0)
    counts = 100 <= whole < 1000
    if others == {as_thousands} or (others == {as_decimal} and not counts):
        return others.pop()
    if not others:
        # A program that writes 980 for 980.000 would write 1.26 for 1.260.
        if counts and any(spell(cell).endswith("0") for cell, pair in pairs.items() if pair[0] != pair[1]):
            return as_thousands
        # Commas separate fields where the point is the decimal mark.
        if table.grid.separator == "," and (as_thousands == "." or not 0 < whole < 1000):
            return "."
    point, comma = readings(example)
    raise table.error(
        rows[example],
        f"{quote(example)} in {name!r} may be {point:g} or {comma:g}, "
        "and the other numbers do not tell which. "
        f'Set `decimal="."` for {point:g} or `decimal=","` for {comma:g}.',
    )


def _marks_elsewhere(table: Table) -> set[str]:
    """The decimal marks that a sample of all numeric columns proves."""
    marks = set()
    for cells in zip(*table.rows[:: max(1, len(table.rows) // _SAMPLE_ROWS)], strict=False):
        filled = [cell for cell in set(cells) if not is_gap(cell)]
        if sum(map(is_number, filled)) > len(filled) / 2:
            marks.update(_marks(filled))
    return marks
