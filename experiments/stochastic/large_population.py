"""The mean of each stochastic method against the exact Filippov run, which slides along a cap, as N grows."""

from pathlib import Path

import numpy as np

import jaxepi
from jaxepi import Flow

from ..papers.common import GUIDE, Findings, label, main, panels, save

MODEL = jaxepi.Model(
    parameters={"beta": 3 / 14, "gamma": 1 / 14, "N": 1},
    initial={"S": "0.99 * N", "I": "0.01 * N", "R": 0},
    flows={
        "infection": Flow("S", "I", "beta * (0.1 if I > 0.1 * N else 1) * S * I / N"),
        "recovery": Flow("I", "R", "gamma * I"),
    },
)
TS = np.linspace(0, 160, 81)
RUNS = 200


def run(out: Path) -> Findings:
    figure, (left, right) = panels(1, 2)
    exact, found = jaxepi.simulate(MODEL, TS), {}
    for method in ("ssa", "tau", "sde"):
        sizes, errors = 10 ** np.arange(2, 7 if method == "ssa" else 9), []
        for size in sizes:
            runs = jaxepi.sample(MODEL, TS, {"N": size}, key=0, n=RUNS, method=method)
            errors.append(max(float(np.abs(runs.mean(name).value / size - exact[name]).max()) for name in "SIR"))
            found[f"{method}, N = {size:.0e}: largest error of the mean, as a share of N"] = errors[-1]
            if method == "ssa" and size <= 10**4:
                left.plot(TS, runs.mean("I").value / size, label=f"N = {size:,}")
        right.loglog(sizes, errors, "o-", markersize=3, label=method)
    left.plot(TS, exact["I"], **{**GUIDE, "color": "black", "linewidth": 1.2}, label="Filippov")
    label(left, f"Mean of {RUNS} exact runs", "Day", "Share infectious")
    label(right, "At the default step", "Population, N", "Largest error of the mean / N")
    save(figure, out / "large-population.png")
    return found


if __name__ == "__main__":
    main(run, description=__doc__)
