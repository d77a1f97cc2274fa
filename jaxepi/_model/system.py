"""A declaration resolved into nodes, and laid out as flat vectors for the solvers.

The state vector `y` holds every compartment in each of its groups, then the running total of every flow and
transfer.
"""

import contextlib
import dataclasses
import functools
import graphlib
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import _limits
from .._errors import InputError
from .declaration import Declaration
from .graph import Graph, Node, Varies, reachable
from .groups import Dims, Groups, second
from .lowering import Scope, names_in
from .parts import Flow, Transfer, Trigger
from .switches import Switches
from .syntax import parse


class Block(NamedTuple):
    """Where a named quantity lies in a flat vector."""

    dims: Dims
    cells: slice


@dataclasses.dataclass(frozen=True)
class Route:
    """A flow or a transfer: how many people go from where to where, in each cell of `dims`."""

    source: str | None
    target: str | None
    amount: Node
    dims: Dims  # with the second axis of the group, for a flow `between` groups
    between: str | None = None
    advance: str | None = None
    new_infection: bool = False
    times: tuple[Node, ...] = ()
    every: Node | None = None


@dataclasses.dataclass(frozen=True)
class Latch:
    """A trigger. Its `waits` are its delay, least duration and delay in ending, where declared."""

    on: Node
    off: Node
    waits: tuple[Node | None, Node | None, Node | None]


class Channels(NamedTuple):
    """Each way in which one person can move, in the order of `Point.rates`. Indices are into `y`; -1 is outside."""

    source: np.ndarray
    target: np.ndarray
    total: np.ndarray


@functools.lru_cache(maxsize=256)
def system_of(declaration: Declaration) -> "System":
    return System(declaration)


def _blocks(groups: Groups, dims: Mapping[str, Dims], start: int = 0) -> dict[str, Block]:
    blocks = {}
    for name, axes in dims.items():
        blocks[name] = Block(axes, slice(start, start := start + groups.size(axes)))
    return blocks


def _in_order(needs: Mapping[str, Iterable[str]], fix: str) -> list[str]:
    try:
        known = {name: sorted(set(needed) & needs.keys()) for name, needed in needs.items()}
        return list(graphlib.TopologicalSorter(known).static_order())
    except graphlib.CycleError as error:
        cycle = " -> ".join(reversed(error.args[1]))
        raise InputError(f"these depend on one another in a cycle: {cycle[:300]}. {fix}") from None


class System:
    """The structure of a model. It is immutable and hashable, so it is a static argument of compiled code."""

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self._hash = hash(declaration)
        self.groups = groups = declaration.groups
        self.functions = dict(declaration.functions)
        self.compartments = _blocks(groups, {name: dims for name, dims, _ in declaration.initial})
        self.size = sum(groups.size(block.dims) for block in self.compartments.values())
        self._scope = Scope(Graph(groups), self.functions, declaration.start_date)
        self.define: dict[str, Node] = {}
        self.flows: dict[str, Route] = {}
        self.latches: dict[str, Latch] = {}
        self._lower_names()

        self.flows = {name: self.flows[name] for name, _ in declaration.flows}
        # Transfers due at one instant act in this order, which the order of declaration must not change.
        self.transfers = {name: self._transfer(name, part) for name, part in sorted(declaration.transfers)}
        self.equations = {
            name: self._within(text, self.compartments[name].dims, f"equations.{name}")
            for name, text in declaration.equations
        }
        self.initial = self._lower_initial()
        self._lay_out_totals([*self.flows, *self.transfers])
        self.triggers = _blocks(groups, {name: self._scope.names[name].dims for name, _ in declaration.triggers})
        self.latches = {name: self.latches[name] for name in self.triggers}
        if self.size + sum(groups.size(route.dims) for route in self.flows.values()) > _limits.STATES:
            raise InputError(f"the model has over {_limits.STATES:,} compartments and flows in all. Merge groups.")

        self.dynamics = (*(route.amount for route in self.flows.values()), *self.equations.values())
        self.conditions = tuple(node for latch in self.latches.values() for node in (latch.on, latch.off))
        self.switches = Switches(self._scope, self.dynamics, self.conditions, self.define.values())

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, System) and self.totals == other.totals and self.declaration == other.declaration
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return system_of, (self.declaration,)

    def quantity(self, text: str, place: str | None = None) -> Node:
        """The node of a name, or of any expression of the model's names."""
        if not isinstance(text, str):
            raise InputError(f"expected the name of a compartment or an expression as text, not {text!r:.60}.")
        return self._scope.lower(text, place or repr(text[:60]))

    def following(self, texts: Iterable[str]) -> "System":
        """The system whose solves also stop at the switches in these expressions: itself, if they hold no new one."""
        define = self.declaration.define
        for text in texts:
            nodes = reachable([self.quantity(text)])
            if any(node.op == "select" and node.data[0] not in self.switches.cells for node in nodes):
                define += ((f"({text})", text),)
        return (
            system_of(dataclasses.replace(self.declaration, define=define))
            if define != self.declaration.define
            else self
        )

    def keeping(self, totals: Iterable[str]) -> "System":
        """The system whose state holds no totals but these, and those that the model itself reads."""
        moved = (route.amount for route in self.transfers.values())
        kept = {*totals, *self.reads((*self.dynamics, *self.conditions, *self.define.values(), *moved), "total")}
        lean = object.__new__(System)
        vars(lean).update({name: value for name, value in vars(self).items() if name != "labels"})
        lean._lay_out_totals([name for name in self.totals if name in kept])
        return lean

    def counts_people(self, text: str) -> bool:
        """Whether a quantity is sure to add up over groups. A definition may be a share or a rate per person."""
        return text in self.compartments or text in self.totals or self.quantity(text).op == "total"

    def reads(self, roots: Iterable[Node], op: str) -> set[Any]:
        """The names of the leaves of one kind (state, total, parameter, trigger, series) under the roots."""
        return {node.data for node in reachable(roots) if node.op == op}

    @functools.cached_property
    def calls(self) -> set[tuple[str, tuple[bool, ...]]]:
        """Each call of a user's function, with which of its arguments change during a run."""
        roots = (*self.dynamics, *self.conditions, *self.define.values())
        return {
            (node.data, tuple(bool(arg.varies & Varies.CONTINUOUSLY) for arg in node.args))
            for node in reachable(roots)
            if node.op == "call"
        }

    @functools.cached_property
    def labels(self) -> list[str]:
        """The name of each entry of `y`."""
        blocks = (*self.compartments.items(), *self.totals.items())
        return [cell for name, block in blocks for cell in self.groups.cells(name, block.dims)]

    @functools.cached_property
    def nonnegative(self) -> np.ndarray:
        """Which of the compartments' entries count people. States with an equation may be negative."""
        mask = np.ones(self.size, bool)
        for name in self.equations:
            mask[self.compartments[name].cells] = False
        return mask

    def channels(self, routes: Mapping[str, Route] | None = None) -> Channels:
        """The channels of the given flows or transfers; by default, of all flows."""
        groups, columns = self.groups, []
        for name, route in (self.flows if routes is None else routes).items():
            shape = groups.aligned_shape(route.dims)
            source, target, total = (
                np.array(-1) if block is None else np.r_[block.cells].reshape(groups.aligned_shape(block.dims))
                for block in (
                    *map(self.compartments.get, (route.source or "", route.target or "")),
                    self.totals[name],
                )
            )
            if route.between:
                target = np.swapaxes(target, *map(groups.axes.index, (route.between, second(route.between))))
            elif route.advance:  # the last label wraps round, at a rate that is always zero
                target = np.roll(target, -1, groups.axes.index(route.advance))
            columns.append([np.broadcast_to(index, shape).ravel() for index in (source, target, total)])
        return Channels(*np.concatenate([np.zeros((3, 0), int), *columns], axis=1))

    def _lay_out_totals(self, names: Iterable[str]) -> None:
        totals = {name: self._scope.totals[name].dims for name in names}
        self.totals = _blocks(self.groups, totals, self.size)
        self.width = self.size + sum(map(self.groups.size, totals.values()))

    def _lower_names(self) -> None:
        declaration, scope, graph = self.declaration, self._scope, self._scope.graph
        for name, axes in declaration.parameters:
            scope.names[name] = graph.leaf("parameter", name, axes)
        for name, block in self.compartments.items():
            scope.names[name] = graph.leaf("state", name, block.dims, Varies.STATE)
        scope.nonnegative = {scope.names[name] for name in self.compartments.keys() - dict(declaration.equations)}
        for name, axes, _, interpolation in declaration.series:
            varies = Varies.REGIME | (Varies.TIME if interpolation == "linear" else Varies.NEVER)
            scope.names[name] = graph.leaf("series", name, axes, varies)
        flows, define, triggers = (
            dict(declaration.flows),
            dict(declaration.define),
            dict(declaration.triggers),
        )
        for name, part in (*declaration.flows, *declaration.transfers):
            if part.from_ or part.to or name not in flows:
                scope.totals[name] = graph.leaf("total", name, self._dims_between(part), Varies.STATE)
        scope.declared = {*scope.names, *flows, *define, *triggers}

        def read(text: Any, place: str) -> set[str]:
            return names_in(parse(text, place)) if text is not None else set()

        needs = {name: read(text, f"define.{name}") for name, text in define.items()}
        needs |= {name: read(flow.rate, f"flows.{name}.rate") for name, flow in flows.items()}
        order = _in_order(needs, "Write one of them without the next; for memory, use a trigger.")
        # The groups of a flow that only counts are those of its rate, so if it can, that goes before its total.
        counters = [name for name in flows if name not in scope.totals]
        with contextlib.suppress(InputError):
            order, counters = _in_order(needs | {f"total({name})": {name} for name in counters}, ""), []

        # A trigger is in each group of its conditions, which may read triggers: widen until that settles.
        dims: dict[str, Dims] = dict.fromkeys((*triggers, *counters), ())
        while True:
            for name in triggers:
                scope.names[name] = graph.leaf("trigger", name, dims[name], Varies.REGIME)
            for name in counters:
                scope.totals[name] = graph.leaf("total", name, dims[name], Varies.STATE)
            for name in order:
                if name in define:
                    scope.names[name] = self.define[name] = scope.lower(define[name], f"define.{name}")
                elif name in flows:
                    self._flow(name, flows[name])
            self.latches = {name: self._latch(name, trigger) for name, trigger in triggers.items()}
            found = {
                name: self.groups.ordered(d for n in (latch.on, latch.off, *latch.waits) if n for d in n.dims)
                for name, latch in self.latches.items()
            }
            found |= {name: self.flows[name].dims for name in counters}
            if all(set(found[name]) <= set(dims[name]) for name in dims):
                return
            dims = {name: self.groups.ordered(dims[name] + found[name]) for name in dims}

    def _dims_between(self, part: Flow | Transfer) -> Dims:
        ends = [self.compartments[end] for end in (part.from_, part.to) if end is not None]
        return self.groups.ordered(dim for end in ends for dim in end.dims)

    def _within(self, text: Any, dims: Dims, place: str) -> Node:
        node = self._scope.lower(text, place)
        if extra := [dim for dim in node.dims if dim not in dims]:
            group = extra[0].rstrip("'")
            if group != extra[0]:
                raise InputError(
                    f"{place}: this is still a matrix over {group}. Multiply with `@` for contacts, or give the "
                    f'flow between = "{group}" for movement.'
                )
            raise InputError(f"{place}: this differs by {group}, but what it is for does not. Write sum(..., {group}).")
        return node

    def _constant(self, text: Any, dims: Dims, place: str) -> Node:
        node = self._within(text, dims, place)
        if node.varies:
            raise InputError(f"{place}: this changes during a run. Write it with numbers and parameters alone.")
        return node

    def _flow(self, name: str, flow: Flow) -> None:
        scope, graph, place = self._scope, self._scope.graph, f"flows.{name}"
        counts = flow.from_ is None and flow.to is None
        dims = self.groups.names if counts else self._dims_between(flow)
        if group := flow.between or flow.advance:
            for end in (flow.from_, flow.to):
                if group not in self.compartments[str(end)].dims:
                    raise InputError(f"{place}: {end!r} is not divided by {group}, so nobody can move across that.")
            dims = self.groups.ordered([*dims, second(group)]) if flow.between else dims
        rate = self._within(flow.rate, dims, f"{place}.rate")
        if flow.advance:
            count = len(self.groups.labels(flow.advance))
            moving = graph.leaf("mask", (flow.advance, (True,) * (count - 1) + (False,)), [flow.advance])
            rate = graph.apply("mul", rate, moving)
        elif flow.between and flow.from_ == flow.to:
            rate = graph.apply("mul", rate, graph.leaf("elsewhere", flow.between, [flow.between, second(flow.between)]))
        if counts:
            dims = rate.dims
            scope.totals[name] = graph.leaf("total", name, dims, Varies.STATE)
        self.flows[name] = Route(flow.from_, flow.to, rate, dims, flow.between, flow.advance, flow.new_infection)
        if flow.between:  # read by name, it is the rate of leaving each group
            rate = graph.apply("sum", rate, data=(second(flow.between),))
        if missing := [dim for dim in scope.totals[name].dims if dim not in rate.dims]:
            rate = graph.apply("mul", rate, graph.leaf("ones", tuple(missing), missing))
        scope.names[name] = rate

    def _transfer(self, name: str, transfer: Transfer) -> Route:
        place, dims = f"transfers.{name}", self._dims_between(transfer)
        times: Any = transfer.at
        return Route(
            transfer.from_,
            transfer.to,
            self._within(transfer.amount, dims, f"{place}.amount"),
            dims,
            times=tuple(self._constant(time, (), f"{place}.at") for time in times),
            every=None if transfer.every is None else self._constant(transfer.every, (), f"{place}.every"),
        )

    def _latch(self, name: str, trigger: Trigger) -> Latch:
        dims, place = self.groups.names, f"triggers.{name}"

        def condition(key: str) -> Node:
            node = self._within(getattr(trigger, key) or "0", dims, f"{place}.{key}")
            try:
                return self._scope.truth(node)
            except InputError as error:
                raise InputError(f"{place}.{key}: {error}") from None

        def wait(key: str) -> Node | None:
            text = getattr(trigger, key)
            return None if text is None else self._constant(text, dims, f"{place}.{key}")

        return Latch(condition("on"), condition("off"), (wait("delay"), wait("min_duration"), wait("off_delay")))

    def _lower_initial(self) -> dict[str, Node]:
        """The initial values that are expressions, each after the compartments that it reads."""
        nodes = {
            name: self._within(text, dims, f"initial.{name}")
            for name, dims, text in self.declaration.initial
            if text is not None
        }
        for name, node in nodes.items():
            if any(self.reads([node], op) for op in ("total", "trigger", "series")):
                raise InputError(f"initial.{name}: an initial value can read only parameters and compartments.")
        needs = {name: self.reads([node], "state") for name, node in nodes.items()}
        return {name: nodes[name] for name in _in_order(needs, "In [initial], write the population as a parameter.")}
