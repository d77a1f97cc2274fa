"""What sampling needs to know of a model before it has any numbers."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._model import Node, System, Varies
from .._model.graph import Switch, reachable
from .._model.system import Channels, Route
from .._solve.problem import Plan


@dataclasses.dataclass(frozen=True)
class Method:
    """The part of a request that selects the compiled code."""

    system: System
    name: Literal["ssa", "tau", "sde"]
    plan: Plan
    peaks: tuple[str, ...] = ()  # expressions whose maxima are followed besides those of the compartments
    noise: tuple[tuple[str, str | None], ...] = ()  # flows, each with the expression of its noise unless a number
    smoothed: frozenset[str] = frozenset()  # labels of switches
    scored: bool = False  # whether runs carry their log-probability, to be differentiated
    rounding: bool = False  # whether initial values are rounded, rather than refused, if they are not whole

    @property
    def watched(self) -> list[Node]:
        return [self.system.quantity(text) for text in self.peaks]


class Wiring:
    """How people who move along channels change the state vector, without a scatter, which one kernel cannot hold."""

    def __init__(self, channels: Channels, width: int) -> None:
        # These are kept between calls, which may differ in precision.
        self.source, self.target, self.total = (cells.astype(np.int32) for cells in channels)
        self.count, self.width = len(self.source), width

    def ranks(self, cells: np.ndarray) -> np.ndarray:
        """For each channel, how many earlier ones have the same cell."""
        order = np.argsort(cells, kind="stable")
        ranks = np.empty(self.count, int)
        ranks[order] = np.arange(self.count) - np.searchsorted(cells[order], cells[order])
        return np.where(cells >= 0, ranks, 0)

    def collect(self, amounts: Array, cells: np.ndarray) -> Array:
        """For each entry of the state vector, the sum of the amounts of the channels that have it as their cell."""
        ranks, inside = self.ranks(cells), cells >= 0
        if (ranks.max() + 1) * self.width > 16 * self.count + 4096:
            return jax.ops.segment_sum(amounts, np.where(inside, cells, self.width), self.width)
        table = np.full((ranks.max() + 1, self.width), self.count)
        table[ranks[inside], cells[inside]] = np.flatnonzero(inside)
        return jnp.append(amounts, 0.0)[table].sum(axis=0)

    def effect(self, moved: Array) -> Array:
        return self.collect(moved, self.target) - self.collect(moved, self.source) + self.collect(moved, self.total)

    @staticmethod
    def at(entries: Array, cells: np.ndarray, outside: float) -> Array:
        return jnp.where(cells >= 0, entries[np.maximum(cells, 0)], outside)


def switches_in(roots: Iterable[Node], *, jumping: bool = False) -> set[Switch]:
    return {node.data[0] for node in reachable(roots) if node.op == "select" and (node.data[1] or not jumping)}


class Structure:
    """A model's flows, split into those that move people by chance and `counters`, which are only integrated."""

    def __init__(self, system: System, smoothed: frozenset[str]) -> None:
        self.system, self.smoothed = system, smoothed
        self.flows = {name: route for name, route in system.flows.items() if route.source or route.target}
        self.counters = {name: route for name, route in system.flows.items() if name not in self.flows}
        self.rates, self.counted = _amounts(self.flows), _amounts(self.counters)
        idle = Channels(*np.full((3, 1), -1))  # so that there is always a channel to choose
        self.wiring = Wiring(system.channels(self.flows) if self.flows else idle, system.width)

        acting = switches_in([*system.dynamics, *system.conditions])
        timed = [switch for switch in system.switches.all if switch in acting and self.reads_time([switch.surface])]
        # A switch in time alone is found once. One that also reads the state must be looked for after every event.
        self.scheduled = [switch for switch in timed if not self.reads_state([switch.surface])]
        self.moving = [switch for switch in timed if switch not in self.scheduled]
        self.steady = not (self.moving or self.drifts(self.rates))  # the rates are constant between events
        self.curved = self.drifts(self.counted)
        self.has_regimes = bool(system.triggers or system.transfers or system.declaration.series or self.scheduled)
        self.chatters = not smoothed and any(
            self.reads_state([switch.surface]) for switch in switches_in(self.rates, jumping=True)
        )

    def reads_state(self, roots: Iterable[Node]) -> bool:
        return any(node.op in ("state", "total") for node in reachable(roots))

    def reads_time(self, roots: Iterable[Node]) -> bool:
        return any(map(self._runs_with_time, reachable(roots)))

    def drifts(self, roots: Iterable[Node]) -> bool:
        """Whether they change between events while every switch that is not smoothed keeps its side."""
        return any(map(self._runs_with_time, self.smoothly_read(roots)))

    def smoothly_read(self, roots: Iterable[Node]) -> set[Node]:
        pending, seen = list(roots), set()
        while pending:
            if (node := pending.pop()) not in seen:
                seen.add(node)
                smooth = node.op == "select" and node.data[0].label in self.smoothed
                pending.extend(node.inputs if smooth else node.args)
        return seen

    def _runs_with_time(self, node: Node) -> bool:
        return not node.args and bool(node.varies & Varies.TIME or (node.op == "total" and node.data in self.counters))


def _amounts(routes: Mapping[str, Route]) -> list[Node]:
    return [route.amount for route in routes.values()]


@functools.lru_cache(maxsize=256)
def structure_of(system: System, smoothed: frozenset[str] = frozenset()) -> Structure:
    return Structure(system, smoothed)
