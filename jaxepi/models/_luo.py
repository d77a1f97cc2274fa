"""Luo and Xiao (2011): acute and chronic hepatitis C."""

import functools
import math
from types import SimpleNamespace

import numpy as np

from ._curves import Level
from ._results import Equilibrium
from ._theory import Theory, real_roots


class LuoTheory(Theory):
    """The corrected results of Luo and Xiao (2011), for the model in fractions, `luo2011`.

    Args:
        model: `luo2011(...)`; by default, with its own values.
        params: Values that override the model's, as in `simulate`.

    >>> jaxepi.models.LuoTheory().equilibria()[1]
    Equilibrium(endemic: S = 0.440718, E = 0.0908113, I = 0.108109, V = 0.360362; stable)
    """

    _paper = "luo2011"
    _positive = ("b", "epsilon")

    @functools.cached_property
    def _short(self) -> SimpleNamespace:
        p = self._p
        chronic = p.b + p.alpha
        return SimpleNamespace(
            p=chronic,
            K=(p.b + p.epsilon) * (p.b + p.k) * chronic,
            g1=(p.b + p.k) * (p.epsilon + chronic) + p.epsilon * p.alpha,
            g2=p.beta * chronic + p.gamma * p.k,
        )

    def r0(self) -> float:
        """The sum of `r0_parts`."""
        return self._p.epsilon * self._short.g2 / self._short.K

    def r0_parts(self) -> dict[str, float]:
        """The infections that one case causes while `acute` and while `chronic`."""
        p, s = self._p, self._short
        return {"acute": p.epsilon * p.beta * s.p / s.K, "chronic": p.epsilon * p.gamma * p.k / s.K}

    def r0_slope(self) -> float:
        """dR0/dk. Faster progression lowers R0 only if b (gamma - beta) < beta alpha."""
        p = self._p
        return p.epsilon * (p.b * (p.gamma - p.beta) - p.beta * p.alpha) / (self._short.K * (p.b + p.k))

    def quadratic(self) -> tuple[float, float, float]:
        """(b0, b1, b2), where b0 I^2 + b1 I + b2 = 0 at an endemic equilibrium."""
        p, s = self._p, self._short
        b1 = s.g1 * s.g2 + p.alpha1 * s.p * (s.K - p.epsilon * p.gamma * p.k)
        return p.gamma * p.k * p.alpha1 * s.g1, b1, s.p * s.K * (1 - self.r0())

    def thresholds(self) -> dict[str, float]:
        """The thresholds of Theorems 4.1 and 4.2. Only `beta1_star`, where R0 = 1, marks any change.

        b1 < 0 if b + alpha > `A1`. The quadratic has real roots if R0 >= `R0_hat`, and a double one at
        `beta2_star`, which is never positive. These three are left out if b0 = 0.
        """
        p, s, (b0, b1, _) = self._p, self._short, self.quadratic()
        found = {"beta1_star": (s.K / p.epsilon - p.gamma * p.k) / s.p}
        if b0:
            W = 4 * b0 * s.p * p.epsilon * s.g2
            gap = math.sqrt(p.alpha1 * s.p * s.K) - math.sqrt(p.gamma * p.k * (s.g1 + p.alpha1 * s.p * p.epsilon))
            found["A1"] = (p.alpha1 * s.p * s.K + s.g1 * s.g2) / (p.gamma * p.k * p.epsilon * p.alpha1)
            found |= {"R0_hat": W / (b1**2 + W), "beta2_star": -(gap**2) / (s.g1 * s.p)}
        return found

    def equilibria(self) -> list[Equilibrium]:
        """The disease-free equilibrium, and the one endemic equilibrium if R0 > 1. Polynomials are in (S, I, V)."""
        p, s = self._p, self._short
        linear = s.p * (p.epsilon + p.k + 2 * p.b) + (p.b + p.k) * (p.b + p.epsilon) - p.beta * p.epsilon
        cubic = [1, p.alpha + p.epsilon + 3 * p.b + p.k, linear, s.K * (1 - self.r0())]
        found = [self._equilibrium("disease_free", {"S": 1}, cubic, Level(0, 0.0, 0))]
        for I in (I for I in real_roots(*self.quadratic()) if I > 0):
            S, V, saturation = 1 - s.g1 * I / (p.epsilon * s.p), p.k * I / s.p, 1 + p.alpha1 * I
            jacobian = [
                [-p.b - p.beta * I / saturation - p.gamma * V, -p.beta * S / saturation**2, p.alpha - p.gamma * S],
                [-p.epsilon, -p.epsilon - p.b - p.k, -p.epsilon],
                [0, p.k, -s.p],
            ]
            state = {"S": S, "E": (p.b + p.k) * I / p.epsilon, "I": I, "V": V}
            found.append(self._equilibrium("endemic", state, np.poly(np.array(jacobian)).real, Level(I, 0.0, 0)))
        return found
