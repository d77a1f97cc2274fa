"""Derivatives of any order, in both modes, for a function that loops an unknown number of times.

JAX cannot reverse such a loop. With few inputs moving, the whole Jacobian is carried forward in one pass, and both
modes multiply by it. With many, forward mode pushes its tangent through the loop and reverse mode calls a
hand-written adjoint, at a cost that does not grow with their number.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.core import ShapedArray
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Arrays = Sequence[Array]
Flat = Callable[[Arrays], Arrays]
Adjoint = Callable[[Arrays, Sequence[bool], Arrays], Arrays]
"""From the inputs, which of them move, and the cotangents of the float outputs, to those of the moving inputs."""

_FEW = 8
_DIRECTIONS = "jaxepi_directions"


def over_directions(value: Array) -> Array:
    """The largest value over the directions that a Jacobian is being carried in, so that they share their steps."""
    try:
        return lax.pmax(value, _DIRECTIONS)
    except NameError:
        return value


def natural_size(value: Array) -> Array:
    """A change in an input that is large but not absurd. Derivatives are kept accurate in these units."""
    return lax.stop_gradient(jnp.where((value != 0) & jnp.isfinite(value), jnp.abs(value), 1.0))


def unless_failed(value: Any, ok: Any) -> Array:
    """`value` as a float, or NaN with NaN derivatives. XLA makes a false times NaN into 0, so NaN is added too."""
    mark = jnp.where(ok, 1.0, jnp.nan)
    return value * mark + (mark - 1)


def _is_float(array: Any) -> bool:
    return bool(jnp.issubdtype(array.dtype, jnp.floating))


def _filled(inputs: Arrays, moving: Sequence[bool], chosen: Arrays) -> list[Array]:
    remaining = iter(chosen)
    return [next(remaining) if moves else fixed for fixed, moves in zip(inputs, moving, strict=True)]


def differentiable(function: Flat, compile_: Callable[[Flat], Flat], adjoint: Adjoint | None = None) -> Flat:
    """`compile_(function)` with derivatives. Each derivative is taken first, and then passed to `compile_` whole."""
    wrapped = jax.custom_jvp(compile_(function))

    def rule(primals: tuple[Arrays], tangents: tuple[Arrays]) -> tuple[Arrays, Any]:
        [inputs], moving = primals, [not isinstance(tangent, SymbolicZero) for tangent in tangents[0]]
        directions = list(itertools.compress(tangents[0], moving))
        if sum(direction.size for direction in directions) <= _FEW:
            outputs, jacobians = _jacobians(function, compile_, inputs, moving)
            vector = jnp.concatenate([direction.ravel() for direction in directions]) / _sizes(inputs, moving)
            changes = [jnp.tensordot(vector, jacobian, 1, precision="highest") for jacobian in jacobians]
        else:
            outputs = wrapped(inputs)
            changes = _linear_call(function, compile_, adjoint, inputs, moving, directions, outputs)
        remaining = iter(changes)
        return outputs, [next(remaining) if _is_float(x) else np.zeros(x.shape, jax.dtypes.float0) for x in outputs]

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped


def _push(function: Flat, inputs: Arrays, moving: Sequence[bool], directions: Arrays) -> tuple[Arrays, Arrays]:
    """The outputs, and how those that are floats change in the given direction."""
    chosen = list(itertools.compress(inputs, moving))
    outputs, changes = jax.jvp(lambda *chosen: function(_filled(inputs, moving, chosen)), chosen, list(directions))
    return outputs, [change for change in changes if _is_float(change)]


def _split(vector: Array, like: Arrays) -> list[Array]:
    parts = jnp.split(vector, np.cumsum([array.size for array in like])[:-1])
    return [part.reshape(array.shape) for part, array in zip(parts, like, strict=True)]


def _sizes(inputs: Arrays, moving: Sequence[bool]) -> Array:
    return jnp.concatenate([natural_size(array).ravel() for array in itertools.compress(inputs, moving)])


def _jacobians(
    function: Flat, compile_: Callable[[Flat], Flat], inputs: Arrays, moving: Sequence[bool]
) -> tuple[Arrays, Arrays]:
    """The outputs, and the Jacobian of each float among them, with the moving inputs first and in their `_sizes`."""
    counts = []

    def with_jacobians(inputs: Arrays) -> Arrays:
        chosen = list(itertools.compress(inputs, moving))
        sizes = _sizes(inputs, moving)

        def push(direction: Array) -> tuple[Arrays, Arrays]:
            return _push(function, inputs, moving, _split(direction, chosen))

        outputs, jacobians = jax.vmap(push, out_axes=(None, 0), axis_name=_DIRECTIONS)(jnp.eye(len(sizes)) * sizes)
        counts.append(len(outputs))
        return [*outputs, *jacobians]

    both = differentiable(with_jacobians, compile_)(inputs)
    return both[: counts[0]], both[counts[0] :]


def _linear_call(
    function: Flat,
    compile_: Callable[[Flat], Flat],
    adjoint: Adjoint | None,
    inputs: Arrays,
    moving: Sequence[bool],
    directions: Arrays,
    outputs: Arrays,
) -> Arrays:
    count = len(inputs)
    forward = differentiable(lambda both: _push(function, both[:count], moving, both[count:])[1], compile_)

    def by_jacobians(both: Arrays) -> Arrays:
        _, jacobians = _jacobians(function, compile_, both[:count], moving)
        parts = [jnp.tensordot(jacobian, c, c.ndim) for c, jacobian in zip(both[count:], jacobians, strict=True)]
        vector = sum(parts[1:], parts[0]) / _sizes(both[:count], moving)
        return _split(vector, list(itertools.compress(both[:count], moving)))

    if adjoint is None:
        backward = by_jacobians
    else:
        backward = differentiable(lambda both: adjoint(both[:count], moving, both[count:]), compile_)
    shapes = tuple(ShapedArray(x.shape, x.dtype) for x in outputs if _is_float(x))
    return _linear.bind(*inputs, *directions, forward=forward, backward=backward, count=count, shapes=shapes)


# A map that is linear in all but its first `count` operands, given together with its transpose.
_linear = Primitive("jaxepi_linear")
_linear.multiple_results = True
_linear.def_abstract_eval(lambda *_, shapes, **__: shapes)


def _apply(*operands: Array, forward: Flat, **_: Any) -> Arrays:
    return forward(list(operands))


def _transpose(cotangents: Any, *operands: Any, backward: Flat, count: int, **_: Any) -> list[Any]:
    return [None] * count + list(backward([*operands[:count], *map(ad.instantiate_zeros, cotangents)]))


def _jvp(operands: Any, tangents: Any, *, forward: Flat, **_: Any) -> tuple[Arrays, Arrays]:
    moving = [not isinstance(tangent, ad.Zero) for tangent in tangents]
    return _push(forward, operands, moving, list(itertools.compress(tangents, moving)))


def _batch(operands: Any, axes: Any, *, forward: Flat, backward: Flat, count: int, shapes: Any) -> tuple[Arrays, Any]:
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)
    leading = [
        jnp.moveaxis(x, axis, 0) if axis is not None else x if i < count else jnp.broadcast_to(x, (size, *x.shape))
        for i, (x, axis) in enumerate(zip(operands, axes, strict=True))
    ]

    def mapped(function: Flat) -> Flat:
        shared = [None if axis is None else 0 for axis in axes[:count]]
        return lambda both: jax.vmap(function, ([*shared, *[0] * (len(both) - count)],))(list(both))

    shapes = tuple(shape.update(shape=(size, *shape.shape)) for shape in shapes)
    outputs = _linear.bind(*leading, forward=mapped(forward), backward=mapped(backward), count=count, shapes=shapes)
    return outputs, [0] * len(outputs)


_linear.def_impl(_apply)
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=True))
ad.primitive_transposes[_linear] = _transpose
ad.primitive_jvps[_linear] = _jvp
batching.primitive_batchers[_linear] = _batch


def isolating(function: Callable[[Any], Any], is_sound: Callable[[Any], Array], inputs: Any) -> Any:
    """`function(inputs)`. Where its result is not sound its derivatives are NaN, but only if something reads them.

    In reverse mode, zero times NaN would let one failed run spoil the gradient of a loss that leaves it out.
    """
    leaves, structure = jax.tree.flatten(inputs)
    wrapped = jax.custom_jvp(lambda leaves: function(jax.tree.unflatten(structure, leaves)))

    def rule(primals: tuple[Arrays], tangents: tuple[Arrays]) -> tuple[Any, Any]:
        [leaves], moving = primals, [not isinstance(tangent, SymbolicZero) for tangent in tangents[0]]
        directions = list(itertools.compress(tangents[0], moving))
        outputs, push = jax.linearize(
            lambda *chosen: function(jax.tree.unflatten(structure, _filled(leaves, moving, chosen))),
            *itertools.compress(leaves, moving),
        )
        sound, total = is_sound(outputs), sum(jnp.sum(direction) for direction in directions)
        changes = push(*(jnp.where(sound, direction, 0.0) for direction in directions))
        return outputs, jax.tree.map(lambda x: x + _poison(sound, total, x) if _is_float(x) else x, changes)

    wrapped.defjvp(rule, symbolic_zeros=True)
    return wrapped(leaves)


def _poison(sound: Array, direction: Any, like: Array) -> Array:
    """Zeros if `sound`, and otherwise NaN, which goes back to `direction` only from a cotangent that is not zero."""
    shape, dtype, own = like.shape, like.dtype, direction.dtype

    def forward(both: Arrays) -> Arrays:
        return [jnp.full(shape, jnp.where(both[0], 0.0, jnp.nan), dtype)]

    def backward(both: Arrays) -> Arrays:
        return [jnp.where(both[0] | jnp.all(both[1] == 0), 0.0, jnp.nan).astype(own)]

    shapes = (ShapedArray(shape, dtype),)
    return _linear.bind(sound, direction, forward=forward, backward=backward, count=1, shapes=shapes)[0]
