"""Which equilibria are stable, over a grid of two parameters."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from .._model import Model, Params, unpack
from .._solve.members import progress_bar
from .axes import grid_points, read_axes
from .equilibrium import Collection, kind_of
from .search import in_regimes, joined, random_states, solve
from .stability import Judged
from .steady import Points, Steady

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_STARTS = 12


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Map:
    """A label at each point of a grid: the result of `regimes` and of `basins`.

    Attributes:
        axes: The values along the horizontal axis, then the vertical one, by name.
        labels: What each region is, in words.
        index: Which label holds at `[i, j]`, for the `i`-th horizontal and `j`-th vertical value; -1 if none does.
        attractors: For basins, the `Equilibrium` or `Cycle` of each label, or None.

    >>> found = jaxepi.analysis.regimes(jaxepi.models.guo2012(), {"lambda": (0.002, 0.01), "c2": (0.05, 0.5)}, n=2)
    >>> found.labels[found.index[1, 1]]
    'endemic on the switch'
    """

    axes: dict[str, np.ndarray]
    labels: tuple[str, ...]
    index: np.ndarray
    attractors: tuple[Any, ...] = ()

    @property
    def shares(self) -> dict[str, float]:
        """The share of the labelled grid points that each label has."""
        counts = np.bincount(self.index[self.index >= 0], minlength=len(self.labels))
        return {label: float(count / max(counts.sum(), 1)) for label, count in zip(self.labels, counts, strict=True)}

    def to_dataframe(self) -> "pd.DataFrame":
        """A row for each labelled point of the grid."""
        import pandas as pd

        table = pd.DataFrame(grid_points(self.axes), columns=pd.Index(self.axes))
        table["outcome" + "_" * ("outcome" in self.axes)] = np.array([*self.labels, ""])[self.index.ravel()]
        return table.loc[self.index.ravel() >= 0].reset_index(drop=True)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each region in a colour of its own."""
        from .._plots.analysis import plot_map

        return plot_map(self, ax=ax)

    def __repr__(self) -> str:
        grid = " by ".join(f"{len(values)} of {name}" for name, values in self.axes.items())
        return f"Map({grid}; {'; '.join(f'{label}: {share:.0%}' for label, share in self.shares.items())})"


def regimes(
    model: Model,
    vary: Mapping[str, Any],
    params: Params | None = None,
    *,
    t: Any = None,
    n: int = 41,
    progress: bool = False,
) -> Map:
    """Which equilibria are stable at each point of a grid of two parameters.

    Each point has a short search of its own, and is then searched again from the equilibria of its neighbours until
    nothing new turns up. Cycles are not looked for: they are likely where no equilibrium is stable.

    Args:
        model: The model.
        vary: Two names, as for `continuation`, each with its bounds or a longer list of values.
        params: Values that override the model's.
        t: For a model that changes with time, the time or date at which to hold it.
        n: How many values to take between bounds.
        progress: Whether to show a progress bar.

    >>> jaxepi.analysis.regimes(jaxepi.models.guo2012(), {"lambda": (0.002, 0.01), "c2": (0.05, 0.5)}, n=2).labels
    ('disease-free', 'endemic above the switch', 'endemic on the switch')
    """
    axes = read_axes(unpack(model, params)[0], vary, 2, n)
    steady, random = Steady(model, params, t, axes), np.random.default_rng(0)
    qs, shape = grid_points(axes), tuple(len(values) for values in axes.values())
    cells = [Collection(steady) for _ in qs]

    def search(starts: Points, owners: np.ndarray, origin: np.ndarray) -> set[int]:
        """Add what the starts find to their cells, and say which cells gained."""
        points, reached = solve(steady, starts, origin)
        gained = set()
        for cell in np.unique(owners[reached]):
            before = len(cells[cell].found)
            cells[cell].add(points.take(owners[reached] == cell))
            gained |= {int(cell)} if len(cells[cell].found) > before else set()
        return gained

    gained: set[int] = set()
    chunk = max(1, 2**12 // steady.width**2)
    with progress_bar(progress, len(qs), "Mapping regimes") as advance:
        for first in range(0, len(qs), chunk):
            owners = np.repeat(np.arange(first, min(first + chunk, len(qs))), _STARTS)
            x = random_states(steady, len(owners), random)
            x[::_STARTS] = steady.read(steady.at(x[::_STARTS], qs[owners[::_STARTS]])).starts[:, 1]
            starts, origin = in_regimes(steady, x, qs[owners], random)
            gained |= search(starts, owners[origin], origin)
            advance(len(owners) // _STARTS)
    while gained:
        pairs = [(cell, other) for cell in sorted(gained) for other in _neighbours(cell, shape)]
        pairs = [(each.point, other) for cell, other in pairs for each in cells[cell].found]
        gained = set()
        for first in range(0, len(pairs), 32 * chunk):
            part = pairs[first : first + 32 * chunk]
            owners = np.array([other for _, other in part])
            starts = joined([point.take(None) for point, _ in part])._replace(q=qs[owners])
            gained |= search(starts, owners, np.zeros(len(part), int))
    names = [_regime(steady, [cell.found[index] for index in cell.order()]) for cell in cells]
    labels, index = np.unique(names, return_inverse=True)
    return Map(axes, tuple(map(str, labels)), index.reshape(shape))


def _neighbours(cell: int, shape: tuple[int, ...]) -> list[int]:
    row, column = divmod(cell, shape[1])
    around = ((row - 1, column), (row + 1, column), (row, column - 1), (row, column + 1))
    return [i * shape[1] + j for i, j in around if 0 <= i < shape[0] and 0 <= j < shape[1]]


def name_of(steady: Steady, point: Points) -> str:
    """An equilibrium in a few words, with where it lies if the model has just one threshold."""
    kind = (kind_of(steady, point.u) or "equilibrium").replace("_", "-")
    modes = point.modes[~steady.floors]
    if kind != "disease-free" and len(modes) == 1:
        kind += f" {('below', 'on', 'above')[modes[0] + 1]} the switch"
    elif (modes == 0).any():
        kind += ", sliding"
    return kind + ", triggered" * bool(point.on.any())


def _regime(steady: Steady, found: list[Judged]) -> str:
    if stable := [name_of(steady, each.point) for each in found if each.stable]:
        return " or ".join(
            name if (count := stable.count(name)) == 1 else f"{name} ({count})" for name in dict.fromkeys(stable)
        )
    if any(len(each.directions) and kind_of(steady, each.point.u) == "disease_free" for each in found):
        return "an outbreak from the start"
    return "no stable equilibrium"
