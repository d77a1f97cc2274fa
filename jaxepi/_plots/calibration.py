"""Plots of a fit: the data against its bands, residuals, profiles and posterior draws."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from .._calibration import Forecast, Profile
from .._errors import InputError
from . import style

MOST_PANELS = 12
_MOST_DOTS = 2000


def panels(count: int, *, pyplot: bool, most_columns: int = 2) -> list[Axes]:
    """Axes for `count` plots, in one figure."""
    columns = min(count, most_columns if count < 7 else 3)
    _, grid = style.new_figure(-(-count // columns), columns, pyplot=pyplot, squeeze=False)
    for spare in grid.flat[count:]:
        spare.remove()
    return list(grid.flat[:count])


def plot_forecast(forecast: Forecast, series: Sequence[str], ax: Axes | None, *, pyplot: bool = True) -> Any:
    if ax is not None and len(series) > 1:
        raise InputError(f"plot: one `ax` shows one series. Name it, as in plot({series[0]!r}, ax=ax).")
    if len(series) > MOST_PANELS:
        raise InputError(
            f"plot: {len(series)} series are too many for one figure. Name one, as in plot({series[0]!r})."
        )
    grid = panels(len(series), pyplot=pyplot) if ax is None else [ax]
    for name, axes in zip(series, grid, strict=True):
        _draw_series(axes, forecast, name)
    style.legend(grid[0])
    return grid[0] if len(grid) == 1 else np.array(grid)


def _draw_series(ax: Axes, forecast: Forecast, name: str) -> None:
    table, data, start_date = forecast.to_dataframe(name), forecast._track(name).data, forecast._start_date
    x, percent = style.along_time(table["t"], start_date), f"{100 * forecast.level:g}%"
    bands = (("lower", "upper", 0.16, "observations"), ("mean_lower", "mean_upper", 0.3, "the mean"))
    for lower, upper, alpha, what in bands:
        ax.fill_between(
            x, table[lower], table[upper], color=style.BLUE, alpha=alpha, lw=0, label=f"{percent} band of {what}"
        )
    ax.plot(x, table["fitted"], color=style.BLUE, label="Fitted mean")
    size = 4.5 if len(data.times) < 40 else 2.5
    ax.plot(
        style.along_time(data.times, start_date),
        data.values,
        "o",
        color=style.BLACK,
        ms=size,
        label="Data",
        clip_on=False,
    )
    if len(data.times) and table["t"].max() > data.times[-1]:
        ax.axvline(style.along_time(data.times, start_date)[-1], color=style.GREY, lw=0.8, ls=":")
    ax.set_ylabel(style.plain(name, 40))
    style.time_axis(ax, start_date)
    ax.margins(x=0.015)


def plot_residuals(table: pd.DataFrame, start_date: datetime.date | None, ax: Axes | None) -> Axes:
    ax = style.axes(ax)
    ax.axhspan(-1.96, 1.96, color=style.GREY, alpha=0.12, lw=0, label="Where 95% should lie")
    ax.axhline(0, color=style.GREY, lw=0.8)
    for index, (name, rows) in enumerate(table.groupby("series", sort=False)):
        x, colour = style.along_time(rows["t"], start_date), style.line_style(index)["color"]
        ax.plot(x, rows["residual"], "os^vD"[index % 5], color=colour, ms=4, label=style.plain(name))
    ax.set_ylabel("Quantile residual")
    style.time_axis(ax, start_date)
    ax.margins(x=0.015, y=0.2)
    style.legend(ax)
    return ax


def plot_profile(profile: Profile, ax: Axes | None, *, legend: bool = True) -> Axes:
    ax, heights = style.axes(ax), profile.to_dataframe().iloc[:, 0]
    top, x = heights.max(), heights.index.to_numpy()
    depth = top - profile.cutoff
    ax.axvspan(
        *np.clip(profile.interval, x[0], x[-1]),
        color=style.BLUE,
        alpha=0.14,
        lw=0,
        label=f"{100 * profile.level:g}% interval",
    )
    ax.plot(x, heights - top, ".-", color=style.BLUE, label="Best fit at each value")
    ax.axhline(-depth, color=style.RED, ls="--", lw=1, label="Cut-off")
    if profile._logarithmic and x[-1] > 10 * x[0]:
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 3) if x[-1] < 100 * x[0] else (1,), numticks=5))
        ax.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(4 if 0.01 <= x[-1] - x[0] < 10 else 3))  # long labels need room
    ax.set(
        xlabel=style.plain(profile.name, 40),
        ylabel="Log-likelihood less its maximum",
        ylim=(-1.8 * depth, 0.15 * depth),
    )
    if legend:
        style.legend(ax)
    return ax


def plot_draws(columns: dict[str, np.ndarray], diverging: np.ndarray, *, pyplot: bool = True) -> Any:
    """A triangle of plots. Each array is by chain and draw."""
    count, names, thinned = len(columns), list(columns), slice(None, None, max(1, diverging.size // _MOST_DOTS))
    side = max(4.0, 2.0 * count)
    _, grid = style.new_figure(count, count, size=(side + 0.6, side), pyplot=pyplot, squeeze=False, sharex="col")
    for (row, column), ax in np.ndenumerate(grid):
        x, y = columns[names[column]], columns[names[row]]
        if column > row:
            ax.set_visible(False)
            continue
        if column == row:
            edges = np.histogram_bin_edges(x, 30)
            for index, chain in enumerate(x):
                ax.hist(chain, edges, histtype="step", color=style.line_style(index)["color"])
            ax.set_yticks([])
        else:
            ax.plot(x.ravel()[thinned], y.ravel()[thinned], ".", color=style.BLUE, ms=2, alpha=0.3)
            ax.plot(x[diverging], y[diverging], "x", color=style.RED, ms=4)
            ax.yaxis.set_major_locator(MaxNLocator(4))
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.set_xlabel(style.plain(names[column], 24) if row == count - 1 else "")
        ax.set_ylabel("" if column else style.plain(names[row], 24) if row else "Draws in each chain")
    return grid
