"""Studies of treatment policies. `python -m experiments.policies` runs them all."""
