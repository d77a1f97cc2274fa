"""The step that chooses and compares policies: `[policy]`, `[scenarios]` and `[compare]`."""

import contextlib
import dataclasses
import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import _limits
from .._data.text import read_text
from .._errors import InputError, JaxepiWarning
from .._model import unpack
from .._policy import Comparison, Policy
from .._policy.batches import METHODS, RUNS, SINGLE, Batch, split
from .._policy.bench import Setup, tolerance
from .._policy.comparison import Scenarios, cases
from .._policy.frontier import check_points, trace
from .._policy.goals import Aims
from .._policy.optimization import answer, why_not_feasible
from .._policy.question import Question
from .._stochastic.counts import check_whole, sets_initial, warn_of_vanished
from .._stochastic.request import resolve
from . import policy_report
from .file import Study
from .section import Section
from .step import Chapter, State

SECTIONS = ("policy", "scenarios", "compare")
_QUESTION = ("set", "decide", "minimize", "maximize", "subject_to", "outcomes", "starts")
_SOLVER = ("horizon", "t0", "rtol", "atol", "solver")
_CHANCE = ("n", "probability", "confidence")
_PATHS = ("method", "leap", "volatility")
_PARTS = {
    "uncertainty": (*_QUESTION, *_CHANCE, "draws", "holdout"),
    "stochastic": (*_QUESTION, *_CHANCE, *_PATHS, "tune", "uncertain"),
    "tradeoff": ("set", "decide", "subject_to", "outcomes", "starts", "cost", "burden", "points", "uncertain"),
}


@dataclasses.dataclass(frozen=True)
class Plan:
    """The sections, as they are read once for the checks and again at the fitted values."""

    policy: Section | None
    scenarios: Section | None
    compare: Section
    draws: dict[str, Any] | None  # if the study lists its own
    start: str | None  # the parameter that a fit takes as the start, so that each draw starts at its own

    def part(self, name: str) -> Section | None:
        return self.policy.section(name) if self.policy is not None and name in self.policy else None


def check(study: Study) -> Plan | None:
    if not any(name in study for name in SECTIONS):
        return None
    policy = study.section("policy").allow(*_QUESTION, *_SOLVER, *_PARTS, "smoothing", "show")
    for name, keys in _PARTS.items():
        policy.section(name).allow(*keys)
    compare = study.section("compare").allow(
        *_SOLVER, *_PATHS, "outcomes", "baseline", "level", "n", "uncertain", "show"
    )
    if "compare" in study and not ("scenarios" in study or "policy" in study):
        raise InputError(
            "compare: there is nothing to compare. Add [scenarios], with a line such as early = { c = 20 }."
        )
    parameters = study.model.parameters
    plan = Plan(
        policy if "policy" in study else None,
        study.section("scenarios") if "scenarios" in study or "compare" in study else None,
        compare,
        _listed_draws(study, policy.section("uncertainty")),
        start if isinstance(start := study.section("fitting").get("t0"), str) and start in parameters else None,
    )
    for section in (policy, compare):
        if (name := section.text("show", None)) is not None:
            unpack(study.model)[0].quantity(name, section.place_of("show"))
    # Until the fit has run, its draws are stood in for by the values that it starts from.
    fitted = {name: parameters[name] for name in study.section("fit") if name in parameters}
    first = fitted or {name: unpack(study.model)[1].get(name, 0.0) for name in study.model.compartments[:1]}

    def draws(_: Any, count: int) -> dict[str, Any]:
        return {name: np.broadcast_to(value, (count, *np.shape(value))) for name, value in first.items()}

    state = State(study.model, study.seed, draws=draws if "fit" in study else None, fitted_start=study.fitted_start)
    if "fit" in study:  # it may move the start and the horizon, which are then checked when they are known
        state.horizon = 1e9
    reader = _Reader(plan, state)
    for name in ("", *_PARTS):
        if plan.policy is not None and (not name or name in plan.policy):
            reader.question(name)
    if plan.scenarios is not None:
        reader.scenarios({name: {} for name in policy_report.NAMES} if plan.policy else {})
    return plan


def run(plan: Plan, state: State) -> list[Chapter]:
    reader, chapters, chosen = _Reader(plan, state), [], {}
    if plan.policy is not None:
        found = _search(plan, reader, state)
        chapters.append(policy_report.policy_chapter(found, plan.policy.text("show", None)))
        chosen = found.chosen()
        if found.best.feasible:
            state.policy = found.best.params
        if (section := plan.part("tradeoff")) is not None:
            state.say("Tracing the trade-off")
            curve = trace(reader.question("tradeoff"), check_points(section.get("points", 9)), state.progress)
            chapters.append(policy_report.tradeoff_chapter(curve))
    if plan.scenarios is not None:
        state.say("Comparing the scenarios")
        scenarios, batch = reader.scenarios(chosen)
        over = reader.runs_in_words(batch)
        chapters.append(policy_report.scenarios_chapter(scenarios.run(batch), over, plan.compare.text("show", None)))
    if plan.policy is not None:
        state.horizon = plan.policy.time("horizon")
    return chapters


def _search(plan: Plan, reader: "_Reader", state: State) -> policy_report.Found:
    def best(name: str, doing: str) -> Policy:
        state.say(doing)
        policy = answer(reader.question(name), state.progress)
        if not policy.feasible:
            warnings.warn(f"{f'policy.{name}'.rstrip('.')}: {why_not_feasible(policy)}", JaxepiWarning, stacklevel=2)
        return policy

    plain = best("", "Searching for the best policy")
    found = policy_report.Found(plain, _against_baseline(plain, SINGLE), fitted=state.fit is not None)
    if plan.part("uncertainty") is not None:
        safe = best("uncertainty", "Searching for the policy that allows for uncertainty")
        unseen = safe._question.unseen or safe._question.seen
        checked = plain._check(unseen, safe._question.aims) if plain.feasible else None
        found.safe = policy_report.Trial(reader.source, unseen, checked, safe)
        found.averted = _against_baseline(safe, unseen) if safe.feasible else None
    if (section := plan.part("stochastic")) is not None:
        question = reader.question("stochastic")
        paths = question.unseen or question.seen
        state.say("Checking the policy on sample paths")
        checked = plain._check(paths, question.aims) if plain.feasible else None
        tuned = best("stochastic", "Tuning the policy on sample paths") if section.flag("tune", False) else None
        found.chance = policy_report.Trial(reader.source, paths, checked, tuned)
    return found


def _outcomes_of(question: Question) -> dict[str, str]:
    """The cases, and all that a question reads from one run."""
    counted = cases(unpack(question.setup.model)[0])
    own = {name: name for name in question.goals.outcomes if name not in question.goals.statistical}
    return ({"cases": counted} if counted else {}) | own


def _against_baseline(policy: Policy, batch: Batch) -> Comparison:
    question, scenarios = policy._question, {"without": {}, "with": policy}
    outcomes = _outcomes_of(question) or {"nothing": "0"}
    return Scenarios(question.setup, scenarios, outcomes, None, 0.95, question.aims.outcomes).run(batch)


def _listed_draws(study: Study, section: Section) -> dict[str, Any] | None:
    """Draws from the study itself: lists by name, or a CSV file with a column for each."""
    if not isinstance(section.get("draws"), str):
        return dict(section.section("draws")) if "draws" in section else None
    with section.at("draws"):
        text = read_text(study.path(section, "draws"), limit=_limits.DATA_BYTES)
    try:
        table = pd.read_csv(io.StringIO(text), dtype=float, skipinitialspace=True)
    except ValueError as error:
        raise section.error(
            "draws", f"expected commas between numbers, under a row of parameters' names. Reading it gave: {error}"
        ) from None
    return {str(name): table[name].to_numpy() for name in table if not str(name).startswith("Unnamed: ")}


class _Reader:
    """Turns sections into questions, at the model and the draws that the study has so far."""

    def __init__(self, plan: Plan, state: State) -> None:
        self.plan, self.state = plan, state
        self.source = state.draws_from if plan.draws is None else "the study's own list"

    def question(self, name: str) -> Question:
        """That of [policy], or of one of its parts, whose keys stand in the place of its own."""
        assert self.plan.policy is not None
        policy = self.plan.policy
        part = policy.section(name) if name else policy
        keys = {**policy, **part}
        if {"minimize", "maximize"} & set(part):
            keys |= {key: part.get(key) for key in ("minimize", "maximize")}
        if "decide" not in keys:
            raise InputError("policy: `decide` is missing. Add it, as in decide = { threshold = [1, 300] }.")
        policy.time("horizon")
        with _placed(policy, part):
            batches, rival = self._batches(name, part), None
            if name == "tradeoff":
                check_points(part.get("points", 9))
                rival = part.text("burden")
                keys |= {"minimize": part.text("cost"), "maximize": None, "subject_to": part.get("subject_to", ())}
            levels = {**policy.section("uncertainty"), **part} if name == "tradeoff" else part
            aims = Aims(
                minimize=keys.get("minimize"),
                maximize=keys.get("maximize"),
                subject_to=keys.get("subject_to", ()),
                outcomes=keys.get("outcomes"),
                probability=levels.get("probability", 0.95),
                confidence=levels.get("confidence", 0.9),
            )
            question = Question(
                self._setup(policy, policy, batches[0]),
                keys["decide"],
                keys.get("set"),
                aims,
                batches,
                starts=keys.get("starts", 5),
                key=self.state.key("policy"),
                smoothing=None if name else keys.get("smoothing"),
                rival=rival,
            )
        if not sets_initial(unpack(self.state.model)[0], keys["decide"]):
            self._check_counts(batches[0], keys.get("set"))
        return question

    def scenarios(self, policies: dict[str, Any]) -> tuple[Scenarios, Batch]:
        plan, section = self.plan, self.plan.compare
        assert plan.scenarios is not None
        listed = {name: dict(plan.scenarios.section(name)) for name in plan.scenarios}
        baseline = section.text("baseline", next((name for name, values in listed.items() if not values), "baseline"))
        listed = {**({} if "baseline" in section else {baseline: {}}), **listed}
        outer = section if plan.policy is None else plan.policy
        with _placed(outer, section):
            uncertain = section.flag("uncertain", self._has_draws())
            batch, _ = self._split(section, "compare", 0.0, uncertain, section.text("method", None, choices=METHODS))
            named = {} if plan.policy is None else plan.policy.get("outcomes")
            setup, outcomes = self._setup(outer, section, batch), section.get("outcomes")
            if outcomes is None and plan.policy is not None:
                outcomes = _outcomes_of(self.question(""))
            scenarios = Scenarios(
                setup, policies | listed, outcomes or None, baseline, section.get("level", 0.95), named
            )
        for values in listed.values():
            self._check_counts(batch, values)
        return scenarios, batch

    def runs_in_words(self, batch: Batch) -> str:
        return "" if batch is SINGLE else policy_report.runs_in_words(batch, self.source)

    def _check_counts(self, batch: Batch, params: Any) -> None:
        system, values = unpack(self.state.model, params)
        if batch.sampling and not (batch.sampling.get("round_initial") or sets_initial(system, batch.draws)):
            check_whole(system, values, self.state.t0)
        elif batch.sampling and self.state.fitted_start and self.state.fit is not None:
            warn_of_vanished(system, values, self.state.t0)

    def _has_draws(self) -> bool:
        return self.plan.draws is not None or self.state.draws is not None

    def _setup(self, outer: Section, inner: Section, batch: Batch) -> Setup:
        def holder(key: str) -> Section:
            return inner if key in inner else outer

        state = self.state
        horizon = holder("horizon").time("horizon", *[state.horizon] * (state.horizon is not None))
        t0 = holder("t0").time("t0", state.t0)
        start = self.plan.start if "t0" not in holder("t0") else None
        rtol = tolerance(holder("rtol").number("rtol", None, above=0, below=1), batch.draws or None)
        atol, solver = holder("atol").number("atol", None, above=0), holder("solver").text("solver", "tsit5")
        return Setup.of(state.model, None, horizon, start or t0, None, rtol, atol, solver)

    def _batches(self, name: str, part: Section) -> tuple[Batch, Batch | None]:
        if name == "stochastic":
            method = part.text("method", "ssa", choices=METHODS)
            return self._split(part, name, 0.5 * part.flag("tune", False), part.flag("uncertain", False), method)
        if name == "uncertainty" or (name == "tradeoff" and part.flag("uncertain", False)):
            section = self.plan.part("uncertainty") or part
            holdout = 0.0 if section.get("holdout") == 0 else section.number("holdout", 0.5, above=0, below=1)
            return self._split(section, "uncertainty", holdout, True, None)
        return SINGLE, None

    def _split(
        self, section: Section, purpose: str, holdout: float, uncertain: bool, method: str | None
    ) -> tuple[Batch, Batch | None]:
        if uncertain and not self._has_draws():
            raise InputError(
                f"{section.place}: there are no draws. Add a [fit], or list them under [policy.uncertainty], as in "
                'draws = "draws.csv".'
            )
        draws = None if not uncertain else _Drawing(self.state) if self.plan.draws is None else self.plan.draws
        count = section.integer("n", RUNS if method or isinstance(draws, _Drawing) else None, least=2)
        leap, volatility = section.number("leap", None, above=0), section.get("volatility")
        if method:
            resolve(unpack(self.state.model)[0], method, leap=leap, volatility=volatility, smoothing=None, plan=None)
        key = self.state.key(f"policy {purpose}")
        seen, unseen = split(self.state.model, draws, holdout, method, count, key, leap, volatility)
        return (seen.rounded(), unseen and unseen.rounded()) if self.state.fitted_start else (seen, unseen)


@dataclasses.dataclass(frozen=True)
class _Drawing:
    state: State

    def draws(self, n: int, key: int) -> dict[str, Any]:
        assert self.state.draws is not None
        return self.state.draws(self.state.key(f"policy draws {key}"), n)


@contextlib.contextmanager
def _placed(outer: Section, inner: Section) -> Iterator[None]:
    """Put before each error that begins with an argument the place of the section that gave it."""
    try:
        yield
    except InputError as error:
        key = re.split(r"[.:\[]", text := str(error), maxsplit=1)[0]
        if key in SECTIONS or key == "equations":
            raise
        text = re.sub(r"^(\w+(?:\.[^:\[]+)?)\['([^']*)'\]", r"\1.\2", text)
        raise InputError(f"{(outer if key in outer and key not in inner else inner).place}.{text}") from None
