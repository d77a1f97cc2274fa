"""Running a loop of small operations fast on a CPU.

There the time goes to dispatching operations, unless XLA compiles the whole loop as one kernel. The attribute that
asks for this is undocumented, so it is used here alone, and `JAXEPI_ONE_KERNEL=0` turns it off.
"""

import os
from collections.abc import Callable, Iterator
from typing import Any

import jax

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    set_xla_metadata = None

# One kernel cannot hold library calls, and its plain loops lose to the libraries on large arrays.
_REFUSED = ("scatter", "sort", "lu", "triangular_solve", "cholesky", "eig", "svd", "qr", "fft", "conv_", "callback",
            "ffi_call", "linear_solve", "top_k", "debug")  # fmt: skip
_LARGEST_PRODUCT = 2**15


def _equations(jaxpr: Any, seen: set[int]) -> Iterator[Any]:
    for equation in jaxpr.eqns:
        yield equation
        for value in jax.tree.leaves(equation.params):
            inner = getattr(value, "jaxpr", value)
            if hasattr(inner, "eqns") and id(inner) not in seen:
                seen.add(id(inner))
                yield from _equations(inner, seen)


def _fits(jaxpr: Any) -> bool:
    for equation in _equations(jaxpr, set()):
        name = equation.primitive.name
        if name.startswith(_REFUSED) or name.endswith("callback"):
            return False
        if name == "dot_general" and max(var.aval.size for var in equation.invars) > _LARGEST_PRODUCT:
            return False
    return True


def one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, compiled as a single kernel where that is possible. Do not differentiate it from outside."""
    compiled = jax.jit(function)

    def call(*args: Any) -> Any:
        result = compiled(*args)
        if set_xla_metadata is None or os.environ.get("JAXEPI_ONE_KERNEL") == "0" or jax.default_backend() != "cpu":
            return result
        if not _fits(compiled.trace(*args).jaxpr):
            return result
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return call


def one_by_one(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` as one kernel that `vmap` runs member after member, so that none waits for the slowest."""
    return jax.custom_batching.sequential_vmap(one_kernel(function))
