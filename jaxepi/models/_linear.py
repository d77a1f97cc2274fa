"""The linear algebra of the papers' stability proofs."""

import itertools
from fractions import Fraction
from typing import Any

import numpy as np

from .._errors import InputError
from .._model.groups import as_numbers


def routh_hurwitz(coefficients: Any) -> bool:
    """Whether every root of a real polynomial has a negative real part. The highest power comes first.

    Routh's table is worked in exact fractions, so rounding enters only through the coefficients.

    >>> jaxepi.models.routh_hurwitz([1, 3, 3, 1]), jaxepi.models.routh_hurwitz([1, 1, 1, 1])
    (True, False)
    """
    numbers = np.asarray(as_numbers(coefficients, "coefficients"))
    if numbers.ndim != 1 or not len(numbers) or not np.isfinite(numbers).all() or numbers[0] == 0:
        raise InputError("coefficients: expected a list of finite numbers, from the highest power, which is not 0.")
    exact = [Fraction(float(number)) / Fraction(float(numbers[0])) for number in numbers]
    upper, lower = exact[::2], exact[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        pairs = itertools.zip_longest(upper[1:], lower[1:], fillvalue=Fraction(0))
        upper, lower = lower, [a - upper[0] * b / lower[0] for a, b in pairs]
    return True


def second_compound(matrix: Any) -> np.ndarray:
    """The second additive compound of a square matrix, or of each in a stack.

    Its eigenvalues are the sums of two of the matrix's. Its rows and columns are the pairs i < j, in order.

    >>> jaxepi.models.second_compound(np.diag([1, 2, 4])).diagonal()
    array([3., 5., 6.])
    """
    a = np.asarray(as_numbers(matrix, "matrix"))
    if a.ndim < 2 or a.shape[-1] != a.shape[-2] or a.shape[-1] < 2:
        raise InputError(f"matrix: expected a square matrix with two or more rows, not the shape {a.shape}.")
    k, l = np.triu_indices(a.shape[-1], 1)
    i, j = k[:, None], l[:, None]
    gains = np.where(j == l, a[..., i, k], 0) + np.where(i == k, a[..., j, l], 0)
    return gains - np.where(j == k, a[..., i, l], 0) - np.where(i == l, a[..., j, k], 0)
