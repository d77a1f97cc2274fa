"""`optimize`: the best policy under constraints."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._errors import ComputationError, JaxepiWarning
from .._model import Model, Params
from .batches import split
from .bench import Setup, tolerance
from .formulas import Outcome
from .goals import Aims, check_share
from .landscape import Landscape
from .question import Question
from .result import Policy, shown
from .search import Found
from .validation import validate


def optimize(
    model: Model,
    *,
    horizon: Any,
    decide: Mapping[str, Any],
    minimize: Outcome | None = None,
    maximize: Outcome | None = None,
    subject_to: Outcome | Sequence[Outcome] = (),
    set: Params | None = None,
    outcomes: Mapping[str, Outcome] | None = None,
    params: Params | None = None,
    t0: Any = 0.0,
    ts: Any = None,
    draws: Any = None,
    probability: float = 0.95,
    confidence: float = 0.9,
    holdout: float = 0.5,
    method: str | None = None,
    n: int | None = None,
    leap: float | None = None,
    volatility: Any = None,
    key: Any = 0,
    starts: int = 5,
    smoothing: Any = None,
    rtol: float | None = None,
    atol: float | None = None,
    solver: Any = "tsit5",
    progress: bool = False,
    throw: bool = True,
) -> Policy:
    """The decisions that minimise an outcome of the exact model, subject to constraints.

    The search screens the whole range, descends from the best point of each basin with exact derivatives, settles
    on any kink, and checks the winner with a tighter solve. No search of this kind can prove an optimum global.

    Args:
        model: The model. Its own values are the baseline, and one of the starts.
        horizon: The time or date at which runs end.
        decide: `[lower, upper]` for each parameter, initial value, series or `"<series>.times"` to choose, or
            `{"lower": ..., "upper": ..., "integer": True}`. A value by group or a series is chosen entry by entry,
            and its bounds may differ by entry.
        minimize: An expression of outcomes (see `jaxepi.outcomes`) and parameters, or a JAX function of a
            `Solution`, or of a solution and the `params` of its run. Over many runs it stands for its mean, unless
            it holds `mean(x)`, `quantile(x, level)`, `cvar(x, level)`, `worst(x)` or `probability(condition)`.
        maximize: In place of `minimize`.
        subject_to: Comparisons of such expressions, or functions that must not be above zero.
        set: Values that the policy fixes, such as the strength of a treatment whose threshold is to be decided.
        outcomes: Named expressions or functions, which are reported, and which other expressions can use.
        params: Values that override the model's, with the policy and without it.
        t0: When runs start: a time, a date, or the name of a parameter.
        ts: The output times of the solutions that functions get; by default, 401 up to the horizon.
        draws: Uncertain values: a fit, a posterior, or arrays by name with a leading axis of draws.
        probability: Over many runs, the chance with which a constraint must hold if it names no statistic.
        confidence: How sure to be that a constraint on a probability holds beyond the runs that the search sees.
            At 0.9, a probability of 0.95 must be met by 960 of 1,000 runs; at 0.5, by 951.
        holdout: The share of the runs that the search does not see, and on which `Policy.validation` is reported.
        method: `"ssa"`, `"tau"` or `"sde"`, to tune the policy on the stochastic model. Every policy meets the
            same randomness, and the search uses no derivatives.
        n: How many sample paths, or draws from a fit, the search sees; by default, 1,000.
        leap: As in `sample`.
        volatility: As in `sample`.
        key: A JAX key or a seed, for the screening, the draws and the sample paths.
        starts: The most local searches to make. The screening grows in proportion.
        smoothing: A width as in `simulate`, or a list of ever smaller ones, at which to search first.
        rtol: As in `simulate`; by default 1e-10, or 1e-8 with draws. Constraints hold to about 1e-8 of their limits,
            or to ten times this if that is more.
        atol: As in `simulate`.
        solver: As in `simulate`.
        progress: Whether to show the count of runs.
        throw: Whether it is an error if no policy is feasible. If not, the closest comes back with `feasible` false.

    >>> model = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
    >>> jaxepi.optimize(model, horizon=1, decide={"k": [0, 5]}, minimize="k", subject_to="final(x) <= 0.1")
    Policy(
      k = 2.30259
      least k: 2.30259
      final(x) <= 0.1: 0.1 (binding, shadow price -10)
    )
    """
    setup = Setup.of(model, params, horizon, t0, ts, tolerance(rtol, draws), atol, solver)
    batches = split(setup.model, draws, check_share(holdout, "holdout", zero=True), method, n, key, leap, volatility)
    aims = Aims(minimize, maximize, subject_to, outcomes, probability, confidence)
    question = Question(setup, decide, set, aims, batches, starts=starts, key=key, smoothing=smoothing)
    policy = answer(question, progress)
    if throw and not policy.feasible:
        raise ComputationError(f"{why_not_feasible(policy)} To get the closest, pass throw=False.")
    return policy


def answer(question: Question, progress: bool) -> Policy:
    import pandas as pd

    goals, decisions = question.goals, question.decisions
    with question.showing(progress, "Searching for the best policy"):
        land, found, smoothed = question.search(question.target)
        best, reading, feasible = question.verify(question.target, land, found.best)
        solves, vector, validation = question.bench.count, reading.vector, None
        if feasible and question.unseen:
            validation = validate(question.bench, goals, question.policy(best.point), question.unseen)
    question.warn_of_failures()
    _warn_of_chances(question, validation)

    signs = np.array([goals.sign * (1 if c.rising else -1) for c in goals.constraints])
    columns = {
        "value": np.array([vector[c.value] for c in goals.constraints]),
        "limit": np.array([vector[c.limit] for c in goals.constraints]),
        "binding": found.balance.binding if feasible else ~(goals.excess(vector) < -land.tolerance * land.scales),
        "shadow_price": signs * found.balance.multipliers + 0.0 if feasible else signs * np.nan,
    }
    optima = [
        {**decisions.row(trial.point), "objective": goals.sign * trial.values[0], "feasible": land.feasible(trial)}
        for trial in found.optima
    ]
    return Policy(
        decision=decisions.plain(best.point),
        objective=float(vector[goals.objective]),
        feasible=feasible,
        constraints=pd.DataFrame(columns, pd.Index([c.label for c in goals.constraints], name="constraint")),
        outcomes={name: _shaped(vector[cells], goals, dims) for name, (dims, cells) in goals.outcomes.items()},
        validation=validation,
        optima=pd.DataFrame(optima),
        notes=_notes(question, land, found) if feasible else (),
        smoothed=None if smoothed is None else decisions.plain(smoothed),
        solves=solves,
        _question=question,
        _point=best.point,
    )


def why_not_feasible(policy: Policy) -> str:
    decision = ", ".join(f"{name} = {shown(value)}" for name, value in policy.decision.items())
    missed = policy.constraints.loc[policy.constraints["binding"], "value"]
    reached = "; ".join(f"`{label}` comes to {value:.6g}" for label, value in missed.items())
    return (
        f"No feasible policy was found within the bounds. The closest is {decision:.300}, where {reached:.500}. "
        "Widen the bounds, strengthen the intervention or loosen a constraint."
    )


def _shaped(cells: np.ndarray, goals: Any, dims: Any) -> Any:
    return cells.reshape(goals.formulas.system.groups.shape(dims)) if dims else float(cells[0])


def _notes(question: Question, land: Landscape, found: Found) -> tuple[str, ...]:
    labels, point, notes = np.array(question.decisions.labels), found.best.point, []
    for mask, text in (
        ((point < 1e-7) & ~found.idle, "At the lower bound: {}."),
        ((point > 1 - 1e-7) & ~found.idle, "At the upper bound: {}."),
        (found.idle, "The optimum is not unique: other values of {} do as well."),
    ):
        if mask.any():
            notes.append(text.format(", ".join(labels[mask][:12]) + ", ..." * int(mask.sum() > 12)))
    if land.sloped and not found.balance.stationary:
        notes.append(
            "The slopes do not balance here, as happens at a jump or where an outcome is very steep. No neighbour is "
            "better, but a small error in the decision may cost much."
        )
    return tuple(notes)


def _warn_of_chances(question: Question, validation: Any) -> None:
    seen, noun = question.seen, question.seen.noun
    if seen.size < question.goals.runs_needed:
        warnings.warn(
            f"{seen.size} {noun} are too few to show a tail as rare as was asked for, so the worst of them was used. "
            f"Give the search at least {question.goals.runs_needed:,}, and better ten times as many.",
            JaxepiWarning,
            stacklevel=4,
        )
    if validation is not None:
        for label, row in validation[validation["verdict"] == "fails"].iterrows():
            warnings.warn(
                f"On {noun} that the search did not see, `{label}` comes to {row['estimate']:.4g} (95% interval "
                f"{row['lower']:.4g} to {row['upper']:.4g}), which misses its limit. "
                f"Use more {noun}, or a stricter limit.",
                JaxepiWarning,
                stacklevel=4,
            )
