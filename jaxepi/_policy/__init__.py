"""Outcomes of a run, and the policies that are best for them."""

from .comparison import Comparison, compare
from .evaluation import outcomes
from .frontier import Tradeoff, tradeoff
from .optimization import optimize
from .result import Policy

__all__ = ["Comparison", "Policy", "Tradeoff", "compare", "optimize", "outcomes", "tradeoff"]
