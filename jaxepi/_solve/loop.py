"""The solver's loop."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from .advance import Segment, advance, begin
from .cruise import can_cruise, cruise
from .cursor import Code, Cursor, Peaks
from .problem import Context, Method, Problem

LOG_ROWS = 64
_Outputs = tuple[Array, Array, Array]  # how many are written, their states or times, and their regimes
_State = tuple[Cursor, _Outputs, _Outputs]  # the second table is the event log


class Result(NamedTuple):
    ys: Array
    regimes: Array  # the modes, phases and rows of series at each output
    written: Array  # the number of outputs reached
    peaks: Peaks
    event_times: Array
    event_regimes: Array  # the same after each event, then the clock that rang
    logged: Array  # the number of rows, of which the log holds a page
    code: Array
    culprit: Array
    steps: Array
    last_t: Array
    last_y: Array
    last_regime: Array


def regime(cursor: Cursor) -> Array:
    return jnp.concatenate([cursor.modes, cursor.memory.phases, cursor.memory.rows])


def put(table: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, row, index.astype(jnp.uint32), 0)


def get(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index.astype(jnp.uint32), keepdims=False)


def covers(ts: Array, index: Array, cursor: Cursor, context: Context) -> Array:
    """Whether an output is behind the cursor. One at the very time of an event waits for what follows it."""
    return (index < len(ts)) & (get(ts, index) < cursor.t - context.instant)


def run(method: Method, problem: Problem) -> Result:
    context, cursor = begin(method, problem)
    ts = problem.ts

    def write(current: Array, outputs: _Outputs, segment: Segment, until: Cursor) -> _Outputs:
        def one(outputs: _Outputs) -> _Outputs:
            index, ys, regimes = outputs
            return index + 1, put(ys, segment.at(get(ts, index)), index), put(regimes, current, index)

        return lax.while_loop(lambda outputs: covers(ts, outputs[0], until, context), one, outputs)

    def turn(state: _State) -> _State:
        (cursor, outputs, (logged, times, regimes)), step = state, None
        write_within = functools.partial(write, regime(cursor))
        if can_cruise(method, context):
            cursor, outputs, step = cruise(method, context, cursor, outputs, write_within)
        after, segment, _, logging, rang = advance(method, context, cursor, step)
        outputs = write_within(outputs, segment, after)
        row = log_row(logged, logging, problem)
        log = logged + logging, put(times, after.t, row), put(regimes, jnp.append(regime(after), rang), row)
        return after, outputs, log

    return _result(lax.while_loop(lambda state: state[0].code == Code.RUNNING, turn, _start(cursor, len(ts))))


def blank_result(method: Method, problem: Problem) -> Result:
    """Arrays of the shapes that `run` gives, without the cost of tracing it."""
    return _result(_start(begin(method, problem)[1], len(problem.ts)))


def _start(cursor: Cursor, count: int) -> _State:
    width = len(regime(cursor))
    outputs = jnp.int32(0), jnp.zeros((count, len(cursor.y))), jnp.zeros((count, width), jnp.int32)
    return cursor, outputs, (jnp.int32(0), jnp.zeros(LOG_ROWS + 1), jnp.zeros((LOG_ROWS + 1, width + 1), jnp.int32))


def _result(state: _State) -> Result:
    cursor, (written, ys, regimes), (logged, times, log_regimes) = state
    last = lax.stop_gradient((cursor.t, cursor.y, regime(cursor)))
    ending = (cursor.code, cursor.culprit, cursor.steps, *last)
    return Result(ys, regimes, written, cursor.peaks, times[:-1], log_regimes[:-1], logged, *ending)


def log_row(logged: Array, logging: Array, problem: Problem) -> Array:
    """The row of the log to write. A spare last row takes what does not belong on this page."""
    row = logged - problem.skipped_events
    return jnp.where(logging & (row >= 0) & (row < LOG_ROWS), row, LOG_ROWS)
