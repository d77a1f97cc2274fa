"""`continuation`, and the bifurcation diagram that it gives."""

import contextlib
import dataclasses
import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ComputationError, InputError
from .._model import Model, Params, unpack
from .._solve.members import check_count
from .axes import read_axes, spaced, with_value
from .cycles import Cycle, cycle
from .equilibrium import describe_state, find, kind_of, read_box, shown_state
from .frozen import by_name, time_dependence
from .search import joined
from .stability import Judged
from .steady import Points, Steady
from .tracing import Mark, Station, Tracer

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MOST_SEARCHES = 1_000
_CYCLE_VALUES = 33


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Bifurcation:
    """A point of a branch at which the equilibria change. `point["treatment"]` is any expression there.

    Attributes:
        kind: `"fold"`, `"transcritical"`, `"pitchfork"`, `"hopf"`, `"boundary"` where an equilibrium meets a switch
            or a trigger's condition, or `"stability"` for any other change of stability.
        detail: `"forward"` or `"backward"` for a transcritical point; `"supercritical"` or `"subcritical"` for a
            Hopf point; `"persistence"`, `"fold"` or `"trigger"` for a boundary, as the branch goes on, turns or ends.
        value: Of the parameter.
        state: The compartments.
        frequency: The angular frequency of a Hopf point.
        switch: What a boundary equilibrium meets.

    >>> jaxepi.continuation(jaxepi.models.guo2012(), {"c2": (0.01, 0.3)}).points[0].kind
    'boundary'
    """

    kind: str
    detail: str | None
    value: float
    state: dict[str, Any]
    frequency: float | None
    switch: str | None
    _steady: Steady
    _point: Points

    def __getitem__(self, name: str) -> Any:
        value = self._steady.quantity(name, self._point.take(None))[0]
        return value if value.ndim else float(value)

    def __repr__(self) -> str:
        what = self.kind + (f" ({self.detail})" if self.detail else "")
        return (
            f"Bifurcation({what} at {next(iter(self._steady.vary))} = {self.value:.7g}; {describe_state(self.state)})"
        )


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Branch:
    """A connected curve of equilibria, in order along it. `branch["I"]` is a compartment or any expression.

    Attributes:
        values: Of the parameter. They turn back at a fold.
        stable: At each.
        sliding: At each.
        kind: `"disease_free"` or `"endemic"`; None if no flow is marked `new_infection`.

    >>> jaxepi.continuation(jaxepi.models.guo2012(), {"c2": (0.01, 0.3)}).branches[0]
    Branch(disease-free, from 0.01 to 0.3; unstable)
    """

    values: np.ndarray
    stable: np.ndarray
    sliding: np.ndarray
    kind: str | None
    _steady: Steady
    _points: Points

    def __getitem__(self, name: str) -> np.ndarray:
        steady = self._steady
        if isinstance(name, str) and name in steady.system.compartments:
            return steady.quantity(name, self._points._replace(u=shown_state(steady, self._points)))
        return steady.quantity(name, self._points)

    def __repr__(self) -> str:
        kind = f"{self.kind.replace('_', '-')}, " if self.kind else ""
        stability = "stable" if self.stable.all() else "partly stable" if self.stable.any() else "unstable"
        return f"Branch({kind}from {self.values.min():.6g} to {self.values.max():.6g}; {stability})"


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Diagram:
    """The equilibria of a model as one parameter varies.

    Attributes:
        parameter: Its name.
        bounds: Its range.
        branches: The curves of equilibria.
        points: The bifurcations, by increasing value of the parameter.
        cycles: If they were asked for, the stable cycles found at each of an even grid of values.

    >>> jaxepi.continuation(jaxepi.models.guo2012(), {"c2": (0.01, 0.3)})
    Diagram(c2 from 0.01 to 0.3; 2 branches
      Bifurcation(boundary (persistence) at c2 = 0.1; S = 50, I = 10, R = 30))
    """

    parameter: str
    bounds: tuple[float, float]
    branches: list[Branch]
    points: list[Bifurcation]
    cycles: dict[float, Cycle | None]
    _steady: Steady

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each point of each branch: the parameter, the compartments in each group, and stability."""
        import pandas as pd

        steady, tables = self._steady, []
        columns = steady.system.labels[: steady.size]
        for index, branch in enumerate(self.branches):
            table = pd.DataFrame(shown_state(steady, branch._points), columns=pd.Index(columns))
            table.insert(0, self.parameter + " at the start" * (self.parameter in columns), branch.values)
            notes = {"branch": index, "stable": branch.stable, "sliding": branch.sliding}
            tables.append(table.assign(**{name + "_" * (name in table): note for name, note in notes.items()}))
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a compartment or expression, summed over groups, against the parameter; by default the infectious."""
        from .._plots.analysis import plot_diagram

        return plot_diagram(self, name, ax=ax)

    def __repr__(self) -> str:
        count = f"{len(self.branches)} branch{'es' * (len(self.branches) != 1)}"
        head = f"Diagram({self.parameter} from {self.bounds[0]:g} to {self.bounds[1]:g}; {count}"
        return "\n  ".join([head, *map(repr, self.points)]) + ")"


def continuation(
    model: Model,
    vary: Mapping[str, Any],
    params: Params | None = None,
    *,
    t: Any = None,
    within: Mapping[str, Any] | None = None,
    searches: int = 9,
    cycles: bool = False,
) -> Diagram:
    """Follow every equilibrium as one parameter varies, round folds and across switches, and mark the bifurcations.

    Branches start from the equilibria at `searches` values of the parameter, and from where they cross one another.
    So a closed loop of equilibria that lies wholly between two of those values is missed.

    Args:
        model: The model.
        vary: One name with its bounds, as in `{"beta": (0.1, 0.5)}`. It is a parameter, one group's entry of it
            such as `"beta[child]"`, or an initial value.
        params: Values that override the model's.
        t: For a model that changes with time, the time or date at which to hold it.
        within: As for `equilibria`. It bounds where branches start, not where they lead.
        searches: At how many values to search for equilibria.
        cycles: Whether to look for stable cycles too, by running the model from beside unstable equilibria.

    >>> [point] = jaxepi.continuation(jaxepi.models.guo2012(), {"lambda": (0.001, 0.005)}).points
    >>> point.kind, point.detail, round(point.value, 9)
    ('transcritical', 'forward', 0.004)
    """
    [(name, (low, high))] = read_axes(unpack(model, params)[0], vary, 1, None).items()
    if check_count(searches, "searches") > _MOST_SEARCHES:
        raise InputError(f"searches: the limit is {_MOST_SEARCHES:,}. Narrow the bounds instead.")
    # A little inside the bounds and off round numbers, since those are where models degenerate.
    values = spaced(low, high, np.linspace(0.00137, 0.99791, searches) if searches > 1 else np.array([0.5013]))
    steady = Steady(model, params, t, {name: values})
    if cycles and time_dependence(steady.system):
        raise InputError("cycles: a run cannot hold time still. For a forced model, use jaxepi.analysis.cycle.")
    box = read_box(steady, within)
    seeds = [each for value in values for each in find(steady, np.array([value, 0.0]), 64, box, rounds=2)[0]]
    typical = np.max([np.zeros(steady.size), *(np.abs(seed.point.u[: steady.size]) for seed in seeds)], axis=0)
    tracer = Tracer(steady, low, high, np.where(typical > 0, typical, 1e-2 * steady.scale[: steady.size]))
    tracer.trace(seeds)
    return Diagram(
        name,
        (float(low), float(high)),
        sorted((_branch(steady, stations) for stations in tracer.branches), key=lambda each: each.kind or ""),
        sorted((_bifurcation(steady, mark) for mark in tracer.marks), key=lambda point: point.value),
        _cycles(model, params, steady, spaced(low, high, np.linspace(0, 1, _CYCLE_VALUES))) if cycles else {},
        steady,
    )


def _branch(steady: Steady, stations: list[Station]) -> Branch:
    points = joined([station.point.take(None) for station in stations])
    stable = [
        each.linearisation.attracting and (np.real(each.linearisation.eigenvalues) < 0).all() for each in stations
    ]
    kind = kind_of(steady, np.abs(points.u).max(axis=0))
    return Branch(points.q[:, 0], np.array(stable, bool), (points.modes == 0).any(axis=1), kind, steady, points)


def _bifurcation(steady: Steady, mark: Mark) -> Bifurcation:
    value, state = float(mark.point.q[0]), by_name(steady.system, shown_state(steady, mark.point))
    return Bifurcation(mark.kind, mark.detail, value, state, mark.frequency, mark.switch, steady, mark.point)


def _cycles(model: Model, params: Params | None, steady: Steady, values: np.ndarray) -> dict[float, Cycle | None]:
    """Cycles round unstable equilibria, each then followed to the neighbouring values for as long as it lasts."""
    [name], found = steady.vary, dict.fromkeys(map(float, values))

    def attempt(value: float, state: Mapping[str, Any]) -> Cycle | None:
        with contextlib.suppress(ComputationError):
            return cycle(model, {**with_value(model, params, name, value), **state})

    for value in found:
        equilibria = find(steady, np.array([value, 0.0]), 32, rounds=1)[0]
        for start in beside_unstable(steady, equilibria):
            found[value] = found[value] or attempt(value, by_name(steady.system, start))
        if not any(each.stable or len(each.directions) for each in equilibria):
            found[value] = found[value] or attempt(value, {})
    slopes = steady.read(steady.at(np.ones((1, steady.size)), np.array([values[0], 0.0]))).start_slopes[0, 0]
    if not (steady.laws @ slopes).any():  # or else a neighbour's state would hold the wrong number of people
        for order in (list(found), list(found)[::-1]):
            for before, value in itertools.pairwise(order):
                if (neighbour := found[before]) and not found[value]:
                    found[value] = attempt(value, neighbour.state)
    return found


def beside_unstable(steady: Steady, equilibria: list[Judged]) -> list[np.ndarray]:
    """A state next to each equilibrium that paths spiral away from, with the same conserved sums."""
    starts = []
    for each in equilibria:
        if each.linearisation.n_unstable >= 2 or (each.linearisation.order >= 2 and not each.stable):
            x = each.point.u[: steady.size]
            sizes = np.where(steady.lower == 0, x, steady.scale[: steady.size])
            push = np.cos(np.arange(steady.size) * 2.4)
            push -= np.linalg.pinv(steady.laws * sizes) @ (steady.laws * sizes) @ push
            starts.append(x + 0.02 * sizes * push)
    return starts
