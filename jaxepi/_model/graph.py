"""The graph of operations that a model's expressions become, and the switches in it.

The graph is kept *linear in each switch*: a switch never multiplies itself or passes through a nonlinear
function, because `exp(a if s else b)` is stored as `exp(a) if s else exp(b)`. Giving a switch a weight
between 0 and 1 then yields exactly Filippov's convex combination of the fields on its two sides.
"""

import dataclasses
import enum
import functools
import hashlib
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from .. import _limits
from .._errors import InputError
from .groups import Dims, Groups, second


class Varies(enum.IntFlag):
    """What a value changes with."""

    NEVER = 0
    STATE = 1
    TIME = 2
    REGIME = 4  # in jumps: with the side of a switch, a trigger or a step series
    CONTINUOUSLY = STATE | TIME


@dataclasses.dataclass(frozen=True, eq=False)
class Node:
    """One operation. Equal operations of one graph are the same object."""

    op: str
    args: tuple["Node", ...]
    data: Any
    dims: Dims
    varies: Varies
    key: str  # orders nodes in a way that does not depend on the order of declaration
    depth: int
    risky: bool  # can be NaN or infinite for finite input
    jumps: frozenset["Switch"]  # switches on the state that it jumps with, group by group
    pooled: frozenset["Switch"]  # those that reach it through a sum over their groups

    @property
    def inputs(self) -> tuple["Node", ...]:
        return (*self.args, self.data[0].surface) if self.op == "select" else self.args

    @property
    def all_jumps(self) -> frozenset["Switch"]:
        return self.jumps | self.pooled


@dataclasses.dataclass(frozen=True, eq=False)
class Switch:
    """The surface `surface = 0`, one in each group of its dims. It is *above* where `surface > 0`."""

    surface: Node
    terms: tuple[Node, ...]  # the summands of the surface, whose sizes tell its rounding error
    label: str

    @property
    def dims(self) -> Dims:
        return self.surface.dims


ABOVE, ON, BELOW = range(3)  # the arguments of a `select`
_MOST_EXPANDED = 4  # switches written out in one operation: n of them make up to 2^n copies
_RISKY = frozenset({"div", "log", "sqrt", "pow", "exp", "call"})
_LINEAR = frozenset({"add", "sub", "neg", "sum", "index", "transpose"})
COMPARISONS: dict[str, Callable[..., Any]] = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
ELEMENTWISE = {
    "add": "add", "sub": "subtract", "mul": "multiply", "div": "divide", "pow": "power", "neg": "negative",
    "exp": "exp", "log": "log", "sqrt": "sqrt", "sin": "sin", "cos": "cos", "tanh": "tanh",
    "min": "minimum", "max": "maximum", "abs": "abs", "sign": "sign",
}  # fmt: skip
"""The name in NumPy, and in JAX, of each plain operation."""


def reachable(roots: Iterable[Node]) -> Iterator[Node]:
    """Each node that the roots are computed from, once."""
    pending, seen = list(roots), set()
    while pending:
        if (node := pending.pop()) not in seen:
            seen.add(node)
            pending.extend(node.inputs)
            yield node


def by_key(switches: Iterable[Switch]) -> list[Switch]:
    return sorted(switches, key=lambda switch: switch.surface.key)


class Graph:
    """Builds nodes."""

    def __init__(self, groups: Groups) -> None:
        self.groups = groups
        self.entangled: set[Switch] = set()  # those in which the graph could not be made linear
        self._nodes: dict[tuple[Any, ...], Node] = {}
        self._switches: dict[Node, Switch] = {}
        self._on_side = functools.cache(self._on_side)
        self.choose = functools.cache(self.choose)
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def leaf(self, op: str, data: Any, dims: Iterable[str] = (), varies: Varies = Varies.NEVER) -> Node:
        return self._node(op, (), data, dims, varies)

    def number(self, value: float) -> Node:
        return self.leaf("number", float(value) + 0.0)

    def apply(self, op: str, *args: Node, data: Any = None) -> Node:
        """An operation that is smooth, or that only acts on values which are constant between events."""
        if all(arg.op == "number" for arg in args) and (op in ELEMENTWISE or op in COMPARISONS):
            with np.errstate(all="ignore"):
                function = COMPARISONS.get(op) or getattr(np, ELEMENTWISE[op])
                return self.number(function(*(arg.data for arg in args)))
        if op in ("add", "mul"):
            neutral = self.zero if op == "add" else self.one
            if neutral in args:
                return args[0] if args[1] is neutral else args[1]
            args = tuple(sorted(args, key=lambda arg: arg.key))
        if op in _LINEAR:
            nonlinear = frozenset()
        elif op in ("mul", "contract"):
            nonlinear = args[0].all_jumps & args[1].all_jumps
        else:
            nonlinear = frozenset().union(*(arg.all_jumps for arg in (args[1:] if op == "div" else args)))
        if op == "where":
            nonlinear = args[0].all_jumps
        if split := self._split(args, nonlinear, _reduced(op, data), lambda *a: self.apply(op, *a, data=data)):
            return split
        self.entangled |= nonlinear
        return self._node(op, args, data)

    def compare(self, op: str, left: Node, right: Node, label: str) -> Node:
        """1 where the comparison holds and 0 elsewhere."""
        if split := self._split_all((left, right), lambda a, b: self.compare(op, a, b, label)):
            return split
        if not (left.varies | right.varies) & Varies.CONTINUOUSLY and not left.all_jumps | right.all_jumps:
            return self.apply(op, left, right)
        if op in ("==", "!="):
            raise InputError(
                f"`{label}` asks for equality of a quantity that changes continuously, which holds for an "
                "instant at most. Use `<=` or `>=`, or for an action at one time, [transfers]."
            )
        sides = [self.number(COMPARISONS[op](side, 0)) for side in (1, 0, -1)]
        return self._branch(left, right, sides, label, jump=True)

    def kink(self, op: str, *args: Node, label: str) -> Node:
        """`min`, `max`, `abs` or `sign`."""
        if split := self._split_all(args, lambda *a: self.kink(op, *a, label=label)):
            return split
        left, right = args if len(args) == 2 else (args[0], self.zero)
        pooled = left.all_jumps | right.all_jumps
        if op == "sign" and (pooled or left.varies & Varies.CONTINUOUSLY):
            return self._branch(left, right, [self.one, self.zero, self.number(-1)], label, jump=True)
        # Behind pooled switches a kink has no one surface. It is continuous, so step control copes with it.
        if pooled or not (left.varies | right.varies) & Varies.CONTINUOUSLY:
            return self.apply(op, *args)
        if op == "abs":
            above, below = left, self.apply("neg", left)
        else:
            above, below = (left, right) if op == "max" else (right, left)
        return self._branch(left, right, [above, below, below], label, jump=False)

    def choose(self, condition: Node, if_true: Node, if_false: Node) -> Node:
        if condition.op == "number":
            return if_true if condition.data else if_false
        if condition.op == "select" and condition.data[1]:
            sides = [self.choose(side, if_true, if_false) for side in condition.args]
            return self._select(condition.data[0], sides, jump=True)
        if condition.op == "where":
            test, *branches = condition.args
            return self.apply("where", test, *(self.choose(b, if_true, if_false) for b in branches))
        if condition.varies & Varies.CONTINUOUSLY:
            raise InputError("a quantity stands where a condition belongs. Compare it, as in `I > 0`.")
        return self.apply("where", condition, if_true, if_false)

    def total(self, terms: list[Node]) -> Node:
        """The sum of the terms, pairwise, so that a long sum stays shallow."""
        if len(terms) < 2:
            return terms[0] if terms else self.zero
        half = (len(terms) + 1) // 2
        return self.apply("add", self.total(terms[:half]), self.total(terms[half:]))

    def _branch(self, left: Node, right: Node, sides: list[Node], label: str, *, jump: bool) -> Node:
        """Select by the sign of `left - right`, written so that all spellings of a surface are one switch."""
        weights = self._summands(left, right)
        order = sorted(weights, key=lambda n: (not n.varies & Varies.STATE, not n.varies & Varies.TIME, n.key))
        if not order:
            return sides[ON]
        sign = math.copysign(1, weights[order[0]])
        terms = [self.apply("mul", self.number(sign * weights[node]), node) for node in order]
        surface = self.total(terms)
        switch = self._switches.setdefault(surface, Switch(surface, tuple(terms), label))
        return self._select(switch, sides if sign > 0 else sides[::-1], jump=jump)

    def _summands(self, left: Node, right: Node) -> dict[Node, float]:
        """`left - right` as a sum of multiples of nodes."""
        weights = {left: 1.0}
        weights[right] = weights.get(right, 0.0) - 1.0
        # Deepest first, so that a node which many sums share is opened once.
        for node in sorted(reachable([left, right]), key=lambda node: -node.depth):
            if node not in weights or node is self.one:
                continue
            signs = {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}.get(node.op)
            if signs or node.op == "number":
                weight = weights.pop(node)
                for part, factor in zip(node.args, signs, strict=True) if signs else [(self.one, node.data)]:
                    weights[part] = weights.get(part, 0.0) + weight * factor
        return {node: weight for node, weight in weights.items() if weight}

    def _select(self, switch: Switch, sides: list[Node], *, jump: bool) -> Node:
        if jump:
            sides = [self._on_side(side, switch, index) for index, side in enumerate(sides)]
            self.entangled |= {switch for side in sides if switch in side.pooled}
        if sides[ABOVE] is sides[ON] is sides[BELOW] and set(switch.dims) <= set(sides[ON].dims):
            return sides[ON]
        return self._node("select", tuple(sides), (switch, jump))

    def _split_all(self, args: tuple[Node, ...], build: Callable[..., Node]) -> Node | None:
        return self._split(args, frozenset().union(*(arg.jumps for arg in args)), set(), build)

    def _split(
        self,
        args: tuple[Node, ...],
        switches: frozenset[Switch],
        reduced: set[str],
        build: Callable[..., Node],
    ) -> Node | None:
        """`build(*args)` written out on each side of one of the switches, if one can be."""
        open_ = [s for s in by_key(switches) if any(s in a.jumps for a in args) and not reduced & set(s.dims)]
        if not 0 < len(open_) <= _MOST_EXPANDED:
            return None
        cases = [tuple(self._on_side(arg, open_[0], side) for arg in args) for side in (ABOVE, ON, BELOW)]
        built = {case: build(*case) for case in dict.fromkeys(cases)}
        return self._select(open_[0], [built[case] for case in cases], jump=True)

    def _on_side(self, node: Node, switch: Switch, side: int) -> Node:
        """`node` where the switch is known to be on the given side."""
        if switch not in node.jumps:
            return node
        if node.op == "select" and node.data == (switch, True):
            return node.args[side]
        args = [self._on_side(arg, switch, side) for arg in node.args]
        if node.op == "select":
            return self._select(node.data[0], args, jump=node.data[1])
        return self.apply(node.op, *args, data=node.data)

    def _node(
        self,
        op: str,
        args: tuple[Node, ...],
        data: Any,
        dims: Iterable[str] = (),
        varies: Varies = Varies.NEVER,
    ) -> Node:
        identity = (
            op,
            args,
            repr(data) if op == "number" else data,
            tuple(dims),
        )  # NaN is not equal to itself
        if node := self._nodes.get(identity):
            return node
        axes, reduced = {*dims, *(dim for arg in args for dim in arg.dims)}, _reduced(op, data)
        jumps = frozenset().union(*(arg.jumps for arg in args))
        inputs, tag = args, repr(data)
        if op == "select":
            switch, jump = data
            inputs, tag = (*args, switch.surface), repr(jump)
            axes |= set(switch.dims)
            varies |= Varies.REGIME
            if jump and switch.surface.varies & Varies.STATE:
                jumps |= {switch}
        axes = (axes - reduced) | {"contract": {data}, "transpose": reduced}.get(op, set())
        mixed = frozenset(switch for switch in jumps if reduced & set(switch.dims))
        depth = 1 + max((node.depth for node in inputs), default=0)
        if depth > _limits.EXPRESSION_DEPTH or len(self._nodes) >= _limits.MODEL_OPERATIONS:
            raise InputError(
                f"the model is past the limit of {_limits.MODEL_OPERATIONS:,} operations, or of "
                f"{_limits.EXPRESSION_DEPTH} on top of one another. Use [groups] for repeated structure."
            )
        node = Node(
            op,
            args,
            data,
            dims=self.groups.ordered(axes),
            varies=functools.reduce(operator.or_, (arg.varies for arg in args), varies),
            key=hashlib.sha1(" ".join([op, tag, *(n.key for n in inputs)]).encode()).hexdigest()[:16],
            depth=depth,
            risky=op in _RISKY or any(n.risky for n in inputs) or (op == "number" and not math.isfinite(data)),
            jumps=jumps - mixed,
            pooled=mixed.union(*(arg.pooled for arg in args)),
        )
        return self._nodes.setdefault(identity, node)


def _reduced(op: str, data: Any) -> set[str]:
    """The axes across which an operation mixes groups."""
    if op == "sum":
        return set(data)
    if op == "index":
        return {data[0]}
    return {data, second(data)} if op in ("contract", "transpose") else set()
