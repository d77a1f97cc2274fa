"""The exact (Filippov) and the smoothed ODE, their derivatives, and ensembles."""

from .ensemble import Reduced, ensemble
from .sensitivity import sobol
from .simulate import simulate
from .solution import Solution

__all__ = ["Reduced", "Solution", "ensemble", "simulate", "sobol"]
