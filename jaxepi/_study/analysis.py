"""The step that asks what a model does in the long run: `[analyze]`, and `jaxepi analyze`."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from .. import _analysis as analysis
from .._analysis.axes import read_axes, state_index
from .._analysis.basin_map import settling_time
from .._analysis.cycles import OUTPUTS, long_enough
from .._analysis.frozen import time_dependence
from .._analysis.infection import infection_of
from .._errors import InputError, JaxepiError
from .._model import Model, System, unpack
from .._solve import simulate
from . import analysis_text as text
from .file import Study
from .section import Section
from .step import Block, Chapter, Plot, State, Table, number, when

SECTIONS = ("analyze",)
_KEYS = ("set", "t", "until", "infected", "new_infections", "within", "vary", "show", "cycles", "regimes", "plane",
         "basins", "n")  # fmt: skip
_DRAWS = 1000
_MOST_UNASKED = 60  # compartments, times their groups, of a model whose equilibria are followed without being asked


@dataclasses.dataclass(frozen=True)
class Plan:
    section: Section
    params: dict[str, Any]
    infection: dict[str, Any]  # the arguments of `r0` that say what is infected
    has_fit: bool


def check(study: Study) -> Plan | None:
    if "analyze" not in study:
        return None
    section = study.top.section("analyze").allow(*_KEYS)
    params = dict(section.section("set"))
    with section.at("set"):
        system, _ = unpack(study.model, params)
    infection = {"infected": section.texts("infected", None), "new_infections": section.get("new_infections")}
    with _placed():
        if any(value is not None for value in infection.values()):
            infection_of(system, **infection)
        for name, bounds in section.section("vary").items():
            read_axes(system, {name: bounds}, 1, None)
    n = section.integer("n", 41, least=2, most=500)
    section.time("t", None)
    section.time("until", None)
    for name in section.section("within"):
        section.section("within").bounds(name)
        section.section("within").allow(*system.compartments)
    if "show" in section:
        system.quantity(section.text("show"), "analyze.show")
    if "regimes" in section:
        read_axes(system, section["regimes"], 2, n, "analyze.regimes")
    if "plane" in section:
        for name in read_axes(system, section["plane"], 2, None, "analyze.plane"):
            state_index(system, name, "analyze.plane")
    asked = [key for key in ("cycles", "basins") if section.flag(key, False)] + ["plane"] * ("plane" in section)
    if asked and (cause := time_dependence(system)) and asked != ["cycles"]:
        raise section.error(asked[-1], f"{cause}, so the model has no fixed phase plane. Remove `{asked[-1]}`.")
    return Plan(section, params, infection, "fit" in study)


@contextlib.contextmanager
def _placed() -> Iterator[None]:
    """The library's errors start with an argument's name, which is the key's here too."""
    try:
        yield
    except InputError as error:
        keyed = str(error).partition(":")[0].partition(".")[0] in _KEYS
        raise InputError(f"analyze.{error}" if keyed else f"analyze: {error}") from None


@dataclasses.dataclass
class _Work:
    """The chapter as it grows."""

    plan: Plan
    state: State
    t: float | None
    results: dict[str, Any] = dataclasses.field(default_factory=dict)
    headlines: list[str] = dataclasses.field(default_factory=list)
    answer: list[Block] = dataclasses.field(default_factory=list)
    uncertainty: list[Block] = dataclasses.field(default_factory=list)
    diagnostics: list[Block] = dataclasses.field(default_factory=list)

    @property
    def model(self) -> Model:
        return self.state.model

    @property
    def system(self) -> System:
        return unpack(self.model)[0]

    @contextlib.contextmanager
    def part(self, what: str, *keys: str) -> Iterator[None]:
        """A part that the study asks for by one of `keys` must work. Any other is left out, with the reason."""
        try:
            with _placed():
                yield
        except JaxepiError as error:
            if any(self.plan.section.get(key) for key in keys):
                raise
            reason = str(error).removeprefix("analyze: ").removeprefix("analyze.")
            self.results.setdefault("left_out", {})[what] = reason
            self.diagnostics.append(f"{what} is left out: {reason}")

    def plot(self, name: str, caption: str, draw: Any, *args: Any) -> None:
        from .._plots import style

        self.answer.append(Plot(name, caption, draw(*args, ax=style.new_figure()[1])))


def run(plan: Plan, state: State) -> list[Chapter]:
    section, system = plan.section, unpack(state.model)[0]
    cause = time_dependence(system)
    work = _Work(plan, state, section.time("t", state.t0) if cause else None)
    if cause:
        work.results["t"] = work.t
        work.answer.append(
            f"The model changes with time ({cause}). R0 and the equilibria are for the model held as it is "
            f"{when(work.t, state.model.start_date)}, without transfers."
        )
    found, elasticities = analysis.Equilibria(), {}
    with work.part("R0", "infected", "new_infections"):
        elasticities = _reproduction(work)
    with work.part("The list of equilibria", "within"):
        found = _equilibria(work)
    if "r0" in work.results or not ("new_infections" in section or system.equations):
        with work.part("The effective reproduction number", "until"):
            _effective(work, found)
    vary = dict(section.section("vary")) if "vary" in section else _default_range(work, elasticities, found)
    for index, (name, bounds) in enumerate(vary.items()):
        with work.part("The bifurcation diagram", "vary"):
            _diagram(work, name, bounds, index)
    restless = found and not any(each.stable or not each.isolated for each in found)
    if section.flag("cycles", bool(restless) and not cause):
        with work.part("The cycle", "cycles"):
            _cycle(work)
    if "regimes" in section:
        with work.part("The map of regimes", "regimes"):
            _regimes(work)
    if not cause:
        with work.part("The phase plane", "plane", "basins"):
            _plane(work, found)
    left_out = list(work.results.get("left_out", {}).items())
    missing = [f"{what} is left out: {reason}" for what, reason in left_out if what == "R0" or not work.headlines]
    headlines = [*work.headlines[:3], *missing[:2]]
    if plan.has_fit and state.fit is None:
        advice = "To analyse the fitted model, add an [analyze] section and use jaxepi run."
        headlines = [*headlines, f"This is at the values in [parameters], before any fit. {advice}"]
    title = "Reproduction number and equilibria"
    return [Chapter("analysis", title, work.results, headlines, work.answer, work.uncertainty, work.diagnostics)]


def _reproduction(work: _Work) -> dict[str, float]:
    from .._plots.analysis import plot_elasticities

    work.state.say("Finding R0")
    model, params, options = work.model, work.plan.params, {"t": work.t, **work.plan.infection}
    matrices = analysis.next_generation(model, params, **options)
    work.results["r0"] = value = matrices.r0
    work.headlines.append(f"R0 is {number(value)}.")
    work.answer.append(
        f"The basic reproduction number R0, the cases that one case causes before anyone is immune, is "
        f"{number(value, 4)}. It is taken at {matrices.basis}. Treatment counts as it acts on the first cases."
    )
    infected = infection_of(work.system, **work.plan.infection).infected
    work.diagnostics.append(f"R0 counts these compartments as infected: {', '.join(infected)}.")
    if work.state.draws is not None:
        draws = work.state.draws(work.state.key("analysis"), _DRAWS)
        rows = ({name: np.asarray(values)[row] for name, values in draws.items()} for row in range(_DRAWS))
        with work.part("The interval of R0"):
            numbers = [float(analysis.r0(model, row | params, **options)) for row in rows]
            work.results["r0_interval"] = low, high = np.quantile(numbers, [0.025, 0.975])
            work.headlines[-1] = f"R0 is {number(value)} (95% interval {number(low)} to {number(high)})."
            work.uncertainty.append(
                f"95% of {_DRAWS:,} draws from {work.state.draws_from} put R0 from {number(low)} to {number(high)}."
            )
    if not value > 0:
        return {}
    work.results["elasticities"] = elasticities = analysis.elasticities(model, params, **options)
    totals = {name: float(np.sum(each)) for name, each in elasticities.items()}
    if acting := {name: total for name, total in totals.items() if abs(total) > 1e-9}:
        caption = "How R0 responds to each parameter that it depends on (elasticities), in all groups at once."
        work.plot("elasticities", caption, plot_elasticities, acting)
    frame = pd.DataFrame({"parameter": list(totals), "elasticity": list(totals.values())})
    work.answer.append(Table("elasticities", "The elasticity of R0 to each parameter.", frame, shown=False))
    return totals


def _equilibria(work: _Work) -> analysis.Equilibria:
    work.state.say("Searching for equilibria")
    found = analysis.equilibria(work.model, work.plan.params, t=work.t, within=work.plan.section.get("within"))
    work.results["equilibria"] = [text.equilibrium_entry(each) for each in found]
    work.headlines.append(text.long_run(found))
    work.answer.append(text.long_run(found) + " " + text.notes_on(found))
    if found:
        caption = "The equilibria. The growth rate is the largest real part of an eigenvalue."
        work.answer.append(Table("equilibria", caption, found.to_dataframe().dropna(axis=1, how="all")))
    work.diagnostics.append(f"The search for equilibria: {found.search}")
    return found


def _effective(work: _Work, found: analysis.Equilibria) -> None:
    from .._plots.analysis import plot_effective

    model, params, state = work.model, work.plan.params, work.state
    infection_of(work.system, **work.plan.infection)
    state.say("Following the effective reproduction number")
    until = work.plan.section.time("until", state.horizon)
    if until is None:
        until = state.t0 + long_enough(model, params, settling_time([each.eigenvalues for each in found]) / 8, state.t0)
    if not until > state.t0:
        raise InputError(f"until: the end, {until:g}, is not after the start, {state.t0:g}. Make it later.")
    ts = np.linspace(state.t0, until, OUTPUTS)
    numbers = np.asarray(analysis.effective_r(simulate(model, ts, params), **work.plan.infection))
    work.results["effective_r"] = {"start": numbers[0], "end": numbers[-1], "until": until}
    caption = "The effective reproduction number along the run: what one case causes under the conditions of the time."
    work.plot("effective_r", caption, plot_effective, ts, numbers, model.start_date)
    work.answer.append(Table("effective_r", caption, pd.DataFrame({"t": ts, "effective_r": numbers}), shown=False))


def _default_range(work: _Work, elasticities: dict[str, float], found: analysis.Equilibria) -> dict[str, Any]:
    """The rate of transmission, over values that take R0 from well under 1 to well over its present value."""
    system, values = unpack(work.model, work.plan.params)
    if not any(each.isolated for each in found) or system.size > _MOST_UNASKED:
        return {}
    rates = [route.amount for route in system.flows.values() if route.new_infection]
    rates += [system.quantity(term) for term in (work.plan.infection["new_infections"] or {}).values()]
    read = system.reads(rates, "parameter")
    fitting = [
        name for name, value in elasticities.items() if name in read and value > 0.2 and not np.ndim(values[name])
    ]
    if not fitting:
        return {}
    name = max(fitting, key=lambda name: round(elasticities[name], 6))
    value, critical = float(values[name]), float(values[name]) * work.results["r0"] ** (-1 / elasticities[name])
    return {name: [0.2 * min(value, critical), 1.8 * max(value, critical)]} if value > 0 else {}


def _diagram(work: _Work, name: str, bounds: Any, index: int) -> None:
    section = work.plan.section
    work.state.say(f"Following the equilibria in {name}")
    cycles = section.flag("cycles", False) and work.t is None
    diagram = analysis.continuation(
        work.model, {name: bounds}, work.plan.params, t=work.t, within=section.get("within"), cycles=cycles
    )
    keys = ("kind", "detail", "value", "state", "frequency", "switch")
    points = [{key: getattr(point, key) for key in keys} for point in diagram.points]
    work.results.setdefault("bifurcations", {})[name] = points
    work.answer.append(text.bifurcations(diagram))
    label = f"bifurcations_{index + 1}" if index else "bifurcations"
    work.plot(label, f"The equilibria as `{name}` varies.", diagram.plot, section.text("show", None))
    work.answer.append(Table(label, f"The branches of equilibria in `{name}`.", diagram.to_dataframe(), shown=False))


def _cycle(work: _Work) -> None:
    work.state.say("Looking for a cycle")
    found = analysis.cycle(work.model, work.plan.params)
    work.results["cycle"] = found and {"period": found.period, "range": found.range}
    if found is None:
        work.answer.append("The run from the initial state comes to rest: it does not settle on a cycle.")
        return
    work.headlines.append(f"The run settles on a cycle of period {number(found.period, 4)}.")
    work.answer.append(work.headlines[-1])
    rows = [(name, np.min(low), np.max(high)) for name, (low, high) in found.range.items()]
    frame = pd.DataFrame(rows, columns=pd.Index(["compartment", "lowest", "highest"]))
    work.answer.append(Table("cycle", "The range of each compartment on the cycle, in any one group.", frame))


def _regimes(work: _Work) -> None:
    section, state = work.plan.section, work.state
    state.say("Mapping the regimes")
    found = analysis.regimes(
        work.model, section["regimes"], work.plan.params, t=work.t, n=section.integer("n", 41), progress=state.progress
    )
    work.results["regimes"] = found.shares
    caption = f"Which equilibria are stable, by {' and '.join(found.axes)}."
    work.plot("regimes", caption, found.plot)
    work.answer.append(Table("regimes", caption, found.to_dataframe(), shown=False))


def _plane(work: _Work, found: analysis.Equilibria) -> None:
    section, model, params = work.plan.section, work.model, work.plan.params
    if not (plane := section.get("plane") or _default_plane(work, found)):
        if section.flag("basins", False):
            raise InputError("basins: say in which plane, as in plane = { S = [0, 100], I = [0, 40] }.")
        return
    work.state.say("Drawing the phase plane")
    portrait = analysis.phase_portrait(model, plane, params)
    caption = f"Paths in the plane of {' and '.join(plane)}."
    caption += " It is a projection, so paths may cross." * (portrait.field is None)
    work.plot("phase_portrait", caption, portrait.plot)
    if section.flag("basins", False):
        basins = analysis.basins(model, plane, params, n=section.integer("n", 41), progress=work.state.progress)
        work.results["basins"] = basins.shares
        caption = "Where the run from each start ends up (basins of attraction)."
        work.plot("basins", caption, basins.plot)
        work.answer.append(Table("basins", caption, basins.to_dataframe(), shown=False))


def _default_plane(work: _Work, found: analysis.Equilibria) -> dict[str, Any]:
    """The susceptible and the infectious, or the first two states, over all that the run and the equilibria reach."""
    system, names = work.system, list(work.system.compartments)
    if len(names) < 2 or system.size > len(names):
        return {}
    pair = names[:2]
    with contextlib.suppress(InputError):
        infection = infection_of(system, **work.plan.infection)
        second = "I" if "I" in infection.infected else infection.infected[-1]
        pair = [next(name for name in (*infection.susceptible, *names) if name != second), second]
    horizon = long_enough(work.model, work.plan.params, settling_time([each.eigenvalues for each in found]))
    solution = simulate(work.model, horizon * np.linspace(0, 1, OUTPUTS) ** 2, work.plan.params, max_steps=200_000)
    plane = {}
    for name in pair:
        values = np.array([0.0, *np.asarray(solution[name]), *(each.state[name] for each in found)])
        values = values[np.isfinite(values)]
        plane[name] = [1.15 * values.min(), 1.15 * values.max() if np.ptp(values) else 1.0]
    return plane
