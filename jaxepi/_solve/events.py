"""The event log of a solve."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.core import Tracer

from .._errors import InputError, suggest
from .._model import System
from .._model.calendar import to_dates
from .._model.memory import clock_owners
from .._model.point import HELD
from .field import SLIDING
from .loop import LOG_ROWS, Result

if TYPE_CHECKING:
    import pandas as pd

KINDS = ("crossing", "sliding_entry", "sliding_exit", "trigger_on", "trigger_off", "transfer")
_CROSSING, _ENTRY, _EXIT, _ON, _OFF, _TRANSFER = range(len(KINDS))


class Events:
    """What happened during a run: crossings of switches, sliding, triggers and transfers.

    `page(skipped)` solves again with a later page of the log, which is how a run can have any number of events.
    """

    def __init__(self, system: System, result: Result, t0: Any, slideable: int, page: Callable[[int], Result]) -> None:
        self._system, self._result, self._t0, self._slideable, self._page = system, result, t0, slideable, page
        self._names = [
            *system.switches.labels,
            *(name for section, name in clock_owners(system) if section != "series"),
        ]

    def to_dataframe(self) -> "pd.DataFrame":
        """One row for each event, in order: `t`, `kind` and `switch`, and `date` if the model has a start date."""
        import pandas as pd

        if isinstance(self._result.logged, Tracer):
            raise InputError("a table cannot be made under a JAX transformation. Use events.time(kind, ...) there.")
        times, kinds = (np.asarray(array) for array in self._log)
        rows, columns = np.nonzero(kinds >= 0)
        table = pd.DataFrame(
            {
                "t": times[rows],
                "kind": pd.array(np.array(KINDS)[kinds[rows, columns]], dtype="str"),
                "switch": pd.array([self._names[column] for column in columns], dtype="str"),
            }
        )
        if start := self._system.declaration.start_date:
            table["date"] = to_dates(table["t"], start)
        return table

    def time(self, kind: str | None = None, switch: str | None = None, n: int = 0) -> Array:
        """The time of the `n`-th event (from 0) of that kind and switch, or NaN if there is none.

        It has derivatives. Under a JAX transformation it sees the first 63 instants at which anything happens.
        """
        for given, known, what in ((kind, KINDS, "kind"), (switch, self._names, "switch")):
            if given is not None and given not in known:
                raise InputError(f"events: unknown {what} {given!r}. {suggest(given, known)}")
        times, kinds = self._log
        matching = (kinds >= 0 if kind is None else kinds == KINDS.index(kind)) & np.array(
            [switch in (None, name) for name in self._names], bool
        )
        counts = jnp.sum(matching, axis=1)
        after = jnp.cumsum(counts)
        chosen = (after - counts <= n) & (n < after)
        return jnp.sum(jnp.where(chosen, times, 0.0)) * jnp.where(jnp.any(chosen), 1.0, jnp.nan)

    def __len__(self) -> int:
        return int(np.sum(np.asarray(self._log[1]) >= 0))

    def __repr__(self) -> str:
        if isinstance(self._result.logged, Tracer):
            return "Events(not known until the transformed function runs)"
        return repr(self.to_dataframe()) if len(self) else "Events(none)"

    @functools.cached_property
    def _log(self) -> tuple[Any, Any]:
        """The time of each instant in the log, and the kind of event (or -1) at it for each name."""
        system, result, switches = self._system, self._result, self._system.switches
        pages, xp = [result], jnp
        if not isinstance(result.event_times, Tracer):
            pages, xp = [result, *map(self._page, range(LOG_ROWS, int(result.logged), LOG_ROWS))], np
        times = xp.concatenate([page.event_times for page in pages])
        regimes = xp.concatenate([page.event_regimes for page in pages])
        modes, rang = regimes[:, : switches.count], regimes[:, -1:]
        triggers = sum(system.groups.size(block.dims) for block in system.triggers.values())
        on = regimes[:, switches.count : switches.count + triggers] >= HELD

        # The first row is the start, where the run takes its sides without crossing anything.
        before = xp.concatenate([modes[:1], modes[:-1]])
        slideable = np.arange(switches.count) < self._slideable
        kinds = xp.where(
            slideable & (modes == SLIDING), _ENTRY, xp.where(slideable & (before == SLIDING), _EXIT, _CROSSING)
        )
        at_start = (times - self._t0 <= 1e-12 * (result.last_t - self._t0))[:, None]
        entered = xp.cumsum((modes != before) & (kinds == _ENTRY), axis=0) > 0
        kinds = xp.where((modes != before) & switches.logged & (~at_start | entered), kinds, -1)
        was_on = xp.concatenate([on[:1] & False, on[:-1]])
        transfers = triggers + np.arange(len(self._names) - switches.count - triggers)
        columns = [
            kinds,
            xp.where(on == was_on, -1, xp.where(on, _ON, _OFF)),
            xp.where(rang == transfers, _TRANSFER, -1),
        ]
        return times, xp.where((np.arange(len(times)) < result.logged)[:, None], xp.concatenate(columns, axis=1), -1)
