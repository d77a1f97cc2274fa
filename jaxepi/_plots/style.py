"""One look for all plots, set on each figure so that matplotlib's global settings stay the user's."""

import datetime
from typing import Any

import matplotlib.dates
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._model.calendar import to_dates

# Okabe and Ito's palette, which colour-blind readers can tell apart, without its yellow, which is faint on white.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREEN, PURPLE, ORANGE, SKY, BLACK = PALETTE
GREY = "#6B6B6B"
DASHES = ("-", "--", "-.", ":")
COLORMAP = "viridis"
SIZE = (7.2, 4.0)  # inches


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of the `index`-th line of a plot."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index // len(PALETTE) % len(DASHES)]}


def plain(text: object, limit: int = 70) -> str:
    """A user's text as a label that shows as typed: no mathtext, and not hidden from legends by a leading `_`."""
    shown = "".join(letter if letter.isprintable() else " " for letter in str(text))
    shown = shown if len(shown) <= limit else shown[: limit - 1] + "…"
    return ("\u200b" if shown.startswith("_") else "") + shown.replace("$", r"\$")


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] | None = None, pyplot: bool = False, **options: Any
) -> tuple[Figure, Any]:
    """A styled figure and its axes, as `plt.subplots` gives them.

    pyplot knows of the figure only if `pyplot` is set, as a public `.plot()` needs for it to show in a notebook.
    """
    size = size or (SIZE[0] if columns < 3 else 3.0 * columns, SIZE[1] if rows == 1 and columns == 1 else 2.9 * rows)
    if pyplot:
        import matplotlib.pyplot as plt

        figure = plt.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(rows, columns, **options)
    for ax in figure.axes:
        ax.set_prop_cycle(color=PALETTE)
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E6E6E6", linewidth=0.6)
        ax.set_axisbelow(True)
    return figure, grid


def axes(ax: Axes | None) -> Axes:
    """The axes that the caller of a `.plot()` gave, or new ones."""
    return new_figure(pyplot=True)[1] if ax is None else ax


def along_time(times: Any, start_date: datetime.date | None) -> np.ndarray:
    """Model times as positions on a time axis: dates if the model has a start date."""
    return np.asarray(times, float) if start_date is None else to_dates(times, start_date)


def time_axis(ax: Axes, start_date: datetime.date | None) -> None:
    """Label the x axis of a plot drawn against `along_time`."""
    ax.margins(x=0)
    if start_date is None:
        ax.set_xlabel("Time")
        return
    locator = matplotlib.dates.AutoDateLocator(minticks=3, maxticks=8, interval_multiples=False)
    ax.xaxis.set_major_locator(locator)
    # By whether the ticks are years, months, days, hours, minutes or seconds apart.
    formatter = matplotlib.dates.ConciseDateFormatter(
        locator,
        formats=["%Y", "%b\n%Y", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"],
        zero_formats=["%Y", "%b\n%Y", "%d %b", "%d %b", "%H:%M", "%H:%M:%S"],
        offset_formats=["", "", "%Y", "%Y", "%d %b %Y", "%d %b %Y"],
    )
    ax.xaxis.set_major_formatter(formatter)


def legend(ax: Axes, most: int = 16, *, outside: bool = False) -> None:
    """A legend with each label once: inside the axes if it is short, and beside them if not."""
    entries = {label: handle for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    labels = list(entries)[:most]
    if not labels:
        return
    beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1.0)} if outside or len(labels) > 4 else {}
    title = f"First {most} of {len(entries)}" if len(entries) > most else None
    ax.legend([entries[label] for label in labels], labels, frameon=False, fontsize="small", title=title, **beside)
