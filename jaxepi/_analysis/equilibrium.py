"""`equilibria`: search, tell the solutions apart, and judge each."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, JaxepiWarning, suggest
from .._model import Model, Params
from .._model.groups import as_numbers
from .._solve.members import check_count
from .frozen import acting_triggers, by_name
from .search import MOST_REGIMES, in_regimes, random_states, regime_count, solve
from .stability import Judged, judge, null_spaces, on_surfaces
from .steady import Points, Steady

if TYPE_CHECKING:
    import pandas as pd

_ROUNDS = 4
_ENOUGH_HITS = 3
_MOST_STARTS = 100_000
_MOST_EQUILIBRIA = 500


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Equilibrium:
    """A state at which a model stays. `equilibrium["treatment"]` is any flow or expression there.

    Attributes:
        state: Each compartment: a number, or an array by group. One that only collects people, such as the dead,
            is infinite if it keeps growing.
        stable: Whether runs that start near it converge to it, or if it is not isolated, to its continuum.
        sliding: Whether it lies on a surface across which the dynamics jump.
        eigenvalues: By falling real part. They leave out conserved sums and, if it slides, leaving the surface.
        n_unstable: How many of them have a positive real part.
        kind: `"disease_free"` or `"endemic"`; None if no flow is marked `new_infection`.
        isolated: False if it stands for a continuum, as the disease-free states of a closed population are one.
        marginal: Whether it is at a bifurcation or on a kink, where eigenvalues do not settle stability.
        switches: For each switch that it slides on, the share of time that the side above the surface acts.
        triggers: Whether each trigger that acts is on.

    >>> endemic = jaxepi.equilibria(jaxepi.models.guo2012())[-1]
    >>> endemic.sliding, round(endemic.state["S"], 6), round(endemic["treatment"], 6)
    (True, 50.0, 1.0)
    """

    state: dict[str, Any]
    stable: bool
    sliding: bool
    eigenvalues: np.ndarray
    n_unstable: int
    kind: str | None
    isolated: bool
    marginal: bool
    switches: dict[str, float]
    triggers: dict[str, Any]
    _steady: Steady
    _point: Points

    def __getitem__(self, name: str) -> Any:
        if isinstance(name, str) and name in self.state:
            return self.state[name]
        value = self._steady.quantity(name, self._point.take(None))[0]
        return value if value.ndim else float(value)

    def __repr__(self) -> str:
        notes = [
            (self.kind or "").replace("_", "-"),
            "stable" if self.stable else "unstable" if self.n_unstable or not self.marginal else "neutral",
            "sliding" * self.sliding,
            "one of a continuum" * (not self.isolated),
            *(f"{name} on" for name, on in self.triggers.items() if np.any(on)),
        ]
        return f"Equilibrium({describe_state(self.state)}; {', '.join(note for note in notes if note)})"


def describe_state(state: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {np.sum(value):.6g}{' in all' * bool(np.ndim(value))}" for name, value in state.items())


class Equilibria(list[Equilibrium]):
    """A list of equilibria by increasing infection. `search` says in words how far it can be trusted.

    >>> jaxepi.equilibria(jaxepi.models.guo2012()).to_dataframe()[["I", "stable", "sliding"]].round(6)
          I  stable  sliding
    0   0.0   False    False
    1  10.0    True     True
    """

    search: str = ""

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each: the compartments in each group, then its stability."""
        import pandas as pd

        rows = []
        for each in self:
            system = each._steady.system
            values = np.concatenate([np.ravel(value) for value in each.state.values()])
            notes = {name: getattr(each, name) for name in ("kind", "stable", "sliding", "isolated", "n_unstable")}
            notes["growth_rate"] = max(np.real(each.eigenvalues), default=np.nan)
            row = dict(zip(system.labels, values, strict=False)) | each.triggers
            rows.append(row | {name + "_" * (name in row): value for name, value in notes.items()})
        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        return "[" + ",\n ".join(map(repr, self)) + "]"


def equilibria(
    model: Model,
    params: Params | None = None,
    *,
    t: Any = None,
    within: Mapping[str, Any] | None = None,
    n: int = 96,
) -> Equilibria:
    """The equilibria of a model, stable or not, and on a switching surface or not.

    Newton's method runs from `n` starts on each side of every switch and on its surface. It runs again from new
    starts, up to four times, until each equilibrium has been reached three times, and warns if that fails. This is
    a search and not a proof: an equilibrium that hardly any start leads to can be missed. Sums that the dynamics
    conserve keep their initial values. A continuum of equilibria is given once.

    Args:
        model: The model.
        params: Values that override the model's.
        t: For a model that changes with time, the time or date at which to hold it.
        within: Bounds `(low, high)` on some compartments. Without them, compartments are searched from 0 up, and
            states with equations too, unless one starts below 0 or can fall below it.
        n: The number of starts in each regime, in each round.

    >>> jaxepi.equilibria(jaxepi.models.guo2012())
    [Equilibrium(S = 100, I = 0, R = 0; disease-free, unstable),
     Equilibrium(S = 50, I = 10, R = 30; endemic, stable, sliding)]
    """
    steady = Steady(model, params, t)
    if check_count(n, "n") > _MOST_STARTS:
        raise InputError(f"n: the limit is {_MOST_STARTS:,} starts. Narrow the search with `within` instead.")
    box = read_box(steady, within)
    found, hits, starts = find(steady, np.zeros(2), n, box)
    result = Equilibria(describe(steady, each) for each in found)
    regimes = regime_count(steady)
    result.search = (
        f"Newton's method ran from {starts:,} starts"
        + (f", in all {regimes} regimes of the switches and triggers" if 1 < regimes <= MOST_REGIMES else "")
        + (", in a sample of the regimes of the switches and triggers" if regimes > MOST_REGIMES else "")
        + (", among states that are not negative. " if (steady.lower == 0).all() else ". ")
        + (f"Each equilibrium was reached from at least {min(hits):,} of them. " if found else "None led to one. ")
        + "That is evidence that there is no other, and not a proof."
    )
    if found and min(hits) < _ENOUGH_HITS:
        result.search = result.search.partition("That is evidence")[0] + "There may well be others."
        warnings.warn(
            f"the search for equilibria did not settle: it found {len(found)}, some from only {min(hits)} of "
            f"{starts:,} starts, so there may be others. Raise `n`, or narrow the search with `within`.",
            JaxepiWarning,
            stacklevel=2,
        )
    return result


def read_box(steady: Steady, within: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """The bounds on each compartment. Bounds below zero let states with equations go there."""
    if within is None:
        return None
    if not isinstance(within, Mapping):
        raise InputError('within: expected bounds by compartment, such as {"x": (-5, 5)}.')
    blocks, low, high = steady.system.compartments, np.full(steady.size, -np.inf), np.full(steady.size, np.inf)
    for name, bounds in within.items():
        if name not in blocks:
            raise InputError(f"within: {name!r} is not a compartment. {suggest(name, blocks)}")
        bounds = np.asarray(as_numbers(bounds, f"within.{name}"))
        if bounds.shape != (2,) or not bounds[0] < bounds[1]:
            raise InputError(f"within.{name}: expected [low, high], with low under high.")
        low[blocks[name].cells], high[blocks[name].cells] = bounds
        if bounds[0] < 0 and name in steady.system.equations:
            steady.lower[blocks[name].cells] = -np.inf
    return np.where(np.isfinite(high), np.maximum(low, steady.lower), low), high


def find(
    steady: Steady, q: np.ndarray, n: int, box: tuple[np.ndarray, np.ndarray] | None = None, rounds: int = _ROUNDS
) -> tuple[list[Judged], list[int], int]:
    """The equilibria in order, how many starts reached each, and how many starts there were."""
    random, size, total = np.random.default_rng(0), steady.size, 0
    initial, susceptible = steady.read(steady.at(np.ones((1, size)), q)).starts[0]
    collection = Collection(steady)
    for index in range(rounds):
        x = random_states(steady, n, random, box)
        # Newton's method is drawn to the disease-free state from the first, which then stands for its continuum.
        known = [susceptible, susceptible, susceptible, initial] if index == 0 else []
        for each in collection.found[:n]:
            known += list(each.point.u[:size] * 10 ** random.normal(0, 0.3, (3, size)))
        starts, origin = in_regimes(steady, np.concatenate([np.reshape(known, (-1, size)), x]), q, random)
        points, _ = solve(steady, starts, origin)
        if box is not None:
            slack = 1e-12 * steady.scale[:size]
            points = points.take(
                ((points.u[:, :size] >= box[0] - slack) & (points.u[:, :size] <= box[1] + slack)).all(1)
            )
        collection.add(points)
        total += len(origin)
        if min(collection.hits, default=0) >= (_ENOUGH_HITS if index else 3 * _ENOUGH_HITS):
            break
    order = collection.order()
    return [collection.found[index] for index in order], [collection.hits[index] for index in order], total


class Collection:
    """Distinct equilibria at one value of the parameters, with how often each was reached."""

    def __init__(self, steady: Steady) -> None:
        self.steady = steady
        self.found: list[Judged] = []
        self.hits: list[int] = []

    def add(self, points: Points) -> None:
        steady = self.steady
        points = points._replace(u=np.where(np.abs(points.u) < 1e-14 * steady.scale, 0.0, points.u))
        for index, each in enumerate(self.found):
            same = self._same(each, points)
            self.hits[index] += int(same.sum())
            points = points.take(~same)
        while len(points.u) and len(self.found) < _MOST_EQUILIBRIA:
            judged = judge(steady, points.take(0))
            same = (points.u == points.u[0]).all(axis=1) if judged is None else self._same(judged, points)
            same[0] = True
            if judged is not None:
                self.found.append(judged)
                self.hits.append(int(same.sum()))
            points = points.take(~same)

    def _same(self, known: Judged, points: Points) -> np.ndarray:
        steady, size = self.steady, self.steady.size
        x, other = known.point.u[:size], points.u[:, :size]
        near = np.abs(other - x) <= 1e-6 * np.abs(x) + 1e-12 * steady.scale[:size]
        alike = (points.on == known.point.on).all(axis=1)
        same = near.all(axis=1) & alike
        # Another member of a continuum is singular too, and agrees in all that does not change along it.
        members = (near | known.directions[:, :size].any(axis=0)).all(axis=1) & alike & ~same
        if members.any():
            chosen = points.take(members)
            reading = steady.read(chosen)
            chosen = chosen._replace(
                modes=np.where(on_surfaces(steady, reading) & (known.point.modes == 0), 0, chosen.modes)
            )
            same[members] = null_spaces(steady, chosen, reading)[1].any(axis=1)
        return same

    def order(self) -> list[int]:
        """By increasing infection. Failing marks, the infected are what the emptiest equilibrium lacks."""
        steady = self.steady
        states = [each.point.u[: steady.size] for each in self.found]
        infected = steady.infection.mask if steady.infection else max((x == 0 for x in states), key=np.sum, default=0)
        keys = [(float(x @ infected), *x, *each.point.on) for x, each in zip(states, self.found, strict=True)]
        return sorted(range(len(keys)), key=keys.__getitem__)


def kind_of(steady: Steady, u: np.ndarray) -> str | None:
    if steady.infection is None:
        return None
    return "endemic" if u[: steady.size][steady.infection.mask].any() else "disease_free"


def shown_state(steady: Steady, points: Points) -> np.ndarray:
    """The compartments, with the tallies that keep changing at infinity."""
    x = points.u[..., : steady.size] + 0.0
    if steady.tallies.any():
        reading = steady.read(points)
        change = reading.value[..., : steady.size]
        gross = (np.abs(reading.slopes[..., : steady.size, :-2]) @ np.abs(points.u)[..., None])[..., 0]
        x = np.where(steady.tallies & (np.abs(change) > 1e-9 * gross), np.copysign(np.inf, change), x)
    return x


def describe(steady: Steady, judged: Judged) -> Equilibrium:
    point, system = judged.point, steady.system
    eigenvalues = np.concatenate([judged.linearisation.eigenvalues, np.zeros(len(judged.directions))])
    triggers = {name: point.on[system.triggers[name].cells] for name in acting_triggers(system)}
    shapes = {name: system.groups.shape(system.triggers[name].dims) for name in triggers}
    return Equilibrium(
        state=by_name(system, shown_state(steady, point)),
        stable=judged.stable,
        sliding=bool((point.modes == 0).any()),
        eigenvalues=eigenvalues[np.argsort(-np.real(eigenvalues), kind="stable")],
        n_unstable=judged.linearisation.n_unstable,
        kind=kind_of(steady, point.u),
        isolated=not len(judged.directions),
        marginal=judged.marginal,
        switches={steady.labels[k]: float(point.u[steady.size + k]) for k in np.flatnonzero(point.modes == 0)},
        triggers={name: on.reshape(shapes[name]) if shapes[name] else bool(on[0]) for name, on in triggers.items()},
        _steady=steady,
        _point=point,
    )
