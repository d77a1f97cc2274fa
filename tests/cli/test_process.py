"""The command as users start it, in a process of its own."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jaxepi
from jaxepi._cli import main


def start(*words, **environment):
    kept = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    root = Path(jaxepi.__file__).parent.parent
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *words], text=True, env=kept | environment, cwd=root, **pipes)


def python(*words, **environment):
    process = start(*words, **environment)
    printed = process.communicate()
    return subprocess.CompletedProcess(words, process.returncode, *printed)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no SIGINT to send")
def test_ctrl_c_ends_a_run_cleanly(tmp_path):
    (tmp_path / "a.toml").write_text('initial.x = 1\nequations.x = "-x"')
    # A child inherits an ignored SIGINT, as from a suite that runs in the background, but not a handler.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start("-m", "jaxepi", "run", tmp_path / "a.toml", "--out", tmp_path / "out", "--no-cache")
    signal.signal(signal.SIGINT, handler)
    assert "Solving" in process.stderr.readline()
    process.send_signal(signal.SIGINT)
    errors = process.communicate()[1]
    assert process.returncode == 130 and "interrupted" in errors and "Traceback" not in errors
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("option", "text"), [("--help", "usage: jaxepi"), ("--version", jaxepi.__version__)])
def test_help_waits_for_no_library(option, text):
    done = python("-X", "importtime", "-m", "jaxepi", option)
    assert done.returncode == 0 and text in done.stdout
    assert not {line.split("|")[-1].strip() for line in done.stderr.splitlines()} & {"jax", "numpy", "pandas"}


def test_the_demo_fits_the_outbreak_and_finds_the_best_and_the_safe_threshold(tmp_path):
    done = python("-m", "jaxepi", "demo", "--out", tmp_path, XDG_CACHE_HOME=str(tmp_path / "cache"))
    assert done.returncode == 0, done.stderr
    assert all(line.startswith("[") for line in done.stderr.splitlines()), "only progress is expected"
    assert list((tmp_path / "cache" / "jaxepi").iterdir())
    results = jaxepi.read_results(tmp_path)
    fit, policy = results["fit"], results["policy"]
    assert fit["estimates"] == pytest.approx({"beta": 1.726641, "gamma": 0.541046, "phi": 11.974}, rel=1e-4)
    assert fit["log_likelihood"] == pytest.approx(-60.835014, abs=1e-5)
    assert policy["decision"]["threshold"] == pytest.approx(86.0338, abs=1e-3)
    assert policy["objective"] == pytest.approx(160.748, abs=2e-3)
    assert 1 < policy["uncertainty"]["decision"]["threshold"] < policy["decision"]["threshold"]
    assert results["warnings"] == [] and "86.0" in done.stdout and results["run"]["precision"] == "float64"
    assert main(["check", str(tmp_path / "influenza.toml")]) == 0

    def keys(entry):
        nested = {key: keys(value) for key, value in entry.items() if isinstance(value, dict)}
        return {*entry, *(f"{key}.{inner}" for key, found in nested.items() for inner in found)}

    sample = json.loads((Path(__file__).parents[1] / "study/samples/results-1.json").read_text("utf-8"))
    assert keys(sample) <= keys(results), "format 1 may gain keys, but never lose one"
