"""What the step of policies found, in words, tables and plots."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from .._model import unpack
from .._policy import Comparison, Policy, Tradeoff
from .._policy.batches import Batch
from .step import Block, Chapter, Plot, Table, number

NAMES = ("best policy", "policy under uncertainty", "policy under chance")


@dataclasses.dataclass(frozen=True)
class Trial:
    """The best policy judged on draws or on sample paths, and the policy tuned for those."""

    source: str  # of the draws
    unseen: Batch
    checked: pd.DataFrame | None
    tuned: Policy | None


@dataclasses.dataclass
class Found:
    best: Policy
    effect: Comparison
    fitted: bool
    safe: Trial | None = None
    averted: Comparison | None = None  # by the policy under uncertainty, on the unseen draws
    chance: Trial | None = None

    def chosen(self) -> dict[str, Policy]:
        policies = (self.best, *(trial and trial.tuned for trial in (self.safe, self.chance)))
        return {name: policy for name, policy in zip(NAMES, policies, strict=True) if policy and policy.feasible}


def runs_in_words(batch: Batch, source: str, unseen: bool = False) -> str:
    count = f"{batch.size:,}{' other' * unseen}"
    if not batch.sampling:
        return f"{count} draws from {source}"
    return f"{count} sample paths" + f", at draws from {source}," * bool(batch.draws)


def policy_chapter(found: Found, show: str | None) -> Chapter:
    from .._plots.policy import plot_policy
    from .._plots.style import new_figure

    best, chosen = found.best, found.chosen()
    effect = found.effect.to_dataframe().drop("nothing", errors="ignore")
    table: Any = effect["value"].unstack(sort=False).add_suffix(" the policy") if len(effect) else None
    results = _results(best) | {"baseline": {} if table is None else table["without the policy"].to_dict()}
    others = {f"With the {name}": policy for name, policy in chosen.items() if policy is not best}
    values = "the fitted values" if found.fitted else "the values in the study file"
    figure = plot_policy(best, show, ax=new_figure()[1], others=others)
    answer: list[Block] = [Plot("policy", f"The epidemic with and without the policy, at {values}.", figure)]
    if chosen:
        decisions = {name: policy._question.decisions.row(policy._point) for name, policy in chosen.items()}
        answer.append(Table("policy", "The decisions.", pd.DataFrame(decisions).rename_axis("decision")))
    if best.feasible and table is not None:
        table["change"] = table["with the policy"] - table["without the policy"]
        answer.append(Table("policy_outcomes", "What the best policy changes.", table.rename_axis(columns=None)))
    if len(best.constraints):
        caption = "The constraints. A shadow price is the change in the objective if that limit is raised by one."
        answer.append(Table("policy_constraints", caption, _spaced(best.constraints)))
    answer += best.notes

    headlines, uncertainty = [_headline(best, "The best policy", table)], []
    for key, trial, name in (("uncertainty", found.safe, NAMES[1]), ("stochastic", found.chance, NAMES[2])):
        if trial is not None:
            results[key] = _trial_results(trial)
            headlines.append(_trial_headline(trial))
            uncertainty += _trial_blocks(trial, key, name)
    if found.averted and found.safe:
        averted = found.averted.to_dataframe().drop("nothing", errors="ignore")
        results["uncertainty"]["averted"] = _nested(averted.drop("without", level="scenario").droplevel("scenario"))
        caption = f"What the {NAMES[1]} averts: means over the same draws, and the ranges that hold 95% of them."
        uncertainty += [Table("policy_averted", caption, _averted(averted, "without").droplevel("scenario"))] * bool(
            len(averted)
        )
    if not uncertainty:
        uncertainty.append(
            f"This policy takes {values} as exact and leaves chance out, so a limit that binds will often be passed "
            "in practice. [policy.uncertainty] and [policy.stochastic] allow for those."
        )
    diagnostics: list[Block] = [
        f"The search solved the model {best.solves:,} times. It screened the whole range of the decisions, followed "
        "exact derivatives from the most promising points, and checked the result on the exact model at a tighter "
        "tolerance. No such search can prove that nothing is better; more `starts` make it more thorough."
    ]
    if len(best.optima) > 1:
        diagnostics.append(Table("policy_optima", "Where the local searches ended, best first.", best.optima))
    return Chapter("policy", "Best policy", results, headlines, answer, uncertainty, diagnostics)


def _results(policy: Policy) -> dict[str, Any]:
    feasible = policy.feasible
    results = {
        "feasible": feasible,
        "decision": policy.decision if feasible else None,
        "objective": policy.objective if feasible else None,
        "constraints": _nested(policy.constraints),
        "outcomes": policy.outcomes,
        "notes": list(policy.notes),
        "solves": policy.solves,
    }
    return results if feasible else {**results, "closest": policy.decision}


def _trial_results(trial: Trial) -> dict[str, Any]:
    results: dict[str, Any] = {} if trial.tuned is None else _results(trial.tuned)
    if trial.tuned is not None and trial.tuned.validation is not None:
        results["validation"] = _nested(trial.tuned.validation)
    return results | {"runs": trial.unseen.size, "check": None if trial.checked is None else _nested(trial.checked)}


def _nested(table: pd.DataFrame) -> dict[str, Any]:
    return {str(name): dict(zip(table.columns, row, strict=True)) for name, *row in table.itertuples()}


def _spaced(table: pd.DataFrame) -> pd.DataFrame:
    ours = ("shadow_", "averted_", "marginal_", "unseen_")
    return table.rename(columns=lambda name: name.replace("_", " ") if name.startswith(ours) else name)


def _decided(policy: Policy) -> str:
    cells = policy._question.decisions.row(policy._point)
    decision = cells if len(cells) <= 8 and any(map(np.ndim, policy.decision.values())) else policy.decision

    def shown(value: Any) -> str:
        listed = ", ".join(number(item, 4) for item in np.ravel(value)[:8]) + ", ..." * (np.size(value) > 8)
        return f"({listed})" if np.ndim(value) else listed

    return ", ".join(f"`{name}` = {shown(value)}" for name, value in decision.items())


def _headline(policy: Policy, subject: str, effect: pd.DataFrame | None = None) -> str:
    if not policy.feasible:
        missed = policy.constraints.loc[policy.constraints["binding"], "value"].head(3)
        reached = "; ".join(f"`{label}` comes to {number(value, 4)}" for label, value in missed.items())
        return f"No feasible policy was found within the bounds. The closest is {_decided(policy)}: {reached}."
    label = policy._question.goals.label
    text = f"{subject} is {_decided(policy)}, which brings `{label}` to {number(policy.objective, 4)}."
    wholes = [] if effect is None else [(name, row) for name, row in effect.iterrows() if str(name)[-1] != "]"]
    for name, row in [pair for pair in wholes if pair[0] != label][:3]:
        text += f" `{name}` is {number(row.iloc[1])}, against {number(row.iloc[0])} without it."
    return text


def _verdicts(table: pd.DataFrame | None) -> str:
    """How a policy did on its first constraints or, if it has none, on its objective."""
    if table is None:
        return ""
    # A constraint on the decisions alone is the same in every run, so the runs have nothing to say of it.
    telling = (table["lower"] < table["upper"]) | (table["verdict"] == "fails")
    rows, parts = table[(table["role"] == "constraint") & telling].head(2), []
    for label, row in (rows if len(rows) else table.head(1)).iterrows():
        text, ends = str(label), (row["estimate"], row["lower"], row["upper"])
        if text.startswith("probability(") and len(rows):
            condition = text.removeprefix("probability(").rpartition(")")[0]
            parts.append("`{}` holds in {:.1%} of them (95% interval {:.1%} to {:.1%})".format(condition, *ends))
        else:
            parts.append("`{}` comes to {} (95% interval {} to {})".format(text, *map(number, ends)))
    return " and ".join(parts)


def _trial_headline(trial: Trial) -> str:
    tuned, allowing = trial.tuned, "chance" if trial.unseen.sampling else "uncertainty"
    if tuned is None:
        if trial.checked is None:
            return "There is no feasible policy to check on sample paths."
        return f"Over {runs_in_words(trial.unseen, trial.source)} under the best policy, {_verdicts(trial.checked)}."
    limits = [c.label for c in tuned._question.goals.constraints if c.chance and c.op[0] == ">"]
    levels = set(tuned.constraints.loc[limits, "limit"])
    subject = f"the policy that is safe at {100 * levels.pop():g}%" if len(levels) == 1 else "the best policy"
    if not tuned.feasible:
        return f"Allowing for {allowing}: {_headline(tuned, '')}"
    text = _headline(tuned, f"Allowing for {allowing}, {subject}")
    if tuned.validation is not None:
        text += f" Checked on {runs_in_words(trial.unseen, trial.source, True)}, {_verdicts(tuned.validation)}."
    if trial.checked is not None and len(missed := trial.checked.loc[trial.checked["verdict"] == "fails"]):
        text += f" Under the first policy, {_verdicts(missed)}."
    return text.replace(",,", ",")


def _trial_blocks(trial: Trial, key: str, name: str) -> list[Block]:
    blocks, tuned, runs = [], trial.tuned, runs_in_words(trial.unseen, trial.source).rstrip(",")
    meaning = "The interval is that of the error of sampling, at 95%; a limit inside it is borderline."
    if trial.checked is not None:
        blocks.append(f"The best policy was tried on {runs}: {_verdicts(trial.checked)}.")
        blocks.append(Table(f"policy_{key}_check", f"The best policy on those runs. {meaning}", _filled(trial.checked)))
    if tuned is not None and tuned.feasible:
        seen = runs_in_words(tuned._question.seen, trial.source).rstrip(",")
        checked = "The search saw none of those on which it is checked here."
        blocks.append(
            f"The {name}, {_decided(tuned)}, was chosen on {seen}. "
            + (checked if tuned.validation is not None else "None were held back to check it.")
        )
        blocks += tuned.notes
        if tuned.validation is not None:
            blocks.append(Table(f"policy_{key}", f"The {name} on unseen runs. {meaning}", _filled(tuned.validation)))
    return blocks


def _filled(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(verdict=table["verdict"].astype(object).where(table["verdict"].notna(), ""))


def _averted(table: pd.DataFrame, baseline: str) -> pd.DataFrame:
    return _spaced(table.drop(baseline, level="scenario").drop(columns="averted_error", errors="ignore"))


def tradeoff_chapter(curve: Tradeoff) -> Chapter:
    from .._plots.style import new_figure

    table = curve.to_dataframe()
    first, last = table.iloc[0], table.iloc[-1]
    headline = (
        f"Bringing `{curve.burden}` down from {number(last['burden'])} to {number(first['burden'])} raises "
        f"`{curve.cost}`, at its least, from {number(last['cost'])} to {number(first['cost'])}."
        if len(table) > 1
        else f"The trade-off has one point: a burden of {number(first['burden'])} at a cost of {number(first['cost'])}."
    )
    answer = [
        Plot("tradeoff", "The least cost at which each level of burden can be had.", curve.plot(ax=new_figure()[1])),
        Table(
            "tradeoff",
            "The policies on the curve. The marginal cost is that of one unit less of burden.",
            _spaced(table),
        ),
    ]
    results = {"cost": curve.cost, "burden": curve.burden, "points": table.to_dict("records")}
    return Chapter("tradeoff", "Cost against burden", results, [headline], answer)


def scenarios_chapter(comparison: Comparison, over: str, show: str | None) -> Chapter:
    from .._plots.policy import plot_courses, watched
    from .._plots.style import new_figure

    table, baseline, outcome = comparison.to_dataframe(), comparison.baseline, next(iter(comparison.values))
    names = sorted(comparison.values[outcome], key=lambda name: name != baseline)
    system = unpack(comparison._benches[baseline][0].setup.model)[0]
    runs = {name: comparison.solution(name) for name in names[:16]}
    course = plot_courses(runs, show or watched(system), system, new_figure()[1])
    caption = "Each outcome in each scenario, and how much of it is averted."
    if over:
        caption += f" Means over {over.rstrip(',')}, with the ranges that hold {100 * comparison.level:g}% of them."
    answer: list[Block] = [Plot("scenarios", "The epidemic in each scenario, with no uncertainty or chance.", course)]
    answer.append(Table("scenarios", caption, _spaced(table)))
    parts = []
    for name in names[1:5]:
        row = table.loc[(outcome, name)]
        spread = f" ({number(row['averted_lower'])} to {number(row['averted_upper'])})" if "lower" in row else ""
        parts.append(f"{number(row['averted'])}{spread} with `{name}`")
    if parts:
        ax = new_figure(size=(7.2, min(1.4 + 0.4 * len(names), 9)))[1]
        answer.append(Plot("averted", f"`{outcome}` averted by each scenario.", comparison.plot(outcome, ax=ax)))
    headlines = [f"Against the scenario `{baseline}`, `{outcome}` falls by {'; '.join(parts)}."] * bool(parts)
    results = {"baseline": baseline, "outcomes": {name: _nested(table.loc[name]) for name in comparison.values}}
    return Chapter("scenarios", "Scenarios", results, headlines, answer)
