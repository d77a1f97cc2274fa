"""Incidence and treatment functions, and how they join a model."""

import dataclasses
import itertools
import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from .._errors import InputError, suggest
from .._model import Flow, Model, unpack
from .._model.groups import as_numbers
from .._model.lowering import names_in
from .._model.syntax import NAME, parse

_INCIDENCES = {
    "bilinear": "beta * S * I",
    "standard": "beta * S * I / N",
    "saturated_in_s": "beta * S * I / (1 + alpha1 * S)",
    "saturated_in_i": "beta * S * I / (1 + alpha2 * I)",
    "beddington_deangelis": "beta * S * I / (1 + alpha1 * S + alpha2 * I)",
    "non_monotone": "beta * S * I / (1 + alpha2 * I^2)",
}
_TREATMENTS = {
    "none": "0",
    "linear": "r * I",
    "constant": "r if I > 0 else 0",
    "steps": "c2 * I if I > threshold else c1 * I",
    "capacity": "r * min(I, I0)",
    "saturated": "r * I / (1 + k * I)",
    "half_saturation": "r * I / (omega + I)",
    # With I outside the maximum, the kink lies at r / g alone and not also on the disease-free state.
    "quadratic": "I * max(r - g * I, 0)",
    "convex": "r1 * I^2 / (1 + r2 * I)",
}
_LABEL_OR_NAME = re.compile(rf"\"[^\"]*\"|'[^']*'|(?<![\w.]){NAME.pattern}")


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Rate:
    """An incidence or a treatment: an expression in S and I, with the parameters that it brings to a model.

    A parameter whose value is `None` keeps the value that it has in the flow being replaced. Any other name in
    the expression is the model's own.

    >>> jaxepi.models.Rate("r * I * tanh(I / width)", r=0.5, width=20)
    Rate('r * I * tanh(I / width)', r=0.5, width=20)
    """

    expression: str
    parameters: Mapping[str, Any]

    def __init__(self, expression: str, /, **parameters: Any) -> None:
        if not isinstance(expression, str):
            raise InputError(f'Rate: expected an expression as text, such as "r * I", not {expression!r:.60}.')
        names = _names(expression)
        for name in parameters:
            if name not in names:
                raise InputError(f"`{expression}` has no parameter {name!r}. {suggest(name, sorted(names))}")
        object.__setattr__(self, "expression", expression)
        object.__setattr__(self, "parameters", MappingProxyType(parameters))

    def rename(self, **names: str) -> "Rate":
        """The same function under other names, for a model that already uses one of them.

        >>> jaxepi.models.treatment("saturated", r=1, k=2).rename(k="kappa")
        Rate('r * I / (1 + kappa * I)', r=1, kappa=2)
        """
        known = _names(self.expression)
        for old, new in names.items():
            if old not in known:
                raise InputError(f"rename: `{self.expression}` has no name {old!r}. {suggest(old, sorted(known))}")
            if not isinstance(new, str) or not NAME.fullmatch(new):
                raise InputError(f"rename: {new!r:.60} cannot be a name. Use letters, digits and _, a letter first.")
        if len({names.get(name, name) for name in known}) < len(known):
            raise InputError(f"rename: two names of `{self.expression}` would become one. Choose another.")
        expression = _LABEL_OR_NAME.sub(lambda match: names.get(match.group(), match.group()), self.expression)
        return Rate(expression, **{names.get(name, name): value for name, value in self.parameters.items()})

    def __repr__(self) -> str:
        return f"Rate({', '.join([repr(self.expression), *(f'{k}={v!r}' for k, v in self.parameters.items())])})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rate, (self.expression, dict(self.parameters))


def _rate(expression: str, parameters: Mapping[str, Any]) -> Rate:
    return Rate(expression, **parameters)


def _names(expression: str) -> set[str]:
    return names_in(parse(expression, "Rate"))


def incidence(kind: str, /, **parameters: Any) -> Rate:
    """A named incidence function: new infections per unit of time.

    | `kind` | Rate |
    |---|---|
    | `bilinear` | `beta * S * I` |
    | `standard` | `beta * S * I / N`; N is the model's own, or else the sum of its compartments |
    | `saturated_in_s` | `beta * S * I / (1 + alpha1 * S)` |
    | `saturated_in_i` | `beta * S * I / (1 + alpha2 * I)` |
    | `beddington_deangelis` | `beta * S * I / (1 + alpha1 * S + alpha2 * I)` |
    | `non_monotone` | `beta * S * I / (1 + alpha2 * I^2)` |

    >>> jaxepi.models.incidence("saturated_in_i", beta=0.3, alpha2=0.1)
    Rate('beta * S * I / (1 + alpha2 * I)', beta=0.3, alpha2=0.1)
    """
    return _named("incidence", _INCIDENCES, kind, parameters)


def treatment(kind: str, /, **parameters: Any) -> Rate:
    """A named treatment function: people treated per unit of time.

    | `kind` | Rate |
    |---|---|
    | `none` | 0: the model loses its treatment flow |
    | `linear` | `r * I` |
    | `constant` | `r if I > 0 else 0` |
    | `steps` | `c2 * I if I > threshold else c1 * I`, or lists of `rates` and `thresholds` |
    | `capacity` | `r * min(I, I0)` |
    | `saturated` | `r * I / (1 + k * I)` |
    | `half_saturation` | `r * I / (omega + I)` |
    | `quadratic` | `I * max(r - g * I, 0)` |
    | `convex` | `r1 * I^2 / (1 + r2 * I)` |

    >>> jaxepi.models.treatment("steps", rates=[0, 1, 2], thresholds=[30, 60]).expression
    'c3 * I if I > threshold2 else c2 * I if I > threshold1 else c1 * I'
    """
    if kind == "steps" and {"rates", "thresholds"} & set(parameters):
        if set(parameters) != {"rates", "thresholds"}:
            raise InputError("treatment 'steps': give either `rates` and `thresholds`, or c1, c2 and threshold.")
        return _steps(parameters["rates"], parameters["thresholds"])
    return _named("treatment", _TREATMENTS, kind, parameters)


def _named(role: str, kinds: Mapping[str, str], kind: str, parameters: Mapping[str, Any]) -> Rate:
    if not isinstance(kind, str) or kind not in kinds:
        raise InputError(f"{role}: unknown kind {kind!r:.60}. {suggest(kind, kinds)}")
    own = _names(kinds[kind]) - {"S", "I", "N"}
    names = dict.fromkeys(name for name in NAME.findall(kinds[kind]) if name in own)
    for name in parameters:
        if name not in names:
            raise InputError(f"{role} {kind!r}, `{kinds[kind]}`, has no parameter {name!r}. {suggest(name, names)}")
    return Rate(kinds[kind], **{**names, **parameters})


def _steps(rates: Sequence[Any], thresholds: Sequence[Any]) -> Rate:
    levels, edges = as_numbers(rates, "steps: rates"), as_numbers(thresholds, "steps: thresholds")
    if not (levels.ndim and edges.ndim and len(edges) and len(levels) == len(edges) + 1):
        raise InputError("treatment 'steps': expected a list of thresholds, and a list of rates that is one longer.")
    if isinstance(edges, np.ndarray) and not all(np.all(a < b) for a, b in itertools.pairwise(edges)):
        raise InputError(f"treatment 'steps': the thresholds must increase, but are {edges.tolist()}. Sort them.")
    names = ["threshold"] if len(edges) == 1 else [f"threshold{i + 1}" for i in range(len(edges))]
    branches = [f"c{i + 2} * I if I > {name} else " for i, name in enumerate(names)]
    values = {f"c{i + 1}": rate for i, rate in enumerate(rates)} | dict(zip(names, thresholds, strict=True))
    return Rate("".join(reversed(branches)) + "c1 * I", **values)


def combine(
    model: Model,
    *,
    incidence: Rate | None = None,
    treatment: Rate | None = None,
    susceptible: str = "S",
    infectious: str = "I",
    to: str | None = None,
) -> Model:
    """Any model of flows, with another incidence, another treatment, or both.

    The incidence becomes the rate of the flow `infection`, or of the only flow that makes new infections. The
    treatment becomes the flow `treatment`. Parameters that only a replaced rate read are dropped.

    Args:
        model: The model.
        incidence: The new incidence.
        treatment: The new treatment.
        susceptible: The compartment that S stands for.
        infectious: The compartment that I stands for, and that treatment takes people from.
        to: Where treated people go. By default, where they went before; or else to R, or else to `susceptible`.

    >>> from jaxepi import models
    >>> models.combine(models.sis(), treatment=models.treatment("capacity", r=0.2, I0=50)).flows["treatment"]
    Flow(from_='I', to='S', rate='r * min(I, I0)')
    """
    unpack(model)
    for role, rate in (("incidence", incidence), ("treatment", treatment)):
        if rate is None:
            continue
        if not isinstance(rate, Rate):
            raise InputError(
                f'{role}: expected jaxepi.models.{role}("kind", ...) or jaxepi.models.Rate("expression", ...), '
                f"not {rate!r:.60}."
            )
        roles = {"S": ("susceptible", susceptible), "I": ("infectious", infectious)}
        roles = {old: pair for old, pair in roles.items() if old in _names(rate.expression)}
        for argument, name in roles.values():
            if name not in model.compartments:
                raise InputError(
                    f"{role}: the model has no compartment {name!r}. Name the one to use with `{argument}=`. "
                    f"{suggest(name, model.compartments)}"
                )
        rate = rate.rename(**{old: name for old, (_, name) in roles.items()})
        if role == "incidence":
            name = _infection(model)
            model = _with_flow(model, name, model.flows[name], rate)
        else:
            target = "R" if "R" in model.compartments else susceptible
            flow = model.flows.get("treatment", Flow(to=target))
            model = _with_flow(model, "treatment", Flow(infectious, to or flow.to), rate)
    return model


def _infection(model: Model) -> str:
    names = [name for name, flow in model.flows.items() if flow.new_infection]
    if "infection" not in model.flows and len(names) != 1:
        raise InputError(
            f"incidence: the model has {len(names)} flows with new_infection = true, so the one to replace is not "
            "clear. Name it `infection`."
        )
    return "infection" if "infection" in model.flows else names[0]


def _parameters_read(model: Model, flow: str | None = None) -> set[str]:
    """The parameters behind one flow, or behind anything in the model."""
    system, _ = unpack(model)
    if flow is not None:
        return system.reads([system.flows[flow].amount] if flow in system.flows else [], "parameter")
    transfers = (node for route in system.transfers.values() for node in (route.amount, *route.times, route.every))
    waits = (node for latch in system.latches.values() for node in latch.waits)
    roots = (*system.dynamics, *system.conditions, *system.define.values(), *system.initial.values())
    return system.reads([node for node in (*roots, *transfers, *waits) if node is not None], "parameter")


def _with_flow(model: Model, name: str, flow: Flow, rate: Rate) -> Model:
    before = _parameters_read(model, name)
    for parameter, value in rate.parameters.items():
        if parameter in _parameters_read(model) - before:
            raise InputError(
                f"{name}: the model already uses {parameter!r} for something else. Give the new rate another name "
                f'for it, with .rename({parameter}="{parameter}_{name}").'
            )
        if value is None and parameter not in model.parameters:
            raise InputError(f"{name}: `{rate.expression}` needs a value for {parameter!r}. Add {parameter}=... to it.")
    declared = {key for section in model.to_dict().values() if isinstance(section, dict) for key in section}
    needs_total = "N" in _names(rate.expression) and "N" not in (*declared, *rate.parameters)
    model = model.replace(
        flows={name: None if rate.expression == "0" else dataclasses.replace(flow, rate=rate.expression)},
        parameters={key: value for key, value in rate.parameters.items() if value is not None},
        define={"N": " + ".join(model.compartments)} if needs_total else {},
    )
    return model.replace(parameters=dict.fromkeys(before - _parameters_read(model)))
