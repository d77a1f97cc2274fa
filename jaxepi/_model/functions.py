"""JAX functions that a model calls by name."""

import dataclasses
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.extend.core import Literal

from .._errors import InputError, JaxepiWarning

_BRANCHING = frozenset({
    "lt", "le", "gt", "ge", "lt_to", "le_to", "max", "min", "abs", "sign", "clamp", "floor", "ceil", "round", "rem",
    "reduce_max", "reduce_min", "argmax", "argmin", "sort",
})  # fmt: skip
# These branch only to avoid overflow; their values are smooth.
_SMOOTH = frozenset({"softplus", "logaddexp", "log_sigmoid", "logsumexp", "softmax", "log_softmax", "sinc"})


@dataclasses.dataclass(frozen=True)
class Function:
    """A function without its arrays. Those are values of the model, so that they can change and be trained."""

    structure: Any
    constants: tuple[Any, ...]  # its other leaves, with None for each array

    @staticmethod
    def split(function: Any, place: str) -> tuple["Function", tuple[Any, ...]]:
        if not callable(function):
            raise InputError(f"{place}: expected a JAX function or an equinox module, not {function!r:.60}.")
        leaves, structure = jax.tree.flatten(function)
        constants = tuple(None if eqx.is_array(leaf) else leaf for leaf in leaves)
        return Function(structure, constants), tuple(leaf for leaf in leaves if eqx.is_array(leaf))

    def join(self, arrays: Sequence[Any]) -> Callable[..., Any]:
        remaining = iter(arrays)
        leaves = [jnp.asarray(next(remaining)) if leaf is None else leaf for leaf in self.constants]
        return jax.tree.unflatten(self.structure, leaves)

    def call(self, arrays: Sequence[Any], *args: Any) -> jax.Array:
        """The function of numbers, applied in each group."""
        function = self.join(arrays)
        return jnp.vectorize(lambda *numbers: jnp.asarray(function(*numbers), float).reshape(()))(*args)

    def check(self, name: str, arrays: Sequence[Any], varying: Sequence[bool]) -> None:
        """Refuse a function that JAX cannot trace, and warn of one that hides a switch."""
        try:
            traced = jax.make_jaxpr(lambda *args: self.call(arrays, *args))(*[1.0] * len(varying))
        except jax.errors.ConcretizationTypeError:
            raise InputError(
                f"functions.{name} branches on its input in Python, which hides a switch. Write the condition "
                f"in the expression, as in `{name}(I) if I > threshold else 0`."
            ) from None
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(
                f"functions.{name} must take {len(varying)} number(s) and return one, using jax.numpy. "
                f"Calling it gave: {str(error).splitlines()[0]}"
            ) from error
        if found := _branching(traced.jaxpr, varying):
            warnings.warn(
                f"functions.{name} branches on an input that changes during a run (it uses `{found}`). The solver "
                "cannot see that switch, so it may chatter there and gradients may be wrong. Write the condition "
                "in the expression instead, as in `f(I) if I > threshold else g(I)` or `max(f(I), 0)`, give a "
                "table of time as a Series, or use a smooth function such as tanh.",
                JaxepiWarning,
                stacklevel=4,
            )


def _branching(jaxpr: Any, varying: Sequence[bool]) -> str | None:
    """The first operation that branches on something computed from the varying inputs."""
    tainted = {var for var, varies in zip(jaxpr.invars, varying, strict=True) if varies}
    for equation in jaxpr.eqns:
        inputs = [not isinstance(var, Literal) and var in tainted for var in equation.invars]
        if not any(inputs):
            continue
        tainted.update(equation.outvars)
        if equation.params.get("name") in _SMOOTH:
            continue
        truncates = jnp.issubdtype(equation.params.get("new_dtype", float), jnp.integer)
        if equation.primitive.name in _BRANCHING or truncates:
            return equation.primitive.name
        for value in jax.tree.leaves(equation.params):
            inner = getattr(value, "jaxpr", value)
            if hasattr(inner, "eqns"):
                matching = inputs if len(inputs) == len(inner.invars) else [True] * len(inner.invars)
                if found := _branching(inner, matching):
                    return found
    return None
