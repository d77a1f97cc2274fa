"""The isolation threshold of the boarding-school influenza. One compiled solve serves all of these."""

import jax
import numpy as np
import pytest
import scipy.stats

import jaxepi
from jaxepi._policy import runs
from tests.policy.cases import BEDS, BETA, INFLUENZA, influenza_peak, influenza_threshold

BETAS = BETA * np.exp(0.03 * np.random.default_rng(0).normal(size=600))


def best(**changes):
    return jaxepi.optimize(INFLUENZA, **{**BEDS, **changes})


@pytest.fixture(scope="module")
def policy():
    return best()


@pytest.mark.parametrize(("start", "upper"), [(50, 300), (1, 300), (299, 300), (9e5, 1e6)])
def test_the_published_threshold_from_poor_starts(start, upper):
    policy = best(params={"threshold": start}, decide={"threshold": [0, upper]}, key=int(start), starts=1)
    assert policy.decision["threshold"] == pytest.approx(86.0338, abs=1e-3)
    assert policy.decision["threshold"] == pytest.approx(influenza_threshold(100), rel=1e-7)
    assert policy.objective == pytest.approx(160.748, abs=1e-3)
    assert policy.outcomes["peak(I)"] <= 100


def test_the_shadow_price_is_the_slope_of_the_optimum_in_the_limit():
    policy = best(subject_to=["100 >= peak(I)", "final(S) >= 10"])
    slope = -(influenza_threshold(100.001) - influenza_threshold(99.999)) / 0.002  # one fewer for each case higher
    assert policy.constraints["binding"].tolist() == [True, False]
    np.testing.assert_allclose(policy.constraints["shadow_price"], [slope, 0], rtol=1e-6)


def test_maximising_turns_the_signs():
    policy = best(minimize=None, maximize="-total(isolation)", subject_to="-peak(I) >= -100")
    assert policy.objective == pytest.approx(-160.748, abs=1e-3)
    assert policy.constraints["shadow_price"].iloc[0] == pytest.approx(-1.48339, rel=1e-4)


def test_a_limit_that_the_run_slides_along():
    assert best(subject_to="peak(I) <= 200").decision["threshold"] == pytest.approx(200, rel=1e-7)


def test_new_numbers_and_new_questions_do_not_compile_the_solver_again(policy, monkeypatch):
    monkeypatch.setattr(runs, "measure_run", lambda *_: pytest.fail("traced again"))
    other = best(horizon=70, params={"beta": 1.8}, minimize="total(infection) + 3 * total(isolation)", rtol=1e-9)
    assert other.feasible and other.solution.ts[-1] == 70


def test_the_result_puts_the_policy_in_force_and_shows_it(policy):
    assert policy.params == {"boost": 0.6, **policy.decision}
    assert policy.baseline.peak("I") == pytest.approx(246.782, abs=1e-3)
    assert policy.solution.peak("I") == pytest.approx(100)
    assert "binding, shadow price -1.483" in repr(policy)
    lines = {line.get_label(): max(line.get_ydata()) for line in policy.plot().lines}
    assert lines == pytest.approx(
        {"Without the policy": 246.8, "With the best policy": 100, "Limit of 100": 100}, abs=1
    )


def test_no_feasible_policy_is_said_plainly():
    with pytest.raises(jaxepi.ComputationError, match=r"No feasible policy .* threshold = 1, .* comes to 50\.56"):
        best(subject_to="peak(I) <= 10")
    closest = best(subject_to="peak(I) <= 10", throw=False)
    assert not closest.feasible and "NOT FEASIBLE" in repr(closest)
    assert closest.outcomes["peak(I)"] == pytest.approx(influenza_peak(1 + 1e-9), rel=1e-7)


def test_a_whole_threshold():
    policy = best(decide={"threshold": {"lower": 0.5, "upper": 300, "integer": True}}, subject_to="peak(I) <= 100.6")
    assert policy.decision == {"threshold": 86}  # the nearest to 86.92 is over the limit
    assert isinstance(policy.decision["threshold"], int)


def test_a_flat_optimum_is_noted():
    policy = best(subject_to=())
    assert policy.objective == 0 and "not unique" in policy.notes[0]


def test_a_chance_constraint_meets_its_order_statistic():
    policy = best(draws={"beta": BETAS[:300]}, holdout=0)
    rank = int(scipy.stats.binom.ppf(0.9, 300, 0.95)) + 1
    beta = np.sort(BETAS[:300])[rank - 1]  # the peak rises with beta
    assert policy.decision["threshold"] == pytest.approx(influenza_threshold(100, beta=beta), rel=1e-6)
    assert policy.constraints["value"].iloc[0] == pytest.approx(rank / 300) and policy.validation is None


def test_the_result_is_reported_on_draws_that_the_search_did_not_see():
    policy = best(draws={"beta": BETAS}, subject_to="probability(peak(I) > 100) <= 0.2", key=jax.random.key(3))
    seen, unseen = (batch.draws["beta"] for batch in (policy._question.seen, policy._question.unseen))
    assert sorted([*seen, *unseen]) == sorted(BETAS) and len(unseen) == 300
    over = sum(influenza_peak(policy.decision["threshold"], beta) > 100 for beta in unseen)
    row = policy.validation.loc["probability(peak(I) > 100) <= 0.2"]
    assert row["estimate"] == pytest.approx(over / 300)
    assert [row["lower"], row["upper"]] == pytest.approx(scipy.stats.binomtest(int(over), 300).proportion_ci())
    assert abs(row["estimate"] - 0.17) < 4 * np.sqrt(2 * 0.17 * 0.83 / 300)


@pytest.mark.parametrize(
    ("statistic", "function"),
    [
        ("mean(peak(I))", np.mean),
        ("worst(peak(I))", np.max),
        ("cvar(peak(I), 0.875)", lambda peaks: (np.sort(peaks)[-3:] @ [0.5, 1, 1]) / 2.5),
    ],
)
def test_statistics_bind_where_the_closed_form_says(statistic, function):
    policy = best(draws={"beta": BETAS[:20]}, holdout=0, subject_to=f"{statistic} <= 100", starts=1)
    peaks = [influenza_peak(policy.decision["threshold"], beta) for beta in BETAS[:20]]
    assert function(peaks) == pytest.approx(100, rel=1e-6)


def test_too_few_draws_and_a_miss_on_unseen_ones_are_warned_of():
    with pytest.warns(jaxepi.JaxepiWarning, match="10 draws are too few .* at least 45"):
        best(draws={"beta": BETAS[:10]}, holdout=0, starts=1)
    order = np.random.default_rng(0)
    order.integers(2**31, size=3)
    rigged = np.full(20, BETA)
    rigged[order.permutation(20)[10:]] *= 1.1
    with pytest.warns(jaxepi.JaxepiWarning, match="did not see, .* misses its limit"):
        best(draws={"beta": rigged}, subject_to="mean(peak(I)) <= 100", starts=1)


def test_the_plain_optimum_fails_in_half_of_the_draws(policy):
    row = policy.check(draws={"beta": BETAS[:300]}).iloc[1]
    assert row["estimate"] == pytest.approx(np.mean(BETAS[:300] < BETA)) and row["verdict"] == "fails"


def test_a_draw_that_cannot_be_solved_is_never_dropped(policy):
    with pytest.raises(jaxepi.ComputationError, match=r"1 of 3 draws fail\. At gamma = inf"):
        policy.check(draws={"gamma": [0.5, np.inf, 0.6]})


def test_the_trade_off_follows_the_closed_form():
    question = {key: BEDS[key] for key in ("horizon", "set", "decide")}
    curve = jaxepi.tradeoff(INFLUENZA, cost="total(isolation)", burden="peak(I)", points=5, **question)
    table = curve.to_dataframe()
    np.testing.assert_allclose(table["burden"], np.linspace(influenza_peak(1 + 1e-9), 246.78225, 5), rtol=1e-6)
    thresholds = np.array([influenza_threshold(beds) for beds in table["burden"][1:4]])
    np.testing.assert_allclose(table["cost"][1:], [*(246.78225 - thresholds), 0], atol=1e-4)
    assert table["marginal_cost"][3] == pytest.approx(1) and curve.params[2]["boost"] == 0.6
    np.testing.assert_allclose(curve.plot().lines[0].get_ydata(), table["cost"])


def test_scenarios_are_paired_draw_by_draw(policy):
    scenarios = {"none": {}, "best": policy, "$early$": {"boost": 0.6, "threshold": 20}}
    both = jaxepi.compare(INFLUENZA, scenarios, {"peak": "peak(I)"}, horizon=60, draws={"beta": BETAS[:41]}, level=0.9)
    averted = [influenza_peak(20, beta, boost=0) - influenza_peak(20, beta) for beta in BETAS[:41]]
    row = both.to_dataframe().loc["peak", "$early$"]
    expected = [np.mean(averted), *np.sort(averted)[[2, 38]], scipy.stats.sem(averted)]
    np.testing.assert_allclose(row[["averted", "averted_lower", "averted_upper", "averted_error"]], expected, rtol=1e-5)
    assert [label.get_text() for label in both.plot().get_yticklabels()] == ["best", r"\$early\$"]


def test_cases_averted_follow_the_final_size(policy):
    both = jaxepi.compare(INFLUENZA, {"best": policy, "none": {}}, horizon=100, baseline="none").to_dataframe()
    ratio = BETA / 0.541046 / 763
    left = -scipy.special.lambertw(-ratio * 762 * np.exp(-ratio * 763)).real / ratio
    assert both.loc[("cases", "none"), "value"] == pytest.approx(762 - left, rel=1e-7)
    assert both.loc[("cases", "best"), "averted"] == pytest.approx(float(policy.solution["S"][-1]) - left, rel=1e-4)
