"""Bifurcation diagrams, maps of regimes and basins, and elasticities."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb

from .._analysis import Cycle, Diagram, Map
from .._analysis.axes import by_ratio
from . import style
from .analysis_plane import coordinate, mark_equilibria

_MARKERS = {"fold": "o", "transcritical": "s", "pitchfork": "p", "hopf": "^", "boundary": "D", "stability": "X"}


def plot_diagram(diagram: Diagram, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    steady = diagram._steady
    if name is None:
        names = steady.infection.infected if steady.infection else list(steady.system.compartments)
        name = "I" if "I" in names else names[-1]
    steady.system.quantity(name)
    ax = style.axes(ax)

    def summed(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(values), -1).sum(axis=1)

    if any(diagram.cycles.values()):
        low, high = np.array(
            [
                (y.min(), y.max()) if each and len(y := summed(each[name])) else (np.nan,) * 2
                for each in diagram.cycles.values()
            ]
        ).T
        values = list(diagram.cycles)
        ax.fill_between(values, low, high, color=style.GREEN, alpha=0.15, linewidth=0)
        for ends in (low, high):
            ax.plot(values, ends, ".-", color=style.GREEN, linewidth=1, markersize=4, label="range of a stable cycle")
    for branch in diagram.branches:
        heights = summed(branch[name])
        kinds = 2 * branch.stable + branch.sliding
        for part in np.split(np.arange(len(kinds)), np.flatnonzero(np.diff(kinds)) + 1):
            stable, sliding = branch.stable[part[0]], branch.sliding[part[0]]
            if np.ptp(branch.values[part]) == 0 and len(part) == 1:
                continue
            ax.plot(
                branch.values[part],
                heights[part],
                color=style.ORANGE if sliding else style.BLUE if stable else style.RED,
                linestyle="-" if stable else "--",
                linewidth=3.2 if sliding else 1.8,
                label=("stable" if stable else "unstable") + ", sliding" * bool(sliding),
            )
    for point in diagram.points:
        label = "Hopf" if point.kind == "hopf" else "change of stability" if point.kind == "stability" else point.kind
        label += f" ({point.detail})" if point.detail else ""
        options = {"color": style.BLACK, "markerfacecolor": "white", "markersize": 6.5, "zorder": 4}
        ax.plot(point.value, np.sum(point[name]), _MARKERS[point.kind], label=label, **options)
    grouped = bool(steady.system.quantity(name).dims)
    ax.set(xscale="log" if by_ratio(*diagram.bounds) else "linear", xlim=diagram.bounds)
    ax.set(xlabel=style.plain(diagram.parameter), ylabel=style.plain(name + ", all groups" * grouped))
    style.legend(ax)
    return ax


def plot_map(found: Map, *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    # Basins between bounds start just off 0, and their first cell reaches it.
    axes = {name: np.r_[0.0, v[1:]] if found.attractors and v[0] == v[1] / 4 else v for name, v in found.axes.items()}
    (x_name, x), (y_name, y) = axes.items()
    palette = [*style.PALETTE[:6], style.GREY]
    shades = [(0.45, 0.8, 0.2)[index // len(palette) % 3] for index in range(len(found.labels))]
    colours = [1 - shade * (1 - np.array(to_rgb(palette[index % len(palette)]))) for index, shade in enumerate(shades)]
    for values, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if by_ratio(values[0], values[-1]) and np.allclose(np.diff(np.log(values)), np.log(values[1] / values[0])):
            set_scale("log")
    if colours:
        cells = np.ma.masked_less(found.index.T, 0)
        ax.pcolormesh(_edges(x), _edges(y), cells, cmap=ListedColormap(colours), vmin=-0.5, vmax=len(colours) - 0.5)
    for label, colour in zip(found.labels, colours, strict=True):
        ax.fill([], [], color=tuple(colour), label=style.plain(label))
    for attractor in found.attractors:
        if isinstance(attractor, Cycle):
            ax.plot(*(coordinate(attractor, name) for name in found.axes), color=style.BLACK, linewidth=1.2)
    mark_equilibria(ax, [each for each in found.attractors if each and not isinstance(each, Cycle)], axes)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=style.plain(x_name), ylabel=style.plain(y_name))
    ax.grid(False)
    entries = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    if entries:
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)}
        ax.legend(entries.values(), [_wrapped(label) for label in entries], frameon=False, fontsize="small", **place)
    return ax


def _wrapped(label: str) -> str:
    return label.replace(" or ", "\nor ")


def _edges(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[:1], (values[:-1] + values[1:]) / 2, values[-1:]])


def plot_elasticities(elasticities: Mapping[str, float], *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    names = sorted(elasticities, key=lambda name: abs(elasticities[name]))[-15:]
    values = [elasticities[name] for name in names]
    ax.barh(range(len(names)), values, color=[style.RED if value > 0 else style.BLUE for value in values])
    ax.set_yticks(range(len(names)), [style.plain(name) for name in names])
    ax.axvline(0, color=style.BLACK, linewidth=0.8)
    ax.set_xlabel("Change in R0, in percent, for a rise of 1%")
    return ax


def plot_effective(ts: np.ndarray, numbers: np.ndarray, start_date: Any, *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    ax.plot(style.along_time(ts, start_date), numbers, color=style.BLUE)
    ax.axhline(1, color=style.GREY, linestyle="--", linewidth=1)
    style.time_axis(ax, start_date)
    ax.set_ylim(bottom=0)
    ax.set_ylabel("Effective reproduction number")
    return ax
