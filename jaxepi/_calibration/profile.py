"""Profile likelihoods: the best fit with one estimate held at each of a range of values."""

import dataclasses
import warnings
from statistics import NormalDist
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._errors import JaxepiWarning
from .curvature import Curvature
from .descent import Objective, Probe, descend
from .likelihood import Likelihood

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 60  # on each side
_TOLERANCE = 1e-8


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Profile:
    """The result of `Fit.profile`.

    Attributes:
        name: The estimate that was held.
        estimate: Its best value.
        interval: The least and greatest values whose log-likelihood is at least `cutoff`.
        open: For each end, whether it is only the bound: the data rule out no value on that side.
        level: The confidence level.
        cutoff: The greatest log-likelihood, less half the chi-squared quantile of the level.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> fit = jaxepi.fit(model, data, {"ill": {"mean": "I", "noise": "poisson"}}, {"rate": [0.01, 10]}, time="day")
    >>> fit.profile("rate")
    Profile(rate = 0.5053, 95% interval 0.4293 to 0.5874)
    """

    name: str
    estimate: float
    interval: tuple[float, float]
    open: tuple[bool, bool]
    level: float
    cutoff: float
    _table: pd.DataFrame
    _logarithmic: bool

    def to_dataframe(self) -> pd.DataFrame:
        """The log-likelihood at each value tried, and the other estimates there."""
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the profile, with its cut-off and interval."""
        from .._plots.calibration import plot_profile

        return plot_profile(self, ax)

    def __repr__(self) -> str:
        ends = (f"{end:.4g}{' (the bound)' * bound}" for end, bound in zip(self.interval, self.open, strict=True))
        return f"Profile({self.name} = {self.estimate:.4g}, {100 * self.level:g}% interval {' to '.join(ends)})"


class _Tracer:
    """Holds one coordinate and fits the others, each time from the points already found."""

    def __init__(self, likelihood: Likelihood, top: Probe, index: int, z: float) -> None:
        self.objective, self.box = Objective(likelihood, likelihood.guarded), likelihood.space.scale.box
        self.top, self.index, self.z, self.points = top, index, z, {float(top.u[index]): top}

    def excess(self, place: float, *guesses: np.ndarray) -> float:
        """How far outside the interval a value is, in the root of the deviance, which is nearly linear in it."""
        if guesses or place not in self.points:
            held = np.arange(len(self.top.u)) == self.index
            box = np.where(held, place, self.box[0]), np.where(held, place, self.box[1])
            starts = [self.objective(np.clip(guess, *box)) for guess in guesses or self._guesses(place)]
            found = descend(self.objective, min(starts, key=_loss), box, _TOLERANCE, 200).probe
            self.points[place] = min(found, self.points.get(place, found), key=_loss)
        return min(np.sqrt(2 * max(self.points[place].loss - self.top.loss, 0.0)), 100.0) - self.z

    def _guesses(self, place: float) -> list[np.ndarray]:
        known = sorted((p for p in self.points if np.isfinite(self.points[p].loss)), key=lambda p: abs(p - place))[:2]
        nearest = [self.points[p].u for p in known]
        if len(known) < 2:
            return nearest
        return [*nearest, nearest[0] + (nearest[1] - nearest[0]) * (place - known[0]) / (known[1] - known[0])]

    def walk(self, place: float, step: float) -> None:
        """Go on from a point inside the interval until well outside it, or to the bound."""
        lower, upper = (end[self.index] for end in self.box)
        before = self.excess(place)
        for _ in range(_MOST_POINTS):
            if place == (upper if step > 0 else lower):
                return
            place = float(np.clip(place + step, lower, upper))
            now = self.excess(place)
            if now > 0:  # following one ridge may have missed a better fit at this value
                now = self.excess(place, self.top.u)
            if now > 0.4:
                return
            longest = 0.08 if 0 <= place <= 1 else np.inf
            step = np.sign(step) * min(abs(step) * np.clip(0.5 / max(abs(now - before), 1e-9), 0.5, 2), longest)
            before = now

    def end(self, side: int) -> tuple[float, bool]:
        from scipy.optimize import brentq

        places = sorted(self.points, reverse=side > 0)
        first = next(rank for rank, place in enumerate(places) if self.excess(place) <= 0)
        if not first:
            return self.box[side > 0][self.index], True
        outside, inside = places[first - 1 : first + 1]
        return brentq(self.excess, inside, outside, xtol=1e-5 * abs(outside - inside)), False  # pyright: ignore


def _loss(probe: Probe) -> float:
    return probe.loss


def trace_profile(
    likelihood: Likelihood, top: Probe, curvature: Curvature, rivals: list[Probe], index: int, level: float
) -> Profile:
    space, z = likelihood.space, NormalDist().inv_cdf((1 + level) / 2)
    tracer, name, error = _Tracer(likelihood, top, index, z), space.labels[index], curvature.errors[index]
    step = min(error / 2, 0.04) if error > 0 else 0.01
    for side in (-1, 1):
        tracer.walk(float(top.u[index]), side * step)
    for rival in rivals:  # another summit above the cut-off belongs in the interval too
        inside = [place for place in tracer.points if tracer.excess(place) <= 0]
        place = float(rival.u[index])
        if rival.loss - top.loss < z**2 / 2 and not min(inside) <= place <= max(inside):
            tracer.excess(place, rival.u)
            tracer.walk(place, step if place > max(inside) else -step)
    ends = [tracer.end(side) for side in (-1, 1)]
    points = [tracer.points[place] for place in sorted(tracer.points) if np.isfinite(tracer.points[place].loss)]
    if (best := min(points, key=_loss)).loss < top.loss - 0.01:
        warnings.warn(
            f"The profile of {name} found a better fit, by {top.loss - best.loss:.3g} in log-likelihood, at "
            f"{name} = {space.from_unit(best.u)[index]:.6g}. Fit again from there, or with more starts.",
            JaxepiWarning,
            stacklevel=3,
        )
    table = pd.DataFrame([space.from_unit(point.u) for point in points], columns=list(space.labels)).set_index(name)
    table.insert(0, "log_likelihood", [-point.loss for point in points], allow_duplicates=True)
    lower, upper, estimate = (
        float(space.from_unit(np.full(len(top.u), place))[index]) for place in (ends[0][0], ends[1][0], top.u[index])
    )
    cutoff, logarithmic = -top.loss - z**2 / 2, bool(space.scale.logarithmic[index])
    return Profile(name, estimate, (lower, upper), (ends[0][1], ends[1][1]), level, cutoff, table, logarithmic)
