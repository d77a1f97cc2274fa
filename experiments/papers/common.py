"""What the papers' experiments share: the command line, the look of a figure, and measurements on a run."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxepi

COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GUIDE: dict[str, Any] = {"color": "#6B6B6B", "linewidth": 0.8, "linestyle": ":"}

Findings = dict[str, float]


def main(*experiments: Callable[[Path], Findings], description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("out"), help="the folder for figures (default: out)")
    out = parser.parse_args().out
    out.mkdir(parents=True, exist_ok=True)
    for experiment in experiments:
        for name, value in experiment(out).items():
            print(f"  {name}: {value:.10g}")


def panels(rows: int, columns: int) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(3.7 * columns, 3.0 * rows), layout="constrained")
    figure.subplots(rows, columns)
    for ax in figure.axes:
        ax.set_prop_cycle(color=COLORS)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, figure.axes


def label(ax: Axes, title: str, x: str, y: str, *, legend: Any = "best") -> None:
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(title, loc="left", fontsize="medium")
    entries = {text: handle for handle, text in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries and legend:
        ax.legend(entries.values(), entries.keys(), frameon=False, fontsize="small", loc=legend)
    elif old := ax.get_legend():
        old.remove()


def save(figure: Figure, path: Path) -> None:
    figure.savefig(path, dpi=90)
    print(path)


def solve(model: jaxepi.Model, until: float, params: dict[str, Any] | None = None) -> jaxepi.Solution:
    """An exact run. All have as many outputs, so each model compiles once."""
    return jaxepi.simulate(model, np.linspace(0, until, 2001), params, rtol=1e-10)


def draw(random: np.random.Generator, **ranges: tuple[float, float]) -> dict[str, float]:
    """Values spread evenly in their logarithm."""
    return {name.removesuffix("_"): float(np.exp(random.uniform(*np.log(ends)))) for name, ends in ranges.items()}


def arrival(solution: jaxepi.Solution) -> float:
    """The time from which a run slides to its end; infinite if it does not end sliding."""
    events = solution.events.to_dataframe()
    return float(events.t.iloc[-1]) if len(events) and events.kind.iloc[-1] == "sliding_entry" else np.inf


def largest_rise(values: np.ndarray) -> float:
    """The most that a Lyapunov function rises from one output to the next, as a share of its first value."""
    return float(np.diff(values).max(initial=0) / values[0])


def against_bound(ax: Axes, pairs: list[tuple[float, float]], name: str) -> float:
    """Plot measured times against their bounds, and return the largest ratio of the two."""
    measured, bounds = np.transpose(pairs)
    ax.loglog(bounds, measured, ".", markersize=3, label=name)
    ax.axline((1, 1), (10, 10), **GUIDE)
    return float(np.max(measured / bounds))
