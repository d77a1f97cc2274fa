"""The effective reproduction number along a run."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._errors import InputError
from .._model import Node, Point, Sides
from .._solve.loop import Result
from .._solve.problem import Problem, epsilon
from .._solve.solution import Solution, field_of
from .frozen import cells_of, check_size
from .infection import Infection, infection_of
from .matrices import inverse, spectral_radius


def effective_r(
    solution: Solution, *, infected: Sequence[str] | None = None, new_infections: Mapping[str, str] | None = None
) -> Array:
    r"""The effective reproduction number at each output time: the cases that one case would cause if nothing changed.

    It is the spectral radius of the next-generation matrix with every rate held at its present value *per infected
    person*. For standard incidence that is $R_0 S / N$. It is 1 at an endemic equilibrium, and a treatment that
    switches, saturates or slides counts with the rate that it has at the time. Imported cases do not count.

    Args:
        solution: A run of `simulate`, or an ensemble. The model may change with time.
        infected: As for `r0`.
        new_infections: As for `r0`.

    >>> solution = jaxepi.simulate(jaxepi.models.guo2012(), np.linspace(0, 20, 2048))
    >>> np.asarray(jaxepi.analysis.effective_r(solution))[[0, -1]].round(6).tolist()
    [2.25, 1.0]
    """
    if not isinstance(solution, Solution):
        raise InputError(f"effective_r: expected the result of jaxepi.simulate, not {solution!r:.60}.")
    infection = infection_of(solution._method.system, infected, new_infections)
    check_size(infection.system, "the effective number")
    return solution._each(functools.partial(_along, infection))


class _Shared(Point):
    """A point whose divisors are those of another, so that a slope of `I / N` is the `1 / N` that each case has."""

    def __init__(self, actual: Point, y: Array, sides: Sides | None) -> None:
        super().__init__(actual.system, actual.t, y, actual.values, actual.memory, sides, actual.widths)
        self._actual = actual

    def _operate(self, node: Node, *args: Any) -> Any:
        if node.op == "div":
            divisor = self._actual._aligned(node.args[1])
            args = (args[0], jnp.where(divisor == 0, jnp.inf, divisor))  # an empty group infects nobody
        return super()._operate(node, *args)


@functools.partial(jax.jit, static_argnums=0)
def _along(infection: Infection, problem: Problem, result: Result) -> Array:
    system, infected = infection.system, np.flatnonzero(infection.mask)
    rows = np.flatnonzero(cells_of(system, infection.targets)[infected])
    channels = system.channels()
    place = np.full(system.width + 1, len(infected))  # all that is not infected is one more row, which is dropped
    place[infected] = np.arange(len(infected))
    new = np.concatenate(
        [np.zeros(0, bool), *(np.full(system.groups.size(r.dims), r.new_infection) for r in system.flows.values())]
    )
    leaving = np.flatnonzero(place[channels.source] < len(infected))
    source, target = place[channels.source[leaving]], np.where(new, len(infected), place[channels.target])[leaving]
    inflows = {n: r for n, r in system.flows.items() if not r.new_infection and r.source not in infection.infected}

    def gains(point: Point) -> tuple[Array, Array]:
        """New infections, and the rest of what is not a flow out of an infected compartment."""
        terms = point.effect({}, {name: system.quantity(text) for name, text in infection.terms})
        return infection.arrivals(point)[infected], (point.effect(inflows, system.equations) - terms)[infected]

    def at(row: tuple[Array, Array, Array]) -> Array:
        t, y, regime = row
        x = jnp.maximum(y[infected], epsilon() ** 2)
        actual = field_of(system, problem.values, problem.widths, regime).point(t, y)
        seeded = _Shared(actual, y.at[infected].set(x), actual.sides)  # no cases at all is the limit of a few
        F, rest = jax.jacfwd(lambda u: gains(_Shared(actual, y.at[infected].set(u), actual.sides)))(
            0 * x + epsilon() ** 2
        )
        arrivals, change = gains(seeded)
        imports, influx = gains(_Shared(actual, y.at[infected].set(0.0), None))
        # The slopes say whose the new infections are; the rate itself says how many there are.
        imports = jnp.minimum(imports, arrivals)
        told = F @ x > 0
        F = jnp.where(told[:, None], F, (arrivals > imports)[:, None])
        measurable = arrivals - imports > epsilon() ** 0.5 * imports
        F *= jnp.where(measurable, (arrivals - imports) / jnp.where(measurable, F @ x, 1.0), 1.0)[:, None]
        hazards = seeded.rates()[leaving] / x[source]
        V = (
            jnp.zeros((len(infected) + 1, len(infected)))
            .at[source, source]
            .add(hazards)
            .at[target, source]
            .add(-hazards)
        )
        excess = change - jnp.maximum(influx, 0) - rest @ x
        V = V[:-1] - rest - jnp.diag(jnp.where(jnp.abs(excess) > epsilon() ** 0.5 * jnp.abs(change), excess / x, 0.0))
        return spectral_radius(F[rows] @ inverse(V)[:, rows])

    numbers = lax.map(at, (problem.ts, result.ys, result.regimes))
    return numbers * jnp.where(jnp.arange(len(problem.ts)) < result.written, 1.0, jnp.nan)
