"""Which side of each switch a run takes at an event, or whether it slides."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Point, Varies
from .._model.memory import next_phases
from .field import ABOVE, BELOW, SLIDING, Balance, Field
from .margins import margin_noise, margins_at, probe_direction, surface_noise
from .problem import Context, epsilon


class Settling(NamedTuple):
    modes: Array
    phases: Array
    heights: Array  # of the surfaces when last seen; one that has jumped since takes the side that it landed on
    open: Array  # the run is on these surfaces, so the field decides their modes
    arriving: Array  # these have just been reached, and slide even if the far side is only tangent
    margins: Array
    forked: Array  # both sides lead away, so the solution is not unique
    changed: Array  # the switch that changed last, -1 once nothing does, or past the switches for a trigger
    passes: Array


def first_modes(field: Field, t0: Array, y0: Array) -> Array:
    """The side that each switch starts on, before the field has had its say about those on their surfaces."""
    system, switches = field.system, field.system.switches
    heights = Point(system, t0, y0, field.values, field.memory).surfaces()
    timed = switches.mask(s for s in switches.all if s.surface.varies & Varies.CONTINUOUSLY == Varies.TIME)
    return _side_of(field, heights, timed)


def _side_of(field: Field, heights: Array, timed: np.ndarray | bool = False) -> Array:
    switches = field.system.switches
    slideable = np.arange(switches.count) < field.slideable
    # A switch in time that is due now has yet to fire, so that its time has a derivative.
    on_surface = np.where(slideable & switches.inclusive, ABOVE, np.where(slideable | timed, BELOW, SLIDING))
    return jnp.where(heights > 0, ABOVE, jnp.where(heights == 0, on_surface, BELOW)).astype(jnp.int32)


def settle(
    before: Field, after: Field, t: Array, ys: tuple[Array, Array], fired: Array, starting: Array, h: Array, c: Context
) -> Settling:
    """The modes and phases that agree with the field and with each other after an event.

    `before` and `after` are the field, and `ys` the state, on either side of a clock's ringing. `fired` marks the
    margin that reached zero, if one did. One switch changes in each pass, by Murty's least-index rule.
    """
    system, count = after.system, after.slideable
    switches, y = system.switches, ys[1]
    assert after.memory is not None
    memory = after.memory
    indices = np.arange(switches.count)
    slideable = indices < count
    falls, rises = fired[: switches.count], fired[switches.count :]
    noise = surface_noise(after, t, y, c)
    heights = before.literal_point(t, ys[0]).surfaces()
    was_sliding = (after.modes == SLIDING) & slideable
    arriving = (falls | rises) & slideable & ~was_sliding
    if count > 1:
        arriving |= _same_surface(after, t, y, arriving, c) & (jnp.abs(heights) <= noise) & slideable & ~was_sliding
    modes = jnp.where(falls, BELOW, jnp.where(rises, ABOVE, after.modes))
    approach = _rises(before, t, ys[0]) if switches.may_rest.any() else None
    if approach is not None:
        # As min(I, beds) reaches `beds`, its kink turns too, and so it never passes them.
        turning = jnp.any(fired) & switches.inner_kinks & (jnp.abs(heights) <= noise) & (modes * approach < 0)
        modes = jnp.where(turning, -modes, modes)
    opened = arriving | (was_sliding & ~(falls | rises)) | (starting & slideable & (heights == 0))
    pooled = switches.mask(switch for switch in switches.all if switch.surface.all_jumps)

    def improve(state: Settling) -> Settling:
        field = dataclasses.replace(after, modes=state.modes, memory=memory._replace(phases=state.phases))
        balance = field.balance(t, y, of_all=True) if count else None
        heights = field.literal_point(t, y).surfaces()
        margins = margins_at(field, t, y, balance)
        jumped = ~(jnp.abs(heights - state.heights) <= noise) & ~jnp.isnan(heights) & (heights != state.heights)
        wanted = jnp.where(jumped, _side_of(field, heights), state.modes)
        if balance is not None and pooled.any():  # these move with the weights of other switches
            side = _side_of(field, field.point(t, y, balance).surfaces())
            wanted = jnp.where(pooled, jnp.where(falls | rises, state.modes, side), wanted)
        if approach is not None:
            resting = _has_stopped(field, balance, t, y, approach)
            resting &= (jnp.abs(heights) <= noise) & ((approach != 0) | (starting & (heights == 0)))
            wanted = jnp.where(resting, SLIDING, wanted)
        opened = jnp.where(jumped, slideable & (heights == 0), state.open)
        landed = jnp.any(wanted != state.modes)
        forked = state.forked
        if balance is not None:
            band = margin_noise(field, noise, h)
            chosen, forked = _decide(field, balance, state._replace(open=opened), band, starting)
            # Let go of what can no longer slide before taking up anything new.
            rank = jnp.where(
                chosen != state.modes, indices + switches.count * (state.modes != SLIDING), 3 * switches.count
            )
            wanted = jnp.where(landed, wanted, jnp.where(rank == jnp.min(rank), chosen, state.modes))
        moved = wanted != state.modes
        changed = jnp.max(jnp.where(moved, indices, -1), initial=-1)
        phases = jnp.where(changed < 0, next_phases(field.literal_point(t, y)), state.phases)
        turned = jnp.where(phases != state.phases, switches.count + np.arange(len(phases)), -1)
        changed = jnp.maximum(changed, jnp.max(turned, initial=-1)).astype(jnp.int32)
        arriving = state.arriving & ~jumped & ~(moved & (state.modes == SLIDING))
        return Settling(wanted, phases, heights, opened, arriving, margins, forked, changed, state.passes + 1)

    limit = 20 + 6 * (switches.count + len(memory.phases))
    start = Settling(
        modes,
        memory.phases,
        heights,
        opened,
        arriving,
        jnp.zeros(len(fired)),
        opened & False,
        jnp.int32(0),
        jnp.int32(0),
    )
    return lax.while_loop(lambda state: (state.changed >= 0) & (state.passes < limit), improve, start)


def _rises(field: Field, t: Array, y: Array) -> Array:
    return jax.jvp(lambda t, y: field.literal_point(t, y).surfaces(), (t, y), (jnp.ones_like(t), field.change(t, y)))[1]


def _has_stopped(field: Field, balance: Balance | None, t: Array, y: Array, approach: Array) -> Array:
    """Which surfaces stand still, on whichever side their own switch is. On its level, such a one reads as written."""
    speeds = jnp.abs(_rises(field, t, y))
    if balance is not None:
        speeds = jnp.concatenate([jnp.abs(balance.below) + jnp.abs(balance.above), speeds[field.slideable :]])
    return field.system.switches.may_rest & (speeds <= epsilon() ** 0.75 * jnp.abs(approach))


def _decide(field: Field, balance: Balance, state: Settling, band: Array, starting: Array) -> tuple[Array, Array]:
    """Filippov's rule for each open switch, with the others as they are: its mode, and whether the run forks."""
    count, switches = field.slideable, field.system.switches
    modes, below, above = state.modes[:count], balance.below, balance.above
    sliding = modes == SLIDING
    tolerance = epsilon() ** 0.55 * (jnp.abs(below) + jnp.abs(above)) + jnp.where(sliding, band[:count], 0.0)
    tolerance = jnp.where(jnp.isfinite(tolerance), tolerance, 0.0)
    leaves_below, leaves_above = below < -tolerance, above > tolerance
    returns_below, returns_above = below > tolerance, above < -tolerance
    attracts = ~leaves_below & ~leaves_above & (returns_below | returns_above)

    released = jnp.where(leaves_below, BELOW, jnp.where(leaves_above, ABOVE, SLIDING))
    pushed_back = jnp.where(modes == ABOVE, returns_above, returns_below)
    # A flow that simply stops, as when a budget is spent, has crossed. An emptied compartment slides along zero.
    stops = (jnp.where(modes == ABOVE, above, below) == 0) & ~switches.mask(switches.floors)[:count]
    if count > 1:
        stops &= jnp.sum(state.arriving) <= 1
    caught = pushed_back | (state.arriving[:count] & attracts & ~stops)
    chosen = jnp.where(sliding | caught, released, modes)
    # A run that starts on an attracting surface arrives there at once, which gives its start a derivative.
    at_rest = (below == 0) & (above == 0)
    arrival = jnp.where(attracts, jnp.where(returns_above, ABOVE, BELOW), jnp.where(at_rest, SLIDING, chosen))
    chosen = jnp.where(starting, arrival, chosen)

    opened = state.open[:count]
    forked = opened & leaves_below & leaves_above & (starting | sliding)
    chosen = jnp.where(opened & ~forked, chosen, modes)
    return jnp.concatenate([chosen, state.modes[count:]]), jnp.concatenate([forked, state.forked[count:]])


def _same_surface(field: Field, t: Array, y: Array, marked: Array, context: Context) -> Array:
    """The switches whose surfaces are parallel to that of the marked one, as two names for one threshold are."""

    def slopes(seed: int) -> tuple[Array, Array]:
        direction = jnp.asarray(probe_direction(len(y) + 1, seed), float)
        tangents = (direction[0] * context.span, direction[1:] * (jnp.abs(y) + context.atol / context.rtol))
        _, slope = jax.jvp(lambda t, y: field.literal_point(t, y).surfaces(), (t, y), tangents)
        return slope, jnp.sum(jnp.where(marked, slope, 0.0))

    (first, first_marked), (second, second_marked) = slopes(1), slopes(2)
    one, other = first * second_marked, second * first_marked
    return jnp.abs(one - other) < epsilon() ** 0.5 * jnp.abs(one)
