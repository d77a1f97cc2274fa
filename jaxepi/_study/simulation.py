"""The step that solves the model over time: `[simulate]`."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._errors import InputError
from .._model import Model, System, unpack
from .._model.calendar import to_dates
from .._solve import Solution, simulate
from .._solve.simulate import check_initial, smoothing_widths
from .._solve.steps import resolve_solver
from .file import Study
from .section import TIME_KEYS, Section
from .step import Block, Chapter, Plot, State, Table, number, when

SECTIONS = ("simulate",)
_POINTS = 201
_LONGEST = 10_000.0  # the furthest that a run looks for its own end
_ENDS = (1, 2, 3, 4, 5, 6, 8)
_PANELS = 12
_MOST_TOLD = 6  # in a sentence


@dataclasses.dataclass(frozen=True)
class Plan:
    section: Section
    show: list[str] | None
    params: dict[str, Any]
    options: dict[str, Any]


def check(study: Study) -> Plan | None:
    if "simulate" not in study:
        return None
    section = study.section("simulate")
    section.allow(*TIME_KEYS, "t0", "show", "set", "smoothing", "rtol", "atol", "solver", "max_steps")
    params = dict(section.section("set"))
    with section.at("set"):
        system, values = unpack(study.model, params)
    check_initial(system, values)
    show: list[str] = [name for name in dict.fromkeys(section.texts("show", [])) if name != "t"]  # always there
    for name in show:
        if not set(system.quantity(name, "simulate.show").dims) <= set(system.groups.names):
            raise section.error("show", f"`{name}` is a matrix. Show a sum of it, as in sum({name}).")
    if (solver := section.text("solver", None)) is not None:
        with section.at("solver"):
            resolve_solver(solver)
    if "smoothing" in section:
        with section.at("smoothing"):
            smoothing_widths(system, section["smoothing"])
    options = {
        "rtol": section.number("rtol", None, above=0, below=1),
        "atol": section.number("atol", None, above=0),
        "max_steps": section.integer("max_steps", None),
        "solver": solver,
        "smoothing": section.get("smoothing"),
    }
    t0 = section.time("t0", 0.0)
    # The end, and a start that a fit estimates, may be known only later.
    ts = section.times(section.time("since", t0) + 1, since=t0)
    if ts[0] < t0 and ("t0" in section or "fit" not in study):
        raise InputError(f"simulate: the model starts at {t0:g}, after the first output, at {ts[0]:g}. Set `t0`.")
    _check_size(system, ts)
    return Plan(section, show or None, params, {key: value for key, value in options.items() if value is not None})


def run(plan: Plan, state: State) -> list[Chapter]:
    state.say("Solving the model")
    model, section = state.model, plan.section
    system, t0 = unpack(model)[0], section.time("t0", state.t0)
    names = plan.show or list(system.compartments)
    # With groups, the peak of the whole is not the sum of the groups' peaks.
    wholes = {name: f"sum({name})" if system.quantity(name).dims else name for name in names}
    peaks = [text for text in dict.fromkeys((*names, *wholes.values())) if text not in system.compartments]
    solve = functools.partial(simulate, model, params=plan.params, t0=t0, peaks=peaks, **plan.options)
    chosen = "until" not in section and "times" not in section
    since = section.time("since", t0)
    until = section.time("until", None if state.horizon is None or state.horizon <= since else state.horizon)
    if until is None and chosen:
        ts = section.times(since + _settling_time(model, solve, since), since=t0, count=_POINTS)  # compiled already
    elif {"times", "step"} & set(section):
        ts = section.times(until, since=t0)
    else:
        step = _round_up((until - since) / 400, (1, 2, 5))
        ts = Section("simulate", {**section, "step": step}, model.start_date).times(until, since=t0)
    _check_size(system, ts)
    solution = solve(ts)
    if state.horizon is None:
        state.horizon = float(ts[-1])
    return [_chapter(plan, state, solution, wholes, chosen)]


def _check_size(system: System, ts: np.ndarray) -> None:
    if len(ts) * system.width > _limits.STUDY_CELLS:
        raise InputError(
            f"simulate: {len(ts):,} times of {system.width:,} values each is over the limit of "
            f"{_limits.STUDY_CELLS:,} for a table. Take a longer `step`; peaks and totals do not depend on it."
        )


def _round_up(value: float, leading: tuple[float, ...]) -> float:
    power = math.floor(math.log10(max(value, 1e-300)))
    return next(size for digit in (*leading, 10) if (size := float(f"{digit}e{power}")) >= value)


def _settling_time(model: Model, solve: Callable[..., Solution], since: float) -> float:
    """A round length of time that shows the run come to rest or, if it never does, its first waves."""
    offsets = np.concatenate([[0.0], np.geomspace(_LONGEST * 1e-6, _LONGEST, _POINTS - 1)])
    probe = solve(since + offsets, max_steps=50_000, throw=False)
    states = np.hstack([np.asarray(probe[name]).reshape(_POINTS, -1) for name in model.compartments])
    if not probe.ok:
        return 100.0
    moving = (np.abs(states - states[-1]) > 0.01 * np.ptp(states, axis=0)).any(axis=1)
    if not moving.any():
        return 100.0
    if (settled := float(offsets[np.flatnonzero(moving)[-1] + 1])) < _LONGEST / 4:
        return _round_up(1.1 * settled, _ENDS)
    highest = offsets[states.argmax(axis=0)]
    return _round_up(max(100.0, 3 * highest[highest < _LONGEST / 10].max(initial=0)), _ENDS)


def _chapter(plan: Plan, state: State, solution: Solution, wholes: dict[str, str], chosen: bool) -> Chapter:
    system, start = unpack(state.model)[0], state.model.start_date
    groups, end = system.groups, float(solution.ts[-1])
    rows: dict[str, tuple[float, ...]] = {}
    told: list[str] = []
    for name, whole in wholes.items():
        parts, summed = groups.cells(name, system.quantity(name).dims), name if system.counts_people(name) else whole
        told += parts if summed != name and len(parts) <= _MOST_TOLD else [summed]
        for text, cells in {whole: [summed], name: parts}.items():
            series = np.asarray(solution[text])
            columns = (series[0], series[-1], solution.peak(text), solution.peak_time(text))
            rows |= dict(zip(cells, zip(*(np.ravel(column).tolist() for column in columns), strict=True), strict=True))
    levels = pd.DataFrame(list(rows.values()), pd.Index(rows, name="quantity"), ["first", "last", "peak", "peak time"])
    if start is not None:
        levels["peak date"] = to_dates(levels["peak time"], start).astype("datetime64[D]")
    totals: dict[str, float] = {}
    for name, block in system.totals.items():
        total = np.asarray(solution.total(name))[-1]
        totals |= {name: float(total.sum())} | dict(zip(groups.cells(name, block.dims), total.flat, strict=True))
    events = solution.events.to_dataframe()
    frame = solution.to_dataframe(plan.show)

    answer: list[Block] = [_plot(solution, system, list(wholes))]
    answer.append(Table("levels", "Each quantity at the first and last time, and at its highest.", levels))
    if totals:
        moved = pd.DataFrame({"total": totals}).rename_axis("flow")
        answer.append(Table("totals", "How many had passed along each flow by the end of the run.", moved))
    answer.append(Table("trajectory", "The solution at each output time.", frame, shown=False))
    diagnostics: list[Block] = [_method(plan, solution, state, chosen)]
    if len(events):
        caption = "When each switch acted. While one slides, the model is held exactly at its threshold."
        diagnostics.append(Table("events", caption, events))
    results = {
        "until": end,
        "final": levels["last"].to_dict(),
        "peak": levels["peak"].to_dict(),
        "peak_time": levels["peak time"].to_dict(),
        "total": totals,
        "events": events["kind"].value_counts(sort=False).to_dict(),
    }
    headlines = _headlines(system, levels.loc[list(dict.fromkeys(told))], totals, events, solution)
    if plan.params:
        changes = ", ".join(f"`{name}` = {value!s:.40}" for name, value in plan.params.items())
        headlines[0] = f"This run has {changes}. {headlines[0]}"
    return Chapter("simulate", "The course of the model", results, headlines, answer, (), diagnostics)


def _plot(solution: Solution, system: System, names: list[str]) -> Plot:
    from .._plots.style import new_figure

    # Panels, since the infectious are often too few to see beside the susceptible.
    shown = names[:_PANELS]
    columns = 1 if len(shown) < 4 or system.groups.names else 2
    count = math.ceil(len(shown) / columns)
    figure, grid = new_figure(count, columns, size=(7.2, 4.0 if count == 1 else 2.3 * count), squeeze=False)
    for name, ax in zip(shown, grid.flat, strict=False):
        solution.plot(name, ax=ax)
    for ax in grid.flat[len(shown) :]:
        ax.remove()
    more = f" These are the first {_PANELS}; choose others with `show` in [simulate]." * (len(names) > _PANELS)
    return Plot("trajectory", f"The model over time. Each panel has its own scale.{more}", figure)


def _headlines(
    system: System, levels: pd.DataFrame, totals: dict[str, float], events: pd.DataFrame, solution: Solution
) -> list[str]:
    start, first, end = system.declaration.start_date, float(solution.ts[0]), float(solution.ts[-1])
    # A quantity that only levels off has its maximum somewhere on the plateau, which is no peak.
    waves = levels[levels["peak"] - levels[["first", "last"]].max(axis=1) > 1e-3 * levels["peak"].abs()]
    waves = waves.loc[waves["peak time"] > first].head(3)
    peaks = [
        f"The peak of `{name}` is {number(row['peak'])} {when(row['peak time'], start)}."
        for name, row in waves.iterrows()
    ]
    ends = ", ".join(f"`{name}` at {number(value)}" for name, value in levels["last"].head(_MOST_TOLD).items())
    headlines = [" ".join(peaks)] * bool(peaks) + [f"The run ends {when(end, start)}, with {ends}."]
    if infections := [name for name, route in system.flows.items() if route.new_infection]:
        headlines[-1] += f" New infections add up to {number(sum(totals[name] for name in infections))}."
    for kind, verb in (
        ("trigger_on", "The trigger `{}` first acts"),
        ("sliding_entry", "The model is first held at `{}`"),
    ):
        for _, event in events[events["kind"] == kind].head(1).iterrows():
            headlines.append(f"{verb.format(event['switch'])} {when(event['t'], start)}.")
    return headlines


def _method(plan: Plan, solution: Solution, state: State, chosen: bool) -> str:
    values = "the fitted values" if state.fit is not None else "the values in the study file"
    changed = f", with {', '.join(plan.params)} as set in [simulate]" * bool(plan.params)
    switches = "Switches were smoothed." if "smoothing" in plan.options else "Every switch was located exactly."
    return (
        f"The model was solved at {values}{changed}, in {int(solution.status.steps):,} steps at a relative "
        f"tolerance of {plan.options.get('rtol', 1e-8):g}. "
        + f"{switches} " * bool(state.model.switches)
        + "This one run carries no uncertainty from the parameters or from chance."
        + " The study gives no end for it, so one was chosen; set `until` in [simulate] for another." * chosen
    )
