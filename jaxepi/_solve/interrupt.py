"""A step that may hold an event: cut it short there, and find the regime that follows."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import System
from .._model.memory import ring, set_phases
from .._model.point import HELD
from .cursor import Code, Cursor
from .field import Field
from .margins import Survey, margins_at
from .modes import settle
from .polynomials import evaluate, first_roots
from .problem import Context, epsilon


class Stop(NamedTuple):
    """Where a step ended."""

    cursor: Cursor
    fraction: Array  # of the step that was used
    logged: Array  # whether the event log gains a row
    rang: Array  # the index of the clock that rang, or -1


def shortfall(system: System, sizes: Array | float, context: Context) -> Array:
    """How far below zero each compartment may go from these sizes before it counts."""
    people = 1e3 * (context.atol + epsilon() * context.scale) + context.rtol * jnp.abs(sizes)
    if context.widths is not None:  # a smoothed switch lets a little through on its far side
        people += 40 * jnp.max(jnp.where(system.switches.on_state, context.widths, 0.0), initial=0.0)
    return lax.stop_gradient(jnp.where(system.nonnegative, people, jnp.inf))


def allowances(system: System, cursor: Cursor, seen: Survey, due: Array, context: Context) -> tuple[Array, Array]:
    """How far below zero each margin, and each compartment, may go before it counts."""
    near = seen.margins[0] <= seen.band
    if len(system.declaration.series):  # one that ends on its level, at a row, has not passed it
        near |= jnp.any(due) & np.tile(system.switches.may_rest, 2)
    margins = cursor.slack + jnp.where(near, seen.band, 0.0)
    return lax.stop_gradient(margins), shortfall(system, cursor.y[: system.size], context)


def interrupt(
    field: Field, cursor: Cursor, t1: Array, path: Array, seen: Survey, due: Array, starting: Array, c: Context
) -> Stop:
    """`due` marks the clock that rings if the step runs to its end, `t1`."""
    system, h = field.system, t1 - cursor.t
    count, size = len(seen.band), system.size
    candidates = lax.stop_gradient(jnp.concatenate([seen.margins, path[:, :size]], axis=1))
    roots = first_roots(candidates, jnp.concatenate(allowances(system, cursor, seen, due, c)))
    roots = jnp.where(starting & (np.arange(count + size) < count), jnp.inf, roots)
    # A compartment that reaches zero as a switch fires is saved by that switch, or fails on the next step.
    ranked = roots + epsilon() ** 0.5 * (np.arange(count + size) >= count)
    first = jnp.min(jnp.where(ranked == jnp.min(ranked), np.arange(count + size), count + size)).astype(jnp.int32)
    found = jnp.isfinite(jnp.min(roots))
    fired, negative = found & (np.arange(count) == first), found & (first >= count)
    fraction = jnp.minimum(jnp.min(roots), 1.0)
    if count:
        fraction = _polish(field, cursor.t, h, path, fired, fraction)
    t = jnp.where(found, cursor.t + fraction * h, t1)
    y = jnp.where(found, evaluate(path, fraction), path[-1])

    due &= ~found
    y_after, memory = ring(field.literal_point(t, y), due)
    rang = jnp.max(jnp.where(due, np.arange(len(due)), -1), initial=-1).astype(jnp.int32)
    happened = jnp.any(fired) | (rang >= 0) | starting
    plain = cursor._replace(t=t, y=y_after, memory=memory)
    changed = _change_regime(field, plain, y, fired, starting, c)
    culprit = jnp.where(rang >= 0, system.switches.count + rang, first % max(system.switches.count, 1))
    changed = _count_event(system, changed, culprit, c)
    # If the same margin fires again at once, the step was too long to show which way the run turns.
    shorter = jnp.maximum(cursor.h / 2, jnp.minimum(cursor.h, 1e-9 * c.span))
    changed = changed._replace(h=jnp.where(found & (fraction < 1e-9), shorter, cursor.h))

    after = jax.tree.map(lambda new, old: jnp.where(happened, new, old), changed, plain)
    unset = jnp.max(jnp.where(jnp.isnan(after.memory.clocks), np.arange(len(due)), -1), initial=-1)
    after = fail(after, unset >= 0, Code.BAD_CLOCK, unset)
    after = fail(after, negative, Code.NEGATIVE, first - count)
    transferring = (rang >= len(memory.phases)) & (rang < len(due) - len(memory.rows))
    logged = (
        jnp.any((after.modes != cursor.modes) & system.switches.logged)
        | jnp.any((after.memory.phases >= HELD) != (cursor.memory.phases >= HELD))
        | transferring
        | starting
    )
    return Stop(after, fraction, logged, rang)


def fail(cursor: Cursor, condition: Array, code: Code | Array, culprit: Array) -> Cursor:
    condition &= cursor.code == Code.RUNNING
    return cursor._replace(
        code=jnp.where(condition, code, cursor.code).astype(jnp.int32),
        culprit=jnp.where(condition, culprit, cursor.culprit).astype(jnp.int32),
    )


def _polish(field: Field, t: Array, h: Array, path: Array, fired: Array, fraction: Array) -> Array:
    """Newton's method on the margin itself.

    The search had no derivatives. The first step gives the time of the event its implicit derivative, from which
    the jump in the sensitivities follows, and the second step gives the second derivative.
    """

    def margin(x: Array) -> Array:
        return jnp.sum(jnp.where(fired, margins_at(field, t + x * h, evaluate(path, x)), 0.0))

    def newton(x: Array, _: None) -> tuple[Array, None]:
        value, slope = jax.jvp(margin, (x,), (jnp.ones_like(x),))
        falling = slope < 0
        near = jnp.abs(value) < 1e-4 * jnp.abs(slope)
        value -= jnp.where(near, 0.0, lax.stop_gradient(value))
        return x - jnp.where(falling, value, 0.0) / jnp.where(falling, slope, 1.0), None

    return lax.scan(newton, fraction, length=2)[0]


def _change_regime(field: Field, cursor: Cursor, y: Array, fired: Array, starting: Array, context: Context) -> Cursor:
    """`y` is the state before any transfer, and the cursor holds the state after it."""
    system = field.system
    if not (system.switches.count or system.triggers):
        return cursor
    before, held, y, c = lax.stop_gradient((field, cursor, y, context))
    after = dataclasses.replace(before, memory=held.memory)
    result = settle(before, after, held.t, (y, held.y), fired, starting, held.h, c)
    emptied = dataclasses.replace(after, modes=result.modes).emptied()
    cursor = cursor._replace(
        y=jnp.where(emptied, 0.0, cursor.y),
        modes=result.modes,
        memory=set_phases(system, cursor.t, field.values, cursor.memory, result.phases),
        slack=jnp.maximum(-result.margins, 0),
    )
    forked = jnp.max(jnp.where(result.forked, np.arange(len(result.forked)), -1), initial=-1)
    cursor = fail(cursor, forked >= 0, Code.NOT_UNIQUE, forked)
    return fail(cursor, result.changed >= 0, Code.CHATTER, result.changed)


def _count_event(system: System, cursor: Cursor, culprit: Array, context: Context) -> Cursor:
    """Fail once events come far more densely than any set of coincidences could explain."""
    t = lax.stop_gradient(cursor.t)
    window = jnp.maximum(1e-7 * jnp.maximum(t - context.t0, 1e-3 * context.span), 64 * context.instant)
    fresh = t - cursor.burst_start > window
    cursor = cursor._replace(
        events=cursor.events + 1,
        burst=jnp.where(fresh, 0, cursor.burst + 1),
        burst_start=jnp.where(fresh, t, cursor.burst_start),
        culprit=jnp.where(cursor.code == Code.RUNNING, culprit, cursor.culprit).astype(jnp.int32),
    )
    limit = 100 + 8 * (system.switches.count + len(cursor.memory.clocks))
    return fail(cursor, cursor.burst > limit, Code.CHATTER, culprit)
