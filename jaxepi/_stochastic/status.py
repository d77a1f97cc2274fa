"""How runs ended, in words."""

from typing import Any

import numpy as np

from .._errors import ComputationError, InputError, JaxepiError
from .._model.memory import clock_owners
from .._solve.problem import epsilon
from .._solve.status import BaseStatus
from .counts import not_whole
from .process import Code
from .structure import Method

_REASONS = np.array([code.name.lower() for code in Code])


class Status(BaseStatus):
    """Whether runs succeeded, and if not, why. `str(status)` says what to try, and `status[i]` is that of run i.

    Attributes:
        code: 0 for success. Unlike the rest, it can be read under `jax.jit`.
        time: How far each run got.
        steps: How many events or steps it took.
    """

    def __init__(self, method: Method, code: Any, time: Any, steps: Any, culprit: Any) -> None:
        self.code, self.time, self.steps = code, time, steps
        self._method, self._culprit = method, culprit

    @property
    def reason(self) -> Any:
        """ok, or one of not_whole, negative_rate, not_finite, negative, inexact, max_steps, chatter and bad_*."""
        reasons = _REASONS[np.asarray(self.code)]
        return reasons if np.ndim(reasons) else str(reasons)

    @property
    def culprit(self) -> str | None:
        """The flow, compartment or clock at fault in a single run."""
        system, code, index = self._method.system, Code(int(self.code)), int(self._culprit)
        if code == Code.BAD_CLOCK:
            return clock_owners(system)[index][1]
        if code == Code.BAD_NOISE:
            return self._method.noise[index][0]
        return system.labels[index] if Code.NOT_WHOLE <= code <= Code.INEXACT and index >= 0 else None

    def error(self) -> JaxepiError:
        """What to raise for failed runs. It is bad input if the model cannot be sampled, or no run even began."""
        failed = np.asarray(self.code) != Code.OK
        at_once = np.isin(self.code, (Code.NOT_WHOLE, Code.NEGATIVE_RATE, Code.BAD_NOISE, Code.BAD_TIMES))
        at_once |= (np.asarray(self.steps) == 0) & (np.asarray(self.code) != Code.MAX_STEPS)
        return (InputError if at_once[failed].all() else ComputationError)(str(self))

    def __getitem__(self, run: Any) -> "Status":
        return Status(self._method, self.code[run], self.time[run], self.steps[run], self._culprit[run])

    def _explain(self) -> str:
        system, code, name = self._method.system, Code(int(self.code)), self.culprit
        when = self._when(system)
        what = f"the flow {name!r}" if int(self._culprit) >= system.size else repr(name)
        single = np.asarray(self.time).dtype == np.float32 or epsilon() > 1e-10
        if code == Code.NEGATIVE:
            return (
                f"{name!r} goes negative at {when}, drained by {self._drains()}. Make what leaves it stop when it is "
                f"empty, as in `rate if {str(name).partition('[')[0]} > 0 else 0`."
            )
        if code == Code.INEXACT:
            fix = "Unset JAX_ENABLE_X64 to use float64." if single else "Look for a rate that grows without bound."
            if name is None:
                return f"At {when} events come faster than the clock can tell apart. {fix}"
            largest = "16,777,216, past which float32" if single else "9e15, past which float64"
            return f"At {when} the count of {what} reaches {largest} cannot count single people. {fix}"
        exact = self._method.name == "ssa"
        return {
            Code.OK: "ok",
            Code.NOT_WHOLE: not_whole(name),
            Code.NEGATIVE_RATE: f"The rate of {what} is negative at {when}. A random flow cannot run backward: write "
            "`max(rate, 0)`, and declare the other direction as a flow of its own.",
            Code.NOT_FINITE: f"The rate or value of {what} is not finite (NaN or infinite) at {when}. Look for the log "
            "or root of a negative number, a division by zero, or a parameter that is NaN.",
            Code.MAX_STEPS: f"The run needs more than max_steps {'events' if exact else 'steps'}; it got to {when}. "
            + ('For large counts use method="tau"' if exact else "Pass a longer `leap`")
            + ", or raise max_steps.",
            Code.CHATTER: f"Triggers or switches change without end near {when}. Give the triggers a delay or a "
            "min_duration, or on and off levels that differ.",
            Code.BAD_CLOCK: f"The timing of {name!r} is impossible at {when}. Delays and durations must not be "
            "negative, `every` must be positive, and the times of a series must increase.",
            Code.BAD_TIMES: "The output times must be finite, sorted, and no earlier than t0.",
            Code.BAD_NOISE: f"volatility.{name}: the strength of noise must be finite and not negative.",
        }[code]

    def _drains(self) -> str:
        system = self._method.system
        channels = system.channels({**system.flows, **system.transfers})
        totals = channels.total[channels.source == int(self._culprit)]
        return " or ".join(sorted({repr(system.labels[total]) for total in totals})[:6]) or "a negative transfer"
