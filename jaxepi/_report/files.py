"""Every file of a study's output, made in memory before any is written."""

import io
import re
import warnings
from collections.abc import Mapping

from .._plots.style import plain
from .._study import results
from .._study.labels import Labels
from .._study.runner import Findings
from .._study.step import Plot, Table
from .folder import digest
from .page import Stored, as_page
from .tables import as_csv


def render(findings: Findings, extra: Mapping[str, bytes]) -> dict[str, bytes]:
    """The content of each file, by its path in the output folder."""
    files, stored = dict(extra), {}
    for chapter in findings.chapters:
        for block in (*chapter.answer, *chapter.uncertainty, *chapter.diagnostics):
            if not isinstance(block, str) and id(block) not in stored:
                path = _path(block, files)
                files[path] = as_csv(block.frame) if isinstance(block, Table) else _as_png(block, findings.study.labels)
                stored[id(block)] = Stored(path, files[path])
    files["report.html"] = as_page(findings, stored).encode(errors="replace")
    run = {**findings.provenance(), "outputs": {path: digest(content) for path, content in files.items()}}
    entries = {chapter.key: chapter.results for chapter in findings.chapters}
    files[results.NAME] = results.write_results(
        {"title": findings.study.title, **entries, "warnings": findings.warnings, "run": run}
    )
    return files


def _path(block: Table | Plot, taken: Mapping[str, bytes]) -> str:
    """A path that is safe and unique on any system, since a name may hold a user's own words."""
    folder, suffix = ("tables", "csv") if isinstance(block, Table) else ("figures", "png")
    stem = re.sub(r"[^a-z0-9_-]+", "-", block.name.lower()).strip("-")[:80] or "unnamed"
    paths = (f"{folder}/{stem}{f'-{count}' * (count > 1)}.{suffix}" for count in range(1, len(taken) + 2))
    return next(path for path in paths if path not in taken)


def _as_png(plot: Plot, labels: Labels) -> bytes:
    stream, figure = io.BytesIO(), plot.figure.figure
    for ax in figure.axes:
        entries = legend.get_texts() if (legend := ax.get_legend()) else ()
        for text in (ax.xaxis.label, ax.yaxis.label, *entries):
            code, suffix = re.split(r"(, all groups$|, a line for each group$|$)", text.get_text(), maxsplit=1)[:2]
            if (words := labels.name(code)) != code:
                text.set_text(plain(words) + suffix)
        short = len(ax.get_ylabel()) < 3  # on its side, I reads as a dash
        ax.yaxis.label.set(rotation=0 if short else 90, horizontalalignment="right" if short else "center")
    with warnings.catch_warnings():
        # Neither a letter that the font lacks nor a crowded layout is anything that the user can act on.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support|constrained_layout")
        figure.savefig(stream, format="png", dpi=150, facecolor="white", metadata={"Software": None})
    return stream.getvalue()
