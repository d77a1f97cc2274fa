"""What a step of a study is given, and what it gives back.

A step is a module of this package with `SECTIONS`, the names of the sections that it reads, and two functions:

- `check(study: Study) -> plan | None` reads its sections and compiles nothing. It runs for every step before any
  step computes, so that a slip in the last section costs no wait. `None` means that the study does not ask for it.
- `run(plan, state: State) -> list[Chapter]` computes.
"""

import dataclasses
import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from .._model import Model
from .._model.calendar import to_dates

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass(frozen=True)
class Table:
    """Written whole to `tables/<name>.csv`, with its index if that has a name. The report shows the first rows."""

    name: str
    caption: str
    frame: "pd.DataFrame"
    shown: bool = True  # if not, the report only lists the file


@dataclasses.dataclass(frozen=True)
class Plot:
    """Written to `figures/<name>.png`, and shown in the report."""

    name: str
    caption: str
    figure: Any  # a matplotlib figure, or axes of one


Block = str | Table | Plot
"""A paragraph of plain text, a table or a plot."""


@dataclasses.dataclass(frozen=True)
class Chapter:
    """One topic of the output. All text is plain: the report escapes it."""

    key: str  # of its entry in results.json
    title: str
    results: Mapping[str, Any]  # may hold arrays, dates and NaN, which is stored as null
    headlines: Sequence[str] = ()  # whole sentences, for the top of the report and for the terminal
    answer: Sequence[Block] = ()
    uncertainty: Sequence[Block] = ()
    diagnostics: Sequence[Block] = ()


@dataclasses.dataclass
class State:
    """What the steps so far have found. A step reads it, and sets what later steps should see."""

    model: Model  # at the fitted values, once there is a fit
    seed: int = 0
    progress: bool = False  # whether to show progress bars
    say: Callable[[str], None] = lambda _: None  # announces a stage that takes a while
    t0: float = 0.0  # when the model starts, which a fit may estimate
    fit: Any = None
    draws: Callable[[jax.Array, int], dict[str, Any]] | None = None  # (key, n) -> `params` with a leading axis of n
    draws_from: str = ""  # completes "draws from ...", as in "the posterior"
    policy: dict[str, Any] | None = None  # the `params` that put the chosen policy in force
    fitted_start: bool = False  # whether a fit sets initial values, which sample paths then round
    horizon: float | None = None  # the last time of the data, or of the policy if there is one

    def key(self, purpose: str) -> jax.Array:
        """A random key that depends on the seed and the purpose alone, not on which other steps ran."""
        key = jax.random.key(self.seed)
        for byte in purpose.encode():
            key = jax.random.fold_in(key, byte)
        return key


def number(value: Any, digits: int = 3) -> str:
    """A number for a reader: `digits` significant digits, but every digit before the point, as in 12,346."""
    value = float(value)
    if not math.isfinite(value):
        return "not available" if math.isnan(value) else "∞" if value > 0 else "-∞"
    if value == 0 or not 1e-4 <= abs(value) < 1e12:
        return f"{value + 0.0:.{digits}g}"
    if value == round(value):
        return f"{value:,.0f}"
    power = int(f"{value:.{digits - 1}e}".partition("e")[2])  # after rounding, so that 99.999 is not 100.0
    return f"{value:,.{max(0, digits - 1 - power)}f}"


def when(time: Any, start_date: datetime.date | None) -> str:
    """A model time for a sentence: "on 27 January 1978", or "at time 6.02" for a model without dates."""
    if start_date is None or not abs(float(time)) < 5e5:
        return f"at time {number(time)}"
    date = to_dates(time, start_date).astype(np.dtype("datetime64[D]")).item()
    return f"on {date.day} {date:%B %Y}" if isinstance(date, datetime.date) else f"at time {number(time)}"
