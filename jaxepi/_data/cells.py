"""Cells of a table, and how names and labels are compared."""

import datetime as dt
import functools
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np
import pandas as pd

Cell = str | float | dt.datetime
Row = Sequence[Cell]

_INVISIBLE = re.compile("[\u00ad\u200b-\u200f\u202a-\u202e\u2060\ufeff]")
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-") | {"\u2019": "'"})
_FOOTNOTE = re.compile(r"(?<=[^\s*])\s?(?:[*†‡§]{1,3}|[¹²³⁰⁴-⁹ᵃᵇᶜᵈᵉ]{1,2}[)⁾]?)$")
_TOTAL = re.compile(
    r"(grand |sub-? ?)?(totals?|totale|totales|totalt|totaal|totaux|sum|summe|summa|suma|overall|average|mean"
    r"|gesamt(summe|ergebnis)?|insgesamt|zusammen|i ?alt|yhteensä|razem"
    r"|ogółem|celkem|toplam|итого|всего)\b"
    r"|(all|alle|合計|合计|総計|总计|합계)$"
)


@dataclass(frozen=True)
class Grid:
    """One way to see a source as rows: a sheet, a DataFrame, or text split at one separator."""

    name: str
    records: Callable[[], Iterator[tuple[int, Row]]]  # each row with its line number
    unit: str = "row"
    separator: str | None = None
    sheet: str | None = None
    hidden: bool = False
    guessed_encoding: str | None = None
    epoch: dt.datetime = dt.datetime(1899, 12, 30)  # day 0 of a spreadsheet's serial dates


def to_cell(value: object) -> Cell:
    """A value of a workbook, a DataFrame or an option, as text, a number or a moment."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return "" if value != value else float(value)
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, pd.Period):
        return to_cell(value.start_time)
    if isinstance(value, np.datetime64):
        return to_cell(pd.Timestamp(value))
    if isinstance(value, dt.datetime):
        return dt.datetime.combine(value.date(), value.time())
    if isinstance(value, dt.date):
        return dt.datetime.combine(value, dt.time())
    if isinstance(value, dt.timedelta):
        return value / dt.timedelta(days=1)
    if isinstance(value, numbers.Real | Decimal):
        return to_cell(float(str(value) if isinstance(value, int) else value))  # Too large is inf, not an error.
    return "" if pd.isna(value) is True else str(value)  # pyright: ignore[reportArgumentType]


def spell(cell: Cell) -> str:
    """A cell as its reader sees it."""
    if isinstance(cell, dt.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def quote(cell: Cell) -> str:
    text = spell(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def unbracketed(text: str) -> str:
    """A plain number or date without a footnote such as [1] or (p). In a name, these may be an index."""
    return re.sub(r"(?<=\d) ?(\[\w{1,2}\]|\([a-z]\))$", "", plain(text)).removeprefix("'")


def plain(text: str) -> str:
    """Lower-case text without the typography: odd spaces and dashes, wide digits, footnote marks."""
    # Footnotes go first, or normalising would turn 12² into 122.
    text = _FOOTNOTE.sub("", _INVISIBLE.sub("", text).strip())
    if not text.isascii():
        text = re.sub("(?<=[0-9])(?=[¹²³⁰⁴-⁹])", "^", text)
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return " ".join(text.casefold().split())


@functools.lru_cache(maxsize=4096)
def key(cell: Cell) -> str:
    """What two spellings of a name share: 'New cases', 'new_cases' and 'NewCases' have one key."""
    text = plain(spell(cell))
    if re.fullmatch(r"-?\d{1,15}([.,]\d+)?(e[-+]?\d{1,2})?", text):
        return spell(float(text.replace(",", ".")))
    # Between digits a separator counts: ages 1-4 are not age 14. So does a final minus, as in HIV-.
    text = re.sub(r"(?<=\d)[\s_.-]+(?=\d)", "~", text)
    return re.sub(r"[\s_.:#\"]|-(?!$)", "", text)


@functools.lru_cache(maxsize=4096)
def says_total(cell: Cell) -> bool:
    return isinstance(cell, str) and _TOTAL.match(plain(cell)) is not None
