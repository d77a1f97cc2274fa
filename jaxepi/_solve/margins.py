"""How far a run is from its next event, followed across each step.

Each switch has two margins, which are positive while its mode holds. The first falls through zero when the run
leaves for the side below, the second when it leaves for the side above.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Node
from .._model.point import flatten
from .field import ABOVE, BELOW, SLIDING, Balance, Field
from .polynomials import bounds, fit, highest, lowest, sample
from .problem import Context, epsilon
from .pulses import steepness

_FAR = 1e30


class Survey(NamedTuple):
    margins: Array  # polynomials
    band: Array  # for each margin, how far below zero is still noise
    watched: Array  # polynomials of the expressions whose peaks are followed
    roughness: Array  # above 1 if the step is too long for these polynomials to be trusted


def margins_at(field: Field, t: Array, y: Array, balance: Balance | None = None) -> Array:
    switches, count = field.system.switches, field.slideable
    if count:
        balance = field.balance(t, y) if balance is None else balance
        heights = field.point(t, y, balance).surfaces()
        sliding = field.sliding
        down = jnp.concatenate([jnp.where(sliding, balance.below, heights[:count]), heights[count:]])
        up = jnp.concatenate([jnp.where(sliding, balance.above, heights[:count]), heights[count:]])
    else:
        down = up = field.literal_point(t, y).surfaces()
    fires = True if field.widths is None else (field.widths == 0) | switches.in_trigger
    margins = jnp.concatenate(
        [jnp.where(fires & (field.modes != BELOW), down, _FAR), jnp.where(fires & (field.modes != ABOVE), -up, _FAR)]
    )
    # A surface has no value inside a branch that is not taken, and an infinite one is never reached.
    return jnp.where(jnp.isfinite(margins), margins, jnp.where(margins < 0, -_FAR, _FAR))


def probe_direction(count: int, seed: int) -> np.ndarray:
    """A fixed direction in which no surface that anyone writes happens to be flat."""
    return np.random.default_rng(seed).uniform(1, 2, count)


@jax.jit
def surface_noise(field: Field, t: Array, y: Array, context: Context) -> Array:
    """How close to each surface counts as on it."""
    tolerance = context.atol * jnp.asarray(probe_direction(len(y), 0), float)
    _, spread = jax.jvp(lambda y: field.literal_point(t, y).surfaces(), (y,), (tolerance,))
    relative = 16 * epsilon() + 1e-2 * context.rtol * field.system.switches.on_state
    noise = jnp.abs(spread) + relative * field.literal_point(t, y).magnitudes()
    return jnp.where(jnp.isfinite(noise), noise, 0.0)


def margin_noise(field: Field, noise: Array, h: Array) -> Array:
    """The noise of each switch's margins. Those of a sliding one are rates, so theirs is spread over a step."""
    count = field.slideable
    return jnp.concatenate([jnp.where(field.sliding, 30 * noise[:count] / h, noise[:count]), noise[count:]])


def survey(field: Field, watched: Sequence[Node], t: Array, h: Array, path: Array, usual: Array, c: Context) -> Survey:
    """`usual` is the size of a step that nothing cuts short."""
    result = Survey(path[:, :0], jnp.zeros(0), path[:, :0], jnp.zeros(()))
    if len(field.modes):
        result = _survey_switches(*lax.stop_gradient((field, t, h, path, usual, c)))
    if watched:
        samples = sample(lambda t, y: flatten(map(field.point(t, y).value, watched)), t, h, path)
        polynomials, error = fit(samples)
        ratio = lax.stop_gradient(error / (_tolerance(polynomials, c) + 1e-3 * c.atol))
        roughness = jnp.maximum(result.roughness, jnp.max(jnp.where(jnp.isfinite(ratio), ratio, 0.0)))
        result = result._replace(watched=polynomials, roughness=roughness)
    return result._replace(roughness=jnp.where(h <= c.shortest, 0.0, result.roughness))


def _survey_switches(field: Field, t: Array, h: Array, path: Array, usual: Array, context: Context) -> Survey:
    band = jnp.tile(margin_noise(field, surface_noise(field, t, path[0], context), usual), 2)
    samples = sample(functools.partial(margins_at, field), t, h, path)
    margins, error = fit(samples)
    # Far from zero a rough fit will do; near it, the fit must be as good as the solution.
    clearance = jnp.maximum(jnp.min(margins, axis=0), 0)
    roughness = error / (0.05 * clearance + _tolerance(margins, context) + band)
    # Across a pole no step is short enough. Take the shortest, and judge it by where it ends.
    last = (np.arange(len(path)) == len(path) - 1)[:, None]
    by_end = jnp.where(last & (samples[-2] < -band), -1e9 * band, _FAR)
    margins = jnp.where((h <= context.shortest) & (roughness > 1), by_end, margins)
    roughness = jnp.max(roughness)
    if field.widths is not None:
        heights = sample(lambda t, y: field.literal_point(t, y).surfaces(), t, h, path)
        roughness = jnp.maximum(roughness, _steepness(heights, field.widths))
    return Survey(margins, band, path[:, :0], roughness)


def is_clear(field: Field, t: Array, h: Array, path: Array) -> Array:
    """Whether every margin stays far from zero across a step, if the switches are rational.

    At the coefficients of the path, an affine margin gives its own coefficients, and a rational one nearly so.
    """
    if not len(field.modes):
        return jnp.array(True)
    field, t, h, path = lax.stop_gradient((field, t, h, path))
    times, count = t + h * jnp.linspace(0, 1, len(path)), field.slideable

    def strays(margins: Array) -> Array:
        low = lowest(margins)
        return (low <= 0) | (1.5 * low < highest(margins))

    heights = jax.vmap(lambda t, y: field.point(t, y).surfaces())(times, path)
    sliding = (field.modes == SLIDING) & (np.arange(len(field.modes)) < count)
    near = jnp.any(strays(heights * field.modes) & ~sliding)
    if count:
        balance = jax.vmap(field.balance)(times, path)
        near |= jnp.any((strays(balance.below) | strays(-balance.above)) & field.sliding)
    return ~near


def _tolerance(polynomials: Array, context: Context) -> Array:
    size = jnp.max(jnp.abs(polynomials), axis=0)
    return (10 * context.rtol + 100 * epsilon()) * size + float(jnp.finfo(size.dtype).tiny) ** 0.5


def _steepness(heights: Array, widths: Array) -> Array:
    """Keeps a step from jumping over a smoothed switch."""
    ratio = steepness(*bounds(heights), widths)
    return jnp.max(jnp.where((widths > 0) & jnp.isfinite(ratio), ratio, 0.0)) ** 3
