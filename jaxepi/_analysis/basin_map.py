"""Where the run from each point of a plane ends up."""

import contextlib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import ComputationError, InputError, JaxepiWarning
from .._model import Model, Params, unpack
from .._solve import simulate
from .._solve.members import map_members
from .axes import Plane, grid_points, read_axes
from .cycles import Cycle, cycle, states_of
from .equilibrium import describe, find
from .frozen import by_name, time_dependence
from .regime_map import Map, name_of
from .stability import Judged
from .steady import Steady

_ROUNDS = 8
_LOOKS = np.array([0.8, 0.87, 0.95, 1.0])  # shares of a run at which it must be at its attractor


def basins(
    model: Model, plane: Mapping[str, Any], params: Params | None = None, *, n: int = 61, progress: bool = False
) -> Map:
    """The basins of attraction: which stable equilibrium or cycle the run from each point of a grid reaches.

    The other compartments start as in the model, and triggers start off. In a closed population the last uninfected
    of the others takes up the difference, and points with too many people are left blank.

    Args:
        model: The model. It must not change with time.
        plane: Two compartments, each with its bounds or a longer list of values. One group is written `"I[child]"`.
        params: Values that override the model's.
        n: How many values to take between bounds.
        progress: Whether to show a progress bar.

    >>> found = jaxepi.analysis.basins(jaxepi.models.wang2014(), {"S": (10, 100), "I": (1, 40)}, n=2)
    >>> [found.attractors[index].kind for index in found.index[1]]
    ['disease_free', 'endemic']
    """
    system, values = unpack(model, params)
    valued = eqx.tree_at(lambda model: model._values, model, values)  # one compiled run, whatever `params` names
    axes = read_axes(system, plane, 2, n, "plane")
    for name, ticks in axes.items():
        if len(plane[name]) == 2 and ticks[0] == 0:  # nobody infected at all says nothing of the points beside it
            ticks[0] = ticks[1] / 4
    if cause := time_dependence(system):
        raise InputError(f"{cause}, so the model changes with time and has no fixed basins of attraction.")
    steady = Steady(model, params, None)
    space = Plane(steady, axes)
    if not space.keeps_totals:
        raise InputError(
            f"plane: {' and '.join(axes)} have a constant sum, so each point of their plane is another population. "
            "Use jaxepi.equilibria: in one dimension the unstable ones divide the basins."
        )
    x, possible = space.states(grid_points(axes))
    found = find(steady, np.zeros(2), 96)[0]
    if any(each.stable and each.linearisation.order > 1 for each in found):
        raise ComputationError(
            "runs that approach this model's sliding equilibrium switch ever faster, and cannot be followed to their "
            "end. Give the switch memory with a trigger whose on and off levels differ."
        )
    attractors: list[Judged | Cycle] = [each for each in found if each.stable or len(each.directions)]
    index, waiting = np.full(len(x), -1), np.flatnonzero(possible)
    horizon = settling_time(each.linearisation.eigenvalues for each in found) / 9
    for round_ in range(_ROUNDS):
        if not len(waiting):
            break
        shared = (valued, horizon * _LOOKS)
        ends, ok = map_members(
            _ends, x[waiting], *shared, chunk_size=64, progress=progress, description="Following runs"
        )
        for attempt in range(2):
            for number, attractor in reversed(list(enumerate(attractors))):
                index[waiting[_arrived(steady, attractor, found, ends)]] = number
            open_ = (index[waiting] < 0) & ok
            if attempt or not open_.any() or (open_.sum() < 0.5 * len(waiting) and round_ < 3):
                break
            with contextlib.suppress(ComputationError):
                orbit = cycle(model, space.params(x[waiting[open_][0]], params))
                periods = [each.period for each in attractors if isinstance(each, Cycle)]
                if orbit and not np.isclose(periods, orbit.period, rtol=1e-5).any():
                    attractors.append(orbit)
        # A start that is itself an unstable equilibrium, or lies on the way into one, never reaches an attractor.
        for each in (each for each in found if not any(each is other for other in attractors)):
            index[waiting[(index[waiting] == -1) & _arrived(steady, each, found, ends, 1e-6)]] = -2
        waiting, horizon = waiting[ok & (index[waiting] == -1)], 3 * horizon

    labels = [_label(steady, each, space) for each in attractors]
    labels = [label + f" ({labels[:at].count(label) + 1})" * (label in labels[:at]) for at, label in enumerate(labels)]
    shown: list[Any] = [each if isinstance(each, Cycle) else describe(steady, each) for each in attractors]
    lost = possible & (index == -1)
    for label, chosen in (("an unstable equilibrium", index == -2), ("not settled", lost)):
        if chosen.any():
            index[chosen], labels, shown = len(labels), [*labels, label], [*shown, None]
    if lost.any():
        warnings.warn(
            f"{lost.sum():,} of {possible.sum():,} runs failed, or had not settled by t = {horizon / 3:.4g}. They are "
            "labelled 'not settled'. Simulate one of them to see why.",
            JaxepiWarning,
            stacklevel=2,
        )
    return Map(axes, tuple(labels), index.reshape([len(values) for values in axes.values()]), tuple(shown))


def settling_time(eigenvalues: Iterable[np.ndarray]) -> float:
    """Several of the slowest time scales about the equilibria."""
    values = np.concatenate([np.zeros(0), *eigenvalues])
    fastest = np.abs(values).max(initial=0.0)
    rates = np.abs(values.real)[np.abs(values.real) > 1e-9 * fastest]
    return float(min(8 / min(rates, default=fastest / 10), 1e4 / fastest)) if fastest else 100.0


def _ends(x: Array, model: Model, ts: Array) -> tuple[Array, Array]:
    """The states at `ts`, or the last that a failed run reached, and whether it ran to the end."""
    system, _ = unpack(model)
    solution = simulate(model, ts, by_name(system, x), t0=0.0, max_steps=200_000, throw=False)
    states = solution._result.ys[:, : system.size]
    return jnp.where(jnp.isnan(states), solution._result.last_y[: system.size], states), solution.ok


def _arrived(
    steady: Steady, attractor: Judged | Cycle, found: list[Judged], ends: np.ndarray, reach: float = 1e-2
) -> np.ndarray:
    """Which runs are near the attractor at every look."""
    size, scale = steady.size, steady.scale[: steady.size]
    if isinstance(attractor, Cycle):
        from scipy.spatial import KDTree

        orbit = states_of(attractor.solution)
        sizes = np.where(steady.tallies, np.inf, np.ptp(orbit, axis=0) + 1e-3 * np.abs(orbit[0]) + 1e-6 * scale)
        gap = np.linalg.norm(np.diff(orbit / sizes, axis=0), axis=1).max()
        distances = KDTree(orbit / sizes).query(np.nan_to_num(ends / sizes, nan=1e9))[0]
        return (np.asarray(distances) < reach + gap).all(axis=1)
    centre, loose = attractor.point.u[:size], steady.tallies | attractor.directions[:, :size].any(axis=0)
    sizes = np.where(loose, np.inf, np.abs(centre) + np.where(steady.lower == 0, 1e-4, 1e-2) * scale)
    others = [np.abs((each.point.u[:size] - centre) / sizes).max() for each in found]
    reach = min([reach, *(distance / 10 for distance in others if distance > 1e-6)])
    return np.abs((ends - centre) / sizes).max(axis=(1, 2)) < reach


def _label(steady: Steady, attractor: Judged | Cycle, plane: Plane) -> str:
    if isinstance(attractor, Cycle):
        return f"cycle of period {attractor.period:.4g}"
    name = name_of(steady, attractor.point)
    if name.startswith("disease-free") or len(attractor.directions):
        return name
    return f"{name}, {steady.system.labels[plane.indices[1]]} = {attractor.point.u[plane.indices[1]]:.4g}"
