"""A study file, read into its model and the sections that its steps will read."""

import dataclasses
import datetime
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _limits
from .._data.text import decode, read_bytes
from .._errors import InputError, JaxepiWarning, suggest
from .._model import Model, unpack
from .inputs import Inputs
from .labels import Labels
from .section import Section
from .source import Source
from .steps import step_sections

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
MODEL_SECTIONS = (
    "groups", "parameters", "initial", "define", "flows", "equations", "triggers", "transfers", "series",
)  # fmt: skip
_OWN_KEYS = ("format", "title", "description", "seed", "start_date", "labels", "data")


@dataclasses.dataclass(frozen=True)
class Study:
    """A study whose model is sound. Each step checks its own sections."""

    source: Source
    inputs: Inputs
    top: Section
    model: Model
    title: str
    description: str
    labels: Labels
    seed: int

    def __contains__(self, name: str) -> bool:
        return name in self.top

    def section(self, name: str) -> Section:
        """A section of the file; an empty one if the file has none of that name."""
        return self.top.section(name)

    @property
    def fitted_start(self) -> bool:
        """Whether `[fit]` estimates an initial value, or a parameter that one reads."""
        from .._stochastic.counts import sets_initial

        return sets_initial(unpack(self.model)[0], (name.partition("[")[0] for name in self.section("fit")))

    def asking_for(self, name: str) -> "Study":
        """This study, with an empty section of that name if it has none."""
        return dataclasses.replace(self, top=Section("", {name: {}, **self.top}, self.model.start_date))

    def path(self, section: Section, key: str = "file") -> Path:
        """The file that a key names, relative to the study. Its hash goes into the results."""
        return self.inputs.path(section, key)

    def read_data(self, values: Sequence[str], cumulative: Sequence[str] = ()) -> "pd.DataFrame | list[pd.DataFrame]":
        """The table of `[data]`, or a list for several `[[data]]`. `values` are read unless it names its own."""
        return self.inputs.data(self.top, values, cumulative)


def load(path: str | os.PathLike[str]) -> Model:
    """The model of a study file, with the series and matrices that it names read from beside it.

    Sections that ask for a computation, such as `[fit]`, are left to `jaxepi run`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     study = pathlib.Path(folder, "study.toml")
    ...     _ = study.write_text('initial = { x = -1 }\\nequations = { x = "2 - sign(x)" }')
    ...     print(jaxepi.load(study))
    dx/dt = 2 - sign(x)
    """
    return read_study(path).model


def read_study(path: str | os.PathLike[str]) -> Study:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"load: expected the path of a study file, not {path!r:.60}.")
    text, code_page = decode(read_bytes(path, limit=_limits.STUDY_BYTES), os.fspath(path))
    source = Source(os.fspath(path), text)
    document, inputs = source.parse(), Inputs(Path(os.path.expanduser(path)))
    if code_page and not repr([document.get(name) for name in MODEL_SECTIONS]).isascii():
        message = f"{source.name} is not UTF-8, so its names were read as {code_page}, by a guess. Save it as UTF-8."
        warnings.warn(message, JaxepiWarning, stacklevel=3)
    with source.locating():
        top = Section("", document)
        _check_keys(top)
        model = Model(**_model_sections(top, inputs), start_date=_start_date(top))
        return Study(
            source=source,
            inputs=inputs,
            top=Section("", document, model.start_date),
            model=model,
            title=top.text("title", Path(path).stem),
            description=top.text("description", ""),
            labels=Labels(top),
            seed=top.integer("seed", 0, least=0, most=2**31 - 1),
        )


def _check_keys(top: Section) -> None:
    # The version comes first: a newer file may well have keys that are unknown here.
    if (version := top.integer("format", 1)) > FORMAT:
        raise top.error("format", f"this jaxepi reads studies up to format {FORMAT}, not {version}. Upgrade jaxepi.")
    known = (*_OWN_KEYS, *MODEL_SECTIONS)
    if set(top) <= set(known):  # a bare model need not wait for the steps to be imported
        return
    known += step_sections()
    for key, value in top.items():
        if key == "functions":
            raise top.error(key, "a study file holds no code. Pass functions to jaxepi.Model in Python.")
        if key not in known:
            hint = suggest(key, known)
            if not isinstance(value, dict) and not hint.startswith("Did"):
                hint = "Put it under the heading of its section, such as [parameters]."
            raise top.error(key[:100], f"unknown {'section' if isinstance(value, dict) else 'key'}. {hint}")


def _start_date(top: Section) -> datetime.date | str | None:
    value = top.get("start_date")
    if not isinstance(value, datetime.date | str | None):
        raise top.error("start_date", "expected one date, such as 2020-03-15.")
    return value


def _model_sections(top: Section, inputs: Inputs) -> dict[str, Any]:
    """The model's sections, with each entry that names a file replaced by what the file holds."""
    sections = {name: dict(top.section(name)) for name in MODEL_SECTIONS}
    for name in ("parameters", "initial", "series"):
        for key, value in sections[name].items():
            if isinstance(value, dict) and isinstance(value.get("file"), str):
                entry = top.section(name).section(key)
                sections[name][key] = (inputs.series if name == "series" else inputs.array)(entry, sections["groups"])
    return sections
