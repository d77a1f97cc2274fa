"""A model as the text of a study file."""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any

from .._model import Model
from .file import FORMAT


def as_study(model: Model, title: str) -> str:
    """A study file that loads to an equal model."""
    return as_toml({"format": FORMAT, "title": title, **model.to_dict()})


def as_toml(sections: Mapping[str, Any]) -> str:
    """TOML with one line for each entry of a section. Libraries would spread each flow over a table of its own."""
    lines = [_pair(key, value) for key, value in sections.items() if not isinstance(value, Mapping)]
    for name, table in sections.items():
        if isinstance(table, Mapping):
            lines += ["", f"[{_key(name)}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
