import numpy as np
import pytest
from hypothesis import assume, given, settings

import jaxepi
from jaxepi import models
from jaxepi.models import GuoTheory

from .common import GUO, GUO_CONSTANT, GUO_VALUES, assert_derivative, assert_never_rises, change, parameters, run


def arrival(solution):
    """The time from which the run slides for good."""
    events = solution.events.to_dataframe()
    assert events.kind.iloc[-1] == "sliding_entry"
    return events.t.iloc[-1]


@settings(max_examples=25)
@given(GUO_VALUES)
def test_lyapunov_functions_never_rise_along_exact_runs(params):
    theory, solution = GuoTheory(GUO, params), run(GUO, 60, params)
    state = {name: params[name] for name in "SI"}
    for kind in ("endemic", "settling") if theory.r0() > 1 else ("disease_free",):
        assert_never_rises(theory.lyapunov(solution, kind))
        if abs(state["I"] / params["threshold"] - 1) > 1e-3:
            assert_derivative(theory, GUO, state, params, kind)


def test_the_derivative_uses_filippovs_treatment_while_sliding():
    params = {"S": 58, "I": 10}
    solution = run(GUO, 10, params)
    gap = 8 * np.exp(-0.2 * np.asarray(solution.ts))
    for at in (solution, {"S": 50 + gap, "I": 10}):
        for kind in ("endemic", "settling"):
            np.testing.assert_allclose(GuoTheory().lyapunov(at, kind), [gap**2 / 2, -0.2 * gap**2], rtol=1e-7)


@settings(max_examples=25)
@given(parameters(lambda_=(0.008, 0.03), c2=(0.3, 2), threshold=(3, 14), S=(20, 120), I=(0.5, 40)))
def test_settling_times_never_exceed_the_bound(params):
    theory = GuoTheory(GUO, params)
    assume(theory.hypotheses()["A2"])
    bound = theory.settling_bound()
    assert arrival(run(GUO, min(2 * bound, 2000), params)) <= bound


@settings(max_examples=25)
@given(parameters(lambda_=(0.0005, 0.004), r=(0.1, 10), S=(20, 150), I=(0.5, 40)))
def test_extinction_times_never_exceed_the_bounds(params):
    theory = GuoTheory(GUO_CONSTANT, params)
    bounds = [theory.extinction_bound(), *([theory.extinction_bound(sharp=True)] if params["S"] <= 100 else [])]
    solution = run(GUO_CONSTANT, min(2 * bounds[0], 200), params)
    assert arrival(solution) <= bounds[-1] <= bounds[0]
    assert_never_rises(theory.lyapunov(solution))


def test_the_sharp_bound_at_the_threshold():
    params = {"A": 8, "d": 0.125, "gamma": 0.25, "epsilon": 0.125, "lambda": 1 / 128, "S": 64, "I": 3, "r": 2}
    assert GuoTheory(GUO_CONSTANT, params).extinction_bound(sharp=True) == 1.5


def test_several_steps():
    model = models.guo2012(treatment=models.treatment("steps", rates=[0, 0.05, 0.4], thresholds=[4, 8]))
    theory = GuoTheory(model)
    assert theory.equilibria()[1].state["I"] == 8
    rate = 0.1 / 0.18 - 0.4
    area = -rate * np.log(2 / 4) + (0.05 - rate) * np.log(4 / 8)
    start = (90 - 500 / 9) ** 2 / 2 + 500 / 9 * (2 - 8 - 8 * np.log(2 / 8)) + 2000 * area
    assert theory.settling_bound() == pytest.approx(1e-4 * start / (0.1 * (rate - 0.05) ** 2))


def test_a_rate_that_drops_breaks_a1_and_repels():
    theory = GuoTheory(GUO, {"c1": 0.2, "c2": 0})
    assert "falls from 0.2 at I = 10 to 0 at I = 10" in repr(theory.hypotheses()["A1"])
    points = [(point.state["I"], point.stable, point.sliding) for point in theory.equilibria()[1:]]
    assert points == [(pytest.approx(20 / 3), True, False), (10, False, True), (pytest.approx(15), True, False)]
    with pytest.warns(jaxepi.JaxepiWarning, match=r"\(A1\) fails"):
        theory.lyapunov({"S": 60, "I": 5})


@pytest.mark.parametrize(
    ("bound", "message"),
    [
        (lambda: GuoTheory(GUO, {"c2": 0.05}).settling_bound(), r"\(A2\) fails: I\* = 12.2222 is not inside"),
        (lambda: GuoTheory(GUO, {"A": 1}).settling_bound(), r"\(A2\) fails: R0 is 0.25"),
        (lambda: GuoTheory(GUO, {"I": 0}).settling_bound(), "starts with I = 0"),
        (lambda: GuoTheory(GUO_CONSTANT).settling_bound(), r"\(A1\) fails"),
        (lambda: GuoTheory(GUO, {"A": 1}).extinction_bound(), r"\(A3\) fails"),
        (lambda: GuoTheory(GUO_CONSTANT).extinction_bound(), "R0 is 2.5"),
        (lambda: GuoTheory(GUO_CONSTANT, {"A": 1}).extinction_bound(sharp=True), "S > A / d"),
    ],
)
def test_bounds_need_their_hypotheses(bound, message):
    with pytest.raises(jaxepi.InputError, match=message):
        bound()


def test_erratum_1_the_printed_v2_can_rise():
    params, state = {"c2": 0}, {"S": 39.9, "I": 16}
    velocity, printed = change(GUO, state, params), (0.1 + 0.01 + 0.1) / 0.01
    assert (39.9 - 40) * velocity["S"] + printed * (1 - 15 / 16) * velocity["I"] == pytest.approx(0.0164)
    assert GuoTheory(GUO, params).lyapunov(state).derivative == pytest.approx(-0.0026)


def test_erratum_2_only_i_settles_in_finite_time():
    params = {"S": 51, "I": 10}
    bound = GuoTheory(GUO, params).settling_bound()
    solution = run(GUO, bound, params)
    assert (bound, solution["I"][-1], solution["S"][-1]) == pytest.approx((0.05, 10, 50 + np.exp(-0.01)))
    assert list(run(GUO, 153).events.to_dataframe().t) == pytest.approx([3.4747, 11.9651], abs=5e-5)


def test_erratum_3_only_i_dies_out_in_finite_time():
    params = {"lambda": 0.003, "r": 2, "S": 100, "I": 10}
    solution = run(GUO_CONSTANT, 5, params)
    assert GuoTheory(GUO_CONSTANT, params).extinction_bound() == pytest.approx(5)
    assert (arrival(solution), solution["S"][-1], solution["I"][-1]) == pytest.approx((3.9992, 96.23, 0), rel=1e-5)


def test_erratum_4_r0_is_no_invasion_threshold_under_a3():
    theory = GuoTheory(GUO_CONSTANT)
    free, saddle, endemic = theory.equilibria()
    assert theory.r0() == pytest.approx(2.5)
    assert free.stable and endemic.stable and saddle.polynomial[-1] < 0
    assert [point.state[name] for point in (saddle, endemic) for name in "SI"] == pytest.approx([80, 2.5, 50, 10])
    assert arrival(run(GUO_CONSTANT, 20, {"S": 100, "I": 1})) == pytest.approx(1.5212, abs=5e-5)


def test_erratum_5_misprints():
    S, I, d, rate, gamma, epsilon = 50, 10, 0.1, 0.01, 0.2, 0.1
    growth = change(GUO, {"S": S, "I": I})["I"]
    assert growth == pytest.approx(I * (rate * S - (d + gamma + epsilon)))
    assert growth != pytest.approx(I * (rate * S - (d + gamma - epsilon)))
    treated = GuoTheory().equilibria()[1].treated
    assert treated == pytest.approx(rate * S * I - (d + gamma + epsilon) * I)
    assert S * I - (d + gamma + epsilon) * I > 0.2 * I  # as printed, it is outside the jump
