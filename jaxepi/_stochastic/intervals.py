"""Bounds on a function of time over a whole interval, by interval arithmetic on its JAX operations.

Sampling a rate at points can miss a short pulse between them. A bound cannot.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal

from .._errors import InputError
from .._solve.problem import epsilon

# These never fall when an input rises, so they map lower bounds to lower bounds and upper to upper.
_RISING = frozenset({
    "add", "add_any", "and", "asinh", "atan", "broadcast_in_dim", "cbrt", "ceil", "clamp", "concatenate",
    "convert_element_type", "copy", "copy_p", "cumsum", "erf", "exp", "exp2", "expm1", "floor", "log", "log1p",
    "logistic", "max", "min", "or", "pad", "reduce_and", "reduce_max", "reduce_min", "reduce_or", "reduce_sum",
    "reshape", "rev", "round", "sign", "sinh", "slice", "split", "sqrt", "squeeze", "stack", "stop_gradient", "tanh",
    "tile", "transpose", "unstack",
})  # fmt: skip
_FALLING = frozenset({"erfc", "neg", "not", "rsqrt"})
_EVEN = frozenset({"abs", "cosh", "square"})
_CALLS = frozenset({"checkpoint", "closed_call", "custom_jvp_call", "custom_vjp_call", "jit", "pjit", "remat2"})


class Unbounded(InputError):
    """A user's function holds an operation that has no rule here."""


class Range(NamedTuple):
    low: Any
    high: Any


def enclose(function: Callable[[Array], Array], start: Array, end: Array) -> Range:
    """Bounds on each entry of `function(t)` for all `t` from `start` to `end`. They tighten as those draw together."""
    [result] = _evaluate(jax.make_jaxpr(function)(start), [Range(start, end)])
    return _as_range(result)


def signs_of(values: Array) -> Array:
    """-1, 0 or 1, and -2 for NaN, so that signs can be compared."""
    return jnp.where(jnp.isnan(values), -2.0, jnp.sign(values))


def first_change(function: Callable[[Array], Array], signs: Array, start: Array, end: Array, scale: Array) -> Array:
    """The first time after `start` at which the signs of `function` are not `signs`, or else `end`.

    It is found to rounding error, relative to the time or to `scale`, whichever is larger.
    """

    def search(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        left, width, _ = carry
        right, size = jnp.minimum(left + width, end), jnp.maximum(jnp.abs(left), scale)
        low, high = enclose(function, left, right)
        kept = jnp.all(signs_of(function(right)) == signs)
        sure = jnp.all((signs == -2) | ((signs_of(low) == signs) & (signs_of(high) == signs)))
        # Where a surface only touches zero, bounds alone would take a hundred million steps to get past it.
        passed = kept & (sure | (right - left <= max(1e-9, 4 * epsilon()) * size))
        found = ~kept & (right - left <= 2 * epsilon() * size)
        going = ~found & ~(passed & (right >= end))
        return jnp.where(passed | found, right, left), jnp.where(passed, 2 * width, (right - left) / 2), going

    return lax.while_loop(lambda carry: carry[2], search, (start, end - start, start < end))[0]


def _as_range(value: Any) -> Range:
    return value if isinstance(value, Range) else Range(value, value)


def _evaluate(closed: Any, inputs: Sequence[Any]) -> list[Any]:
    jaxpr = getattr(closed, "jaxpr", closed)
    known = dict(zip((*jaxpr.constvars, *jaxpr.invars), (*getattr(closed, "consts", ()), *inputs), strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, Literal) else known[variable]

    for equation in jaxpr.eqns:
        primitive, params, args = equation.primitive, equation.params, list(map(read, equation.invars))
        operate = functools.partial(primitive.bind, **params)
        if primitive.name in _CALLS:
            results = _evaluate(params["call_jaxpr" if "call_jaxpr" in params else "jaxpr"], args)
        elif not any(isinstance(arg, Range) for arg in args):
            results = operate(*args) if primitive.multiple_results else [operate(*args)]
        else:
            bounds = _bound(primitive.name, operate, args, params)
            results = list(map(Range, *bounds)) if primitive.multiple_results else [bounds]
        known.update(zip(equation.outvars, results, strict=True))
    return list(map(read, jaxpr.outvars))


def _hull(values: Sequence[Any]) -> Range:
    return Range(functools.reduce(jnp.minimum, values), functools.reduce(jnp.maximum, values))


def _bound(name: str, operate: Callable[..., Any], args: list[Any], params: dict[str, Any]) -> Range:
    ranges = list(map(_as_range, args))
    lows, highs = zip(*ranges, strict=True)
    a, b, twice = ranges[0], ranges[-1], len(args) == 2 and args[0] is args[1]
    ends = [arg if isinstance(arg, Range) else [arg] for arg in args]
    nearest_zero = functools.partial(jnp.clip, 0.0, *a)
    if name in _RISING:
        return Range(operate(*lows), operate(*highs))
    if name in _FALLING:
        return Range(operate(*highs), operate(*lows))
    if name in ("sub", "gt", "ge"):
        return Range(operate(a.low, b.high), operate(a.high, b.low))
    if name in ("lt", "le"):
        return Range(operate(a.high, b.low), operate(a.low, b.high))
    if name in ("eq", "ne"):
        surely = (a.low == b.high) & (a.high == b.low) | twice
        possibly = (a.low <= b.high) & (b.low <= a.high) | twice
        return Range(surely, possibly) if name == "eq" else Range(~possibly, ~surely)
    if name == "is_finite":
        return Range(operate(a.low) & operate(a.high), operate(a.low) | (a.low != a.high))
    if name in _EVEN or name == "integer_pow" or (name == "mul" and twice):
        bounds = _hull([operate(*[x] * len(args)) for x in (*a, nearest_zero())])
        return _unless_pole(bounds, a) if params.get("y", 0) < 0 else bounds
    if name in ("mul", "div", "pow"):
        ends[0] = [*ends[0], nearest_zero()] if name == "pow" else ends[0]
        bounds = _hull([operate(*corner) for corner in itertools.product(*ends)])
        return _unless_pole(bounds, b) if name == "div" and isinstance(args[1], Range) else bounds
    if name in ("sin", "cos"):
        low, high = _hull([operate(x) for x in a])
        turns = [x / (2 * jnp.pi) - (0.25 if name == "sin" else 0.0) for x in a]
        crest, trough = (jnp.floor(turns[1] - shift) >= turns[0] - shift for shift in (0.0, 0.5))
        return Range(jnp.where(trough, -1.0, low), jnp.where(crest, 1.0, high))
    if name == "select_n" and len(args) == 3:
        return _hull([operate(which, *cases) for which in ends[0] for cases in (lows[1:], highs[1:])])
    if name == "dot_general":
        (x, dx), (y, dy) = (((low + high) / 2, (high - low) / 2) for low, high in ranges)
        radius = operate(jnp.abs(x), dy) + operate(dx, jnp.abs(y) + dy)
        return Range(operate(x, y) - radius, operate(x, y) + radius)
    raise Unbounded(
        f"functions: a function of time uses `{name}`, for which sampling has no bound between two times. Give it "
        'as a Series, write it with plain arithmetic, or if it is not in a condition, use method="tau".'
    )


def _unless_pole(bounds: Range, divisor: Range) -> Range:
    pole = (divisor.low <= 0) & (divisor.high >= 0)
    return Range(jnp.where(pole, -jnp.inf, bounds.low), jnp.where(pole, jnp.inf, bounds.high))
