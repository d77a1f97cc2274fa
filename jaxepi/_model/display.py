"""A model's equations, as plain text and as LaTeX."""

import re
from collections.abc import Callable

from .declaration import Declaration
from .syntax import Term, parse

_GREEK = frozenset(
    [
        "alpha",
        "beta",
        "gamma",
        "delta",
        "epsilon",
        "zeta",
        "eta",
        "theta",
        "iota",
        "kappa",
        "lambda",
        "mu",
        "nu",
        "xi",
        "pi",
        "rho",
        "sigma",
        "tau",
        "upsilon",
        "phi",
        "chi",
        "psi",
        "omega",
        "Gamma",
        "Delta",
        "Theta",
        "Lambda",
        "Xi",
        "Pi",
        "Sigma",
        "Phi",
        "Psi",
        "Omega",
    ]
)
_BINDING = {
    "if": 0,
    "or": 1,
    "and": 2,
    "not": 3,
    "compare": 4,
    "sum": 5,
    "negative": 6,
    "product": 7,
    "power": 8,
}
_OPERATORS = {
    "<=": r"\le",
    ">=": r"\ge",
    "==": "=",
    "!=": r"\ne",
    "or": r"\text{ or }",
    "and": r"\text{ and }",
}
_ESCAPES = {"\\": r"\backslash ", "^": r"\wedge ", "~": r"\sim "}


def _tree(text: object) -> Term:
    return parse(str(text), "")


def _balance(declaration: Declaration, name: str, show: Callable[[Term], str], moved: str) -> str:
    """The right-hand side of a compartment's equation."""
    if name in (equations := dict(declaration.equations)):
        return show(_tree(equations[name]))
    terms = []
    for _, flow in declaration.flows:
        rate = _tree(flow.rate)
        shown = show(rate) if _BINDING.get(rate.kind, 9) > _BINDING["negative"] else f"({show(rate)})"
        if flow.from_ == name:
            terms.append(f"- {shown}")
        if flow.to == name:
            group = flow.between or flow.advance
            terms.append(f"+ {moved.format(rate=shown, group=group) if group else shown}")
    return " ".join(terms).removeprefix("+ ") or "0"


def as_text(declaration: Declaration) -> str:
    lines = [
        f"d{name}/dt = {_balance(declaration, name, lambda term: term.text, '{rate} arriving across {group}')}"
        for name, _, _ in declaration.initial
    ]
    lines += [f"{name} = {_tree(text).text}" for name, text in declaration.define]
    lines += [f"{name}: {label}" for name, label in _rules(declaration)]
    return "\n".join(lines)


def _rules(declaration: Declaration) -> list[tuple[str, str]]:
    parts = (*declaration.triggers, *declaration.transfers)
    return [
        (
            name,
            "; ".join(f"{k} {', '.join(v) if isinstance(v, tuple) else v}" for k, v in part.to_dict().items()),
        )
        for name, part in parts
    ]


def as_latex(declaration: Declaration) -> str:
    moved = r"\operatorname{{arriving}}\left({rate}\right)"
    rows = [
        rf"\frac{{d{_symbol(name)}}}{{dt}} &= {_balance(declaration, name, _latex, moved)}"
        for name, _, _ in declaration.initial
    ]
    rows += [f"{_symbol(name)} &= {_latex(_tree(text))}" for name, text in declaration.define]
    for name, part in (*declaration.triggers, *declaration.transfers):
        clauses = []
        for key, value in part.to_dict().items():
            shown = ", ".join(_latex(_tree(item)) for item in (value if isinstance(value, tuple) else [value]))
            clauses.append(rf"\text{{{key.replace('_', ' ')} }} {shown}")
        rows.append(_symbol(name) + r" &: " + r";\ ".join(clauses))
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def _upright(text: str) -> str:
    escaped = re.sub(r"[\\^~{}$&#%_ ]", lambda m: _ESCAPES.get(m.group(), "\\" + m.group()), text)
    return rf"\mathrm{{{escaped}}}"


def _symbol(name: str) -> str:
    match = re.fullmatch(r"([^\W\d_]+)(?:_(\w+)|(\d+))?", name)
    if not match or (len(match[1]) > 1 and match[1] not in _GREEK):
        return _upright(name)
    stem = "\\" + match[1] if match[1] in _GREEK else match[1]
    subscript = match[2] or match[3]
    return f"{stem}_{{{_upright(subscript)}}}" if subscript else stem


def _latex(term: Term, binding: int = 0) -> str:
    """`binding` is how tightly the surroundings hold the term; a looser one gets brackets."""
    own = _BINDING.get(term.kind, 9)
    text = _unbracketed(term, own)
    return rf"\left({text}\right)" if own < binding and term.kind != "if" else text


def _unbracketed(term: Term, own: int) -> str:
    kind, parts = term.kind, term.parts
    if kind == "number":
        mantissa, _, exponent = f"{term.value:.12g}".partition("e")
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
    if kind in ("name", "string"):
        return _symbol(term.value) if kind == "name" else _upright(term.value)
    if kind == "if":
        value, condition, otherwise = map(_latex, parts)
        return rf"\begin{{cases}} {value} & \text{{if }} {condition} \\ {otherwise} & \text{{otherwise}} \end{{cases}}"
    if kind in ("negative", "not"):
        return ("-" if kind == "negative" else r"\text{not } ") + _latex(parts[0], own + 1)
    if kind == "power":
        return f"{{{_latex(parts[0], own + 1)}}}^{{{_latex(parts[1])}}}"
    if kind == "index":
        return f"{{{_latex(parts[0], own)}}}_{{{', '.join(map(_latex, parts[1:]))}}}"
    if kind == "call":
        inner = ", ".join(map(_latex, parts))
        if term.value in ("sqrt", "abs"):
            return rf"\sqrt{{{inner}}}" if term.value == "sqrt" else rf"\left|{inner}\right|"
        return rf"{_upright(term.value)}\left({inner}\right)"
    if kind == "product":
        return _product(term)
    tail = (
        f" {_OPERATORS.get(op, op)} {_latex(part, own + 1)}" for op, part in zip(term.value, parts[1:], strict=True)
    )
    return _latex(parts[0], own) + "".join(tail)


def _product(term: Term) -> str:
    pairs = list(zip(("*", *term.value), term.parts, strict=True))

    def joined(factors: list[Term], alone: int) -> str:
        shown = [_latex(factor, alone if len(factors) == 1 else _BINDING["product"]) for factor in factors]
        return shown[0] + "".join((r" \cdot " if text[0].isdigit() else r" \, ") + text for text in shown[1:])

    above, below = ([part for op, part in pairs if (op == "/") == wanted] for wanted in (False, True))
    return rf"\frac{{{joined(above, 0)}}}{{{joined(below, 0)}}}" if below else joined(above, _BINDING["product"])
