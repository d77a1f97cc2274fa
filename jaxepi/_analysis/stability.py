"""The stability of one equilibrium: smooth, sliding, on a kink, or one of a continuum."""

import itertools
from typing import NamedTuple

import numpy as np

from .search import correct, row_sizes
from .steady import Points, Reading, Steady, echelon

_HIGHEST_ORDER = 6
_MOST_BORDERS = 4


class Linearisation(NamedTuple):
    eigenvalues: np.ndarray  # by falling real part, without the zeros along a continuum
    attracting: bool  # whether the surfaces that it slides on draw the state to them
    order: int  # the highest time derivative of a sliding surface that its switch first acts on

    @property
    def noise(self) -> float:
        return 1e-11 * float(np.abs(self.eigenvalues).max(initial=0.0))

    @property
    def n_unstable(self) -> int:
        return int((np.real(self.eigenvalues) > self.noise).sum())

    @property
    def stable(self) -> bool:
        return self.attracting and bool((np.real(self.eigenvalues) < -self.noise).all())


class Judged(NamedTuple):
    point: Points  # with mode 0 for exactly the switches that it slides on
    linearisation: Linearisation
    directions: np.ndarray  # a row, in `u`, for each way in which it can move and stay an equilibrium
    stable: bool
    marginal: bool
    leaning: np.ndarray  # for each switch whose surface it only rests on, the side that decides stability; else 0


def on_surfaces(steady: Steady, reading: Reading) -> np.ndarray:
    heights = reading.value[..., steady.size :]
    return (np.abs(heights) <= 1e-9 * reading.magnitudes) & np.isfinite(heights)


def _first_hold(steady: Steady, reading: Reading, switch: int, among: np.ndarray) -> list[np.ndarray]:
    """The slopes of a surface and of its time derivatives, up to the last that no switch `among` acts on.

    A treatment acts on the first derivative of `I - c`; a cut in transmission acts on the second, by way of `E`.
    """
    size = steady.size
    jacobian, pushes = reading.slopes[:size, :size], reading.slopes[:size, size:-2][:, among]
    rows = [reading.slopes[size + switch, :size]]
    bound = np.abs(rows[0])
    for _ in range(min(size, _HIGHEST_ORDER)):
        if (np.abs(rows[-1] @ pushes) > 1e-9 * (bound @ np.abs(pushes))).any():
            return rows
        rows.append(rows[-1] @ jacobian)
        bound = bound @ np.abs(jacobian)
    return []


def holding(steady: Steady, point: Points, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """Of the switches whose surface the point is on, those across which the field jumps, and those that can hold it."""
    size, slopes = steady.size, reading.slopes
    gross = np.abs(slopes[:size, :size]) @ np.abs(point.u[:size])
    jumps = on_surfaces(steady, reading) & (np.abs(slopes[:size, size:-2]) > 1e-8 * gross[:, None]).any(axis=0)
    holds = jumps.copy()
    for switch in np.flatnonzero(jumps).tolist():
        holds[switch] = bool(_first_hold(steady, reading, switch, np.arange(len(jumps)) == switch))
    return jumps, holds


def free_basis(steady: Steady, constraints: np.ndarray) -> np.ndarray:
    """Orthonormal columns, in units of `scale`, that change no conserved sum, no tally and none of `constraints`."""
    rows = np.concatenate([steady.held, constraints]) * steady.scale[: steady.size]
    if not len(rows):
        return np.eye(steady.size)
    _, singular, right = np.linalg.svd(rows / row_sizes(rows))
    return right[int((singular > 1e-10 * singular[0]).sum()) :].T


def linearise(steady: Steady, point: Points, reading: Reading, directions: np.ndarray) -> Linearisation:
    """The linearisation of the dynamics in the point's modes, on the surfaces that it slides along."""
    size, scale = steady.size, steady.scale[: steady.size]
    jacobian, sliding = reading.slopes[:size, :size], point.modes == 0
    chains = {switch: _first_hold(steady, reading, switch, sliding) for switch in np.flatnonzero(sliding).tolist()}
    chains = {switch: chain for switch, chain in chains.items() if chain}
    attracting = True
    if chains:
        pushes, last = reading.slopes[:size, size:-2][:, list(chains)], np.array([c[-1] for c in chains.values()])
        sizes = row_sizes(last @ pushes)
        grip = last @ pushes / sizes
        # Filippov's weights move so as to cancel whatever would take the state off the surfaces.
        jacobian = jacobian - pushes @ np.linalg.pinv(grip, rcond=1e-10) @ (last @ jacobian / sizes)
        attracting = bool((np.diag(grip) < 0).all() and (np.linalg.eigvals(grip).real < 1e-9).all())
        for switch, chain in chains.items():
            attracting &= len(chain) == 1 or (len(chain) == 2 and _spirals_in(steady, point, switch))
    constraints = np.array([row for chain in chains.values() for row in chain]).reshape(-1, size)
    # The Jacobian sends the directions of a continuum to zero, so the other eigenvalues are those across it.
    basis = free_basis(steady, np.concatenate([constraints, directions[:, :size] / scale**2]))
    matrix = np.where(steady.tallies[:, None], 0.0, jacobian) * scale / scale[:, None]
    eigenvalues = np.linalg.eigvals(basis.T @ matrix @ basis).astype(complex)
    order = max(map(len, chains.values()), default=0)
    return Linearisation(eigenvalues[np.lexsort((-np.imag(eigenvalues), -np.real(eigenvalues)))], attracting, order)


def _spirals_in(steady: Steady, point: Points, switch: int) -> bool:
    """Whether paths round a fused focus shrink.

    On each side the height above the surface has an acceleration `a` back towards it and a jerk `j`. An arc that
    leaves at the small speed `v` returns at `v + 2 j v^2 / (3 a |a|)`.
    """
    size, growth = steady.size, 0.0
    for weight in (0.0, 1.0):
        u = point.u.copy()
        u[size + switch] = weight
        reading = steady.read(point._replace(u=u))
        speed, jacobian = reading.value[:size], reading.slopes[:size, :size]
        sizes = np.where(u[:size] != 0, np.abs(u[:size]), steady.scale[:size])
        step = 1e-3 / max(np.abs(np.diag(jacobian)).max(), np.abs(speed / sizes).max(), 1e-300)
        times = np.array([[-step], [0.0], [step]])
        arc = point.take(None).take([0, 0, 0])
        arc.u[:] = u
        arc.u[:, :size] += times * speed + times**2 / 2 * (jacobian @ speed)
        along = steady.read(arc)
        before, now, after = (along.slopes[:, size + switch, :size] * along.value[:, :size]).sum(axis=1)
        acceleration, jerk = (after - before) / (2 * step), (after - 2 * now + before) / step**2
        if acceleration * (weight - 0.5) >= 0:
            return False
        if abs(jerk) * step > 1e-9 * abs(acceleration):
            growth += jerk / (acceleration * abs(acceleration))
    return bool(growth < 0)


def units_at(steady: Steady, u: np.ndarray) -> np.ndarray:
    """The size of each unknown: its own where it has one."""
    return np.where((u != 0) & (np.arange(steady.width) < steady.size), np.abs(u), steady.scale)


def null_spaces(steady: Steady, points: Points, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
    """The right singular vectors of the equations, in `units_at`, and which of them leave the equations at zero."""
    matrix = np.nan_to_num(steady.equations(points, reading)[1][..., :-2]) * units_at(steady, points.u)[..., None, :]
    _, singular, right = np.linalg.svd(matrix / row_sizes(matrix))
    return right, singular <= 1e-11 * singular[..., :1]


def _continuum(steady: Steady, point: Points, reading: Reading) -> np.ndarray:
    """The directions of the continuum through the point. A singular Jacobian alone could be a bifurcation."""
    right, null = null_spaces(steady, point, reading)
    if not null.any():
        return right[null]
    units, kept = units_at(steady, point.u), []
    candidates, pivots = echelon(right[null], range(steady.width))
    for direction in candidates[: len(pivots)][pivots < steady.size]:
        direction = direction / np.abs(direction).max()
        for step in (1e-2, -1e-2):
            moved = point._replace(u=point.u + step * direction * units)
            if correct(steady, moved, np.pad(units, (0, 2)), np.pad(candidates, ((0, 0), (0, 2))))[1]:
                kept.append(direction * units)
                break
    return np.array(kept).reshape(-1, steady.width)


def judge(steady: Steady, point: Points, reading: Reading | None = None) -> Judged | None:
    """The stability of a solution of the equations, or None if a run that started there would not stay."""
    size = steady.size
    reading = steady.read(point) if reading is None else reading
    weights, touching = point.u[size:], on_surfaces(steady, reading)
    jumps, holds = holding(steady, point, reading)
    # A switch with no hold on its surface is read as it is written there, as the solver reads it.
    if (jumps & ~holds & (np.abs(weights - steady.inclusive) > 1e-9)).any():
        return None
    resting = touching & ~holds
    u = np.concatenate([point.u[:size], np.where(resting, steady.inclusive, weights)])
    point = point._replace(u=u, modes=np.where(holds, 0, np.where(u[size:] > 0.5, 1, -1)))
    if resting.any():
        reading = steady.read(point)
    directions = _continuum(steady, point, reading)

    # Where only empty compartments can move the state off a surface, they can move it to one side only.
    normals, empty = reading.slopes[size:, :size], (u[:size] == 0) & (steady.lower == 0)
    inward = np.sign(normals @ empty) * ~normals[:, ~empty].any(axis=1)
    options = [[] for _ in touching]
    for switch in np.flatnonzero(resting):
        options[switch] = [int(inward[switch])] if inward[switch] else [-1, 1]
    for switch in np.flatnonzero(holds & (np.abs(weights - 0.5) > 0.5 - 1e-9)):
        side = 1 if weights[switch] > 0.5 else -1
        options[switch] = [0] if inward[switch] == -side or directions[:, size + switch].any() else [0, side]
    choices = [option or [mode] for option, mode in zip(options, point.modes, strict=True)]
    cases = []
    for modes in map(np.array, itertools.islice(itertools.product(*choices), 2**_MOST_BORDERS)):
        sided = in_modes(steady, point, modes)
        cases.append(
            (linearise(steady, sided, reading if (sided.u == u).all() else steady.read(sided), directions), modes)
        )
    worst, modes = max(cases, key=lambda case: (not case[0].stable, case[0].n_unstable))
    neutral = (np.abs(np.real(worst.eigenvalues)) <= 100 * worst.noise).any()
    marginal = bool(len(cases) > 1 or neutral or (worst.order == 2 and holds.sum() > 1))
    return Judged(point, worst, directions, worst.stable, marginal, modes * resting * (inward != 0))


def in_modes(steady: Steady, point: Points, modes: np.ndarray) -> Points:
    weights = np.where(modes == 0, point.u[steady.size :], modes > 0)
    return point._replace(u=np.concatenate([point.u[: steady.size], weights]), modes=modes.astype(int))
