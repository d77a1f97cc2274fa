"""Rates that vary or jump in time, triggers, transfers, series and budgets."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

import jaxepi
from jaxepi import Flow, Series, Transfer, Trigger
from tests.stochastic.common import METHODS, assert_law, assert_mean, assert_poisson, grid, run

RATES = {
    "rising": ("2e-5 * t", 10),
    "jumping": ("boost if t > start else 0", 0.02 * 350),
    "pulse": ("80 if 500 < t < 500.1 else 0", 8),
    "seasonal": ("0.01 * (1 + sin(2 * pi * t / 80))", 10 + 0.8 / np.pi),
    "weekly": ("0.05 if cos(2 * pi * t / 8) > 0.9 else 0", 50 * np.arccos(0.9) / np.pi),
    "tabled": ("table", 0.5 * 0.03 * 600),
    "bump": ("400 * exp(-((t - 730) / 0.01)^2)", 4 * np.pi**0.5),
    "called": ("0.01 * f(t)", 0.01 * 200 * np.log(np.cosh(5))),
}
BIRTHS = jaxepi.Model(
    parameters={"boost": 0.02, "start": 650},
    initial={"X": 0},
    series={"table": Series([200, 300, 800], [0, 0.03, 0], "linear")},
    functions={"f": lambda t: jnp.tanh(t / 200)},
    flows={name: Flow(None, "X", rate) for name, (rate, _) in RATES.items()}
    | {"discounted": Flow(rate="exp(-t / 100) * (1 if X >= 0 else 0)")},
)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_births_at_a_rate_that_varies_in_time_are_poisson_with_its_integral(method):
    runs = run(BIRTHS, 1000, method, n=1024 if method == "ssa" else 256, **{"leap": 4.0} if method == "tau" else {})
    for name, (_, mean) in RATES.items():
        assert_poisson(runs.total(name)[:, -1], mean)
    assert_poisson(runs.total("rising")[:, 5], 2.5)
    assert np.all(runs.total("pulse")[:, :6] == 0) and np.all(runs.total("jumping")[:, :7] == 0)
    # Leaps integrate by the trapezoid rule, whose error here is at most step^2 / 12 / 100.
    error = 1e-8 if method == "ssa" else 4**2 / 12 / 100
    np.testing.assert_allclose(runs.total("discounted")[0], -100 * np.expm1(-runs.ts / 100), atol=error)


def test_a_policy_in_time_changes_nothing_before_it_starts():
    early, late = (run(BIRTHS, 1000, n=64, params={"start": start, "boost": 0.1}) for start in (401, 650))
    np.testing.assert_array_equal(early["X"][:, :5], late["X"][:, :5])
    assert (early["X"][:, 5] != late["X"][:, 5]).mean() > 0.9


CAMPAIGN = jaxepi.Model(
    parameters={"level": 5, "doses": 30, "share": 0.25, "mortality": 0},
    initial={"X": 0, "S": 101, "V": 0, "W": 0, "L": 1e9},
    series={"supply": Series([0, 2.5, 7.25], [0, 4, 0])},
    triggers={
        "alarm": Trigger(on="X >= level", delay=1.5),
        "season": Trigger(on="t > 3.3 and t < 4", off="t > 4.05", min_duration=2),
    },
    transfers={"day": Transfer("S", "V", "share * S", at=1, every=8)},
    flows={
        "arrival": Flow(None, "X", "2"),
        "alarmed": Flow(rate="alarm"),
        "in_season": Flow(None, "W", "5 * season"),
        "supplied": Flow(None, "W", "supply"),
        "dosing": Flow(None, "W", "50 if total(dosing) < doses else 0"),
        "loss": Flow("L", None, "mortality * L"),
    },
)


@pytest.mark.parametrize("method", METHODS)
def test_triggers_transfers_series_and_budgets(method):
    runs = run(CAMPAIGN, 10, method, n=2048, **{} if method == "ssa" else {"leap": 0.125, "volatility": {"loss": 0.6}})
    np.testing.assert_array_equal(runs["season"][0], np.isin(runs.ts, [4, 5]))
    assert_mean(runs.total("in_season")[:, -1], 5 * 2, bias=0.5 * (method == "sde"))
    assert_mean(runs.total("supplied")[:, -1], 4 * 4.75, bias=0.5 * (method == "sde"))
    assert_mean(runs["V"][:, [0, 1, 8, 9]], [0, 25.25, 25.25, 101 * (1 - 0.75**2)])
    np.testing.assert_allclose(runs["S"] + runs["V"], 101)
    if method != "sde":
        assert set(runs["V"][:, 1]) == {25, 26}
        assert_poisson(runs.total("in_season")[:, -1], 10)
    if method == "ssa":
        assert np.all(runs.total("dosing")[:, -1] == 30)
        # The alarm acts 1.5 after the fifth arrival, whose time is a gamma variable.
        began = 10 - runs.total("alarmed")[:, -1]
        assert stats.kstest(np.minimum(began - 1.5, 8.5), stats.gamma(5, scale=0.5).cdf).pvalue > 1e-4


def test_environmental_noise_has_its_stated_law():
    options = {"n": 1024, "params": {"mortality": 0.5}, "volatility": {"loss": 0.6}, "leap": 0.02}
    # Under gamma noise the share that survives is exp(-rate * G), for a gamma process G.
    share = run(CAMPAIGN, 2, "tau", **options)["L"][:, -1] / 1e9
    assert stats.kstest(-np.log(share) / 0.5, stats.gamma(2 / 0.36, scale=0.36).cdf).pvalue > 1e-4
    # In the Langevin equation it is a geometric Brownian motion.
    share = run(CAMPAIGN, 2, "sde", **options)["L"][:, -1] / 1e9
    assert stats.kstest(np.log(share), stats.norm(-1 - 0.09, 0.3 * 2**0.5).cdf).pvalue > 1e-4


def test_a_threshold_that_moves_with_time_is_met_between_events():
    model = jaxepi.Model(
        initial={"I": 6, "B": 0},
        triggers={"caught": Trigger(on="I > 7.5 - 10 * t")},
        flows={
            "recovery": Flow("I", None, "0 if caught else 2 * I"),
            "spending": Flow(rate="3 * caught"),
            "funded": Flow(None, "B", "20 * caught if total(spending) < 1.2 else 0"),
        },
    )
    runs = run(model, 2, n=2048, peaks=["caught > 0", "sin(t)"])
    # The line falls to k at (7.5 - k) / 10, and catches the run there if it has k people left.
    left, frozen, last = np.eye(7)[6], np.zeros(7), 0.0
    for k in range(6, -1, -1):
        left = left @ stats.binom.pmf(np.arange(7), np.arange(7)[:, None], np.exp(-2 * ((7.5 - k) / 10 - last)))
        frozen[k], left[k], last = left[k], 0, (7.5 - k) / 10
    assert_law(runs["I"][:, -1], frozen)
    np.testing.assert_allclose(runs.first_time("caught > 0"), (7.5 - runs["I"][:, -1]) / 10, rtol=1e-12)
    assert_poisson(runs["B"][:, -1], 20 * 0.4)
    np.testing.assert_allclose(runs.peak("sin(t)"), 1, atol=(2 / 1024) ** 2 / 8)


def test_the_derivative_of_a_mean_under_rates_that_vary_in_time():
    model = jaxepi.Model(parameters={"a": 0.7}, initial={"I": 30}, flows={"death": Flow("I", None, "t^a * I")})
    slope = run(model, 1.5, n=8192).gradient(lambda runs: runs["I"][:, -1], "a")["a"]
    exact = -30 * np.exp(-(1.5**1.7) / 1.7) * integrate.quad(lambda t: t**0.7 * np.log(t), 0, 1.5)[0]
    assert abs(slope.value - exact) < 4 * slope.error < 0.4 * abs(exact)


def test_a_function_of_time_with_no_bound_is_refused():
    model = jaxepi.Model(initial={"X": 0}, functions={"f": jnp.tan}, flows={"birth": Flow(None, "X", "f(t)")})
    with pytest.raises(jaxepi.InputError, match=r"uses `tan`.*Series"):
        jaxepi.sample(model, grid(1), key=0, n=2)


def test_steps_that_span_a_season_shorten_to_follow_it():
    model = jaxepi.Model(initial={"X": 1000}, flows={"birth": Flow(None, "X", "1e4 * (1 + cos(2 * pi * t))")})
    assert_mean(run(model, 20, "sde", n=32, leap=1.0)["X"], 1000 + 1e4 * grid(20))
