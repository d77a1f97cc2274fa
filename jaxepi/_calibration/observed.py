"""Data, checked and aligned with the times of a model."""

import dataclasses
import datetime
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, JaxepiWarning, suggest
from .._model import Model, System, unpack
from .._model.calendar import to_dates, to_days
from .intervals import Interval, find_interval
from .noise import NOISES
from .observation import Design, Observation, Stream, read_observations, resolve

Data = pd.DataFrame | pd.Series | Sequence[pd.DataFrame | pd.Series]
Observe = Mapping[str, Observation | Mapping[str, Any]]


@dataclasses.dataclass(frozen=True)
class Column:
    """The observations of one series in one group, without gaps."""

    label: str
    times: np.ndarray  # as the data give them
    values: np.ndarray
    sizes: np.ndarray
    opens: np.ndarray  # the span that each value covers; for a value at an instant, both are its time
    closes: np.ndarray
    interval: Interval | None


class Rows(NamedTuple):
    """All columns on one grid of times, which also holds the times at which intervals open."""

    ts: Any
    values: Any  # by time and column; NaN where nothing was observed
    sizes: Any
    opens: Any  # whether an interval of the column opens at this time
    since: Any  # the row at which the interval of this value opened


def padded(rows: Rows) -> Rows:
    """The rows with empty ones after them, up to a round number, so that a week's new data seldom compile anything."""
    count = len(rows.ts)
    extra = (max(16, 2 ** (count - 1).bit_length()) if count < 256 else -(-count // 256) * 256) - count
    tables = zip(rows, (rows.ts[-1], np.nan, 1, False, 0), strict=True)
    return Rows(*(np.concatenate([x, np.full((extra, *x.shape[1:]), fill, x.dtype)]) for x, fill in tables))


def lay_out(columns: Sequence[Column]) -> Rows:
    ts = np.unique(np.concatenate([times for column in columns for times in (column.opens, column.closes)]))
    shape = (len(ts), len(columns))
    rows = Rows(ts, np.full(shape, np.nan), np.ones(shape), np.zeros(shape, bool), np.zeros(shape, np.int32))
    for index, column in enumerate(columns):
        opened, closed = np.searchsorted(ts, column.opens), np.searchsorted(ts, column.closes)
        rows.values[closed, index], rows.sizes[closed, index] = column.values, column.sizes
        rows.opens[opened, index], rows.since[closed, index] = column.interval is not None, opened
    return rows


def name_time(time: Any, start_date: datetime.date | None) -> str:
    dated = start_date is not None and abs(time) < 1e6
    return f"{to_dates(time, start_date).astype('datetime64[D]')} (t = {time:g})" if dated else f"t = {time:g}"  # pyright: ignore


@dataclasses.dataclass(frozen=True)
class Observed:
    design: Design
    columns: tuple[Column, ...]
    rows: Rows
    cumulative: tuple[str, ...] = ()  # the series that are fitted as running totals

    @property
    def start_date(self) -> datetime.date | None:
        return self.design.system.declaration.start_date

    @property
    def count(self) -> int:
        return sum(len(column.values) for column in self.columns)

    def pick(self, table: np.ndarray, index: int) -> np.ndarray:
        """From an array that ends in the axes of `rows.values`, the entries at the observations of one column."""
        return table[..., np.searchsorted(self.rows.ts, self.columns[index].closes), index]

    def describe(self, row: int, index: int) -> str:
        """Names an observation and its value."""
        column = self.columns[index]
        at = int(np.searchsorted(column.closes, self.rows.ts[row]))
        return f"{column.label} at {name_time(column.times[at], self.start_date)} (observed: {column.values[at]:g})"

    def check_start(self, t0: float) -> None:
        for column in self.columns:
            if len(column.closes) and column.closes[0] < t0:
                raise InputError(
                    f"data: {column.label} begins at {name_time(column.times[0], self.start_date)}, before the model "
                    f"starts at t = {t0:g}. Start the model earlier with `t0`, or leave those rows out."
                )
            if column.interval and len(column.closes) and column.closes[0] == t0 and column.values[0]:
                raise InputError(
                    f"data: {column.label} at {name_time(column.times[0], self.start_date)} counts an interval that "
                    f"ends as the model starts, at t = {t0:g}. Start the model earlier with `t0`, leave that row out, "
                    'or if each row is dated by its first day, set dated = "start".'
                )


def align(model: Model, data: Data, observe: Observe, time: str | None = None) -> Observed:
    system, _ = unpack(model)
    parts = read_observations(observe)
    streams = tuple(resolve(system, name, part) for name, part in parts.items())
    frames = [_timed(frame, time, system) for frame in (data if isinstance(data, list | tuple) else [data])]
    named = [_labels(system, stream, stream.name, frames, len(streams) == 1) for stream in streams]
    columns = []
    for stream, labels in zip(streams, named, strict=True):
        part, cells = parts[stream.name], system.groups.cells(stream.name, stream.dims)
        sizes = [part.size or 1] * len(labels)
        if isinstance(part.size, str):
            sizes = _labels(system, stream._replace(name=f"{stream.name}.size"), part.size, frames, False)
        found = [_column(system, part, stream, *entry, frames) for entry in zip(cells, labels, sizes, strict=True)]
        if not any(len(column.values) for column in found):
            raise InputError(f"observe.{stream.name}: the data hold no usable value for it. Check the rows selected.")
        columns += found
    cumulative = tuple(name for name, part in parts.items() if part.kind == "cumulative")
    return Observed(Design(system, streams), tuple(columns), lay_out(columns), cumulative)


def _timed(frame: Any, time: str | None, system: System) -> pd.DataFrame:
    """The frame in order of time, indexed by the model's."""
    frame = frame.to_frame() if isinstance(frame, pd.Series) else frame
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"data: expected a DataFrame, not {frame!r:.60}. Read a file with jaxepi.read_data.")
    if time is not None and time not in (*frame.columns, frame.index.name):
        raise InputError(f"time: the data have no column {time!r}. {suggest(time, frame.columns)}")
    if time is None and frame.index.name is None and frame.index.dtype.kind in "iu" and len(frame):
        # Rows 0, 1, 2, ... would pass for times, and be a day out without a sign.
        raise InputError(
            'data: the rows are numbered, not timed. Name the column of times, as in time="day", or if the index '
            'holds the times, name it: data.rename_axis("day").'
        )
    index, dated = pd.Index(frame[time]) if time in frame.columns else frame.index, frame.attrs.get("dated")
    if isinstance(index, pd.PeriodIndex):
        index, dated = index.to_timestamp(), "start"
    if isinstance(index, pd.MultiIndex):
        raise InputError("data: expected one row for each time. Make groups columns, as read_data's `by` does.")
    index = index.tz_localize(None) if isinstance(index, pd.DatetimeIndex) else index
    if index.hasnans:
        raise InputError(f"data: row {int(index.isna().argmax()) + 1} has no time. Remove it.")
    start_date, numeric = system.declaration.start_date, index.dtype.kind in "iuf" or index.empty
    times = index.to_numpy(float) if numeric else to_days(index.to_numpy(), start_date, "data")
    if not np.isfinite(times).all():
        raise InputError(f"data: the time of row {int(np.isfinite(times).argmin()) + 1} is not finite. Remove it.")
    frame = frame.set_axis(pd.Index(times))
    frame = frame if all(isinstance(label, str) for label in frame.columns) else frame.rename(columns=str)
    frame = frame if frame.index.is_monotonic_increasing else frame.sort_index()
    if frame.index.has_duplicates:
        twice = name_time(frame.index.to_numpy()[frame.index.duplicated()][0], start_date)
        raise InputError(
            f"data: {twice} stands twice. Select or combine rows, as read_data's `where` and `repeats` do."
        )
    frame.attrs = {"dated": dated}
    return frame


def _labels(system: System, stream: Stream, name: str, frames: list[pd.DataFrame], alone: bool) -> list[str]:
    """The data's column for each cell of a stream. Groups without data keep a name that the data lack."""
    known, place = [label for frame in frames for label in frame.columns], f"observe.{stream.name}"
    labels = system.groups.cells(str(name), stream.dims)
    if alone and stream.dims and not set(labels) & set(known):  # as read_data names one value by group
        bare = [label[len(name) + 1 : -1] for label in labels]
        labels = bare if set(bare) & set(known) else labels
    if not set(labels) & set(known):
        hint = suggest(labels[0], known)
        if stream.dims and name in known:
            hint = f"The observation differs by {' and '.join(stream.dims)}: for one column of totals, write sum(...)."
        raise InputError(f"{place}: the data have no column {labels[0]!r}. {hint}")
    for label in known:
        if label in labels and known.count(label) > 1:
            raise InputError(f"{place}: the data have two columns {label!r}. Keep one.")
    absent, strays = [label for label in labels if label not in known], [x for x in known if x not in labels]
    if absent:
        hint = suggest(absent[0], strays)
        warnings.warn(
            f"{place}: the data have no column {', '.join(map(repr, absent[:5]))}, so the fit goes without. "
            f"{hint if hint.startswith('Did') else 'If that is meant, add it as an empty column.'}",
            JaxepiWarning,
            stacklevel=2,
        )
    return labels


def _numbers(frames: list[pd.DataFrame], label: str, times: Any, start_date: datetime.date | None) -> np.ndarray:
    for frame in frames:
        if label in frame.columns:
            given: Any = frame[label] if np.array_equal(frame.index, times) else frame[label].reindex(times)
            numeric: Any = given if given.dtype.kind in "iuf" else pd.to_numeric(given, errors="coerce")
            numbers = numeric.to_numpy(float, na_value=np.nan)
            if (unread := ~np.isfinite(numbers) & pd.notna(given.to_numpy())).any():
                at = int(unread.argmax())
                raise InputError(
                    f"data: {label} at {name_time(times[at], start_date)} is {str(given.iloc[at])[:40]!r}, not a "
                    "number. Read the file with jaxepi.read_data, which knows the usual marks."
                )
            return numbers
    return np.full(len(times), np.nan)


def _column(
    system: System,
    part: Observation,
    stream: Stream,
    cell: str,
    label: str,
    size: str | int,
    frames: list[pd.DataFrame],
) -> Column:
    place, start_date, noise = f"observe.{stream.name}", system.declaration.start_date, NOISES[stream.noise]
    frame = next((frame for frame in frames if label in frame.columns), frames[0])
    times = frame.index.to_numpy(float)
    values = _numbers(frames, label, times, start_date)
    sizes = _numbers(frames, size, times, start_date) if isinstance(size, str) else np.full(len(times), float(size))
    keep, opens, closes, interval = ~np.isnan(values), times, times, None
    if part.kind == "interval" and keep.any():
        interval = find_interval(part, times, keep, frame.attrs["dated"], start_date, place)
        if interval.length != "previous":  # there a blank row is a report that is missing, which ends an interval
            times, values, sizes, keep = times[keep], values[keep], sizes[keep], keep[keep]
        opens, closes = interval.spans(times)
        keep &= ~np.isnan(opens + closes)
    times, values, sizes, opens, closes = (array[keep] for array in (times, values, sizes, opens, closes))
    if part.kind in ("cumulative", "increments"):
        _report_falls(place, cell, times, values, start_date, part.kind == "increments" and noise.least == 0)
    if part.kind == "increments":
        interval, opens, values = Interval("previous", "end", start_date), times[:-1], np.diff(values)
        times, closes, sizes = times[1:], times[1:], sizes[1:]
    if not (admitted := noise.admits(values, sizes)).all():
        at = int(admitted.argmin())
        shown = f"{values[at]:g}" + (f" out of {sizes[at]:g}" if part.size else "")
        raise InputError(
            f"{place}: {cell} at {name_time(times[at], start_date)} is {shown}, but {stream.noise} noise needs "
            f"{noise.expects}. Leave that row empty, or choose another noise."
        )
    return Column(cell, times, values, sizes, opens, closes, interval)


def _report_falls(
    place: str, label: str, times: np.ndarray, values: np.ndarray, start_date: datetime.date | None, fatal: bool
) -> None:
    falls = np.flatnonzero(np.diff(values) < 0)
    if not len(falls):
        return
    listed = "; ".join(
        f"from {values[i]:g} to {values[i + 1]:g} at {name_time(times[i + 1], start_date)}" for i in falls[:5]
    )
    text = f"{place}: the cumulative series {label} falls {listed}{'; and more' * (len(falls) > 5)}."
    if fatal:
        raise InputError(
            f"{text} A count cannot be negative. Empty the rows that were later revised down (list them with "
            '`missing`), or use noise = "normal".'
        )
    warnings.warn(f"{text} The values are fitted as they stand.", JaxepiWarning, stacklevel=2)
