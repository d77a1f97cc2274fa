"""The steps of a study, in the order in which they run. `step.py` says what a step is."""

import importlib
from types import ModuleType

_ORDER = ("calibration", "simulation", "analysis", "policy", "stochastic")


def steps() -> dict[str, ModuleType]:
    """Imported on demand, since steps import the loader and a bare model needs none of them."""
    return {name: importlib.import_module(f"{__package__}.{name}") for name in _ORDER}


def step_sections() -> tuple[str, ...]:
    return tuple(section for step in steps().values() for section in step.SECTIONS)
