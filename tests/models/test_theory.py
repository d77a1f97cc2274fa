"""What holds for all the papers' results."""

import jax
import numpy as np
import pytest

import jaxepi
from jaxepi import Flow, models
from tests.reference.scenarios import SCENARIOS, parameters_of, states_of

from .common import ELKHAIR, GUO, GUO_CONSTANT, LUO, WANG, ZHANG, ZHANG_CONSTANT, bilinear_elkhair, run


def theory_of(scenario):
    kind = scenario["treatment"]["kind"]
    params = parameters_of(scenario) | dict(zip(states_of(scenario), scenario["initial_state"], strict=True))
    match scenario["model"].split("20")[0]:
        case "guo":
            params["lambda"] = params.pop("lam")
            return models.GuoTheory(GUO_CONSTANT if kind == "constant" else GUO, params)
        case "zhang":
            return models.ZhangTheory(ZHANG_CONSTANT if kind == "constant" else ZHANG, params)
        case "wang":
            return models.WangTheory(WANG, params)
        case "luo":
            return models.LuoTheory(LUO, params)
    if kind == "saturated":
        del params["alpha1"], params["alpha2"]
        return models.ElkhairTheory(bilinear_elkhair("saturated", r=1, k=1), params)
    return models.ElkhairTheory(ELKHAIR, {"r1": 0} | params)


def derived(theory):
    match theory:
        case models.WangTheory() | models.ElkhairTheory():
            return theory.thresholds()
        case models.LuoTheory():
            return theory.thresholds() | dict(zip(("b0", "b1", "b2"), theory.quadratic(), strict=True))
        case models.GuoTheory() if theory.hypotheses()["A2"]:
            start = float(theory.lyapunov({"S": 90, "I": 2}, "settling").value)
            return {"eta_star": theory.holding_rate(10), "delta": theory._margin, "B": start} | {
                "t_star": theory.settling_bound()
            }
    return (
        {"t_star": theory.extinction_bound()} if theory.r0() <= 1 else {"smallest_sliding_c2": theory.holding_rate(30)}
    )


@pytest.mark.parametrize("name", SCENARIOS)
def test_closed_forms_match_the_reference(name):
    scenario = SCENARIOS[name]
    theory = theory_of(scenario)
    assert theory.r0() == pytest.approx(scenario["R0"], rel=1e-9)
    for point, expected in zip(theory.equilibria(), scenario["equilibria"], strict=True):
        assert list(point.state.values()) == pytest.approx(expected["state"], rel=1e-9)
        assert (point.stable, point.sliding) == (expected["stable"], expected["sliding"])
        assert point.treated == pytest.approx(expected["treatment_flux"], rel=1e-9)
        # The reference also has the eigenvalue of R, or of the total of the fractions: minus the death rate.
        values = scenario["parameters"]
        left_out = [] if "wang" in name else [-next(values[key] for key in ("d", "mu", "b") if key in values)]
        reference = np.poly([complex(*pair) for pair in expected["eigenvalues"]])
        np.testing.assert_allclose(np.poly([*point.eigenvalues, *left_out]), reference, rtol=1e-8, atol=1e-15)
    if scenario["derived"]:
        found = derived(theory)
        assert {key: found[key] for key in scenario["derived"]} == pytest.approx(scenario["derived"], rel=1e-8)


def test_spelling_order_definitions_and_counters_do_not_change_the_model():
    sections = GUO.to_dict() | {"initial": {"I": "threshold / 5", "R": 0, "S": 90}, "define": {"force": "lambda*S"}}
    sections["flows"] |= {"infection": Flow("S", "I", "I*force"), "bed_days": Flow(rate="I")}
    theory = models.GuoTheory(jaxepi.Model(**sections))
    assert theory.equilibria()[1].state == pytest.approx({"I": 10, "R": 30, "S": 50})
    assert theory.settling_bound() == pytest.approx(152.66065387)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.GuoTheory(ZHANG), "compartments are not S, I, R"),
        (lambda: models.GuoTheory(GUO.replace(flows={"waning": Flow("R", "S", "R")})), "has the flow 'waning'"),
        (lambda: models.GuoTheory(GUO.replace(flows={"birth": None})), "lacks the flow 'birth'"),
        (lambda: models.GuoTheory(GUO.replace(groups={"age": ["a", "b"]})), "groups"),
        (lambda: models.GuoTheory(GUO.replace(flows={"treatment": Flow("I", "S", "I")})), "from I to R"),
        (lambda: models.GuoTheory(models.guo2012(treatment=models.Rate("I if t > 3 else 0"))), "more than I"),
        (lambda: models.GuoTheory(models.guo2012(treatment=models.Rate("I * S"))), "more than I"),
        (lambda: models.ZhangTheory(models.zhang2015(incidence=models.incidence("standard"))), "is not `beta"),
        (lambda: models.WangTheory(models.wang2014(treatment=models.treatment("none"))), "lacks the flow"),
        (lambda: models.LuoTheory(models.luo2011_counts()), r"luo2011\(\)"),
        (lambda: models.ElkhairTheory(models.elkhair2017(incidence=models.incidence("standard"))), "than S and I"),
        (lambda: models.GuoTheory(params={"d": 0}), "d to be finite and positive"),
        (lambda: models.WangTheory(params={"beta": -1}), "beta to be finite and nonnegative"),
        (lambda: models.GuoTheory(params={"I": -1}).equilibria(), "initial.I"),
        (lambda: models.GuoTheory(params={"c1": -0.4}).r0(), "flows.treatment: the rate is -"),
        (lambda: models.GuoTheory(params={"c2": np.inf}).equilibria(), "flows.treatment: the rate is inf"),
        (lambda: models.ElkhairTheory(params={"beta": -1}).equilibria(), "flows.infection: the rate is -"),
        (lambda: models.GuoTheory(params={"lamda": 1}), "Did you mean 'lambda'"),
        (lambda: jax.grad(lambda d: models.GuoTheory(params={"d": d}).r0())(0.1), "plain numbers"),
        (lambda: models.GuoTheory().lyapunov({"S": 1, "I": 1}, "endemc"), "Did you mean 'endemic'"),
        (lambda: models.GuoTheory().lyapunov({"S": 1}), "values of S, I"),
        (lambda: models.GuoTheory().lyapunov({"S": [1, 2], "I": [1, 2, 3]}), "differ in shape"),
        (lambda: models.GuoTheory(params={"A": 1}).lyapunov({"S": 1, "I": 1}, "endemic"), "no endemic"),
        (lambda: models.GuoTheory().lyapunov(run(GUO, 9, {"c2": 1})), "another value of c2"),
        (lambda: models.GuoTheory().lyapunov(run(GUO_CONSTANT, 9)), "another model"),
    ],
)
def test_results_are_refused_where_they_do_not_apply(build, message):
    with pytest.raises(jaxepi.InputError, match=message):
        build()


@pytest.mark.parametrize("scale", [1e-4, 1e9])
def test_results_do_not_depend_on_the_size_of_the_population(scale):
    params = {"A": 10 * scale, "lambda": 0.01 / scale, "threshold": 10 * scale, "S": 90 * scale, "I": 2 * scale}
    theory = models.GuoTheory(GUO, params)
    assert theory.equilibria()[1].state == pytest.approx({"S": 50 * scale, "I": 10 * scale, "R": 30 * scale})
    assert theory.settling_bound() == pytest.approx(152.66065387)


def test_results_are_the_same_where_jax_works_in_float32():
    with jax.enable_x64(False):
        assert models.GuoTheory(models.guo2012()).settling_bound() == pytest.approx(152.66065387)
        assert all(models.ElkhairTheory(models.elkhair2017()).hypotheses().values())
