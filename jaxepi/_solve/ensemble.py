"""`ensemble`: many solves of one model, each with its own values."""

import contextlib
import dataclasses
import functools
import itertools
import math
import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple, overload

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .. import _limits
from .._errors import InputError
from .._model import Model, Params, System, Values, dims_of, unpack
from .._model.groups import as_numbers
from .cursor import Code
from .derivatives import isolating, unless_failed
from .members import (
    check_count,
    default_chunk_size,
    gather,
    is_traced,
    map_members,
    progress_bar,
    resolve_threads,
    run_chunks,
    tracer_if_compiling,
)
from .problem import Method, Plan, Problem
from .simulate import Smoothing, check_initial, pose
from .solution import Habits, Solution, ranks_of, rehearse, solution_of
from .status import Status
from .store import Store

if TYPE_CHECKING:
    import pandas as pd

Reduce = Callable[[Solution], Any]


class _Summary(NamedTuple):
    value: Any
    code: Any
    time: Any
    steps: Any
    culprit: Any


@dataclasses.dataclass(frozen=True)
class _Member:
    """Solves one member. It is equal for equal arguments, so a second ensemble reuses the compiled code."""

    method: Method
    reduce: Reduce | None
    habits: Habits | None  # so that a reduction which reads a changed variable is compiled again

    def __call__(self, own: Values, problem: Problem) -> Any:
        method = dataclasses.replace(self.method, totals=self.habits and self.habits.totals)
        problem = problem._replace(values={**problem.values, **own})

        def solve(problem: Problem) -> Any:
            return self.summarise(solution_of(method, problem))

        if self.habits and self.habits.code is None:  # a custom derivative cannot close over what is differentiated
            return solve(problem)
        return isolating(solve, lambda result: result.code == Code.OK, problem)

    def summarise(self, solution: Solution) -> Any:
        result = solution._result
        if self.reduce is None:
            return result
        # A reduction such as a comparison or a nanmax could turn a failure into a plausible number.
        value = jax.tree.map(lambda leaf: unless_failed(leaf, solution.ok), self.reduce(solution))
        return _Summary(value, result.code, result.last_t, result.steps, result.culprit)


class Reduced(eqx.Module):
    """What `ensemble(..., reduce=f)` kept of each member.

    `value` is what `f` returned, as floats with a leading member axis, and NaN for a member that failed. If `f`
    returns a dict, `reduced["name"]` is an entry of it. `params` holds the values that differ by member.

    >>> model = jaxepi.Model(initial={"x": -1}, equations={"x": "2 - sign(x)"})
    >>> runs = jaxepi.ensemble(model, [0, 2], {"x": [-1, 1]}, reduce=lambda run: {"last": run["x"][-1]})
    >>> runs.to_dataframe().round(3)  # doctest: +NORMALIZE_WHITESPACE
              x   last status
    member
    0      -1.0  1.667     ok
    1       1.0  3.000     ok
    """

    params: Values
    _summary: _Summary
    _problem: Problem
    _method: Method = eqx.field(static=True)

    @property
    def value(self) -> Any:
        """The reduction of each member."""
        return jax.device_put(self._summary.value)

    @property
    def ok(self) -> Any:
        """Whether each member was solved to the end."""
        return self._summary.code == Code.OK

    @property
    def status(self) -> Status:
        """How each member's solve ended."""
        return _Statuses(self)

    def member(self, index: int) -> Solution:
        """The whole solution of one member, solved again."""
        own = jax.tree.map(lambda leaf: leaf[index], self.params)
        return solution_of(self._method, self._problem._replace(values={**self._problem.values, **own}))

    def __getitem__(self, key: Any) -> Any:
        return self.value[key]

    def to_dataframe(self) -> "pd.DataFrame":
        """One row a member: its own values, its reductions and its status."""
        import pandas as pd

        columns = [*named_columns(self.params).items(), *named_columns(self._summary.value).items()]
        table = pd.concat(
            [pd.Series(data, name=name) for name, data in [*columns, ("status", self.status.reason)]], axis=1
        )
        return table.rename_axis("member")

    def __repr__(self) -> str:
        return f"Reduced({len(self._summary.code)} members; status: {self.status})"


class _Statuses(Status):
    """A member that failed is solved again with all its totals, which tell the flow at fault from its compartment."""

    def __init__(self, reduced: Reduced) -> None:
        self._member = reduced.member
        super().__init__(reduced._method.system, *reduced._summary[1:], lambda i: reduced.member(i).status._point())

    def __getitem__(self, run: Any) -> Status:
        brief = super().__getitem__(run)
        if np.ndim(brief.code) or brief.code != Code.NOT_FINITE:
            return brief
        whole = self._member(run).status
        return whole if whole.code == brief.code else brief


def named_columns(tree: Any) -> dict[str, np.ndarray]:
    """Each number that a member has in the tree, by a name made of its keys and indices."""
    columns = {}
    for path, leaf in jax.tree.leaves_with_path(tree):
        name, array = jax.tree_util.keystr(path, simple=True, separator=".") or "value", np.asarray(leaf)
        for index in np.ndindex(array.shape[1:]):
            columns[name + (str(list(index)) if index else "")] = array[:, *index]
    return columns


@overload
def ensemble(model: Model, ts: Any, params: Params, *, reduce: None = None, **options: Any) -> Solution: ...
@overload
def ensemble(model: Model, ts: Any, params: Params, *, reduce: Reduce, **options: Any) -> Reduced: ...
def ensemble(  # pyright: ignore[reportInconsistentOverload]
    model: Model,
    ts: Any,
    params: Params,
    *,
    grid: bool = False,
    reduce: Reduce | None = None,
    t0: Any = None,
    smoothing: Smoothing = None,
    rtol: float = 1e-8,
    atol: float | None = None,
    solver: str | diffrax.AbstractSolver = "tsit5",
    max_steps: int = 2_000_000,
    peaks: Sequence[str] = (),
    dtype: Any = None,
    plan: Plan | None = None,
    threads: int | None = None,
    chunk_size: int | None = None,
    executor: Executor | None = None,
    store: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Solution | Reduced:
    """Solve a model for many members, on every core or device. A member that fails is NaN and spoils no other.

    Gradients pass through it; under a JAX transformation it runs as one traced program. The arguments that are
    not listed here are those of `simulate`.

    Args:
        params: A dict or DataFrame of parameters and initial values. One with a leading member axis differs by
            member; one without is shared.
        grid: Solve every combination of the values that differ, with the last name changing fastest.
        reduce: A JAX function of one member's `Solution`. Only what it returns is kept, in a `Reduced`.
        dtype: `"float32"` or `"float64"`; by default, JAX's own precision.
        plan: `"sequential"`, a thread on each core, or `"batched"` over all devices; by default, by the backend.
        threads: How many threads to use; by default, one for each usable core.
        chunk_size: How many members are solved, reduced and stored together.
        executor: A `concurrent.futures.Executor`, or a Dask client, to send the chunks to.
        store: A folder to write each chunk to, as NetCDF. The same call resumes from what is there.
        progress: Show a progress bar.

    >>> model = jaxepi.Model(initial={"x": -1}, equations={"x": "2 - sign(x)"})
    >>> print(jaxepi.ensemble(model, [0, 2], {"x": [-1, 1]})["x"].round(3))
    [[-1.     1.667]
     [ 1.     3.   ]]
    """
    if reduce is not None and not callable(reduce):
        raise InputError('reduce: expected a function of one solution, such as lambda run: run.peak("I").')
    shared, own = _split(*unpack(model), params, grid)
    system, values = unpack(model, shared)
    check_initial(system, {name: value for name, value in values.items() if name not in own})
    count = len(jax.tree.leaves(own)[0])
    with _precision(dtype):
        method, problem = pose(system, values, ts, t0, smoothing, rtol, atol, solver, max_steps, peaks, plan)
        problem = problem._replace(values={**values, **jax.tree.map(lambda leaf: leaf[0], own)})
        habits = None if reduce is None else rehearse(reduce, method, problem)
        if traced := bool(habits and habits.code is None):  # what it closes over is new, though the function may not be
            reduce = functools.partial(reduce)  # pyright: ignore
        member, outputs = _Member(method, reduce, habits), len(problem.ts) * system.width
        if reduce is None and count * outputs > 10 * _limits.OUTPUTS:
            raise InputError(
                f"{count:,} whole trajectories are over the limit of {10 * _limits.OUTPUTS:,} values. Keep less of "
                'each with `reduce`, as in reduce=lambda run: run.peak("I").'
            )
        threads = resolve_threads(threads, method.plan)
        if chunk_size is None:
            chunk_size = default_chunk_size(count, method.plan, max(threads, 16 if executor else 1), 8 * outputs)
        if store is None:
            results = map_members(
                member, own, problem,
                plan=method.plan, chunk_size=chunk_size, threads=threads, executor=executor, progress=progress,
                traced=traced,
            )  # fmt: skip
        elif traced or is_traced((own, problem, tracer_if_compiling())):
            raise InputError("store: chunks cannot be written under a JAX transformation. Leave `store` out there.")
        else:
            folder = Store(store, model, member, own, problem, check_count(chunk_size, "chunk_size"))
            results = _run_stored(folder, member, own, problem, threads, executor, progress)
    if reduce is not None:
        return Reduced(own, results, problem, method)
    return Solution(method, ranks_of(problem), problem._replace(values={**values, **own}), results)


def _run_stored(
    store: Store,
    member: _Member,
    own: Values,
    problem: Problem,
    threads: int,
    executor: Executor | None,
    progress: bool,
) -> Any:
    missing = [rows for rows in store.chunks if not store.holds(rows)]
    present = [rows for rows in store.chunks if store.holds(rows)]
    chunks = ((rows, jax.tree.map(lambda leaf, rows=rows: leaf[rows], own)) for rows in missing)
    plan = member.method.plan
    solved = run_chunks(member, chunks, (problem,), plan=plan, size=store.size, threads=threads, executor=executor)
    with progress_bar(progress, store.count, "Solving") as advance, contextlib.closing(solved):
        written = ((rows, store.write(rows, piece)) for rows, piece in solved)
        return gather(itertools.chain(((rows, store.read(rows)) for rows in present), written), store.count, advance)


def _precision(dtype: Any) -> Any:
    if dtype is None:
        return contextlib.nullcontext()
    name = getattr(dtype, "__name__", str(dtype))
    if name not in ("float32", "float64"):
        raise InputError(f'dtype: expected "float32" or "float64", not {name!r}.')
    return jax.enable_x64(name == "float64")


def _split(system: System, values: Values, params: Any, grid: bool) -> tuple[Params, Values]:
    """The values that all members share, and those with a member axis."""
    if not hasattr(params, "items"):
        raise InputError('params: expected a dict or a DataFrame, such as {"beta": [1.0, 1.5, 2.0]}.')
    shared, own = {}, {}
    for name, value in params.items():
        labelled = isinstance(value, Mapping) or name in system.functions
        shape = () if labelled else np.shape(values.get(name, np.empty(system.groups.shape(dims_of(system, name)))))
        array = None if labelled else as_numbers(value, f"params[{name!r}]", system.declaration.start_date)
        if array is None or array.shape in ((), shape):
            shared[name] = value
        elif array.shape[1:] == shape or array.ndim == 1:
            xp = jnp if is_traced(array) else np
            spread = xp.reshape(array, array.shape + (1,) * (1 + len(shape) - array.ndim))
            own[name] = xp.broadcast_to(spread, (len(array), *shape))
        else:
            raise InputError(
                f"params[{name!r}]: the shape {array.shape} is neither {shape}, for all members, nor that with a "
                "member axis in front."
            )
    counts = {name: len(array) for name, array in own.items()}
    if not counts or 0 in counts.values():
        raise InputError("params: no value has members. Give one as a list, or call simulate for a single run.")
    if grid:
        if math.prod(counts.values()) > _limits.OUTPUTS:
            raise InputError(f"grid: {math.prod(counts.values()):,} members are over the limit. Use fewer values.")
        rows = np.indices(tuple(counts.values())).reshape(len(counts), -1)
        return shared, {name: array[index] for (name, array), index in zip(own.items(), rows, strict=True)}
    if len(set(counts.values())) > 1:
        raise InputError(f"params: the numbers of members differ: {counts}. Make them equal, or pass grid=True.")
    return shared, own
