"""What is estimated and how: bounds, groups, optimisers, many estimates, and failures."""

import numpy as np
import optax
import pytest
from scipy import optimize

import jaxepi
from jaxepi._calibration import likelihood
from jaxepi._calibration.space import Space

from .common import DECAY, DECAY_BOUNDS, DECAY_DATA, DECAY_OBSERVE, decay_log_likelihood

GROUPED = jaxepi.Model(
    groups={"age": ["young", "old"]},
    parameters={"rate": [0.1, 0.2], "contacts": [[1, 2], [3, 4]], "size": 50},
    series={"season": jaxepi.Series([0, 10], [1.0, 0.5])},
    initial={"I": "2 * size"},
    define={"twice": "2 * size"},
    flows={"recovery": jaxepi.Flow("I", None, "season * rate * I")},
)


@pytest.mark.parametrize(
    "optimizer",
    [optax.adam(0.05), optax.lbfgs(linesearch=optax.scale_by_backtracking_linesearch(20))],
    ids=["adam", "lbfgs"],
)
def test_an_optax_optimiser_finds_the_maximum_by_itself(optimizer):
    best = optimize.minimize_scalar(lambda rate: -decay_log_likelihood(rate), (0.4, 0.6))
    fit = jaxepi.fit(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS, params={"rate": 3}, starts=1, optimizer=optimizer)
    assert fit.starts["rate"].iloc[0] == pytest.approx(best.x, rel=1e-3)
    assert fit.estimates["rate"] == pytest.approx(best.x, rel=1e-6)


def test_the_optimiser_that_is_passed_is_the_one_that_searches():
    fit = jaxepi.fit(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS, starts=1, optimizer=optax.sgd(0.0), steps=5)
    assert fit.starts["rate"].iloc[0] == pytest.approx(1)


def test_the_search_for_many_estimates_needs_only_the_gradient(monkeypatch):
    scored = jaxepi.fit(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS)
    monkeypatch.setattr(likelihood, "_MOST_SCORED", 0)
    fit = jaxepi.fit(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS)
    assert fit._top.information is None and fit.estimates == pytest.approx(scored.estimates, rel=1e-6)
    assert fit.standard_errors == pytest.approx(scored.standard_errors, rel=1e-5)
    assert fit.profile("rate").interval == pytest.approx(scored.profile("rate").interval, rel=1e-6)


def test_a_model_that_cannot_be_solved_is_an_error_with_its_cause():
    with pytest.raises(
        jaxepi.ComputationError, match=r"all 8 starts. At rate = 1, the model cannot be solved.*max_steps"
    ):
        jaxepi.fit(DECAY, DECAY_DATA, DECAY_OBSERVE, DECAY_BOUNDS, max_steps=9, rtol=1e-14)


def test_cells_of_groups_series_and_initial_expressions_can_be_chosen():
    bounds = {
        "rate[old]": [0, 1],
        "contacts[young, old]": [0, 9],
        "season": [0, [2, 3]],
        "I": [0, {"old": 200, "young": 300}],
    }
    space = Space.of(GROUPED, bounds)
    assert space.labels == ("rate[old]", "contacts[young, old]", "season[0]", "season[10]", "I[young]", "I[old]")
    assert space.start.tolist() == [0.2, 2, 1, 0.5, 100, 100] and space.upper.tolist() == [1, 9, 2, 3, 300, 200]
    params = space.params(np.array([[0.7, 8, 2, 1, 5, 6]]))
    assert params["rate"].tolist() == [[0.1, 0.7]] and params["contacts"].tolist() == [[[1, 8], [3, 4]]]
    assert space.vector({name: value[0] for name, value in params.items()}, "").tolist() == [0.7, 8, 2, 1, 5, 6]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": {}}, "fit: expected the bounds"),
        ({"bounds": {"rat": [0, 1]}}, "fit.rat: .*Did you mean 'rate'"),
        ({"bounds": {"twice": [0, 1]}}, "defined by an expression"),
        ({"bounds": {"t0": [0, 1]}}, "To fit the start time"),
        ({"bounds": {"rate[olde]": [0, 1]}}, r"Did you mean 'rate\[old\]'"),
        ({"bounds": {"rate": [0, 1], "rate[old]": [0, 2]}}, "already"),
        ({"bounds": {"rate": 1}}, r"expected \[lower, upper\]"),
        ({"bounds": {"rate": [1, 0]}}, "is not below the upper bound"),
        ({"bounds": {"rate": [0, np.nan]}}, "is not below the upper bound"),
        ({"bounds": {"rate": [0, [1, 2, 3]]}}, "one for each of its 2"),
        ({"bounds": {"rate": [0.15, 1]}}, r"start from rate\[young\] = 0.1, outside"),
        ({"bounds": {"I": [-1, 200]}}, "cannot start below zero"),
        ({"starts": 0}, "starts: expected a whole number"),
        ({"starts": 10**6}, "starts: the limit"),
        ({"starts": [{"size": 3}]}, "not among the fitted names"),
        ({"starts": [{"rate": 3}]}, "outside"),
        ({"smoothing": "yes"}, "smoothing: expected"),
        ({"smoothing": [1, -1]}, "smoothing: expected one positive number"),
        ({"optimizer": "adam"}, "expected an optax optimiser"),
        ({"t0": "I"}, "the start time is one number"),
        ({"t0": "2020-01-01"}, "start_date"),
        ({"time": "dy"}, "no column 'dy'"),
        ({"key": 1.5}, "key: expected a seed"),
        ({"rtol": 0}, "rtol: expected one positive number"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    observe = {"ill": {"mean": "sum(I)", "noise": "poisson"}}
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.fit(GROUPED, DECAY_DATA, observe, **{"bounds": {"rate": [0, 1]}, **options})
