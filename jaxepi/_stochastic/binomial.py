"""Binomial numbers that stay exact for any count, and of which each depends on the key and its own position alone.

Those of `jax.random` depend on their neighbours, so two policies would not share them, and its Poisson numbers are
computed in float32.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from .uniform import uniforms

CROWD = 2.0**80
"""A binomial number of this many trials is a Poisson number, to far below rounding error."""

_LEAST_FOR_REJECTION = 10  # mean
_FAR_TAIL = 100  # of a mean below that


def binomial(key: Array, trials: Array, chance: Array) -> Array:
    """The number of successes, for vectors of whole numbers of trials and of their chances."""
    rarer = jnp.minimum(chance, 1 - chance)
    large = trials * rarer >= _LEAST_FOR_REJECTION

    def uniform(attempt: Array) -> Array:
        return uniforms(jax.random.fold_in(key, attempt), (len(trials), 2))

    first = uniform(jnp.int32(0))
    count = jnp.where(
        large,
        _reject(first, uniform, jnp.where(large, trials, 100.0), jnp.where(large, rarer, 0.5), ~large),
        _invert(first[:, 0], jnp.where(large, 0.0, trials), rarer),
    )
    return jnp.where(chance > 0.5, trials - count, count)


def _invert(level: Array, trials: Array, chance: Array) -> Array:
    """Sum the probabilities from the top of the unit interval until they pass `level`."""
    odds, most = chance / (1 - chance), jnp.minimum(trials, _FAR_TAIL)

    def short(carry: tuple[Array, Array, Array]) -> Array:
        count, mass, left = carry
        return (left >= mass) & (count < most) & (mass > 1e-3 * jnp.finfo(mass.dtype).eps * (count > 10))

    def add(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (count, mass, left), more = carry, short(carry)
        following = mass * odds * (trials - count) / (count + 1)
        return count + more, jnp.where(more, following, mass), jnp.where(more, left - mass, left)

    start = (jnp.zeros_like(level), jnp.exp(trials * jnp.log1p(-chance)), level)
    return lax.while_loop(lambda carry: jnp.any(short(carry)), add, start)[0]


def _stirling_rest(k: Array) -> Array:
    """What log k! exceeds Stirling's formula in k + 1 by."""
    x = 1 / (k + 1)
    series = x * (1 / 12 - x * x * (1 / 360 - x * x * (1 / 1260 - x * x / 1680)))
    return jnp.where(k == 0, 0.08106146679532726, jnp.where(k == 1, 0.04134069595540929, series))


def _reject(first: Array, uniform: Callable[[Array], Array], n: Array, p: Array, done: Array) -> Array:
    """Hörmann's transformed rejection with squeeze (BTRS, 1993), for p <= 1/2 and a mean of at least 10."""
    spread = jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * spread
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = jnp.floor((n + 1) * p)

    def log_ratio(k: Array) -> Array:
        """Of the probability of k to that of the mode, written so that no large terms cancel."""
        gap = k - mode
        return (
            (n - mode + 0.5) * jnp.log1p(gap / (n - k + 1))
            - (mode + 0.5) * jnp.log1p(gap / (mode + 1))
            + gap * jnp.log(p / (1 - p) * (n - k + 1) / (k + 1))
            + (_stirling_rest(mode) + _stirling_rest(n - mode) - _stirling_rest(k) - _stirling_rest(n - k))
        )

    def attempt(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        index, count, done = carry
        pair = lax.cond(index == 0, lambda: first, lambda: uniform(index))
        u, v = pair[:, 0] - 0.5, pair[:, 1]
        edge = 0.5 - jnp.abs(u)
        k = mode + jnp.floor((2 * a / edge + b) * u + (n * p - mode) + 0.5)
        squeezed = (edge >= 0.07) & (v <= 0.92 - 4.2 / b)

        def tested() -> Array:
            height = jnp.log(v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b))
            return squeezed | ((k >= 0) & (k <= n) & (height <= log_ratio(k)))

        accepted = lax.cond(jnp.all(squeezed | done), lambda: squeezed, tested)
        return index + 1, jnp.where(done, count, k), done | accepted

    # The limit on attempts is never reached, unless by numbers that are not finite.
    going = lambda carry: ~jnp.all(carry[2]) & (carry[0] < 200)  # noqa: E731
    return lax.while_loop(going, attempt, (jnp.int32(0), jnp.zeros_like(n), done))[1]
