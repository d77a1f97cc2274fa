"""Objectives and constraints as text: rewriting their trees, and reading comparisons as limits."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

from .._errors import InputError
from .._model.syntax import Term

_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "=="}


def rewrite(term: Term, replace: Callable[[Term], str | None]) -> str:
    """The text of a tree, with each outermost part for which `replace` gives a text replaced by that."""
    if (replaced := replace(term)) is not None:
        return replaced
    kept = 1 if term.kind == "index" or (term.kind == "call" and term.value == "sum") else len(term.parts)
    parts = [rewrite(part, replace) for part in term.parts[:kept]]
    parts += [part.text for part in term.parts[kept:]]  # labels and groups are not values
    if parts == [part.text for part in term.parts]:
        return term.text
    if term.kind == "call":
        return f"{term.value}({', '.join(parts)})"
    if term.kind == "index":
        return f"({parts[0]})[{', '.join(parts[1:])}]"
    if term.kind in ("negative", "not"):
        return f"{'-' if term.kind == 'negative' else 'not '}({parts[0]})"
    operators = {"power": ("^",), "if": ("if", "else")}.get(term.kind, term.value)
    return f"({parts[0]})" + "".join(f" {op} ({part})" for op, part in zip(operators, parts[1:], strict=True))


class Limit(NamedTuple):
    """One comparison, with any plain number on its right."""

    left: Term
    op: str
    right: Term

    @property
    def text(self) -> str:
        return f"{self.left.text} {self.op} {self.right.text}"


def limits_in(term: Term, place: str) -> list[Limit] | None:
    """The comparisons that must all hold for a condition to hold, or None if it has an `or` or a `not`."""
    if term.kind in ("or", "not"):
        return None
    if term.kind == "and":
        found = [limits_in(part, place) for part in term.parts]
        return None if None in found else [limit for limits in found for limit in limits or ()]
    if term.kind != "compare" or "!=" in term.value:
        raise InputError(f"{place}: `{term.text[:60]}` sets no limit. Compare with <=, >= or ==, as in peak(I) <= 100.")
    return [
        Limit(right, _MIRRORED[op], left) if left.kind == "number" else Limit(left, op, right)
        for op, (left, right) in zip(term.value, itertools.pairwise(term.parts), strict=True)
    ]


def shortfall(term: Term, place: str) -> str:
    """An expression that is below zero where a condition holds and above zero where it does not."""
    if term.kind == "not":
        return f"-({shortfall(term.parts[0], place)})"
    if term.kind in ("and", "or"):
        return f"{'max' if term.kind == 'and' else 'min'}({', '.join(shortfall(p, place) for p in term.parts)})"
    gaps = [
        f"{'abs' if op == '==' else '-' if op[0] == '>' else ''}(({left.text}) - ({right.text}))"
        for left, op, right in limits_in(term, place) or ()
    ]
    return gaps[0] if len(gaps) == 1 else f"max({', '.join(gaps)})"
