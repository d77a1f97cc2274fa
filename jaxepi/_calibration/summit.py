"""The top of a log-likelihood that can only be measured with noise, from quadratics fitted to clouds of points."""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

_MOST_ROUNDS = 8
_REACH = 2.0  # of one move, in standard deviations of the cloud
_WIDEST = 0.3  # standard deviation of the cloud, in unit coordinates


class Summit(NamedTuple):
    point: np.ndarray
    covariance: np.ndarray  # the inverse of the curvature
    noise: np.ndarray  # the covariance of the point that comes from the noise of the measurements
    flat: np.ndarray  # for each coordinate, whether it lies along a direction with no curvature to measure
    settled: bool


def climb(
    measure: Callable[[np.ndarray], np.ndarray],
    center: np.ndarray,
    spread: np.ndarray,
    box: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> Summit:
    """Each round spreads points about as widely as the curvature so far suggests, and moves to the fitted top.

    `spread` is a first guess at the standard errors. Points from earlier rounds count by how near they lie.
    """
    size = len(center)
    terms = (size + 1) * (size + 2) // 2
    points, heights, shape = np.zeros((0, size)), np.zeros(0), np.diag(np.minimum(spread, _WIDEST))
    summit = Summit(center, np.full((size, size), np.nan), np.full((size, size), np.nan), np.zeros(size, bool), False)
    for index in range(_MOST_ROUNDS):
        half = rng.normal(size=(max(8, 2 * terms), size)) * min(1.0, (3 / size) ** 0.5)
        cloud = np.clip(center + np.concatenate([half, -half]) @ shape.T, *box)
        found = measure(cloud)
        points, heights = np.concatenate([points, cloud]), np.concatenate([heights, found])
        if np.isfinite(found).mean() < 0.75:  # the cloud reaches where the filter loses every particle
            shape = shape / 2
            continue
        z = np.linalg.solve(shape, (points - center).T).T
        near = np.isfinite(heights)
        gradient, curvature, noise = _quadratic(z[near], heights[near], np.exp(-(z[near] ** 2).sum(axis=1) / 16))
        sizes, axes = np.linalg.eigh(curvature)
        inverse = (axes / np.maximum(sizes, 1 / 9)) @ axes.T  # so the cloud grows at most threefold
        move = _best_move(gradient, np.linalg.inv(inverse), shape, center, box)
        covariance = shape @ inverse @ shape.T
        variances, directions = np.linalg.eigh(covariance)
        wide = variances > _WIDEST**2
        fitting = np.linalg.solve(shape, directions * np.minimum(variances, _WIDEST**2) ** 0.5)
        change = np.linalg.svd(fitting, compute_uv=False)
        settled = bool(index > 0 and np.linalg.norm(move) < 0.5 and change.min() > 0.6 and change.max() < 1.6)
        center = np.clip(center + shape @ move, *box)
        flat = (directions[:, wide] ** 2).sum(axis=1) > 0.1
        summit = Summit(center, covariance, shape @ inverse @ noise @ inverse @ shape.T, flat, settled)
        shape = shape @ fitting
        if settled:
            break
    return summit


def _quadratic(z: np.ndarray, heights: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gradient at zero, minus the Hessian, and the covariance of that gradient, by weighted least squares."""
    size = z.shape[1]
    pairs = list(itertools.combinations_with_replacement(range(size), 2))
    design = np.column_stack([np.ones(len(z)), z, *(z[:, i] * z[:, j] for i, j in pairs)])
    solver = np.linalg.pinv(design * weights[:, None]) * weights
    coefficients = solver @ heights
    hessian = np.zeros((size, size))
    hessian[tuple(np.transpose(pairs))] = coefficients[1 + size :]
    leverage = np.minimum(np.einsum("ij,ji->i", design, solver), 0.9)
    influence = solver[1 : 1 + size] * (heights - design @ coefficients) / np.sqrt(1 - leverage)
    return coefficients[1 : 1 + size], -(hessian + hessian.T), influence @ influence.T


def _best_move(
    gradient: np.ndarray, curvature: np.ndarray, shape: np.ndarray, center: np.ndarray, box: tuple[np.ndarray, ...]
) -> np.ndarray:
    """To the top of the quadratic within the bounds, or part of the way if that is out of reach."""
    lengths = np.linalg.norm(shape, axis=1)
    to_cloud = np.linalg.solve(shape, np.diag(lengths))

    def loss(x: np.ndarray) -> tuple[float, np.ndarray]:
        z = to_cloud @ x
        return float(z @ curvature @ z / 2 - gradient @ z), to_cloud.T @ (curvature @ z - gradient)

    bounds = list(zip(*((end - center) / lengths for end in box), strict=True))
    move = to_cloud @ minimize(loss, np.zeros(len(center)), jac=True, bounds=bounds, method="L-BFGS-B").x
    return move * _REACH / max(float(np.linalg.norm(move)), _REACH)
