"""`sample`: check what the user gave, run, and raise if that failed."""

import dataclasses
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, Literal

import numpy as np

from .. import _limits
from .._errors import InputError
from .._model import Model, Params
from .._solve.members import check_count, is_traced
from .._solve.problem import Plan
from .._solve.simulate import Smoothing, check_initial, check_times
from .gradients import guarded
from .paths import Member, Sampler, run_all
from .process import Problem
from .request import MAX_STEPS, key_words, resolve, split_params
from .samples import Samples


def sample(
    model: Model,
    ts: Any,
    params: Params | None = None,
    *,
    key: Any,
    n: int,
    method: Literal["ssa", "tau", "sde"] = "ssa",
    t0: Any = None,
    round_initial: bool = False,
    leap: float | None = None,
    volatility: Mapping[str, Any] | None = None,
    smoothing: Smoothing = None,
    peaks: Sequence[str] = (),
    max_steps: int = MAX_STEPS,
    plan: Plan | None = None,
    threads: int | None = None,
    chunk_size: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    throw: bool = True,
) -> Samples:
    """Run a model of flows `n` times by chance, moving whole people at the rates of its flows.

    Comparisons are read as written, so `I > 10` and `I >= 10` differ. Run i depends on the key and on i alone, and
    two policies under one key have the same paths until one of them acts. New numbers do not recompile.

    Args:
        model: A model of flows whose initial values are whole numbers.
        ts: Sorted output times, or dates.
        params: Values that override the model's. One with a further leading axis of length `n` differs by run.
        key: A JAX random key, or a seed.
        n: The number of runs.
        method: `"ssa"` is exact, also when rates vary in time, and its cost grows with the number of events.
            `"tau"` takes multinomial leaps. `"sde"` solves the chemical Langevin equation.
        t0: When the runs start; by default, at `ts[0]`.
        round_initial: Whether to round initial values to the nearest whole number, as fitted ones need.
        leap: The step of `"tau"` and `"sde"`. By default it is the largest power of two under both 1/512 of the run
            and 0.02 over the fastest rate per person at the start.
        volatility: For `"tau"` and `"sde"`, the strength of white noise on the rate of each named flow: a number or an
            expression of parameters. Over a unit of time, the rate's mean is off by that share of it.
        smoothing: The width of a logistic curve that replaces each switch, as in `simulate`.
        peaks: Expressions and conditions to follow for `peak` and `first_time`. Compartments always are.
        max_steps: The most events or steps in one run.
        plan: `"sequential"` (the default on a CPU) or `"batched"`.
        threads: How many to use; by default, one for each usable core.
        chunk_size: How many runs go to a thread or worker at once.
        executor: A `concurrent.futures.Executor` to run the chunks on.
        progress: Whether to show a progress bar.
        throw: Whether a failed run raises. If not, and always under a JAX transformation, it gives NaN from the
            failure on, with `ok` false.

    >>> model = jaxepi.Model(initial={"I": 20}, flows={"recovery": jaxepi.Flow("I", None, "0.5 * I")})
    >>> runs = jaxepi.sample(model, [0, 1, 2], key=jax.random.key(0), n=1000)
    >>> runs["I"].shape
    (1000, 3)
    >>> runs.mean("I").value.round()
    array([20., 12.,  7.])
    """
    n = check_count(n, "n")
    system, values, draws = split_params(model, params, n)
    peaks = [peaks] if isinstance(peaks, str) else peaks
    how, levels, length, widths = resolve(
        system, method, leap=leap, volatility=volatility, smoothing=smoothing, plan=plan, peaks=peaks
    )
    how = dataclasses.replace(how, rounding=bool(round_initial))
    ts, t0 = check_times(system, ts, t0)
    check_initial(system, {**values, **draws})
    if n * len(ts) * system.width > _limits.OUTPUTS:
        raise InputError(
            f"n: {n:,} runs of {len(ts):,} times of {system.width:,} values is over the limit of {_limits.OUTPUTS:,} "
            "outputs. Ask for fewer times; peaks, totals and times of extinction do not depend on them."
        )
    limit = np.int32(check_count(max_steps, "max_steps"))
    problem = Problem({**values, **levels}, ts, t0, key_words(key), length, widths, limit)
    members, problem = guarded(how, Member(np.arange(n, dtype=np.int32), draws), problem)
    options = {"threads": threads, "chunk_size": chunk_size, "executor": executor, "progress": progress}
    samples = Samples(how, members, problem, run_all(Sampler(how), members, problem, **options))
    if throw and not is_traced(samples) and not samples.ok.all():
        raise samples.status.error()
    return samples
