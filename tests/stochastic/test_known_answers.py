"""Laws that are known in closed form or from the master equation."""

import numpy as np
import pytest
from scipy import linalg, stats

import jaxepi
from tests.stochastic.common import (
    METHODS,
    SIGMAS,
    SIR,
    SIS,
    assert_estimate,
    assert_law,
    assert_mean,
    grid,
    run,
    sis_generator,
    sis_law,
)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_pure_death_has_the_same_binomial_law_on_coarse_and_fine_outputs(method):
    options = {"params": {"beta": 0, "I": 40}, "key": 1, "n": 4096, "method": method, "t0": 0, "chunk_size": 32}
    options |= {"leap": 5.0} if method == "tau" else {}
    coarse, fine = (jaxepi.sample(SIR, ts, **options)["I"][:, -1] for ts in (np.full(11, 2.0), grid(2)))
    for survivors in (coarse, fine):
        assert_law(survivors, stats.binom.pmf(np.arange(41), 40, np.exp(-1)))
    if method == "ssa":
        np.testing.assert_array_equal(coarse, fine)


@pytest.mark.parametrize("method", ["ssa", "tau"])
def test_one_case_dies_out_early_with_probability_one_over_r0(method):
    # By t = 6 a line that is to die out has, but for exp(-6) of them.
    runs = run(
        SIR, 6, method, n=2048, params={"S": 1e7, "N": 1e7, "I": 1}, **{"leap": 1 / 32} if method == "tau" else {}
    )
    assert_estimate(runs.mean(runs["I"][:, -1] == 0), 1 / 3)


@pytest.mark.parametrize("params", [{}, {"boost": 0, "inclusive_boost": 0.8}])
def test_sis_with_a_threshold_follows_the_master_equation(params):
    runs = run(SIS, 3, n=32768, params=params)
    for index in (2, 10):
        assert_law(runs["I"][:, index], sis_law(runs.ts[index], **params))
    # The test can tell `>` from `>=`.
    other = sis_law(3, **params, threshold=11 if params else 9)
    with pytest.raises(AssertionError):
        assert_law(runs["I"][:, -1], other)


def test_summaries_agree_with_the_master_equation():
    runs, generator = run(SIS, 3, n=8192), sis_generator()
    assert_estimate(runs.mean("I"), [sis_law(t) @ np.arange(51) for t in runs.ts])
    assert_estimate(runs.exceedance("I", 18), 1 - linalg.expm(3 * generator[:19, :19])[5].sum())

    over, times = runs.extinction("I"), np.linspace(0, 3, 301)
    extinct = np.array([sis_law(t)[0] for t in times])
    assert_estimate(over.by_time, extinct[::30])
    assert_estimate(over.probability, extinct[-1])
    assert_estimate(over.mean_time, np.trapezoid(1 - extinct / extinct[-1], times))
    assert_estimate(over.median_time, np.interp(extinct[-1] / 2, extinct, times))
    # Extinction needed the runs again, and they were the same runs.
    np.testing.assert_array_equal(over.times[:, None] <= runs.ts, runs["I"] == 0)

    levels = np.array([0.25, 0.5, 0.9])
    bands = runs.quantiles("I", levels)
    exact = np.searchsorted(np.cumsum(sis_law(3)), levels)
    assert np.all(np.abs(bands.value[:, -1] - exact) <= SIGMAS * bands.error[:, -1])


def test_a_long_leap_with_two_exits_takes_at_most_the_one_person():
    params = {"beta": 0, "S": 0, "I": 1, "gamma": 2, "boost": 3, "threshold": 0}
    runs = run(SIR, 10, "tau", n=10_000, params=params, leap=1.0)
    I, R, Q = (runs[name] for name in "IRQ")
    assert min(I.min(), R.min(), Q.min()) == 0 and np.all(I + R + Q == 1)
    np.testing.assert_array_equal(runs.total("recovery"), R)
    leaving = -np.expm1(-5)
    assert_law(R[:, 1] + 2 * Q[:, 1], np.array([1 - leaving, 0.4 * leaving, 0.6 * leaving]))


@pytest.mark.parametrize("method", METHODS)
def test_a_run_with_nobody_or_no_infection_ends_at_once(method):
    options = {} if method == "ssa" else {"leap": 2.0**-6}
    empty = run(SIR, 1000, method, n=32, params={"S": 0, "I": 0}, **options)
    assert all(np.all(empty[name] == 0) for name in "SIRQ") and empty.status.steps.max() <= 10

    fading = run(SIR, 1000, method, n=32, params={"beta": 0.1, "I": 3}, **options)
    assert np.all(fading["I"][:, 1:] == 0) and fading.status.steps.max() < 64 * 50
    np.testing.assert_array_equal(fading["R"][:, 1:], np.repeat(fading["R"][:, 1:2], 10, axis=1))


@pytest.mark.parametrize("method", METHODS)
def test_two_policies_under_one_key_agree_until_the_first_acts(method):
    early, late = (run(SIR, 5, method, n=64, params={"boost": 1, "threshold": level}) for level in (60, 120))
    crossed = early.peak("I") > 60
    acted = (early.total("isolation") != 0) | (early["I"] > 60)
    before = ~np.maximum.accumulate(acted, axis=1)
    assert 3 < before.sum(axis=1).mean() < 8 and crossed.mean() > 0.9
    same = np.isclose(early["S"], late["S"], rtol=1e-12) & np.isclose(early["I"], late["I"], rtol=1e-12)
    assert same[before].all() and not same[crossed, -1].any()


@pytest.mark.parametrize("method", METHODS)
def test_the_mean_approaches_the_filippov_run_as_the_population_grows(method):
    fractions = {"S": 0.99, "I": 0.01, "N": 1, "threshold": 0.1}
    exact = jaxepi.simulate(SIR, grid(15), {**fractions, "boost": 2})
    assert np.isclose(exact["I"], 0.1, rtol=1e-6).sum() >= 4  # so the outputs do include a sliding interval
    errors = []
    for size in (200, 5000, 125_000):
        params = {name: round(value * size) for name, value in fractions.items()} | {"boost": 2}
        runs = run(SIR, 15, method, n=32, params=params)
        errors.append(max(np.abs(runs[name].mean(axis=0) / size - exact[name]).max() for name in "SIRQ"))
    # The deviations of one run are of the order of one over the root of the population.
    assert errors[0] > errors[1] > errors[2] and errors[2] < 125_000**-0.5


def test_counts_stay_exact_among_billions():
    params = {"S": 8e9, "N": 8e9, "I": 1001, "boost": 1, "threshold": 1e8}
    runs = run(SIR, 40, "tau", n=32, params=params, leap=0.1)
    counts = np.stack([runs[name] for name in "SIRQ"]).astype(np.int64)
    assert np.all(counts == np.stack([runs[name] for name in "SIRQ"])) and runs.total("infection").max() > 2**31
    assert np.all(counts.sum(axis=0) == 8_000_001_001)
    np.testing.assert_array_equal(8e9 - runs["S"], runs.total("infection"))

    early = run(SIR, 0.5, n=32, params=params)
    np.testing.assert_array_equal(early["S"] + early["I"] + early["R"], 8_000_001_001)
    assert_mean(early["I"], 1001 * np.exp(early.ts))


def test_the_langevin_equation_has_the_variance_of_the_jump_process():
    survivors, alive = run(SIR, 2, "sde", n=2048, params={"beta": 0, "I": 10_000}, leap=0.02)["I"][:, -1], np.exp(-1)
    assert_mean(survivors, 10_000 * alive)
    assert_mean((survivors - 10_000 * alive) ** 2, 10_000 * alive * (1 - alive))


@pytest.mark.parametrize("method", METHODS)
def test_people_move_between_groups_at_their_own_rates(method):
    travel = np.array([[0, 0.5, 0.1], [0.2, 0, 0.0], [0.0, 0.7, 0]])
    model = jaxepi.Model(
        groups={"age": ["young", "old"], "region": ["a", "b", "c"]},
        parameters={"travel": jaxepi.By(["region", "region"], travel), "mu": jaxepi.By("age", [0.05, 0.3])},
        initial={"X": [[900, 300, 200], [100, 150, 400]], "D": jaxepi.By([], 50)},
        flows={
            "moving": jaxepi.Flow("X", "X", "travel * X", between="region"),
            "ageing": jaxepi.Flow("X", "X", "0.2 * X", advance="age"),
            "death": jaxepi.Flow("X", "D", "mu * X"),
        },
    )
    generator = np.kron(np.eye(2), travel - np.diag(travel.sum(axis=1))) + np.kron([[-0.25, 0.2], [0, -0.3]], np.eye(3))
    runs = run(model, 2, method, n=512, **{} if method == "ssa" else {"leap": 0.05})
    assert runs["X"].shape == (512, 11, 2, 3)
    assert_mean(runs["X"][:, -1].reshape(-1, 6), np.array([900, 300, 200, 100, 150, 400]) @ linalg.expm(2 * generator))
    np.testing.assert_allclose(runs["X"].sum(axis=(2, 3)) + runs["D"], 2100, rtol=1e-13)
    np.testing.assert_allclose(runs.total("death").sum(axis=(2, 3)) + 50, runs["D"], rtol=1e-13)
