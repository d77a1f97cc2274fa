"""The files that a study names: its data, its input series, and its values by group."""

import contextlib
import csv
import hashlib
import inspect
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _limits
from .._data import read_data
from .._data.text import read_text
from .._errors import InputError, suggest
from .._model import By, Series
from .section import Section

if TYPE_CHECKING:
    import pandas as pd

_OPTIONS = tuple(inspect.signature(read_data).parameters)[1:]


class Inputs:
    """Reads files from beside a study, and remembers which."""

    def __init__(self, study: Path) -> None:
        self._folder = study.parent
        self.files = {study.name: study}  # by the name that the study gives them

    def path(self, section: Section, key: str = "file") -> Path:
        name = section.text(key)
        # A study written on Windows should run anywhere.
        path = self.files[name] = self._folder / os.path.expanduser(name.replace("\\", "/").replace("\0", ""))
        if os.path.exists(path) and not (path.is_file() or path.is_dir()):
            raise section.error(key, f"{name} is a device or a pipe. Name an ordinary file.")
        return path

    def hashes(self) -> dict[str, str]:
        """The SHA-256 of each file read so far."""
        hashes = {}
        for name, path in self.files.items():
            if path.is_file():
                with path.open("rb") as stream:
                    hashes[name] = hashlib.file_digest(stream, "sha256").hexdigest()
        return hashes

    def data(self, top: Section, values: Sequence[str], cumulative: Sequence[str]) -> "pd.DataFrame":
        if "data" not in top:
            raise InputError('observe: there is no [data] to observe. Add it, with file = "cases.csv" and time = "day".')
        whole = None
        for section in data_sections(top):
            own = section.texts("values") if "values" in section or isinstance(top["data"], list) else list(values)
            totals = [name for name in own if name in cumulative]
            # Observations of one column by group go by the labels, not by the name of the column.
            totals = own if cumulative and not set(cumulative) & set(own) and "by" in section else totals
            frame = self._table(section, {"values": own, "cumulative": totals or False, **section})
            if whole is not None and whole.index.dtype.kind != frame.index.dtype.kind:
                raise section.error("time", "one file has dates and another has numbers. Give both the same kind.")
            if whole is not None and (twice := [name for name in frame if name in whole]):
                raise section.error("values", f"{twice[0]!r} comes from two files. Keep one.")
            whole = frame if whole is None else whole.join(frame, how="outer")
        if whole is None:
            raise top.error("data", "expected a table, headed [data].")
        return whole

    def series(self, entry: Section, groups: Mapping[str, Any]) -> Series:
        """An input series. By group, it comes from a column of labels, or from the columns listed in `values`."""
        entry.allow("file", "interpolation", *_OPTIONS)
        values = entry.texts("values", [entry.place.removeprefix("series.")])
        by = entry.text("by", None, choices=groups)
        if by is None and len(values) != 1:
            raise entry.error("values", "several columns need `by`, the group whose labels they are. Add it.")
        options = {**entry, "values": values, "by": by if len(values) == 1 else None}
        options.pop("interpolation", None)
        frame = self._table(entry, {"cumulative": False, **options}).dropna(how="all")
        if len(gaps := frame.index[frame.isna().any(axis=1).to_numpy()]):
            raise entry.error("file", f"at {gaps[0]} some groups have a value and others none. Fill the gap.")
        interpolation = entry.text("interpolation", "step", choices=("step", "linear"))
        return Series(frame.index.to_numpy(), frame if by else frame.iloc[:, 0].to_numpy(), interpolation, by or ())

    def array(self, entry: Section, groups: Mapping[str, Any]) -> By:
        """A value for each label of one group, or a matrix for two."""
        entry.allow("file", "by", "values", "encoding")
        by = entry.texts("by", choices=groups)
        if len(by) not in (1, 2):
            raise entry.error("by", 'a file holds one group, or two for a matrix, as in by = ["age", "age"].')
        path, encoding, column = self.path(entry), entry.text("encoding", None), entry.text("values", None)
        with _at(entry.place):
            rows = _rows(read_text(path, limit=_limits.STUDY_BYTES, encoding=encoding), entry["file"])
            labels = [[str(label) for label in groups[name]] if isinstance(groups[name], list) else [] for name in by]
            return By(by, _read_array(rows, labels, column, entry["file"]))

    def _table(self, section: Section, options: dict[str, Any]) -> "pd.DataFrame":
        path = self.path(section)
        if "time" not in section:
            raise InputError(f"{section.place}: `time` is missing. Name the column of times, as in time = \"date\".")
        with _at(section.place_of("file")):
            return read_data(path, **{key: value for key, value in options.items() if key != "file"})


def data_sections(top: Section) -> list[Section]:
    """The one section of `[data]`, or each of `[[data]]`, with its keys checked."""
    tables = top.get("data", [])
    if isinstance(tables, list):
        return [Section(f"data[{at}]", table).allow("file", *_OPTIONS) for at, table in enumerate(tables, 1)]
    return [top.section("data").allow("file", *_OPTIONS)]


@contextlib.contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
