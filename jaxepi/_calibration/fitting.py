"""`fit`: maximum likelihood within bounds."""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import InputError, JaxepiWarning
from .._model import Model, Params
from .._solve.members import check_count, progress_bar
from .arguments import Key, generator
from .curvature import measure
from .doubts import doubts
from .likelihood import Likelihood
from .observed import Data, Observe
from .result import Fit
from .search import Search, Stage, read_stages, read_starts
from .space import Bounds


def fit(
    model: Model,
    data: Data,
    observe: Observe,
    bounds: Bounds,
    *,
    params: Params | None = None,
    time: str | None = None,
    t0: Any = 0.0,
    starts: int | Sequence[Params] = 8,
    smoothing: str | float | Sequence[float | Mapping[str, float]] | None = "auto",
    optimizer: Any = None,
    steps: int | None = None,
    key: Key = 0,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: Any = "tsit5",
    max_steps: int = 100_000,
    progress: bool = False,
) -> Fit:
    """Fit a model to data by maximum likelihood, with exact gradients through its switches.

    The last step and every reported figure use the exact model. New data of the same shape, new bounds and new
    starting values compile nothing.

    Args:
        model: The model. Its values are the first start.
        data: A DataFrame indexed by time or date, as `read_data` gives, with NaN for gaps; or a list of them.
        observe: For each column of data, the `Observation` that says how it arises.
        bounds: `[lower, upper]` for each parameter, initial value or series to estimate, as in the section `[fit]`.
            A name with groups is estimated in each; `"beta[child]"` picks one. A bound may be infinite, or a date.
        params: Values that override the model's.
        time: The column that holds the times, if the index does not.
        t0: When the model starts: a time, a date, or the name of a parameter, which can be among those fitted.
        starts: How many starts to search from, or a list of their values. With more than one, the search also
            scans along each threshold and switch time.
        smoothing: Narrowing widths, as in `simulate`, to search through before the exact model. `"auto"` chooses
            them if an estimate places a switch on the state, and `None` searches the exact model alone.
        optimizer: Any optax optimiser, in place of Fisher scoring.
        steps: The most steps of one local search: by default 300, or 3000 for an optax optimiser.
        key: A JAX key or a seed, for the starts.
        rtol: As in `simulate`, like `atol`, `solver` and `max_steps`.
        progress: Whether to show a progress bar.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> observe = {"ill": {"mean": "I", "noise": "poisson"}}
    >>> fit = jaxepi.fit(model, data, observe, {"rate": [0.01, 10]}, time="day")
    >>> print(f"{fit.estimates['rate']:.3f} +- {fit.standard_errors['rate']:.3f}")
    0.505 +- 0.040
    """
    solving = {"rtol": rtol, "atol": atol, "solver": solver, "max_steps": max_steps}
    likelihood = Likelihood(model, data, observe, bounds, params=params, time=time, t0=t0, **solving)
    return plan_fit(likelihood, starts=starts, smoothing=smoothing, optimizer=optimizer, steps=steps).run(key, progress)


@dataclasses.dataclass(frozen=True)
class FitPlan:
    """A fit whose input has all been checked."""

    likelihood: Likelihood
    starts: int | list[np.ndarray]
    stages: list[Stage]
    optimizer: Any
    steps: int

    def run(self, key: Key, progress: bool) -> Fit:
        likelihood, rng = self.likelihood, generator(key)
        count = self.starts if isinstance(self.starts, int) else len(self.starts)
        with progress_bar(progress, count, "Fitting") as advance:
            search = Search(likelihood, self.stages, self.optimizer, self.steps, advance)
            routes = search.run(self.starts, rng)
            top = search.finish(routes[0].summit)
            curvature = measure(likelihood, top.probe)
        found = doubts(likelihood, top, curvature, routes)
        for doubt in found:
            warnings.warn(doubt, JaxepiWarning, stacklevel=3)
        return Fit(likelihood, top, curvature, routes, found)


def plan_fit(
    likelihood: Likelihood, *, starts: Any = 8, smoothing: Any = "auto", optimizer: Any = None, steps: Any = None
) -> FitPlan:
    if optimizer is not None and not all(callable(getattr(optimizer, name, None)) for name in ("init", "update")):
        raise InputError(f"optimizer: expected an optax optimiser, such as optax.adam(0.05), not {optimizer!r:.60}.")
    steps = (300 if optimizer is None else 3000) if steps is None else check_count(steps, "steps")
    stages = read_stages(smoothing, likelihood.form.method.system, likelihood.space)
    return FitPlan(likelihood, read_starts(starts, likelihood.space), stages, optimizer, steps)
