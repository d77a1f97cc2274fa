"""Elkhair and Kaddar (2017): SEIR with any incidence f(S, I) and treatment T(I)."""

import functools
import math
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import numpy as np

from .._errors import InputError
from .._model import unpack
from ._catalogue import elkhair2017
from ._curves import TINY, Level, integral
from ._hypotheses import general_hypotheses
from ._linear import second_compound
from ._rates import incidence, treatment
from ._results import Check, Equilibrium, Lozinskii, Lyapunov
from ._theory import States, TreatmentTheory, volterra

# The Lyapunov functions fall without smoothness; the geometric approach needs it.
_MONOTONE = ("H0", "H1", "H2", "T0", "T1")


class ElkhairTheory(TreatmentTheory):
    """The corrected results of Elkhair and Kaddar (2017), for `elkhair2017` with any incidence and treatment.

    Args:
        model: `elkhair2017(...)`; by default, the paper's example.
        params: Values that override the model's, as in `simulate`.

    >>> theory = jaxepi.models.ElkhairTheory()
    >>> theory, all(theory.hypotheses().values())
    (ElkhairTheory(R0 = 4.18629), True)
    """

    _paper = "elkhair2017"
    _free: ClassVar[Mapping[str, str]] = {"infection": "SI", "treatment": "I"}
    _positive = ("A", "d", "sigma")

    @property
    def _population(self) -> float:
        return self._p.A / self._p.d

    @property
    def _removal(self) -> float:
        return self._p.d + self._p.gamma

    @property
    def _weight(self) -> float:
        """w: the infections that it takes to make one infectious case."""
        return (self._p.d + self._p.sigma) / self._p.sigma

    def _inflow(self, states: Mapping[str, np.ndarray]) -> np.ndarray:
        return self._p.sigma * states["E"] - self._removal * states["I"]

    def _per_first_case(self, S: Any) -> np.ndarray:
        """K(S), the limit of f/I as I tends to 0."""
        return self._curves.incidence(S, TINY).value / TINY

    def r0(self) -> float:
        """K(N) / (w (d + gamma + T'(0+))). If the treatment jumps at zero, this is R0 without it."""
        infections = float(self._per_first_case(self._population))
        return infections / (self._weight * (self._removal + self._curves.slope_at_zero))

    def hypotheses(self) -> dict[str, Check]:
        """A numerical search for counterexamples to smoothness, (H0) to (H2), (T0) and (T1). It is not a proof."""
        return dict(self._checks)

    @functools.cached_property
    def _checks(self) -> dict[str, Check]:
        return general_hypotheses(self._curves)

    def equilibria(self) -> list[Equilibrium]:
        """The disease-free equilibrium, then each solution of (3.3), whether or not (T1) holds, by increasing I."""
        p, found = self._p, []
        for level in self._levels:
            I, S = level.I, self._susceptible(level.I, level.treated)
            f = self._curves.incidence(S, I or TINY)
            outflow, latency, by_i = p.d + float(f.by_s if I else 0), p.d + p.sigma, float(f.by_i)
            n = self._removal + (float(self._curves.treatment(I).by_i) if I else self._curves.slope_at_zero)
            a1 = n * latency - p.sigma * by_i + (latency + n) * outflow
            cubic = [1, outflow + latency + n, a1, outflow * latency * n - p.d * p.sigma * by_i]
            polynomial = [1, outflow + latency, outflow * latency] if level.jump else cubic
            state = {"S": S, "E": (self._removal * I + level.treated) / p.sigma, "I": I}
            state["R"] = (p.gamma * I + level.treated) / p.d
            found.append(self._equilibrium("endemic" if I else "disease_free", state, polynomial, level))
        return found

    def _susceptible(self, I: Any, treated: Any) -> Any:
        return self._population - self._weight * (self._removal * I + treated) / self._p.d

    @functools.cached_property
    def _levels(self) -> list[Level]:
        if self._system.flows["infection"].amount.all_jumps or not self._checks["H0"]:
            reason = self._unmet("H0") or "it has a switch that can slide"
            raise InputError(f"ElkhairTheory: (3.3) does not cover this incidence: {reason}. Use jaxepi.equilibria.")

        def growth(I: Any, treated: Any) -> Any:
            infections = self._curves.incidence(np.maximum(self._susceptible(I, treated), 0), I).value
            return (infections - self._weight * (self._removal * I + treated)) / I

        return [self._disease_free, *self._curves.levels(growth)]

    def lyapunov(self, at: States, kind: Literal["disease_free", "endemic"] | None = None) -> Lyapunov:
        """A Lyapunov function and its time derivative. It warns where the paper does not show that it falls.

        Args:
            at: A solution of the same model with the same parameters, or a dict with values of S, E and I.
            kind: W0 of Theorem 4.1 (`disease_free`) or V of (7.1) (`endemic`). By default, V if R0 > 1.
        """
        chosen = self._choose(kind, ("disease_free", "endemic"))
        d, w, (S, E, I, treated) = self._p.d, self._weight, self._states(at, "SEI")
        f = self._curves.incidence(S, I).value
        if chosen == "disease_free":
            self._doubt(self._supercritical() or self._unmet(*_MONOTONE))
            N, K = self._population, self._per_first_case
            with np.errstate(divide="ignore", invalid="ignore"):
                share, value = K(N) / K(S), integral(lambda x: 1 - K(N) / K(x), N, S) + E + w * I
                return Lyapunov(value, d * (1 - share) * (N - S) + share * f - w * (self._removal * I + treated))

        point = self._endemic()
        self._doubt(self._unmet(*_MONOTONE))
        S_star, E_star, I_star = (point.state[name] for name in "SEI")
        f_star = self._curves.incidence(S_star, I_star).value

        def ratio(x: Any) -> np.ndarray:
            return f_star / self._curves.incidence(x, I_star).value

        with np.errstate(divide="ignore", invalid="ignore"):
            value = integral(lambda x: 1 - ratio(x), S_star, S) + volterra(E, E_star) + w * volterra(I, I_star)
            s, e, i, g = ratio(S), E / E_star, I / I_star, f / f_star
            gap = np.where(I > 0, treated / I, self._curves.slope_at_zero) - point.treated / I_star
            means = d * (S_star - S) * (1 - s) + f_star * (3 - s + g * s - i - e / i - g / e)
        return Lyapunov(value, means - w * gap * (I - I_star))

    def jacobian(self, at: States) -> np.ndarray:
        """J in (S, E, I), on the last two axes. `second_compound` of it is the paper's J^[2]."""
        return self._jacobian(*self._states(at, "SEI")[::2])

    def _jacobian(self, S: np.ndarray, I: np.ndarray) -> np.ndarray:
        p, f, n = self._p, self._curves.incidence(S, I), self._removal + self._curves.treatment(I).by_i
        entries = (-p.d - f.by_s, 0, -f.by_i, f.by_s, -p.d - p.sigma, f.by_i, 0, p.sigma, -n)
        return np.stack(np.broadcast_arrays(*entries), -1).reshape(*S.shape, 3, 3)

    def lozinskii(self, at: States) -> Lozinskii:
        """The terms of the geometric approach of section 6, along a solution or at a dict of S, E and I.

        `matrix` is B = P' P^-1 + P J^[2] P^-1 with P = diag(1, E/I, E/I), and `measure` its Lozinskii measure
        in the norm max(|x1|, |x2| + |x3|). Under the hypotheses, `measure <= max(g1, g2) <= bound = E'/E - d`.
        """
        p, (S, E, I, treated) = self._p, self._states(at, "SEI")
        self._doubt(self._unmet("smooth", *_MONOTONE))
        f, slope = self._curves.incidence(S, I), self._curves.treatment(I).by_i
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = f.value / E - p.d - p.sigma
            drift = growth - (p.sigma * E - self._removal * I - treated) / I
            P = np.stack(np.broadcast_arrays(1.0, E / I, E / I), -1)
            B = P[..., :, None] * second_compound(self._jacobian(S, I)) / P[..., None, :]
            B += drift[..., None, None] * np.diag([0, 1, 1])
            size = np.abs(B)
            columns = np.maximum(B[..., 1, 1] + size[..., 2, 1], B[..., 2, 2] + size[..., 1, 2])
            measure = np.maximum(B[..., 0, 0] + size[..., 0, 1:].max(-1), size[..., 1:, 0].sum(-1) + columns)
            bound = growth - p.d
            return Lozinskii(
                B, measure, bound - f.by_s + (f.by_i * I - f.value) / E, bound + treated / I - slope, bound
            )

    def _saturated(self) -> tuple[float, float, float]:
        """beta, r and k, for bilinear incidence with either form of saturated treatment."""
        for kind, rate in (("saturated", {"k": 1}), ("half_saturation", {"omega": 1})):
            known, _ = unpack(elkhair2017(incidence=incidence("bilinear"), treatment=treatment(kind, r=1, **rate)))
            flows = self._system.flows
            if all(name in flows and flows[name].amount.key == known.flows[name].amount.key for name in self._free):
                beta, r, last = (float(self._values[name]) for name in ("beta", "r", *rate))
                if r >= 0 and (last > 0 or (last == 0 and kind == "saturated")):
                    return (beta, r, last) if kind == "saturated" else (beta, r / last, 1 / last)
        raise InputError(
            'ElkhairTheory: this closed form is for incidence("bilinear") with treatment("saturated") or '
            'treatment("half_saturation"), with positive values. For others, use continuation.'
        )

    def quadratic(self) -> tuple[float, float, float]:
        """For bilinear incidence and saturated treatment: the polynomial whose positive roots are the endemic I."""
        (beta, r, k), d, m, C = self._saturated(), self._p.d, self._removal, self._p.A / self._weight
        return beta * m * k, beta * (m + r) + d * m * k - beta * C * k, d * (m + r) - beta * C

    def backward(self) -> bool:
        """For bilinear incidence and saturated treatment: whether endemic equilibria exist for some R0 < 1."""
        _, r, k = self._saturated()
        return r * k * self._p.A / self._weight > (self._removal + r) ** 2

    def thresholds(self) -> dict[str, float]:
        """For bilinear incidence and saturated treatment: `beta_1`, where R0 = 1, and the fold if there is one."""
        (_, r, k), d, m, C = self._saturated(), self._p.d, self._removal, self._p.A / self._weight
        found = {"beta_1": d * (m + r) / C}
        if self.backward():
            beta = d * m * k / (m + (math.sqrt(k * C) - math.sqrt(r)) ** 2)
            I = (math.sqrt(r * k * C) - m - r) / (m * k)
            found |= {"beta_fold": beta, "I_fold": I, "R0_fold": beta / found["beta_1"]}
        return found
