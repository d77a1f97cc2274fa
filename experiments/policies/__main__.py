"""Thresholds, deadlines, capacities and smoothing: four studies of treatment policies."""

from ..papers.common import main
from . import guo_deadline, smoothing_miss, wang_capacity, zhang_threshold

main(zhang_threshold.run, guo_deadline.run, wang_capacity.run, smoothing_miss.run, description=__doc__)
