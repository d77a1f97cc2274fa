"""The exact (Filippov) and the smoothed ODE, their derivatives, and ensembles."""

from .simulate import simulate
from .solution import Solution

__all__ = ["Solution", "simulate"]
