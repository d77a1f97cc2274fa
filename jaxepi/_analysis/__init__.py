"""What a model does in the long run: R0, equilibria, bifurcations, cycles and basins."""

from .effective import effective_r
from .equilibrium import Equilibria, Equilibrium, equilibria
from .reproduction import NextGeneration, elasticities, next_generation, r0

__all__ = [
    "Equilibria",
    "Equilibrium",
    "NextGeneration",
    "effective_r",
    "elasticities",
    "equilibria",
    "next_generation",
    "r0",
]
