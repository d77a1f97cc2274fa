"""How cost grows with the number of parameters, groups, years and members."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxepi
from jaxepi import By, Flow, Model

from .solver import MODEL
from .timing import best_times, in_new_process, peak_megabytes, seconds, show
from .workload import TS, draws


def regional_model(ages: int, regions: int) -> Model:
    """A seasonal SEIRS with contacts by age, mixing between regions, and a treatment threshold in each region."""
    rng = np.random.default_rng(0)
    return Model(
        groups={"age": range(ages), "region": range(regions)},
        parameters={
            "beta": By(["age", "region"], rng.uniform(0.25, 0.35, (ages, regions))),
            "C": By(["age", "age"], rng.dirichlet(np.ones(ages), ages)),
            "M": By(["region", "region"], 0.95 * np.eye(regions) + 0.05 / regions),
            "threshold": By("region", ages * rng.uniform(10, 30, regions)),
        },
        initial={"S": 999, "E": 0, "I": 1, "R": 0},
        flows={
            "infection": Flow("S", "E", "beta * (1 + 0.3 * cos(2 * pi * t / 365)) * S * (C @ (M @ I)) / 1000"),
            "onset": Flow("E", "I", "0.3 * E"),
            "recovery": Flow("I", "R", "0.1 * I"),
            "treatment": Flow("I", "R", "0.5 * I if sum(I, age) > threshold else 0"),
            "waning": Flow("R", "S", "R / 365"),
        },
    )


def _value_and_gradient(model: Model):
    def treated(beta, horizon):
        run = jaxepi.simulate(model, jnp.linspace(0, horizon, 101), {"beta": beta})
        return jnp.sum(run.total("treatment")[-1])

    return jax.jit(treated), jax.jit(jax.value_and_grad(treated))


def many_parameters() -> float:
    model = regional_model(20, 10)
    beta, (value, both) = model.parameters["beta"], _value_and_gradient(model)
    solve, gradient = best_times(lambda: value(beta, 365.0), lambda: both(beta, 365.0), rounds=3)
    return gradient / solve


def first_large_solve() -> float:
    return seconds(lambda: jaxepi.simulate(regional_model(16, 20), np.linspace(0, 365, 101))["I"])


def long_run(years: float) -> float:
    model = regional_model(8, 3)
    seconds(lambda: _value_and_gradient(model)[1](model.parameters["beta"], 365.0 * years))
    return peak_megabytes()


def growth_in_time() -> list[float]:
    """One run of 100 years takes turns with ten of 10 years."""
    model, ratios = regional_model(8, 3), []
    for solve in _value_and_gradient(model):
        over = functools.partial(solve, model.parameters["beta"])
        long, short = best_times(lambda over=over: over(36500.0), lambda over=over: [over(3650.0) for _ in range(10)])
        ratios.append(10 * long / short)
    return ratios


def _peak_and_total(run):
    return run.peak("I"), run.total("treatment")[-1]


def many_members() -> list[float]:
    def solve(count):
        members = draws(count)
        return seconds(lambda: jaxepi.ensemble(MODEL, TS, members, reduce=_peak_and_total).value)

    _, tenth, whole = solve(10**5), solve(10**5), solve(10**6)
    return [whole, whole / tenth, peak_megabytes()]


def run() -> dict[str, float]:
    figures = {
        "solves for a value and gradient in 200 parameters": many_parameters(),
        "seconds for the first solve of 16 ages by 20 regions": in_new_process(first_large_solve),
    }
    growth = [*growth_in_time(), in_new_process(long_run, 100) / in_new_process(long_run, 10)]
    for name, ratio in zip(("time of a solve", "time of a gradient", "memory"), growth, strict=True):
        figures[f"{name} over 100 years, against 10"] = float(ratio)
    names = ("seconds for", "time, against a tenth as many, of", "megabytes for")
    return figures | {
        f"{name} a million members": x for name, x in zip(names, in_new_process(many_members), strict=True)
    }


if __name__ == "__main__":
    show(run())
