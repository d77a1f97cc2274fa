"""Data files as agencies publish them, read into a table indexed by time."""

from jaxepi._data.read import read_data

__all__ = ["read_data"]
