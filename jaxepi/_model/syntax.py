"""Expressions as text, parsed into a tree. Nothing here or elsewhere hands them to Python to run."""

import dataclasses
import functools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, NoReturn

from .. import _limits
from .._errors import InputError

KEYWORDS = frozenset({"and", "or", "not", "if", "else"})
NAME = re.compile(r"[^\W\d]\w*")
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9](?:_?[0-9])*\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    r"""|(?P<string>"[^"]*"|'[^']*')"""
    r"|(?P<symbol>\*\*|<=|>=|==|!=|[-+*/^@<>()\[\],−·×≤≥])"
    r"|(?P<other>\S)"
)
_SPELLINGS = {"**": "^", "−": "-", "·": "*", "×": "*", "≤": "<=", "≥": ">="}  # as pasted from a paper
_ADVICE = {
    "&": "Write `and`.",
    "|": "Write `or`.",
    "!": "Write `not`.",
    "=": "Write only the right-hand side, or compare with `>`, `>=`, `<` or `<=`.",
    "?": "Write `a if condition else b`.",
    "%": "For a repeating pattern compare `sin` or `cos` of t, or give a series.",
    ".": "Call functions by their bare names, as in `exp(x)`.",
}


@dataclasses.dataclass(frozen=True)
class Term:
    """A node of the tree.

    `kind` is number, name, string, call, index, sum, product, power, negative, compare, and, or, not or if.
    Sums, products and comparisons are chains, whose `value` holds the operators between their `parts`.
    The parts of an `if` are the value when true, the condition and the value when false.
    """

    kind: str
    value: Any
    parts: tuple["Term", ...]
    text: str

    def walk(self) -> Iterator["Term"]:
        yield self
        for part in self.parts:
            yield from part.walk()


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def parse(text: str, place: str) -> Term:
    """The tree of `text`. `place` says where it was written, for messages."""
    try:
        return _parse(text)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@functools.lru_cache(maxsize=4096)
def _parse(text: str) -> Term:
    if len(text) > _limits.EXPRESSION_LENGTH:
        raise InputError(
            f"the expression has {len(text):,} characters, over the limit of {_limits.EXPRESSION_LENGTH:,}. "
            "Name its parts in [define]."
        )
    return _Parser(text).whole()


class _Parser:
    """Recursive descent with Python's precedence, except that `^` is a power."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [self.token(match) for match in _TOKEN.finditer(text)]
        self.tokens.append(_Token("end", "", len(text), len(text)))
        self.position = 0
        self.nesting = 0

    @staticmethod
    def token(match: re.Match[str]) -> _Token:
        kind = "symbol" if match.group() in KEYWORDS else str(match.lastgroup)
        return _Token(kind, _SPELLINGS.get(match.group(), match.group()), match.start(), match.end())

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self, *symbols: str) -> str | None:
        token = self.next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        self.position += 1
        return token.text

    def fail(self, fix: str) -> NoReturn:
        token = self.next
        found = "the expression ends early" if token.kind == "end" else f"unexpected {token.text[:40]!r}"
        first = max(token.start - 60, 0)
        excerpt = "".join(c if c.isprintable() else " " for c in self.text[first : token.start + 40])
        raise InputError(
            f"{found} at column {token.start + 1}. {_ADVICE.get(token.text, fix)}\n"
            f"    {excerpt}\n    {' ' * (token.start - first)}^"
        )

    def term(self, first: int, kind: str, value: Any, *parts: Term) -> Term:
        source = self.text[self.tokens[first].start : self.tokens[self.position - 1].end]
        return Term(kind, value, parts, " ".join(source.split()))

    def nested(self, rule: Callable[[], Term]) -> Term:
        self.nesting += 1
        if self.nesting > _limits.EXPRESSION_NESTING:
            raise InputError(
                f"the expression nests deeper than the limit of {_limits.EXPRESSION_NESTING}. "
                "Name its parts in [define]."
            )
        term = rule()
        self.nesting -= 1
        return term

    def whole(self) -> Term:
        term = self.conditional()
        if self.next.kind != "end":
            self.fail("Remove it." if self.next.text in ")]," else "Is an operator such as `*` missing?")
        return term

    def conditional(self) -> Term:
        first = self.position
        term = self.chain(0)
        if not self.take("if"):
            return term
        condition = self.chain(0)
        if not self.take("else"):
            self.fail("Every `if` needs an `else`, as in `a if condition else 0`.")
        return self.term(first, "if", None, term, condition, self.nested(self.conditional))

    _LEVELS = (
        ("or", ("or",)),
        ("and", ("and",)),
        ("compare", _COMPARISONS),
        ("sum", ("+", "-")),
        ("product", ("*", "/", "@")),
    )

    def chain(self, level: int) -> Term:
        first = self.position
        kind, symbols = self._LEVELS[level]
        if kind == "compare" and self.take("not"):
            return self.term(first, "not", None, self.nested(lambda: self.chain(level)))
        parts, operators = [], []
        while True:
            parts.append(self.signed() if kind == "product" else self.chain(level + 1))
            if (operator := self.take(*symbols)) is None:
                return self.term(first, kind, tuple(operators), *parts) if operators else parts[0]
            operators.append(operator)

    def signed(self) -> Term:
        first = self.position
        if sign := self.take("+", "-"):
            term = self.nested(self.signed)
            return term if sign == "+" else self.term(first, "negative", None, term)
        term = self.atom()
        if self.take("["):
            term = self.term(first, "index", None, term, *self.listed("]"))
        if self.take("^"):
            term = self.term(first, "power", None, term, self.nested(self.signed))
        return term

    def atom(self) -> Term:
        first, token = self.position, self.next
        if self.take("("):
            term = self.nested(self.conditional)
            if not self.take(")"):
                self.fail("Is a `)` or an operator missing?")
            return term
        if token.kind not in ("number", "name", "string"):
            self.fail("A number, a name or `(` belongs here.")
        self.position += 1
        if token.kind == "number":
            return self.term(first, "number", float(token.text.replace("−", "-")))
        if token.kind == "string":
            return self.term(first, "string", token.text[1:-1])
        if self.take("("):
            return self.term(first, "call", token.text, *self.listed(")"))
        return self.term(first, "name", token.text)

    def listed(self, closing: str) -> list[Term]:
        parts = [self.nested(self.conditional)]
        while self.take(","):
            parts.append(self.nested(self.conditional))
        if not self.take(closing):
            self.fail(f"Is a `{closing}` or an operator missing?")
        return parts
