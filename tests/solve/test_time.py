"""Triggers, transfers, series and dates."""

import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxepi
from jaxepi import Flow, Model, Series, Transfer, Trigger

THERMOSTAT = Model(
    parameters={"low": 22, "high": 23.5},
    initial={"y": 15},
    equations={"y": "-0.1 * (y - 18) + 2 * heat"},
    triggers={"heat": Trigger(on="y < low", off="y > high")},
)
CAMPAIGN = Model(
    start_date="2021-01-01",
    parameters={"day": datetime.date(2021, 1, 11), "share": 0.5, "delay": 2, "least": 5},
    initial={"S": 1000, "V": 0, "x": 0, "y": 0, "z": 0},
    flows={
        "steps": Flow(None, "x", "stepped"),
        "lines": Flow(None, "y", "joined"),
        "locked": Flow(None, "z", "lockdown + 100 * for_good"),
    },
    transfers={"jab": Transfer("S", "V", "share * S", at="day", every=30)},
    series={
        "stepped": Series([0, 10, 20], [1, 3, 2]),
        "joined": Series(["2021-01-11", "2021-01-21"], [1, 3], "linear"),
    },
    triggers={
        "lockdown": Trigger(on="x > 4", off="x > 5 and lockdown", delay="delay", min_duration="least", off_delay=1),
        "for_good": Trigger(on='V > 600 or t > date("2022-01-01")'),
    },
)


def test_a_thermostat_remembers():
    events = jaxepi.simulate(THERMOSTAT, [0, 9]).events.to_dataframe()
    assert list(events.kind[:3]) == ["trigger_on", "trigger_off", "trigger_on"]
    first = 10 * np.log(23 / 14.5)
    np.testing.assert_allclose(events.t[:3], [0, first, first + 10 * np.log(5.5 / 4)], rtol=1e-7)
    assert set(events.switch) == {"heat"}


def test_a_trigger_with_equal_levels_chatters():
    status = jaxepi.simulate(THERMOSTAT, [0, 9], {"high": 22}, throw=False).status
    assert status.reason == "chatter"
    np.testing.assert_allclose(status.time, 10 * np.log(23 / 16), rtol=1e-6)


def test_transfers_series_and_waits():
    solution = jaxepi.simulate(CAMPAIGN, [0, 10, 15, 25, 40])
    np.testing.assert_allclose(solution["S"], [1000, 500, 500, 500, 250])  # an output shows the state after
    np.testing.assert_allclose(solution.total("jab"), [0, 500, 500, 500, 750])
    np.testing.assert_allclose(solution["x"], [0, 10, 25, 50, 80])
    np.testing.assert_allclose(solution["y"], [0, 10, 17.5, 45, 90])
    np.testing.assert_allclose(solution["stepped + joined"], [2, 4, 5, 5, 5])
    events = solution.events.to_dataframe()
    assert list(zip(events.t.round(9), events.kind, events.switch, strict=True))[:4] == [
        (6, "trigger_on", "lockdown"),
        (10, "transfer", "jab"),
        (12, "trigger_off", "lockdown"),
        (14, "trigger_on", "lockdown"),
    ]
    assert solution["for_good"].tolist() == [0, 0, 0, 0, 1]


def test_a_transfer_at_the_start_happens_and_earlier_ones_do_not():
    np.testing.assert_allclose(jaxepi.simulate(CAMPAIGN, [10, 11])["S"], [500, 500])
    np.testing.assert_allclose(jaxepi.simulate(CAMPAIGN, [11, 39, 41])["S"], [1000, 1000, 500])


def test_times_of_clocks_have_derivatives_in_reverse_mode():
    """Ten inputs move, so this is the adjoint."""

    def outcome(params):
        solution = jaxepi.simulate(CAMPAIGN, [0, 12.5], params)
        return solution["x"][-1] + solution["z"][-1] + solution["S"][-1] + solution.events.time("transfer")

    params = {"day": 10.0, "share": 0.5, "delay": 2.0, "least": 5.0}
    params |= {"stepped": jnp.array([1.0, 3.0, 2.0]), "stepped.times": jnp.array([0.0, 10.0, 20.0])}
    slopes = jax.grad(outcome)(params)
    np.testing.assert_allclose(
        [slopes[name] for name in ("day", "share", "delay", "least")], [1, -1000, 0, 1], atol=1e-8
    )
    np.testing.assert_allclose(slopes["stepped"], [10, 2.5, 0], atol=1e-8)
    np.testing.assert_allclose(slopes["stepped.times"], [0, -2, 0], atol=1e-8)


def test_dates_go_in_and_come_out():
    dates = pd.date_range("2021-01-01", periods=3, freq="10D")
    solution = jaxepi.simulate(CAMPAIGN, dates, {"day": "2021-01-16"})
    table = solution.to_dataframe(["S"])
    assert list(table.index) == list(dates) and list(table.t) == [0, 10, 20]
    np.testing.assert_allclose(table.S, [1000, 1000, 500])
    events = solution.events.to_dataframe()
    assert events.date[events.kind == "transfer"].item() == pd.Timestamp("2021-01-16")


@pytest.mark.parametrize(
    ("params", "words"),
    [({"delay": -1}, "timing of 'lockdown' is impossible"), ({"share": 2}, r"negative at t = 10 .* transfer 'jab'")],
)
def test_impossible_timing_and_overdrawn_transfers_fail(params, words):
    with pytest.raises(jaxepi.ComputationError, match=words):
        jaxepi.simulate(CAMPAIGN, [0, 20], params)


def test_a_peak_that_a_transfer_makes_is_reached_at_its_time():
    model = Model(initial={"S": 100, "V": 0}, transfers={"campaign": Transfer("S", "V", "S / 4", at=3.7)})
    run = jaxepi.simulate(model, [0, 50])
    assert run.peak("V") == pytest.approx(25) and run.peak_time("V") == pytest.approx(3.7, abs=1e-12)
