"""Epidemic models whose treatment switches, on JAX."""

import importlib as _importlib
import os as _os
import sys as _sys

import lazy_loader as _lazy_loader


def _is_command_line() -> bool:
    arguments = getattr(_sys, "argv", None) or [""]
    if arguments[0] == "-m":  # Python has yet to find the module that it is to run
        return _sys.orig_argv[-len(arguments) :][:1] in (["jaxepi"], ["-mjaxepi"])
    return _os.path.basename(arguments[0]) in ("jaxepi", "jaxepi.exe")


# The command line sets JAX up itself when it has work to do, since `--help` cannot wait for that import.
if "JAX_ENABLE_X64" not in _os.environ and not _is_command_line():
    _importlib.import_module("jax").config.update("jax_enable_x64", True)

__version__ = "0.1.0"

# Names load on first use, so that nobody waits for solvers and plotting libraries that they do not call.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
