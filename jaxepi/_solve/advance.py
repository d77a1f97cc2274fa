"""One turn of the solver's loop: try a step, and keep it up to its first event."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import System
from .._model.memory import start_memory
from .._model.point import flatten
from .cursor import Code, Cursor, Peaks
from .field import Field
from .interrupt import Stop, allowances, fail, interrupt
from .margins import survey
from .modes import first_modes
from .peaks import raise_peaks
from .polynomials import evaluate
from .problem import Context, Method, Problem, epsilon, prepare
from .pulses import haste
from .steps import Step, judge_step, take_step, tangent_error


class Segment(NamedTuple):
    """A step's stretch of the solution."""

    t: Array
    h: Array
    path: Array

    def at(self, t: Array) -> Array:
        return evaluate(self.path, (t - self.t) / jnp.where(self.h == 0, 1.0, self.h))


class Turn(NamedTuple):
    cursor: Cursor
    segment: Segment
    kept: Array
    logged: Array
    rang: Array


def begin(method: Method, problem: Problem) -> tuple[Context, Cursor]:
    system = method.system
    context, y0 = prepare(system, problem)
    t0, zero = jnp.asarray(problem.t0, float), jnp.int32(0)
    memory = start_memory(system, t0, problem.values)
    unset = jnp.zeros(system.switches.count, jnp.int32)
    modes = first_modes(Field(system, problem.values, problem.widths, unset, memory), t0, y0)
    peaks = system.size + sum(system.groups.size(node.dims) for node in method.watched)
    ts = jnp.append(t0, problem.ts)
    ordered = jnp.all(ts[1:] >= ts[:-1]) & jnp.all(jnp.isfinite(ts))
    cursor = Cursor(
        t=t0,
        y=y0,
        slope=jnp.zeros_like(y0),
        knows_slope=jnp.array(False),
        h=jnp.maximum(1e-4 * context.span, 64 * context.instant),
        modes=modes,
        memory=memory,
        slack=jnp.zeros(2 * system.switches.count),
        peaks=Peaks(jnp.full(peaks, -jnp.inf), jnp.full(peaks, t0)),
        code=jnp.where(ordered, Code.RUNNING, Code.BAD_TIMES).astype(jnp.int32),
        culprit=zero,
        steps=zero,
        events=zero,
        burst=zero,
        burst_start=context.t0,
    )
    # A threshold that is NaN would otherwise read as one that is never reached.
    unset = [jnp.any(jnp.isnan(flatten(jax.tree.leaves(problem.values[name])))) for name in sorted(problem.values)]
    first = jnp.max(jnp.where(flatten(unset, bool), np.arange(len(unset)), -1), initial=-1)
    cursor = fail(cursor, first >= 0, Code.BAD_VALUE, first)
    undefined = jnp.max(jnp.where(jnp.isfinite(y0), -1, np.arange(system.width)))
    return context, fail(cursor, undefined >= 0, Code.NOT_FINITE, undefined)


def advance(
    method: Method,
    context: Context,
    cursor: Cursor,
    step: Step | None = None,
    *,
    reuse: bool = True,
    reverse: bool = False,
) -> Turn:
    """Smooth in the cursor and the context, given the choices that it makes without derivatives.

    The first turn is a step of no length, so that the code that settles modes is compiled only once. `step` is the
    next step, if it has been taken already. The adjoint does not `reuse` the last step's slope, and in `reverse` it
    undoes a step that it knows to be good.
    """
    system, t = method.system, cursor.t
    field = Field(system, context.values, context.widths, cursor.modes, cursor.memory)
    starting, proposed = cursor.steps == 0, lax.stop_gradient(cursor.h)

    due, deadline = next_clock(cursor.memory.clocks, context.end)
    t1, reaches = aim(cursor, deadline)
    h = t1 - t
    step = step or take_step(method, field, cursor, h, ~starting, context, reuse=reuse)
    path = step.path
    seen = survey(field, method.watched, t, h, path, proposed, context)
    roughness = (
        seen.roughness if reverse else jnp.maximum(seen.roughness, unseen_error(method, field, t, h, step, context))
    )
    kept, next_h = judge_step(method.solver, step, h, roughness, tolerance(field, context), context)
    kept = jnp.array(True) if reverse else kept | starting
    next_h = jnp.minimum(jnp.where(kept & (reaches | starting), jnp.fmax(next_h, proposed), next_h), context.span)

    due &= reaches
    margins, people = allowances(system, cursor, seen, due, context)
    suspect = jnp.any(seen.margins < -margins) | jnp.any(path[:, : system.size] < -people)
    cursor = cursor._replace(h=next_h, knows_slope=jnp.array(False), steps=cursor.steps + 1)
    slack = jnp.where(kept & (seen.margins[-1] > 0), 0.0, cursor.slack)
    through = pass_through(cursor, t1, step, kept, reuse=reuse)._replace(slack=slack)
    segment, followed = Segment(t, h, path), jnp.concatenate([path[:, : system.size], seen.watched], axis=1)

    def cut_short() -> tuple[Stop, Array]:
        stop = interrupt(field, cursor, t1, path, seen, due, starting, context)
        return stop, evaluate(followed, stop.fraction)

    stop, last = lax.cond(
        kept & (suspect | starting | jnp.any(due)),
        cut_short,
        lambda: (Stop(through, jnp.ones(()), jnp.array(False), jnp.int32(-1)), followed[-1]),
    )
    after = stop.cursor._replace(peaks=raise_peaks(cursor.peaks, followed, t, h, stop.fraction, last, kept))

    finished = kept & reaches & (stop.rang < 0) & (after.t >= context.end)
    after = fail(after, finished, Code.OK, after.culprit)
    stalled = is_stalled(t, next_h, context)
    code, culprit = lax.cond(
        stalled | (after.steps >= context.max_steps),
        lambda: _diagnose(system, *lax.stop_gradient((step, after)), stalled, context),
        lambda: (after.code, after.culprit),
    )
    return Turn(after._replace(code=code, culprit=culprit), segment, kept, stop.logged, stop.rang)


def aim(cursor: Cursor, deadline: Array) -> tuple[Array, Array]:
    """Where the next step ends, and whether the deadline cut it short."""
    starting, target = cursor.steps == 0, lax.stop_gradient(cursor.t + cursor.h)
    reaches = ~starting & (target >= deadline)
    return jnp.where(starting, cursor.t, jnp.where(reaches, deadline, target)), reaches


def unseen_error(method: Method, field: Field, t: Array, h: Array, step: Step, context: Context) -> Array:
    """What the step's own estimate misses, with 1 as its limit."""
    return jnp.maximum(tangent_error(step, h, context), haste(field, method.watched, t, h, step.path, context))


def tolerance(field: Field, context: Context) -> Array:
    # Along a surface, rates cancel to their rounding error, which no step could bring under the finer tolerance.
    return jnp.where(jnp.any(field.sliding), context.atol, context.fine_atol)


def pass_through(cursor: Cursor, t1: Array, step: Step, kept: Array, *, reuse: bool = True) -> Cursor:
    """The cursor at the end of a step, if that is kept."""
    t, y = jnp.where(kept, t1, cursor.t), jnp.where(kept, step.path[-1], cursor.y)
    return cursor._replace(t=t, y=y, slope=step.slopes[-1] if reuse else cursor.slope, knows_slope=kept)


def is_stalled(t: Array, h: Array, context: Context) -> Array:
    return ~(h > 16 * epsilon() * jnp.maximum(jnp.abs(t), 1e-12 * context.span))


def next_clock(clocks: Array, end: Array) -> tuple[Array, Array]:
    """The one clock that rings next, if any does before the end, and its time."""
    if not len(clocks):
        return jnp.zeros(0, bool), end
    indices, earliest = np.arange(len(clocks)), jnp.min(clocks)
    due = (indices == jnp.min(jnp.where(clocks == earliest, indices, len(clocks)))) & (earliest < end)
    return due, jnp.where(jnp.any(due), jnp.sum(jnp.where(due, clocks, 0.0)), end)


def _diagnose(system: System, step: Step, cursor: Cursor, stalled: Array, context: Context) -> tuple[Array, Array]:
    """Why the steps have shrunk to nothing, or run out."""
    indices = np.arange(system.width)
    sizes = jnp.abs(cursor.y[: system.size])
    largest = jnp.max(jnp.where(sizes == jnp.max(sizes), indices[: system.size], 0))
    # What is NaN in the earliest stage is the cause; the totals come last, so a flow is named before its compartment.
    order = indices - system.width * np.arange(1, len(step.slopes) + 1)[:, None]
    undefined = ~jnp.isfinite(step.slopes)
    cause = jnp.max(jnp.where(undefined, order, order.min())) % system.width
    blown = jnp.max(sizes) > epsilon() ** -0.25 * context.scale
    code = jnp.where(blown, Code.BLOW_UP, jnp.where(jnp.any(undefined), Code.NOT_FINITE, Code.STALLED))
    errors = jnp.abs(step.error) / (context.atol + context.rtol * jnp.abs(cursor.y))
    roughest = jnp.max(jnp.where(errors == jnp.max(errors), indices, 0))
    cursor = fail(cursor, stalled, code, jnp.where(blown, largest, jnp.where(jnp.any(undefined), cause, roughest)))
    cursor = fail(cursor, cursor.events > jnp.maximum(cursor.steps // 8, 1000), Code.CHATTER, cursor.culprit)
    cursor = fail(cursor, jnp.array(True), Code.MAX_STEPS, roughest)
    return cursor.code, cursor.culprit
