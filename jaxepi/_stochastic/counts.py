"""Initial values as counts of people."""

import warnings
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, JaxepiWarning
from .._model import System, Values, initial_state
from .._solve.problem import epsilon


def fractional(y: Array) -> Array:
    """Which entries are not whole. An expression such as `0.99 * N` is whole only to rounding error."""
    return jnp.abs(jnp.round(y) - y) > jnp.minimum(8 * epsilon() * jnp.max(y), 0.01)


def not_whole(label: Any) -> str:
    return (
        f"initial: {label!r} does not start at a whole number. Sampling counts people: round it (`sample` does, with "
        "round_initial=True), and write a model in fractions as one in counts."
    )


def check_whole(system: System, values: Values, t0: Any) -> None:
    """What a run would find at its start, found without compiling one."""
    if (wrong := np.asarray(fractional(initial_state(system, t0, values)))).any():
        raise InputError(not_whole(system.labels[int(wrong.argmax())]))


def sets_initial(system: System, names: Iterable[str]) -> bool:
    """Whether any of these names is a compartment, or a parameter that an initial value reads."""
    return not {*system.compartments, *system.reads(system.initial.values(), "parameter")}.isdisjoint(names)


def warn_of_vanished(system: System, values: Values, t0: Any) -> None:
    """Rounding is harmless until it takes away the only seed of an outbreak."""
    y = np.asarray(initial_state(system, t0, values))
    for name, block in system.compartments.items():
        if (start := y[block.cells]).any() and not np.round(start).any():
            warnings.warn(
                f"{name} starts at {start.sum():.2g}, which random runs round to nobody. Start the model later, or "
                "give it a lower bound of 1.",
                JaxepiWarning,
                stacklevel=2,
            )
