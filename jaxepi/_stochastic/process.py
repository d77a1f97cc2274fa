"""One run in progress, and the model's rates as every method reads them."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Memory, Point, Sides, System, Values
from .._model.point import flatten
from .._solve.problem import epsilon
from .intervals import signs_of
from .structure import Method, Structure, structure_of


class Code(enum.IntEnum):
    OK = 0
    NOT_WHOLE = 1
    NEGATIVE_RATE = 2
    NOT_FINITE = 3
    NEGATIVE = 4
    INEXACT = 5
    MAX_STEPS = 6
    CHATTER = 7
    BAD_CLOCK = 8
    BAD_TIMES = 9
    BAD_NOISE = 10


class Problem(NamedTuple):
    """The numbers of a request."""

    values: Values
    ts: Any
    t0: Any
    key: Any  # as its raw words, which can be sent to another process
    step: Any  # 0 to follow the rates at the start
    widths: Any  # of the smoothing of each switch, or None
    max_steps: Any


class Run(NamedTuple):
    t: Array
    y: Array
    memory: Memory
    signs: Array  # of the switches in time alone; they hold until `turn`
    turn: Array  # when the regime must next be looked at
    peaks: Array
    peak_times: Array
    score: Array  # the log-probability of the path, and the integral of those rates that are zero
    code: Array
    culprit: Array  # an index into the state or the clocks, as the code implies
    steps: Array
    burst: Array  # how many changes of regime have come in quick succession
    burst_start: Array
    own: Any  # what the method keeps for itself


def fail(run: Run, faults: Any, code: Code, culprits: Any = None) -> Run:
    """The run, failed if any of `faults` holds, with the index of the first or its entry in `culprits`."""
    faults = jnp.ravel(faults)
    if not len(faults):
        return run
    culprits = np.arange(len(faults)) if culprits is None else culprits
    failing = jnp.any(faults) & (run.code == Code.OK)
    culprit = jnp.min(jnp.where(faults, culprits, np.iinfo(np.int32).max))
    return run._replace(
        code=jnp.where(failing, int(code), run.code).astype(jnp.int32),
        culprit=jnp.where(failing, culprit, run.culprit).astype(jnp.int32),
    )


def time_average(function: Callable[[Array], Array], start: Array, length: Array) -> Array:
    """By Gauss's rule of three points."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    return jnp.sum(jax.vmap(function)(start + length * (nodes + 1) / 2) * weights[:, None] / 2, axis=0)


@dataclasses.dataclass(frozen=True)
class Process:
    method: Method
    problem: Problem
    key: Array

    @property
    def system(self) -> System:
        return self.method.system

    @property
    def structure(self) -> Structure:
        return structure_of(self.system, self.method.smoothed)

    @property
    def fixed(self) -> "Process":
        """The same process, with no derivatives."""
        return dataclasses.replace(self, problem=lax.stop_gradient(self.problem))

    @property
    def span(self) -> Array:
        ts, t0 = lax.stop_gradient((self.problem.ts, self.problem.t0))
        return jnp.where(ts[-1] > t0, ts[-1] - t0, 1.0)

    def instant(self, t: Array) -> Array:
        """Times this close to `t` are `t`."""
        return 4 * epsilon() * jnp.maximum(jnp.abs(t), 1e-3 * self.span)

    def limit(self, run: Run, until: Array) -> Array:
        """How far the run can go in its regime. What happens within an instant of `until` happens before it."""
        return jnp.where(run.turn <= until + self.instant(until), run.turn, until)

    def point(self, run: Run, sides: Sides | None = None) -> Point:
        return Point(self.system, run.t, run.y, self.problem.values, run.memory, sides, self.problem.widths)

    def literal(self, run: Run, sides: Sides | None = None) -> Point:
        return Point(self.system, run.t, run.y, self.problem.values, run.memory, sides)

    def signs(self, run: Run) -> Array:
        """The side of each switch. For those in time alone it is the one that the search for `turn` began from."""
        switches, point = self.system.switches, self.literal(run)
        start, parts = 0, []
        for switch in switches.all:
            if switch in self.structure.scheduled:
                parts.append(run.signs[start : (start := start + self.system.groups.size(switch.dims))])
            else:
                parts.append(signs_of(point.surfaces([switch])))
        return lax.stop_gradient(flatten(parts))

    def held(self, run: Run) -> Sides:
        """The sides of the switches, to hold while time or the state moves on."""
        signs = self.signs(run)
        return Sides(signs > 0, signs >= 0)

    def sides(self, run: Run) -> Sides | None:
        """The sides for reading this very state, which without switches in time is cheapest with none."""
        return self.held(run) if self.structure.scheduled else None

    def rates(self, run: Run, sides: Sides | None) -> Array:
        point, flows = self.point(run, sides), self.structure.flows.values()
        return flatten(point.value(route.amount, route.dims) for route in flows) if flows else jnp.zeros(1)

    def counting(self, run: Run, sides: Sides | None) -> Array:
        """The time derivative of the state vector from the flows that only count."""
        return self.point(run, sides).effect(self.structure.counters)

    def note(self, run: Run, settled: Any = True) -> Run:
        """The run, with its present state counted toward the peaks."""
        point = self.point(run)
        values = flatten([run.y[: self.system.size], *map(point.value, self.method.watched)])
        higher = ((values > run.peaks) | jnp.isnan(values) if self.method.peaks else values > run.peaks) & settled
        return run._replace(
            peaks=jnp.where(higher, values, run.peaks), peak_times=jnp.where(higher, run.t, run.peak_times)
        )

    def check_rates(self, run: Run, rates: Array, allowance: Any = 0.0) -> Run:
        totals = self.structure.wiring.total
        run = fail(run, ~jnp.isfinite(rates), Code.NOT_FINITE, totals)
        return fail(run, rates < -allowance, Code.NEGATIVE_RATE, totals)

    def check_state(self, run: Run, margin: float = 0.0) -> Run:
        """`margin` is by how much a count can grow before the next check."""
        system, counted = self.system, np.ones(self.system.width, bool)
        for name in self.structure.counters:
            counted[system.totals[name].cells] = False
        run = fail(run, ~jnp.isfinite(run.y), Code.NOT_FINITE)
        run = fail(run, run.y[: system.size] < 0, Code.NEGATIVE)
        run = fail(run, counted & (run.y + margin >= 2 / epsilon()), Code.INEXACT)
        return fail(run, run.steps > self.problem.max_steps, Code.MAX_STEPS)
