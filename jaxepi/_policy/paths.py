"""Measures of sample paths."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from .._errors import InputError
from .._model import Model, Values, unpack
from .._stochastic import Samples, sample
from .batches import Batch
from .measures import START, Gauges, Measure, OfSolution, in_order, with_values
from .runs import Measured, Settings

_CHUNK = 64  # the same for any number of paths, so that it is compiled once


def check_measures(measures: Sequence[Measure]) -> None:
    if any(measure.kind == "endemic" for measure in measures):
        raise InputError(
            "method: a sample path never settles, so it has no endemic(...) level. Use an average over time, such as "
            "integral(I if t > 100 else 0) / 100."
        )


@functools.partial(jax.jit, static_argnums=0)
def _of_each(function: OfSolution, samples: Samples, values: Values, draws: Values) -> Array:
    def one(index: Any, drawn: Values) -> Array:
        return function(samples.member(index), {**values, **drawn})

    return jax.vmap(one)(np.arange(len(samples.ok)), draws)


def sample_measures(
    model: Model, measures: Sequence[Measure], batch: Batch, settings: Settings, start: str | None, guided: bool
) -> Measured:
    """Each measure on each path. Paths start together, so a `start` that is drawn is taken at the model's value."""
    assert batch.sampling is not None
    check_measures(measures)
    gauges = Gauges(in_order(measures))
    model = gauges.fit(model)
    t0 = unpack(model)[1][start] if start else settings.t0
    model = with_values(model, {START: t0}) if START in unpack(model)[1] else model
    ts = np.maximum(settings.ts if any(measure.function for measure in measures) else settings.ts[[0, -1]], t0)
    draws = batch.without([start or ""]).draws
    options = {"t0": t0, "peaks": gauges.peaks(), "chunk_size": _CHUNK, "throw": False, **batch.sampling}
    samples = sample(model, ts, draws, n=batch.size, **options)
    if (samples.status.reason == "not_whole").any():
        raise InputError(str(samples.status))
    values = unpack(model)[1]
    measured = [
        _of_each(measure.function, samples, values, draws)
        if measure.function
        else gauges.read(measure, samples, values, guided)
        for measure in measures
    ]
    return Measured([np.asarray(array) for array in measured], None, None if samples.ok.all() else str(samples.status))
