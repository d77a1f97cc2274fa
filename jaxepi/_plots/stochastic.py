"""Fans of sample paths, and the diagnostics of a particle filter."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError
from .._stochastic import Samples
from . import style

if TYPE_CHECKING:
    from .._calibration.filtering import Filtered

_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_MOST_FANS = 14
_MOST_PANELS = 6


def plot_fan(
    runs: Samples, names: str | Sequence[str] | None = None, *, paths: int = 5, ax: Axes | None = None
) -> Axes:
    """Draw compartments or expressions; by default, all compartments."""
    system, single = runs._method.system, not np.ndim(runs.ok)
    names = list(system.compartments) if names is None else [names] if isinstance(names, str) else list(names)
    if not names or isinstance(paths, bool) or not isinstance(paths, int) or paths < 0:
        raise InputError("plot: expected one or more names, and for `paths` a whole number from 0 up.")
    if sum(system.groups.size(system.quantity(name).dims) for name in names) > _MOST_FANS:
        names = [f"sum({name})" if system.quantity(name).dims else name for name in names]
    fans = {}
    for name in names:
        values = np.asarray(runs[name] if single else runs._values(name)).reshape(np.size(runs.ok), len(runs.ts), -1)
        fans |= dict(zip(system.groups.cells(name, system.quantity(name).dims), np.moveaxis(values, 2, 0), strict=True))
    ax, start = style.axes(ax), system.declaration.start_date
    x = style.along_time(runs.ts, start)
    for index, (label, values) in enumerate(fans.items()):
        look = style.line_style(index)
        draw_fan(ax, x, values, style.plain(label), look)
        for path in values[: paths if len(values) > 1 else 0]:
            ax.plot(x, path, color=look["color"], linewidth=0.5, alpha=0.6)
    if len(fans) == 1:
        ax.set_ylabel(style.plain(names[0], 30))
    else:
        style.legend(ax)
    if np.size(runs.ok) > 1:
        _note(ax, f"Median, central 50% and central 95% of {np.size(runs.ok):,} runs")
    elif not np.all(runs.ok):
        _note(ax, "The run failed")
    style.time_axis(ax, start)
    return ax


def draw_fan(ax: Axes, x: np.ndarray, values: np.ndarray, label: str, look: dict[str, Any]) -> None:
    bands = np.quantile(values, _LEVELS, axis=0)
    for low, high in ((0, 4), (1, 3)):
        ax.fill_between(x, bands[low], bands[high], color=look["color"], alpha=0.18, linewidth=0)
    ax.plot(x, bands[2], label=label, linewidth=1.8, marker="o" * (len(x) == 1), **look)


def plot_filtered(filtered: "Filtered", *, pyplot: bool = True) -> list[Axes]:
    observed, table = filtered._observed, filtered.to_dataframe()
    shown = [index for index, column in enumerate(observed.columns) if len(column.values)][:_MOST_PANELS]
    size, start = (7.2, 2.2 * (len(shown) + 1)), observed.start_date
    figure, _ = style.new_figure(len(shown) + 1, size=size, pyplot=pyplot, sharex=True)
    means = filtered._pooled(filtered._passes.means)
    for index, ax in zip(shown, figure.axes, strict=False):
        column = observed.columns[index]
        x = style.along_time(column.times, start)
        draw_fan(ax, x, observed.pick(means, index), "predicted mean", style.line_style(0))
        ax.plot(x, column.values, "o", color=style.BLACK, markersize=4, label="data")
        ax.set_ylabel(style.plain(column.label, 24))
    _note(figure.axes[0], "From the data before each time: median, central 50% and central 95%")
    style.legend(figure.axes[0])
    ax = figure.axes[-1]
    ax.plot(style.along_time(table.index, start), table["effective_particles"], "o-", color=style.RED, markersize=4)
    ax.set_yscale("symlog", linthresh=1)
    ax.set(ylabel="Effective particles", ylim=(0, 2 * filtered._n))
    style.time_axis(ax, start)
    for ax in figure.axes:
        ax.margins(x=0.02)
    return figure.axes


def _note(ax: Axes, text: str) -> None:
    ax.set_title(text, loc="left", fontsize="medium", color=style.GREY)
