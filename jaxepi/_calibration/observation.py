"""How a column of data arises from a model. Deterministic and stochastic likelihoods share it."""

import dataclasses
import itertools
import math
import numbers
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, suggest
from .._model import Point, System
from .._model.groups import Dims
from .._model.parts import Expression, Part, as_part
from .._model.point import flatten
from .noise import NOISES, Noise
from .totals import running_total

KINDS = ("prevalence", "interval", "cumulative", "increments")
_ROUNDING = 1e-6  # how far, relative to its terms, the solver's error may take a mean outside its range


@dataclasses.dataclass(frozen=True, repr=False)
class Observation(Part):
    """How one column of data arises: an entry of `[observe]`. A dict with the same keys will do.

    Args:
        mean: An expression for what is measured. For every kind but prevalence it is a running total, in which
            the name of a flow stands for everyone who has passed along it. If it differs by group, the data have
            a column for each, such as `cases[North]`.
        noise: `"poisson"`, `"negative_binomial"`, `"binomial"` (`mean` is then a probability), `"normal"`,
            `"lognormal"` (`mean` is then the median), or for a stochastic model `"exact"`.
        kind: `"prevalence"` for a value at an instant; `"interval"` for a count in each reporting interval;
            `"increments"` for a cumulative column, fitted by its rises; `"cumulative"` to fit it as it stands.
        reporting: The fraction that is reported: an expression that multiplies the mean of each row.
        dispersion: Of the negative binomial, whose variance is `mean + mean^2 / dispersion`.
        sd: The standard deviation of normal noise, or of the log for log-normal noise.
        size: For binomial noise, the number sampled, or the column that holds it.
        interval: The length of a reporting interval, `"month"`, or `"previous"` for the time since the row
            before. By default it is the spacing of the rows, if that is regular.
        dated: Whether a row's time is the `"end"` of its interval or the `"start"`. By default it is the end,
            but for months and for the weeks of `read_data`, which are dated by their first day.

    >>> jaxepi.Observation("infection", "poisson", kind="interval", reporting="rho")
    Observation(mean='infection', noise='poisson', kind='interval', reporting='rho')
    """

    mean: str | None = None
    noise: str | None = None
    _: dataclasses.KW_ONLY
    kind: Literal["prevalence", "interval", "cumulative", "increments"] = "prevalence"
    reporting: Expression | None = None
    dispersion: Expression | None = None
    sd: Expression | None = None
    size: str | int | None = None
    interval: float | Literal["month", "previous"] | None = None
    dated: Literal["end", "start"] | None = None


def read_observations(observe: Any) -> dict[str, Observation]:
    """The `[observe]` table, with everything checked that needs neither the model nor the data."""
    if not isinstance(observe, Mapping) or not observe:
        raise InputError(
            'observe: expected a table of data columns, such as cases = { mean = "I", noise = "poisson" }.'
        )
    return {name: _checked(entry, f"observe.{name}") for name, entry in observe.items()}


def _checked(entry: Any, place: str) -> Observation:
    part = as_part(Observation, entry, place, ("mean", "noise"))
    for key, known in (("noise", tuple(NOISES)), ("kind", KINDS), ("dated", ("end", "start"))):
        value = getattr(part, key)
        if not (isinstance(value, str) and value in known) and (key, value) != ("dated", None):
            hint = "Counts of new cases are 'interval'." if value == "incidence" else suggest(value, known)
            raise InputError(f"{place}.{key}: {str(value)[:60]!r} is not known here. {hint}")
    needed = "size" if part.noise == "binomial" else NOISES[str(part.noise)].spread_key
    for key in ("dispersion", "sd", "size"):
        if key == needed and getattr(part, key) is None:
            raise InputError(f"{place}: {part.noise} noise needs `{key}`. Add it.")
        if key != needed and getattr(part, key) is not None:
            raise InputError(f"{place}.{key}: {part.noise} noise has no `{key}`. Remove it, or change the noise.")
    for key in ("interval", "dated"):
        if getattr(part, key) is not None and part.kind != "interval":
            raise InputError(f'{place}.{key}: only counts per interval have this. Add kind = "interval", or remove it.')
    for key in ("reporting", "dispersion", "sd", "size", "interval"):
        value = getattr(part, key)
        worded = isinstance(value, str) and (key != "interval" or value in ("month", "previous"))
        positive = isinstance(value, numbers.Real) and not isinstance(value, bool) and 0 < float(value) < math.inf
        if not (value is None or worded or positive):
            words = {"interval": '"month" or "previous"', "size": "a column"}.get(key, "an expression in quotes")
            raise InputError(f"{place}.{key}: expected a number above zero, or {words}, not {value!r:.60}.")
    return part


class Stream(NamedTuple):
    """An observation resolved against a model. It has a column for each cell of `dims`."""

    name: str
    level: str
    reporting: str
    spread: str
    noise: str
    differenced: bool
    dims: Dims


def resolve(system: System, name: str, part: Observation) -> Stream:
    place, key = f"observe.{name}", NOISES[str(part.noise)].spread_key or "sd"
    if not isinstance(part.mean, str):
        raise InputError(f'{place}.mean: expected an expression in quotes, such as "I", not {part.mean!r:.60}.')
    texts = {
        "mean": part.mean if part.kind == "prevalence" else running_total(system, part.mean, f"{place}.mean"),
        "reporting": str(part.reporting or 1),
        key: str(getattr(part, key) or 1),
    }
    dims = system.groups.ordered(d for key, text in texts.items() for d in system.quantity(text, f"{place}.{key}").dims)
    if not set(dims) <= set(system.groups.names):
        raise InputError(f"{place}: this is a matrix over groups. Multiply it with `@`, or sum it.")
    level, reporting, spread = texts.values()
    return Stream(name, level, reporting, spread, str(part.noise), part.kind in ("interval", "increments"), dims)


class Reading(NamedTuple):
    """What the observations read from a model at one time, in each column."""

    level: Array
    reporting: Array
    spread: Array


@dataclasses.dataclass(frozen=True)
class Design:
    """The observations without their data. It is hashable, so it is a static argument of compiled code.

    Its methods take arrays whose last axis runs over the columns.
    """

    system: System
    streams: tuple[Stream, ...]

    def blocks(self) -> Iterator[tuple[Stream, slice]]:
        ends = itertools.accumulate((self.system.groups.size(stream.dims) for stream in self.streams), initial=0)
        return zip(self.streams, itertools.starmap(slice, itertools.pairwise(ends)), strict=True)

    def by_column(self, of: Callable[[Stream], Any]) -> np.ndarray:
        return np.repeat(
            [of(stream) for stream in self.streams], [self.system.groups.size(s.dims) for s in self.streams]
        )

    @property
    def totals(self) -> frozenset[str]:
        """The flows whose totals are observed."""
        texts = (getattr(stream, field) for stream in self.streams for field in Reading._fields)
        return frozenset(self.system.reads(map(self.system.quantity, texts), "total"))

    def read(self, point: Point) -> Reading:
        def values(field: str) -> Array:
            return flatten(point.value(self.system.quantity(getattr(s, field)), s.dims) for s in self.streams)

        return Reading(*map(values, Reading._fields))

    def mean(self, reading: Reading, opened: Any) -> Array:
        """The mean of each column, given the levels at which their reporting intervals opened."""
        rise = jnp.where(self.by_column(lambda stream: stream.differenced), reading.level - opened, reading.level)
        mean, slack = rise * reading.reporting, _ROUNDING * (1e-3 + jnp.abs(reading.level * reading.reporting))
        least, most = self.ranges()
        mean = jnp.where((mean < least) & (mean >= least - slack), least, mean)
        return jnp.where((mean > most) & (mean <= most + slack), most, mean)

    def ranges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.by_column(lambda s: NOISES[s.noise].least), self.by_column(lambda s: NOISES[s.noise].most)

    def possible(self, mean: Any, spread: Any) -> Any:
        """Where a mean and a spread are those of a distribution."""
        least, most = self.ranges()
        return (mean >= least) & (mean <= most) & (abs(mean) < np.inf) & (spread > 0) & (spread < np.inf)

    def log_prob(self, values: Any, mean: Array, spread: Array, sizes: Any) -> Array:
        """The log-probability of each value: 0 for a gap, and -inf if it cannot happen."""
        gaps = jnp.isnan(values)
        # Harmless stand-ins, or a NaN that is masked out would still spoil the derivatives.
        filled = [jnp.where(gaps, fill, x) for x, fill in ((values, 1.0), (mean, 0.5), (spread, 1.0), (sizes, 2.0))]
        terms = jnp.concatenate(self.each(lambda noise, *block: noise.log_prob(*block), *filled), axis=-1)
        return jnp.where(gaps, 0.0, jnp.where(self.possible(mean, spread), terms, -jnp.inf))

    def each(self, function: Callable[..., Any], *arrays: Any) -> list[Any]:
        """`function(noise, *its columns of the arrays)` for each stream."""
        noises: list[tuple[Noise, slice]] = [(NOISES[stream.noise], cells) for stream, cells in self.blocks()]
        return [function(noise, *(array[..., cells] for array in arrays)) for noise, cells in noises]
