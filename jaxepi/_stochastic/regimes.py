"""What happens to a run between its random moves: triggers react, clocks ring, and switches in time change sides."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Point
from .._model.memory import next_phases, ring, set_phases
from .._model.point import flatten
from .intervals import first_change, signs_of
from .process import Code, Process, Run, fail
from .structure import Wiring

_PANELS = 256  # the least number of pieces in which a rate that varies in time is integrated over a run


def pending(process: Process, run: Run) -> Array:
    """Whether a trigger is about to change its phase."""
    if not process.system.triggers:
        return jnp.array(False)
    return jnp.any(next_phases(process.literal(run, process.sides(run))) != run.memory.phases)


def due(process: Process, run: Run) -> Array:
    return pending(process, run) | (run.turn <= run.t)


def settle(process: Process, run: Run) -> Run:
    """The run once all that is due at its time has happened."""
    structure = process.structure
    if not (structure.has_regimes or structure.moving or structure.curved):
        return run._replace(turn=jnp.full_like(run.turn, jnp.inf))
    react = functools.partial(_react, process)
    return lax.while_loop(lambda run: (run.code == Code.OK) & due(process, run), react, run)


def scheduled_signs(process: Process, run: Run) -> Array:
    return lax.stop_gradient(signs_of(process.literal(run).surfaces(process.structure.scheduled)))


def _react(process: Process, run: Run) -> Run:
    """One change: triggers that are about to move do so, or else the first clock that is due rings."""
    system, values, clocks = process.system, process.problem.values, run.memory.clocks
    run = run._replace(signs=scheduled_signs(process, run))
    point = process.literal(run, process.sides(run))
    phases = next_phases(point)
    ringing = (clocks <= run.t) & jnp.all(phases == run.memory.phases)
    order = np.arange(len(clocks))
    which = order == jnp.min(jnp.where(ringing, order, len(order)), initial=len(order))
    y, memory = ring(point, which, functools.partial(_transferred, process, point))
    memory = set_phases(system, run.t, values, memory, jnp.where(jnp.any(which), memory.phases, phases))

    run = fail(run._replace(y=y, memory=memory), jnp.isnan(memory.clocks), Code.BAD_CLOCK)
    fresh = run.t - run.burst_start > jnp.maximum(1e-9 * process.span, 16 * process.instant(run.t))
    run = run._replace(
        signs=scheduled_signs(process, run),
        burst=jnp.where(fresh, 0, run.burst + 1),
        burst_start=jnp.where(fresh, run.t, run.burst_start),
        steps=run.steps + 1,
    )
    run = fail(run, run.burst > 100 + 8 * (system.switches.count + len(clocks)), Code.CHATTER)
    return process.check_state(run._replace(turn=_next_turn(process.fixed, lax.stop_gradient(run))))


def _next_turn(process: Process, run: Run) -> Array:
    structure, last = process.structure, process.problem.ts[-1]
    turn = jnp.min(run.memory.clocks, initial=jnp.inf)
    if structure.curved and process.method.name == "ssa":
        turn = jnp.minimum(turn, run.t + process.span / _PANELS)
    if not structure.scheduled:
        return turn

    def surfaces(t: Array) -> Array:
        return process.literal(run._replace(t=t)).surfaces(structure.scheduled)

    end = jnp.minimum(turn, last + 4 * process.instant(last))
    return first_change(surfaces, run.signs, run.t, end, 1e-3 * process.span)


def _transferred(process: Process, point: Point, name: str) -> Array:
    """What a transfer adds to the state vector. An amount that is not whole is rounded at random, keeping its mean."""
    system, route = process.system, process.system.transfers[name]
    wiring = Wiring(system.channels({name: route}), system.width)
    amounts = flatten([point.value(route.amount, route.dims)])
    if process.method.name == "sde":
        return wiring.effect(amounts)
    moment = lax.bitcast_convert_type(lax.stop_gradient(point.t).astype(jnp.float32), jnp.uint32)
    key = jax.random.fold_in(jax.random.fold_in(process.key, 2**31 + list(system.transfers).index(name)), moment)
    whole = jnp.floor(amounts)
    if wiring.ranks(wiring.source).any():
        # Parts of one compartment are rounded along their running sum, so that together they never exceed it.
        order = np.argsort(wiring.source, kind="stable")
        passed = jnp.floor(jnp.cumsum((amounts - whole)[order]) + jax.random.uniform(key))
        return wiring.effect(whole + jnp.diff(passed, prepend=0.0)[np.argsort(order)])
    return wiring.effect(whole + (jax.random.uniform(key, amounts.shape) < amounts - whole))
