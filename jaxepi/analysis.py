"""What any model does in the long run: reproduction numbers, equilibria, bifurcations, cycles and basins."""

from ._analysis import *  # noqa: F403
from ._analysis import __all__ as __all__
