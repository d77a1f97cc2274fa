"""Checks of the plain arguments that fits, posteriors and forecasts share."""

import math
import numbers
from typing import Any, cast

import jax
import numpy as np

from .. import _limits
from .._errors import InputError
from .._solve.members import check_count

Key = int | jax.Array


def check_number(value: Any, place: str, below: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 < float(value) < below:
        limit = f" and below {below:g}" if below < math.inf else ""
        raise InputError(f"{place}: expected a number above 0{limit}, not {value!r:.60}.")
    return float(value)


def check_level(level: Any) -> float:
    return check_number(level, "level", below=1)


def check_draws(n: Any, each: int, place: str = "n") -> int:
    if check_count(n, place) * each > _limits.PREDICTIONS:
        raise InputError(
            f"{place}: {n:,} draws of {each:,} numbers is over the limit of {_limits.PREDICTIONS:,}. Ask for fewer."
        )
    return int(n)


def generator(key: Any) -> np.random.Generator:
    """NumPy's generator for a JAX key or a seed. Unlike JAX's samplers, it compiles nothing."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and int(key) >= 0:
        return np.random.default_rng([0, int(key)])  # as the key of that seed would give
    try:
        words = np.asarray(jax.random.key_data(cast(Any, key)))
    except TypeError:
        words = np.zeros(())
    if words.ndim != 1:
        raise InputError(f"key: expected a seed of 0 or more, or one key from jax.random.key, not {key!r:.60}.")
    return np.random.default_rng(words.astype(np.uint32))
