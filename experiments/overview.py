"""The figure of the README: an epidemic that slides along its treatment threshold."""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxepi
from jaxepi import Flow

MODEL = jaxepi.Model(
    parameters={"beta": 0.5, "gamma": 0.1, "boost": 0.25, "threshold": 80},
    initial={"S": 999, "I": 1, "R": 0},
    flows={
        "infection": Flow("S", "I", "beta * S * I / 1000", new_infection=True),
        "recovery": Flow("I", "R", "gamma * I"),
        "treatment": Flow("I", "R", "boost * I if I > threshold else 0"),
    },
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("out"))
    out = parser.parse_args().out
    figure = Figure(figsize=(7.5, 2.9), layout="constrained")
    ax = jaxepi.simulate(MODEL, np.linspace(0, 80, 801)).plot(["I", "treatment"], ax=figure.subplots())
    ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    ax.set(xlabel="Day", ylabel="People; treated a day")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "sliding.png", dpi=130)


if __name__ == "__main__":
    main()
