"""The stable cycle that a run settles on: its period and its range."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ComputationError, InputError
from .._model import Model, Params, System, unpack
from .._solve import Solution, simulate
from .._solve.members import is_traced
from .._solve.problem import epsilon
from .equilibrium import equilibria
from .frozen import acting_triggers, by_name, cells_of, moving, time_dependence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTPUTS = 2048
"""Every solve here has this many outputs, so that all share one compiled program."""

_WINDOWS, _POINTS = 32, 64  # how those outputs are split to look closely at several times at once
_ZOOMS = 5
_LONGEST_PATTERN = 8  # crossings of the section in one period
_MOST_TURNS = 4000
_MOST_ROUNDS = 120

Run = Callable[[np.ndarray], Solution]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Cycle:
    """One period of a stable cycle. `cycle["I"]` is a compartment or any expression at `ts`.

    Attributes:
        period: The least time after which the state repeats.
        range: The lowest and highest value of each compartment; of each group, if it has groups. Those that only
            collect people, such as the dead, are left out.
        state: A point on the cycle, from which a run can start.
        solution: The run, with its outputs in that one period.

    >>> wang = jaxepi.models.wang2014(beta=0.4, alpha=0.1, epsilon=1, delta=2, I0=4)
    >>> np.round(jaxepi.analysis.cycle(wang).range["I"], 2).tolist()
    [1.18, 35.21]
    """

    period: float
    range: dict[str, tuple[Any, Any]]
    state: dict[str, Any]
    solution: Solution

    @property
    def ts(self) -> np.ndarray:
        """Times from 0 to the period."""
        return np.asarray(self.solution.ts) - np.asarray(self.solution.ts)[0]

    def __getitem__(self, name: str) -> np.ndarray:
        return np.asarray(self.solution[name])

    def plot(self, names: str | Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw one period against time."""
        return self.solution.plot(names, ax=ax)

    def __repr__(self) -> str:
        ranges = (f"{name} from {np.min(low):.4g} to {np.max(high):.4g}" for name, (low, high) in self.range.items())
        return f"Cycle(period {self.period:.7g}; {', '.join(ranges)})"


def cycle(
    model: Model,
    params: Params | None = None,
    *,
    rtol: float = 1e-10,
    atol: float | None = None,
    solver: Any = "tsit5",
    max_steps: int = 2_000_000,
) -> Cycle | None:
    """The cycle that the run from the model's initial state settles on, or None if it comes to rest.

    The run is lengthened until its returns to a section repeat to within `1000 * rtol` of their range. It is the exact
    run, so a cycle may slide, or be made by a trigger, by seasons or by repeated transfers. A run that does neither
    within 4,000 turns, as a chaotic one, raises `ComputationError`.

    Args:
        model: The model.
        params: Values that override the model's. Initial values among them choose between attractors.
        rtol: As for `simulate`.
        atol: As for `simulate`. Set it below the deepest trough.
        solver: As for `simulate`.
        max_steps: As for `simulate`.

    >>> wang = jaxepi.models.wang2014(beta=0.4, alpha=0.1, epsilon=1, delta=2, I0=4)
    >>> round(jaxepi.analysis.cycle(wang).period, 5)
    18.4345
    """
    system, values = unpack(model, params)
    if is_traced(values):
        raise InputError("a cycle is searched for outside JAX, so this cannot run under jit, grad or vmap.")
    run = functools.partial(simulate, model, params=params, t0=0.0, rtol=rtol, atol=atol, solver=solver)
    run = functools.partial(run, max_steps=max_steps)
    x, watched = states_of(run(np.zeros(OUTPUTS))), _watched(system)
    start = np.abs(x[0])
    tolerance = max(1e3 * rtol, 1e3 * epsilon())
    floor = tolerance * min(start[start > 0], default=1.0) if atol is None else 1e4 * atol
    begin, window, previous, moved = 1.0, 1.0, 0.0, False
    for _ in range(_MOST_ROUNDS):
        ts = np.linspace(begin, begin + window, OUTPUTS)
        try:
            x = states_of(run(ts))
        except ComputationError:
            if _rests_within(model, params, x, watched):
                return None
            raise
        spread = np.ptp(x, axis=0) * watched
        motions = np.maximum(spread - floor, 0) / (np.abs(x).max(axis=0) + floor)
        lead, motion = int(motions.argmax()), motions.max()
        still = motion <= min(100 * tolerance, max(previous / 2, tolerance / 10))
        # A run that has not moved yet may just be slow to start.
        if still and begin > (_last_change(system, values) if moved else 1e4):
            return None
        moved = moved or motion > 100 * tolerance
        level = x[:, lead].min() + 0.53 * spread[lead]
        rises = np.flatnonzero((x[:-1, lead] < level) & (x[1:, lead] >= level)) if motion else np.zeros(0, int)
        if len(rises) > _WINDOWS:
            window *= 0.75 * _WINDOWS / len(rises)
            continue
        if len(rises) >= 2 * _LONGEST_PATTERN:
            first, second = (np.ptp(half) for half in np.split(x[:, lead], 2))
            if abs(first - second) < 0.05 * first:
                times, states = _zoom(run, ts[rises], ts[rises + 1], functools.partial(_first_above, lead, level), 0)
                allowed = tolerance * (spread + 0.01 * np.abs(x).max(axis=0)) + floor * 1e-2
                if found := _repeating(run, system, times, states, np.where(watched, allowed, np.inf)):
                    return found
            if begin > _MOST_TURNS * window / len(rises):
                if motion < 0.8 * previous and _rests_within(model, params, x, watched):
                    return None
                break
        else:
            window *= 2
        begin, previous = 2 * begin, motion
    raise ComputationError(
        f"by t = {begin:.4g} the run has neither come to rest nor begun to repeat. It may be chaotic, have two "
        "frequencies, or settle very slowly, as it does next to a bifurcation. Plot it, or loosen `rtol`."
    )


def states_of(solution: Solution) -> np.ndarray:
    return np.asarray(solution._result.ys)[:, : solution._method.system.size]


def long_enough(model: Model, params: Params | None, horizon: float, t0: float = 0.0) -> float:
    """A length of run, from `horizon` up, by which the run has nearly stopped or has turned several times."""
    system, _ = unpack(model)
    for _ in range(12):
        ts = t0 + np.linspace(0, horizon, OUTPUTS)
        x = states_of(simulate(model, ts, params, max_steps=200_000, throw=False))[:, _watched(system)]
        if not np.isfinite(x).all():
            return horizon / 2
        spread = np.ptp(x, axis=0)
        turns = (np.diff(x > x[OUTPUTS // 2 :].mean(axis=0) + 0.01 * spread, axis=0).sum(axis=0)).max()
        if turns > 10 or (np.ptp(x[OUTPUTS // 2 :], axis=0) <= 0.05 * spread + 1e-9 * np.abs(x[0])).all():
            break
        horizon *= 2
    return horizon


def _watched(system: System) -> np.ndarray:
    """The compartments that the dynamics read. The others may grow for ever beside a cycle."""
    roots = [*moving(system).values(), *(node for pair in acting_triggers(system).values() for node in pair)]
    read = cells_of(system, system.reads([*roots, *(route.amount for route in system.transfers.values())], "state"))
    return read | ~read.any()


def _last_change(system: System, values: Any) -> float:
    """A time before which a pause proves nothing, since something may yet be scheduled."""
    if not time_dependence(system):
        return 0.0
    return max([1e4, *(float(np.max(values[f"{entry[0]}.times"])) for entry in system.declaration.series)])


def _first_above(lead: int, level: float, _: int, x: np.ndarray) -> Any:
    return np.argmax(x[:, lead] >= level)


def _zoom(
    run: Run, lows: np.ndarray, highs: np.ndarray, choose: Callable[[int, np.ndarray], Any], after: int
) -> tuple[np.ndarray, np.ndarray]:
    """The time and state that `choose(window, states)` picks in each window, on ever finer grids.

    Each new window reaches from the point before the choice to `after` points past it.
    """
    rows = np.minimum(np.arange(_WINDOWS), len(lows) - 1)
    lows, highs, index = lows[rows], highs[rows], np.arange(_WINDOWS)
    times, states = lows, lows
    for _ in range(_ZOOMS):
        ts = np.linspace(lows, highs, _POINTS, axis=1)
        order = np.argsort(ts, axis=None)
        x = states_of(run(ts.ravel()[order]))[np.argsort(order)].reshape(_WINDOWS, _POINTS, -1)
        chosen = np.array([choose(row, states) for row, states in zip(rows, x, strict=True)])
        times, states = ts[index, chosen], x[index, chosen]
        lows, highs = ts[index, np.maximum(chosen - 1, 0)], ts[index, np.minimum(chosen + after, _POINTS - 1)]
    return times[: rows[-1] + 1], states[: rows[-1] + 1]


def _repeating(run: Run, system: System, times: np.ndarray, states: np.ndarray, allowed: np.ndarray) -> Cycle | None:
    """The cycle, if every so many returns to the section are the same."""
    for count in range(1, _LONGEST_PATTERN + 1):
        returns = slice((len(times) - 1) % count, None, count)
        gaps = np.diff(times[returns])
        if (np.ptp(states[returns], axis=0) <= allowed).all() and np.ptp(gaps) < 1e-4 * gaps[-1]:
            break
    else:
        return None
    # Returns that alternate about their limit can agree two by two before they agree one by one.
    if count > 1 and (np.ptp(states, axis=0) <= 1e3 * allowed).all():
        return None
    period = float(gaps.mean())
    ts = np.linspace(times[-1] - period, times[-1], OUTPUTS)
    solution = run(ts)
    x = states_of(solution)
    signs, columns = np.repeat([-1, 1], system.size), np.tile(np.arange(system.size), 2)
    peaks, extremes = (x[:, columns] * signs).argmax(axis=0), np.zeros(2 * system.size)
    for first in range(0, len(columns), _WINDOWS):
        part, step = slice(first, first + _WINDOWS), ts[1] - ts[0]

        def highest(row: int, x: np.ndarray, first: int = first) -> Any:
            return np.argmax(signs[first + row] * x[:, columns[first + row]])

        found = _zoom(run, ts[peaks[part]] - step, ts[peaks[part]] + step, highest, 1)[1]
        extremes[part] = found[np.arange(len(found)), columns[part]]
    low, high = (by_name(system, end) for end in np.split(extremes, 2))
    closes = np.isfinite(allowed) | (np.abs(x[-1] - x[0]) <= 1e-4 * np.ptp(x, axis=0))
    ranges = {name: (low[name], high[name]) for name, block in system.compartments.items() if closes[block.cells].all()}
    return Cycle(period, ranges, by_name(system, x[-1]), solution)


def _rests_within(model: Model, params: Params | None, x: np.ndarray, watched: np.ndarray) -> bool:
    """Whether the run circles a stable equilibrium. Round a fused focus it switches ever faster, and never rests."""
    if time_dependence(unpack(model)[0]):
        return False
    margin = np.ptp(x, axis=0) + 1e-3 * np.abs(x).max(axis=0)
    centres = (each._point.u[: len(watched)] for each in equilibria(model, params) if each.stable)
    return any((np.abs(centre - x.mean(axis=0)) <= margin)[watched].all() for centre in centres)
