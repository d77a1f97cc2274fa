import math

import numpy as np
import pytest
from hypothesis import assume, given, settings

from jaxepi.models import WangTheory

from .common import WANG, WANG_VALUES, change, run

B = {"beta": 0.024, "I0": 15}
C = {"epsilon": 1, "alpha": 0.1, "delta": 2, "I0": 4, "beta": 0.4, "S": 20, "I": 5}


def points(params=None):
    return {point.name: point for point in WangTheory(WANG, params).equilibria()}


def jacobian(state, params):
    def column(name):
        up, down = (change(WANG, state | {name: state[name] + step}, params) for step in (1e-5, -1e-5))
        return [(up[row] - down[row]) / 2e-5 for row in "SI"]

    return np.transpose([column(name) for name in "SI"])


def printed_test(params, sign):
    """The paper's condition for P2 (sign -1) or P3 (+1) to be a stable node: that this is positive."""
    values = WANG.parameters | params
    A, d, alpha, beta, gamma = (values[name] for name in ("A", "d", "alpha", "beta", "gamma"))
    k, m, (a, b, c) = values["delta"] * values["I0"], d + alpha + gamma, WangTheory(WANG, params).quadratic()
    D1 = alpha * (A * alpha + d) * m - k * alpha**2 * (d + alpha) - alpha * beta * A
    D1 += 2 * alpha * (d + alpha) * A + 2 * d * (d + alpha) * (beta - alpha * m)
    D2 = -alpha * (beta - alpha * m) * A**2 - 2 * d * (beta - alpha * m) * A + d**2 * m + k * (A * alpha + d)
    return (-b + sign * math.sqrt(b * b - 4 * a * c)) / (2 * (d + alpha) * (beta - alpha * m)) * D1 + D2


@settings(max_examples=200)
@given(WANG_VALUES)
def test_the_thresholds_say_which_equilibria_exist(params):
    theory, beta = WangTheory(WANG, params), params["beta"]
    r0, n, names = theory.r0(), theory.thresholds(), set(points(params))
    real = "n8" in n and n["n5"] <= r0 < n["n8"]
    assert ("P*" in names) == (1 < r0 <= n["n0"])
    assert ("P2" in names) == (real and n["n9"] < r0 < n["n0"])
    assert ("P3" in names) == (real and r0 > min(n["n9"], n["n0"]))
    if "I_fold" in n:
        folds = n["I_fold"] > params["I0"]
        assert ("P2" in names) == (folds and n["beta_fold"] < beta < n["beta_cap"])
        assert ("P3" in names) == (beta > n["beta_fold" if folds else "beta_cap"])
        just_under = {"beta": n["beta_1"] * (1 - 1e-9)}
        assert theory.backward() == (len(points(params | just_under)) > 1)
    if "P3" in names:
        assert points(params)["P3"].stable == (beta > n.get("beta_hopf", 0))


def test_the_fold():
    fold = WangTheory().thresholds()["beta_fold"]
    assert fold == pytest.approx(0.00987534, abs=5e-9)
    assert [len(points({"beta": fold * factor})) for factor in (1 - 1e-9, 1 + 1e-9)] == [1, 3]
    assert WangTheory().backward() and not WangTheory(WANG, B).backward()


@pytest.mark.parametrize(("capacity", "count"), [(2, 2), (15, 2), (30, 1), (40, 1)])
def test_an_equilibrium_at_capacity_is_listed_once(capacity, count):
    beta = WangTheory(WANG, {"I0": capacity}).thresholds()["beta_cap"]
    levels = [point.state["I"] for point in points({"I0": capacity, "beta": beta}).values()][1:]
    assert len(levels) == count and levels[0] == pytest.approx(capacity)


def test_erratum_1_three_endemic_equilibria():
    theory, found = WangTheory(WANG, B), points(B)
    assert 1 < theory.r0() < theory.thresholds()["n0"] == pytest.approx(1.1773, abs=5e-5)
    assert [found[name].state["I"] for name in ("P*", "P2", "P3")] == pytest.approx([100 / 13, 20, 200 / 7])
    assert [point.stable for point in found.values()] == [False, True, False, True]


def test_erratum_2_p1_never_exists():
    theory = WangTheory(WANG, {"beta": 0.002})
    level = np.roots(theory.quadratic()).max()
    assert ((10 - 0.2 * level) / 0.1, level) == pytest.approx((-284.6, 192.3), abs=0.05)
    assert len(theory.equilibria()) == 1


@given(WANG_VALUES)
def test_errata_2_and_4_the_cases_of_n1_and_n7_are_empty(params):
    theory = WangTheory(WANG, params)
    n = theory.thresholds()
    assert theory.r0() > n.get("n1", -np.inf)
    assert not n.get("n8", 0) < theory.r0() < n.get("n7", 0)


def test_erratum_3_the_condition_for_p3():
    theory = WangTheory(WANG, {"beta": 0.03})
    n = theory.thresholds()
    assert theory.r0() > n["n3"] > n["n9"]  # neither of the printed cases
    assert list(points({"beta": 0.03})["P3"].state.values()) == pytest.approx([12.639, 43.680], abs=5e-4)
    theory = WangTheory(WANG, {"beta": 0.03, "I0": 40})
    assert theory.r0() < theory.thresholds()["n9"] == pytest.approx(1.945, abs=5e-4)  # the first printed case
    assert np.iscomplex(np.roots(theory.quadratic())).all()


def test_erratum_5_p2_is_a_saddle():
    point = points()["P2"]
    matrix, (a, b, _) = jacobian(point.state, {}), WangTheory().quadratic()
    assert printed_test({}, -1) == pytest.approx(0.353, abs=5e-4)
    assert (np.linalg.det(matrix), np.trace(matrix)) == pytest.approx((-0.0651, 0.563), rel=1e-3)
    d, alpha, u, c, k, (S, I) = 0.1, 0.01, 0.2, 0.2, 1.6, point.state.values()
    corrected = (2 * a * c + alpha * u * b) * I + c * (b + 2 * alpha * u * k)
    assert corrected == pytest.approx(d * (1 + alpha * S) ** 2 * np.linalg.det(matrix))


def test_erratum_6_p3_can_be_unstable_inside_a_cycle():
    theory, point = WangTheory(WANG, C), points(C)["P3"]
    assert printed_test(C, 1) == pytest.approx(5.42, abs=5e-3)
    assert np.trace(jacobian(point.state, C)) == pytest.approx(0.259, abs=5e-4)
    assert not point.stable and not any(theory.dulac().values())
    assert theory.thresholds()["beta_hopf"] == pytest.approx(0.4338385171, abs=1e-10)
    assert theory.thresholds()["frequency"] == pytest.approx(0.93206, abs=5e-6)
    crossings = run(WANG, 400, C).events.to_dataframe().t.to_numpy()
    assert crossings[-1] - crossings[-3] == pytest.approx(18.434502, abs=1e-6)


def test_erratum_6_a_stable_cycle_outlives_the_hopf_point():
    params = C | {"beta": 0.44}
    assert points(params)["P3"].stable
    periods = np.diff(run(WANG, 1000, params).events.to_dataframe().t.to_numpy()[::2])
    assert len(periods) > 40 and periods[-1] == pytest.approx(periods[-2], rel=1e-6)


def test_erratum_7_a_stable_node_may_be_a_focus():
    np.testing.assert_allclose(points(B)["P*"].eigenvalues, [-0.0771 + 0.0699j, -0.0771 - 0.0699j], atol=7e-5)


@settings(max_examples=15)
@given(WANG_VALUES)
def test_erratum_8_continuous_dulac_functions(params):
    first, second = WangTheory(WANG, params).dulac().values()
    assume(first or second)
    capacity = params["I0"]
    functions = [lambda I: 1 / I] * first + [lambda I: 1 / min(I, capacity), lambda I: 1] * second
    for S, I in ((1, 0.3 * capacity), (1e3, 0.3 * capacity), (1, 1.1 * capacity), (1e3, 1.1 * capacity)):
        state = {"S": S, "I": I}
        trace, growth = np.trace(jacobian(state, params)), change(WANG, state, params)["I"]
        for D in functions:
            assert D(I) * trace + growth * (D(I + 1e-6) - D(I - 1e-6)) / 2e-6 < 0


def test_dulacs_conditions():
    assert list(WangTheory(WANG, {"delta": 0.09}).dulac().values()) == [True, False]
    assert list(WangTheory(WANG, {"beta": 0.0039}).dulac().values()) == [False, True]
    assert list(WangTheory(WANG, {"delta": 0.1, "beta": 0.0041}).dulac().values()) == [False, False]
