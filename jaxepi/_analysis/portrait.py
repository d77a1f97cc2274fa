"""Phase portraits: paths, nullclines, switching lines and their sliding segments."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._model import Model, Params, unpack
from .._model.groups import as_numbers
from .._solve import simulate
from .axes import Plane, grid_points, read_axes, state_index
from .basin_map import settling_time
from .cycles import OUTPUTS, long_enough, states_of
from .equilibrium import Equilibria, describe, find
from .frozen import time_dependence
from .steady import Steady

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 81
_MOST_STARTS = 1_000


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Portrait:
    """The dynamics in the plane of two compartments. Each line is an array with a column for each of the two.

    Attributes:
        axes: The grid of each compartment, by name.
        equilibria: Those of the model.
        paths: The run from each start.
        paths_sliding: Where each of those slides.
        field: The time derivative of the two at `[i, j]` of the grid, or None if it depends on more than those two.
        switching: The lines on which a switch that depends on those two alone changes sides.
        sliding: The parts of those that paths slide along. Known only with `field`.

    >>> portrait = jaxepi.analysis.phase_portrait(jaxepi.models.guo2012(), {"S": (0, 100), "I": (0, 25)}, starts=[])
    >>> portrait.sliding[0][[0, -1]].round(6).tolist()
    [[40.0, 10.0], [60.0, 10.0]]
    """

    axes: dict[str, np.ndarray]
    equilibria: Equilibria
    paths: list[np.ndarray]
    paths_sliding: list[np.ndarray]
    field: np.ndarray | None
    switching: list[np.ndarray]
    sliding: list[np.ndarray]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw it. Stable equilibria are filled, and sliding is thick."""
        from .._plots.analysis_plane import plot_portrait

        return plot_portrait(self, ax=ax)

    def __repr__(self) -> str:
        counts = f"equilibria: {len(self.equilibria)}, paths: {len(self.paths)}, sliding segments: {len(self.sliding)}"
        return f"Portrait({' and '.join(self.axes)}; {counts})"


def phase_portrait(
    model: Model,
    plane: Mapping[str, Any],
    params: Params | None = None,
    *,
    starts: Sequence[Mapping[str, Any]] | None = None,
    horizon: float | None = None,
) -> Portrait:
    """Paths and equilibria in the plane of two compartments.

    Where those two decide their own dynamics, as S and I do in an SIR model, it also holds the vector field and the
    sliding segments. Otherwise it is a projection, in which paths may cross.

    Args:
        model: The model. It must not change with time.
        plane: Two compartments with their bounds, as in `{"S": (0, 100), "I": (0, 40)}`.
        params: Values that override the model's.
        starts: Where paths start, each a dict of compartments; the rest are as for `basins`. By default, at the
            model's initial state and round the edge.
        horizon: How long each path runs. By default, several of the slowest time scales.

    >>> jaxepi.analysis.phase_portrait(jaxepi.models.guo2012(), {"S": (0, 100), "I": (0, 25)}, starts=[])
    Portrait(S and I; equilibria: 2, paths: 0, sliding segments: 1)
    """
    system, _ = unpack(model, params)
    axes = {
        name: np.linspace(low, high, _GRID) for name, (low, high) in read_axes(system, plane, 2, None, "plane").items()
    }
    if cause := time_dependence(system):
        raise InputError(f"{cause}, so the model changes with time and has no phase portrait. Plot a run instead.")
    if horizon is not None and not (np.ndim(time := as_numbers(horizon, "horizon")) == 0 and 0 < time < np.inf):
        raise InputError(f"horizon: expected one positive time, not {horizon!r:.60}.")
    steady = Steady(model, params, None)
    space = Plane(steady, axes)
    beginnings = _starts(space, axes, starts)
    found = find(steady, np.zeros(2), 96)[0]
    if horizon is None:
        horizon = settling_time(each.linearisation.eigenvalues for each in found)
        horizon = long_enough(model, params, horizon) if beginnings else 0.0
    ts = horizon * np.linspace(0, 1, OUTPUTS) ** 2  # paths are fastest at first
    runs = [simulate(model, ts, space.params(x, params), max_steps=200_000, throw=False) for x in beginnings]

    x, possible = space.states(grid_points(axes))
    reading = steady.read(steady.at(x, np.zeros(2)))
    hidden = np.setdiff1d(np.arange(steady.size), [*space.indices, *space.slack])
    # A row is closed if nothing outside the plane changes it.
    closed = np.abs(np.nan_to_num(reading.slopes[possible][:, :, hidden])).sum(axis=(0, 2)) == 0
    planar = closed[space.indices].all() and closed[steady.size :].all() and not steady.latched.any()
    values = np.where(possible[:, None], reading.value, np.nan).reshape(_GRID, _GRID, -1)
    switching, sliding = [], []
    for switch in np.flatnonzero(closed[steady.size :]).tolist():
        lines = _zero_lines(axes, values[..., steady.size + switch])
        switching += lines
        if planar and steady.slideable[switch]:
            sliding += [part for line in lines for part in _sliding_parts(space, line, switch)]
    return Portrait(
        axes,
        Equilibria(describe(steady, each) for each in found),
        [states_of(run)[:, space.indices] for run in runs],
        [(np.asarray(run._result.regimes)[:, : system.switches.slideable] == 0).any(axis=1) for run in runs],
        values[..., space.indices] if planar else None,
        switching,
        sliding,
    )


def _starts(space: Plane, axes: Mapping[str, np.ndarray], starts: Any) -> list[np.ndarray]:
    if starts is None:
        shares = np.array([(1, 3), (1, 19), (5, 19), (10, 19), (15, 19), (19, 19), (19, 10), (19, 1), (12, 1), (6, 1)])
        low, high = np.array([values[[0, -1]] for values in axes.values()]).T
        x, possible = space.states(low + (high - low) * shares / 20)
        return [space.initial, *x[possible]]
    if (
        not isinstance(starts, Sequence)
        or len(starts) > _MOST_STARTS
        or not all(isinstance(s, Mapping) for s in starts)
    ):
        raise InputError(f'starts: expected a list of up to {_MOST_STARTS:,} states, such as [{{"S": 90, "I": 2}}].')
    states = []
    for start in starts:
        given = {state_index(space.steady.system, name, "starts"): as_numbers(start[name], "starts") for name in start}
        if any(np.ndim(value) or not np.isfinite(value) for value in given.values()):
            raise InputError(f"starts: expected one finite number for each compartment, not {start!r:.60}.")
        [x], _ = space.states(np.array([[given.get(index, space.initial[index]) for index in space.indices]]))
        x[list(given)] = list(given.values())
        if (x < space.steady.lower).any():
            name = space.steady.system.labels[int(np.argmax(x < space.steady.lower))]
            raise InputError(f"starts: from {start!r:.60}, {name} would be below zero. Start inside the population.")
        states.append(x)
    return states


def _zero_lines(axes: Mapping[str, np.ndarray], heights: np.ndarray) -> list[np.ndarray]:
    import contourpy

    x, y = axes.values()
    lines = contourpy.contour_generator(x, y, np.ma.masked_invalid(heights.T)).lines(0.0)
    return [line if tuple(line[0]) <= tuple(line[-1]) else line[::-1] for line in map(np.asarray, lines)]


def _sliding_parts(space: Plane, line: np.ndarray, switch: int) -> list[np.ndarray]:
    """The parts of a switching line at which the fields on both sides point to it."""
    steady, size = space.steady, space.steady.size

    def pull(pairs: np.ndarray) -> np.ndarray:
        points, rises = steady.at(space.states(pairs)[0], np.zeros(2)), []
        for weight in (0.0, 1.0):
            points.u[:, size + switch] = weight
            reading = steady.read(points)
            rises.append((reading.slopes[:, size + switch, :size] * reading.value[:, :size]).sum(axis=1))
        return (rises[1] < 0) & ((rises[0] > 0) | steady.floors[switch])

    def end(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        for _ in range(6):
            between = np.linspace(inside, outside, 64)
            first = max(int(np.argmin(np.append(pull(between)[:-1], False))), 1)
            inside, outside = between[first - 1], between[first]
        return inside

    edges = np.flatnonzero(np.diff(np.concatenate([[0], pull(line), [0]]))).reshape(-1, 2)
    parts = []
    for first, stop in edges:
        head = [end(line[first], line[first - 1])] if first else []
        tail = [end(line[stop - 1], line[stop])] if stop < len(line) else []
        parts.append(np.array([*head, *line[first:stop], *tail]))
    return parts
