"""The stretch of time that each count covers. It never reaches back over a gap, or to the start of the run."""

import dataclasses
import datetime

import numpy as np
import pandas as pd

from .._errors import InputError
from .._model.calendar import to_dates, to_days
from .observation import Observation

_SLACK = 0.02  # of an interval, for times such as 1/52 of a year that were rounded when they were saved


@dataclasses.dataclass(frozen=True)
class Interval:
    length: float | str  # or "month", or "previous"
    dated: str
    start_date: datetime.date | None

    def spans(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """When the interval of each row opens and closes; NaN where no neighbouring row tells."""
        sign = 1 if self.dated == "start" else -1
        neighbours = np.append(times[1:], np.nan) if sign > 0 else np.append(np.nan, times[:-1])
        if self.length == "previous":
            other = neighbours
        elif self.length == "month":
            other = self.months_after(times, sign)
        else:
            other = times + sign * float(self.length)
            other = np.where(np.abs(other - neighbours) <= _SLACK * float(self.length), neighbours, other)
        return (times, other) if sign > 0 else (other, times)

    def months_after(self, times: np.ndarray, count: int) -> np.ndarray:
        assert self.start_date is not None
        dates = pd.DatetimeIndex(to_dates(times, self.start_date))
        shifted = dates + pd.DateOffset(months=count)
        shifted = shifted + pd.offsets.MonthEnd(0) if _month_ends(dates) else shifted
        return to_days(shifted.to_numpy(), self.start_date, "data")


def _month_ends(dates: pd.DatetimeIndex) -> bool:
    return bool(pd.Series(dates).dt.is_month_end.all())


def find_interval(
    part: Observation,
    rows: np.ndarray,
    filled: np.ndarray,
    dated: str | None,
    start_date: datetime.date | None,
    place: str,
) -> Interval:
    """The interval that was declared, or else the one that the rows' spacing shows."""
    length, firsts, times = part.interval, False, rows[filled]
    if length is None and 4 * np.sum(filled[1:] & filled[:-1]) < len(times) - 1:
        raise InputError(
            f"{place}: most counts have an empty row before them, which may be a missing report or part of a longer "
            "interval. Give the time that each count covers, as in interval = 1 or interval = 7."
        )
    if start_date is not None and len(times) > 1 and np.abs(times).max() < 1e5:
        dates = pd.DatetimeIndex(to_dates(times, start_date))
        firsts = bool(pd.Series(dates).dt.is_month_start.all())
        if length is None and (firsts or _month_ends(dates)) and np.diff(times).min() <= 31:
            length = "month"
    if length == "month" and start_date is None:
        raise InputError(f"{place}.interval: months need dates. Give the model a `start_date`.")
    if length is None:
        length = _spacing(rows[(rows >= times[0]) & (rows <= times[-1])], place)
    interval = Interval(length, part.dated or dated or ("start" if firsts and length == "month" else "end"), start_date)
    opens, closes = interval.spans(times)
    if (overlap := opens[1:] < closes[:-1]).any():
        at = int(overlap.argmax())
        raise InputError(
            f"{place}.interval: the rows at t = {times[at]:g} and {times[at + 1]:g} are closer than one interval, so "
            "they would count the same people twice. Shorten `interval`; of a rolling sum, keep one row per interval."
        )
    return interval


def _spacing(times: np.ndarray, place: str) -> float:
    steps = np.diff(times)
    if len(steps):
        shortest = steps[steps <= (1 + _SLACK) * steps.min()]
        usual = float(np.mean(shortest))
        # One stray row must not pass for the spacing, with every other row behind a gap.
        if 2 * len(shortest) >= len(steps) and (np.abs(steps / usual - np.round(steps / usual)) <= _SLACK).all():
            return usual
    raise InputError(
        f"{place}: the rows are not evenly spaced, so the time that each count covers is not clear. Give its length, "
        'as in interval = 7, or interval = "previous" if each count covers the time since the row before.'
    )
