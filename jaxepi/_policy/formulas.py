"""Expressions of outcomes, such as `cvar(peak(I), 0.9) + 2 * boost`.

They are evaluated apart from the solves, which give only the measures in them. A new objective, limit or number of
draws then compiles a few operations, and not a solver.
"""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, suggest
from .._model import Node, Point, System, Values
from .._model.groups import Dims
from .._model.lowering import FUNCTIONS
from .._model.point import flatten
from .._model.syntax import KEYWORDS, NAME, Term, parse
from .._model.system import system_of
from .language import rewrite
from .measures import HIDDEN, KINDS, Measure, OfSolution, measure_of

Outcome = str | Callable[..., Any]
STATISTICS = {"mean": 1, "probability": 1, "worst": 1, "quantile": 2, "cvar": 2}  # with their numbers of arguments


def has_statistic(term: Term) -> bool:
    return any(part.kind == "call" and part.value in STATISTICS for part in term.walk())


class Statistic(NamedTuple):
    kind: str
    text: str  # what each run gives
    level: float
    dims: Dims

    def of(self, runs: Array) -> Array:
        count = len(runs)
        if self.kind in ("mean", "probability"):
            return jnp.mean(runs, axis=0)
        if self.kind == "worst":
            return jnp.max(runs, axis=0)
        ordered = jnp.sort(runs, axis=0)
        if self.kind == "quantile":
            # With count + 1, a new run falls at or below this one with a chance of at least the level.
            return ordered[min(math.ceil(self.level * (count + 1) - 1e-9), count) - 1]
        weights = np.clip(np.arange(1, count + 1) - self.level * count, 0, 1)
        first = int(np.argmax(weights > 0))
        return jnp.tensordot(weights[first:] / weights.sum(), ordered[first:], 1)


@dataclasses.dataclass(frozen=True)
class Formulas:
    """Formulas of statistics of measures. Its system has a parameter in the place of each measure and statistic."""

    system: System
    measures: tuple[Measure, ...]
    statistics: tuple[Statistic, ...]
    entries: tuple[tuple[str, Dims], ...]

    @functools.cached_property
    def reads(self) -> set[str]:
        """The model's values that the formulas read besides the measures."""
        nodes = [self.system.quantity(text) for text in (*(s.text for s in self.statistics), *dict(self.entries))]
        names = self.system.reads(nodes, "parameter") | self.system.reads(nodes, "call")
        return {name for name in names if not name.startswith(HIDDEN)}

    def each_run(self, values: Values, drawn: Values, measured: Sequence[Array], count: int) -> list[Array]:
        """What each statistic is taken of. `drawn` and `measured` have a leading axis of runs."""

        def one(drawn: Values, measured: Sequence[Array]) -> list[Array]:
            known = {**values, **drawn, **{f"{HIDDEN}measure{i}": value for i, value in enumerate(measured)}}
            point = Point(self.system, 0.0, None, known)
            return [point.value(self.system.quantity(statistic.text)) for statistic in self.statistics]

        return jax.vmap(one, axis_size=count)(drawn, measured)

    def evaluate(self, values: Values, drawn: Values, measured: Sequence[Array], count: int) -> Array:
        """Every entry in each of its groups, as one vector."""
        runs = zip(self.statistics, self.each_run(values, drawn, measured, count), strict=True)
        known = {f"{HIDDEN}statistic{i}": statistic.of(each) for i, (statistic, each) in enumerate(runs)}
        point = Point(self.system, 0.0, None, {**values, **known})
        return flatten(point.value(self.system.quantity(text), dims) for text, dims in self.entries)


class Entry(NamedTuple):
    """Where an expression lies in the vector of `Formulas.evaluate`."""

    dims: Dims
    cells: np.ndarray


class Builder:
    """Collects expressions of outcomes, and checks each against the model.

    Args:
        named: Outcomes that expressions can use by name.
        drawn: The names of the uncertain values, or None if there is only one run.
    """

    def __init__(self, system: System, named: Mapping[str, Outcome] | None, drawn: Collection[str] | None) -> None:
        self.model = self.system = system
        self.drawn = drawn
        self.measures: list[Measure] = []
        self.statistics: list[Statistic] = []
        self.entries: list[tuple[str, Dims]] = []
        self.named: dict[str, str] = {}
        self._functions: dict[str, Measure] = {}
        if not isinstance(named, Mapping | None):
            raise InputError('outcomes: expected a table of names, such as { cost = "2 * total(treatment)" }.')
        for name, outcome in (named or {}).items():
            self._name(name, outcome, f"outcomes.{name}")

    def build(self) -> Formulas:
        return Formulas(self.system, tuple(self.measures), tuple(self.statistics), tuple(self.entries))

    def read(self, outcome: Any, place: str) -> Term:
        """The tree of an outcome, with named outcomes written out."""
        if callable(outcome):
            name = f"{HIDDEN}function{len(self._functions)}"
            self._functions[name] = Measure("function", name, function=OfSolution(outcome, place))
            return parse(name, place)
        if not isinstance(outcome, str):
            raise InputError(f'{place}: expected an expression in quotes, such as "peak(I)", not {outcome!r:.60}.')

        def written_out(term: Term) -> str | None:
            return f"({self.named[term.value]})" if term.kind == "name" and term.value in self.named else None

        return parse(rewrite(parse(outcome, place), written_out), place)

    def by_run(self, term: Term, place: str) -> bool:
        """Whether an expression has a value in each run, which only a statistic makes one value."""
        return self._differs(self._lowered(self._replaced(term, place), place))

    def add(self, place: str, *terms: Term) -> list[Entry]:
        """Entries for expressions, spread over the same groups. One that differs by run stands for its mean."""
        texts = []
        for term in terms:
            if self.by_run(term, place):
                if has_statistic(term):
                    raise InputError(
                        f"{place}: `{term.text[:60]}` mixes a statistic with what differs between runs. "
                        "Put each outcome and each uncertain parameter inside a statistic, such as mean(...)."
                    )
                texts.append(self._statistic("mean", term, 0.0, place))
            else:
                texts.append(self._replaced(term, place))
        groups = self.system.groups
        dims = groups.ordered(dim for text in texts for dim in self._lowered(text, place).dims)
        entries = []
        for text in texts:
            start = sum(groups.size(earlier) for _, earlier in self.entries)
            entries.append(Entry(dims, start + np.arange(groups.size(dims))))
            self.entries.append((text, dims))
        return entries

    def each(self, term: Term, place: str) -> int:
        """The index in `Formulas.each_run` of an expression."""
        return int(self._statistic("mean", term, 0.0, place).removeprefix(f"{HIDDEN}statistic"))

    def _name(self, name: Any, outcome: Any, place: str) -> None:
        declared = self.model.declaration
        sections = (declared.parameters, declared.initial, declared.define, declared.flows, declared.triggers)
        taken = {entry[0] for section in (*sections, declared.transfers, declared.series) for entry in section}
        if not isinstance(name, str) or not NAME.fullmatch(name) or name in KEYWORDS:
            raise InputError(f"{place}: this cannot be a name. Use letters, digits and _, a letter first.")
        if name in taken or name in ("t", *declared.groups.names):
            raise InputError(f"{place}: {name!r} is already a name in the model. Rename the outcome.")
        if callable(outcome):
            self._functions[name] = Measure("function", name, function=OfSolution(outcome, place))
        self.named[name] = name if callable(outcome) else self.read(outcome, place).text

    def _replaced(self, term: Term, place: str) -> str:
        """The text with a parameter in the place of each measure and statistic."""

        def replace(term: Term) -> str | None:
            if term.kind == "name" and term.value in self._functions:
                return self._placeholder("measure", self.measures, self._functions[term.value])
            if term.kind != "call" or term.value in self.model.functions:
                return None
            if term.value in KINDS:
                return self._placeholder("measure", self.measures, measure_of(self.model, term, place))
            if term.value in STATISTICS:
                return self._called(term, place)
            if term.value not in FUNCTIONS:
                known = [*KINDS, *STATISTICS, *FUNCTIONS, *self.model.functions]
                raise InputError(f"{place}: unknown function {term.value[:60]!r}. {suggest(term.value, known)}")
            return None

        return rewrite(term, replace)

    def _called(self, term: Term, place: str) -> str:
        kind, (inner, *rest) = term.value, term.parts
        if self.drawn is None:
            raise InputError(
                f"{place}: {kind}(...) is taken over many runs, and there is only one. Give `draws` or a stochastic "
                "`method`; in a study file, write it under [policy.uncertainty] or [policy.stochastic]."
            )
        leveled = STATISTICS[kind] == 2
        if len(term.parts) != STATISTICS[kind] or (
            leveled and not (rest[0].kind == "number" and 0 < rest[0].value < 1)
        ):
            wanted = "an outcome and a level between 0 and 1" if leveled else "one argument"
            raise InputError(f"{place}: {kind} takes {wanted}, which `{term.text[:60]}` does not give it.")
        if kind == "probability" and inner.kind not in ("compare", "and", "or", "not"):
            raise InputError(f"{place}: probability takes a condition, as in probability(peak(I) <= 100).")
        return self._statistic(kind, inner, rest[0].value if leveled else 0.0, place)

    def _statistic(self, kind: str, term: Term, level: float, place: str) -> str:
        if has_statistic(term):
            raise InputError(f"{place}: `{term.text[:60]}` holds a statistic where one run's outcome belongs.")
        text = self._replaced(term, place)
        statistic = Statistic(kind, text, level, self._lowered(text, place).dims)
        return self._placeholder("statistic", self.statistics, statistic)

    def _placeholder(self, what: str, known: list[Any], item: Measure | Statistic) -> str:
        if item not in known:
            declaration = self.system.declaration
            parameters = (*declaration.parameters, (f"{HIDDEN}{what}{len(known)}", item.dims))
            self.system = system_of(dataclasses.replace(declaration, parameters=parameters))
            known.append(item)
        return f"{HIDDEN}{what}{known.index(item)}"

    def _lowered(self, text: str, place: str) -> Node:
        node = self.system.quantity(text, place)
        if node.varies:
            names = [name for op in ("state", "trigger", "series") for name in sorted(self.system.reads([node], op))]
            name = names[0] if names else "t"
            raise InputError(
                f"{place}: this reads {name}, which changes during a run. Say what matters about it, as in "
                f"peak({name}), final({name}) or integral({name})."
            )
        return node

    def _differs(self, node: Node) -> bool:
        names = self.system.reads([node], "parameter")
        return any(name.startswith(f"{HIDDEN}measure") or name in (self.drawn or ()) for name in names)
