"""Measures of one whole run, such as `peak(I)`, and what a model needs added for its solver to give them."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._model import Flow, Model, System, Trigger, Values, unpack
from .._model.groups import Dims
from .._model.syntax import Term
from .endemic import endemic_level

HIDDEN = "_policy_"
START = f"{HIDDEN}start"

# Each kind of measure, with the most arguments that it takes and an example.
KINDS = {
    "peak": (1, "peak(I)"),
    "peak_time": (1, "peak_time(I)"),
    "total": (1, "total(infection)"),
    "final": (1, "final(S)"),
    "integral": (2, "integral(I), or integral(I, 0.03) to discount"),
    "duration": (1, "duration(I > 100)"),
    "extinction_time": (2, "extinction_time(I), or extinction_time(I, 0.5) for another level than 0"),
    "endemic": (1, "endemic(I)"),
}


@dataclasses.dataclass(frozen=True, eq=False)
class OfSolution:
    """A user's function of a solution. No two are equal, so compiled code never holds on to what one read before."""

    function: Callable[..., Any]
    place: str

    def __call__(self, solution: Any, values: Values) -> Array:
        try:
            arguments = inspect.signature(self.function).parameters.values()
        except ValueError:
            arguments = ()
        required = [a for a in arguments if a.default is a.empty and a.kind <= a.POSITIONAL_OR_KEYWORD]
        params = {name: value for name, value in values.items() if not name.startswith(HIDDEN)}
        result = self.function(solution, params) if len(required) > 1 else self.function(solution)
        if result is None or jnp.size(jnp.asarray(result)) != 1:
            found = "nothing" if result is None else f"an array of shape {jnp.shape(jnp.asarray(result))}"
            raise InputError(f"{self.place}: the function must return one number, but it returned {found}.")
        return jnp.asarray(result, float).reshape(())


class Measure(NamedTuple):
    kind: str
    text: str
    option: str = ""  # the rate of discount of an integral, or the level that counts as extinct
    dims: Dims = ()
    function: OfSolution | None = None

    @property
    def label(self) -> str:
        return self.text if self.function else f"{self.kind}({self.text}{', ' * bool(self.option)}{self.option})"


def measure_of(system: System, term: Term, place: str) -> Measure:
    """The measure that a call stands for, checked against the model."""
    kind, (most, example) = term.value, KINDS[term.value]
    if len(term.parts) > most or (kind == "duration" and term.parts[0].kind == "number"):
        raise InputError(f"{place}: `{term.text[:60]}` has the wrong arguments. Write it as in {example}.")
    text, option = term.parts[0].text, term.parts[1].text if len(term.parts) > 1 else ""
    dims = system.quantity(term.text if kind == "total" else text, place).dims
    if option:
        node = system.quantity(option, place)
        if node.varies:
            raise InputError(f"{place}: `{option[:60]}` changes during a run. Write it with numbers and parameters.")
        dims = system.groups.ordered(dims + node.dims)
    if not set(dims) <= set(system.groups.names):
        raise InputError(f"{place}: `{text[:60]}` is a matrix. Sum over one of its axes.")
    return Measure(kind, text, option, dims)


def free_measures(system: System) -> list[Measure]:
    """Those that every solve gives anyway."""
    blocks = [(kind, *item) for kind in ("peak", "peak_time", "final") for item in system.compartments.items()]
    blocks += [("total", *item) for item in system.totals.items()]
    return [Measure(kind, name, "", block.dims) for kind, name, block in blocks if not name.startswith(HIDDEN)]


def with_values(model: Model, values: Values) -> Model:
    """The model with these of its numbers replaced, unchecked."""
    return eqx.tree_at(lambda model: model._values, model, {**unpack(model)[1], **values})


def in_order(measures: Sequence[Measure]) -> tuple[Measure, ...]:
    """Each measure once, in an order that does not depend on how the question was put."""
    return tuple(sorted(dict.fromkeys(measures), key=lambda measure: measure[:3]))


@dataclasses.dataclass(frozen=True)
class Gauges:
    """Flows that only count, and triggers that only watch, so that measures do not depend on the output times."""

    measures: tuple[Measure, ...]

    def name(self, measure: Measure) -> str:
        added = [other for other in self.measures if other.kind in ("integral", "duration", "extinction_time")]
        return f"{HIDDEN}{added.index(measure)}"

    def fit(self, model: Model) -> Model:
        flows, triggers = {}, {}
        for measure in self.measures:
            kind, text, option = measure[:3]
            if kind == "integral":
                rate = f"({text}) * exp(-({option}) * (t - {START}))" if option else text
                flows[self.name(measure)] = Flow(rate=rate)
            elif kind in ("duration", "extinction_time"):
                # A trigger reads `I > c` as false while the run slides along c, where a rate would read a weight.
                condition = text if kind == "duration" else f"({text}) > ({option or 0})"
                triggers[f"{self.name(measure)}_on"] = Trigger(on=condition, off=f"not ({condition})")
                if kind == "duration":
                    flows[self.name(measure)] = Flow(rate=f"{self.name(measure)}_on")
        if not (flows or triggers):
            return model
        return with_values(model.replace(parameters={START: 0.0}, flows=flows, triggers=triggers), unpack(model)[1])

    def peaks(self) -> list[str]:
        """The expressions whose maxima the solve must follow."""
        texts = [measure.text for measure in self.measures if measure.kind in ("peak", "peak_time")]
        texts += [self._last_seen(measure) for measure in self.measures if measure.kind == "extinction_time"]
        return list(dict.fromkeys(texts))

    def read(self, measure: Measure, runs: Any, values: Values, guided: Any) -> Array:
        """A measure of a `Solution`, or of each path of `Samples`.

        Some have no value in some runs. If `guided`, a stand-in is given there that leads a search back.
        """
        kind, text, option = measure[:3]

        def at(series: Any, index: int = -1) -> Any:
            return series[:, index] if np.ndim(runs.ok) else series[index]

        if measure.function:
            return measure.function(runs, values)
        if kind in ("peak", "peak_time"):
            return getattr(runs, kind)(text)
        if kind == "final":
            return at(runs[text])
        if kind == "endemic":
            level, settled = endemic_level(runs, text)
            return jnp.where(settled, level, jnp.where(guided, at(runs[text]), jnp.nan))
        if kind != "extinction_time":
            return at(runs.total(text if kind == "total" else self.name(measure)))
        start, end, excess = values[START], runs.ts[-1], runs[f"({text}) - ({option or 0})"]
        left = jnp.maximum(at(excess), 0) / jnp.where(at(excess, 0) == 0, 1.0, jnp.abs(at(excess, 0)))
        beyond = jnp.where(guided, end + (end - start) * (1e-5 + jnp.log1p(left)), jnp.inf)
        lasting = at(runs[f"{self.name(measure)}_on"]) > 0
        return jnp.where(lasting, beyond, start + runs.peak(self._last_seen(measure)))

    def _last_seen(self, measure: Measure) -> str:
        return f"(t - {START}) * {self.name(measure)}_on"
