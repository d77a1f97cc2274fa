"""The step of a study that runs its model by chance: `[sample]`."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._errors import InputError
from .._model import System, unpack
from .._stochastic import Estimate, Samples, sample
from .._stochastic.counts import check_whole, sets_initial, warn_of_vanished
from .._stochastic.request import METHODS, resolve
from .file import Study
from .section import Section
from .step import Block, Chapter, Plot, State, Table, number, when

SECTIONS = ("sample", "filter")  # the calibration step runs [filter], so that later steps see its fit
_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
_PANELS = 6
_METHOD_NAMES = {"ssa": "the exact jump process", "tau": "multinomial leaps", "sde": "the chemical Langevin equation"}


@dataclasses.dataclass(frozen=True)
class Plan:
    section: Section
    n: int
    show: list[str]
    params: dict[str, Any]
    extinction: str | None
    capacities: dict[str, float]
    gradient: tuple[str, list[str], Any] | None
    options: dict[str, Any]


def method_options(section: Section, system: System) -> dict[str, Any]:
    """The keys that choose how to sample."""
    options = {
        "method": section.text("method", "ssa", choices=METHODS),
        "leap": section.number("leap", None, above=0),
        "volatility": dict(section.section("volatility")),
    }
    if options["method"] == "ssa" and "leap" in section:
        raise section.error("leap", '"ssa" takes every event and has no leap. Remove it, or set method = "tau".')
    try:
        smoothing = section.get("smoothing")
        resolve(
            system,
            options["method"],
            leap=options["leap"],
            volatility=options["volatility"],
            smoothing=smoothing,
            plan=None,
        )
    except InputError as error:
        raise InputError(
            f"{section.place}." * str(error).startswith(("volatility", "smoothing")) + str(error)
        ) from None
    return options | ({"max_steps": section.integer("max_steps")} if "max_steps" in section else {})


def check(study: Study) -> Plan | None:
    if "sample" not in study:
        return None
    section = study.section("sample").allow(
        *("n", "method", "leap", "volatility", "smoothing", "max_steps", "until", "step", "times", "set", "draws"),
        *("show", "extinction", "capacity", "gradient"),
    )
    params = dict(section.section("set"))
    with section.at("set"):
        system, values = unpack(study.model, params)
    if not {"until", "times"} & set(section) and not {"policy", "fit", "filter", "simulate"} & set(study.top):
        raise InputError("sample: `until` is missing. Add the time at which the runs end.")
    if section.flag("draws", False) and "fit" not in study:
        raise section.error("draws", "there is no fit to draw from. Add [fit], or remove this.")
    n, show = section.integer("n", 1000, least=2), section.texts("show", None) or list(system.compartments)
    if n * len(section.times(1.0, count=101)) * system.width > _limits.OUTPUTS:
        raise section.error(
            "n", f"so many runs are over the limit of {_limits.OUTPUTS:,} outputs. Take a longer `step`."
        )
    limits = section.section("capacity")
    capacities = {_whole(system, name, limits.place_of(name)): limits.number(name) for name in limits}
    extinction = section.text("extinction", None)
    if extinction is not None:
        system.quantity(extinction, "sample.extinction")
    options = method_options(section, system) | {"smoothing": section.get("smoothing")}
    decided = study.section("policy").section("decide")
    if not (study.fitted_start or sets_initial(system, [*decided, *study.section("policy").section("set")])):
        check_whole(system, values, 0.0)
    show = [_whole(system, name, "sample.show") for name in show]
    return Plan(section, n, show, params, extinction, capacities, _gradient(section, study, system), options)


def _whole(system: System, text: str, place: str) -> str:
    return f"sum({text})" if system.quantity(text, place).dims else text


def _gradient(section: Section, study: Study, system: System) -> tuple[str, list[str], Any] | None:
    if "gradient" not in section:
        return None
    asked = section.section("gradient").allow("of", "in", "difference")
    scalars = [name for name, value in study.model.parameters.items() if not np.ndim(value)]
    of = _whole(system, asked.text("of"), asked.place_of("of"))
    return of, asked.texts("in", choices=scalars), asked.number("difference", None, above=0)


def run(plan: Plan, state: State) -> list[Chapter]:
    state.say("Running the model by chance")
    section, model = plan.section, state.model
    ts, params = section.times(state.horizon, since=state.t0, count=101), {**(state.policy or {}), **plan.params}
    drawn = section.flag("draws", False) and state.draws is not None
    if drawn and state.draws is not None:
        params = {**state.draws(state.key("sample draws"), plan.n), **params}
    peaks = [*plan.show, *plan.capacities, *[f"sum({plan.extinction}) <= 0"] * (plan.extinction is not None)]
    options = {"key": state.key("sample"), "n": plan.n, "t0": state.t0, "progress": state.progress, **plan.options}
    rounded = state.fitted_start or sets_initial(unpack(model)[0], state.policy or ())
    runs = sample(model, ts, params, peaks=peaks, round_initial=rounded, **options)
    if rounded:
        warn_of_vanished(*unpack(model), state.t0)

    system = unpack(model)[0]
    outcomes = {f"peak({name})": runs.peak(name) for name in plan.show}
    outcomes |= {f"final({name})": runs[name][:, -1] for name in plan.show}
    outcomes |= {f"total({flow})": runs.total(flow)[:, -1].reshape(plan.n, -1).sum(axis=1) for flow in system.totals}
    rows = [(*runs.mean(values), *runs.quantiles(values, _LEVELS).value) for values in outcomes.values()]
    columns = ["mean", "error of the mean", *(f"{level:.1%}" for level in _LEVELS)]
    table = pd.DataFrame(rows, pd.Index(outcomes, name="outcome"), columns)
    results: dict[str, Any] = {"n": plan.n, "method": plan.options["method"], "until": float(ts[-1])}
    results["outcomes"] = {
        name: {"mean": row[0], "error": row[1], "quantiles": dict(zip(map(str, _LEVELS), row[2:], strict=True))}
        for name, row in zip(outcomes, rows, strict=True)
    }
    answer: list[Block] = [
        _fans(runs, plan.show),
        Table("sample_outcomes", "Outcomes over the runs: their mean and their quantiles.", table),
        Table("sample_bands", "Quantiles over the runs at each output time.", _bands(runs, plan.show), shown=False),
    ]
    headlines = _risks(plan, runs, state, results) or [_typical(plan, runs, table)]
    if plan.gradient is not None:
        answer.append(_slopes(plan, runs, results))
    sources = f"chance and the uncertainty of {state.draws_from}" if drawn else "chance alone, at fixed parameters"
    uncertainty = [f"The spread of the runs is from {sources}. Each ± is one standard error of the sampling."]
    uncertainty += ["The initial values were rounded to whole people."] * rounded
    return [
        Chapter("sample", "The part of chance", results, headlines, answer, uncertainty, [_method(plan, runs, state)])
    ]


def _percent(estimate: Estimate) -> str:
    if estimate.value in (0, 1):
        return "all" if estimate.value else "none"
    return f"{Estimate(100 * estimate.value, 100 * estimate.error)}%"


def _risks(plan: Plan, runs: Samples, state: State, results: dict[str, Any]) -> list[str]:
    lines, start = [], state.model.start_date
    count = f"of {plan.n:,} random runs" + " under the chosen policy" * (state.policy is not None)
    for name, capacity in plan.capacities.items():
        risk = runs.exceedance(name, capacity)
        results.setdefault("capacity", {})[name] = {
            "capacity": capacity,
            "probability": risk.value,
            "error": risk.error,
        }
        lines.append(f"`{name}` passes {number(capacity)} in {_percent(risk)} {count}.")
    if plan.extinction is not None:
        over = runs.extinction(plan.extinction)
        results["extinction"] = {
            key: getattr(over, key)._asdict() for key in ("probability", "mean_time", "median_time")
        }
        middle = f", typically {when(over.median_time.value, start)}" if over.probability.value else ""
        lines.append(f"`{plan.extinction}` dies out in {_percent(over.probability)} {count}{middle}.")
    return lines


def _typical(plan: Plan, runs: Samples, table: pd.DataFrame) -> str:
    """The peak of the first quantity that rises and falls, or else the end of the first."""
    median = table["50.0%"]
    waves = [n for n in plan.show if median[f"peak({n})"] > max(median[f"final({n})"], np.max(runs[n][:, 0]))]
    name, verb = (f"peak({waves[0]})", "peaks") if waves else (f"final({plan.show[0]})", "ends")
    low, middle, high = (number(table.loc[name, level]) for level in ("2.5%", "50.0%", "97.5%"))
    subject = (waves or plan.show)[0]
    return (
        f"In {plan.n:,} random runs `{subject}` typically {verb} at {middle}, and in 95% of them from {low} to {high}."
    )


def _slopes(plan: Plan, runs: Samples, results: dict[str, Any]) -> Table:
    assert plan.gradient is not None
    of, names, difference = plan.gradient
    with plan.section.at("gradient"):
        slopes = runs.gradient(lambda runs: runs[of][:, -1], names, difference=difference)
    results["gradient"] = {name: slope._asdict() for name, slope in slopes.items()}
    frame = pd.DataFrame(list(slopes.values()), pd.Index(slopes, name="parameter"), ["derivative", "error"])
    return Table("sample_gradient", f"How the mean of `{of}` at the end changes with each parameter.", frame)


def _bands(runs: Samples, names: list[str]) -> pd.DataFrame:
    index, columns = pd.Index(runs.ts, name="t"), [f"{level:.1%}" for level in _LEVELS]
    tables = {name: pd.DataFrame(runs.quantiles(name, _LEVELS).value.T, index, columns) for name in names}
    return pd.concat(tables, names=["quantity"])


def _fans(runs: Samples, names: list[str]) -> Plot:
    from .._plots.style import new_figure

    shown = names[:_PANELS]
    columns = 1 if len(shown) < 4 else 2
    count = math.ceil(len(shown) / columns)
    figure, grid = new_figure(count, columns, size=(7.2, 4.0 if count == 1 else 2.3 * count), squeeze=False)
    for name, ax in zip(shown, grid.flat, strict=False):
        runs.plot(name, ax=ax).set_title("", loc="left")
    for ax in grid.flat[len(shown) :]:
        ax.remove()
    return Plot("sample", "The median of the runs, bands that hold 50% and 95% of them, and five single runs.", figure)


def _method(plan: Plan, runs: Samples, state: State) -> str:
    name = plan.options["method"]
    effort = "events" if name == "ssa" else f"steps of at most {number(np.max(runs.leap))}"
    values = "the fitted values" if state.fit is not None else "the values in the study file"
    return (
        f"{plan.n:,} runs of {_METHOD_NAMES[name]} were made at {values}"
        + ", under the chosen policy" * (state.policy is not None)
        + f", with {number(np.mean(runs.status.steps))} {effort} in each on average. Peaks are taken over all of those."
    )
