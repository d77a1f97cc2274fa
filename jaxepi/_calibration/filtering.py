"""`particle_filter`: the likelihood of data under the stochastic model."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .. import _limits
from .._errors import ComputationError, InputError, JaxepiWarning, suggest
from .._model import Model, Params, unpack
from .._model.calendar import to_dates
from .._model.groups import as_numbers
from .._solve.members import check_count, is_traced, map_members
from .._solve.problem import Plan
from .._solve.simulate import check_initial
from .._stochastic import Estimate
from .._stochastic.process import Problem
from .._stochastic.request import MAX_STEPS, key_words, resolve
from .._stochastic.status import Status
from .observed import Data, Observe, Observed, align
from .particles import Filter, Launch, Pass
from .scale import Scale
from .space import Space

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FEWEST_EFFECTIVE = 10


@dataclasses.dataclass(frozen=True)
class Filtering:
    """A model and its data, checked and ready for passes of the filter."""

    filter: Filter
    problem: Problem
    observed: Observed
    scale: Scale
    threads: int | None

    @classmethod
    def of(
        cls,
        model: Model,
        data: Data,
        observe: Observe,
        params: Params | None = None,
        space: Space | None = None,
        *,
        n: int,
        method: str = "ssa",
        time: str | None = None,
        t0: Any = 0.0,
        leap: float | None = None,
        volatility: Mapping[str, Any] | None = None,
        max_steps: int = MAX_STEPS,
        plan: Plan | None = None,
        threads: int | None = None,
    ) -> "Filtering":
        system, values = unpack(model, params)
        how, levels, length, _ = resolve(system, method, leap=leap, volatility=volatility, smoothing=None, plan=plan)
        if is_traced((values, levels, length)):
            raise InputError("params: a particle filter cannot run under a JAX transformation. Use fit_stochastic.")
        check_initial(system, values)
        observed = align(model, data, observe, time)
        if isinstance(t0, str) and t0 in values:
            raise InputError("t0: a particle filter starts at a fixed time. Fit the initial counts instead.")
        start = as_numbers(t0, "t0", system.declaration.start_date)
        if start.ndim or not np.isfinite(start):
            raise InputError(f"t0: expected one time or a date, not {t0!r:.60}.")
        observed.check_start(float(start))
        for stream in observed.design.streams:
            if method == "sde" and stream.noise == "exact":
                raise InputError(f'observe.{stream.name}: no path of "sde" meets a value exactly. Use "ssa" or "tau".')
        if check_count(n, "n") * system.width > _limits.OUTPUTS // 4:
            raise InputError(f"n: {n:,} particles of {system.width:,} values each is over the limit. Take fewer.")
        ts, limit = np.maximum(observed.rows.ts, start), np.int32(check_count(max_steps, "max_steps"))
        values = {**values, **levels, **({} if space is None else space.fixed)}
        problem = Problem(values, ts, start, None, length, None, limit)
        scale = Scale.of(*np.zeros((3, 0))) if space is None else space.scale
        layout = () if space is None else space.layout
        return cls(Filter(how, observed.design, layout, int(n)), problem, observed, scale, threads)

    def passes(self, key: Any, launches: Launch, progress: bool = False) -> Pass:
        shared = (
            self.problem._replace(key=key_words(key)),
            self.observed.rows._replace(ts=self.problem.ts),
            self.scale,
        )
        options = {"plan": self.filter.method.plan, "threads": self.threads, "chunk_size": 1, "progress": progress}
        return map_members(self.filter, launches, *shared, description="Filtering", **options)

    def at(self, key: Any, points: np.ndarray, first: int = 0, progress: bool = False) -> Pass:
        """A plain pass at each point in unit coordinates, numbered from `first`."""
        swarms = np.broadcast_to(points[:, None], (len(points), self.filter.n, points.shape[1]))
        still = np.zeros_like(points)
        return self.passes(key, Launch(first + np.arange(len(points), dtype=np.int32), swarms, still, still), progress)

    def filtered(
        self, key: Any, point: np.ndarray, replicates: int, first: int = 0, progress: bool = False, throw: bool = True
    ) -> "Filtered":
        """Replicate passes at one point, checked."""
        passes = self.at(key, np.tile(point, (replicates, 1)), first, progress)
        if (failed := np.flatnonzero(passes.failure[0])).size:
            raise Status(self.filter.method, *passes.failure)[failed[0]].error()
        return Filtered(self, passes)._review(throw)


class Filtered:
    """The result of `particle_filter`.

    `filtered["I"]` holds draws of a compartment given the data up to each of `ts`: by draw, time and group.

    Attributes:
        log_likelihood: The log of the replicates' mean likelihood, with its standard error.
        replicates: The log-likelihood from each.
        ts: The times of the data.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"k": 1}, initial={"I": 20}, flows={"end": jaxepi.Flow("I", None, "k * I")})
    >>> data, observe = pd.DataFrame({"t": [1, 2], "I": [12, 7]}), {"I": {"mean": "I", "noise": "exact"}}
    >>> filtered = jaxepi.particle_filter(model, data, observe, {"k": 0.5}, time="t", key=0, n=2000)
    >>> filtered["I"][0]
    array([12.,  7.])
    """

    def __init__(self, filtering: Filtering, passes: Pass) -> None:
        self._observed, self._passes, self._n = filtering.observed, passes, filtering.filter.n
        self.ts, self.replicates = np.asarray(filtering.problem.ts), passes.terms.sum(axis=1)
        count = len(self.replicates)
        value = float(logsumexp(self.replicates) - np.log(count))  # pyright: ignore
        error = np.nan
        if count > 1 and np.isfinite(value):
            # A few replicates can agree by luck. The unevenness of the weights is a part of the variance that cannot.
            weighing = np.sum(1 / np.maximum(passes.effective.mean(axis=0), 1 / count) - 1 / self._n)
            error = float(max(np.var(np.exp(self.replicates - value), ddof=1), weighing) / count) ** 0.5
        self.log_likelihood = Estimate(value, error)

    def __getitem__(self, name: str) -> np.ndarray:
        system = self._observed.design.system
        if name not in system.compartments:
            raise InputError(f"{name!r:.60} is not a compartment. {suggest(name, system.compartments)}")
        dims, cells = system.compartments[name]
        return self._pooled(self._passes.states)[..., cells].reshape(-1, len(self.ts), *system.groups.shape(dims))

    def to_dataframe(self) -> pd.DataFrame:
        """For each time of the data: its term of the log-likelihood, and the fewest effective particles."""
        terms = logsumexp(self._passes.terms, axis=0) - np.log(len(self.replicates))
        columns = {"log_likelihood": terms, "effective_particles": self._passes.effective.min(axis=0)}
        table = pd.DataFrame(columns, pd.Index(self.ts, name="t"))
        if (start := self._observed.start_date) is not None:
            table["date"] = to_dates(self.ts, start)
        return table.loc[~np.isnan(self._observed.rows.values).all(axis=1)]

    def plot(self) -> "list[Axes]":
        """Draw the data against the predictions made one row ahead, and below them the effective particles."""
        from .._plots.stochastic import plot_filtered

        return plot_filtered(self)

    def __repr__(self) -> str:
        fewest, count = self._passes.effective.min(), len(self.replicates)
        return (
            f"Filtered(log-likelihood {self.log_likelihood}; {count} x {self._n:,} particles, of which at least "
            f"{fewest:,.0f} effective)"
        )

    def _pooled(self, table: np.ndarray) -> np.ndarray:
        """By draw, row and cell, from the replicates that kept a particle. With none, NaN from the loss on."""
        whole = np.isfinite(self.replicates)
        lost = np.cumsum(~np.isfinite(self._passes.terms), axis=1) > 0
        table = np.where(lost[..., None, None], np.nan, table)[whole if whole.any() else slice(None)]
        return np.moveaxis(table, 2, 1).reshape(-1, len(self.ts), table.shape[-1])

    def _weakest(self) -> tuple[float, str]:
        """The fewest effective particles, and the observation that left them so few."""
        effective = self._passes.effective
        row = int(effective.min(axis=0).argmin())
        replicate, seen = int(effective[:, row].argmin()), ~np.isnan(self._observed.rows.values[row])
        column = int(self._passes.blame[replicate, row])
        return float(effective[replicate, row]), self._observed.describe(row, column if seen[column] else seen.argmax())

    def _review(self, throw: bool = True) -> "Filtered":
        fewest, where = self._weakest()
        fix = "Check that value, or use more particles, noisier observations, or parameters that are nearer."
        if throw and not np.isfinite(self.log_likelihood.value):
            raise ComputationError(f"No particle can explain {where}, so the likelihood is estimated as zero. {fix}")
        if np.isfinite(self.log_likelihood.value) and fewest < min(_FEWEST_EFFECTIVE, self._n / 2):
            message = f"Only {fewest:.1f} of {self._n:,} particles are effective at {where}"
            warnings.warn(f"{message}, so the log-likelihood may be too low. {fix}", JaxepiWarning, stacklevel=4)
        return self


def particle_filter(
    model: Model,
    data: Data,
    observe: Observe,
    params: Params | None = None,
    *,
    key: Any,
    n: int = 1000,
    replicates: int = 8,
    method: Literal["ssa", "tau", "sde"] = "ssa",
    time: str | None = None,
    t0: Any = 0.0,
    leap: float | None = None,
    volatility: Mapping[str, Any] | None = None,
    max_steps: int = MAX_STEPS,
    plan: Plan | None = None,
    threads: int | None = None,
    progress: bool = False,
    throw: bool = True,
) -> Filtered:
    """Estimate the likelihood of data under the stochastic model, and its hidden states, with a bootstrap filter.

    The estimate of the likelihood is unbiased. It warns if few particles explain an observation, and names that.

    Args:
        model: A model of flows whose initial values are whole numbers.
        data: As in `fit`, like `observe` and `time`. Here the noise can also be `"exact"`.
        params: Values that override the model's.
        key: A JAX key or a seed.
        n: The number of particles.
        replicates: How many independent filters to run. Their spread gives the standard error.
        method: As in `sample`, like `leap`, `volatility`, `max_steps`, `plan`, `threads` and `progress`.
        t0: When the model starts.
        throw: Whether to raise if no particle can explain an observation. If not, the log-likelihood is -inf.

    Twenty people who each recover at the rate 0.5 are counted twice. The exact log-likelihood is -3.2.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"k": 1}, initial={"I": 20}, flows={"end": jaxepi.Flow("I", None, "k * I")})
    >>> data, observe = pd.DataFrame({"t": [1, 2], "I": [12, 7]}), {"I": {"mean": "I", "noise": "exact"}}
    >>> filtered = jaxepi.particle_filter(model, data, observe, {"k": 0.5}, time="t", key=0, n=2000)
    >>> round(filtered.log_likelihood.value, 1)
    -3.2
    """
    options = {"method": method, "time": time, "t0": t0, "leap": leap, "volatility": volatility, "max_steps": max_steps}
    filtering = Filtering.of(model, data, observe, params, n=n, plan=plan, threads=threads, **options)
    return filtering.filtered(key, np.zeros(0), check_replicates(replicates), progress=progress, throw=throw)


def check_replicates(replicates: Any) -> int:
    if check_count(replicates, "replicates") > _limits.STARTS:
        raise InputError(f"replicates: the limit is {_limits.STARTS:,}. More particles serve better.")
    return int(replicates)
