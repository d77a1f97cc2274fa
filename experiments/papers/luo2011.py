"""Luo and Xiao (2011) has no figures: show its threshold theorem, and that its backward bifurcation never occurs."""

from pathlib import Path

import numpy as np

from jaxepi import models

from .common import COLORS, GUIDE, Findings, draw, label, main, panels, save, solve

DRAWS = 5000


def run(out: Path) -> Findings:
    figure, (runs, forward, cases, growing) = panels(2, 2)
    model, subcritical = models.luo2011(), {"beta": 0.2, "gamma": 0.05}

    for params, style in ((None, "-"), (subcritical, "--")):
        solution = solve(model, 150, {"S": 0.9, "E": 0.05, "I": 0.05} | (params or {}))
        for name, color in zip("IV", COLORS, strict=False):
            text = f"{name}, R0 = {models.LuoTheory(model, params).r0():.2f}"
            runs.plot(solution.ts, solution[name], style, color=color, label=text)
    label(runs, "(a) Theorem 3.3: R0 is the threshold", "Time", "Fraction", legend="center right")

    for alpha1 in (0, 2, 10, 50):
        theories = [models.LuoTheory(model, {"alpha1": alpha1, "beta": beta}) for beta in np.linspace(0, 1, 201)]
        levels = [theory.equilibria()[-1].state["I"] for theory in theories]
        forward.plot([theory.r0() for theory in theories], levels, label=f"α1 = {alpha1}")
    label(forward, "(b) The bifurcation is forward", "R0, as β rises", "I*")

    random, rows = np.random.default_rng(0), []
    for _ in range(DRAWS):
        rates = dict.fromkeys(("beta", "gamma", "epsilon", "k", "alpha"), (0.01, 3))
        params = draw(random, b=(0.003, 0.3), alpha1=(0.1, 300), **rates)
        theory = models.LuoTheory(model, params)
        endemic = theory.equilibria()[1:]
        ratio = (params["b"] + params["alpha"]) / theory.thresholds()["A1"]
        rows.append((theory.r0(), ratio, len(endemic), sum(not point.stable for point in endemic)))
    r0, ratio, count, unstable = np.transpose(rows)
    for number in np.unique(count):
        cases.loglog(r0[count == number], ratio[count == number], ".", markersize=1.5, label=f"{number:g} endemic")
    cases.axvline(1, **GUIDE)
    cases.axhline(1, **GUIDE)
    cases.text(0.03, 0.97, "Cases 2, 4, 5, 6\nwould lie here", transform=cases.transAxes, va="top", fontsize="small")
    label(cases, "(c) Theorem 4.1 at random values", "R0", "(b + α) / A1", legend="lower left")

    start = {"S": 0.98, "E": 0.01, "I": 0.01, "d": 0.005}
    printed = models.Rate("beta * I / (1 + alpha1 * I) * S / N")
    fractions, counts = solve(model, 200), solve(models.luo2011_counts(), 200, start)
    as_printed = solve(models.luo2011_counts(incidence=printed), 200, start)
    growing.plot(fractions.ts, fractions["I"], linewidth=4, alpha=0.4, label="fractions, (2.2)")
    growing.plot(counts.ts, counts["I / N"], label="counts, saturating in I/N")
    growing.plot(counts.ts, as_printed["I / N"], label="counts, saturating in I")
    label(growing, "(d) A growing population, from N = 1", "Time", "I / N", legend="lower right")

    save(figure, out / "luo2011.png")
    return {
        f"of {DRAWS} random sets of values, with R0 > 1": int(np.sum(r0 > 1)),
        "with one endemic equilibrium": int(np.sum(count == 1)),
        "with two": int(np.sum(count == 2)),
        "with an unstable one": int(np.sum(unstable)),
        "with b + alpha > A1": int(np.sum(ratio > 1)),
        "with that and R0 <= 1": int(np.sum((ratio > 1) & (r0 <= 1))),
        "largest gap in I/N between counts and fractions": float(np.abs(counts["I / N"] - fractions["I"]).max()),
    }


if __name__ == "__main__":
    main(run, description=__doc__)
