"""Steps of a set length, for the two approximate methods.

They end on output times and changes of regime, and hold each switch on the side where they began. The random
numbers of a step follow from its place on the grid, so two policies keep sharing them after their paths part.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Sides
from .._solve.problem import epsilon
from .intervals import Unbounded, enclose
from .process import Code, Process, Run, fail, time_average
from .regimes import due

_TICKS = 16  # pieces of a step, taken one by one while a threshold is being crossed back and forth
_LEAST_STEPS = 512
_PACE = 0.02  # the default step, times the fastest rate per person
_SWING = 0.5  # the most that time alone changes a rate within a step, as a share of it
_NEGLIGIBLE = 0.05  # people over a whole run

Leap = Callable[[Process, Run, Sides, Array, Array, Array], Run]
"""From a run, its sides, its rates, the length of the step and a key, to the run with its state moved on."""


class Grid(NamedTuple):
    step: Array
    tick: Array  # the last one reached
    taken: Array  # how many steps have begun since that tick
    fine_until: Array  # a tick


def default_step(process: Process, run: Run) -> Array:
    """A power of two that suits the rates at the start, so that policies which have yet to act agree on it."""
    sides = process.held(run)
    people = jnp.asarray(np.arange(len(run.y)) < process.system.size, float)
    slopes = jnp.abs(jax.jvp(lambda y: process.rates(run._replace(y=y), sides), (run.y,), (people,))[1])
    fastest = jnp.max(jnp.where(jnp.isfinite(slopes), slopes, 0.0))
    return 2 ** jnp.floor(jnp.log2(jnp.minimum(process.span / _LEAST_STEPS, _PACE / fastest)))


def start(process: Process, run: Run) -> Grid:
    given = process.fixed.problem.step
    step = jnp.where(given > 0, given, default_step(process.fixed, lax.stop_gradient(run)))
    return Grid(step, jnp.int32(0), jnp.int32(0), jnp.int32(0))


def noise_levels(process: Process, run: Run) -> Array:
    """The strength of the environmental noise on each flow that has any."""
    point, system, values = process.point(run), process.system, process.problem.values
    levels = [
        values[f"{flow}.noise"] if text is None else point.value(system.quantity(text))
        for flow, text in process.method.noise
    ]
    return jnp.asarray(levels, float)


def on_channels(process: Process, per_flow: Array, elsewhere: float) -> Array:
    """A number for each flow with noise, repeated for each of its channels."""
    noisy, flows = [flow for flow, _ in process.method.noise], process.structure.flows
    sizes = [process.system.groups.size(route.dims) for route in flows.values()]
    return jnp.append(per_flow, elsewhere)[np.repeat([[*noisy, name].index(name) for name in flows], sizes)]


def mean_rates(process: Process, run: Run, y: Array, sides: Sides, length: Array) -> Array:
    """The rates in the state `y`, averaged over the times of the step."""
    if not process.structure.drifts(process.structure.rates):
        return process.rates(run._replace(y=y), sides)
    return time_average(lambda t: process.rates(run._replace(t=t, y=y), sides), run.t, length)


def move(leap: Leap, process: Process, run: Run, until: Array) -> tuple[Run, Array]:
    """Some steps further, and whether the run has arrived at `until`."""
    structure, t0 = process.structure, process.fixed.problem.t0
    limit, tick_length = process.limit(run, until), run.own.step / _TICKS
    too_many = process.span / run.own.step > jnp.minimum(process.problem.max_steps, 2**30 // _TICKS)
    run = fail(process.note(run), too_many, Code.MAX_STEPS)

    def step(run: Run) -> Run:
        grid, sides, now = run.own, process.held(run), lax.stop_gradient(run.t)
        rates = process.rates(run, sides)
        passed = jnp.floor((now + process.instant(now) - t0) / tick_length).astype(jnp.int32)
        tick, taken = jnp.maximum(passed, grid.tick), jnp.where(passed > grid.tick, 0, grid.taken)
        goal = jnp.where(tick < grid.fine_until, tick + 1, (tick // _TICKS + 1) * _TICKS)
        t = t0 + goal * tick_length
        whole = t <= limit + process.instant(t)
        t = jnp.where(t < limit - process.instant(t), t, limit)
        if structure.drifts(structure.rates):
            resolved = _resolving(process.fixed, lax.stop_gradient(run), sides, lax.stop_gradient(t))
            whole, t = whole & (resolved == t), resolved
        if structure.steady and not structure.curved:  # nothing can happen, as after extinction
            t = jnp.where(jnp.all(rates == 0), limit, t)
        length = jnp.maximum(t - now, 0.0)

        run = _check(process, run, lax.stop_gradient(rates), grid.step)
        key = jax.random.fold_in(jax.random.fold_in(process.key, tick), taken)
        after = leap(process, run, sides, jnp.maximum(rates, 0.0), length, key)._replace(t=t)
        if structure.counters:
            slopes = process.counting(run, sides) + process.counting(after, sides)
            after = after._replace(y=after.y + length * slopes / 2)
        grid = grid._replace(tick=jnp.where(whole, goal, tick), taken=jnp.where(whole, 0, taken + 1))
        if structure.chatters:
            old, new = (process.fixed.rates(lax.stop_gradient(after), held) for held in (sides, None))
            switched = jnp.any(jnp.abs(new - old) > 1e-5 * jnp.abs(old))
            grid = grid._replace(fine_until=jnp.where(switched, grid.tick + _TICKS, grid.fine_until))
        after = after._replace(t=jnp.where(run.code == Code.OK, t, now), own=grid, steps=run.steps + 1)
        return process.check_state(process.note(after))

    def going(run: Run) -> Array:
        return (run.code == Code.OK) & (run.t < limit) & ~due(process, run)

    run = lax.while_loop(going, step, run)
    return run, ~due(process, run) & (run.t >= limit)


def _resolving(process: Process, run: Run, sides: Sides, end: Array) -> Array:
    """`end`, or an earlier time if by then a rate could change much with time alone, as in a season or a pulse."""

    def rates(t: Array) -> Array:
        return process.rates(run._replace(t=t), sides)

    def too_far(end: Array) -> Array:
        low, high = (jnp.maximum(bound, 0.0) for bound in enclose(rates, run.t, end))
        close = high - low <= _SWING * low + _NEGLIGIBLE / process.span
        return ~jnp.all(close) & (end - run.t > jnp.maximum(run.own.step * 2.0**-16, 2 * process.instant(run.t)))

    try:
        return lax.while_loop(too_far, lambda end: (run.t + end) / 2, end)
    except Unbounded:
        return end


def _check(process: Process, run: Run, rates: Array, step: Array) -> Run:
    wiring = process.structure.wiring
    # States that are not whole carry rounding errors, which a rate such as `beta * (N - I) * I` shows.
    allowance = (1e-6 + 100 * epsilon() * jnp.max(run.y)) / step if process.method.name == "sde" else 0.0
    run = process.check_rates(run, rates, allowance)
    if process.method.smoothed and process.method.name == "sde":
        return run
    empty = wiring.at(run.y, wiring.source, 1.0) <= 0
    return fail(run, empty & (rates > allowance), Code.NEGATIVE, wiring.source)
