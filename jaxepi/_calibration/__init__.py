"""Observation models, fitting and posteriors."""

from .density import LogDensity
from .draws import Posterior
from .fitting import fit
from .forecast import Forecast
from .observation import Observation
from .profile import Profile
from .result import Fit
from .sampling import posterior

__all__ = ["Fit", "Forecast", "LogDensity", "Observation", "Posterior", "Profile", "fit", "posterior"]
