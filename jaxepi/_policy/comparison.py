"""`compare`: scenarios side by side, on the same draws and the same randomness."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ComputationError, InputError, suggest
from .._model import Model, Params, System, unpack
from .._solve import Solution
from .batches import SINGLE, Batch, split
from .bench import Bench, Setup, each_run, overrides, tolerance
from .evaluation import by_name
from .formulas import Builder, Outcome
from .goals import check_share
from .result import Policy

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        baseline: The scenario against which the others are measured.
        level: The share of the runs that each interval holds.
        values: For each outcome and then each scenario, the value in each run.
    """

    baseline: str
    level: float
    values: dict[str, dict[str, np.ndarray]]
    _benches: dict[str, tuple[Bench, dict[str, Any]]]

    def to_dataframe(self) -> "pd.DataFrame":
        """For each outcome and scenario: its `value`, how much is `averted`, and that as a `share` of the baseline.

        Over many runs these are means. Then `lower` and `upper` are quantiles of the runs, `averted_lower` and
        `averted_upper` those of the difference run by run, and `averted_error` is the standard error of its mean.
        """
        import pandas as pd

        rows, tails = {}, [(1 - self.level) / 2, (1 + self.level) / 2]
        for outcome, scenarios in self.values.items():
            for scenario, runs in scenarios.items():
                with np.errstate(all="ignore"):  # a time of extinction may be infinite
                    averted = scenarios[self.baseline] - runs
                    row = {"value": runs.mean(), "averted": averted.mean()}
                    row["share"] = averted.mean() / (scenarios[self.baseline].mean() or np.nan)
                    if len(runs) > 1:
                        row["lower"], row["upper"] = np.quantile(runs, tails, method="nearest")
                        row["averted_lower"], row["averted_upper"] = np.quantile(averted, tails, method="nearest")
                        row["averted_error"] = averted.std(ddof=1) / np.sqrt(len(runs))
                rows[outcome, scenario] = row
        table = pd.DataFrame(rows.values(), pd.MultiIndex.from_tuples(list(rows), names=["outcome", "scenario"]))
        order = ("value", "lower", "upper", "averted", "averted_lower", "averted_upper", "averted_error", "share")
        return table.reindex(columns=[column for column in order if column in table])

    def solution(self, scenario: str) -> Solution:
        """The exact ODE in a scenario, at the model's own values and not at any draw."""
        if scenario not in self._benches:
            raise InputError(f"solution: there is no scenario {scenario!r}. {suggest(scenario, self._benches)}")
        bench, values = self._benches[scenario]
        return bench.solution(values)

    def plot(self, outcome: str | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Draw how much of an outcome, by default the first, each scenario averts, with its interval."""
        from .._plots.policy import plot_comparison

        return plot_comparison(self, outcome, ax=ax)

    def __repr__(self) -> str:
        return f"Comparison with {self.baseline!r}\n{self.to_dataframe()}"


def compare(
    model: Model,
    scenarios: Mapping[str, Params | Policy],
    outcomes: Outcome | Sequence[Outcome] | Mapping[str, Outcome] | None = None,
    *,
    horizon: Any,
    baseline: str | None = None,
    level: float = 0.95,
    params: Params | None = None,
    t0: Any = 0.0,
    ts: Any = None,
    draws: Any = None,
    method: str | None = None,
    n: int | None = None,
    leap: float | None = None,
    volatility: Any = None,
    key: Any = 0,
    rtol: float | None = None,
    atol: float | None = None,
    solver: Any = "tsit5",
) -> Comparison:
    """Scenarios side by side, with how much of each outcome each averts.

    All scenarios meet the same draws and the same randomness, so the intervals are those of paired differences.

    Args:
        model: The model.
        scenarios: For each name, the values that differ from the model's, or a `Policy`.
        outcomes: As in `jaxepi.outcomes`; by default `cases`, the total of the flows that are new infections.
        horizon: As in `optimize`, like the arguments after `level`.
        baseline: The scenario against which the others are measured; by default, the first.
        level: The share of the runs that each interval holds.

    >>> model = jaxepi.Model(initial={"x": 1}, equations={"x": "-k * x"}, parameters={"k": 1})
    >>> both = jaxepi.compare(model, {"slow": {}, "fast": {"k": 2}}, "final(x)", horizon=1)
    >>> print(both.to_dataframe().loc[("final(x)", "fast"), "averted"].round(4))
    0.2325
    """
    setup = Setup.of(model, params, horizon, t0, ts, tolerance(rtol, draws), atol, solver)
    batch, _ = split(setup.model, draws, 0.0, method, n, key, leap, volatility)
    return Scenarios(setup, scenarios, outcomes, baseline, level).run(batch)


def cases(system: System) -> str | None:
    """The outcome that counts all new infections, if the model marks any."""
    totals = [
        f"sum(total({name}))" if route.dims else f"total({name})"
        for name, route in system.flows.items()
        if route.new_infection
    ]
    return " + ".join(totals) or None


class Scenarios:
    """Checks everything when it is made, and compiles nothing until it is run."""

    def __init__(
        self, setup: Setup, scenarios: Any, outcomes: Any, baseline: Any, level: Any, named: Any = None
    ) -> None:
        if not isinstance(scenarios, Mapping) or not scenarios:
            raise InputError('scenarios: expected values for each name, such as {"none": {}, "early": {"c": 20}}.')
        self.setup, self.level = setup, check_share(level, "level")
        self.policies = [scenario for scenario in scenarios.values() if isinstance(scenario, Policy)]
        self.scenarios = {
            str(name): overrides(setup.model, item.params if isinstance(item, Policy) else item, f"scenarios.{name}")
            for name, item in scenarios.items()
        }
        self.baseline = next(iter(self.scenarios)) if baseline is None else str(baseline)
        if self.baseline not in self.scenarios:
            raise InputError(f"baseline: there is no scenario {baseline!r}. {suggest(baseline, self.scenarios)}")
        system = unpack(setup.model)[0]
        if outcomes is None and cases(system) is None:
            raise InputError("outcomes: no flow is marked new_infection, so say what to compare, as in total(flow).")
        builder = Builder(system, named, ())
        listed = by_name({"cases": cases(system)} if outcomes is None else outcomes, "outcomes")
        self.indices = {name: builder.each(builder.read(item, "outcomes"), "outcomes") for name, item in listed.items()}
        self.formulas = builder.build()

    def run(self, batch: Batch = SINGLE) -> Comparison:
        formulas, decided, also = self.formulas, (), ()
        for other in (policy._question.bench for policy in self.policies):
            # A search has compiled a solve that may give all that is needed.
            known = set(other.decided) <= set(unpack(self.setup.model)[1])
            same = unpack(other.model)[0] == unpack(self.setup.model)[0]
            if same and known and other.solves.compiled and set(formulas.measures) <= set(other.solves.gauges.measures):
                decided, also = other.decided, other.formulas.measures
        values, benches = {}, {}
        for scenario, policy in self.scenarios.items():
            given = {**{name: column[0] for name, column in batch.draws.items()}, **policy}
            bench = Bench(self.setup, formulas, given, decided, also)
            reading = bench.read(policy, batch)
            if reading.failure:
                raise ComputationError(f"The scenario {scenario!r} cannot be run. {reading.failure}")
            runs = each_run(formulas, reading.runs, *reading.inputs)
            for name, index in self.indices.items():
                labels = formulas.system.groups.cells(name, formulas.statistics[index].dims)
                for label, column in zip(labels, np.asarray(runs[index]).reshape(reading.runs, -1).T, strict=True):
                    values.setdefault(label, {})[scenario] = np.broadcast_to(column, batch.size)
            benches[scenario] = bench, policy
        return Comparison(self.baseline, self.level, values, benches)
