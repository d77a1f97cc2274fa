"""The numbers that a diagram varies, and the plane of two compartments."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError
from .._model import Model, Params, System, unpack
from .._model.groups import as_numbers
from .._solve.members import check_count, is_traced
from .frozen import by_name
from .steady import Steady, locate


def spaced(low: float, high: float, positions: np.ndarray) -> np.ndarray:
    """Values at these shares of the way from `low` to `high`: by ratio if they span two orders of magnitude."""
    return low * (high / low) ** positions if by_ratio(low, high) else low + (high - low) * positions


def by_ratio(low: float, high: float) -> bool:
    return bool(0 < 100 * low <= high)


def read_axes(system: System, given: Any, count: int, n: int | None, place: str = "vary") -> dict[str, np.ndarray]:
    """The values along each axis, from `[low, high]` or, if `n` values can stand between those, from a longer list."""
    example = '{"beta": (0.1, 0.5)}' if count == 1 else '{"beta": (0.1, 0.5), "gamma": (0.05, 0.2)}'
    example = example if place == "vary" else '{"S": (0, 100), "I": (0, 40)}'
    if not isinstance(given, Mapping) or len(given) != count:
        raise InputError(f"{place}: expected {'one name' if count == 1 else 'two names'} with bounds, as in {example}.")
    if n is not None and not 2 <= check_count(n, "n") <= _limits.GRID_POINTS**0.5:
        raise InputError(f"n: expected from 2 to {_limits.GRID_POINTS**0.5:.0f} values along each axis, not {n}.")
    axes = {}
    for name, values in given.items():
        locate(system, name, place)
        values = as_numbers(values, f"{place}.{name}", system.declaration.start_date)
        if is_traced(values):
            raise InputError(f"{place}.{name}: a diagram cannot be made under a JAX transformation.")
        values = np.asarray(values, float)
        listed = values.ndim == 1 and (len(values) == 2 or (n is not None and len(values) > 2))
        if not (listed and np.isfinite(values).all() and (np.diff(values) > 0).all()):
            wanted = "[low, high]" + ", or a longer list of values" * (n is not None)
            raise InputError(f"{place}.{name}: expected {wanted}, finite and increasing.")
        axes[name] = spaced(values[0], values[1], np.linspace(0, 1, n)) if n and len(values) == 2 else values
    if np.prod([len(values) for values in axes.values()], dtype=float) > _limits.GRID_POINTS:
        raise InputError(f"{place}: the grid is over the limit of {_limits.GRID_POINTS:,} points. Take fewer values.")
    return axes


def with_value(model: Model, params: Params | None, label: str, value: float) -> dict[str, Any]:
    """`params` with one more number set, which may be one group's entry of a parameter."""
    system, values = unpack(model, params)
    name, entry = locate(system, label, "vary")
    if entry == slice(None):
        return {**(params or {}), name: value}
    array = np.array(values[name])
    array.flat[entry] = value
    return {**(params or {}), name: array}


def state_index(system: System, label: Any, place: str) -> int:
    """Where a compartment, or one group of it, lies in the state."""
    name, entry = locate(system, label, place)
    if name not in system.compartments:
        raise InputError(f"{place}: {name!r} is a parameter. Choose a compartment: {', '.join(system.compartments)}.")
    dims, cells = system.compartments[name]
    if dims and entry == slice(None):
        raise InputError(f"{place}: {name} is divided into groups. Choose one, as in {system.labels[cells.start]!r}.")
    return cells.start + (0 if entry == slice(None) else entry)


class Plane:
    """Two compartments, with the others at their initial values.

    In a closed population the last of the others takes up the difference, so that all points hold as many people.
    """

    def __init__(self, steady: Steady, labels: Any) -> None:
        self.steady = steady
        self.indices = [state_index(steady.system, label, "plane") for label in labels]
        if self.indices[0] == self.indices[1]:
            raise InputError("plane: both axes are the same compartment. Choose two.")
        self.initial = steady.read(steady.at(np.ones((1, steady.size)), np.zeros(2))).starts[0, 0]
        touched = steady.laws[steady.laws[:, self.indices].any(axis=1)]
        infected = steady.infection.mask if steady.infection else np.zeros(steady.size, bool)
        others = sorted(set(range(steady.size)) - set(self.indices), key=lambda index: (infected[index], -index))
        self.slack: list[int] = []
        for index in others:
            if len(touched) and np.linalg.matrix_rank(touched[:, [*self.slack, index]]) > len(self.slack):
                self.slack.append(index)
        self.keeps_totals = len(self.slack) == len(touched)
        self._laws = touched

    def states(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The whole state at each point of the plane, and whether there is such a state."""
        x = np.tile(self.initial, (len(pairs), 1))
        x[:, self.indices] = pairs
        if self.slack:
            x[:, self.slack] += ((self.initial - x) @ self._laws.T) @ np.linalg.pinv(self._laws[:, self.slack]).T
        possible = np.all(x >= self.steady.lower - 1e-12 * self.steady.scale[: self.steady.size], axis=1)
        return np.where(possible[:, None], np.maximum(x, self.steady.lower), x), possible

    def params(self, x: np.ndarray, params: Params | None) -> dict[str, Any]:
        return {**(params or {}), **by_name(self.steady.system, x)}


def grid_points(axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """All pairs, with the first axis running slowest."""
    return np.stack(np.meshgrid(*axes.values(), indexing="ij"), axis=-1).reshape(-1, 2)
