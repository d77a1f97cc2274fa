"""Benchmarks beside the peers. `python -m experiments.benchmarks` runs them all."""
