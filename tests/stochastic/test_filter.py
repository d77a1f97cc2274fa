import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply

import jaxepi
from jaxepi import Flow
from tests.stochastic.common import assert_estimate, assert_mean

EYAM = jaxepi.Model(
    parameters={"alpha": 3.39, "beta": 0.0212},
    initial={"S": 254, "I": 7, "R": 0},
    flows={"infection": Flow("S", "I", "beta * S * I"), "removal": Flow("I", "R", "alpha * I")},
)
COUNTED = {name: {"mean": name, "noise": "exact"} for name in "SI"}


@pytest.fixture
def eyam(public_data):
    return pd.read_csv(public_data / "eyam1666.csv").set_index("time_months")


def exact_eyam(data, alpha, beta):
    """The master equation on the numbers infected and removed in each interval."""
    total = 0.0
    for (start, before), (end, after) in zip(data.iloc[:-1].iterrows(), data.iloc[1:].iterrows(), strict=True):
        infected, removed = np.mgrid[: before.S - after.S + 1, : after.R - before.R + 1]
        I = np.maximum(before.I + infected - removed, 0)
        infection, removal, width = (beta * (before.S - infected) * I).ravel(), (alpha * I).ravel(), I.shape[1]
        inside = (removed < removed.max()).ravel()
        diagonals = [-infection - removal, (removal * inside)[:-1], infection[:-width]]
        generator = sparse.diags(diagonals, [0, -1, -width], format="csc")
        total += np.log(expm_multiply((end - start) * generator, np.eye(1, I.size)[0])[-1])
    return total


def test_the_likelihood_of_eyam_is_the_exact_one(eyam):
    assert exact_eyam(eyam, 3.39, 0.0212) == pytest.approx(-40.958573, abs=1e-6)
    filtered = jaxepi.particle_filter(EYAM, eyam, COUNTED, key=0, n=20_000, replicates=12)
    assert abs(filtered.log_likelihood.value + 40.958573) < 2 * filtered.log_likelihood.error < 0.3
    np.testing.assert_array_equal(filtered["R"][0], eyam["R"])


def test_the_fit_of_eyam_reaches_the_exact_maximum(eyam):
    bounds, start = {"alpha": [0.5, 20], "beta": [0.002, 0.2]}, {"alpha": 2, "beta": 0.03}
    options = {"key": 0, "n": 5000, "starts": 1, "iterations": 8, "replicates": 2}
    with pytest.warns(jaxepi.JaxepiWarning, match="particles are effective"):
        fit = jaxepi.fit_stochastic(EYAM, eyam, COUNTED, bounds, params=start, **options)
    assert fit.converged and -40.51799 - exact_eyam(eyam, **fit.estimates) < 0.2
    # Two replicates happen to agree here, which must not pass for precision.
    assert abs(fit.log_likelihood.value + 40.52) < 3 * fit.log_likelihood.error
    assert fit.model.parameters == fit.estimates


CLINIC = jaxepi.Model(
    parameters={"k": 0.3, "rho": 0.6}, initial={"I": 30, "R": 0}, flows={"recovery": Flow("I", "R", "k * I")}
)
REPORTS = pd.DataFrame({"day": [1, 2, 3, 4, 5], "new": [6, 2, np.nan, 3, 0], "ill": [21, np.nan, 15, 8, 7]})
NOISY = {
    "new": {"mean": "recovery", "kind": "interval", "noise": "poisson", "reporting": "rho"},
    "ill": {"mean": "I", "noise": "negative_binomial", "dispersion": 20},
}


def forward(k=0.3):
    """The exact log-likelihood of the reports, and the mean of I given those so far."""
    I, law, total, means = np.arange(31), np.eye(31)[30], 0.0, []
    for _, new, ill in REPORTS.to_numpy():
        joint = law[:, None] * stats.binom.pmf(I, I[:, None], np.exp(-k))
        if not np.isnan(new):
            joint *= stats.poisson.pmf(new, 0.6 * np.maximum(I[:, None] - I, 0))
        if not np.isnan(ill):
            joint *= stats.nbinom.pmf(ill, 20, 20 / (20 + I))
        law, total = joint.sum(axis=0) / joint.sum(), total + np.log(joint.sum())
        means.append(law @ I)
    return total, np.array(means)


@pytest.mark.parametrize("options", [{}, {"method": "tau", "leap": 0.5}])
def test_noisy_counts_with_gaps_match_the_forward_algorithm(options):
    filtered = jaxepi.particle_filter(CLINIC, REPORTS, NOISY, time="day", key=1, n=2000, replicates=16, **options)
    total, means = forward()
    assert_estimate(filtered.log_likelihood, total)
    assert filtered.log_likelihood.error < 0.02
    assert_mean(filtered["I"].reshape(16, -1, len(filtered.ts)).mean(axis=1)[:, 1:], means)
    table = filtered.to_dataframe()
    assert list(table.index) == [1, 2, 3, 4, 5] and table["log_likelihood"].sum() == pytest.approx(total, abs=0.05)


def test_an_observation_that_no_particle_explains_is_named():
    options = {"time": "day", "key": 1, "n": 2000}
    with pytest.raises(jaxepi.ComputationError, match=r"No particle can explain new at t = 1 \(observed: 6\)"):
        jaxepi.particle_filter(CLINIC, REPORTS, NOISY, {"k": 0}, **options)
    assert (
        jaxepi.particle_filter(CLINIC, REPORTS, NOISY, {"k": 0}, throw=False, **options).log_likelihood.value == -np.inf
    )
    with pytest.warns(jaxepi.JaxepiWarning, match="effective at ill at t = 5"):
        jaxepi.particle_filter(CLINIC, REPORTS.assign(ill=[21, 18, 15, 8, 200]), NOISY, **options)
    with pytest.raises(jaxepi.InputError, match="whole number"):
        jaxepi.particle_filter(CLINIC, REPORTS, NOISY, {"I": 30.5}, **options)
    with pytest.raises(jaxepi.InputError, match="'recovery' is negative"):
        jaxepi.particle_filter(CLINIC, REPORTS, NOISY, {"k": -1}, **options)
