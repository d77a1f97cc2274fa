"""`results.json`: strict JSON with a format version."""

import datetime
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import _limits
from .._data.text import read_text
from .._errors import InputError

FORMAT = 1
NAME = "results.json"


def write_results(results: Mapping[str, Any]) -> bytes:
    text = json.dumps(_plain({"format": FORMAT, **results}), indent=2, ensure_ascii=False, allow_nan=False)
    return f"{text}\n".encode(errors="replace")


def read_results(path: str | os.PathLike[str]) -> dict[str, Any]:
    """What `jaxepi run` stored, from its output folder or the `results.json` in it.

    Dates are ISO text, and a number that is not finite is `None`.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as out:
    ...     _ = pathlib.Path(out, "results.json").write_text('{"format": 1, "fit": {"estimates": {"beta": 1.7}}}')
    ...     jaxepi.read_results(out)["fit"]["estimates"]
    {'beta': 1.7}
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"read_results: expected the path of an output folder, not {path!r:.60}.")
    file = Path(path, NAME) if os.path.isdir(os.path.expanduser(path)) else path
    text = read_text(file, limit=_limits.DATA_BYTES)
    try:
        results = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{file} is not JSON ({error}). Run the study again.") from None
    version = results.get("format", 1) if isinstance(results, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{file} does not hold jaxepi's results. Give the folder that `jaxepi run` wrote.")
    if version > FORMAT:
        raise InputError(f"{file} has format {version}, and this jaxepi reads up to {FORMAT}. Upgrade jaxepi.")
    return results


def _plain(value: Any) -> Any:
    """`value` in JSON's types. JSON has no NaN or infinity, so those become null."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, datetime.date):
        return value.isoformat().removesuffix("T00:00:00") if value == value else None
    array = np.asarray(value)
    if array.dtype.kind == "O" and not array.ndim:
        raise TypeError(f"a {type(value).__name__} cannot be stored in {NAME}")
    return _plain((array.astype("datetime64[s]") if array.dtype.kind == "M" else array).tolist())
