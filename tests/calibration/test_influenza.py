import itertools

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxepi
from jaxepi._calibration import likelihood

from .common import FLU, FLU_BOUNDS, FLU_DATA, FLU_OBSERVE, flu_curve, flu_log_likelihood

BEST = {"beta": 1.726641, "gamma": 0.541046, "phi": 11.974}


@pytest.fixture(scope="module")
def fit():
    return jaxepi.fit(FLU, FLU_DATA, FLU_OBSERVE, FLU_BOUNDS)


def test_the_known_estimates(fit):
    assert fit.estimates == pytest.approx(BEST, rel=1e-5)
    assert fit.log_likelihood == pytest.approx(-60.835014, abs=1e-6)
    assert fit.aic == pytest.approx(6 + 2 * 60.835014)
    assert fit.converged and not fit.warnings and fit.smoothing is None
    assert fit.model.parameters == {**FLU.parameters, **fit.estimates}


@pytest.mark.parametrize("corner", list(itertools.product(*FLU_BOUNDS.values())))
def test_from_every_corner_of_the_bounds(corner):
    fit = jaxepi.fit(FLU, FLU_DATA, FLU_OBSERVE, FLU_BOUNDS, params=dict(zip(BEST, corner, strict=True)))
    assert fit.estimates == pytest.approx(BEST, rel=1e-5)


@settings(max_examples=25)
@given(st.tuples(*(st.floats(*ends) for ends in FLU_BOUNDS.values())), st.integers(0, 1000))
def test_from_any_start_with_any_key(start, key):
    fit = jaxepi.fit(FLU, FLU_DATA, FLU_OBSERVE, FLU_BOUNDS, params=dict(zip(BEST, start, strict=True)), key=key)
    assert fit.estimates == pytest.approx(BEST, rel=1e-5)


@pytest.mark.parametrize("ends", [[0, np.inf], [1e-3, np.inf], [0, 50], [1e-6, 100]])
def test_wide_and_infinite_bounds_change_nothing(ends):
    fit = jaxepi.fit(FLU, FLU_DATA, FLU_OBSERVE, dict.fromkeys(BEST, ends))
    assert fit.estimates == pytest.approx(BEST, rel=1e-5)


def test_the_known_profile_interval(fit):
    profile = fit.profile("beta")
    assert profile.interval == pytest.approx((1.64163, 1.82156), abs=1e-5)
    assert profile.open == (False, False)
    beta, (height, gamma, phi) = next(profile.to_dataframe().iterrows())
    assert height == pytest.approx(flu_log_likelihood(beta, gamma, phi), abs=1e-5)


def test_the_covariance_inverts_the_hessian_of_an_independent_likelihood(fit):
    x = np.array(list(fit.estimates.values()))
    steps = np.diag(1e-3 * x)
    hessian = [
        [sum(s * t * flu_log_likelihood(*(x + s * a + t * b)) for s in (1, -1) for t in (1, -1)) for a in steps]
        for b in steps
    ] / (4 * np.outer(steps.diagonal(), steps.diagonal()))
    covariance = np.linalg.inv(-hessian)
    errors = np.sqrt(covariance.diagonal())
    assert fit.information == "observed"
    np.testing.assert_allclose(list(fit.standard_errors.values()), errors, rtol=1e-3)
    np.testing.assert_allclose((fit.covariance - covariance) / np.outer(errors, errors), 0, atol=1e-3)
    slopes = np.array([1 / x[1], -x[0] / x[1] ** 2, 0])
    r0 = fit.to_dataframe().loc["R0"]
    assert (r0.estimate, r0.standard_error) == pytest.approx(
        (x[0] / x[1], (slopes @ covariance @ slopes) ** 0.5), rel=1e-3
    )


def test_draws_follow_the_wald_intervals_and_the_key(fit):
    draws, table = fit.draws(100_000, key=jax.random.key(3)), fit.to_dataframe(0.9)
    for name, values in draws.items():
        shares = [np.mean(values < table.loc[name, end]) for end in ("lower", "upper")]
        assert shares == pytest.approx([0.05, 0.95], abs=4 * np.sqrt(0.05 * 0.95 / 100_000))
    np.testing.assert_array_equal(draws["beta"], fit.draws(100_000, key=3)["beta"])
    assert fit.draws(1, key=3)["beta"] != fit.draws(1, key=4)["beta"]


def test_new_data_bounds_and_values_compile_nothing(fit, monkeypatch):
    traces = []
    monkeypatch.setattr(likelihood, "predict", lambda *arguments: traces.append(arguments))
    model = jaxepi.Model(**FLU.to_dict()).replace(parameters={"beta": 3})
    other = jaxepi.fit(model, 2 * FLU_DATA.iloc[:11] // 3, FLU_OBSERVE, {**FLU_BOUNDS, "beta": [1, 4]}, rtol=1e-7)
    other.profile("gamma"), other.residuals(), other.draws(10), other._checks()
    assert not traces and other.estimates["gamma"] > 1.1 * fit.estimates["gamma"]


def test_an_estimate_on_a_bound_is_named():
    with pytest.warns(jaxepi.JaxepiWarning, match="beta sits on its upper bound, 1.6"):
        fit = jaxepi.fit(FLU, FLU_DATA, FLU_OBSERVE, {**FLU_BOUNDS, "beta": [0.1, 1.6]})
    assert fit.estimates["beta"] == 1.6 and fit.on_bound == ("beta",)
    assert np.isnan(fit.standard_errors["beta"]) and np.isfinite(fit.standard_errors["gamma"])
    assert fit.profile("beta").open == (False, True)
    assert (fit.draws(50)["beta"] == 1.6).all()


@pytest.mark.parametrize("most", [1e3, 1e9, np.inf])
def test_counts_without_overdispersion_cast_doubt_on_the_dispersion_alone(most):
    data = FLU_DATA.assign(in_bed=flu_curve(1.7, 0.5, np.arange(1, 15)).round())
    with pytest.warns(jaxepi.JaxepiWarning, match="phi"):
        fit = jaxepi.fit(FLU, data, FLU_OBSERVE, {**FLU_BOUNDS, "phi": [0.1, most]})
    assert {*fit.on_bound, *fit.unidentified} == {"phi"}
    assert (fit.estimates["beta"], fit.estimates["gamma"]) == pytest.approx((1.7, 0.5), rel=5e-3)
    assert fit.profile("phi").open == (False, True)


def test_a_search_that_is_cut_short_is_finished_or_says_so():
    start = [{"beta": 9, "gamma": 0.02, "phi": 0.2}]
    fit = jaxepi.fit(FLU, FLU_DATA, FLU_OBSERVE, FLU_BOUNDS, starts=start, steps=1)
    assert fit.starts["log_likelihood"].max() < -70
    assert fit.estimates == pytest.approx(BEST, rel=1e-5)


def test_residuals_lie_within_the_step_of_each_count(fit):
    table, phi = fit.residuals(), fit.estimates["phi"]
    np.testing.assert_allclose(table["mean"], flu_curve(1.726641, 0.541046, np.arange(1, 15)), rtol=1e-5)
    law, places = stats.nbinom(phi, phi / (phi + table["mean"])), stats.norm.cdf(table["residual"])
    assert (law.cdf(table["observed"] - 1) <= places).all() and (places <= law.cdf(table["observed"])).all()
    assert table["log_likelihood"].sum() == pytest.approx(fit.log_likelihood)


def test_plots_show_the_data_the_fit_and_the_profile(fit):
    import matplotlib.pyplot as plt

    lines = {line.get_label(): line for line in fit.plot().lines}
    np.testing.assert_array_equal(lines["Data"].get_ydata(), FLU_DATA["in_bed"])
    days, curve = lines["Fitted mean"].get_data()
    np.testing.assert_allclose(curve, flu_curve(1.726641, 0.541046, days), rtol=1e-5)
    np.testing.assert_array_equal(fit.plot_residuals().lines[-1].get_ydata(), fit.residuals()["residual"])
    assert fit.profile("phi").plot().lines[-1].get_ydata()[0] == pytest.approx(-stats.chi2.ppf(0.95, 1) / 2)
    plt.close("all")
    assert "log-likelihood -60.835" in repr(fit) and "R0" in repr(fit)
