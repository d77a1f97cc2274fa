"""Groups as named array axes, and users' values read onto those axes."""

import dataclasses
import datetime
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, suggest
from .calendar import is_date, to_days

Dims = tuple[str, ...]
"""Names of axes. The second axis of a matrix over `age` is `age'`."""


def second(group: str) -> str:
    return group + "'"


@dataclasses.dataclass(frozen=True)
class Groups:
    """The groups of a model, each with its labels."""

    items: tuple[tuple[str, tuple[str, ...]], ...] = ()

    @property
    def names(self) -> Dims:
        return tuple(name for name, _ in self.items)

    @property
    def axes(self) -> Dims:
        """Every axis that a value can have, in the order in which expressions hold them."""
        return self.names + tuple(second(name) for name in self.names)

    def labels(self, dim: str) -> tuple[str, ...]:
        return dict(self.items)[dim.rstrip("'")]

    def shape(self, dims: Dims) -> tuple[int, ...]:
        return tuple(len(self.labels(dim)) for dim in dims)

    def size(self, dims: Dims) -> int:
        return math.prod(self.shape(dims))

    def ordered(self, dims: Iterable[str]) -> Dims:
        present = set(dims)
        return tuple(axis for axis in self.axes if axis in present)

    def aligned_shape(self, dims: Dims) -> tuple[int, ...]:
        """The shape, with an axis of length 1 for each absent one, in which values broadcast by name."""
        return tuple(len(self.labels(axis)) if axis in dims else 1 for axis in self.axes) if dims else ()

    def align(self, value: Any, dims: Dims) -> Any:
        order = [dims.index(axis) for axis in self.ordered(dims)]
        return jnp.transpose(value, order).reshape(self.aligned_shape(dims)) if dims else value

    def spread(self, value: Any, dims: Dims) -> Any:
        """An aligned value, broadcast to exactly the axes `dims`."""
        if not dims:
            return jnp.reshape(value, ())
        return jnp.broadcast_to(value, self.aligned_shape(dims)).reshape(self.shape(dims))

    def cells(self, name: str, dims: Dims) -> list[str]:
        """`name[label, label]` for each cell, in the order of a flattened array."""
        cells = itertools.product(*(self.labels(dim) for dim in dims))
        return [f"{name}[{', '.join(cell)}]" if dims else name for cell in cells]

    def declared(self, by: Any, place: str) -> Dims:
        """The axes that a `by` names."""
        names = [by] if isinstance(by, str) else by
        if not isinstance(names, Sequence):
            raise InputError(f"{place}: `by` is the name of a group, or a list of names.")
        dims: list[str] = []
        for name in names:
            if not isinstance(name, str) or name not in self.names:
                raise InputError(f"{place}: {name!r} is not one of [groups]. {suggest(name, self.names)}")
            if second(name) in dims:
                raise InputError(f"{place}: `by` names {name!r} three times. A matrix names it twice.")
            dims.append(second(name) if name in dims else name)
        return tuple(dims)

    def infer(self, value: Any, place: str) -> Dims:
        """The axes of a value that came without a `by`, from its labels or else its shape."""
        if hasattr(value, "coords") and set(value.dims) <= set(self.names):
            return tuple(value.dims)
        axes = _axes_of(value)
        if not axes:
            return ()
        if not self.items:
            raise InputError(f"{place}: expected one number. For a value in each group, declare [groups].")
        names = []
        for axis in axes:
            if isinstance(axis, int):
                fitting = [name for name, labels in self.items if len(labels) == axis]
            else:
                fitting = [name for name, labels in self.items if set(axis) & set(labels)]
            if len(fitting) != 1:
                sizes = ", ".join(f"{name} has {len(labels)}" for name, labels in self.items)
                what = f"an axis of length {axis}" if isinstance(axis, int) else f"the labels {axis[:5]}"
                raise InputError(
                    f"{place}: {what} could be for {' or '.join(fitting) or 'no group'} ({sizes}). "
                    f'Name the groups, as in {{ by = "{self.names[0]}", values = [...] }}.'
                )
            names += fitting
        return self.declared(names, place)

    def read(self, value: Any, dims: Dims, place: str, start_date: datetime.date | None = None) -> Any:
        """A user's value as an array with the axes `dims`. One number stands for every group."""
        array = as_numbers(self._in_order(value, dims, place), place, start_date)
        shape = self.shape(dims)
        if array.shape == shape:
            return array
        if array.shape != ():
            wanted = f"the shape {shape}, for {' by '.join(dims)}," if dims else "one number,"
            raise InputError(f"{place}: expected {wanted} but the value has the shape {array.shape}.")
        return (jnp if isinstance(array, jax.Array) else np).broadcast_to(array, shape)

    def _in_order(self, value: Any, dims: Dims, place: str) -> Any:
        """Labelled values as nested lists in the model's order of labels."""
        if hasattr(value, "coords") and dims:
            value = value.transpose(*dims) if set(value.dims) == set(dims) else value
            axis = value.dims[0] if value.dims else None
            value = dict(zip(value[axis].values, value, strict=True)) if axis in value.coords else value.values
        value = _as_mapping(value)
        if not dims or not isinstance(value, Mapping | list | tuple):
            return value
        if isinstance(value, Mapping):
            given, labels = {str(key): item for key, item in value.items()}, self.labels(dims[0])
            for label in given:
                if label not in labels:
                    raise InputError(f"{place}: {label!r} is not a label of {dims[0]}. {suggest(label, labels)}")
            if missing := [label for label in labels if label not in given]:
                raise InputError(f"{place}: there is no value for {missing[0]!r}. Give one for each {dims[0]}.")
            value = [given[label] for label in labels]
        return [self._in_order(item, dims[1:], place) for item in value]


def _as_mapping(value: Any) -> Any:
    """A pandas Series or DataFrame as a mapping from its row labels, or as an array if it has none."""
    if not hasattr(value, "iloc"):
        return value
    rows = [value.iloc[row] for row in range(len(value))]
    return rows if type(value.index).__name__ == "RangeIndex" else dict(zip(value.index, rows, strict=True))


def _axes_of(value: Any) -> list[int | list[str]]:
    """The labels, or failing those the length, of each axis of a nested value."""
    axes: list[int | list[str]] = []
    while len(axes) < 16 and isinstance(value := _as_mapping(value), Mapping | list | tuple):
        labelled = isinstance(value, Mapping)
        axes.append([str(key) for key in value] if labelled else len(value))
        value = next(iter(value.values() if isinstance(value, Mapping) else value), 0.0)
    return [*axes, *getattr(value, "shape", ())]


def as_numbers(value: Any, place: str, start_date: datetime.date | None = None) -> Any:
    """`value` as floats: a NumPy array, or a JAX array if JAX holds any part of it. Dates become days."""
    if isinstance(value, jax.Array):
        precision = jnp.result_type(float)  # a weakly typed array would compile anew
        return value if value.dtype == precision and not value.weak_type else value.astype(precision)
    if isinstance(value, str) and not (start_date and value[4:5] == "-"):
        raise InputError(
            f"{place}: expected a number, not the text {value[:60]!r}. Write a number without quotes, "
            "or move an expression to [define]."
        )
    try:
        if isinstance(value, list | tuple):
            items = [as_numbers(item, place, start_date) for item in value]
            return (jnp if any(isinstance(item, jax.Array) for item in items) else np).asarray(items, float)
        if value is None:
            raise TypeError
        array = to_days(value, start_date, place) if is_date(value) else np.asarray(value, dtype=float)
    except InputError:
        raise
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{place}: expected a number, or rows of numbers of equal length, not {str(value)[:60]!r}."
        ) from None
    return array
