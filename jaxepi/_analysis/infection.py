"""Which compartments are infected, read from the structure of a model and from none of its numbers."""

import dataclasses
import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError, suggest
from .._model import Node, Point, System
from .._model.graph import ABOVE, BELOW, ELEMENTWISE, reachable
from .frozen import cells_of


@dataclasses.dataclass(frozen=True)
class Infection:
    """How infection moves through a model. It is a static argument of compiled code.

    Attributes:
        infected: The compartments on the way from a new infection to the next.
        targets: Those of them that new infections enter.
        susceptible: The compartments that new infections come out of.
        homes: For each compartment that people reach by being infected, where they were before.
        terms: For states with an equation, the part of it that is new infections.
    """

    system: System
    infected: tuple[str, ...]
    targets: tuple[str, ...]
    susceptible: tuple[str, ...]
    homes: tuple[tuple[str, tuple[str, ...]], ...]
    terms: tuple[tuple[str, str], ...]

    @property
    def mask(self) -> np.ndarray:
        return cells_of(self.system, self.infected)

    def arrivals(self, point: Point) -> Array:
        """The rate at which new infections enter each entry of the state."""
        system = self.system
        routes = {name: dataclasses.replace(r, source=None) for name, r in system.flows.items() if r.new_infection}
        return point.effect(routes, {name: system.quantity(text) for name, text in self.terms})[: system.size]

    def susceptible_start(self, x: Array) -> Array:
        """The state `x` with everyone who is or has been infected made susceptible again, in their own group."""
        blocks, groups = self.system.compartments, self.system.groups
        before = {name: groups.align(x[b.cells].reshape(groups.shape(b.dims)), b.dims) for name, b in blocks.items()}
        after = {name: 0.0 if name in (*self.infected, *dict(self.homes)) else before[name] for name in blocks}

        def pooled(name: str, value: Array, common: Collection[str]) -> Array:
            axes = [groups.axes.index(dim) for dim in blocks[name].dims if dim not in common]
            return jnp.sum(value, axes, keepdims=True) if axes else value

        for donor, homes in self.homes:
            common = set(blocks[donor].dims).intersection(*(blocks[home].dims for home in homes))
            empty = sum(pooled(home, before[home], common) for home in homes) == 0
            weights = {home: jnp.where(empty, float(home == homes[0]), before[home]) for home in homes}
            whole = sum(pooled(home, weights[home], common) for home in homes)
            for home in homes:
                after[home] = after[home] + pooled(donor, before[donor], common) * (weights[home] / whole)
        shaped = (after[n] if b.dims else jnp.reshape(after[n], ()) for n, b in blocks.items())
        return jnp.concatenate([groups.spread(v, b.dims).ravel() for v, b in zip(shaped, blocks.values(), strict=True)])


def infection_of(system: System, infected: Any = None, new_infections: Any = None) -> Infection:
    """The structure of infection, from the flows marked `new_infection` or from what the user names."""
    if infected is not None:
        infected = [infected] if isinstance(infected, str) else infected
        if not isinstance(infected, Collection) or not len(infected):
            raise InputError('infected: expected a list of compartments, such as ["E", "I"].')
        for name in infected:
            if not isinstance(name, str) or name not in system.compartments:
                raise InputError(f"infected: {name!r} is not a compartment. {suggest(name, system.compartments)}")
        infected = tuple(name for name in system.compartments if name in infected)
    if new_infections is not None and not isinstance(new_infections, Mapping):
        raise InputError('new_infections: expected an expression for each state, such as {"I": "beta * S * I"}.')
    for name, text in (new_infections or {}).items():
        if name not in system.equations:
            raise InputError(
                f"new_infections: {name!r} has no equation. {suggest(name, system.equations)} "
                "In a model of flows, mark the flow with new_infection = true instead."
            )
        if not set(system.quantity(text, f"new_infections.{name}").dims) <= set(system.compartments[name].dims):
            raise InputError(f"new_infections.{name}: this differs by a group that {name} does not. Sum over it.")
    return _infection(system, infected, tuple(sorted((new_infections or {}).items())))


def known_infection(system: System) -> Infection | None:
    """The structure of infection where the flows tell it."""
    try:
        return infection_of(system)
    except InputError:
        return None


@functools.lru_cache(maxsize=256)
def _infection(system: System, infected: tuple[str, ...] | None, terms: tuple[tuple[str, str], ...]) -> Infection:
    names = list(system.compartments)
    entries = [(r.source, r.target, r.amount) for r in system.flows.values() if r.new_infection and r.target]
    for target, text in terms:
        entries.append((None, target, node := system.quantity(text)))
        read = system.reads([node], "state")
        # A susceptible state loses what the target gains, so its equation reads all that the term does.
        losers = [name for name in sorted(read) if read <= system.reads([system.equations.get(name, node)], "state")]
        entries += [(name, target, node) for name in losers if name in system.equations]
    if not entries:
        raise InputError(
            'an equation does not say which of its terms are new infections. Name them: new_infections = {"I": '
            '"beta * S * I"}.'
            if system.equations
            else "no flow is marked as making new infections. Add new_infection = true to each flow that does."
        )
    targets = {target for _, target, _ in entries}
    susceptible = {source for source, _, _ in entries if source} - targets - set(infected or ())
    others = [route for route in system.flows.values() if route.target and not route.new_infection]
    moves = {(route.source, str(route.target)) for route in others if route.source}
    moves |= {(read, name) for name, node in system.equations.items() for read in system.reads([node], "state")}
    empty = _reach(targets, moves, susceptible)

    # Seed each compartment in turn in a population that has never met the disease, and see what that sets going.
    states = {name: 0.7 * (name not in empty) + 0.01 * np.eye(len(names) + 1)[i + 1] for i, name in enumerate(names)}

    def causes(node: Node, *, either_way: bool = False) -> set[str]:
        size = np.abs(_generic(node, states) + np.zeros(len(names) + 1))
        rise = size[1:] - size[0]
        rising = (np.abs(rise) if either_way else rise) > 1e-9 * size[0]
        return {name for name, rises in zip(names, rising, strict=True) if rises}

    edges = {(route.source, str(route.target)) for route in others if route.source}
    edges |= {(cause, str(route.target)) for route in others for cause in causes(route.amount)}
    edges |= {(cause, name) for name, node in system.equations.items() for cause in causes(node, either_way=True)}
    if infected is None:
        infectious = set().union(*(causes(node) for _, _, node in entries)) - susceptible
        found = _reach(targets, edges, susceptible) & _reach(infectious, {(b, a) for a, b in edges}, susceptible)
        infected = tuple(name for name in names if name in found)
    if not targets & set(infected):
        raise InputError(
            f"new infections enter {', '.join(sorted(targets))}, from where nobody goes on to infect others. Check "
            "which flows are marked new_infection, or name the infected compartments with `infected`."
        )
    homes: dict[str, tuple[str, ...]] = {}
    for target in (name for name in names if name in targets):
        sources = tuple(name for name in names if name in susceptible and (name, target) in (e[:2] for e in entries))
        donors = _reach({target}, moves, susceptible | (targets - {target})) - homes.keys()
        if target in system.equations:
            donors = _conserved_with(system, sources, donors)
        homes |= {name: sources for name in names if name in donors}

    def ordered(chosen: Collection[str]) -> tuple[str, ...]:
        return tuple(name for name in names if name in chosen)

    return Infection(
        system, infected, ordered(targets & set(infected)), ordered(susceptible), tuple(homes.items()), terms
    )


def _reach(start: Iterable[str], edges: Collection[tuple[str, str]], barred: Collection[str]) -> set[str]:
    found = set(start)
    while new := {b for a, b in edges if a in found and b not in barred} - found:
        found |= new
    return found


def _conserved_with(system: System, sources: Sequence[str], donors: set[str]) -> set[str]:
    """Those of the states that count the same people as the sources, which equations show only by a constant sum."""
    states = {name: 0.3 + 0.4 / (index + 1) for index, name in enumerate(system.compartments)}
    change = {name: _generic(node, states) for name, node in system.equations.items()}
    for chosen in (donors, *(donors - {name} for name in sorted(donors))):
        if abs(sum(change.get(name, np.nan) for name in (*sources, *chosen))) < 1e-12:
            return chosen
    return set()


def _generic(root: Node, states: Mapping[str, Any]) -> Any:
    """An expression with arbitrary positive parameters, one group, and every switch partly on.

    What is zero here is zero whatever the parameters, so the answer holds when those are traced too.
    """
    known: dict[Node, Any] = {}
    for node in sorted(reachable([root]), key=lambda node: node.depth):
        args = [known[arg] for arg in node.args]
        if node.op in ("number", "state"):
            value = node.data if node.op == "number" else states[node.data]
        elif node.op == "select":
            value = 0.6 * args[ABOVE] + 0.4 * args[BELOW]
        elif node.op == "where":
            value = 0.6 * args[1] + 0.4 * args[2]
        elif node.op in ("call", "contract"):
            value = functools.reduce(np.multiply, args, 1.0)
        elif node.op in ("sum", "index", "transpose", "floor"):
            value = args[0]
        elif node.op in ELEMENTWISE:
            with np.errstate(all="ignore"):
                value = np.nan_to_num(getattr(np, ELEMENTWISE[node.op])(*args), posinf=1.0, neginf=-1.0)
        else:
            value = 0.1 + 0.2 * int(node.key, 16) / 16 ** len(node.key)
        known[node] = value
    return known[root]
