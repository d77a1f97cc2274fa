"""Switching problems with known answers."""

import itertools

import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import jaxepi
from jaxepi import Flow, Model

# Each of these serves several tests, since its parameters can turn it into several problems.
LINE = Model(
    parameters={"a": 0, "b": 0, "c": 1},
    initial={"x": 0, "y": 0},
    equations={"x": "a + b * t - c * sign(x)", "y": "sign(x)"},
)
CAPPED = Model(
    parameters={"beta": 3 / 14, "gamma": 1 / 14, "cap": 0.1, "N": 1, "seed": 1e-6},
    initial={"S": "N - seed", "I": "seed", "R": 0},
    flows={
        "infection": Flow("S", "I", "beta * (0.1 if I > cap else 1) * S * I / N"),
        "recovery": Flow("I", "R", "gamma * I"),
    },
)
TWO_THRESHOLDS = {
    "infection": Flow("S", "I", "0.5 * S * I / 1000"),
    "recovery": Flow("I", "R", "0.1 * I"),
    "first": Flow("I", "R", "r1 * I if I > c1 else 0"),
    "second": Flow("I", "R", "0 if c2 >= I else r2 * I"),
}


def kinds(solution):
    return list(solution.events.to_dataframe().kind)


def test_a_crossing_changes_the_sensitivity():
    def last(x0):
        solution = jaxepi.simulate(LINE, [0, 2], {"a": 2, "x": x0})
        return solution["x"][-1], solution.events.time("crossing")

    (x, crossing), (slope, delay) = jax.jvp(last, (-1.0,), (1.0,))
    np.testing.assert_allclose([x, crossing, slope, delay], [5 / 3, 1 / 3, 1 / 3, -1 / 3], rtol=1e-12)


def test_a_run_can_start_sliding_and_leave():
    solution = jaxepi.simulate(LINE, [0, 0.5, 2], {"b": 1})
    events = solution.events.to_dataframe()
    assert list(events.kind) == ["sliding_entry", "sliding_exit"]
    np.testing.assert_allclose(events.t, [0, 1], atol=1e-10)
    np.testing.assert_allclose(solution["x"], [0, 0, 0.5], atol=1e-10)
    np.testing.assert_allclose(solution["sign(x)"], [0, 0.5, 1], atol=1e-10)  # Filippov's value


def test_a_repelling_surface_has_no_unique_solution():
    solution = jaxepi.simulate(LINE, [0, 1], {"c": -1}, throw=False)
    assert (solution.status.reason, solution.status.culprit) == ("not_unique", "sign(x)")
    assert np.isnan(solution["x"][-1])
    with pytest.raises(jaxepi.ComputationError, match=r"not unique at t = 0"):
        jaxepi.simulate(LINE, [0, 1], {"c": -1})


def test_a_state_at_rest_on_a_surface_reads_it_as_written():
    solution = jaxepi.simulate(LINE, [0, 3], {"c": 0})
    assert solution["y"][-1] == 0 and not len(solution.events)
    assert (solution["x > 0"][-1], solution["x >= 0"][-1]) == (0, 1)
    np.testing.assert_allclose(jaxepi.simulate(LINE, [0, 3], {"c": 0, "b": -1})["y"][-1], -3)


def test_dry_friction_sticks():
    model = Model(parameters={"F": 0.4}, initial={"y": 3, "v": 0}, equations={"y": "v", "v": "-y - F * sign(v)"})

    def rest(force):
        solution = jaxepi.simulate(model, [0, 20], {"F": force})
        return solution["y"][-1], solution.events.time("sliding_entry")

    (y, stuck), (slope, _) = jax.jvp(rest, (0.4,), (1.0,))
    np.testing.assert_allclose([y, stuck, slope], [-0.2, 4 * np.pi, -8], rtol=1e-6)


def test_a_curved_surface():
    model = Model(
        initial={"x": "exp(-1)", "y": 0},
        define={"w": "2 * pi if x^2 + y^2 < 1 else -2 * pi"},
        equations={"x": "x - w * y", "y": "w * x + y"},
    )
    solution = jaxepi.simulate(model, [0, np.pi / 2])
    np.testing.assert_allclose(solution.events.to_dataframe().t, [1], rtol=1e-7)
    np.testing.assert_allclose([solution["x"][-1], solution["y"][-1]], [-1.5974603775, 0.7614936206], rtol=1e-7)


def test_an_epidemic_slides_along_its_cap():
    def slide(cap):
        solution = jaxepi.simulate(CAPPED, [0, 2000], {"cap": cap})
        start = solution.events.time("sliding_entry")
        return start, solution.events.time("sliding_exit") - start, solution["S"][-1], solution.peak("I")

    values, slopes = jax.jvp(slide, (0.1,), (1.0,))
    np.testing.assert_allclose(values, [82.42234128, 71.36974879, 0.1370377046, 0.1], rtol=1e-7)
    np.testing.assert_allclose([slopes[1], slopes[3]], [-945.239541, 1], rtol=1e-6)


@pytest.mark.parametrize(("offset", "expected"), [(-1e-6, ["sliding_entry", "sliding_exit"]), (1e-6, [])])
def test_a_cap_that_grazes_the_peak(offset, expected):
    peak = 1 - (1 + np.log(3 * (1 - 1e-6))) / 3
    solution = jaxepi.simulate(CAPPED, [0, 400], {"cap": peak * (1 + offset)})
    assert kinds(solution) == expected
    np.testing.assert_allclose(solution.peak("I"), peak * min(1 + offset, 1), rtol=2e-8)


@pytest.mark.parametrize(("people", "day"), [(1e9, 1), (1e-6, 1), (1, 1 / 365), (1e9, 86400)])
def test_units_change_nothing(people, day):
    params = {"N": people, "seed": 1e-6 * people, "cap": 0.1 * people, "beta": 3 / 14 / day, "gamma": 1 / 14 / day}
    solution = jaxepi.simulate(CAPPED, np.array([0, 2000]) * day, params)
    np.testing.assert_allclose(solution.events.to_dataframe().t / day, [82.42234128, 153.79209007], rtol=1e-7)
    np.testing.assert_allclose(solution["S"][-1] / people, 0.1370377046, rtol=1e-7)


def test_an_infinite_threshold_is_never_reached():
    solution = jaxepi.simulate(CAPPED, [0, 2000], {"cap": np.inf})
    final = brentq(lambda s: np.log(s / (1 - 1e-6)) + 3 * (1 - s), 1e-3, 0.3)
    np.testing.assert_allclose(solution["S"][-1], final, rtol=1e-7)


def test_short_pulses_are_not_stepped_over():
    model = Model(
        parameters={"end": 500.1},
        initial={"x": 0, "y": 0, "z": 0},
        equations={"x": "1 if 500 < t < end else 0", "y": "(t - 700)^2 < 1e-4", "z": "sin(2 * pi * t / 7) > 0.999"},
    )

    def last(end):
        solution = jaxepi.simulate(model, [0, 1000], {"end": end})
        return solution["x"][-1], solution["y"][-1], solution["z"][-1]

    values, slopes = jax.jvp(last, (500.1,), (1.0,))
    np.testing.assert_allclose(values, [0.1, 0.02, 143 * 7 * np.arccos(0.999) / np.pi], rtol=1e-8)
    np.testing.assert_allclose(slopes, [1, 0, 0], atol=1e-9)
    smoothed = jaxepi.simulate(model, [0, 1000], smoothing=1e-3)
    np.testing.assert_allclose(smoothed["x"][-1], 0.1, rtol=1e-6)


def test_an_emptied_compartment_stays_at_zero():
    model = Model(initial={"S": 100, "V": 0}, flows={"vaccination": Flow("S", "V", "10 if S > 0 else 0")})
    solution = jaxepi.simulate(model, [0, 5, 10, 20, 30])
    np.testing.assert_allclose(solution["S"][:2], [100, 50])
    assert (solution["S"][2:] == 0).all()
    np.testing.assert_allclose(solution.total("vaccination")[-1], 100, rtol=1e-12)
    assert kinds(solution) == ["sliding_entry"]


@pytest.fixture(scope="module")
def both_orders():
    parameters = {"r1": 0.2, "r2": 0.3, "c1": 50, "c2": 50}
    tables = (TWO_THRESHOLDS, dict(reversed(TWO_THRESHOLDS.items())))
    return [Model(parameters=parameters, initial={"S": 999, "I": 1, "R": 0}, flows=flows) for flows in tables]


@pytest.mark.parametrize(
    ("c2", "rates"), list(itertools.product([50, 50 + 1e-7, 50.01, 49.99], [(0.2, 0.3), (0.6, 0.9), (0.05, 0.1)]))
)
def test_near_or_equal_thresholds_do_not_depend_on_the_order_of_declaration(both_orders, c2, rates):
    params, ts = {"c2": c2, "r1": rates[0], "r2": rates[1]}, np.linspace(0, 150, 16)
    one, other = (jaxepi.simulate(model, ts, params) for model in both_orders)
    for flow in TWO_THRESHOLDS:
        np.testing.assert_allclose(one.total(flow), other.total(flow), rtol=1e-7, atol=1e-7)
    if c2 == 50:  # one surface: both flows take one weight, and together they act as a single treatment
        single = jaxepi.simulate(both_orders[0], ts, {"r1": sum(rates), "c2": np.inf})
        np.testing.assert_allclose(one["I"], single["I"], rtol=1e-6)
        np.testing.assert_allclose(one.total("first") * sum(rates) / rates[0], single.total("first"), rtol=1e-6)


def test_an_event_on_an_output_time_changes_nothing(both_orders):
    plain = jaxepi.simulate(both_orders[0], [0, 150])
    times = plain.events.to_dataframe().t.to_numpy()
    on_events = jaxepi.simulate(both_orders[0], [0, *np.sort(times), 150])
    np.testing.assert_allclose(on_events["I"][1:-1], 50, rtol=1e-9)
    assert on_events["S"][-1] == plain["S"][-1]


def test_a_budget_ends_sliding():
    model = Model(
        parameters={"budget": 100},
        initial={"S": 999, "I": 1, "R": 0},
        flows={
            "infection": Flow("S", "I", "0.5 * S * I / 1000"),
            "recovery": Flow("I", "R", "0.1 * I"),
            "treatment": Flow("I", "R", "I if I > 50 and not total(treatment) >= budget else 0"),
        },
    )
    solution = jaxepi.simulate(model, [0, 300])
    np.testing.assert_allclose(solution.total("treatment")[-1], 100, rtol=1e-10)
    # Off the threshold, I + S - 200 log S is constant. On it, treatment is infection less recovery.
    entry = brentq(lambda s: 50 + s - 200 * np.log(s) - 1000 + 200 * np.log(999), 200, 999)
    spent = brentq(lambda s: entry - s - 200 * np.log(entry / s) - 100, 200, entry)
    np.testing.assert_allclose(solution.peak("I"), 50 + spent - 200 - 200 * np.log(spent / 200), rtol=1e-7)


def test_sliding_on_incidence_with_a_switch_inside_a_nonlinear_function():
    """Filippov mixes the two fields, so both flows take the same share, however the switch is written."""
    model = Model(
        initial={"x": 0, "a": 0},
        define={"u": "2 if x + a / 2 > 1 + t / 4 else 0"},
        equations={"x": "1 - u^2", "a": "exp(u) - 1 - min(u * t, 0)"},
    )
    solution = jaxepi.simulate(model, [0, 10])
    weight = 0.75 / (4 - (np.exp(2) - 1) / 2)
    np.testing.assert_allclose(solution["a"][-1], weight * (np.exp(2) - 1) * (10 - 4 / 3), rtol=1e-8)


def test_a_branch_that_is_not_taken_poisons_nothing():
    model = Model(
        parameters={"k": 2, "rate": 1},
        initial={"I": 1, "y": 0, "z": 0},
        equations={
            "I": "-rate",
            "y": "k * sqrt(I) * log(I) if I > 0 else 0",
            "z": "(k if log(I) > -1 else 0) if I > 0 else 0",
        },
    )

    def last(params):
        solution = jaxepi.simulate(model, [0, 3], params)
        return solution["y"][-1] + solution["z"][-1]

    value, slopes = jax.value_and_grad(last)({"k": 2.0, "rate": 1.0})
    unit = -4 / 9 + 1 - np.exp(-1)
    np.testing.assert_allclose([value, slopes["k"]], [2 * unit, unit], rtol=1e-6)
    np.testing.assert_allclose(slopes["rate"], -2 * unit, rtol=1e-4)  # the integrand's slope is unbounded at I = 0


def test_a_century_of_seasonal_switching():
    model = Model(initial={"x": 0}, equations={"x": "1 if cos(2 * pi * t / 365) > 0.5 else 0"})
    solution = jaxepi.simulate(model, [0, 36500])
    np.testing.assert_allclose(solution["x"][-1], 36500 / 3, rtol=1e-10)
    times = solution.events.to_dataframe().t
    np.testing.assert_allclose(times, 365 * (np.arange(100)[:, None] + [1 / 6, 5 / 6]).ravel(), rtol=1e-10)
