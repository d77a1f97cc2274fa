"""Models: expressions, flows, groups, and the switches found in them. No solver lives here."""

from .declaration import Values
from .graph import Node, Varies
from .model import Model, Params, dims_of, unpack
from .parts import By, Flow, Series, Transfer, Trigger
from .point import Memory, Point, Sides, initial_state
from .system import System

__all__ = [
    "By",
    "Flow",
    "Memory",
    "Model",
    "Node",
    "Params",
    "Point",
    "Series",
    "Sides",
    "System",
    "Transfer",
    "Trigger",
    "Values",
    "Varies",
    "dims_of",
    "initial_state",
    "unpack",
]
