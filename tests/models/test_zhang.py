import numpy as np
import pytest
from hypothesis import given, settings

import jaxepi
from jaxepi import models
from jaxepi.models import ZhangTheory

from .common import ZHANG, ZHANG_CONSTANT, ZHANG_VALUES, assert_derivative, assert_never_rises, change, parameters, run


def test_the_published_reproduction_numbers():
    assert [round(ZhangTheory(ZHANG, {"beta": beta}).r0(), 4) for beta in (0.0002, 0.000026)] == [6.6116, 0.8595]


def test_the_equilibrium_moves_onto_the_threshold():
    critical = ZhangTheory().holding_rate(30)
    assert critical == pytest.approx(1.348321678, abs=5e-10)
    before, at, after, far = (
        ZhangTheory(ZHANG, {"c2": c2}).equilibria()[1] for c2 in (1.348321677, critical, 1.348321679, 3)
    )
    assert not before.sliding and before.state["I"] > 30
    assert at.state["I"] == pytest.approx(30, rel=1e-12)
    assert after.sliding and far.sliding
    assert [far.state[name] for name in "SEI"] == pytest.approx([9230.769, 251.748, 30], abs=5e-4)


@settings(max_examples=25)
@given(ZHANG_VALUES)
def test_lyapunov_functions_never_rise_along_exact_runs(params):
    theory = ZhangTheory(ZHANG, params)
    assert_never_rises(theory.lyapunov(run(ZHANG, 300, params)))
    if abs(params["I"] / params["threshold"] - 1) > 1e-3:
        assert_derivative(theory, ZHANG, {name: params[name] for name in "SEI"}, params, None)


@settings(max_examples=25)
@given(parameters(beta=(5e-6, 3e-5), r=(0.5, 20), S=(11900, 12100), E=(1, 300), I=(1, 100)))
def test_extinction_times_never_exceed_the_bound(params):
    theory = ZhangTheory(ZHANG_CONSTANT, params)
    bound = theory.extinction_bound()
    solution = run(ZHANG_CONSTANT, 2 * bound, params)
    last = solution.events.to_dataframe().iloc[-1]
    assert last.kind == "sliding_entry" and last.t <= bound
    assert_never_rises(theory.lyapunov(solution))


def test_hypotheses_and_their_use():
    assert [bool(check) for check in ZhangTheory().hypotheses().values()] == [True, False]
    assert [bool(check) for check in ZhangTheory(ZHANG_CONSTANT).hypotheses().values()] == [False, True]
    with pytest.raises(jaxepi.InputError, match=r"\(H2\) fails"):
        ZhangTheory(ZHANG, {"beta": 1e-5}).extinction_bound()
    with pytest.warns(jaxepi.JaxepiWarning, match="over 1"):
        assert ZhangTheory().lyapunov({"S": 12000, "E": 1, "I": 1}, "disease_free").derivative > 0


def test_the_endemic_function_is_infinite_without_infection():
    assert ZhangTheory().lyapunov({"S": 100, "E": [0, 1], "I": [1, 0]}).value.tolist() == [np.inf, np.inf]


def test_erratum_1_only_i_dies_out_in_finite_time():
    params = {"beta": 0.000026, "r": 5, "S": 12000, "E": 20, "I": 10}
    bound = ZhangTheory(ZHANG_CONSTANT, params).extinction_bound()
    solution = run(ZHANG_CONSTANT, bound, params)
    assert (solution.events.time("sliding_entry"), bound) == pytest.approx((3.1828, 5.6364), abs=5e-5)
    assert (solution["S"][-1], solution["E"][-1], solution["I"][-1]) == pytest.approx((11995.9, 7.437, 0), rel=5e-5)
    assert solution["treatment"][-1] == pytest.approx(0.2 * solution["E"][-1])  # which is under h(0+)


def test_erratum_2_a_sliding_equilibrium_has_two_eigenvalues():
    point = ZhangTheory().equilibria()[1]
    np.testing.assert_allclose(point.eigenvalues, [-(0.02 + 0.0002 * 30), -(0.02 + 0.2)])
    start = point.state | {"S": point.state["S"] + 1}
    np.testing.assert_allclose(run(ZHANG, 50, start)["S"][-1] - point.state["S"], np.exp(-0.026 * 50), rtol=1e-5)


def test_erratum_3_the_signs_in_the_local_proof():
    model = models.zhang2015(treatment=models.treatment("convex", r1=0.01, r2=0))
    point = ZhangTheory(model).equilibria()[1]
    S, I = point.state["S"], point.state["I"]

    def column(name):
        up, down = (change(model, point.state | {name: point.state[name] + step}) for step in (1, -1))
        return [(up[row] - down[row]) / 2 for row in "SEI"]  # exact, as the field is quadratic

    jacobian = np.transpose([column(name) for name in "SEI"])
    assert jacobian[2, 2] == pytest.approx(-0.2 * 0.0002 * S / 0.22 - 0.01 * I)
    np.testing.assert_allclose(point.polynomial, np.poly(jacobian), rtol=1e-9)
    _, a1, a2, a3 = point.polynomial
    first, second = (0.02 + 0.0002 * I) * 0.22 * 0.01 * I, 0.2 * 0.0002**2 * S * I
    assert a1 * a2 - a3 == pytest.approx(a1 * a2 - first - second)
    assert a1 * a2 - a3 != pytest.approx(a1 * a2 - first + second)
