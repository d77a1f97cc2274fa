"""Ensembles: plans, devices, workers, stores and sensitivity."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxepi
from jaxepi import Flow, Model

# A drains at `rate` until it is down to `level`, and is then held there against an inflow of 1.
TANK = Model(
    parameters={"rate": 3, "level": 2},
    initial={"A": 10},
    flows={"inflow": Flow(None, "A", 1), "drain": Flow("A", None, "rate if A > level else 0")},
)
TS = np.array([0.0, 2.0, 10.0])
RATES = np.linspace(1.5, 6, 37)


def exact(rates, level=2):
    return np.maximum(10 - np.multiply.outer(np.asarray(rates) - 1, TS), level)


def drained(run):
    return {"drained": run.total("drain")[-1], "path": run["A"]}


@pytest.mark.parametrize("options", [{"threads": 1}, {"threads": 3}, {"plan": "batched"}])
def test_plans_and_threads_agree_with_the_closed_form(options):
    runs = jaxepi.ensemble(TANK, TS, {"rate": RATES, "level": 1}, chunk_size=8, **options)
    assert runs["A"].shape == (37, 3) and runs.ok.all()
    np.testing.assert_allclose(runs["A"], exact(RATES, 1), rtol=1e-10)
    np.testing.assert_allclose(runs.peak("A"), 10)


def test_one_bad_member_spoils_no_other():
    runs = jaxepi.ensemble(TANK, TS, pd.DataFrame({"rate": [3, np.nan, 3, 4], "level": [2, 2, -5, 2]}), chunk_size=8)
    assert runs.status.reason.tolist() == ["ok", "bad_value", "negative", "ok"]
    np.testing.assert_allclose(runs["A"][::3], exact([3, 4]))
    np.testing.assert_allclose(runs["A"][2], [10, 6, np.nan])
    np.testing.assert_allclose(runs["drain"][0], [3, 3, 1])
    assert "2 of 4 runs failed" in repr(runs) and "drained by the flow 'drain'" in str(runs.status[2])
    np.testing.assert_allclose(runs.member(3).events.to_dataframe().t, [8 / 3])
    assert runs.to_dataframe().loc[(3, 2.0), "A"] == runs["A"][3, 1]


def test_a_reduction_gets_each_total_that_it_or_the_model_reads():
    flows = {
        "idle": Flow(None, None, "1"),
        "loss": Flow("A", None, "rate * A"),
        "spent": Flow(None, None, "3"),
        "doses": Flow(None, "B", "2 if total(spent) < 6 else 0"),
        "days": Flow(None, None, "t"),
        "cost": Flow(None, None, "4 - t"),
    }
    model, rates = Model(parameters={"rate": 1}, initial={"A": 10, "B": 0}, flows=flows), np.array([0.1, 0.2])

    def reduce(run):
        return jax.jit(lambda run: run.total("loss"))(run), run["B + total(days)"], run.peak("total(cost)")

    lost, mixed, dearest = jaxepi.ensemble(model, TS, {"rate": rates}, reduce=reduce).value
    np.testing.assert_allclose(lost, 10 - 10 * np.exp(-np.outer(rates, TS)), rtol=1e-7)
    np.testing.assert_allclose(mixed, [np.minimum(2 * TS, 4) + TS**2 / 2] * 2)
    np.testing.assert_allclose(dearest, 8)


def test_a_reduced_member_names_the_flow_at_fault():
    flows = {"first": Flow(None, "A", 1), "second": Flow(None, "A", "sqrt(end - t)")}
    model = Model(parameters={"end": 1}, initial={"A": 1}, flows=flows)
    runs = jaxepi.ensemble(model, TS, {"end": [20, 5]}, reduce=lambda run: run["A"])
    assert list(runs.status.reason) == ["ok", "not_finite"] and runs.status[1].culprit == "second"


def test_a_grid_is_reduced_and_failures_stay_nan():
    params = {"rate": [3, 5], "level": [2, 1, -5]}
    runs = jaxepi.ensemble(TANK, TS, params, grid=True, reduce=drained, chunk_size=8)
    np.testing.assert_allclose(runs["drained"], [18, 19, np.nan] * 2)
    assert np.isnan(runs["path"][2]).all() and "negative" in str(runs.status[2])
    table = runs.to_dataframe()
    assert list(table.rate) == [3, 3, 3, 5, 5, 5] and list(table.status[:3]) == ["ok", "ok", "negative"]


def test_gradients_pass_through():
    slopes = jax.grad(lambda rates: jnp.sum(jaxepi.ensemble(TANK, TS, {"rate": rates})["A"]))(jnp.array([1.5, 3, 6]))
    np.testing.assert_allclose(slopes, [-12, -2, 0], atol=1e-9)


def test_float32():
    runs = jaxepi.ensemble(TANK, TS, {"rate": RATES}, dtype="float32", plan="batched")
    assert runs["A"].dtype == np.float32 and runs.ok.all()
    np.testing.assert_allclose(runs["A"], exact(RATES), rtol=1e-4)
    assert jnp.zeros(1).dtype == np.float64


@pytest.mark.parametrize(
    ("params", "options", "words"),
    [
        ({"rate": [1, 2], "level": [1, 2, 3]}, {}, "numbers of members differ"),
        ({"rate": 2}, {}, "no value has members"),
        ({"rte": [1, 2]}, {}, "Did you mean 'rate'"),
        ({"rate": [[1, 2]]}, {}, "member axis in front"),
        ({"rate": [1, 2]}, {"reduce": "peak(A)"}, "expected a function"),
        ({"rate": [1, 2]}, {"dtype": "int32"}, "float32"),
        ({"rate": [1, 2]}, {"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_refused(params, options, words):
    with pytest.raises(jaxepi.InputError, match=words):
        jaxepi.ensemble(TANK, TS, params, **options)


@pytest.mark.parametrize("options", [{}, {"smoothing": 0.1}, {"solver": "kvaerno3"}, {"gradient": True}])
def test_the_batched_plan_lowers_for_cuda_with_no_host_callback(options):
    def run(rates):
        solver = {key: value for key, value in options.items() if key != "gradient"}
        return jnp.sum(jaxepi.ensemble(TANK, TS, {"rate": rates}, plan="batched", **solver)["A"])

    function = jax.grad(run) if "gradient" in options else run
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(RATES).mlir_module()
    assert "stablehlo.while" in text and "xla_cpu_small_call" not in text
    assert not any("callback" in target for target in re.findall(r"custom_call @([\w.]+)", text))


def run_script(body, **environment):
    script = f"import numpy as np, jaxepi\nTANK = jaxepi.Model(**{TANK.to_dict()!r})\n{textwrap.dedent(body)}"
    root = Path(jaxepi.__file__).parents[1]
    return subprocess.run(
        [sys.executable, "-c", script], env={**os.environ, **environment}, cwd=root, capture_output=True, text=True
    )


def test_several_devices_and_no_single_kernel_agree():
    body = """
        import jax, json
        assert jax.device_count() == 4
        rates = {"rate": np.linspace(1.5, 6, 37)}
        runs = [jaxepi.ensemble(TANK, [0, 2, 10], rates, plan=plan) for plan in ("batched", "sequential")]
        print(json.dumps([run["A"].tolist() for run in runs]))
    """
    done = run_script(body, JAX_NUM_CPU_DEVICES="4", JAXEPI_ONE_KERNEL="0")
    assert done.returncode == 0, done.stderr
    np.testing.assert_allclose(json.loads(done.stdout), [exact(RATES)] * 2, rtol=1e-10)


def test_a_dask_cluster_survives_the_loss_of_a_worker():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        executor, victim = client.get_executor(), next(iter(client.run(os.getpid).values()))
        submit, submitted = executor.submit, []

        def submit_then_kill(*args):
            submitted.append(submit(*args))
            if len(submitted) == 8:
                os.kill(victim, signal.SIGKILL)
            return submitted[-1]

        executor.submit = submit_then_kill
        runs = jaxepi.ensemble(TANK, TS, {"rate": RATES}, reduce=lambda run: run["A"], chunk_size=4, executor=executor)
    assert len(submitted) == 10
    np.testing.assert_allclose(runs.value, exact(RATES), rtol=1e-10)


def test_a_killed_run_resumes_from_its_store(tmp_path):
    body = f"""
        import os, signal
        from jaxepi._solve.store import Store
        write = Store.write
        Store.write = lambda self, rows, piece: (
            os.kill(os.getpid(), signal.SIGKILL) if rows.start == 16 else write(self, rows, piece)
        )
        params = {{"rate": np.linspace(1.5, 6, 37)}}
        jaxepi.ensemble(TANK, [0, 2, 10], params, chunk_size=8, threads=1, store={str(tmp_path)!r})
    """
    assert run_script(body).returncode == -signal.SIGKILL
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("*.nc")}
    assert len(kept) == 2

    runs = jaxepi.ensemble(TANK, TS, {"rate": RATES}, store=tmp_path)
    np.testing.assert_allclose(runs["A"], exact(RATES), rtol=1e-10)
    assert all(path.stat().st_mtime_ns == time for path, time in kept.items())
    whole = xr.concat([xr.load_dataset(path) for path in sorted(tmp_path.glob("*.nc"))], "member")
    np.testing.assert_array_equal(whole.ys.sel(state="A"), runs["A"])
    np.testing.assert_array_equal(whole["params.rate"], RATES)


def test_a_store_refuses_a_different_study(tmp_path):
    study = {"model": TANK, "ts": TS, "params": {"rate": RATES[:8], "level": RATES[:8]}, "reduce": drained}
    jaxepi.ensemble(**study, chunk_size=8, store=tmp_path)
    changes = [
        ({"ts": TS + 1}, "times"),
        ({"params": {"rate": RATES[1:9], "level": RATES[:8]}}, "members' values"),
        ({"model": TANK.replace(initial={"A": 11})}, "model"),
        ({"reduce": lambda run: {**drained(run), "drained": jnp.minimum(run.total("drain")[-1], 1e9)}}, "reduction"),
    ]
    for change, words in changes:
        with pytest.raises(jaxepi.InputError, match=f"different study: its {words}"):
            jaxepi.ensemble(**{**study, **change}, store=tmp_path)
    next(tmp_path.glob("*.nc")).write_bytes(b"CDF")
    with pytest.raises(jaxepi.InputError, match="damaged"):
        jaxepi.ensemble(**study, store=tmp_path)


@pytest.mark.parametrize("kind", ["whole", "reduced"])
def test_stores_of_format_1_open(kind, tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "samples" / f"store-1-{kind}", tmp_path / "store")
    monkeypatch.setattr("jaxepi._solve.store.Store.write", None)  # nothing is missing
    params = {"rate": [3, 4], "level": [2, 2]}
    runs = jaxepi.ensemble(TANK, TS, params, reduce=drained if kind == "reduced" else None, store=folder)
    np.testing.assert_allclose(runs["path" if kind == "reduced" else "A"], exact([3, 4]))


def test_sobol_indices_of_the_ishigami_function():
    model = Model(
        parameters={"a": 0, "b": 0, "c": 0},
        initial={"x": 0},
        equations={"x": "sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)"},
    )
    table = jaxepi.sobol(model, [0, 1], dict.fromkeys("abc", (-np.pi, np.pi)), reduce=lambda run: run["x"][-1], n=4096)
    np.testing.assert_allclose(table["first"], [0.3139, 0.4424, 0], atol=0.01)
    np.testing.assert_allclose(table["total"], [0.5576, 0.4424, 0.2437], atol=0.01)
    assert table.first_error.between(1e-3, 0.03).all()


def test_a_reduction_reads_its_variables_anew_at_each_call():
    def cost(run):
        return prices["drain"] * run.total("drain")[-1]

    for prices in ({"drain": 1.0}, {"drain": 1 + 1e-9}):
        value = jaxepi.ensemble(TANK, TS, {"rate": [3.0]}, reduce=cost).value
        np.testing.assert_allclose(value[0], 18 * prices["drain"], rtol=1e-12)


def test_a_failed_member_spoils_only_what_reads_it():
    def outcomes(run):
        return {"square": run["A"][-1] ** 2, "high": run.peak("A") > 20}

    def solve(level):
        members = {"rate": jnp.array([3.0, jnp.nan, 4.0]), "level": level}
        return jaxepi.ensemble(TANK, TS, members, reduce=outcomes)

    runs, pull = jax.vjp(lambda level: solve(level).value, 2.0)
    np.testing.assert_array_equal(runs["high"], [0, np.nan, 0])
    assert pull({"square": jnp.array([1.0, 0.0, 1.0]), "high": jnp.zeros(3)})[0] == pytest.approx(8)
    assert np.isnan(pull({"square": jnp.ones(3), "high": jnp.zeros(3)})[0])


def test_a_hessian_passes_through_and_so_does_a_gradient_in_what_a_reduction_closes_over():
    def loss(level, weight):
        members = {"rate": jnp.array([3.0, 4.0]), "level": level}
        return jaxepi.ensemble(TANK, TS, members, reduce=lambda run: weight * run["A"][-1] ** 3).value.sum()

    assert jax.hessian(loss)(2.0, 1.0) == pytest.approx(2 * 6 * 2)
    assert jax.grad(loss, 1)(2.0, 1.0) == pytest.approx(2 * 2**3)
