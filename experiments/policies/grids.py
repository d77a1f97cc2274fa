"""Problems with two decisions, solved by `optimize` and by brute force."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes

import jaxepi

SIDE = 200


@dataclasses.dataclass(frozen=True)
class Problem:
    model: jaxepi.Model
    horizon: float
    decide: dict[str, list[float]]
    minimize: str
    objective: Callable[[jaxepi.Solution, dict[str, Any]], Any]  # the same, written without `optimize`'s language
    ceiling: float  # on the peak of I

    def optimize(self, **options: Any) -> jaxepi.Policy:
        question = {"decide": self.decide, "minimize": self.minimize, "subject_to": f"peak(I) <= {self.ceiling}"}
        return jaxepi.optimize(self.model, horizon=self.horizon, **question, **options)

    def axes(self) -> list[np.ndarray]:
        return list(np.meshgrid(*(np.linspace(*bounds, SIDE) for bounds in self.decide.values())))

    def solve(self, *decisions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The objective and the peak of an exact solve at each pair of decisions."""

        def one(params: dict[str, Any]) -> tuple[Any, Any]:
            solution = jaxepi.simulate(self.model, [0, self.horizon], params)
            return self.objective(solution, params), solution.peak("I")

        values, peaks = jax.jit(jax.vmap(one))(dict(zip(self.decide, map(np.ravel, decisions), strict=True)))
        return np.asarray(values).reshape(decisions[0].shape), np.asarray(peaks).reshape(decisions[0].shape)

    def draw(self, ax: Axes) -> dict[str, float]:
        """Draw the grid with the optima on it, and compare the two."""
        policy, axes = self.optimize(), self.axes()
        values, peaks = self.solve(*axes)
        filled = ax.contourf(*axes, values, np.quantile(values, np.linspace(0, 1, 15)), cmap="viridis")
        ax.figure.colorbar(filled, ax=ax, label="Objective", format="{x:,.0f}")
        ax.contourf(*axes, peaks, [self.ceiling, np.inf], colors="white", alpha=0.65)
        ax.contour(*axes, peaks, [self.ceiling], colors="black", linewidths=1)
        others = policy.optima[1:][policy.optima["feasible"][1:]]
        ax.plot(*(others[name] for name in self.decide), "o", color="white", markeredgecolor="black", clip_on=False)
        ax.plot(*policy.decision.values(), "*", color="#D55E00", markeredgecolor="white", markersize=14, clip_on=False)
        return {
            **{f"best {name}": value for name, value in policy.decision.items()},
            "objective at the optimum": policy.objective,
            "objective at the best point of the grid": values[peaks <= self.ceiling].min(),
            "solves, against 40,000 for the grid": policy.solves,
            "shadow price of the ceiling": policy.constraints["shadow_price"].iloc[0],
        }


ZHANG = Problem(
    jaxepi.models.zhang2015(),
    horizon=200,
    decide={"threshold": [10, 100], "c2": [0.1, 3]},
    minimize="total(treatment) + 6000 * c2 + 400000 / threshold",
    objective=lambda s, p: s.total("treatment")[-1] + 6000 * p["c2"] + 400000 / p["threshold"],
    ceiling=60,
)
WANG = Problem(
    jaxepi.models.wang2014(),
    horizon=100,
    decide={"I0": [0.5, 20], "delta": [0.1, 2]},
    minimize="total(infection) + 60 * I0 + 500 * delta",
    objective=lambda s, p: s.total("infection")[-1] + 60 * p["I0"] + 500 * p["delta"],
    ceiling=60,
)
