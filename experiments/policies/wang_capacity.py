"""The treatment capacity that escapes bistability in the model of Wang and Jiang (2014)."""

from pathlib import Path

import numpy as np
import scipy.optimize

import jaxepi
from jaxepi.models import WangTheory

from ..papers.common import COLORS, GUIDE, Findings, label, main, panels, save
from .grids import WANG


def least_capacity(start: dict[str, float]) -> float:
    """The least capacity under which a run from this state settles free of disease."""
    question = {"horizon": 3000, "decide": {"I0": [0.5, 20]}, "minimize": "I0", "subject_to": "final(I) <= 0.001"}
    return jaxepi.optimize(WANG.model, params=start, **question).objective


def endemic_states(capacity: float) -> dict[str, dict[str, float]]:
    return {point.name: point.state for point in WangTheory(WANG.model, {"I0": capacity}).equilibria()}


def fold() -> float:
    """The capacity at which the two endemic equilibria meet and vanish."""

    def discriminant(capacity: float) -> float:
        a, b, c = WangTheory(WANG.model, {"I0": capacity}).quadratic()
        return b * b - 4 * a * c

    return scipy.optimize.brentq(discriminant, 2, 20, xtol=1e-12)


def run(out: Path) -> Findings:
    figure, (left, right) = panels(1, 2)
    figure.set_figwidth(8.6)
    capacities = fold() * (1 - np.geomspace(0.95, 1e-6, 200))
    states = [endemic_states(capacity) for capacity in capacities]
    left.plot(capacities, [state["P3"]["I"] for state in states], color=COLORS[1], label="Endemic, stable")
    left.plot(capacities, [state["P2"]["I"] for state in states], "--", color=COLORS[1], label="Saddle")
    outbreaks = np.array([2.0, 5, 10, 15, 20, 30, 40])
    fresh = [least_capacity({"S": 100 - size, "I": size}) for size in outbreaks]
    left.plot(fresh, outbreaks, "o", color=COLORS[0], label="Least for a new outbreak")
    settled = endemic_states(2)["P3"]
    escape = least_capacity(settled)
    left.plot(escape, settled["I"], "s", color=COLORS[2], label="Least from the endemic state")
    left.axvline(fold(), **GUIDE)
    left.set_ylim(0, 68)
    label(left, "Capacity that ends the disease", "Capacity, I0", "Infectious", legend="upper left")

    findings = WANG.draw(right)
    label(right, "Infections plus the cost of treatment", "Capacity, I0", "Treatment rate, delta")
    save(figure, out / "wang-capacity.png")
    sizes = {f"least capacity for {size:g} cases": least for size, least in zip(outbreaks, fresh, strict=True)}
    return {"capacity at the fold": fold(), "least capacity from the endemic state": escape, **sizes, **findings}


if __name__ == "__main__":
    main(run, description=__doc__)
