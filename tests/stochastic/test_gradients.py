import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi
from tests.stochastic.common import SIGMAS, SIR, SIS, assert_estimate, grid, run, sis_law


def final(runs):
    return runs["I"][:, -1]


def exact_slope(name, weights, step=1e-5):
    value = SIS.parameters[name]
    return (sis_law(3, **{name: value + step}) - sis_law(3, **{name: value - step})) @ weights / (2 * step)


def test_the_likelihood_ratio_gives_the_derivative_of_the_master_equation():
    runs, counts = run(SIS, 3, n=32768), np.arange(51)

    def outcomes(runs):
        """One that also depends on beta directly, and the first twenty probabilities of the law."""
        return jnp.column_stack([runs["I * beta"][:, -1], final(runs)[:, None] == counts[:20]])

    slopes, weights = runs.gradient(outcomes, ["beta", "boost"]), np.column_stack([2 * counts, np.eye(51)[:, :20]])
    assert_estimate(slopes["beta"], exact_slope("beta", weights) + np.eye(21)[0] * (sis_law(3) @ counts))
    assert_estimate(slopes["boost"], exact_slope("boost", weights))
    assert all(slope.error[0] < 0.05 * abs(slope.value[0]) for slope in slopes.values())


def test_the_likelihood_ratio_of_leaps_is_exact_for_pure_death():
    runs = run(SIR, 2, "tau", n=4096, params={"beta": 0, "I": 40}, leap=0.2)
    slope = runs.gradient(final, "gamma")["gamma"]
    assert_estimate(slope, -2 * 40 * np.exp(-1))
    assert slope.error < 1


def test_an_integer_threshold_is_refused_a_derivative_and_given_a_difference():
    runs = run(SIS, 3, n=16384)
    with pytest.raises(jaxepi.InputError, match=r"moves the switch `I >=? threshold`.*difference="):
        runs.gradient(final, "threshold")
    assert_estimate(
        runs.gradient(final, "threshold", difference=1)["threshold"], exact_slope("threshold", np.arange(51), 1)
    )


def test_other_blind_spots_are_refused():
    runs = run(SIS, 3, n=64)
    with pytest.raises(jaxepi.InputError, match="whole number of people"):
        runs.gradient(final, "I")
    with pytest.raises(jaxepi.InputError, match="Did you mean 'beta'"):
        runs.gradient(final, "betta")
    with pytest.raises(jaxepi.InputError, match="a rate is zero here"):
        run(SIS, 3, n=2048, params={"boost": 0}).gradient(final, ["beta", "boost"])
    with pytest.raises(jaxepi.InputError, match="unless it is given `smoothing`"):
        run(SIR, 3, "sde", n=32).gradient(final, "beta")
    for method, message in (("ssa", "have no derivative"), ("sde", "would be biased")):
        with pytest.raises(jaxepi.InputError, match=message):
            jax.grad(lambda beta, m=method: final(run(SIR, 3, m, n=2, params={"beta": beta})).mean())(1.5)


def test_pathwise_derivatives_of_the_smoothed_langevin_equation():
    params = {"S": 99_000, "I": 1000, "N": 1e5, "Q": 500, "R": 500, "boost": 1.0, "threshold": 8000.0}
    options = {"key": 3, "n": 16, "method": "sde", "smoothing": 300.0, "leap": 0.05}

    def outcome(runs):
        return runs.total("isolation")[:, -1] + 3 * runs.peak("I")

    runs = jaxepi.sample(SIR, grid(8), params, **options)
    slopes = runs.gradient(outcome, ["threshold", "beta"])
    differences = runs.gradient(outcome, ["threshold", "beta"], difference={"threshold": 1e-3, "beta": 1e-7})
    for name, slope in slopes.items():
        np.testing.assert_allclose(slope, differences[name], rtol=1e-4)
        assert SIGMAS * slope.error < abs(slope.value)

    def mean(threshold):
        return outcome(jaxepi.sample(SIR, grid(8), {**params, "threshold": threshold}, **options)).mean()

    np.testing.assert_allclose(jax.grad(mean)(8000.0), slopes["threshold"].value, rtol=1e-9)
