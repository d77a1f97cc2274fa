"""Optima with a kink, at a cliff, and among several."""

import numpy as np
import pytest
import scipy.integrate

import jaxepi
from experiments.policies.grids import WANG, ZHANG
from jaxepi import Flow

# Morris, Rossine, Plotkin and Levin (2021), with transmission multiplied by b for a fixed time.
LIMITED = jaxepi.Model(
    parameters={"b": 1, "start": 0},
    initial={"S": 1 - 1e-6, "I": 1e-6},
    flows={
        "infection": Flow("S", "I", "(b if start < t < start + 27.651685 else 1) * 3 / 14 * S * I"),
        "recovery": Flow("I", None, "I / 14"),
    },
)


@pytest.mark.parametrize(("start", "b", "key"), [(0, 1, 0), (250, 0.9, 1), (20, 0, 2), (140, 0.1, 3), (95, 0, 4)])
def test_the_time_limited_intervention_from_poor_starts(start, b, key):
    decide, params = {"start": [0, 250], "b": [0, 1]}, {"start": start, "b": b}
    policy = jaxepi.optimize(LIMITED, horizon=500, decide=decide, minimize="peak(I)", params=params, key=key)
    assert policy.objective == pytest.approx(0.150561, abs=1e-6)
    assert policy.decision["start"] == pytest.approx(86.498, rel=1e-4)
    assert policy.decision["b"] == pytest.approx(0.386, abs=1e-3)
    assert not policy.notes


@pytest.mark.parametrize("problem", [ZHANG, WANG], ids=["zhang", "wang"])
def test_the_optimum_beats_a_grid_with_a_twentieth_of_its_solves(problem):
    """Of the 200 by 200 grid, every fifth line and all points near the optimum. The experiments solve all of it."""
    policies, axes = [problem.optimize(key=key) for key in range(3)], problem.axes()
    rows, columns = np.indices(axes[0].shape)
    gaps = [
        np.abs(axis - value) / np.ptp(axis) for axis, value in zip(axes, policies[0].decision.values(), strict=True)
    ]
    chosen = ((rows % 5 == 0) & (columns % 5 == 0)) | (np.maximum(*gaps) < 0.08)
    values, peaks = problem.solve(*(axis[chosen] for axis in axes))
    for policy in policies:
        assert policy.outcomes["peak(I)"] <= problem.ceiling * (1 + 1e-8)
        assert policy.objective == pytest.approx(float(problem.objective(policy.solution, policy.decision)), rel=1e-6)
        assert policy.objective <= values[peaks <= problem.ceiling].min()
        assert 3 * policy.solves <= 200 * 200 / 20  # even if each derivative counts as a solve


def test_the_capacity_that_escapes_bistability_is_on_the_separatrix():
    decide = {"I0": [0.5, 20], "delta": [0.8, 0.8]}
    least = jaxepi.optimize(WANG.model, horizon=3000, decide=decide, minimize="I0", subject_to="final(I) <= 0.001")

    def final(capacity):
        def change(_, y):
            gain = 0.02 * y[0] * y[1] / (1 + 0.01 * y[0]) - 0.1 * y[1] - 0.8 * min(y[1], capacity)
            return [10 - 0.1 * y[0] - gain, gain - 0.2 * y[1]]

        return scipy.integrate.solve_ivp(change, (0, 500), [90, 10], "LSODA", rtol=1e-10, atol=1e-10).y[1, -1]

    assert final(least.objective * (1 + 1e-5)) < 1e-3 and final(least.objective * (1 - 1e-5)) > 20
