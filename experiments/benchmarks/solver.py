"""The exact solver on workload W, beside SciPy, libRoadRunner and plain diffrax."""

import functools
import importlib.util
from pathlib import Path

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

import jaxepi

from . import workload
from .timing import best_times, in_new_process, seconds, show
from .workload import FIXED, START, TS, draws, error

ALLOWED_ERROR = 1e-7
MODEL = jaxepi.models.zhang2015().replace(parameters=FIXED, initial=START)
FIVE = {"beta": 1.2e-4, "c2": 1.5, "gamma": 0.3, "epsilon": 0.2, "threshold": 30.0}
CHECKED, TIMED = 40, 4096 if jax.default_backend() == "cpu" else 2**16
ON_CPU = jax.default_backend() == "cpu"


def states(run: jaxepi.Solution) -> jax.Array:
    return jnp.stack([run[name] for name in START], axis=-1)


def with_jaxepi(members: dict[str, np.ndarray], rtol: float, threads: int = 1) -> np.ndarray:
    return np.asarray(
        jaxepi.ensemble(
            MODEL, TS, members, reduce=states, rtol=rtol, threads=threads, chunk_size=512 if ON_CPU else None
        ).value
    )


def work_and_precision() -> dict[str, list[tuple[float, float, float]]]:
    """For each method and tolerance: that tolerance, the worst error, and the seconds a trajectory.

    Each timed call takes about 0.15 seconds, so that all have the same chance of a quiet machine.
    """
    checked, timed = draws(CHECKED), draws(TIMED)
    exact, pairs = workload.exact_states(checked), list(zip(*checked.values(), strict=True))
    errors, calls = {}, {}

    def add_peer(name, rtol, solve, passes, parts=1):
        errors[name, rtol] = error(np.array([solve(*pair) for pair in pairs]), exact)
        calls[name, rtol] = [
            lambda some=pairs[part::parts] * passes: [solve(*pair) for pair in some] for part in range(parts)
        ], passes * CHECKED  # fmt: skip

    for rtol in (1e-6, 1e-7, 6.5e-8, 5e-8, 3e-8, 1e-8, 1e-10):
        errors["jaxepi", rtol] = error(with_jaxepi(timed, rtol)[:CHECKED], exact)
        calls["jaxepi", rtol] = [lambda rtol=rtol: with_jaxepi(timed, rtol)], TIMED
    for rtol in (1e-8, 3e-10, 1e-10, 1e-11):
        add_peer("SciPy", rtol, functools.partial(workload.solve_with_scipy, rtol=rtol), passes=1, parts=5)
    if importlib.util.find_spec("roadrunner"):
        for rtol in (1e-7, 1e-8, 7e-9, 5e-9, 3e-9, 1e-9, 1e-11):
            add_peer("libRoadRunner", rtol, workload.roadrunner_solver(rtol), passes=12)
    times = iter(best_times(*(call for parts, _ in calls.values() for call in parts), rounds=12))
    curves: dict[str, list[tuple[float, float, float]]] = {}
    for (name, rtol), (parts, count) in calls.items():
        curves.setdefault(name, []).append((rtol, errors[name, rtol], sum(next(times) for _ in parts) / count))
    return curves


def draw(curves: dict[str, list[tuple[float, float, float]]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.8), layout="constrained")
    ax = figure.subplots()
    for (name, points), colour in zip(curves.items(), ("#0072B2", "#D55E00", "#009E73"), strict=False):
        _, errors, times = np.transpose(points)
        ax.loglog(errors, 1e6 * times, "o-", color=colour, label=name)
    ax.axvline(ALLOWED_ERROR, color="grey", linestyle=":")
    ax.set(xlabel="Worst relative error", ylabel="Microseconds a trajectory", title="Threshold SEIR with sliding")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)


def against_plain_diffrax() -> float:
    """With treatment always on there is no switch. Both solve to the same error, each at its own best tolerance."""
    model, members = MODEL.replace(flows={"treatment": jaxepi.Flow("I", "R", "c2 * I")}), draws(512)
    birth, mu, alpha, gamma, epsilon, *_ = FIXED.values()

    def field(t, y, own):
        S, E, I, R = y
        new, cured = own["beta"] * S * I, (gamma + own["c2"]) * I
        return jnp.stack(
            [birth - mu * S - new, new - (mu + epsilon) * E, epsilon * E - (mu + alpha) * I - cured, cured - mu * R]
        )

    def plain(own, rtol):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(field), diffrax.Tsit5(), TS[0], TS[-1], None, jnp.array(list(START.values())), own,
            saveat=diffrax.SaveAt(ts=TS), stepsize_controller=diffrax.PIDController(rtol, rtol / 10),
            adjoint=diffrax.ForwardMode(), max_steps=None, throw=False,
        ).ys  # fmt: skip

    rivals = [
        jax.jit(lambda rtol: jax.lax.map(lambda own: plain(own, rtol), members)),
        jax.jit(lambda rtol: jax.vmap(plain, (0, None))(members, rtol)),
    ]
    ours = jax.jit(lambda rtol: jaxepi.ensemble(model, TS, members, reduce=states, rtol=rtol, atol=rtol / 10).value)
    exact = np.asarray(rivals[0](1e-13))

    def tuned(solve):
        rtol = next(r for r in np.geomspace(1e-6, 1e-10, 17).tolist() if error(solve(r), exact) <= ALLOWED_ERROR)
        return lambda: solve(rtol)

    own_time, *rival_times = best_times(*map(tuned, (ours, *rivals)))
    return own_time / min(rival_times)


def _burden(params):
    run = jaxepi.simulate(MODEL, TS, params)
    return run.peak("I") + run.total("treatment")[-1] + jnp.sum(run["I"])


def gradient_cost() -> float:
    members = {name: np.full(512, value) for name, value in FIVE.items()} | draws(512)
    value, both = jax.jit(jax.vmap(_burden)), jax.jit(jax.vmap(jax.value_and_grad(_burden)))
    # Calls of like length have the same chance of a quiet machine.
    solves, gradient = best_times(lambda: [value(members) for _ in range(5)], lambda: both(members), rounds=30)
    return gradient / (solves / 5)


def first_calls() -> list[float]:
    return [seconds(lambda: jaxepi.simulate(MODEL, TS)["I"]), seconds(lambda: jax.grad(_burden)(FIVE))]


def run(out: Path = Path("out")) -> dict[str, float]:
    curves = work_and_precision()
    draw(curves, out / "work-precision.png")
    best = {
        name: min((p for p in points if p[1] <= ALLOWED_ERROR), key=lambda p: p[2]) for name, points in curves.items()
    }
    rtol, _, own = best.pop("jaxepi")
    figures = {"microseconds a trajectory in an ensemble, on one core": 1e6 * own}
    figures |= {f"times as fast as {name}": time / own for name, (_, _, time) in best.items()}

    single = jax.jit(lambda params: states(jaxepi.simulate(MODEL, TS, params, rtol=rtol)))
    each = [jax.device_put({"beta": beta, "c2": c2}) for beta, c2 in zip(*draws(CHECKED).values(), strict=True)]
    [time] = best_times(lambda: [single(params).block_until_ready() for params in each], rounds=20)
    figures["times as fast as SciPy, one compiled solve at a time"] = best["SciPy"][2] / (time / CHECKED)

    some, twice = draws(2 * TIMED), draws(4 * TIMED)
    one, two = best_times(lambda: with_jaxepi(some, rtol, 1), lambda: with_jaxepi(twice, rtol, 2), rounds=30)
    figures["speed on two threads, against one"] = 2 * one / two
    figures["time with no switch, against plain diffeqsolve"] = against_plain_diffrax()
    figures["solves for a value and gradient in 5 parameters"] = gradient_cost()
    figures["seconds for the first solve"], figures["seconds for the first gradient"] = in_new_process(first_calls)
    return figures


if __name__ == "__main__":
    show(run())
