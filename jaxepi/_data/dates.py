"""What one cell says about time. What it leaves open, the whole column settles in `times`."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple

from jaxepi._data.cells import Cell, plain, unbracketed
from jaxepi._data.numbers import readings


class DayMonth(NamedTuple):
    """01/02/2020: a day and a month in either order."""

    first: int
    second: int
    year: str
    mark: str
    clock: dt.timedelta


class Week(NamedTuple):
    year: int
    week: int
    day: int = 1
    iso_notation: bool = False


class YearPart(NamedTuple):
    """2020-05: a month, a week, or the second year of a season."""

    year: int
    part: int


Stamp = dt.datetime | DayMonth | Week | YearPart | float

# English, German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_CLOCK = re.compile(
    r"(?:t|(?<=\d{4}):|,? (?:at )?)(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([ap])\.?m\.?)?"
    r" ?(?:z|utc|gmt|[a-z]{1,3}[sde]t)? ?(?:[-+]\d\d(?::?\d\d)?)?$"
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|mo|di|mi|do|fr|sa|so"
    r"|[a-z]+(?:tag|dag|woch|di)|dimanche)\.?,? "
)
_WEEK_WORD = r"(?:w|wk|week|kw|cw|ew|se?|v|uge|uke|vecka|semaine|semana)\.? ?"
_SHORT_YEAR_SLACK = 5  # years ahead that a two-digit year may lie


def stamp(cell: Cell) -> Stamp | None:
    """The time in a cell, or None. A number is provisional until the decimal mark is known."""
    if not isinstance(cell, str):
        return cell
    if len(cell) > 60 or not any(letter.isdigit() for letter in cell):
        return None
    text = without_unit(cell)
    number = next((value for value in readings(text) if value is not None), None)
    if number is not None:
        return number
    try:
        return _week_or_period(text) or _date(text)
    except (ValueError, OverflowError):  # 30 February
        return None


def without_unit(text: str) -> str:
    """'Day 3' is 3."""
    text = unbracketed(text)
    match = re.fullmatch(r"(?:day|week|wk|month|year|kw|[dwt])\.? ?(\d+)", text)
    return match[1] if match else text


def is_period(cell: Cell) -> bool:
    """Whether a cell that holds a date names a week, a month or a quarter, and no day in it."""
    if not isinstance(cell, str):
        return False
    numbers = re.findall(r"\d+", text := without_unit(cell))
    return len(numbers) == 2 if _week_or_period(text) else len(numbers) == 1 and len(numbers[0]) == 4


def month_number(word: str) -> int | None:
    """The month that a name or its first three or more letters can only mean."""
    word = unicodedata.normalize("NFD", plain(word)).encode("ascii", "ignore").decode().rstrip(".")
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if f" {word}" in f" {names}"]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def full_year(digits: str) -> int:
    """Two digits mean the latest such year that is not well in the future."""
    if len(digits) > 2:
        return int(digits)
    latest = dt.date.today().year + _SHORT_YEAR_SLACK
    return latest - (latest - int(digits)) % 100


def _week_or_period(text: str) -> Stamp | None:
    if match := re.fullmatch(r"(\d{4})-?w(\d\d?)(?:-?([1-7]))?", text):
        return Week(int(match[1]), int(match[2]), int(match[3] or 1), iso_notation=True)
    if match := re.fullmatch(rf"(?P<year>\d{{4}})[-/_, ]*(?P<word>{_WEEK_WORD})(?P<n>\d\d?)", text) or (
        re.fullmatch(rf"(?P<word>{_WEEK_WORD})(?P<n>\d\d?)[-/_, ]+(?P<year>\d{{4}})", text)
    ):
        # German and Scandinavian calendar weeks are ISO weeks by definition.
        return Week(int(match["year"]), int(match["n"]), 1, match["word"].startswith(("kw", "v", "u")))
    if match := re.fullmatch(r"(?P<year>\d{4})[- ]?q(?P<n>[1-4])", text) or (
        re.fullmatch(r"q(?P<n>[1-4])[-/ ](?P<year>\d{4})", text)
    ):
        return dt.datetime(int(match["year"]), 3 * int(match["n"]) - 2, 1)
    if match := re.fullmatch(r"(\d{4})(?:m|[年년] ?)(\d\d?)[月월]?", text):
        return dt.datetime(int(match[1]), int(match[2]), 1)
    if match := re.fullmatch(r"(?P<year>\d{4})[-/_ ](?P<n>\d\d?)", text) or (
        re.fullmatch(r"(?P<n>\d\d?)[-/](?P<year>\d{4})", text)
    ):
        return YearPart(int(match["year"]), int(match["n"]))
    return None


def _date(text: str) -> Stamp | None:
    clock = dt.timedelta()
    if match := _CLOCK.search(text):
        # The zone is dropped: a count dated at local midnight belongs to that local day.
        hour = int(match[1]) % 12 + 12 * (match[4] == "p") if match[4] else int(match[1])
        seconds = float((match[3] or "0").replace(",", "."))
        if hour > 24 or int(match[2]) > 59 or seconds >= 61:
            return None
        clock = dt.timedelta(hours=hour, minutes=int(match[2]), seconds=seconds)
        text = text[: match.start()]
    text = _WEEKDAY.sub("", text)
    if match := re.fullmatch(r"(\d{4})[-/._ 年년] ?(\d\d?)[-/._ 月월] ?(\d\d?)[.日일z]?", text) or (
        re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text)
    ):
        return dt.datetime(int(match[1]), int(match[2]), int(match[3])) + clock
    if match := re.fullmatch(r"(\d\d?)([-/._ ]) ?(\d\d?)\2 ?(\d{4}|\d\d)\.?", text):
        return DayMonth(int(match[1]), int(match[3]), match[4], match[2], clock)
    date = _named_month(text)
    return date and date + clock


def _named_month(text: str) -> dt.datetime | None:
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|de)\b", " ", text)
    words, numbers = re.findall(r"[^\W\d_]+", text), re.findall(r"\d+", text)
    month = month_number(words[0]) if len(words) == 1 else None
    if month is None:
        return None
    if len(numbers) == 1 and len(numbers[0]) == 4:
        return dt.datetime(int(numbers[0]), month, 1)
    if len(numbers) != 2:
        return None
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    return dt.datetime(full_year(year), month, int(day)) if len(year) in (2, 4) else None
