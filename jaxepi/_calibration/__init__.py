"""Observation models, fitting and posteriors."""

from .density import LogDensity
from .draws import Posterior
from .filtering import Filtered, particle_filter
from .fitting import fit
from .forecast import Forecast
from .iterated import StochasticFit, fit_stochastic
from .observation import Observation
from .profile import Profile
from .result import Fit
from .sampling import posterior

__all__ = [
    "Filtered",
    "Fit",
    "Forecast",
    "LogDensity",
    "Observation",
    "Posterior",
    "Profile",
    "StochasticFit",
    "fit",
    "fit_stochastic",
    "particle_filter",
    "posterior",
]
