"""The state that a population settles in without the disease, with its derivatives."""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Point, Sides, Values
from .._solve.problem import epsilon
from .frozen import cells_of, point_at, react, spread, trigger_count
from .infection import Infection
from .matrices import inverse

_MOST_STEPS = 600
_CALM = 3


class Settled(enum.IntEnum):
    EQUILIBRIUM = 0
    DRAINED = 1  # nobody stays susceptible
    GROWING = 2
    NEVER = 3


class DiseaseFree(NamedTuple):
    x: Array
    on: Array  # which triggers act
    weights: Array  # Filippov's weight of each switch along which the state slides, and NaN for the others
    outcome: Array


class _Carry(NamedTuple):
    x: Array
    on: Array
    modes: Array  # of the switches that can slide
    weights: Array  # NaN for a switch that only rests on its surface
    pace: Array  # the step, in units of the fastest time scale
    calm: Array  # how many steps in a row have changed nothing
    steps: Array


def disease_free(infection: Infection, values: Values, t: Any, start: Array) -> DiseaseFree:
    """Where the dynamics lead from `start` with the infected compartments held empty.

    Implicit Euler steps of growing length become Newton's method, yet keep whatever the dynamics conserve, so
    that a closed population keeps its size. Where no susceptible population is left to invade, or it grows for
    ever, the answer is `start`.
    """
    system, switches, free = infection.system, infection.system.switches, _free(infection)
    unmoved = staying(infection, values, t, start)
    if not _anything_moves(infection):
        return unmoved
    fixed, begin = lax.stop_gradient((values, t)), lax.stop_gradient(start[free])
    size = jnp.max(jnp.abs(begin))

    def going(carry: _Carry) -> Array:
        now = jnp.max(jnp.abs(carry.x))
        gone = ((now > 1e15 * size) & (size > 0)) | (now < epsilon() * size)
        return (carry.calm < _CALM) & (carry.steps < _MOST_STEPS) & ~gone

    outset = point_at(system, fixed[1], fixed[0], _whole(infection, begin), unmoved.on)
    heights = outset.surfaces(switches.sliding)
    weights = jnp.where(heights == 0, jnp.nan, heights > 0)
    first = _Carry(begin, unmoved.on, jnp.sign(heights).astype(int), weights, jnp.array(0.1), *np.zeros(2, int))
    last = lax.while_loop(going, functools.partial(_advance, infection, *fixed), first)

    susceptible, calm = cells_of(system, infection.susceptible)[free], last.calm >= _CALM
    drained = jnp.sum(last.x * susceptible) < epsilon() ** 0.6 * jnp.sum(begin * susceptible)
    flux = _gross(point_at(system, fixed[1], fixed[0], _whole(infection, last.x), last.on))[free]
    # Where some become susceptible, even if all are vaccinated at once, there is an equilibrium to invade.
    drained &= jnp.sum(flux * susceptible) <= epsilon() ** 0.5 * jnp.sum(_gross(outset)[free] * susceptible)
    growing = ~calm & (jnp.max(jnp.abs(last.x)) > 1e3 * size)
    outcome = jnp.where(growing, Settled.GROWING, jnp.where(calm, Settled.EQUILIBRIUM, Settled.NEVER))
    outcome = jnp.where(drained, Settled.DRAINED, outcome)
    z = _with_derivatives(infection, values, t, start[free], last)
    weights = jnp.where(_sliding(last), z[len(free) :], jnp.nan)
    weights = jnp.concatenate([weights, np.full(switches.count - switches.slideable, np.nan)])
    settled = DiseaseFree(_whole(infection, z[: len(free)]), last.on, weights, outcome)
    chosen = jax.tree.map(lambda a, b: jnp.where(outcome == Settled.EQUILIBRIUM, a, b), settled, unmoved)
    return chosen._replace(outcome=outcome)


def staying(infection: Infection, values: Values, t: Any, x: Array) -> DiseaseFree:
    """A given state, without its infected, taken as the disease-free one."""
    system, x = infection.system, jnp.where(infection.mask, 0.0, x)
    off = jnp.zeros(trigger_count(system), bool)
    on = react(point_at(system, t, values, x, off), off)
    return DiseaseFree(x, on, jnp.full(system.switches.count, jnp.nan), jnp.int32(Settled.EQUILIBRIUM))


def _free(infection: Infection) -> np.ndarray:
    return np.flatnonzero(~infection.mask)


def _whole(infection: Infection, x: Array) -> Array:
    return spread(x, ~infection.mask)


def _longest() -> float:
    """Any longer, and rounding would change what is conserved."""
    return epsilon() ** -0.45


def _sliding(carry: _Carry) -> Array:
    return (carry.modes == 0) & ~jnp.isnan(carry.weights)


def _unknowns(carry: _Carry) -> Array:
    return jnp.concatenate([carry.x, jnp.nan_to_num(carry.weights)])


def _residual(infection: Infection, values: Values, t: Any, carry: _Carry, z: Array) -> Array:
    """The time derivative, then the height above each surface that the state slides on."""
    system, count = infection.system, len(carry.x)
    x, rest = _whole(infection, z[:count]), (0, system.switches.count - system.switches.slideable)
    heights = point_at(system, t, values, x, carry.on).surfaces()
    # A surface that the state merely rests on, such as I = 0, is read as it is written.
    held, weights = jnp.pad(~jnp.isnan(carry.weights), rest), jnp.pad(z[count:], rest)
    sides = Sides(jnp.where(held, weights, heights > 0), jnp.where(held, weights, heights >= 0))
    change = point_at(system, t, values, x, carry.on, sides).change()[_free(infection)]
    return jnp.concatenate([change, jnp.where(_sliding(carry), heights[: len(carry.modes)], 0.0)])


def _implicit_step(infection: Infection, values: Values, t: Any, carry: _Carry) -> tuple[Array, Array]:
    """The matrix and the right side of a step in the state and the weights."""
    residual = functools.partial(_residual, infection, values, t, carry)
    slopes, value = jax.jacfwd(lambda z: (residual(z),) * 2, has_aux=True)(_unknowns(carry))
    count, size = len(carry.x), jnp.max(jnp.abs(carry.x))
    gross = _gross(point_at(infection.system, t, values, _whole(infection, carry.x), carry.on))[_free(infection)]
    # Where births match deaths, what is left is rounding, which a long step would turn into growth.
    # All of it goes or none does, since dropping a part would change what is conserved.
    rounding = jnp.all(jnp.abs(value[:count]) <= 16 * epsilon() * (gross + 1e-4 * jnp.max(gross)))
    value = jnp.where(rounding & (np.arange(len(value)) < count), 0.0, value)
    rate = jnp.max(jnp.maximum(gross, jnp.abs(value[:count]))) / jnp.where(size > 0, size, jnp.inf)
    rate = jnp.maximum(rate, jnp.max(jnp.abs(slopes[:count, :count])))
    # A switch with no hold on its surface gets a vast weight from this slack, and so crosses.
    slack = epsilon() * jnp.sum(jnp.abs(slopes[count:, :count] * carry.x), axis=1)
    diagonal = jnp.concatenate([jnp.full(count, rate / carry.pace), slack])
    return jnp.diag(jnp.where(diagonal > 0, diagonal, epsilon())) - slopes, value


def _gross(point: Point) -> Array:
    """The size of the terms that each compartment's time derivative is the sum of."""
    system = point.system
    ends = np.concatenate(system.channels()[:2])  # the outside, at -1, is the spare last entry
    gross = jnp.zeros(system.size + 1).at[ends].add(jnp.tile(jnp.abs(point.rates()), 2))
    for name, root in system.equations.items():
        (dims, cells), pending, seen = system.compartments[name], [root], set()
        while pending:
            if (node := pending.pop()) in seen:
                continue
            seen.add(node)
            if node.op in ("add", "sub", "neg"):
                pending += node.args
            else:
                gross = gross.at[cells].add(jnp.abs(point.value(node, dims)).ravel())
    return gross[:-1]


def _advance(infection: Infection, values: Values, t: Any, carry: _Carry) -> _Carry:
    system, count, sliding = infection.system, len(carry.x), _sliding(carry)
    matrix, value = _implicit_step(infection, values, t, carry)
    step = inverse(matrix) @ value
    x, weights = carry.x + step[:count], carry.weights + jnp.where(sliding, step[count:], 0.0)
    point = point_at(system, t, values, _whole(infection, x), carry.on)
    heights = point.surfaces(system.switches.sliding)
    crossed = jnp.where(carry.modes * heights < 0, 0, carry.modes)
    modes = jnp.where(sliding, (weights > 1) * 1 - (weights < 0), crossed)
    lifted = jnp.isnan(carry.weights) & (heights != 0)
    switched = jnp.any((modes != carry.modes) | lifted)
    floor = epsilon() ** 0.7 * jnp.max(jnp.abs(carry.x))
    # A step longer than the time in which something grows would flip its sign.
    good = jnp.all(jnp.isfinite(x) & ((x >= -floor) | (carry.x < -floor))) & ~switched
    on = jnp.where(good, react(point, carry.on), carry.on)
    calm = good & jnp.all(jnp.abs(x - carry.x) <= epsilon() ** 0.45 * jnp.abs(x) + floor)
    calm &= (carry.pace >= _longest()) & jnp.all(on == carry.on)
    weights = jnp.where(good, weights, jnp.where(lifted, 0.5, carry.weights))
    return _Carry(
        jnp.where(good, x, carry.x),
        on,
        modes,
        jnp.where(modes == 0, weights, modes > 0),
        jnp.where(good, jnp.minimum(3.1 * carry.pace, _longest()), jnp.where(switched, 0.9, 0.2) * carry.pace),
        jnp.where(calm, carry.calm + 1, 0),
        carry.steps + 1,
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(infection: Infection, values: Values, t: Any, start: Array, last: _Carry) -> Array:
    return _unknowns(last)


@_with_derivatives.defjvp
def _repeat_last_step(infection: Infection, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """The derivatives of the start survive these steps in what is conserved, and in nothing else."""
    values, t, _, last = lax.stop_gradient(primals)
    solver = jnp.where(last.calm >= _CALM, inverse(_implicit_step(infection, values, t, last)[0]), 0.0)
    found = _unknowns(last)

    def repeated(values: Values, t: Any, start: Array) -> Array:
        def step(z: Array, _: None) -> tuple[Array, None]:
            z += solver @ _residual(infection, values, t, last, z)
            return found + (z - lax.stop_gradient(z)), None

        return lax.scan(step, found + jnp.pad(start - lax.stop_gradient(start), (0, len(last.modes))), length=12)[0]

    return jax.jvp(repeated, primals[:3], tangents[:3])


def _anything_moves(infection: Infection) -> bool:
    """Whether anyone can move without the disease. In a plain SIR model nobody does, and nothing need be compiled."""
    system = infection.system
    quiet = all(
        route.new_infection or route.source in infection.infected or not (route.source or route.target)
        for route in system.flows.values()
    )
    return not infection.mask.all() and (bool(system.equations) or not quiet)
