"""The 17 reference scenarios: states, events and derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi
from tests.reference import filippov
from tests.reference.scenarios import SCENARIOS, model_of, parameters_of


@pytest.mark.parametrize("name", SCENARIOS)
def test_states_and_events_match_the_reference(name):
    scenario, model = SCENARIOS[name], model_of(name)
    solution = jaxepi.simulate(model, scenario["trajectory"]["times"], t0=0)

    states = np.stack([solution[compartment] for compartment in model.compartments], axis=1)
    np.testing.assert_allclose(states, scenario["trajectory"]["states"], rtol=1e-6, atol=1e-14)
    events = solution.events.to_dataframe()
    assert list(events.columns) == ["t", "kind", "switch"]
    assert list(events.kind) == [event["kind"].replace("extinction", "sliding_entry") for event in scenario["events"]]
    np.testing.assert_allclose(events.t, [event["t"] for event in scenario["events"]], rtol=0, atol=1e-6)


@jax.jit
def sensitivities(model, ts, chosen):
    def states(chosen):
        solution = jaxepi.simulate(model, ts, chosen, t0=0, rtol=1e-11)
        return jnp.stack([solution[compartment] for compartment in model.compartments], axis=1)

    return jax.jacfwd(states)(chosen)


@pytest.mark.parametrize("name", SCENARIOS)
def test_derivatives_match_finite_differences_of_scipy(name):
    scenario, model = SCENARIOS[name], model_of(name)
    ts = np.array(scenario["trajectory"]["times"][-4:], float)
    values = {**parameters_of(scenario), **dict(zip(model.compartments, scenario["initial_state"], strict=True))}
    names = [*list(model.parameters)[-6:], "S", "I"]  # the treatment's parameters come last

    found = sensitivities(model, ts, {key: float(values[key]) for key in names})

    def solve(changed):
        return filippov.solve(scenario, changed, [changed[key] for key in model.compartments], ts)

    floor = 1e-3 * np.abs(solve(values)).max()
    for key in names:
        size = values[key] or 1e-2
        expected = filippov.differences(lambda x, key=key: solve({**values, key: x}), values[key], 1e-5 * size)
        np.testing.assert_allclose(found[key], expected, atol=1e-6 * max(np.abs(expected).max(), floor / size), rtol=0)
