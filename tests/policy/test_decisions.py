"""Budgets over groups, schedules, tiers, functions and deadlines, against closed forms."""

import numpy as np
import pytest

import jaxepi
from jaxepi._policy.decisions import Decisions
from tests.policy.cases import CURE, DECAY

SIZES = np.array([100.0, 400, 5])
REGIONS = jaxepi.Model(
    groups={"region": ["north", "south", "isles"]},
    parameters={"effort": [0, 0, 0]},
    initial={"I": SIZES},
    flows={"treatment": jaxepi.Flow("I", None, "effort * I")},
)
SPLIT = {"horizon": 1, "decide": {"effort": [0, 4]}}


@pytest.mark.parametrize("op", ["<=", "=="])
def test_a_budget_is_split_so_that_the_last_unit_does_as_much_in_each_group(op):
    policy = jaxepi.optimize(REGIONS, **SPLIT, minimize="sum(final(I))", subject_to=f"sum(effort) {op} 3")
    left = 200 * np.exp(-1.5)
    np.testing.assert_allclose(policy.decision["effort"], [*np.log(SIZES[:2] / left), 0], atol=1e-5)
    assert policy.constraints["shadow_price"].iloc[0] == pytest.approx(-left, rel=1e-4)
    assert policy.notes == ("At the lower bound: effort[isles].",)


def test_a_constraint_holds_in_each_group_and_tiers_stay_in_order():
    tiers = 'effort["south"] <= effort["north"]'
    policy = jaxepi.optimize(REGIONS, **SPLIT, minimize="sum(effort)", subject_to=["final(I) <= 50", tiers])
    np.testing.assert_allclose(policy.decision["effort"], [np.log(8), np.log(8), 0], atol=1e-6)
    assert policy.constraints["binding"].tolist() == [False, True, False, True]
    assert policy.constraints.loc["final(I) <= 50 [south]", "shadow_price"] == pytest.approx(-2 / 50, rel=1e-5)


def test_the_worst_group_is_a_kink():
    worst = 'max(final(I)["north"], final(I)["south"], final(I)["isles"])'
    policy = jaxepi.optimize(
        REGIONS, **SPLIT, minimize="worst_off", outcomes={"worst_off": worst}, subject_to="sum(effort) <= 3"
    )
    assert policy.outcomes["worst_off"] == pytest.approx(200 * np.exp(-1.5), rel=1e-7)


def test_a_step_schedule_spends_most_when_it_is_cheapest():
    times = np.arange(12.0)
    model = jaxepi.Model(initial={"x": 0}, equations={"x": "u"}, series={"u": jaxepi.Series(times, 0 * times)})
    question = {"minimize": "integral(u^2, 0.2)", "subject_to": "final(x) >= 10"}
    policy = jaxepi.optimize(model, horizon=12, decide={"u": [0, 5]}, **question, starts=2)
    assert policy._question.bench.solves._program.backward
    np.testing.assert_allclose(policy.decision["u"], 10 * np.exp(0.2 * times) / np.exp(0.2 * times).sum(), rtol=1e-4)


def test_the_times_of_a_schedule():
    model = jaxepi.Model(
        initial={"x": 0}, equations={"x": "u * t * (6 - t) - 8 * u"}, series={"u": jaxepi.Series([0, 7, 8], [0, 1, 0])}
    )
    policy = jaxepi.optimize(model, horizon=10, decide={"u.times": [0, [0, 9, 9]]}, maximize="final(x)")
    np.testing.assert_allclose(policy.decision["u.times"], [0, 2, 4], atol=1e-5)


def test_times_never_coincide():
    model = jaxepi.Model(initial={"x": 0}, equations={"x": "u"}, series={"u": jaxepi.Series([0, 7, 8], [0, 1, 0])})
    decisions = Decisions(model, {"u.times": [0, 9]})
    for point in ([0, 0, 0], [1, 1, 1], [0.5, 0.2, 0.5]):
        times = decisions.at(np.array(point, float))[0]["u.times"]
        assert (np.diff(times) > 0).all() and times == pytest.approx(9 * np.sort(point), abs=1e-6)


def test_functions_of_a_solution_and_a_smoothed_search():
    model = DECAY.replace(equations={"x": "-k if x > 0.5 else -k / 2"})

    def left(solution):
        return solution["x"][-1]

    question = {"minimize": lambda _, params: params["k"], "subject_to": "left <= 0.25", "outcomes": {"left": left}}
    policy = jaxepi.optimize(model, horizon=1, decide={"k": [0.1, 3]}, **question, smoothing=[0.2, 0.1])
    assert policy.decision["k"] == pytest.approx(1, rel=1e-6)  # half of the time for each slope
    assert 1e-3 < abs(policy.smoothed["k"] - 1) < 0.1


def test_the_least_effort_that_ends_the_disease_by_a_deadline():
    question = {"horizon": 5, "decide": {"r": [0, 20]}}
    for deadline in (3, 5):  # at 5, a run that outlasts the horizon must not count as ending with it
        policy = jaxepi.optimize(CURE, **question, minimize="r", subject_to=f"extinction_time(I) <= {deadline}")
        assert policy.objective == pytest.approx(1 / np.expm1(0.1 * deadline), rel=1e-6)
    with pytest.raises(jaxepi.ComputationError, match="no extinction by the horizon"):
        jaxepi.optimize(CURE, horizon=5, decide={"r": [0, 1]}, minimize="extinction_time(I)")


def test_policies_that_cannot_be_solved_are_reported():
    with pytest.raises(jaxepi.ComputationError, match=r"No policy that was tried has a value.* not finite"):
        jaxepi.optimize(REGIONS, **SPLIT, minimize="sum(final(I))", params={"I": np.inf}, starts=1)
