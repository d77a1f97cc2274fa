"""A question of policy, checked and ready to be searched."""

import contextlib
import dataclasses
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .. import _limits
from .._errors import ComputationError, InputError, JaxepiWarning
from .._model import Params, unpack
from .._solve.members import check_count
from .._solve.problem import epsilon
from .._solve.simulate import smoothing_widths
from .batches import SINGLE, Batch, seed_of
from .bench import Bench, Reading, Setup, overrides, positive
from .decisions import Decisions
from .descent import Box
from .direct import neighbours
from .formulas import Outcome
from .goals import Aims, Goals
from .landscape import Landscape, Trial
from .paths import check_measures
from .search import Found, search

_ROUGH = {False: 24, True: 128}  # draws, or sample paths, on which basins are sought


@dataclasses.dataclass(frozen=True)
class Target:
    """What one search lowers, as a cell of the formulas and a sign, and a ceiling on one more cell."""

    cell: int
    sign: float = 1.0
    ceiling: tuple[int, float] | None = None


class Question:
    """Checks everything when it is made, and compiles nothing until it is searched."""

    def __init__(
        self,
        setup: Setup,
        decide: Any,
        fixed: Params | None,
        aims: Aims,
        batches: tuple[Batch, Batch | None] = (SINGLE, None),
        *,
        starts: Any = 5,
        key: Any = 0,
        smoothing: Any = None,
        rival: Outcome | None = None,
    ) -> None:
        self.setup, self.aims, self.seed = setup, aims, seed_of(key)
        self.starts = check_count(starts, "starts")
        if self.starts > _limits.STARTS:
            raise InputError(f"starts: the limit is {_limits.STARTS:,}.")
        self.given, self.fixed = dict(fixed) if isinstance(fixed, Mapping) else {}, overrides(setup.model, fixed, "set")
        self.decisions = Decisions(setup.model, decide)
        if both := [name for name in self.decisions.names if name in self.fixed]:
            raise InputError(f"set: {both[0]!r} is also in `decide`. Remove it from one of them.")
        self.seen, self.unseen = batches
        self.uncertain = self.seen is not SINGLE
        system, policy = unpack(setup.model)[0], self.policy(self.decisions.start)
        drawn = set(self.seen.draws) - set(policy) if self.uncertain else None
        self.goals = Goals(system, aims, drawn, self.seen.size, rival)
        if self.seen.sampling:
            check_measures(self.goals.formulas.measures)
        self.widths = [_widths(system, item) for item in _listed(smoothing)]
        if self.widths and self.seen.sampling:
            raise InputError("smoothing: sample paths are searched without gradients, so it has no use. Remove it.")
        given = {**{name: column[0] for name, column in self.seen.draws.items()}, **policy}
        self.bench = Bench(setup, self.goals.formulas, given, self.decisions.names)
        self.tolerance = max(1e-8, 10 * float(setup.settings.rtol) * (not self.seen.sampling), 1e3 * epsilon())
        self.target = Target(self.goals.objective, self.goals.sign)
        self.failures: list[str] = []
        self.tick: Callable[[], None] = lambda: None
        self._known: dict[tuple[bytes, int, int], tuple[np.ndarray, np.ndarray]] = {}

    def policy(self, point: np.ndarray) -> dict[str, Any]:
        return {**self.fixed, **self.decisions.at(point)[0]}

    def search(self, target: Target, guesses: Sequence[np.ndarray] = ()) -> tuple[Landscape, Found, np.ndarray | None]:
        """The exact landscape, the best that was found on it, and the best on the last smoothed one."""
        guesses, smoothed = [self.decisions.start, *guesses], None
        rough = self.seen.first(_ROUGH[bool(self.seen.sampling)])
        for stage in (*range(len(self.widths)), -1):
            land = self._landscape(target, self.seen, stage)
            likeness = self._landscape(target, rough, stage) if 2 * rough.size < self.seen.size else land
            found = search(land, likeness, guesses, self.starts, self.seed)
            if stage < 0:
                break
            guesses, smoothed = guesses + [trial.point for trial in found.optima], found.best.point
        if found.best.failed:  # pyright: ignore[reportPossiblyUnboundVariable]
            cause = self.failures[0] if self.failures else "The objective or a constraint is NaN or infinite."
            raise ComputationError(f"No policy that was tried has a value. {cause}")
        return land, found, smoothed  # pyright: ignore[reportPossiblyUnboundVariable]

    def verify(self, target: Target, land: Landscape, best: Trial) -> tuple[Trial, Reading, bool]:
        """The best trial that stands when it is solved more tightly, that solve, and whether it is feasible.

        An optimum at the edge of a jump may fall over it, and then one a little further in is taken.
        """
        rtol = np.maximum(self.setup.settings.rtol / 10, np.minimum(self.setup.settings.rtol, 1e-13))
        first, tried = None, []
        for radius in (0.0, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3):
            trial = land.best(neighbours(land, best, Box.whole(len(best.point)), radius)) if radius else best
            if any(trial is other for other in tried):
                continue
            tried.append(trial)
            reading = self.bench.read(self.policy(trial.point), self.seen, rtol=rtol)
            again = trial._replace(values=self._values(target, reading.vector))
            with np.errstate(invalid="ignore"):
                feasible = land.feasible(trial) and bool((land.violations(again) <= 10 * land.tolerance).all())
                agrees = again.values[0] <= trial.values[0] + 1e-4 * max(land.spread, abs(trial.values[0]))
            if feasible and agrees:
                return trial, reading, True
            first = first or (trial, reading, feasible)
            if not land.feasible(best):
                break
        assert first is not None
        self._require_values(target, first[1], first[2] or land.feasible(best))
        return first

    def _require_values(self, target: Target, reading: Reading, feasible: bool) -> None:
        if reading.failure:
            raise ComputationError(f"The best policy fails when it is solved more tightly. {reading.failure}")
        kinds, values = {measure.kind for measure in self.goals.formulas.measures}, self._values(target, reading.vector)
        if feasible and "endemic" in kinds and np.isnan(values).any():
            raise ComputationError(
                "Under the best policy the run is not near a stable equilibrium at the horizon, so it has no endemic "
                "level. Lengthen the horizon; if the run cycles or follows seasons, use integral(...) instead."
            )
        if feasible and not np.isfinite(values[0]):
            raise ComputationError(
                f"Under the best policy found, {self.goals.label} is not finite: there is no extinction by the horizon"
                f"{' in some runs' * self.uncertain}. Lengthen the horizon, or widen the bounds."
            )

    def warn_of_failures(self) -> None:
        if self.failures:
            warnings.warn(
                f"{len(self.failures)} of the {len(self._known)} policies tried could not be solved, and were passed "
                f"over. The first: {self.failures[0]}",
                JaxepiWarning,
                stacklevel=4,
            )

    @contextlib.contextmanager
    def showing(self, progress: bool, description: str) -> Iterator[None]:
        if not progress:
            yield
            return
        from rich.console import Console

        with Console(stderr=True).status(description) as status:
            self.tick = lambda: status.update(f"{description}: {self.bench.count:,} runs")
            try:
                yield
            finally:
                self.tick = lambda: None

    def _values(self, target: Target, vector: np.ndarray) -> np.ndarray:
        excess = self.goals.excess(vector)
        if self.seen.sampling and len(excess):
            least = 1e-6 * np.maximum(np.abs(self._limits(target, vector)[: len(excess)]), 1)
            excess = np.where(self.goals.on_the_wrong_side(vector), np.maximum(excess, least), excess)
        extra = [vector[target.ceiling[0]] - target.ceiling[1]] if target.ceiling else []
        return np.concatenate([[target.sign * vector[target.cell]], excess, extra])

    def _limits(self, target: Target, vector: np.ndarray) -> np.ndarray:
        return np.array([*(vector[c.right] for c in self.goals.constraints), *(target.ceiling or ())[1:]])

    def _landscape(self, target: Target, batch: Batch, stage: int) -> Landscape:
        def evaluate(point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            vector, slopes = self._evaluate(point, batch, stage)
            extra = [slopes[target.ceiling[0]]] if target.ceiling else []
            rows = np.vstack([target.sign * slopes[target.cell], self.goals.excess(slopes), *extra])
            return self._values(target, vector), rows, self._limits(target, vector)

        constraints, extra = self.goals.constraints, bool(target.ceiling)
        equal = np.array([c.op == "==" for c in constraints] + [False] * extra, bool)
        noisy = np.array([c.solved for c in constraints] + [True] * extra, bool)
        sloped = not (batch.sampling or self.goals.stepped)
        return Landscape(evaluate, equal, noisy, self.tolerance, self.decisions.steps, sloped)

    def _evaluate(self, point: np.ndarray, batch: Batch, stage: int) -> tuple[np.ndarray, np.ndarray]:
        if (key := (point.tobytes(), batch.size, stage)) not in self._known:
            values, chain = self.decisions.at(point)
            smoothing = self.widths[stage] if stage >= 0 else None
            reading = self.bench.read({**self.fixed, **values}, batch, guided=True, smoothing=smoothing)
            slopes = np.zeros((len(reading.vector), len(chain))) if reading.slopes is None else reading.slopes
            self._known[key] = reading.vector, np.where(np.isfinite(slopes), slopes, 0.0) @ chain
            self.failures += [reading.failure] if reading.failure else []
            self.tick()
        return self._known[key]


def _listed(smoothing: Any) -> Sequence[Any]:
    return [] if smoothing is None else smoothing if isinstance(smoothing, list | tuple) else [smoothing]


def _widths(system: Any, smoothing: Any) -> Any:
    smoothing_widths(system, smoothing)
    if isinstance(smoothing, Mapping):
        return {label: positive(width, "smoothing") for label, width in smoothing.items()}
    return positive(smoothing, "smoothing")
