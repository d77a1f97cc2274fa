"""A threshold, its treatment rate and beta fitted to daily counts: `fit` against SciPy with finite differences.

All start from one point, search the exact model once at the same tolerance, and must reach the same optimum. The time
of `fit` is that of the whole call, with its checks of the input and of identifiability, once compiled. None is asked
for standard errors. The time of each fit is the least of five rounds.
"""

import functools

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import xlogy
from scipy.stats import poisson

import jaxepi

from ..calibration.outbreak import BOUNDS, MODEL, OBSERVE, daily_cases, simulate_counts
from .timing import best_times, seconds

START = {"beta": 0.5, "boost": 0.1, "threshold": 200.0}
OUTBREAKS = 10
_LOG_START, _LOG_BOUNDS = np.log(list(START.values())), np.log(list(BOUNDS.values()))


def _means(logs: np.ndarray) -> np.ndarray:
    return np.maximum(daily_cases(*np.exp(logs), rtol=1e-8), 1e-9)


def _deviances(logs: np.ndarray, counts: np.ndarray) -> np.ndarray:
    means = _means(logs)
    return np.sign(counts - means) * np.sqrt(2 * np.maximum(xlogy(counts, counts / means) - counts + means, 0))


def by_minimize(data) -> np.ndarray:
    """The usual way, which serves for any likelihood. A step of 1e-6 keeps the differences above the solver's error."""
    counts = data["cases"].to_numpy()

    def loss(logs: np.ndarray) -> float:
        return np.sum(_deviances(logs, counts) ** 2) / 2

    return np.exp(minimize(loss, _LOG_START, method="L-BFGS-B", bounds=_LOG_BOUNDS, options={"eps": 1e-6}).x)


def by_least_squares(data) -> np.ndarray:
    """Gauss-Newton on deviance residuals: quicker, but only for a likelihood with no dispersion to estimate."""
    counts = data["cases"].to_numpy()
    return np.exp(least_squares(_deviances, _LOG_START, bounds=_LOG_BOUNDS.T, diff_step=1e-6, args=(counts,)).x)


def by_jaxepi(data, **options) -> np.ndarray:
    options = options or {"starts": [START], "smoothing": None}
    return np.array(list(jaxepi.fit(MODEL, data, OBSERVE, BOUNDS, **options).estimates.values()))


def run() -> dict[str, float]:
    outbreaks = [simulate_counts(seed) for seed in range(OUTBREAKS)]
    figures = {"first fit, with compilation (s)": seconds(lambda: by_jaxepi(outbreaks[0]))}
    searches = {"jaxepi": by_jaxepi, "L-BFGS-B": by_minimize, "least_squares": by_least_squares}
    times = best_times(*(functools.partial(search, data) for search in searches.values() for data in outbreaks))
    each = dict(zip(searches, np.reshape(times, (len(searches), -1)).mean(axis=1), strict=True))
    found = {name: [search(data) for data in outbreaks] for name, search in searches.items()}
    heights = {  # all by the independent solver
        name: [poisson.logpmf(data["cases"], daily_cases(*x)).sum() for x, data in zip(optima, outbreaks, strict=True)]
        for name, optima in found.items()
    }
    figures["compiled fit (ms)"] = 1e3 * each["jaxepi"]
    for name in ("L-BFGS-B", "least_squares"):
        if (gap := np.abs(np.subtract(heights[name], heights["jaxepi"])).max()) > 0.01:
            raise RuntimeError(f"SciPy's {name} and jaxepi found different optima, {gap:.3g} log units apart")
        figures[f"SciPy {name} (ms)"] = 1e3 * each[name]
        figures[f"times as fast as SciPy {name}"] = each[name] / each["jaxepi"]
        figures[f"largest gap in log-likelihood to SciPy {name}"] = gap
    by_default = functools.partial(by_jaxepi, starts=8)
    by_default(outbreaks[0])
    whole = seconds(lambda: [by_default(data) for data in outbreaks])
    figures["default fit, 8 starts with smoothing (ms)"] = 1e3 * whole / OUTBREAKS
    return figures


if __name__ == "__main__":
    for name, value in run().items():
        print(f"{name}: {value:.4g}")
