"""The catalogue: ready models, incidence and treatment functions, and the results of the papers behind them."""

from ._catalogue import (
    catalogue,
    elkhair2017,
    get,
    guo2012,
    hu2012,
    li2013,
    luo2011,
    luo2011_counts,
    seir,
    sir,
    sis,
    wang2014,
    zhang2014,
    zhang2015,
)
from ._rates import Rate, combine, incidence, treatment

__all__ = [
    "Rate",
    "catalogue",
    "combine",
    "elkhair2017",
    "get",
    "guo2012",
    "hu2012",
    "incidence",
    "li2013",
    "luo2011",
    "luo2011_counts",
    "seir",
    "sir",
    "sis",
    "treatment",
    "wang2014",
    "zhang2014",
    "zhang2015",
]
