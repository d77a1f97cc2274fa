"""Each observation beside its fitted distribution."""

import jax
import numpy as np
import pandas as pd
from scipy.special import ndtri

from .forecast import time_columns
from .likelihood import Likelihood
from .noise import NOISES


def residual_table(likelihood: Likelihood, x: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """The residuals are Dunn and Smyth's: a count takes a random place within its step of the distribution."""
    observed, result, tables = likelihood.observed, jax.device_get(likelihood.evaluate(x)), []
    for index, name in enumerate(observed.design.by_column(lambda stream: stream.noise)):
        column, noise = observed.columns[index], NOISES[name]
        mean, spread, terms = (observed.pick(table, index) for table in (*result.prediction[:2], result.terms))
        y = column.values
        below, above = noise.tails(y, mean, spread, column.sizes)
        if noise.discrete:
            share, less = rng.random(len(y)), noise.tails(np.maximum(y - 1, 0), mean, spread, column.sizes)
            below = share * below + (1 - share) * np.where(y > 0, less[0], 0.0)
            above = share * above + (1 - share) * np.where(y > 0, less[1], 1.0)
        residuals = np.sign(above - below) * ndtri(np.maximum(np.minimum(below, above), 1e-300))
        fitted = mean * column.sizes
        values = {"observed": y, "mean": fitted, "log_likelihood": terms, "residual": residuals}
        tables.append(
            pd.DataFrame({"series": column.label, **time_columns(column.times, observed.start_date), **values})
        )
    return pd.concat([table for table in tables if len(table)], ignore_index=True)
