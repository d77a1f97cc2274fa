"""The three fits of Althaus (2014), PLoS Currents Outbreaks, against values recomputed with SciPy."""

import warnings

import pytest

import jaxepi
from jaxepi import Flow

EBOLA = jaxepi.Model(
    parameters={"beta": 0.3, "f": 0.5, "k": 0.001, "onset": -20},
    initial={"S": 1e6 - 1, "E": 0, "I": 1, "R": 0},
    define={"R0": "beta * 5.61"},
    flows={
        "infection": Flow("S", "E", "beta * exp(-k * (t - onset)) * S * I / (S + E + I + R)"),
        "illness": Flow("E", "I", "E / 5.3"),
        "recovery": Flow("I", "R", "(1 - f) * I / 5.61"),
        "death": Flow("I", None, "f * I / 5.61"),
    },
)
OBSERVE = {
    "cum_cases": {"mean": "1 + illness", "kind": "cumulative", "noise": "poisson"},
    "cum_deaths": {"mean": "death", "kind": "cumulative", "noise": "poisson"},
}
BOUNDS = {"beta": [0.1, 2], "f": [0, 1], "k": [0, 0.1], "onset": [-200, -1]}
DIGITS = {"beta": 1e-5, "f": 1e-4, "k": 1e-6, "onset": 1e-2}


@pytest.mark.parametrize(
    ("country", "start", "fixed", "expected", "log_likelihood", "published"),
    [
        ("Guinea", "2013-12-02", {"onset": 0}, (0.26854, 0.7370, 0.002337), -478.305, (1.51, 1.50, 1.52)),
        ("SierraLeone", None, {}, (0.45171, 0.4836, 0.009735, -34.00), -274.407, (2.53, 2.41, 2.67)),
        ("Liberia", None, {"k": 0}, (0.28267, 0.7099, -62.99), -190.257, (1.59, 1.57, 1.60)),
    ],
)
def test_the_published_fits(public_data, country, start, fixed, expected, log_likelihood, published):
    bounds = {name: ends for name, ends in BOUNDS.items() if name not in fixed}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*falls", jaxepi.JaxepiWarning)  # the counts were revised down at times
        file = public_data / "ebola2014_althaus.csv"
        data = jaxepi.read_data(file, time="date", values=list(OBSERVE), where={"country": country}, cumulative=False)
        model = EBOLA.replace(start_date=start or data.index[0].date())
        fit = jaxepi.fit(model, data, OBSERVE, bounds, params=fixed, t0="onset")
    for name, value in zip(bounds, expected, strict=True):
        assert fit.estimates[name] == pytest.approx(value, abs=DIGITS[name])
    assert fit.log_likelihood == pytest.approx(log_likelihood, abs=1e-3)
    assert fit.t0 == fit.model.parameters["onset"]
    r0 = [5.61 * beta for beta in (fit.estimates["beta"], *fit.profile("beta").interval)]
    assert r0 == pytest.approx(published, abs=0.01)
