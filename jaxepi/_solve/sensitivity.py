"""Global sensitivity: Sobol indices of any reduction of a run."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._errors import ComputationError, InputError
from .._model import Model, Params, dims_of, unpack
from .._model.groups import as_numbers
from .ensemble import Reduce, ensemble, named_columns
from .members import check_count, default_chunk_size, resolve_plan, resolve_threads

if TYPE_CHECKING:
    import pandas as pd


def sobol(
    model: Model,
    ts: Any,
    ranges: Mapping[str, Any],
    params: Params | None = None,
    *,
    reduce: Reduce,
    n: int = 1024,
    key: jax.Array | int = 0,
    **options: Any,
) -> "pd.DataFrame":
    """The share of the variance of each outcome that each parameter accounts for.

    `first` is the share due to the parameter alone, and `total` adds its interactions. They are estimated as by
    Saltelli et al. (2010), through `scipy.stats.sobol_indices`, from `n * (len(ranges) + 2)` solves, with
    bootstrap standard errors.

    Args:
        ranges: For each parameter or initial value, `[lower, upper]` or a SciPy distribution. They are independent.
        params: Values that all runs share.
        reduce: A JAX function of one `Solution` that gives the outcomes: a number, an array or a dict of them.
        n: The size of the base sample, a power of two.
        key: A JAX key or a seed.
        options: Passed to `ensemble`.

    >>> model = jaxepi.Model(initial={"x": 0}, equations={"x": "a + 3 * b"}, parameters={"a": 0, "b": 0})
    >>> table = jaxepi.sobol(model, [0, 1], {"a": [0, 1], "b": [0, 1]}, reduce=lambda run: run["x"][-1])
    >>> table.loc["value", "first"].round(2).to_dict()
    {'a': 0.1, 'b': 0.9}
    """
    import pandas as pd
    from scipy import stats

    system, _ = unpack(model, params)
    if check_count(n, "n") & (n - 1) or n < 2:
        raise InputError(f"n: a Sobol sequence needs a power of two, such as {2 ** max(int(n).bit_length(), 1)}.")
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError('ranges: expected a dict such as {"beta": [0.1, 0.5]}.')
    laws = [_law(name, given) for name, given in ranges.items()]
    plan = resolve_plan(options.get("plan"))
    options.setdefault("chunk_size", default_chunk_size(n, plan, resolve_threads(options.get("threads"), plan)))
    names: list[str] = []

    def outcomes(sample: np.ndarray) -> np.ndarray:
        own = {
            name: np.multiply.outer(row, np.ones(system.groups.shape(dims_of(system, name))))
            for name, row in zip(ranges, sample, strict=True)
        }
        runs = ensemble(model, ts, {**(params or {}), **own}, reduce=reduce, **options)
        if not np.all(runs.ok):
            raise ComputationError(f"The indices need every run. {runs.status} Narrow the ranges.")
        columns = named_columns(runs.value)
        names[:] = columns
        if undefined := [name for name, column in columns.items() if not np.isfinite(column).all()]:
            raise ComputationError(f"The outcome {undefined[0]!r} is not finite in some runs. Narrow the ranges.")
        return np.array(list(columns.values()), float)

    rng = np.random.default_rng(key if isinstance(key, int) else np.asarray(jax.random.key_data(key)).tolist())
    points = stats.qmc.Sobol(2 * len(laws), rng=rng).random(n).T
    a, b = np.split(np.array([law.ppf(row) for law, row in zip(laws * 2, points, strict=True)]), 2)
    mixed = [outcomes(np.where(np.arange(len(laws))[:, None] == index, b, a)) for index in range(len(laws))]
    runs = {"f_A": outcomes(a), "f_B": outcomes(b), "f_AB": np.array(mixed)}

    def indices(rows: np.ndarray) -> np.ndarray:
        found = stats.sobol_indices(func={name: array[..., rows] for name, array in runs.items()}, n=n)
        return np.array([np.ravel(found.first_order), np.ravel(found.total_order)])

    first, total = indices(np.arange(n))
    first_error, total_error = np.std([indices(rng.integers(n, size=n)) for _ in range(200)], axis=0, ddof=1)
    index = pd.MultiIndex.from_product([names, list(ranges)], names=["outcome", "parameter"])
    return pd.DataFrame({"first": first, "first_error": first_error, "total": total, "total_error": total_error}, index)


def _law(name: str, given: Any) -> Any:
    from scipy import stats

    if hasattr(given, "ppf"):
        return given
    ends = as_numbers(given, f"ranges[{name!r}]")
    if ends.shape != (2,) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise InputError(f"ranges[{name!r}]: expected [lower, upper] with lower < upper, or a SciPy distribution.")
    return stats.uniform(ends[0], ends[1] - ends[0])
