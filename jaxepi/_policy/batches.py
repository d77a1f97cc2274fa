"""The runs on which a policy is judged: one, one for each draw, or sample paths."""

import math
import numbers
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import numpy as np

from .. import _limits
from .._errors import InputError, suggest
from .._model import Model, dims_of, unpack
from .._model.groups import as_numbers
from .._solve.members import check_count
from .._stochastic.counts import sets_initial

METHODS = ("ssa", "tau", "sde")
RUNS = 1000


class Batch(NamedTuple):
    draws: dict[str, np.ndarray]
    size: int
    sampling: dict[str, Any] | None  # the arguments of `sample`, or None for the ODE

    def first(self, size: int) -> "Batch":
        return Batch({name: column[:size] for name, column in self.draws.items()}, min(size, self.size), self.sampling)

    def without(self, names: Collection[str]) -> "Batch":
        return self._replace(draws={name: column for name, column in self.draws.items() if name not in names})

    def rounded(self) -> "Batch":
        """The same with initial values rounded for sample paths, since fitted ones are not whole."""
        return self._replace(sampling=self.sampling and {**self.sampling, "round_initial": True})

    @property
    def noun(self) -> str:
        return "sample paths" if self.sampling else "draws"


SINGLE = Batch({}, 1, None)


def seed_of(key: Any) -> int:
    """A whole number that depends on a JAX key or a seed alone."""
    if isinstance(key, numbers.Integral) and not isinstance(key, bool) and int(key) >= 0:
        return int(key)
    if isinstance(key, jax.Array) and jax.numpy.issubdtype(key.dtype, jax.dtypes.prng_key) and not key.ndim:
        key = jax.random.key_data(key)
    if getattr(key, "dtype", None) != np.uint32 or getattr(key, "ndim", 0) != 1:
        raise InputError(f"key: expected a seed such as 0, or one key from jax.random.key, not {key!r:.60}.")
    return int.from_bytes(np.asarray(key).tobytes(), "little")


def split(
    model: Model, draws: Any, holdout: float, method: Any, n: Any, key: Any, leap: Any = None, volatility: Any = None
) -> tuple[Batch, Batch | None]:
    """The runs to work with, and others that are held back to check the result."""
    if method is not None and method not in METHODS:
        raise InputError(f"method: unknown method {method!r:.60}. {suggest(method, METHODS)} Leave it out for the ODE.")
    if method is None and not (leap is None and volatility is None):
        raise InputError('method: `leap` and `volatility` are for sample paths. Add method="tau" or "sde".')
    fitted = callable(getattr(draws, "draws", None))
    if n is not None and method is None and not fitted:
        raise InputError("n: this counts sample paths, or draws to take from a fit. Give a `method`, or leave it out.")
    if draws is None and method is None:
        return SINGLE, None
    count = RUNS if n is None else check_count(n, "n")
    counts = [count, math.ceil(count * holdout / (1 - holdout) - 1e-9)]
    if sum(counts) > _limits.POLICY_RUNS:
        raise InputError(f"n: {sum(counts):,} runs for each policy is over the limit of {_limits.POLICY_RUNS:,}.")
    random = np.random.default_rng(seed_of(key))
    seeds = random.integers(2**31, size=3).tolist()
    table = {} if draws is None else _table(model, draws.draws(sum(counts), key=seeds[2]) if fitted else draws)
    parts = [np.arange(1)] * 2
    if table:
        total = len(next(iter(table.values())))
        # Shuffled, since draws may come sorted, or chain after chain.
        rows = random.permutation(total) if holdout else np.arange(total)
        parts = np.split(rows, [count if fitted else max(1, round(total * (1 - holdout)))])
        counts = counts if method else [len(part) for part in parts]
    batches = [
        Batch(
            {name: column[np.resize(part, size)] for name, column in table.items()},
            size,
            method and {"method": method, "key": seed, "leap": leap, "volatility": volatility},
        )
        for part, size, seed in zip(parts, counts, seeds, strict=False)
        if size and len(part)
    ]
    if fitted and sets_initial(unpack(model)[0], table):
        batches = [batch.rounded() for batch in batches]
    return batches[0], batches[1] if len(batches) > 1 else None


def _table(model: Model, draws: Any) -> dict[str, np.ndarray]:
    if not hasattr(draws, "items") or not len(list(draws.items())):
        raise InputError('draws: expected a fit, a posterior, or arrays by name, such as {"beta": [1.6, 1.8, 1.7]}.')
    (system, values), table = unpack(model), {}
    for name, column in draws.items():
        place = f"draws[{name!r}]"
        try:
            shape = system.groups.shape(dims_of(system, name))
        except InputError as error:
            raise InputError(f"draws{str(error).removeprefix('params')}") from None
        shape = np.shape(values[name]) if name in values else shape
        column = np.asarray(as_numbers(column, place, system.declaration.start_date))
        if not column.ndim or column.shape[1:] not in ((), shape) or not 0 < len(column) <= _limits.POLICY_RUNS:
            raise InputError(
                f"{place}: expected from 1 to {_limits.POLICY_RUNS:,} draws along the first axis, each of the shape "
                f"{shape}, not the shape {column.shape}."
            )
        if np.isnan(column).any():
            raise InputError(f"{place}: a draw is NaN. Remove that row from every name.")
        if column.ndim == 1:
            column = np.broadcast_to(column.reshape(-1, *[1] * len(shape)), (len(column), *shape))
        table[name] = column
    if len({len(column) for column in table.values()}) > 1:
        sizes = ", ".join(f"{name} has {len(column)}" for name, column in table.items())
        raise InputError(f"draws: each name needs the same number of draws, but {sizes:.200}.")
    return table
