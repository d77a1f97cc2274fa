"""`fit_stochastic`: maximum likelihood for the stochastic model.

Iterated filtering (IF2, of Ionides, Nguyen, Atchadé, Stoev and King, 2015) finds the hill. Quadratics fitted to plain
filters round its top then give the maximum, free of the jitter, and the curvature.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

import jax
import numpy as np
import pandas as pd

from .. import _limits
from .._errors import InputError, JaxepiWarning
from .._model import Model, Params, initial_state, unpack
from .._solve.members import check_count, progress_bar
from .._solve.problem import Plan
from .._stochastic.request import MAX_STEPS, key_words
from .arguments import check_draws, generator
from .filtering import Filtered, Filtering, check_replicates
from .likelihood import with_values
from .observed import Data, Observe
from .particles import Launch
from .space import Bounds, Space
from .summit import Summit, climb

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_JITTER = (0.1, 0.005)  # over the whole of the first pass and of the last, in unit coordinates
_MOST_ESTIMATES = 30


class StochasticFit:
    """The result of `fit_stochastic`.

    Attributes:
        estimates: The value of each fitted name.
        standard_errors: From the curvature of the log-likelihood; NaN where the data do not settle a value.
        monte_carlo_errors: How far the estimates would move under another key.
        log_likelihood: At the estimates, from new filters, with its standard error.
        model: The model at the estimates, with its initial values rounded to whole numbers.
        filtered: The filters at the estimates, with their diagnostics.
        history: The mean of the swarm and its log-likelihood after each pass of iterated filtering, by start.
        converged: Whether the last quadratic confirmed the one before it.
        t0: When the model starts.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"k": 1}, initial={"I": 20}, flows={"end": jaxepi.Flow("I", None, "k * I")})
    >>> data, observe = pd.DataFrame({"t": [1, 2], "I": [12, 7]}), {"I": {"mean": "I", "noise": "exact"}}
    >>> fit = jaxepi.fit_stochastic(model, data, observe, {"k": [0.05, 5]}, time="t", key=0, n=2000)
    >>> fit.draws(100, key=1)["k"].shape
    (100,)
    """

    def __init__(
        self, model: Model, space: Space, summit: Summit, filtered: Filtered, history: pd.DataFrame, t0: float
    ):
        self._space, self._summit, self._x = space, summit, space.from_unit(summit.point)
        self._base, self.filtered, self.history, self.t0 = model, filtered, history, t0
        self.log_likelihood, self.converged = filtered.log_likelihood, summit.settled
        slopes = np.where(summit.flat, np.nan, space.scale.slopes(self._x))
        self._errors = [slopes * np.sqrt(np.diag(matrix)) for matrix in (summit.covariance, summit.noise)]
        self.estimates, self.standard_errors, self.monte_carlo_errors = (
            {name: value if np.ndim(value) else float(value) for name, value in params.items()}
            for params in (
                space.params(self._x),
                *map(dataclasses.replace(space, fixed=_zeros(space)).params, self._errors),
            )
        )
        self.model = with_values(model, {name: value[0] for name, value in self._whole(self._x[None]).items()})

    def draws(self, n: int = 1000, *, key: Any = 0) -> dict[str, np.ndarray]:
        """Values from the normal approximation about the estimates, cut at the bounds: `params` for `sample`."""
        summit, count = self._summit, check_draws(n, len(self._x))
        if not np.isfinite(summit.covariance).all():
            raise InputError("draws: this fit could not measure its curvature. Fit again with more particles.")
        points = generator(key).multivariate_normal(summit.point, summit.covariance, count)
        return self._whole(self._space.from_unit(np.clip(points, *self._space.scale.box)))

    def to_dataframe(self) -> pd.DataFrame:
        """A row for each estimate."""
        columns = dict(zip(("estimate", "standard_error", "monte_carlo_error"), (self._x, *self._errors), strict=True))
        return pd.DataFrame(columns, pd.Index(self._space.labels, name="name"))

    def plot(self) -> "list[Axes]":
        """Draw the filters at the estimates, as `Filtered.plot` does."""
        return self.filtered.plot()

    def __repr__(self) -> str:
        table = self.to_dataframe().to_string(float_format=lambda x: f"{x:.4g}", index_names=False)
        return f"StochasticFit(log-likelihood {self.log_likelihood})\n{table}"

    def _whole(self, xs: np.ndarray) -> dict[str, np.ndarray]:
        """The values at each row of `xs`, with the initial counts that they set rounded, as the filter had them."""
        (system, values), params = unpack(self._base), self._space.params(xs)
        ys = np.asarray(jax.vmap(lambda params: initial_state(system, self.t0, {**values, **params}))(params))
        for name, (dims, cells) in system.compartments.items():
            if name in params or not np.array_equal(ys[:, cells], ys[:, cells].round()):
                params[name] = ys[:, cells].round().reshape(len(xs), *system.groups.shape(dims))
        return params


def _zeros(space: Space) -> dict[str, np.ndarray]:
    return {name: np.zeros_like(value) for name, value in space.fixed.items()}


@dataclasses.dataclass(frozen=True)
class IteratedPlan:
    """A stochastic fit whose input has all been checked."""

    model: Model
    space: Space
    filtering: Filtering
    starts: int
    iterations: int
    replicates: int

    @classmethod
    def of(
        cls,
        model: Model,
        data: Data,
        observe: Observe,
        bounds: Bounds,
        *,
        starts: int = 2,
        iterations: int = 30,
        replicates: int = 8,
        **options: Any,
    ) -> "IteratedPlan":
        space = Space.of(model, bounds)
        if len(space.labels) > _MOST_ESTIMATES:
            raise InputError(f"fit: a stochastic fit estimates at most {_MOST_ESTIMATES} numbers. Share or fix some.")
        for count, place in ((starts, "starts"), (iterations, "iterations")):
            if check_count(count, place) > _limits.STARTS:
                raise InputError(f"{place}: the limit is {_limits.STARTS:,}. More particles serve better.")
        filtering = Filtering.of(model, data, observe, space=space, **options)
        return cls(model, space, filtering, int(starts), int(iterations), check_replicates(replicates))

    def run(self, key: Any, progress: bool = False) -> StochasticFit:
        filtering, space, key = self.filtering, self.space, np.asarray(key_words(key))
        rng, numbers = generator(key), itertools.count(self.starts * self.iterations, 2**14)

        def measure(points: np.ndarray) -> np.ndarray:
            passes = filtering.at(key, points, next(numbers), progress)
            return np.where(passes.failure[0] == 0, passes.terms.sum(axis=1), -np.inf)

        swarms, history = self._iterate(key, rng, progress)
        centers = np.clip(swarms.mean(axis=1), *space.scale.box)
        heights = measure(np.repeat(centers, 2, axis=0)).reshape(-1, 2).max(axis=1)
        if not np.isfinite(heights).any():  # say which observation or run is at fault
            filtering.filtered(key, centers[0], self.replicates, next(numbers), progress)
        best = int(heights.argmax())
        spread = np.maximum(2 * swarms[best].std(axis=0), 2 * _JITTER[1])
        summit = climb(measure, centers[best], spread, space.scale.box, rng)
        filtered = filtering.filtered(key, summit.point, self.replicates, next(numbers), progress)
        for doubt in _doubts(space, summit):
            warnings.warn(doubt, JaxepiWarning, stacklevel=3)
        return StochasticFit(self.model, space, summit, filtered, history, float(filtering.problem.t0))

    def _iterate(self, key: Any, rng: np.random.Generator, progress: bool) -> tuple[np.ndarray, pd.DataFrame]:
        """The swarm of each start after iterated filtering, and a table of how they got there."""
        filtering, space, rows = self.filtering, self.space, []
        points = np.vstack([space.to_unit(space.start), rng.uniform(0.1, 0.9, (self.starts - 1, len(space.labels)))])
        swarms = np.repeat(points[:, None], filtering.filter.n, axis=1)
        # What only sets the initial state is jittered before the run alone, since later nothing would select it.
        initial, share = self._initial_only(), np.ones_like(points) / len(filtering.problem.ts) ** 0.5
        with progress_bar(progress, self.iterations, "Iterated filtering") as advance:
            for iteration, jitter in enumerate(np.geomspace(*_JITTER, self.iterations)):
                numbers = (iteration * self.starts + np.arange(self.starts)).astype(np.int32)
                sizes = (jitter * np.where(initial | (iteration == 0), 1.0, share), jitter * share * ~initial)
                passes = filtering.passes(key, Launch(numbers, swarms, *sizes))
                swarms = passes.swarm
                for start, (swarm, terms) in enumerate(zip(swarms, passes.terms, strict=True)):
                    rows.append((start, iteration + 1, terms.sum(), *space.from_unit(swarm.mean(axis=0))))
                advance(1)
        index = pd.MultiIndex.from_tuples([row[:2] for row in rows], names=["start", "iteration"])
        return swarms, pd.DataFrame([row[2:] for row in rows], index, ["log_likelihood", *space.labels]).sort_index()

    def _initial_only(self) -> np.ndarray:
        design = self.filtering.observed.design
        system, texts = design.system, [text for s in design.streams for text in (s.level, s.reporting, s.spread)]
        later = system.reads([*system.dynamics, *system.conditions, *map(system.quantity, texts)], "parameter")
        return self.space.among({*system.compartments, *system.reads(system.initial.values(), "parameter") - later})


def _doubts(space: Space, summit: Summit) -> list[str]:
    labels, (low, high) = np.array(space.labels), space.scale.box
    edge = (summit.point <= low + 1e-6) | (summit.point >= high - 1e-6)
    found = []
    if summit.flat.any():
        found.append(f"The data do not settle {', '.join(labels[summit.flat])}. Fix a value, or add other data.")
    if edge.any():
        found.append(f"The estimate of {', '.join(labels[edge])} lies on its bound. Widen the bounds if they allow.")
    if not summit.settled:
        found.append("The search did not settle on a maximum. Use more particles, or start from these estimates.")
    return found


def fit_stochastic(
    model: Model,
    data: Data,
    observe: Observe,
    bounds: Bounds,
    *,
    key: Any,
    n: int = 1000,
    params: Params | None = None,
    starts: int = 2,
    iterations: int = 30,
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
) -> StochasticFit:
    """Fit the stochastic model to data by maximum likelihood, with particle filters.

    It takes no gradients, so thresholds, delays, initial counts and the strength of noise can all be fitted. Use
    enough particles for one filter's log-likelihood to vary by less than 1 near the maximum.

    Args:
        model: A model of flows. Its values are the first start.
        data: As in `fit`, like `observe`, `bounds`, `params` and `time`.
        key: A JAX key or a seed.
        n: The number of particles.
        starts: How many swarms search; all but the first start at random within the bounds.
        iterations: The passes of iterated filtering that each makes.
        replicates: As in `particle_filter`, for the last log-likelihood, like the remaining arguments.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"k": 1}, initial={"I": 20}, flows={"end": jaxepi.Flow("I", None, "k * I")})
    >>> data, observe = pd.DataFrame({"t": [1, 2], "I": [12, 7]}), {"I": {"mean": "I", "noise": "exact"}}
    >>> fit = jaxepi.fit_stochastic(model, data, observe, {"k": [0.05, 5]}, time="t", key=0, n=2000)
    >>> round(fit.estimates["k"], 1)
    0.5
    """
    unpack(model, params)
    options = {"method": method, "time": time, "t0": t0, "leap": leap, "volatility": volatility, "max_steps": max_steps}
    options |= {"starts": starts, "iterations": iterations, "replicates": replicates, "plan": plan, "threads": threads}
    return IteratedPlan.of(with_values(model, params or {}), data, observe, bounds, n=n, **options).run(key, progress)
