"""The compiled, differentiable solve."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import System
from .adjoint import pull_back
from .cursor import Code
from .derivatives import Arrays, differentiable
from .kernel import one_by_one
from .loop import Result, get, run
from .members import is_traced, tracer_if_compiling
from .problem import Method, Problem


@functools.partial(jax.jit, static_argnums=0)
def solve(method: Method, problem: Problem) -> Result:
    system = method.system
    if method.totals is None:
        return _solve(method, problem)
    lean = system.keeping(method.totals | system.reads(method.watched, "total"))
    return _widen(system, lean, _solve(dataclasses.replace(method, system=lean), problem))


def _solve(method: Method, problem: Problem) -> Result:
    inputs, structure = jax.tree.flatten(problem)
    inputs = [leaf.astype(float) if jnp.issubdtype(leaf.dtype, jnp.floating) else leaf for leaf in inputs]
    shapes = []

    def flat(inputs: Arrays) -> Arrays:
        result = _finish(method, run(method, jax.tree.unflatten(structure, inputs)))
        shapes.append(jax.tree.map(lambda x: jnp.issubdtype(x.dtype, jnp.floating), result))
        return jax.tree.leaves(result)

    def adjoint(inputs: Arrays, moving: Sequence[bool], cotangents: Arrays) -> Arrays:
        remaining = iter(cotangents)
        cotangent = jax.tree.map(lambda is_float: next(remaining) if is_float else None, shapes[0])
        problem, marks = (jax.tree.unflatten(structure, leaves) for leaves in (inputs, moving))
        return jax.tree.leaves(pull_back(method, problem, marks, cotangent))

    outputs = differentiable(flat, one_by_one if method.plan == "sequential" else jax.jit, adjoint)(inputs)
    return jax.tree.unflatten(jax.tree.structure(shapes[0]), outputs)


def solve_padded(method: Method, problem: Problem) -> Result:
    """`solve`. Outside transformations the times are padded to one of a few lengths, so that most grids share code."""
    count = len(problem.ts)
    padded = 128 * 4 ** max(math.ceil(math.log(count / 128, 4)), 0)
    if padded * method.system.width > 2**20 or is_traced((problem, tracer_if_compiling())):
        return solve(method, problem)
    result = solve(method, problem._replace(ts=np.asarray(problem.ts).take(np.arange(padded), mode="clip")))
    return result._replace(ys=np.asarray(result.ys)[:count], regimes=np.asarray(result.regimes)[:count])


def _widen(system: System, lean: System, result: Result) -> Result:
    """A result laid out for the whole system, with NaN for the totals that were not kept."""

    def widen(ys: Array) -> Array:
        blocks = [
            ys[..., lean.totals[name].cells]
            if name in lean.totals
            else jnp.full((*ys.shape[:-1], block.cells.stop - block.cells.start), jnp.nan)
            for name, block in system.totals.items()
        ]
        return jnp.concatenate([ys[..., : system.size], *blocks], axis=-1)

    cells = jnp.asarray(np.r_[: system.size, *(system.totals[name].cells for name in lean.totals)], jnp.int32)
    in_state = jnp.isin(result.code, np.array([Code.NOT_FINITE, Code.STALLED, Code.MAX_STEPS]))
    culprit = jnp.where(in_state, get(cells, result.culprit), result.culprit)
    return result._replace(ys=widen(result.ys), last_y=widen(result.last_y), culprit=culprit)


def _finish(method: Method, result: Result) -> Result:
    """Make what a failed solve did not reach NaN, by a product, so that its derivatives are NaN as well."""
    system = method.system
    counts = jnp.asarray([*system.nonnegative, *itertools.repeat(False, system.width - system.size)])
    # What is left below zero is within the tolerance, or the solve would have failed.
    ys = result.ys - lax.stop_gradient(jnp.where(counts, jnp.minimum(result.ys, 0), 0.0))
    reached = jnp.where(jnp.arange(len(ys)) < result.written, 1.0, jnp.nan)
    finished = jnp.where(result.code == Code.OK, 1.0, jnp.nan)
    return result._replace(ys=ys * reached[:, None], peaks=jax.tree.map(lambda x: x * finished, result.peaks))
