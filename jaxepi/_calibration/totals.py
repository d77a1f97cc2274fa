"""The running total behind a count: in its expression, a flow stands for everyone who has passed along it."""

import re

from .._errors import InputError
from .._model import Node, System
from .._model.graph import reachable
from .._model.syntax import NAME

# Numbers, labels and what is already a total are matched only so that they are passed over.
_PIECE = re.compile(rf"""total\s*\([^)]*\)|\[[^\]]*\]|"[^"]*"|'[^']*'|[0-9.][\w.]*|(?P<name>{NAME.pattern})""")
_LINEAR = ("add", "sub", "neg", "sum", "index", "transpose")
_LONGEST = 100_000


def running_total(system: System, text: str, place: str) -> str:
    """`text` with each flow, also one inside a definition, replaced by its total."""
    define, written = dict(system.declaration.define), {}

    def replace(match: re.Match[str]) -> str:
        name = match["name"]
        if name in system.totals:
            return f"total({name})"
        if name in define and name not in written:
            inner = _PIECE.sub(replace, define[name])[:_LONGEST]
            written[name] = name if inner == define[name] else f"({inner})"
        return written.get(name, match[0])

    total = _PIECE.sub(replace, text)
    node = system.quantity(total, place)
    if total != text and not _linear(node):
        raise InputError(
            f"{place}: `{text}` is not a sum of flows with constant weights, so their totals do not give its count. "
            f'Move a fraction that varies to `reporting`, or declare a flow that only counts, {{ rate = "{text}" }}, '
            "and name that."
        )
    if total == text:
        _check_rising(system, node, text, place)
    return total


def _check_rising(system: System, node: Node, text: str, place: str) -> None:
    """Refuse a rate or a prevalence. Its differences might be positive throughout, and give a wrong fit unnoticed."""
    inside, read = set(reachable([node])), system.reads([node], "state")
    for name, route in system.flows.items():
        if route.amount in inside and route.amount.op != "state" and route.amount.varies:
            raise InputError(f'{place}: `{text}` is a rate, not a running total. Name its flow: mean = "{name}".')
    gains = any(route.target in read and route.source not in read for route in system.flows.values())
    losses = [name for name, route in system.flows.items() if route.source in read and route.target not in read]
    if losses and (gains or not any(part.op in ("sub", "neg") for part in inside)):  # N - S only rises
        raise InputError(
            f"{place}: `{text}` can fall, by the flow {losses[0]!r}, so it is not a running total. Name the flow that "
            'is counted, or use kind = "prevalence".'
        )


def _linear(node: Node) -> bool:
    if not node.varies or node.op in ("total", "state"):
        return True
    if node.op in ("mul", "contract"):
        return not all(arg.varies for arg in node.args) and all(map(_linear, node.args))
    if node.op == "div":
        return not node.args[1].varies and _linear(node.args[0])
    return node.op in _LINEAR and all(map(_linear, node.args))
