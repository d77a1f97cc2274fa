"""What each command does."""

import importlib.resources
import os
import sys
import time
from argparse import Namespace
from collections.abc import Mapping

from .. import models as _catalogue
from .._errors import InputError
from .._report.folder import check_folder, write_folder
from .._report.tables import as_text
from .._study.export import as_study
from .._study.runner import check_study, collecting_warnings, run_study
from .._study.step import Table
from .terminal import tell, wrapped

_STAGES = ("fit", "filter", "posterior", "forecast", "simulate", "analyze", "policy", "scenarios", "sample")


def run(arguments: Namespace) -> None:
    _compute(arguments, arguments.study, "run")


def analyze(arguments: Namespace) -> None:
    _compute(arguments, arguments.study, "analyze")


def demo(arguments: Namespace) -> None:
    with importlib.resources.as_file(importlib.resources.files("jaxepi._study")) as package:
        files = {name: (package / "demo" / name).read_bytes() for name in ("influenza.toml", "in_bed.csv")}
        _compute(arguments, str(package / "demo" / "influenza.toml"), "run", files)
    if not arguments.quiet:
        tell(f"Study:  {os.path.join(arguments.out, 'influenza.toml')} (edit it, then give it to `jaxepi run`)")


def check(arguments: Namespace) -> None:
    with collecting_warnings() as doubts:
        study, plans = check_study(arguments.study)
    _warn(doubts)
    tell(f"{study.model}\n")
    if study.model.switches:
        tell(wrapped("; ".join(study.model.switches), "Switches: "))
    for line in plans["calibration"].data() if "calibration" in plans else ():
        tell(wrapped(line, "Data: "))
    asked = [f"[{name}]" for name in _STAGES if name in study or (name == "simulate" and "simulation" in plans)]
    tell(f"No fault found in {arguments.study}. A run would do {', '.join(asked)}.")


def models(arguments: Namespace) -> None:
    catalogue = _catalogue.catalogue()
    if arguments.name is None:
        if arguments.out:
            raise InputError("--out needs a model to write, as in `jaxepi models sir --out sir.toml`.")
        for name, description in catalogue.items():
            tell(wrapped(description, name.ljust(max(map(len, catalogue)) + 2)))
        tell("\nWrite one as a study file with `jaxepi models NAME --out study.toml`.")
        return
    text = as_study(_catalogue.get(arguments.name), catalogue.get(arguments.name, ""))
    if arguments.out is None:
        tell(text.rstrip())
        return
    try:
        with open(os.path.expanduser(arguments.out), "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"--out: {arguments.out} exists. Name a new file, or remove that one.") from None
    except OSError as error:
        raise InputError(f"--out: cannot write {arguments.out}: {error.strerror}. Name another file.") from None
    tell(f"Wrote {arguments.out}. Run it with `jaxepi run {arguments.out}`.")


def _compute(arguments: Namespace, path: str, command: str, extra: Mapping[str, bytes] | None = None) -> None:
    started, out = time.monotonic(), arguments.out

    def say(stage: str) -> None:
        if not arguments.quiet:
            tell(f"[{time.monotonic() - started:4.0f} s] {stage}", sys.stderr)

    folder = None if out is None else check_folder(out)
    findings = run_study(path, command=command, progress=not arguments.quiet and sys.stderr.isatty(), say=say)
    doubts = list(findings.warnings)
    if folder is not None:
        from .._report.files import render

        say("Writing the report")
        for old, new in write_folder(folder, render(findings, extra or {})).items():
            doubts.append(f"{old} in {out} was not as a run of jaxepi left it, so it is kept as {new}.")
    if not arguments.quiet:
        tell(f"\n{findings.study.title}")
        for line in findings.headlines:
            tell(wrapped(line, "  - "))
        blocks = (block for chapter in findings.chapters for block in chapter.answer if out is None)
        for table in (block for block in blocks if isinstance(block, Table) and block.shown):
            tell(f"\n{wrapped(table.caption)}\n{as_text(table.frame)}")
    _warn(doubts)
    if not arguments.quiet:
        tell(f"\nReport: {os.path.join(out, 'report.html')}" if out else "\nAdd `--out DIR` for a report with figures.")


def _warn(doubts: list[str]) -> None:
    for doubt in doubts:
        tell(wrapped(doubt, "Warning: "), sys.stderr)
