"""The search alone, on functions with known optima."""

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxepi._policy.descent import Box, cutting_planes
from jaxepi._policy.landscape import Landscape
from jaxepi._policy.search import search


def landscape(function, size, *, equal=None, steps=None, sloped=True):
    """`function` gives the objective and then each excess. A complex step differentiates the piece that is active."""
    count = len(function(np.full(size, 0.5))) - 1

    def evaluate(x):
        slopes = [np.imag(function(x + 1e-30j * axis)) * 1e30 for axis in np.eye(size)]
        return np.array(function(x), float), np.transpose(slopes), np.ones(count)

    equal = np.zeros(count, bool) if equal is None else np.array(equal)
    steps = np.zeros(size) if steps is None else np.array(steps)
    return Landscape(evaluate, equal, np.zeros(count, bool), 1e-8, steps, sloped)


def solve(function, size, seed=0, **options):
    land = landscape(function, size, **options)
    return land, search(land, land, [], 5, seed)


def largest(*values):
    return max(values, key=np.real)


@pytest.mark.parametrize("seed", range(2))
def test_an_optimum_on_a_curved_kink(seed):
    def valley(x):
        gap = x[1] - x[0] ** 2
        return [8 * largest(gap, -gap) + (x[0] - 0.7) ** 2]

    _, found = solve(valley, 2, seed)
    np.testing.assert_allclose(found.best.point, [0.7, 0.49], atol=2e-5)
    assert found.balance.stationary


def test_a_corner_of_many_pieces_is_recognised():
    _, found = solve(lambda x: [largest(*((x - 0.06 * np.arange(5) - 0.1) ** 2 + 0.1 * np.roll(x, 1)))], 5, seed=1)
    pieces = (found.best.point - 0.06 * np.arange(5) - 0.1) ** 2 + 0.1 * np.roll(found.best.point, 1)
    assert np.ptp(pieces) < 1e-8 and found.balance.stationary


def test_the_best_of_several_optima_wins_and_the_others_are_listed():
    def wells(x):
        centres, depths = np.array([[0.2, 0.2], [0.8, 0.3], [0.45, 0.85]]), np.array([1.0, 0.9, 1.1])
        return [-np.sum(depths * np.exp(-np.sum((x - centres) ** 2, axis=1) / np.array([0.02, 0.02, 0.005])))]

    _, found = solve(wells, 2)
    np.testing.assert_allclose([end.point for end in found.optima], [[0.45, 0.85], [0.2, 0.2], [0.8, 0.3]], atol=1e-3)


def test_a_sliver_beside_a_generous_bound_is_found_on_a_plateau():
    _, found = solve(lambda x: [-largest(0, 1 - ((x[0] - 3e-4) / 2e-4) ** 2)], 1)
    np.testing.assert_allclose(found.best.point, 3e-4, rtol=1e-4)


def test_an_optimum_at_a_cliff_is_reached_and_not_called_stationary():
    _, found = solve(lambda x: [x[0] + x[1] + 3 * (np.real(x[0] * x[1]) < 0.09)], 2)
    assert found.best.values[0] == pytest.approx(0.6, rel=1e-4)
    assert not found.balance.stationary


def test_an_equation_and_its_multiplier():
    _, found = solve(lambda x: [np.sum(np.array([1, 2, 4]) * x**2), np.sum(x) - 0.7], 3, equal=[True])
    np.testing.assert_allclose(found.best.point, [0.4, 0.2, 0.1], atol=1e-6)
    np.testing.assert_allclose(found.balance.multipliers, -0.8, rtol=1e-4)


def test_with_nothing_feasible_the_closest_point_is_given():
    land, found = solve(lambda x: [x[0], 0.1 + (x[0] - 0.6) ** 2], 1)
    assert not land.feasible(found.best)
    assert found.best.point[0] == pytest.approx(0.6, abs=1e-3)


def test_points_that_fail_are_passed_over():
    _, found = solve(lambda x: [np.nan if np.real(x[0]) < 0.4 else (x[0] - 0.5) ** 2 + (x[1] - 0.1) ** 2], 2)
    np.testing.assert_allclose(found.best.point, [0.5, 0.1], atol=1e-6)


def test_a_decision_without_effect_is_named():
    _, found = solve(lambda x: [1 + (x[0] - 0.3) ** 2 + 0 * x[1]], 2)
    assert found.idle.tolist() == [False, True]


def test_a_steep_constraint_is_not_traded_away():
    land = landscape(lambda x: [-x[0], 1e-3 * (x[0] - 0.5) + 1e3 * x[1] ** 2], 2)
    end = cutting_planes(land, land(np.array([0.9, 0.2])), Box.whole(2), 1e-2, 1e-9)
    assert land.feasible(end) and end.point[0] == pytest.approx(0.5, abs=1e-4)


@settings(max_examples=5)
@given(st.integers(0, 10**6), st.integers(2, 4))
def test_minimax_problems_agree_with_linear_programming(seed, size):
    random = np.random.default_rng(seed)
    slopes, offsets, prices = random.normal(size=(6, size)), random.normal(size=6) / 4, random.uniform(0.5, 2, size)
    budget = 0.3 * prices.sum()
    table = np.block([[slopes, -np.ones((6, 1))], [prices, 0]])
    exact = scipy.optimize.linprog(np.eye(size + 1)[-1], table, [*-offsets, budget], bounds=[(0, 1)] * size + [(-9, 9)])
    _, found = solve(lambda x: [largest(*(slopes @ x + offsets)), prices @ x - budget], size)
    assert found.best.values[0] == pytest.approx(exact.fun, abs=1e-7)
    assert found.balance.multipliers[0] == pytest.approx(-exact.ineqlin.marginals[-1], abs=1e-4)


@pytest.mark.parametrize(("seed", "sloped"), [(0, True), (1, False), (2, False)])
def test_whole_numbers_agree_with_enumeration(seed, sloped):
    random = np.random.default_rng(seed)
    centre, weights = random.uniform(0.4, 1, 2), random.uniform(0.5, 2, 2)

    def problem(x):
        return [weights @ (x - centre) ** 2, x[0] + x[1] - 0.72]

    lattice = [problem(np.array([i, j]) / 20) for i in range(21) for j in range(21)]
    _, found = solve(problem, 2, steps=[0.05, 0.05], sloped=sloped)
    assert found.best.values[0] == pytest.approx(min(value for value, excess in lattice if excess <= 0), rel=1e-9)
