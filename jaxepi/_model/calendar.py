"""Calendar dates in and out. A model with a start date counts time in days from it."""

import datetime
from typing import Any

import numpy as np

from .._errors import InputError

_DAY = np.timedelta64(1, "D")


def is_date(value: Any) -> bool:
    """Whether `value` is a date, or a sequence of dates, rather than numbers."""
    if isinstance(value, list | tuple):
        return any(is_date(item) for item in value)
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    return isinstance(value, datetime.date | str) or kind in ("M", "U", "O")


def as_dates(value: Any, place: str) -> np.ndarray:
    items = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if items.dtype.kind == "M":
        return items.astype("datetime64[us]")
    return np.array([_as_date(item, place) for item in items.ravel().tolist()]).reshape(items.shape)


def _as_date(item: Any, place: str) -> np.datetime64:
    try:
        moment = datetime.datetime.fromisoformat(item) if isinstance(item, str) else item
    except ValueError:
        moment = None
    if isinstance(moment, datetime.datetime):
        moment = moment.replace(tzinfo=None)
    if not isinstance(moment, datetime.date | np.datetime64):
        raise InputError(f"{place}: {str(item)[:60]!r} is not a date. Write it as 2020-03-15.")
    return np.datetime64(moment, "us")  # pyright: ignore


def to_days(value: Any, start_date: datetime.date | None, place: str) -> np.ndarray:
    dates = as_dates(value, place)
    if start_date is None:
        raise InputError(f"{place}: dates need the date of t = 0. Give the model a `start_date`.")
    return np.asarray((dates - np.datetime64(start_date, "us")) / _DAY)


def to_dates(days: Any, start_date: datetime.date) -> np.ndarray:
    seconds = np.round(np.asarray(days, dtype=float) * 86400).astype("timedelta64[s]")
    return np.datetime64(start_date, "s") + seconds
