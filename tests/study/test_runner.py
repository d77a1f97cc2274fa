"""Studies whose steps hand results to one another, and what is said of them."""

import numpy as np
import pytest

import jaxepi
from jaxepi._study.runner import check_study, run_study

WEEKLY = """\
start_date = 2024-01-01
[parameters]
gamma = 0.1
[initial]
I = 1000
[flows]
recovery = { from = "I", rate = "gamma * I" }
[data]
file = "weeks.csv"
time = "HEADING"
[observe]
recovered = { mean = "recovery", kind = "interval", noise = "poisson" }
[fit]
gamma = [0.01, 1]
[labels]
I = "people in bed"
"""
# Those of 2000.4 people who recover in each week, at a rate of 0.05.
COUNTS = np.round(-np.diff(2000.4 * np.exp(-0.05 * np.arange(0, 29, 7))))


def weekly(folder, more="", heading="Week commencing", text=WEEKLY):
    rows = [f"2024-01-{1 + 7 * week:02},{count:.0f}" for week, count in enumerate(COUNTS)]
    (folder / "weeks.csv").write_text("\n".join([f"{heading},recovered", *rows]))
    (folder / "a.toml").write_text(text.replace("HEADING", heading) + more)
    return str(folder / "a.toml")


@pytest.fixture(scope="module")
def findings(tmp_path_factory):
    more = "[forecast]\nuntil = 2024-02-05\nn = 50\n[sample]\nn = 20\ncapacity = { I = 5000 }\n"
    text = WEEKLY.replace("[fit]\n", "[fit]\nI = [100, 10000]\n")
    return run_study(weekly(tmp_path_factory.mktemp("weekly"), more, text=text))


def results_of(findings, key):
    return next(chapter.results for chapter in findings.chapters if chapter.key == key)


def test_weeks_are_counted_from_the_day_on_which_their_heading_says_they_commence(findings):
    assert results_of(findings, "fit")["estimates"] == pytest.approx({"I": 2000.4, "gamma": 0.05}, rel=2e-3)
    assert any("over the 7 days that begin on 5 February 2024" in line for line in findings.headlines)


def test_random_runs_start_from_a_fitted_count_rounded(findings):
    fitted = results_of(findings, "fit")["estimates"]["I"]
    assert results_of(findings, "sample")["outcomes"]["peak(I)"]["mean"] == round(fitted) != fitted
    assert "People in bed passes 5,000 in none of 20 random runs." in findings.headlines


@pytest.mark.parametrize(
    ("heading", "dated"),
    [
        *((heading, "begin") for heading in ("Week commencing", "week_start_date", "W/C", "Week of", "Wochenbeginn")),
        *((heading, "end") for heading in ("Week ending", "date", "Start of symptoms")),
    ],
)
def test_a_check_says_how_the_data_were_understood(tmp_path, heading, dated):
    _, plans = check_study(weekly(tmp_path, "[fitting]\nt0 = -7\n", heading))
    [line] = plans["calibration"].data()
    assert f"a count over the 7 days that {dated} at" in line and "4 values" in line and "Poisson" in line


POLICY = '[policy]\nhorizon = 9\ndecide = { gamma = [0.1, 1] }\nminimize = "final(I)"\n'
FRACTIONAL = WEEKLY.replace("I = 1000", "I = 20.5")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"heading": "Week ending"}, 'ends as the model starts.*dated = "start"'),
        ({"more": "[forecast]\nuntil = 2024-01-09"}, r"forecast.until: .*from 2024-01-22 .*list `times`"),
        ({"more": "[forecast]\ntimes = [-30]"}, "forecast.times: the model starts at 2024-01-01"),
        ({"more": "[sample]", "text": FRACTIONAL}, "'I' does not start at a whole number"),
        ({"more": f"{POLICY}[policy.stochastic]", "text": FRACTIONAL}, "'I' does not start at a whole number"),
        ({"more": f'{POLICY}[compare]\nmethod = "ssa"', "text": FRACTIONAL}, "'I' does not start at a whole number"),
        ({"more": POLICY.replace("final", "max")}, r"peak\(\.\.\.\)"),
        ({"text": WEEKLY.replace("gamma = 0.1", "gamma = 1/3")}, r"under \[define\]"),
    ],
)
def test_what_must_fail_fails_before_anything_is_computed(tmp_path, arguments, message):
    with pytest.raises(jaxepi.InputError, match=message):
        check_study(weekly(tmp_path, **arguments))


def test_shares_are_not_added_up_over_groups(tmp_path):
    (tmp_path / "a.toml").write_text(
        'groups.age = ["young", "old"]\ninitial.I = { young = 100, old = 10 }\n'
        'parameters.N = { young = 200, old = 40 }\ndefine.share = "I / N"\n'
        'flows.recovery = { from = "I", rate = "I / 10" }\nlabels.share = "the share ill"\n'
        'simulate = { until = 10, show = ["I", "share"] }'
    )
    findings = run_study(str(tmp_path / "a.toml"))
    first = {"I": 110, "I[young]": 100, "I[old]": 10, "sum(share)": 0.75, "share[young]": 0.5, "share[old]": 0.25}
    assert results_of(findings, "simulate")["final"] == pytest.approx({name: x / np.e for name, x in first.items()})
    assert "`I` at 40.5, the share ill (young) at 0.184, the share ill (old) at 0.0920" in findings.headlines[0]


def test_an_analysis_says_why_it_has_no_r0(tmp_path):
    (tmp_path / "a.toml").write_text(
        'initial = { S = 99, I = 1, R = 0 }\nflows.infection = { from = "S", to = "I", rate = "S * I / 100" }\n'
        'flows.recovery = { from = "I", to = "R", rate = "I / 2" }'
    )
    lines = " ".join(run_study(str(tmp_path / "a.toml"), command="analyze").headlines)
    assert "Add new_infection = true" in lines and "No equilibrium is stable" not in lines
