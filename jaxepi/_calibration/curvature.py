"""What the shape of the likelihood at its top says about each estimate."""

from typing import NamedTuple

import numpy as np

from .._solve.problem import epsilon
from .descent import Objective, Probe
from .likelihood import Likelihood

_NO_EFFECT = 1e-8  # information in unit coordinates: a standard error of 10,000 times the range
_COLLINEAR = 1e-10  # an eigenvalue of the information, scaled to a unit diagonal
_STEP = 0.02  # standard errors


class Curvature(NamedTuple):
    """In unit coordinates. `root @ root.T` is the covariance in the directions that the data determine."""

    root: np.ndarray
    observed: bool  # whether that is from the Hessian, rather than from Fisher's expected information
    inert: np.ndarray  # estimates that change no prediction
    confounded: np.ndarray  # those that others can make up for exactly
    bound: np.ndarray
    blind: np.ndarray  # by column, the directions in which no prediction changes

    def determines(self, slopes: np.ndarray) -> bool:
        """Whether the data identify a function of the estimates, given its gradient."""
        return bool(np.all(np.abs(slopes @ self.blind) <= 1e-4 * np.linalg.norm(slopes)))

    @property
    def errors(self) -> np.ndarray:
        errors = np.where(self.bound, np.nan, np.sqrt(np.sum(self.root**2, axis=1)))
        return np.where(self.inert | self.confounded, np.inf, errors)


def measure(likelihood: Likelihood, top: Probe) -> Curvature:
    """The curvature by Fisher's information, whose rank tells exactly what the data cannot identify."""
    (lower, upper), u = likelihood.space.scale.box, top.u
    information = (top if likelihood.scored else Objective(likelihood, likelihood.inputs, True)(u)).information
    assert information is not None
    inert = ~(information.diagonal() > _NO_EFFECT)
    # A tight estimate can lie a millionth of a wide range from its bound without touching it.
    reach = 1e-4 / np.sqrt(np.maximum(np.where(inert, 1.0, information.diagonal()), 1.0))
    bound = (u - lower <= reach) | (upper - u <= reach)
    inert &= ~bound | ~(information.diagonal() > 0)  # a dispersion at its Poisson limit is on a bound, not idle
    root, confounded, blind = _split(information, ~inert)
    root = _split(information, ~inert & ~bound)[0] if bound.any() else root
    return Curvature(root, False, inert, confounded, bound, np.hstack([blind, np.eye(len(u))[:, inert]]))


def observe(likelihood: Likelihood, top: Probe, expected: Curvature) -> Curvature:
    """The curvature by the Hessian, if there is one. It takes two solves for each estimate."""
    hessian = _hessian(Objective(likelihood, likelihood.inputs), top, expected.root)
    if hessian is None:
        return expected
    values, vectors = np.linalg.eigh(hessian)
    return expected._replace(root=expected.root @ (vectors / np.sqrt(values)), observed=True)


def _split(information: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Among some estimates: directions of one standard error each, which lie along a ridge, and its directions."""
    scales = np.sqrt(information.diagonal()[among])
    values, vectors = np.linalg.eigh(information[np.ix_(among, among)] / np.outer(scales, scales))
    firm = values > max(_COLLINEAR, 10 * epsilon())
    directions, loose = np.zeros((len(among), len(values))), np.zeros(len(among), bool)
    directions[among] = vectors / scales[:, None]
    loose[among] = np.sum(vectors[:, ~firm] ** 2, axis=1) > 1e-6
    ridges = directions[:, ~firm]
    return directions[:, firm] / np.sqrt(values[firm]), loose, ridges / np.linalg.norm(ridges, axis=0)


def _hessian(objective: Objective, top: Probe, root: np.ndarray) -> np.ndarray | None:
    """The Hessian along the columns of `root`, from differences of the exact gradient, which compile nothing new.

    In these directions it is close to the identity however correlated the estimates are. There is none on a kink,
    as where a switch falls on the time of an observation, and then the differences on the two sides disagree.
    """
    lower, upper = objective.likelihood.space.scale.box
    room = np.minimum(np.minimum(top.u - lower, upper - top.u) / 2, 2e-3)
    sides = np.zeros((2, root.shape[1], root.shape[1]))
    for index, direction in enumerate(root.T):
        length = min(_STEP, np.min(room[direction != 0] / np.abs(direction[direction != 0])))
        for side, step in zip(sides, (length, -length), strict=True):
            probe = objective(top.u + step * direction)
            if not np.isfinite(probe.loss):
                return None
            side[index] = (probe.gradient - top.gradient) @ root / step
    hessian = (sides.mean(axis=0) + sides.mean(axis=0).T) / 2
    if not len(hessian):
        return hessian
    values = np.linalg.eigvalsh(hessian)
    smooth = np.abs(sides[0] - sides[1]).max() < 0.2 * max(1.0, values[0])
    return hessian if smooth and values[0] > 1e-3 else None
