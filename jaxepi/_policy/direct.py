"""Local searches without gradients: for sample paths, whole numbers, chances, and optima at a jump."""

import itertools

import numpy as np
import scipy.optimize

from .descent import Box
from .landscape import Landscape, Trial

_FEW = 4  # coordinates, up to which a poll also moves two at once


def neighbours(land: Landscape, centre: Trial, box: Box, radius: float) -> list[Trial]:
    """The trials a step away along each coordinate. A whole number moves by at least 1."""
    moves = np.diag(np.maximum(radius, land.steps))
    return _visit(land, centre, box, [sign * move for move in moves for sign in (-1, 1)])


def _visit(land: Landscape, centre: Trial, box: Box, moves: list[np.ndarray]) -> list[Trial]:
    points = [np.clip(land.rounded(centre.point + move), *box) for move in moves]
    return [land(point) for point in points if np.abs(point - centre.point).max() > 1e-14]


def compass(land: Landscape, centre: Trial, box: Box, radius: float, finest: float) -> Trial:
    """Move to the best neighbour, and halve the step when none is better."""
    size = len(centre.point)
    finest = float(np.where(land.steps > 0, land.steps, finest).min())
    pairs = list(itertools.combinations(range(size), 2))
    for _ in range(200):
        best = land.best([centre, *neighbours(land, centre, box, radius)])
        if best is centre and len(land.scales):
            # Along a constraint that binds, one decision must give way as another gains.
            moves = np.diag(np.maximum(radius, land.steps))
            signs = [(1, -1), (-1, 1)] + [(1, 1), (-1, -1)] * (size <= _FEW)
            chosen = pairs[:: 1 + len(pairs) // (4 * size)]
            turned = [a * moves[i] + b * moves[j] for i, j in chosen for a, b in signs]
            best = land.best([centre, *_visit(land, centre, box, turned)])
        if best is centre:
            if radius <= finest:
                break
            radius = max(radius / 2, finest)
        centre = best
    return centre


def simplex(land: Landscape, start: Trial, box: Box, radius: float, finest: float) -> Trial:
    """Nelder and Mead's search, which can creep along a cliff or a constraint."""
    seen = [start]

    def merit(point: np.ndarray) -> float:
        seen.append(land(land.rounded(point)))
        off, value = land.rank(seen[-1])
        # Only the order of values matters to the method.
        return 2 + np.arctan(off) if off else np.arctan((value - start.values[0]) / land.spread)

    inward = np.where(start.point + radius <= box.upper, 1, -1) * np.maximum(radius, land.steps)
    corners = np.clip(start.point + np.vstack([np.zeros(len(inward)), np.diag(inward)]), *box)
    options = {"initial_simplex": corners, "xatol": finest, "fatol": np.inf, "maxfev": min(80 * len(inward), 2000)}
    bounds = list(zip(*box, strict=True))
    scipy.optimize.minimize(merit, start.point, method="Nelder-Mead", bounds=bounds, options=options)
    return land.best(seen)
