import numpy as np
import pytest
from hypothesis import given, settings
from scipy import integrate

import jaxepi
from jaxepi import Flow, models
from jaxepi.models import ElkhairTheory, Rate

from .common import ELKHAIR, ELKHAIR_VALUES, assert_derivative, assert_never_rises, bilinear_elkhair, change, run

STATE = {"S": 60.0, "E": 3.0, "I": 7.0}


def failing(model, params=None):
    return {name for name, check in ElkhairTheory(model, params).hypotheses().items() if not check}


def incidence(S, I):
    return 0.1 * S * I / (1 + 0.9 * S + 0.9 * I)


def treatment(I):
    return 0.5 * I**2 / (1 + 0.1 * I)


def slope(function, x):
    return function(x + 1e-20j).imag / 1e-20


@settings(max_examples=20)
@given(ELKHAIR_VALUES)
def test_lyapunov_functions_never_rise_and_the_lozinskii_bound_holds(params):
    theory, solution = ElkhairTheory(ELKHAIR, params), run(ELKHAIR, 100, params)
    assert_never_rises(theory.lyapunov(solution))
    assert_derivative(theory, ELKHAIR, {name: params[name] for name in "SEI"}, params, None)
    terms = theory.lozinskii(solution)
    np.testing.assert_allclose(terms.measure, np.maximum(terms.g1, terms.g2), atol=1e-12)
    assert (terms.measure <= terms.bound + 1e-12).all()


def test_the_integrals_in_the_lyapunov_functions():
    theory, S = ElkhairTheory(), np.array([1e-3, 20, 300])
    point = theory.equilibria()[1].state
    area = [
        integrate.quad(lambda x: 1 - incidence(point["S"], point["I"]) / incidence(x, point["I"]), point["S"], end)[0]
        for end in S
    ]
    np.testing.assert_allclose(theory.lyapunov(point | {"S": S}).value, area, rtol=1e-8)
    free = ElkhairTheory(ELKHAIR, {"beta": 0.01}).lyapunov({"S": [*S, 0], "E": 0, "I": 0}).value
    np.testing.assert_allclose(free, [*(S - 100 - 100 * np.log(S / 100)) / 91, np.inf], rtol=1e-10)


def test_the_lozinskii_measure_against_its_definition():
    with pytest.warns(jaxepi.JaxepiWarning, match=r"\(T1\) fails"):
        terms = ElkhairTheory(bilinear_elkhair("saturated", r=1, k=1)).lozinskii(STATE)
    corners = np.array([[1, 1, 0], [1, -1, 0], [1, 0, 1], [1, 0, -1]])  # of the norm's unit ball, up to sign
    moved = np.abs(corners + 1e-7 * corners @ terms.matrix.T)
    assert terms.measure == pytest.approx((np.maximum(moved[:, 0], moved[:, 1:].sum(1)).max() - 1) / 1e-7)
    assert terms.measure > terms.bound


@pytest.mark.parametrize(
    ("rates", "expected"),
    [
        ({"incidence": models.incidence("non_monotone")}, {"H1"}),
        ({"incidence": Rate("beta * S * I^2")}, {"H2"}),
        ({"incidence": Rate("beta * S * sqrt(I)")}, {"H2"}),
        ({"incidence": Rate("beta * S * (I + 1)")}, {"H0", "H2"}),
        ({"incidence": Rate("beta * min(S, 50) * I")}, {"smooth", "H1"}),
        ({"incidence": Rate("beta * S * I * (0.5 if I > 10 else 1)")}, {"smooth", "H1"}),
        ({"treatment": Rate("1 + I^2")}, {"T0", "T1", "smooth"}),
        ({"treatment": Rate("max(I - 5, 0)^2")}, set()),
        ({"treatment": models.treatment("none")}, set()),
        ({"treatment": models.treatment("steps", c1=0, c2=1, threshold=3)}, {"smooth"}),
    ],
)
def test_hypotheses_find_counterexamples(rates, expected):
    assert failing(models.elkhair2017(**rates)) == expected


def test_a_check_says_that_it_is_no_proof():
    assert "not a proof" in repr(ElkhairTheory().hypotheses()["T1"])


def test_an_incidence_that_jumps_is_left_to_the_general_search():
    model = models.elkhair2017(incidence=Rate("beta * S * I * (0.5 if I > 10 else 1)"))
    with pytest.raises(jaxepi.InputError, match=r"jaxepi\.equilibria"):
        ElkhairTheory(model).equilibria()


def test_with_steps_it_is_zhangs_model():
    rates = {"incidence": models.incidence("bilinear"), "treatment": models.treatment("steps", c1=0, c2=1, threshold=3)}
    model = models.elkhair2017(**rates)
    zhang = models.zhang2015(Lambda=0.5, mu=0.005, alpha=0, gamma=0.02, epsilon=0.1, beta=0.1, c2=1, threshold=3)
    ours, theirs = ElkhairTheory(model).equilibria()[1], models.ZhangTheory(zhang).equilibria()[1]
    assert ours.sliding and theirs.sliding
    assert ours.state == pytest.approx(theirs.state) and ours.polynomial == pytest.approx(theirs.polynomial)


def test_the_fold_with_saturated_treatment():
    model = bilinear_elkhair("saturated", r=1, k=1)
    fold = ElkhairTheory(model).thresholds()["beta_fold"]
    assert fold == pytest.approx(0.005644701, abs=5e-10)
    before, after = (ElkhairTheory(model, {"beta": fold * factor}) for factor in (1 - 1e-9, 1 + 1e-9))
    assert len(before.equilibria()) == 1
    # These two share a cell of the search's grid.
    assert [point.state["I"] for point in after.equilibria()[1:]] == pytest.approx(sorted(np.roots(after.quadratic())))
    other_form = ElkhairTheory(bilinear_elkhair("half_saturation", r=1, omega=1), {"r": 3, "omega": 2})
    assert other_form.thresholds() == pytest.approx(ElkhairTheory(model, {"r": 1.5, "k": 0.5}).thresholds())
    with pytest.raises(jaxepi.InputError, match="closed form is for"):
        ElkhairTheory().thresholds()


@pytest.mark.parametrize("k", [0, 0.17, 0.19])
def test_the_bifurcation_turns_backward_with_saturation(k):
    model = bilinear_elkhair("saturated", r=1, k=1)
    theory = ElkhairTheory(model, {"k": k})
    just_under = ElkhairTheory(model, {"k": k, "beta": theory.thresholds()["beta_1"] * (1 - 1e-6)})
    assert theory.backward() == (k > 0.18) == (len(just_under.equilibria()) == 3)


def test_erratum_1_the_example_is_convex_and_concave_treatments_break_t1():
    assert treatment(1) + treatment(3) > 2 * treatment(2)
    assert not failing(ELKHAIR)
    assert failing(bilinear_elkhair("saturated", r=1, k=1)) == {"T1"}
    assert not failing(bilinear_elkhair("saturated", r=1, k=1), {"k": 0})


@pytest.mark.parametrize(
    ("kind", "values", "levels"),
    [
        ("linear", {"r": 1}, []),
        ("constant", {"r": 1}, [5 / 3, 25]),
        ("capacity", {"r": 1, "I0": 2}, [5, 50 / 3]),
        ("saturated", {"r": 1, "k": 1}, [0.39571119546, 25.270955471]),
        ("half_saturation", {"r": 1, "omega": 1}, [0.39571119546, 25.270955471]),
        ("quadratic", {"r": 1, "g": 0.1}, [20 / 3, 95 / 3]),
    ],
)
def test_errata_2_and_6_the_reviewed_treatments_are_not_covered(kind, values, levels):
    model = bilinear_elkhair(kind, **values)
    free, *endemic = ElkhairTheory(model).equilibria()
    assert free.stable and [point.state["I"] for point in endemic] == pytest.approx(levels)
    assert ("T1" in failing(model)) == bool(levels)
    assert ElkhairTheory(model).r0() == pytest.approx(4.8 if kind == "constant" else 0.8)


def test_erratum_3_the_example_depends_on_the_population_that_it_leaves_out():
    for N in (0.3436, 0.3438, 100, 1000):
        theory = ElkhairTheory(ELKHAIR, {"A": 0.005 * N})
        assert theory.r0() == pytest.approx(3.809524 * N / (1 + 0.9 * N))
        assert len(theory.equilibria()) == 1 + (N > 0.3437)


def test_erratum_4_the_measure_of_b22():
    (S, E, I), velocity, theory = STATE.values(), change(ELKHAIR, STATE), ElkhairTheory()
    by_s, by_i, by_t = slope(lambda x: incidence(x, I), S), slope(lambda x: incidence(S, x), I), slope(treatment, I)
    printed = [[-0.11 - by_s, by_i, by_i], [0.1, -0.03 - by_s - by_t, 0], [0, by_s, -0.13 - by_t]]
    np.testing.assert_allclose(models.second_compound(theory.jacobian(STATE)), printed)  # J^[2] is right
    terms, common = theory.lozinskii(STATE), velocity["E"] / E - velocity["I"] / I - 0.03
    measure = terms.matrix[1:, 1:].sum(0).max()
    assert measure == pytest.approx(common - by_t) and measure != pytest.approx(common - by_s)
    assert terms.g2 == pytest.approx(0.1 * E / I + measure)  # with sigma E / I once


def test_erratum_5_the_derivative_of_v_lacks_a_factor():
    (S, E, I), theory = STATE.values(), ElkhairTheory()
    S0, E0, I0, _ = theory.equilibria()[1].state.values()
    f, f0, mixed = incidence(S, I), incidence(S0, I0), incidence(S, I0)
    first = 0.005 * (S0 - S) * (1 - f0 / mixed) + f0 * (I / I0 - f / mixed) * (mixed / f - 1)
    first += f0 * (4 - I0 * E / (I * E0) - f0 / mixed - I / I0 * mixed / f - E0 / E * f / f0)
    last = (I - I0) / (0.1 * E0) * (treatment(I0) / I0 - treatment(I) / I)
    assert theory.lyapunov(STATE).derivative == pytest.approx(first + f0 * last)
    assert theory.lyapunov(STATE).derivative != pytest.approx(first + last)


def test_erratum_8_the_endemic_equilibrium_is_not_the_only_one():
    free, endemic = ElkhairTheory().equilibria()
    assert not any(change(ELKHAIR, free.state).values())
    assert endemic.stable and not free.stable


INCIDENCE = "beta * S * I / (1 + alpha * I^2)"


@pytest.mark.parametrize(
    ("name", "total", "misprints", "excess"),
    [
        ("hu2012", 0, [("R", "(delta - gamma) * I")], (0.03 - 0.1) * 7),
        ("li2013", 10 - 6.7 - 0.35, [("I", f"-2 * {INCIDENCE}"), ("R", "(0.3 - nu) * I")], 0.7 - 16.8 / 1.49),
        ("zhang2014", 10 - 7 - 0.14, [("S", "infection - beta * S * I / (1 + k * I)")], 5.04 / 1.07 - 5.04 / 8),
    ],
)
def test_erratum_7_the_quoted_models_do_not_balance(name, total, misprints, excess):
    model = models.get(name)
    printed = model.replace(flows={f"misprint_{to}": Flow(None, to, rate) for to, rate in misprints})
    assert sum(change(model, STATE).values()) == pytest.approx(total, abs=1e-12)  # recruits less deaths
    assert sum(change(printed, STATE).values()) == pytest.approx(total + excess)
