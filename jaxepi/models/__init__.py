"""The catalogue: ready models, incidence and treatment functions, and the results of the papers behind them."""

import importlib as _importlib
import typing as _typing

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
from ._linear import routh_hurwitz, second_compound
from ._rates import Rate, combine, incidence, treatment

if _typing.TYPE_CHECKING:
    from ._elkhair import ElkhairTheory
    from ._guo import GuoTheory
    from ._luo import LuoTheory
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


def __getattr__(name: str) -> _typing.Any:
    # The theories load on first use, so that listing the models does not wait for the solver and SciPy.
    if name not in __all__:
        raise AttributeError(f"module 'jaxepi.models' has no attribute {name!r}")
    return getattr(_importlib.import_module(f"{__name__}._{name.removesuffix('Theory').lower()}"), name)


def __dir__() -> list[str]:
    return list(__all__)
