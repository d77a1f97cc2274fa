"""From the syntax of an expression to its node in the graph: names, groups and functions are resolved here."""

import datetime
import functools
import itertools
import math
from collections.abc import Collection

from .._errors import InputError, suggest
from .calendar import to_days
from .graph import Graph, Node, Varies
from .groups import second
from .syntax import Term, parse

_SMOOTH = ("exp", "log", "sqrt", "sin", "cos", "tanh")
_PEAK = " In an objective or a constraint, the highest value over a run is peak(...)."
FUNCTIONS = (*_SMOOTH, "min", "max", "abs", "sign", "sum", "transpose", "total", "date")
_OUTCOMES = ("peak", "final", "integral")


def names_in(term: Term) -> set[str]:
    """The names whose *values* an expression reads: not labels, groups or the flow of a `total`."""
    if term.kind == "name":
        return {term.value}
    parts = term.parts
    if term.kind == "index" or (term.kind == "call" and term.value == "sum"):
        parts = parts[:1]
    elif term.kind == "call" and term.value == "total":
        return {f"total({part.value})" for part in parts}
    return set().union(*(names_in(part) for part in parts))


class Scope:
    """The names that a model's expressions can use."""

    def __init__(self, graph: Graph, functions: Collection[str], start_date: datetime.date | None) -> None:
        self.graph = graph
        self.functions = functions
        self.start_date = start_date
        self.names = {"t": graph.leaf("time", None, varies=Varies.TIME), "pi": graph.number(math.pi)}
        self.totals: dict[str, Node] = {}
        self.declared: Collection[str] = ()  # all names, also those not lowered yet, for suggestions
        self.nonnegative: set[Node] = set()

    def lower(self, text: str, place: str) -> Node:
        term = parse(text, place)
        try:
            return self._lower(term)
        except InputError as error:
            raise InputError(f"{place}: {error}") from None

    def _lower(self, term: Term) -> Node:
        node = getattr(self, f"_{term.kind}")(term)
        if node.op == "number" and not math.isfinite(node.data):
            raise InputError(f"`{term.text[:60]}` is not a finite number. Check its arithmetic.")
        return node

    def _parts(self, term: Term) -> list[Node]:
        return [self._lower(part) for part in term.parts]

    def _number(self, term: Term) -> Node:
        return self.graph.number(term.value)

    def _string(self, term: Term) -> Node:
        raise InputError(
            f'{term.text[:60]} is text. Quotes belong only in a label, as in I["0-19"], or in date("2020-03-15").'
        )

    def _name(self, term: Term) -> Node:
        name = term.value
        if name in self.names:
            return self.names[name]
        if name in self.totals:
            raise InputError(f"the transfer {name!r} has no rate. Write total({name}) for how many it has moved.")
        if name in FUNCTIONS or name in self.functions:
            raise InputError(f"{name!r} is a function. Call it, as in {name}(x), or declare a parameter.")
        hint = suggest(name, [*self.declared, *self.names])
        hint = f"{hint} Otherwise add" if hint.startswith("Did") else "Add"
        raise InputError(f"unknown name {name[:60]!r}. {hint} it to [parameters] or [define].")

    def _negative(self, term: Term) -> Node:
        return self.graph.apply("neg", *self._parts(term))

    def _sum(self, term: Term) -> Node:
        signed = list(zip(("+", *term.value), self._parts(term), strict=True))
        gains, losses = ([part for sign, part in signed if sign == wanted] for wanted in "+-")
        gain = self.graph.total(gains)
        return self.graph.apply("sub", gain, self.graph.total(losses)) if losses else gain

    def _product(self, term: Term) -> Node:
        graph = self.graph
        product, *factors = self._parts(term)
        divisor = graph.one
        # Dividing last lets `beta / N * S * I` be 0 / 0, which is 0, in a group with no people.
        for operator, factor in zip(term.value, factors, strict=True):
            if operator == "/":
                divisor = graph.apply("mul", divisor, factor)
            elif operator == "@":
                product, divisor = self._contract(self._divide(product, divisor), factor), graph.one
            else:
                product = graph.apply("mul", product, factor)
        return self._divide(product, divisor)

    def _divide(self, numerator: Node, divisor: Node) -> Node:
        return numerator if divisor is self.graph.one else self.graph.apply("div", numerator, divisor)

    def _contract(self, left: Node, right: Node) -> Node:
        graph = self.graph
        over = [[g for g in graph.groups.names if second(g) in node.dims] for node in (left, right)]
        if len(over[0]) + len(over[1]) != 1:
            raise InputError(
                "`@` multiplies one matrix over a group with a quantity in that group, as in `C @ (I / N)`. "
                "It binds like `*`, from the left, so put brackets round its sides."
            )
        [group] = over[0] + over[1]
        matrix, vector = (left, right) if over[0] else (graph.apply("transpose", right, data=group), left)
        if group not in vector.dims:
            raise InputError(f"the matrix of `@` is over {group}, but its other side does not differ by {group}.")
        return graph.apply("contract", matrix, vector, data=group)

    def _power(self, term: Term) -> Node:
        base, exponent = self._parts(term)
        if exponent.op == "number" and base.op != "number" and exponent.data in (2, 3, 4):
            return functools.reduce(functools.partial(self.graph.apply, "mul"), [base] * int(exponent.data))
        return self.graph.apply("pow", self._root_of(base), exponent)

    def _root_of(self, node: Node) -> Node:
        # A step may overshoot zero by its tolerance, where a fractional power of a compartment is NaN.
        return self.graph.apply("floor", node) if node in self.nonnegative else node

    def _compare(self, term: Term) -> Node:
        if membership := self._membership(term):
            return membership
        pairs = zip(term.value, itertools.pairwise(term.parts), itertools.pairwise(self._parts(term)), strict=True)
        tests = [
            self.graph.compare(op, left, right, term.text if len(term.value) == 1 else f"{a.text} {op} {b.text}")
            for op, (a, b), (left, right) in pairs
        ]
        return self._all(tests)

    def _membership(self, term: Term) -> Node | None:
        """`age == "child"`: 1 in that group and 0 in the others."""
        group, label = term.parts[0], term.parts[-1]
        if term.value not in (("==",), ("!=",)) or group.kind != "name" or group.value not in self.graph.groups.names:
            return None
        labels = self.graph.groups.labels(group.value)
        if _label(label) not in labels:
            raise InputError(f"{label.text} is not a label of {group.value}. {suggest(_label(label), labels)}")
        mask = tuple((item == _label(label)) == (term.value == ("==",)) for item in labels)
        return self.graph.leaf("mask", (group.value, mask), [group.value])

    def truth(self, node: Node) -> Node:
        return self.graph.choose(node, self.graph.one, self.graph.zero)

    def _all(self, tests: list[Node]) -> Node:
        result = self.truth(tests[-1])
        for test in reversed(tests[:-1]):
            result = self.graph.choose(test, result, self.graph.zero)
        return result

    def _and(self, term: Term) -> Node:
        return self._all(self._parts(term))

    def _or(self, term: Term) -> Node:
        return self._negated(self._all([self._negated(part) for part in self._parts(term)]))

    def _not(self, term: Term) -> Node:
        return self._negated(*self._parts(term))

    def _negated(self, node: Node) -> Node:
        return self.graph.choose(node, self.graph.zero, self.graph.one)

    def _if(self, term: Term) -> Node:
        if_true, condition, if_false = self._parts(term)
        return self.graph.choose(condition, if_true, if_false)

    def _index(self, term: Term) -> Node:
        node, groups = self._lower(term.parts[0]), self.graph.groups
        for part in term.parts[1:]:
            label = _label(part)
            holders = [dim for dim in node.dims if label in groups.labels(dim)]
            if not holders:
                known = [item for dim in node.dims for item in groups.labels(dim)]
                raise InputError(f"`{term.parts[0].text}` has no group {label!r}. {suggest(label, known)}")
            # The first axis that fits takes the label, so that C[i, j] is row i and column j.
            node = self.graph.apply("index", node, data=(holders[0], groups.labels(holders[0]).index(label)))
        return node

    def _call(self, term: Term) -> Node:
        name, graph = term.value, self.graph
        if name in self.functions:
            return graph.apply("call", *self._parts(term), data=name)
        if name not in FUNCTIONS:
            if name in _OUTCOMES:
                raise InputError(f"{name}(...) is an outcome of a whole run, which only an objective can use.")
            hint = "To multiply, write `*`." if name in self.declared else suggest(name, [*FUNCTIONS, *self.functions])
            raise InputError(f"unknown function {name[:60]!r}. {hint}")
        if name == "sum":
            return self._sum_over(term)
        if name in ("min", "max"):
            if len(term.parts) < 2:
                raise InputError(f"`{term.text[:60]}` needs two or more arguments." + _PEAK * (name == "max"))
            return functools.reduce(functools.partial(graph.kink, name, label=term.text), self._parts(term))
        if len(term.parts) != 1:
            raise InputError(f"`{term.text[:60]}` takes one argument.")
        [part] = term.parts
        if name == "total":
            if part.text not in self.totals:
                raise InputError(f"total() takes a flow, not {part.text[:60]!r}. {suggest(part.text, self.totals)}")
            return self.totals[part.text]
        if name == "date":
            return graph.number(float(to_days(_label(part), self.start_date, term.text[:60])))
        node = self._lower(part)
        if name == "transpose":
            over = [group for group in graph.groups.names if second(group) in node.dims]
            if len(over) != 1:
                raise InputError(f"`{term.text[:60]}` needs a matrix over one group.")
            return graph.apply("transpose", node, data=over[0])
        if name in _SMOOTH:
            return graph.apply(name, self._root_of(node) if name == "sqrt" else node)
        return graph.kink(name, node, label=term.text)

    def _sum_over(self, term: Term) -> Node:
        node = self._lower(term.parts[0])
        over = [_label(part) for part in term.parts[1:]]
        for group in over:
            if group not in node.dims:
                raise InputError(
                    f"`{term.parts[0].text[:60]}` does not differ by {group[:60]!r}, so it has no sum over that. "
                    f"{suggest(group, node.dims)}"
                )
        axes = self.graph.groups.ordered(over or node.dims)
        return self.graph.apply("sum", node, data=axes) if axes else node


def _label(term: Term) -> str:
    return term.value if term.kind == "string" else term.text
