"""The level at which a run settles, from the equilibrium of the regime in which it ends."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._solve import Solution
from .._solve.margins import margins_at
from .._solve.problem import epsilon
from .._solve.solution import field_of

_STEPS = (1.0, 10.0, 100.0, *[1000.0] * 7)  # in lengths of the run
_NEAR = 0.25  # of the largest compartment; an equilibrium further off need not be the one that attracts the run


def endemic_level(solution: Solution, text: str) -> tuple[Array, Array]:
    """An expression at the equilibrium that the run approaches, and whether there is such a stable equilibrium.

    Ever longer implicit Euler steps become Newton's method. Unlike it they keep what the regime conserves, such as
    the population or a sliding compartment, and so they keep its derivatives too.
    """
    system, problem, result = solution._method.system, solution._problem, solution._result
    field = field_of(system, problem.values, problem.widths, result.last_regime)
    fixed = field_of(system, *lax.stop_gradient((problem.values, problem.widths)), result.last_regime)
    end, span = lax.stop_gradient((problem.ts[-1], problem.ts[-1] - problem.t0))
    last, totals = jnp.split(result.ys[-1], [system.size])

    def drift(state: Array, t: Array = end) -> Array:
        return fixed.change(t, jnp.concatenate([state, lax.stop_gradient(totals)]))[: system.size]

    def step(state: Array, length: Array) -> tuple[Array, tuple[Array, Array]]:
        jacobian = jax.jacfwd(drift)(lax.stop_gradient(state))
        change = field.change(end, jnp.concatenate([state, totals]))[: system.size]
        move = jnp.linalg.solve(jnp.eye(system.size) / (length * span) - jacobian, change)
        return state + move, (lax.stop_gradient(move), jacobian)

    state, (moves, jacobians) = lax.scan(step, last, jnp.array(_STEPS))
    level = field.point(end, jnp.concatenate([state, totals])).value(system.quantity(text))

    state, last, totals = lax.stop_gradient((state, last, totals))
    size = jnp.maximum(jnp.max(jnp.abs(lax.stop_gradient(result.ys)[:, : system.size])), 1e-30)
    small = epsilon() ** 0.5 * size
    jacobian = jnp.nan_to_num(jacobians[-1])
    checks = (
        jnp.abs(moves[-1]) <= small,
        jnp.abs(state - last) <= _NEAR * size,
        (state >= -small) | ~system.nonnegative,
        margins_at(fixed, end, jnp.concatenate([state, totals])) >= -small,  # still in the same regime
        jnp.linalg.eigvals(jacobian).real <= epsilon() ** 0.4 * jnp.max(jnp.abs(jacobian)),
        jnp.abs(drift(state, end + 0.618 * span)) * span <= small,  # nothing drives it, as seasons would
    )
    return level, jnp.all(jnp.array([jnp.all(check) for check in checks]))
