"""A model's own treatment T(I) and incidence f(S, I) as NumPy functions, with their slopes and jumps."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import optimize

from .._errors import InputError
from .._model import Node, Point, System, Values
from .._model.graph import by_key, reachable

_BATCH = 256  # every call has this shape, so each model compiles once
_GRID = 1024
TINY = 1e-18
"""Stands for I = 0+."""
ROUNDING = 64 * float(np.finfo(float).eps)
"""A relative difference that rounding alone can cause."""


class Sample(NamedTuple):
    """A rate, its partial derivatives, and the height above each of its switching surfaces, on the last axis."""

    value: np.ndarray
    by_s: np.ndarray
    by_i: np.ndarray
    surfaces: np.ndarray


class Level(NamedTuple):
    """A value of I at equilibrium, with the treatment there. `jump` is T(I+) - T(I-) if it slides, or else 0."""

    I: float
    treated: float
    jump: float


@functools.partial(jax.jit, static_argnums=0)
def _sample(system: System, values: Values, pairs: Any) -> dict[str, Any]:
    places = np.eye(system.size)[[system.compartments[name].cells.start for name in "SI"]]

    def rate(node: Node, pair: Any) -> Any:
        point = Point(system, 0.0, pair[0] * places[0] + pair[1] * places[1], values)
        value = point.value(node)
        return value, (value, point.surfaces(by_key({n.data[0] for n in reachable([node]) if n.op == "select"})))

    def sample(node: Node) -> Any:
        slopes, (value, surfaces) = jax.vmap(jax.jacfwd(functools.partial(rate, node), has_aux=True))(pairs)
        return value, slopes[:, 0], slopes[:, 1], surfaces

    moving = [name for name, route in system.flows.items() if route.source]
    return {name: sample(system.quantity(name if name in moving else "0")) for name in ("infection", "treatment")}


def root(function: Callable[[float], Any], low: Any, high: Any) -> float:
    """The root between two points where a function's signs differ, to rounding."""
    found: Any = optimize.brentq(lambda x: float(function(x)), low, high, xtol=1e-300, maxiter=2000)
    return float(found)


class Curves:
    """The rates of a model whose states stay under `top`."""

    def __init__(self, system: System, values: Values, top: float) -> None:
        self._system, self._values, self.top = system, values, top
        levels = np.linspace(top / _BATCH, top, _BATCH)
        _require_rate("treatment", levels, self.treatment(levels).value)

    def incidence(self, S: Any, I: Any) -> Sample:
        return self._rate("infection", S, I)

    def treatment(self, I: Any) -> Sample:
        return self._rate("treatment", 0.0, I)

    def _rate(self, flow: str, S: Any, I: Any) -> Sample:
        pairs = np.stack(np.broadcast_arrays(S, I), -1).astype(float)
        shape, count = pairs.shape[:-1], pairs.size // 2
        batches = np.resize(pairs, (max(-(-count // _BATCH), 1), _BATCH, 2))
        with jax.enable_x64(True):  # limits and jumps are told from rounding, even where the user solves in float32
            samples = [_sample(self._system, self._values, batch)[flow] for batch in batches]
        arrays = (np.concatenate(part)[:count] for part in zip(*samples, strict=True))
        return Sample(*(array.reshape(shape + array.shape[1:]) for array in arrays))

    @functools.cached_property
    def jump_at_zero(self) -> float:
        """T(0+). A rate that still shrinks with I down there tends to zero."""
        near, nearer = self.treatment(np.array([1e3 * TINY, TINY])).value
        return float(nearer) if abs(nearer) > 0.999 * abs(near) else 0.0

    @functools.cached_property
    def slope_at_zero(self) -> float:
        """T'(0+), or 0 if T jumps there: the papers then take R0 without treatment."""
        near, nearer = self.treatment(np.array([1e3 * TINY, TINY])).by_i
        return 0.0 if self.jump_at_zero or abs(nearer) < 0.5 * abs(near) else float(nearer)

    def breaks(self, top: float) -> np.ndarray:
        """The values of I in (0, top] at which the treatment switches."""
        grid = _spread(top * (1 + 1e-6))
        above = self.treatment(grid).surfaces > 0
        found = [
            root(lambda I, column=column: self.treatment(I).surfaces[column], grid[row], grid[row + 1])
            for row, column in np.argwhere(above[:-1] != above[1:])
        ]
        # A threshold such as 30 is then exactly 30, where the search stopped a few bits away.
        short = [float(f"{c:.12g}") for c in found]
        return np.unique([s if abs(s - c) < ROUNDING / 8 * c else c for s, c in zip(short, found, strict=True)])

    @functools.cached_property
    def sides(self) -> np.ndarray:
        """For each break: a point just below it, the break, and a point just above it."""
        return self.breaks(self.top)[:, None] * (1 + ROUNDING * np.array([-1, 0, 1]))

    @functools.cached_property
    def grid(self) -> np.ndarray:
        """Values of I on every scale up to `top`. Each break lies alone between two that are next to it."""
        grid = _spread(self.top)
        clear = ~((self.sides[:, :1] <= grid) & (grid <= self.sides[:, 2:])).any(axis=0)
        return np.union1d(grid[clear], self.sides[:, ::2])

    def limits(self, I: Any) -> tuple[np.ndarray, np.ndarray]:
        """T(I-) and T(I+)."""
        below, above = (self.treatment(I * (1 + side * ROUNDING)).value for side in (-1, 1))
        return np.where(I > 0, below, 0.0), np.where(I > 0, above, self.jump_at_zero)

    def levels(self, growth: Callable[[Any, Any], Any]) -> list[Level]:
        """Every I > 0 at which `growth(I, treated)` is zero for some `treated` between T(I-) and T(I+)."""

        def along(I: Any) -> Any:
            return growth(I, self.treatment(I).value)

        _require_rate("treatment", self.grid, self.treatment(self.grid).value)
        _require_rate("infection", self.grid, self.incidence(self.top, self.grid).value)
        grid = _with_turns(along, self.grid)
        positive, levels = along(grid) > 0, []
        for index in np.flatnonzero(positive[:-1] != positive[1:]):
            low, high = grid[index : index + 2]
            below, above = self.treatment(np.array([low, high])).value
            within = self.sides[(self.sides[:, 0] <= low) & (high <= self.sides[:, 2]), 1]
            if len(within) and differ(below, above):
                I = float(within[0])
                ends = [float(growth(I, treated)) for treated in (below, above)]
                if ends[0] * ends[1] < 0:
                    treated = root(functools.partial(growth, I), below, above)
                else:  # the equilibrium is just arriving on the jump
                    treated = float((below, above)[abs(ends[1]) < abs(ends[0])])
                levels.append(Level(I, treated, float(above - below)))
            else:
                I = root(along, low, high)
                levels.append(Level(I, float(self.treatment(I).value), 0.0))
        return levels


def _require_rate(flow: str, levels: np.ndarray, rates: np.ndarray) -> None:
    if (wrong := ~(np.isfinite(rates) & (rates >= 0))).any():
        raise InputError(
            f"flows.{flow}: the rate is {rates[wrong][0]:.6g} at I = {levels[wrong][0]:.6g}. The paper's results need "
            "one that is finite and not negative, up to the size of the population. Check its parameters."
        )


def differ(a: Any, b: Any) -> Any:
    """Whether the values on two sides of a break differ by more than their distance explains."""
    return np.abs(a - b) > ROUNDING**0.6 * (np.abs(a) + np.abs(b))


def _spread(top: float) -> np.ndarray:
    return np.union1d(np.geomspace(100 * ROUNDING * top, top, _GRID), np.linspace(0, top, _GRID)[1:])


def _with_turns(function: Callable[[Any], Any], grid: np.ndarray) -> np.ndarray:
    """The grid with the function's turning points near zero, where two roots may share one cell, as at a fold."""
    values = function(grid)
    size, steps = np.abs(values), np.abs(np.diff(values))
    turning = (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]) & (size[1:-1] < 4 * (steps[:-1] + steps[1:]))
    turning &= (values[:-2] * values[1:-1] > 0) & (values[1:-1] * values[2:] > 0)
    turns = []
    for index in np.flatnonzero(turning) + 1:
        sign, bounds = np.sign(values[index]), (grid[index - 1], grid[index + 1])
        best: Any = optimize.minimize_scalar(
            lambda I, sign=sign: sign * function(I), bounds=bounds, options={"xatol": ROUNDING * grid[index]}
        )
        turns += [best.x] if best.fun < 0 else []
    return np.union1d(grid, turns)


def integral(function: Callable[[Any], Any], start: float, ends: np.ndarray, breaks: Any = ()) -> np.ndarray:
    """The integral from `start` to each of `ends` of a function that is smooth for x > 0 but at `breaks`.

    The Lyapunov functions that need it diverge at zero, so it is infinite there.
    """
    inside = np.isfinite(ends) & (ends > 0)
    points = np.append(ends[inside], start)
    low, high = points.min(), points.max()
    fill = np.geomspace(low, high, 2 + int(16 * (np.log(high) - np.log(low))))
    knots = np.unique(np.clip(np.concatenate([points, fill, breaks]), low, high))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    half = np.diff(knots) / 2
    pieces = function((knots[:-1] + half)[:, None] + half[:, None] * nodes) @ weights * half
    # Summing outwards from the start keeps the small values near it accurate.
    first = int(np.searchsorted(knots, start))
    sums = np.concatenate([-np.cumsum(pieces[:first][::-1])[::-1], [0.0], np.cumsum(pieces[first:])])
    outside = np.where(np.isnan(ends), np.nan, np.inf)
    return np.where(inside, sums[np.searchsorted(knots, np.where(inside, ends, start))], outside)
