import numpy as np
import pytest
from hypothesis import given, settings

from jaxepi import Flow, models
from jaxepi.models import LuoTheory

from .common import LUO, LUO_VALUES, change

EXAMPLE = {"beta": 0.3, "gamma": 0.4, "alpha1": 50}
COUNTS = models.luo2011_counts()
STATE = {"S": 700, "E": 50, "I": 100, "V": 150}


@given(LUO_VALUES)
def test_the_thresholds_mean_what_they_say(params):
    theory = LuoTheory(LUO, params)
    found, (b0, b1, b2) = theory.thresholds(), theory.quadratic()
    assert (b1 < 0) == (params["b"] + params["alpha"] > found["A1"])
    assert (b1**2 >= 4 * b0 * b2) == (theory.r0() >= found["R0_hat"])
    assert sum(theory.r0_parts().values()) == pytest.approx(theory.r0())
    # b1 and b2 are linear in beta, so two values give them at any other, such as a negative one.
    other = LuoTheory(LUO, params | {"beta": params["beta"] + 1}).quadratic()
    slopes = np.subtract(other, (b0, b1, b2))
    assert params["beta"] - b2 / slopes[2] == pytest.approx(found["beta1_star"], abs=1e-9)
    _, c1, c2 = (b0, b1, b2) + (found["beta2_star"] - params["beta"]) * slopes
    assert c1**2 == pytest.approx(4 * b0 * c2, rel=1e-6)


@settings(max_examples=300)
@given(LUO_VALUES)
def test_erratum_1_there_is_no_backward_bifurcation(params):
    theory = LuoTheory(LUO, params)
    assert len(theory.equilibria()) == 1 + (theory.r0() > 1)
    assert theory.r0() > 1 or params["b"] + params["alpha"] <= theory.thresholds()["A1"]
    assert theory.thresholds()["beta2_star"] <= 0


def test_erratum_1_example():
    theory = LuoTheory(LUO, EXAMPLE)
    _, endemic = theory.equilibria()
    assert (theory.thresholds()["A1"], theory.r0(), endemic.state["I"]) == pytest.approx((0.0545, 3.739, 0.1318), 1e-3)
    assert list(change(LUO, endemic.state, EXAMPLE).values()) == pytest.approx([0] * 4, abs=1e-15)


def test_erratum_2_r0_hat_lacks_a_factor():
    b, beta, gamma, alpha1, epsilon, k, alpha = (LUO.parameters | EXAMPLE).values()
    p = b + alpha
    g1, g2 = (k + b) * (epsilon + p) + epsilon * alpha, beta * p + gamma * k
    b1 = g1 * (p * (b * alpha1 + beta) + gamma * k) + p * alpha1 * epsilon * k * (alpha - gamma)
    product = 4 * gamma * k * alpha1 * g1 * g2 * p
    assert epsilon * product / (b1**2 + product) == pytest.approx(0.3865, abs=5e-5)
    assert LuoTheory(LUO, EXAMPLE).thresholds()["R0_hat"] == pytest.approx(0.6300, abs=5e-5)


def test_erratum_3_the_printed_counts_do_not_sum_to_the_growth():
    printed = COUNTS.replace(flows={"misprint": Flow("S", None, "gamma * V * S - gamma * V * S / N")})
    assert sum(change(COUNTS, STATE, {"d": 0.01}).values()) == pytest.approx((0.02 - 0.01) * 1000)
    assert sum(change(printed, STATE, {"d": 0.01}).values()) == pytest.approx(10 - 10489.5)


def test_erratum_4_only_saturation_in_the_fraction_gives_the_fractions():
    def fractions(model, scale):
        state = {name: scale * value for name, value in STATE.items()}
        N, velocity = 1000 * scale, change(model, state, {"d": 0.005})
        return [velocity[name] / N - state[name] * sum(velocity.values()) / N**2 for name in state]

    printed = models.luo2011_counts(incidence=models.Rate("beta * I / (1 + alpha1 * I) * S / N"))
    expected = list(change(LUO, {name: value / 1000 for name, value in STATE.items()}).values())
    for scale in (0.001, 0.002, 5):
        assert fractions(COUNTS, scale) == pytest.approx(expected)
        assert (fractions(printed, scale) == pytest.approx(expected)) == (scale == 0.001)  # only while N = 1


@pytest.mark.parametrize(("params", "rises"), [({}, False), ({"beta": 0.05, "gamma": 0.4}, True)])
def test_erratum_5_r0_can_rise_with_progression(params, rises):
    low, high = (LuoTheory(LUO, params | {"k": 0.4 + step}).r0() for step in (-1e-5, 1e-5))
    assert LuoTheory(LUO, params).r0_slope() == pytest.approx((high - low) / 2e-5)
    assert (high > low) == rises
