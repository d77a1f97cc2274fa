"""Models and exact answers that the tests share. Runs of one model at as many times compile once."""

import numpy as np
from scipy import linalg, stats

import jaxepi
from jaxepi import Flow

METHODS = ("ssa", "tau", "sde")
SIGMAS = 4  # a right result is further than this many standard errors off once in 16,000 times

SIR = jaxepi.Model(
    parameters={"beta": 1.5, "gamma": 0.5, "boost": 0, "threshold": 50, "N": 1000},
    initial={"S": 990, "I": 10, "R": 0, "Q": 0},
    flows={
        "infection": Flow("S", "I", "beta * S * I / N"),
        "recovery": Flow("I", "R", "gamma * I"),
        "isolation": Flow("I", "Q", "boost * I if I > threshold else 0"),
    },
)
SIS = jaxepi.Model(
    parameters={"beta": 2.0, "gamma": 1.0, "boost": 0.8, "inclusive_boost": 0, "threshold": 10},
    initial={"S": 45, "I": 5},
    flows={
        "infection": Flow("S", "I", "beta * S * I / 50"),
        "recovery": Flow("I", "S", "gamma * I"),
        "treatment": Flow("I", "S", "boost * I * (I > threshold) + inclusive_boost * I * (I >= threshold)"),
    },
)


def grid(until):
    return np.linspace(0, until, 11)


def run(model, until, method="ssa", *, n=4096, key=0, params=None, **options):
    return jaxepi.sample(model, grid(until), params, key=key, n=n, method=method, **{"chunk_size": 32, **options})


def assert_mean(values, exact, bias=0.0):
    error = np.std(values, axis=0, ddof=1) / len(values) ** 0.5
    assert np.all(np.abs(np.mean(values, axis=0) - exact) <= SIGMAS * error + bias + 1e-12 * np.abs(exact))


def assert_estimate(estimate, exact):
    assert np.all(np.abs(estimate.value - exact) <= SIGMAS * estimate.error), f"{estimate} against {exact}"


def assert_law(counts, probabilities):
    """Pearson's test against the probabilities of 0, 1, 2, ..., with each thin tail pooled."""
    assert np.all(counts == np.round(counts)) and counts.min() >= 0 and counts.max() < len(probabilities)
    seen, expected = np.bincount(counts.astype(int), minlength=len(probabilities)), probabilities * len(counts)
    ample = np.flatnonzero(expected >= 5)
    starts = [0, *ample[1:]]
    seen, expected = np.add.reduceat(seen, starts), np.add.reduceat(expected, starts)
    assert stats.chi2.sf(np.sum((seen - expected) ** 2 / expected), len(seen) - 1) > 1e-4


def assert_poisson(counts, mean):
    assert_law(counts, stats.poisson.pmf(np.arange(int(mean + 12 * mean**0.5 + 20)), mean))


def sis_generator(**params):
    p, I = SIS.parameters | params, np.arange(51)
    up = p["beta"] * (50 - I) * I / 50
    down = I * (p["gamma"] + p["boost"] * (p["threshold"] < I) + p["inclusive_boost"] * (p["threshold"] <= I))
    return np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)


def sis_law(t, **params):
    """The law of I(t), from the master equation."""
    return linalg.expm(t * sis_generator(**params))[5]
