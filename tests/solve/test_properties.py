"""What must hold for any switched model."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi
from jaxepi import Flow, Model

# Each structure costs a compile, so a few are drawn once, and Hypothesis draws their numbers.
SURFACES = ["I", "I + H", "H", "I * S / 500", "I + t / 4", "total(admission) / 5"]
RATES = [
    "r * I if {0} else 0",
    "r * I if {0} and {1} else 0",
    "r * I if {0} or not {1} else 0.01 * I",
    "(r * I if {0} else 0.3 * r * I) if {1} else 0",
    "min(r * I if {0} else 0, 0.3 * b)",
    "10 * r if I > 0 and {0} else 0",
]
TS = np.linspace(0, 80, 9)


@functools.cache
def random_model(seed, reverse=False):
    rng = np.random.default_rng(seed)
    first, second, third = rng.choice(SURFACES, 3)
    flows = {
        "infection": Flow("S", "I", "beta * S * I / 1000"),
        "recovery": Flow("I", "R", "0.1 * I"),
        "admission": Flow("I", "H", "min(0.05 * I, b / 10)"),
        "discharge": Flow("H", "R", "0.2 * H"),
        "waning": Flow("R", "S", "0.02 * R"),
        "treatment": Flow("I", "R", RATES[seed % len(RATES)].format(f"{first} > a", f"{second} < 3 * b")),
        "vaccination": Flow("S", "R", f"0.02 * S if {third} > b and t > 10 else 0"),
    }
    initial = {"S": 995, "I": 5, "H": 0, "R": 0}
    order = (lambda table: dict(reversed(table.items()))) if reverse else dict
    return Model(parameters={"beta": 0.4, "r": 1, "a": 30, "b": 50}, initial=order(initial), flows=order(flows))


def between(low, high):
    # Hypothesis favours round and equal numbers; the outcome has kinks at some of those, and no derivative.
    return st.integers(1, 10**6).map(lambda n: low + (high - low) * (n * 0.6180339887 % 1))


PARAMS = st.fixed_dictionaries(
    {"beta": between(0.2, 0.8), "r": between(0.05, 2), "a": between(7, 60), "b": between(11, 100)}
)


def states(solution):
    return np.stack([solution[name] for name in "SIHR"])


@pytest.mark.parametrize("seed", range(6))
@settings(max_examples=40)
@given(params=PARAMS, count=st.integers(2, 30))
def test_people_are_conserved_and_the_grid_changes_nothing(seed, params, count):
    model = random_model(seed)
    solution = jaxepi.simulate(model, TS, params)
    np.testing.assert_allclose(states(solution).sum(axis=0), 1000, rtol=1e-11)
    assert states(solution).min() >= 0 and solution.peak("I") >= solution["I"].max() * (1 - 1e-13)
    gained = solution.total("infection") - sum(solution.total(name) for name in ("recovery", "admission", "treatment"))
    np.testing.assert_allclose(solution["I"], 5 + gained, atol=1e-8)

    finer = np.union1d(TS, np.linspace(0, 80, count))
    np.testing.assert_array_equal(
        states(jaxepi.simulate(model, finer, params))[:, np.isin(finer, TS)], states(solution)
    )


@pytest.mark.parametrize("seed", [4])
@settings(max_examples=20)
@given(params=PARAMS)
def test_the_order_of_declaration_changes_nothing(seed, params):
    one, other = (jaxepi.simulate(random_model(seed, reverse), TS, params, rtol=1e-10) for reverse in (False, True))
    np.testing.assert_allclose(states(one), states(other), atol=1e-5)


@pytest.mark.parametrize("seed", [2, 3])
@settings(max_examples=8)
@given(params=PARAMS)
def test_narrow_smoothing_approaches_the_exact_run(seed, params):
    model = random_model(seed)
    exact = states(jaxepi.simulate(model, TS, params))
    wide, narrow = (np.abs(states(jaxepi.simulate(model, TS, params, smoothing=w)) - exact).max() for w in (0.1, 1e-3))
    assert narrow < 1 and narrow <= wide / 5 + 1e-4


@functools.partial(jax.jit, static_argnums=0)
def outcome_and_gradient(seed, params):
    def outcome(params):
        solution = jaxepi.simulate(random_model(seed), TS, params, rtol=1e-12)
        return jnp.mean(solution["S"]) + solution.total("treatment")[-1] + solution.peak("H")

    return jax.value_and_grad(outcome)(params)


@pytest.mark.parametrize("seed", [2, 5])
@settings(max_examples=15)
@given(params=PARAMS)
def test_gradients_match_finite_differences(seed, params):
    value, gradient = outcome_and_gradient(seed, params)
    for name, x in params.items():
        up, down = (outcome_and_gradient(seed, {**params, name: x * (1 + step)})[0] for step in (1e-6, -1e-6))
        np.testing.assert_allclose(gradient[name] * x, (up - down) / 2e-6, rtol=1e-4, atol=1e-5 * value)
