"""The least constant treatment that ends the disease by a deadline in the model of Guo et al. (2012), and its t*."""

from pathlib import Path

import numpy as np

import jaxepi
from jaxepi import models

from ..papers.common import COLORS, GUIDE, Findings, label, main, panels, save

MODEL = models.guo2012(treatment=models.treatment("constant", r=2), lambda_=0.003, S=100, I=10)
DEADLINES = np.array([1.0, 2, 3, 4, 6, 8, 12, 16, 20, 25, 30])


def run(out: Path) -> Findings:
    question = {"horizon": 40, "decide": {"r": [0.01, 20]}}
    curve = jaxepi.tradeoff(MODEL, cost="r", burden="extinction_time(I)", points=DEADLINES, **question)
    least = curve.to_dataframe()["cost"].to_numpy()
    figure, (left, right) = panels(1, 2)
    rates = np.geomspace(0.03, 12, 200)
    for sharp, name, color in ((False, "From the bound t*", COLORS[1]), (True, "From the sharper bound", COLORS[2])):
        bounds = [models.GuoTheory(MODEL, {"r": r}).extinction_bound(sharp=sharp) for r in rates]
        left.semilogy(bounds, rates, color=color, label=name)
    left.semilogy(DEADLINES, least, "o", color=COLORS[0], label="optimize")
    left.set_xlim(0, 31)
    label(left, "Least treatment for a deadline", "Deadline", "People treated per unit of time, r")

    # t* falls as 1 / r, so the rate that it asks for follows from one value.
    asked = models.GuoTheory(MODEL, {"r": 1}).extinction_bound() / DEADLINES
    row, ts = list(DEADLINES).index(12), np.linspace(0, 14, 281)
    for rate, name in ((least[row], "least"), (asked[row], "from t*")):
        right.plot(ts, jaxepi.simulate(MODEL, ts, {"r": rate})["I"], label=f"r = {rate:.3f}, {name}")
    right.axvline(12, **GUIDE)
    label(right, "A deadline of 12", "Time", "Infectious")
    save(figure, out / "guo-deadline.png")
    findings = {}
    for deadline, rate, bound in list(zip(DEADLINES, least, asked, strict=True))[::2]:
        findings |= {f"least rate for {deadline:g}": rate, f"rate from t* for {deadline:g}": bound}
    return findings


if __name__ == "__main__":
    main(run, description=__doc__)
