"""Continuation on normal forms, whose bifurcations are known exactly."""

import numpy as np
import pytest

import jaxepi
from jaxepi import Flow, Model, models

PLANAR = Model(
    parameters={"r": 0, "fold": 0, "cross": 0, "spin": 0, "cubic": 0, "square": 0},
    initial={"x": -1, "y": 0},
    equations={
        "x": "fold * (1 - x^2 - r^2) + (1 - fold) * r * x - cross * x^2 - spin * y + cubic * x^3"
        " + square * (x^2 + x * y)",
        "y": "spin * (x + r * y) - (1 - spin) * y",
    },
)


def points(params, bounds=(-2, 2), **options):
    diagram = jaxepi.continuation(PLANAR, {"r": bounds}, params, searches=3, **options)
    return diagram, [(point.kind, point.detail, round(point.value, 8)) for point in diagram.points]


def test_a_closed_loop_is_followed_once():
    diagram, found = points({"fold": 1})
    assert found == [("fold", None, -1), ("fold", None, 1)]
    [loop] = diagram.branches
    np.testing.assert_allclose(loop["x"] ** 2 + loop.values**2, 1)
    assert np.hypot(np.diff(loop["x"]), np.diff(loop.values)).sum() == pytest.approx(2 * np.pi, rel=1e-2)
    clear = np.abs(loop["x"]) > 1e-6
    np.testing.assert_array_equal(loop.stable[clear], loop["x"][clear] > 0)


@pytest.mark.parametrize(("params", "kind"), [({"cross": 1}, "transcritical"), ({"cubic": -1}, "pitchfork")])
def test_crossing_branches(params, kind):
    diagram, found = points(params)
    assert found == [(kind, None, 0)]
    assert len(diagram.branches) == 2


@pytest.mark.parametrize(("cubic", "detail"), [(-0.30, "subcritical"), (-0.36, "supercritical")])
def test_the_lyapunov_coefficient_weighs_quadratic_against_cubic_terms(cubic, detail):
    # Guckenheimer and Holmes's planar formula gives (6 cubic + 2 square^2) / 16, which changes sign at -1/3.
    params, near = {"spin": 1, "square": 1, "cubic": cubic}, {"x": (-0.1, 0.1), "y": (-0.1, 0.1)}
    diagram, found = points(params, (-0.1, 0.2), within=near)
    assert found == [("hopf", detail, 0)]
    assert diagram.points[0].frequency == pytest.approx(1)


def test_a_branch_goes_on_along_an_emptied_compartment():
    doses = Flow("S", "R", "v if S > 0 else 0")
    model = models.guo2012().replace(parameters={"v": 3}, flows={"treatment": None, "doses": doses})
    diagram = jaxepi.continuation(model, {"v": (1, 15)}, searches=2)
    found = [(point.kind, point.detail, round(point.value, 7)) for point in diagram.points]
    assert found == [("transcritical", "forward", 6), ("boundary", "persistence", 10)]
    free = diagram.branches[0]
    np.testing.assert_allclose(free["S"], np.maximum(100 - 10 * free.values, 0), atol=1e-7)
    np.testing.assert_allclose(free["doses"], np.minimum(free.values, 10))
    assert list(diagram.to_dataframe()) == ["v", "S", "I", "R", "branch", "stable", "sliding"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"R": (0, 1)}, "Did you mean 'r'"),
        ({"r": (1, 0)}, "finite and increasing"),
        ({"r": (0, np.inf)}, "finite and increasing"),
        ({"r": (0, 1), "fold": (0, 1)}, "one name with bounds"),
        ({"r[a]": (0, 1)}, "there is no"),
        ("r", "one name with bounds"),
    ],
)
def test_bad_ranges(vary, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.continuation(PLANAR, vary)
