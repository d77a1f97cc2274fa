"""Running draws of the estimates through the model and its observations."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from .. import _limits
from .._errors import ComputationError, InputError, JaxepiWarning
from .._model import Params, unpack
from .._model.groups import as_numbers
from .._solve.members import map_members
from .._solve.simulate import check_times
from .arguments import check_draws
from .forecast import Forecast, Track
from .likelihood import Form, Inputs, Likelihood, predict
from .noise import NOISES
from .observed import Column, Observed, lay_out, name_time, padded
from .space import as_params

_SMOOTH_CURVE = 60  # points
_NOISY = 2_000_000  # simulated observations behind the bands of a plot, so that their edges are smooth


@dataclasses.dataclass(frozen=True)
class _Member:
    form: Form

    def __call__(self, x: Any, inputs: Inputs) -> tuple[Any, Any]:
        return predict(self.form, as_params(self.form.layout, x, inputs.problem.values), inputs)[:2]


def predict_data(
    likelihood: Likelihood, x: np.ndarray, draws: np.ndarray, level: float, rng: np.random.Generator
) -> Forecast:
    """Predictions over the span of the data, for a plot. They reuse the fit's program, and so compile nothing."""
    observed, inputs, points = likelihood.observed, likelihood.inputs, np.vstack([x, draws])
    ts, pieces, count = np.asarray(inputs.rows.ts), [], len(observed.rows.ts)
    instants = [column.interval is None and (column.sizes == 1).all() for column in observed.columns]
    parts = -(-_SMOOTH_CURVE // count) if any(instants) and count > 1 else 1
    for part in range(parts):  # the same number of times, each moved part of the way to the next
        moved = ts + np.append(np.diff(ts), 0) * part / parts
        shifted = inputs._replace(rows=inputs.rows._replace(ts=jax.device_put(moved)))
        results = [jax.device_get(likelihood.evaluate(point, shifted).prediction[:2]) for point in points]
        pieces.append((moved, np.stack(results, axis=1)))
    fine, order = np.unique(np.concatenate([moved for moved, _ in pieces]), return_index=True)
    between = np.concatenate([moments for _, moments in pieces], axis=2)[:, :, order]
    entries = []
    for index, column in enumerate(observed.columns):
        if instants[index] and len(column.times):
            within = (fine >= column.times[0]) & (fine <= column.times[-1])
            entries.append((fine[within], np.ones(within.sum()), between[..., within, index]))
        else:
            entries.append((column.times, column.sizes, observed.pick(pieces[0][1], index)))
    replicates = _NOISY // sum(moments[0].size for _, _, moments in entries)
    return _with_noise(observed, entries, level, rng, min(max(replicates, 5), 100))


def predict_ahead(
    likelihood: Likelihood,
    x: np.ndarray,
    sample: Callable[[int], np.ndarray],
    n: int,
    until: Any,
    ts: Any,
    params: Params | None,
    level: float,
    rng: np.random.Generator,
    progress: bool,
) -> Forecast:
    ahead = plan_rows(likelihood, until, ts)
    check_draws(n, ahead.rows.values.size)
    form, values = likelihood.form, check_overrides(likelihood, params)
    rows = padded(ahead.rows)
    problem = likelihood.inputs.problem._replace(values=values, ts=rows.ts)
    inputs, points = Inputs(problem, rows, likelihood.inputs.floors), np.vstack([x, sample(n)])
    moments = np.stack(map_members(_Member(form), points, inputs, progress=progress, description="Forecasting"))
    entries = [(column.times, column.sizes, ahead.pick(moments, index)) for index, column in enumerate(ahead.columns)]
    return _with_noise(likelihood.observed, entries, level, rng, 1)


def check_overrides(likelihood: Likelihood, params: Params | None) -> dict[str, Any]:
    values = unpack(likelihood.model, params)[1]
    if fitted := [name for name in params or () if name in likelihood.space.fixed]:
        raise InputError(
            f"forecast: {fitted[0]!r} is estimated, so the draws set it. Multiply it in the model by a new parameter, "
            "and set that."
        )
    return values


def plan_rows(likelihood: Likelihood, until: Any, ts: Any) -> Observed:
    """The observations that a forecast predicts, which have no values."""
    observed, system = likelihood.observed, likelihood.form.method.system
    if until is not None and ts is not None:
        raise InputError("forecast: `ts` already lists the times. Leave out `until`.")
    if ts is not None:
        ts = np.unique(check_times(system, ts, None)[0])
    if until is not None:
        until = as_numbers(until, "until", observed.start_date)
        last = max(column.times[-1] for column in observed.columns if len(column.times))
        if until.ndim or not last <= until < np.inf:
            raise InputError(
                f"until: expected one time or date from {name_time(last, observed.start_date)}, where the data end. "
                "For earlier ones, list `ts`."
            )
    columns = []
    for stream, cells in observed.design.blocks():
        group = observed.columns[cells]
        like = max(group, key=lambda column: len(column.times))  # for a group without data
        columns += [
            dataclasses.replace(
                _extended(column if len(column.times) else like, until, ts, stream.name), label=column.label
            )
            for column in group
        ]
    if not likelihood.moving_start and min(column.closes.min(initial=np.inf) for column in columns) < likelihood.first:
        first = name_time(likelihood.first, observed.start_date)
        raise InputError(f"ts: the model starts at {first}. Forecast from then on.")
    return Observed(observed.design, tuple(columns), lay_out(columns))


def _extended(column: Column, until: Any, ts: np.ndarray | None, name: str) -> Column:
    interval, times = column.interval, column.times if ts is None else ts
    if until is not None:
        length = None if interval is None else interval.length
        gaps = np.diff(times) if len(times) > 1 else [max(until - times[-1], 1e-9) / 20]
        step = length if isinstance(length, float | int) else 28.0 if length == "month" else float(np.median(gaps))
        if (count := int((until - times[-1]) / step + 1e-9)) > _limits.STUDY_TIMES:
            raise InputError(f"until: that gives {name} over {_limits.STUDY_TIMES:,} rows, the limit. End sooner.")
        more = times[-1] + step * np.arange(1, count + 1)
        if interval is not None and length == "month":
            more = np.array([interval.months_after(times, months)[-1] for months in range(1, count + 1)])
        times = np.append(times, more[more <= until + 1e-9 * step])
    opens, closes = (times, times) if interval is None else interval.spans(times)
    if ts is None:  # rows of the data keep the spans that they had
        opens, closes = (
            np.append(old, new[len(old) :]) for old, new in ((column.opens, opens), (column.closes, closes))
        )
    known = ~np.isnan(opens + closes)
    if not known.any():
        raise InputError(f"ts: each count of {name} runs from one row to the next, so give two times or more.")
    sizes = column.sizes[np.maximum(np.searchsorted(column.times, times, side="right") - 1, 0)]  # the latest known
    return Column(
        column.label, times[known], np.zeros(known.sum()), sizes[known], opens[known], closes[known], interval
    )


def _with_noise(
    observed: Observed,
    entries: Sequence[tuple[np.ndarray, np.ndarray, np.ndarray]],
    level: float,
    rng: np.random.Generator,
    replicates: int,
) -> Forecast:
    """Each entry holds a column's times, its sample sizes, and its means and spreads by draw; draw 0 is central."""
    noises = [NOISES[name] for name in observed.design.by_column(lambda stream: stream.noise)]
    sound, cause = np.ones(entries[0][2].shape[1], bool), ""
    for data, noise, (times, _, (mean, spread)) in zip(observed.columns, noises, entries, strict=True):
        bad = ~(np.isfinite(mean + spread) & (mean >= noise.least) & (mean <= noise.most) & (spread > 0))
        if bad.any() and not cause:
            draw, at = np.argwhere(bad)[0]
            cause = (
                f"{data.label} at {name_time(times[at], observed.start_date)} has a mean of {mean[draw, at]:g} and a "
                f"spread of {spread[draw, at]:g}, which its noise does not allow. Check their expressions"
            )
            if np.isnan(mean[draw]).all():
                cause = "the model cannot be solved that far. Run simulate with the same values to see why"
        sound &= ~bad.any(axis=1)
    failed, count = int(np.sum(~sound[1:])), len(sound) - 1
    if not sound[0] or 2 * failed > count:
        raise ComputationError(
            f"The prediction failed {'for most draws' if sound[0] else 'at the estimates'}: {cause}."
        )
    if failed:
        message = f"{failed} of {count} draws are left out of the bands, which may bias them: {cause}."
        warnings.warn(message, JaxepiWarning, stacklevel=4)
    tracks = []
    for data, noise, (times, sizes, moments) in zip(observed.columns, noises, entries, strict=True):
        mean, spread = moments[:, sound]
        samples = noise.sample(rng, np.tile(mean[1:], (replicates, 1)), np.tile(spread[1:], (replicates, 1)), sizes)
        tracks.append(Track(data, times, mean[0] * sizes, mean[1:] * sizes, samples))
    return Forecast(tracks, level, observed.start_date)
