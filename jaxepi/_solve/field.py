"""The vector field in one regime: each switch is held below, above, or sliding, so the field is smooth."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Memory, Point, Sides, System, Values
from .problem import epsilon

BELOW, SLIDING, ABOVE = -1, 0, 1
"""The modes of a switch. One that cannot slide has the middle mode only while it rests on its surface."""

_NEWTON_STEPS = 6
_LARGEST_BY_HAND = 32


class Balance(NamedTuple):
    """For each switch that can slide, its weight, and how fast its surface rises on either side."""

    weights: Array
    resting: Array  # the switch has no hold on its own surface, so no weight is singled out
    below: Array
    above: Array
    solved: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Field:
    """Its methods are jitted only so that each is traced once, however many parts of the solver call it."""

    system: System = dataclasses.field(metadata={"static": True})
    values: Values
    widths: Array | None
    modes: Array
    memory: Memory | None

    @property
    def slideable(self) -> int:
        return self.system.switches.slideable if self.widths is None else 0

    @property
    def sliding(self) -> Array:
        return self.modes[: self.slideable] == SLIDING

    def point(self, t: Any, y: Array, balance: Balance | None = None) -> Point:
        """The point at which expressions take their values, with Filippov's weights where it slides."""
        if balance is None and self.slideable:
            balance = self.balance(t, y)
        return Point(self.system, t, y, self.values, self.memory, self.sides(balance), self.widths)

    def literal_point(self, t: Any, y: Array) -> Point:
        """The point at which comparisons are true or false: on a surface, `>` is false and `>=` is true."""
        return Point(self.system, t, y, self.values, self.memory, self.sides(None))

    def sides(self, balance: Balance | None) -> Sides:
        sides = Sides((self.modes > 0).astype(float), (self.modes >= 0).astype(float))
        if balance is None:
            return sides
        held, count = self.sliding & ~balance.resting, self.slideable
        return Sides(*(jnp.concatenate([jnp.where(held, balance.weights, s[:count]), s[count:]]) for s in sides))

    def change(self, t: Any, y: Array) -> Array:
        """The time derivative of the state vector."""
        if not self.slideable:
            return self.point(t, y).change()
        balance = self.balance(t, y)
        change = self._mixture(t, y, self.sides(balance))
        return jnp.where(balance.solved, jnp.where(self.emptied(), 0.0, change), jnp.nan)

    def sided(self, t: Any, y: Array) -> Array:
        """The same, if nothing slides."""
        return self._mixture(t, y, self.sides(None))

    def emptied(self) -> Any:
        """The entries of the state that slide along zero. They are held at exactly 0, or rounding would reseed them."""
        system, switches = self.system, self.system.switches
        floors = {name: switch for switch, name in switches.floors.items() if switch in switches.sliding}
        if not (floors and self.slideable):
            return False
        masks = [
            self.sliding[switches.cells[floors[name]]] if name in floors else np.zeros(len(np.r_[block.cells]), bool)
            for name, block in system.compartments.items()
        ]
        return jnp.concatenate([*masks, np.zeros(system.width - system.size, bool)])

    @functools.partial(jax.jit, static_argnames="of_all")
    def balance(self, t: Any, y: Array, *, of_all: bool = False) -> Balance:
        """The weights that keep the state on every surface along which it slides.

        The rates of rise are those of the sliding switches only, unless `of_all`.
        """
        sliding, current = self.sliding, (self.modes[: self.slideable] > 0).astype(float)
        if self.slideable == 1:
            below, above = (self._rise(t, y, jnp.where(sliding | of_all, side, current)) for side in (0.0, 1.0))
            resting = below == above
            weights = below / jnp.where(resting, 1.0, below - above)
            return Balance(weights, resting, below, above, jnp.array(True))
        if of_all:
            return self._solve(t, y, current)
        idle = Balance(current, sliding, current, current, jnp.array(True))
        return lax.cond(jnp.any(sliding), lambda: self._solve(t, y, current), lambda: idle)

    def _solve(self, t: Any, y: Array, current: Array) -> Balance:
        sliding, count = self.sliding, self.slideable
        fixed, t_fixed, y_fixed = lax.stop_gradient((self, t, y))

        def newton(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
            weights = carry[0]
            slopes, rise = jax.jacfwd(lambda w: (fixed._rise(t_fixed, y_fixed, w),) * 2, has_aux=True)(weights)
            among = jnp.where(sliding[:, None] & sliding, slopes, 0.0)
            grip = jnp.max(jnp.abs(among), axis=1)
            held = grip > 0
            grip = jnp.where(held, grip, 1.0)
            # Two switches on one surface make this singular. Damping gives them equal weights, as one switch has.
            damping = jnp.eye(count) * jnp.where(held, 4 * epsilon() ** 0.5, 1.0)
            inverse = _inverse(jnp.where(held, among, 0.0) / grip[:, None] - damping) * jnp.where(held, 1 / grip, 0.0)
            own = jnp.sum(slopes * np.eye(count), axis=1)
            return (weights - _times(inverse, jnp.where(held, rise, 0.0)), inverse, held, own), None

        start = (jnp.where(sliding, 0.5, current), jnp.eye(count), sliding, current)
        steps = 1 if self.system.switches.affine else _NEWTON_STEPS
        (weights, inverse, held, own), _ = lax.scan(newton, start, length=steps)

        # Two more steps undo the damping, and give the weights their first and second implicit derivatives.
        def refine(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], None]:
            rise = self._rise(t, y, carry[0])
            step = _times(inverse, jnp.where(held, rise, 0.0))
            return (carry[0] - step, rise, step), None

        (weights, rise, step), _ = lax.scan(refine, (weights, weights, weights), length=2)
        rise = jnp.where(held, 0.0, rise)
        solved = jnp.all(jnp.abs(step) <= epsilon() ** 0.3 * (1 + jnp.abs(weights)))
        return Balance(weights, ~held, rise - own * weights, rise + own * (1 - weights), solved)

    @jax.jit
    def _rise(self, t: Any, y: Array, weights: Array) -> Array:
        """The time derivative of each slideable surface under the given weights."""
        sides = Sides(*(jnp.concatenate([weights, side[self.slideable :]]) for side in self.sides(None)))

        def surfaces(t: Array, y: Array) -> Array:
            return self.literal_point(t, y).surfaces(self.system.switches.sliding)

        t = jnp.asarray(t, float)
        return jax.jvp(surfaces, (t, y), (jnp.ones_like(t), self._mixture(t, y, sides)))[1]

    @jax.jit
    def _mixture(self, t: Any, y: Array, sides: Sides) -> Array:
        """The convex combination of the fields on the sides of each surface."""

        def change(sides: Sides) -> Array:
            return Point(self.system, t, y, self.values, self.memory, sides).change()

        plain, entangled = change(sides), self.system.switches.entangled
        if not len(entangled):
            return plain
        # Where a switch meets itself through a sum over groups, the field is not linear in its weight.
        one_hot = entangled[:, None] == np.arange(len(self.modes))
        moved = one_hot & (self.modes == SLIDING)
        below, above = (jax.vmap(change)(Sides(*(jnp.where(moved, end, s) for s in sides))) for end in (0.0, 1.0))
        weights = jnp.sum(one_hot * sides.above, axis=1, keepdims=True)
        excess = weights * above + (1 - weights) * below - plain
        between = jnp.any(moved & (sides.above == sides.reached), axis=1, keepdims=True)
        return plain + jnp.sum(jnp.where(between, excess, 0.0), axis=0)


def _times(matrix: Array, vector: Array) -> Array:
    return jnp.sum(matrix * vector, axis=1)


def _inverse(matrix: Array) -> Array:
    """Gauss-Jordan for small matrices, since a call to LAPACK keeps a solve from compiling as one kernel."""
    count = len(matrix)
    if count > _LARGEST_BY_HAND:
        return jnp.linalg.inv(matrix)

    def eliminate(index: Array, table: Array) -> Array:
        column = lax.dynamic_index_in_dim(table, index, axis=1)
        row = lax.dynamic_index_in_dim(table, index) / lax.dynamic_index_in_dim(column, index)
        return jnp.where(jnp.arange(count)[:, None] == index, row, table - column * row)

    return lax.fori_loop(0, count, eliminate, jnp.concatenate([matrix, jnp.eye(count)], axis=1))[:, count:]
