"""The result of sampling a posterior."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
import pandas as pd

from .._errors import InputError, suggest
from .._model import dims_of
from . import diagnostics
from .arguments import Key, check_draws, check_level, generator
from .derived import derive
from .estimate import Estimated
from .likelihood import Likelihood
from .noise import NOISES
from .nuts import MOST_DOUBLINGS, Chains

_R_HAT = 1.01
_LEAST_EFFECTIVE = 400


class Posterior(Estimated):
    """The result of `posterior`. Print it for the summary and the diagnostics.

    Attributes:
        samples: The draws of each fitted name, by chain and draw.
        estimates: The median of each.
        divergences: How many trajectories diverged after warm-up.
        warnings: The doubts that were raised about the chains.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> observe, priors = {"ill": {"mean": "I", "noise": "poisson"}}, {"rate": "lognormal(0, 1)"}
    >>> result = jaxepi.posterior(model, data, observe, {"rate": [0.01, 10]}, priors, key=0, time="day")
    >>> result.samples["rate"].shape, result.draws(100)["rate"].shape
    ((4, 1000), (100,))
    """

    def __init__(self, likelihood: Likelihood, chains: Chains) -> None:
        space = likelihood.space
        self._chains, points = chains, space.from_unit(space.scale.bounded(chains.z)[0])
        self._points = points.reshape(-1, len(space.labels))
        super().__init__(likelihood, np.median(self._points, axis=0))
        self.samples: dict[str, np.ndarray] = space.params(points)
        self.divergences: int = int(chains.diverging.sum())
        self.warnings: tuple[str, ...] = tuple(self._doubts())

    def to_dataframe(self, level: float = 0.95) -> pd.DataFrame:
        """For each estimate, and each constant definition that reads one: its summary, interval and diagnostics."""
        tail = (1 - check_level(level)) / 2
        rows = [[x.mean(), x.std(ddof=1), *np.quantile(x, [0.5, tail, 1 - tail])] for x in self._columns.values()]
        columns = ["mean", "sd", "median", "lower", "upper"]
        return pd.DataFrame(rows, index=self._diagnostics.index, columns=columns).join(self._diagnostics)

    def draws(self, n: int | None = None, *, key: Key = 0) -> dict[str, np.ndarray]:
        """`params` with a leading axis of `n`, by default all draws. None repeats until all have been used."""
        count = len(self._points) if n is None else check_draws(n, len(self._x))
        return self._likelihood.space.params(self._sample(count, generator(key)))

    def plot_draws(self, names: Sequence[str] | None = None) -> Any:
        """Draw each chain's histogram of each estimate, and each pair of them with the divergences marked."""
        from .._plots.calibration import plot_draws

        return plot_draws(self._chosen(names), self._chains.diverging)

    def to_arviz(self, *, key: Key = 0) -> Any:
        """The draws for ArviZ, with the sampler's statistics, the data, their log-likelihoods and replicates."""
        try:
            import arviz
        except ImportError:
            raise InputError("to_arviz needs ArviZ. Install it with: pip install 'jaxepi[arviz]'") from None
        system, observed, chains = self._likelihood.form.method.system, self._likelihood.observed, self._chains
        coords, dims = {}, {}
        for name, shape, _ in self._likelihood.space.layout:
            axes = [axis.replace("'", "_2") for axis in dims_of(system, name)]
            coords |= {
                axis: list(system.groups.labels(dim)) for axis, dim in zip(axes, dims_of(system, name), strict=True)
            }
            if len(shape) > len(axes):  # a series
                axes.insert(0, f"{name}_time")
                coords[axes[0]] = np.asarray(self._likelihood.inputs.problem.values[f"{name}.times"])
            dims[name] = axes
        derived = dict(list(self._columns.items())[len(self._x) :])
        groups: dict[str, Any] = {"posterior": {**self.samples, **derived}, "sample_stats": chains._asdict()}
        del groups["sample_stats"]["z"]
        groups |= self._pointwise(generator(key))
        for column in observed.columns:
            # One variable for each series; it must not share a name with an estimate, whose axes differ.
            name = f"{column.label}_observed" if column.label in dims else column.label
            for group in ("observed_data", "log_likelihood", "posterior_predictive"):
                if len(values := groups[group].pop(column.label)) and len(column.times):
                    groups[group][name], coords[f"{name}_time"], dims[name] = values, column.times, [f"{name}_time"]
        build: Any = arviz.from_dict
        if arviz.__version__.startswith("0."):
            return build(**groups, coords=coords, dims=dims)
        return build(groups, coords=coords, dims=dims)

    def __repr__(self) -> str:
        chains, n = self._chains.lp.shape
        table = self.to_dataframe().round({"ess_bulk": 0, "ess_tail": 0}).rename_axis(None)
        lines = [f"Posterior of {chains} chains of {n} draws, with {self.divergences} divergences"]
        lines.append(table.to_string(float_format="{:.5g}".format))
        return "\n".join([*lines, *(f"Warning: {doubt}" for doubt in self.warnings)])

    @functools.cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        named = dict(zip(self._likelihood.space.labels, self._points.T, strict=True))
        named |= derive(self._likelihood, self._points)
        return {label: values.reshape(self._chains.lp.shape) for label, values in named.items()}

    @functools.cached_property
    def _diagnostics(self) -> pd.DataFrame:
        rows = [diagnostics.diagnose(values) for values in self._columns.values()]
        return pd.DataFrame(rows, index=pd.Index(list(self._columns), name="name"), columns=list(diagnostics.NAMES))

    def _chosen(self, names: Sequence[str] | None) -> dict[str, np.ndarray]:
        names = self._likelihood.space.labels[:6] if names is None else [names] if isinstance(names, str) else names
        for name in names:
            if name not in self._columns:
                raise InputError(f"names: {str(name)[:60]!r} is not estimated. {suggest(name, self._columns)}")
        if not 0 < len(names) <= 12:
            raise InputError("names: a plot of pairs takes from 1 to 12 estimates. Choose some.")
        return {name: self._columns[name] for name in names}

    def _pointwise(self, rng: np.random.Generator) -> dict[str, dict[str, np.ndarray]]:
        likelihood, observed = self._likelihood, self._likelihood.observed
        check_draws(len(self._points), observed.rows.values.size, "to_arviz")
        results = (likelihood.evaluate(x) for x in self._points)
        tables = np.stack([jax.device_get((result.terms, *result.prediction[:2])) for result in results], axis=1)
        tables = tables.reshape(3, *self._chains.lp.shape, *tables.shape[2:])
        groups = {"observed_data": {}, "log_likelihood": {}, "posterior_predictive": {}}
        for index, noise in enumerate(observed.design.by_column(lambda stream: stream.noise)):
            column, (terms, mean, spread) = observed.columns[index], observed.pick(tables, index)
            entries = (column.values, terms, NOISES[noise].sample(rng, mean, spread, column.sizes))
            for group, values in zip(groups.values(), entries, strict=True):
                group[column.label] = values
        return groups

    def _sample(self, n: int, rng: np.random.Generator, *, quiet: bool = False) -> np.ndarray:
        return self._points[np.resize(rng.permutation(len(self._points)), n)]

    def _doubts(self) -> list[str]:
        table, total, found = self._diagnostics.iloc[: len(self._x)], len(self._points), []
        if self.divergences:
            found.append(
                f"{self.divergences} of {total} trajectories diverged, so the draws may miss part of the posterior. "
                "Raise `target_accept`, or keep the priors away from values where the model jumps or fails."
            )
        r_hat = table["r_hat"].to_numpy()
        if len(unmixed := table.index[~(r_hat <= _R_HAT)]):
            found.append(
                f"The chains disagree about {', '.join(unmixed[:12])}: R-hat is up to {r_hat.max():.3f}, "
                f"above {_R_HAT}. Run them longer; if that does not help, the posterior has several modes."
            )
        least = table[["ess_bulk", "ess_tail"]].to_numpy().min(axis=1)
        if len(few := table.index[~(least >= _LEAST_EFFECTIVE)]):
            found.append(
                f"The effective sample size of {', '.join(few[:12])} is as low as {least.min():.0f}, under "
                f"{_LEAST_EFFECTIVE}, so the intervals are rough. Raise `n`."
            )
        if (cut := int(np.sum(self._chains.n_steps >= 2**MOST_DOUBLINGS - 1))) > total / 100:
            found.append(
                f"{cut} of {total} trajectories were cut short: some estimates lie along a ridge. Tighten a prior."
            )
        return found
