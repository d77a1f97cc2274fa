"""What the papers' functions return."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


def _listed(values: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.6g}" for name, value in values.items())


@dataclasses.dataclass(frozen=True, repr=False)
class Equilibrium:
    """An equilibrium from a paper's own equations.

    Attributes:
        name: `disease_free` or `endemic`, or the paper's name for it.
        state: The value of each compartment.
        stable: Whether it attracts nearby states, by Routh-Hurwitz. With an eigenvalue of zero this is false.
        sliding: Whether it lies on a jump of the treatment.
        treated: The treatment flow there: Filippov's value, if it slides.
        polynomial: The characteristic polynomial, highest power first, of the system that the paper studies. That
            leaves out R, and on a jump also I.
    """

    name: str
    state: dict[str, float]
    stable: bool
    sliding: bool
    treated: float
    polynomial: tuple[float, ...]

    @property
    def eigenvalues(self) -> np.ndarray:
        """The roots of `polynomial`, by decreasing real part."""
        return np.sort_complex(np.roots(self.polynomial))[::-1]

    def __repr__(self) -> str:
        kind = ("stable" if self.stable else "not stable") + ", sliding" * self.sliding
        return f"Equilibrium({self.name}: {_listed(self.state)}; {kind})"


@dataclasses.dataclass(frozen=True, repr=False)
class Check:
    """A numerical check of a hypothesis. It is true if it found no counterexample, which is not a proof.

    Attributes:
        statement: What was checked.
        counterexample: Where the statement fails, and how, or `None`.
    """

    statement: str
    counterexample: str | None

    def __bool__(self) -> bool:
        return self.counterexample is None

    def __repr__(self) -> str:
        outcome = "no counterexample found, which is not a proof" if self else f"fails: {self.counterexample}"
        return f"Check({self.statement}; {outcome})"


class Lyapunov(NamedTuple):
    """A Lyapunov function and its time derivative, at each of the given states."""

    value: np.ndarray
    derivative: np.ndarray


class Lozinskii(NamedTuple):
    """The geometric approach's matrix B, its Lozinskii measure, the estimates g1 and g2, and the bound E'/E - d."""

    matrix: np.ndarray
    measure: np.ndarray
    g1: np.ndarray
    g2: np.ndarray
    bound: np.ndarray
