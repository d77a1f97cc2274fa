"""Derivatives of every order and mode, and what compiles when."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi
from jaxepi import Flow, Model
from jaxepi._solve import compiled
from jaxepi._solve.derivatives import differentiable
from tests.reference import filippov
from tests.reference.scenarios import SCENARIOS, model_of, parameters_of

NAME = "zhang_sliding_equilibrium"
SCENARIO, ZHANG = SCENARIOS[NAME], model_of(NAME)
VALUES = {**parameters_of(SCENARIO), **dict(zip("SEIR", SCENARIO["initial_state"], strict=True))}


def by_scipy(changes, ts):
    values = {**VALUES, **changes}
    return filippov.solve(SCENARIO, values, [values[name] for name in "SEIR"], np.array(ts, float))


@pytest.fixture(scope="module")
def adjoint():
    def outcome(params, ts, rtol):
        solution = jaxepi.simulate(ZHANG, ts, params, t0=0, rtol=rtol)
        return jnp.sum(solution["R"]) + 100 * solution.peak("I")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("jaxepi._solve.adjoint._CHECKPOINTS", 4)  # so that a run of modest length outgrows them
        yield jax.jit(jax.grad(outcome, argnums=(0, 1)))


def test_the_adjoint_matches_finite_differences_of_scipy(adjoint):
    ts = np.array([5.0, 20.0, 100.0])
    slopes, in_time = adjoint({name: float(value) for name, value in VALUES.items()}, ts, 1e-11)
    summit = float(jaxepi.simulate(ZHANG, ts, t0=0, rtol=1e-11).peak_time("I"))

    def outcome(changes, ts=ts):
        return by_scipy(changes, ts)[:, 3].sum() + 100 * by_scipy(changes, [summit])[0, 2]

    for name, value in VALUES.items():
        expected = filippov.differences(lambda x, name=name: outcome({name: x}), value, 1e-4 * (value or 10))
        np.testing.assert_allclose(slopes[name], expected, rtol=1e-6, err_msg=name)
    expected = filippov.differences(lambda t: outcome({}, [5, t, 100]), 20, 1e-2)
    np.testing.assert_allclose(in_time[1], expected, rtol=1e-6)


def test_the_adjoint_of_a_run_far_longer_than_its_checkpoints(adjoint):
    ts = np.array([5.0, 20.0, 1e5])
    slopes, _ = adjoint({name: float(value) for name, value in VALUES.items()}, ts, 1e-10)
    settled, _ = adjoint({name: float(value) for name, value in VALUES.items()}, np.array([5.0, 20.0, 2e3]), 1e-10)
    assert jaxepi.simulate(ZHANG, ts, t0=0, rtol=1e-10).status.steps > 2 * 4 * 512
    for name in VALUES:
        np.testing.assert_allclose(slopes[name], settled[name], rtol=1e-5, err_msg=name)


def test_second_derivatives_through_entry_and_exit():
    def recovered(x):
        return jaxepi.simulate(ZHANG, [20.0], {"c2": x[0], "threshold": x[1]}, t0=0, rtol=1e-11)["R"][0]

    def expected(c2, threshold):
        return by_scipy({"c2": c2, "threshold": threshold}, [20])[0, 3]

    def twice(function, x, step):
        return filippov.differences(lambda x: filippov.differences(function, x, step), x, step)

    across = filippov.differences(lambda c2: filippov.differences(lambda c: expected(c2, c), 30, 0.05), 1.5, 2e-3)
    along = twice(lambda c2: expected(c2, 30), 1.5, 2e-3), twice(lambda c: expected(1.5, c), 30, 0.05)
    np.testing.assert_allclose(
        jax.hessian(recovered)(jnp.array([1.5, 30])), [[along[0], across], [across, along[1]]], rtol=1e-5
    )


@pytest.mark.parametrize("size", [2, 12])
def test_every_nesting_of_transformations(size):
    """On a loop that is cheap to compile, with few inputs and with many, against JAX's own derivatives."""

    def plain(x):
        return jnp.sum(jnp.sin(x * jnp.roll(x, 1)))

    def looping(inputs):
        return [jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (s[0] + 1, plain(inputs[0])), (0, 0.0))[1]]

    def adjoint(inputs, moving, cotangents):
        return [cotangents[0] * jax.grad(plain)(inputs[0])]

    def wrapped(x):
        return differentiable(looping, jax.jit, adjoint)([x])[0]

    x = jnp.linspace(0.1, 1, size)
    for outer in (jax.jacfwd, jax.jacrev):
        for inner in (jax.jacfwd, jax.jacrev):
            np.testing.assert_allclose(jax.jit(outer(inner(wrapped)))(x), jax.hessian(plain)(x), atol=1e-12)
    members = jnp.stack([x, 2 * x])
    np.testing.assert_allclose(jax.jit(jax.vmap(jax.grad(wrapped)))(members), jax.vmap(jax.grad(plain))(members))


@pytest.mark.parametrize("count", [1, 9])
def test_derivatives_of_a_state_at_rest(count):
    """The values allow steps of any size here, in forward mode and in the adjoint; the derivatives do not."""
    model = Model(
        groups={"g": range(count)}, parameters={"a": [0] * count}, initial={"x": 0}, equations={"x": "a - 5 * x"}
    )
    slopes = jax.grad(lambda a: jaxepi.simulate(model, [0, 0.3, 50], {"a": a})["x"].sum())(np.zeros(count))
    np.testing.assert_allclose(slopes, (2 - np.exp(-1.5)) / 5, rtol=1e-6)


def test_the_weights_of_a_network_can_be_trained():
    network = eqx.nn.MLP("scalar", "scalar", 4, 1, jnp.tanh, key=jax.random.key(0))
    model = Model(initial={"x": 0}, equations={"x": "net(t) if t < 1 else 0"}, functions={"net": network})
    nodes, weights = np.polynomial.legendre.leggauss(20)

    found = eqx.filter_grad(lambda net: jaxepi.simulate(model, [0, 2], {"net": net})["x"][-1])(network)
    expected = eqx.filter_grad(lambda net: jax.vmap(net)((nodes + 1) / 2) @ weights / 2)(network)
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-7), found, expected)


def test_a_stiff_model_has_the_same_events_and_derivatives():
    model = Model(
        parameters={"level": 0.5},
        initial={"x": 0, "y": 0},
        equations={"x": "1 - (2 if x > level else 0) + (t - 2 if t > 2 else 0)", "y": "1e7 * (x - y)"},
    )

    def last(level):
        solution = jaxepi.simulate(model, [0, 4], {"level": level}, solver="kvaerno5", max_steps=2000)
        return solution["y"][-1], solution.events.time("sliding_entry"), solution.events.time("sliding_exit")

    values, slopes = jax.jvp(last, (0.5,), (1.0,))
    np.testing.assert_allclose(values, [1 - 1e-7, 0.5, 3], rtol=1e-7)
    np.testing.assert_allclose(slopes, [1, 1, 0], atol=1e-6)


def test_new_values_times_and_equal_models_do_not_recompile(monkeypatch):
    def build(rate):
        return Model(parameters={"k": rate}, initial={"A": 7}, flows={"counted_loss": Flow("A", None, "k * A")})

    traces, run = [], compiled.run
    monkeypatch.setattr(compiled, "run", lambda *args: traces.append(1) or run(*args))
    jaxepi.simulate(build(1), [0, 1])
    assert len(traces) == 1
    solution = jaxepi.simulate(build(2.5), np.linspace(0, 2, 50), {"k": 3, "A": jnp.array(2.0)}, rtol=1e-10, atol=1e-14)
    np.testing.assert_allclose(solution["A"][-1], 2 * np.exp(-6), rtol=1e-8)
    assert len(traces) == 1
