import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxepi
from jaxepi.models import routh_hurwitz, second_compound

PAIRS = st.lists(st.tuples(st.integers(-5, 1), st.integers(0, 3)), max_size=4)


@given(PAIRS, st.sampled_from([-2, 1]))
def test_routh_hurwitz_knows_where_the_roots_are(pairs, lead):
    # Whole roots give exact coefficients, so roots on the imaginary axis are tested too.
    roots = [complex(a, sign * b) for a, b in pairs for sign in ((1, -1) if b else (1,))]
    assert routh_hurwitz(lead * np.atleast_1d(np.poly(roots)).real) == all(a < 0 for a, _ in pairs)


@pytest.mark.parametrize("size", [2, 3, 4, 5])
def test_the_compounds_eigenvalues_are_sums_of_two(size):
    matrices = np.random.default_rng(size).normal(size=(3, size, size))
    for matrix, compound in zip(matrices, second_compound(matrices), strict=True):
        sums = [a + b for a, b in itertools.combinations(np.linalg.eigvals(matrix), 2)]
        np.testing.assert_allclose(np.poly(compound), np.poly(sums), atol=1e-9)


@pytest.mark.parametrize("coefficients", [[], [0, 1], [1, np.inf], [[1, 2]], "1 2"])
def test_bad_polynomials(coefficients):
    with pytest.raises(jaxepi.InputError, match="coefficients"):
        routh_hurwitz(coefficients)


@pytest.mark.parametrize("matrix", [[1, 2], [[1]], np.ones((2, 3))])
def test_bad_matrices(matrix):
    with pytest.raises(jaxepi.InputError, match="square"):
        second_compound(matrix)
