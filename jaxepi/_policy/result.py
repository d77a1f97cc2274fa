"""The result of `optimize`."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._model import unpack
from .._solve import Solution
from .batches import SINGLE, Batch, split
from .bench import Bench
from .goals import Aims, Goals
from .question import Question
from .validation import validate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Policy:
    """The best policy that `optimize` found, with its values from a last, tighter solve of the exact model.

    Attributes:
        decision: The value of each decision.
        objective: What was minimised or maximised.
        feasible: Whether every constraint holds. If not, the decision is the one that came closest.
        constraints: For each constraint its `value`, `limit`, whether it is `binding`, and its `shadow_price`: the
            change in the objective for each unit by which the limit is raised. For a probability, that is the limit
            inside it. The price is NaN where there is no derivative, as on sample paths or at a jump.
        outcomes: Each named outcome and each measure that the question uses; over many runs, its mean.
        validation: With draws or sample paths, what `check` gives on those that the search did not see.
        optima: The local optima that were found, best first.
        notes: What to know about the optimum: that it lies on a bound or a jump, or is not unique.
        smoothed: The best decision on the smoothed model, if the search began there.
        solves: How many runs the search took. A run of the ODE includes its derivatives.

    >>> model = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
    >>> policy = jaxepi.optimize(model, horizon=1, decide={"k": [0, 5]}, minimize="k", subject_to="final(x) <= 0.1")
    >>> policy.constraints.round(4)  # doctest: +NORMALIZE_WHITESPACE
                     value  limit  binding  shadow_price
    constraint
    final(x) <= 0.1    0.1    0.1     True         -10.0
    """

    decision: dict[str, Any]
    objective: float
    feasible: bool
    constraints: "pd.DataFrame"
    outcomes: dict[str, Any]
    validation: "pd.DataFrame | None"
    optima: "pd.DataFrame"
    notes: tuple[str, ...]
    smoothed: dict[str, Any] | None
    solves: int
    _question: Question
    _point: np.ndarray

    @property
    def params(self) -> dict[str, Any]:
        """The `params` that put the policy in force: what was set, and what was decided."""
        return {**self._question.given, **self.decision}

    @functools.cached_property
    def solution(self) -> Solution:
        """The exact ODE under the policy, at the model's own values and not at any draw."""
        return self._question.bench.solution(self._question.policy(self._point))

    @functools.cached_property
    def baseline(self) -> Solution:
        """The exact ODE without the policy: the model as it was given, with nothing set or decided."""
        return self._question.bench.solution({})

    def check(
        self,
        *,
        draws: Any = None,
        method: str | None = None,
        n: int | None = None,
        key: Any = 1,
        leap: float | None = None,
        volatility: Any = None,
    ) -> "pd.DataFrame":
        """Judge the policy on draws, on sample paths of the stochastic model, or on both. See `optimize` for these.

        The table holds the objective, each constraint and the mean of each outcome, with `lower` and `upper`, a 95%
        interval for the error of sampling. A constraint's `verdict` is "holds" or "fails" if that whole interval is
        on one side of its limit, and otherwise "borderline".
        """
        batch, _ = split(self._question.setup.model, draws, 0.0, method, n, key, leap, volatility)
        if batch is SINGLE:
            raise InputError('check: give `draws`, or a stochastic `method` such as "ssa".')
        return self._check(batch)

    def _check(self, batch: Batch, aims: Aims | None = None) -> "pd.DataFrame":
        question = self._question
        policy = question.policy(self._point)
        goals = Goals(
            unpack(question.setup.model)[0], aims or question.aims, set(batch.draws) - set(policy), batch.size
        )
        given = {**{name: column[0] for name, column in batch.draws.items()}, **policy}
        setup = question.setup.loosened()
        return validate(Bench(setup, goals.formulas, given, question.decisions.names), goals, policy, batch)

    def plot(self, name: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw a compartment or expression with and without the policy, and any limit on its peak."""
        from .._plots.policy import plot_policy

        return plot_policy(self, name, ax=ax)

    def __repr__(self) -> str:
        lines = [f"{name} = {shown(value)}" for name, value in self.decision.items()]
        goals = self._question.goals
        lines.append(f"{'least' if goals.sign > 0 else 'greatest'} {goals.label}: {self.objective:.6g}")
        for label, value, _, binding, price in self.constraints.itertuples():
            state = f"binding, shadow price {price:.4g}" if np.isfinite(price) else "binding"
            lines.append(f"{label}: {value:.6g}" + f" ({state})" * bool(binding and self.feasible))
        if self.validation is not None:
            for label, role, estimate, lower, upper, *_ in self.validation.itertuples():
                if role != "outcome":
                    lines.append(f"unseen {label}: {estimate:.4g} ({lower:.4g} to {upper:.4g})")
        heading = "Policy(" if self.feasible else "Policy(NOT FEASIBLE; the closest is"
        return "\n  ".join([heading, *lines, *self.notes]) + "\n)"


def shown(value: Any) -> str:
    return np.array2string(np.asarray(value), separator=", ", threshold=24, formatter={"all": "{:.6g}".format})
