"""Checking what a user asks of the stochastic model."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError, suggest
from .._model import Model, Params, System, Values, dims_of, unpack
from .._model.declaration import check_defined
from .._model.groups import as_numbers
from .._solve.members import is_traced, resolve_plan
from .._solve.simulate import smoothing_widths
from .structure import Method, structure_of

METHODS = ("ssa", "tau", "sde")
MAX_STEPS = 100_000_000


def key_words(key: Any) -> Any:
    """The two words of a Threefry key, from a key of any kind or from a seed."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= int(key) < 2**63:
        return np.array(divmod(int(key), 2**32), np.uint32)  # as `jax.random.key` has them
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key) and shape == ():
        words = jax.random.key_data(key)
        return words if words.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)
    if dtype == np.uint32 and shape == (2,):
        return key
    if isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jnp.integer) and shape == ():
        return jax.random.key_data(jax.random.key(key, impl="threefry2x32"))
    raise InputError(f"key: expected one key, such as jax.random.key(0), or a seed from 0 up, not {key!r:.60}.")


def split_params(model: Model, params: Params | None, n: int) -> tuple[System, Values, Values]:
    """The model's structure, the values that all runs share, and those with one more axis, which differ by run."""
    system, values = unpack(model)
    if params is None or not hasattr(params, "items"):
        return *unpack(model, params), {}
    shared, draws = {}, {}
    for name, value in params.items():
        by_label = isinstance(value, Mapping) or (hasattr(value, "coords") and set(value.dims) <= set(model.groups))
        if name in system.functions or by_label or not hasattr(value, "__len__") or isinstance(value, str):
            shared[name] = value
            continue
        place, dims = f"params[{name!r}]", dims_of(system, name)
        shape = np.shape(values[name]) if name in values else system.groups.shape(dims)
        array = as_numbers(value, place, system.declaration.start_date)
        if array.shape in (shape, ()):
            shared[name] = value
        elif array.shape in ((n, *shape), (n,)):
            xp, array = jnp if isinstance(array, jax.Array) else np, check_defined(array, place)
            column = array.reshape(n, *array.shape[1:], *[1] * (len(shape) + 1 - array.ndim))
            draws[name] = xp.broadcast_to(column, (n, *shape))
        else:
            raise InputError(
                f"{place}: expected {f'the shape {shape}' if shape else 'one number'}, or {(n, *shape)} for a value in "
                f"each of the n = {n} runs, but the value has the shape {array.shape}."
            )
    return *unpack(model, shared), draws


def resolve(
    system: System, name: Any, *, leap: Any, volatility: Any, smoothing: Any, plan: Any, peaks: Sequence[str] = ()
) -> tuple[Method, Values, Any, Any]:
    """The method, and the numbers that go with it: strengths of noise, the step, and the widths of smoothing."""
    if not isinstance(name, str) or name not in METHODS:
        raise InputError(f"method: unknown method {name!r:.60}. {suggest(name, METHODS)}")
    if system.equations:
        raise InputError(
            f"equations.{next(iter(system.equations))}: an equation does not say which events make up its change, so "
            "it cannot be sampled. Write the model with [flows]."
        )
    if name == "ssa" and leap is not None:
        raise InputError('leap: "ssa" takes every event and has no step. Leave it out, or use method="tau".')
    length = np.float64(0) if leap is None else as_numbers(leap, "leap")
    if leap is not None and (length.ndim or not (is_traced(length) or 0 < length < np.inf)):
        raise InputError(f"leap: expected one positive number, not {leap!r:.60}.")
    widths = None if smoothing is None else smoothing_widths(system, smoothing)
    labels = smoothing if isinstance(smoothing, Mapping) else [s.label for s in system.switches.all]
    smoothed = frozenset(() if smoothing is None else labels)
    _check_counters(system, smoothed)
    noisy, levels = _noise(system, name, {} if volatility is None else volatility)
    watched = tuple(text for text in dict.fromkeys(peaks) if system.quantity(text).op != "state")
    return Method(system, name, resolve_plan(plan), watched, noisy, smoothed), levels, length, widths  # pyright: ignore


def _check_counters(system: System, smoothed: frozenset[str]) -> None:
    structure = structure_of(system, smoothed)
    for name, route in structure.counters.items():
        read = {node.data for node in structure.smoothly_read([route.amount]) if node.op == "total"}
        if looped := sorted(read & structure.counters.keys()):
            raise InputError(
                f"flows.{name}: a flow that only counts cannot be sampled if it varies with total({looped[0]}), which "
                "also only counts. Compare that total with a limit instead, without smoothing."
            )


def _noise(system: System, method: str, volatility: Any) -> tuple[tuple[tuple[str, str | None], ...], Values]:
    if not isinstance(volatility, Mapping):
        raise InputError(
            f'volatility: expected a strength for each flow, such as {{"infection": 0.1}}, not {volatility!r:.60}.'
        )
    if volatility and method == "ssa":
        raise InputError('volatility: white noise on a rate moves many people at once. Use method="tau" or "sde".')
    flows, noisy, levels = structure_of(system).flows, [], {}
    for flow, level in volatility.items():
        place = f"volatility.{flow}"
        if flow not in flows:
            raise InputError(f"volatility: {flow!r} is not a flow that moves people. {suggest(flow, flows)}")
        if isinstance(level, str):
            node = system.quantity(level, place)
            if node.varies or node.dims:
                raise InputError(f"{place}: expected a number, or an expression of parameters that is one number.")
        else:
            number = levels[f"{flow}.noise"] = as_numbers(level, place)
            if number.ndim or not (is_traced(number) or 0 <= number < np.inf):
                raise InputError(f"{place}: expected one number that is not negative, not {level!r:.60}.")
        noisy.append((flow, level if isinstance(level, str) else None))
    return tuple(sorted(noisy)), levels
