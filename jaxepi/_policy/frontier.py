"""`tradeoff`: the least cost at each level of burden."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _limits
from .._errors import ComputationError, InputError
from .._model import Model, Params
from .._model.groups import as_numbers
from .._solve.members import check_count
from .batches import split
from .bench import Setup, tolerance
from .formulas import Outcome
from .goals import Aims, check_share
from .question import Question, Target

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Tradeoff:
    """The result of `tradeoff`: policies that no other found beats on both cost and burden, by rising burden.

    Attributes:
        cost: What counts as the cost.
        burden: What counts as the burden.
        params: For each row of the table, the `params` that put its policy in force.
    """

    cost: str
    burden: str
    params: tuple[dict[str, Any], ...]
    _table: "pd.DataFrame"

    def to_dataframe(self) -> "pd.DataFrame":
        """Each policy's `burden`, `cost`, `marginal_cost` (of one unit less of burden) and decisions.

        With draws or sample paths, `unseen_burden` and `unseen_cost` are from those that the search did not see.
        """
        return self._table.copy()

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw cost against burden."""
        from .._plots.policy import plot_tradeoff

        return plot_tradeoff(self, ax=ax)

    def __repr__(self) -> str:
        return f"Tradeoff of the cost {self.cost} against the burden {self.burden}\n{self._table}"


def tradeoff(
    model: Model,
    *,
    horizon: Any,
    decide: Mapping[str, Any],
    cost: Outcome,
    burden: Outcome,
    points: int | Sequence[float] = 9,
    subject_to: Outcome | Sequence[Outcome] = (),
    set: Params | None = None,
    outcomes: Mapping[str, Outcome] | None = None,
    params: Params | None = None,
    t0: Any = 0.0,
    ts: Any = None,
    draws: Any = None,
    probability: float = 0.95,
    confidence: float = 0.9,
    holdout: float = 0.5,
    method: str | None = None,
    n: int | None = None,
    leap: float | None = None,
    volatility: Any = None,
    key: Any = 0,
    starts: int = 5,
    rtol: float | None = None,
    atol: float | None = None,
    solver: Any = "tsit5",
    progress: bool = False,
) -> Tradeoff:
    """The curve of the least `cost` at which each level of `burden` can be had.

    Each point minimises the cost under a ceiling on the burden, so unlike a weighted sum it also finds the parts of
    the curve that bend the wrong way. `points` is how many ceilings to spread from the least burden to that of the
    cheapest policy, or a list of ceilings. The other arguments are those of `optimize`.

    >>> model = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
    >>> jaxepi.tradeoff(model, horizon=1, decide={"k": [0, 5]}, cost="k", burden="final(x)", points=[0.1, 0.5])
    Tradeoff of the cost k against the burden final(x)
       burden      cost  marginal_cost         k
    0     0.1  2.302585           10.0  2.302585
    1     0.5  0.693147            2.0  0.693147
    """
    setup = Setup.of(model, params, horizon, t0, ts, tolerance(rtol, draws), atol, solver)
    batches = split(setup.model, draws, check_share(holdout, "holdout", zero=True), method, n, key, leap, volatility)
    if cost is None or burden is None:
        raise InputError('tradeoff: give both a cost and a burden, such as "total(treatment)" and "peak(I)".')
    aims = Aims(cost, None, subject_to, outcomes, probability, confidence)
    question = Question(setup, decide, set, aims, batches, starts=starts, key=key, rival=burden)
    return trace(question, check_points(points), progress)


def check_points(points: Any) -> int | np.ndarray:
    listed = isinstance(points, list | tuple) or np.ndim(points) > 0
    points = np.sort(np.ravel(as_numbers(points, "points"))) if listed else check_count(points, "points")
    if not (2 - listed <= (np.size(points) if listed else points) <= _limits.TRADEOFF_POINTS):
        raise InputError(f"points: expected from 2 to {_limits.TRADEOFF_POINTS:,} points, or a list of burdens.")
    if not np.isfinite(points).all():
        raise InputError("points: each level of burden must be a finite number.")
    return points


def trace(question: Question, points: int | np.ndarray, progress: bool) -> Tradeoff:
    import pandas as pd

    goals, guesses = question.goals, []
    assert goals.rival is not None
    label, burden, cost = *goals.rival, goals.objective

    def best(target: Target) -> tuple[np.ndarray, np.ndarray, float] | None:
        land, found, _ = question.search(target, guesses)
        trial, reading, feasible = question.verify(target, land, found.best)
        guesses.append(trial.point)
        return (trial.point, reading.vector, found.balance.multipliers[-1:].sum()) if feasible else None

    with question.showing(progress, "Tracing the trade-off"):
        ceilings: Any = points
        if isinstance(points, int):
            lightest, cheapest = best(Target(burden)), best(Target(cost))
            ceilings = []
            if lightest and cheapest:
                # Of the policies that tie for the least cost, the one with the least burden ends the curve.
                cheapest = best(Target(burden, ceiling=(cost, cheapest[1][cost]))) or cheapest
                ceilings = np.linspace(lightest[1][burden], cheapest[1][burden], points)
        found = [end for ceiling in ceilings if (end := best(Target(cost, ceiling=(burden, ceiling))))]
    question.warn_of_failures()
    if not found:
        raise ComputationError("No feasible policy was found for the trade-off. Widen the bounds or loosen a limit.")

    rows, params, found = [], [], sorted(found, key=lambda end: end[1][burden])
    least = 1e-7 * max(abs(end[1][cost]) for end in found)
    for point, vector, price in found:
        if rows and vector[cost] >= rows[-1]["cost"] - least:
            continue  # one with less burden costs no more
        row = {"burden": vector[burden], "cost": vector[cost], "marginal_cost": price}
        if question.unseen:
            unseen = question.bench.read(question.policy(point), question.unseen)
            if unseen.failure:
                raise ComputationError(f"The trade-off cannot be checked, since {unseen.failure}")
            row |= {"unseen_burden": unseen.vector[burden], "unseen_cost": unseen.vector[cost]}
        decided = question.decisions.row(point)
        rows.append(row | {f"{name} (decision)" if name in row else name: value for name, value in decided.items()})
        params.append({**question.given, **question.decisions.plain(point)})
    if isinstance(points, int):  # the curve stops at its ends, so it has no slope there
        rows[0]["marginal_cost"] = rows[-1]["marginal_cost"] = np.nan
    return Tradeoff(goals.label, label, tuple(params), pd.DataFrame(rows))
