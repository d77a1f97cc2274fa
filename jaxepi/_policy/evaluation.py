"""`outcomes`: objectives and constraints evaluated without optimising."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .._errors import ComputationError, InputError
from .._model import Model, Params, unpack
from .._solve import Solution
from .._solve.members import is_traced
from .._solve.simulate import smoothing_widths
from .bench import Setup, evaluate
from .formulas import Builder, Outcome
from .measures import Gauges, in_order
from .runs import Settings, measure_run


def by_name(expressions: Any, place: str) -> dict[str, Outcome]:
    """One outcome, a list or a table of them, as a table."""
    if isinstance(expressions, Mapping) and expressions:
        return dict(expressions)
    listed = [expressions] if isinstance(expressions, str) or callable(expressions) else expressions
    if not isinstance(listed, Sequence) or not listed:
        raise InputError(f'{place}: expected an outcome such as "peak(I)", or a list or a table of them.')
    return {str(getattr(item, "__name__", item)): item for item in listed}


@functools.partial(jax.jit, static_argnums=(0, 1))
def _measures(gauges: Gauges, solver: Any, model: Model, settings: Settings) -> tuple[list[Array], Solution]:
    return measure_run(gauges, model, settings, solver, False)


def outcomes(
    model: Model,
    expressions: Outcome | Sequence[Outcome] | Mapping[str, Outcome],
    params: Params | None = None,
    *,
    horizon: Any,
    t0: Any = 0.0,
    smoothing: Any = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: Any = "tsit5",
    throw: bool = True,
) -> Any:
    """Outcomes of one run, from the solver itself and so free of any grid of times. They work under JAX as
    `simulate` does, with exact derivatives.

    An expression combines parameters with these measures, in which `x` is any expression of the model:

    - `peak(x)`, `peak_time(x)` and `final(x)`;
    - `total(flow)`: how many passed along a flow or transfer;
    - `integral(x)`, or `integral(x, rate)` for the integral of `x * exp(-rate * (t - t0))`;
    - `duration(condition)`: for how long a condition such as `I > 100` held;
    - `extinction_time(x)` or `extinction_time(x, level)`: the time from which x stays at or below the level, or
      infinity if it is above it at the horizon;
    - `endemic(x)`: x at the stable equilibrium that the run is approaching at the horizon, or NaN if there is none.

    Args:
        model: The model.
        expressions: One expression, which gives its value, or a list or a table of them, which gives a dict.
        params: As in `simulate`, like the arguments after `horizon`.
        horizon: The time or date at which the run ends.

    >>> model = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
    >>> print(jaxepi.outcomes(model, "duration(x > 0.5)", horizon=1).round(6))  # log(2)
    0.693147
    """
    setup = Setup.of(model, params, horizon, t0, None, rtol, atol, solver)
    system, values = unpack(setup.model)
    if smoothing is not None:
        smoothing_widths(system, smoothing)
    builder, named = Builder(system, None, None), by_name(expressions, "outcomes")
    entries = {name: builder.add("outcomes", builder.read(item, "outcomes"))[0] for name, item in named.items()}
    formulas = builder.build()
    gauges = Gauges(in_order(formulas.measures))
    settings = setup.settings._replace(smoothing=smoothing)
    measured, solution = _measures(gauges, setup.solver, gauges.fit(setup.model), settings)
    if throw and not is_traced((solution, jnp.zeros(()))) and not solution.ok:
        raise ComputationError(str(solution.status))
    runs = [measured[gauges.measures.index(measure)][None] for measure in formulas.measures]
    vector = evaluate(formulas, 1, {name: values[name] for name in formulas.reads}, {}, runs)
    results = {
        name: vector[cells[0] : cells[-1] + 1].reshape(system.groups.shape(dims))
        for name, (dims, cells) in entries.items()
    }
    return next(iter(results.values())) if isinstance(expressions, str) or callable(expressions) else results
