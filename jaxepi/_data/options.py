"""The arguments of `read_data`, checked once. They may come straight from a TOML file."""

import datetime as dt
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxepi._data.cells import Cell, spell, to_cell
from jaxepi._errors import InputError, suggest

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    time: tuple[str, ...]
    values: tuple[str, ...]
    where: dict[str, tuple[Cell, ...]]
    by: str | None
    since: Cell | None
    until: Cell | None
    repeats: str | None
    cumulative: tuple[str, ...] | None
    missing: tuple[str, ...]
    zeros: tuple[str, ...]
    sheet: str | None
    encoding: str | None
    separator: str | None
    decimal: str | None
    dayfirst: bool | None
    date_format: str | None
    weeks: str | None

    @property
    def selectors(self) -> tuple[str, ...]:
        """The columns that tell one series from another."""
        return tuple(dict.fromkeys([*self.where, *([self.by] if self.by else [])]))

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.time, *self.values, *self.selectors]))


def check_options(**given: Any) -> Options:
    time, values = _names("time", given["time"]), _names("values", given["values"])
    if len(time) > 3:
        raise _wrong("time", given["time"], "a column, [year, week], [year, month] or [year, month, day]")
    where = {} if given["where"] is None else given["where"]
    if not isinstance(where, Mapping):
        raise _wrong("where", where, "a table of columns and the labels to keep, such as region = 'North'")
    where = {spell(_one("where", name)): _several("where", labels) for name, labels in where.items()}
    if not all(where.values()):
        raise _wrong("where", given["where"], "given at least one label for each column")
    by = _text("by", given["by"])
    if by in (*time, *values):
        raise _wrong("by", by, "a column of group labels, other than `time` and `values`")
    if not isinstance(given["dayfirst"], bool | None):
        raise _wrong("dayfirst", given["dayfirst"], "true or false")
    return Options(
        time=time,
        values=values,
        where=where,
        by=by,
        since=None if given["since"] is None else _one("since", given["since"]),
        until=None if given["until"] is None else _one("until", given["until"]),
        repeats=_choice("repeats", given["repeats"], ("sum", "mean", "first", "last")),
        cumulative=_cumulative(given["cumulative"], values),
        missing=tuple(map(spell, _several("missing", given["missing"]))),
        zeros=tuple(map(spell, _several("zeros", given["zeros"]))),
        sheet=_text("sheet", given["sheet"]),
        encoding=_text("encoding", given["encoding"]),
        separator=_separator(given["separator"]),
        decimal=_choice("decimal", given["decimal"], (".", ",")),
        dayfirst=given["dayfirst"],
        date_format=_date_format(given["date_format"]),
        weeks=_choice("weeks", given["weeks"], ("iso", "mmwr")),
    )


def _wrong(option: str, value: object, expected: str) -> InputError:
    return InputError(f"`{option}` must be {expected}, not {repr(value)[:80]}.")


def _one(option: str, value: object) -> Cell:
    if not isinstance(value, str | numbers.Real | dt.date | np.generic):
        raise _wrong(option, value, "text, a number or a date")
    return to_cell(value)


def _several(option: str, value: object) -> tuple[Cell, ...]:
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping):
        return tuple(_one(option, item) for item in value)
    return (_one(option, value),)


def _text(option: str, value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
        raise _wrong(option, value, "a name")
    return str(value)


def _names(option: str, value: Any) -> tuple[str, ...]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    names = tuple(_text(option, name) or "" for name in (value if several else [value]))
    if not names or not all(names) or len(set(names)) < len(names):
        raise _wrong(option, value, "the name of a column, or a list of different names")
    return names


def _choice(option: str, value: object, choices: tuple[str, ...]) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str) or value.casefold() not in choices:
        raise _wrong(option, value, " or ".join(map(repr, choices)))
    return value.casefold()


def _cumulative(value: object, values: tuple[str, ...]) -> tuple[str, ...] | None:
    if value is None:
        return None
    if isinstance(value, bool):
        return values if value else ()
    names = tuple(map(spell, _several("cumulative", value)))
    for name in names:
        if name not in values:
            raise InputError(f"`cumulative` names {name!r}, which is not in `values`. {suggest(name, values)}")
    return names


def _separator(value: object) -> str | None:
    if value is None:
        return None
    mark = _SEPARATORS.get(value.casefold(), value) if isinstance(value, str) else ""
    if len(mark) != 1 or mark in '"\r\n\0':
        raise _wrong("separator", value, "one character, 'tab' or 'space'")
    return mark


def _date_format(value: object) -> str | None:
    if value is None:
        return None
    if isinstance(value, str) and (value in ("serial", "number") or "%Y" in value or "%y" in value):
        return value
    raise _wrong("date_format", value, "a pattern with a year, such as '%d/%m/%Y', or 'serial' or 'number'")
