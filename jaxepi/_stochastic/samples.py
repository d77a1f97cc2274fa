"""The result of `sample`."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import ComputationError, InputError, suggest
from .._model import Memory, Point
from .._model.calendar import to_dates
from .._model.groups import Dims, as_numbers
from .._solve.derivatives import unless_failed
from .._solve.members import is_traced
from .._solve.tables import as_dataframe, as_dataset
from . import estimates
from .estimates import Estimate, Extinction
from .paths import Member, Result, Sampler, run_all
from .process import Code, Problem
from .sensitivity import Unfollowed, gradient
from .status import Status
from .structure import Method

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.axes import Axes


@functools.partial(jax.jit, static_argnums=(0, 1))
def _along(method: Method, text: str, member: Member, problem: Problem, result: Result) -> Array:
    if result.code.ndim:
        return jax.vmap(lambda member, result: _along(method, text, member, problem, result))(member, result)
    system, values = method.system, {**problem.values, **member.values}

    def at(t: Array, y: Array, phases: Array, rows: Array) -> Array:
        point = Point(system, t, y, values, Memory(phases, rows, jnp.zeros(0)), None, problem.widths)
        return unless_failed(point.value(system.quantity(text)), ~jnp.isnan(y[0]))

    return jax.vmap(at)(problem.ts, result.ys, result.phases, result.rows)


class Samples(eqx.Module):
    """The runs of `sample`. It reads like a `Solution` whose first axis is the run, and it is a pytree.

    `runs["I"]` is a compartment, defined quantity, trigger, rate of a flow, or any expression of those, at `ts`.
    Its axes are the run, the time, and then the groups.

    >>> model = jaxepi.Model(initial={"I": 20}, flows={"recovery": jaxepi.Flow("I", None, "0.5 * I")})
    >>> runs = jaxepi.sample(model, [0, 1, 2], key=0, n=1000)
    >>> bool(np.all(runs["I"] + runs.total("recovery") == 20))
    True
    >>> runs.quantiles("I", 0.5).value
    array([20., 12.,  7.])
    """

    _method: Method = eqx.field(static=True)
    _members: Member
    _problem: Problem
    _result: Result

    @property
    def ts(self) -> Any:
        """The output times."""
        return self._problem.ts

    @property
    def dates(self) -> np.ndarray:
        """The output times as dates, for a model with a `start_date`."""
        if (start := self._method.system.declaration.start_date) is None:
            raise InputError("this model has no dates. Give it a `start_date`, the date of t = 0.")
        return to_dates(self.ts, start)

    @property
    def ok(self) -> Any:
        """Whether each run reached the last output. If not, its values are NaN from the failure on."""
        return self._result.code == int(Code.OK)

    @property
    def status(self) -> Status:
        """How each run ended: its `reason`, `time` and `steps`. Print it for what to try."""
        result = self._result
        return Status(self._method, result.code, result.last_t, result.steps, result.culprit)

    @property
    def leap(self) -> Any:
        """The step of each run of `"tau"` or `"sde"`; NaN for `"ssa"`."""
        return self._result.step

    def __getitem__(self, name: str) -> Any:
        system = self._method.system
        if isinstance(name, str) and name in system.compartments:
            return self._block(self._result.ys, *system.compartments[name])
        system.quantity(name)
        values = _along(self._method, name, self._members, self._problem, self._result)
        return values if is_traced(values) else np.asarray(values)

    def total(self, flow: str) -> Any:
        """How many have passed along a flow or transfer since the start, at `ts`."""
        totals = self._method.system.totals
        if flow not in totals:
            raise InputError(f"total: {flow!r} is not a flow or a transfer. {suggest(flow, totals)}")
        return self._block(self._result.ys, *totals[flow])

    def peak(self, name: str) -> Any:
        """The maximum of a compartment or expression over every event or step of each run, in each group.

        For any but a compartment the same runs are made again, unless it was among the `peaks` of `sample`.
        """
        return self._peaks(name)[0]

    def peak_time(self, name: str) -> Any:
        """The time at which `peak(name)` is first reached."""
        return self._peaks(name)[1]

    def first_time(self, condition: str) -> Any:
        """The time at which a condition such as `"I > 100"` first holds in each run, or infinity if it never does."""
        self._method.system.quantity(condition)
        held, times = self._peaks(f"1 if ({condition}) else 0")
        return (jnp if is_traced(held) else np).where(held == 0, np.inf, times)

    def mean(self, of: Any) -> Estimate:
        """The mean over runs of an expression, or of an array with a row for each run; of booleans, a probability.

        The mean of the difference between two policies under one key has the small error of paired runs.
        """
        return self._trusted(estimates.mean(self._values(of)))

    def quantiles(self, of: Any, levels: Any = (0.025, 0.25, 0.5, 0.75, 0.975)) -> Estimate:
        """Quantiles over runs of an expression or an array, with the levels along the first axis."""
        return self._trusted(estimates.quantiles(self._values(of), levels))

    def exceedance(self, name: str, capacity: Any) -> Estimate:
        """The probability that a compartment or expression is ever above `capacity`, in each group."""
        system = self._method.system
        return self.mean(self.peak(name) > system.groups.read(capacity, system.quantity(name).dims, "capacity"))

    def extinction(self, name: str) -> Extinction:
        """The probability and the time of `name`, such as `"E + I"`, first being zero in all groups at once."""
        self._method.system.quantity(name)
        if is_traced(self):
            raise InputError('extinction: under a JAX transformation, use first_time("I <= 0").')
        return estimates.extinction(self._values(self.first_time(f"sum({name}) <= 0")), np.asarray(self.ts))

    def gradient(
        self,
        outcome: Callable[["Samples"], Any],
        names: str | Sequence[str],
        *,
        difference: float | Mapping[str, float] | None = None,
    ) -> dict[str, Estimate]:
        """The derivative of the mean of `outcome(runs)` in each named parameter, from the same runs made again.

        `"ssa"` and `"tau"` use the likelihood ratio, and `"sde"` differentiates along its paths. Where that would
        be biased, as in a threshold, this raises and says why.

        Args:
            outcome: A JAX function from runs to an array with a row for each, such as `lambda runs: runs.peak("I")`.
            names: Parameters, series or initial values. The axes of each follow those of the outcome.
            difference: A step, or one for each name, for central differences under the same key instead.
        """
        self._values(self.ok)
        return gradient(self, outcome, [names] if isinstance(names, str) else list(names), difference)

    def member(self, index: Any) -> "Samples":
        """One run, or a selection of them."""
        if not self._result.code.ndim:
            raise InputError("member: this is a single run already.")
        members, result = jax.tree.map(lambda leaf: leaf[index], (self._members, self._result))
        return Samples(self._method, members, self._problem, result)

    def to_xarray(self, names: Sequence[str] | None = None) -> "xr.Dataset":
        """The given names or expressions with labelled axes; by default all compartments, definitions and triggers."""
        return as_dataset(self._method.system, self.ts, names, self.__getitem__, ("run",) * self._result.code.ndim)

    def to_dataframe(self, names: Sequence[str] | None = None) -> "pd.DataFrame":
        """The same as a table, indexed by run, time and group."""
        return as_dataframe(self.to_xarray(names))

    def plot(self, names: str | Sequence[str] | None = None, *, paths: int = 5, ax: "Axes | None" = None) -> "Axes":
        """Draw the median of each name against time, in bands that hold 50% and 95% of runs, and a few `paths`."""
        from .._plots.stochastic import plot_fan

        return plot_fan(self, names, paths=paths, ax=ax)

    def __repr__(self) -> str:
        runs = "".join(f"{count} x " for count in self._result.code.shape)
        names = ", ".join(self._method.system.compartments)
        return f"Samples({runs}{self.ts.shape[-1]} times of {names}; {self._method.name}; status: {self.status})"

    def _block(self, vectors: Any, dims: Dims, cells: slice) -> Any:
        return vectors[..., cells].reshape((*vectors.shape[:-1], *self._method.system.groups.shape(dims)))

    def _peaks(self, name: str) -> tuple[Any, Any]:
        method, system, result = self._method, self._method.system, self._result
        node, start = system.quantity(name), system.size
        if node.op == "state":
            start = system.compartments[node.data].cells.start
        elif node in method.watched:
            start += sum(system.groups.size(other.dims) for other in method.watched[: method.watched.index(node)])
        elif method.scored:
            raise Unfollowed(name)
        else:
            result = self._again(dataclasses.replace(method, peaks=(name,)))
        cells = slice(start, start + system.groups.size(node.dims))
        return self._block(result.peaks, node.dims, cells), self._block(result.peak_times, node.dims, cells)

    def _again(self, method: Method) -> Result:
        """The same runs, which following another expression does not change."""
        if np.ndim(self._members.number):
            return run_all(Sampler(method), self._members, self._problem)
        result = run_all(Sampler(method), jax.tree.map(lambda leaf: leaf[None], self._members), self._problem)
        return jax.tree.map(lambda leaf: leaf[0], result)

    def _values(self, of: Any) -> Any:
        if not self._result.code.ndim:
            raise InputError("a summary needs several runs, but this is a single one.")
        if not is_traced(self.ok) and not self.ok.all():
            raise ComputationError(f"Leaving out failed runs would bias a summary. {self.status}")
        values = self[of] if isinstance(of, str) else of if hasattr(of, "dtype") else as_numbers(of, "of")
        if np.shape(values)[:1] != self.ok.shape:
            raise InputError(f"expected a row for each of the {len(self.ok)} runs, not the shape {np.shape(values)}.")
        return values if is_traced(values) else np.asarray(values)

    def _trusted(self, estimate: Estimate) -> Estimate:
        """Under a JAX transformation a failed run cannot raise, so it makes the estimate NaN."""
        if not is_traced(self.ok):
            return estimate
        return Estimate(*(part * jnp.where(jnp.all(self.ok), 1.0, jnp.nan) for part in estimate))
