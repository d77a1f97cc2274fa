"""A model's expressions evaluated at one time and state."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .declaration import Values
from .graph import ABOVE, BELOW, COMPARISONS, ELEMENTWISE, ON, Node, Switch, Varies
from .groups import Dims, second
from .system import Route, System

OFF, STARTING, HELD, ACTIVE, ENDING = range(5)
"""The phases of a trigger, in the order in which it passes through them. From HELD on, it reads as 1."""


class Memory(NamedTuple):
    """What a run remembers besides its state."""

    phases: Array  # of each trigger, in each group
    rows: Array  # how many times of each series have passed
    clocks: Array  # when each trigger, transfer and series next acts; infinite if it is not waiting


class Sides(NamedTuple):
    """How far each entry of `System.switches` counts as true for `surface > 0` and for `surface >= 0`.

    Both are 1 above the surface and 0 below it; while sliding both are Filippov's weight. A point that merely
    rests on the surface has 0 and 1, and reads each comparison as it is written.
    """

    above: Array
    reached: Array


def flatten(parts: Iterable[Array], dtype: Any = float) -> Array:
    return jnp.concatenate([jnp.zeros(0, dtype), *(jnp.ravel(part).astype(dtype) for part in parts)])


class Point:
    """Evaluates nodes, each once. Make a new one for each state.

    Args:
        y: The state vector. It may end after the compartments if no expression reads a total.
        memory: Needed if expressions read triggers or series.
        sides: The side of each switch. Without it, comparisons are read as written, at this state.
        widths: The width over which each switch is smoothed; at 0 it keeps its side.
    """

    def __init__(
        self,
        system: System,
        t: Any,
        y: Any,
        values: Values,
        memory: Memory | None = None,
        sides: Sides | None = None,
        widths: Array | None = None,
    ) -> None:
        self.system, self.groups = system, system.groups
        self.t, self.y, self.values, self.memory, self.sides, self.widths = (
            t,
            y,
            values,
            memory,
            sides,
            widths,
        )
        self._known: dict[tuple[Node, bool], Any] = {}

    def value(self, node: Node, dims: Dims | None = None) -> Array:
        """The value of a node, with its own axes or broadcast to `dims`."""
        return self.groups.spread(self._aligned(node), node.dims if dims is None else dims).astype(float)

    def rates(self) -> Array:
        """The rate of each channel of `System.channels`."""
        return flatten(self.value(route.amount, route.dims) for route in self.system.flows.values())

    def change(self) -> Array:
        """The time derivative of the whole state vector."""
        return self.effect(self.system.flows, self.system.equations)

    def effect(self, routes: Mapping[str, Route], equations: Mapping[str, Node] | None = None) -> Array:
        """What the given flows, transfers and equations add to each entry of the state vector."""
        system, groups = self.system, self.groups
        gains = {name: self._aligned(node) for name, node in (equations or {}).items()}

        def add(name: str, block_dims: Dims, amount: Array, dims: Dims) -> None:
            axes = [groups.axes.index(dim) for dim in dims if dim not in block_dims]
            amount = jnp.sum(amount, axes, keepdims=True) if axes else amount
            gains[name] = gains[name] + amount if name in gains else amount

        for name, route in routes.items():
            amount = self._aligned(route.amount)
            amount = jnp.broadcast_to(amount, groups.aligned_shape(route.dims)) if route.dims else amount
            if name in system.totals:
                add(name, system.totals[name].dims, amount, route.dims)
            if route.source:
                add(route.source, system.compartments[route.source].dims, -amount, route.dims)
            if route.between:
                amount = self._transposed(amount, route.between)
            elif route.advance:
                amount = jnp.roll(amount, 1, groups.axes.index(route.advance))
            if route.target:
                add(route.target, system.compartments[route.target].dims, amount, route.dims)
        blocks = (*system.compartments.items(), *system.totals.items())
        return flatten(groups.spread(gains.get(name, 0.0), block.dims) for name, block in blocks)

    def surfaces(self, switches: Sequence[Switch] | None = None) -> Array:
        """How far above its surface each entry of the switches is."""
        switches = self.system.switches.all if switches is None else switches
        return flatten(self.groups.spread(self._aligned(s.surface, guarded=True), s.dims) for s in switches)

    def magnitudes(self) -> Array:
        """The size of the terms that each surface is a difference of."""
        return flatten(
            self.groups.spread(sum(jnp.abs(self._aligned(term, guarded=True)) for term in s.terms), s.dims)
            for s in self.system.switches.all
        )

    def _aligned(self, root: Node, *, guarded: bool = False) -> Any:
        """`guarded` marks what lies in a branch, where it may be NaN without harm to the result."""
        pending = [(root, guarded and root.risky)]
        while pending:  # a loop, since definitions may stand deeper on one another than Python can recurse
            node, guard = key = pending[-1]
            if key in self._known:
                pending.pop()
                continue
            inside = guard or node.op in ("select", "where", "min", "max")
            keys = [(arg, inside and arg.risky) for arg in node.inputs]
            if missing := [key for key in keys if key not in self._known]:
                pending += missing
            else:
                self._known[key] = self._compute(node, [self._known[key] for key in keys], guard)
        return self._known[root, guarded and root.risky]

    def _compute(self, node: Node, args: list[Any], guarded: bool) -> Any:
        if not args:
            return self._leaf(node)
        if node.op == "select":
            return self._select(node, *args)
        operation = functools.partial(self._operate, node)
        rooted = node.op in ("sqrt", "pow")
        if rooted or (guarded and node.op not in ("add", "sub", "neg", "sum", "index", "transpose", "where")):
            return _without_poison(operation, args, elementwise=node.op != "contract", rooted=rooted)
        return operation(*args)

    def _operate(self, node: Node, *args: Any) -> Any:
        op, data, groups = node.op, node.data, self.groups
        if op == "div" and (node.args[1].varies or node.args[1].dims):
            # Nobody out of nobody is 0, so a group with no people has no infections.
            return args[0] / jnp.where((args[0] == 0) & (args[1] == 0), 1.0, args[1])
        if op in ELEMENTWISE:
            return getattr(jnp, ELEMENTWISE[op])(*args)
        if op in COMPARISONS:
            return jnp.asarray(COMPARISONS[op](*args), float)
        if op == "where":
            return jnp.where(args[0] != 0, args[1], args[2])
        if op == "floor":
            return jnp.where(args[0] < 0, 0.0, args[0])
        if op == "call":
            return self.system.functions[data].call(self.values[data], *args)
        if op == "transpose":
            return self._transposed(self._across(args[0], (data, second(data))), data)
        if op == "contract":
            return self._contract(node, *args)
        if op == "index":
            result = lax.index_in_dim(self._across(args[0], data[:1]), data[1], groups.axes.index(data[0]))
        else:
            result = jnp.sum(self._across(args[0], data), [groups.axes.index(dim) for dim in data], keepdims=True)
        return result if node.dims else result.reshape(())

    def _across(self, value: Any, dims: Dims) -> Array:
        return jnp.broadcast_to(value, jnp.broadcast_shapes(jnp.shape(value), self.groups.aligned_shape(dims)))

    def _transposed(self, value: Array, group: str) -> Array:
        return jnp.swapaxes(value, self.groups.axes.index(group), self.groups.axes.index(second(group)))

    def _contract(self, node: Node, matrix: Any, vector: Any) -> Array:
        groups, group = self.groups, node.data
        matrix_dims = groups.ordered([*node.args[0].dims, group, second(group)])
        vector_dims = groups.ordered([*node.args[1].dims, group])
        index = groups.axes.index
        if groups.size(groups.ordered(matrix_dims + vector_dims)) < 512:  # a plain sum keeps the solve in one kernel
            columns = self._transposed(self._across(vector, (group,)), group)
            product = jnp.sum(
                self._across(matrix, (group, second(group))) * columns, index(second(group)), keepdims=True
            )
            return product.reshape(groups.aligned_shape(node.dims))
        product = jnp.einsum(
            groups.spread(matrix, matrix_dims),
            [index(dim) for dim in matrix_dims],
            groups.spread(vector, vector_dims),
            [index(second(dim) if dim == group else dim) for dim in vector_dims],
            [index(dim) for dim in node.dims],
            precision="highest",  # a GPU would otherwise multiply float32 in about three digits
        )
        return product.reshape(groups.aligned_shape(node.dims))

    def _cells(self, vector: Any, cells: slice, dims: Dims) -> Any:
        return vector[cells].reshape(self.groups.aligned_shape(dims))

    def _leaf(self, node: Node) -> Any:
        op, data, system, groups = node.op, node.data, self.system, self.groups
        if op in ("number", "time"):
            return self.t if op == "time" else data
        if op == "parameter":
            return groups.align(self.values[data], dict(system.declaration.parameters)[data])
        if op in ("state", "total"):
            return self._cells(self.y, (system.compartments if op == "state" else system.totals)[data].cells, node.dims)
        if op in ("trigger", "series"):
            assert self.memory is not None, "triggers and series are read from a run's memory"
            if op == "series":
                return self._series(data, self.memory.rows)
            return (self._cells(self.memory.phases, system.triggers[data].cells, node.dims) >= HELD).astype(float)
        shape = groups.shape(node.dims)
        table = data[1] if op == "mask" else 1 - np.eye(shape[0]) if op == "elsewhere" else np.ones(shape)
        return jnp.asarray(table, float).reshape(groups.aligned_shape(node.dims))

    def _series(self, name: str, rows: Array) -> Array:
        declared = self.system.declaration.series
        position = [entry[0] for entry in declared].index(name)
        (_, dims, count, interpolation), passed = declared[position], rows[position]

        def at(key: str, row: Array) -> Array:
            return lax.dynamic_index_in_dim(jnp.asarray(self.values[key]), row, keepdims=False)

        if interpolation == "step":
            return self.groups.align(at(name, jnp.maximum(passed - 1, 0)), dims)
        row = jnp.clip(passed - 1, 0, count - 2)
        before, after = at(f"{name}.times", row), at(f"{name}.times", row + 1)
        share = jnp.where((passed == 0) | (passed == count), 0.0, (self.t - before) / (after - before))
        # In this form a plateau has its level exactly.
        return self.groups.align(
            at(name, jnp.maximum(passed - 1, 0)) + share * (at(name, row + 1) - at(name, row)), dims
        )

    def _weights(self, switch: Switch, surface: Any) -> tuple[Any, Any]:
        """Booleans where the switch is wholly on one side, and floats where it need not be."""
        switches = self.system.switches
        cells = switches.cells.get(switch)
        if cells is None or self.sides is None:
            weights = (surface > 0, surface >= 0)
        else:
            weights = tuple(self._cells(side, cells, switch.dims) for side in self.sides)
            if switch not in switches.sliding:
                weights = tuple(weight > 0 for weight in weights)
        if cells is None or self.widths is None:
            return weights[0], weights[1]
        width = self._cells(self.widths, cells, switch.dims)
        finite = jnp.isfinite(surface)
        distance = jnp.where(finite, surface, 0.0) / jnp.where(width > 0, width, 1.0)
        # A logistic curve is 1/2 on the surface, and would go on draining an empty compartment.
        smooth = jnp.tanh(distance) if switch in switches.floors else jax.nn.sigmoid(distance)
        above, reached = (jnp.where(width > 0, jnp.where(finite, smooth, surface > 0), weight) for weight in weights)
        return above, reached

    def _select(self, node: Node, above: Any, on: Any, below: Any, surface: Any) -> Array:
        switch, branches = node.data[0], node.args
        over, reached = self._weights(switch, surface)
        # A step looks a little past the surface, where the branch it is on may have no value.
        if branches[ABOVE].risky:
            above = jnp.where(jnp.isfinite(above) | (surface > 0), above, below)
        if branches[BELOW].risky:
            below = jnp.where(jnp.isfinite(below) | (surface < 0), below, above)
        if branches[ON] is branches[BELOW]:
            result = _blend(over, above, below, node)
        elif branches[ON] is branches[ABOVE]:
            result = _blend(reached, above, below, node)
        else:
            resting = (over == 0) & (reached == 1)
            result = jnp.where(resting, on, _blend(over, above, below, node))
        return jnp.where(jnp.isnan(surface), jnp.nan, result) if switch.surface.risky else result


def _blend(weight: Any, above: Any, below: Any, node: Node) -> Array:
    if jnp.result_type(weight) == jnp.bool_:
        return jnp.where(weight, above, below)
    # A parameter may be infinite, as a capacity that is never reached is.
    if node.risky or any(arg.varies == Varies.NEVER and arg.op != "number" for arg in node.args):
        whole = jnp.where(weight == 1, above, jnp.where(weight == 0, below, above + below))
        finite = jnp.isfinite(above) & jnp.isfinite(below)
        above, below = jnp.where(finite, above, 0.0), jnp.where(finite, below, 0.0)
        return jnp.where(finite, weight * above + (1 - weight) * below, whole)
    return weight * above + (1 - weight) * below


def _without_poison(operation: Any, args: list[Any], *, elementwise: bool, rooted: bool) -> Array:
    """The same value, with no derivative where it has none.

    Reverse mode multiplies the zero weight of a branch that is not taken by that branch's derivative, and
    zero times infinity would make the whole gradient NaN.
    """
    plain = lax.stop_gradient(operation(*lax.stop_gradient(args)))
    regular = jnp.isfinite(plain)
    if not elementwise:
        return jnp.where(regular, operation(*(jnp.where(jnp.isfinite(arg), arg, 1.0) for arg in args)), plain)
    for arg in args:
        regular &= jnp.isfinite(arg)
    if rooted:
        regular &= (args[0] != 0) | (args[1] >= 1 if len(args) == 2 else False)
    return jnp.where(regular, operation(*(jnp.where(regular, arg, 1.0) for arg in args)), plain)


def initial_state(system: System, t0: Any, values: Values) -> Array:
    """The state vector at the start. An entry of `values` overrides an initial expression."""
    blocks = system.compartments
    known = {name: jnp.asarray(values[name], float) for name in blocks if name in values}

    def vector() -> Array:
        parts = [known.get(name, jnp.zeros(system.groups.shape(block.dims))) for name, block in blocks.items()]
        return flatten([*parts, jnp.zeros(system.width - system.size)])

    for name, node in system.initial.items():
        if name not in known:
            known[name] = Point(system, t0, vector(), values).value(node, blocks[name].dims)
    return vector()
