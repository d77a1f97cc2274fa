"""Policies checked and tuned on sample paths, against the exact laws of small processes."""

import numpy as np
import pytest
import scipy.linalg
import scipy.stats

import jaxepi
from jaxepi import Flow
from tests.policy.cases import CURE, DEATH

SIS = jaxepi.Model(
    parameters={"threshold": 10},
    initial={"S": 45, "I": 5},
    flows={
        "infection": Flow("S", "I", "1.5 * S * I / 50"),
        "recovery": Flow("I", "S", "0.5 * I"),
        "treatment": Flow("I", "S", "2 * I if I > threshold else 0"),
    },
)


def chance_of_staying_under(beds, threshold, horizon):
    """From the master equation, with the states from `beds` up absorbing."""
    I = np.arange(beds)
    up, down = 1.5 * (50 - I) * I / 50, (0.5 + 2 * (threshold < I)) * I
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    return scipy.linalg.expm(horizon * generator)[5].sum()


@pytest.mark.parametrize(("constraint", "beds"), [("peak(I) <= 20", 21), ("peak(I) < 20", 20)])
def test_the_whole_threshold_is_that_of_the_master_equation(constraint, beds):
    exact = {threshold: chance_of_staying_under(beds, threshold, 5) for threshold in range(31)}
    highest = max(threshold for threshold, chance in exact.items() if chance >= 0.8)
    assert exact[highest] > 0.85 and exact[highest + 1] < 0.79  # so that 2,000 paths can tell
    decide = {"threshold": {"lower": 0, "upper": 30, "integer": True}}
    question = {"maximize": "threshold", "subject_to": constraint, "probability": 0.8}
    policy = jaxepi.optimize(SIS, horizon=5, decide=decide, **question, method="ssa", n=2000)
    assert policy.decision == {"threshold": highest} and policy.constraints["binding"].all()
    row = policy.validation.iloc[1]
    assert abs(row["estimate"] - exact[highest]) < 4 * np.sqrt(0.15 * 0.85 / 2000) and row["verdict"] == "holds"


def test_a_policy_from_the_ode_is_checked_on_sample_paths():
    policy = jaxepi.optimize(CURE, horizon=5, decide={"r": [0, 20]}, minimize="r", subject_to="extinction_time(I) <= 3")
    rates = np.append(0, 0.1 * np.arange(1, 11) + policy.objective)
    exact = scipy.linalg.expm(3 * (np.diag(rates[1:], -1) - np.diag(rates)))[10, 0]
    row = policy.check(method="ssa", n=2000).iloc[1]
    assert abs(row["estimate"] - exact) < 4 * np.sqrt(0.25 / 2000) and row["verdict"] == "fails"


def test_a_chance_as_the_objective():
    question = {"maximize": "probability(4 <= final(I) <= 8)", "method": "ssa", "n": 2000}
    policy = jaxepi.optimize(DEATH, horizon=1, decide={"k": [0, 5]}, **question, starts=2)

    def chance(k):
        return np.diff(scipy.stats.binom.cdf([3, 8], 20, np.exp(-k)))[0]

    assert chance(policy.decision["k"]) > max(map(chance, np.linspace(0, 5, 500))) - 0.02


def test_outcomes_of_paths_have_their_exact_means():
    ranks = np.arange(1, 21)
    exact = {
        "extinction_time(I)": np.sum(1 / ranks),
        "duration(I > 10)": np.sum(1 / ranks[10:]),
        "integral(I, 1)": 10,
        "function": 20 * np.exp(-1),
    }
    outcomes = {**{text: text for text in exact}, "function": lambda path: path["I"][1]}
    scenarios = {"slow": {"k": 1}, "fast": {"k": 2}}
    both = jaxepi.compare(DEATH, scenarios, outcomes, horizon=30, ts=[0, 1, 30], method="ssa", n=1000)
    for name, mean in exact.items():
        runs = both.values[name]["slow"]
        assert abs(runs.mean() - mean) < 4 * scipy.stats.sem(runs), name
    times = both.values["extinction_time(I)"]
    np.testing.assert_allclose(times["fast"], times["slow"] / 2, rtol=1e-6)  # the same randomness, at twice the rate


def test_each_path_takes_its_own_draw():
    both = jaxepi.compare(DEATH, {"all": {}}, "final(I)", horizon=1, draws={"k": [0, 1e3]}, method="ssa", n=10)
    assert both.values["final(I)"]["all"].tolist() == [20, 0] * 5


def test_counts_are_rounded_only_if_a_fit_gave_them():
    class Fitted:
        def draws(self, n, key):
            return {"I": np.resize([4.7, 5.2], n)}

    options = {"horizon": 1, "method": "ssa", "n": 64}
    rounded = jaxepi.compare(SIS, {"same": {}}, "final(S + I)", draws=Fitted(), **options)
    assert np.all(rounded.values["final(S + I)"]["same"] == 50)
    with pytest.raises(jaxepi.InputError, match="'I' does not start at a whole number"):
        jaxepi.compare(SIS, {"same": {}}, "final(S + I)", draws={"I": [4.7, 5.2]}, **options)
