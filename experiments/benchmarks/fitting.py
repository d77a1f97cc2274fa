"""A threshold, its treatment rate and beta fitted to daily counts: `fit` against SciPy with finite differences.

All start from one point, search the exact model once at the same tolerance, and must reach the same optimum. The time
of `fit` is that of the whole call, with its checks and standard errors, once compiled. Times are CPU times.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares, minimize
from scipy.special import xlogy
from scipy.stats import poisson

import jaxepi

from ..calibration.outbreak import BOUNDS, MODEL, OBSERVE, daily_cases, simulate_counts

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


def _timed(search: Callable, outbreaks: list) -> tuple[float, np.ndarray]:
    """The mean seconds of a fit, and the log-likelihood of each by the independent solver."""
    began = time.process_time()
    estimates = [search(data) for data in outbreaks]
    seconds = (time.process_time() - began) / len(outbreaks)
    pairs = zip(estimates, outbreaks, strict=True)
    return seconds, np.array([poisson.logpmf(data["cases"], daily_cases(*x)).sum() for x, data in pairs])


def run() -> dict[str, float]:
    outbreaks = [simulate_counts(seed) for seed in range(OUTBREAKS)]
    first, _ = _timed(by_jaxepi, outbreaks[:1])
    ours, best = _timed(by_jaxepi, outbreaks)
    figures = {"first fit, with compilation (s)": first, "compiled fit (ms)": 1e3 * ours}
    for name, search in (("L-BFGS-B", by_minimize), ("least_squares", by_least_squares)):
        seconds, heights = _timed(search, outbreaks)
        if (gap := np.abs(heights - best).max()) > 0.01:
            raise RuntimeError(f"SciPy's {name} and jaxepi found different optima, {gap:.3g} log units apart")
        figures[f"SciPy {name} (ms)"] = 1e3 * seconds
        figures[f"times as fast as SciPy {name}"] = seconds / ours
        figures[f"largest gap in log-likelihood to SciPy {name}"] = gap
    by_jaxepi(outbreaks[0], starts=8)
    figures["default fit, 8 starts with smoothing (ms)"] = 1e3 * _timed(lambda d: by_jaxepi(d, starts=8), outbreaks)[0]
    return figures


if __name__ == "__main__":
    for name, value in run().items():
        print(f"{name}: {value:.4g}")
