"""Zhang, Kang, Wang and Liu (2015): its two figures, the move onto the threshold, and extinction in finite time.

The paper states neither the values of c2 in its figures nor their start, so those are ours.
"""

from pathlib import Path

import numpy as np

from jaxepi import models

from .common import GUIDE, Findings, against_bound, arrival, draw, label, largest_rise, main, panels, save, solve

RUNS = 100
LOW = {"beta": 0.000026}


def run(out: Path) -> Findings:
    figure, (first, second, level, falling, dying, bounds) = panels(2, 3)
    model = models.zhang2015()
    constant = models.zhang2015(treatment=models.treatment("constant", r=5), beta=LOW["beta"], S=12000, E=20, I=10)
    endemic, fading = models.ZhangTheory(model), models.ZhangTheory(model, LOW)

    for c2 in (0.1, 0.5, 1, 1.5):
        solution = solve(model, 300, {"c2": c2})
        first.semilogy(solution.ts, solution["I"], label=f"c2 = {c2}")
        falling.semilogy(solution.ts, models.ZhangTheory(model, {"c2": c2}).lyapunov(solution).value)
        solution = solve(model, 60, {"c2": c2, **LOW, "E": 300})
        second.plot(solution.ts, solution["I"], label=f"c2 = {c2}")
    for ax in (first, second, level):
        ax.axhline(30, **GUIDE)
    first.set_ylim(8, 8000)
    label(first, f"(a) Figure 1: R0 = {endemic.r0():.4f}", "Time", "I", legend="upper right")
    label(second, f"(b) Figure 2: R0 = {fading.r0():.4f}", "Time", "I")
    label(falling, "(d) V along the runs of (a)", "Time", "V")

    critical = endemic.holding_rate(30)
    for name, rates in (("above the threshold", (0, critical)), ("sliding on it", (critical, 3))):
        rates = np.linspace(*rates, 40)
        levels = [models.ZhangTheory(model, {"c2": c2}).equilibria()[1].state["I"] for c2 in rates]
        level.plot(rates, levels, label=name)
    label(level, f"(c) Past c2 = {critical:.4f}, I* stays put", "c2", "I*")

    bound, ending = models.ZhangTheory(constant).extinction_bound(), solve(constant, 15)
    for name, values in (("I", ending["I"]), ("E", ending["E"]), ("Λ/μ − S", 12000 - ending["S"])):
        dying.plot(ending.ts, values, label=name)
    dying.axvline(bound, **GUIDE, label="t*")
    label(dying, "(e) Under (H2), only I dies out", "Time", "People")

    random, rise, pairs = np.random.default_rng(0), 0.0, []
    for _ in range(RUNS):
        params = draw(random, beta=(5e-6, 3e-5), r=(0.5, 20), S=(11900, 12100), E=(1, 300), I=(1, 100))
        case, path = models.ZhangTheory(constant, params), solve(constant, 400, params)
        pairs.append((arrival(path), case.extinction_bound()))
        rise = max(rise, largest_rise(case.lyapunov(path).value))
        params = draw(random, beta=(1e-5, 4e-4), c2=(0.1, 3), threshold=(10, 100), S=(3000, 15000), I=(1, 200))
        rise = max(rise, largest_rise(models.ZhangTheory(model, params).lyapunov(solve(model, 400, params)).value))
    ratio = against_bound(bounds, pairs, "extinction")
    label(bounds, "(f) Times and bounds, at random values", "Bound t*", "Measured time", legend=None)

    save(figure, out / "zhang2015.png")
    return {
        "R0 of Figure 1": endemic.r0(),
        "R0 of Figure 2": fading.r0(),
        "c2 from which the equilibrium slides": critical,
        "I dies out at": arrival(ending),
        "its bound t*": bound,
        f"largest measured time / bound, {RUNS} random runs": ratio,
        f"largest relative rise of V1 or V, {2 * RUNS} random runs": rise,
    }


if __name__ == "__main__":
    main(run, description=__doc__)
