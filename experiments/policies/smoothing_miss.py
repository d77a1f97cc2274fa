"""How far a threshold that is tuned on the smoothed model misses on the exact one, by the width of the smoothing."""

from pathlib import Path

import numpy as np

import jaxepi
from jaxepi import Flow

from ..papers.common import COLORS, GUIDE, Findings, label, main, panels, save

# The boarding-school influenza of 1978 at its maximum-likelihood estimates, with a hypothetical isolation.
MODEL = jaxepi.Model(
    parameters={"beta": 1.726641, "gamma": 0.541046, "boost": 0.6, "threshold": 50},
    initial={"S": 762, "I": 1, "R": 0},
    flows={
        "infection": Flow("S", "I", "beta * S * I / (S + I + R)", new_infection=True),
        "recovery": Flow("I", "R", "gamma * I"),
        "isolation": Flow("I", "R", "boost * I if I > threshold else 0"),
    },
)
WIDTHS = np.array([0.1, 0.3, 1, 2, 3, 5, 10, 20, 30])


def run(out: Path) -> Findings:
    figure, (left, right) = panels(1, 2)
    findings = {}
    # Under the lower ceiling the peak comes after the threshold is crossed. Under the higher one, I slides on it.
    for ceiling, color in zip((100, 180), COLORS, strict=False):
        question = {"decide": {"threshold": [1, 300]}, "minimize": "total(isolation)"}
        tuned, missed = [], []
        for width in WIDTHS:
            policy = jaxepi.optimize(MODEL, horizon=60, **question, subject_to=f"peak(I) <= {ceiling}", smoothing=width)
            exact = jaxepi.outcomes(MODEL, ["peak(I)", "total(isolation)"], policy.smoothed, horizon=60, rtol=1e-10)
            tuned.append(policy.smoothed["threshold"] - policy.decision["threshold"])
            missed.append(float(exact["peak(I)"]) - ceiling)
            if width in (0.1, 1, 3, 10, 30):
                name = f"ceiling {ceiling}, width {width:g}"
                findings[f"{name}: error of the threshold"] = tuned[-1]
                findings[f"{name}: exact peak"] = float(exact["peak(I)"])
                findings[f"{name}: isolated beyond the optimum"] = float(exact["total(isolation)"]) - policy.objective
        left.semilogx(WIDTHS, tuned, "o-", color=color, label=f"Peak of at most {ceiling}")
        right.semilogx(WIDTHS, missed, "o-", color=color)
    for ax in (left, right):
        ax.axhline(0, **GUIDE)
    label(left, "Tuned threshold less the exact optimum", "Width of the smoothing", "Cases")
    label(right, "Its exact peak less the ceiling", "Width of the smoothing", "Cases")
    save(figure, out / "smoothing-miss.png")
    return findings


if __name__ == "__main__":
    main(run, description=__doc__)
