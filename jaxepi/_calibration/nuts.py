"""numpyro's No-U-Turn sampler, started about the modes of a posterior and compiled once for all chains."""

import functools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._errors import ComputationError
from .._solve.members import usable_cores
from .density import Density, Numbers, prior_derivatives
from .descent import Objective, Probe, descend
from .likelihood import Likelihood

MOST_DOUBLINGS = 10
_CHUNK = 50  # draws between two looks at the progress bar and the keyboard
_RIVAL = 4.0  # modes within this many log units of the best start chains too, so that R-hat can see them


class Chains(NamedTuple):
    """By chain and draw."""

    z: Any
    lp: Any
    diverging: Any
    energy: Any
    n_steps: Any
    acceptance_rate: Any
    step_size: Any


def _probe(likelihood: Likelihood, density: Density, numbers: Numbers, z: np.ndarray) -> Probe:
    """The negative log-posterior, from the fit's own program."""
    u, log_slopes = likelihood.space.scale.bounded(z)
    data, slopes = Objective(likelihood, likelihood.inputs)(u), np.exp(log_slopes)
    value, gradient, hessian = jax.device_get(prior_derivatives(density, z, numbers))
    if not np.isfinite(data.loss - value + hessian.sum()):
        return Probe(z, np.inf, gradient, None)
    information = None
    if data.information is not None:
        information = data.information * np.outer(slopes, slopes) + np.diag(np.abs(hessian.diagonal()))
    return Probe(z, data.loss - float(value), data.gradient * slopes - gradient, information)


def find_starts(
    likelihood: Likelihood, density: Density, numbers: Numbers, guesses: list[np.ndarray], chains: int, rng: Any
) -> tuple[list[Probe], np.ndarray]:
    """A point for each chain, scattered wider than the posterior, and a root of the covariance at its best mode."""
    probe, scale = functools.partial(_probe, likelihood, density, numbers), likelihood.space.scale
    size = len(guesses[0])
    box = np.full(size, -np.inf), np.full(size, np.inf)
    found = [descend(probe, probe(scale.unbounded(u, 1e-4)), box, 1e-3, 200).probe for u in guesses]
    found.sort(key=lambda mode: mode.loss)
    if not np.isfinite(found[0].loss):
        likelihood.require_finite(likelihood.space.from_unit(guesses[0]), "The sampler cannot start.")
        raise ComputationError("The priors give no weight to the values that fit the data. Widen them.")
    root = 0.1 * np.eye(size)
    if found[0].information is not None:
        values, vectors = np.linalg.eigh(found[0].information)
        root = vectors / np.sqrt(np.maximum(values, 0.25))
    modes: list[Probe] = []
    for mode in found:
        distances = [np.linalg.norm(np.linalg.solve(root, mode.u - other.u)) for other in modes]
        if mode.loss < found[0].loss + _RIVAL and min(distances, default=np.inf) > 2:
            modes.append(mode)
    starts = []
    for chain in range(chains):
        mode, shift = modes[chain % len(modes)], 1.5 * root @ rng.standard_normal(size)
        trials = (probe(mode.u + shift / 2**halvings) for halvings in range(20))
        starts.append(next((trial for trial in trials if trial.loss < mode.loss + 10 + 3 * size), mode))
    return starts, root


def _kernels(density: Density, warmup: int, target: float, start: tuple[Any, ...], arguments: Any) -> tuple[Any, Any]:
    """A chain's first state, and the function that moves it on. It samples `w`, where `z = centre + root @ w`."""
    from numpyro.infer.hmc import hmc
    from numpyro.infer.util import ParamInfo

    def potential(numbers: Numbers, centre: Array, root: Array) -> Callable[[Array], Array]:
        return lambda w: -density(centre + root @ w, numbers)

    initialise, move = hmc(potential_fn_gen=potential)
    key, loss, gradient = start
    state = initialise(
        ParamInfo(jnp.zeros_like(gradient), loss, gradient),  # given the derivative, numpyro does not compile another
        num_warmup=warmup,
        step_size=0.5,
        dense_mass=len(gradient) <= 50,
        target_accept_prob=target,
        trajectory_length=None,  # pyright: ignore[reportArgumentType]
        max_tree_depth=MOST_DOUBLINGS,
        model_args=arguments,
        rng_key=key,
    )
    return state, move


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _begin(density: Density, warmup: int, target: float, start: tuple[Any, ...], arguments: Any) -> Any:
    return _kernels(density, warmup, target, start, arguments)[0]


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _advance(density: Density, warmup: int, target: float, state: Any, arguments: Any) -> tuple[Any, Chains]:
    _, move = _kernels(density, warmup, target, (state.rng_key, state.potential_energy, state.z_grad), arguments)

    def draw(state: Any, _: None) -> tuple[Any, Chains]:
        new = move(state, arguments)
        z, size = arguments[1] + arguments[2] @ new.z, state.adapt_state.step_size
        return new, Chains(z, -new.potential_energy, new.diverging, new.energy, new.num_steps, new.accept_prob, size)

    return lax.scan(draw, state, length=_CHUNK)


def run_chains(
    density: Density,
    numbers: Numbers,
    starts: list[Probe],
    root: np.ndarray,
    *,
    n: int,
    warmup: int,
    target: float,
    rng: np.random.Generator,
    advance: Callable[[int], None],
) -> Chains:
    """The draws after warm-up. A chain depends on its own key alone, whichever thread runs it."""
    x64, stopped, compiling = bool(jax.enable_x64.value), threading.Event(), threading.Lock()

    def chain(start: Probe, seed: int) -> Chains | None:
        with jax.enable_x64(x64):  # each thread has a precision of its own
            arguments, chunks = (numbers, *jax.device_put((start.u, root))), []
            first = (jax.random.PRNGKey(seed), np.float64(start.loss), start.gradient @ root)
            # Weak types would differ after the first chunk, and compile the sampler twice.
            state = jax.device_get(_begin(density, warmup, target, first, arguments))
            for done in range(0, warmup + n, _CHUNK):
                if stopped.is_set():
                    return None
                with compiling if not done else threading.Lock():
                    result = _advance(density, warmup, target, state, arguments)
                state, chunk = jax.device_get(result)
                chunks.append(chunk)
                advance(min(_CHUNK, warmup + n - done))
            return jax.tree.map(lambda *parts: np.concatenate(parts)[warmup : warmup + n], *chunks)

    with ThreadPoolExecutor(min(usable_cores(), len(starts))) as pool:
        try:
            chains = list(pool.map(chain, starts, rng.integers(2**31, size=len(starts)).tolist()))
        finally:
            stopped.set()
    return jax.tree.map(lambda *parts: np.stack(parts), *chains)
