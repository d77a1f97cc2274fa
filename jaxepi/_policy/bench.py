"""Where formulas meet runs: the value of each formula under a policy, with its derivatives."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import _limits
from .._errors import InputError, suggest
from .._model import Model, Params, Values, unpack
from .._model.groups import as_numbers
from .._solve import Solution, simulate
from .._solve.members import is_traced
from .._solve.simulate import check_initial, check_times
from .._solve.steps import resolve_solver
from .batches import Batch
from .formulas import Formulas
from .measures import Measure, with_values
from .paths import sample_measures
from .runs import Measured, Settings, Solves

_TIMES = 401


def overrides(model: Model, params: Params | None, place: str) -> Values:
    """The checked values of `params`, alone."""
    try:
        system, values = unpack(model, params)
    except InputError as error:
        text = str(error)
        raise InputError(place + text.removeprefix("params") if text.startswith("params") else text) from None
    check_initial(system, values)
    return {name: values[name] for name in params or ()}


@dataclasses.dataclass(frozen=True)
class Setup:
    """A model at its `params`, and how it is to be solved."""

    model: Model
    settings: Settings
    solver: Any
    start: str | None  # the parameter that is the time of the start, if there is one

    @staticmethod
    def of(
        model: Model, params: Params | None, horizon: Any, t0: Any, ts: Any, rtol: Any, atol: Any, solver: Any
    ) -> "Setup":
        given = overrides(model, params, "params")
        model = with_values(model, given)
        system, values = unpack(model)
        start = t0 if isinstance(t0, str) and t0[4:5] != "-" else None
        if start is not None and (start, ()) not in system.declaration.parameters:
            raise InputError(f"t0: {start!r} is not a parameter of one number. {suggest(start, model.parameters)}")
        first = values[start] if start else as_numbers(t0, "t0", system.declaration.start_date)
        last = as_numbers(horizon, "horizon", system.declaration.start_date)
        if np.ndim(first) or np.ndim(last):
            raise InputError("horizon: expected one time or date, and the same for t0.")
        if is_traced((first, last)):
            ts = jnp.linspace(first, last, _TIMES) if ts is None else ts
        elif not -np.inf < float(first) < float(last) < np.inf:
            raise InputError(f"horizon: expected a finite time after the start, {float(first):g}, not {float(last):g}.")
        elif ts is None:
            ts = np.linspace(float(first), float(last), max(2, min(_TIMES, _limits.STATES // system.width)))
        elif (ts := np.asarray(check_times(system, ts, first)[0]))[-1] != last:
            raise InputError(
                f"ts: the last time is {ts[-1]:g}, but the horizon is {float(last):g}. Make them the same."
            )
        settings = Settings(ts, first, positive(rtol, "rtol"), None if atol is None else positive(atol, "atol"))
        return Setup(model, settings, resolve_solver(solver), start)

    def loosened(self) -> "Setup":
        """The same with the tolerance that does for draws."""
        rtol = np.maximum(self.settings.rtol, tolerance(None, {}))
        return dataclasses.replace(self, settings=self.settings._replace(rtol=rtol))


def tolerance(rtol: Any, draws: Any) -> Any:
    """By default a search gets a tight solve, since it divides small differences. Draws hide those anyway."""
    return rtol if rtol is not None else 1e-10 if draws is None else 1e-8


def positive(value: Any, place: str) -> Any:
    number = as_numbers(value, place)
    if number.ndim or not (is_traced(number) or 0 < number < np.inf):
        raise InputError(f"{place}: expected one positive number, not {value!r:.60}.")
    return number


class Reading(NamedTuple):
    """The formulas under one policy, and what they were computed from."""

    vector: np.ndarray
    slopes: np.ndarray | None  # in each entry of the decided values
    failure: str | None
    runs: int
    inputs: tuple[Values, Values, list[np.ndarray]]  # fixed values, draws and measures


@functools.partial(jax.jit, static_argnums=(0, 1))
def evaluate(formulas: Formulas, count: int, values: Values, drawn: Values, measured: Sequence[Array]) -> Array:
    return formulas.evaluate(values, drawn, measured, count)


@functools.partial(jax.jit, static_argnums=(0, 1))
def each_run(formulas: Formulas, count: int, values: Values, drawn: Values, measured: Sequence[Array]) -> list[Array]:
    return formulas.each_run(values, drawn, measured, count)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _with_slopes(formulas: Formulas, count: int, inputs: Any, moves: Any) -> tuple[Array, Array]:
    values, drawn, measured = inputs

    def function(chosen: Values, measured: Sequence[Array]) -> Array:
        return formulas.evaluate({**values, **chosen}, drawn, measured, count)

    chosen = {name: values[name] for name in moves[0]}
    return jax.vmap(lambda move: jax.jvp(function, (chosen, measured), move), -1, (None, -1))(moves)


class Bench:
    """Reads one set of formulas under any policy.

    Args:
        given: A value for each name that will be replaced, whether by a policy or by a draw.
        decided: The names in which derivatives are taken.
        also: More measures to solve for, so as to share the program of another bench.
    """

    def __init__(
        self, setup: Setup, formulas: Formulas, given: Values, decided: Sequence[str] = (), also: Sequence[Measure] = ()
    ) -> None:
        self.setup, self.formulas, self.decided = setup, formulas, tuple(decided)
        self.model = with_values(setup.model, {**given, **unpack(setup.model)[1]})
        self.solves = Solves(self.model, formulas.measures, also, decided, setup.solver, setup.start)
        self.count = 0  # of solves and sample paths so far

    def read(self, policy: Values, batch: Batch, *, guided: bool = False, **changes: Any) -> Reading:
        """The formulas with `policy` in force. A search asks for them `guided`, and then gets derivatives of an ODE."""
        settings, batch = self.setup.settings._replace(**changes), batch.without(policy)
        if batch.sampling:
            model = with_values(self.setup.model, policy)
            measured = sample_measures(model, self.formulas.measures, batch, settings, self.setup.start, guided)
        else:
            measured = self.solves.measure(policy, batch.draws, settings, guided)
        count = batch.size if batch.sampling or batch.draws else 1
        self.count += count
        known, reads = {**unpack(self.model)[1], **policy}, self.formulas.reads
        drawn = {name: column for name, column in batch.draws.items() if name in reads}
        inputs = {name: known[name] for name in sorted(reads - set(drawn))}, drawn, measured.values
        if measured.slopes is None or not guided:
            vector, slopes = np.asarray(evaluate(self.formulas, count, *inputs)), None
        else:
            moves = self._moves(known, inputs[0], measured)
            vector, slopes = map(np.asarray, _with_slopes(self.formulas, count, inputs, moves))
        return Reading(vector * np.nan if measured.failure else vector, slopes, measured.failure, count, inputs)

    def _moves(self, known: Values, read: Values, measured: Measured) -> tuple[Values, Any]:
        sizes = [np.size(known[name]) for name in self.decided]
        blocks = zip(self.decided, np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        own = {name: block.reshape(*np.shape(known[name]), -1) for name, block in blocks if name in read}
        return own, measured.slopes

    def solution(self, policy: Mapping[str, Any]) -> Solution:
        """One run of the ODE, of the model as the user declared it."""
        setup = self.setup
        values = {**unpack(setup.model)[1], **policy}
        if self.solves.compiled and not self.solves.gauged and values.keys() == unpack(self.model)[1].keys():
            return self.solves.solution(dict(policy), setup.settings)
        ts, t0, rtol, atol, _ = setup.settings
        t0 = values[setup.start] if setup.start else t0
        options = {"rtol": rtol, "atol": atol, "solver": setup.solver, "throw": False}
        return simulate(with_values(setup.model, values), np.maximum(ts, t0), t0=t0, **options)
