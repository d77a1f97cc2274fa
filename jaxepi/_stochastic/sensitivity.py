"""`Samples.gradient`: the derivative of an expected outcome, with its standard error."""

import dataclasses
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import ComputationError, InputError
from .._model import dims_of, initial_state
from .._solve.members import is_traced
from .estimates import Estimate, mean
from .gradients import DIFFERENCES, Sensitivities, blind_spot, directions, shifted
from .paths import Member, Sampler, run_all
from .process import Problem

if TYPE_CHECKING:
    from .samples import Samples

Outcome = Callable[["Samples"], Any]


class Unfollowed(Exception):
    """An outcome has asked for the peak of an expression that the differentiated runs do not follow yet."""


def gradient(runs: "Samples", outcome: Outcome, names: list[str], difference: Any) -> dict[str, Estimate]:
    system = runs._method.system
    if is_traced(runs):
        raise InputError('gradient: under a JAX transformation, differentiate method="sde" with jax.grad instead.')
    if not callable(outcome):
        raise InputError('outcome: expected a function of the runs, such as `lambda runs: runs.peak("I")`.')
    if not names or len(set(names)) < len(names):
        raise InputError("names: expected one or more parameters, each once.")
    members, problem = runs._members, runs._problem
    for name in names:
        dims = dims_of(system, name)
        if name not in (*problem.values, *members.values):  # an initial value that is an expression
            starts = jax.vmap(lambda _, own: initial_state(system, problem.t0, {**problem.values, **own}))(*members)
            value = runs._block(np.asarray(starts), dims, system.compartments[name].cells)
            members = members._replace(values={**members.values, name: value})
    shapes = tuple(
        (name, np.shape(members.values[name])[1:] if name in members.values else np.shape(problem.values[name]))
        for name in names
    )
    if difference is None:
        terms = _derivatives(runs, outcome, members, problem, shapes)
    else:
        terms = _differences(runs, outcome, members, problem, shapes, difference)
    value, error = mean(terms)
    ends = np.cumsum([np.prod(shape, dtype=int) for _, shape in shapes])[:-1]
    return {
        name: Estimate(*(part.reshape((*part.shape[:-1], *shape))[()] for part in parts))
        for (name, shape), *parts in zip(shapes, np.split(value, ends, -1), np.split(error, ends, -1), strict=True)
    }


def _differences(
    runs: "Samples", outcome: Outcome, members: Member, problem: Problem, shapes: Any, difference: Any
) -> np.ndarray:
    columns = []
    if runs._method.name != "ssa":  # or the default step could differ between the two sides
        problem = problem._replace(step=np.min(runs.leap))
    for name, shape in shapes:
        step = difference.get(name) if isinstance(difference, Mapping) else difference
        if not isinstance(step, numbers.Real) or not 0 < float(step) < np.inf:
            raise InputError(f"difference: expected a positive step for {name!r}, not {step!r:.60}.")
        for axis in np.eye(np.prod(shape, dtype=int)):
            sides = []
            for sign in (1, -1):
                inputs = shifted(members, problem, {name: sign * float(step) * axis.reshape(shape)})
                side = type(runs)(runs._method, *inputs, run_all(Sampler(runs._method), *inputs))
                if not side.ok.all():
                    raise ComputationError(f"With {name!r} moved by {sign * float(step):g}: {side.status}")
                sides.append(side._values(outcome(side)).astype(float))
            columns.append((sides[0] - sides[1]) / (2 * float(step)))
    return np.stack(columns, axis=-1)


def _derivatives(runs: "Samples", outcome: Outcome, members: Member, problem: Problem, shapes: Any) -> np.ndarray:
    """For each run, an estimate of the derivatives, along the last axis."""
    for name, _ in shapes:
        if reason := blind_spot(runs._method, name):
            raise InputError(f"the derivative in {name!r} would be biased: {reason}. {DIFFERENCES}")
    following, jumps = _following(runs, outcome), runs._method.name != "sde"
    function = Sensitivities(dataclasses.replace(following, scored=jumps), shapes)
    (ys, peaks, scores), result = run_all(function, members, problem)
    values = runs._values(outcome(type(runs)(following, members, problem, result)))
    if not jumps and not np.issubdtype(values.dtype, np.floating):
        raise InputError(
            "outcome: it is true or false, so it does not change along a path of the Langevin equation. Use "
            'method="tau" or "ssa", or pass `difference=`.'
        )
    if np.any(scores[:, 1] != 0):
        raise InputError(
            "the derivative would be biased: a rate is zero here but would not be after the change, and runs hold no "
            "events of it to weigh. Take the derivative a little away from zero, or pass `difference=`."
        )

    def along(vector: Any) -> Any:
        """The outcome as it changes with each path's events, or its noise, held fixed."""
        moved = result._replace(ys=result.ys + ys @ vector, peaks=result.peaks + peaks @ vector)
        inputs = shifted(members, problem, directions(shapes, vector))
        return jnp.asarray(outcome(type(runs)(following, *inputs, moved)), float)

    terms = np.asarray(jax.jacfwd(along)(jnp.zeros(function.size)))
    if jumps:
        # The mean of the other runs is a baseline that takes away variance and adds no bias.
        centred = (values - values.mean(axis=0)) * len(values) / max(len(values) - 1, 1)
        terms = terms + centred[..., None] * scores[:, 0].reshape(len(values), *[1] * (values.ndim - 1), -1)
    return terms


def _following(runs: "Samples", outcome: Outcome) -> Any:
    """The method that follows every peak which the outcome reads."""
    method = dataclasses.replace(runs._method, scored=True)
    while True:
        width = method.system.size + sum(method.system.groups.size(node.dims) for node in method.watched)
        blank = np.zeros((len(runs.ok), width))
        probe = type(runs)(method, runs._members, runs._problem, runs._result._replace(peaks=blank, peak_times=blank))
        try:
            jax.eval_shape(outcome, probe)
        except Unfollowed as missing:
            method = dataclasses.replace(method, peaks=(*method.peaks, missing.args[0]))
        except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError):
            raise InputError(
                "outcome: write it with jax.numpy and no Python branches, or pass `difference=`."
            ) from None
        else:
            return method
