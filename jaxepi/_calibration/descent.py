"""Local searches for a maximum within a box."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg.lapack import dgesv  # pyright: ignore[reportAttributeAccessIssue]

from .likelihood import Form, Inputs, Likelihood, log_likelihood
from .scale import Scale
from .space import as_params

Box = tuple[np.ndarray, np.ndarray]
_RIDGE = 1e-9  # in unit coordinates, far less information than tells one end of the range from the other


class Probe(NamedTuple):
    """The negative log-likelihood, with its gradient and Fisher's information in unit coordinates."""

    u: np.ndarray
    loss: float
    gradient: np.ndarray
    information: np.ndarray | None


class Summit(NamedTuple):
    probe: Probe
    converged: bool


@dataclasses.dataclass
class Objective:
    likelihood: Likelihood
    inputs: Inputs
    scored: bool | None = None

    def __call__(self, u: np.ndarray) -> Probe:
        space = self.likelihood.space
        x = space.from_unit(u)
        result, slopes = self.likelihood.evaluate(x, self.inputs, scored=self.scored), space.scale.slopes(x)
        loss, information = -float(np.asarray(result.value)), result.information
        with np.errstate(all="ignore"):
            gradient = -np.asarray(result.gradient) * slopes
            information = None if information is None else np.asarray(information) * slopes * slopes[:, None]
            sound = abs(loss + gradient @ gradient + (0 if information is None else information.trace())) < 1e200
        return Probe(u, loss if sound else np.inf, gradient, information)


def descend(objective: Callable[[np.ndarray], Probe], probe: Probe, box: Box, tolerance: float, steps: int) -> Summit:
    """Search until a further step would gain less than `tolerance` in log-likelihood."""
    if not np.isfinite(probe.loss):
        return Summit(probe, False)
    if probe.information is None:
        return _by_gradient(objective, probe, box, tolerance, steps)
    while True:  # on a kink the learnt curvature can stop a search short, so it starts afresh until that gains nothing
        before = probe.loss
        probe, steps, smooth = _by_scoring(objective, probe, box, tolerance, steps)
        if smooth or not steps or before - probe.loss <= max(tolerance, 1e-6):
            return Summit(probe, smooth or steps > 0)


def _step(curvature: np.ndarray, probe: Probe, free: np.ndarray, damping: float) -> np.ndarray:
    """The damped Newton step in the free coordinates."""
    matrix = curvature * (free & free[:, None])
    matrix.flat[:: len(free) + 1] += damping + _RIDGE + 1e-13 * matrix.diagonal()
    *_, step, singular = dgesv(matrix, -probe.gradient * free)  # NumPy's own wrapper takes ten times as long
    return -probe.gradient * free / matrix.diagonal() if singular else step


def _by_scoring(
    objective: Callable[[np.ndarray], Probe], probe: Probe, box: Box, tolerance: float, steps: int
) -> tuple[Probe, int, bool]:
    """Fisher scoring with Levenberg's damping, turning to BFGS updates near the top (Fletcher and Xu's hybrid).

    The solver gives the whole Jacobian for the price of a gradient, and scoring needs several times fewer steps than
    a library's quasi-Newton method, which cannot use it. Gives the best point, the steps left, and whether the
    gradient vanished.
    """
    (lower, upper), caution, idle = box, 4.0, 0  # no step is longer than 1 / caution
    curvature: Any = probe.information
    for left in reversed(range(steps)):
        u, gradient = probe.u, probe.gradient
        free = ~((u <= lower) & (gradient >= 0) | (u >= upper) & (gradient <= 0))
        if -gradient @ _step(probe.information, probe, free, 0.0) < 2 * tolerance:  # pyright: ignore
            return probe, left + 1, True
        slope = float(np.sqrt(gradient**2 @ free))
        step = _step(curvature, probe, free, caution * slope)
        if (blocked := (u <= lower) & (step < 0) | (u >= upper) & (step > 0)).any():
            step = _step(curvature, probe, free & ~blocked, caution * slope)
        target = np.clip(u + step, lower, upper)
        step = target - u
        bend = step @ curvature @ step
        expected = -gradient @ step - bend / 2
        if not expected > 0:
            caution, idle = 4 * caution, idle + 1
        else:
            trial = objective(target)
            gain, noise = probe.loss - trial.loss, 1e-9 * (100 + abs(probe.loss))
            if expected < noise and abs(gain) < noise:  # lost in the solver's error, which spares the gradient
                gain = -(gradient + trial.gradient) @ step / 2
            far = max(gain, expected) > 0.5 + 1e-3 * abs(probe.loss)
            if np.isfinite(trial.loss) and not far:
                curvature = _updated(curvature, step, trial.gradient - gradient)
            if gain > 0:
                probe, curvature = trial, trial.information if far else curvature
            if gain > 0.6 * expected:
                caution /= 5
            elif gain < 0.2 * expected:
                caution = max(3 * caution, 0.3 * bend / (step @ step) / slope)
            idle = 0 if gain > max(tolerance, noise) else idle + 1
        if idle >= 8 + 12 * (expected > 1e-3) or not left:
            return probe, left, False
    return probe, 0, False


def _updated(curvature: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The BFGS update, with Powell's damping to keep it positive. A step that failed teaches it a kink."""
    image = curvature @ step
    expected, found = step @ image, step @ change
    if not expected > 1e-100:
        return curvature
    if found < 0.2 * expected:
        share = 0.8 * expected / (expected - found)
        change, found = share * change + (1 - share) * image, 0.2 * expected
    return curvature + change[:, None] * (change / found) - image[:, None] * (image / expected)


def _by_gradient(
    objective: Callable[[np.ndarray], Probe], probe: Probe, box: Box, tolerance: float, steps: int
) -> Summit:
    from scipy.optimize import minimize

    best, worst = [probe], probe.loss + abs(probe.loss) + 1

    def loss(u: np.ndarray) -> tuple[float, np.ndarray]:
        trial = objective(u.copy())
        best[0] = min(best[0], trial, key=lambda probe: probe.loss)
        # L-BFGS-B stops at an infinite value, but backs away from a large one.
        return (trial.loss, trial.gradient) if np.isfinite(trial.loss) else (worst, np.zeros(len(u)))

    options = {"maxiter": 10 * steps, "maxcor": 50, "ftol": max(1e-4 * tolerance, 1e-14), "gtol": 1e-7}
    result = minimize(loss, probe.u, jac=True, method="L-BFGS-B", bounds=np.transpose(box), options=options)
    return Summit(best[0], result.get("status") != 1)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _optax_step(
    optimizer: Any, form: Form, state: Any, z: Any, value: Any, slope: Any, scale: Scale, inputs: Any
) -> Any:
    import optax

    def loss(z: Any) -> Any:  # only an optimiser with a line search calls this, and so compiles the solver again
        x = scale.from_unit(scale.bounded(z)[0])
        return -log_likelihood(form, as_params(form.layout, x, inputs.problem.values), inputs)

    extra = {"value": value, "grad": slope, "value_fn": loss}
    updates, state = optax.with_extra_args_support(optimizer).update(slope, state, z, **extra)
    return z + updates, state


def descend_with(optimizer: Any, objective: Objective, u: np.ndarray, tolerance: float, steps: int) -> Summit:
    """Search with an optax optimiser, in coordinates that have no bounds."""
    form, scale, best, idle = objective.likelihood.form, objective.likelihood.space.scale, objective(u), 0
    z = scale.unbounded(u)
    state = optimizer.init(jnp.asarray(z))
    for _ in range(steps):
        u, log_slopes = scale.bounded(z)
        probe = objective(u)
        if not np.isfinite(probe.loss):
            break
        idle = 0 if probe.loss < best.loss - tolerance else idle + 1
        best = min(best, probe, key=lambda probe: probe.loss)
        if idle > 100:
            return Summit(best, True)
        slope = probe.gradient * np.exp(log_slopes)
        z, state = _optax_step(optimizer, form, state, z, probe.loss, slope, scale, objective.inputs)
        z = np.asarray(z)
    return Summit(best, False)
