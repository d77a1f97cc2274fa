"""The random numbers, the bounds in time, and the summaries, on their own."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxepi._calibration.summit import climb
from jaxepi._stochastic import estimates
from jaxepi._stochastic.binomial import CROWD, binomial
from jaxepi._stochastic.intervals import enclose
from jaxepi._stochastic.uniform import uniforms
from tests.stochastic.common import assert_law, assert_poisson

COUNT = 200_000
draw = jax.jit(lambda trials, chance: binomial(jax.random.key(5), jnp.full(COUNT, trials), jnp.full(COUNT, chance)))


@pytest.mark.parametrize(("trials", "chance"), [(1, 0.3), (19, 0.5), (20, 0.5), (30, 0.97), (90, 0.12), (5000, 0.8)])
def test_binomial_numbers_have_their_law(trials, chance):
    assert_law(np.asarray(draw(float(trials), chance)), stats.binom.pmf(np.arange(trials + 1), trials, chance))


@pytest.mark.parametrize("mean", [0.01, 9.9, 10.1, 3000])
def test_a_crowd_gives_poisson_numbers(mean):
    assert_poisson(np.asarray(draw(CROWD, mean / CROWD)), mean)


def test_binomial_numbers_at_the_extremes():
    for trials, chance, count in ((7.0, 0.0, 0), (7.0, 1.0, 7), (0.0, 0.4, 0)):
        assert np.all(draw(trials, chance) == count)
    counts = np.asarray(draw(8e12, 0.25))
    assert stats.kstest(counts, stats.norm(2e12, 1.5e12**0.5).cdf).pvalue > 1e-4
    assert_law(counts % 7, np.full(7, 1 / 7))


def test_uniform_numbers_are_splitmix64():
    # The first output for the seed 0 of the reference implementation.
    assert uniforms(jax.random.key(0), (2,))[0] == (0xE220A8397B1DCDAF >> 11) * 2.0**-53


def _functions(t):
    layer = jnp.tanh(jnp.array([0.5, -2.0]) * t + 1) @ jnp.array([1.5, 0.7])
    smooth = [jnp.sin(3 * t) * jnp.cos(t), jnp.exp(-(t**2)), t**3 - t, 1 / (2 + jnp.sin(t)), jax.nn.softplus(t), layer]
    return jnp.stack([*smooth, jnp.where(t > 1, t, -t), jnp.abs(t) ** 0.7, jax.nn.sigmoid(-t), jnp.maximum(t, 1 - t)])


_bounds = jax.jit(lambda start, end: enclose(_functions, start, end))
_values = jax.jit(jax.vmap(_functions))


@given(start=st.floats(-8, 8), width=st.sampled_from([0, 1e-6, 0.1, 1, 9]))
def test_bounds_hold_over_the_whole_interval_and_tighten(start, width):
    (low, high), values = (
        map(np.asarray, _bounds(start, start + width)),
        _values(np.linspace(start, start + width, 200)),
    )
    assert np.all(low - 1e-9 <= np.asarray(values)) and np.all(np.asarray(values) <= high + 1e-9)
    assert np.all(high - low <= np.ptp(np.asarray(values), axis=0) + 1000 * width + 1e-9)


def test_errors_match_the_spread_of_repeated_estimates():
    values = np.random.default_rng(0).exponential(size=(400, 3000))
    for estimate in (estimates.mean(values), estimates.mean(values > 2), estimates.quantiles(values, 0.9)):
        assert np.mean(estimate.error) == pytest.approx(np.std(estimate.value), rel=0.08)
    assert estimates.mean(np.zeros(100, bool)).error > 0


@pytest.mark.parametrize("upper", [1.0, 0.45])
def test_the_top_of_a_noisy_ridge_is_found_within_the_bounds(upper):
    rng, top, covariance = np.random.default_rng(1), np.array([0.5, 0.4]), 0.03**2 * np.array([[1, 0.9], [0.9, 1]])
    density = stats.multivariate_normal(top, covariance).logpdf
    box = (np.zeros(2), np.array([upper, 1.0]))
    summit = climb(
        lambda x: density(x) + 0.3 * rng.normal(size=len(x)), np.array([0.42, 0.36]), np.full(2, 0.01), box, rng
    )
    best = top if upper == 1 else np.array([0.45, 0.4 - 0.9 * 0.05])
    assert summit.settled and summit.point[0] <= upper and density(best) - density(summit.point) < 0.05
    if upper == 1:
        np.testing.assert_allclose(summit.covariance, covariance, rtol=0.3)
