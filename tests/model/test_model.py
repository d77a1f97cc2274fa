"""Declaring a model: what it accepts, what it refuses, and how it prints."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxepi
from jaxepi import By, Flow, Model
from jaxepi._model import Point, initial_state, unpack

SIR = Model(
    parameters={"beta": 1.5, "gamma": 0.5},
    initial={"S": 762, "I": 1, "R": 0},
    define={"N": "S + I + R"},
    flows={"infection": Flow("S", "I", "beta * S * I / N"), "recovery": {"from": "I", "to": "R", "rate": "gamma * I"}},
)
GROUPS = {"age": ["child", "adult"], "region": ["north", "south"]}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"flows": {"recovery": Flow("I", "R", "gama * I")}},
            r"flows.recovery.rate: unknown name 'gama'. Did you mean 'gamma'",
        ),
        (
            {"flows": {"recovery": Flow("I", "r", "I")}},
            r"flows.recovery.to: 'r' is not a compartment.*Did you mean 'R'",
        ),
        ({"flows": {"recovery": {"from": "I", "rat": "I"}}}, r"unknown key 'rat'. Did you mean 'rate'"),
        ({"flows": {"recovery": {"from": "I"}}}, "`rate` is missing"),
        ({"flows": {"recovery": Flow("I", "I", "I")}}, "both 'I'"),
        ({"parameters": {"beta": None}}, r"unknown name 'beta'.*\[parameters\]"),
        ({"parameters": {"beta": "1.5"}}, "without quotes"),
        ({"parameters": {"beta": [1, 2]}}, r"declare \[groups\]"),
        ({"parameters": {"I": 1}}, r"already a name in \[parameters\]"),
        ({"parameters": {"t": 1}}, "own meaning"),
        ({"define": {"N": "M", "M": "S + N"}}, "cycle: (N -> M -> N|M -> N -> M)"),
        ({"initial": {"S": "N - 1"}}, "cycle: S -> S"),
        ({"define": {"N": "S + * I"}}, r"define.N: unexpected '\*' at column 5"),
        ({"define": {"N": "2 S"}}, r"operator such as `\*` missing"),
        ({"define": {"N": "S if I > 1"}}, "needs an `else`"),
        ({"define": {"N": "S if I else 1"}}, "Compare it"),
        ({"define": {"N": "S if I == 0 else 1"}}, "equality"),
        ({"define": {"N": "(I > 1) & (S > 1)"}}, "Write `and`"),
        ({"define": {"N": "beta(S + 1)"}}, "To multiply"),
        ({"define": {"N": "9**9**9**9"}}, "not a finite number"),
        ({"define": {"N": "__import__('os')"}}, "unknown function"),
        ({"define": {"N": "total(recover)"}}, "Did you mean 'recovery'"),
        ({"equations": {"I": "1"}}, "also has an equation"),
        ({"triggers": {"lockdown": {"on": "I"}}}, "triggers.lockdown.on: .*Compare it"),
        ({"triggers": {"lockdown": {"on": "I > 1", "delay": "I"}}}, "changes during a run"),
        ({"series": {"mobility": {"times": [2, 1], "values": [1, 1]}}}, "must be finite and increase"),
        ({"transfers": {"jab": {"from": "S", "amount": 1, "at": "2021-03-01"}}}, "start_date"),
        ({"groups": GROUPS, "parameters": {"beta": [1, 2]}}, "could be for age or region"),
        ({"groups": GROUPS, "parameters": {"beta": {"child": 1}}}, "no value for 'adult'"),
        ({"groups": GROUPS, "parameters": {"beta": By(["age", "age"], np.eye(2))}}, "still a matrix over age"),
        ({"groups": GROUPS, "define": {"N": "S[nort]"}}, "Did you mean 'north'"),
        ({"flow": {}}, "Did you mean 'flows'"),
    ],
)
def test_mistakes_are_named_with_their_place_and_fix(change, words):
    with pytest.raises(jaxepi.InputError, match=words):
        SIR.replace(**change)


def test_a_model_prints_its_equations():
    assert "dI/dt = beta * S * I / N - gamma * I\n" in str(SIR)
    assert r"\frac{dI}{dt} &= \frac{\beta \, S \, I}{N} - \gamma \, I" in SIR._repr_latex_()


TABLE = pd.DataFrame([[4, 3], [2, 1]], index=["adult", "child"], columns=["south", "north"])


@pytest.mark.parametrize(
    "value",
    [
        TABLE,
        TABLE.T,
        By(["region", "age"], [[1, 3], [2, 4]]),
        {"north": {"child": 1, "adult": 3}, "south": {"adult": 4, "child": 2}},
        xr.DataArray(TABLE, dims=["age", "region"]).T,
    ],
)
def test_labelled_values_land_in_their_groups(value):
    system, values = unpack(SIR.replace(groups=GROUPS, parameters={"beta": value}, initial={"I": value}))
    point = Point(system, 0.0, initial_state(system, 0.0, values), values)
    np.testing.assert_array_equal(point.value(system.quantity("beta + 10 * I")), [[11, 22], [33, 44]])


def test_a_contact_matrix_has_a_row_for_each_group_at_risk():
    model = SIR.replace(groups={"age": GROUPS["age"]}, parameters={"C": [[1, 2], [3, 4]]}, initial={"I": [10, 1]})
    system, values = unpack(model)
    point = Point(system, 0.0, initial_state(system, 0.0, values), values)
    expected = {"C @ I": [12, 34], "I @ C": [13, 24], "C[child, adult]": 2, 'I * (age == "adult")': [0, 1]}
    for text, value in expected.items():
        np.testing.assert_array_equal(point.value(system.quantity(text)), value)


def test_channels_add_up_to_the_derivative():
    model = SIR.replace(
        groups=GROUPS,
        parameters={"M": By(["region", "region"], [[5, 0.1], [0.2, 5]])},
        initial={"I": TABLE, "D": By([], 0)},
        flows={
            "travel": Flow("I", "I", "M * I", between="region"),
            "ageing": Flow("I", "R", "0.3 * I", advance="age"),
            "death": Flow("I", "D", "0.01 * I"),
        },
    )
    system, values = unpack(model)
    point, channels = Point(system, 0.0, initial_state(system, 0.0, values), values), system.channels()
    change = np.zeros(system.width + 1)
    for index, sign in zip(channels, (-1, 1, 1), strict=True):
        np.add.at(change, index, sign * point.rates())
    np.testing.assert_allclose(point.change(), change[:-1], atol=1e-13)
    for copy in (Model(**model.to_dict()), pickle.loads(pickle.dumps(model))):
        assert unpack(copy)[0] == system and copy.to_dict() == model.to_dict()
