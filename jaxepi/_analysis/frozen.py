"""A model with time held still, as R0 and equilibria need it."""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import _limits
from .._errors import InputError
from .._model import Node, Point, Sides, System, Values
from .._model.graph import reachable
from .._model.groups import as_numbers
from .._model.memory import start_memory
from .._model.point import ACTIVE, OFF, flatten


@functools.lru_cache(maxsize=256)
def moving(system: System) -> dict[str, Node]:
    """The expressions that move the state, by their place. A flow that only counts is not among them."""
    flows = {f"flows.{name}": route.amount for name, route in system.flows.items() if route.source or route.target}
    return flows | {f"equations.{name}": node for name, node in system.equations.items()}


@functools.lru_cache(maxsize=256)
def acting_triggers(system: System) -> dict[str, tuple[Node, Node]]:
    """The conditions of each trigger that the dynamics read, directly or through another trigger."""
    found: dict[str, tuple[Node, Node]] = {}
    roots = list(moving(system).values())
    while new := system.reads(roots, "trigger") - found.keys():
        found |= {name: (system.latches[name].on, system.latches[name].off) for name in sorted(new)}
        roots = [node for pair in found.values() for node in pair]
    return found


@functools.lru_cache(maxsize=256)
def acting_switches(system: System) -> np.ndarray:
    """Which entries of the switches lie in the state and change the dynamics."""
    selects = (node.data[0] for node in reachable(moving(system).values()) if node.op == "select")
    return system.switches.mask(selects) & system.switches.on_state


@functools.lru_cache(maxsize=256)
def time_dependence(system: System) -> str | None:
    """Why the dynamics are not a function of the state alone, if they are not."""
    for name in system.transfers:
        return f"transfers.{name} acts at set times"
    places = {place: (node,) for place, node in moving(system).items()}
    places |= {f"triggers.{name}": pair for name, pair in acting_triggers(system).items()}
    for place, roots in places.items():
        if system.reads(roots, "time"):
            return f"{place} reads the time t"
        for name in sorted(system.reads(roots, "series")):
            return f"{place} reads the series {name!r}"
        for name in sorted(system.reads(roots, "total")):
            return f"{place} reads total({name})"
    return None


def check_time(system: System, t: Any, what: str) -> Any:
    """The time at which to hold the model, which only a model that changes with time needs to be given."""
    if t is None:
        if cause := time_dependence(system):
            raise InputError(
                f"{cause}, so the model changes with time and has no {what}. Give `t` to hold it as it is at one "
                "time (without transfers, and with totals at 0)."
            )
        return np.float64(0)
    t = as_numbers(t, "t", system.declaration.start_date)
    if t.ndim or (isinstance(t, np.ndarray | np.floating) and not np.isfinite(t)):
        raise InputError("t: expected one finite time.")
    return t


def check_size(system: System, what: str, limit: int = _limits.R0_STATES) -> None:
    if system.size > limit:
        raise InputError(
            f"the model has {system.size:,} compartments, counting each group, and the limit for {what} is "
            f"{limit:,}, as it takes dense matrices. Merge groups."
        )


def trigger_count(system: System) -> int:
    return sum(system.groups.size(block.dims) for block in system.triggers.values())


def point_at(system: System, t: Any, values: Values, x: Array, on: Array, sides: Sides | None = None) -> Point:
    """The point with the compartments `x` and with the triggers marked in `on` acting."""
    memory = start_memory(system, t, values)._replace(phases=jnp.where(on, ACTIVE, OFF))
    return Point(system, t, jnp.concatenate([x, jnp.zeros(system.width - system.size)]), values, memory, sides)


def react(point: Point, on: Array) -> Array:
    """Which triggers are on once they have read their conditions at this point and sat out their delays."""
    system = point.system
    pairs = list(zip(system.latches.values(), system.triggers.values(), strict=True))
    starts = flatten(point.value(latch.on, block.dims) for latch, block in pairs) > 0
    ends = flatten(point.value(latch.off, block.dims) for latch, block in pairs) > 0
    return (on | starts) & ~ends


def by_name(system: System, x: Any) -> dict[str, Any]:
    """A vector of compartments as a dict: a float for each, or an array if it is divided into groups."""
    parts = {name: x[cells].reshape(system.groups.shape(dims)) for name, (dims, cells) in system.compartments.items()}
    return {name: float(part) if isinstance(x, np.ndarray) and not part.ndim else part for name, part in parts.items()}


def cells_of(system: System, names: Any) -> np.ndarray:
    """Which entries of the state belong to the named compartments."""
    mask = np.zeros(system.size, bool)
    for name in names:
        mask[system.compartments[name].cells] = True
    return mask


def spread(values: Array, mask: np.ndarray) -> Array:
    """A vector with `values` where `mask` holds and 0 elsewhere. A gather compiles faster than a scatter."""
    return jnp.where(mask, values[np.maximum(np.cumsum(mask) - 1, 0)], 0.0)
