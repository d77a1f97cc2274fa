"""The model that users declare."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jax.core import Tracer

from .._errors import InputError, suggest
from .declaration import SECTIONS, Values, check_defined, check_increasing, declare
from .display import as_latex, as_text
from .functions import Function
from .groups import Dims, as_numbers
from .parts import By, Expression, Flow, Series, Transfer, Trigger
from .system import System, system_of

Params = Mapping[str, Any]


class Model(eqx.Module):
    """An epidemic model: compartments, and named flows between them or an equation for each.

    The arguments are the sections of a study file. Every comparison, `sign`, `min`, `max` and `abs` on the
    state or on time is found from the expressions and treated as a switch. A model is immutable, and is a
    pytree whose leaves are its numbers.

    Args:
        initial: Each compartment's value at the start: a number, or an expression of parameters.
        flows: Named `Flow`s.
        equations: In place of flows, the time derivative of each state. Such states may be negative.
        parameters: Named numbers or dates, or values by group.
        define: Named expressions, usable in other expressions and readable from a solution.
        triggers: Named `Trigger`s: switches with memory.
        transfers: Named `Transfer`s: moves that take an instant.
        series: Named `Series`: inputs from a table.
        groups: The labels of each kind of group, such as age and region. Compartments are divided by all.
        functions: JAX functions or equinox modules to call by name. Each takes numbers and returns one.
        start_date: The date of t = 0. With it, time is in days, and dates can stand wherever times do.

    >>> model = jaxepi.Model(
    ...     parameters={"beta": 1.5, "gamma": 0.5},
    ...     initial={"S": 762, "I": 1, "R": 0},
    ...     flows={
    ...         "infection": jaxepi.Flow("S", "I", "beta * S * I / 763", new_infection=True),
    ...         "recovery": jaxepi.Flow("I", "R", "gamma * I"),
    ...     },
    ... )
    >>> print(model)
    dS/dt = - beta * S * I / 763
    dI/dt = beta * S * I / 763 - gamma * I
    dR/dt = gamma * I
    """

    _system: System = eqx.field(static=True)
    _values: Values

    def __init__(
        self,
        *,
        initial: Mapping[str, Any],
        flows: Mapping[str, Flow | Mapping[str, Any]] | None = None,
        equations: Mapping[str, Expression] | None = None,
        parameters: Mapping[str, Any] | None = None,
        define: Mapping[str, Expression] | None = None,
        triggers: Mapping[str, Trigger | Mapping[str, Any]] | None = None,
        transfers: Mapping[str, Transfer | Mapping[str, Any]] | None = None,
        series: Mapping[str, Any] | None = None,
        groups: Mapping[str, Sequence[Any]] | None = None,
        functions: Mapping[str, Callable[..., Any]] | None = None,
        start_date: datetime.date | str | None = None,
    ) -> None:
        tables = (
            groups,
            parameters,
            initial,
            define,
            flows,
            equations,
            triggers,
            transfers,
            series,
            functions,
        )
        declaration, self._values = declare(dict(zip(SECTIONS, tables, strict=True)), start_date)
        self._system = system = system_of(declaration)
        for name, varying in sorted(system.calls):
            system.functions[name].check(name, self._values[name], varying)

    @property
    def compartments(self) -> tuple[str, ...]:
        """The names of the compartments, in order."""
        return tuple(self._system.compartments)

    @property
    def parameters(self) -> dict[str, Any]:
        """The value of each parameter: a float, or an array if it differs by group."""
        return {name: _plain(self._values[name]) for name, _ in self._system.declaration.parameters}

    @property
    def flows(self) -> dict[str, Flow]:
        """The flows, by name."""
        return dict(self._system.declaration.flows)

    @property
    def groups(self) -> dict[str, tuple[str, ...]]:
        """The labels of each kind of group. Results have their axes in this order."""
        return dict(self._system.groups.items)

    @property
    def switches(self) -> tuple[str, ...]:
        """The switches found in the expressions, each named by the text in which it first stands."""
        return tuple(sorted({switch.label for switch in self._system.switches.all}))

    @property
    def start_date(self) -> datetime.date | None:
        """The date of t = 0, if the model has one."""
        return self._system.declaration.start_date

    def to_dict(self) -> dict[str, Any]:
        """The sections that declare the model, as plain tables: `Model(**model.to_dict())` is equal to it."""
        declaration, values = self._system.declaration, self._values

        def listed(name: str) -> Any:
            return values[name] if isinstance(values[name], Tracer) else np.asarray(values[name]).tolist()

        def by(dims: Dims) -> list[str]:
            return [dim.rstrip("'") for dim in dims]

        def grouped(value: Any, dims: Dims, usual: Dims) -> Any:
            plain = dims == usual and (isinstance(value, str) or not dims)
            return value if plain else By(by(dims), value).to_dict()

        sections = {
            "start_date": declaration.start_date,
            "groups": {name: list(labels) for name, labels in declaration.groups.items},
            "parameters": {name: grouped(listed(name), dims, ()) for name, dims in declaration.parameters},
            "initial": {
                name: grouped(listed(name) if name in values else text, dims, declaration.groups.names)
                for name, dims, text in declaration.initial
            },
            "define": dict(declaration.define),
            "flows": {name: flow.to_dict() for name, flow in declaration.flows},
            "equations": dict(declaration.equations),
            "triggers": {name: trigger.to_dict() for name, trigger in declaration.triggers},
            "transfers": {name: transfer.to_dict() for name, transfer in declaration.transfers},
            "series": {
                name: Series(listed(f"{name}.times"), listed(name), kind, by(dims) or ()).to_dict()  # pyright: ignore
                for name, dims, _, kind in declaration.series
            },
            "functions": {name: function.join(values[name]) for name, function in declaration.functions},
        }
        return {name: section for name, section in sections.items() if section}

    def replace(self, **sections: Any) -> "Model":
        """A model with the given entries added to its sections or replaced in them. `None` removes one.

        >>> model = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
        >>> model.replace(parameters={"k": 2}).parameters
        {'k': 2.0}
        """
        merged = self.to_dict()
        for name, section in sections.items():
            if name not in (*SECTIONS, "start_date"):
                raise InputError(f"a model has no section {name!r}. {suggest(name, [*SECTIONS, 'start_date'])}")
            if isinstance(section, Mapping):
                old = merged.get(name, {})
                new = {key: _keeping_groups(old.get(key), value, name) for key, value in section.items()}
                section = {key: value for key, value in {**old, **new}.items() if value is not None}
            merged[name] = section
        return Model(**merged)

    def latex(self) -> str:
        """The equations, as a LaTeX `aligned` environment."""
        return as_latex(self._system.declaration)

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def __str__(self) -> str:
        return as_text(self._system.declaration)

    def __repr__(self) -> str:
        values = ", ".join(
            f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {np.shape(value)} array"
            for name, value in self.parameters.items()
        )
        groups = ", ".join(f"{name} ({len(labels)})" for name, labels in self.groups.items())
        notes = (("groups", groups), ("parameters", values), ("switches", "; ".join(self.switches)))
        lines = [*str(self).splitlines(), *(f"{title}: {text}" for title, text in notes if text)]
        return "Model(\n" + "".join(f"  {line}\n" for line in lines) + ")"


def _plain(value: Any) -> Any:
    return value if isinstance(value, Tracer) or np.ndim(value) else float(value)


def _keeping_groups(old: Any, new: Any, section: str) -> Any:
    """A bare value that replaces one by group is for the same groups."""
    bare = new is not None and not isinstance(new, By) and not (isinstance(new, Mapping) and "by" in new)
    return By(old["by"], new) if section in ("parameters", "initial") and isinstance(old, dict) and bare else new


def unpack(model: Model, params: Params | None = None) -> tuple[System, Values]:
    """A model's structure, and its numbers with `params` put in their place."""
    if not isinstance(model, Model):
        raise InputError(f"expected a jaxepi.Model, not {model!r:.60}. Read a study file with jaxepi.load(path).")
    system, values = model._system, model._values
    if params is None:
        return system, values
    if not hasattr(params, "items"):
        raise InputError(f'params: expected a dict of values by name, such as {{"beta": 2}}, not {params!r:.60}.')
    return system, {
        **values,
        **{name: _override(system, values, name, value) for name, value in params.items()},
    }


def dims_of(system: System, name: str) -> Dims:
    """The groups of a parameter or an initial value. For a series, these follow its axis of time."""
    declaration = system.declaration
    known = {entry[0]: entry[1] for entry in (*declaration.parameters, *declaration.initial, *declaration.series)}
    known |= {f"{entry[0]}.times": () for entry in declaration.series}
    if name not in known:
        defined = name in dict(declaration.define)
        hint = "It is defined by an expression: set what that reads." if defined else suggest(name, known)
        raise InputError(f"params: {name!r} is not a parameter or a compartment of the model. {hint}")
    return known[name]


def _override(system: System, values: Values, name: str, value: Any) -> Any:
    place, start_date = f"params[{name!r}]", system.declaration.start_date
    if name in system.functions:
        function, arrays = Function.split(value, place)
        if function != system.functions[name] or list(map(np.shape, arrays)) != list(map(np.shape, values[name])):
            raise InputError(f"{place}: only the arrays of a function can change here. Use model.replace for more.")
        return arrays
    dims = dims_of(system, name)
    if name.removesuffix(".times") not in (entry[0] for entry in system.declaration.series):
        return check_defined(system.groups.read(value, dims, place, start_date), place)
    table = check_defined(as_numbers(value, place, start_date), place)
    if table.shape != values[name].shape:
        raise InputError(f"{place}: expected the series' shape {values[name].shape}, not {table.shape}.")
    return check_increasing(table, place) if name.endswith(".times") else table
