"""Each kind of outcome and its derivatives, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi
from jaxepi import Flow

# x falls to zero in finite time. y rises until it is held at c, or settles under it. z is an SIS infection.
MODEL = jaxepi.Model(
    parameters={"k": 0.5, "r": 1.0, "c": 1.5, "beta": 2.0},
    initial={"x": 10, "y": 0, "S": 99, "I": 1},
    flows={
        "recovery": Flow("x", None, "k * x"),
        "treatment": Flow("x", None, "r if x > 0 else 0"),
        "arrival": Flow(None, "y", "1"),
        "leaving": Flow("y", None, "k * y + (5 if y > c else 0)"),
        "infection": Flow("S", "I", "beta * S * I / 100"),
        "return": Flow("I", "S", "k * I"),
    },
)
HORIZON = 8.0


def closed_forms(k, r, c, beta):
    def time_to(level):
        return jnp.log((10 + r / k) / (level + r / k)) / k

    end = time_to(0)
    return {
        "extinction_time(x)": end,
        "extinction_time(x, c)": time_to(c),
        "duration(c < x < 6)": time_to(c) - time_to(6),
        "duration(y > c)": 0 * c,
        "duration(y >= c)": HORIZON + jnp.log(1 - k * c) / k,
        "total(treatment) * 2 + k": 2 * r * end + k,
        "integral(x)": (10 - r * end) / k,
        "integral(treatment, 0.1)": r * (1 - jnp.exp(-0.1 * end)) / 0.1,
        "peak(S * I)": 2500 + 0 * k,
        "peak_time(S * I)": jnp.log((100 * (1 - k / beta) - 1) / (2 * (1 - k / beta) - 1)) / (beta - k),
        "final(y + x)": c,
        "endemic(I)": 100 * (1 - k / beta),
        "endemic(y)": c,
    }


@jax.jit
def measured(params, horizon):
    def both(params):
        values = jaxepi.outcomes(MODEL, list(closed_forms(1, 1, 0.1, 9)), params, horizon=horizon, rtol=1e-11)
        return values, values

    return jax.jacfwd(both, has_aux=True)(params)


@pytest.mark.parametrize("params", [MODEL.parameters, {"k": 0.3, "r": 2.0, "c": 2.2, "beta": 1.4}])
def test_values_and_derivatives(params):
    slopes, values = measured(params, HORIZON)
    exact, exact_slopes = closed_forms(**params), jax.jacfwd(lambda p: closed_forms(**p))(params)
    for text, value in exact.items():
        assert float(values[text]) == pytest.approx(float(value), rel=1e-7, abs=1e-9), text
        found, wanted = (np.array(jax.tree.leaves(tree[text])) for tree in (slopes, exact_slopes))
        np.testing.assert_allclose(found, wanted, rtol=1e-6, atol=1e-7 * max(1, abs(float(value))), err_msg=text)


def test_what_has_not_happened_by_the_horizon_has_no_plausible_value():
    _, values = measured(MODEL.parameters, 1.0)
    assert values["extinction_time(x)"] == np.inf and np.isnan(values["endemic(I)"])


def test_an_unstable_equilibrium_is_not_the_endemic_level():
    _, values = measured({**MODEL.parameters, "beta": 0.505}, HORIZON)  # I rests at 100 (1 - k / beta), near 1
    assert values["endemic(I)"] == pytest.approx(100 * (1 - 0.5 / 0.505))
    growth = jaxepi.Model(initial={"x": 1e-3, "N": 100}, equations={"x": "k * x", "N": "0"}, parameters={"k": 1})
    assert np.isnan(jaxepi.outcomes(growth, "endemic(x)", horizon=1))
    assert jaxepi.outcomes(growth, "endemic(x)", {"k": -1}, horizon=1) == pytest.approx(0, abs=1e-12)
    with pytest.raises(jaxepi.ComputationError, match="'x'"):
        jaxepi.outcomes(growth, "endemic(x)", {"k": np.inf}, horizon=1)


def test_a_failed_solve_gives_nan_under_a_transformation():
    _, values = measured({**MODEL.parameters, "k": np.nan}, HORIZON)
    assert np.isnan(list(values.values())).all()
