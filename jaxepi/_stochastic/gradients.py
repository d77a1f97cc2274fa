"""Derivatives of expected outcomes, and where each estimator would be blind.

The jump processes use the likelihood ratio: with a path held fixed, the derivative of its log-probability weighs its
outcome. The Langevin equation is differentiated along its path, with the noise held fixed.
"""

import dataclasses
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero

from .._errors import InputError
from .._model import Node, Values
from .._solve.members import is_traced
from .paths import Member, Result, compiler, follow
from .process import Problem
from .structure import Method, structure_of, switches_in

DIFFERENCES = (
    "Pass `difference=` to Samples.gradient for a difference under the same key: 1, for a threshold on a count."
)


def _inputs(method: Method, roots: Iterable[Node | None]) -> set[str]:
    """The names of the values that these nodes read, also through the totals of flows that only count."""
    system, nodes = method.system, [node for node in roots if node is not None]
    counters = structure_of(system).counters
    for _ in counters:
        nodes += [counters[name].amount for name in system.reads(nodes, "total") & counters.keys()]
    return {name for op in ("parameter", "series", "call") for name in system.reads(nodes, op)}


def blind_spot(method: Method, name: str) -> str | None:
    """Why the method's estimator would miss part of the derivative in this value, if it would."""
    system, structure = method.system, structure_of(method.system, method.smoothed)
    jumps = [s for s in switches_in(system.dynamics, jumping=True) if s.label not in method.smoothed]
    latches, transfers = system.latches.values(), system.transfers.values()
    clocks = [
        *(wait for latch in latches for wait in latch.waits),
        *(n for r in transfers for n in (*r.times, r.every)),
    ]
    if name.endswith(".times") or name in _inputs(method, [*clocks, *system.conditions]):
        return f"{name!r} sets when a trigger, transfer or series acts"
    for switch in sorted(jumps, key=lambda switch: switch.label):
        if name in _inputs(method, [switch.surface]):
            return f"{name!r} moves the switch `{switch.label}`, which is not smoothed"
        if method.name == "sde" and structure.reads_state([switch.surface]):
            return f"paths jump at the switch `{switch.label}`, unless it is given `smoothing`"
    if method.name == "sde":
        return "a trigger reads the state" if structure.reads_state(system.conditions) else None
    if name in system.compartments or name in _inputs(
        method, [*system.initial.values(), *(r.amount for r in transfers)]
    ):
        return f"{name!r} sets a whole number of people"
    if name.endswith(".noise") or name in _inputs(method, [system.quantity(text) for _, text in method.noise if text]):
        return f"{name!r} sets the strength of noise"
    return None


def _refusing(value: Any, message: str) -> Any:
    identity = jax.custom_jvp(lambda value: value)

    def rule(primals: Any, tangents: Any) -> Any:
        if not isinstance(tangents[0], SymbolicZero):
            raise InputError(message)
        return primals[0], tangents[0]

    identity.defjvp(rule, symbolic_zeros=True)
    return jax.tree.map(lambda leaf: identity(leaf) if is_traced(leaf) else leaf, value)


def guarded(method: Method, members: Member, problem: Problem) -> tuple[Member, Problem]:
    """The same numbers, which raise if JAX takes a derivative in them that would be wrong."""

    def guard(values: Values) -> Values:
        checked = {}
        for name, value in values.items():
            if not is_traced(value):
                checked[name] = value
            elif method.name != "sde":
                checked[name] = _refusing(value, counts)
            elif reason := blind_spot(method, name):
                checked[name] = _refusing(value, f"the derivative in {name!r} would be biased: {reason}. {DIFFERENCES}")
            else:
                checked[name] = value
        return checked

    counts = (
        f'the counts of a "{method.name}" run have no derivative. Use Samples.gradient for that of an expected '
        'outcome, or method="sde" with smoothing.'
    )
    ts, t0, step = _refusing((problem.ts, problem.t0, problem.step), "a random path has no derivative in time.")
    widths = problem.widths if method.name == "sde" else _refusing(problem.widths, counts)
    problem = problem._replace(values=guard(problem.values), ts=ts, t0=t0, step=step, widths=widths)
    return members._replace(values=guard(members.values)), problem


def shifted(member: Member, problem: Problem, shifts: Values) -> tuple[Member, Problem]:
    """With each named value moved by its shift, in every run."""

    def shift(values: Values) -> Values:
        return {name: value + shifts[name] if name in shifts else value for name, value in values.items()}

    return member._replace(values=shift(member.values)), problem._replace(values=shift(problem.values))


def directions(shapes: tuple[tuple[str, tuple[int, ...]], ...], vector: Array) -> Values:
    parts = jnp.split(vector, np.cumsum([np.prod(shape, dtype=int) for _, shape in shapes])[:-1])
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes, parts, strict=True)}


@dataclasses.dataclass(frozen=True)
class Sensitivities:
    """A run's outputs, peaks and score differentiated in the named values, which lie along the last axis."""

    method: Method
    shapes: tuple[tuple[str, tuple[int, ...]], ...]

    @property
    def size(self) -> int:
        return sum(int(np.prod(shape)) for _, shape in self.shapes)

    def __call__(self, member: Member, problem: Problem) -> tuple[tuple[Array, Array, Array], Result]:
        def jacobians(member: Member, problem: Problem) -> Any:
            def run(vector: Array) -> tuple[tuple[Array, Array, Array], Result]:
                result = follow(self.method, *shifted(member, problem, directions(self.shapes, vector)))
                return (result.ys, result.peaks, result.score), result

            return jax.jacfwd(run, has_aux=True)(jnp.zeros(self.size))

        return compiler(self.method)(jacobians)(member, problem)
