"""The result of a solve."""

import dataclasses
import functools
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, suggest
from .._model import Memory, Point, System, Values
from .._model.calendar import to_dates
from .._model.groups import Dims
from .compiled import solve_padded
from .cursor import Code, Peaks
from .derivatives import unless_failed
from .digests import digest_of_traces
from .events import Events
from .field import Field
from .loop import Result, blank_result
from .members import is_traced
from .problem import Method, Problem
from .status import Status
from .tables import as_dataframe, as_dataset

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


def field_of(system: System, values: Values, widths: Any, regime: Array) -> Field:
    count, series = system.switches.count, len(system.declaration.series)
    modes, phases, rows = jnp.split(regime, [count, len(regime) - series])
    return Field(system, values, widths, modes, Memory(phases, rows, jnp.zeros(0)))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _along(system: System, text: str, problem: Problem, result: Result) -> Array:
    """An expression at each output, on the sides of the switches that the solver was on."""

    def at(t: Array, y: Array, regime: Array, reached: Array) -> Array:
        value = field_of(system, problem.values, problem.widths, regime).point(t, y).value(system.quantity(text))
        return unless_failed(value, reached)

    return jax.vmap(at)(problem.ts, result.ys, result.regimes, jnp.arange(len(problem.ts)) < result.written)


class Solution(eqx.Module):
    """The result of `simulate` or `ensemble`. It is a pytree, so it can leave `jax.jit` and `jax.vmap`.

    `solution["I"]` is a compartment, defined quantity, trigger, rate of a flow, or any expression of those, at
    `ts`. Its axes are the members of an ensemble, if any, then time, then the groups.

    >>> model = jaxepi.Model(initial={"x": -1}, equations={"x": "2 - sign(x)"})
    >>> solution = jaxepi.simulate(model, [0, 1, 2])
    >>> print(solution["x"].round(4), solution.peak("x").round(4), solution.status)
    [-1.      0.6667  1.6667] 1.6667 ok
    """

    _method: Method = eqx.field(static=True)
    _ranks: tuple[int, ...] = eqx.field(static=True)  # of the problem's arrays in a single run
    _problem: Problem
    _result: Result

    @property
    def ts(self) -> Array:
        """The output times."""
        return self._problem.ts

    @property
    def params(self) -> dict[str, Any]:
        """The values of the parameters in this run; in an ensemble, those that vary have a member axis."""
        return {name: self._problem.values[name] for name, _ in self._method.system.declaration.parameters}

    @property
    def dates(self) -> np.ndarray:
        """The output times as dates, for a model with a `start_date`."""
        if (start := self._method.system.declaration.start_date) is None:
            raise InputError("this model has no dates. Give it a `start_date`, the date of t = 0.")
        return to_dates(self.ts, start)

    @property
    def ok(self) -> Array:
        """Whether the solve reached the last output. If not, values are NaN from the failure on."""
        return self._result.code == Code.OK

    @property
    def status(self) -> Status:
        """How the solve ended: its `reason`, `time` and `culprit`. Print it for what to try."""
        result, system = self._result, self._method.system

        def point(*runs: Any) -> Point:
            one = functools.reduce(Solution.member, runs, self)
            field = field_of(system, one._problem.values, one._problem.widths, one._result.last_regime)
            return field.point(one._result.last_t, one._result.last_y)

        return Status(system, result.code, result.last_t, result.steps, result.culprit, point)

    @property
    def events(self) -> Events:
        """The event log: `.to_dataframe()` for the table, `.time(kind, switch, n)` for a differentiable time."""
        self._require_single("events")
        method, problem = self._method, self._problem
        slideable = method.system.switches.slideable if problem.widths is None else 0

        def page(skipped: int) -> Result:
            return solve_padded(method, problem._replace(skipped_events=np.int32(skipped)))

        return Events(method.system, self._result, problem.t0, slideable, page)

    def __getitem__(self, name: str) -> Array:
        system = self._method.system
        if isinstance(name, str) and name in system.compartments:
            return self._block(self._result.ys, *system.compartments[name])
        system.quantity(name)
        return self._each(functools.partial(_along, system, name))

    def total(self, flow: str) -> Array:
        """How many have passed along a flow or transfer since the start, at `ts`, as integrated by the solver."""
        totals = self._method.system.totals
        if flow not in totals:
            raise InputError(f"total: {flow!r} is not a flow or a transfer. {suggest(flow, totals)}")
        return self._block(self._result.ys, *totals[flow])

    def peak(self, name: str) -> Array:
        """The maximum of a compartment or expression over the whole run, between the outputs too, in each group.

        Any but a compartment costs another solve, unless it was among the `peaks` of `simulate`.
        """
        return self._peaks(name).values

    def peak_time(self, name: str) -> Array:
        """The time at which `peak(name)` is first reached."""
        return self._peaks(name).times

    def member(self, index: Any) -> "Solution":
        """One run of an ensemble, or a selection of them."""
        if not self._result.code.ndim:
            raise InputError("member: this is a single run, not an ensemble.")
        chosen = jax.tree.map(
            lambda axis, x: x if axis is None else x[index], self._axes(), self._problem, is_leaf=_none
        )
        return Solution(self._method, self._ranks, chosen, jax.tree.map(lambda x: x[index], self._result))

    def to_xarray(self, names: Sequence[str] | None = None) -> "xr.Dataset":
        """The given names or expressions with labelled axes; by default all compartments, definitions and triggers."""
        system = self._method.system
        ts = np.asarray(self.ts).reshape(-1, self.ts.shape[-1])
        if self._result.code.ndim > 1 or (ts != ts[0]).any():
            raise InputError("a table needs runs along one axis, with the same times. Choose some with .member(...).")
        leading = ("member",) * self._result.code.ndim
        return as_dataset(system, ts[0], names, self.__getitem__, leading)

    def to_dataframe(self, names: Sequence[str] | None = None) -> "pd.DataFrame":
        """The same as a table, indexed by member, time and group, as far as there are any."""
        return as_dataframe(self.to_xarray(names))

    def plot(self, names: str | Sequence[str] | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw compartments or expressions against time, with thresholds, sliding and triggers marked."""
        from .._plots.solution import plot_solution

        return plot_solution(self, names, ax=ax)

    def __repr__(self) -> str:
        members = "".join(f"{count} x " for count in self._result.code.shape)
        names = ", ".join(self._method.system.compartments)
        return f"Solution({members}{self.ts.shape[-1]} times of {names}; status: {self.status})"

    def _block(self, vectors: Array, dims: Dims, cells: slice) -> Array:
        shape = (*vectors.shape[:-1], *self._method.system.groups.shape(dims))
        if is_traced(vectors):
            return vectors[..., cells].reshape(shape)
        # NumPy slices at once what JAX would first compile a program for.
        return jax.device_put(np.asarray(vectors)[..., cells].reshape(shape))

    def _peaks(self, name: str) -> Peaks:
        method, system = self._method, self._method.system
        node, start = system.quantity(name), system.size
        peaks = self._result.peaks
        if node.op == "state":
            start = system.compartments[node.data].cells.start
        elif node in method.watched:
            start += sum(system.groups.size(other.dims) for other in method.watched[: method.watched.index(node)])
        else:
            watching = dataclasses.replace(watch(method, [name]), totals=frozenset())
            peaks = self._each(
                lambda problem, _: solve_padded(watching, fit_widths(system, watching.system, problem)).peaks
            )
        cells = slice(start, start + system.groups.size(node.dims))
        return Peaks(*(self._block(array, node.dims, cells) for array in peaks))

    def _axes(self) -> Problem:
        """0 for each array of the problem that differs between the runs along the first axis, and None otherwise."""
        leaves, structure = jax.tree.flatten(self._problem)
        depth = self._result.code.ndim
        axes = [0 if np.ndim(leaf) - rank == depth else None for leaf, rank in zip(leaves, self._ranks, strict=True)]
        return jax.tree.unflatten(structure, axes)

    def _each(self, function: Callable[[Problem, Result], Any]) -> Any:
        if not self._result.code.ndim:
            return function(self._problem, self._result)
        inner = functools.partial(Solution, self._method, self._ranks)
        return jax.vmap(lambda *run: inner(*run)._each(function), (self._axes(), 0))(self._problem, self._result)

    def _require_single(self, what: str) -> None:
        if self._result.code.ndim:
            raise InputError(f"{what} belong to a single run. Choose one, as in solution.member(0).{what}.")


class _Rehearsal(Solution):
    """Stands in for a solution, and notes the totals that are read."""

    _note: Callable[[Iterable[str]], None] = eqx.field(static=True)

    def __getitem__(self, name: str) -> Array:
        system = self._method.system
        self._note(system.reads([system.quantity(name)], "total"))
        return super().__getitem__(name)

    def total(self, flow: str) -> Array:
        self._note([flow])
        return super().total(flow)


class Habits(NamedTuple):
    """What a JAX function of a solution does."""

    totals: frozenset[str]  # the flows whose totals it reads
    code: str | None  # changes if it does, or a value that it takes from outside; None if such a value is traced


_blank = jax.jit(blank_result, static_argnums=0)


def rehearse(function: Callable[[Solution], Any], method: Method, problem: Problem) -> Habits:
    read: set[str] = set()

    def call(problem: Problem, result: Result) -> Any:
        return function(_Rehearsal(method, ranks_of(problem), problem, result, lambda names: read.update(names)))

    trace = jax.make_jaxpr(call)(problem, _blank.eval_shape(method, problem))
    return Habits(frozenset(read), None if is_traced(trace.consts) else digest_of_traces(trace))


def ranks_of(problem: Problem) -> tuple[int, ...]:
    return tuple(np.ndim(leaf) for leaf in jax.tree.leaves(problem))


def solution_of(method: Method, problem: Problem) -> Solution:
    return Solution(method, ranks_of(problem), problem, solve_padded(method, problem))


def _none(leaf: Any) -> bool:
    return leaf is None


def watch(method: Method, peaks: Sequence[str]) -> Method:
    """The method that also follows the peaks of these expressions, and any new switches in them."""
    system = method.system.following(peaks)
    return dataclasses.replace(method, system=system, peaks=tuple(p for p in peaks if p not in system.compartments))


def fit_widths(old: System, new: System, problem: Problem) -> Problem:
    """The problem for a system with more switches, which are not smoothed."""
    if problem.widths is None or old is new:
        return problem
    known = {switch.surface.key: problem.widths[cells] for switch, cells in old.switches.cells.items()}
    blocks = [known.get(switch.surface.key, jnp.zeros(new.groups.size(switch.dims))) for switch in new.switches.all]
    return problem._replace(widths=jnp.concatenate(blocks))
