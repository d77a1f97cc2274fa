import jax
import numpy as np
import pytest

import jaxepi
from jaxepi import By, Flow, Model, analysis, models
from jaxepi._analysis.infection import infection_of
from jaxepi._analysis.matrices import spectral_radius
from jaxepi._model import unpack

CONTACTS = np.array([[8.0, 3.0, 1.0], [2.0, 6.0, 1.0], [1.0, 2.0, 3.0]])


def infects(source, target, rate):
    return Flow(source, target, rate, new_infection=True)


AGES = Model(
    groups={"age": ["child", "adult", "old"]},
    parameters={"C": By(["age", "age"], CONTACTS), "q": 0.05, "gamma": [0.2, 0.25, 0.1], "sigma": 0.3},
    initial={"S": [200, 500, 250], "E": 0, "I": [1, 0, 0], "R": [0, 0, 50]},
    define={"N": "S + E + I + R"},
    flows={
        "infection": infects("S", "E", "q * S * (C @ (I / N))"),
        "onset": Flow("E", "I", "sigma * E"),
        "recovery": Flow("I", "R", "gamma * I"),
    },
)


def test_groups_give_the_dominant_eigenvalue_and_an_empty_one_does_no_harm():
    sizes = np.array([201, 500, 300])
    expected = 0.05 * CONTACTS * sizes[:, None] / sizes / [0.2, 0.25, 0.1]
    found = analysis.next_generation(AGES)
    np.testing.assert_allclose(found.matrix[:3, :3], expected, rtol=1e-12)
    np.testing.assert_allclose(found.state["S"], sizes)
    assert found.labels[::3] == ("E[child]", "I[child]")
    assert found.r0 == pytest.approx(np.linalg.eigvals(expected).real.max(), rel=1e-12)
    without = jaxepi.r0(AGES, {"S": [200, 500, 0], "R": 0})
    assert without == pytest.approx(np.linalg.eigvals(expected[:2, :2]).real.max(), rel=1e-12)


def test_a_closed_population_is_taken_as_wholly_susceptible():
    assert jaxepi.r0(models.sir(), {"S": 600, "R": 390}) == pytest.approx(3, rel=1e-12)
    assert jaxepi.r0(models.sir(), at={"S": 600, "R": 400}) == pytest.approx(1.8, rel=1e-12)
    assert analysis.elasticities(models.sir()) == pytest.approx({"beta": 1, "gamma": -1})


def test_derivatives_pass_through_a_disease_free_state_that_is_partly_conserved_and_partly_grown():
    """Hosts are closed and vaccinated; mosquitoes grow logistically from a few."""
    model = Model(
        parameters={"a": 0.3, "v": 0.02, "K": 5000, "hosts": 1000},
        initial={"S": "hosts - 1", "V": 0, "I": 1, "M": 2, "W": 0},
        flows={
            "bite": infects("S", "I", "a * S * W / 1000"),
            "recovery": Flow("I", "S", "0.1 * I"),
            "vaccination": Flow("S", "V", "v * S"),
            "waning": Flow("V", "S", "0.01 * V"),
            "hatching": Flow(None, "M", "0.2 * M * (1 - M / K)"),
            "uptake": infects("M", "W", "a * M * I / 1000"),
            "dying": Flow("M", None, "0.1 * M"),
            "dying_infected": Flow("W", None, "0.1 * W"),
        },
    )

    def exact(x):
        v, K, hosts = x
        return 0.3 / 100 * (hosts * 0.01 / (0.01 + v) * K / 2) ** 0.5

    def general(x):
        return jaxepi.r0(model, dict(zip(("v", "K", "hosts"), x, strict=True)))

    def derivatives(function):
        first = jax.jacfwd(lambda x: (function(x),) * 2, has_aux=True)
        return jax.jit(jax.jacfwd(lambda x: (first(x)[0], first(x)), has_aux=True))(np.array([0.02, 5000.0, 1000.0]))

    for found, known in zip(*(jax.tree.leaves(derivatives(each)) for each in (general, exact)), strict=True):
        np.testing.assert_allclose(found, known, rtol=1e-6)


def test_the_disease_free_state_may_slide_drain_or_grow():
    model = models.sir().replace(
        parameters={"level": 400, "v": 0.0, "waning": 0.0, "b": 0.0, "d": 0.0},
        flows={
            "vaccination": Flow("S", "R", "v * S if S > level else 0"),
            "loss": Flow("R", "S", "waning * R"),
            "birth": Flow(None, "S", "b * (S + I + R)"),
            "death": Flow("S", None, "d * S"),
        },
    )
    assert jaxepi.r0(model, {"v": 1.0, "waning": 0.01}) == pytest.approx(3 * 0.4, rel=1e-7)
    assert jaxepi.r0(model, {"v": 0.01, "waning": 0.03}) == pytest.approx(3 * 0.75, rel=1e-11)
    for params, basis in [
        ({"v": 0.1, "level": -1}, "nobody stays susceptible"),
        ({"b": 0.02, "d": 0.01}, "grows without bound"),
        ({"b": 0.013, "d": 0.013}, "the disease-free equilibrium"),
    ]:
        found = analysis.next_generation(model, params)
        assert basis in found.basis
        assert (found.r0, found.state["S"]) == pytest.approx((3, 1000), rel=1e-12)


def test_equations_need_their_new_infections_named():
    model = Model(
        initial={"S": 762, "E": 0, "I": 1, "R": 0},
        equations={"S": "-1.5 * S * I / 763", "E": "1.5 * S * I / 763 - E", "I": "E - 0.5 * I", "R": "0.5 * I"},
    )
    assert jaxepi.r0(model, new_infections={"E": "1.5 * S * I / 763"}) == pytest.approx(3, rel=1e-12)
    with pytest.raises(jaxepi.InputError, match="Name them: new_infections"):
        jaxepi.r0(model)


@pytest.mark.parametrize(
    ("flows", "infected"),
    [
        ({"waning": Flow("R", "S", "R")}, "I"),
        ({"relapse": Flow("R", "I", "R")}, "I R"),
        ({"admission": Flow("I", "X", "1 if I > 0 else 0"), "discharge": Flow("X", "R", "X")}, "I"),
        ({"shedding": Flow(None, "X", "I"), "water": infects("S", "I", "S * X / (1 + X)")}, "I X"),
        ({"vaccination": Flow("S", "X", "S"), "leak": infects("X", "I", "X * I")}, "I"),
        ({"imports": Flow("S", "I", "0.1 * S"), "waning": Flow("R", "S", "R")}, "I"),
        ({"infection": infects("S", "X", "S * (1 - exp(-I)) * exp(-R)"), "onset": Flow("X", "I", "X")}, "I X"),
        ({"infection": infects(None, "I", "(1 - I - R) * I")}, "I"),
    ],
)
def test_infected_compartments_are_read_from_the_flows(flows, infected):
    model = models.sir().replace(initial={"X": 0}, flows=flows)
    assert infection_of(unpack(model)[0]).infected == tuple(infected.split())


def test_questions_without_an_answer_say_why():
    model = Model(
        parameters={"power": 1.0, "imports": 0.0, "gamma": 0.5},
        initial={"S": 0.9, "I": 0.1},
        flows={
            "infection": infects("S", "I", "(1 if t < 30 else 0.25) * S * I^power + imports"),
            "recovery": Flow("I", "S", "gamma * I"),
        },
    )
    assert [jaxepi.r0(model, t=t) for t in (0, 40)] == pytest.approx([2, 0.5])
    assert jaxepi.r0(model, {"power": 2.0}, t=0) == pytest.approx(0, abs=1e-20)
    with pytest.raises(jaxepi.InputError, match=r"flows.infection reads the time t.*Give `t`"):
        jaxepi.r0(model)
    for params, message in [({"power": 0.5}, "no finite slope"), ({"imports": 1.0}, "nobody is infected"),
                            ({"gamma": 0.0}, "never all leave")]:  # fmt: skip
        with pytest.raises(jaxepi.InputError, match=message):
            jaxepi.r0(model, params, t=0)
    numbers = jax.vmap(lambda gamma: jaxepi.r0(model, {"gamma": gamma}, t=0))(np.array([0.25, 0.0]))
    np.testing.assert_allclose(numbers, [4, np.nan])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infected": ["i"]}, "Did you mean 'I'"),
        ({"infected": ["R"]}, "nobody goes on to infect"),
        ({"at": {"s": 1}}, "Did you mean 'S'"),
        ({"new_infections": {"I": "S * I"}}, "mark the flow"),
        ({"t": [1, 2]}, "one finite time"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.r0(models.sir(), **options)


def test_the_spectral_radius_copes_with_ties_and_scales():
    both = jax.jit(jax.value_and_grad(spectral_radius))
    for matrix, radius in [([[0, 4e6], [1e-6, 0]], 2), ([[2, 0], [0, 2]], 2), ([[1, 0], [0, 1.0001]], 1.0001),
                           ([[0, 0], [0, 0]], 0), ([[3, 1], [0, 3]], 3)]:  # fmt: skip
        value, slopes = both(np.array(matrix, float))
        assert value == pytest.approx(radius, rel=1e-9)
        assert np.trace(slopes) == pytest.approx(1, rel=1e-5)


def test_the_effective_number_with_an_empty_group_and_with_no_cases():
    for seed in (1, 0):
        solution = jaxepi.simulate(AGES, [0, 15, 60], {"S": [200, 500, 0], "I": [seed, 0, 0], "R": [0, 100, 0]})
        matrices = 0.05 * CONTACTS[:2, :2] * np.asarray(solution["S"])[:, :2, None] / [200 + seed, 600] / [0.2, 0.25]
        np.testing.assert_allclose(analysis.effective_r(solution), np.linalg.eigvals(matrices).max(axis=1), rtol=1e-10)


def test_the_effective_number_counts_treatment_and_is_one_while_sliding():
    ts = np.linspace(0, 20, 2048)
    solution = jaxepi.simulate(models.guo2012(), ts)
    numbers, sliding = np.asarray(analysis.effective_r(solution)), ts > 11.9651
    expected = 0.01 * solution["S"] / (0.4 + 0.2 * (solution["I"] > 10))
    np.testing.assert_allclose(numbers[~sliding], expected[~sliding], rtol=1e-12)
    np.testing.assert_allclose(numbers[sliding], 1, rtol=1e-12)
