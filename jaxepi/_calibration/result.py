"""The result of a fit."""

import functools
import warnings
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import JaxepiWarning
from .arguments import Key, check_draws, check_level, generator
from .curvature import Curvature, observe
from .derived import derive
from .descent import Objective, Summit
from .doubts import weakly_identified
from .estimate import Estimated
from .likelihood import Likelihood
from .profile import Profile, trace_profile
from .residuals import residual_table
from .search import Route

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Fit(Estimated):
    """The result of `fit`. Print it for the table of estimates.

    Attributes:
        estimates: The value of each fitted name: a float, or an array if it differs by group.
        log_likelihood: Its maximum, on the exact model, with all constants.
        aic: Akaike's criterion: twice the number of estimates, less twice the log-likelihood.
        converged: Whether the last search settled.
        warnings: The doubts that were raised about it.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> fit = jaxepi.fit(model, data, {"ill": {"mean": "I", "noise": "poisson"}}, {"rate": [0.01, 10]}, time="day")
    >>> fit.draws(500, key=1)["rate"].shape, round(fit.aic, 1)
    ((500,), 23.1)
    """

    def __init__(
        self, likelihood: Likelihood, top: Summit, curvature: Curvature, routes: list[Route], doubts: list[str]
    ) -> None:
        super().__init__(likelihood, likelihood.space.from_unit(top.probe.u))
        self._top, self._expected, self._routes = top.probe, curvature, routes
        self.log_likelihood: float = -top.probe.loss
        self.aic: float = 2 * len(self._x) - 2 * self.log_likelihood
        self.converged: bool = top.converged
        self.warnings: tuple[str, ...] = tuple(doubts)

    @functools.cached_property
    def _curvature(self) -> Curvature:
        return observe(self._likelihood, self._top, self._expected)

    @property
    def information(self) -> str:
        """`"observed"` if standard errors come from the Hessian; on a kink, which has none, Fisher's `"expected"`."""
        return "observed" if self._curvature.observed else "expected"

    @property
    def standard_errors(self) -> dict[str, Any]:
        """In the shape of `estimates`: infinite if the data cannot identify a value, and NaN on a bound."""
        space = self._likelihood.space
        return self._named(self._curvature.errors * space.scale.slopes(self._x), fixed=0.0)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of the estimates; NaN for those that have no finite standard error."""
        space, curvature = self._likelihood.space, self._curvature
        root = curvature.root * np.where(np.isfinite(curvature.errors), space.scale.slopes(self._x), np.nan)[:, None]
        return pd.DataFrame(root @ root.T, index=list(space.labels), columns=list(space.labels))

    @property
    def unidentified(self) -> tuple[str, ...]:
        """The estimates that the data identify barely, or not at all."""
        return self._labels(np.isinf(self._expected.errors) | weakly_identified(self._likelihood, self._expected))

    @property
    def on_bound(self) -> tuple[str, ...]:
        """The estimates that sit on a bound."""
        return self._labels(self._expected.bound)

    @property
    def starts(self) -> pd.DataFrame:
        """Where each search ended on the exact model, best first, before the best was taken to full precision."""
        space, summits = self._likelihood.space, [route.summit for route in self._routes]
        index = pd.Index([route.origin for route in self._routes], name="search")
        points = pd.DataFrame([space.from_unit(s.probe.u) for s in summits], index=index, columns=list(space.labels))
        points.insert(0, "log_likelihood", [-summit.probe.loss for summit in summits], allow_duplicates=True)
        return points

    @functools.cached_property
    def smoothing(self) -> dict[str, Any] | None:
        """The narrowest smoothed model of the search beside the exact one, or None if there was no smoothing.

        It holds the `widths` by switch, the smoothed model's own `estimates` and `log_likelihood`, and the `gap`:
        its log-likelihood at the reported estimates, less the exact one.
        """
        likelihood = self._likelihood
        for route in self._routes:
            if route.widths is not None and route.smoothed is not None:
                labelled = zip(likelihood.form.method.system.switches.labels, route.widths.tolist(), strict=True)
                return {
                    "widths": {label: width for label, width in labelled if width},
                    "estimates": self._named(likelihood.space.from_unit(route.smoothed.u)),
                    "log_likelihood": -route.smoothed.loss,
                    "gap": self._top.loss - Objective(likelihood, likelihood.smoothed(route.widths))(self._top.u).loss,
                }
        return None

    def to_dataframe(self, level: float = 0.95) -> pd.DataFrame:
        """Each estimate with its standard error and Wald interval, then each constant definition that reads one.

        An interval is symmetric on the scale of the search, often the log, and is cut off at the bounds.
        """
        space, curvature, u = self._likelihood.space, self._curvature, self._top.u
        z, errors = NormalDist().inv_cdf((1 + check_level(level)) / 2), curvature.errors
        lower, upper = (space.from_unit(u + side * z * errors) for side in (-1, 1))
        table = np.transpose([self._x, errors * space.scale.slopes(self._x), lower, upper])
        steps = 1e-6 * np.eye(len(u))
        around = np.clip(np.concatenate([u[None], u + steps, u - steps]), *space.scale.box)
        rows, spans = (
            dict(zip(space.labels, table, strict=True)),
            (around[1 : len(u) + 1] - around[len(u) + 1 :]).diagonal(),
        )
        for label, values in derive(self._likelihood, space.from_unit(around)).items():
            slopes = np.subtract(*np.split(values[1:], 2)) / spans
            error = np.linalg.norm(slopes @ curvature.root) if curvature.determines(slopes) else np.inf
            rows[label] = np.array([values[0], error, values[0] - z * error, values[0] + z * error])
        columns = ["estimate", "standard_error", "lower", "upper"]
        return pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="name"), columns=columns)

    def profile(self, name: str, level: float = 0.95) -> Profile:
        """The profile likelihood of one estimate, such as `"beta"` or `"beta[child]"`, and the interval it gives."""
        index, rivals = self._likelihood.space.index(name, "profile"), [route.summit.probe for route in self._routes]
        return trace_profile(self._likelihood, self._top, self._curvature, rivals, index, check_level(level))

    def draws(self, n: int = 1000, *, key: Key = 0) -> dict[str, np.ndarray]:
        """`params` with a leading axis of `n`, from the normal approximation about the estimates, within bounds.

        The approximation is on the scale of the search. For few data or a threshold, a posterior is sounder.
        """
        return self._likelihood.space.params(self._sample(check_draws(n, len(self._x)), generator(key)))

    def residuals(self, *, key: Key = 0) -> pd.DataFrame:
        """Each observation with its fitted mean, its log-probability and its randomised quantile residual.

        If the model and the noise are right, the residuals are independent and standard normal.
        """
        return residual_table(self._likelihood, self._x, generator(key))

    def plot_residuals(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the residuals against time."""
        from .._plots.calibration import plot_residuals

        return plot_residuals(self.residuals(), self._likelihood.observed.start_date, ax)

    def __repr__(self) -> str:
        head = f"Fit to {self._likelihood.observed.count} observations: log-likelihood {self.log_likelihood:.3f}"
        lines = [
            f"{head}, AIC {self.aic:.2f}",
            self.to_dataframe().rename_axis(None).to_string(float_format="{:.5g}".format),
        ]
        if self.smoothing:
            lines.append(
                f"The last smoothed model differs from the exact one by {self.smoothing['gap']:.3g} log units."
            )
        return "\n".join([*lines, *(f"Warning: {doubt}" for doubt in self.warnings)])

    def _labels(self, chosen: np.ndarray) -> tuple[str, ...]:
        return tuple(label for label, taken in zip(self._likelihood.space.labels, chosen, strict=True) if taken)

    def _sample(self, n: int, rng: np.random.Generator, *, quiet: bool = False) -> np.ndarray:
        space, root = self._likelihood.space, self._curvature.root
        if not quiet and (held := self._labels(np.isinf(self._curvature.errors))):
            warnings.warn(
                f"These draws leave out what the data cannot tell about {', '.join(held[:12])}, so they understate the "
                "uncertainty. Give priors and draw from the posterior.",
                JaxepiWarning,
                stacklevel=3,
            )
        # A direction that is wider than the bounds is cut down to them, or almost every draw would fall outside.
        axes, spreads, _ = np.linalg.svd(root, full_matrices=False)
        lower, upper = space.scale.box
        widest = np.min((upper - lower)[:, None] / np.maximum(np.abs(axes), 1e-100), axis=0)
        root, points, pending = axes * np.minimum(spreads, widest), np.empty((n, len(root))), np.arange(n)
        for _ in range(1000):
            points[pending] = trial = self._top.u + rng.standard_normal((len(pending), root.shape[1])) @ root.T
            if not len(pending := pending[((trial < lower - 1e-12) | (trial > upper + 1e-12)).any(axis=1)]):
                break
        return space.from_unit(points)
