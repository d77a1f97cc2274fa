"""Plots of policies, trade-offs and scenarios."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from .._errors import InputError, suggest
from .._model import System, unpack
from .._model.syntax import parse
from .._policy.language import limits_in
from .._solve import Solution
from . import style

if TYPE_CHECKING:
    from .._policy import Comparison, Policy, Tradeoff

_QUIET = 1e-2  # of its range; a curve that stays this near its last value has ended


def watched(system: System, policy: "Policy | None" = None) -> str:
    """What to draw unless told: what the question watches, or failing that the infectious."""
    measures = policy._question.goals.formulas.measures if policy else ()
    kinds = ("peak", "endemic", "extinction_time", "final")
    texts = [measure.text for kind in kinds for measure in measures if measure.kind == kind]
    infected = [route.target for route in system.flows.values() if route.new_infection and route.target]
    return [*texts, *["I"] * ("I" in system.compartments), *infected, *system.compartments][0]


def _ceilings(policy: "Policy", name: str) -> list[float]:
    """The numbers that the peak of `name` must stay under."""
    constraints, found = policy._question.aims.subject_to, []
    for text in [constraints] if isinstance(constraints, str) or callable(constraints) else constraints:
        for term in parse(text, "subject_to").walk() if isinstance(text, str) else ():
            if term.kind == "compare" and "!=" not in term.value:
                limits = limits_in(term, "subject_to") or ()
                found += [r.value for left, _, r in limits if left.text == f"peak({name})" and r.kind == "number"]
    return sorted(set(found))


def plot_courses(
    runs: Mapping[str, Solution], name: str, system: System, ax: Axes | None = None, *, apart: bool = False
) -> Axes:
    """One expression in several runs, of which the first is the baseline. People are summed, unless `apart`."""
    ax, start, grouped = style.axes(ax), system.declaration.start_date, bool(system.quantity(name).dims)
    apart = grouped and (apart or not system.counts_people(name))
    last = 0
    for index, (label, solution) in enumerate(runs.items()):
        cells = np.asarray(solution[name]).reshape(len(solution.ts), -1)
        values = cells.sum(axis=1)
        look: dict[str, Any] = style.line_style(index - 1) if index else {"color": style.GREY, "linestyle": "--"}
        ax.plot(style.along_time(solution.ts, start), cells if apart else values, **look)[0].set_label(
            style.plain(label)
        )
        last = max(last, np.flatnonzero(~(np.abs(values - values[-1]) <= _QUIET * np.ptp(values))).max(initial=0))
    style.time_axis(ax, start)
    ts = np.asarray(next(iter(runs.values())).ts)
    if 5 < last < 0.7 * len(ts):  # a short outbreak would be squeezed into a corner
        ax.set_xlim(*style.along_time(ts[[0, int(1.25 * last)]], start))
    suffix = ", a line for each group" if apart else ", all groups" * grouped
    ax.set_ylabel(style.plain(name) + suffix, rotation=90 if grouped or len(name) > 2 else 0)
    style.legend(ax)
    return ax


def plot_policy(
    policy: "Policy", name: str | None = None, *, ax: Axes | None = None, others: Mapping[str, "Policy"] | None = None
) -> Axes:
    system = unpack(policy._question.setup.model)[0]
    name = watched(system, policy) if name is None else name
    label = "With the best policy" if policy.feasible else "With the closest policy (not feasible)"
    runs = {"Without the policy": policy.baseline, label: policy.solution}
    runs |= {key: other.solution for key, other in (others or {}).items()}
    limits = _ceilings(policy, name)
    ax = plot_courses(runs, name, system, ax, apart=bool(limits))
    for limit in limits:
        ax.axhline(limit, color=style.BLACK, linestyle=":", linewidth=1, label=f"Limit of {limit:g}")
    style.legend(ax)
    return ax


def plot_tradeoff(curve: "Tradeoff", *, ax: Axes | None = None) -> Axes:
    ax, table = style.axes(ax), curve.to_dataframe()
    ax.plot(table["burden"], table["cost"], "o-", color=style.BLUE, label="Best policies")
    if "unseen_cost" in table:
        ax.plot(table["unseen_burden"], table["unseen_cost"], "x", color=style.RED, label="The same, on unseen runs")
        style.legend(ax)
    ax.set_xlabel(f"Burden: {style.plain(curve.burden)}")
    ax.set_ylabel(f"Cost: {style.plain(curve.cost, 45)}")
    return ax


def plot_comparison(comparison: "Comparison", outcome: str | None = None, *, ax: Axes | None = None) -> Axes:
    outcome = next(iter(comparison.values)) if outcome is None else outcome
    if outcome not in comparison.values:
        raise InputError(f"plot: {outcome!r} was not compared. {suggest(outcome, comparison.values)}")
    ax, table = style.axes(ax), comparison.to_dataframe().loc[outcome].drop(comparison.baseline)
    table = table.replace([np.inf, -np.inf], np.nan)
    rows = -np.arange(len(table))
    if spread := "averted_lower" in table:
        ax.hlines(rows, table["averted_lower"], table["averted_upper"], color=style.BLUE, linewidth=2)
    ax.plot(table["averted"], rows, "o", color=style.BLUE)
    ax.axvline(0, color=style.GREY, linewidth=1)
    ax.set_yticks(rows, [style.plain(name, 30) for name in table.index])
    ax.set_ylim(0.4 - max(len(table), 1), 0.6)
    label = f"{style.plain(outcome, 40)} averted, against {style.plain(comparison.baseline, 30)}"
    ax.set_xlabel(label + f"\nMean, and the range of {100 * comparison.level:g}% of runs" * spread)
    return ax
