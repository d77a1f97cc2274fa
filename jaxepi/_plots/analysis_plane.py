"""Phase portraits."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._analysis import Cycle, Equilibrium, Portrait
from .._analysis.axes import state_index
from .._analysis.cycles import states_of
from . import style


def coordinate(attractor: Cycle | Equilibrium, name: str) -> Any:
    """A compartment, or one group of it, at an equilibrium or along a cycle."""
    if isinstance(attractor, Cycle):
        return states_of(attractor.solution)[:, state_index(attractor.solution._method.system, name, "plane")]
    return attractor._point.u[state_index(attractor._steady.system, name, "plane")]


def mark_equilibria(ax: Axes, equilibria: Iterable[Equilibrium], axes: dict[str, np.ndarray]) -> None:
    for each in equilibria:
        place = [coordinate(each, name) for name in axes]
        margins = [1e-9 * np.ptp(values) for values in axes.values()]
        if all(v[0] - m <= at <= v[-1] + m for at, v, m in zip(place, axes.values(), margins, strict=True)):
            face, label = (style.BLACK, "stable equilibrium") if each.stable else ("white", "unstable equilibrium")
            ax.plot(*place, "o", color=style.BLACK, markerfacecolor=face, label=label, zorder=5, clip_on=False)


def plot_portrait(portrait: Portrait, *, ax: Axes | None = None) -> Axes:
    ax = style.axes(ax)
    (x_name, x), (y_name, y) = portrait.axes.items()
    spans = np.array([np.ptp(x), np.ptp(y)])
    if portrait.field is not None:
        field = np.ma.masked_invalid(portrait.field.transpose(2, 1, 0))
        lengths = np.ma.masked_equal(np.ma.hypot(field[0] / spans[0], field[1] / spans[1]), 0)
        arrows, some = 0.028 * field / lengths, slice(2, None, 4)
        options: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "mid", "width": 0.0022}
        ax.quiver(x[some], y[some], *arrows[:, some, some], color="#C4C4C4", **options)
        for change, name, colour in zip(field, portrait.axes, (style.GREEN, style.PURPLE), strict=True):
            if change.min() < 0 < change.max():
                ax.contour(x, y, change, [0], colors=colour, linewidths=1.1, linestyles=":")
                ax.plot([], [], ":", color=colour, label=style.plain(f"{name} is steady"))
    for line in portrait.switching:
        ax.plot(*line.T, "--", color=style.GREY, linewidth=1, label="switch")
    thick: dict[str, Any] = {"color": style.ORANGE, "linewidth": 4, "label": "sliding", "zorder": 3}
    for line in portrait.sliding:
        ax.plot(*line.T, solid_capstyle="butt", **thick)
    for path, sliding in zip(portrait.paths, portrait.paths_sliding, strict=True):
        ax.plot(*path.T, color=style.BLUE, linewidth=1, label="path")
        if portrait.field is None and sliding.any():
            ax.plot(*np.where(sliding, path.T, np.nan), **thick)
        along = np.nancumsum(np.linalg.norm(np.diff(path, axis=0) / spans, axis=1))
        at = int(np.searchsorted(along, min(0.12, along[-1] / 2)))
        if along[-1] > 0.02 and np.isfinite(path[at + 1]).all():
            head = {"arrowstyle": "-|>", "color": style.BLUE, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
            ax.annotate("", tuple(path[at + 1]), tuple(path[at]), arrowprops=head)
    mark_equilibria(ax, portrait.equilibria, portrait.axes)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=style.plain(x_name), ylabel=style.plain(y_name))
    ax.grid(False)
    style.legend(ax)
    return ax
