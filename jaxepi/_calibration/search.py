"""The search for the best fit: several starts, smoothing that narrows, and a last step on the exact model."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _limits
from .._errors import ComputationError, InputError
from .._model import System
from .._solve.members import check_count
from .._solve.simulate import smoothing_widths
from .descent import Objective, Probe, Summit, descend, descend_with
from .likelihood import Inputs, Likelihood
from .space import Space

ROUGH, FINE = 1e-4, 1e-12  # gains in log-likelihood that are not worth another step
_NARROWING = (0.2, 0.05, 0.01)  # widths, as shares of the size of what a switch compares
_SCREENED = 4  # points tried for each start that is kept
_SCANNED = 16

Stage = float | np.ndarray
"""A share of each switch's size, or the width of each switch."""


class Route(NamedTuple):
    """Where one start led."""

    origin: str
    summit: Summit
    widths: np.ndarray | None = None  # of the last smoothing on the way
    smoothed: Probe | None = None  # the best point of that smoothed model


def switch_readers(system: System, space: Space) -> tuple[np.ndarray, np.ndarray]:
    """Which estimates place a switch or a transfer, and which entries of the switches smoothing should widen."""
    switches = system.switches

    def readers(*nodes: Any) -> np.ndarray:
        roots = [node for node in nodes if node is not None]
        return space.among(system.reads(roots, "parameter") | system.reads(roots, "series"))

    placed = switches.mask(switch for switch in switches.all if readers(switch.surface).any())
    timing = [node for route in system.transfers.values() for node in (*route.times, route.every)]
    timing += [node for latch in system.latches.values() for node in latch.waits]
    # A time is always reached, and a trigger is never smoothed, so neither gains from it.
    return readers(*(switch.surface for switch in switches.all), *timing), placed & switches.on_state & switches.logged


def read_stages(smoothing: Any, system: System, space: Space) -> list[Stage]:
    if isinstance(smoothing, str):
        if smoothing != "auto":
            raise InputError(f'smoothing: expected "auto", a list of narrowing widths, or none; not {smoothing!r:.60}.')
        return list(_NARROWING) if switch_readers(system, space)[1].any() else []
    if smoothing is None or smoothing is False:
        return []
    listed = isinstance(smoothing, Sequence) or np.ndim(smoothing) == 1
    if smoothing is True or (listed and len(smoothing) > 100):
        raise InputError('smoothing: expected "auto", or a list of up to 100 narrowing widths.')
    return [np.asarray(smoothing_widths(system, width)) for width in (smoothing if listed else [smoothing])]


def read_starts(starts: Any, space: Space) -> int | list[np.ndarray]:
    starts = [starts] if isinstance(starts, Mapping) else starts
    listed = isinstance(starts, list | tuple)
    if listed and not (starts and all(isinstance(start, Mapping) for start in starts)):
        raise InputError("starts: expected a number of starts, or a list of tables of starting values.")
    if (len(starts) if listed else check_count(starts, "starts")) > _limits.STARTS:
        raise InputError(f"starts: the limit is {_limits.STARTS:,}. Ask for fewer.")
    return [space.to_unit(space.vector(start, "starts")) for start in starts] if listed else int(starts)


@dataclasses.dataclass
class Search:
    likelihood: Likelihood
    stages: list[Stage]
    optimizer: Any
    steps: int
    advance: Callable[[int], None]

    def run(self, starts: int | list[np.ndarray], rng: np.random.Generator) -> list[Route]:
        """Every route, best first. The best has been taken to full precision on the exact model."""
        likelihood, space = self.likelihood, self.likelihood.space
        points = self._scatter(starts, rng) if isinstance(starts, int) else starts
        routes, visited = [], [[] for _ in self.stages]
        for number, u in enumerate(points, 1):
            routes.append(Route(f"start {number}", self._climb(u, likelihood.guarded)))
            if route := self._narrow(f"start {number}, smoothed", u, visited):
                routes.append(route)
            self.advance(1)
        if not np.isfinite(_best(routes).loss):
            lead = f"The fit failed from {'its start' if len(points) == 1 else f'all {len(points)} starts'}."
            likelihood.require_finite(space.from_unit(points[0]), lead)
            raise ComputationError(f"{lead} The likelihood has no finite derivative there. Start inside the bounds.")
        if isinstance(starts, int) and starts > 1:
            routes += self._scan(_best(routes))
        return sorted(routes, key=lambda route: route.summit.probe.loss)

    def finish(self, summit: Summit) -> Summit:
        """The last step: on the exact model, with nothing added to its means."""
        likelihood, space = self.likelihood, self.likelihood.space
        exact = Objective(likelihood, likelihood.inputs)
        final = descend(exact, exact(summit.probe.u), space.scale.box, FINE, max(self.steps, 100))
        if not np.isfinite(final.probe.loss):
            likelihood.require_finite(space.from_unit(summit.probe.u), "No fit explains all of the data.")
            raise ComputationError("The likelihood has no finite derivative at the best fit. Narrow the bounds.")
        return final

    def _climb(self, u: np.ndarray, inputs: Inputs, tolerance: float = ROUGH) -> Summit:
        objective = Objective(self.likelihood, inputs)
        if self.optimizer is not None:
            return descend_with(self.optimizer, objective, u, tolerance, self.steps)
        return descend(objective, objective(u), self.likelihood.space.scale.box, tolerance, self.steps)

    def _scatter(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """The model's own values, and the most likely points of a Latin hypercube."""
        space, total = self.likelihood.space, _SCREENED * (count - 1)
        cells = rng.permuted(np.tile(np.arange(total), (len(space.labels), 1)), axis=1).T
        points = (cells + rng.random(cells.shape)) / max(total, 1)
        # A rate bounded below by zero may be of any order of magnitude.
        points = np.where((space.lower == 0) & (rng.random(cells.shape) < 0.5), 1e-4**points, points)
        objective = Objective(self.likelihood, self.likelihood.guarded)
        return [space.to_unit(space.start), *sorted(points, key=lambda u: objective(u).loss)[: count - 1]]

    def _narrow(self, origin: str, u: np.ndarray, visited: list[list[Probe]]) -> Route | None:
        """Follow the best fit of the smoothed model as it narrows, unless that joins the way of an earlier start."""
        likelihood, widths, smoothed = self.likelihood, None, None
        for stage, seen in zip(self.stages, visited, strict=True):
            trial = stage if isinstance(stage, np.ndarray) else self._widths(stage, u)
            probe = self._climb(u, likelihood.smoothed(trial), 1e-2).probe
            if not np.isfinite(probe.loss):
                continue
            if any(np.abs(probe.u - other.u).max() < 3e-3 for other in seen):
                return None
            seen.append(probe)
            u, widths, smoothed = probe.u, trial, probe
        return None if smoothed is None else Route(origin, self._climb(u, likelihood.guarded), widths, smoothed)

    def _widths(self, share: float, u: np.ndarray) -> np.ndarray:
        likelihood, system = self.likelihood, self.likelihood.form.method.system
        sizes = np.asarray(likelihood.evaluate(likelihood.space.from_unit(u)).prediction.sizes)
        sizes = np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
        placed = switch_readers(system, likelihood.space)[1]
        # A smoothed solve cannot slide, so the other switches that might must be smoothed too, if only narrowly.
        sliding = system.switches.mask(system.switches.sliding)
        return sizes * np.where(placed, share, min(share, 0.02) * sliding)

    def _scan(self, best: Probe) -> list[Route]:
        """New starts along each estimate that places a switch or has no effect, where a gradient shows no way."""
        likelihood, space, routes = self.likelihood, self.likelihood.space, []
        objective, chosen = (
            Objective(likelihood, likelihood.guarded),
            switch_readers(likelihood.form.method.system, space)[0],
        )
        flat = best.gradient == 0 if best.information is None else best.information.diagonal() < 1e-6
        for index in np.flatnonzero(chosen | flat)[:_SCANNED]:
            places = (np.arange(_SCANNED) + 0.5) / _SCANNED
            probes = [objective(np.where(np.arange(len(best.u)) == index, place, best.u)) for place in places]
            felt = [probe for probe in probes if np.isfinite(probe.loss) and abs(probe.gradient[index]) > 1e-6]
            for probe in sorted(felt, key=lambda probe: probe.loss)[:3]:
                routes.append(Route(f"scan of {space.labels[index]}", self._climb(probe.u, likelihood.guarded)))
                best = min(best, routes[-1].summit.probe, key=lambda probe: probe.loss)
        return routes


def _best(routes: list[Route]) -> Probe:
    return min((route.summit.probe for route in routes), key=lambda probe: probe.loss)
