import doctest
import types

import numpy as np
import pytest

import jaxepi
from jaxepi import models

from .common import change


def _luo_counts(p, S, E, I, V):
    N = S + E + I + V
    f = p.beta * I / (1 + p.alpha1 * I / N) * S / N + p.gamma * V * S / N
    return (
        p.b * N - f - p.d * S + p.alpha * V,
        f - (p.d + p.epsilon) * E,
        p.epsilon * E - (p.d + p.k) * I,
        p.k * I - (p.d + p.alpha) * V,
    )


def _seir(A, d, f, onset, loss, gain, S, E, I, R):
    return A - f - d * S, f - (d + onset) * E, onset * E - d * I - loss - gain, gain - d * R


def _step(p, I):
    return (p.c2 if p.threshold < I else p.c1) * I


# The equations as the papers write them, corrected.
EQUATIONS = {
    "sir": lambda p, S, I, R: (-(f := p.beta * S * I / (S + I + R)), f - p.gamma * I, p.gamma * I),
    "sis": lambda p, S, I: (-(f := p.beta * S * I / (S + I) - p.gamma * I), f),
    "seir": lambda p, S, E, I, R: _seir(0, 0, p.beta * S * I / (S + E + I + R), p.sigma, 0, p.gamma * I, S, E, I, R),
    "guo2012": lambda p, S, I, R: (
        p.A - p.d * S - (f := getattr(p, "lambda") * S * I),
        f - (p.d + p.gamma + p.epsilon) * I - _step(p, I),
        p.gamma * I + _step(p, I) - p.d * R,
    ),
    "zhang2015": lambda p, S, E, I, R: _seir(
        p.Lambda, p.mu, p.beta * S * I, p.epsilon, p.alpha * I, p.gamma * I + _step(p, I), S, E, I, R
    ),
    "wang2014": lambda p, S, I: (
        p.A - p.d * S - (f := p.beta * S * I / (1 + p.alpha * S)) + p.gamma * I + p.delta * min(I, p.I0),
        f - (p.d + p.epsilon + p.gamma) * I - p.delta * min(I, p.I0),
    ),
    "luo2011": lambda p, S, E, I, V: (
        p.b * (1 - S) - (f := (p.beta * I / (1 + p.alpha1 * I) + p.gamma * V) * S) + p.alpha * V,
        f - (p.b + p.epsilon) * E,
        p.epsilon * E - (p.b + p.k) * I,
        p.k * I - (p.b + p.alpha) * V,
    ),
    "luo2011_counts": _luo_counts,
    "elkhair2017": lambda p, S, E, I, R: _seir(
        *(p.A, p.d, p.beta * S * I / (1 + p.alpha1 * S + p.alpha2 * I), p.sigma, 0),
        *(p.gamma * I + p.r1 * I**2 / (1 + p.r2 * I), S, E, I, R),
    ),
    "hu2012": lambda p, S, I, R: (
        p.b * p.m * (S + R) - p.b * S - (f := p.beta * S * I / (1 + p.alpha * I)) + p.p * p.delta * I,
        f - (p.p * p.delta + p.gamma) * I - p.k * min(I, p.I0),
        p.gamma * I - p.b * R + p.b * (1 - p.m) * (S + R) + p.k * min(I, p.I0),
    ),
    "li2013": lambda p, S, I, R: (
        (1 - p.p) * p.A - (f := p.beta * S * I / (1 + p.alpha * I**2)) - p.d * S + p.gamma * R,
        p.p * p.A + f - (p.d + p.mu + p.nu) * I - p.r * I,
        p.nu * I - (p.d + p.gamma) * R + p.r * I,
    ),
    "zhang2014": lambda p, S, E, I, R: _seir(
        *(p.A, p.d, p.beta * S * I / (1 + p.alpha * I), p.epsilon, p.mu * I),
        *(p.nu * I + p.r * I / (1 + p.k * I), S, E, I, R),
    ),
}


@pytest.mark.parametrize("name", models.catalogue())
def test_flows_add_up_to_the_published_equations(name):
    model, random = models.get(name), np.random.default_rng(0)
    for scale in (0.1, 10):  # on both sides of any threshold
        params = {key: random.uniform(0.2, 0.9) for key in model.parameters}
        state = {key: scale * random.uniform(1, 2) for key in model.compartments}
        expected = EQUATIONS[name](types.SimpleNamespace(**params), **state)
        np.testing.assert_allclose(list(change(model, state, params).values()), expected, rtol=1e-11)


@pytest.mark.parametrize("name", models.catalogue())
def test_each_model_is_public_and_survives_export(name):
    model = getattr(models, name)()
    assert name in models.__all__
    assert model.flows["infection"].new_infection
    assert jaxepi.Model(**model.to_dict()).to_dict() == model.to_dict() == models.get(name).to_dict()


def test_every_public_name_has_an_example():
    for name in models.__all__:
        assert doctest.DocTestParser().get_examples(getattr(models, name).__doc__), name


def test_keywords_set_parameters_and_initial_values():
    model = models.guo2012(lambda_=0.003, I="2 * r", r=3, treatment=models.treatment("constant", r=2))
    assert model.parameters == {"A": 10, "d": 0.1, "lambda": 0.003, "gamma": 0.2, "epsilon": 0.1, "r": 3}
    assert model.to_dict()["initial"] == {"S": 90, "I": "2 * r", "R": 0}


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: models.get("zhang215"), "Did you mean 'zhang2015'"),
        (lambda: models.get(None), "no model None"),
        (lambda: models.zhang2015(betta=1), "Did you mean 'beta'"),
        (lambda: models.zhang2015(beta=None), "not None"),
        (lambda: models.zhang2015(beta=float("nan")), "NaN"),
        (lambda: models.zhang2015(c2=1, treatment=models.treatment("none")), "'c2' is not a parameter"),
        (lambda: models.zhang2015(treatment="constant"), r"jaxepi.models.treatment\("),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(jaxepi.InputError, match=message):
        build()
