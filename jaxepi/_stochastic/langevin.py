"""A step of the chemical Langevin equation: along a channel of rate a, `a dt + sqrt(a) dW` people move.

The noise keeps the size that it had at the start of the step. Heun's method is then of second order in the drift
and still converges to Itô's solution.
"""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import Sides
from .leaps import mean_rates, noise_levels, on_channels
from .process import Process, Run
from .structure import Wiring


def leap(process: Process, run: Run, sides: Sides, rates: Array, length: Array, key: Array) -> Run:
    wiring, people = process.structure.wiring, np.arange(len(run.y)) < process.system.size
    # Where a rate is zero its root has no derivative, and there is no noise to differentiate.
    shock = jnp.where(rates > 0, jnp.sqrt(jnp.where(rates > 0, rates, 1.0)), 0.0) * jax.random.normal(key, rates.shape)
    if process.method.noise:
        levels = noise_levels(process, run)
        weather = levels * jax.random.normal(jax.random.fold_in(key, 2**31), levels.shape)
        shock += rates * on_channels(process, weather, 0.0)

    def drift(_t: Array, moved: Array, _args: None) -> Array:
        y = run.y + wiring.effect(moved)
        rates = mean_rates(process, run, jnp.where(people & (y < 0), 0.0, y), sides, length)
        return jnp.where(rates < 0, 0.0, rates)

    # With the noise held, all channels can share the one control sqrt(dt), each scaled by its own normal number.
    noise = diffrax.ControlTerm(lambda *_: shock, lambda start, end: jnp.sqrt(end - start))
    terms, solver = diffrax.MultiTerm(diffrax.ODETerm(drift), noise), diffrax.Heun(scan_kind="lax")  # pyright: ignore
    interval = (terms, jnp.zeros(()), length, jnp.zeros_like(rates), None)
    moved = solver.step(*interval, solver.init(*interval), False)[0]
    return run._replace(y=_stop_at_zero(wiring, run.y, moved, people))


def _stop_at_zero(wiring: Wiring, y: Array, moved: Array, people: np.ndarray) -> Array:
    """The state after the moves, with all that leave a compartment cut in proportion if they would overdraw it.

    What is cut stays out of the other compartment and of the total too, so people are conserved.
    """
    forward, backward = jnp.where(moved < 0, 0.0, moved), jnp.where(moved < 0, -moved, 0.0)
    drawn = wiring.collect(forward, wiring.source) + wiring.collect(backward, wiring.target)
    short = people & (drawn > y)
    share = jnp.where(short, y / jnp.where(short, drawn, 1.0), 1.0)
    forward, backward = forward * wiring.at(share, wiring.source, 1.0), backward * wiring.at(share, wiring.target, 1.0)
    gained = wiring.collect(forward, wiring.target) + wiring.collect(backward, wiring.source)
    return jnp.where(short, 0.0, y - drawn) + gained + wiring.collect(forward - backward, wiring.total)
