"""Keeps a step from jumping over a smooth pulse, such as a Gaussian or the window between two `tanh`.

Such a function is flat on both sides, so no error estimate sees it. Its argument is not flat: a step may take that
only so far.
"""

from collections.abc import Iterable

import jax.numpy as jnp
from jax import Array, lax

from .._model import Node, System, Varies
from .._model.graph import reachable
from .field import Field
from .polynomials import bounds, highest, lowest, sample
from .problem import Context

_FLAT = 40.0  # beyond this, an exponent is as good as infinite
_STEEP_POWER = 6
_MOST_PHASE = 2.0


def _bends(system: System, watched: Iterable[Node]) -> list[Node]:
    """The operations that can be flat in one place and steep in another."""

    def bends(node: Node) -> bool:
        if node.op in ("exp", "tanh", "sin", "cos"):
            return bool(node.varies & Varies.CONTINUOUSLY)
        inner = node.args[1:] if node.op == "div" else node.args if node.op == "pow" else ()
        return any(arg.varies & Varies.CONTINUOUSLY == Varies.TIME for arg in inner)

    roots = (*system.dynamics, *(switch.surface for switch in system.switches.all), *watched)
    return sorted(filter(bends, reachable(roots)), key=lambda node: node.key)


def steepness(low: Array, high: Array, widths: Array | float) -> Array:
    """Above 1 unless a step from `low` to `high` spans a few widths, or stays a third of its length from zero."""
    distance = jnp.maximum(jnp.maximum(low, -high), 0)
    return (high - low) / (4 * widths + 3 * distance)


def haste(field: Field, watched: Iterable[Node], t: Array, h: Array, path: Array, context: Context) -> Array:
    """Above 1 if a pulse could hide in the step."""
    if not (nodes := _bends(field.system, watched)):
        return jnp.zeros(())
    field, t, h, path = lax.stop_gradient((field, t, h, path))

    def arguments(t: Array, y: Array) -> list[list[Array]]:
        point = field.point(t, y)
        return [[jnp.ravel(point.value(arg, node.dims)) for arg in node.args] for node in nodes]

    worst = jnp.zeros(())
    for node, samples in zip(nodes, sample(arguments, t, h, path), strict=True):
        low, high = bounds(samples[-1] if node.op == "div" else samples[0])
        if node.op in ("div", "pow"):
            powers = (-1.0, -1.0) if node.op == "div" else bounds(samples[1])
            ratio = _as_exponent(low, high, *powers)
        else:
            ratio = (high - low) / _MOST_PHASE if node.op in ("sin", "cos") else steepness(low, high, 1.0)
        worst = jnp.maximum(worst, jnp.max(jnp.where(jnp.isfinite(ratio), ratio, 0.0)))
    return jnp.where(h <= context.shortest, 0.0, worst**3)


def _as_exponent(low: Array, high: Array, least: Array | float, most: Array | float) -> Array:
    """x**p is exp(p log |x|). A low positive power of x hides nothing."""
    sizes = jnp.maximum(jnp.maximum(low, -high), 0), jnp.maximum(high, -low)
    ends = [jnp.clip(power * jnp.log(size), -_FLAT, _FLAT) for size in sizes for power in (least, most)]
    return jnp.where((least < 0) | (most >= _STEEP_POWER), steepness(lowest(ends), highest(ends), 1.0), 0.0)
