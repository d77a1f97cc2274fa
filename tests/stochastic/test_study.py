import numpy as np
import pytest
from scipy import optimize

import jaxepi
from jaxepi._study.runner import check_study, run_study
from tests.stochastic.test_filter import REPORTS, forward

MODEL = """
[parameters]
k = 0.6
rho = 0.6
[initial]
I = 30
R = 0
[flows]
recovery = { from = "I", to = "R", rate = "k * I" }
"""
FIT = """
[data]
file = "reports.csv"
time = "day"
[observe]
new = { mean = "recovery", kind = "interval", noise = "poisson", reporting = "rho" }
ill = { mean = "I", noise = "negative_binomial", dispersion = 20 }
[fit]
k = [0.02, 3]
"""


@pytest.fixture
def study(tmp_path):
    def write(text):
        REPORTS.to_csv(tmp_path / "reports.csv", index=False)
        (tmp_path / "study.toml").write_text(MODEL + text)
        return str(tmp_path / "study.toml")

    return write


def test_a_study_fits_the_stochastic_model_and_samples_at_the_estimates(study):
    text = """
[filter]
iterations = 10
[sample]
n = 4000
until = 12
extinction = "I"
capacity = { R = 28 }
gradient = { of = "I", in = "k" }
"""
    chapters = {chapter.key: chapter for chapter in run_study(study(FIT + text)).chapters}
    fit, runs = chapters["fit"].results, chapters["sample"].results
    best = optimize.minimize_scalar(lambda k: -forward(k)[0], bounds=(0.05, 1))
    k, curvature = fit["estimates"]["k"], (-2 * best.fun - forward(best.x + 1e-3)[0] - forward(best.x - 1e-3)[0]) / 1e-6
    assert -best.fun - forward(k)[0] < 0.05
    assert fit["standard_errors"]["k"] == pytest.approx(curvature**-0.5, rel=0.15)

    left = np.exp(-12 * k)
    over, risk, slope = runs["extinction"]["probability"], runs["capacity"]["R"], runs["gradient"]["k"]
    assert abs(over["value"] - (1 - left) ** 30) < 4 * over["error"]
    assert abs(risk["probability"] - (1 - left) ** 29 * (1 + 29 * left)) < 4 * risk["error"]
    assert abs(slope["value"] + 12 * 30 * left) < 4 * slope["error"]
    assert "`I` dies out in" in chapters["sample"].headlines[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sample]\nn = 10", "`until` is missing"),
        ("[sample]\nuntil = 5\nmethod = 'taus'", r"sample.method.*Did you mean 'tau'"),
        ("[sample]\nuntil = 5\nleap = 0.1", r"sample.leap.*no leap"),
        ("[sample]\nuntil = 5\nmethod = 'tau'\nvolatility = { recover = 1 }", r"sample.volatility.*'recovery'"),
        ("[sample]\nuntil = 5\ncapacity = { J = 1 }", r"sample.capacity.J"),
        ("[sample]\nuntil = 5\ndraws = true", "no fit to draw from"),
        ("[filter]\nn = 10", r"needs \[observe\]"),
        (FIT + "[filter]\n[posterior]", "for the deterministic model"),
    ],
)
def test_slips_in_a_study_are_found_before_anything_runs(study, text, message):
    with pytest.raises(jaxepi.InputError, match=message):
        check_study(study(text))
