"""Named quantities of the parameters alone, such as R0, which are reported beside the estimates."""

import functools

import jax
import numpy as np
from jax import Array

from .._model import Point, System, Values
from .._model.point import flatten
from .likelihood import Likelihood
from .space import Layout, as_params


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _values(system: System, layout: Layout, names: tuple[str, ...], points: Array, values: Values) -> Array:
    def at(x: Array) -> Array:
        point = Point(system, 0.0, None, {**values, **as_params(layout, x, values)})
        return flatten(point.value(system.define[name]) for name in names)

    return jax.vmap(at)(points)


def derive(likelihood: Likelihood, points: np.ndarray) -> dict[str, np.ndarray]:
    """Each cell of each constant definition that reads an estimate, at each row of `points`."""
    system, space = likelihood.form.method.system, likelihood.space
    names = tuple(
        name
        for name, _ in system.declaration.define
        if not (node := system.define[name]).varies
        and system.groups.size(node.dims) <= 100
        and space.among(system.reads([node], "parameter")).any()
    )
    if not names:
        return {}
    table = np.asarray(_values(system, space.layout, names, points, likelihood.inputs.problem.values))
    labels = [label for name in names for label in system.groups.cells(name, system.define[name].dims)]
    return dict(zip(labels, table.T, strict=True))
