"""Epidemic models whose treatment switches, on JAX."""

import importlib as _importlib
import os as _os
import sys as _sys
import typing as _typing


def _is_command_line() -> bool:
    arguments = getattr(_sys, "argv", None) or [""]
    if arguments[0] == "-m":  # Python has yet to find the module that it is to run
        return _sys.orig_argv[-len(arguments) :][:1] in (["jaxepi"], ["-mjaxepi"])
    return _os.path.basename(arguments[0]) in ("jaxepi", "jaxepi.exe")


# The command line sets JAX up itself when it has work to do, since `--help` cannot wait for that import.
if "JAX_ENABLE_X64" not in _os.environ and not _is_command_line():
    _importlib.import_module("jax").config.update("jax_enable_x64", True)

__version__ = "0.1.0"

# Names load on first use, so that `jaxepi --help` does not wait for solvers and plotting libraries.
_HOMES = {
    "_errors": ("ComputationError", "InputError", "JaxepiError", "JaxepiWarning"),
    "_model": ("By", "Flow", "Model", "Series", "Transfer", "Trigger"),
    "_solve": ("Reduced", "Solution", "ensemble", "simulate", "sobol"),
    "_stochastic": ("Estimate", "Samples", "sample"),
    "_calibration": ("Fit", "Forecast", "LogDensity", "Observation", "Posterior", "Profile", "fit", "posterior"),
    "_calibration.filtering": ("Filtered", "particle_filter"),
    "_calibration.iterated": ("StochasticFit", "fit_stochastic"),
    "_data": ("read_data",),
    "_policy": ("Policy", "compare", "optimize", "outcomes", "tradeoff"),
    "_analysis": ("continuation", "equilibria", "r0"),
    "_study": ("load", "read_results"),
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)  # pyright: ignore[reportUnsupportedDunderAll]


def __getattr__(name: str) -> _typing.Any:
    if name in ("analysis", "models"):
        return _importlib.import_module(f"{__name__}.models")
    if name not in _HOME_OF:
        raise AttributeError(f"module 'jaxepi' has no attribute {name!r}")
    value = globals()[name] = getattr(_importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "analysis", "models"]
