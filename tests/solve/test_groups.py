"""Models with age groups and regions."""

import jax
import numpy as np
import pandas as pd
from scipy.linalg import expm

import jaxepi
from jaxepi import By, Flow, Model
from tests.reference.filippov import differences

REGIONS = Model(
    groups={"region": ["north", "south"]},
    parameters={"B": [[0.3, 0.05], [0.08, 0.25]], "threshold": {"south": 25, "north": 40}},
    initial={"S": [995, 1000], "I": [5, 0], "R": 0},
    flows={
        "infection": Flow("S", "I", "S * (B @ I) / 1000"),
        "recovery": Flow("I", "R", "0.1 * I"),
        "removal": Flow("I", "R", "2 * I if I > threshold else 0"),
    },
)


def test_two_regions_slide_at_once():
    solution = jaxepi.simulate(REGIONS, [0, 25, 200])
    np.testing.assert_allclose(solution["I"][1], [40, 25], rtol=1e-9)
    np.testing.assert_allclose(solution["S"][1:], [[772.790, 841.281], [160.116, 230.567]], atol=6e-4)
    assert set(solution.events.to_dataframe().switch) == {"I > threshold [north]", "I > threshold [south]"}
    assert solution.to_xarray().S.sel(region="south", t=25) == solution["S[south]"][1]
    assert solution.to_dataframe().loc[(25, "north"), "I"] == solution["I"][1, 0]


def test_events_at_one_instant_keep_their_own_derivatives():
    twins = {"B": np.array([[0.3, 0.05], [0.05, 0.3]]), "S": 995, "I": 5}

    def treated(threshold):
        solution = jaxepi.simulate(REGIONS, [0, 200], {**twins, "threshold": threshold}, rtol=1e-11)
        return solution.total("removal")[-1]

    expected = differences(lambda north: treated(np.array([north, 40])), 40, 1e-4)
    np.testing.assert_allclose(jax.jacfwd(treated)(np.array([40.0, 40.0])), [expected, expected[::-1]], rtol=1e-5)


def test_final_size_by_age(public_data):
    table = pd.read_csv(public_data / "polymod_uk_3group.csv", index_col="age")
    contacts = table.drop(columns="population").rename(columns=lambda name: name.removeprefix("c_"))
    model = Model(
        groups={"age": list(table.index)},
        parameters={"C": contacts.iloc[::-1], "N": table.population, "s": [1, 0.5, 0.5], "gamma": 0.2},
        initial={"S": "N - I", "I": 1, "R": 0},
        flows={"infection": Flow("S", "I", "1.5 * gamma * s * S * (C @ I)"), "recovery": Flow("I", "R", "gamma * I")},
    )
    np.testing.assert_allclose(jaxepi.simulate(model, [0, 5000])["R / N"][-1], [0.32850, 0.10532, 0.06995], atol=1e-5)


def test_movement_and_ageing_with_an_empty_group():
    moves, ageing = np.array([[9, 0.1, 0], [0.3, 9, 0], [0, 0, 9]]), np.array([0.2, 0.7])
    start = np.array([[100.0, 20, 0], [5, 50, 0]])
    model = Model(
        groups={"age": ["child", "adult"], "region": ["a", "b", "empty"]},
        parameters={"M": moves, "ageing": ageing, "beta": 0.5},
        initial={"P": By(["region", "age"], start.T), "count": By([], 0)},
        define={"N": "sum(P, age)"},
        flows={
            "travel": Flow("P", "P", "M * P", between="region"),
            "ageing_up": Flow("P", "P", "ageing * P", advance="age"),
            "tally": Flow(None, "count", "sum(beta / N * P)"),
        },
    )
    travel = moves - np.diag(moves.sum(axis=1))
    generator = np.kron(np.eye(2), travel.T) + np.kron([[-0.2, 0], [0.2, 0]], np.eye(3))

    def last(beta):
        solution = jaxepi.simulate(model, [0, 4], {"beta": beta}, peaks=["sum(P[adult])"])
        return solution["P"][-1], solution["count"][-1], solution.peak("sum(P[adult])")

    (people, count, peak), slopes = jax.jvp(last, (0.5,), (1.0,))
    np.testing.assert_allclose(people.ravel(), expm(4 * generator) @ start.ravel(), rtol=1e-7)
    np.testing.assert_allclose([count, slopes[1], peak], [4, 8, people[1].sum()], rtol=1e-7)


def test_a_switch_that_meets_itself_through_a_sum_still_mixes_whole_fields():
    model = Model(
        groups={"region": ["a", "b"]},
        parameters={"level": [1, 100]},
        initial={"x": 0, "y": 0},
        define={"on": "x > level"},
        equations={"x": "1 - 4 * on * sum(on)", "y": "on"},
    )
    np.testing.assert_allclose(jaxepi.simulate(model, [0, 5])["y"][-1], [(5 - 1) / 4, 0], atol=1e-8)
