"""Elkhair and Kaddar (2017): its two figures, its two global proofs, and the treatments that it does not cover.

The paper states neither the population nor the start of its figures, so those are ours.
"""

from pathlib import Path

import numpy as np
from scipy import integrate

from jaxepi import models

from .common import COLORS, GUIDE, Findings, draw, label, largest_rise, main, panels, save, solve

RUNS = 100
REVIEWED = {
    "(1.2) linear": models.treatment("linear", r=1),
    "(1.3) constant": models.treatment("constant", r=1),
    "(1.4) capacity": models.treatment("capacity", r=1, I0=2),
    "(1.5) saturated": models.treatment("saturated", r=1, k=1),
    "(1.7) quadratic": models.treatment("quadratic", r=1, g=0.1),
}


def run(out: Path) -> Findings:
    figure, (infectious, exposed, falling, geometric, backward, quoted) = panels(2, 3)
    model, found = models.elkhair2017(), {}

    for (name, params), color in zip({"untreated": {"r1": 0}, "treated": {}}.items(), COLORS, strict=False):
        theory, solution = models.ElkhairTheory(model, params), solve(model, 400, params)
        point = theory.equilibria()[1].state
        for compartment, ax in (("I", infectious), ("E", exposed)):
            ax.semilogy(solution.ts, solution[compartment], label=name)
            ax.axhline(point[compartment], **GUIDE)
            found[f"{compartment}*, {name}"] = point[compartment]
        falling.semilogy(solution.ts, theory.lyapunov(solution).value, label=name)
        ts, terms = np.asarray(solution.ts), theory.lozinskii(solution)
        measure, bound = integrate.cumulative_trapezoid([terms.measure, terms.bound], ts) / ts[1:]
        geometric.plot(ts[1:], measure, color=color, label=name)
        geometric.plot(ts[1:], bound, color=color, linewidth=5, alpha=0.25, label=f"bound, {name}")
    geometric.axhline(0, **GUIDE)
    label(infectious, "(a) Figure 1: infectious", "Time", "I", legend="center right")
    label(exposed, "(b) Figure 2: exposed", "Time", "E", legend="center right")
    label(falling, "(c) Theorem 7.1: V falls", "Time", "V")
    label(geometric, "(d) Theorem 6.2: a negative mean", "Time", "Mean Lozinskii measure", legend="lower right")

    bilinear = {"incidence": models.incidence("bilinear", beta=0.012), "A": 10, "d": 0.1, "sigma": 0.4, "gamma": 0.1}
    for (name, treatment), color in zip(REVIEWED.items(), COLORS, strict=False):
        reviewed = models.elkhair2017(treatment=treatment, **bilinear)
        points = [
            (beta, point.state["I"], point.stable)
            for beta in np.linspace(0.002, 0.02, 120)
            for point in models.ElkhairTheory(reviewed, {"beta": beta}).equilibria()[1:]
        ]
        beta, I, stable = np.transpose(sorted(points, key=lambda point: point[1]))
        backward.plot(beta, I, "--", color=color, linewidth=1)
        backward.plot(beta, np.where(stable, I, np.nan), color=color, label=name, zorder=2 + ("linear" in name))
        if "saturated" in name:
            found["beta at the fold with saturated treatment"] = models.ElkhairTheory(reviewed).thresholds()[
                "beta_fold"
            ]
    backward.axvline(0.015, **GUIDE)
    backward.set_ylim(0, 62)
    backward.locator_params(axis="x", nbins=4)
    label(backward, "(e) Without (T1): endemic at R0 < 1", "β", "I*", legend="upper left")

    for name, equation in (("hu2012", "1.8"), ("li2013", "1.9"), ("zhang2014", "1.10")):
        solution = solve(models.get(name), 150)
        quoted.plot(solution.ts, solution["I"], label=f"({equation}) {name}")
    label(quoted, "(f) The three quoted models, balanced", "Time", "I")

    random, rise, excess = np.random.default_rng(0), 0.0, -np.inf
    for _ in range(RUNS):
        params = draw(random, beta=(0.005, 0.5), alpha2=(0.01, 1), r1=(0.01, 1), S=(10, 200), E=(0.5, 20), I=(0.5, 20))
        theory, solution = models.ElkhairTheory(model, params), solve(model, 400, params)
        terms = theory.lozinskii(solution)
        rise = max(rise, largest_rise(theory.lyapunov(solution).value))
        excess = max(excess, float(np.max(terms.measure - terms.bound)))

    save(figure, out / "elkhair2017.png")
    return found | {
        f"largest relative rise of W0 or V, {RUNS} random runs": rise,
        "largest Lozinskii measure less its bound in those runs": excess,
    }


if __name__ == "__main__":
    main(run, description=__doc__)
