"""The exact jump process: Gillespie's direct method, with thinning where rates vary between events.

Event k of a run uses the k-th exponential and uniform number of its key. The exponential is spent as the total rate
accrues, across output times and changes of regime, so neither of those alters the path.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Sides
from .._solve.problem import epsilon
from .intervals import enclose, first_change, signs_of
from .process import Code, Process, Run, fail, time_average
from .regimes import due, pending
from .structure import Wiring, switches_in
from .uniform import uniforms

_BLOCK = 256
_LEAST_HAZARD = 1e-20  # so that a wait of zero means an infinite rate
_FEW_CHANNELS = 16
_LOOKS = 1024  # at an expression that varies in time, over a run, in search of its peak


class Stream(NamedTuple):
    numbers: Array  # a block of exponential hazards, and one of uniform choices
    used: Array  # how many of the block
    blocks: Array
    spent: Array  # of the next hazard
    window: Array  # the length of time over which rates are bounded


def start(process: Process, run: Run) -> Stream:
    return Stream(jnp.zeros((2, _BLOCK)), jnp.int32(_BLOCK), jnp.int32(0), jnp.zeros(()), jnp.ones(()))


def move(process: Process, run: Run, until: Array) -> tuple[Run, Array]:
    """Some events further, and whether nothing more happens by `until`. The run stays at its last event."""
    stream = lax.cond(run.own.used >= _BLOCK, functools.partial(_refill, process), lambda stream: stream, run.own)
    run = process.check_state(run._replace(own=stream), margin=_BLOCK)
    run, arrived = (_direct if process.structure.steady else _thinned)(process, run, until)
    return fail(run, run.y[: process.system.size] < 0, Code.NEGATIVE), arrived


def arrive(process: Process, run: Run, until: Array) -> Run:
    """The run at `until`, given that nothing more happens before then."""
    return _elapse(process, run, jnp.maximum(until - run.t, 0.0), jnp.maximum(until, run.t), process.held(run))


def _refill(process: Process, stream: Stream) -> Stream:
    first, choices = uniforms(jax.random.fold_in(process.key, stream.blocks), (2, _BLOCK))
    # A CPU takes float32 logs many at a time, and float64 logs one by one. One step of a series makes up the digits.
    rough = jnp.log((1 - first).astype(jnp.float32)).astype(float)
    rest = (1 - first) * jnp.exp(-rough) - 1
    numbers = jnp.stack([jnp.maximum(-(rough + rest * (1 - rest / 2)), _LEAST_HAZARD), choices])
    return stream._replace(numbers=numbers, used=jnp.int32(0), blocks=stream.blocks + 1)


def _next(stream: Stream) -> tuple[Array, Array]:
    hazard, choice = lax.dynamic_index_in_dim(stream.numbers, stream.used, 1, False, allow_negative_indices=False)
    return hazard, choice


def _running_sums(values: Array) -> Array:
    """Each is summed in the same order, so a zero adds exactly nothing and its channel is never chosen."""
    return jnp.sum(jnp.where(np.tri(len(values), dtype=bool), values, 0.0), axis=1)


def _choose(rates: Array, share: Array, bound: Array | None = None) -> tuple[Array, Array]:
    """The total rate, and the channel at `share` of the way to `bound` or to that total; past the last if none."""
    count = len(rates)
    if count <= _FEW_CHANNELS:
        sums = [rates[0]]
        for index in range(1, count):
            sums.append(sums[-1] + rates[index])
        level = share * (sums[-1] if bound is None else bound)
        return sums[-1], sum(((partial <= level).astype(jnp.int32) for partial in sums), jnp.int32(0))
    side = math.isqrt(count - 1) + 1
    table = jnp.pad(rates, (0, side * side - count)).reshape(side, side)
    rows = _running_sums(table.sum(axis=1))
    level = share * (rows[-1] if bound is None else bound)
    row = jnp.sum(rows <= level, dtype=jnp.int32)
    within = _running_sums(lax.dynamic_index_in_dim(table, row, keepdims=False))
    rest = jnp.minimum(level - jnp.max(jnp.where(rows <= level, rows, 0.0)), within[-1] * (1 - epsilon()))
    return rows[-1], jnp.minimum(row * side + jnp.sum(within <= rest, dtype=jnp.int32), count)


def _jump(wiring: Wiring, channel: Array) -> Array:
    """What one event adds to the state vector; nothing, for the channel past the last."""
    cells = np.arange(wiring.width)
    source, target, total = (np.append(ends, -1) for ends in (wiring.source, wiring.target, wiring.total))
    pick = functools.partial(lax.dynamic_index_in_dim, index=channel, keepdims=False, allow_negative_indices=False)
    if wiring.count <= _FEW_CHANNELS:
        return pick(1.0 * (cells == target[:, None]) - (cells == source[:, None]) + (cells == total[:, None]))
    return (cells == pick(target)).astype(float) - (cells == pick(source)) + (cells == pick(total))


def _fire(process: Process, run: Run, rates: Array, channel: Array) -> Run:
    if process.method.scored:
        gain = jnp.sum(jnp.log(jnp.where(np.arange(len(rates)) == channel, rates, 1.0)))
        run = run._replace(score=run.score + gain * np.array([1.0, 0.0]))
    return run._replace(y=run.y + _jump(process.structure.wiring, channel))


def _coasted(process: Process, run: Run, wait: Array, t: Array, sides: Sides | None) -> Run:
    """The time and the state after `wait`, at `t`, if no event comes. Only the flows that count move on."""
    structure, y = process.structure, run.y
    if structure.curved:
        y += wait * time_average(lambda t: process.counting(run._replace(t=t), sides), run.t, wait)
    elif structure.counters:
        y += wait * process.counting(run, sides)
    return run._replace(t=t, y=y)


def _elapse(process: Process, run: Run, wait: Array, t: Array, sides: Sides | None) -> Run:
    if process.method.scored:
        inside = run
        if not process.structure.steady:  # the rate at a random time gives its integral without bias
            part = wait * jax.random.uniform(jax.random.fold_in(jax.random.fold_in(process.key, 2**30), run.steps))
            inside = _coasted(process, run, part, run.t + part, sides)
        rates = process.rates(inside, sides)
        gains = jnp.stack([-jnp.sum(rates), jnp.sum(jnp.where(rates == 0, rates, 0.0))])
        run = run._replace(score=run.score + wait * gains)
    if process.structure.reads_time(process.method.watched):
        run = _sweep(process, run, t, sides)
    return _coasted(process, run, wait, t, sides)


def _sweep(process: Process, run: Run, end: Array, sides: Sides | None) -> Run:
    """Follow expressions that vary in time up to `end`: at each change of their switches, and on a fine grid."""
    fixed, origin = process.fixed, lax.stop_gradient(run)
    switches = sorted(switches_in(process.method.watched), key=lambda switch: switch.surface.key)

    def surfaces(t: Array) -> Array:
        return fixed.literal(_coasted(fixed, origin, t - origin.t, t, sides)).surfaces(switches)

    def look(seen: Run) -> Run:
        now = lax.stop_gradient(seen.t)
        t = jnp.minimum(end, now + jnp.maximum(process.span / _LOOKS, process.instant(now)))
        if switches:
            t = first_change(surfaces, signs_of(surfaces(now)), now, t, 1e-3 * process.span)
        return process.note(seen._replace(t=t, y=_coasted(process, run, t - run.t, t, sides).y))

    seen = lax.while_loop(lambda seen: seen.t < end, look, run)
    return run._replace(peaks=seen.peaks, peak_times=seen.peak_times)


def _direct(process: Process, run: Run, until: Array) -> tuple[Run, Array]:
    """Events at rates that are constant between them. This loop is where the time goes: keep it lean."""
    size, limit, first = process.system.size, process.limit(run, until), run
    # In float32 the clock would lose short waits, so there they are summed from the start of the block.
    origin = run.t if epsilon() > 1e-10 else None
    elapsed = run.t if origin is None else jnp.zeros(())
    room = jnp.where(run.code == Code.OK, limit if origin is None else limit - origin, elapsed)

    # Each pass ends by finding the next event, so that whether it happens is a branch and holds up no arithmetic.
    def look(run: Run, elapsed: Array, hazard: Array, choice: Array) -> tuple[Run, Array, Array, Array, Array]:
        settled, rates = ~pending(process, run), lax.stop_gradient(process.rates(run, process.sides(run)))
        total, channel = _choose(rates, choice)
        wait = hazard / total
        sound = jnp.all(rates >= 0) & jnp.all(run.y[:size] >= 0) & (wait > 0) & (run.own.used < _BLOCK)
        return process.note(run, settled), elapsed, wait, channel, sound & settled & (elapsed + wait < room)

    def event(carry: tuple[Run, Array, Array, Array, Array]) -> tuple[Run, Array, Array, Array, Array]:
        run, elapsed, wait, channel, _ = carry
        sides, elapsed = process.sides(run), (run.t if origin is None else elapsed) + wait
        run = _elapse(process, run, wait, elapsed if origin is None else origin + elapsed, sides)
        run = _fire(process, run, process.rates(run, sides), channel)
        run = run._replace(own=run.own._replace(used=run.own.used + 1))
        return look(run, elapsed, *_next(run.own))

    hazard, choice = _next(run.own)
    carry = look(run, elapsed, jnp.maximum(hazard - run.own.spent, _LEAST_HAZARD), choice)
    run, elapsed, *_ = lax.while_loop(lambda carry: carry[-1], event, carry)
    events, elapsed = run.own.used - first.own.used, run.t if origin is None else elapsed
    run = run._replace(steps=run.steps + events, own=run.own._replace(spent=jnp.where(events > 0, 0.0, run.own.spent)))

    sides, settled = process.sides(run), ~pending(process, run)
    rates = jnp.where(settled, lax.stop_gradient(process.rates(run, sides)), 0.0)
    run = process.check_rates(fail(run, run.y[:size] < 0, Code.NEGATIVE), rates)
    run = fail(
        run, jnp.sum(rates) * epsilon() * jnp.abs(run.t) > (0.1 if origin is None else _BLOCK / 4), Code.INEXACT, -1
    )
    idle = settled & (run.own.used < _BLOCK) & (run.code == Code.OK)
    turning = idle & (limit == run.turn)
    if process.structure.has_regimes or process.structure.curved:
        wait = jnp.where(turning, jnp.maximum(room - elapsed, 0.0), 0.0)
        run = _elapse(process, run, wait, jnp.where(turning, limit, run.t), sides)
        run = run._replace(own=run.own._replace(spent=run.own.spent + jnp.sum(rates) * wait))
    return run, idle & ~turning


def _thinned(process: Process, run: Run, until: Array) -> tuple[Run, Array]:
    """Candidates come at a rate that bounds the true one over a window, and are kept with the ratio of the two."""
    structure, fixed = process.structure, process.fixed
    moving = np.flatnonzero(process.system.switches.mask(structure.moving))

    def attempt(carry: tuple[Run, Array]) -> tuple[Run, Array]:
        run = process.note(carry[0])
        origin, stream, signs = lax.stop_gradient(run), run.own, process.signs(run)
        # The bound holds the switches on their sides, so it does not depend on a policy that has yet to act.
        sides = Sides(signs > 0, signs >= 0)

        def later(t: Array) -> Run:
            return _coasted(fixed, origin, t - origin.t, t, sides)

        shortest = process.instant(origin.t)
        window, now = jnp.maximum(stream.window, shortest), fixed.rates(origin, sides)
        low, high = enclose(lambda t: fixed.rates(later(t), sides), origin.t, origin.t + window)
        bound = jnp.sum(jnp.maximum(high, 0.0))
        waste = jnp.minimum(window, 4 / bound) * (bound - jnp.sum(jnp.maximum(low, 0.0)))
        tight = (waste <= 1) & (bound < jnp.inf) & (jnp.min(low) * window > -1e-3)
        bound = jnp.where(tight, bound, jnp.sum(now))
        usable = tight | (window <= shortest)

        hazard, choice = _next(stream)
        candidate = origin.t + jnp.where(bound > 0, jnp.maximum(hazard - stream.spent, 0.0) / bound, jnp.inf)
        t = jnp.minimum(jnp.minimum(candidate, origin.t + window), origin.turn)
        turn = origin.turn
        if structure.moving:
            last = process.problem.ts[-1]
            end = jnp.where(usable, jnp.minimum(t, last + 4 * process.instant(last)), origin.t)
            surfaces = lambda t: fixed.literal(later(t)).surfaces(structure.moving)  # noqa: E731
            change = first_change(surfaces, signs[moving], origin.t, end, 1e-3 * process.span)
            turn = jnp.where(change < end, change, turn)
            t = jnp.minimum(t, turn)
        arrived = usable & (t > until + jnp.where(t == turn, process.instant(until), 0.0))
        run = process.check_rates(run, now)
        run = fail(run, usable & (bound * epsilon() * jnp.abs(run.t) > 0.1), Code.INEXACT, -1)
        going = usable & ~arrived & (run.code == Code.OK)

        drawn, t = going & (t == candidate), jnp.where(going, t, origin.t)
        run = _elapse(process, run, t - origin.t, t, sides)
        scale = jnp.where(arrived, 1.0, jnp.where(usable, jnp.where(waste < 0.25, 2.0, 1.0), 0.5))
        stream = stream._replace(
            used=stream.used + drawn,
            spent=jnp.where(drawn, 0.0, stream.spent + jnp.where(going, bound * (t - origin.t), 0.0)),
            window=jnp.minimum(window * scale, 1e30),
        )
        run = run._replace(own=stream, turn=jnp.where(going & (t == turn), t, run.turn))
        rates = process.rates(run, sides)
        run = process.check_rates(run, jnp.where(drawn, lax.stop_gradient(rates), 0.0))
        _, channel = _choose(lax.stop_gradient(rates), choice, bound)
        run = _fire(process, run, rates, jnp.where(drawn, channel, len(rates)))
        return process.check_state(run._replace(steps=run.steps + ~arrived)), arrived

    def going(carry: tuple[Run, Array]) -> Array:
        run, arrived = carry
        return ~arrived & (run.code == Code.OK) & (run.own.used < _BLOCK) & ~due(process, run)

    return lax.while_loop(going, attempt, (run, jnp.array(False)))
