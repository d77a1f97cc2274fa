"""The posterior's log-density, as a plain JAX function."""

import copy
import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from .._model import Model, Params, unpack
from .likelihood import Form, Inputs, Likelihood, log_likelihood
from .observed import Data, Observe
from .priors import Priors, Subject, log_prior, read_priors
from .scale import Scale
from .space import Bounds, as_params


class Numbers(NamedTuple):
    inputs: Inputs
    scale: Scale
    laws: tuple[Any, ...]


@dataclasses.dataclass(frozen=True)
class Density:
    """The static part of a posterior, in unbounded coordinates `z`."""

    form: Form
    subjects: tuple[Subject, ...]

    def prior(self, z: Array, numbers: Numbers) -> tuple[Array, Array]:
        """The log-prior of `z`, with the Jacobian of its coordinates, and the estimates that it stands for."""
        form, scale = self.form, numbers.scale
        u, log_slopes = scale.bounded(z)
        x = scale.from_unit(u)
        total = log_prior(
            form.method.system, form.layout, self.subjects, numbers.laws, x, numbers.inputs.problem.values
        )
        return total + jnp.sum(log_slopes + jnp.log(scale.slopes(x))), x

    def __call__(self, z: Array, numbers: Numbers) -> Array:
        prior, x = self.prior(z, numbers)
        params = as_params(self.form.layout, x, numbers.inputs.problem.values)
        return prior + log_likelihood(self.form, params, numbers.inputs)


def with_priors(likelihood: Likelihood, priors: Priors | None) -> tuple[Likelihood, Density, Numbers]:
    """The density, and the likelihood with its bounds cut down to the support of the priors."""
    system, values = unpack(likelihood.model)
    laws, space = read_priors(system, values, likelihood.space, priors)
    likelihood = copy.copy(likelihood)
    likelihood.space = space
    numbers = Numbers(likelihood.inputs, jax.device_put(space.scale), tuple(laws.values()))
    return likelihood, Density(likelihood.form, tuple(laws)), numbers


_density = jax.jit(Density.__call__, static_argnums=0)
_likelihood = jax.jit(log_likelihood, static_argnums=0)


class LogDensity:
    """The log-posterior as a function of one unconstrained vector, for any JAX sampler or optimiser.

    It takes the arguments of `posterior` that describe the problem. It works under `jax.jit`, `vmap` and `grad`,
    includes the Jacobian of the map onto the bounds, and is -inf where the model cannot be solved.

    Attributes:
        names: What each entry of the vector stands for.
        start: The vector at the model's own values.

    >>> import pandas as pd
    >>> model = jaxepi.Model(parameters={"rate": 1}, initial={"I": 100}, equations={"I": "-rate * I"})
    >>> data = pd.DataFrame({"day": [1, 2, 3, 4], "ill": [62, 35, 24, 12]})
    >>> observe = {"ill": {"mean": "I", "noise": "poisson"}}
    >>> density = jaxepi.LogDensity(model, data, observe, {"rate": [0.01, 100]}, time="day")
    >>> density, density.constrain(np.zeros(1))["rate"].round(6).item()
    (LogDensity(rate; 4 observations), 1.0)
    """

    def __init__(
        self,
        model: Model,
        data: Data,
        observe: Observe,
        bounds: Bounds,
        priors: Priors | None = None,
        *,
        params: Params | None = None,
        time: str | None = None,
        t0: Any = 0.0,
        rtol: float = 1e-8,
        atol: float | None = None,
        solver: Any = "tsit5",
        max_steps: int = 100_000,
    ) -> None:
        solving = {"rtol": rtol, "atol": atol, "solver": solver, "max_steps": max_steps}
        likelihood = Likelihood(model, data, observe, bounds, params=params, time=time, t0=t0, **solving)
        self._likelihood, self._density, self._numbers = with_priors(likelihood, priors)
        self.names: tuple[str, ...] = likelihood.space.labels
        self.start: np.ndarray = self.unconstrain({})

    def __call__(self, z: Any) -> Array:
        if jnp.shape(z) != self.start.shape:
            raise InputError(
                f"expected a vector of {len(self.names)}, not the shape {jnp.shape(z)}. For many, use vmap."
            )
        return _density(self._density, jnp.asarray(z, float), self._numbers)

    def log_likelihood(self, params: Params | None = None) -> Array:
        """The log-likelihood alone at any `params`, in their own units: also the weights of a function."""
        return _likelihood(self._density.form, unpack(self._likelihood.model, params)[1], self._numbers.inputs)

    def constrain(self, z: Any) -> dict[str, Any]:
        """The `params` that vectors along the last axis of `z` stand for."""
        space, z = self._likelihood.space, z if isinstance(z, jax.Array) else np.asarray(z, float)
        return space.params(space.from_unit(space.scale.bounded(z)[0]))

    def unconstrain(self, params: Params) -> np.ndarray:
        """The vector for the given values, with the model's own for those left out."""
        space = self._likelihood.space
        return space.scale.unbounded(space.to_unit(space.vector(params, "params")), margin=1e-12)

    def __repr__(self) -> str:
        names = ", ".join(self.names[:8]) + ", ..." * (len(self.names) > 8)
        return f"LogDensity({names}; {self._likelihood.observed.count} observations)"


@functools.partial(jax.jit, static_argnums=0)
def prior_derivatives(density: Density, z: Array, numbers: Numbers) -> tuple[Array, Array, Array]:
    def slope(z: Array) -> tuple[Array, tuple[Array, Array]]:
        value, gradient = jax.value_and_grad(lambda z: density.prior(z, numbers)[0])(z)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(slope, has_aux=True)(z)
    return value, gradient, hessian
