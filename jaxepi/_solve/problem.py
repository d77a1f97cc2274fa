"""What a solve is given: a static part that selects the compiled code, and numbers that do not."""

import dataclasses
from typing import Any, Literal, NamedTuple

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Node, System, Values, initial_state

Plan = Literal["sequential", "batched"]
"""How many solves run under `vmap`: one after another, as suits a CPU, or in lockstep, as suits a GPU."""


@dataclasses.dataclass(frozen=True)
class Method:
    system: System
    solver: diffrax.AbstractRungeKutta
    peaks: tuple[str, ...]  # expressions whose maxima are followed besides those of the compartments
    plan: Plan
    totals: frozenset[str] | None = None  # if given, the only flows whose totals will be read

    @property
    def watched(self) -> list[Node]:
        return [self.system.quantity(text) for text in self.peaks]


class Problem(NamedTuple):
    values: Values
    ts: Any
    t0: Any
    rtol: Any
    atol: Any  # 0 to follow the scale of the model
    widths: Any  # of the smoothing of each switch, or None for the exact model
    max_steps: Any
    skipped_events: Any  # the event log holds a fixed number of rows; this many earlier ones are passed over


class Context(NamedTuple):
    """What every step of a solve reads."""

    values: Values
    end: Array
    widths: Array | None
    rtol: Array
    atol: Array
    fine_atol: Array  # for each entry of the state, while nothing slides
    t0: Array
    span: Array
    instant: Array  # times closer than this are one time
    shortest: Array  # a step that is taken whatever its switches do
    scale: Array  # the largest initial value
    max_steps: Array


def epsilon() -> float:
    return 2.0**-52 if jax.enable_x64.value else 2.0**-23


def prepare(system: System, problem: Problem) -> tuple[Context, Array]:
    """The context of a solve, and its first state."""
    y0 = initial_state(system, problem.t0, problem.values)
    fixed = lax.stop_gradient(problem)
    sizes = jnp.abs(lax.stop_gradient(y0))
    scale = jnp.where(jnp.max(sizes) > 0, jnp.max(sizes), 1.0)
    # An outbreak grows from its smallest compartment, so that is what must be resolved, in any units.
    smallest = jnp.maximum(jnp.min(jnp.where(sizes > 0, sizes, scale)), 1e-15 * scale)
    span = jnp.where(fixed.ts[-1] > fixed.t0, fixed.ts[-1] - fixed.t0, 1.0)
    instant = 4 * epsilon() * jnp.maximum(jnp.maximum(jnp.abs(fixed.t0), jnp.abs(fixed.ts[-1])), span)
    atol = jnp.where(fixed.atol > 0, fixed.atol, 1e-2 * fixed.rtol * smallest)
    # Between waves a compartment can fall to a tiny fraction of a person, and how tiny decides when the next comes.
    people = np.pad(system.nonnegative, (0, system.width - system.size)) & (epsilon() < 1e-10)
    context = Context(
        values=problem.values,
        end=problem.ts[-1] + 2 * instant,  # so that what happens at the last output time has happened
        widths=problem.widths,
        rtol=fixed.rtol,
        atol=atol,
        fine_atol=jnp.where(people & (fixed.atol == 0), 1e-6 * atol, atol),
        t0=fixed.t0,
        span=span,
        instant=instant,
        shortest=jnp.maximum(1e-10 * span, 8 * instant),
        scale=scale,
        max_steps=fixed.max_steps,
    )
    return context, y0
