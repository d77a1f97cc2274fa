"""Threshold against treatment strength in the model of Zhang et al. (2015)."""

from pathlib import Path

import numpy as np

import jaxepi

from ..papers.common import GUIDE, Findings, label, main, panels, save
from .grids import ZHANG


def run(out: Path) -> Findings:
    figure, (left, right) = panels(1, 2)
    figure.set_figwidth(8.6)
    findings = ZHANG.draw(left)
    label(left, f"Cost; pale where the peak passes {ZHANG.ceiling}", "Threshold", "Treatment rate above it, c2")

    # The weakest treatment that holds the disease at a threshold, which the paper gives in closed form.
    thresholds, theory = np.array([15.0, 30, 60, 120, 200, 300, 400]), jaxepi.models.ZhangTheory()
    question = {"horizon": 2000, "decide": {"c2": [0, 3]}, "minimize": "c2", "subject_to": "endemic(I) <= threshold"}
    weakest = [jaxepi.optimize(ZHANG.model, set={"threshold": level}, **question).objective for level in thresholds]
    levels = np.linspace(5, 400, 100)
    right.plot(levels, theory.holding_rate(levels), **{**GUIDE, "linewidth": 1.2}, label="g(I), in closed form")
    right.plot(thresholds, weakest, "o", label="optimize")
    label(right, "Least rate that holds I at the threshold", "Threshold", "c2")
    save(figure, out / "zhang-threshold.png")
    error = np.abs(np.array(weakest) / theory.holding_rate(thresholds) - 1).max()
    return {**findings, "largest relative error of the least holding rate": error}


if __name__ == "__main__":
    main(run, description=__doc__)
