import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpyro import distributions
from scipy import stats
from scipy.integrate import cumulative_trapezoid, trapezoid

import jaxepi
from jaxepi._calibration.diagnostics import diagnose
from jaxepi._calibration.scale import Scale

from .common import (
    DECAY,
    DECAY_BOUNDS,
    DECAY_DATA,
    DECAY_OBSERVE,
    FLU,
    FLU_BOUNDS,
    FLU_DATA,
    FLU_OBSERVE,
    IN_BED,
    decay_log_likelihood,
    flu_log_likelihood,
)

FLU_PRIORS = {"beta": "normal(2, 1)", "gamma": "normal(0.4, 0.5)", "1/phi": "exponential(5)"}


@pytest.fixture(scope="module")
def flu():
    bounds = dict.fromkeys(FLU_BOUNDS, (0, np.inf))
    return jaxepi.posterior(FLU, FLU_DATA, FLU_OBSERVE, bounds, FLU_PRIORS, key=jax.random.key(0))


def test_the_influenza_posterior_matches_quadrature(flu):
    """The model of Grinsztajn et al. (2021). Tolerances are four Monte Carlo errors."""
    table = flu.to_dataframe()
    assert flu.divergences == 0 and table["r_hat"].max() < 1.01 and not flu.warnings
    for name, mean, sd in (("beta", 1.7349, 0.0528), ("gamma", 0.5420, 0.0454)):
        row, squares = table.loc[name], (flu.samples[name] - mean) ** 2
        assert row["mean"] == pytest.approx(mean, abs=4 * sd / row.ess_bulk**0.5)
        assert row.sd**2 == pytest.approx(sd**2, abs=4 * squares.std() / diagnose(squares)[1] ** 0.5)
    r0, row = flu.samples["beta"] / flu.samples["gamma"], table.loc["R0"]
    assert row["mean"] == pytest.approx(3.222, abs=4 * row.sd / row.ess_bulk**0.5)
    shares = [np.mean(r0 < 2.738), np.mean(r0 > 3.826)]
    assert shares == pytest.approx([0.025, 0.025], abs=4 * (0.025 * 0.975 / row.ess_tail) ** 0.5)


def test_draws_do_not_repeat_and_keep_their_pairs(flu):
    draws = flu.draws(4000, key=1)
    pairs = [sorted(zip(d["beta"].ravel(), d["gamma"].ravel(), strict=True)) for d in (draws, flu.samples)]
    assert pairs[0] == pairs[1]
    assert flu.model.parameters["beta"] == np.median(draws["beta"])


def test_arviz_agrees_with_the_diagnostics(flu):
    arviz = pytest.importorskip("arviz")
    exported, table = flu.to_arviz(), flu.to_dataframe()
    for name in ("beta", "phi", "R0"):
        assert float(arviz.rhat(exported)[name]) == pytest.approx(table.loc[name, "r_hat"], abs=1e-6)
        sizes = arviz.ess(exported, method="bulk")[name], arviz.ess(exported, method="tail", prob=(0.05, 0.95))[name]
        # The two libraries end the sum of autocorrelations differently.
        np.testing.assert_allclose(table.loc[name, ["ess_bulk", "ess_tail"]], np.array(sizes), rtol=0.02)
    terms = exported["log_likelihood"]["in_bed"]
    assert (
        terms.dims == ("chain", "draw", "in_bed_time")
        and exported["posterior_predictive"]["in_bed"].shape == terms.shape
    )
    assert float(terms[2, 7].sum()) == pytest.approx(
        flu_log_likelihood(*(x[2, 7] for x in flu.samples.values())), abs=1e-5
    )
    assert exported["observed_data"]["in_bed"].values.tolist() == IN_BED
    assert not exported["sample_stats"]["diverging"].any()


def test_the_plot_of_draws_has_each_pair(flu):
    import matplotlib.pyplot as plt

    grid = flu.plot_draws(["beta", "R0"])
    assert (grid[1, 0].get_xlabel(), grid[1, 0].get_ylabel()) == ("beta", "R0")
    assert set(grid[1, 0].lines[0].get_xdata()) <= set(flu.samples["beta"].ravel())
    plt.close("all")


def _decay_posterior(prior="lognormal(0, 1)", **options):
    return jaxepi.posterior(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS, {"rate": prior}, **{"key": 0, **options})


def test_a_prior_that_conflicts_with_the_data_and_its_forecast_match_quadrature():
    result = _decay_posterior("lognormal(-1.2, 0.1)")
    rates = np.linspace(0.2, 0.7, 2001)
    weights = np.exp(decay_log_likelihood(rates)) * stats.lognorm.pdf(rates, 0.1, scale=np.exp(-1.2))
    weights /= trapezoid(weights, rates)
    ends = np.interp([0.1, 0.5, 0.9], cumulative_trapezoid(weights, rates, initial=0), rates)
    effective = result.to_dataframe().loc["rate", ["ess_bulk", "ess_tail"]].min()
    for end, share in zip(ends, (0.1, 0.5, 0.9), strict=True):
        assert np.mean(result.samples["rate"] < end) == pytest.approx(
            share, abs=4 * (share * (1 - share) / effective) ** 0.5
        )
    chance = trapezoid(weights * stats.poisson.cdf(9, 100 * np.exp(-6 * rates)), rates)
    assert np.mean(result.forecast(6, n=4000)["ill"][:, -1] <= 9) == pytest.approx(chance, abs=2 / effective**0.5)


def test_chains_depend_on_the_key_alone_and_short_ones_are_doubted():
    with pytest.warns(jaxepi.JaxepiWarning) as caught:
        first, again, other = (_decay_posterior(key=key, n=20).samples["rate"] for key in (1, 1, 2))
    assert any("effective sample size of rate" in str(doubt.message) for doubt in caught)
    assert (first == again).all() and (first != other).all() and (first[0] != first[1]).all()


def test_divergences_and_chains_that_disagree_are_reported(flu):
    chains = flu._chains
    shifted = chains.z + np.arange(4)[:, None, None] * [0.03, 0, 0]
    doubts = jaxepi.Posterior(
        flu._likelihood, chains._replace(z=shifted, diverging=chains.lp == chains.lp.max())
    ).warnings
    assert "of 4000 trajectories diverged" in doubts[0] and "disagree about beta:" in doubts[1]


def test_the_log_density_and_its_gradient_match_a_closed_form():
    priors = {"1 / rate": distributions.Gamma(3.0, 2.0)}
    density = jaxepi.LogDensity(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS, priors)

    def expected(z):
        share = 1 / (1 + np.exp(-z))
        rate = 0.01 * 1000**share
        prior = stats.invgamma.logpdf(rate, 3, scale=2)
        return decay_log_likelihood(rate) + prior + np.log(rate * np.log(1000) * share * (1 - share))

    zs = np.array([-1.0, 0.3, 0.7])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(density)))(zs[:, None])
    np.testing.assert_allclose(values, expected(zs), rtol=1e-6)
    np.testing.assert_allclose(slopes[:, 0], (expected(zs + 1e-5) - expected(zs - 1e-5)) / 2e-5, rtol=1e-6)
    assert density.constrain(density.unconstrain({"rate": 0.3}))["rate"] == pytest.approx(0.3)
    assert density.constrain(density.start)["rate"] == pytest.approx(1)


def test_a_prior_narrows_the_bounds_to_its_support():
    density = jaxepi.LogDensity(
        DECAY, DECAY_DATA, DECAY_OBSERVE, {"rate": [-np.inf, np.inf]}, {"rate": "uniform(0.2, 0.6)"}
    )
    assert density.constrain([[-50], [50]])["rate"] == pytest.approx([0.2, 0.6])


@given(
    st.sampled_from([(0, 1), (0.01, 100), (-3, 2), (0, np.inf), (0.1, np.inf), (-np.inf, 4), (-np.inf, np.inf)]),
    st.floats(-8, 8),
)
def test_unbounded_coordinates_invert_and_carry_their_jacobian(ends, z):
    scale = Scale.of(*np.array([[ends[0]], [0.5], [ends[1]]], float))
    (u, log_slope), (before, _), (after, _) = (scale.bounded(np.array([z + step])) for step in (0, -1e-5, 1e-5))
    x = scale.from_unit(u)
    assert ends[0] < x < ends[1] and scale.unbounded(scale.to_unit(x)) == pytest.approx(z, abs=1e-8)
    slope = (scale.from_unit(after) - scale.from_unit(before)) / 2e-5
    assert np.exp(log_slope) * scale.slopes(x) == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"bta": "normal(2, 1)"}, r"priors.bta: .*Did you mean 'beta'"),
        ({"boost": "normal(2, 1)"}, "not estimated"),
        ({"beta": "norml(2, 1)"}, "Did you mean 'normal'"),
        ({"beta": "normal(2)"}, r"normal\(mean, sd\)"),
        ({"beta": "normal(gamma, 1)"}, "with numbers"),
        ({"beta": "normal(2, -1)"}, "sd must be above zero"),
        ({"beta": "uniform(20, 30)"}, "no weight to any value within the bounds"),
        ({"beta": 2}, "expected a distribution"),
        ({"R0": "normal(3, 1)"}, "make R0 a parameter"),
        ({"(beta - 2)^2": "exponential(1)"}, "only rise, or only fall"),
        ({"phi": "exponential(1)", "1/phi": "exponential(1)"}, "phi has a prior already"),
        ({"beta": "normal(2, 1)"}, "phi has no prior, and its bounds are infinite"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.posterior(FLU, FLU_DATA, FLU_OBSERVE, {**FLU_BOUNDS, "phi": [0.1, np.inf]}, priors, key=0)
