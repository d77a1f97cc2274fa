"""Reproducibility, plans, precision, failures and the result's interface."""

import re
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import jaxepi
from jaxepi import Flow, Transfer, Trigger
from tests.stochastic.common import METHODS, SIR, assert_mean, grid, run
from tests.stochastic.test_time import BIRTHS, CAMPAIGN

POLICY = {"boost": 1.0}


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(
    counts=st.tuples(*[st.integers(0, 60)] * 3),
    rates=st.tuples(*[st.sampled_from([0, 0.1, 1, 30])] * 3),
    step=st.sampled_from([0.03, 0.5, 7]),
    key=st.integers(0, 2**40),
)
def test_people_are_conserved_and_totals_and_peaks_add_up(method, counts, rates, step, key):
    params = dict(zip(("S", "I", "threshold", "beta", "gamma", "boost"), counts + rates, strict=True)) | {"N": 60}
    runs = run(SIR, 4, method, n=32, key=key, params=params, **{} if method == "ssa" else {"leap": step})
    S, I, R, Q = (runs[name] for name in "SIRQ")
    assert min(S.min(), I.min(), R.min(), Q.min()) >= 0
    np.testing.assert_allclose(S + I + R + Q, counts[0] + counts[1], atol=1e-10)
    np.testing.assert_allclose(counts[0] - S, runs.total("infection"), atol=1e-10)
    np.testing.assert_allclose(Q, runs.total("isolation"), atol=1e-10)
    assert np.all(runs.peak("I") >= I.max(axis=1)) and np.all(runs.peak_time("I") <= 4 + 1e-12)
    assert method == "sde" or np.all(np.round(I) == I)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_depends_on_the_key_and_its_number_alone(method):
    many = run(SIR, 8, method, n=100, params=POLICY, threads=2, key=7)
    few = run(SIR, 8, method, n=5, params=POLICY, threads=1, key=jax.random.key(7))
    with ThreadPoolExecutor(2) as pool:
        pooled = run(SIR, 8, method, n=40, params=POLICY, executor=pool, key=jax.random.PRNGKey(7))
    batched = run(SIR, 8, method, n=7, params=POLICY, plan="batched", chunk_size=4, key=7)
    for other in (few, pooled, batched):
        np.testing.assert_allclose(other["I"], many["I"][: len(other.ok)], rtol=1e-9)
        np.testing.assert_allclose(other.peak_time("I"), many.peak_time("I")[: len(other.ok)], rtol=1e-9)
    assert len(np.unique(many["I"], axis=0)) == 100
    assert not np.array_equal(few["I"], run(SIR, 8, method, n=5, params=POLICY, key=8)["I"])


def test_values_can_differ_by_run():
    gammas, starts = np.tile([0.2, 1.0], 16), np.arange(32) + 1.0
    runs = run(SIR, 8, n=32, params={"gamma": gammas, "I": starts})
    for index in (2, 7):
        alone = run(SIR, 8, n=32, params={"gamma": gammas[index], "I": starts[index]})
        np.testing.assert_array_equal(runs.member(index)["I"], alone["I"][index])
    np.testing.assert_allclose(runs["recovery"], gammas[:, None] * runs["I"])
    with pytest.raises(jaxepi.InputError, match=r"each of the n = 32 runs"):
        run(SIR, 8, n=32, params={"gamma": gammas[:5]})


@pytest.mark.parametrize(("model", "method"), [(BIRTHS, "ssa"), *((CAMPAIGN, method) for method in METHODS)])
def test_the_batched_plan_lowers_for_cuda_with_no_host_callback(model, method):
    noise = None if method == "ssa" else {"arrival": 0.1}
    function = jax.jit(lambda key: run(model, 10, method, n=8, key=key, plan="batched", volatility=noise).peak("X"))
    text = jax.export.export(function, platforms=["cuda"])(jax.random.PRNGKey(0)).mlir_module()
    assert "stablehlo.while" in text and "xla_cpu_small_call" not in text
    assert set(re.findall(r"custom_call @(\w+)", text)) <= {"cu_threefry2x32_ffi"}


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_float32_counts_exactly_or_refuses(method):
    options = {} if method == "ssa" else {"leap": 0.05}
    with jax.enable_x64(False):
        # At t = 1000 the clock's last digit is longer than the time between events.
        ts, params = 1000 + grid(2), {"beta": 0, "I": 50_000}
        runs = jaxepi.sample(SIR, ts, params, key=0, n=32, method=method, chunk_size=32, **options)
        assert runs["I"].dtype == np.float32 and np.all(runs["I"] + runs["R"] == 50_000)
        assert_mean(runs["I"][:, -1].astype(float), 50_000 * np.exp(-1))
        with pytest.raises(jaxepi.InputError, match=r"'S' reaches 16,777,216.*float64"):
            run(SIR, 2, method, n=32, params={"S": 6e7}, **options)


FRAGILE = jaxepi.Model(
    parameters={"doses": 0, "limit": 1000, "root": 1000, "start": 5, "wait": 1, "amount": 0, "flip": 0},
    initial={"S": "start", "I": 0},
    triggers={"late": Trigger(on="I > 3", delay="wait"), "flop": Trigger(on="flip and not flop", off="flop")},
    transfers={"day": Transfer("S", None, "amount", at=2)},
    flows={
        "dosing": Flow("S", None, "doses"),
        "growth": Flow(None, "I", "10 * (limit - I) / limit + 0 * sqrt(root - I)"),
    },
)


@pytest.mark.parametrize("method", ["ssa", "tau"])
@pytest.mark.parametrize(
    ("params", "error", "message"),
    [
        ({"start": 4.5}, jaxepi.InputError, "'S' does not start at a whole number"),
        ({"start": -2}, jaxepi.InputError, "'S' goes negative"),
        ({"doses": -1}, jaxepi.InputError, "rate of the flow 'dosing' is negative at t = 0"),
        ({"limit": 1.5}, jaxepi.InputError, "rate of the flow 'growth' is negative"),
        ({"root": 3}, jaxepi.ComputationError, "'growth' is not finite"),
        ({"doses": 9}, jaxepi.ComputationError, "'S' goes negative.*'dosing'.*if S > 0"),
        ({"amount": 6}, jaxepi.ComputationError, "'S' goes negative at t = 2,.*'day'"),
        ({"wait": -1}, jaxepi.ComputationError, "timing of 'late' is impossible"),
        ({"flip": 1}, jaxepi.ComputationError, "change without end"),
    ],
)
def test_a_failure_names_its_cause(method, params, error, message):
    with pytest.raises(error, match=message):
        run(FRAGILE, 10, method, n=32, params=params)


def test_a_failed_run_is_nan_and_spoils_summaries_but_no_other_run():
    runs = run(FRAGILE, 10, n=32, params={"doses": 0.5}, throw=False)
    assert 0 < runs.ok.sum() < 32 and set(runs.status.reason) == {"ok", "negative"}
    np.testing.assert_array_equal(np.isnan(runs["S"]), ~runs.ok[:, None] & (runs.ts >= runs.status.time[:, None]))
    np.testing.assert_array_equal(np.isnan(runs.peak("I")), ~runs.ok)
    with pytest.raises(jaxepi.ComputationError, match="would bias"):
        runs.exceedance("I", 5)
    with pytest.raises(jaxepi.ComputationError, match="more than max_steps"):
        run(SIR, 10, n=32, max_steps=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "gillespie"}, "unknown method"),
        ({"key": "a"}, "key: expected"),
        ({"key": jax.random.split(jax.random.key(0))}, "key: expected"),
        ({"n": 0}, "n: expected"),
        ({"n": 10**9}, "over the limit"),
        ({"leap": 0.1}, "has no step"),
        ({"method": "tau", "leap": -1}, "leap: expected"),
        ({"volatility": {"infection": 0.1}}, "tau"),
        ({"method": "tau", "volatility": {"infections": 0.1}}, "Did you mean 'infection'"),
        ({"method": "tau", "volatility": {"infection": "I"}}, "expression of parameters"),
        ({"model": jaxepi.Model(initial={"x": 1}, equations={"x": "-x"})}, r"with \[flows\]"),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.sample(**{"model": SIR, "ts": [0, 1], "key": 0, "n": 2, **options})


def test_tables_and_plots():
    runs = run(SIR, 10, n=64)
    assert repr(runs) == "Samples(64 x 11 times of S, I, R, Q; ssa; status: ok)"
    table = runs.to_dataframe()
    assert table.index.names == ["run", "t"] and table.loc[(3, 4.0), "I"] == runs["I"][3, 4]
    assert runs.member(3).to_xarray()["I"].dims == ("t",)
    ax = runs.plot(["I", "R"], paths=2, ax=Figure().subplots())
    assert len(ax.lines) == 6 and len(ax.collections) == 4
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), np.median(runs["I"], axis=0))
