"""Running a study: every check first, then each step in turn."""

import contextlib
import dataclasses
import importlib.metadata
import platform
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import jax

from .. import __version__
from .._errors import JaxepiWarning
from .._model import Model
from .file import Study, read_study
from .inputs import data_sections
from .step import Chapter, State
from .steps import steps

_LIBRARIES = ("jax", "jaxlib", "diffrax", "equinox", "optax", "optimistix", "numpyro", "numpy", "scipy", "pandas")
# A reader comes for the decision, and then for what it rests on.
_READING_ORDER = ("policy", "stochastic", "calibration", "simulation", "analysis")


@dataclasses.dataclass(frozen=True)
class Findings:
    """All that a run of a study found."""

    study: Study
    command: str
    model: Model  # at the fitted values, if there was a fit
    chapters: list[Chapter]
    warnings: list[str]
    inputs: dict[str, str]  # the SHA-256 of each file

    @property
    def headlines(self) -> list[str]:
        return [self.study.labels.prose(line) for chapter in self.chapters for line in chapter.headlines]

    def provenance(self) -> dict[str, Any]:
        versions = {"jaxepi": __version__, "python": platform.python_version()}
        for name in _LIBRARIES:
            with contextlib.suppress(importlib.metadata.PackageNotFoundError):
                versions[name] = importlib.metadata.version(name)
        return {
            "command": self.command,
            "seed": self.study.seed,
            "backend": jax.default_backend(),
            "precision": jax.numpy.result_type(float).name,
            "versions": versions,
            "inputs": self.inputs,
        }


def run_study(
    path: str, *, command: str = "run", progress: bool = False, say: Callable[[str], None] = lambda _: None
) -> Findings:
    """Do what the study asks, or for the command "analyze", its analysis alone."""
    with collecting_warnings() as doubts:
        study, plans = check_study(path, command)
        # Now, since someone may edit the files during a long run.
        hashes = study.inputs.hashes()
        state, chapters = State(study.model, study.seed, progress, say, fitted_start=study.fitted_start), {}
        with study.source.locating():
            for name, plan in plans.items():
                chapters[name] = steps()[name].run(plan, state)
    ordered = [chapter for name in _READING_ORDER for chapter in chapters.get(name, ())]
    return Findings(study, command, state.model, ordered, doubts, study.inputs.hashes() | hashes)


def check_study(path: str, command: str = "run") -> tuple[Study, dict[str, Any]]:
    """The study, and the plan of each step that is to run. Nothing is compiled."""
    study = read_study(path)
    with study.source.locating():
        data = data_sections(study.top)
        if command == "analyze":
            return study, {"analysis": steps()["analysis"].check(study.asking_for("analyze"))}
        plans = {name: plan for name, step in steps().items() if (plan := step.check(study)) is not None}
        if set(plans) <= {"analysis"}:
            plans = {"simulation": steps()["simulation"].check(study.asking_for("simulate")), **plans}
        if data and "observe" not in study:
            message = "[data] is not used, since no [observe] says how it arises from the model. Add one, and [fit]."
            warnings.warn(message, JaxepiWarning, stacklevel=2)
    return study, plans


@contextlib.contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """Gives a list that fills with each distinct `JaxepiWarning`. Other warnings go their usual way."""
    doubts: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def keep(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
            if not issubclass(category, JaxepiWarning):
                show(message, category, *rest, **named)
            elif str(message) not in doubts:
                doubts.append(str(message))

        warnings.showwarning = keep
        warnings.simplefilter("always", JaxepiWarning)
        try:
            yield doubts
        except Exception as error:  # a doubt often explains the failure that follows it
            for doubt in doubts:
                error.add_note(f"Warning: {doubt}")
            raise
