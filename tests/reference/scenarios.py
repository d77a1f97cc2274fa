"""The 17 scenarios of papers.json, typed as flows."""

import functools
import json
from pathlib import Path

import jaxepi
from jaxepi import Flow

REFERENCE = json.loads((Path(__file__).parent / "papers.json").read_text(encoding="utf-8"))
SCENARIOS = {scenario["id"]: scenario for scenario in REFERENCE["scenarios"]}

TREATMENTS = {
    "none": None,
    "step_rate": "c2 * I if I > threshold else c1 * I",
    "constant": "r if I > 0 else 0",
    "capacity": "delta * min(I, I0)",
    "saturated": "r * I / (1 + k * I)",
    "convex_rational": "r1 * I^2 / (1 + r2 * I)",
}


def _deaths(rate, compartments):
    return {f"death_{name}": Flow(name, None, f"{rate} * {name}") for name in compartments}


FLOWS = {
    "zhang2015_seir": {
        "birth": Flow(None, "S", "Lambda"),
        "infection": Flow("S", "E", "beta * S * I", new_infection=True),
        "onset": Flow("E", "I", "epsilon * E"),
        "recovery": Flow("I", "R", "gamma * I"),
        "disease_death": Flow("I", None, "alpha * I"),
        **_deaths("mu", "SEIR"),
    },
    "wang2014_sis": {
        "birth": Flow(None, "S", "A"),
        "infection": Flow("S", "I", "beta * S * I / (1 + alpha * S)", new_infection=True),
        "recovery": Flow("I", "S", "gamma * I"),
        "disease_death": Flow("I", None, "epsilon * I"),
        **_deaths("d", "SI"),
    },
    "luo2011_seiv": {
        "birth": Flow(None, "S", "b"),
        "infection": Flow("S", "E", "(beta * I / (1 + alpha1 * I) + gamma * V) * S", new_infection=True),
        "onset": Flow("E", "I", "epsilon * E"),
        "progression": Flow("I", "V", "k * I"),
        "recovery": Flow("V", "S", "alpha * V"),
        **_deaths("b", "SEIV"),
    },
    "guo2012_sir": {
        "birth": Flow(None, "S", "A"),
        "infection": Flow("S", "I", "lam * S * I", new_infection=True),
        "recovery": Flow("I", "R", "gamma * I"),
        "disease_death": Flow("I", None, "epsilon * I"),
        **_deaths("d", "SIR"),
    },
    "elkhair2017_seir": {
        "birth": Flow(None, "S", "A"),
        "infection": Flow("S", "E", "beta * S * I / (1 + alpha1 * S + alpha2 * I)", new_infection=True),
        "onset": Flow("E", "I", "sigma * E"),
        "recovery": Flow("I", "R", "gamma * I"),
        **_deaths("d", "SEIR"),
    },
}


def parameters_of(scenario):
    treatment = {key: value for key, value in scenario["treatment"].items() if key != "kind"}
    if "rates" in treatment:
        treatment = {"c1": treatment["rates"][0], "c2": treatment["rates"][1], "threshold": treatment["thresholds"][0]}
    return {**scenario["parameters"], **treatment}


def states_of(scenario):
    return REFERENCE["models"][scenario["model"]]["states"]


@functools.cache
def model_of(name):
    """The model of a scenario. Scenarios with the same equations share their compiled code."""
    scenario = SCENARIOS[name]
    states, flows = states_of(scenario), dict(FLOWS[scenario["model"]])
    if rate := TREATMENTS[scenario["treatment"]["kind"]]:
        flows["treatment"] = Flow("I", "R" if "R" in states else "S", rate)
    initial = dict(zip(states, scenario["initial_state"], strict=True))
    return jaxepi.Model(parameters=parameters_of(scenario), initial=initial, flows=flows)
