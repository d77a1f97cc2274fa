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
from ._elkhair import ElkhairTheory
from ._guo import GuoTheory
from ._linear import routh_hurwitz, second_compound
from ._luo import LuoTheory
from ._rates import Rate, combine, incidence, treatment
from ._wang import WangTheory
from ._zhang import ZhangTheory

__all__ = [
    "ElkhairTheory",
    "GuoTheory",
    "LuoTheory",
    "Rate",
    "WangTheory",
    "ZhangTheory",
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
    "routh_hurwitz",
    "second_compound",
    "seir",
    "sir",
    "sis",
    "treatment",
    "wang2014",
    "zhang2014",
    "zhang2015",
]
