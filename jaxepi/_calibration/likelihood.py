"""The likelihood of data under the deterministic model, and the one compiled program that every search calls."""

import dataclasses
import functools
import itertools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._errors import ComputationError, InputError
from .._model import Model, Params, Point, System, Values, initial_state, unpack
from .._model.calendar import to_days
from .._model.groups import as_numbers
from .._solve import simulate
from .._solve.compiled import solve
from .._solve.problem import Method, Problem
from .._solve.simulate import check_initial
from .._solve.simulate import pose as pose_solve
from .._solve.solution import field_of
from .observation import Design
from .observed import Data, Observe, Observed, Rows, align, padded
from .space import Bounds, Layout, Space, as_params

_MOST_SCORED = 32  # with more estimates, one adjoint solve is far cheaper than the Jacobian


@dataclasses.dataclass(frozen=True)
class Form:
    """What selects the compiled code."""

    method: Method
    design: Design
    layout: Layout
    start: str | None  # the expression of the start time, if it is not a number

    @functools.cached_property
    def _hash(self) -> int:
        return hash((self.method, self.design, self.layout, self.start))

    def __hash__(self) -> int:
        return self._hash


@functools.lru_cache(maxsize=256)
def _shared(form: Form) -> Form:
    """One object for equal forms. Comparing two anew on every call would take longer than the solve."""
    return form


class Inputs(NamedTuple):
    """What may change without compiling again."""

    problem: Problem
    rows: Rows
    floors: Any  # by column: how far a guarded search keeps a mean from the end of its range


class Prediction(NamedTuple):
    mean: Any  # by time and column
    spread: Any
    sizes: Any  # of each switch: how large the quantities are that it compares
    ok: Any


class Evaluation(NamedTuple):
    value: Any
    gradient: Any
    information: Any  # Fisher's, where the Jacobian was taken
    terms: Any  # of the log-likelihood, by time and column
    prediction: Prediction


def start_time(form: Form, values: Values, t0: Any) -> Any:
    system = form.method.system
    return t0 if form.start is None else Point(system, 0.0, None, values).value(system.quantity(form.start))


@functools.cache
def _steering(system: System) -> set[str]:
    """The names that the solver reads."""
    routes, latches = system.transfers.values(), system.latches.values()
    timing = [*(n for r in routes for n in (r.amount, r.every, *r.times)), *(n for x in latches for n in x.waits)]
    roots = [*system.dynamics, *system.conditions, *system.initial.values(), *filter(None, timing)]
    return system.reads(roots, "parameter") | system.reads(roots, "series") | {*system.compartments, *system.functions}


def predict(form: Form, params: Values, inputs: Inputs) -> Prediction:
    """The mean and the spread of every column at every time."""
    system, design, rows = form.method.system, form.design, inputs.rows
    values = {**inputs.problem.values, **params}
    t0 = start_time(form, values, inputs.problem.t0)
    # Each number that the solver is differentiated in costs about a solve, so it is spared those of the noise.
    steering = {name: x if name in _steering(system) else lax.stop_gradient(x) for name, x in values.items()}
    ts = jnp.maximum(rows.ts, lax.stop_gradient(t0))
    method = dataclasses.replace(form.method, totals=design.totals)
    result = solve(method, inputs.problem._replace(values=steering, ts=ts, t0=t0))
    ys = jnp.where((rows.ts < t0)[:, None], initial_state(system, t0, values), result.ys)

    def read(t: Array, y: Array, regime: Array) -> tuple[Any, Array, Array]:
        point = field_of(system, values, inputs.problem.widths, regime).point(t, y)
        return design.read(point), jnp.abs(point.surfaces()), point.magnitudes()

    reading, distances, magnitudes = jax.vmap(read)(ts, ys, result.regimes)
    mean = design.mean(reading, jnp.take_along_axis(reading.level, rows.since, axis=0, mode="clip"))
    nearest = jnp.max(jnp.where(distances == jnp.min(distances, axis=0), magnitudes, 0.0), axis=0)
    sizes = lax.stop_gradient(jnp.maximum(nearest / 2, jnp.max(magnitudes, axis=0) / 100))
    ok = result.code == 0
    return Prediction(mean * jnp.where(ok, 1.0, jnp.nan), reading.spread, sizes, ok)


def _guarded(design: Design, mean: Array, floors: Array) -> Array:
    return mean + floors * (1 - 2 * mean / np.where(design.ranges()[1] == 1, 1, np.inf))


def log_terms(design: Design, mean: Array, spread: Array, inputs: Inputs) -> Array:
    return design.log_prob(inputs.rows.values, _guarded(design, mean, inputs.floors), spread, inputs.rows.sizes)


def log_likelihood(form: Form, params: Values, inputs: Inputs) -> Array:
    """For use under any JAX transformation. It is -inf where the model cannot be solved."""
    return jnp.sum(log_terms(form.design, *predict(form, params, inputs)[:2], inputs))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(form: Form, scored: bool, x: Array, inputs: Inputs) -> Evaluation:
    design, seen = form.design, ~jnp.isnan(inputs.rows.values)

    def moments(x: Array) -> tuple[tuple[Array, Array], Prediction]:
        prediction = predict(form, as_params(form.layout, x, inputs.problem.values), inputs)
        return (prediction.mean, prediction.spread), prediction

    def total(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        terms = log_terms(design, *pair, inputs)
        return jnp.sum(terms), terms

    if not scored:
        pair, pull_back, prediction = jax.vjp(moments, x, has_aux=True)
        (value, terms), scores = jax.value_and_grad(total, has_aux=True)(pair)
        return Evaluation(value, pull_back(scores)[0], None, terms, prediction)
    jacobians, prediction = jax.jacfwd(moments, has_aux=True)(x)
    (value, terms), scores = jax.value_and_grad(total, has_aux=True)(prediction[:2])
    mean = _guarded(design, prediction.mean, inputs.floors)
    blocks = design.each(
        lambda noise, *block: jnp.stack(jnp.broadcast_arrays(*noise.information(*block))),
        *(mean, prediction.spread, inputs.rows.sizes),
    )
    weights = jnp.where(seen, jnp.concatenate(blocks, axis=-1), 0.0).reshape(-1, 1)
    jacobian = jnp.where(seen[..., None], jnp.stack(jacobians), 0.0).reshape(-1, len(x))
    gradient = jnp.sum(jnp.stack(scores).reshape(-1, 1) * jacobian, axis=0)
    return Evaluation(
        value, gradient, jnp.matmul(jacobian.T, weights * jacobian, precision="highest"), terms, prediction
    )


_on_device = jax.jit(lambda tree: tree)  # several times quicker than device_put for many small arrays


class Likelihood:
    """A model, its data and what is to be estimated, checked and ready to evaluate. Making one compiles no solve."""

    def __init__(
        self,
        model: Model,
        data: Data,
        observe: Observe,
        bounds: Bounds,
        *,
        params: Params | None = None,
        time: str | None = None,
        t0: Any = 0.0,
        **solving: Any,
    ) -> None:
        system, _ = unpack(model)
        self.model = model = with_values(model, params or {})
        self.observed: Observed = align(model, data, observe, time)
        self.space = space = Space.of(model, bounds)
        self.solving, design, rows = solving, self.observed.design, padded(self.observed.rows)
        for stream in design.streams:
            if stream.noise == "exact":
                raise InputError(
                    f"observe.{stream.name}.noise: a deterministic model cannot pass exactly through data. Choose a "
                    "noise such as 'poisson', or fit the stochastic model."
                )
        start, t0, self.moving_start = read_start(system, t0, space)
        method, problem = pose(model, rows.ts, t0, **solving)
        self.form = _shared(Form(method, design, space.layout, start))
        self.first = self.start_time(space.start, problem)
        if not self.moving_start:
            self.observed.check_start(self.first)
        smallest = np.min(np.where(rows.values > 0, rows.values, 1e3), axis=0)
        floors = design.by_column(lambda s: {"normal": 0.0, "binomial": 1e-12}.get(s.noise, 1e-9))
        floors = floors * np.where(design.by_column(lambda s: s.noise == "lognormal"), smallest, 1.0)
        self.guarded: Inputs = _on_device(Inputs(problem, rows, floors))
        self.inputs = self.guarded._replace(floors=_on_device(0 * floors))
        self.scored = len(space.labels) <= _MOST_SCORED

    def evaluate(self, x: np.ndarray, inputs: Inputs | None = None, *, scored: bool | None = None) -> Evaluation:
        """The log-likelihood with its derivatives. Its arrays are JAX's: convert only those that are needed."""
        return _evaluate(self.form, scored or self.scored, x, self.inputs if inputs is None else inputs)

    def smoothed(self, widths: np.ndarray) -> Inputs:
        return self.guarded._replace(problem=self.guarded.problem._replace(widths=_on_device(widths)))

    def start_time(self, x: np.ndarray, problem: Problem | None = None) -> float:
        problem = problem or self.inputs.problem
        return float(start_time(self.form, {**problem.values, **self.space.params(x)}, problem.t0))

    def require_finite(self, x: np.ndarray, lead: str) -> Evaluation:
        """The evaluation at `x`, or an error that says which observation cannot be explained, and why."""
        result: Evaluation = jax.device_get(self.evaluate(x))
        if np.isfinite(result.value):
            return result
        shown = itertools.islice(zip(self.space.labels, x, strict=True), 12)
        lead = f"{lead} At {', '.join(f'{label} = {value:.6g}' for label, value in shown)}"
        if not result.prediction.ok:
            t0, params = self.start_time(x), self.space.params(x)
            ts = np.maximum(self.observed.rows.ts, t0)
            run = simulate(self.model, ts, params, t0=t0, throw=False, **self.solving)
            raise ComputationError(f"{lead}, the model cannot be solved. {run.status}")
        failed = np.argwhere(~np.isfinite(result.terms))
        if not len(failed):
            raise ComputationError(f"{lead}, the log-likelihood overflows. Rescale the data, or narrow the bounds.")
        row, column = failed[0]
        mean, spread = result.prediction.mean[row, column], result.prediction.spread[row, column]
        design = self.observed.design
        least, most = (ends[column] for ends in design.ranges())
        if not 0 < spread < np.inf:
            cause = f" with a dispersion or sd of {spread:g}. Keep that above zero"
        elif mean < least and design.by_column(lambda stream: stream.differenced)[column]:
            cause = ". The mean of a count must be a running total that never falls: name a flow"
        elif not least <= mean <= most:
            cause = f", outside the range of its noise, {least:g} to {most:g}. Check the expression of the mean"
        else:
            cause = ", which leaves no chance of that. Start the model earlier, seed it, or add a background rate"
        raise ComputationError(
            f"{lead}, the likelihood is zero or undefined for {self.observed.describe(row, column)}, where the model "
            f"predicts {mean:g}{cause}.{f' {len(failed) - 1} more rows fail too.' * (len(failed) > 1)}"
        )


def with_values(model: Model, params: Params) -> Model:
    """The model with other numbers. Its structure stays the same, so nothing that uses it compiles again."""
    return eqx.tree_at(lambda model: model._values, model, unpack(model, params)[1]) if len(params) else model


def read_start(system: System, t0: Any, space: Space) -> tuple[str | None, float, bool]:
    """The start time as an expression or else a number, and whether it depends on the estimates."""
    start_date = system.declaration.start_date
    if isinstance(t0, str) and not (t0[:4].isdigit() and t0[4:5] == t0[7:8] == "-"):
        node = system.quantity(t0, "t0")
        if node.varies or node.dims:
            raise InputError("t0: the start time is one number. Write it with parameters alone.")
        return t0, 0.0, bool(space.among(system.reads([node], "parameter")).any())
    number = to_days(t0, start_date, "t0") if isinstance(t0, str) else as_numbers(t0, "t0", start_date)
    if number.ndim or not np.isfinite(number):
        raise InputError(f"t0: expected one time, a date or the name of a parameter, not {t0!r:.60}.")
    return None, float(number), False


def pose(
    model: Model,
    ts: np.ndarray,
    t0: float,
    *,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: Any = "tsit5",
    max_steps: int = 100_000,
) -> tuple[Method, Problem]:
    """The solve that `simulate` would make, without making it."""
    system, values = unpack(model)
    check_initial(system, values)
    method, problem = pose_solve(system, values, ts, None, None, rtol, atol, solver, max_steps, (), None)
    return method, problem._replace(t0=np.float64(t0))
