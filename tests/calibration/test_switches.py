"""Thresholds, switch times and start times."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxepi
from experiments.calibration import coverage
from experiments.calibration.outbreak import (
    BOUNDS,
    MODEL,
    NEVER_REACHED,
    OBSERVE,
    TRUTH,
    daily_cases,
    simulate_counts,
)

from .common import timed


def test_a_threshold_is_recovered_from_one_start_at_which_it_is_never_reached():
    data = simulate_counts(0)
    assert (daily_cases(**NEVER_REACHED) == daily_cases(**{**NEVER_REACHED, "boost": 0})).all()
    fit = jaxepi.fit(MODEL, data, OBSERVE, BOUNDS, starts=1)

    def loss(ratios):
        return -stats.poisson.logpmf(data["cases"], daily_cases(*ratios * list(TRUTH.values()))).sum()

    best = optimize.minimize(loss, np.ones(3), method="Nelder-Mead", options={"xatol": 1e-5, "fatol": 1e-7})
    np.testing.assert_allclose(list(fit.estimates.values()), best.x * list(TRUTH.values()), rtol=1e-4)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert all(abs(fit.estimates[name] - TRUTH[name]) < 3 * fit.standard_errors[name] for name in TRUTH)
    assert fit.starts.loc["start 1", "threshold"] == pytest.approx(6000)  # the exact model alone is stuck there


def test_the_gap_to_the_smoothed_model_is_reported_and_closes_with_the_width():
    fits = [jaxepi.fit(MODEL, simulate_counts(0), OBSERVE, BOUNDS, starts=1, smoothing=[1000, 100, w]) for w in (10, 1)]
    wide, narrow = (fit.smoothing for fit in fits)
    assert wide["widths"] == {"I > threshold": 10} and abs(narrow["gap"]) < abs(wide["gap"]) / 5
    assert narrow["estimates"] == pytest.approx(fits[1].estimates, rel=5e-3)
    assert fits[0].estimates == pytest.approx(fits[1].estimates, rel=1e-6)
    assert "smoothed model differs from the exact one" in repr(fits[0])


def test_without_smoothing_other_starts_get_past_the_flat_region():
    fit = jaxepi.fit(MODEL, simulate_counts(0), OBSERVE, BOUNDS, smoothing=None)
    assert fit.estimates == pytest.approx(jaxepi.fit(MODEL, simulate_counts(0), OBSERVE, BOUNDS).estimates, rel=1e-6)


def test_a_threshold_that_the_epidemic_never_reaches_is_named_and_bounded_by_its_profile():
    data = simulate_counts(0).assign(cases=daily_cases(0.2, 0, 9000).round())
    with pytest.warns(jaxepi.JaxepiWarning, match="cannot identify boost and threshold"):
        fit = jaxepi.fit(MODEL, data, OBSERVE, {**BOUNDS, "boost": [0.3, 2]}, starts=1, smoothing=None)
    assert fit.unidentified == ("boost", "threshold") and fit.standard_errors["threshold"] == np.inf
    profile = fit.profile("threshold")
    assert profile.open == (False, True) and profile.interval[1] == 9000
    lowest = optimize.minimize_scalar(
        lambda beta: -stats.poisson.logpmf(data["cases"], daily_cases(beta, 0.3, profile.interval[0])).sum(),
        (0.19, 0.2),
    )
    assert -lowest.fun == pytest.approx(profile.cutoff, abs=1e-2)
    with pytest.warns(jaxepi.JaxepiWarning, match="understate the uncertainty"):
        fit.draws(10)


def test_a_profile_says_when_it_finds_a_better_fit():
    start = [{"beta": 0.3, "boost": 0.3, "threshold": 200}]  # leads to a fit that slides throughout
    with pytest.warns(jaxepi.JaxepiWarning, match="cannot identify boost"):
        fit = jaxepi.fit(MODEL, simulate_counts(24), OBSERVE, BOUNDS, starts=start, smoothing=None)
    with pytest.warns(jaxepi.JaxepiWarning, match="found a better fit"):
        fit.profile("boost")


def test_intervals_cover_the_truth_in_a_small_study():
    counts = coverage.intervals(12).groupby(["name", "kind"])["covers"].sum()
    assert len(counts) == 6 and counts.min() >= stats.binom.ppf(0.003, 12, 0.95)


PULSE = jaxepi.Model(
    start_date="2021-03-01",
    parameters={"growth": 0.1, "cut": 0.1, "change": 200},
    initial={"I": 5},
    define={"ratio": "growth / cut", "net": "growth - cut"},
    equations={"I": "(growth - cut * (t > change)) * I"},
)
PULSE_BOUNDS = {"growth": [0, 1], "cut": [0, 1], "change": ["2021-03-02", "2021-10-01"], "I": [0.1, 100]}
PULSE_OBSERVE = {"ill": jaxepi.Observation("I", "lognormal", sd=0.1)}


def _pulse(noise):
    days = np.arange(1.0, 33.0)
    logs = np.log(12) + 0.2 * days - 0.35 * np.maximum(days - 14.5, 0) + noise
    return days, logs, timed(pd.Timestamp("2021-03-01") + pd.to_timedelta(days, "D"), ill=np.exp(logs))


def _broken_stick(days, logs, change):
    design = np.transpose([days, -np.maximum(days - change, 0), np.ones(len(days))])
    (growth, cut, start), [squares], *_ = np.linalg.lstsq(design, logs)
    return squares, {"growth": growth, "cut": cut, "change": change, "I": np.exp(start)}


def test_a_switch_time_and_an_initial_value_match_a_broken_stick_regression():
    days, logs, data = _pulse(np.random.default_rng(1).normal(0, 0.1, 32))
    change = optimize.minimize_scalar(lambda c: _broken_stick(days, logs, c)[0], bounds=(14, 15)).x
    fit = jaxepi.fit(PULSE, data, PULSE_OBSERVE, PULSE_BOUNDS)  # from a switch long after the data end
    assert fit.estimates == pytest.approx(_broken_stick(days, logs, change)[1], rel=1e-5)
    assert fit.model.to_dict()["initial"]["I"] == fit.estimates["I"]


def test_an_optimum_on_a_kink_is_found_and_takes_fishers_information():
    days, logs, data = _pulse(np.where(np.arange(1, 33) == 14, 1.5, 0))  # an outlier pins the switch to its day
    squares, best = _broken_stick(days, logs, 14.0)
    assert all(_broken_stick(days, logs, c)[0] > squares for c in np.arange(2.05, 29, 0.1))
    fit = jaxepi.fit(PULSE, data, PULSE_OBSERVE, PULSE_BOUNDS)
    assert fit.estimates == pytest.approx(best, rel=1e-4) and fit.converged
    assert fit.information == "expected" and 0.05 < fit.standard_errors["change"] < 0.2


def test_estimates_that_only_act_together_are_named():
    _, _, data = _pulse(0.0)
    with pytest.warns(jaxepi.JaxepiWarning, match="cannot identify growth, cut, change and I separately"):
        # Seen only after the switch, the data give one line: two numbers for four estimates.
        fit = jaxepi.fit(
            PULSE, data.iloc[14:], PULSE_OBSERVE, {**PULSE_BOUNDS, "change": [2, 10]}, params={"change": 5}
        )
    assert fit.estimates["growth"] - fit.estimates["cut"] == pytest.approx(-0.15, abs=1e-6)
    assert fit.to_dataframe().loc["ratio", "standard_error"] == np.inf
    slope_error = 0.1 / np.sqrt(np.sum((np.arange(18) - 8.5) ** 2))
    assert fit.to_dataframe().loc["net", "standard_error"] == pytest.approx(slope_error, rel=1e-4)
