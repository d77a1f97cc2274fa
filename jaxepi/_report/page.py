"""`report.html`: one page that needs no other file, no script and no network."""

import base64
import importlib.resources
import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup, escape

from .._model import Model, unpack
from .._study.runner import Findings
from .._study.step import Block, Plot
from .tables import as_cells

_ROWS = 25  # of a table; its file has them all
_LONGEST_STUDY = 200_000  # characters


class Stored(NamedTuple):
    """The file of a table or a plot."""

    path: str
    content: bytes


def as_page(findings: Findings, stored: Mapping[int, Stored]) -> str:
    """`stored` holds the file of each table and plot, by the block's `id`."""

    study, labels = findings.study, findings.study.labels

    def view(block: Block) -> dict[str, Any]:
        if isinstance(block, str):
            return {"text": block}
        path, content = stored[id(block)]
        if isinstance(block, Plot):
            return {"caption": block.caption, "path": path, "png": base64.b64encode(content).decode()}
        return {"caption": block.caption, "path": path, **(_table(block.frame, labels.name) if block.shown else {})}

    def part(name: str) -> list[tuple[str, list[dict[str, Any]]]]:
        blocks = ((chapter.title, getattr(chapter, name)) for chapter in findings.chapters)
        return [(title, [view(block) for block in listed]) for title, listed in blocks if listed]

    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["prose"] = lambda text: _with_code(labels.prose(text))
    template = importlib.resources.files("jaxepi._report").joinpath("report.html.jinja").read_text(encoding="utf-8")
    parts = (("answer", "Results"), ("uncertainty", "Uncertainty"), ("diagnostics", "Diagnostics"))
    return environment.from_string(template).render(
        title=study.title,
        description=study.description,
        chapters=[chapter for chapter in findings.chapters if chapter.headlines],
        warnings=findings.warnings,
        parts=[(name, title, content) for name, title in parts if (content := part(name))],
        model=_model(findings.model, study.model, labels.words),
        equations=str(findings.model),
        switches=findings.model.switches,
        command=shlex.join(["jaxepi", findings.command, Path(study.source.name).name, "--out", "out"]),
        run=findings.provenance(),
        source=study.source.text if len(study.source.text) <= _LONGEST_STUDY else None,
    )


def _with_code(text: str) -> Markup:
    """Plain text, with what stands in backticks set as code."""
    return Markup(re.sub(r"`([^`\n]+)`", r"<code>\1</code>", str(escape(text))))


def _table(frame: pd.DataFrame, name: Callable[[str], str], most: int = _ROWS) -> dict[str, Any]:
    headings, numeric, rows = as_cells(frame.head(most))
    rows = [[name(cell) for cell in row] for row in rows]  # not headings: ours, as "share", may be a user's name too
    return {"headings": headings, "numeric": numeric, "rows": rows, "count": len(frame)}


def _model(model: Model, declared: Model, words: Mapping[str, str]) -> list[dict[str, Any]]:
    """The model as tables: its flows, its numbers and its groups."""
    system, values = unpack(model)
    before, tables = unpack(declared)[1], []

    def add(caption: str, headings: Sequence[str], rows: Sequence[Any], code: int | None = None) -> None:
        if rows:
            frame = pd.DataFrame(rows, columns=list(headings))
            tables.append({"caption": caption, "code": code, **_table(frame, str, 200)})

    def value_of(name: str) -> str:
        cells = np.ravel(values[name]).tolist()
        if len(cells) > 16:
            return f"{len(cells):,} values from {min(cells):.6g} to {max(cells):.6g}"
        rows = np.reshape(cells, (-1, np.atleast_1d(values[name]).shape[-1]))
        return "; ".join(", ".join(f"{cell:.6g}" for cell in row) for row in rows)

    def origin(name: str) -> str:
        return (
            "study file" if name not in values or np.array_equal(values[name], before.get(name, np.nan)) else "fitted"
        )

    add("What the names stand for.", ("name", "meaning"), list(words.items()), code=0)
    flows = [(name, flow.from_, flow.to, flow.rate) for name, flow in model.flows.items()]
    add("Who moves where, in people per unit of time.", ("flow", "from", "to", "rate"), flows, code=3)
    parameters = [(name, value_of(name), origin(name)) for name in model.parameters]
    add("The parameters, before any policy changes them.", ("parameter", "value", "from"), parameters)
    initial = [(n, value_of(n) if n in values else text, origin(n)) for n, _, text in system.declaration.initial]
    start = f", {model.start_date}" if model.start_date else ""
    add(f"The compartments at the start{start}.", ("compartment", "value", "from"), initial)
    add("The groups.", ("group", "labels"), [(name, ", ".join(labels)) for name, labels in model.groups.items()])
    return tables
