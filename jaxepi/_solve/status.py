"""How a solve ended, in words."""

import abc
from collections.abc import Callable
from typing import Any

import numpy as np
from jax.core import Tracer

from .._model import Point, System
from .._model.calendar import to_dates
from .._model.memory import clock_owners
from .cursor import Code

_REASONS = np.array([code.name.lower() for code in Code if code >= 0])


class BaseStatus(abc.ABC):
    """How one run or many ended, for any method."""

    code: Any
    time: Any

    @abc.abstractmethod
    def __getitem__(self, run: Any) -> "BaseStatus": ...

    @abc.abstractmethod
    def _explain(self) -> str: ...

    def __repr__(self) -> str:
        return f"Status({self})"

    def __str__(self) -> str:
        if isinstance(self.code, Tracer):
            return "not known until the transformed function runs"
        if not np.ndim(self.code):
            return self._explain()
        failed = np.argwhere(np.asarray(self.code) != Code.OK)
        if not len(failed):
            return "ok"
        first = tuple(failed[0].tolist())
        return f"{len(failed)} of {np.size(self.code)} runs failed. Run {', '.join(map(str, first))}: {self[first]}"

    def _when(self, system: System) -> str:
        when = f"t = {float(self.time):.8g}"
        if (start := system.declaration.start_date) and abs(float(self.time)) < 1e6:
            when += f" ({to_dates(self.time, start).astype('datetime64[D]')})"
        return when


class Status(BaseStatus):
    """Whether a solve succeeded, and if not, why. For many runs, `reason` and `time` are arrays.

    `str(status)` says what went wrong, when, at which switch or flow, and what to try. `status[i]` is that of run i.

    Attributes:
        code: 0 for success. Unlike the rest, it can be read under `jax.jit`.
        time: How far the solve got.
        steps: How many steps it tried.
    """

    def __init__(self, system: System, code: Any, time: Any, steps: Any, culprit: Any, point: Callable[..., Point]):
        self.code, self.time, self.steps = code, time, steps
        self._system, self._culprit, self._point = system, culprit, point

    @property
    def reason(self) -> Any:
        """`"ok"`, or the kind of failure, such as `"chatter"`, `"not_unique"`, `"negative"` or `"blow_up"`."""
        reasons = _REASONS[np.asarray(self.code)]
        return reasons if np.ndim(reasons) else str(reasons)

    @property
    def culprit(self) -> str | None:
        """The switch, flow or compartment at fault in a single run."""
        system, code, index = self._system, Code(int(self.code)), int(self._culprit)
        clocks = [name for _, name in clock_owners(system)]
        if code in (Code.OK, Code.BAD_TIMES):
            return None
        if code == Code.BAD_VALUE:
            return sorted(self._point().values)[index]
        if code in (Code.NOT_UNIQUE, Code.CHATTER):
            return [*system.switches.labels, *clocks][index]
        return clocks[index] if code == Code.BAD_CLOCK else system.labels[index]

    def __getitem__(self, run: Any) -> "Status":
        fields = (self.code[run], self.time[run], self.steps[run], self._culprit[run])
        return Status(self._system, *fields, lambda *inner: self._point(run, *inner))

    def _explain(self) -> str:
        system, code, name = self._system, Code(int(self.code)), self.culprit
        when = self._when(system)
        what = f"the flow {name!r}" if int(self._culprit) >= system.size else repr(name)
        stiff = 'If the model is stiff (it has very fast rates), pass solver="kvaerno5"'
        if code == Code.NEGATIVE:
            return (
                f"{name!r} goes negative at {when}{self._drain()}. Make what leaves it stop when it is empty, as in "
                f"`rate if {str(name).partition('[')[0]} > 0 else 0`, or give it an equation if it may be negative."
            )
        return {
            Code.OK: "ok",
            Code.NOT_UNIQUE: f"The solution is not unique at {when}: the run is on the switch `{name}`, and both sides "
            "lead away from it. Start a little to one side.",
            Code.CHATTER: f"Switching accumulates without end (Zeno chatter) near {when}, at `{name}`. Give the switch "
            "memory with a trigger whose on and off levels differ, or pass smoothing=width.",
            Code.NOT_FINITE: f"The rate or value of {what} is not finite (NaN or infinite) at {when}. Look for the log "
            "or root of a negative number, or a division by zero.",
            Code.BLOW_UP: f"The solution blows up at {when}: {what} grows without bound. Check the signs and sizes of "
            "the rates.",
            Code.STALLED: f"The step size fell to nothing at {when}, where {what} changes too abruptly. Look for a "
            f"rate that tends to infinity. {stiff}.",
            Code.MAX_STEPS: f"The solve used all {int(self.steps):,} steps by {when}, held back by {what}. {stiff}; "
            "otherwise raise max_steps, or widen any smoothing.",
            Code.BAD_CLOCK: f"The timing of {name!r} is impossible at {when}. Delays and durations must not be "
            "negative, `every` must be positive, and the times of a series must increase.",
            Code.BAD_VALUE: f"The value of {name!r} is NaN. Give it a number.",
            Code.BAD_TIMES: "The output times must be finite, sorted, and no earlier than t0.",
        }[code]

    def _drain(self) -> str:
        """Names what takes people out of the compartment at fault."""
        system, cell = self._system, int(self._culprit)
        channels, rates = system.channels(), np.asarray(self._point().rates())
        losses = np.where(channels.source == cell, rates, 0) - np.where(channels.target == cell, rates, 0)
        moves = system.channels(system.transfers)
        transfers = sorted({system.labels[total] for total in moves.total[moves.source == cell]})
        causes = [f"the flow {system.labels[channels.total[losses.argmax()]]!r}"] if (losses > 0).any() else []
        causes += [f"the transfer {name!r}" for name in transfers]
        return f", drained by {' or '.join(causes)}" if causes else ""
