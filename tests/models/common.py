"""What the catalogue's tests share. Runs of one model have the same number of outputs, so it compiles once."""

import functools

import numpy as np
from hypothesis import strategies as st

import jaxepi
from jaxepi import models
from jaxepi._model import Point, unpack

CONSTANT = models.treatment("constant", r=1)
GUO, ZHANG, WANG = models.guo2012(), models.zhang2015(), models.wang2014()
GUO_CONSTANT, ZHANG_CONSTANT = models.guo2012(treatment=CONSTANT), models.zhang2015(treatment=CONSTANT)
LUO, ELKHAIR = models.luo2011(), models.elkhair2017()


@functools.cache
def bilinear_elkhair(kind, **values):
    """The SEIR model in which the reviewed treatments are compared."""
    rates = {"incidence": models.incidence("bilinear", beta=0.012), "treatment": models.treatment(kind, **values)}
    return models.elkhair2017(**rates, A=10, d=0.1, sigma=0.4, gamma=0.1)


def run(model, until, params=None):
    return jaxepi.simulate(model, np.linspace(0, until, 401), params, rtol=1e-10)


def change(model, state, params=None):
    """The time derivative of each compartment."""
    system, values = unpack(model, params)
    y = np.array([state.get(name, 0.0) for name in model.compartments], float)
    return dict(zip(model.compartments, np.asarray(Point(system, 0.0, y, values).change()), strict=False))


def between(low, high):
    """Numbers spread evenly in their logarithm."""
    return st.integers(0, 10**6).map(lambda n: low * (high / low) ** (n * 0.6180339887498949 % 1))


def parameters(**ranges):
    return st.fixed_dictionaries({name.removesuffix("_"): between(*ends) for name, ends in ranges.items()})


GUO_VALUES = parameters(
    A=(5, 20), d=(0.05, 0.2), lambda_=(0.001, 0.05), gamma=(0.05, 0.4), epsilon=(0.01, 0.2),
    c1=(0.001, 0.05), c2=(0.06, 2), threshold=(1, 30), S=(5, 150), I=(0.1, 50),
)  # fmt: skip
ZHANG_VALUES = parameters(
    Lambda=(150, 300), mu=(0.01, 0.04), alpha=(0.005, 0.05), gamma=(0.1, 0.5), epsilon=(0.1, 0.5), beta=(1e-5, 4e-4),
    c1=(0.001, 0.09), c2=(0.1, 3), threshold=(10, 100), S=(3000, 15000), E=(1, 500), I=(1, 200),
)  # fmt: skip
WANG_VALUES = parameters(
    A=(5, 20), d=(0.05, 0.2), beta=(0.003, 0.3), alpha=(0.002, 0.1), gamma=(0.05, 0.3), epsilon=(0.05, 1),
    delta=(0.1, 3), I0=(1, 25),
)  # fmt: skip
LUO_VALUES = parameters(
    b=(0.005, 0.1), beta=(0.02, 2), gamma=(0.01, 1), alpha1=(0.1, 100), epsilon=(0.05, 2), k=(0.05, 2), alpha=(0.01, 1)
)
ELKHAIR_VALUES = parameters(
    A=(0.3, 5), d=(0.005, 0.05), sigma=(0.05, 0.5), gamma=(0.01, 0.2), beta=(0.01, 0.5), alpha1=(0.1, 1),
    alpha2=(0.01, 1), r1=(0.01, 1), r2=(0.01, 1), S=(10, 200), E=(0.5, 20), I=(0.5, 20),
)  # fmt: skip


def assert_never_rises(lyapunov):
    value, derivative = lyapunov
    assert np.isfinite(value).all()
    assert value.min() >= -1e-12 * value[0]
    assert np.diff(value).max() <= 1e-10 * value[0]
    assert derivative.max() <= 1e-10 * np.abs(derivative).max()
    assert value[-1] < value[0]


def assert_derivative(theory, model, state, params, kind):
    """The closed form of a Lyapunov function's derivative, against differences along the model's own field."""
    velocity = change(model, state, params)
    step = 1e-4 / max(abs(velocity[name] / value) for name, value in state.items())
    line = {name: value + step * velocity[name] * np.arange(-2, 3) for name, value in state.items()}
    value, derivative = theory.lyapunov(line, kind)
    difference = value @ np.array([1, -8, 0, 8, -1]) / (12 * step)
    np.testing.assert_allclose(derivative[2], difference, rtol=1e-6, atol=1e-13 * value[2] / step)
