"""Policies from a study file."""

import numpy as np
import pytest

import jaxepi
from jaxepi._study import policy as step
from jaxepi._study.file import read_study
from jaxepi._study.step import Plot, State, Table
from tests.policy.cases import BETA, influenza_peak, influenza_threshold

STUDY = """
parameters = { beta = 1.726641, gamma = 0.541046, boost = 0, threshold = 50 }
initial = { S = 762, I = 1, R = 0 }

[flows]
infection = { from = "S", to = "I", rate = "beta * S * I / (S + I + R)", new_infection = true }
recovery = { from = "I", to = "R", rate = "gamma * I" }
isolation = { from = "I", to = "R", rate = "boost * I if I > threshold else 0" }

[policy]
horizon = 60
set = { boost = 0.6 }
decide = { threshold = [1, 300] }
minimize = "total(isolation)"
subject_to = ["peak(I) <= 100"]
"""
BETAS = BETA * np.exp(0.03 * np.random.default_rng(1).normal(size=200))


def planned(folder, text):
    (folder / "study.toml").write_text(text, encoding="utf-8")
    study = read_study(folder / "study.toml")
    return step.check(study), State(study.model)


def test_a_whole_study(tmp_path):
    np.savetxt(tmp_path / "draws.csv", BETAS, header="beta", comments="")
    more = """
        [policy.uncertainty]
        draws = "draws.csv"
        probability = 0.8
        [policy.tradeoff]
        cost = "total(isolation)"
        burden = "peak(I)"
        points = [80, 120]
        [scenarios]
        early = { boost = 0.6, threshold = 20 }
        [compare]
        outcomes = ["peak(I)"]
    """
    plan, state = planned(tmp_path, STUDY + more)
    policy, curve, scenarios = chapters = step.run(plan, state)
    assert policy.results["decision"] == {"threshold": pytest.approx(86.0338, abs=1e-3)}
    assert policy.results["objective"] == pytest.approx(160.748, abs=1e-3)
    assert policy.results["baseline"]["peak(I)"] == pytest.approx(246.782, abs=1e-3)
    assert state.policy == {"boost": 0.6, **policy.results["decision"]} and state.horizon == 60
    drawn = [line.get_label() for line in policy.answer[0].figure.lines]
    assert drawn[:2] == ["Without the policy", "With the best policy"]

    safe = policy.results["uncertainty"]
    label = "probability(peak(I) <= 100) >= 0.8"
    overall = np.mean([influenza_peak(safe["decision"]["threshold"], beta) <= 100 for beta in BETAS])
    assert safe["constraints"][label]["value"] + safe["validation"][label]["estimate"] == pytest.approx(2 * overall)
    assert safe["check"][label]["verdict"] == "fails" and "safe at 80%" in policy.headlines[1]

    thresholds = [point["threshold"] for point in curve.results["points"]]
    assert thresholds == pytest.approx([influenza_threshold(80), influenza_threshold(120)])
    peaks = scenarios.results["outcomes"]["peak(I)"]
    assert set(peaks) == {"baseline", "early", "best policy", "policy under uncertainty"}
    assert peaks["early"]["value"] == pytest.approx(np.mean([influenza_peak(20, beta) for beta in BETAS]))
    blocks = [block for chapter in chapters for block in (*chapter.answer, *chapter.uncertainty)]
    names = [(type(block), block.name) for block in blocks if isinstance(block, Table | Plot)]
    assert len(set(names)) == len(names)


def test_a_policy_is_checked_and_tuned_on_sample_paths(tmp_path):
    more = """
        [policy.stochastic]
        tune = true
        n = 400
        probability = 0.8
        decide = { threshold = { lower = 30, upper = 120, integer = true } }
    """
    plan, state = planned(tmp_path, STUDY + more)
    results = step.run(plan, state)[0].results["stochastic"]
    threshold, label = results["decision"]["threshold"], "probability(peak(I) <= 100) >= 0.8"
    assert isinstance(threshold, int) and results["check"][label]["verdict"] == "fails"
    runs = jaxepi.sample(state.model, [0, 60], {"boost": 0.6, "threshold": threshold}, key=9, n=4000, chunk_size=64)
    assert abs(np.mean(runs.peak("I") <= 100) - 0.825) < 4 * np.sqrt(0.8 * 0.2 / 400)


def test_no_feasible_policy_is_a_finding_with_no_decision(tmp_path):
    plan, state = planned(tmp_path, STUDY.replace("<= 100", "<= 10"))
    with pytest.warns(jaxepi.JaxepiWarning, match="No feasible policy"):
        [chapter] = step.run(plan, state)
    assert chapter.results["feasible"] is False and chapter.results["decision"] is None and state.policy is None
    assert chapter.headlines[0].startswith("No feasible policy was found")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (STUDY.replace("minimize", "minimise"), "policy.minimise: unknown key .* 'minimize'"),
        (STUDY.replace("horizon = 60", ""), "policy: `horizon` is missing"),
        (STUDY.replace("{ threshold = [", "{ treshold = ["), "policy.decide.treshold: .* 'threshold'"),
        (STUDY.replace("boost = 0.6", "boost = 'a'"), "policy.set.boost: expected a number"),
        (STUDY.replace("peak(I)", "peak(J)"), "policy.subject_to: unknown name 'J'"),
        (STUDY + "[policy.uncertainty]", r"policy.uncertainty: there are no draws. Add a \[fit\]"),
        (STUDY + "[policy.uncertainty]\ndraws = { bta = [1, 2] }", "policy.uncertainty.draws: .* 'beta'"),
        (STUDY + "[policy.uncertainty]\ndraws = 'none.csv'", "policy.uncertainty.draws: .*none.csv"),
        (STUDY + "[policy.stochastic]\nprobability = 95", "policy.stochastic.probability: expected"),
        (STUDY + "[policy.stochastic]\nleap = 1", "policy.stochastic.leap: "),
        (STUDY + "[policy.tradeoff]\ncost = 'boost'", "policy.tradeoff: `burden` is missing"),
        (STUDY + "[policy.tradeoff]\ncost = 'boost'\nburden = 'I'", "policy.tradeoff.burden: this reads I"),
        (STUDY + "[scenarios]\nearly = { c = 1 }", "scenarios.early: 'c' is not a parameter"),
        (STUDY + "[compare]\nbaseline = 'best polcy'", "compare.baseline: .* 'best policy'"),
    ],
    ids=lambda value: value[:25] if len(value) < 99 else "",
)
def test_a_slip_is_placed_before_anything_runs(tmp_path, text, message):
    with pytest.raises(jaxepi.InputError, match=f"^{message}"):
        planned(tmp_path, text)
