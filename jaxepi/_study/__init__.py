"""Study files: reading them, and running what they ask for."""

from .file import load
from .results import read_results

__all__ = ["load", "read_results"]
