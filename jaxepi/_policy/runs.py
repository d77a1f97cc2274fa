"""Solving a model for its measures and their derivatives, once or for each of many draws.

One compiled program serves every start, every draw, the final check and the trajectories of the report.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Model, Values, unpack
from .._model.point import flatten
from .._solve import Solution, simulate
from .._solve.derivatives import unless_failed
from .._solve.members import resolve_plan, usable_cores
from .measures import START, Gauges, Measure, free_measures, in_order, with_values

_SMALL_MODEL = 64  # states and totals; below this, all the measures that a solve has anyway are returned
_ONE_PASS = 8  # the solver carries derivatives in this many numbers along in one pass
_CHUNK_NUMBERS = 2**16


class Settings(NamedTuple):
    """The numbers that `simulate` takes."""

    ts: Any
    t0: Any
    rtol: Any
    atol: Any
    smoothing: Any = None


class Measured(NamedTuple):
    """Each measure with a leading axis of runs, its derivatives along a last axis, and why a run failed, if any did."""

    values: list[np.ndarray]
    slopes: list[np.ndarray] | None
    failure: str | None


def measure_run(
    gauges: Gauges, model: Model, settings: Settings, solver: Any, guided: Any
) -> tuple[list[Array], Solution]:
    """Each of the gauges' measures in one run of a model that has them fitted."""
    ts, t0, rtol, atol, smoothing = settings
    if START in unpack(model)[1]:
        model = with_values(model, {START: jnp.asarray(t0, float)})
    options = {"rtol": rtol, "atol": atol, "smoothing": smoothing, "solver": solver, "throw": False}
    solution = simulate(model, ts, t0=t0, peaks=gauges.peaks(), **options)
    values = [gauges.read(measure, solution, unpack(model)[1], guided) for measure in gauges.measures]
    return [unless_failed(value, solution.ok) for value in values], solution


@dataclasses.dataclass(frozen=True)
class Program:
    """All that selects the compiled code. A run's numbers come as one row, which holds the leaves of its model."""

    structure: Any
    leaves: tuple[tuple[tuple[int, ...], str], ...]  # the shape and type of each
    gauges: Gauges
    decided: tuple[str, ...]
    backward: bool
    solver: Any
    start: str | None  # the parameter that is the time of the start, if there is one

    def model(self, row: Any) -> Model:
        parts = (jnp if isinstance(row, jax.Array) else np).split(row, np.cumsum(self.sizes)[:-1])
        leaves = [part.reshape(shape).astype(dtype) for part, (shape, dtype) in zip(parts, self.leaves, strict=True)]
        return jax.tree.unflatten(self.structure, leaves)

    @property
    def sizes(self) -> list[int]:
        return [int(np.prod(shape)) for shape, _ in self.leaves]


@functools.partial(jax.jit, static_argnums=0)
def _run_one(program: Program, row: Array, settings: Settings, guided: Array) -> tuple[Array, Array, Array, Solution]:
    model = program.model(row)

    def measures(chosen: Sequence[Array]) -> tuple[Array, tuple[Array, Solution]]:
        decided, timed = with_values(model, dict(zip(program.decided, chosen, strict=True))), settings
        if program.start:
            t0 = unpack(decided)[1][program.start]
            timed = settings._replace(t0=t0, ts=jnp.maximum(settings.ts, lax.stop_gradient(t0)))
        values, solution = measure_run(program.gauges, decided, timed, program.solver, guided)
        return flatten(values), (flatten(values), solution)

    if not program.decided:
        _, (values, solution) = measures([])
        return values, jnp.zeros((len(values), 0)), solution.ok, solution
    chosen = [unpack(model)[1][name] for name in program.decided]
    blocks, (values, solution) = (jax.jacrev if program.backward else jax.jacfwd)(measures, has_aux=True)(chosen)
    slopes = jnp.concatenate([block.reshape(len(values), x.size) for block, x in zip(blocks, chosen, strict=True)], 1)
    return values, slopes, solution.ok, solution


@functools.partial(jax.jit, static_argnums=(0, 1))
def _run_rows(program: Program, plan: str, rows: Array, count: Array, settings: Settings, guided: Array) -> Any:
    """The first `count` rows, and the solution of the last of them. `count` is a number, so it selects no code."""

    def one(row: Array) -> Any:
        return _run_one(program, row, settings, guided)

    if plan == "batched":
        *tables, solutions = jax.vmap(one)(rows)
        return tables, jax.tree.map(lambda leaf: leaf[count - 1], solutions)

    def step(index: Array, state: Any) -> Any:
        *results, solution = one(rows[index])
        return [table.at[index].set(result) for table, result in zip(state[0], results, strict=True)], solution

    *shapes, solution = jax.eval_shape(one, rows[0])
    tables = [jnp.zeros((len(rows), *shape.shape), shape.dtype) for shape in shapes]
    return lax.fori_loop(0, count, step, (tables, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), solution)))


class Solves:
    """Runs of the ODE: one for each draw, or one in all.

    Args:
        model: The model, with every value that is to be replaced among its own.
        measures: What to give back.
        also: More measures to compile in.
        decided: The names of the values in which derivatives are taken.
    """

    def __init__(
        self,
        model: Model,
        measures: Sequence[Measure],
        also: Sequence[Measure],
        decided: Sequence[str],
        solver: Any,
        start: str | None,
        plan: Any = None,
    ) -> None:
        system, values = unpack(model)
        wanted = sum(system.groups.size(measure.dims) for measure in {*measures, *also})
        backward = sum(np.size(values[name]) for name in decided) > max(_ONE_PASS, 4 * wanted)
        # With the free ones, questions that differ only in those share a program.
        free = free_measures(system) if system.width <= _SMALL_MODEL and not backward else []
        self.gauges = gauges = Gauges(in_order([*measures, *also, *free]))
        fitted = gauges.fit(model)
        self.gauged = fitted is not model or unpack(model)[0].following(gauges.peaks()) is not system
        leaves, structure = jax.tree.flatten(fitted)
        kinds = tuple((np.shape(leaf), jnp.result_type(leaf).name) for leaf in leaves)
        self._program = Program(structure, kinds, gauges, tuple(decided), backward, solver, start)
        self._row = np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in leaves)])
        columns = np.split(np.arange(len(self._row)), np.cumsum(self._program.sizes)[:-1])
        self._columns = unpack(jax.tree.unflatten(structure, columns))[1]
        ends = np.cumsum([0, *(system.groups.size(measure.dims) for measure in gauges.measures)])
        self._cells = [
            (slice(ends[index], ends[index + 1]), system.groups.shape(gauges.measures[index].dims))
            for index in map(gauges.measures.index, measures)
        ]
        self._plan = resolve_plan(plan)
        self._chunk = int(np.clip(_CHUNK_NUMBERS // len(self._row), 1, 32 if self._plan == "sequential" else 256))
        self.compiled = False

    def measure(self, values: Values, draws: Mapping[str, np.ndarray], settings: Settings, guided: bool) -> Measured:
        """The measures at each draw, with `values` in the place of the model's."""
        rows = self._rows(values, draws)
        chunks = [rows[start : start + self._chunk] for start in range(0, len(rows), self._chunk)]
        x64 = bool(jax.enable_x64.value)

        def run(chunk: np.ndarray) -> list[np.ndarray]:
            with jax.enable_x64(x64):  # each thread has a precision of its own
                return [np.asarray(table)[: len(chunk)] for table in self._call(chunk, settings, guided)[0]]

        pieces = [run(chunks[0])]  # here first, so that only one thread compiles
        if len(chunks) > 1:
            with ThreadPoolExecutor(usable_cores() if self._plan == "sequential" else 1) as pool:
                pieces += pool.map(run, chunks[1:])
        table, slopes, ok = (np.concatenate(column) for column in zip(*pieces, strict=True))
        self.compiled = True
        failure = None
        if not ok.all():
            first = int(ok.argmin())
            failure = str(self._call(rows[first : first + 1], settings, guided)[1].status)
            if draws:
                drawn = ", ".join(f"{name} = {np.round(column[first], 6)}" for name, column in draws.items())
                failure = f"{(~ok).sum()} of {len(ok)} draws fail. At {drawn:.200}: {failure}"
        return Measured(
            [table[:, cells].reshape(len(rows), *shape) for cells, shape in self._cells],
            [slopes[:, cells].reshape(len(rows), *shape, slopes.shape[-1]) for cells, shape in self._cells],
            failure,
        )

    def solution(self, values: Values, settings: Settings) -> Solution:
        """One run in full. Its model has the gauges fitted."""
        return self._call(self._rows(values, {}), settings, False)[1]

    def _rows(self, values: Values, draws: Mapping[str, np.ndarray]) -> np.ndarray:
        rows = np.tile(self._row, (len(next(iter(draws.values()))) if draws else 1, 1))
        for name, value in values.items():
            for columns, leaf in zip(*map(_leaves, (self._columns[name], value)), strict=True):
                rows[:, columns] = np.ravel(leaf)
        for name, column in draws.items():
            rows[:, self._columns[name]] = column.reshape(len(rows), -1)
        return rows

    def _call(self, rows: np.ndarray, settings: Settings, guided: bool) -> Any:
        padded = rows[np.minimum(np.arange(self._chunk), len(rows) - 1)]
        return _run_rows(self._program, self._plan, padded, np.int32(len(rows)), settings, np.bool_(guided))


def _leaves(value: Any) -> Sequence[Any]:
    """The arrays of a function, or any other value as its one array."""
    return value if isinstance(value, tuple) else [value]
