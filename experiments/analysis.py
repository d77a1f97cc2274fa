"""The general analysis of three of the papers' models, in one figure: `python -m experiments.analysis --out DIR`."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt

from jaxepi import analysis, models


def main(out: Path) -> None:
    wang = models.wang2014()
    oscillating = models.wang2014(beta=0.4, alpha=0.1, epsilon=1, delta=2, I0=4)
    panels = {
        "Zhang: the threshold holds the endemic level": analysis.continuation(
            models.zhang2015(), {"beta": (1e-5, 3e-4)}
        ),
        "Wang: a cycle outlasts its Hopf point": analysis.continuation(oscillating, {"beta": (0.3, 0.5)}, cycles=True),
        "Wang: regimes": analysis.regimes(wang, {"beta": (0.005, 0.04), "I0": (1, 30)}, n=51),
        "Wang: basins, with R0 = 0.91": analysis.basins(wang, {"S": (0, 120), "I": (0, 50)}),
        "Guo: a sliding equilibrium": analysis.phase_portrait(models.guo2012(), {"S": (0, 110), "I": (0, 25)}),
        "Wang: the cycle": analysis.phase_portrait(oscillating, {"S": (0, 80), "I": (0, 45)}),
    }
    figure, axes = plt.subplots(3, 2, figsize=(13, 9.5), layout="constrained")
    for ax, (title, result) in zip(axes.flat, panels.items(), strict=True):
        print(f"{title}\n{result}\n")
        result.plot(ax=ax).set_title(title, loc="left")
        ax.locator_params(axis="x", nbins=5)
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "analysis.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    main(parser.parse_args().out)
