"""Expressions mean what they mean in Python, and their switches are found."""

import math
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxepi
from jaxepi import Model
from jaxepi._model import Point, Sides, unpack


def model_of(expression, **sections):
    return Model(parameters={"c": 2}, initial={"x": 1, "y": 1}, equations={"x": expression, "y": "0"}, **sections)


def value_of(expression, x=3.0, y=5.0, sides=None):
    system, values = unpack(model_of(expression))
    return float(Point(system, 1.0, jnp.array([x, y]), values, sides=sides).change()[0])


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-x^2", -9),
        ("2^-1 * 2**3^2", 256),
        ("x - y - c + 1", -3),
        ("x / y / c * 4", 1.2),
        ("1 if x > 4 else 2 if y > 4 else 3", 2),
        ("not x > 4 and y > 6 or c == 2", 1),
        ("1 < x <= 3 < y", 1),
        ("(x > 3) + 2 * (x >= 3) + sign(x - 3)", 2),
        ("min(x, y, c) + max(x, t) + abs(c - y)", 8),
        ("1_000.5e−1 − x · c", 94.05),
        ("exp(log(x)) * sqrt(4) + sin(pi) + cos(0) + tanh(0)", 7),
    ],
)
def test_precedence_and_functions(expression, expected):
    assert value_of(expression) == pytest.approx(expected)


def _trees(children):
    """Pairs of an expression and the Python function of x and y that it stands for."""
    binary = {"+": operator.add, "-": operator.sub, "*": operator.mul, ">": operator.gt, "<=": operator.le}

    def infix(symbol, a, b):
        return f"({a[0]} {symbol} {b[0]})", lambda *at: float(binary[symbol](a[1](*at), b[1](*at)))

    def call(function, a, b):
        return f"{function.__name__}({a[0]}, {b[0]})", lambda *at: function(a[1](*at), b[1](*at))

    def unary(function, a):
        return f"{function.__name__}({a[0]})", lambda *at: function(a[1](*at))

    def choice(a, b, c):
        return f"({a[0]} if {b[0]} >= y else {c[0]})", lambda x, y: (a if b[1](x, y) >= y else c)[1](x, y)

    return st.one_of(
        st.builds(infix, st.sampled_from(list(binary)), children, children),
        st.builds(call, st.sampled_from([min, max]), children, children),
        st.builds(unary, st.sampled_from([abs, np.sign]), children),
        st.builds(choice, children, children, children),
    )


LEAVES = st.sampled_from([("x", lambda x, y: x), ("y", lambda x, y: y), ("c", lambda x, y: 2), ("1", lambda x, y: 1)])


@settings(max_examples=150)
@given(st.recursive(LEAVES, _trees, max_leaves=7), st.integers(-2, 3), st.integers(-2, 3))
def test_rewriting_for_filippov_keeps_the_value_on_the_surfaces_too(tree, x, y):
    assert value_of(tree[0], float(x), float(y)) == tree[1](x, y)


@pytest.mark.parametrize(
    "expression", ["exp(1 if x > c else 0)", "1 + (exp(1) - 1) * (x > c) * (c < x)", "1 / (exp(-1) if x > c else 1)"]
)
def test_a_weight_mixes_the_two_sides_linearly(expression):
    weight = jnp.array([0.25])
    assert value_of(expression, sides=Sides(weight, weight)) == pytest.approx(0.25 * math.e + 0.75)


@pytest.mark.parametrize(
    ("expression", "count"),
    [
        ("(x > c) + (c < x) + (x <= c) + (x - c >= 0) + sign(c - x) + min(x, c)", 1),
        ("(x + y > c) + (y > c - x)", 1),
        ("(x > c) + (x > 2) + (t > c) + abs(y)", 4),
        ("(c > 1) + min(c, 3)", 0),
    ],
)
def test_spellings_of_a_surface_are_one_switch(expression, count):
    assert len(model_of(expression).switches) == count


def test_keywords_of_python_and_greek_letters_are_names():
    model = Model(parameters={"lambda": 2, "β": 3, "E": 5}, initial={"I": 1}, equations={"I": "lambda * β * E"})
    system, values = unpack(model)
    assert Point(system, 0.0, jnp.ones(1), values).change()[0] == 30


@pytest.mark.parametrize("function", [lambda x: jnp.where(x > 1, x, 0), lambda x: jnp.clip(x, 0, 1), jnp.floor])
def test_a_function_that_hides_a_switch_is_warned_of(function):
    with pytest.warns(jaxepi.JaxepiWarning, match="Write the condition in the expression"):
        model_of("f(x)", functions={"f": function})
    model_of("f(c)", functions={"f": function})  # a parameter does not change during a run


def test_smooth_functions_pass_and_python_branches_do_not():
    model_of("f(x)", functions={"f": lambda x: jax.nn.softplus(x) + jax.nn.sigmoid(x)})
    with pytest.raises(jaxepi.InputError, match="hides a switch"):
        model_of("f(x)", functions={"f": lambda x: x if x > 0 else 0})
