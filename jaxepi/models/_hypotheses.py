"""Searches for counterexamples to the papers' hypotheses. Finding none proves nothing."""

import numpy as np

from ._curves import ROUNDING, TINY, Curves, Sample, differ, root
from ._results import Check

_SIDE = 48


def _fall(values: np.ndarray) -> tuple[tuple[int, ...], tuple[int, ...]] | None:
    """The indices of a value and of a lower one later on the last axis, if there are any beyond rounding."""
    highest = np.maximum.accumulate(values, axis=-1)
    falling = highest - values > 16 * ROUNDING * np.abs(highest)
    if not falling.any():
        return None
    # Prefer a fall that shows in the digits of a message.
    clear = highest - values > 1e-3 * np.abs(highest)
    *row, later = (int(index) for index in np.argwhere(clear if clear.any() else falling)[0])
    earlier = int(np.flatnonzero(~falling[tuple(row)][:later])[-1])
    return (*row, earlier), (*row, later)


def _monotone(what: str, values: np.ndarray, sign: int, **axes: np.ndarray) -> str | None:
    def at(index: tuple[int, ...]) -> str:
        place = ", ".join(f"{name} = {np.broadcast_to(x, values.shape)[index]:.6g}" for name, x in axes.items())
        return f"{values[index]:.6g} at {place}"

    if not np.isfinite(values).all():
        return f"{what} is {at(tuple(np.argwhere(~np.isfinite(values))[0]))}"
    pair = _fall(sign * values)
    return pair and f"{what} {'falls' if sign > 0 else 'rises'} from {at(pair[0])} to {at(pair[1])}"


def _at_zero(curves: Curves) -> str | None:
    value = curves.treatment(0.0).value
    return None if value == 0 else f"T(0) = {value:.6g}"


def _per_case(curves: Curves) -> str | None:
    rates = curves.treatment(curves.grid).value / curves.grid
    return _monotone("T(I)/I", rates, 1, I=curves.grid)


def rising_rate(curves: Curves) -> Check:
    return Check("T(0) = 0, and T(I)/I is nondecreasing", _at_zero(curves) or _per_case(curves))


def immediate_treatment(curves: Curves) -> Check:
    rising = _monotone("T", curves.treatment(curves.grid).value, 1, I=curves.grid)
    found = _at_zero(curves) or (rising if curves.jump_at_zero > 0 else "T does not jump up at I = 0")
    return Check("T(0) = 0 < T(0+), and T is nondecreasing", found)


def _unsmooth(below: Sample, above: Sample) -> str | None:
    if differ(below.value, above.value) and max(abs(below.value), abs(above.value)) > 1e4 * ROUNDING:
        return "jumps"
    slopes = np.array([[side.by_s, side.by_i] for side in (below, above)])
    return "has a kink" if np.abs(slopes[0] - slopes[1]).max() > 1e-6 * max(np.abs(slopes).max(), 1e-3) else None


def _smooth_treatment(curves: Curves) -> str | None:
    if curves.jump_at_zero:
        return "T jumps at I = 0"
    for low, level, high in curves.sides:
        if fault := _unsmooth(curves.treatment(low), curves.treatment(high)):
            return f"T {fault} at I = {level:.6g}"
    return None


def _smooth_incidence(curves: Curves, S: np.ndarray, I: np.ndarray) -> str | None:
    """Compares the two sides of each switch of the incidence, where lines of the grid cross it."""
    points = np.stack(np.broadcast_arrays(S, I), -1)
    above = curves.incidence(S, I).surfaces > 0
    for grid, sides in ((points, above), (points.swapaxes(0, 1), above.swapaxes(0, 1))):
        for row, column, switch in np.argwhere(sides[:-1] != sides[1:])[::8]:
            start, step = grid[row, column], grid[row + 1, column] - grid[row, column]
            share = root(lambda x, a=start, b=step, k=switch: curves.incidence(*(a + x * b)).surfaces[k], 0, 1)
            point = start + share * step
            nudge = 16 * ROUNDING * point * (step != 0)
            if fault := _unsmooth(curves.incidence(*(point - nudge)), curves.incidence(*(point + nudge))):
                return f"f {fault} at S = {point[0]:.6g}, I = {point[1]:.6g}"
    return None


def general_hypotheses(curves: Curves) -> dict[str, Check]:
    """Elkhair and Kaddar's hypotheses, for S and I up to the size of the population."""
    axis = curves.top * np.union1d(np.geomspace(1e-9, 1, _SIDE), np.linspace(0, 1, _SIDE)[1:])
    S, I = axis[:, None], axis[None, :]
    f = curves.incidence(S, I)

    edges = np.concatenate([np.stack([0 * axis, axis], -1), np.stack([axis, 0 * axis], -1)])
    on_edges = curves.incidence(*edges.T).value
    at_edge = None
    if (on_edges != 0).any():
        index = int((on_edges != 0).argmax())
        at_edge = f"f({edges[index, 0]:.6g}, {edges[index, 1]:.6g}) = {on_edges[index]:.6g}"

    flat = None
    if (f.by_s <= 0).any():
        row, column = np.argwhere(f.by_s <= 0)[0]
        flat = f"df/dS is {f.by_s[row, column]:.6g} at S = {axis[row]:.6g}, I = {axis[column]:.6g}"
    rising = _monotone("f", f.value.T, 1, S=I, I=S) or flat or _monotone("f", f.value, 1, S=S, I=I)

    near, nearer = (curves.incidence(axis, small).value / small for small in (1e3 * TINY, TINY))
    unbounded = f"f/I grows without bound as I tends to 0, at S = {axis[(nearer > 1.001 * near).argmax()]:.6g}"
    saturating = unbounded if (nearer > 1.001 * near).any() else _monotone("f/I", f.value / I, -1, S=S, I=I)

    smooth = _smooth_incidence(curves, S, I) or _smooth_treatment(curves)
    return {
        "smooth": Check("f and T are continuously differentiable", smooth),
        "H0": Check("f(0, I) = f(S, 0) = 0", at_edge),
        "H1": Check("f increases strictly with S, and is nondecreasing in I", rising),
        "H2": Check("f/I is bounded, and nonincreasing in I", saturating),
        "T0": Check("T(0) = 0", _at_zero(curves)),
        "T1": Check("T(I)/I is nondecreasing", _per_case(curves)),
    }
