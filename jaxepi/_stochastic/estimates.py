"""Summaries of many runs, each with its Monte Carlo error."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._model.groups import as_numbers
from .._solve.members import is_traced


class Estimate(NamedTuple):
    """A value estimated from random runs, and its standard error. Four times the runs give half the error.

    >>> jaxepi.Estimate(0.3342, 0.0047)
    0.3342 ± 0.0047
    """

    value: Any
    error: Any

    def __repr__(self) -> str:
        if is_traced(self) or np.ndim(self.value):
            with np.printoptions(precision=4, threshold=12, suppress=True):
                return f"Estimate(value={self.value}, error={self.error})"
        value, error = float(self.value), float(self.error)
        if not (np.isfinite(value) and 1e-9 < error < np.inf):
            return f"{value:.6g} ± {error:.2g}"
        decimals = max(1 - int(np.floor(np.log10(error))), 0)
        return f"{value:.{decimals}f} ± {error:.{decimals}f}"


class Extinction(NamedTuple):
    """When an infection first dies out.

    Attributes:
        probability: That it has by the last output time.
        by_time: The same at each output time.
        mean_time: Among the runs in which it has, as is `median_time`.
        times: The time in each run, or infinity.
    """

    probability: Estimate
    by_time: Estimate
    mean_time: Estimate
    median_time: Estimate
    times: np.ndarray

    def __repr__(self) -> str:
        return f"Extinction(probability={self.probability}, mean_time={self.mean_time}, median_time={self.median_time})"


def mean(values: Any) -> Estimate:
    """Along the first axis. For booleans the error is Wilson's, which is not zero when all runs agree."""
    xp, count = jnp if is_traced(values) else np, len(values)
    if not count:
        return Estimate(np.nan, np.nan)
    with np.errstate(invalid="ignore"):
        value = xp.mean(values, axis=0, dtype=float)
        if values.dtype == bool:
            return Estimate(value, xp.sqrt(count * value * (1 - value) + 0.25) / (count + 1))
        return Estimate(
            value, xp.std(values, axis=0, ddof=1, dtype=float) / count**0.5 if count > 1 else value * np.nan
        )


def quantiles(values: Any, levels: Any) -> Estimate:
    """Along the first axis. The error is half the gap between the ranks one binomial deviation to either side."""
    levels = np.asarray(as_numbers(levels, "levels"))
    if levels.ndim > 1 or not np.all((levels >= 0) & (levels <= 1)):
        raise InputError("levels: expected numbers from 0 to 1, such as [0.025, 0.5, 0.975].")
    if not len(values):
        return Estimate(levels * np.nan, levels * np.nan)
    xp, spread = jnp if is_traced(values) else np, np.sqrt(levels * (1 - levels) / len(values))
    ranks = np.clip(np.ceil(np.stack([levels, levels - spread, levels + spread]) * len(values) - 1e-9), 1, len(values))
    value, low, high = xp.sort(values.astype(float), axis=0)[ranks.astype(int) - 1]
    with np.errstate(invalid="ignore"):
        return Estimate(value, (high - low) / 2)


def extinction(times: np.ndarray, ts: np.ndarray) -> Extinction:
    over = np.isfinite(times)
    by_time = mean(times[:, None] <= ts)
    return Extinction(mean(over), by_time, mean(times[over]), quantiles(times[over], 0.5), times)
