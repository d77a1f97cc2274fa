"""Guo, Huang and Zou (2012) has no figures: show its finite-time theorems, which hold for I alone."""

from pathlib import Path

import numpy as np

from jaxepi import models

from .common import (
    COLORS,
    GUIDE,
    Findings,
    against_bound,
    arrival,
    draw,
    label,
    largest_rise,
    main,
    panels,
    save,
    solve,
)

RUNS = 100


def run(out: Path) -> Findings:
    figure, (phase, gaps, falling, dying, bistable, bounds) = panels(2, 3)
    steps, constant = models.guo2012(), models.guo2012(treatment=models.treatment("constant", r=2))
    theory, solution = models.GuoTheory(steps), solve(steps, 40)
    point = theory.equilibria()[1].state

    for S, I in ((90, 2), (20, 2), (25, 22), (70, 25), (100, 8), (62, 0.5)):
        path = solve(steps, 60, {"S": S, "I": I})
        phase.plot(path["S"], path["I"], color=COLORS[0], linewidth=1)
        phase.plot(S, I, ".", color=COLORS[0])
    phase.axhline(10, **GUIDE)
    phase.plot([40, 60], [10, 10], color=COLORS[1], linewidth=3, label="sliding segment")
    phase.plot(point["S"], point["I"], "ko", markersize=5, label="equilibrium")
    label(phase, "(a) Theorem 5: one attractor", "S", "I", legend="upper left")
    phase.set_ylim(0, 36)

    for name in "SI":
        gaps.semilogy(solution.ts, np.abs(solution[name] - point[name]) + 1e-16, label=f"|{name} − {name}*|")
    gaps.set_ylim(1e-4, 100)
    label(gaps, "(b) Theorem 6: only I arrives", "Time", "Distance")

    falling.semilogy(solution.ts, theory.lyapunov(solution, "endemic").value, label="V2")
    falling.semilogy(solution.ts, theory.lyapunov(solution, "settling").value, label="V3")
    label(falling, "(c) Lyapunov functions", "Time", "Value")

    subcritical = {"lambda": 0.003, "S": 100, "I": 10}
    extinction, ending = models.GuoTheory(constant, subcritical), solve(constant, 12, subcritical)
    dying.plot(ending.ts, ending["I"], label="I")
    dying.plot(ending.ts, 100 - ending["S"], label="A/d − S")
    dying.axvline(extinction.extinction_bound(), **GUIDE, label="t*")
    dying.axvline(extinction.extinction_bound(sharp=True), **GUIDE, dashes=(5, 2), label="sharper bound")
    label(dying, "(d) Theorem 7: only I dies out", "Time", "People")

    for I in (0.5, 1, 1.5, 2, 3):
        path = solve(constant, 50, {"r": 1, "S": 100, "I": I})
        bistable.plot(path.ts, path["I"], label=f"I(0) = {I}")
    label(bistable, "(e) Under (A3), R0 = 2.5 is no threshold", "Time", "I")

    random, rise, settling, dead, sharp = np.random.default_rng(0), 0.0, [], [], []
    while len(settling) < RUNS:
        params = draw(random, lambda_=(0.008, 0.03), c2=(0.3, 2), threshold=(3, 14), S=(20, 120), I=(0.5, 40))
        if (case := models.GuoTheory(steps, params)).hypotheses()["A2"]:
            path = solve(steps, 300, params)
            settling.append((arrival(path), case.settling_bound()))
            rise = max(rise, *(largest_rise(case.lyapunov(path, kind).value) for kind in ("endemic", "settling")))
    for _ in range(RUNS):
        params = draw(random, lambda_=(0.0005, 0.004), r=(0.1, 10), S=(80, 100), I=(0.5, 40))
        case, path = models.GuoTheory(constant, params), solve(constant, 300, params)
        dead.append((arrival(path), case.extinction_bound()))
        sharp.append((arrival(path), case.extinction_bound(sharp=True)))
        rise = max(rise, largest_rise(case.lyapunov(path).value))
    ratios = {
        f"largest measured time / bound, {name}, {RUNS} random runs": against_bound(bounds, pairs, name)
        for name, pairs in (("settling", settling), ("extinction", dead), ("sharper bound", sharp))
    }
    bounds.set_ylim(top=3000)
    label(bounds, "(f) Times and bounds, at random values", "Bound", "Measured time", legend="upper left")

    save(figure, out / "guo2012.png")
    return {
        "I settles at": arrival(solution),
        "its bound t*": theory.settling_bound(),
        "I dies out at": arrival(ending),
        "its bound t* under (A3)": extinction.extinction_bound(),
        **ratios,
        "largest relative rise of V1, V2 or V3 in those runs": rise,
    }


if __name__ == "__main__":
    main(run, description=__doc__)
