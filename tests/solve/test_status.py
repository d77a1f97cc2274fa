"""Each way to fail has a status that names the time and the cause, and leaves NaN."""

import jax
import numpy as np
import pytest

import jaxepi
from jaxepi import Flow, Model

TROUBLE = Model(
    parameters={"root": 0, "square": 0, "drain": 0, "fast": 0},
    initial={"S": 10, "I": 1},
    flows={
        "rooted": Flow(None, "I", "sqrt(4 - root * t)"),
        "explosion": Flow(None, "S", "square * S^2"),
        "vaccination": Flow("S", None, "drain"),
        "decay": Flow("I", None, "fast * I"),
    },
)


@pytest.mark.parametrize(
    ("params", "reason", "time", "culprit", "words"),
    [
        ({"root": 1}, "not_finite", 4, "rooted", "the flow 'rooted' is not finite"),
        ({"square": 0.025}, "blow_up", 4, "S", "'S' grows without bound"),
        ({"drain": 2.5}, "negative", 4, "S", "drained by the flow 'vaccination'"),
    ],
)
def test_a_failure_names_its_time_and_cause(params, reason, time, culprit, words):
    solution = jaxepi.simulate(TROUBLE, [0, 3, 5, 10], params, throw=False)
    assert not solution.ok
    assert (solution.status.reason, solution.status.culprit) == (reason, culprit)
    np.testing.assert_allclose(solution.status.time, time, rtol=1e-6)
    assert np.isfinite(solution["S"]).tolist() == [True, True, False, False]
    assert np.isnan(solution.peak("I")) and np.isnan(solution["drain"][-1])
    with pytest.raises(jaxepi.ComputationError, match=words):
        jaxepi.simulate(TROUBLE, [0, 10], params)


def test_a_stiff_model_is_told_to_change_solver():
    with pytest.raises(jaxepi.ComputationError, match=r"all 1,000 steps.*kvaerno5"):
        jaxepi.simulate(TROUBLE, [0, 10], {"fast": 1e7}, max_steps=1000)


def test_a_failure_under_a_transformation_is_nan_in_value_and_derivative():
    @jax.jit
    def last(drain, ts):
        def function(drain):
            solution = jaxepi.simulate(TROUBLE, ts, {"drain": drain})
            return solution["S"][-1], solution.status.code

        return jax.value_and_grad(function, has_aux=True)(drain)

    (value, code), slope = last(0.5, np.array([0.0, 10.0]))
    np.testing.assert_allclose([value, slope, code], [5, -10, 0])
    for drain, ts in [(2.5, [0.0, 10.0]), (np.nan, [0.0, 10.0]), (0.5, [10.0, 0.0])]:
        (value, code), slope = last(drain, np.array(ts))
        assert np.isnan(value) and np.isnan(slope) and code != 0


def test_switching_that_accumulates_is_reported():
    model = Model(initial={"x": 1, "v": 0}, equations={"x": "v", "v": "-2 * sign(x) - sign(v)"})
    status = jaxepi.simulate(model, [0, 20], throw=False).status
    assert status.reason == "chatter" and status.culprit in model.switches
    # Each half turn takes 4/3 of the fall to x = 0, and is shorter than the last by the root of 3.
    np.testing.assert_allclose(status.time, np.sqrt(2) * 4 / 3 / (1 - 3**-0.5), rtol=1e-5)
    assert status.steps < 5000


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ts": [0, 2, 1]}, r"not sorted: 1 \(entry 2\) follows 2"),
        ({"ts": []}, "expected a list of output times"),
        ({"ts": [0, np.nan]}, "entry 1 is not finite"),
        ({"ts": range(10**12)}, "over the limit"),
        ({"ts": np.array(["2020-01-01"], "datetime64[D]")}, "start_date"),
        ({"t0": 1}, "first output is at 0"),
        ({"params": {"drian": 1}}, "Did you mean 'drain'"),
        ({"params": {"drain": np.nan}}, "is NaN"),
        ({"params": {"drain": [1, 2]}}, "expected one number"),
        ({"params": {"S": -1}}, "below zero"),
        ({"rtol": 0}, "rtol: expected one positive number"),
        ({"smoothing": -1}, "smoothing: expected one positive number"),
        ({"smoothing": {"I > 3": 1}}, "no switch 'I > 3'"),
        ({"solver": "tsit"}, "Did you mean 'tsit5'"),
        ({"plan": "gpu"}, "unknown plan"),
        ({"max_steps": 0.5}, "whole number"),
    ],
)
def test_bad_arguments_are_refused(options, words):
    with pytest.raises(jaxepi.InputError, match=words):
        jaxepi.simulate(TROUBLE, **{"ts": [0, 1], **options})
