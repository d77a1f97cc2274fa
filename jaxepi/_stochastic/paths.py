"""A whole run, from its key to its outputs."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._model import Memory, Values, initial_state
from .._model.memory import start_memory
from .._solve.derivatives import Arrays, differentiable
from .._solve.kernel import one_by_one
from .._solve.members import default_chunk_size, map_members, resolve_threads
from . import gillespie, langevin, leaps, tau
from .counts import fractional
from .process import Code, Problem, Process, Run, fail
from .regimes import scheduled_signs, settle
from .structure import Method


class Member(NamedTuple):
    """What sets one run apart from the others."""

    number: Any
    values: Values


class Result(NamedTuple):
    ys: Array  # NaN from a failure on
    phases: Array
    rows: Array
    peaks: Array
    peak_times: Array
    score: Array
    code: Array
    culprit: Array
    last_t: Array
    steps: Array
    step: Array


def first_state(process: Process, *, rounding: bool = False) -> Run:
    """A run at its start. Initial values must be whole numbers, unless `rounding` makes them so."""
    system, (values, ts, t0, *_) = process.system, process.problem
    y = initial_state(system, t0, values)
    whole = y + lax.stop_gradient(jnp.round(y) - y)
    run = resume(process, jnp.asarray(t0, float), whole, start_memory(system, t0, values))
    run = fail(run, ~(jnp.all(ts[1:] >= ts[:-1]) & (ts[0] >= t0) & jnp.isfinite(ts[-1] - t0)), Code.BAD_TIMES)
    run = process.check_state(run)
    if not rounding:
        run = fail(run, fractional(y), Code.NOT_WHOLE)
    if process.method.noise:
        levels = leaps.noise_levels(process, run)
        run = fail(run, ~((levels >= 0) & (levels < jnp.inf)), Code.BAD_NOISE)
    return fail(run, jnp.isnan(run.memory.clocks), Code.BAD_CLOCK)


def resume(process: Process, t: Array, y: Array, memory: Memory) -> Run:
    """A run that goes on from this state with the random numbers of the process' key."""
    count = process.system.size + sum(process.system.groups.size(node.dims) for node in process.method.watched)
    zero = jnp.int32(0)
    run = Run(
        t=t, y=y, memory=memory, signs=jnp.zeros(0), turn=t, peaks=jnp.full(count, -jnp.inf),
        peak_times=jnp.full(count, t), score=jnp.zeros(2), code=zero, culprit=zero, steps=zero, burst=zero,
        burst_start=t, own=None,
    )  # fmt: skip
    run = run._replace(signs=scheduled_signs(process, run))
    return run._replace(own=(gillespie if process.method.name == "ssa" else leaps).start(process, run))


def advance(process: Process, run: Run, until: Array) -> Run:
    """The run once all that happens by `until` has happened. `arrive` gives its state at that very time."""
    name = process.method.name
    move = gillespie.move if name == "ssa" else functools.partial(leaps.move, (tau if name == "tau" else langevin).leap)

    def going(carry: tuple[Run, Array]) -> Array:
        return ~carry[1] & (carry[0].code == Code.OK)

    return lax.while_loop(going, lambda c: move(process, settle(process, c[0]), until), (run, jnp.array(False)))[0]


def arrive(process: Process, run: Run, until: Array) -> Run:
    until = jnp.where(run.code == Code.OK, until, run.t)
    return gillespie.arrive(process, run, until) if process.method.name == "ssa" else run


def follow(method: Method, member: Member, problem: Problem) -> Result:
    key = jax.random.fold_in(jax.random.wrap_key_data(problem.key, impl="threefry2x32"), member.number)
    process = Process(method, problem._replace(values={**problem.values, **member.values}), key)
    plain = dataclasses.replace(process, method=dataclasses.replace(method, peaks=(), scored=False))

    def output(run: Run, t: Array) -> tuple[Run, tuple[Array, ...]]:
        run = advance(process, run, t)
        y = arrive(plain, run, t).y * jnp.where(run.code == Code.OK, 1.0, jnp.nan)
        return run, (y, run.memory.phases, run.memory.rows)

    ts = lax.stop_gradient(problem.ts)
    run, (ys, phases, rows) = lax.scan(output, first_state(process, rounding=process.method.rounding), ts)
    run = arrive(process, run, ts[-1])
    finished = jnp.where(run.code == Code.OK, 1.0, jnp.nan)
    step = jnp.full((), jnp.nan) if method.name == "ssa" else run.own.step
    peaks, times = run.peaks * finished, run.peak_times * finished
    return Result(ys, phases, rows, peaks, times, run.score, run.code, run.culprit, run.t, run.steps, step)


def compiler(method: Method) -> Callable[[Any], Any]:
    return one_by_one if method.plan == "sequential" else jax.jit


@dataclasses.dataclass(frozen=True)
class Sampler:
    """`follow` as one kernel, through which derivatives pass. It is hashable by value, so it compiles once."""

    method: Method

    def __call__(self, member: Member, problem: Problem) -> Result:
        inputs, structure = jax.tree.flatten((member, problem))

        def flat(inputs: Arrays) -> Arrays:
            return list(follow(self.method, *jax.tree.unflatten(structure, inputs)))

        return Result(*differentiable(flat, compiler(self.method))(inputs))


def run_all(function: Any, members: Member, problem: Problem, *, chunk_size: int | None = None, **options: Any) -> Any:
    """`function(member, problem)` for each member, on the plan of its `method`."""
    count, (system, plan) = len(members.number), (function.method.system, function.method.plan)
    if chunk_size is None:
        threads = resolve_threads(options.get("threads"), plan)
        chunk_size = default_chunk_size(count, plan, threads, 8 * len(problem.ts) * system.width)
        if plan == "sequential":  # each size is compiled anew, so use few
            chunk_size = 256 if chunk_size >= 256 else 8 if chunk_size >= 8 or count >= 16 else 1
    return map_members(function, members, problem, plan=plan, chunk_size=chunk_size, description="Sampling", **options)
