import numpy as np
import pytest

import jaxepi
from jaxepi._study.analysis import check, run
from jaxepi._study.file import read_study
from jaxepi._study.step import Plot, State

GUO = """
[parameters]
lambda = 0.01
c2 = 0.2
[initial]
S = 90
I = 2
R = 0
[equations]
S = "-lambda * S * I"
I = "lambda * S * I - c2 * I"
R = "c2 * I"
"""


def study_of(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    return read_study(tmp_path / "study.toml")


def test_an_empty_section_finds_the_threshold_by_itself(tmp_path):
    plan = check(study_of(tmp_path, GUO + "[analyze]"))
    draws = np.linspace(0.008, 0.012, 1000)
    [chapter] = run(plan, State(jaxepi.models.guo2012(), draws=lambda key, n: {"lambda": draws}))
    results = chapter.results
    assert "left_out" not in results
    assert results["r0"] == pytest.approx(2.5)
    assert results["r0_interval"] == pytest.approx([2.025, 2.975])
    expected = {"A": 1, "lambda": 1, "d": -1.25, "gamma": -0.5, "epsilon": -0.25, "c1": 0, "c2": 0, "threshold": 0}
    assert results["elasticities"] == pytest.approx(expected, abs=1e-9)
    assert [point["value"] for point in results["bifurcations"]["lambda"]] == pytest.approx([0.004, 0.04 / 6, 0.015])
    assert "the disease persists at `I` = 10" in chapter.headlines[1]
    plots = [block.name for block in chapter.answer if isinstance(block, Plot)]
    assert plots == ["elasticities", "effective_r", "bifurcations", "phase_portrait"]


def test_what_has_no_meaning_is_left_out_with_its_reason(tmp_path):
    study = study_of(tmp_path, '[initial]\nx = 1\n[equations]\nx = "t + 2 - x"\n[analyze]\nt = 3')
    [chapter] = run(check(study), State(study.model))
    assert chapter.results["equilibria"][0]["state"] == pytest.approx({"x": 5})
    assert "new infections" in chapter.results["left_out"]["R0"]
    assert "held as it is at time 3" in chapter.answer[0]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("vary = { lamda = [0, 1] }", r"analyze.vary: 'lamda'.*Did you mean 'lambda'"),
        ("vary = { lambda = [1, 0] }", "analyze.vary.lambda: expected"),
        ("regimes = { lambda = [0, 1] }", "analyze.regimes: expected two names"),
        ("plane = { S = [0, 1], c2 = [0, 1] }", "analyze.plane: 'c2' is a parameter"),
        ('new_infections = { I = "b * S" }', "analyze.new_infections.I: unknown name"),
        ("within = { x = [0, 1] }", "analyze.within.x"),
        ("basin = true", "Did you mean 'basins'"),
    ],
)
def test_slips_are_found_before_anything_runs(tmp_path, line, message):
    with pytest.raises(jaxepi.InputError, match=message):
        check(study_of(tmp_path, f"{GUO}[analyze]\n{line}"))
