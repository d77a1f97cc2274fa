"""A leap in which each person leaves a compartment by one of its exits or stays: a multinomial draw.

Nobody leaves who is not there, so counts stay whole and never go negative. Two things make the mean right to second
order in the step, where plain Euler-multinomial leaps are right to first: the hazards are those expected half way
through, and those who arrive during the step face them for half of it.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model import Sides
from .binomial import CROWD, binomial
from .leaps import mean_rates, noise_levels, on_channels
from .process import Process, Run
from .structure import Wiring


def leap(process: Process, run: Run, sides: Sides, rates: Array, length: Array, key: Array) -> Run:
    wiring, size = process.structure.wiring, process.system.size
    middle = run.y + wiring.effect(_expected(wiring, run.y, rates, length / 2))
    rates = mean_rates(process, run, middle, sides, length)
    run = process.check_rates(run, lax.stop_gradient(rates), jnp.inf)
    if process.method.scored:
        run = run._replace(score=run.score + length * jnp.sum(jnp.where(rates == 0, rates, 0.0)) * np.array([0.0, 1.0]))
    rates = jnp.where(rates > 0, rates, 0.0)
    if process.method.noise:
        rates *= on_channels(
            process, _gamma_noise(jax.random.fold_in(key, 2**31), noise_levels(process, run), length), 1.0
        )
    hazards = _ratio(rates, wiring.at(middle, wiring.source, 1.0))
    born = wiring.source < 0

    def stage(carry: tuple[Array, Array], index: Array) -> tuple[tuple[Array, Array], Array]:
        exposure = hazards * jnp.where(index == 0, length, jnp.where(born, 0.0, length / 2))
        moved, score = _multinomial(wiring, jax.random.fold_in(key, index), carry[0], exposure, process.method.scored)
        return (wiring.collect(moved, wiring.target)[:size], carry[1] + score), moved

    (_, score), moved = lax.scan(stage, (lax.stop_gradient(run.y[:size]), jnp.zeros(())), jnp.arange(2))
    return run._replace(y=run.y + wiring.effect(moved.sum(axis=0)), score=run.score + score * np.array([1.0, 0.0]))


def _ratio(above: Array, below: Array) -> Array:
    return jnp.where(below > 0, above / jnp.where(below > 0, below, 1.0), 0.0)


def _expected(wiring: Wiring, y: Array, rates: Array, length: Array) -> Array:
    """About how many move in `length`. No compartment is emptied, so each still has a rate per person."""
    exposure = _ratio(wiring.collect(rates, wiring.source), y) * length
    kept = jnp.where(exposure > 0, _ratio(-jnp.expm1(-jnp.minimum(exposure, 1.0)), exposure), 1.0)
    return rates * length * wiring.at(kept, wiring.source, 1.0)


def _gamma_noise(key: Array, levels: Array, length: Array) -> Array:
    """Gamma white noise averaged over the step: its mean is 1 and its variance `levels**2 / length`."""
    active = (levels > 0) & (length > 0)
    shape = lax.stop_gradient(jnp.where(active, length / levels**2, 1.0))
    draws = [jax.random.gamma(jax.random.fold_in(key, index), shape[index]) for index in range(len(shape))]
    return jnp.where(active, jnp.stack(draws) / shape, 1.0)


def _multinomial(wiring: Wiring, key: Array, people: Array, exposure: Array, scored: bool) -> tuple[Array, Array]:
    """How many take each channel, and the log-probability of that as far as it depends on `exposure`.

    Each compartment's exits are drawn in turn, from those who have not yet left. A birth has a crowd of its own.
    """
    born = wiring.source < 0
    lanes, ranks = np.where(born, len(people) + np.cumsum(born) - 1, wiring.source), wiring.ranks(wiring.source)
    table = np.full((ranks.max() + 1, len(people) + born.sum()), wiring.count)
    table[ranks, lanes] = np.arange(wiring.count)
    exposures = jnp.append(jnp.where(born, exposure / CROWD, exposure), 0.0)[table]
    total = exposures.sum(axis=0)
    shares = exposures * jnp.where(total > 1e-12, _ratio(-jnp.expm1(-total), jnp.maximum(total, 1e-12)), 1.0)

    def exit_(carry: tuple[Array, ...], row: tuple[Array, Array]) -> tuple[tuple[Array, ...], Array]:
        (left, open_, score), (rank, share) = carry, row
        chance = jnp.minimum(_ratio(share, jnp.maximum(open_, share)), 1.0)
        count = binomial(jax.random.fold_in(key, rank), left, lax.stop_gradient(chance))
        if scored:
            chance = jnp.where((chance > 0) & (chance < 1), chance, 0.5)
            score += jnp.sum(count * jnp.log(chance) + (left - count) * jnp.log1p(-chance))
        return (left - count, open_ - share, score), count

    start = (jnp.concatenate([people, jnp.full(born.sum(), CROWD)]), jnp.ones_like(total), jnp.zeros(()))
    (_, _, score), counts = lax.scan(exit_, start, (jnp.arange(len(table)), shares))
    return counts.ravel()[ranks * table.shape[1] + lanes], score
