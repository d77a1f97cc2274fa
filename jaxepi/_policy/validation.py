"""A policy judged on runs that had no part in choosing it."""

from typing import TYPE_CHECKING

import jax
import numpy as np
import scipy.special

from .._errors import ComputationError
from .batches import Batch
from .bench import Bench, Reading, evaluate
from .goals import Goals

if TYPE_CHECKING:
    import pandas as pd

_RESAMPLES = 400


def chance_interval(chance: float, count: int) -> tuple[float, float]:
    """Clopper and Pearson's exact 95% interval."""
    hits = round(chance * count)
    lower = scipy.special.betaincinv(hits, count - hits + 1, 0.025) if hits else 0.0
    upper = scipy.special.betaincinv(hits + 1, count - hits, 0.975) if hits < count else 1.0
    return float(lower), float(upper)


def _bootstrap(bench: Bench, reading: Reading, count: int) -> np.ndarray:
    values, *by_run = reading.inputs
    random = np.random.default_rng(0)

    def resampled(rows: np.ndarray) -> np.ndarray:
        return np.asarray(evaluate(bench.formulas, count, values, *jax.tree.map(lambda x: x[rows], by_run)))

    vectors = [resampled(random.integers(count, size=count)) for _ in range(_RESAMPLES)]
    return np.quantile(vectors, [0.025, 0.975], axis=0, method="nearest")


def validate(bench: Bench, goals: Goals, policy: dict, batch: Batch) -> "pd.DataFrame":
    """The objective, constraints and mean outcomes over a batch, each with a 95% interval of its sampling error."""
    import pandas as pd

    reading = bench.read(policy, batch)
    if reading.failure:
        raise ComputationError(f"The policy cannot be checked, since {reading.failure}")
    vector, count = reading.vector, reading.runs
    intervals = _bootstrap(bench, reading, count)

    def row(role: str, cell: int) -> dict[str, object]:
        return {"role": role, "estimate": vector[cell], "lower": intervals[0, cell], "upper": intervals[1, cell]}

    rows = {goals.label: row("objective", goals.objective)}
    for constraint in goals.constraints:
        entry, limit = row("constraint", constraint.value), vector[constraint.limit]
        lower, upper = intervals[:, constraint.value]
        if constraint.chance:
            entry["lower"], entry["upper"] = lower, upper = chance_interval(vector[constraint.value], count)
        slack = 1e-7 * abs(limit)
        below, above = upper < limit - slack, lower > limit + slack
        fails = {"<": above, ">": below, "=": above or below}[constraint.op[0]]
        holds = {"<": upper <= limit + slack, ">": lower >= limit - slack, "=": upper - lower <= slack}
        verdict = "fails" if fails else "holds" if holds[constraint.op[0]] else "borderline"
        rows[constraint.label] = {**entry, "limit": limit, "verdict": verdict}
    for name, (dims, cells) in goals.outcomes.items():
        labels = goals.formulas.system.groups.cells(name, dims)
        for label, cell in zip(labels, cells, strict=True):
            rows.setdefault(label if name in goals.statistical else f"mean({label})", row("outcome", cell))
    columns = ["role", "estimate", "lower", "upper", "limit", "verdict"]
    return pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns).rename_axis("quantity")
