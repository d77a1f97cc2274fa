"""One experiment for each of the five papers. `python -m experiments.papers` runs them all."""
