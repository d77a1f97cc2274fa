"""One Runge-Kutta step of a diffrax solver, its dense output, and diffrax's control of its size."""

import functools
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import eval_context

from .._errors import InputError, suggest
from .._model import System
from .cursor import Cursor
from .derivatives import over_directions
from .field import Field
from .polynomials import combine, from_nodes, nodes
from .problem import Context, Method

_BY_NAME = {
    "tsit5": diffrax.Tsit5,
    "dopri5": diffrax.Dopri5,
    "dopri8": diffrax.Dopri8,
    "kvaerno3": diffrax.Kvaerno3,
    "kvaerno4": diffrax.Kvaerno4,
    "kvaerno5": diffrax.Kvaerno5,
}


class Step(NamedTuple):
    path: Array  # the state across the step, as a polynomial
    error: Array
    slopes: Array  # of the stages; for an implicit solver, times the step


@functools.cache
def _named(name: str) -> diffrax.AbstractRungeKutta:
    if name.lower() not in _BY_NAME:
        raise InputError(f"solver: unknown solver {name!r}. {suggest(name, _BY_NAME)}")
    return _BY_NAME[name.lower()]()


def resolve_solver(solver: Any) -> diffrax.AbstractRungeKutta:
    if isinstance(solver, str):
        return _named(solver)
    if not isinstance(getattr(solver, "tableau", None), diffrax.ButcherTableau) or isinstance(solver, type):
        raise InputError(
            f"solver: expected a Runge-Kutta solver of diffrax, such as diffrax.Kvaerno5() for a stiff model, or one "
            f"of {', '.join(_BY_NAME)}; not {solver!r:.60}."
        )
    return solver


def is_implicit(solver: diffrax.AbstractRungeKutta) -> bool:
    return isinstance(solver, diffrax.AbstractImplicitSolver)


def _order(solver: diffrax.AbstractRungeKutta) -> int:
    return solver.order(diffrax.ODETerm(lambda t, y, args: y)) or 1


def _degree(solver: diffrax.AbstractRungeKutta) -> int:
    return max(4, _order(solver) - 1)


@functools.cache
def _dense_weights(kind: Any, degree: int) -> np.ndarray:
    """A solver's own interpolant, as a matrix from the stages to Bernstein coefficients."""
    weights = kind.tableau.b_sol

    def unit(x: Array) -> Array:
        end = jnp.asarray(weights)
        return kind.interpolation_cls(t0=0.0, t1=1.0, y0=0 * end, y1=end, k=jnp.eye(len(end))).evaluate(x)

    # A constant in full precision, though it is first asked for while a solve is traced.
    with eval_context(), jax.enable_x64(True):
        at_nodes = np.asarray(jax.jit(jax.vmap(unit))(nodes(degree)))
    return np.vstack([0 * weights, (from_nodes(degree) @ at_nodes)[1:-1], weights])


def blank_step(solver: Any, width: int) -> Step:
    return Step(*(jnp.zeros((*rows, width)) for rows in ((_degree(solver) + 1,), (), (solver.tableau.num_stages,))))


def take_step(
    method: Method, field: Field, cursor: Cursor, h: Array, moving: Array, context: Context, *, reuse: bool
) -> Step:
    """Unless `moving`, the path stays put, whatever the field is. `reuse` allows the use of the cursor's slope."""
    solver: Any = method.solver
    y, weights = cursor.y, _dense_weights(type(solver), _degree(solver))
    stages = functools.partial(_explicit, solver.tableau, field.system, cursor, h, reuse and solver.tableau.fsal)
    if is_implicit(solver):
        slopes, error = _implicit(solver, field.change, cursor.t, h, y, context)
    elif field.slideable == 1 and reuse and method.plan == "sequential":  # spare each stage a wait for the weight
        slopes, error = lax.cond(field.sliding[0], lambda: stages(field.change), lambda: stages(field.sided)), None
    else:
        slopes, error = stages(field.change), None

    def move() -> tuple[Array, Array]:
        if error is not None:
            return y + combine(weights, slopes), error
        return y + h * combine(weights, slopes), h * combine(solver.tableau.b_error, slopes)

    # A branch also makes XLA store the path, where it would otherwise compute it again for each reader.
    path, estimate = lax.cond(moving, move, lambda: (jnp.broadcast_to(y, (len(weights), len(y))), jnp.zeros_like(y)))
    return Step(path, estimate, slopes)


def _explicit(tableau: Any, system: System, cursor: Cursor, h: Array, reuse: bool, change: Any) -> Array:
    """diffrax's tableau in a loop. Through its own `step`, forward derivatives take five times as long or more."""
    t, y, count = cursor.t, cursor.y, tableau.num_stages
    read = system.width if system.reads(system.dynamics, "total") else system.size
    rows = [*tableau.a_lower, [0.0]]
    earlier = [np.pad(row[:-1], (0, count - 1 - len(row))) for row in rows]
    table = jnp.asarray(np.column_stack([[0, *tableau.c], [row[-1] for row in rows], earlier]), float)

    def stage(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # The next state rides in the carry, or XLA would compute it again inside each rate that reads it.
        (slopes, state), row = carry, lax.dynamic_index_in_dim(table, index, keepdims=False)
        slope = change(t + row[0] * h, jnp.pad(state, (0, len(y) - read)))
        slopes = lax.dynamic_update_index_in_dim(slopes, slope, index, 0)
        # The newest slope is added last, so that the rest of the sum need not wait for it.
        newest = (h * row[1]) * lax.dynamic_index_in_dim(slopes, index, keepdims=False)[:read]
        return slopes, (y[:read] + h * combine(row[2:], slopes[:-2, :read])) + newest

    slopes = jnp.zeros((count, len(y)))
    if not reuse:
        return lax.fori_loop(np.uint32(0), np.uint32(count), stage, (slopes, y[:read]))[0]
    known = jnp.where(cursor.knows_slope, cursor.slope, 0.0)
    start = (lax.dynamic_update_index_in_dim(slopes, known, 0, 0), (y + h * float(rows[0][0]) * known)[:read])
    return lax.fori_loop(cursor.knows_slope.astype(np.uint32), np.uint32(count), stage, start)[0]


def _implicit(solver: Any, change: Any, t: Array, h: Array, y: Array, context: Context) -> tuple[Array, Array]:
    # The stages are solved for as increments over a step of length 1, so their tolerance is that of the state.
    term = diffrax.ODETerm(lambda x, state, _: h * change(t + x * h, state))
    size = context.atol + context.rtol * jnp.abs(lax.stop_gradient(y))
    scaled = diffrax.ODETerm(lambda x, offset, _: term.vf(x, y + offset * size, None) / size)
    solver = eqx.tree_at(
        lambda s: (s.root_finder.rtol, s.root_finder.atol, s.root_finder.norm, s.scan_kind),
        solver,
        (context.rtol, 1.0, _largest, "bounded"),  # the one kind of loop that has derivatives in both modes
        is_leaf=lambda leaf: leaf is None,
    )
    origin, zero, one = jnp.zeros_like(y), jnp.zeros(()), jnp.ones(())
    _, error, dense, _, _ = solver.step(
        scaled, zero, one, origin, None, solver.init(scaled, zero, one, origin, None), True
    )
    return dense["k"] * size, error * size


def _largest(tree: Any) -> Array:
    # Unlike a root mean square, this does not let many quiet groups hide the error in one.
    return functools.reduce(jnp.maximum, [jnp.max(jnp.abs(leaf)) for leaf in jax.tree.leaves(tree)])


def tangent_error(step: Step, h: Array, context: Context) -> Array:
    """0, except under forward differentiation: then the error of the derivatives, with 1 as its limit.

    A state at rest, or a compartment that a parameter at 0 leaves empty, allows steps of any size, over which its
    derivatives would be nonsense. Their tolerance is looser, so that it seldom binds in other runs.
    """
    size = 10 * (context.atol + context.rtol * jnp.abs(step.path[-1]))
    error = _error_of_tangents(step.error, step.path[-1], lax.stop_gradient(size), 10 * context.rtol)
    return jnp.where(h > 16 * context.instant, error, 0.0)


@jax.custom_jvp
def _error_of_tangents(error: Array, y: Array, size: Array, rtol: Array) -> Array:
    return jnp.zeros((), y.dtype)


@_error_of_tangents.defjvp
def _(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, _, size, rtol), (error, y, _, _) = lax.stop_gradient((primals, tangents))
    ratios = jnp.abs(error) / (size + rtol * jnp.abs(y))
    worst = over_directions(jnp.max(jnp.where(jnp.isfinite(ratios), ratios, 0.0)))
    return worst, jnp.zeros_like(worst)


def judge_step(
    solver: Any, step: Step, h: Array, roughness: Array, atol: Array, context: Context
) -> tuple[Array, Array]:
    """Whether to keep the step, and the size of the next. `roughness` is a further error, with 1 as its limit."""
    (path, error, h), zero = lax.stop_gradient((step.path, step.error, h)), jnp.zeros(())
    errors = jnp.abs(error) / (atol + context.rtol * jnp.maximum(jnp.abs(path[0]), jnp.abs(path[-1])))
    errors = jnp.where(jnp.isfinite(errors + path[-1]), errors, jnp.inf)
    # The next step waits for a root of this norm, which comes sooner in single precision.
    controller = diffrax.PIDController(rtol=0.0, atol=1.0, norm=lambda tree: _largest(tree).astype(jnp.float32))
    keep, start, stop, *_ = controller.adapt_step_size(
        -h, zero, (0.0, 0.0), (0.0, 0.0), None, (errors, roughness), _order(solver), (zero + 1, zero + 1, False)
    )
    return jnp.asarray(keep), jnp.asarray(stop - start)
