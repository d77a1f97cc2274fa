"""Prior distributions, from text such as `normal(2, 1)` or from numpyro."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, suggest
from .._model import Point, System, Values
from .._model.syntax import parse
from .space import Layout, Space, as_params

Priors = Mapping[str, Any]

# numpyro's class, and the arguments in its order. Those marked + must be positive.
_FAMILIES = {
    "normal": ("Normal", "mean", "+sd"),
    "lognormal": ("LogNormal", "mean of the log", "+sd of the log"),
    "half_normal": ("HalfNormal", "+scale"),
    "exponential": ("Exponential", "+rate"),
    "gamma": ("Gamma", "+shape", "+rate"),
    "inverse_gamma": ("InverseGamma", "+shape", "+scale"),
    "beta": ("Beta", "+a", "+b"),
    "uniform": ("Uniform", "lower", "upper"),
    "log_uniform": ("LogUniform", "+lower", "+upper"),
    "student_t": ("StudentT", "+degrees of freedom", "centre", "+scale"),
    "cauchy": ("Cauchy", "centre", "+scale"),
    "half_cauchy": ("HalfCauchy", "+scale"),
}


class Subject(NamedTuple):
    """What a prior is about: some estimates, or a monotone expression of one."""

    places: tuple[int, ...]
    shape: tuple[int, ...]
    expression: str | None = None


def read_priors(system: System, values: Values, space: Space, priors: Any) -> tuple[dict[Subject, Any], Space]:
    """The distribution of each subject, and the space cut down to where they all have support."""
    if not isinstance(priors, Mapping | None):
        raise InputError('priors: expected a table of distributions by name, such as beta = "normal(2, 1)".')
    laws, lower, upper, covered = {}, space.lower.copy(), space.upper.copy(), np.zeros(len(space.labels), bool)
    for key, given in (priors or {}).items():
        place = f"priors.{str(key)[:60]}"
        subject, law = _subject(system, values, space, key, place), _distribution(system, given, place)
        places, shape = list(subject.places), (*law.batch_shape, *law.event_shape)
        if covered[places].any():
            raise InputError(
                f"{place}: {space.labels[places[covered[places].argmax()]]} has a prior already. Keep one."
            )
        if shape not in ((), subject.shape):
            raise InputError(f"{place}: expected a prior for one number or for the shape {subject.shape}, not {shape}.")
        laws[subject], covered[places] = law, True
        if subject.expression is None:
            for ends, side, pick in ((lower, "lower_bound", np.fmax), (upper, "upper_bound", np.fmin)):
                ends[places] = pick(ends[places], np.ravel(getattr(law.support, side, np.nan)))
        if not (lower < upper).all():
            raise InputError(f"{place}: this prior gives no weight to any value within the bounds. Change one of them.")
    if (improper := ~covered & ~np.isfinite(upper - lower)).any():
        label = space.labels[improper.argmax()]
        raise InputError(
            f"priors: {label} has no prior, and its bounds are infinite. Give it a prior or finite bounds."
        )
    inside = np.where(np.isfinite(upper - lower), (upper - lower) / 100, 1e-2)
    start = np.where(space.start < lower, lower + inside, np.where(space.start > upper, upper - inside, space.start))
    return laws, dataclasses.replace(space, start=start, lower=lower, upper=upper)


def _subject(system: System, values: Values, space: Space, key: Any, place: str) -> Subject:
    if key in space.labels:
        return Subject((space.labels.index(key),), ())
    for name, shape, places in space.layout:
        if name == key:
            fitted = tuple(index for index in places if index >= 0)
            return Subject(fitted, shape if len(fitted) == len(places) else (len(fitted),))
    if str(key).isidentifier() and key not in system.define:
        raise InputError(f"{place}: this is not estimated. {suggest(key, space.labels)} Otherwise give it bounds.")
    node = system.quantity(key, place)
    places = np.flatnonzero(space.among(system.reads([node], "parameter"))).tolist()
    if node.varies or node.dims or len(places) != 1:
        raise InputError(
            f"{place}: a prior can be on an expression of one estimate, such as 1/phi, and this reads {len(places)}. "
            "To put one on R0, make R0 a parameter and define beta from it."
        )
    subject = Subject(tuple(places), (), key)
    grid = space.from_unit(np.linspace(0.005, 0.995, 100)[:, None] + 0 * space.start)
    changes = np.diff(jax.vmap(lambda x: _value(system, space.layout, subject, x, values))(jnp.asarray(grid)))
    if not ((changes > 0).all() or (changes < 0).all()):
        raise InputError(
            f"{place}: this must only rise, or only fall, with {space.labels[places[0]]}. Narrow its bounds."
        )
    return subject


def _distribution(system: System, given: Any, place: str) -> Any:
    from numpyro import distributions

    if isinstance(given, distributions.Distribution):
        if given.is_discrete:
            raise InputError(f"{place}: an estimate is continuous, so its prior must be too.")
        return given
    term = parse(given, place) if isinstance(given, str) else None
    if term is None or term.kind != "call":
        raise InputError(f'{place}: expected a distribution, such as "normal(2, 1)", not {given!r:.60}.')
    if term.value.lower() not in _FAMILIES:
        raise InputError(f"{place}: unknown distribution {term.value[:60]!r}. {suggest(term.value, _FAMILIES)}")
    family, *names = _FAMILIES[term.value.lower()]
    usage = f"{term.value}({', '.join(name.lstrip('+') for name in names)})"
    nodes = [system.quantity(part.text, place) for part in term.parts]
    if len(nodes) != len(names) or any(node.op != "number" for node in nodes):
        raise InputError(f"{place}: write it as {usage}, with numbers.")
    numbers = [float(node.data) for node in nodes]
    for name, number in zip(names, numbers, strict=True):
        if name.startswith("+") and not number > 0:
            raise InputError(f"{place}: in {usage}, the {name[1:]} must be above zero, not {number:g}.")
    if family.endswith("Uniform") and not numbers[0] < numbers[1]:
        raise InputError(f"{place}: in {usage}, the lower end must be below the upper.")
    return getattr(distributions, family)(*map(np.float64, numbers), validate_args=False)


def _value(system: System, layout: Layout, subject: Subject, x: Array, values: Values) -> Array:
    if subject.expression is None:
        return x[np.reshape(subject.places, subject.shape)]
    point = Point(system, 0.0, None, {**values, **as_params(layout, x, values)})
    return point.value(system.quantity(subject.expression))


def log_prior(
    system: System, layout: Layout, subjects: tuple[Subject, ...], laws: tuple[Any, ...], x: Array, values: Values
) -> Array:
    """The log-density of the estimates, but for the constant that truncation to the bounds would add."""
    total = jnp.zeros(())
    for subject, law in zip(subjects, laws, strict=True):

        def read(x: Array, subject: Subject = subject) -> Array:
            return _value(system, layout, subject, x, values)

        value = read(x)
        total += jnp.sum(jnp.where(law.support(value), law.log_prob(value), -math.inf))
        if subject.expression is not None:  # the change of variables
            total += jnp.log(jnp.abs(jax.grad(read)(x)[subject.places[0]]))
    return total
