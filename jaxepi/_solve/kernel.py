"""Running a loop of small operations fast on a CPU.

There the time goes to dispatching operations, unless XLA compiles the whole loop as one kernel. The attribute that
asks for this is undocumented, so it is used here alone, and `JAXEPI_ONE_KERNEL=0` turns it off.
"""

import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    set_xla_metadata = None

# One kernel cannot hold library calls. XLA also hands reductions and matrix products to a library from these sizes.
_REFUSED = ("scatter", "sort", "lu", "triangular_solve", "cholesky", "eig", "svd", "qr", "fft", "conv_", "callback",
            "ffi_call", "linear_solve", "top_k", "debug")  # fmt: skip
_LIBRARY_REDUCTION = 4096
_LIBRARY_PRODUCT = 8


def _equations(jaxpr: Any, seen: set[int]) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(equation.params):
            inner = getattr(value, "jaxpr", value)
            if hasattr(inner, "eqns") and id(inner) not in seen:
                seen.add(id(inner))
                yield from _equations(inner, seen)


def _is_library_product(shapes: list[tuple[int, ...]], contracted: Any, batch: Any) -> bool:
    inner = math.prod(shapes[0][axis] for axis in contracted[0])
    shared = inner * math.prod(shapes[0][axis] for axis in batch[0])
    outer = [math.prod(shape) // max(shared, 1) for shape in shapes]
    return max(inner, *outer) >= (_LIBRARY_PRODUCT if min(outer) > 1 else 128)


def _fits(jaxpr: Any) -> bool:
    for equation in _equations(jaxpr, set()):
        name = equation.primitive.name
        if name.startswith("scatter") and equation.invars[1].aval.ndim == 1:
            continue  # at a single index, which XLA rewrites as the update of a slice
        if name.startswith(_REFUSED) or name.endswith("callback"):
            return False
        shapes = [var.aval.shape for var in equation.invars]
        reduces = name.startswith(("reduce_", "cum", "arg")) and name not in ("reduce_and", "reduce_or")
        if reduces and math.prod(shapes[0]) >= _LIBRARY_REDUCTION:
            return False
        if name == "dot_general" and _is_library_product(shapes, *equation.params["dimension_numbers"]):
            return False
    return True


class _Layout(NamedTuple):
    structure: Any
    leaves: tuple[tuple[str, int, tuple[int, ...], Any], ...]  # the pack, offset, shape and kind of key of each


def _pack(args: Any) -> tuple[_Layout, dict[str, Array]]:
    """The arguments as one vector of each dtype, ending in a zero.

    XLA aborts the process if such a kernel has an argument that it never reads, so `_unpack` reads them all.
    """
    leaves, structure = jax.tree.flatten(args)
    parts: dict[str, list[Array]] = {}
    places = []
    for leaf in map(jnp.asarray, leaves):
        kind = jax.random.key_impl(leaf) if jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key) else None
        leaf = leaf if kind is None else jax.random.key_data(leaf)
        pack = parts.setdefault(leaf.dtype.name, [])
        places.append((leaf.dtype.name, sum(part.size for part in pack), leaf.shape, kind))
        pack.append(leaf.ravel())
    packs = {dtype: jnp.concatenate([*pack, jnp.zeros(1, dtype)]) for dtype, pack in parts.items()}
    return _Layout(structure, tuple(places)), packs


def _unpack(layout: _Layout, packs: dict[str, Array]) -> Any:
    never = functools.reduce(jnp.logical_or, [pack[-1] != 0 for pack in packs.values()], False)
    packs = {dtype: jnp.where(never, pack[-1], pack) for dtype, pack in packs.items()}
    leaves = []
    for dtype, start, shape, kind in layout.leaves:
        leaf = packs[dtype][start : start + math.prod(shape)].reshape(shape)
        leaves.append(leaf if kind is None else jax.random.wrap_key_data(leaf, impl=kind))
    return jax.tree.unflatten(layout.structure, leaves)


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, compiled as a single kernel where that is possible. Do not differentiate it from outside."""

    @functools.partial(jax.jit, static_argnums=0)
    def kernel(layout: _Layout, packs: dict[str, Array]) -> Any:
        return function(*_unpack(layout, packs))

    def call(*args: Any) -> Any:
        layout, packs = _pack(args)
        result = kernel(layout, packs)
        if set_xla_metadata is None or os.environ.get("JAXEPI_ONE_KERNEL") == "0" or jax.default_backend() != "cpu":
            return result
        if not _fits(kernel.trace(layout, packs).jaxpr):
            return result
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call


def one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as one kernel that `vmap` runs member after member, so that none waits for the slowest."""
    kernel = jax.custom_batching.custom_vmap(one_kernel(function))

    @kernel.def_vmap
    def _(_: int, batched: Any, *args: Any) -> tuple[Any, Any]:
        # JAX's `sequential_vmap` fails if only tangents are batched, as they are in the Hessian of a loop of solves.
        mapped, shared = eqx.partition(list(args), batched)
        if not (any_mapped := any(jax.tree.leaves(batched))):
            results = function(*args)
        else:
            results = jax.lax.map(lambda own: kernel(*eqx.combine(own, shared)), mapped)
        return results, jax.tree.map(lambda _: any_mapped, results)

    return kernel
