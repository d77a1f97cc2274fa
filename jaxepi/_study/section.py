"""A table of a study file, read key by key with its types checked."""

import contextlib
import datetime
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError, suggest
from .._model.calendar import is_date, to_days

REQUIRED: Any = object()
TIME_KEYS = ("times", "since", "until", "step")


class Section(Mapping[str, Any]):
    """A mapping whose readers raise an `InputError` that starts with the key's dotted place.

    A reader returns its `default` unchecked if the key is absent; without a default, the key is required.
    """

    def __init__(self, place: str, table: Any, start_date: datetime.date | None = None) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"{place}: expected a table, headed [{place}], not {_shown(table)}.")
        self.place, self._table, self._start_date = place, table, start_date

    def __getitem__(self, key: str) -> Any:
        return self._table[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._table)

    def __len__(self) -> int:
        return len(self._table)

    def place_of(self, key: str) -> str:
        return f"{self.place}.{key}" if self.place else key

    def error(self, key: str, message: str) -> InputError:
        return InputError(f"{self.place_of(key)}: {message}")

    @contextlib.contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Put the key's place before each `InputError` raised inside, as by a function that is given its value."""
        try:
            yield
        except InputError as error:
            message = re.sub(rf"^({re.escape(key)}|params|ts): ", "", str(error))
            raise self.error(key, message.replace("`ts`", "`times`")) from None

    def allow(self, *keys: str) -> "Section":
        """This section, once it is known to hold no key but these."""
        for key in self:
            if key not in keys:
                raise self.error(key[:100], f"unknown key {key[:100]!r}. {suggest(key, keys)}")
        return self

    def section(self, key: str) -> "Section":
        """A table inside this one; an empty one if it is absent."""
        return Section(self.place_of(key), self.get(key, {}), self._start_date)

    def number(self, key: str, default: Any = REQUIRED, *, above: float = -math.inf, below: float = math.inf) -> Any:
        """A finite float, strictly between `above` and `below`."""
        if key not in self:
            return self._default(key, default)
        if not (_is_number(self[key]) and above < self[key] < below):
            limits = [f"{word} {limit:g}" for word, limit in (("above", above), ("below", below)) if _is_number(limit)]
            raise self._expected(key, f"a number {' and '.join(limits)}".strip())
        return float(self[key])

    def integer(self, key: str, default: Any = REQUIRED, *, least: int = 1, most: int = 10**9) -> Any:
        """An int from `least` to `most`; `1e4` counts as one."""
        if key not in self:
            return self._default(key, default)
        if not (_is_number(self[key]) and self[key] == int(self[key]) and least <= self[key] <= most):
            raise self._expected(key, f"a whole number from {least:,} to {most:,}")
        return int(self[key])

    def flag(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self:
            return self._default(key, default)
        if not isinstance(self[key], bool):
            raise self._expected(key, "true or false")
        return self[key]

    def text(self, key: str, default: Any = REQUIRED, *, choices: Iterable[str] | None = None) -> Any:
        if key not in self:
            return self._default(key, default)
        if not isinstance(self[key], str):
            raise self._expected(key, "text in quotes")
        return self.texts(key, choices=choices)[0]

    def texts(self, key: str, default: Any = REQUIRED, *, choices: Iterable[str] | None = None) -> Any:
        """A list of strings; one string stands for a list of one."""
        if key not in self:
            return self._default(key, default)
        items = [self[key]] if isinstance(self[key], str) else self[key]
        if not isinstance(items, list) or not all(isinstance(item, str) for item in items):
            raise self._expected(key, 'a list of texts in quotes, such as ["I", "R"]')
        known = None if choices is None else list(choices)
        for item in items:
            if known is not None and item not in known:
                raise self.error(key, f"{item[:100]!r} is not known here. {suggest(item, known)}")
        return items

    def bounds(self, key: str, default: Any = REQUIRED) -> Any:
        """`(lower, upper)` from a list of two numbers or dates."""
        if key not in self:
            return self._default(key, default)
        if not isinstance(self[key], list) or len(self[key]) != 2:
            raise self._expected(key, "[lower, upper]")
        lower, upper = (self._days(key, end, "[lower, upper]") for end in self[key])
        if not lower < upper:
            raise self.error(key, f"the lower end, {lower:g}, is not below the upper end, {upper:g}. Swap them.")
        return lower, upper

    def time(self, key: str, default: Any = REQUIRED) -> Any:
        """A model time, from a number or a date."""
        if key not in self:
            return self._default(key, default)
        return self._time(key, self[key], "a time, as a number or a date")

    def times(self, until: Any = REQUIRED, *, since: float = 0.0, count: int = 201) -> np.ndarray:
        """Output times from `TIME_KEYS`: a list `times`, or a grid from `since` to `until` at every `step`."""
        if "times" in self:
            return self._listed_times()
        since, until = self.time("since", since), self.time("until", until)
        if not 0 < until - since < math.inf:
            raise self.error("until", f"the end, {until:g}, is not after the start, {since:g}. Make it later.")
        if (step := self.number("step", None, above=0)) is None:
            return np.linspace(since, until, count)
        if (until - since) / step > _limits.STUDY_TIMES:
            raise self.error("step", f"that gives over {_limits.STUDY_TIMES:,} times, the limit. Take a longer step.")
        grid = since + step * np.arange(1, math.ceil((until - since) / step - 1e-9))
        return np.array([since, *(float(f"{time:.15g}") for time in grid), until])  # 0.3, not 0.30000000000000004

    def _listed_times(self) -> np.ndarray:
        if others := [key for key in TIME_KEYS[1:] if key in self]:
            raise self.error(others[0], "`times` already lists the times. Remove one of the two.")
        wanted = "a list of times or dates, such as [0, 7, 14]"
        if not isinstance(self["times"], list) or not 0 < len(self["times"]) <= _limits.STUDY_TIMES:
            raise self._expected("times", wanted)
        times = np.array([self._time("times", time, wanted) for time in self["times"]])
        if (falls := np.diff(times) < 0).any():
            at = int(falls.argmax())
            raise self.error("times", f"the times are not sorted: {times[at + 1]:g} follows {times[at]:g}. Sort them.")
        return times

    def _time(self, key: str, value: Any, wanted: str) -> float:
        time, start = self._days(key, value, wanted), self._start_date
        if start and not 1 <= start.toordinal() + time <= datetime.date.max.toordinal():
            raise self.error(key, f"day {time:g} is outside the years 1 to 9999. Correct it, or remove `start_date`.")
        return time

    def _days(self, key: str, value: Any, wanted: str) -> float:
        if _is_number(value):
            return float(value)
        if isinstance(value, list) or not is_date(value) or (isinstance(value, str) and value[4:5] != "-"):
            raise self._expected(key, wanted)
        return float(to_days(value, self._start_date, self.place_of(key)))

    def _default(self, key: str, default: Any) -> Any:
        if default is REQUIRED:
            raise InputError(f"{self.place or key}: `{key}` is missing. Add it.")
        return default

    def _expected(self, key: str, wanted: str) -> InputError:
        quoted = isinstance(self[key], str) and re.fullmatch(r"[-+.\de]{1,30}|true|false", self[key])
        return self.error(key, f"expected {wanted}, not {_shown(self[key])}." + " Remove the quotes." * bool(quoted))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e308


def _shown(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else f"{value!r:.60}"
