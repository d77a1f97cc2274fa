"""The whole search: screen the cube, descend from the best of each basin, then finish and test the winner."""

import collections
import heapq
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .descent import Balance, Box, along_kink, balance, cutting_planes, quasi_newton
from .direct import compass, neighbours, simplex
from .landscape import Landscape, Trial

_SAME = 2e-3  # optima closer than this in the cube are one
_BRANCHES = 40


class Found(NamedTuple):
    best: Trial
    balance: Balance
    optima: list[Trial]  # the ends of the local searches, best first
    idle: np.ndarray  # which coordinates can move with no loss


def search(land: Landscape, rough: Landscape, guesses: Sequence[np.ndarray], starts: int, seed: int) -> Found:
    """The best trial of `land`. Basins are sought on `rough`, which is the same landscape or a cheaper likeness."""
    size, random = len(land.steps), np.random.default_rng(seed)
    count = (8 if land.sloped and rough is land else 3) * starts * min(size + 1, 8)
    ends = _explore(rough, [*guesses, *_corners(size), *_spread(size, count, random)], starts)
    if not rough.feasible(ends[0]) or _is_flat(rough):
        # What matters may lie in a sliver, often just inside a bound that was set generously.
        points = _spread(size, 4 * count, random)
        crowded = 10 ** (-6 * points[: 2 * count])
        points = [*points[2 * count :], *np.where(random.random(crowded.shape) < 0.75, crowded, 1 - crowded)]
        ends = _distinct(rough, ends + _explore(rough, points, starts))
    if rough is not land:
        land.scales, land.spread = rough.scales, rough.spread
        ends = [_improve(land, land(end.point), fine=False) for end in ends[: 1 + min(size, 2)] if not end.failed] or [
            land(ends[0].point)
        ]
        ends = _distinct(land, ends)
    if ends[0].failed:
        return Found(ends[0], _unknown(land, ends[0]), ends, np.zeros(size, bool))
    # A coarse search cannot rank near ties, so each of those is finished.
    close = [end for end in ends[:3] if land.rank(end) <= (0, ends[0].values[0] + 1e-3 * land.spread)] or ends[:1]
    finished: list[Trial] = []
    for end in close:
        if not any(_in_one_valley(land, end, other) for other in finished):
            finished.append(_finish(land, end, thorough=rough is land))
    best = land.best(finished)
    others = [end for end in ends if not any(_in_one_valley(land, end, other) for other in finished)]
    box = _around(land, best)
    conditions = balance(land, best, box) if land.sloped and land.feasible(best) else _unknown(land, best)
    return Found(best, conditions, _distinct(land, finished + others), _idle(land, best))


def _in_one_valley(land: Landscape, coarse: Trial, finished: Trial) -> bool:
    """Whether a coarse search has merely stopped short of an optimum that is already known."""
    gain = coarse.values[0] - finished.values[0]
    return np.abs(coarse.point - finished.point).max() < 10 * _SAME and 0 <= gain <= 1e-3 * land.spread


def _corners(size: int) -> list[np.ndarray]:
    corners = itertools.product((0.0, 1.0), repeat=size) if size <= 3 else ([0.0] * size, [1.0] * size)
    return [np.full(size, 0.5), *map(np.array, corners)]


def _spread(size: int, count: int, random: np.random.Generator) -> np.ndarray:
    from scipy.stats import qmc  # slow to import

    return qmc.Sobol(size, rng=random).random_base2(int(np.ceil(np.log2(count))))[:count]


def _is_flat(land: Landscape) -> bool:
    """Whether most of the cube is one plateau, or the best that was seen lies on one."""
    ranks = collections.Counter(map(land.rank, land.trials))
    return max(ranks.values()) > 0.75 * ranks.total() or (land.sloped and not land.best(land.trials).slopes.any())


def _explore(land: Landscape, points: Sequence[np.ndarray], starts: int) -> list[Trial]:
    """The ends of coarse local searches from those points that beat their neighbours."""
    trials = list({id(trial): trial for trial in (land(land.rounded(point)) for point in points)}.values())
    land.calibrate()
    trials.sort(key=land.rank)
    if trials[0].failed:
        return trials[:1]
    trials = [trial for trial in trials if not trial.failed]
    places, size = np.array([trial.point for trial in trials]), len(trials[0].point)
    leaders, others = [0], []
    for index, trial in enumerate(trials[1:], 1):
        if land.sloped and not trial.slopes.any():
            continue  # on a plateau there is nowhere to go
        nearest = np.argsort(np.linalg.norm(places - trial.point, axis=1))[: 2 + min(2 * size, 6)]
        (leaders if nearest.min() >= index else others).append(index)
    # Along a line the screen is dense enough to show every basin.
    chosen = (leaders + others * (size > 1 and land.sloped))[:starts]
    return _distinct(land, [_improve(land, trials[index], fine=False) for index in chosen])


def _distinct(land: Landscape, trials: Sequence[Trial]) -> list[Trial]:
    kept: list[Trial] = []
    for trial in sorted(trials, key=land.rank):
        if all(np.abs(trial.point - other.point).max() > _SAME for other in kept):
            kept.append(trial)
    return kept


def _improve(land: Landscape, start: Trial, *, fine: bool) -> Trial:
    size = len(start.point)
    if start.failed:
        return start
    if not land.sloped:
        box, radius, finest = Box.whole(size), 0.02 if fine else 0.06, 2e-4 if fine else 4e-3
        return compass(land, simplex(land, start, box, radius, finest) if size > 1 else start, box, radius, finest)
    if not land.steps.any():
        return _relaxed(land, start, Box.whole(size), fine)
    return _branch(land, start, fine)


def _relaxed(land: Landscape, start: Trial, box: Box, fine: bool) -> Trial:
    """A local optimum within a box, with whole numbers let go."""
    if start.failed:
        return start
    moved = quasi_newton(land, start, box) if (box.lower < box.upper).sum() > 1 and not fine else start
    end = cutting_planes(land, moved, box, 1e-3 if fine else 1e-2, 1e-9 if fine else 1e-4)
    if not land.feasible(end) and not fine:
        end = cutting_planes(land, end, box, 1e-3, 1e-9)
    return start if land.beats(start, end) else end


def _branch(land: Landscape, start: Trial, fine: bool) -> Trial:
    """Branch and bound on the whole numbers, with local optima for bounds."""
    best, order = start, itertools.count()
    pending = [((0.0, -np.inf), next(order), start.point, Box.whole(len(start.point)))]
    for _ in range(_BRANCHES):
        if not pending or pending[0][0] >= land.rank(best):
            break
        *_, point, box = heapq.heappop(pending)
        end = _relaxed(land, land(np.clip(point, *box)), box, False)
        end = _relaxed(land, end, box, True) if fine else end
        whole = land(land.rounded(end.point))
        best = land.best([best, _relaxed(land, whole, _around(land, whole), fine)])
        off = np.abs(whole.point - end.point) / np.where(land.steps > 0, land.steps, 1.0)
        if off.max() > 1e-6 and land.rank(end) < land.rank(best):
            axis = np.arange(len(off)) == off.argmax()
            floor = land.rounded(end.point - land.steps / 2)
            below = Box(box.lower, np.where(axis, floor, box.upper))
            above = Box(np.where(axis, land.rounded(floor + land.steps), box.lower), box.upper)
            for part in (below, above):
                heapq.heappush(pending, (land.rank(end), next(order), end.point, part))
    return best


def _around(land: Landscape, trial: Trial) -> Box:
    """The box in which only the continuous coordinates move."""
    return Box(np.where(land.steps > 0, trial.point, 0.0), np.where(land.steps > 0, trial.point, 1.0))


def _finish(land: Landscape, trial: Trial, *, thorough: bool) -> Trial:
    """Refine a trial until no neighbour beats it."""
    size = len(trial.point)
    for _ in range(5):
        trial = _improve(land, trial, fine=True)
        box = _around(land, trial)
        free = int((box.lower < box.upper).sum()) if land.sloped and land.feasible(trial) else 0
        if thorough and free > 1 and not balance(land, trial, box).smooth:
            moved = cutting_planes(land, along_kink(land, trial, box), box, 1e-7, 1e-9)
            trial = land.best([trial, moved])
        # Sample paths make a rough landscape, in which the next whole number may be worse and the one after better.
        radii = (
            (1e-2, 1e-4)[: 1 + (thorough or size > 1)]
            if land.sloped
            else tuple(step * max(land.steps.max(), 1e-3) for step in (2, 3))
        )
        best = land.best([trial, *(t for r in radii for t in neighbours(land, trial, Box.whole(size), r))])
        if free > 1 and not balance(land, trial, box).stationary:
            best = land.best([best, simplex(land, trial, box, 1e-2, 1e-8)])
        if not land.beats(best, trial):
            break
        trial = best
    return trial


def _unknown(land: Landscape, trial: Trial) -> Balance:
    """Without gradients, a constraint binds if it rules out a better neighbour."""
    binding = land.equal | (trial.values[1:] >= 0)
    if not trial.failed:
        for other in neighbours(land, trial, Box.whole(len(trial.point)), 1e-3):
            if other.values[0] < trial.values[0]:
                binding = binding | (land.violations(other) > land.tolerance)
    return Balance(False, False, binding, np.where(binding, np.nan, 0.0))


def _idle(land: Landscape, best: Trial) -> np.ndarray:
    idle = np.zeros(len(best.point), bool)
    for other in neighbours(land, best, Box.whole(len(idle)), 1e-2):
        tied = abs(other.values[0] - best.values[0]) <= 0.1 * land.tolerance * min(land.spread, abs(best.values[0]))
        if land.feasible(other) and tied and np.abs(other.point - best.point).max() > 1e-3:
            idle[np.abs(other.point - best.point).argmax()] = True
    return idle
