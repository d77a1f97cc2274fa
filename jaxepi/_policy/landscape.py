"""An optimisation problem as the search sees it: a function on a unit cube, and all that it has given so far."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

Evaluate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray, np.ndarray]]
"""From a point to the objective and each constraint's excess, their gradients, and each constraint's limit."""


class Trial(NamedTuple):
    point: np.ndarray
    values: np.ndarray  # the objective, to be lowered, then how far each constraint is past its limit
    slopes: np.ndarray
    limits: np.ndarray

    @property
    def failed(self) -> bool:
        return not np.isfinite(self.values).all()


class Landscape:
    """Evaluates each point once, and ranks the trials.

    Args:
        equal: Which constraints are equations.
        noisy: Which constraints carry the solver's error. The search aims a little inside those.
        tolerance: How far past its limit a constraint may be, as a share of its scale.
        steps: For each coordinate, the spacing of its allowed values, or 0 if it is continuous.
        sloped: Whether the gradients mean anything.
    """

    def __init__(
        self,
        evaluate: Evaluate,
        equal: np.ndarray,
        noisy: np.ndarray,
        tolerance: float,
        steps: np.ndarray,
        sloped: bool,
    ) -> None:
        self._evaluate, self._known = evaluate, dict[bytes, Trial]()
        self.equal, self.noisy, self.tolerance, self.steps, self.sloped = equal, noisy, tolerance, steps, sloped
        self.scales = np.ones(len(equal))  # of the constraints
        self.spread = 1.0  # of the objective

    def __call__(self, point: np.ndarray) -> Trial:
        point = np.clip(point, 0.0, 1.0) + 0.0
        if (key := point.tobytes()) not in self._known:
            values, slopes, limits = self._evaluate(point)
            self._known[key] = Trial(point, values, np.where(np.isfinite(slopes), slopes, 0.0), limits)
        return self._known[key]

    @property
    def trials(self) -> list[Trial]:
        return [trial for trial in self._known.values() if not trial.failed]

    def calibrate(self) -> None:
        """Take the scales from the trials so far: a constraint's is its limit, or failing that its usual excess."""
        if not (trials := self.trials):
            return
        values, limits = np.array([t.values for t in trials]), np.array([t.limits for t in trials])
        self.spread = _typical(values[:, 0] - values[:, 0].min()) or abs(values[0, 0]) or 1.0
        pairs = zip(limits.T, values.T[1:], strict=True)
        self.scales = np.array([_typical(limit) or _typical(excess) or 1.0 for limit, excess in pairs])

    def rounded(self, point: np.ndarray) -> np.ndarray:
        steps = np.where(self.steps > 0, self.steps, 1.0)
        return np.clip(np.where(self.steps > 0, np.round(point / steps) * steps, point), 0.0, 1.0)

    def violations(self, trial: Trial) -> np.ndarray:
        excess = trial.values[1:] / self.scales
        return np.where(self.equal, np.abs(excess), np.maximum(excess, 0.0))

    def feasible(self, trial: Trial) -> bool:
        return not trial.failed and bool((self.violations(trial) <= self.tolerance).all())

    def rank(self, trial: Trial) -> tuple[float, float]:
        """Lower is better. Any feasible trial beats all others, which are ranked by how far off they are."""
        if trial.failed:
            return np.inf, np.inf
        return 0.0 if self.feasible(trial) else float(self.violations(trial).sum()), float(trial.values[0])

    def best(self, trials: Iterable[Trial]) -> Trial:
        return min(trials, key=self.rank)

    def beats(self, trial: Trial, other: Trial) -> bool:
        """Whether a trial is better than another by more than the solver's error could explain."""
        (off, value), (other_off, other_value) = self.rank(trial), self.rank(other)
        if off or other_off:
            return off < other_off * (1 - 1e-6)
        return value < other_value - 10 * self.tolerance * min(self.spread, abs(other_value))

    def near(self, point: np.ndarray, radius: float, most: int | None = None) -> list[Trial]:
        """The nearest trials within a radius."""
        trials = self.trials
        distances = np.abs(np.array([trial.point for trial in trials]) - point).max(axis=1)
        return [trials[index] for index in np.argsort(distances, kind="stable")[:most] if distances[index] <= radius]


def _typical(values: np.ndarray) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if len(sizes) else 0.0
