"""Polynomials over one step, in Bernstein form: rows are coefficients and columns are separate polynomials.

The argument runs from 0 to 1 across the step. A polynomial lies between its least and greatest coefficient, so
most steps are shown to hold no event and no peak without any search.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_CELLS = 8
_BISECTIONS = 34
_CHECK = 0.31  # where in a step each polynomial is compared with the function that it stands for


def basis(degree: int, points: Any) -> np.ndarray:
    x = np.asarray(points, float)
    return np.stack([math.comb(degree, i) * x**i * (1 - x) ** (degree - i) for i in range(degree + 1)], axis=-1)


@functools.cache
def nodes(degree: int) -> np.ndarray:
    """Chebyshev points. Their uneven spacing keeps a periodic forcing from looking constant."""
    return (1 - np.cos(np.pi * np.arange(degree + 1) / degree)) / 2


@functools.cache
def from_nodes(degree: int) -> np.ndarray:
    """The matrix that takes values at the nodes to coefficients."""
    return np.linalg.inv(basis(degree, nodes(degree)))


def _to_powers(degree: int) -> np.ndarray:
    """The matrix that takes coefficients to those of the powers of x, from the highest down to the first."""
    return np.array(
        [
            [math.comb(degree, k) * math.comb(k, i) * (-1) ** (k + i) for i in range(degree + 1)]
            for k in range(degree, 0, -1)
        ]
    )


def combine(matrix: Any, rows: Array | Sequence[Array]) -> Array:
    """`matrix @ rows` as a sum, which XLA fuses with its neighbours and computes only where it is read."""
    columns = jnp.asarray(matrix, float)[..., None]
    return functools.reduce(jnp.add, (columns[..., i, :] * rows[i] for i in range(len(rows))))


@jax.jit
def evaluate(coefficients: Array, x: Any) -> Array:
    """The values at `x`, which are exact for a constant."""
    degree, first = len(coefficients) - 1, coefficients[0]
    total, power = degree * x * (coefficients[1] - first), x
    for i in range(2, degree + 1):
        power = power * x
        total = total * (1 - x) + math.comb(degree, i) * power * (coefficients[i] - first)
    return first + total


def sample(function: Callable[[Array, Array], Any], t: Array, h: Array, path: Array) -> Any:
    """A function of time and state at the nodes of a step, and then at one more place."""
    places = np.append(nodes(len(path) - 1), _CHECK)
    states = path[0] + combine(basis(len(path) - 1, places)[:, 1:], path[1:] - path[0])
    return jax.vmap(function)(t + jnp.asarray(places, float) * h, states)


def fit(samples: Array) -> tuple[Array, Array]:
    """The polynomials through the samples at the nodes, and their errors at the last sample."""
    degree = len(samples) - 2
    polynomials = samples[0] + combine(from_nodes(degree)[:, 1:], samples[1:-1] - samples[0])
    return polynomials, jnp.abs(evaluate(polynomials, _CHECK) - samples[-1])


def bounds(samples: Array) -> tuple[Array, Array]:
    """How low and how high each sampled function may go in the step, with room for the error of its fit."""
    polynomials, error = fit(samples)
    return lowest(polynomials) - 10 * error, highest(polynomials) + 10 * error


def lowest(rows: Array | Sequence[Array]) -> Array:
    """The least of the rows, in one instruction each, which `jnp.min` is not as it looks out for NaN."""
    return functools.reduce(lambda a, b: jnp.where(a < b, a, b), rows)


def highest(rows: Array | Sequence[Array]) -> Array:
    return functools.reduce(lambda a, b: jnp.where(a > b, a, b), rows)


def derivative(coefficients: Array) -> Array:
    return (len(coefficients) - 1) * (coefficients[1:] - coefficients[:-1])


def _lowest_points(coefficients: Array, grid: Array) -> tuple[Array, Array]:
    """Where in each cell of the grid, past its left end, each polynomial is lowest; and its value there."""
    left, right = grid[:-1], grid[1:]
    slope = derivative(coefficients)
    falling, rising = evaluate(slope, left), evaluate(slope, right)
    dips = (falling < 0) & (rising > 0)
    x = left + (right - left) * falling / jnp.where(dips, falling - rising, 1.0)

    def newton(_: int, x: Array) -> Array:
        bend = evaluate(derivative(slope), x)
        return jnp.clip(jnp.where(bend > 0, x - evaluate(slope, x) / bend, x), left, right)

    x = jnp.where(dips, lax.fori_loop(0, 3, newton, x), right)
    return x, evaluate(coefficients, x)


def first_roots(coefficients: Array, allowance: Array) -> Array:
    """Where each polynomial sets out on its first fall below `-allowance`; infinity if it has none."""
    grid = jnp.linspace(0, 1, _CELLS + 1)[:, None]
    x, least = _lowest_points(coefficients, grid)
    past = jnp.min(jnp.where(least < -allowance, x, jnp.inf), axis=0)
    raised = coefficients - jnp.minimum(coefficients[0], 0)  # one that starts below 0 falls from where it starts
    before = jnp.max(jnp.where((grid < past) & (evaluate(raised, grid) > 0), grid, 0.0), axis=0)

    powers = combine(_to_powers(len(raised) - 1), raised - raised[0])

    def bisect(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        inside = functools.reduce(lambda total, term: (total + term) * middle, powers, 0.0) > -raised[0]
        return jnp.where(inside, middle, bracket[0]), jnp.where(inside, bracket[1], middle)

    root, _ = lax.fori_loop(0, _BISECTIONS * jnp.any(past <= 1), bisect, (before, jnp.minimum(past, 1.0)))
    return jnp.where(coefficients[0] < -allowance, 0.0, jnp.where(past <= 1, root, jnp.inf))


def summits(coefficients: Array, stop: Array) -> Array:
    """Where on (0, stop] each polynomial is highest, with the derivative of that place if it is a turning point."""
    fixed, stop = lax.stop_gradient((coefficients, stop))
    x, least = _lowest_points(-fixed, stop * jnp.linspace(0, 1, _CELLS + 1)[:, None])
    x = jnp.min(jnp.where(least == jnp.min(least, axis=0), x, stop), axis=0)
    slope, bend = evaluate(derivative(coefficients), x), evaluate(derivative(derivative(fixed)), x)
    turning = (bend < 0) & (x < stop)
    return x - jnp.where(turning, (slope - lax.stop_gradient(slope)) / jnp.where(turning, bend, 1.0), 0.0)
