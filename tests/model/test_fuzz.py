"""Any text gives a model or a `JaxepiError`, and none runs as code."""

import datetime
import math
import sys

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxepi
from jaxepi._model import Point, unpack

WORDS = [
    *("S", "I", "t", "beta", "C", "N", "w", "alarm", "season", "move", "dose", "age", "pi", "β", "x", "²", "٣"),
    *("0", "1", "2", "0.5", "1e308", "1e999", "1e-320", "9" * 400, '"young"', "'old'", '"2020-03-15"', '"0001-01-01"'),
    *("+", "-", "*", "/", "**", "^", "@", "<", ">", "<=", ">=", "==", "!=", "(", ")", "[", "]", ",", ".", "\\", "\n"),
    *("and", "or", "not", "if", "else", "lambda", "exp", "log", "min", "max", "abs", "sign", "sum", "total", "date"),
]
CALLS = ["exp", "log", "sqrt", "tanh", "abs", "sign", "min", "max", "sum", "total", "transpose", "date", "peak"]
INFIX = ["+", "-", "*", "/", "^", "@", "<", ">=", "==", "and", "or"]


FORMS = [
    *(f"({{}} {symbol} {{}})" for symbol in INFIX),
    *(f"{name}({{}})" for name in CALLS),
    *(f"{name}({{}}, {{}})" for name in ("min", "max", "sum")),
    *("({} if {} else {})", "({} if {} > {} else {})", "(-{})", "(not {})", '({})["young"]', "({})[young, old]"),
]
sentences = st.recursive(
    st.sampled_from(WORDS[:12] + WORDS[17:22]),
    lambda parts: st.tuples(st.sampled_from(FORMS), st.lists(parts, min_size=1, max_size=4)).map(
        lambda pair: pair[0].format(*pair[1] * 4)
    ),
    max_leaves=8,
)
texts = st.one_of(sentences, sentences, st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join), st.text())
PLACES = {
    "rate": lambda text: {"flows": {"extra": {"from": "S", "to": "I", "rate": text}}},
    "count": lambda text: {"flows": {"extra": {"rate": text}}},
    "define": lambda text: {"define": {"extra": text}},
    "initial": lambda text: {"initial": {"I": text}},
    "trigger": lambda text: {"triggers": {"extra": {"on": text, "off": "I < 1"}}},
    "delay": lambda text: {"triggers": {"extra": {"on": "I > 1", "delay": text}}},
    "amount": lambda text: {"transfers": {"extra": {"from": "S", "amount": text, "at": 1}}},
    "at": lambda text: {"transfers": {"extra": {"from": "S", "amount": 1, "at": text}}},
    "equation": lambda text: {"initial": {"y": 0}, "equations": {"y": text}},
}
SECTIONS = {
    "start_date": datetime.date(2020, 3, 1),
    "groups": {"age": ["young", "old"]},
    "parameters": {"beta": 0.3, "C": [[2, 1], [1, 3]], "w": [1, 2]},
    "initial": {"S": 99, "I": 1},
    "define": {"N": "S + I"},
    "flows": {"move": {"from": "S", "to": "I", "rate": "beta * S"}},
    "triggers": {"alarm": {"on": "I > 10"}},
    "transfers": {"dose": {"from": "S", "amount": "S / 2", "at": 3}},
    "series": {"season": {"times": [0, 1], "values": [1, 2]}},
}


def changed(changes):
    return jaxepi.Model(**SECTIONS | {name: SECTIONS.get(name, {}) | table for name, table in changes.items()})


def declare(changes):
    """Build the model and show it in every way, unless it is refused as it should be."""
    try:
        model = changed(changes)
    except jaxepi.JaxepiError:
        return
    assert repr(model).startswith("Model(") and model.latex().startswith(r"\begin{aligned}")
    assert str(jaxepi.Model(**model.to_dict())) == str(model)


@settings(max_examples=500)
@given(st.sampled_from(sorted(PLACES)), texts)
@example("trigger", "")
def test_any_expression_gives_a_model_or_our_error(place, text):
    declare(PLACES[place](text))


MEANINGS = {
    "({0} + {1} * {2})": lambda a, b, c, d: a + b * c,
    "({0} - {1} - {2} / 4 * {3})": lambda a, b, c, d: a - b - c / 4 * d,
    "({0} * -{1}^2)": lambda a, b, c, d: a * -(b**2),
    "({0} < {1} <= {2})": lambda a, b, c, d: float(a < b <= c),
    "({0} if not {1} > {2} or {3} >= {0} and {1} < 0 else {3})": (
        lambda a, b, c, d: a if not b > c or (d >= a and b < 0) else d
    ),
    "max({0}, abs({1}), min({2}, sign({3})))": lambda a, b, c, d: max(a, abs(b), min(c, (d > 0) - (d < 0))),
}


@st.composite
def arithmetic(draw, depth=2):
    """An expression and its value."""
    if not depth or draw(st.booleans()):
        return draw(st.sampled_from([("x", 1.5), ("k", -2.0), ("t", 0.25), ("3", 3.0)]))
    form = draw(st.sampled_from(sorted(MEANINGS)))
    words, numbers = zip(*(draw(arithmetic(depth - 1)) for _ in range(4)), strict=True)
    return form.format(*words), MEANINGS[form](*numbers)


@settings(max_examples=80)
@given(arithmetic())
def test_an_expression_has_the_value_that_python_gives_it(pair):
    text, expected = pair
    system, values = unpack(jaxepi.Model(initial={"x": 1.5}, parameters={"k": -2}, equations={"x": text}))
    assert math.isclose(Point(system, 0.25, np.array([1.5]), values).change()[0], expected, rel_tol=1e-12)


watched = None


def _audit(event, arguments):
    if watched is not None and event in ("exec", "compile", "open", "os.system", "subprocess.Popen"):
        watched.append(event)


sys.addaudithook(_audit)


@pytest.mark.parametrize("place", sorted(PLACES))
def test_no_text_runs_as_code(place, tmp_path):
    global watched
    marker = tmp_path / "ran"
    payloads = [
        f"open({str(marker)!r}, 'w')",
        f"__import__('pathlib').Path({str(marker)!r}).touch()",
        f"exec(\"open({str(marker)!r}, 'w')\")",
        f"(lambda: open({str(marker)!r}, 'w'))()",
        f"f\"{{open({str(marker)!r}, 'w')}}\"",
        "().__class__.__base__.__subclasses__()",
        "[S for S in (1, 2)]",
        "(S := 1)",
    ]
    declare(PLACES[place]("1 > 0"))  # so that lazy imports are over
    watched = events = []
    try:
        for text in payloads:
            with pytest.raises(jaxepi.InputError):
                changed(PLACES[place](text))
        declare(PLACES[place]("2 > 0.125"))
    finally:
        watched = None
    assert events == [] and not marker.exists()
