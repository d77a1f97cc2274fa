"""Sample paths of a model of flows: the exact jump process, multinomial leaps and the chemical Langevin equation."""

from .estimates import Estimate, Extinction
from .sample import sample
from .samples import Samples

__all__ = ["Estimate", "Extinction", "Samples", "sample"]
