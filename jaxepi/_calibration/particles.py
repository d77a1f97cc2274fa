"""One pass of a bootstrap particle filter, compiled whole.

Each particle carries its own values of the fitted names. Iterated filtering jitters them as it goes; with no jitter
this is the plain filter, whose estimate of the likelihood is unbiased.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Memory, Point, Values
from .._solve.kernel import one_kernel
from .._stochastic.paths import advance, arrive, first_state, resume
from .._stochastic.process import Code, Problem, Process, Run
from .._stochastic.structure import Method
from .observation import Design
from .observed import Rows
from .scale import Scale
from .space import Layout, as_params

_KEPT = 250  # particles of each pass that are returned at each time


class Launch(NamedTuple):
    """What sets one pass apart from the others."""

    number: Any
    swarm: Any  # by particle and estimate, in unit coordinates; one row stands for all particles
    first_jitter: Any  # by estimate: the standard deviation at the start
    jitter: Any  # and before each row of data


class Particle(NamedTuple):
    t: Array
    y: Array
    memory: Memory
    step: Array
    code: Array
    culprit: Array
    steps: Array


class Pass(NamedTuple):
    terms: Any  # by row: the log of the mean weight
    effective: Any  # by row: the effective number of particles
    blame: Any  # by row: the column that the fewest particles could explain
    states: Any  # by row, kept particle and compartment, given the data so far
    means: Any  # by row, kept particle and column, given the data before that row
    swarm: Any
    failure: Any  # the code, time, steps and culprit of the first particle whose run failed


@dataclasses.dataclass(frozen=True)
class Filter:
    """It is hashable by value, so it compiles once."""

    method: Method
    design: Design
    layout: Layout
    n: int

    def __call__(self, launch: Launch, problem: Problem, rows: Rows, scale: Scale) -> Pass:
        design, n = self.design, self.n
        key = jax.random.fold_in(jax.random.wrap_key_data(problem.key, impl="threefry2x32"), launch.number)

        def jittered(key: Array, swarm: Array, size: Array) -> Array:
            return jnp.clip(swarm + size * jax.random.normal(key, (n, len(size))), *scale.box)

        def drawn(swarm: Array) -> Values:
            return as_params(self.layout, scale.from_unit(swarm), problem.values)

        def assimilate(carry: tuple[Any, ...], inputs: tuple[Array, Rows]) -> tuple[tuple[Any, ...], tuple[Array, ...]]:
            (particles, swarm, opened, failure), (key, row) = carry, inputs
            jitter_key, move_key, choice_key = jax.random.split(key, 3)
            swarm = jittered(jitter_key, swarm, launch.jitter)
            draws = drawn(swarm)
            particles = self._each(self._move, (jax.random.split(move_key, n), particles, draws), problem, row.ts)
            failure = _first_failure(failure, particles)

            def read(particle: Particle, draws: Values) -> Any:
                values = {**problem.values, **draws}
                return design.read(Point(design.system, row.ts, particle.y, values, particle.memory))

            reading = jax.vmap(read)(particles, draws)
            mean = design.mean(reading, opened)
            scores = design.log_prob(row.values, mean, reading.spread, row.sizes)
            scores = jnp.where((particles.code == Code.OK)[:, None] & ~jnp.isnan(scores), scores, -jnp.inf)
            term, weights = _normalised(scores.sum(axis=1))
            chosen = _resample(choice_key, weights)
            opened = jnp.where(row.opens, reading.level, opened)
            particles, swarm, opened = jax.tree.map(lambda leaf: leaf[chosen], (particles, swarm, opened))

            kept = np.linspace(0, n, min(n, _KEPT), endpoint=False).astype(int) + n // (2 * _KEPT)
            effective = jnp.where(term > -jnp.inf, 1 / jnp.sum(weights**2), 0.0)
            blame = jnp.argmin(jax.nn.logsumexp(scores, axis=0))
            outputs = (term, effective, blame, particles.y[kept, : design.system.size], mean[kept])
            return (particles, swarm, opened, failure), outputs

        keys = jax.random.split(key, len(rows.ts) + 1)
        swarm = jittered(keys[0], launch.swarm, launch.first_jitter)
        particles = jax.vmap(lambda _, draws: self._start(key, draws, problem))(np.arange(n), drawn(swarm))
        failure = (jnp.int32(0), jnp.zeros(()), jnp.int32(0), jnp.int32(0))
        start = (particles, swarm, jnp.zeros((n, rows.values.shape[1])), failure)
        (_, swarm, _, failure), outputs = lax.scan(assimilate, start, (keys[1:], rows))
        return Pass._make((*outputs, swarm, failure))

    def _each(self, function: Callable[..., Any], particles: Any, *shared: Any) -> Any:
        def mapped(particles: Any, *shared: Any) -> Any:
            if self.method.plan == "batched":
                return jax.vmap(lambda particle: function(*particle, *shared))(particles)
            return lax.map(lambda particle: function(*particle, *shared), particles)

        return (one_kernel(mapped) if self.method.plan == "sequential" else mapped)(particles, *shared)

    def _start(self, key: Array, draws: Values, problem: Problem) -> Particle:
        process = Process(self.method, problem._replace(values={**problem.values, **draws}), key)
        # A search cannot keep to values that make the initial counts whole.
        run = first_state(process, rounding=bool(self.layout))
        return _particle(run, problem.step if self.method.name == "ssa" else run.own.step)

    def _move(self, key: Array, particle: Particle, draws: Values, problem: Problem, until: Array) -> Particle:
        process = Process(self.method, problem._replace(values={**problem.values, **draws}, step=particle.step), key)
        # Copies of one particle must part at once, so no waiting time is carried over.
        run = resume(process, particle.t, particle.y, particle.memory)
        run = advance(process, run._replace(code=particle.code, culprit=particle.culprit), until)
        return _particle(arrive(process, run, until), particle.step)


def _particle(run: Run, step: Array) -> Particle:
    return Particle(run.t, run.y, run.memory, step, run.code, run.culprit, run.steps)


def _first_failure(known: tuple[Array, ...], particles: Particle) -> tuple[Array, ...]:
    index = jnp.argmax(particles.code != Code.OK)
    found = (particles.code, particles.t, particles.steps, particles.culprit)
    return tuple(jnp.where(known[0] == Code.OK, new[index], old) for new, old in zip(found, known, strict=True))


def _normalised(scores: Array) -> tuple[Array, Array]:
    """The log of the mean weight, and weights that add up to 1. If all are zero, all particles go on alike."""
    best = jnp.max(scores)
    weights = jnp.where(best > -jnp.inf, jnp.exp(scores - best), 1.0)
    return best + jnp.log(jnp.mean(weights)), weights / jnp.sum(weights)


def _resample(key: Array, weights: Array) -> Array:
    """Systematic resampling: the particles under the teeth of one comb."""
    count = len(weights)
    # Sums taken in parallel need not rise exactly, and a particle of no weight must never be chosen.
    edges = lax.cummax(jnp.where(weights > 0, jnp.cumsum(weights), 0.0))
    teeth = (np.arange(count) + 1 - jax.random.uniform(key)) / count
    return jnp.searchsorted(edges, jnp.minimum(teeth, 1.0) * edges[-1])
