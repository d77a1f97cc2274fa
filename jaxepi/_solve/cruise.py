"""A small inner loop for the steps in which nothing happens, which are most.

It carries a fraction of the solver's state and makes only quick tests, so on a CPU its steps cost much less.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from .advance import Segment, aim, is_stalled, next_clock, pass_through, tolerance, unseen_error
from .cursor import Cursor
from .field import Field
from .interrupt import shortfall
from .margins import is_clear
from .peaks import may_hold_peak, raise_to
from .polynomials import lowest
from .problem import Context, Method
from .steps import Step, blank_step, judge_step, take_step

Write = Callable[[Any, Segment, Cursor], Any]
"""Adds the outputs that a segment holds, up to a cursor."""


def can_cruise(method: Method, context: Context) -> bool:
    """Members in lockstep would wait for one another, and some models need each step surveyed."""
    switches = method.system.switches
    plain = not switches.count or (switches.rational and context.widths is None)
    return plain and method.plan == "sequential" and not method.peaks


def cruise(method: Method, context: Context, cursor: Cursor, outputs: Any, write: Write) -> tuple[Cursor, Any, Step]:
    """Go on as `advance` would, up to a step that needs more care. That step is given back, taken but not kept."""
    system = method.system
    field = Field(system, context.values, context.widths, cursor.modes, cursor.memory)
    _, deadline = next_clock(cursor.memory.clocks, context.end)
    atol, floor = tolerance(field, context), -shortfall(system, 0.0, context)

    def turn(state: tuple[Any, ...]) -> tuple[Any, ...]:
        here = cursor._replace(**state[0])
        (t1, reaches), t, moving = aim(here, deadline), here.t, here.steps > 0
        h = t1 - t
        step = take_step(method, field, here, h, moving, context, reuse=True)
        kept, next_h = judge_step(
            method.solver, step, h, unseen_error(method, field, t, h, step, context), atol, context
        )
        next_h = jnp.minimum(next_h, context.span)

        people = step.path[:, : system.size]
        eventful = jnp.any((lowest(people[1:]) < floor) | may_hold_peak(here.peaks, people, people[-1]))
        ending = reaches | is_stalled(t, next_h, context) | (here.steps + 1 >= context.max_steps)
        calm = moving & is_clear(field, t, h, step.path) & ~(kept & eventful) & ~ending
        kept &= calm
        after = pass_through(here, t1, step, kept)._replace(
            h=jnp.where(calm, next_h, here.h),
            peaks=raise_to(here.peaks, t1, people[-1], kept),
            steps=here.steps + calm,
        )
        return _changing(after), write(state[1], Segment(t, h, step.path), after), step, calm

    start = (_changing(cursor), outputs, blank_step(method.solver, system.width), jnp.array(True))
    changing, outputs, step, _ = lax.while_loop(lambda state: state[-1], turn, start)
    slack = jnp.where(changing["t"] > cursor.t, 0.0, cursor.slack)
    return cursor._replace(**changing, slack=slack), outputs, step


def _changing(cursor: Cursor) -> dict[str, Any]:
    return {name: getattr(cursor, name) for name in ("t", "y", "slope", "knows_slope", "h", "peaks", "steps")}
