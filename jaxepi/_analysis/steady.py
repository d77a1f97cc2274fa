"""The equations of an equilibrium. JAX gives their values and slopes; all that is done with those is NumPy.

The unknowns `u` are the compartments, then a weight for each switch that acts: 1 above its surface, 0 below, and
Filippov's weight on it. Up to two numbers `q` of the model can vary. One compiled function serves every search,
continuation and map of a model, whichever numbers those vary.
"""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .. import _limits
from .._errors import ComputationError, InputError, suggest
from .._model import Model, Params, Point, Sides, System, dims_of, initial_state, unpack
from .._solve.field import Field
from .._solve.members import is_traced
from .._solve.simulate import check_initial
from .frozen import (
    acting_switches,
    acting_triggers,
    cells_of,
    check_size,
    check_time,
    moving,
    point_at,
    react,
    trigger_count,
)
from .infection import known_infection


class Points(NamedTuple):
    """Candidates for an equilibrium, along a leading axis or alone."""

    u: np.ndarray
    q: np.ndarray
    modes: np.ndarray  # of each switch that acts: -1 below, 1 above, 0 sliding
    on: np.ndarray  # which triggers act

    def take(self, index: Any) -> "Points":
        return Points(*(part[index] for part in self))


class Reading(NamedTuple):
    """The model at some points. Slopes are in `u`, then `q`."""

    value: np.ndarray  # the time derivative of each compartment, then the height above each surface
    slopes: np.ndarray
    magnitudes: np.ndarray  # of the terms of each surface
    on: np.ndarray  # the triggers, once they have reacted
    starts: np.ndarray  # the initial state, and the same made wholly susceptible
    start_slopes: np.ndarray  # in `q` alone

    def take(self, index: Any) -> "Reading":
        return Reading(*(part[index] for part in self))


class _Numbers(NamedTuple):
    flat: Any
    directions: Any
    t: Any


def _values(layout: tuple[Any, ...], numbers: _Numbers, q: Array) -> Any:
    structure, shapes = layout
    flat = numbers.flat + q[0] * numbers.directions[0] + q[1] * numbers.directions[1]
    ends = np.cumsum([int(np.prod(shape)) for shape, _ in shapes], dtype=int)
    parts = zip(jnp.split(flat, ends), shapes, strict=False)
    return jax.tree.unflatten(structure, [part.reshape(shape).astype(kind) for part, (shape, kind) in parts])


def _point(system: System, t: Any, values: Any, u: Array, on: Array) -> Point:
    acting, x = acting_switches(system), u[: system.size]
    weights = jnp.concatenate([u[system.size :], jnp.zeros(1)])[np.cumsum(acting) - 1]
    sides = Sides(weights, weights)
    if not acting.all():
        heights = point_at(system, t, values, x, on).surfaces()
        sides = Sides(jnp.where(acting, weights, heights > 0), jnp.where(acting, weights, heights >= 0))
    return point_at(system, t, values, x, on, sides)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _read(system: System, layout: tuple[Any, ...], numbers: _Numbers, z: Array, on: Array) -> tuple[Array, ...]:
    acting, infection, t = np.flatnonzero(acting_switches(system)), known_infection(system), numbers.t

    def one(z: Array, on: Array) -> tuple[Array, ...]:
        def field(z: Array) -> tuple[Array, tuple[Array, Array]]:
            point = _point(system, t, _values(layout, numbers, z[-2:]), z[:-2], on)
            if len(system.switches.entangled) and point.sides is not None:
                modes = jnp.zeros(system.switches.count, int)
                change = Field(system, point.values, None, modes, point.memory)._mixture(t, point.y, point.sides)
            else:
                change = point.change()
            value = jnp.concatenate([change[: system.size], point.surfaces()[acting]])
            return value, (value, point.magnitudes()[acting])

        def starts(q: Array) -> tuple[Array, Array]:
            x = initial_state(system, t, _values(layout, numbers, q))[: system.size]
            both = jnp.stack([x, infection.susceptible_start(x) if infection else x])
            return both, both

        slopes, (value, magnitudes) = jax.jacfwd(field, has_aux=True)(z)
        start_slopes, start = jax.jacfwd(starts, has_aux=True)(z[-2:])
        reacted = react(point_at(system, t, _values(layout, numbers, z[-2:]), z[: system.size], on), on)
        return value, slopes, magnitudes, reacted, start, start_slopes

    return jax.vmap(one)(z, on)


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _quantity(system: System, layout: tuple[Any, ...], text: str, numbers: _Numbers, z: Array, on: Array) -> Array:
    def one(z: Array, on: Array) -> Array:
        return _point(system, numbers.t, _values(layout, numbers, z[-2:]), z[:-2], on).value(system.quantity(text))

    return jax.vmap(one)(z, on)


def locate(system: System, name: Any, place: str) -> tuple[str, Any]:
    """The parameter or compartment that a name such as `beta` or `beta[child]` means, and which of its entries."""
    names = [*dict(system.declaration.parameters), *system.compartments]
    base = str(name).partition("[")[0].strip()
    if base not in names:
        raise InputError(f"{place}: {base[:60]!r} is not a parameter or a compartment. {suggest(base, names)}")
    if name == base:
        return base, slice(None)
    cells = system.groups.cells(base, dims_of(system, base))
    plain = [cell.replace(" ", "") for cell in cells]
    if (wanted := "".join(c for c in str(name) if c not in " '\"")) not in plain:
        raise InputError(f"{place}: there is no {str(name)[:60]!r}. {suggest(name, cells)}")
    return base, plain.index(wanted)


class Steady:
    """A model held at one time, with the numbers named in `vary` free to take values like those given for them.

    Attributes:
        size: The number of compartments.
        scale: A typical size of each unknown.
        lower: The least value of each compartment: 0 for those that cannot become negative.
        laws: A row for each sum of compartments that the dynamics conserve.
        tallies: The compartments, such as the dead, that nothing reads and that may grow for ever.
    """

    def __init__(
        self, model: Model, params: Params | None, t: Any, vary: Mapping[str, np.ndarray] | None = None
    ) -> None:
        self.system, values = system, _ = unpack(model, params)
        check_size(system, "equilibria", _limits.EQUILIBRIUM_STATES)
        t = check_time(system, t, "equilibria")
        if is_traced((values, t)):
            raise InputError("equilibria are searched for outside JAX, so this cannot run under jit, grad or vmap.")
        check_initial(system, values)
        self.vary, self.size = dict(vary or {}), system.size
        self._lay_out(model, values, t)
        acting = np.flatnonzero(acting_switches(system))
        self.labels = [system.switches.labels[index] for index in acting]
        self.slideable = acting < system.switches.slideable
        self.floors = system.switches.mask(system.switches.floors)[acting]
        self.inclusive = system.switches.inclusive[acting]
        self.latched = np.zeros(trigger_count(system), bool)
        for name in acting_triggers(system):
            self.latched[system.triggers[name].cells] = True
        self.infection = known_infection(system)
        self.width = self.size + len(acting)
        self._batch = int(np.clip(2**13 // (self.width + 2) ** 2, 1, 64))
        self._survey()

    def _lay_out(self, model: Model, values: Any, t: Any) -> None:
        places = [locate(self.system, name, "vary") for name in self.vary]
        for (name, entry), label in zip(places, self.vary, strict=True):
            if name not in values:  # an initial value that is an expression
                if entry != slice(None):
                    raise InputError(f"vary: {name} starts at an expression, so {label!r} cannot vary alone.")
                values = unpack(model, {name: 0.0})[1] | values
        leaves, structure = jax.tree.flatten(values)
        kinds = [np.result_type(float) if np.asarray(leaf).dtype.kind == "f" else leaf.dtype for leaf in leaves]
        self._layout = (structure, tuple(zip(map(np.shape, leaves), kinds, strict=True)))

        def flatten(tree: Any) -> np.ndarray:
            return np.concatenate([np.zeros(0), *(np.ravel(leaf) for leaf in jax.tree.leaves(tree))])

        directions = np.zeros((2, len(flatten(values))))
        for row, (name, entry) in enumerate(places):
            marks = jax.tree.map(lambda leaf: np.zeros(np.size(leaf)), values)
            marks[name][entry] = 1.0
            directions[row] = flatten(marks)
        if (directions.sum(axis=0) > 1).any():
            raise InputError(f"vary: {' and '.join(self.vary)} overlap. Choose two different numbers.")
        self._numbers = _Numbers(np.where(directions.any(axis=0), 0.0, flatten(values)), directions, np.float64(t))

    def _in_batches(self, function: Any, points: Points) -> Any:
        z, count, parts = np.concatenate([points.u, points.q], axis=1), len(points.u), []
        with jax.enable_x64(True):
            for start in range(0, count, self._batch):
                rows = np.minimum(np.arange(start, start + self._batch), count - 1)
                parts.append(function(self._numbers, z[rows], points.on[rows]))
        return jax.tree.map(lambda *chunks: np.concatenate([np.asarray(chunk) for chunk in chunks])[:count], *parts)

    def read(self, points: Points) -> Reading:
        if points.u.ndim == 1:
            return self.read(points.take(None)).take(0)
        return Reading(*self._in_batches(functools.partial(_read, self.system, self._layout), points))

    def quantity(self, text: str, points: Points) -> np.ndarray:
        """A compartment or any expression at each of the points."""
        system = self.system
        if system.reads([node := system.quantity(text)], "total"):
            raise InputError(f"{text[:60]!r} reads a running total, which has no value at an equilibrium.")
        if node.op == "state":
            dims, cells = system.compartments[node.data]
            return points.u[:, cells].reshape(-1, *system.groups.shape(dims))
        return self._in_batches(functools.partial(_quantity, system, self._layout, text), points)

    def at(self, x: np.ndarray, q: np.ndarray, on: np.ndarray | None = None) -> Points:
        """States as points, each on the sides of the surfaces where it lies."""
        count, switches = len(x), len(self.labels)
        on = np.zeros((count, len(self.latched)), bool) if on is None else on
        u = np.concatenate([x, np.zeros((count, switches))], axis=1)
        points = Points(u, np.broadcast_to(q, (count, 2)).copy(), np.zeros((count, switches), int), on)
        for _ in range(3 if switches else 0):  # a surface may itself depend on the side of another
            heights = self.read(points).value[:, self.size :]
            above = (heights > 0) | ((heights == 0) & self.inclusive)
            if (above == u[:, self.size :]).all():
                break
            u[:, self.size :] = above
        return points._replace(modes=np.where(u[:, self.size :] > 0, 1, -1))

    def equations(self, points: Points, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """What is zero at an equilibrium in the points' modes, and its slopes in `u` and `q`: one row an unknown."""
        residual, slopes, size = reading.value.copy(), reading.slopes.copy(), self.size
        fixed = points.modes != 0
        residual[..., size:] = np.where(fixed, points.u[..., size:] - (points.modes > 0), residual[..., size:])
        slopes[..., size:, :] = np.where(
            fixed[..., None], np.eye(self.width, self.width + 2)[size:], slopes[..., size:, :]
        )
        # A conserved sum makes one equation redundant, and takes its place. A tally is held where it starts.
        rows, sums = self.replaced, self.held
        residual[..., rows] = (points.u[..., :size] - reading.starts[..., 0, :]) @ sums.T
        slopes[..., rows, :-2] = np.pad(sums, ((0, 0), (0, self.width - size)))
        slopes[..., rows, -2:] = -sums @ reading.start_slopes[..., 0, :, :]
        return residual, slopes

    def violations(self, points: Points, reading: Reading, slack: float = 1e-9) -> np.ndarray:
        """For each switch whose mode the point contradicts, the way its mode must move; 0 for the others."""
        heights, weights = reading.value[..., self.size :], points.u[..., self.size :]
        wrong = points.modes * heights < -slack * np.where(np.isfinite(heights), reading.magnitudes, 0.0)
        return np.where(points.modes == 0, (weights > 1 + slack) * 1 - (weights < -slack), -points.modes * wrong)

    def _survey(self) -> None:
        """Sizes, signs and conserved sums, from the dynamics at random states."""
        system, size, random = self.system, self.size, np.random.default_rng(0)
        count = 2 * size + 60
        q = np.zeros((count, 2))
        for column, samples in enumerate(self.vary.values()):
            q[:, column] = random.choice(samples, count)
        on = (random.random((count, len(self.latched))) < 0.5) & self.latched
        probe = Points(np.ones((count, self.width)), q, np.ones((count, len(self.labels)), int), on)
        starts = self.read(probe).starts[:, 0]
        if not np.isfinite(starts).all():
            raise InputError("initial: a compartment does not start at a finite number. Check its expression.")
        scale = self._populations(np.abs(starts).max(axis=0))
        self.scale = np.concatenate([scale, np.ones(len(self.labels))])
        x = scale * 10 ** random.uniform(-2, 0, (count, size))
        weights = random.integers(0, 2, (count, len(self.labels)))
        changes = self.read(probe._replace(u=np.concatenate([x, weights], axis=1))).value[:, :size]
        finite = np.isfinite(changes).all(axis=1)
        if finite.sum() <= size:
            raise ComputationError("the rates are not numbers at most states. Check the parameters and the divisors.")
        infected = self.infection.mask if self.infection else np.zeros(size, bool)
        self.laws, pivots = _conserved(changes[finite], np.argsort(infected, kind="stable"))
        roots = [*moving(system).values(), *(node for pair in acting_triggers(system).values() for node in pair)]
        read = cells_of(system, system.reads(roots, "state"))
        self.tallies = ~read & ~self.laws.any(axis=0) & read.any()
        self.held = np.concatenate([self.laws, np.eye(size)[self.tallies]])
        self.replaced = np.concatenate([pivots, np.flatnonzero(self.tallies)]).astype(int)

        self.lower = np.where(system.nonnegative, 0.0, -np.inf)
        if system.equations and (starts >= 0).all():
            # Typed equations count people too, if no state can fall below zero.
            zeroed = np.arange(count)[:, None] % size == np.arange(size)
            x = np.where(zeroed, 0.0, x / size)
            if not (self.read(self.at(x, q, on)).value[:, :size] < 0)[zeroed].any():
                self.lower = np.zeros(size)

    def _populations(self, start: np.ndarray) -> np.ndarray:
        """For each compartment, the size of the population that flows join it to."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        source, target, _ = self.system.channels()
        inside = (source >= 0) & (target >= 0)
        links = coo_array((np.ones(inside.sum()), (source[inside], target[inside])), shape=(self.size, self.size))
        _, population = connected_components(links, directed=False)
        sizes = np.where(self.system.nonnegative, np.bincount(population, start)[population], start.max())
        return np.where(sizes > 0, sizes, start.max() or 1.0)


def echelon(rows: np.ndarray, order: Sequence[int] | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The reduced row echelon form, with pivots in the earliest columns of `order` that will do, and the pivots."""
    rows, pivots = rows.copy(), []
    for column in order:
        rest = rows[(done := len(pivots)) :]
        if len(rest) and np.abs(rest[:, column]).max() > 1e-6 * np.abs(rest).max():
            best = done + np.abs(rest[:, column]).argmax()
            rows[[done, best]] = rows[[best, done]]
            lead = rows[done] / rows[done, column]
            rows -= np.outer(rows[:, column], lead)
            rows[done] = lead
            pivots.append(column)
    return np.where(np.abs(rows - rows.round()) < 1e-8, rows.round(), rows), np.array(pivots, int)


def _conserved(changes: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sums that none of these time derivatives changes, and a compartment that each can be solved for."""
    sizes = np.abs(changes).max(axis=0)
    sizes = np.where(sizes > 0, sizes, sizes.max() or 1.0)
    _, singular, right = np.linalg.svd(changes / sizes, full_matrices=False)
    return echelon(right[singular <= 1e-12 * singular[0]] / sizes, order)
