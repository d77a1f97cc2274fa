"""Smooth pulses that an error estimate cannot see, and quantities that come to rest on their level."""

import re

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import i0e, i1e

import jaxepi
from jaxepi import Flow, Model, Series, Trigger

# Each with its integral, for a pulse at c of width w.
PULSES = {
    "exp(-((t - c) / w)^2)": lambda w: w * np.sqrt(np.pi),
    "2^(-((t - c) / w)^2)": lambda w: w * np.sqrt(np.pi / np.log(2)),
    "tanh((t - c) / w) - tanh((t - c) / w - 30)": lambda w: 60 * w,
    "1 / (1 + exp((c - t) / w)) - 1 / (1 + exp((c - t) / w + 3))": lambda w: 3 * w,
    "(1 + ((t - c) / w)^2)^-8": lambda w: w * quad(lambda x: (1 + x * x) ** -8, -np.inf, np.inf)[0],
    "1 / (1 + ((t - c) / w)^2) > 0.5": lambda w: 2 * w,
    "exp(-((clock - c) / w)^2)": lambda w: w * np.sqrt(np.pi),
}


# One model holds them all. Those that are not under test lie far outside the run, so that they guide no step.
TOGETHER = Model(
    parameters={"w": 1} | {f"c{i}": -1e7 for i in range(len(PULSES))},
    initial={"clock": 0} | {f"x{i}": 0 for i in range(len(PULSES))},
    equations={"clock": "1"} | {f"x{i}": re.sub(r"\bc\b", f"c{i}", rate) for i, rate in enumerate(PULSES)},
)


@pytest.mark.parametrize(("index", "rate"), list(enumerate(PULSES)))
def test_a_smooth_pulse_is_found_wherever_it_lies(index, rate):
    for c in (200, 433.3, 777):
        for w in (0.02, 2.0):
            found = jaxepi.simulate(TOGETHER, [0, 1000], {f"c{index}": c, "w": w})[f"x{index}"][-1]
            assert found == pytest.approx(PULSES[rate](w), rel=1e-6), (c, w)


def test_a_yearly_pulse_has_its_value_and_derivative():
    rate = "exp(k * (cos(2 * pi * (t / 365 - 0.6)) - 1))"
    model = Model(parameters={"k": 1}, initial={"I": 0}, flows={"arrival": Flow(None, "I", rate)})
    value, slope = jax.value_and_grad(lambda k: jaxepi.simulate(model, [0, 3650], {"k": k})["I"][-1])(1e4)
    assert (value, slope) == pytest.approx((3650 * i0e(1e4), 3650 * (i1e(1e4) - i0e(1e4))), rel=1e-5)


COMPARISONS = {"over": ">", "from": ">=", "under": "<", "upto": "<="}


def counting(quantity, level):
    """A flow that counts the time for which each comparison holds, and a trigger that keeps whether it ever did."""
    tests = {name: f"{quantity} {sign} {level}" for name, sign in COMPARISONS.items()}
    flows = {f"time_{name}": Flow(None, None, test) for name, test in tests.items()}
    return flows, {f"ever_{name}": Trigger(on=test) for name, test in tests.items()}


@pytest.mark.parametrize("level", [0.0, 0.3, 70.1])
@pytest.mark.parametrize(
    ("shape", "times"),
    [
        ([-1, 0, 0, -1], [0, 10, 30, 40]),
        ([1, 0, 0, 1], [30, 40, 0, 10]),
        ([0, 0, 1, 0], [20, 40, 0, 20]),
        ([-1, 0, 0, 1], [20, 30, 10, 20]),
    ],
)
def test_a_series_that_rests_on_its_level_is_compared_as_written(level, shape, times):
    flows, triggers = counting("u", "level")
    series = {"u": Series([0, 10, 20, 30], level + 0.7 * np.array(shape), "linear")}
    model = Model(parameters={"level": level}, initial={"x": 1}, flows=flows, triggers=triggers, series=series)
    run = jaxepi.simulate(model, [0, 40])
    assert [run.total(name)[-1] for name in flows] == pytest.approx(times, abs=1e-7)
    assert [run[name][-1] for name in triggers] == [time > 0 for time in times]


@pytest.mark.parametrize("kept", ["flows", "triggers"])
def test_a_full_ward_is_at_its_capacity_and_never_over_it(kept):
    flows, triggers = counting("min(I, beds)", "beds")
    flows = {"growth": Flow(None, "I", "0.2 * I"), **(flows if kept == "flows" else {})}
    model = Model(parameters={"beds": 50}, initial={"I": 10}, flows=flows, triggers=triggers)
    for beds in (20, 33.3, 50, 171):
        run, filling = jaxepi.simulate(model, [0, 20], {"beds": beds}), np.log(beds / 10) / 0.2
        assert (run["ever_over"][-1], run["ever_from"][-1]) == (0, 1)
        if kept == "flows":
            assert [run.total(f"time_{name}")[-1] for name in COMPARISONS] == pytest.approx(
                [0, 20 - filling, filling, 20], abs=1e-6
            )


def test_a_budget_can_be_on_a_flow_that_counts_what_it_stops():
    flows = {"care": Flow("I", None, "I if total(cost) < 60 else 0"), "cost": Flow(None, None, "price * care")}
    model = Model(groups={"age": ["a", "b"]}, parameters={"price": {"a": 3, "b": 2}}, initial={"I": 100}, flows=flows)
    assert jaxepi.simulate(model, [0, 5])["I"][-1].tolist() == pytest.approx([80, 70])
