"""What is public stays as it is. To add to it, run `python -m tests.test_api` and commit the new lines."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxepi
from jaxepi._solve.events import Events
from jaxepi._solve.status import Status

PINNED = Path(__file__).parent / "public_api.txt"
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (jaxepi, jaxepi.analysis, jaxepi.models)
    for name in module.__all__
    if not inspect.ismodule(getattr(module, name))
}
BUILT_BY_USERS = {"By", "Flow", "LogDensity", "Model", "Observation", "Rate", "Series", "Transfer", "Trigger"}


def _signature(function):
    signature = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"]
    return str(inspect.Signature(parameters))


def _source_of_init(kind):
    """Attributes set there are public too."""
    written = inspect.isfunction(kind.__init__) and kind.__init__.__code__.co_filename.endswith(".py")
    return inspect.getsource(kind.__init__) if written else ""


def public_api():
    for name, value in {**PUBLIC, "jaxepi.Solution.events": Events, "jaxepi.Solution.status": Status}.items():
        built = not inspect.isclass(value) or value.__name__ in BUILT_BY_USERS or name.endswith("Theory")
        yield name + (_signature(value.__init__ if inspect.isclass(value) else value) if built else "")
        if inspect.isclass(value) and not issubclass(value, Exception):
            fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            fields += re.findall(r"self\.(\w+)(?=[\w., ]*(?::.*)? = )", _source_of_init(value))
            for member in sorted({*dir(value), *fields} - {*dir(tuple), *dir(list)}):
                if not member.startswith("_"):
                    attribute = getattr(value, member, None)
                    yield f"{name}.{member}" + (_signature(attribute) if inspect.isfunction(attribute) else "")


def test_public_names_and_signatures_are_pinned():
    assert list(public_api()) == PINNED.read_text(encoding="utf-8").splitlines()


@pytest.mark.parametrize("name", PUBLIC)
def test_each_public_name_has_an_example_and_a_repr(name):
    value = PUBLIC[name]
    assert doctest.DocTestParser().get_examples(value.__doc__ or "")
    assert not inspect.isclass(value) or value.__repr__ is not object.__repr__


def test_importing_turns_on_float64_and_loads_nothing_heavy():
    script = """
import os, sys
before = dict(os.environ)
import jaxepi, jax
assert jax.config.jax_enable_x64 and not [key for key in os.environ.keys() - before.keys() if "JAX" in key]
jaxepi.Model, jaxepi.simulate, jaxepi.fit, jaxepi.optimize, jaxepi.sample, jaxepi.r0
assert not {"matplotlib", "numpyro", "arviz", "distributed"} & sys.modules.keys()
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=PINNED.parents[1])


if __name__ == "__main__":
    PINNED.write_text("".join(f"{line}\n" for line in public_api()), encoding="utf-8")
