"""Runs the experiments on the stochastic model."""

from ..papers.common import main
from . import guo_extinction, large_population

if __name__ == "__main__":
    main(guo_extinction.run, large_population.run, description=__doc__)
