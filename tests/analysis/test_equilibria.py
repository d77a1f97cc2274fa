import jax
import numpy as np
import pytest

import jaxepi
from jaxepi import By, Flow, Model, Trigger, models


def test_a_closed_population_gives_its_continuum_once():
    [above] = jaxepi.equilibria(models.sir())
    [below] = jaxepi.equilibria(models.sir(), {"beta": 0.05})
    assert above.state == pytest.approx({"S": 1000, "I": 0, "R": 0})
    assert (above.isolated, above.stable, below.stable) == (False, False, True)
    np.testing.assert_allclose(above.eigenvalues, [0.2, 0], atol=1e-12)
    [point] = jaxepi.continuation(models.sir(), {"beta": (0.01, 0.5)}, searches=2).points
    assert (point.kind, point.value) == ("stability", pytest.approx(0.1))


def test_a_closed_population_keeps_its_size():
    free, endemic = jaxepi.equilibria(models.sis(), {"S": 2990})
    assert free.state == pytest.approx({"S": 3000, "I": 0})
    assert endemic.state == pytest.approx({"S": 1000, "I": 2000})
    assert endemic.isolated
    np.testing.assert_allclose(endemic.eigenvalues, [-0.2])
    [critical] = jaxepi.equilibria(models.sis(), {"beta": 0.1})
    assert critical.marginal
    assert critical.isolated
    branch = jaxepi.continuation(models.sis(), {"S": (100, 500)}, searches=1).branches[1]
    np.testing.assert_allclose(branch["I"], (branch.values + 10) * 2 / 3)


def test_a_switch_that_acts_through_the_exposed_makes_a_fused_focus_and_the_dead_only_accumulate():
    cut = Flow("S", "E", "(0.1 * beta if I > threshold else beta) * S * I", new_infection=True)
    flows = {"treatment": None, "infection": cut, "disease_death": Flow("I", "D", "alpha * I")}
    model = models.zhang2015().replace(initial={"D": 0}, flows=flows)
    free, held = jaxepi.equilibria(model)
    exposed = 0.33 * 30 / 0.2
    assert free.state["D"] == 0
    assert held.state == pytest.approx({"S": 12000 - 11 * exposed, "E": exposed, "I": 30, "R": 450, "D": np.inf})
    assert held.sliding
    assert held.stable
    np.testing.assert_allclose(held.eigenvalues, [-0.02, -0.02], rtol=1e-7)
    with pytest.raises(jaxepi.ComputationError, match="switch ever faster"):
        jaxepi.analysis.basins(model, {"S": (9000, 12000), "I": (1, 60)})


def test_relays_attract_repel_spiral_and_stick():
    model = Model(
        parameters={"spring": 0.0, "damping": 0.5, "relay": 1.0, "friction": 0.0},
        initial={"y": -1, "v": 0},
        equations={"y": "v", "v": "-spring * y - damping * v - relay * sign(y) - friction * sign(v)"},
    )
    # The energy v^2 / 2 + |y| changes at the rate -damping v^2.
    for params, stable in [({}, True), ({"damping": -0.5}, False), ({"relay": -1.0}, False)]:
        [rest] = jaxepi.equilibria(model, params)
        assert (rest.state, rest.sliding, rest.stable) == ({"y": 0, "v": 0}, True, stable)
    for friction in (0.4, -0.4):
        [stuck] = jaxepi.equilibria(model, {"spring": 1.0, "relay": 0.0, "friction": friction})
        assert abs(stuck.state["y"]) <= 0.4 + 1e-9
        assert (stuck.isolated, stuck.sliding, stuck.stable) == (False, True, friction > 0)


def test_a_trigger_holds_either_state_between_its_levels(thermostat):
    assert jaxepi.equilibria(thermostat) == []
    off, on = jaxepi.equilibria(thermostat, {"outside": 22.5, "power": 0.05})
    assert (off.state["y"], on.state["y"]) == pytest.approx((22.5, 23))
    assert (off.triggers, on.triggers) == ({"heat": False}, {"heat": True})
    [end] = jaxepi.continuation(thermostat, {"power": (0, 1)}, searches=3).points
    assert (end.kind, end.detail, end.switch, end.value) == ("boundary", "trigger", "heat", pytest.approx(0.55))


def test_regions_slide_together_when_there_are_too_many_regimes_to_list():
    caps = np.array([10.0, 500, 30, 40, 500, 20])
    mixing = 0.3 * np.eye(6) + 0.02 * np.random.default_rng(0).random((6, 6))
    model = Model(
        groups={"region": list("abcdef")},
        parameters={"B": By(["region", "region"], mixing), "cap": By("region", caps)},
        initial={"S": 995, "I": 5},
        flows={
            "infection": Flow("S", "I", "S * (B @ I) / 1000", new_infection=True),
            "recovery": Flow("I", "S", "0.2 * I + (5 * I if I > cap else 0)"),
        },
    )
    infected = caps.copy()
    for _ in range(500):
        force = mixing @ infected / 1000
        infected = np.minimum(1000 * force / (0.2 + force), caps)
    found = jaxepi.equilibria(model)
    assert [each.stable for each in found] == [False, True]
    np.testing.assert_allclose(found[1].state["I"], infected, rtol=1e-9)
    assert len(found[1].switches) == (infected == caps).sum() == 4
    assert "a sample of the regimes" in found.search
    [point] = jaxepi.continuation(model, {"cap[b]": (300, 600)}, searches=1).points
    assert (point.value, point.switch) == (pytest.approx(infected[1], rel=1e-9), "I > cap [b]")


def test_each_strain_has_its_equilibrium_and_typed_equations_stay_positive():
    model = Model(
        parameters={"second": 0.4},
        initial={"S": 0.9, "A": 0.01, "B": 0.01},
        equations={
            "S": "0.1 - S * (0.5 * A + second * B + 0.1)",
            "A": "(0.5 * S - 0.2) * A",
            "B": "(second * S - 0.2) * B",
        },
    )
    found = jaxepi.equilibria(model)
    np.testing.assert_allclose(
        [list(each.state.values()) for each in found], [[1, 0, 0], [0.5, 0, 0.25], [0.4, 0.3, 0]]
    )
    assert [each.stable for each in found] == [False, False, True]
    assert len(jaxepi.equilibria(model, {"second": 0.1})) == 2
    points = jaxepi.continuation(model, {"second": (0.1, 0.8)}, searches=3).points
    assert [(point.kind, round(point.value, 8)) for point in points] == [
        ("transcritical", 0.2),
        *[("stability", 0.5)] * 2,
    ]
    widened = jaxepi.equilibria(model, {"second": 0.1}, within={"B": (-1, 1)})
    assert sorted(each.state["B"] for each in widened) == pytest.approx([-0.5, 0, 0])


def test_a_search_that_cannot_settle_warns():
    model = Model(initial={"x": 1}, equations={"x": "sin(x)"})
    found = jaxepi.equilibria(model, within={"x": (-7, 7)})
    np.testing.assert_allclose([each.state["x"] for each in found], np.pi * np.arange(-2, 3))
    assert "not a proof" in found.search
    with pytest.warns(jaxepi.JaxepiWarning, match="there may be others"):
        jaxepi.equilibria(model, n=8)


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"flows": {"recovery": Flow("I", "R", "I * sin(t)")}}, "flows.recovery reads the time"),
        (
            {"series": {"g": jaxepi.Series([0, 1], [1, 2])}, "flows": {"recovery": Flow("I", "R", "g * I")}},
            "series 'g'",
        ),
        ({"transfers": {"day": jaxepi.Transfer("S", "R", "0.1 * S", at=3)}}, "transfers.day"),
        ({"flows": {"care": Flow("I", "R", "I if total(care) < 9 else 0")}}, r"total\(care\)"),
        ({"triggers": {"late": Trigger(on="t > 3")}, "flows": {"care": Flow("I", "R", "late * I")}}, "triggers.late"),
    ],
)
def test_a_model_that_changes_with_time_is_refused(sections, cause):
    with pytest.raises(jaxepi.InputError, match=f"{cause}.*changes with time"):
        jaxepi.equilibria(models.sir().replace(**sections))


def test_bad_arguments():
    with pytest.raises(jaxepi.InputError, match="Did you mean 'I'"):
        jaxepi.equilibria(models.sis(), within={"i": (0, 1)})
    with pytest.raises(jaxepi.InputError, match="low under high"):
        jaxepi.equilibria(models.sis(), within={"I": (1, 0)})
    with pytest.raises(jaxepi.InputError, match="cannot run under jit"):
        jax.jit(lambda beta: jaxepi.equilibria(models.sis(), {"beta": beta}))(1.0)
