"""Guo, Huang and Zou (2012): SIR with discontinuous treatment."""

import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from ._curves import Level, integral
from ._hypotheses import immediate_treatment, rising_rate
from ._results import Check, Equilibrium, Lyapunov
from ._theory import States, TreatmentTheory, volterra


class GuoTheory(TreatmentTheory):
    """The corrected results of Guo, Huang and Zou (2012), for `guo2012` with any treatment h(I) = phi(I) I.

    Args:
        model: `guo2012(...)`; by default, with its own values.
        params: Values that override the model's, as in `simulate`.

    >>> theory = jaxepi.models.GuoTheory()
    >>> theory.equilibria()[1]
    Equilibrium(endemic: S = 50, I = 10, R = 30; stable, sliding)
    >>> round(theory.settling_bound(), 2)
    152.66
    """

    _paper = "guo2012"
    _free: ClassVar[Mapping[str, str]] = {"treatment": "I"}
    _positive = ("A", "d", "lambda")

    @property
    def _population(self) -> float:
        return self._p.A / self._p.d

    @property
    def _removal(self) -> float:
        return self._p.d + self._p.gamma + self._p.epsilon

    def _inflow(self, states: Mapping[str, np.ndarray]) -> np.ndarray:
        return (self._p.lambda_ * states["S"] - self._removal) * states["I"]

    def r0(self) -> float:
        """Equation (11). If the treatment jumps at zero, this is R0 without it, and no threshold of invasion."""
        return self._p.lambda_ * self._population / (self._removal + self._curves.slope_at_zero)

    def holding_rate(self, I: Any) -> Any:
        """g(I): the rate of treatment per case that makes I the endemic level."""
        p = self._p
        return p.lambda_ * p.A / (p.d + p.lambda_ * I) - self._removal

    def equilibria(self) -> list[Equilibrium]:
        """The disease-free equilibrium, then each solution of phi(I-) <= g(I) <= phi(I+), by increasing I."""
        p, found = self._p, []
        for level in self._levels:
            I, outflow = level.I, p.d + p.lambda_ * level.I
            S = p.A / outflow
            slope = float(self._curves.treatment(I).by_i) if I else self._curves.slope_at_zero
            loss = self._removal + slope - p.lambda_ * S  # phi'(I) I at an endemic equilibrium
            polynomial = [1, outflow] if level.jump else [1, outflow + loss, outflow * loss + p.lambda_**2 * S * I]
            state = {"S": S, "I": I, "R": (p.gamma * I + level.treated) / p.d}
            found.append(self._equilibrium("endemic" if I else "disease_free", state, polynomial, level))
        return found

    @functools.cached_property
    def _levels(self) -> list[Level]:
        return [self._disease_free, *self._curves.levels(lambda I, treated: self.holding_rate(I) - treated / I)]

    def hypotheses(self) -> dict[str, Check]:
        """A numerical search for counterexamples to (A1), (A2) and (A3). Finding none is not a proof."""
        level = self._levels[-1]
        if self.r0() <= 1 or not level.I:
            fault = f"R0 is {self.r0():.6g}"
        else:
            fault = None if level.jump > 0 and self._margin > 0 else f"I* = {level.I:.6g} is not inside a jump"
        return {
            "A1": rising_rate(self._curves),
            "A2": Check("R0 > 1, and phi jumps over g(I*) at I*", fault),
            "A3": immediate_treatment(self._curves),
        }

    @property
    def _margin(self) -> float:
        """delta: how far inside the jump the equilibrium's rate of treatment lies."""
        level = self._levels[-1]
        below, above = self._curves.limits(level.I)
        return float(min(above - level.treated, level.treated - below)) / level.I

    def lyapunov(self, at: States, kind: Literal["disease_free", "endemic", "settling"] | None = None) -> Lyapunov:
        """A Lyapunov function and its time derivative. It warns where the paper does not show that it falls.

        Args:
            at: A solution of the same model with the same parameters, or a dict with values of S and I.
            kind: V1 (`disease_free`), V2 (`endemic`), or V3 (`settling`), whose value at the start is B.
                By default, V2 if R0 > 1 and otherwise V1.
        """
        chosen = self._choose(kind, ("disease_free", "endemic", "settling"))
        p, (S, I, treated) = self._p, self._states(at, "SI")
        if chosen == "disease_free":
            self._doubt(self._supercritical() or (self._unmet("A3") and self._unmet("A1")))
            N, x = self._population, S - self._population
            fall = (p.d + p.lambda_ * I) * x**2 + N * ((self._removal - p.lambda_ * N) * I + treated)
            return Lyapunov(x**2 / 2 + N * I, -fall)

        point = self._endemic()
        self._doubt(self._unmet("A1"))
        S_star, I_star = point.state["S"], point.state["I"]
        x, rate = S - S_star, point.treated / I_star
        gap = np.where(I > 0, treated / np.where(I > 0, I, 1), self._curves.slope_at_zero) - rate
        value = x**2 / 2 + S_star * volterra(I, I_star)
        derivative = -(p.d + p.lambda_ * I) * x**2 - S_star * gap * (I - I_star)
        if chosen == "endemic":
            return Lyapunov(value, derivative)
        breaks = self._curves.breaks(np.max(I, where=np.isfinite(I), initial=I_star))
        area = integral(lambda u: (self._curves.treatment(u).value / u - rate) / u, I_star, I, breaks)
        weight = 2 * p.d / p.lambda_**2
        return Lyapunov(value + weight * area, derivative + weight * gap * (p.lambda_ * x - gap))

    def settling_bound(self) -> float:
        """t* of (16): from this time after the model's start, I = I*. S only tends to S*. Needs (A1) and (A2)."""
        uninfected = None if self._start["I"] > 0 else "the run starts with I = 0"
        self._require(self._unmet("A1", "A2") or uninfected, "settling_bound")
        start = float(self.lyapunov(self._start, "settling").value)
        return self._p.lambda_**2 * start / (self._p.d * self._margin**2)

    def extinction_bound(self, *, sharp: bool = False) -> float:
        """t* of (21): from this time after the model's start, I = 0. Needs (A3) and R0 <= 1.

        Args:
            sharp: Use the smaller bound ln(1 + kappa I / h(0+)) / kappa, where kappa = m - lambda A / d.
                It needs a start with S <= A / d.
        """
        self._require(self._unmet("A3") or self._supercritical(), "extinction_bound")
        N, treated = self._population, self._curves.jump_at_zero
        if not sharp:
            return float(self.lyapunov(self._start, "disease_free").value) / (N * treated)
        self._require("the run starts with S > A / d" if self._start["S"] > N else None, "extinction_bound")
        kappa, linear = self._removal - self._p.lambda_ * N, self._start["I"] / treated
        return math.log1p(kappa * linear) / kappa if kappa else linear
