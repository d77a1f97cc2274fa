"""Pseudo-arclength continuation of equilibria, round folds and from one regime of the switches into the next.

Whatever can change along a branch is part of one signature. A step that changes it is bisected, so one rule locates
every kind of bifurcation, and finds two that lie in one step one after the other.
"""

import warnings
from typing import NamedTuple

import numpy as np

from .._errors import JaxepiWarning
from .axes import by_ratio
from .hopf import criticality
from .search import correct, row_sizes
from .stability import Judged, Linearisation, in_modes, judge, linearise, null_spaces, units_at
from .steady import Points, Reading, Steady

_LONGEST, _SHORTEST, _HOP = 0.04, 1e-10, 1e-7  # steps, in the units of `Tracer.units`
_FADED = 1e-7  # of a compartment's typical size: below it, the branch has met one that lacks the compartment
_ON_BRANCH = 2.5e-3
_MOST_STEPS, _MOST_FAILURES = 20_000, 150


class Course(NamedTuple):
    """What stays the same along a smooth piece of a branch."""

    held: np.ndarray  # unknowns that stay exactly 0, without which a crossing branch would make the steps singular
    pins: np.ndarray  # directions of a continuum, which the branch does not drift along
    dimension: int  # of that continuum
    leaning: np.ndarray


class Station(NamedTuple):
    point: Points
    reading: Reading
    tangent: np.ndarray  # in `u` and `q`, of length 1 in the units here
    linearisation: Linearisation
    course: Course

    @property
    def z(self) -> np.ndarray:
        return np.concatenate([self.point.u, self.point.q])

    @property
    def growing(self) -> tuple[int, int]:
        """The number of real and of complex eigenvalues that are unstable."""
        values = self.linearisation.eigenvalues
        real = np.imag(values) == 0
        return int((np.real(values)[real] > 0).sum()), int((np.real(values)[~real] > self.linearisation.noise).sum())


class Mark(NamedTuple):
    kind: str
    detail: str | None
    point: Points
    frequency: float | None = None
    switch: str | None = None


class Tracer:
    """Follows branches between two values of the first varied number, and collects them and their marks."""

    def __init__(self, steady: Steady, low: float, high: float, typical: np.ndarray) -> None:
        self.steady, self.low, self.high, self.typical = steady, low, high, typical
        self.branches: list[list[Station]] = []
        self.marks: list[Mark] = []
        self._seeds: list[Judged] = []

    def trace(self, seeds: list[Judged]) -> None:
        self._seeds = seeds[::-1]
        while self._seeds:
            seed = self._seeds.pop()
            if any(self._passes(branch, seed.point) for branch in self.branches):
                continue
            start = self._begin(seed.point, seed.directions, seed.leaning, np.eye(self.steady.width + 2)[-2])
            forward, closed = self._follow(start)
            backward = [] if closed else self._follow(start._replace(tangent=-start.tangent))[0][:0:-1]
            self.branches.append(backward + forward)

    def units(self, point: Points) -> np.ndarray:
        size = self.steady.size
        span = point.q[0] * np.log(self.high / self.low) if by_ratio(self.low, self.high) else self.high - self.low
        return np.concatenate([np.abs(point.u[:size]) + 0.05 * self.typical, np.ones(len(point.modes)), [span, 1.0]])

    def _free_units(self, point: Points, course: Course) -> np.ndarray:
        return self.units(point) * np.concatenate([~course.held, [True, False]])

    def _begin(self, point: Points, directions: np.ndarray, leaning: np.ndarray, heading: np.ndarray) -> Station:
        steady, held = self.steady, point.u == 0
        nudge = 1e-3 * self.units(point) * np.random.default_rng(0).uniform(0.5, 1, steady.width + 2)
        while True:  # an unknown stays at 0 if nothing else that moves disturbs its equation
            moved = point._replace(u=point.u + nudge[:-2] * ~held, q=point.q + nudge[-2:] * [1, 0])
            moved = in_modes(steady, moved, point.modes)
            disturbed = steady.equations(moved, steady.read(moved))[0] != 0
            # A sliding surface is solved for its weight, and what that weight acts on may be held by the surface.
            pushes = steady.read(moved).slopes[: steady.size, steady.size : -2] != 0
            disturbed[steady.size :] |= (point.modes == 0) & (disturbed[: steady.size] @ pushes)
            if not (held & disturbed).any():
                break
            held = held & ~disturbed
        pins = np.pad(directions[~directions[:, held].any(axis=1)], ((0, 0), (0, 2)))
        return self._station(point, Course(held, pins, len(directions), leaning), heading)

    def _station(self, point: Points, course: Course, heading: np.ndarray) -> Station:
        steady, units = self.steady, self._free_units(point, course)
        reading, free = steady.read(point), units > 0
        matrix = (steady.equations(point, reading)[1][:, free]) * units[free]
        matrix = np.concatenate([matrix, course.pins[:, free] / units[free]])
        _, singular, right = np.linalg.svd(matrix / row_sizes(matrix))
        null = right[min(int((singular > 1e-12 * singular[0]).sum()), len(right) - 1) :]
        direction = (null @ (heading[free] / units[free])) @ null
        direction = direction if np.linalg.norm(direction) > 1e-9 else null[-1]
        tangent = np.zeros(len(units))
        tangent[free] = direction / np.linalg.norm(direction) * units[free]
        directions = np.zeros((0, steady.width))
        if course.dimension:
            directions = null_spaces(steady, point, reading)[0][-course.dimension :] * units_at(steady, point.u)
        sided = self._leaning(point, course)
        linearisation = linearise(steady, sided, steady.read(sided) if course.leaning.any() else reading, directions)
        return Station(point, reading, tangent, linearisation, course)

    def _leaning(self, point: Points, course: Course) -> Points:
        return in_modes(self.steady, point, np.where(course.leaning != 0, course.leaning, point.modes))

    def _step(self, here: Station, length: float) -> Station | None:
        """The next point, or None if the step is too long to be sure that it is on the same branch."""
        units, whole = self._free_units(here.point, here.course), self.units(here.point)
        z, pins = here.z + length * here.tangent, here.course.pins / whole
        if self.low <= z[-2] <= self.high:
            pins = np.concatenate([pins, [here.tangent / whole]])
        else:
            end = np.clip(z[-2], self.low, self.high)
            z = here.z + (end - here.z[-2]) / here.tangent[-2] * here.tangent
            z[-2], units[-2] = end, 0.0
        point, converged = correct(self.steady, here.point._replace(u=z[:-2], q=z[-2:]), units, pins)
        strayed = np.linalg.norm((np.concatenate([point.u, point.q]) - z) / whole) > 0.2 * length + 1e-8
        if not converged or strayed or not self.low <= point.q[0] <= self.high:
            return None
        there = self._station(in_modes(self.steady, point, point.modes), here.course, here.tangent)
        before, after = here.tangent / whole, there.tangent / whole
        return there if before @ after > 0.985 * np.linalg.norm(before) * np.linalg.norm(after) else None

    def _moves(self, station: Station) -> np.ndarray:
        return self.steady.violations(station.point, station.reading, 1e-12)

    def _faded(self, station: Station, level: float = _FADED) -> bool:
        """Whether a compartment is running out, other than against a switch that will hold it at 0."""
        steady, size = self.steady, self.steady.size
        x, slopes = station.point.u[:size], station.reading.slopes[:size]
        falling = station.tangent[:size] < -1e-6 * self.typical
        pushes = np.abs(slopes[:, size:-2][:, steady.floors]).max(axis=1, initial=0.0)
        caught = pushes > 1e3 * level * self.typical * np.abs(np.diag(slopes)).max()
        low = (falling & (x < level * self.typical)) | (x < -level * self.typical)
        return bool((low & (steady.lower == 0) & ~caught).any())

    def _triggered(self, station: Station) -> bool:
        return bool(((station.reading.on & self.steady.latched) != station.point.on).any())

    def _heading(self, station: Station) -> int:
        share = station.tangent[-2] / self.units(station.point)[-2]
        return int(np.sign(share)) * (abs(share) > 1e-13)

    def _unchanged(self, here: Station, there: Station) -> bool:
        return (
            not (self._moves(there).any() or self._faded(there) or self._triggered(there))
            and self._heading(here) in (0, self._heading(there))
            and sum(here.growing) == sum(there.growing)
            and here.linearisation.attracting == there.linearisation.attracting
        )

    def _follow(self, start: Station) -> tuple[list[Station], bool]:
        """The stations from `start` to an end of the branch, and whether it came back to `start` instead."""
        path, here, length, gap = [start], start, _LONGEST / 4, np.inf  # `gap` reaches a change that lies ahead
        failures = 0  # since the branch last got anywhere
        for _ in range(_MOST_STEPS):
            value, heading = here.point.q[0], self._heading(here)
            unbounded = (np.abs(here.point.u[: self.steady.size]) > 1e4 * self.typical).any()
            if (value >= self.high and heading > 0) or (value <= self.low and heading < 0) or unbounded:
                return [*path, here] if path[-1] is not here else path, False
            if gap < _SHORTEST:
                path.append(here)
                if (beyond := self._pass(here)) is None:
                    return path, False
                path.append(here := beyond)
                length, gap = _LONGEST / 16, np.inf
                continue
            length = min(length, gap / 2)
            if (there := self._step(here, length)) is None:
                length, failures = length / 2, failures + 1
                if length < _SHORTEST / 8 or failures > _MOST_FAILURES:
                    break
            elif not self._unchanged(here, there):
                gap = length
            else:
                here, gap, length = there, gap - length, min(1.6 * length, _LONGEST)
                if np.linalg.norm((here.z - path[-1].z) / self.units(here.point)) > 1e-3:
                    path.append(here)
                    failures = 0
                    homing = (here.tangent * start.tangent) @ self.units(here.point) ** -2 > 0.9
                    if len(path) > 12 and homing and self._passes(path[-2:], start.point):
                        return [*path[:-1], start], True
        if min(here.point.q[0] - self.low, self.high - here.point.q[0]) > 1e-5 * self.units(here.point)[-2]:
            warnings.warn(
                f"a branch of equilibria could not be followed past {next(iter(self.steady.vary))} = "
                f"{here.point.q[0]:.6g}, so the diagram may lack a part. Look there with jaxepi.equilibria.",
                JaxepiWarning,
                stacklevel=4,
            )
        return [*path, here], False

    def _pass(self, here: Station) -> Station | None:
        """Mark what happens just ahead, and give the first station after it, if the branch goes on."""
        if (there := self._step(here, _HOP)) is None or self._faded(there):
            return None
        if self._triggered(there):
            changed = np.flatnonzero((there.reading.on & self.steady.latched) != here.point.on)[0]
            blocks = self.steady.system.triggers.items()
            names = [cell for name, block in blocks for cell in self.steady.system.groups.cells(name, block.dims)]
            self._mark(Mark("boundary", "trigger", here.point, switch=names[changed]))
            return None
        if self._moves(there).any():
            return self._switch(here, self._moves(there))
        real, complex_ = np.subtract(there.growing, here.growing)
        values = here.linearisation.eigenvalues
        critical = values[np.abs(np.real(values)).argmin()] if len(values) else 0j
        decisive = 0 in (sum(here.growing), sum(there.growing))
        if self._heading(here) * self._heading(there) < 0:
            self._mark(Mark("fold", None, here.point))
        elif complex_ + real and abs(np.imag(critical)) > 1e3 * abs(np.real(critical)) and not real:
            frequency = float(abs(np.imag(critical)))
            # Empty compartments cannot oscillate about 0, though their eigenvalues can cross.
            if decisive or not (here.course.held[: self.steady.size] & (self.steady.lower == 0)).any():
                self._mark(Mark("hopf", criticality(self.steady, here.point, frequency), here.point, frequency))
        elif complex_ + real and not self._faded(here, 1e3 * _FADED):
            self._cross(here, self._heading(here) * int(np.sign(complex_ + real)), decisive)
        elif here.linearisation.attracting != there.linearisation.attracting:
            self._mark(Mark("stability", None, here.point))
        return there

    def _switch(self, here: Station, moves: np.ndarray) -> Station | None:
        """Go on in the next regime, in the one direction in which its equilibria are real and not virtual."""
        steady, beyond = self.steady, None
        point = in_modes(steady, here.point, here.point.modes + moves * np.where(steady.slideable, 1, 2))
        tiny = np.abs(point.u) < 10 * _SHORTEST * self.units(point)[:-2]
        point = point._replace(u=np.where(tiny & (moves * steady.floors < 0).any(), 0.0, point.u))
        start = self._begin(point, here.course.pins[:, :-2], here.course.leaning * (moves == 0), here.tangent)
        for sign in (1, -1):
            there = self._step(start._replace(tangent=sign * start.tangent), _HOP)
            if there is not None and not self._moves(there).any() and not self._faded(there):
                beyond = there
                break
        turns = beyond is not None and self._heading(here) * self._heading(beyond) < 0
        detail = None if beyond is None else "fold" if turns else "persistence"
        self._mark(Mark("boundary", detail, here.point, switch=steady.labels[np.flatnonzero(moves)[0]]))
        return beyond

    def _cross(self, here: Station, unstable_side: int, decisive: bool) -> None:
        """Where a real eigenvalue passes zero without a fold, find the branch that crosses, and queue it."""
        steady, units, point = self.steady, self.units(here.point), self._leaning(here.point, here.course)
        aside = point._replace(u=point.u + 1e-2 * here.tangent[:-2], q=point.q + 1e-2 * here.tangent[-2:])
        matrix, other = (steady.equations(p, steady.read(p))[1][:, :-2] * units[:-2] for p in (point, aside))
        # One row vanishes here, so its size is taken from a little way along the branch.
        null = np.linalg.svd(matrix / np.fmax(row_sizes(matrix), np.abs(other).max(axis=1, keepdims=True)))[2][-1]
        across = np.pad(null, (0, 2))
        across -= (across @ (here.tangent / units)) * here.tangent / units
        across = np.where(np.abs(across) > 1e-7, across, 0.0) / np.linalg.norm(across)
        free = units * np.concatenate([(point.u != 0) | (across[:-2] != 0), [True, False]])
        found = [] if here.course.dimension else [self._beside(point, sign * across, free) for sign in (1, -1)]
        found = [each for each in found if each is not None]
        sides = [int(np.sign(each.q[0] - point.q[0])) for each in found]
        self._seeds += filter(None, (judge(steady, each) for each in found if self.low < each.q[0] < self.high))
        if len(sides) == 1:
            self._mark(Mark("transcritical", "forward" if sides[0] == unstable_side else "backward", here.point))
        elif sides or decisive:
            kind = "stability" if not sides else "pitchfork" if sides[0] == sides[1] else "transcritical"
            self._mark(Mark(kind, None, here.point))

    def _beside(self, point: Points, across: np.ndarray, free: np.ndarray) -> Points | None:
        """The nearest point of a crossing branch at which the parameter has clearly moved.

        Two strains that tie are joined by a line of equilibria at one value of the parameter, which is no branch.
        """
        steady = self.steady
        for distance in (1e-5, 1e-3, 3e-2, 0.3):
            z = np.concatenate([point.u, point.q]) + distance * across * free
            found, converged = correct(steady, point._replace(u=z[:-2], q=z[-2:]), free, across[None], steps=12)
            if (found.u[: steady.size] < steady.lower).any() or steady.violations(found, steady.read(found)).any():
                return None
            if converged and abs(found.q[0] - point.q[0]) > 100 * _SHORTEST * free[-2]:
                return found
        return None

    def _mark(self, mark: Mark) -> None:
        units, size = self.units(mark.point), self.steady.size
        if min(mark.point.q[0] - self.low, self.high - mark.point.q[0]) < 1e-8 * units[-2]:
            return  # only one side of it is in view, and a model often degenerates there, as when a rate is 0

        def same(other: Mark) -> bool:
            near = (np.abs(other.point.u - mark.point.u) < 1e-4 * units[:-2])[:size].all()
            near &= abs(other.point.q[0] - mark.point.q[0]) < 1e-6 * units[-2]
            kinds = {other.kind, mark.kind}  # the parabola of a pitchfork turns at it
            return near and (other.point.on == mark.point.on).all() and (len(kinds) == 1 or "pitchfork" in kinds)

        if mark.kind == "pitchfork":
            self.marks = [other for other in self.marks if not same(other)]
        if not any(map(same, self.marks)):
            self.marks.append(mark)

    def _passes(self, stations: list[Station], point: Points) -> bool:
        """Whether the point lies on the line through the stations, in the same regime."""
        size, units = self.steady.size, self.units(point)
        path = Points(*map(np.array, zip(*(station.point for station in stations), strict=True)))
        chosen = np.r_[:size, len(units) - 2]
        z = (np.concatenate([path.u - point.u, path.q - point.q], axis=1) / units)[:, chosen]
        chords = np.diff(z, axis=0)
        shares = -(z[:-1] * chords).sum(axis=1) / np.maximum((chords**2).sum(axis=1), 1e-300)
        near = np.linalg.norm(z[:-1] + np.clip(shares, 0, 1)[:, None] * chords, axis=1) < _ON_BRANCH
        empty = [np.abs(u[..., :size]) < 1e-3 * _FADED * self.typical for u in (path.u, point.u)]
        alike = (path.on == point.on).all(axis=1) & ((empty[0] == empty[1]) | (self.steady.lower < 0)).all(axis=1)
        alike &= ((path.modes == point.modes) | self._resting(point)).all(axis=1)
        return bool((near & (alike[:-1] | alike[1:])).any())

    def _resting(self, point: Points) -> np.ndarray:
        return (self.steady.read(point).value[self.steady.size :] == 0) & (point.modes != 0)
