"""The two operations on matrices that reproduction numbers need, with derivatives of every order."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._solve.problem import epsilon

_LARGEST_BY_HAND = 32


@jax.custom_jvp
def inverse(matrix: Array) -> Array:
    """Gauss-Jordan for small matrices: XLA may make a small loop one kernel, and then fails on LAPACK inside it."""
    count = len(matrix)
    if count == 1:
        return 1 / matrix
    if count > _LARGEST_BY_HAND:
        return jnp.linalg.inv(matrix)
    rows = jnp.arange(count)[:, None]

    def eliminate(index: Array, table: Array) -> Array:
        column = lax.dynamic_index_in_dim(table, index, axis=1)
        best = jnp.argmax(jnp.where(rows >= index, jnp.abs(column), -1.0))
        lead = lax.dynamic_index_in_dim(table, best) / lax.dynamic_index_in_dim(column, best)
        table = jnp.where(rows == best, lax.dynamic_index_in_dim(table, index), table)
        return jnp.where(rows == index, lead, table - lax.dynamic_index_in_dim(table, index, axis=1) * lead)

    return lax.fori_loop(0, count, eliminate, jnp.concatenate([matrix, jnp.eye(count)], axis=1))[:, count:]


@inverse.defjvp
def _inverse_slope(primals: Any, tangents: Any) -> tuple[Array, Array]:
    result = inverse(primals[0])
    return result, -result @ tangents[0] @ result


def spectral_radius(matrix: Array) -> Array:
    """Of a matrix with no negative entry, by repeated squaring.

    Unlike an eigenvalue routine, this has derivatives of every order, also where other eigenvalues are repeated,
    as the zeros of a next-generation matrix are.
    """
    if len(matrix) == 1:
        return matrix[0, 0]
    shift = lax.stop_gradient(jnp.sqrt(jnp.max(jnp.abs(matrix @ matrix))))
    # The shift breaks the tie with the negative eigenvalue of a disease that alternates between host and vector.
    shifted = matrix / jnp.where(shift > 0, shift, 1.0) + jnp.eye(len(matrix))

    def square(power: Array, _: None) -> tuple[Array, None]:
        power = power / jnp.sum(power)  # with its derivative, or that of the power would double each time
        return jnp.matmul(power, power, precision="highest"), None

    power, _ = lax.scan(square, shifted, length=32 if epsilon() < 1e-10 else 16)
    return jnp.sum(matrix @ power) / jnp.sum(power)
