import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxepi
from jaxepi._cli import main
from jaxepi._study.calibration import check, run
from jaxepi._study.file import read_study
from jaxepi._study.step import State

from .common import decay_log_likelihood

MODEL = """
parameters = { rate = 1 }
initial = { I = 100 }
equations = { I = "-rate * I" }
data = { file = "ill.csv", time = "day" }
"""
FIT = MODEL + 'observe = { ill = { mean = "I", noise = "poisson" } }\nfit = { rate = [0.01, 10] }\n'


def write(folder, text, data="Day;Ill\n1;62\n2;35\n4;12\n3;24\n"):
    (folder / "ill.csv").write_text(data)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def test_a_study_fits_profiles_samples_and_forecasts(tmp_path):
    more = 'fitting = { level = 0.9 }\npriors = { rate = "lognormal(0, 1)" }\nforecast = { until = 6 }\n'
    assert main(["run", str(write(tmp_path, FIT + more)), "--out", str(tmp_path / "out")]) == 0
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    best = optimize.minimize_scalar(lambda rate: -decay_log_likelihood(rate), (0.4, 0.6))
    assert results["fit"]["estimates"] == pytest.approx({"rate": best.x}, rel=1e-6)
    assert results["fit"]["log_likelihood"] == pytest.approx(-best.fun, abs=1e-6)
    drops = -best.fun - decay_log_likelihood(np.array(results["fit"]["profile_intervals"]["rate"]))
    assert drops == pytest.approx([stats.chi2.ppf(0.9, 1) / 2] * 2, abs=1e-4)
    draws = pd.read_csv(tmp_path / "out" / "tables" / "posterior_draws.csv")
    assert len(draws) == 4000 and results["posterior"]["mean"]["rate"] == pytest.approx(draws["rate"].mean())
    ahead = results["forecast"]["series"]["ill"]
    assert ahead["t"] == [1, 2, 3, 4, 5, 6]
    assert ahead["fitted"][-1] == pytest.approx(100 * np.exp(-6 * draws["rate"].median()), rel=1e-6)
    figures = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    assert figures >= {"fit", "residuals", "profiles", "posterior", "forecast"}


def test_later_steps_get_the_fitted_model_and_its_draws(tmp_path):
    study = read_study(write(tmp_path, FIT.replace("10]", "0.45]").replace("rate = 1", "rate = 0.1")))
    state = State(study.model)
    with pytest.warns(jaxepi.JaxepiWarning, match="upper bound"):
        [chapter] = run(check(study), state)
    assert "`rate` = 0.450 (on its bound)" in chapter.headlines[0]
    assert state.model.parameters == {"rate": 0.45} and state.horizon == 4
    assert state.draws(state.key("test"), 7)["rate"].shape == (7,)


def test_the_report_says_when_the_noise_is_too_narrow(tmp_path):
    study = read_study(write(tmp_path, FIT, "day,ill\n1,110\n2,10\n3,50\n4,1\n"))
    [chapter] = run(check(study), State(study.model))
    assert "`ill` scatters more than its noise allows, so the intervals are too narrow." in chapter.uncertainty


@pytest.mark.parametrize(
    ("by", "data"),
    [
        (', by = "age"', "day,age,ill,n\n1,a,5,9\n1,b,6,8\n2,a,3,7\n2,b,4,6\n"),
        ("", "day,ill[a],ill[b],n[a],n[b]\n1,5,6,9,8\n2,3,4,7,6\n"),
    ],
)
def test_groups_and_sample_sizes_are_read_from_long_and_wide_files(tmp_path, by, data):
    text = (
        FIT.replace('"day"', f'"day"{by}').replace('"poisson"', '"binomial", size = "n"')
        + 'groups = { age = ["a", "b"] }'
    )
    rows = check(read_study(write(tmp_path, text, data))).fit.likelihood.observed.rows
    assert rows.values.tolist() == [[5, 6], [3, 4]] and rows.sizes.tolist() == [[9, 8], [7, 6]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MODEL + "fit = { rate = [0, 2] }", r"fit: this needs \[observe\]"),
        (FIT + "fitting = { start = 3 }", "fitting.start: .*Did you mean 'starts'"),
        (FIT + "fitting = { starts = -3 }", "fitting.starts: expected a whole number"),
        (FIT + 'fitting = { t0 = "onset" }', "fitting.t0: unknown name"),
        (FIT + 'fitting = { optimizer = "adm" }', "Did you mean 'adam'"),
        (FIT + 'fitting = { profile = ["rat"] }', "fitting.profile: .*Did you mean 'rate'"),
        (FIT + "fitting = { level = 95 }", "fitting.level"),
        (FIT + "posterior = { n = 1e9 }", "posterior.n: .*over the limit"),
        (FIT + "posterior = { target_accept = 1 }", "posterior.target_accept"),
        (FIT + "priors = { rate = \"__import__('os')\" }", "priors.rate: unknown distribution"),
        (FIT + "forecast = {}", "give either `until`"),
        (FIT + "forecast = { until = 2 }", "forecast.until: .*where the data end"),
        (FIT + "forecast = { until = 1e12 }", "forecast.until: .*the limit"),
        (FIT + "forecast = { until = 9, set = { rate = 2 } }", "forecast.set: .*is estimated"),
    ],
)
def test_slips_are_found_before_anything_runs(tmp_path, text, message):
    with pytest.raises(jaxepi.InputError, match=message):
        check(read_study(write(tmp_path, text)))
