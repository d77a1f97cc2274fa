"""Fingerprints of data and of traced functions."""

import functools
import hashlib
import importlib.resources
import re
from typing import Any

import jax
import numpy as np


def digest(*parts: Any) -> str:
    total = hashlib.sha256()
    for part in parts:
        if isinstance(part, jax.Array) and jax.numpy.issubdtype(part.dtype, jax.dtypes.prng_key):
            part = jax.random.key_data(part)
        total.update(part.encode() if isinstance(part, str) else np.ascontiguousarray(part, "<f8").tobytes())
    return total.hexdigest()


def digest_of_traces(*traces: Any) -> str:
    """Of what functions compute, with the values that they took from outside."""
    return digest(*(part for trace in traces for part in (re.sub(r"0x[0-9a-f]+", "", str(trace)), *trace.consts)))


@functools.cache
def digest_of_solver() -> str:
    """Of the code that shapes a trace, which can change while the version stays."""
    folders = (importlib.resources.files("jaxepi").joinpath(name) for name in ("_model", "_solve"))
    files = sorted((file for folder in folders for file in folder.iterdir() if file.name.endswith(".py")), key=str)
    return digest(*(file.read_text("utf-8") for file in files))[:12]
