"""The numbers that a fit estimates: their names and their bounds."""

import dataclasses
import functools
import re
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .. import _limits
from .._errors import InputError, suggest
from .._model import Model, System, Values, dims_of, initial_state, unpack
from .._model.groups import as_numbers
from .scale import Scale

Bounds = Mapping[str, Any]
Layout = tuple[tuple[str, tuple[int, ...], tuple[int, ...]], ...]
"""For each fitted name, its shape, and where each of its cells stands among the estimates (-1 if it is fixed)."""

_KEY = re.compile(r"\s*([^\[\]]+?)\s*(?:\[(.*)\])?\s*", re.DOTALL)


def as_params(layout: Layout, x: Any, fixed: Values) -> dict[str, Any]:
    """Estimates along the last axis of `x` as a `params` dict. Cells that are not fitted come from `fixed`."""
    xp, params = jnp if isinstance(x, jax.Array) else np, {}
    for name, shape, places in layout:
        index = np.reshape(places, shape)
        value = x[..., np.maximum(index, 0) if shape else places[0]]
        params[name] = value if (index >= 0).all() else xp.where(index >= 0, value, fixed[name])
    return params


@dataclasses.dataclass(frozen=True, eq=False)
class Space:
    """The estimates as one flat vector."""

    layout: Layout
    labels: tuple[str, ...]
    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    fixed: Values  # the model's own values of the fitted names

    @classmethod
    def of(cls, model: Model, bounds: Bounds) -> "Space":
        system, values = unpack(model)
        if not isinstance(bounds, Mapping) or not bounds:
            raise InputError("fit: expected the bounds of what to estimate, such as beta = [0.1, 10].")
        entries, fixed, places = [], {}, {}
        for key, pair in bounds.items():
            name, labels, cells = _select(system, values, key)
            fixed[name] = value = _value(system, values, name)
            lower, upper = _ends(system, name, pair, len(cells), f"fit.{key}")
            index = places.setdefault(name, np.full(value.size, -1))
            if (index[cells] >= 0).any():
                raise InputError(f"fit.{key}: {name} has bounds for these groups already. Give each group one pair.")
            if len(entries) + len(cells) > _limits.ESTIMATES:
                raise InputError(f"fit.{key}: the limit is {_limits.ESTIMATES:,} estimated numbers. Share some.")
            index[cells] = len(entries) + np.arange(len(cells))
            for entry in zip(labels, value.ravel()[cells], lower, upper, strict=True):
                _check(*entry, f"fit.{key}", name in system.compartments and name not in system.equations)
                entries.append(entry)
        layout = tuple((name, fixed[name].shape, tuple(index.tolist())) for name, index in places.items())
        labels, *columns = zip(*entries, strict=True)
        start, lower, upper = map(np.array, columns)
        return cls(layout, labels, start, lower, upper, fixed)

    def params(self, x: Any) -> dict[str, Any]:
        return as_params(self.layout, x, self.fixed)

    def vector(self, params: Mapping[str, Any], place: str) -> np.ndarray:
        """The inverse of `params`. A name that is left out keeps its starting value."""
        x, known = self.start.copy(), {name: (shape, np.array(places)) for name, shape, places in self.layout}
        for name, value in params.items():
            if name not in known:
                raise InputError(f"{place}: {name!r} is not among the fitted names. {suggest(name, known)}")
            (shape, places), value = known[name], np.asarray(as_numbers(value, f"{place}.{name}"))
            if value.shape not in ((), shape):
                raise InputError(f"{place}.{name}: expected the shape {shape}, not {value.shape}.")
            x[places[places >= 0]] = np.broadcast_to(value, shape).ravel()[places >= 0]
        for entry in zip(self.labels, x, self.lower, self.upper, strict=True):
            _check(*entry, place, False)
        return x

    def index(self, label: str, place: str) -> int:
        if label not in self.labels:
            raise InputError(f"{place}: {str(label)[:60]!r} is not one of the estimates. {suggest(label, self.labels)}")
        return self.labels.index(label)

    def among(self, names: set[str]) -> np.ndarray:
        """Which estimates belong to these names."""
        chosen = [place for name, _, places in self.layout if name in names for place in places]
        return np.isin(np.arange(len(self.labels)), chosen)

    @functools.cached_property
    def scale(self) -> Scale:
        return Scale.of(self.lower, self.start, self.upper)

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return self.scale.to_unit(x)

    def from_unit(self, u: Any) -> Any:
        """The estimates at a point in unit coordinates; in NumPy, exactly on a bound where the point is."""
        x, (low, high) = self.scale.from_unit(u), self.scale.box
        if not isinstance(x, np.ndarray):
            return x
        return np.where(u <= low, self.lower, np.where(u >= high, self.upper, x))


def _select(system: System, values: Values, key: Any) -> tuple[str, list[str], np.ndarray]:
    """The name in a key such as `beta` or `beta[child]`, with the labels and the positions of the cells it means."""
    match, declaration = _KEY.fullmatch(str(key)), system.declaration
    series = [entry[0] for entry in declaration.series]
    known = [*(name for name, _ in declaration.parameters), *system.compartments, *series]
    if match is None or match[1] not in known:
        hint = suggest(key, known)
        if key in system.define:
            hint = "It is defined by an expression: fit the parameters in that."
        elif key == "t0":
            hint = 'To fit the start time, add a parameter for it and name that, as in t0 = "onset".'
        raise InputError(f"fit.{str(key)[:60]}: this is not a parameter, a compartment or a series. {hint}")
    name, dims = match[1], dims_of(system, match[1])
    cells = [cell[len(name) + 1 : -1] for cell in system.groups.cells(name, dims)]
    if name in series:  # its rows are named by their times
        cells = [f"{time:g}, {cell}" if dims else f"{time:g}" for time in values[f"{name}.times"] for cell in cells]
    labels = [f"{name}[{cell}]" if cell else name for cell in cells]
    if match[2] is None:
        return name, labels, np.arange(len(cells))
    wanted = ", ".join(label.strip().strip("\"'") for label in match[2].split(","))
    if wanted not in cells or not wanted:
        raise InputError(f"fit.{key}: {name} has no entry {wanted!r}. {suggest(key, labels)}")
    return name, [labels[cells.index(wanted)]], np.array([cells.index(wanted)])


def _value(system: System, values: Values, name: str) -> np.ndarray:
    if name in values:
        return np.asarray(values[name], float)
    dims, cells = system.compartments[name]  # an initial value that is an expression
    return np.asarray(initial_state(system, 0.0, values))[cells].reshape(system.groups.shape(dims))


def _ends(system: System, name: str, pair: Any, count: int, place: str) -> list[np.ndarray]:
    if not isinstance(pair, list | tuple | np.ndarray) or len(pair) != 2:
        raise InputError(f"{place}: expected [lower, upper], such as [0.1, 10], not {pair!r:.60}.")
    ends, start_date = [], system.declaration.start_date
    for end in pair:
        if isinstance(end, bool):
            raise InputError(f"{place}: expected [lower, upper] as numbers, not {pair!r:.60}.")
        labelled = isinstance(end, Mapping) or hasattr(end, "iloc")
        dims = dims_of(system, name)
        end = system.groups.read(end, dims, place, start_date) if labelled else as_numbers(end, place, start_date)
        if end.size not in (1, count):
            raise InputError(f"{place}: a bound is one number, or one for each of its {count}; this has {end.size}.")
        ends.append(np.broadcast_to(np.ravel(end), count))
    return ends


def _check(label: str, start: float, lower: float, upper: float, place: str, people: bool) -> None:
    if not lower < upper:
        raise InputError(
            f"{place}: the lower bound, {lower:g}, is not below the upper bound, {upper:g}. Write [lower, upper]; "
            "to fix a value, leave it out."
        )
    if people and lower < 0:
        raise InputError(f"{place}: a compartment cannot start below zero. Raise the lower bound.")
    if not (lower <= start <= upper and np.isfinite(start)):
        raise InputError(
            f"{place}: the search would start from {label} = {start:g}, outside [{lower:g}, {upper:g}]. "
            "Change that value, or widen the bounds."
        )
