"""The general code against the reference values and the closed forms of the five papers."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import jaxepi
from tests.reference.scenarios import SCENARIOS, model_of, states_of


@pytest.mark.parametrize("name", SCENARIOS)
def test_r0_of_each_scenario(name):
    assert jaxepi.r0(model_of(name)) == pytest.approx(SCENARIOS[name]["R0"], rel=1e-9)


@pytest.mark.parametrize("name", SCENARIOS)
def test_every_equilibrium_of_each_scenario(name):
    scenario, model = SCENARIOS[name], model_of(name)
    found = jaxepi.equilibria(model)
    assert len(found) == len(scenario["equilibria"])
    for each, known in zip(found, scenario["equilibria"], strict=True):
        np.testing.assert_allclose([each.state[state] for state in states_of(scenario)], known["state"], rtol=1e-9)
        np.testing.assert_allclose(each.eigenvalues, [complex(*pair) for pair in known["eigenvalues"]], rtol=1e-7)
        for key in ("kind", "stable", "sliding", "n_unstable"):
            assert getattr(each, key) == known[key]
        assert each.isolated
        assert not each.marginal
        if "treatment" in model.flows:
            assert each["treatment"] == pytest.approx(known["treatment_flux"], rel=1e-9)


def marks(diagram):
    return [(point.kind, point.detail) for point in diagram.points]


def test_zhang_moves_onto_the_threshold():
    diagram = jaxepi.continuation(model_of("zhang_sliding_equilibrium"), {"c2": (0, 3)})
    assert marks(diagram) == [("boundary", "persistence")]
    [point], (free, endemic) = diagram.points, diagram.branches
    assert point.value == pytest.approx(1.348321678, abs=1e-9)
    assert point.switch == "I > threshold"
    assert endemic.stable.all()
    assert not free.stable.any()
    assert (endemic.values.min(), endemic.values.max()) == (0, 3)
    np.testing.assert_allclose(endemic["I"], np.maximum(240 / (1.1 * (0.33 + endemic.values)) - 100, 30), rtol=1e-9)
    clear = np.abs(endemic.values - point.value) > 1e-5
    np.testing.assert_array_equal(endemic.sliding[clear], endemic.values[clear] > point.value)
    np.testing.assert_allclose(endemic["treatment"][endemic.sliding], 40.44965035, rtol=1e-9)


def test_wang_folds_and_turns_back_at_its_capacity():
    diagram = jaxepi.continuation(model_of("wang_backward"), {"beta": (0.001, 0.04)})
    assert marks(diagram) == [("fold", None), ("transcritical", "forward"), ("boundary", "fold")]
    expected = [0.0098753387453, 0.2 * 1.1 / 10, 1.1 * (0.01 + 0.1 / (10 - 0.2 * 2))]
    np.testing.assert_allclose([point.value for point in diagram.points], expected, rtol=1e-8)
    assert diagram.points[0].state["I"] == pytest.approx(15.255025609, rel=1e-7)
    assert len(diagram.branches) == 2


def test_wang_has_a_subcritical_hopf_point():
    [point] = jaxepi.continuation(model_of("wang_limit_cycle"), {"beta": (0.39, 0.5)}).points
    assert (point.kind, point.detail) == ("hopf", "subcritical")
    assert point.value == pytest.approx(0.4338385171, abs=1e-9)
    assert point.frequency == pytest.approx(0.93206, abs=5e-6)


def test_saturated_treatment_bifurcates_backward():
    diagram = jaxepi.continuation(model_of("elkhair_backward"), {"beta": (0.002, 0.03)})
    fold, crossing = (point for point in diagram.points if point.kind != "hopf")
    assert (fold.kind, crossing.kind, crossing.detail) == ("fold", "transcritical", "backward")
    assert fold.value == pytest.approx(0.0056447014626, rel=1e-9)
    assert fold.state["I"] == pytest.approx(8.1421356237, rel=1e-7)
    assert crossing.value == pytest.approx(0.015, rel=1e-8)


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@settings(max_examples=40)
@given(powers(-2.5, -0.3), powers(-3, -1), powers(-1, 0.5), powers(-1, 1.5), powers(-1.5, 0), powers(-6, 9))
def test_all_of_wangs_equilibria_are_found_in_any_units(beta, alpha, delta, capacity, epsilon, people):
    u, m, c, k = 0.1 + epsilon, 0.2 + epsilon, 0.1 + 10 * alpha, delta * capacity
    levels, slope = [0.0], beta - alpha * (m + delta)
    if slope > 0 and 0 < (low := (10 * beta - c * (m + delta)) / (u * slope)) <= capacity:
        levels.append(low)
    roots = np.roots([u * (beta - alpha * m), c * m - 10 * beta - k * alpha * u, k * c])
    levels += sorted(root.real for root in roots if not root.imag and capacity < root.real < 10 / u)
    assume(np.diff(levels).min(initial=1) > 1e-4 and abs(10 * beta / (c * (m + delta)) - 1) > 1e-6)
    params = {"beta": beta / people, "alpha": alpha / people, "delta": delta, "I0": capacity * people}
    params |= {"epsilon": epsilon, "A": 10 * people, "S": 90 * people, "I": people}
    found = jaxepi.equilibria(model_of("wang_backward"), params)
    np.testing.assert_allclose([each.state["I"] / people for each in found], levels, rtol=1e-7)
    assert jaxepi.r0(model_of("wang_backward"), params) == pytest.approx(10 * beta / (c * (m + delta)), rel=1e-10)


@settings(max_examples=30)
@given(powers(-0.5, 1.3), powers(-5, -1), powers(-1, 1), powers(-7, -2), powers(-3, 3))
def test_zhangs_equilibrium_is_found_with_any_lifespan_and_unit_of_time(r0, mu, c2, share, clock):
    assume(abs(r0 - 1) > 1e-3)
    w, m, people = (mu + 0.2) / 0.2, mu + 0.31, 1e7
    beta, threshold = r0 * w * m / people, share * people
    untreated, treated = (mu * people / (w * (m + rate)) - mu / beta for rate in (0, c2))
    level = min(untreated, max(treated, threshold))
    rates = {"Lambda": mu * people, "mu": mu, "beta": beta, "epsilon": 0.2, "alpha": 0.01, "gamma": 0.3, "c2": c2}
    params = {name: clock * rate for name, rate in rates.items()} | {"threshold": threshold, "S": people / 3}
    found = jaxepi.equilibria(model_of("zhang_sliding_equilibrium"), params)
    np.testing.assert_allclose([each.state["I"] for each in found], [0, level][: 1 + (r0 > 1)], rtol=1e-7)
    assert [each.stable for each in found] == [False, True][r0 < 1 :]
    assert found[-1].sliding == (level == threshold)
    assert jaxepi.r0(model_of("zhang_sliding_equilibrium"), params) == pytest.approx(r0, rel=1e-10)
