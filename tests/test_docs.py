"""The examples in the README, the docs and the docstrings run."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxepi

ROOT = Path(__file__).parents[1]
_BLOCK = re.compile(r"^```(python|toml|csv)(?: title=\"(.+?)\")?\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page.relative_to(ROOT).as_posix()
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")))
    if "```python" in page.read_text(encoding="utf-8")
]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(jaxepi.__path__, "jaxepi.")
    if ">>>" in Path(module.module_finder.find_spec(module.name).origin).read_text(encoding="utf-8")
]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    import matplotlib.pyplot as plt

    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_of_a_page_run(page):
    """Python blocks run in order. A block with a title is first saved as a file of that name."""
    namespace = {}
    for language, title, text in _BLOCK.findall((ROOT / page).read_text(encoding="utf-8")):
        if title:
            Path(title).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(compile(text, page, "exec"), namespace)


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_in_docstrings_give_what_they_show(name):
    names = {"jaxepi": jaxepi, "jax": jax, "jnp": jnp, "np": np}
    result = doctest.testmod(importlib.import_module(name), globs=names, optionflags=doctest.ELLIPSIS)
    assert result.attempted and not result.failed
