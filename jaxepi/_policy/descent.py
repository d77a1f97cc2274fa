"""Local searches that use gradients, and the test of whether a point is a local optimum."""

import contextlib
import warnings
from typing import NamedTuple

import numpy as np
import scipy.optimize

from .landscape import Landscape, Trial

_FIRST_STEP = 0.05
_ACTIVE = 1e-5  # how near its limit a constraint binds, as a share of its scale


class Box(NamedTuple):
    lower: np.ndarray
    upper: np.ndarray

    @staticmethod
    def whole(size: int) -> "Box":
        return Box(np.zeros(size), np.ones(size))


class _Spent(Exception):
    pass


def _norms(land: Landscape, trial: Trial) -> np.ndarray:
    """For the objective and each constraint, a size that makes its gradient about 1 here."""
    floors = 1e-3 * np.append(min(land.spread, abs(trial.values[0])) or land.spread, land.scales)
    return np.maximum(np.abs(trial.slopes).max(axis=1), floors)


def _margins(land: Landscape) -> np.ndarray:
    return np.append(0.0, 0.5 * land.tolerance * land.scales * (land.noisy & ~land.equal))


def quasi_newton(land: Landscape, start: Trial, box: Box) -> Trial:
    """SLSQP, which is fast where the problem is smooth. At a kink it flounders, so its trials are rationed."""
    norms, margins = _norms(land, start) * _FIRST_STEP, _margins(land)
    seen = {start.point.tobytes(): start}

    def at(scaled: np.ndarray) -> Trial:
        trial = land(np.clip(start.point + scaled * _FIRST_STEP, *box))
        seen[trial.point.tobytes()] = trial
        if len(seen) > 20 + 10 * len(scaled):
            raise _Spent
        return trial

    def values(scaled: np.ndarray) -> np.ndarray:
        trial = at(scaled)
        shifted = trial.values + margins - start.values * (np.arange(len(norms)) == 0)
        return np.full(len(norms), 1e4) if trial.failed else shifted / norms

    def slopes(scaled: np.ndarray) -> np.ndarray:
        return at(scaled).slopes * _FIRST_STEP / norms[:, None]

    constraints = [
        {"type": kind, "fun": lambda x, rows=rows: -values(x)[rows], "jac": lambda x, rows=rows: -slopes(x)[rows]}
        for kind, mask in (("eq", land.equal), ("ineq", ~land.equal))
        if len(rows := 1 + np.flatnonzero(mask))
    ]
    with contextlib.suppress(_Spent), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        scipy.optimize.minimize(
            lambda x: values(x)[0],
            np.zeros(len(start.point)),
            jac=lambda x: slopes(x)[0],
            method="SLSQP",
            bounds=list(zip(*((end - start.point) / _FIRST_STEP for end in box), strict=True)),
            constraints=constraints,
            options={"ftol": 1e-12, "maxiter": 1000},
        )
    # Its last steps often lie just outside a constraint, and are still the best place to go on from.
    close = [trial for trial in seen.values() if land.rank(trial)[0] < 1e-5]
    return min(close, key=lambda trial: trial.values[0]) if close else land.best(seen.values())


def cutting_planes(land: Landscape, start: Trial, box: Box, radius: float, finest: float) -> Trial:
    """Minimise within a trust region, with each function modelled as the maximum of its nearby tangent planes.

    Planes from both sides of a kink meet at the kink, so the search settles on it and follows it. Constraints
    enter as an exact penalty, whose weight is raised if the search ends outside them.
    """
    best = start
    for weight in (10.0, 1e3, 1e5):
        end = _descend(land, best, box, radius, finest, weight)
        if land.feasible(end):
            return best if land.beats(best, end) else end
        best = land.best([best, end])
    return best


class _Penalty:
    """The objective plus a weight times the violations, each scaled by its gradient at one trial."""

    def __init__(self, land: Landscape, trial: Trial, weight: float) -> None:
        norms, self._margins, self._weight = _norms(land, trial), _margins(land), weight
        # An equation is two inequalities.
        self._rows = np.concatenate([np.arange(len(norms)), 1 + np.flatnonzero(land.equal)])
        self._factors = np.where(np.arange(len(self._rows)) < len(norms), 1.0, -1.0) / norms[self._rows]

    def pieces(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        rows, factors = self._rows, self._factors
        return (trial.values + self._margins)[rows] * factors, trial.slopes[rows] * factors[:, None]

    def merit(self, trial: Trial) -> float:
        values = self.pieces(trial)[0]
        return np.inf if trial.failed else values[0] + self._weight * np.maximum(values[1:], 0).sum()

    def slope(self, trial: Trial) -> np.ndarray:
        values, slopes = self.pieces(trial)
        return slopes[0] + self._weight * (values[1:] > 0) @ slopes[1:]


def along_kink(land: Landscape, start: Trial, box: Box) -> Trial:
    """BFGS with a weak Wolfe search, on the exact penalty (Lewis and Overton, 2013).

    Planes creep along a kink that curves. BFGS takes the kink for a huge curvature, and learns the rest as usual.
    """
    penalty, size, best = _Penalty(land, start, 10.0), len(start.point), start

    def at(point: np.ndarray) -> tuple[float, np.ndarray, Trial]:
        trial = land(np.clip(point, *box))
        outside = point - trial.point
        slope = np.where(outside == 0, penalty.slope(trial), np.sign(outside))
        return penalty.merit(trial) + np.abs(outside).sum(), slope * (box.lower < box.upper), trial

    # On the kink itself no gradient points downhill, so begin a little to one side.
    point = np.clip(start.point + 1e-4 * np.random.default_rng(0).normal(size=size), *box)
    # The inverse Hessian is kept as root @ root.T. Held whole, it would lose the huge curvature to rounding early.
    root, (value, slope, _) = 0.03 * np.eye(size), at(point)
    budget = min(100 + 60 * size, 1000)
    while (fall := slope @ (direction := -root @ (slope @ root))) < -1e-15:
        low, length, high = 0.0, 1.0, np.inf
        for _ in range(30):
            new_value, new_slope, trial = at(point + length * direction)
            budget -= 1
            if not new_value < value + 1e-4 * length * fall:
                high = length
            elif new_slope @ direction < 0.5 * fall:
                low, best = length, trial
            else:
                break
            length = (low + high) / 2 if high < np.inf else 2 * low
        else:
            break
        move, turn, best = length * direction, new_slope - slope, trial
        if budget <= 0:
            break
        root = root - np.outer(move, (turn / (move @ turn) + slope / np.sqrt(-fall * (move @ turn))) @ root)
        point, value, slope = point + move, new_value, new_slope
    return best


def _descend(land: Landscape, centre: Trial, box: Box, radius: float, finest: float, weight: float) -> Trial:
    penalty, size = _Penalty(land, centre, weight), len(centre.point)
    pieces, merit = penalty.pieces, penalty.merit

    def step_from(origin: Trial, radius: float) -> tuple[np.ndarray, float]:
        here, planes = pieces(origin)[0], []
        for trial in land.near(origin.point, 8 * radius, 4 * size + 4):
            values, slopes = pieces(trial)
            # A plane that passes above the origin is lowered as far below it, so that it never blocks a descent.
            planes.append((np.abs(here - values - slopes @ (origin.point - trial.point)) / radius, slopes))
        reach = Box(*(np.clip((end - origin.point) / radius, -1, 1) for end in box))
        step, gain = _best_step(here / radius, planes, reach, weight)
        return np.clip(origin.point + radius * step, *box), radius * gain

    for _ in range(50 + 15 * size):
        point, gain = step_from(centre, radius)
        hopeless = 1e-7 * (merit(centre) - pieces(centre)[0][0])  # to chip away at a violation so slowly
        if not gain > max(1e-4 * finest, hopeless):
            break
        trial, length = land(point), np.abs(point - centre.point).max()
        achieved = (merit(centre) - merit(trial)) / gain
        if achieved > 0.01:
            centre = trial
        if achieved > 0.5:
            radius = min(max(radius, 2 * length) if length > 0.1 * radius else 10 * length, 0.25)
        else:
            radius = length * 0.5 ** min(1, 2 / size)  # in more dimensions it takes more planes to learn a kink
        if radius < finest:
            break
    return centre


def _best_step(
    here: np.ndarray, planes: list[tuple[np.ndarray, np.ndarray]], reach: Box, weight: float
) -> tuple[np.ndarray, float]:
    """The step that the planes favour, and the fall in merit that they promise, both in units of the radius."""
    size, count = len(reach.lower), len(here)
    drops, slopes = (np.concatenate(column) for column in zip(*planes, strict=True))
    owner = np.tile(np.arange(count), len(planes))
    # Besides the step, there is a variable for the change in the objective and in each violation.
    room = drops + np.where(owner == 0, 0.0, np.maximum(-here[owner], 0))
    needed = room <= np.abs(slopes).sum(axis=1) + np.abs(planes[0][1]).sum(axis=1)[owner]
    moving = (slopes[needed] != 0).any(axis=0)
    lower = np.concatenate([reach.lower * moving, [-np.inf], -np.clip(here[1:], 0, 1e9)])
    upper = np.concatenate([reach.upper * moving, np.full(count, np.inf)])
    # A linear programme, for which this way into HiGHS has less overhead than linprog.
    result = scipy.optimize.milp(
        np.concatenate([np.zeros(size), [1.0], np.full(count - 1, weight)]),
        constraints=(np.hstack([slopes, -np.eye(count)[owner]])[needed], -np.inf, room[needed]),
        bounds=(lower, upper),
        options={"presolve": False},
    )
    return (result.x[:size], -result.fun) if result.success else (np.zeros(size), 0.0)


class Balance(NamedTuple):
    """The first-order conditions at a point."""

    stationary: bool
    smooth: bool  # whether the gradients at the point itself balance
    binding: np.ndarray
    multipliers: np.ndarray  # the fall in the objective for each unit of excess allowed; NaN unless stationary


def balance(land: Landscape, centre: Trial, box: Box) -> Balance:
    """Whether some mixture of the gradients near a point is held by the constraints and bounds that bind there.

    At a kink no single gradient is, so those of ever wider surroundings are mixed in, as in Clarke's condition.
    """
    size, count = len(centre.point), len(land.scales)
    binding = land.equal | (centre.values[1:] >= -max(_ACTIVE, 10 * land.tolerance) * land.scales)
    norms = np.maximum(_norms(land, centre), np.append(1e-2 * land.spread, np.zeros(count)))
    held = [(j, 1.0) for j in np.flatnonzero(binding)] + [(j, -1.0) for j in np.flatnonzero(land.equal)]
    walls = [-np.eye(size)[centre.point <= box.lower + 1e-7], np.eye(size)[centre.point >= box.upper - 1e-7]]
    for radius in (0.0, 1e-6, *[2e-4] * (2 + size)):
        slopes = np.array([trial.slopes for trial in land.near(centre.point, radius)]) / norms[:, None]
        columns = np.concatenate([slopes[:, 0], *(sign * slopes[:, 1 + j] for j, sign in held), *walls])
        mixed = np.arange(len(columns)) < len(slopes)  # the objective's weights sum to 1
        weights, residual = scipy.optimize.nnls(
            np.vstack([columns.T, 100.0 * mixed]), np.append(np.zeros(size), 100.0), maxiter=50 * len(columns) + 100
        )
        if residual < (1e-3 if radius else 1e-5):
            multipliers = np.zeros(count)
            for index, (j, sign) in enumerate(held, 1):
                multipliers[j] += sign * weights[index * len(slopes) : (index + 1) * len(slopes)].sum()
            return Balance(True, not radius, binding, multipliers * norms[0] / norms[1:])
        if radius > 1e-6:  # the way that still seems to lead down is where an unseen side of the kink would be
            down = -weights @ columns
            land(np.clip(centre.point + 2e-5 * down / max(np.abs(down).max(), 1e-300), *box))
    # At a jump, a constraint can stop the search from well inside its limit.
    for trial in land.near(centre.point, 1e-6):
        binding = binding | (land.violations(trial) > land.tolerance)
    return Balance(False, False, binding, np.where(binding, np.nan, 0.0))
