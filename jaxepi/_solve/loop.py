"""The solver's one flat loop, and the same loop backwards for reverse-mode derivatives."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .advance import Segment, Turn, advance, begin
from .cursor import Code, Cursor, Peaks
from .problem import Context, Method, Problem

LOG_ROWS = 64
_CHECKPOINTS = 128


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


def _put(table: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_index_in_dim(table, row, index.astype(jnp.uint32), 0)


def _get(table: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(table, index.astype(jnp.uint32), keepdims=False)


def _covers(ts: Array, index: Array, cursor: Cursor, context: Context) -> Array:
    """Whether an output is behind the cursor. One at the very time of an event waits for what follows it."""
    return (index < len(ts)) & (_get(ts, index) < cursor.t - context.instant)


def run(method: Method, problem: Problem) -> Result:
    context, cursor = begin(method, problem)
    ts, width = problem.ts, len(regime(cursor))

    def turn(state: tuple[Any, ...]) -> tuple[Any, ...]:
        cursor, outputs, (logged, times, regimes) = state
        after, segment, _, logging, rang = advance(method, context, cursor)

        def write(outputs: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            index, ys, regimes = outputs
            return index + 1, _put(ys, segment.at(_get(ts, index)), index), _put(regimes, regime(cursor), index)

        outputs = lax.while_loop(lambda outputs: _covers(ts, outputs[0], after, context), write, outputs)
        row = _log_row(logged, logging, problem)
        log = logged + logging, _put(times, after.t, row), _put(regimes, jnp.append(regime(after), rang), row)
        return after, outputs, log

    outputs = jnp.int32(0), jnp.zeros((len(ts), len(cursor.y))), jnp.zeros((len(ts), width), jnp.int32)
    log = jnp.int32(0), jnp.zeros(LOG_ROWS + 1), jnp.zeros((LOG_ROWS + 1, width + 1), jnp.int32)
    cursor, (written, ys, regimes), (logged, times, log_regimes) = lax.while_loop(
        lambda state: state[0].code == Code.RUNNING, turn, (cursor, outputs, log)
    )
    last = lax.stop_gradient((cursor.t, cursor.y, regime(cursor)))
    ending = (cursor.code, cursor.culprit, cursor.steps, *last)
    return Result(ys, regimes, written, cursor.peaks, times[:-1], log_regimes[:-1], logged, *ending)


def _log_row(logged: Array, logging: Array, problem: Problem) -> Array:
    """The row of the log to write. A spare last row takes what does not belong on this page."""
    row = logged - problem.skipped_events
    return jnp.where(logging & (row >= 0) & (row < LOG_ROWS), row, LOG_ROWS)


class _Place(NamedTuple):
    """A cursor, with how many steps were kept, outputs written and events logged before it."""

    cursor: Cursor
    index: Array
    written: Array
    logged: Array


def _smooth(cursor: Cursor) -> tuple[Any, ...]:
    return cursor.t, cursor.y, cursor.memory.clocks, cursor.peaks


def _with_smooth(cursor: Cursor, smooth: Sequence[Any]) -> Cursor:
    t, y, clocks, peaks = smooth
    return cursor._replace(t=t, y=y, memory=cursor.memory._replace(clocks=clocks), peaks=peaks)


def pull_back(method: Method, problem: Problem, moving: Problem, cotangent: Result) -> Problem:
    """The cotangent of the parts of `problem` that `moving` marks: the exact adjoint of the steps taken.

    The steps are taken again onto a tape of fixed length, and undone from last to first. A longer run is undone
    a tapeful at a time from checkpoints, so memory does not depend on the number of steps.
    """
    chosen, rest = eqx.partition(problem, moving)

    def start(chosen: Problem) -> tuple[tuple[Any, ...], tuple[Context, Cursor]]:
        context, cursor = begin(method, eqx.combine(chosen, rest))
        return (_smooth(cursor), (chosen.values, chosen.widths, context.end)), (context, cursor)

    (smooth, inputs), undo_start, (context, first) = jax.vjp(start, chosen, has_aux=True)
    ts, zero = problem.ts, jnp.int32(0)
    length = min(max(2**17 // len(first.y), 128), 256)

    def blank(rows: int) -> _Place:
        return jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), _Place(first, zero, zero, zero))

    def put(table: _Place, place: _Place, row: Array) -> _Place:
        return jax.tree.map(lambda column, x: _put(column, x, row), table, place)

    def get(table: _Place, row: Array) -> _Place:
        return jax.tree.map(lambda column: _get(column, row), table)

    def replay(place: _Place, until: Array, stride: Array, tape: _Place, checkpoints: _Place) -> tuple[_Place, ...]:
        def turn(state: tuple[_Place, ...]) -> tuple[_Place, ...]:
            place, tape, checkpoints = state
            after = advance(method, context, place.cursor)
            written = lax.while_loop(lambda i: _covers(ts, i, after.cursor, context), lambda i: i + 1, place.written)
            # A step that is not kept is written over by the next try.
            tape = put(tape, place, place.index % length)
            slot = jnp.where(place.index % stride == 0, place.index // stride, _CHECKPOINTS)
            checkpoints = put(checkpoints, place, jnp.minimum(slot, _CHECKPOINTS))
            return (
                _Place(after.cursor, place.index + after.kept, written, place.logged + after.logged),
                tape,
                checkpoints,
            )

        def unfinished(state: tuple[_Place, ...]) -> Array:
            return (state[0].cursor.code == Code.RUNNING) & (state[0].index < until)

        return lax.while_loop(unfinished, turn, (place, tape, checkpoints))

    def undo(place: _Place, later: _Place, sums: tuple[Any, ...]) -> tuple[Any, ...]:
        of_cursor, of_inputs, of_ts = sums

        def turn(smooth: Sequence[Any], inputs: Sequence[Any]) -> tuple[tuple[Any, Segment], Turn]:
            values, widths = eqx.combine(tuple(inputs[:2]), (rest.values, rest.widths))
            after = advance(
                method,
                context._replace(values=values, widths=widths, end=inputs[2]),
                _with_smooth(place.cursor, smooth),
            )
            return (_smooth(after.cursor), after.segment), after

        (_, segment), undo_turn, _ = jax.vjp(turn, _smooth(place.cursor), inputs, has_aux=True)

        def unwrite(index: Array, sums: tuple[Segment, Array]) -> tuple[Segment, Array]:
            of_segment, of_t = jax.vjp(Segment.at, segment, _get(ts, index))[1](_get(cotangent.ys, index))
            return jax.tree.map(jnp.add, sums[0], of_segment), _put(sums[1], of_t, index)

        of_segment, of_ts = lax.fori_loop(place.written, later.written, unwrite, (_zeros(segment), of_ts))
        row = _log_row(place.logged, later.logged > place.logged, problem)
        of_time = of_cursor[0] + _get(jnp.append(cotangent.event_times, 0.0), row)
        of_cursor, more = undo_turn(((of_time, *of_cursor[1:]), of_segment))
        return of_cursor, jax.tree.map(jnp.add, of_inputs, more), of_ts

    def undo_tapeful(state: tuple[Any, ...]) -> tuple[Any, ...]:
        origin, until, stride, tape, checkpoints, sums = state
        end, tape, checkpoints = replay(origin, until, stride, tape, checkpoints)
        bottom = (end.index - 1) // length * length

        def step_back(state: tuple[_Place, Any]) -> tuple[_Place, Any]:
            place = get(tape, (state[0].index - 1) % length)
            return place, undo(place, *state)

        # A failed run may not have filled the tape; its derivatives are NaN in any case.
        sound = end.cursor.code <= Code.OK
        _, sums = lax.while_loop(lambda state: sound & (state[0].index > bottom), step_back, (end, sums))
        # The first pass tells how long the run is. If the checkpoints fell short, the second spaces them wider.
        wider = jnp.maximum(stride, length * (1 + bottom // (length * _CHECKPOINTS)))
        origin = get(checkpoints, jnp.where(wider == stride, jnp.maximum(bottom - 1, 0) // stride, 0))
        return origin, jnp.where(sound, bottom, 0), wider, tape, checkpoints, sums

    sums = ((*_zeros(smooth[:3]), cotangent.peaks), _zeros(inputs), jnp.zeros_like(ts))
    origin, never = _Place(first, zero, zero, zero), jnp.int32(2**31 - 1)
    state = (origin, never, jnp.int32(length), blank(length), blank(_CHECKPOINTS + 1), sums)
    of_cursor, of_inputs, of_ts = lax.while_loop(lambda state: state[1] > 0, undo_tapeful, state)[-1]
    [result] = undo_start((of_cursor, of_inputs))
    return result._replace(ts=result.ts + of_ts) if moving.ts else result


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)
