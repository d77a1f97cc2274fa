"""Extinction times under constant treatment in the model of Guo, Huang and Zou (2012), beside their bound t*."""

from pathlib import Path

import numpy as np

import jaxepi
from jaxepi import models

from ..papers.common import COLORS, GUIDE, Findings, label, main, panels, save

RUNS = 20_000
TS = np.linspace(0, 40, 11)
MODEL = models.guo2012(treatment=models.treatment("constant", r=2), lambda_=0.003, S=100, I=10)


def scaled(size: int, r: float) -> dict[str, float]:
    """The same epidemic among `size` times the people. Its deterministic times, and t*, do not change."""
    return {"A": 10 * size, "lambda": 0.003 / size, "r": r * size, "S": 100 * size, "I": 10 * size}


def deterministic(r: float) -> tuple[float, float]:
    """The time at which I reaches zero, and the bound on it."""
    solution = jaxepi.simulate(MODEL, TS, {"r": r})
    return float(solution.events.time("sliding_entry")), models.GuoTheory(MODEL, {"r": r}).extinction_bound()


def extinction_times(size: int, r: float, until: float) -> tuple[jaxepi.Samples, np.ndarray]:
    runs = jaxepi.sample(MODEL, TS * until / TS[-1], scaled(size, r), key=2012, n=RUNS, peaks="I <= 0")
    times = runs.extinction("I").times
    if not np.isfinite(times).all():
        raise RuntimeError(f"some runs outlast t = {until}, so the mean time would be too short")
    return runs, times


def run(out: Path) -> Findings:
    figure, (left, right) = panels(1, 2)
    exact, bound = deterministic(2)
    found = {"deterministic time": exact, "t*": bound}
    grid = np.linspace(0, 10, 400)
    for size, until in ((1, 40), (10, 12), (100, 6)):
        runs, times = extinction_times(size, 2, until)
        left.plot(grid, (times[:, None] > grid).mean(axis=0), label=f"{10 * size:,} cases at first")
        for name, estimate in (("mean time", runs.mean(times)), ("share past t*", runs.mean(times > bound))):
            found |= {f"{10 * size} cases, {name}": estimate.value, f"{10 * size} cases, {name}, error": estimate.error}
        found[f"{10 * size} cases, 95% quantile"] = runs.quantiles(times, 0.95).value
    left.axvline(exact, label="deterministic", **GUIDE)
    left.axvline(bound, color="black", linestyle="--", linewidth=1, label="bound t*")
    label(left, "r = 2 for every 10 cases at first", "Time", "Share of runs not yet extinct")

    rates, rows = np.geomspace(0.5, 16, 11), []
    for r in rates:
        runs, times = extinction_times(1, r, 100)
        rows.append([*runs.quantiles(times, [0.025, 0.5, 0.975]).value, *deterministic(r)])
        if r in rates[[0, -1]]:
            found[f"r = {r:g}, share past t*"] = runs.mean(times > rows[-1][-1]).value
    low, median, high, exact, bound = np.transpose(rows)
    right.fill_between(rates, low, high, color=COLORS[0], alpha=0.2, linewidth=0, label="central 95% of runs")
    right.loglog(rates, median, color=COLORS[0], label="median")
    right.plot(rates, exact, label="deterministic", **GUIDE)
    right.plot(rates, bound, color="black", linestyle="--", linewidth=1, label="bound t*")
    right.set_xticks(rates[::2], [f"{r:g}" for r in rates[::2]])
    right.set_yticks([0.5, 1, 2, 5, 10, 20], ["0.5", "1", "2", "5", "10", "20"])
    right.minorticks_off()
    label(right, "10 cases at first", "Rate of treatment, r", "Time of extinction")
    save(figure, out / "guo-extinction.png")
    return found


if __name__ == "__main__":
    main(run, description=__doc__)
