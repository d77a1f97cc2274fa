import pickle

import numpy as np
import pytest

import jaxepi
from jaxepi import Flow, models

from .common import change

S, R, N = 70.0, 5.0, 87.0
INCIDENCES = [
    ("bilinear", {}, 0.3 * S * 12),
    ("standard", {}, 0.3 * S * 12 / N),
    ("saturated_in_s", {"alpha1": 0.2}, 0.3 * S * 12 / 15),
    ("saturated_in_i", {"alpha2": 0.5}, 0.3 * S * 12 / 7),
    ("beddington_deangelis", {"alpha1": 0.2, "alpha2": 0.5}, 0.3 * S * 12 / 21),
    ("non_monotone", {"alpha2": 0.5}, 0.3 * S * 12 / 73),
]
TREATMENTS = [  # at I = 0, 2, 12 and 40
    ("none", {}, [0, 0, 0, 0]),
    ("linear", {"r": 0.5}, [0, 1, 6, 20]),
    ("constant", {"r": 3}, [0, 3, 3, 3]),
    ("steps", {"c1": 1, "c2": 2, "threshold": 12}, [0, 2, 12, 80]),
    ("steps", {"rates": [1, 2], "thresholds": [11]}, [0, 2, 24, 80]),
    ("steps", {"rates": [0, 1, 3, 2], "thresholds": [1, 10, 20]}, [0, 2, 36, 80]),
    ("capacity", {"r": 0.5, "I0": 10}, [0, 1, 5, 5]),
    ("saturated", {"r": 3, "k": 0.5}, [0, 3, 36 / 7, 120 / 21]),
    ("half_saturation", {"r": 6, "omega": 2}, [0, 3, 36 / 7, 120 / 21]),
    ("quadratic", {"r": 2, "g": 0.1}, [0, 3.6, 9.6, 0]),
    ("convex", {"r1": 0.5, "r2": 0.5}, [0, 1, 72 / 7, 800 / 21]),
]


@pytest.mark.parametrize(("kind", "values", "expected"), INCIDENCES)
def test_incidence(kind, values, expected):
    model = models.sir(incidence=models.incidence(kind, **values))  # beta stays the model's
    assert -change(model, {"S": S, "I": 12, "R": R})["S"] == pytest.approx(expected)


@pytest.mark.parametrize(("kind", "values", "expected"), TREATMENTS)
def test_treatment(kind, values, expected):
    model = models.sir(gamma=0, treatment=models.treatment(kind, **values))
    assert [change(model, {"S": S, "I": I})["R"] for I in (0, 2, 12, 40)] == pytest.approx(expected)


@pytest.mark.parametrize("name", models.catalogue())
def test_every_function_combines_with_every_model(name):
    base = models.get(name)
    for (kind, values, _), (other, more, _) in zip(TREATMENTS, INCIDENCES * 2, strict=False):
        treatment = models.treatment(kind, **values)
        treatment = treatment.rename(**{key: f"{key}_treated" for key in treatment.parameters})
        incidence = models.incidence(other, beta=0.7, **more)
        model = models.combine(base, incidence=incidence, treatment=treatment)
        assert model.flows["infection"].rate == incidence.expression
        assert ("treatment" in model.flows) == (kind != "none")
        assert model.parameters.items() >= {**incidence.parameters, **treatment.parameters}.items()


def test_a_users_model_with_other_names_and_groups():
    model = jaxepi.Model(
        groups={"age": ["young", "old"]},
        parameters={"q": 1, "unused": 2},
        initial={"X": [90, 40], "Y": [10, 10], "Z": 0},
        flows={"spread": Flow("X", "Y", "q * X * Y", new_infection=True)},
    )
    rates = {"incidence": models.incidence("standard", beta=[1, 2]), "treatment": models.treatment("linear", r=0.1)}
    combined = models.combine(model, **rates, susceptible="X", infectious="Y", to="Z")
    assert combined.flows == {
        "spread": Flow("X", "Y", "beta * X * Y / N", new_infection=True),
        "treatment": Flow("Y", "Z", "r * Y"),
    }
    assert combined.to_dict()["define"] == {"N": "X + Y + Z"}
    assert list(combined.parameters) == ["unused", "beta", "r"]
    np.testing.assert_array_equal(combined.parameters["beta"], [1, 2])


def test_a_parameter_that_something_else_reads_is_kept():
    model = models.zhang2015().replace(define={"full": "I / threshold"})
    combined = models.combine(model, treatment=models.treatment("none"))
    assert {"c1", "c2", "threshold"} & set(combined.parameters) == {"threshold"}


def test_rename_leaves_numbers_labels_and_longer_names_alone():
    rate = models.Rate('1e3 * e3 * e3x * I["e3"]', e3=2).rename(e3="κ")
    assert (rate.expression, dict(rate.parameters)) == ('1e3 * κ * e3x * I["e3"]', {"κ": 2})
    assert repr(pickle.loads(pickle.dumps(rate))) == repr(rate)


LINEAR = models.treatment("linear", r=1)
TWO_ROUTES = jaxepi.Model(
    initial={"S": 9, "I": 1}, flows={name: Flow("S", "I", "S * I", new_infection=True) for name in "ab"}
)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.treatment("satured"), "Did you mean 'saturated'"),
        (lambda: models.incidence("saturated_in_I"), "Did you mean 'saturated_in_i'"),
        (lambda: models.treatment("capacity", i0=1), "Did you mean 'I0'"),
        (lambda: models.treatment("steps", rates=[0, 1]), "either"),
        (lambda: models.treatment("steps", rates=[0, 1], thresholds=[1, 2]), "one longer"),
        (lambda: models.treatment("steps", rates=[0, 1, 2], thresholds=[2, 1]), "must increase"),
        (lambda: models.sir(treatment=models.treatment("saturated", r=1)), "needs a value for 'k'"),
        (lambda: models.luo2011(treatment=models.treatment("saturated", r=1, k=1)), "already uses 'k'"),
        (lambda: models.luo2011(treatment=models.treatment("saturated", r=1)), "already uses 'k'"),
        (lambda: models.combine(models.sir(), treatment=LINEAR, infectious="H"), "no compartment 'H'"),
        (lambda: models.combine(models.sir(), treatment=LINEAR, to="H"), "'H' is not a compartment"),
        (lambda: models.combine(TWO_ROUTES, incidence=models.incidence("bilinear", beta=1)), "2 flows"),
        (lambda: models.combine("sir", treatment=LINEAR), "expected a jaxepi.Model"),
        (lambda: models.Rate("r * I", k=1), "no parameter 'k'"),
        (lambda: models.Rate("r *"), "ends early"),
        (lambda: models.Rate(lambda I: I), "as text"),
        (lambda: LINEAR.rename(r="I"), "would become one"),
        (lambda: LINEAR.rename(r="a + b"), "cannot be a name"),
        (lambda: LINEAR.rename(k="a"), "no name 'k'"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(jaxepi.InputError, match=message):
        build()
