"""Tables, for spreadsheets and for readers."""

import csv
import datetime
import io
import re
from typing import Any

import numpy as np
import pandas as pd

from .._study.step import number

# A spreadsheet runs a cell that starts with one of these signs. In many locales it also starts a cell at `;`.
_FORMULA = re.compile(r"""(^|[;\t\r\n])(?=[\s"]*[=+\-@＝＋－＠])""")


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with one row of headings, and with the named levels of its index as its first columns."""
    headings = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name) for name in frame.columns]
    named = [level for level, name in enumerate(frame.index.names) if name is not None]
    return frame.set_axis(headings, axis=1).reset_index(named, allow_duplicates=True).reset_index(drop=True)


def as_csv(frame: pd.DataFrame) -> bytes:
    """Numbers in full, and text that stays text when a spreadsheet opens the file."""
    frame, stream = flat(frame), io.StringIO()
    writer = csv.writer(stream, lineterminator="\r\n")
    writer.writerow(map(_stored, frame.columns))
    writer.writerows(zip(*(map(_stored, column.tolist()) for _, column in frame.items()), strict=True))
    text = stream.getvalue()
    # Without a byte-order mark Excel misreads letters beyond ASCII; with one, some other programs stumble.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", errors="replace")


def as_cells(frame: pd.DataFrame) -> tuple[list[str], list[bool], list[list[str]]]:
    """The headings, which columns are numbers, and the rows, rounded for a reader."""
    frame = flat(frame)
    columns = [column.tolist() for _, column in frame.items()]
    numeric = [all(_is_number(cell) or _is_gap(cell) for cell in column) for column in columns]
    return list(frame.columns), numeric, [list(map(shown, row)) for row in zip(*columns, strict=True)]


def as_text(frame: pd.DataFrame, most: int = 25) -> str:
    headings, numeric, rows = as_cells(frame.head(most))
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    lines = [
        "  ".join(c.rjust(w) if right else c.ljust(w) for c, w, right in zip(row, widths, numeric, strict=True))
        for row in (headings, *rows)
    ]
    lines += [f"and {len(frame) - most:,} more rows"] * (len(frame) > most)
    return "\n".join(f"  {line}".rstrip() for line in lines)


def shown(cell: Any) -> str:
    if _is_gap(cell):
        return "–"
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "minutes").removesuffix(" 00:00")
    return number(cell, 4) if _is_number(cell) else str(cell)


def _stored(cell: Any) -> Any:
    if _is_gap(cell):
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return cell if _is_number(cell) else _FORMULA.sub(r"\1'", str(cell))


def _is_number(cell: Any) -> bool:
    return isinstance(cell, int | float | np.integer | np.floating) and not isinstance(cell, bool)


def _is_gap(cell: Any) -> bool:
    return cell is None or cell is pd.NaT or cell is pd.NA or (isinstance(cell, float) and cell != cell)
