"""How triggers, transfers and series move on. Deterministic and stochastic runs follow the same rules.

A run stops at the earliest of `Memory.clocks`, rings that one clock, and lets the triggers react.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .declaration import Values
from .point import ACTIVE, ENDING, HELD, OFF, STARTING, Memory, Point, flatten
from .system import System


def clock_owners(system: System) -> list[tuple[str, str]]:
    """The section and the name that each clock belongs to."""
    cells = [cell for name, block in system.triggers.items() for cell in system.groups.cells(name, block.dims)]
    return [
        *(("triggers", cell) for cell in cells),
        *(("transfers", name) for name, route in system.transfers.items() for _ in route.times),
        *(("series", entry[0]) for entry in system.declaration.series),
    ]


def _next_row_time(times: Any, passed: Array) -> Array:
    return lax.dynamic_index_in_dim(jnp.append(times, jnp.inf), passed, keepdims=False)


def start_memory(system: System, t0: Any, values: Values) -> Memory:
    """The memory at the start: triggers are off, and transfers that fell before `t0` never happen."""
    point = Point(system, t0, None, values)
    count = sum(system.groups.size(block.dims) for block in system.triggers.values())
    clocks = [jnp.full(count, jnp.inf)]
    for route in system.transfers.values():
        times = flatten(point.value(time) for time in route.times)
        if route.every is not None:
            period = point.value(route.every)
            missed = lax.stop_gradient(jnp.maximum(jnp.ceil((t0 - times) / period), 0))
            times = jnp.where(period > 0, times + missed * period, jnp.nan)
        clocks.append(jnp.where(times < t0, jnp.inf, times))
    tables = [jnp.asarray(values[f"{entry[0]}.times"]) for entry in system.declaration.series]
    rows = [jnp.sum(times <= t0) for times in tables]
    for times, passed in zip(tables, rows, strict=True):
        clocks.append(jnp.where(jnp.all(jnp.diff(times) > 0), _next_row_time(times, passed), jnp.nan))
    return Memory(jnp.full(count, OFF, jnp.int32), flatten(rows, jnp.int32), flatten(clocks))


def _enter(system: System, phases: Array, entering: Array) -> Array:
    """The next phase for those `entering` it, passing over the waits that a trigger does not declare."""
    phases = jnp.where(entering, phases + 1, phases)
    for index, phase in enumerate((STARTING, HELD, ENDING)):
        sizes = [system.groups.size(block.dims) for block in system.triggers.values()]
        waits = np.repeat([latch.waits[index] is not None for latch in system.latches.values()], sizes)
        phases = jnp.where(entering & (phases == phase) & ~waits.astype(bool), phase + 1, phases)
    return jnp.where(phases > ENDING, OFF, phases)


def set_phases(system: System, t: Any, values: Values, memory: Memory, phases: Array) -> Memory:
    """The memory with these phases, and a clock set for each trigger that has begun a wait."""
    if not system.triggers:
        return memory
    point = Point(system, t, None, values)
    due = jnp.full(phases.shape, jnp.inf)
    for index, phase in enumerate((STARTING, HELD, ENDING)):
        waits = flatten(
            point.value(wait, block.dims)
            if (wait := latch.waits[index])
            else jnp.zeros(system.groups.shape(block.dims))
            for latch, block in zip(system.latches.values(), system.triggers.values(), strict=True)
        )
        due = jnp.where(phases == phase, t + jnp.where(waits >= 0, waits, jnp.nan), due)
    count = len(phases)
    clocks = jnp.where(phases != memory.phases, due, memory.clocks[:count])
    return memory._replace(phases=phases, clocks=jnp.concatenate([clocks, memory.clocks[count:]]))


def next_phases(point: Point) -> Array:
    """The phases once each trigger has read its conditions. Triggers may read each other: repeat until stable."""
    system, memory = point.system, point.memory
    assert memory is not None
    if not system.triggers:
        return memory.phases
    pairs = list(zip(system.latches.values(), system.triggers.values(), strict=True))
    on = flatten(point.value(latch.on, block.dims) for latch, block in pairs) > 0
    off = flatten(point.value(latch.off, block.dims) for latch, block in pairs) > 0
    moving = jnp.where(memory.phases == OFF, on & ~off, (memory.phases == ACTIVE) & off)
    return _enter(system, memory.phases, moving)


def ring(point: Point, which: Array, move: Callable[[str], Array] | None = None) -> tuple[Array, Memory]:
    """The state and memory after the clock marked in `which` (at most one) has rung.

    `move(name)` gives what a transfer adds to the state vector, if that is not simply its amount.
    """
    system, memory, y = point.system, point.memory, point.y
    assert memory is not None
    start = len(memory.phases)
    memory = set_phases(system, point.t, point.values, memory, _enter(system, memory.phases, which[:start]))
    clocks = [memory.clocks[:start]]
    for name, route in system.transfers.items():
        cells = slice(start, start := start + len(route.times))
        moved = move(name) if move else point.effect({name: route})
        y = jnp.where(jnp.any(which[cells]), y + moved, y)
        later = jnp.inf if route.every is None else memory.clocks[cells] + point.value(route.every)
        clocks.append(jnp.where(which[cells], later, memory.clocks[cells]))
    rows = memory.rows + which[start:]
    for index, entry in enumerate(system.declaration.series):
        clocks.append(_next_row_time(point.values[f"{entry[0]}.times"], rows[index]))
    return y, Memory(memory.phases, rows, flatten(clocks))
