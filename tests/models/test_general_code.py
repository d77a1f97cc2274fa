"""The papers' closed forms against the code for any model, which knows nothing of them."""

import numpy as np
import pytest
from hypothesis import assume, given, settings

import jaxepi
from jaxepi import models

from . import common
from .common import parameters

SATURATED = common.bilinear_elkhair("saturated", r=1, k=1)
CASES = {
    "guo": (models.GuoTheory, common.GUO, common.GUO_VALUES),
    "zhang": (models.ZhangTheory, common.ZHANG, common.ZHANG_VALUES),
    "wang": (models.WangTheory, common.WANG, common.WANG_VALUES),
    "luo": (models.LuoTheory, common.LUO, common.LUO_VALUES),
    "elkhair": (models.ElkhairTheory, common.ELKHAIR, common.ELKHAIR_VALUES),
    "saturated": (models.ElkhairTheory, SATURATED, parameters(beta=(0.003, 0.03), r=(0.3, 3), k=(0.1, 3))),
}


@pytest.mark.parametrize("name", CASES)
def test_r0_and_equilibria_agree_on_random_parameters(name):
    theory_of, model, values = CASES[name]

    @settings(max_examples=30)
    @given(values)
    def agree(params):
        theory = theory_of(model, params)
        assume(abs(theory.r0() - 1) > 1e-9)  # where rounding decides stability
        assert jaxepi.r0(model, params) == pytest.approx(theory.r0(), rel=1e-9)
        for general, closed in zip(jaxepi.equilibria(model, params), theory.equilibria(), strict=True):
            assert general.state == pytest.approx(closed.state, rel=1e-7, abs=1e-10)
            assert (general.stable, general.sliding) == (closed.stable, closed.sliding)
            gaps = np.abs(closed.eigenvalues[:, None] - np.asarray(general.eigenvalues)).min(axis=1)
            assert gaps.max() < 1e-6 * np.abs(closed.eigenvalues).max()

    agree()


def _hu(p):
    return p["beta"] * p["m"] * 1000 / (p["p"] * p["delta"] + p["gamma"] + p["k"])


def _zhang(p):
    return (
        p["beta"] * p["A"] * p["epsilon"] / (p["d"] * (p["d"] + p["epsilon"]) * (p["d"] + p["mu"] + p["nu"] + p["r"]))
    )


@pytest.mark.parametrize(("name", "formula"), [("hu2012", _hu), ("zhang2014", _zhang)])
def test_r0_of_the_quoted_models(name, formula):
    model, random = models.get(name), np.random.default_rng(0)
    for _ in range(5):
        params = {key: value * random.uniform(0.5, 1.2) for key, value in model.parameters.items()}
        assert jaxepi.r0(model, params) == pytest.approx(formula(params), rel=1e-9)
