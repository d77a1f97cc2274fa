"""Observation models, against the closed form of people leaving a compartment at a constant rate."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import jaxepi
from jaxepi import Observation
from jaxepi._calibration.noise import NOISES
from jaxepi._calibration.observed import align

from .common import timed

MODEL = jaxepi.Model(
    start_date="2021-01-01",
    groups={"age": ["young", "old"]},
    parameters={"rate": [0.05, 0.02], "rho": 0.4, "phi": 8, "onset": -3},
    initial={"I": [1000, 600], "R": 0},
    define={"reported": "rho * recovery"},
    flows={"recovery": jaxepi.Flow("I", "R", "rate * I")},
)
COUNTS = {"kind": "interval", "noise": "poisson"}
ALL = {"cases": {"mean": "sum(recovery)", **COUNTS}}


def left(t, rate=(0.05, 0.02), onset=-3):
    return np.array([1000, 600]) * np.exp(-np.multiply.outer(np.maximum(np.asarray(t, float) - onset, 0), rate))


OBSERVE = {
    "daily": Observation("reported", "negative_binomial", kind="interval", dispersion="phi"),
    "weekly": Observation("recovery[old]", "poisson", kind="interval", interval=7, dated="start",
                          reporting="rho * exp(-t / 99)"),
    "positive": Observation("sum(I) / 1600", "binomial", size="tested"),
    "beds": Observation("I[young]", "normal", sd="sqrt(I[young])"),
    "sewage": Observation("sum(I)", "lognormal", sd=0.2),
    "so_far": Observation("sum(recovery)", "poisson", kind="increments"),
}  # fmt: skip
DAYS, WEEKS, SURVEYS = np.array([-4, -3, -2, 10, 11, 12, 15, 16.0]), np.array([5, 12, 26.0]), np.array([2, 9, 30.0])
DAILY = np.array([[0, 0], [2, 1], [17, 6], [9, 3], [np.nan, 5], [14, 2], [7, 4], [6, np.nan]])
DATA = [
    timed(DAYS, **{"daily[young]": DAILY[:, 0], "daily[old]": DAILY[:, 1]}),
    timed(pd.Timestamp("2021-01-01") + pd.to_timedelta(WEEKS, "D"), weekly=[25, 19, 16]).iloc[::-1],
    timed(SURVEYS, positive=[40, 61, 9], tested=[50, 100, 30], beds=[770.5, 540, 200], sewage=[1400, 900, 520],
          so_far=[280, 570, 1110]),
]  # fmt: skip
BOUNDS = {"rate": [0.001, 1], "rho": [0.01, 1], "onset": [-10, -2.1]}


def log_likelihood(young, old, rho, onset):
    def at(t):
        return left(t, (young, old), onset)

    surveys, daily = DATA[2], rho * (at(DAYS - 1) - at(DAYS))
    weekly = rho * np.exp(-(WEEKS + 7) / 99) * (at(WEEKS) - at(WEEKS + 7))[:, 1]
    now = at(SURVEYS)
    terms = (
        stats.nbinom.logpmf(DAILY, 8, 8 / (8 + daily)),
        stats.poisson.logpmf([25, 19, 16], weekly),
        stats.binom.logpmf(surveys["positive"], surveys["tested"], now.sum(1) / 1600),
        stats.norm.logpdf(surveys["beds"], now[:, 0], now[:, 0] ** 0.5),
        stats.lognorm.logpdf(surveys["sewage"], 0.2, scale=now.sum(1)),
        stats.poisson.logpmf(np.diff(surveys["so_far"]), -np.diff(now.sum(1))),
    )
    return sum(np.nansum(term) for term in terms)


@pytest.fixture(scope="module")
def fit():
    return jaxepi.fit(MODEL, DATA, OBSERVE, BOUNDS, t0="onset")  # from a start that explains no count on day -3


def test_every_kind_and_noise_at_once_by_group_with_gaps_and_a_fitted_start(fit):
    options = {"xatol": 1e-9, "fatol": 1e-12, "maxiter": 5000}
    best = optimize.minimize(
        lambda x: -log_likelihood(*x), [0.05, 0.02, 0.4, -3.2], method="Nelder-Mead", options=options
    )
    np.testing.assert_allclose(np.hstack(list(fit.estimates.values())), best.x, rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert list(fit.to_dataframe().index) == ["rate[young]", "rate[old]", "rho", "onset"]
    assert fit.draws(5)["rate"].shape == (5, 2) and fit.standard_errors["rate"].shape == (2,)
    assert len(fit.residuals()) == 14 + 3 * 4 + 2 and np.isfinite(fit.residuals()["residual"]).all()


def test_a_forecast_continues_each_series_at_its_own_spacing(fit):
    forecast, x = fit.forecast("2021-02-20", n=2000), fit.estimates
    table = {name: forecast.to_dataframe(name).set_index("t") for name in forecast.series}
    assert list(table["weekly"].index) == [5, 12, 26, 33, 40, 47] and table["daily[old]"].index[-1] == 50
    people = left([49, 50, 47, 54, 44], x["rate"], x["onset"])
    assert table["daily[old]"].loc[50, "fitted"] == pytest.approx(x["rho"] * (people[0] - people[1])[1], rel=1e-6)
    weekly = x["rho"] * np.exp(-54 / 99) * (people[2] - people[3])[1]
    assert table["weekly"].loc[47, "fitted"] == pytest.approx(weekly, rel=1e-6)
    assert table["positive"].loc[44, "fitted"] == pytest.approx(30 * people[4].sum() / 1600, rel=1e-6)
    whole = forecast.to_dataframe()
    assert (whole["lower"] <= whole["mean_lower"] + 1).all() and (whole["mean_upper"] <= whole["upper"] + 1).all()
    # A normal observation has the variance of its mean plus that of its noise.
    draws = fit.draws(200_000)
    beds = 1000 * np.exp(-draws["rate"][:, 0] * (44 - draws["onset"]))
    assert forecast["beds"][:, -1].var() == pytest.approx(beds.var() + beds.mean(), rel=4 * (2 / 2000) ** 0.5)


def test_a_forecast_takes_a_scenario_but_not_an_estimate(fit):
    usual, halved = (fit.forecast(50, params, n=2000)["daily[young]"][:, 3] for params in (None, {"I": [500, 600]}))
    assert halved.mean() / usual.mean() == pytest.approx(0.5, rel=0.08)
    with pytest.raises(jaxepi.ComputationError, match=r"positive at 2021-01-03 \(t = 2\) has a mean of 1.3"):
        fit.forecast(50, {"I": [2000, 600]}, n=2000)
    with pytest.raises(jaxepi.InputError, match="'rho' is estimated"):
        fit.forecast(50, {"rho": 1})
    with pytest.raises(jaxepi.InputError, match=r"from 2021-01-31 \(t = 30\), where the data end"):
        fit.forecast(3)


def test_each_series_gets_axes_of_its_own(fit):
    import matplotlib.pyplot as plt

    assert [ax.get_ylabel() for ax in fit.plot()] == ["daily[young]", "daily[old]", *list(OBSERVE)[1:]]
    plt.close("all")


def test_a_likelihood_that_is_not_finite_names_the_row_the_value_and_the_prediction():
    message = r"daily\[young\] at 2020-12-29 \(t = -3\) \(observed: 2\), where the model predicts 0, .* 1 more row"
    with pytest.raises(jaxepi.ComputationError, match=message):
        jaxepi.fit(MODEL, DATA, OBSERVE, {**BOUNDS, "onset": [-2.9, -2.1]}, params={"onset": -2.5}, t0="onset")


def spans(data, **options):
    [column] = align(MODEL, data, {"cases": {**ALL["cases"], **options}}).columns
    return list(zip(column.opens, column.closes, strict=True))


@given(
    st.integers(0, 500), st.sampled_from([1, 7, 0.25, 1 / 52]), st.sets(st.integers(1, 18), max_size=4), st.booleans()
)
def test_neither_a_burn_in_nor_a_missing_row_lengthens_an_interval(first, step, missing, blank):
    data = timed(first + step * np.arange(20), cases=[np.nan if row in missing else 3 for row in range(20)])
    found = spans(data if blank else data.dropna())
    assert [closes for _, closes in found] == list(data.dropna().index)
    np.testing.assert_allclose(np.diff(found), step)


def test_intervals_of_calendar_months_periods_and_irregular_reports():
    firsts, lasts = (timed(pd.date_range("2021-01-01", periods=3, freq=f), cases=[1, 2, 3]) for f in ("MS", "ME"))
    assert spans(firsts) == [(0, 31), (31, 59), (59, 90)] and spans(lasts) == [(-1, 30), (30, 58), (58, 89)]
    assert spans(timed(pd.period_range("2021-01-04", periods=2, freq="W"), cases=[1, 2])) == [(3, 10), (10, 17)]
    weeks = pd.DataFrame({"week": ["2021-W01", "2021-W02"], "cases": [1, 2]})
    assert spans(jaxepi.read_data(weeks, time="week", values="cases")) == [(3, 10), (10, 17)]
    irregular = timed([3, 5, 10, 11, 18], cases=[1, 2, np.nan, 4, 5])
    assert spans(irregular, interval="previous") == [(3, 5), (10, 11), (11, 18)]


def test_groups_may_be_named_by_their_labels_alone_and_an_absent_one_is_reported():
    long = pd.DataFrame({"day": [1, 1, 2, 2], "age": ["old", "young"] * 2, "cases": [1, 2, 3, 4]})
    data, observe = (
        jaxepi.read_data(long, time="day", values="cases", by="age"),
        {"cases": {"mean": "I", "noise": "poisson"}},
    )
    assert align(MODEL, data, observe).rows.values.tolist() == [[2, 1], [4, 3]]
    with pytest.warns(jaxepi.JaxepiWarning, match="no column 'old', so the fit goes without. Did you mean 'Old'"):
        align(MODEL, data.rename(columns={"old": "Old"}), observe)


def test_falls_in_a_cumulative_series_are_reported_and_kept():
    data, falls = timed([1, 2, 3], cases=[5, 9, 7]), r"falls from 9 to 7 at 2021-01-04"
    with pytest.warns(jaxepi.JaxepiWarning, match=falls):
        assert list(align(MODEL, data, {"cases": {**ALL["cases"], "kind": "cumulative"}}).columns[0].values) == [
            5,
            9,
            7,
        ]
    with pytest.raises(jaxepi.InputError, match=falls):
        align(MODEL, data, {"cases": {**ALL["cases"], "kind": "increments"}})


LAWS = {
    "poisson": lambda mean, _: stats.poisson(mean),
    "negative_binomial": lambda mean, spread: stats.nbinom(spread, spread / (spread + mean)),
    "binomial": lambda mean, _: stats.binom(40, mean),
    "normal": lambda mean, spread: stats.norm(mean, spread),
    "lognormal": lambda mean, spread: stats.lognorm(spread, scale=mean),
}


@pytest.mark.parametrize("name", LAWS)
def test_each_noise_draws_from_its_law_and_knows_its_information(name):
    mean, spread = (0.3, 1.0) if name == "binomial" else (12.0, 0.4 if name == "lognormal" else 6.0)
    noise, law, n = NOISES[name], LAWS[name](mean, spread), 200_000
    ys = noise.sample(np.random.default_rng(0), np.full(n, mean), np.full(n, spread), np.full(n, 40.0))
    points = law.ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(np.mean(ys[:, None] <= points, axis=0), law.cdf(points), atol=2 / n**0.5)
    np.testing.assert_allclose(noise.tails(points, mean, spread, np.full(3, 40.0)), [law.cdf(points), law.sf(points)])
    log_prob = "logpmf" if noise.discrete else "logpdf"
    for information, step in zip(noise.information(mean, spread, 40.0), 1e-5 * np.eye(2), strict=True):
        after, before = (getattr(LAWS[name](*(np.array([mean, spread]) + s * step)), log_prob)(ys) for s in (1, -1))
        assert information == pytest.approx(np.mean(((after - before) / 2e-5) ** 2), rel=0.05)


@pytest.mark.parametrize("dispersion", [0.01, 999.0, 1001.0, 1e6, 1e14])
def test_the_negative_binomial_keeps_its_digits_up_to_the_poisson_limit(dispersion):
    rising = np.sum(np.log1p(np.arange(30) / dispersion))
    exact = stats.poisson.logpmf(30, 25) + 25 + rising - (30 + dispersion) * np.log1p(25 / dispersion)
    assert float(NOISES["negative_binomial"].log_prob(30.0, 25.0, dispersion, 1.0)) == pytest.approx(exact, abs=1e-10)


GOOD = timed([1, 2, 3], cases=[5, 9, 7])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"noise": "poison"}, "observe.cases.noise: .*Did you mean 'poisson'"),
        ({"noise": "negative_binomial"}, "needs `dispersion`"),
        ({"noise": "exact"}, "cannot pass exactly through data"),
        ({"noise": "binomial", "size": 8}, "cases at 2021-01-03 .* is 9 out of 8"),
        ({"sd": 2}, "poisson noise has no `sd`"),
        ({"kind": "incidence"}, "Counts of new cases are 'interval'"),
        ({"kind": "prevalence", "interval": 7}, "only counts per interval"),
        ({"interval": 7}, "count the same people twice"),
        ({"interval": -1}, "expected a number above zero"),
        ({"reportng": 1}, "Did you mean 'reporting'"),
        ({"mean": "sum(recovry)"}, "observe.cases.mean: .*Did you mean 'recovery'"),
        ({"mean": "sum(recovery * I)"}, "not a sum of flows with constant weights"),
        ({"mean": "rate * I"}, 'is a rate, not a running total. Name its flow: mean = "recovery"'),
        ({"mean": "sum(rate * I)"}, "is a rate, not a running total"),
        ({"mean": "0.3 * sum(I)"}, "can fall"),
        ({"mean": "recovery"}, r"differs by age: .* write sum"),
    ],
)
def test_bad_observations_are_refused(change, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.fit(MODEL, GOOD, {"cases": {**ALL["cases"], **change}}, {"rho": [0, 1]})


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("cases.csv", "jaxepi.read_data"),
        (pd.DataFrame({"day": [1, 2], "cases": [5, 9]}), "numbered, not timed"),
        (timed([1, 2], Cases=[5, 9]), "Did you mean 'Cases'"),
        (timed([1, 1, 2], cases=[5, 9, 7]), r"\(t = 1\) stands twice"),
        (timed([1, np.nan], cases=[5, 9]), "row 2 has no time"),
        (timed([1, 2], cases=[5, 2.5]), "is 2.5, but poisson noise needs a whole number"),
        (timed([1, 2], cases=[5, -1]), "is -1, but"),
        (timed([1, 2], cases=[5, "<5"]), "is '<5', not a number"),
        (timed([1, 2], cases=[np.nan] * 2), "no usable value"),
        (timed([], cases=[]), "no usable value"),
        (timed([-2, -1], cases=[5, 9]), "before the model starts"),
        (timed([1, 3, 6, 11], cases=[5] * 4), "not evenly spaced"),
        (timed([7, 14, 15, 21, 28, 35], cases=[5] * 6), "not evenly spaced"),
        (timed(range(1, 8), cases=[5, np.nan, np.nan, 5, np.nan, np.nan, 5]), "missing report or part of a longer"),
        (timed([datetime.date(2021, 1, 2), "soon"], cases=[5, 9]), "'soon' is not a date"),
    ],
)
def test_bad_data_are_refused(data, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.fit(MODEL, data, ALL, {"rho": [0, 1]})
