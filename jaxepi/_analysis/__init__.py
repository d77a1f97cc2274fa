"""What a model does in the long run: R0, equilibria, bifurcations, cycles and basins."""

from .basin_map import basins
from .cycles import Cycle, cycle
from .diagram import Bifurcation, Branch, Diagram, continuation
from .effective import effective_r
from .equilibrium import Equilibria, Equilibrium, equilibria
from .portrait import Portrait, phase_portrait
from .regime_map import Map, regimes
from .reproduction import NextGeneration, elasticities, next_generation, r0

__all__ = [
    "Bifurcation",
    "Branch",
    "Cycle",
    "Diagram",
    "Equilibria",
    "Equilibrium",
    "Map",
    "NextGeneration",
    "Portrait",
    "basins",
    "continuation",
    "cycle",
    "effective_r",
    "elasticities",
    "equilibria",
    "next_generation",
    "phase_portrait",
    "r0",
    "regimes",
]
