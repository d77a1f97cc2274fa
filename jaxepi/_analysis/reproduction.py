"""The next-generation matrix, R0 and its elasticities."""

import dataclasses
import enum
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import ComputationError, InputError, suggest
from .._model import Model, Params, Sides, System, Values, initial_state, unpack
from .._solve.members import is_traced
from .._solve.problem import epsilon
from .._solve.simulate import check_initial
from .disease_free import Settled, disease_free, staying
from .frozen import by_name, cells_of, check_size, check_time, point_at, react, spread
from .infection import Infection, infection_of
from .matrices import inverse, spectral_radius


class Fault(enum.IntEnum):
    NONE = 0
    UNSETTLED = 1
    UNDEFINED = 2
    IMPORTED = 3
    STEEP = 4
    TRAPPED = 5


_FAULTS = {
    Fault.UNSETTLED: "without the disease the population does not settle, so there is no one state for it to invade. "
    'Give that state, as in at={"S": 1000}.',
    Fault.UNDEFINED: "a rate is not a number at the disease-free state. Check the parameters, and what is divided by.",
    Fault.IMPORTED: "people enter {infected} even when nobody is infected, so there is no disease-free state and no "
    "R0. Set the imports to 0 in `params`.",
    Fault.STEEP: "a rate has no finite slope as {infected} fall to 0, as with a power below 1, so there is no R0.",
    Fault.TRAPPED: "those in {infected} never all leave, or multiply without new infections, so R0 is not finite. "
    "Check that they can recover or die, and that every flow that infects is marked new_infection.",
}
_BASES = {
    Settled.EQUILIBRIUM: "the disease-free equilibrium",
    Settled.DRAINED: "the wholly susceptible start, since in the long run nobody stays susceptible",
    Settled.GROWING: "the wholly susceptible start, since the population grows without bound",
}


class _Linear(NamedTuple):
    r0: Array
    F: Array
    V: Array
    x: Array
    outcome: Array
    fault: Array


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class NextGeneration:
    """The linearisation of the infected compartments, $x' = (F - V) x$, and what follows from it.

    Attributes:
        r0: The spectral radius of `matrix`.
        matrix: $F V^{-1}$. Entry `[i, j]` is the new infections in `i` that one person entering `j` causes.
        F: The slopes of new infections.
        V: The slopes of all other flows out of the infected compartments, less those into them.
        labels: The infected compartments, in each of their groups, in the order of the matrices.
        state: Where the slopes were taken.
        basis: What that state is, in words.

    >>> jaxepi.analysis.next_generation(jaxepi.models.sir()).labels
    ('I',)
    """

    r0: float
    matrix: np.ndarray
    F: np.ndarray
    V: np.ndarray
    labels: tuple[str, ...]
    state: dict[str, Any]
    basis: str

    def __repr__(self) -> str:
        shown = ", ".join(self.labels[:8]) + ", ..." * (len(self.labels) > 8)
        return f"NextGeneration(R0 = {self.r0:.6g} among {shown}; at {self.basis})"


def r0(
    model: Model,
    params: Params | None = None,
    *,
    t: Any = None,
    at: Mapping[str, Any] | None = None,
    infected: Sequence[str] | None = None,
    new_infections: Mapping[str, str] | None = None,
) -> Array:
    r"""The basic reproduction number: the spectral radius of the next-generation matrix $F V^{-1}$.

    The slopes are taken at the disease-free state, on the side of each switch where a few are infected. So a
    treatment counts with its slope at $0^+$, and a constant one not at all. In a closed population that state is
    the start, with all who are or have been infected made susceptible. Source: van den Driessche and Watmough (2002).

    It works under `jax.jit`, `vmap`, `grad` and `hessian`. There it gives NaN where it would otherwise raise.

    Args:
        model: The model. Its flows that infect are marked `new_infection`.
        params: Values that override the model's.
        t: For a model that changes with time, the time or date at which to hold it.
        at: The uninfected compartments at which to take the slopes, in place of the disease-free equilibrium.
            Those not named keep their values at the wholly susceptible start.
        infected: The infected compartments. By default, those on a path from a new infection to an infectious one.
        new_infections: For a model of equations, the new infections in each, as in `{"E": "beta * S * I"}`.

    >>> print(jaxepi.r0(jaxepi.models.sir(), {"beta": 0.25, "gamma": 0.1}).round(6))
    2.5
    """
    return _checked(*_problem(model, params, t, at, infected, new_infections)).r0


def next_generation(
    model: Model,
    params: Params | None = None,
    *,
    t: Any = None,
    at: Mapping[str, Any] | None = None,
    infected: Sequence[str] | None = None,
    new_infections: Mapping[str, str] | None = None,
) -> NextGeneration:
    """The matrices behind `r0`, and the state at which they hold. The arguments are those of `r0`.

    >>> jaxepi.analysis.next_generation(jaxepi.models.sir())
    NextGeneration(R0 = 3 among I; at the disease-free equilibrium)
    """
    infection, *numbers = _problem(model, params, t, at, infected, new_infections)
    if is_traced(numbers):
        raise InputError("next_generation cannot run under a JAX transformation. Use jaxepi.r0 there.")
    found, system = jax.device_get(_checked(infection, *numbers)), infection.system
    return NextGeneration(
        float(found.r0),
        np.linalg.solve(found.V.T, found.F.T).T,
        found.F,
        found.V,
        tuple(system.labels[index] for index in np.flatnonzero(infection.mask)),
        by_name(system, found.x),
        _BASES[Settled(int(found.outcome))] if at is None else "the given state",
    )


def elasticities(
    model: Model,
    params: Params | None = None,
    *,
    t: Any = None,
    at: Mapping[str, Any] | None = None,
    infected: Sequence[str] | None = None,
    new_infections: Mapping[str, str] | None = None,
) -> dict[str, Any]:
    r"""The elasticity $(p / R_0)\, \partial R_0 / \partial p$ of each parameter: the percent that R0 moves per percent.

    A parameter that differs by group has one for each group. The arguments are those of `r0`.

    >>> {name: round(value, 6) for name, value in jaxepi.analysis.elasticities(jaxepi.models.sir()).items()}
    {'beta': 1.0, 'gamma': -1.0}
    """
    problem = _problem(model, params, t, at, infected, new_infections)
    found = _elasticities(*problem)
    if is_traced(found):
        return found
    found = jax.device_get(found)
    if not all(np.isfinite(value).all() for value in found.values()):
        raise ComputationError(f"R0 is {float(_checked(*problem).r0):g}, and has no elasticities at these values.")
    return {name: found[name] if found[name].ndim else float(found[name]) for name in model.parameters}


def _problem(model: Model, params: Any, t: Any, at: Any, infected: Any, new_infections: Any) -> tuple[Any, ...]:
    system, values = unpack(model, params)
    infection = infection_of(system, infected, new_infections)
    check_size(system, "R0")
    check_initial(system, values)
    return infection, values, check_time(system, t, "one R0"), None if at is None else _read_state(infection, at)


def _read_state(infection: Infection, at: Any) -> dict[str, Any]:
    system = infection.system
    if not isinstance(at, Mapping):
        raise InputError('at: expected values by compartment, such as {"S": 1000}.')
    for name in at:
        if name not in system.compartments:
            raise InputError(f"at: {name!r} is not a compartment. {suggest(name, system.compartments)}")
    blocks = system.compartments
    return {name: system.groups.read(value, blocks[name].dims, f"at.{name}") for name, value in at.items()}


def _checked(infection: Infection, values: Values, t: Any, at: Any) -> _Linear:
    found = _linearise(infection, values, t, at)
    if not is_traced(found) and (fault := Fault(int(found.fault))):
        error = ComputationError if fault in (Fault.UNSETTLED, Fault.UNDEFINED) else InputError
        raise error(_FAULTS[fault].replace("{infected}", ", ".join(infection.infected)))
    return found


@functools.partial(jax.jit, static_argnums=0)
def _elasticities(infection: Infection, values: Values, t: Any, at: Any) -> dict[str, Array]:
    parameters = {name: values[name] for name, _ in infection.system.declaration.parameters}
    slopes = jax.grad(lambda chosen: jnp.log(_linearise(infection, values | chosen, t, at).r0))(parameters)
    # A limit that is infinite, and so never reached, has no effect.
    return {name: jnp.where(jnp.isinf(value), 0.0, value * slopes[name]) + 0.0 for name, value in parameters.items()}


@functools.partial(jax.jit, static_argnums=0)
def _linearise(infection: Infection, values: Values, t: Any, at: dict[str, Any] | None) -> _Linear:
    system, infected = infection.system, np.flatnonzero(infection.mask)
    start = infection.susceptible_start(initial_state(system, t, values)[: system.size])
    if at is None:
        base = disease_free(infection, values, t, start)
    else:
        for name, value in at.items():
            start = start.at[system.compartments[name].cells].set(jnp.ravel(value))
        base = staying(infection, values, t, start)

    def slopes(few: Array) -> tuple[Array, Array]:
        seeded = base.x + few * infection.mask
        on = react(point_at(system, t, values, seeded, base.on), base.on)
        sides = invading_sides(system, t, values, seeded, on, infection.mask)
        sides = Sides(*(jnp.where(jnp.isnan(base.weights), side, base.weights) for side in sides))

        def gains(u: Array) -> tuple[Array, Array]:
            point = point_at(system, t, values, base.x + spread(u, infection.mask), on, sides)
            return infection.arrivals(point)[infected], point.change()[infected]

        new, net = jax.jacfwd(gains)(seeded[infected])
        return new, new - net

    # The limit from above, taken at two sizes. They differ only where it is 0 or infinite.
    Fs, Vs = jax.vmap(slopes)(jnp.array([epsilon() ** 2.5, epsilon() ** 2]))
    rows = np.flatnonzero(cells_of(system, infection.targets)[infected])
    all_stays = jax.vmap(inverse)(Vs)
    matrix, coarser = Fs[:, rows] @ all_stays[:, :, rows]
    F, V, stays = Fs[0], Vs[0], all_stays[0]
    steep, flat = jnp.abs(matrix) > 1.01 * jnp.abs(coarser), jnp.abs(coarser) > 1.01 * jnp.abs(matrix)
    # One case in an empty group is all of that group, and so infinitely infectious. But no case can arise there.
    steep &= jnp.abs(matrix) > epsilon() ** 0.5
    unreached = jnp.all(matrix == 0, axis=1)
    radius = spectral_radius(jnp.where(steep | flat, 0.0, matrix))
    imports = point_at(system, t, values, base.x, base.on).change()[infected]
    faults = {
        Fault.UNDEFINED: ~jnp.all(jnp.isfinite(F + V)) | jnp.any(jnp.isnan(imports)),
        Fault.IMPORTED: jnp.any(imports > 0),
        Fault.UNSETTLED: base.outcome == Settled.NEVER,
        Fault.STEEP: jnp.any(steep & ~unreached),
        Fault.TRAPPED: ~jnp.all(jnp.sum(stays, axis=0) > 0)
        | ~(jnp.max(jnp.diag(jnp.abs(V) @ jnp.abs(stays))) < 0.01 / epsilon()),
    }
    fault = jnp.int32(Fault.NONE)
    for code, holds in reversed(faults.items()):
        fault = jnp.where(holds, int(code), fault)
    return _Linear(radius * jnp.where(fault == 0, 1.0, jnp.nan), F, V, base.x, base.outcome, fault)


def invading_sides(system: System, t: Any, values: Values, x: Array, on: Array, infected: np.ndarray) -> Sides:
    """The side of each switch at `x`, or where it is on the surface, the side to which more infection moves it."""
    surfaces, rises = jax.jvp(lambda x: point_at(system, t, values, x, on).surfaces(), (x,), (infected * 1.0,))
    height = jnp.where(surfaces == 0, rises, surfaces)
    return Sides((height > 0).astype(float), (height >= 0).astype(float))
