"""Experiments on the stochastic model."""
