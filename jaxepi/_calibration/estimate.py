"""What a fit and a posterior have in common: a model at central values, and predictions from their draws."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model import Model, Params
from .._solve.members import check_count
from .arguments import Key, check_level, generator
from .forecast import Forecast
from .likelihood import Likelihood, with_values
from .prediction import predict_ahead, predict_data
from .space import as_params

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED = 200  # draws behind the bands of a plot


class Estimated:
    def __init__(self, likelihood: Likelihood, x: np.ndarray) -> None:
        self._likelihood, self._x = likelihood, x
        self.estimates: dict[str, Any] = self._named(x)

    @functools.cached_property
    def model(self) -> Model:
        """The model at the estimates."""
        return with_values(self._likelihood.model, self.estimates)

    @property
    def t0(self) -> float:
        """When the model starts, at the estimates."""
        return self._likelihood.start_time(self._x)

    def forecast(
        self,
        until: Any = None,
        params: Params | None = None,
        *,
        ts: Any = None,
        n: int = 1000,
        level: float = 0.95,
        key: Key = 0,
        progress: bool = False,
    ) -> Forecast:
        """What the observed series would show, with the uncertainty of the estimates and the noise of the data.

        Args:
            until: A time or date up to which each series goes on at its own spacing, after the times of its data.
            params: Values that override the model's for the whole run, such as a policy that starts later.
            ts: In place of `until`, the times or dates of the rows. With neither, they are those of the data.
            n: The number of draws.
            level: The probability within the bands.
            key: A JAX key or a seed.
            progress: Whether to show a progress bar.
        """
        rng, level = generator(key), check_level(level)
        sample = functools.partial(self._sample, rng=rng)
        return predict_ahead(
            self._likelihood, self._x, sample, check_count(n, "n"), until, ts, params, level, rng, progress
        )

    def plot(self, series: str | None = None, *, ax: "Axes | None" = None) -> Any:
        """Draw the data against the fit and its 95% bands: one column of the data, or each on axes of its own."""
        return self._checks().plot(series, ax=ax)

    def _checks(self, level: float = 0.95) -> Forecast:
        rng = generator(0)
        return predict_data(self._likelihood, self._x, self._sample(_PLOTTED, rng, quiet=True), level, rng)

    def _named(self, x: np.ndarray, fixed: float | None = None) -> dict[str, Any]:
        space = self._likelihood.space
        params = as_params(space.layout, x, space.fixed if fixed is None else dict.fromkeys(space.fixed, fixed))
        return {name: value if np.ndim(value) else float(value) for name, value in params.items()}

    def _sample(self, n: int, rng: np.random.Generator, *, quiet: bool = False) -> np.ndarray:
        raise NotImplementedError
