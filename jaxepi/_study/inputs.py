"""The files that a study names: its data, its input series, and its values by group."""

import hashlib
import inspect
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import _limits
from .._data import read_data
from .._data.text import decode, read_bytes
from .._errors import InputError, JaxepiWarning
from .._model import By, Series
from .arrays import read_array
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

    def data(self, top: Section, values: Sequence[str], cumulative: Sequence[str]) -> Any:
        if "data" not in top:
            raise InputError(
                'observe: there is no [data] to observe. Add it, with file = "cases.csv" and time = "day".'
            )
        frames = []
        for section in data_sections(top):
            own = section.texts("values") if "values" in section or isinstance(top["data"], list) else list(values)
            totals = [name for name in own if name in cumulative]
            frame = self._table(section, {"values": own, "cumulative": totals or False, **section})
            if frames and frames[0].index.dtype.kind != frame.index.dtype.kind:
                raise section.error("time", "one file has dates and another has numbers. Give both the same kind.")
            if twice := [name for name in frame if any(name in other for other in frames)]:
                raise section.error("values", f"{twice[0]!r} comes from two files. Keep one.")
            frames.append(frame)
        if not frames:
            raise top.error("data", "expected a table, headed [data].")
        return frames if len(frames) > 1 else frames[0]

    def series(self, entry: Section, groups: Mapping[str, Any]) -> Series:
        """An input series. By group, it comes from a column of labels, or from the columns listed in `values`."""
        entry.allow("file", "interpolation", *_OPTIONS)
        values = entry.texts("values", [entry.place.removeprefix("series.")])
        by = entry.text("by", None, choices=groups)
        if by is None and len(values) != 1:
            raise entry.error("values", "several columns need `by`, the group whose labels they are. Add it.")
        options = {**entry, "values": values, "by": by if len(values) == 1 else None}
        options.pop("interpolation", None)
        whole = self._table(entry, {"cumulative": False, **options})
        if len(frame := whole.dropna(how="all")) < len(whole):
            warnings.warn(
                f"{entry.place}: {entry['file']} has no value at {len(whole) - len(frame):,} of its times, first at "
                f"{whole.index.difference(frame.index)[0]}. Their neighbours stand in. Fill or remove those rows.",
                JaxepiWarning,
                stacklevel=1,
            )
        if len(gaps := frame.index[frame.isna().any(axis=1).to_numpy()]):
            raise entry.error("file", f"at {gaps[0]} some groups have a value and others none. Fill the gap.")
        interpolation = entry.text("interpolation", "step", choices=("step", "linear"))
        return Series(frame.index.to_numpy(), frame if by else frame.iloc[:, 0].to_numpy(), interpolation, by or ())

    def array(self, entry: Section, groups: Mapping[str, Any]) -> By:
        """A value for each label of one group, or a matrix for two."""
        entry.allow("file", "by", "values", "encoding", "decimal")
        by = entry.texts("by", choices=groups)
        if len(by) not in (1, 2):
            raise entry.error("by", 'a file holds one group, or two for a matrix, as in by = ["age", "age"].')
        path, encoding, column = self.path(entry), entry.text("encoding", None), entry.text("values", None)
        decimal = entry.text("decimal", None, choices=".,")
        with entry.at("file"):
            labels = [[str(label) for label in groups[name]] if isinstance(groups[name], list) else [] for name in by]
            raw = read_bytes(path, limit=_limits.STUDY_BYTES)
            text, _ = decode(raw, entry["file"], encoding=encoding, expect=labels[0])
            return By(by, read_array(text, entry["file"], labels, column, decimal))

    def _table(self, section: Section, options: dict[str, Any]) -> "pd.DataFrame":
        path = self.path(section)
        if "time" not in section:
            raise InputError(f'{section.place}: `time` is missing. Name the column of times, as in time = "date".')
        with section.at("file"):
            return read_data(path, **{key: value for key, value in options.items() if key != "file"})


def data_sections(top: Section) -> list[Section]:
    """The one section of `[data]`, or each of `[[data]]`, with its keys checked."""
    tables = top.get("data", [])
    if isinstance(tables, list):
        return [Section(f"data[{at}]", table).allow("file", *_OPTIONS) for at, table in enumerate(tables, 1)]
    return [top.section("data").allow("file", *_OPTIONS)]
