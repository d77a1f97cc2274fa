"""The solver's loop backwards, for reverse-mode derivatives in many inputs."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array, lax

from .advance import Segment, Turn, advance, begin
from .cursor import Code, Cursor
from .derivatives import natural_size
from .loop import Result, covers, get, log_row, put
from .margins import probe_direction
from .problem import Context, Method, Problem

_CHECKPOINTS = 128
_Smooth = tuple[Any, ...]  # the parts of a cursor, or of a context, that have derivatives


class _Place(NamedTuple):
    """A cursor, with how many steps were kept, outputs written and events logged before it."""

    cursor: Cursor
    probe: _Smooth  # a derivative in one arbitrary direction, whose error control keeps the steps fit for all
    kept: Array
    written: Array
    logged: Array


class _Sums(NamedTuple):
    """The cotangents so far."""

    cursor: _Smooth
    inputs: _Smooth
    ts: Array


def _smooth(cursor: Cursor) -> _Smooth:
    return cursor.t, cursor.y, cursor.memory.clocks, cursor.peaks


def _zeros(tree: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, tree)


def _put(table: _Place, place: _Place, row: Array) -> _Place:
    return jax.tree.map(lambda column, x: put(column, x, row), table, place)


def _get(table: _Place, row: Array) -> _Place:
    return jax.tree.map(lambda column: get(column, row), table)


@dataclasses.dataclass(frozen=True)
class _Run:
    method: Method
    problem: Problem
    context: Context
    inputs: _Smooth  # the values and widths that move, with None for the rest, and the end of the run
    direction: _Smooth  # of the probe, in those
    cotangent: Result

    def turn(self, cursor: Cursor, smooth: _Smooth, inputs: _Smooth, *, reverse: bool) -> Turn:
        t, y, clocks, peaks = smooth
        cursor = cursor._replace(t=t, y=y, memory=cursor.memory._replace(clocks=clocks), peaks=peaks)
        values, widths = eqx.combine(inputs[:2], (self.context.values, self.context.widths))
        context = self.context._replace(values=values, widths=widths, end=inputs[2])
        return advance(self.method, context, cursor, reuse=False, reverse=reverse)

    def forward(self, place: _Place) -> _Place:
        def turn(smooth: _Smooth, inputs: _Smooth) -> tuple[_Smooth, Turn]:
            after = self.turn(place.cursor, (*smooth, place.cursor.peaks), inputs, reverse=False)
            return _smooth(after.cursor)[:3], after  # no step depends on the peaks

        primals = (_smooth(place.cursor)[:3], self.inputs)
        _, probe, after = jax.jvp(turn, primals, (place.probe, self.direction), has_aux=True)
        ts = self.problem.ts
        written = lax.while_loop(lambda i: covers(ts, i, after.cursor, self.context), lambda i: i + 1, place.written)
        return _Place(after.cursor, probe, place.kept + after.kept, written, place.logged + after.logged)

    def backward(self, place: _Place, later: _Place, sums: _Sums) -> _Sums:
        def turn(*args: _Smooth) -> tuple[_Smooth, Segment]:
            after = self.turn(place.cursor, *args, reverse=True)
            return _smooth(after.cursor), after.segment

        (_, segment), undo = jax.vjp(turn, _smooth(place.cursor), self.inputs)

        def unwrite(index: Array, sums: tuple[Segment, Array]) -> tuple[Segment, Array]:
            _, undo = jax.vjp(Segment.at, segment, get(self.problem.ts, index))
            of_segment, of_t = undo(get(self.cotangent.ys, index))
            return jax.tree.map(jnp.add, sums[0], of_segment), put(sums[1], of_t, index)

        of_segment, of_ts = lax.fori_loop(place.written, later.written, unwrite, (_zeros(segment), sums.ts))
        row = log_row(place.logged, later.logged > place.logged, self.problem)
        of_time = sums.cursor[0] + get(jnp.append(self.cotangent.event_times, 0.0), row)
        of_cursor, of_inputs = undo(((of_time, *sums.cursor[1:]), of_segment))
        return _Sums(of_cursor, jax.tree.map(jnp.add, sums.inputs, of_inputs), of_ts)


def pull_back(method: Method, problem: Problem, moving: Problem, cotangent: Result) -> Problem:
    """The cotangent of the parts of `problem` that `moving` marks: the exact adjoint of the steps taken."""
    chosen, rest = eqx.partition(problem, moving)

    def start(chosen: Problem) -> tuple[tuple[_Smooth, _Smooth], tuple[Context, Cursor]]:
        context, cursor = begin(method, eqx.combine(chosen, rest))
        return (_smooth(cursor), (chosen.values, chosen.widths, context.end)), (context, cursor)

    leaves, structure = jax.tree.flatten(chosen)
    arbitrary = [natural_size(x) * probe_direction(x.size, seed).reshape(x.shape) for seed, x in enumerate(leaves)]
    direction = jax.tree.unflatten(structure, [x.astype(float) for x in arbitrary])
    _, (probe, direction), _ = jax.jvp(start, (chosen,), (direction,), has_aux=True)
    (smooth, inputs), undo_start, (context, first) = jax.vjp(start, chosen, has_aux=True)

    run, zero = _Run(method, problem, context, inputs, direction, cotangent), jnp.int32(0)
    sums = _Sums((*_zeros(smooth[:3]), cotangent.peaks), _zeros(inputs), jnp.zeros_like(problem.ts))
    sums = _undo_all(run, _Place(first._replace(slope=jnp.zeros(0)), probe[:3], zero, zero, zero), sums)
    [result] = undo_start((sums.cursor, sums.inputs))
    return result._replace(ts=result.ts + sums.ts) if moving.ts else result


def _undo_all(run: _Run, first: _Place, sums: _Sums) -> _Sums:
    """Take the steps again onto a tape of fixed length, and undo them from last to first.

    A longer run is undone a tapeful at a time from checkpoints, so memory does not depend on the number of steps.
    """
    length = 512 if len(first.cursor.y) < 4096 else 128

    def blank(rows: int) -> _Place:
        return jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), first)

    def undo_tapeful(state: tuple[Any, ...]) -> tuple[Any, ...]:
        origin, until, stride, tape, checkpoints, sums = state

        def record(state: tuple[_Place, ...]) -> tuple[_Place, ...]:
            # A step that is not kept is written over by the next try, and a spare row takes what is no checkpoint.
            place, tape, checkpoints = state
            slot = jnp.where(place.kept % stride == 0, jnp.minimum(place.kept // stride, _CHECKPOINTS), _CHECKPOINTS)
            tape = _put(tape, place._replace(probe=()), place.kept % length)
            return run.forward(place), tape, _put(checkpoints, place, slot)

        def unfinished(state: tuple[_Place, ...]) -> Array:
            return (state[0].cursor.code == Code.RUNNING) & (state[0].kept < until)

        end, tape, checkpoints = lax.while_loop(unfinished, record, (origin, tape, checkpoints))
        bottom = (end.kept - 1) // length * length
        sound = end.cursor.code <= Code.OK

        def step_back(state: tuple[_Place, _Sums]) -> tuple[_Place, _Sums]:
            place = _get(tape, (state[0].kept - 1) % length)
            return place, run.backward(place, *state)

        _, sums = lax.while_loop(
            lambda state: sound & (state[0].kept > bottom), step_back, (end._replace(probe=()), sums)
        )
        sums = jax.tree.map(lambda x: jnp.where(sound, x, jnp.nan), sums)
        # The first pass tells how long the run is. If the checkpoints fell short, the second spaces them wider.
        wider = jnp.maximum(stride, length * (1 + bottom // (length * _CHECKPOINTS)))
        origin = _get(checkpoints, jnp.where(wider == stride, jnp.maximum(bottom - 1, 0) // stride, 0))
        return origin, jnp.where(sound, bottom, 0), wider, tape, checkpoints, sums

    tape, checkpoints = blank(length)._replace(probe=()), blank(_CHECKPOINTS + 1)
    state = (first, jnp.int32(2**31 - 1), jnp.int32(length), tape, checkpoints, sums)
    return lax.while_loop(lambda state: state[1] > 0, undo_tapeful, state)[-1]
