"""Any study file gives a study or a `JaxepiError`, from the loader and from every step's checks."""

import copy
import datetime
import importlib.resources
import shutil
import tomllib
import warnings
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi
from jaxepi._study.export import as_toml
from jaxepi._study.runner import check_study
from jaxepi._study.steps import step_sections

SAMPLES = Path(__file__).parent / "samples"
DEMO = importlib.resources.files("jaxepi._study") / "demo"
STUDIES = (SAMPLES / "format-1.toml", SAMPLES / "format-1-steps.toml", DEMO / "influenza.toml")
TEXTS = [path.read_text("utf-8") for path in STUDIES]
DOCUMENTS = [tomllib.loads(text) for text in TEXTS]


def paths(value, path=()):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*path, key)
            yield from paths(item, (*path, key))


NAMES = sorted({key for document in DOCUMENTS for path in paths(document) for key in path if isinstance(key, str)})
NAMES += [*step_sections(), "equations", "between", "advance", "every", "min_duration", "smoothing", "show", "since"]
words = st.sampled_from([*NAMES, "", "in_bed.csv", "contacts.csv", "2020-03-05", "2020-99", "I > 1", "\0", "."])
scalars = st.one_of(
    words,
    st.sampled_from([0, 1, -1, 10**400, 1e308, 1e-320, float("inf"), float("nan"), True, datetime.time(1, 2)]),
    st.floats(),
    st.dates(),
    st.datetimes(timezones=st.none() | st.just(datetime.UTC)),
    st.text(max_size=8).filter(lambda text: not set(text) & set("/\\~")),  # names no file outside the folder
)
values = st.recursive(
    scalars, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3), max_leaves=5
)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = shutil.copytree(SAMPLES, tmp_path_factory.mktemp("fuzz") / "study")
    (folder / "in_bed.csv").write_bytes((DEMO / "in_bed.csv").read_bytes())
    return folder / "study.toml"


def check(study, content):
    study.write_bytes(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxepi.JaxepiWarning)
        try:
            assert isinstance(check_study(str(study))[0].model, jaxepi.Model)
        except jaxepi.JaxepiError as error:
            assert "study.toml" in str(error)


@settings(max_examples=400)
@given(st.data())
def test_any_value_in_any_place(study, data):
    document = copy.deepcopy(data.draw(st.sampled_from(DOCUMENTS)))
    *above, key = data.draw(st.sampled_from(list(paths(document))))
    parent = document
    for step in above:
        parent = parent[step]
    action = data.draw(st.sampled_from(["replace", "replace", "add", "remove"]))
    if action == "remove":
        del parent[key]
    else:
        parent[data.draw(words) if action == "add" and isinstance(parent, dict) else key] = data.draw(values)
    check(study, as_toml(document).encode())


@settings(max_examples=150)
@given(st.sampled_from(TEXTS), st.integers(0, 2000), st.integers(0, 20), st.text("[]{}=,.\"'\n#\\ 1-eβ", max_size=4))
def test_any_slip_of_the_hand(study, text, at, removed, inserted):
    at %= len(text)
    check(study, (text[:at] + inserted + text[at + removed :]).encode())


@settings(max_examples=100)
@given(st.binary(max_size=60) | st.text().map(str.encode))
def test_any_bytes(study, content):
    check(study, content)


@settings(max_examples=150)
@given(st.lists(st.lists(st.sampled_from(["young", "old", "age", "1", "2,5", "", "Total", '"', "people"]), max_size=4)))
def test_any_table_of_groups(study, rows):
    (study.parent / "any.csv").write_text("\n".join(";".join(row) for row in rows))
    for name in ("contacts.csv", "population.csv"):
        check(study, TEXTS[0].replace(name, "any.csv").encode())
