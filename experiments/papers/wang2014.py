"""Wang and Jiang (2014) has no figures: show its equilibria, and the cycle that its Theorem 3.1 rules out."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

import jaxepi
from jaxepi import models

from .common import COLORS, GUIDE, Findings, label, main, panels, save, solve

EXAMPLES = {
    "a": models.wang2014(),
    "b": models.wang2014(beta=0.024, I0=15),
    "c": models.wang2014(epsilon=1, alpha=0.1, delta=2, I0=4, beta=0.4, S=20, I=5),
}
RANGES = {"a": (0.005, 0.03), "b": (0.021, 0.028), "c": (0.3, 0.5)}
STARTS = {
    "a": ((120, 1), (120, 3), (60, 3), (60, 8), (5, 20), (10, 55), (100, 10)),
    "b": ((120, 2), (120, 10), (30, 20), (80, 17), (44, 29.5)),
    "c": ((12.5, 8.1), (110, 0.5)),
}


def branches(ax: Axes, model: jaxepi.Model, low: float, high: float) -> None:
    marks = models.WangTheory(model).thresholds()
    special = [marks[name] * (1 + 1e-9 * side) for name in marks if name.startswith("beta") for side in (-1, 1)]
    betas = np.union1d(np.linspace(low, high, 400), [beta for beta in special if low < beta < high])
    found = [{point.name: point for point in models.WangTheory(model, {"beta": beta}).equilibria()} for beta in betas]
    for name in ("disease_free", "P*", "P2", "P3"):
        for stable, style, text in ((True, "-", "stable"), (False, "--", "unstable")):
            levels = [at[name].state["I"] if name in at and at[name].stable == stable else np.nan for at in found]
            ax.plot(betas, levels, style, color=COLORS[not stable], label=text)
    for kind, marker in (("fold", "ks"), ("hopf", "k^")):
        if low < marks.get(f"beta_{kind}", 0) < high:
            ax.plot(marks[f"beta_{kind}"], marks[f"I_{kind}"], marker, markersize=5, label=kind.replace("hopf", "Hopf"))
    ax.axvline(model.parameters["beta"], **GUIDE)
    ax.locator_params(axis="x", nbins=5)


def portrait(ax: Axes, model: jaxepi.Model, starts: tuple[tuple[float, float], ...]) -> None:
    for S, I in starts:
        path = solve(model, 100, {"S": S, "I": I})
        ax.plot(path["S"], path["I"], color=COLORS[5], linewidth=0.8)
        ax.plot(S, I, ".", color=COLORS[5])
    for point in models.WangTheory(model).equilibria():
        fill, text = ("black", "stable") if point.stable else ("white", "unstable")
        ax.plot(point.state["S"], point.state["I"], "ko", markerfacecolor=fill, markersize=5, label=text, zorder=3)
    ax.axhline(model.parameters["I0"], **GUIDE)


def run(out: Path) -> Findings:
    figure, axes = panels(2, 3)
    titles = ("(a) Backward bifurcation", "(b) Three endemic equilibria", "(c) P3 unstable up to a Hopf point")
    for (name, model), title, top, bottom in zip(EXAMPLES.items(), titles, axes[:3], axes[3:], strict=True):
        branches(top, model, *RANGES[name])
        label(top, title, "β", "I at equilibrium", legend="center right" if name == "c" else "upper left")
        portrait(bottom, model, STARTS[name])

    late = solve(EXAMPLES["c"], 600)
    crossings = late.events.to_dataframe().t.to_numpy()
    period = float(crossings[-1] - crossings[-3])
    cycle = solve(EXAMPLES["c"], period, {name: late[name][-1] for name in "SI"})
    axes[5].plot(cycle["S"], cycle["I"], color=COLORS[1], label=f"cycle, period {period:.4f}")
    for (name, model), ax in zip(EXAMPLES.items(), axes[3:], strict=True):
        beta, r0 = model.parameters["beta"], models.WangTheory(model).r0()
        label(ax, f"Runs of ({name}) at β = {beta:g}, R0 = {r0:.3f}", "S", "I", legend="upper right")

    save(figure, out / "wang2014.png")
    a, b, c = (models.WangTheory(model) for model in EXAMPLES.values())
    return {
        "beta at the fold of example a": a.thresholds()["beta_fold"],
        "endemic equilibria of example b": len(b.equilibria()) - 1,
        "beta at the Hopf point of example c": c.thresholds()["beta_hopf"],
        "period of its cycle": period,
        "lowest I on the cycle": float(cycle["I"].min()),
        "highest I on the cycle": float(cycle.peak("I")),
    }


if __name__ == "__main__":
    main(run, description=__doc__)
