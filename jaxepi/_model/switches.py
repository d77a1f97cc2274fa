"""The switches that a solver must follow, laid out as one flat vector."""

from collections.abc import Iterable

import numpy as np

from .. import _limits
from .._errors import InputError
from .graph import ABOVE, ON, Node, Switch, Varies, by_key, reachable
from .lowering import Scope

_TRANSCENDENTAL = ("sin", "cos", "exp", "log", "tanh", "pow", "sqrt", "call")


def _selects(roots: Iterable[Node]) -> list[Node]:
    return [node for node in reachable(roots) if node.op == "select"]


class Switches:
    """One entry for each switch in each of its groups. Those that can slide come first.

    Attributes:
        cells: The entries of each switch.
        count: The number of entries.
        slideable: How many can slide: the dynamics jump across them and they lie in the state.
        labels: The name of each entry.
        on_state: Which entries lie in the state, as opposed to in time alone.
        in_trigger: Which a trigger reads.
        logged: Which the event log shows: all but those that only triggers read.
        inclusive: Which count a point on the surface as above it, as `I >= c` does.
        may_rest: Which can stop moving on their level, since they read a series, a trigger or another switch.
        inner_kinks: Which are only a `min`, `max` or `abs`, and stand within the surface of another.
        entangled: The indices of slideable entries in which the dynamics are not linear.
        affine: Whether no term of the dynamics holds two slideable switches.
        rational: Whether the surfaces, and the dynamics if they can slide, use only arithmetic.
        floors: For each switch that is a compartment against zero, that compartment.
    """

    def __init__(
        self, scope: Scope, dynamics: Iterable[Node], conditions: Iterable[Node], defined: Iterable[Node]
    ) -> None:
        groups, dynamics = scope.graph.groups, tuple(dynamics)
        acting, triggering, shown = _selects(dynamics), _selects(conditions), _selects(defined)
        jumping = frozenset().union(*(node.all_jumps for node in dynamics))
        # A surface that itself jumps with other switches would slide in a way that Filippov leaves open.
        self.sliding = tuple(switch for switch in by_key(jumping) if not switch.surface.all_jumps)
        others = {node.data[0] for node in (*acting, *triggering, *shown)} - set(self.sliding)
        self.all = (*self.sliding, *by_key(others))
        self.count = sum(groups.size(switch.dims) for switch in self.all)
        if self.count > _limits.SWITCHES:
            raise InputError(
                f"the model has {self.count:,} switches, counting each group, over the limit of "
                f"{_limits.SWITCHES:,}. Put thresholds on sums over groups, or give a schedule as a series."
            )
        self.cells: dict[Switch, slice] = {}
        start = 0
        for switch in self.all:
            self.cells[switch] = slice(start, start := start + groups.size(switch.dims))
        self.slideable = sum(groups.size(switch.dims) for switch in self.sliding)
        self.labels = [label for s in self.all for label in groups.cells(s.label + " " * bool(s.dims), s.dims)]
        self.on_state = self.mask(switch for switch in self.all if switch.surface.varies & Varies.STATE)
        self.in_trigger = self.mask(node.data[0] for node in triggering)
        self.logged = self.mask(node.data[0] for node in (*acting, *shown))
        self.inclusive = ~self.mask(node.data[0] for node in acting if node.args[ON] is not node.args[ABOVE])
        self.may_rest = self.mask(s for s in self.all if s.surface.varies & Varies.REGIME and not s.surface.all_jumps)
        jumps = {node.data[0] for node in (*acting, *triggering, *shown) if node.data[1]}
        self.inner_kinks = self.mask({node.data[0] for node in _selects(s.surface for s in self.all)} - jumps)
        self.entangled = np.flatnonzero(self.mask(scope.graph.entangled & set(self.sliding)))
        self.affine = not len(self.entangled) and not any(map(_couples_switches, reachable(dynamics)))
        surfaces = (switch.surface for switch in self.all)
        self.rational = not any(
            node.op in _TRANSCENDENTAL and node.varies & Varies.CONTINUOUSLY
            for node in reachable((*surfaces, *(dynamics if self.sliding else ())))
        )
        self.floors = {switch: switch.surface.data for switch in self.all if switch.surface in scope.nonnegative}

    def mask(self, switches: Iterable[Switch]) -> np.ndarray:
        mask = np.zeros(self.count, bool)
        for switch in switches:
            mask[self.cells[switch]] = True
        return mask


def _couples_switches(node: Node) -> bool:
    if node.op == "select":
        return node.data[0] in node.jumps and any(arg.all_jumps for arg in node.args)
    return node.op in ("mul", "contract") and all(arg.all_jumps for arg in node.args)
