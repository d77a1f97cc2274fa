"""The running maxima of a solve, found between the ends of steps too."""

import jax.numpy as jnp
from jax import Array, lax

from .cursor import Peaks
from .polynomials import evaluate, highest, summits
from .problem import epsilon


def raise_to(peaks: Peaks, t: Array, values: Array, kept: Array) -> Peaks:
    # Rounding along a plateau must not move the time of the peak to its far end.
    higher = kept & ~(values - 16 * epsilon() * jnp.abs(values) <= peaks.values) & ~jnp.isnan(peaks.values)
    return Peaks(jnp.where(higher, values, peaks.values), jnp.where(higher, t, peaks.times))


def may_hold_peak(peaks: Peaks, polynomials: Array, last: Array) -> Array:
    """Whether each polynomial starts above its peak so far, or bulges above both that and its `last` value."""
    first, top = (x - 64 * epsilon() * jnp.abs(x) for x in (polynomials[0], highest(polynomials[1:-1])))
    return (first > peaks.values) | (top > highest([peaks.values, last]))


def raise_peaks(peaks: Peaks, polynomials: Array, t: Array, h: Array, stop: Array, last: Array, kept: Array) -> Peaks:
    """`last` holds the values at `stop`, the fraction that was used of the step from `t`."""

    def search() -> Peaks:
        x = summits(polynomials, stop)
        inside = jnp.where(x < stop, evaluate(polynomials, x), -jnp.inf)
        return raise_to(raise_to(peaks, t, polynomials[0], kept), t + x * h, inside, kept)

    earlier = lax.cond(kept & jnp.any(may_hold_peak(peaks, polynomials, last)), search, lambda: peaks)
    return raise_to(earlier, t + stop * h, last, kept)
