"""`simulate`: check what the user gave, solve, and raise if that failed."""

from collections.abc import Mapping, Sequence
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from .. import _limits
from .._errors import ComputationError, InputError, suggest
from .._model import Model, Params, System, Values, unpack
from .._model.groups import as_numbers
from .members import check_count, is_traced, resolve_plan
from .problem import Method, Plan, Problem, epsilon
from .solution import Solution, solution_of, watch
from .steps import resolve_solver

Smoothing = float | jax.Array | Mapping[str, Any] | None


def simulate(
    model: Model,
    ts: Any,
    params: Params | None = None,
    *,
    t0: Any = None,
    smoothing: Smoothing = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: str | diffrax.AbstractSolver = "tsit5",
    max_steps: int = 2_000_000,
    peaks: Sequence[str] = (),
    plan: Plan | None = None,
    throw: bool = True,
) -> Solution:
    """Solve a model exactly, in Filippov's sense, or with its switches smoothed.

    It works under `jax.jit`, `vmap`, `grad`, `jacfwd` and `hessian`, with exact derivatives through every
    switch. New values of the parameters, times or tolerances do not recompile it.

    Args:
        model: The model.
        ts: Sorted output times, or dates. They do not change the steps that the solver takes.
        params: Values that override the model's: parameters, initial values by compartment, series, functions.
        t0: When the run starts; by default, at `ts[0]`.
        smoothing: The width of a logistic curve that replaces each switch, in the units of what it compares.
            A dict gives widths to some of `model.switches`; kinks and switches in time may be left exact.
        rtol: The relative tolerance of a step. In float32 it is at least 1e-5.
        atol: The absolute tolerance; by default, `rtol / 100` of the smallest initial value that is not zero.
        solver: A Runge-Kutta solver of diffrax, or its name. For a stiff model use `"kvaerno5"`.
        max_steps: When to give up. It costs no memory.
        peaks: Expressions for `Solution.peak` to follow in this solve. Compartments always are.
        plan: How `vmap` runs many solves: `"sequential"` (the default on a CPU) or `"batched"`.
        throw: Whether a failed solve raises. If not, and always under a JAX transformation, it gives NaN from
            the failure on, with `ok` false.

    >>> model = jaxepi.Model(initial={"x": -1}, equations={"x": "2 - sign(x)"})
    >>> jaxepi.simulate(model, [0, 1, 2]).events.to_dataframe().round(4)
            t      kind   switch
    0  0.3333  crossing  sign(x)
    """
    system, values = unpack(model, params)
    check_initial(system, values)
    method, problem = pose(system, values, ts, t0, smoothing, rtol, atol, solver, max_steps, peaks, plan)
    solution = solution_of(method, problem)
    if throw and not is_traced(solution) and np.asarray(solution._result.code):
        raise ComputationError(str(solution.status))
    return solution


def pose(
    system: System,
    values: Values,
    ts: Any,
    t0: Any,
    smoothing: Smoothing,
    rtol: Any,
    atol: Any,
    solver: Any,
    max_steps: int,
    peaks: Sequence[str],
    plan: Plan | None,
) -> tuple[Method, Problem]:
    """The arguments of `simulate`, checked."""
    method = Method(system, resolve_solver(solver), (), resolve_plan(plan))
    if peaks:
        method = watch(method, [peaks] if isinstance(peaks, str) else peaks)
    ts, t0 = check_times(system, ts, t0)
    return method, Problem(
        values=values,
        ts=ts,
        t0=t0,
        rtol=_at_least(_positive(rtol, "rtol"), 1e-5 if epsilon() > 1e-10 else 1e-15),
        atol=np.float64(0) if atol is None else _positive(atol, "atol"),
        widths=None if smoothing is None else smoothing_widths(method.system, smoothing),
        max_steps=np.int32(check_count(max_steps, "max_steps")),
        skipped_events=np.int32(0),
    )


def check_times(system: System, ts: Any, t0: Any) -> tuple[Any, Any]:
    """The output times and the start as numbers, from numbers or dates."""
    start_date = system.declaration.start_date
    if isinstance(ts, Sequence):  # before a vast range is written out
        _check_outputs(system, len(ts))
    ts = as_numbers(ts, "ts", start_date)
    if ts.ndim != 1 or not len(ts):
        raise InputError("ts: expected a list of output times, such as np.linspace(0, 100, 101).")
    _check_outputs(system, len(ts))
    if not is_traced(ts):
        ts = np.asarray(ts)
        if not np.isfinite(ts).all():
            raise InputError(f"ts: entry {np.isfinite(ts).argmin()} is not finite. Remove it.")
        if (falls := ts[1:] < ts[:-1]).any():
            at = int(falls.argmax())
            raise InputError(
                f"ts: the times are not sorted: {ts[at + 1]:g} (entry {at + 1}) follows {ts[at]:g}. Sort them."
            )
    t0 = ts[0] if t0 is None else as_numbers(t0, "t0", start_date)
    if np.ndim(t0):
        raise InputError("t0: expected one time.")
    if not is_traced((ts, t0)) and not -np.inf < np.asarray(t0) <= ts[0]:
        raise InputError(f"t0: the run starts at {float(t0):g}, but the first output is at {ts[0]:g}. Start no later.")
    return ts, t0


def _check_outputs(system: System, count: int) -> None:
    if count * system.width > _limits.OUTPUTS:
        raise InputError(
            f"ts: {count:,} times of {system.width:,} values each is over the limit of {_limits.OUTPUTS:,} outputs. "
            "Ask for fewer times; peaks and totals do not depend on them."
        )


def check_initial(system: System, values: Values) -> None:
    for name, block in system.compartments.items():
        value = values.get(name)
        if value is None or isinstance(value, Tracer) or not system.nonnegative[block.cells.start]:
            continue
        if np.asarray(value).min() < 0:
            raise InputError(f"initial.{name}: a compartment cannot start below zero, at {np.min(value):g}.")


def _positive(value: Any, place: str) -> Any:
    number = as_numbers(value, place)
    if number.ndim or not (is_traced(number) or 0 < np.asarray(number) < np.inf):
        raise InputError(f"{place}: expected one positive number, not {value!r:.60}.")
    return number


def _at_least(value: Any, least: float) -> Any:
    return (jnp if is_traced(value) else np).maximum(value, least)


def smoothing_widths(system: System, smoothing: Any) -> Any:
    """The width of each entry of the system's switches."""
    switches, xp = system.switches, jnp if is_traced(smoothing) else np
    if not isinstance(smoothing, Mapping):
        return xp.full(switches.count, _positive(smoothing, "smoothing"))
    labels = sorted({switch.label for switch in switches.all})
    for label in smoothing:
        if label not in labels:
            raise InputError(f"smoothing: the model has no switch {label!r}. {suggest(label, labels)}")
    for switch in switches.sliding:
        if switch.label not in smoothing:
            raise InputError(f"smoothing: `{switch.label}` can slide, so it needs a width too. Add it to the dict.")
    widths = xp.zeros(switches.count)
    for label, width in smoothing.items():
        named = switches.mask(switch for switch in switches.all if switch.label == label)
        widths = xp.where(named, _positive(width, f"smoothing[{label!r}]"), widths)
    return widths
