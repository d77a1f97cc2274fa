"""Cycles, regimes, basins and phase portraits, and their plots."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxepi
from jaxepi import analysis, models
from jaxepi._plots import style


def wang(start, until, beta, alpha, epsilon, delta, capacity):
    def field(_, y):
        net = beta * y[0] * y[1] / (1 + alpha * y[0]) - 0.1 * y[1] - delta * min(y[1], capacity)
        return [10 - 0.1 * y[0] - net, net - (0.1 + epsilon) * y[1]]

    return solve_ivp(field, (0, until), start, method="LSODA", rtol=1e-10, atol=1e-10, dense_output=True).sol


def legend_of(result):
    ax = result.plot(ax=style.new_figure()[1])
    return {text.get_text() for text in ax.get_legend().get_texts()}


def test_wangs_cycle(oscillating):
    found = analysis.cycle(oscillating)
    assert found.period == pytest.approx(18.434502, abs=5e-7)
    start = list(found.state.values())
    orbit = wang(start, found.period, 0.4, 0.1, 1, 2, 4)(np.linspace(0, found.period, 100_001))
    np.testing.assert_allclose(orbit[:, -1], start, rtol=1e-6)
    np.testing.assert_allclose(list(found.range.values()), np.c_[orbit.min(axis=1), orbit.max(axis=1)], rtol=1e-6)


def test_a_run_that_comes_to_rest_has_no_cycle(oscillating):
    assert analysis.cycle(models.wang2014()) is None
    assert analysis.cycle(oscillating, {"beta": 0.44, "S": 10, "I": 8}) is None
    assert analysis.cycle(oscillating, {"S": 100, "I": 0}) is None


def test_a_trigger_makes_a_cycle(thermostat):
    found = analysis.cycle(thermostat)
    assert found.period == pytest.approx(10 * np.log(16 / 14.5 * 5.5 / 4), rel=1e-8)
    assert found.range["y"] == pytest.approx((22, 23.5), rel=1e-9)


def test_the_cycle_outlasts_a_subcritical_hopf_point(oscillating):
    diagram = jaxepi.continuation(oscillating, {"beta": (0.42, 0.74)}, searches=1, cycles=True)
    values = [value for value, found in diagram.cycles.items() if found]
    assert values[0] == 0.42
    assert values[-1] == pytest.approx(0.44)
    assert legend_of(diagram) == {"stable", "unstable", "Hopf (subcritical)", "range of a stable cycle"}


def test_regimes_follow_guos_closed_form():
    found = analysis.regimes(models.guo2012(), {"lambda": (0.0025, 0.0195), "c2": (0.013, 0.4)}, n=9)
    table = found.to_dataframe()
    growth = 10 * table["lambda"] / (0.1 + 10 * table["lambda"]) - 0.4
    side = np.select([growth < 0, growth < table["c2"]], ["below", "on"], "above")
    expected = np.where(table["lambda"] < 0.004, "disease-free", [f"endemic {each} the switch" for each in side])
    np.testing.assert_array_equal(table["outcome"], expected)
    assert legend_of(found) == set(expected)
    assert len(found.labels) == 4


def test_basins_agree_with_an_independent_solver():
    found = analysis.basins(models.wang2014(), {"S": (5, 110), "I": [1, 3, 6, 45]}, n=4)
    table = found.to_dataframe()
    persists = [wang(start, 150, 0.02, 0.01, 0.1, 0.8, 2)(150)[1] > 20 for start in table[["S", "I"]].to_numpy()]
    np.testing.assert_array_equal(table["outcome"].str.startswith("endemic"), persists)
    assert 0 < sum(persists) < len(persists)
    assert "stable equilibrium" in legend_of(found)


def test_a_cycle_has_a_basin_too(oscillating):
    found = analysis.basins(oscillating, {"S": (10, 50), "I": [0, 8, 30]}, {"beta": 0.44}, n=2)
    kinds = [[found.labels[index].split()[0] for index in row] for row in found.index]
    assert kinds == [["an", "endemic", "cycle"], ["an", "cycle", "cycle"]]


def test_the_sliding_segment_of_guos_model():
    portrait = analysis.phase_portrait(models.guo2012(), {"S": (0, 107), "I": (0, 23)}, starts=[{"S": 90, "I": 2}])
    [segment], [path], [sliding] = portrait.sliding, portrait.paths, portrait.paths_sliding
    np.testing.assert_allclose(segment[[0, -1]], [[0.4 / 0.01, 10], [0.6 / 0.01, 10]], rtol=1e-8)
    np.testing.assert_allclose(path[sliding, 1], 10, rtol=1e-8)
    assert path[sliding][0, 0] == pytest.approx(50.354364645, abs=0.01)
    assert {"sliding", "switch", "stable equilibrium", "unstable equilibrium"} <= legend_of(portrait)
    assert analysis.phase_portrait(models.guo2012(), {"I": (0, 20), "R": (0, 50)}, starts=[]).field is None


def test_planes_that_have_no_meaning():
    with pytest.raises(jaxepi.InputError, match="constant sum"):
        analysis.basins(models.sis(), {"S": (0, 1), "I": (0, 1)})
    with pytest.raises(jaxepi.InputError, match="'beta' is a parameter"):
        analysis.phase_portrait(models.sis(), {"S": (0, 1), "beta": (0, 1)})
    with pytest.raises(jaxepi.InputError, match="R would be below zero"):
        analysis.phase_portrait(models.sir(), {"S": (0, 1000), "I": (0, 500)}, starts=[{"S": 900, "I": 200}])
    with pytest.raises(jaxepi.InputError, match="from 2 to 500"):
        analysis.regimes(models.sis(), {"beta": (0, 1), "gamma": (0, 1)}, n=10**6)
