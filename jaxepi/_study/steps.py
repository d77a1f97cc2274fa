"""The steps of a study, in the order in which they run. `step.py` says what a step is."""

import importlib
import importlib.util
from types import ModuleType

_ORDER = ("calibration", "simulation", "analysis", "policy", "stochastic")


def steps() -> dict[str, ModuleType]:
    names = (name for name in _ORDER if importlib.util.find_spec(f"{__package__}.{name}"))
    return {name: importlib.import_module(f"{__package__}.{name}") for name in names}


def step_sections() -> tuple[str, ...]:
    return tuple(section for step in steps().values() for section in step.SECTIONS)
