"""Zhang, Kang, Wang and Liu (2015): SEIR with discontinuous treatment."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from ._curves import Level
from ._hypotheses import immediate_treatment, rising_rate
from ._results import Check, Equilibrium, Lyapunov
from ._theory import States, TreatmentTheory, volterra


class ZhangTheory(TreatmentTheory):
    """The corrected results of Zhang, Kang, Wang and Liu (2015), for `zhang2015` with any treatment h(I).

    Args:
        model: `zhang2015(...)`; by default, with its own values.
        params: Values that override the model's, as in `simulate`.

    >>> theory = jaxepi.models.ZhangTheory()
    >>> round(theory.r0(), 4), round(theory.holding_rate(30), 9)
    (6.6116, 1.348321678)
    """

    _paper = "zhang2015"
    _free: ClassVar[Mapping[str, str]] = {"treatment": "I"}
    _positive = ("Lambda", "mu", "epsilon")

    @property
    def _population(self) -> float:
        return self._p.Lambda / self._p.mu

    @property
    def _removal(self) -> float:
        return self._p.mu + self._p.alpha + self._p.gamma

    @property
    def _weight(self) -> float:
        """w: the infections that it takes to make one infectious case."""
        return (self._p.mu + self._p.epsilon) / self._p.epsilon

    def _inflow(self, states: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._p.epsilon * states["E"] - self._removal * states["I"]

    def r0(self) -> float:
        """Equation (4.5). If the treatment jumps at zero, this is R0 without it, and no threshold of invasion."""
        return self._p.beta * self._population / (self._weight * (self._removal + self._curves.slope_at_zero))

    def holding_rate(self, I: Any) -> Any:
        """g(I) of (4.4): the rate of treatment per case that makes I the endemic level.

        With steps, the equilibrium slides on the threshold while `c1 <= holding_rate(threshold) <= c2`.
        """
        p = self._p
        return p.beta * p.Lambda / (self._weight * (p.mu + p.beta * I)) - self._removal

    def equilibria(self) -> list[Equilibrium]:
        """The disease-free equilibrium, then each solution of (4.3), by increasing I."""
        p, found = self._p, []
        for level in self._levels:
            I, outflow = level.I, p.mu + p.beta * level.I
            S = p.Lambda / outflow
            state = {"S": S, "E": p.beta * S * I / (p.mu + p.epsilon), "I": I}
            state["R"] = (p.gamma * I + level.treated) / p.mu
            found.append(self._equilibrium("endemic" if I else "disease_free", state, self._cubic(S, level), level))
        return found

    def _cubic(self, S: float, level: Level) -> list[float]:
        p, I = self._p, level.I
        outflow, latency = p.mu + p.beta * I, p.mu + p.epsilon
        if level.jump:
            return [1, outflow + latency, outflow * latency]
        v = self._removal + (float(self._curves.treatment(I).by_i) if I else self._curves.slope_at_zero)
        bend = v - p.beta * S / self._weight  # phi'(I) I at an endemic equilibrium
        a2 = outflow * (latency + v) + latency * bend
        return [1, outflow + latency + v, a2, outflow * latency * bend + p.epsilon * p.beta**2 * S * I]

    @functools.cached_property
    def _levels(self) -> list[Level]:
        return [self._disease_free, *self._curves.levels(lambda I, treated: self.holding_rate(I) - treated / I)]

    def hypotheses(self) -> dict[str, Check]:
        """A numerical search for counterexamples to (H1) and (H2). Finding none is not a proof."""
        return {"H1": rising_rate(self._curves), "H2": immediate_treatment(self._curves)}

    def lyapunov(self, at: States, kind: Literal["disease_free", "endemic"] | None = None) -> Lyapunov:
        """A Lyapunov function and its time derivative. It warns where the paper does not show that it falls.

        Args:
            at: A solution of the same model with the same parameters, or a dict with values of S, E and I.
            kind: V1 of (4.18) (`disease_free`) or V of (4.21) (`endemic`). By default, V if R0 > 1.
        """
        chosen = self._choose(kind, ("disease_free", "endemic"))
        p, w, (S, E, I, treated) = self._p, self._weight, self._states(at, "SEI")
        if chosen == "disease_free":
            self._doubt(self._supercritical() or (self._unmet("H2") and self._unmet("H1")))
            N, x = self._population, S - self._population
            derivative = -(p.mu + p.beta * I) * x**2 + N * ((p.beta * N - w * self._removal) * I - w * treated)
            return Lyapunov(x**2 / 2 + N * (E + w * I), derivative)

        point = self._endemic()
        self._doubt(self._unmet("H1"))
        S_star, E_star, I_star = (point.state[name] for name in "SEI")
        s, e, i = S / S_star, E / E_star, I / I_star
        with np.errstate(divide="ignore", invalid="ignore"):
            gap = np.where(I > 0, treated / I, self._curves.slope_at_zero) - point.treated / I_star
            means = p.mu * S_star * (2 - s - 1 / s) + p.beta * S_star * I_star * (3 - 1 / s - s * i / e - e / i)
        value = volterra(S, S_star) + volterra(E, E_star) + w * volterra(I, I_star)
        return Lyapunov(value, means - w * gap * (I - I_star))

    def extinction_bound(self) -> float:
        """t* of section 5: from this time after the model's start, I = 0. E only decays. Needs (H2) and R0 <= 1."""
        self._require(self._unmet("H2") or self._supercritical(), "extinction_bound")
        start = float(self.lyapunov(self._start, "disease_free").value)
        return start / (self._population * self._weight * self._curves.jump_at_zero)
