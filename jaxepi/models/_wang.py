"""Wang and Jiang (2014): SIS with saturated incidence and limited treatment."""

import functools
import math
from types import SimpleNamespace

from ._curves import Level, root
from ._results import Equilibrium
from ._theory import Theory, real_roots


class WangTheory(Theory):
    """The corrected results of Wang and Jiang (2014), for `wang2014`.

    Args:
        model: `wang2014(...)`; by default, with its own values.
        params: Values that override the model's, as in `simulate`.

    >>> theory = jaxepi.models.WangTheory()
    >>> [point.name for point in theory.equilibria()], round(theory.thresholds()["beta_fold"], 8)
    (['disease_free', 'P2', 'P3'], 0.00987534)
    """

    _paper = "wang2014"
    _positive = ("A", "d", "I0")

    @functools.cached_property
    def _short(self) -> SimpleNamespace:
        p = self._p
        u, k = p.d + p.epsilon, p.delta * p.I0
        return SimpleNamespace(u=u, m=u + p.gamma, M=u + p.gamma + p.delta, k=k, c=p.d + p.alpha * p.A)

    def r0(self) -> float:
        """beta A / ((d + alpha A) (d + epsilon + gamma + delta))."""
        return self._p.beta * self._p.A / (self._short.c * self._short.M)

    def quadratic(self) -> tuple[float, float, float]:
        """The coefficients of (2.6), highest power first. Its roots in (I0, A / (d + epsilon)) are equilibria."""
        p, s = self._p, self._short
        return s.u * (p.beta - p.alpha * s.m), s.c * s.m - p.beta * p.A - s.k * p.alpha * s.u, s.k * s.c

    def equilibria(self) -> list[Equilibrium]:
        """The disease-free equilibrium, then those of P* (within capacity), P2 (a saddle) and P3 that exist."""
        p, s, levels = self._p, self._short, {}
        if self.r0() > 1 and (I := s.c * s.M * (self.r0() - 1) / (s.u * (p.beta - p.alpha * s.M))) <= p.I0:
            levels["P*"] = I
        if p.beta > p.alpha * s.m:
            roots = dict(zip(("P3", "P2"), reversed(real_roots(*self.quadratic())), strict=False))
            # At beta_cap a root is P* itself, and rounding must not show it twice or lose it.
            least = p.I0 * (1 + 1e-12 if levels else 1 - 1e-12)
            levels |= {name: I for name, I in reversed(roots.items()) if least < I < p.A / s.u}

        decay = s.M * (1 - self.r0())
        found = [self._equilibrium("disease_free", {"S": p.A / p.d}, [1, p.d + decay, p.d * decay], Level(0, 0.0, 0))]
        for name, I in levels.items():
            level = Level(I, p.delta * min(I, p.I0), 0)
            trace, determinant = self._linearised(I, p.beta, 0 if name == "P*" else s.k)
            found.append(self._equilibrium(name, {"S": self._susceptible(I), "I": I}, [1, -trace, determinant], level))
        return found

    def _susceptible(self, I: float) -> float:
        return (self._p.A - self._short.u * I) / self._p.d

    def _linearised(self, I: float, beta: float, k: float) -> tuple[float, float]:
        """The trace and determinant at an endemic equilibrium; k is 0 within capacity."""
        p = self._p
        v = beta * I / (1 + p.alpha * self._susceptible(I)) ** 2
        return k / I - p.d - v, self._short.u * v - p.d * k / I

    def thresholds(self) -> dict[str, float]:
        """The paper's thresholds for R0, and the values of beta at which the equilibria change.

        Those that are not defined for these parameters are left out.

        | Key | Meaning |
        |---|---|
        | `n0` to `n9` | The paper's. Most hold beta, so they move with R0. |
        | `beta_1` | R0 = 1 |
        | `beta_cap` | An equilibrium lies at I = I0 |
        | `beta_fold`, `I_fold`, `R0_fold` | P2 and P3 meet. This is a fold of the model only if `I_fold > I0`. |
        | `beta_hopf`, `I_hopf`, `frequency` | P3 has the eigenvalues ± i `frequency`; it is stable for larger beta |
        """
        p, s, (a, b, constant) = self._p, self._short, self.quadratic()
        scale, delta = s.c * s.M, b * b - 4 * a * constant
        n0, n6 = 1 + s.u * (p.beta - p.alpha * s.M) * p.I0 / scale, (s.c * s.m - s.k * p.alpha * s.u) / scale
        found = {"n0": n0, "n2": n6 + 2 * a * p.I0 / scale, "n3": n0, "n6": n6, "n9": n6 + 2 * a * p.I0 / scale}
        if a < 0:
            found["n1"] = ((p.alpha * p.A - p.d) * s.m + s.k * p.alpha * s.u - math.sqrt(delta)) / scale
        if a > 0:
            found["n4"], found["n5"] = (n6 + sign * 2 * math.sqrt(a * constant) / scale for sign in (-1, 1))
        if a > 0 and delta >= 0:
            found["n7"], found["n8"] = (n6 + (2 * p.A * a / s.u + sign * math.sqrt(delta)) / scale for sign in (1, -1))
        found = dict(sorted(found.items())) | {"beta_1": scale / p.A}
        if p.A / s.u <= p.I0:  # no equilibrium reaches capacity
            return found
        found["beta_cap"] = s.M * (p.alpha + p.d / (p.A - s.u * p.I0))
        if not s.k:
            return found
        radical = math.sqrt(s.k * s.c * s.u * p.d * (p.A * s.m + s.k * s.u))
        beta = (p.A * (s.c * s.m - s.k * p.alpha * s.u) + 2 * s.k * s.c * s.u + 2 * radical) / p.A**2
        I = math.sqrt(s.k * s.c / (s.u * (beta - p.alpha * s.m)))
        return found | {"beta_fold": beta, "I_fold": I, "R0_fold": beta * p.A / scale} | self._hopf(max(I, p.I0))

    def _hopf(self, lowest: float) -> dict[str, float]:
        """Along the branch of P3 the trace falls strictly with I, so it has at most one zero."""
        p, s = self._p, self._short

        def beta(I: float) -> float:
            return (s.m + s.k / I) * (p.alpha + 1 / self._susceptible(I))

        def trace(I: float) -> float:
            return self._linearised(I, beta(I), s.k)[0]

        highest = p.A / s.u * (1 - 1e-14)
        if not trace(lowest) > 0 > trace(highest):
            return {}
        I = root(trace, lowest, highest)
        return {"beta_hopf": beta(I), "I_hopf": I, "frequency": math.sqrt(max(self._linearised(I, beta(I), s.k)[1], 0))}

    def backward(self) -> bool:
        """Whether endemic equilibria exist for some beta with R0 < 1."""
        found = self.thresholds()
        return found.get("I_fold", 0) > self._p.I0 and found["beta_fold"] < found["beta_1"]

    def dulac(self) -> dict[str, bool]:
        """The conditions of Theorems 3.2 and 3.3. Either rules out periodic orbits; neither is necessary."""
        p = self._p
        return {
            "delta < d": p.delta < p.d,
            "beta <= alpha (2 d + epsilon + gamma)": p.beta <= p.alpha * (2 * p.d + p.epsilon + p.gamma),
        }
