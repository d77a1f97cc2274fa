"""Redraw the figures of the five papers, or show their theorems where they have none."""

from . import elkhair2017, guo2012, luo2011, wang2014, zhang2015
from .common import main

main(guo2012.run, zhang2015.run, wang2014.run, luo2011.run, elkhair2017.run, description=__doc__)
