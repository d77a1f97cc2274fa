"""Runs as labelled arrays and tables."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._model import System
from .._model.calendar import to_dates

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


def as_dataset(
    system: System, ts: Any, names: Sequence[str] | None, read: Callable[[str], Any], leading: tuple[str, ...] = ()
) -> "xr.Dataset":
    """`read(name)` has the `leading` axes, then time, then the groups of that name."""
    import xarray as xr

    if names is None:
        names = [*system.compartments, *(name for name, _ in system.declaration.define), *system.triggers]
        names = [name for name in names if set(system.quantity(name).dims) <= set(system.groups.names)]
    names = [names] if isinstance(names, str) else names
    if "t" in names:
        raise InputError("names: `t` is always in the table, as its index. Leave it out.")
    taken = {*names, *system.groups.names}
    leading, start = tuple(axis + "_" * (axis in taken) for axis in leading), system.declaration.start_date
    time = "t" if start is None else "date" + "_" * ("date" in taken)
    variables = {name: ((*leading, time, *system.quantity(name).dims), np.asarray(read(name))) for name in names}
    dims = system.groups.ordered(dim for axes, _ in variables.values() for dim in axes)
    coordinates: dict[str, Any] = {dim: list(system.groups.labels(dim)) for dim in dims}
    coordinates["t"] = (time, np.asarray(ts))
    if start is not None:
        coordinates[time] = to_dates(ts, start)
    dataset = xr.Dataset(variables, coordinates)
    dataset.encoding["order"] = (*leading, time, *dims)
    return dataset


def as_dataframe(dataset: "xr.Dataset") -> "pd.DataFrame":
    return dataset.to_dataframe(dim_order=dataset.encoding["order"])
