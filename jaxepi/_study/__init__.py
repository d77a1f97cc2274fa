"""Study files: reading them, and running what they ask for."""

from .file import load

__all__ = ["load"]
