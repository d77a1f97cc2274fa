"""A model as the text of a study file."""

import datetime
import json
import re
from collections.abc import Mapping
from typing import Any

from .._model import Model
from .file import FORMAT


def as_study(model: Model, title: str) -> str:
    """A study file that loads to an equal model. Each flow keeps to one line, which TOML libraries do not offer."""
    sections = {"format": FORMAT, "title": title, **model.to_dict()}
    lines = [_pair(key, value) for key, value in sections.items() if not isinstance(value, Mapping)]
    for name, table in sections.items():
        if isinstance(table, Mapping):
            lines += ["", f"[{name}]", *(_pair(key, value) for key, value in table.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pair(key, item) for key, item in value.items()) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(_value, value)) + "]"
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
