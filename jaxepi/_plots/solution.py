"""A solution against time, with its thresholds, sliding intervals and triggers marked."""

import datetime
import functools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._errors import InputError
from .._model import Node, System, Varies
from .._model.graph import reachable
from .._model.syntax import Term, parse
from .._solve import Solution
from . import style

_LABELLED_LINES = 14  # beyond this, the groups of a name share its colour
_SINGLE_MEMBERS = 10  # beyond this, an ensemble is a band
_MARKED_TIMES = 12  # so few that the lines between them are not the solution
_LANES = (style.ORANGE, style.SKY, style.PURPLE)


def plot_solution(solution: Solution, names: str | Sequence[str] | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw compartments or expressions; by default, all compartments."""
    system = solution._method.system
    names = list(system.compartments) if names is None else [names] if isinstance(names, str) else list(names)
    ts, members = np.asarray(solution.ts), np.shape(solution.ok)
    ts = ts.reshape(-1, ts.shape[-1])
    if not names or (ts != ts[0]).any():
        raise InputError("plot: expected one or more names, and runs with the same times. Choose with .member(...).")
    nodes, start = [system.quantity(name) for name in names], system.declaration.start_date
    ax, x = style.axes(ax), style.along_time(ts[0], start)

    def read(text: str, dims: tuple[str, ...]) -> np.ndarray:
        """An expression by run, time and cell of `dims`."""
        own, groups = system.quantity(text).dims, system.groups
        shape = [len(groups.labels(dim)) if dim in own else 1 for dim in dims]
        values = np.asarray(solution[text]).reshape(-1, len(x), *shape)
        return np.broadcast_to(values, (*values.shape[:2], *groups.shape(dims))).reshape(*values.shape[:2], -1)

    apart, drawn = sum(system.groups.size(node.dims) for node in nodes) <= _LABELLED_LINES, 0
    for name, node in zip(names, nodes, strict=True):
        values, cells = read(name, node.dims), system.groups.cells(name, node.dims)
        looks = [style.line_style(drawn + cell * apart) for cell in range(len(cells))]
        drawn += len(cells) if apart else 1
        for cell, label in enumerate(cells):
            crowded = not apart and len(cells) > 1
            label = style.plain(f"{name}, each group" if crowded else label)
            _draw_runs(ax, x, values[..., cell], label, looks[cell], crowded)
        for label, text in _thresholds(system, node):
            _draw_threshold(ax, x, read(text, node.dims), values, label, looks)
    if not members:
        _mark_events(ax, solution.events.to_dataframe(), (ts[0, 0], ts[0, -1]), start)
    _note_runs(ax, solution, members)
    if len(names) == 1:
        ax.set_ylabel(style.plain(names[0], 30))
    style.time_axis(ax, start)
    if len(set(ax.get_legend_handles_labels()[1])) > 1:
        style.legend(ax, outside=bool(system.triggers))  # clear of their lanes
    return ax


def _draw_runs(ax: Axes, x: np.ndarray, runs: np.ndarray, label: str, look: dict[str, Any], thin: bool) -> None:
    if len(runs) > _SINGLE_MEMBERS:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # at a time that no run reached
            low, middle, high = np.nanquantile(runs, [0.05, 0.5, 0.95], axis=0)
        ax.fill_between(x, low, high, color=look["color"], alpha=0.2, linewidth=0)
        runs = middle[None]
    width, alpha = (0.9, 0.6) if thin or len(runs) > 1 else (1.8, 1.0)
    for run in runs:
        ax.plot(x, run, label=label, linewidth=width, alpha=alpha, marker="o" * (len(x) <= _MARKED_TIMES), **look)


def _draw_threshold(
    ax: Axes, x: np.ndarray, levels: np.ndarray, values: np.ndarray, label: str, looks: list[dict[str, Any]]
) -> None:
    finite = values[np.isfinite(values)]
    if not finite.size or not np.allclose(levels, levels[0], rtol=1e-6, atol=0, equal_nan=True):
        return  # members with different thresholds have no one line
    shared, reach = bool((levels[0] == levels[0, :, :1]).all()), max(np.ptp(finite), np.abs(finite).max())
    for level, look in zip(levels[0].T[: 1 if shared else None], looks, strict=False):
        # A threshold far out of reach would flatten the curves, and one at zero is the axis.
        level = np.where((level < finite.max() + reach) & (level > finite.min() - reach), level, np.nan)
        if np.nan_to_num(level).any():
            color = style.GREY if shared else look["color"]
            ax.plot(x, level, color=color, linestyle=(0, (4, 3)), linewidth=1.0, label=style.plain(label, 40))


def _thresholds(system: System, node: Node) -> Iterator[tuple[str, str]]:
    """For each switch that compares `node` with a level: its name, and an expression for that level."""
    for label in sorted({switch.label for switch in system.switches.all if switch.surface.varies & Varies.STATE}):
        try:
            term = parse(label, "")
        except InputError:  # a link of a chain of comparisons is named without its brackets
            continue
        if term.kind not in ("compare", "call") or len(term.parts) > 2:
            continue
        sides = [*term.parts, parse("0", "")][:2]
        for own, other in (sides, sides[::-1]):
            level = _solved(system, node, own, other.text)
            if level is not None and set(system.quantity(level).dims) <= set(node.dims):
                yield label, level
                break


def _solved(system: System, node: Node, side: Term, level: str) -> str | None:
    """The value of `node` at which `side` equals `level`, if `side` holds it once as a summand or a factor."""
    if system.quantity(side.text) is node:
        # Against another compartment there is no level to speak of; against the whole population there is.
        others = system.reads([system.quantity(level)], "state")
        return level if not others or system.reads([node], "state") < others else None
    if side.kind not in ("sum", "product") or "@" in side.value:
        return None
    operators = ("+" if side.kind == "sum" else "*", *side.value)
    for at, part in enumerate(side.parts):
        if operators[at] in "+*" and node in reachable([system.quantity(part.text)]):
            undo = {"+": "-", "-": "+", "*": "/", "/": "*"}
            rest = (f" {undo[operators[i]]} ({other.text})" for i, other in enumerate(side.parts) if i != at)
            return _solved(system, node, part, f"({level}){''.join(rest)}")
    return None


def _mark_events(ax: Axes, events: pd.DataFrame, window: tuple[float, float], start: datetime.date | None) -> None:
    def position(times: Any) -> np.ndarray:
        x = style.along_time(np.clip(times, *window), start)
        return x if start is None else matplotlib.dates.date2num(x)

    def spans(opening: str, closing: str) -> Iterator[tuple[object, list[tuple[float, float]]]]:
        for name, own in events[events["kind"].isin([opening, closing])].groupby("switch", sort=False):
            begins, ends = (np.asarray(own["t"][own["kind"] == kind]) for kind in (opening, closing))
            begins, ends = position(begins), position(np.append(ends, window[1])[: len(begins)])
            yield name, list(zip(begins, ends - begins, strict=True))

    tall = ax.get_xaxis_transform()
    bars = functools.partial(ax.broken_barh, transform=tall, linewidth=0)
    for _, intervals in (sliding := list(spans("sliding_entry", "sliding_exit"))):
        alpha = min(0.16, max(0.02, 0.3 / len(sliding)))
        bars(intervals, (0, 1), color=style.GREY, alpha=alpha, label="held at a threshold")
    # Triggers get lanes along the top, so that they can overlap sliding and one another.
    triggers = list(spans("trigger_on", "trigger_off"))
    for lane, (name, intervals) in enumerate(triggers):
        if len(triggers) <= len(_LANES):
            bars(intervals, (0.97 - 0.035 * lane, 0.03), color=_LANES[lane], label=style.plain(f"{name} on", 40))
        else:
            height = 0.1 / len(triggers)
            bars(intervals, (1 - height * (lane + 1), height), color=_LANES[0], label="a trigger on")
    if triggers:
        ax.set_ymargin(0.06 + 0.045 * min(len(triggers), len(_LANES)))
    transfers = events[(events["kind"] == "transfer") & (events["t"] >= window[0])]
    for name, own in transfers.groupby("switch", sort=False):
        label = style.plain(name, 40)
        ax.vlines(position(np.asarray(own["t"])), 0, 1, style.GREY, ":", label=label, transform=tall, linewidth=1.0)


def _note_runs(ax: Axes, solution: Solution, members: tuple[int, ...]) -> None:
    """Say what a band is, and never let a failed run pass for a whole one."""
    ok = np.asarray(solution.ok)
    notes = [f"Median and central 90% of {ok.size:,} runs"] * (ok.size > _SINGLE_MEMBERS)
    if not ok.all():
        notes.append(f"{np.sum(~ok):,} of {ok.size:,} runs failed" if members else "The solve failed")
    if notes:
        ax.set_title("; ".join(notes), loc="left", fontsize="medium", color=style.GREY if ok.all() else style.RED)
