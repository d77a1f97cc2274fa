"""What is to be decided, laid out in a unit cube for the search."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _limits
from .._errors import InputError, suggest
from .._model import Model, System, dims_of, unpack
from .._model.groups import as_numbers

_KEYS = ("lower", "upper", "integer")
_DECADES = 1000.0  # bounds at least this far apart, as a ratio, are searched on a log scale
_GAP = 1e-9  # between times of a series that would coincide, as a share of their range


class _Block(NamedTuple):
    name: str
    lower: np.ndarray
    upper: np.ndarray
    integer: bool
    labels: list[str]


class Decisions:
    """The entries of the decided values, in the order of their names. Those whose bounds differ are free.

    Attributes:
        labels: The name of each free entry.
        steps: The spacing of each free entry's whole numbers in the cube, or 0 if it is continuous.
        start: The model's own values in the cube.
    """

    def __init__(self, model: Model, decide: Any) -> None:
        if not isinstance(decide, Mapping) or not decide:
            raise InputError("decide: expected the bounds of each decision, such as { threshold = [1, 300] }.")
        system, values = unpack(model)
        self.order = tuple(decide)
        self._blocks = sorted((_block(system, values, name, bounds) for name, bounds in decide.items()), key=_name)
        self.names = tuple(block.name for block in self._blocks)
        self._lower = np.concatenate([block.lower.ravel() for block in self._blocks])
        self._upper = np.concatenate([block.upper.ravel() for block in self._blocks])
        self._whole = np.concatenate([np.full(block.lower.size, block.integer) for block in self._blocks])
        self.free = self._lower < self._upper
        if not 0 < self.free.sum() <= _limits.DECISIONS:
            raise InputError(
                f"decide: there must be from 1 to {_limits.DECISIONS:,} numbers to decide, not {self.free.sum():,}. "
                "A number is decided if its lower bound is below its upper bound."
            )
        self.labels = [str(label) for label in np.concatenate([b.labels for b in self._blocks])[self.free]]
        self.owners = np.concatenate([np.full(b.lower.size, i) for i, b in enumerate(self._blocks)])[self.free]
        self.lower, self.upper, whole = self._lower[self.free], self._upper[self.free], self._whole[self.free]
        self._log = (self.lower > 0) & (self.upper >= _DECADES * self.lower) & ~whole
        self._origin = self._warped(self.lower)
        self.spans = self._warped(self.upper) - self._origin
        self.steps = np.where(whole, 1 / self.spans, 0.0)
        self.start = self.to_unit({b.name: values.get(b.name, (b.lower + b.upper) / 2) for b in self._blocks})

    def _warped(self, x: np.ndarray) -> np.ndarray:
        return np.where(self._log, np.log(np.where(self._log, x, 1.0)), x)

    def to_unit(self, values: Mapping[str, Any]) -> np.ndarray:
        x = np.concatenate([np.ravel(values[name]) for name in self.names])[self.free]
        return np.clip((self._warped(np.clip(x, self.lower, self.upper)) - self._origin) / self.spans, 0, 1)

    def at(self, unit: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The values at a point of the cube, and the derivatives of all their entries in its coordinates."""
        warped = self._origin + unit * self.spans
        free = np.where(self._log, np.exp(np.where(self._log, warped, 0.0)), warped)
        free = np.where(unit < 1e-13, self.lower, np.where(unit > 1 - 1e-13, self.upper, free))
        x, slopes = self._lower.copy(), np.zeros((len(self._lower), len(unit)))
        x[self.free] = free
        x = np.where(self._whole & (np.abs(x - np.round(x)) < 1e-9 * (1 + np.abs(x))), np.round(x), x)
        slopes[self.free] = np.diag(self.spans * np.where(self._log, free, 1.0))
        values, start = {}, 0
        for block in self._blocks:
            cells = slice(start, start := start + block.lower.size)
            if block.name.endswith(".times"):  # any order is a schedule, so the search meets no wall where two cross
                order = np.argsort(x[cells], kind="stable")
                ramp = _GAP * (block.upper.max() - block.lower.min() + 1) * np.arange(len(order))
                ordered, slopes[cells] = x[cells][order], slopes[cells][order]
                spaced = np.maximum.accumulate(ordered - ramp) + ramp
                x[cells] = np.where(spaced - ordered > ramp[-1] / len(order) / 1e3, spaced, ordered)
            values[block.name] = x[cells].reshape(block.lower.shape)
        return values, slopes

    def plain(self, unit: np.ndarray) -> dict[str, Any]:
        """The values as the user gets them: numbers, or arrays, in the order in which they were asked for."""
        values, whole = self.at(unit)[0], {block.name for block in self._blocks if block.integer}
        typed = {name: np.round(value).astype(int) if name in whole else value for name, value in values.items()}
        return {name: typed[name] if typed[name].ndim else typed[name].item() for name in self.order}

    def row(self, unit: np.ndarray) -> dict[str, float]:
        """The free entries by label, for a table."""
        values = self.at(unit)[0]
        x = np.concatenate([values[name].ravel() for name in self.names])[self.free]
        rank = np.argsort([self.order.index(self.names[owner]) for owner in self.owners], kind="stable")
        return {self.labels[index]: float(x[index]) for index in rank}


def _name(block: _Block) -> str:
    return block.name


def _block(system: System, values: Mapping[str, Any], name: Any, bounds: Any) -> _Block:
    place, groups, start_date = f"decide.{name}", system.groups, system.declaration.start_date
    try:
        dims = dims_of(system, name)
    except InputError as error:
        raise InputError(f"{place}{str(error).removeprefix('params')}") from None
    integer = False
    if isinstance(bounds, Mapping):
        for key in bounds:
            if key not in _KEYS:
                raise InputError(f"{place}: unknown key {key!r}. {suggest(key, _KEYS)}")
        integer, bounds = bounds.get("integer", False), [bounds[key] for key in _KEYS[:2] if key in bounds]
        if not isinstance(integer, bool):
            raise InputError(f"{place}.integer: expected true or false.")
    if not (isinstance(bounds, list | tuple) or np.ndim(bounds) > 0) or len(bounds) != 2:
        raise InputError(f"{place}: expected [lower, upper], or a table with `lower`, `upper` and perhaps `integer`.")

    if name.removesuffix(".times") in (entry[0] for entry in system.declaration.series):
        shape = np.shape(values[name])
        ends = [np.asarray(as_numbers(end, place, start_date)) for end in bounds]
        if any(end.shape not in ((), shape) for end in ends):
            raise InputError(f"{place}: each bound is one number, or has the series' shape, {shape}.")
        lower, upper = (np.broadcast_to(end, shape) for end in ends)
        labels = [cell for row in range(shape[0]) for cell in groups.cells(f"{name}[{row}]", dims)]
    else:
        lower, upper = (np.asarray(groups.read(end, dims, place, start_date)) for end in bounds)
        labels = groups.cells(name, dims)
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        raise InputError(f"{place}: the bounds must be finite. Give the widest range that makes sense.")
    if (lower > upper).any():
        raise InputError(f"{place}: the lower bound is above the upper bound. Swap them.")
    if integer and ((lower := np.ceil(lower)) > (upper := np.floor(upper))).any():
        raise InputError(f"{place}: no whole number lies between the bounds. Widen them.")
    if name.endswith(".times") and ((np.diff(lower) < 0).any() or (np.diff(upper) < 0).any()):
        raise InputError(f"{place}: the times of a series increase, so their bounds must not fall. Sort them.")
    if name in system.compartments and system.nonnegative[system.compartments[name].cells.start] and lower.min() < 0:
        raise InputError(f"{place}: a compartment cannot start below zero. Raise the lower bound.")
    return _Block(name, np.asarray(lower), np.asarray(upper), integer, labels)
