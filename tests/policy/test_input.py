"""Questions that are wrong are refused before anything is compiled."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxepi
from jaxepi._model.syntax import parse
from jaxepi._policy.language import rewrite
from tests.policy.cases import BEDS, INFLUENZA

DRAWS = {"draws": {"beta": [1.6, 1.7]}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"decide": {"treshold": [1, 2]}}, "decide.treshold: .* Did you mean 'threshold'"),
        ({"decide": {}}, "decide: expected the bounds"),
        ({"decide": {"threshold": 5}}, r"decide.threshold: expected \[lower, upper\]"),
        ({"decide": {"threshold": [9, 1]}}, "Swap them"),
        ({"decide": {"threshold": [1, 1]}}, "from 1 to 1,000 numbers to decide"),
        ({"decide": {"threshold": [1, np.inf]}}, "must be finite"),
        ({"decide": {"threshold": {"lower": 1, "uper": 2}}}, "Did you mean 'upper'"),
        ({"decide": {"threshold": {"lower": 1.2, "upper": 1.8, "integer": True}}}, "no whole number"),
        ({"decide": {"I": [-1, 5]}}, "cannot start below zero"),
        ({"set": {"threshold": 3}}, "also in `decide`"),
        ({"set": {"bost": 3}}, "set: .* Did you mean 'boost'"),
        ({"horizon": 0}, "horizon: expected a finite time after the start"),
        ({"ts": [0, 30]}, "the last time is 30, but the horizon is 60"),
        ({"minimize": None}, "give either `minimize` or `maximize`"),
        ({"maximize": "boost"}, "give either `minimize` or `maximize`"),
        ({"minimize": "I"}, r"reads I, which changes during a run.* peak\(I\)"),
        ({"minimize": "peek(I)"}, "unknown function 'peek'. Did you mean 'peak'"),
        ({"minimize": "total(isolaton)"}, "Did you mean 'isolation'"),
        ({"minimize": "peak(peak(I))"}, "outcome of a whole run"),
        ({"minimize": "peak(I, 2)"}, r"wrong arguments.* peak\(I\)"),
        ({"minimize": "integral(I, S)"}, "`S` changes during a run"),
        ({"minimize": "__import__('os')"}, "unknown function"),
        ({"minimize": 3}, "expected an expression in quotes"),
        ({"minimize": "mean(peak(I))"}, "Give `draws`"),
        ({"subject_to": ["peak(I)"]}, "sets no limit"),
        ({"subject_to": {"peak(I)": 100}}, "expected a list of constraints"),
        ({"outcomes": {"beta": "peak(I)"}}, "already a name in the model"),
        ({"smoothing": -1}, "smoothing: expected one positive number"),
        ({"method": "gillespie"}, "unknown method"),
        ({"method": "ssa", "minimize": "endemic(I)"}, "never settles"),
        ({"n": 100}, "Give a `method`"),
        ({"key": -1}, "key: expected a seed"),
        ({"draws": {"bta": [1, 2]}}, "draws: .* Did you mean 'beta'"),
        ({"draws": {"beta": [1, 2], "gamma": [1]}}, "beta has 2, gamma has 1"),
        ({"draws": {"beta": [1, np.nan]}}, "a draw is NaN"),
        ({**DRAWS, "probability": 95}, "probability: expected a number between 0 and 1"),
        ({**DRAWS, "subject_to": "probability(peak(I) <= 100) >= 95"}, "Write 95% as 0.95"),
        ({**DRAWS, "subject_to": "probability(peak(I)) >= 0.9"}, "takes a condition"),
        ({**DRAWS, "subject_to": "peak(I) == 100"}, "cannot hold exactly in every run"),
        ({**DRAWS, "minimize": "cvar(peak(I), 95)"}, "a level between 0 and 1"),
        ({**DRAWS, "minimize": "mean(peak(I)) + beta"}, "mixes a statistic"),
        ({**DRAWS, "minimize": "mean(worst(peak(I)))"}, "holds a statistic"),
    ],
)
def test_the_message_names_the_cause(changes, message):
    with pytest.raises(jaxepi.InputError, match=message):
        jaxepi.optimize(INFLUENZA, **{**BEDS, **changes})


def test_other_verbs_check_their_own_arguments():
    with pytest.raises(jaxepi.InputError, match=r"baseline: .* Did you mean 'none'"):
        jaxepi.compare(INFLUENZA, {"none": {}}, horizon=1, baseline="non")
    with pytest.raises(jaxepi.InputError, match=r"scenarios\.early: 'c' is not a parameter"):
        jaxepi.compare(INFLUENZA, {"early": {"c": 1}}, horizon=1)
    with pytest.raises(jaxepi.InputError, match="points: expected from 2"):
        jaxepi.tradeoff(INFLUENZA, horizon=1, decide=BEDS["decide"], cost="threshold", burden="peak(I)", points=1)


FORMS = ["{} + {}", "{} - ({})", "{} * -{}", "({})^({})", "max({}, {})", "({} if x > 1 else {})", "(not {} < {})"]
EXPRESSIONS = st.recursive(
    st.sampled_from(["x", "ax", "2"]),
    lambda inner: st.builds(str.format, st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_rewriting_keeps_the_shape_of_the_tree(text):
    def shape(term, names):
        return term.kind, names.get(term.value, term.value), [shape(part, names) for part in term.parts]

    before = parse(text, "")
    after = parse(rewrite(before, lambda term: "y" if term.text == "x" else None), "")
    assert shape(after, {}) == shape(before, {"x": "y"})
