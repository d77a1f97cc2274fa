"""What the papers' results share: knowing that a model is the paper's, and reading states from a run."""

import abc
import functools
import math
import warnings
from collections.abc import Mapping, Sequence
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np

from .._errors import InputError, JaxepiWarning, suggest
from .._model import Model, Params, System, Varies, initial_state, unpack
from .._model.graph import reachable
from .._model.groups import as_numbers
from .._solve import Solution
from .._solve.members import is_traced
from ._catalogue import get
from ._curves import Curves, Level, differ
from ._linear import routh_hurwitz
from ._results import Check, Equilibrium

States = Solution | Mapping[str, Any]


@functools.cache
def _published(paper: str) -> Model:
    return get(paper)


def _moves(system: System) -> dict[str, Any]:
    return {name: route for name, route in system.flows.items() if route.source or route.target}


def _difference(system: System, paper: System, free: Mapping[str, str]) -> str | None:
    """How a model departs from the paper's, other than in the rates that the paper leaves free."""
    if system.groups.names or system.transfers or system.equations:
        return "it has groups, transfers or equations"
    if set(system.compartments) != set(paper.compartments):
        return f"its compartments are not {', '.join(paper.compartments)}"
    ours, theirs = _moves(system), _moves(paper)
    for name in {**ours, **theirs}:
        if name not in ours and name == "treatment" and name in free:
            continue
        if name not in ours or name not in theirs:
            return f"it {'has' if name in ours else 'lacks'} the flow {name!r}"
        route, published = ours[name], theirs[name]
        if (route.source, route.target) != (published.source, published.target):
            return f"its flow {name!r} does not lead from {published.source} to {published.target}"
        if name not in free and route.amount.key != published.amount.key:
            return f"the rate of {name!r} is not `{dict(paper.declaration.flows)[name].rate}`"
        varying = {node.data for node in reachable([route.amount]) if not node.args and node.varies != Varies.NEVER}
        if name in free and not varying <= set(free[name]):
            return f"the rate of {name!r} varies with more than {' and '.join(free[name])}"
    return None


class Theory(abc.ABC):
    """A paper's results for one model and one set of values."""

    _paper: ClassVar[str]
    _free: ClassVar[Mapping[str, str]] = {}  # each flow whose rate may be any function of these compartments
    _positive: ClassVar[Sequence[str]]  # the other parameters may also be zero

    def __init__(self, model: Model | None = None, params: Params | None = None) -> None:
        paper, _ = unpack(_published(self._paper))
        self._system, self._values = unpack(_published(self._paper) if model is None else model, params)
        place = type(self).__name__
        if difference := _difference(self._system, paper, self._free):
            raise InputError(
                f"{place}: this is not the model of jaxepi.models.{self._paper}(): {difference}. "
                "Use jaxepi.r0 and jaxepi.equilibria, which take any model."
            )
        if is_traced(self._values):
            raise InputError(f"{place} needs plain numbers. Under a JAX transformation, use jaxepi.r0 or simulate.")
        fixed = [route.amount for name, route in paper.flows.items() if name not in self._free]
        numbers = {name: float(self._values[name]) for name in sorted(paper.reads(fixed, "parameter"))}
        for name, value in numbers.items():
            if not (0 < value < np.inf or (value == 0 and name not in self._positive)):
                needed = "positive" if name in self._positive else "nonnegative"
                raise InputError(f"{place}: the paper needs {name} to be finite and {needed}, not {value:g}.")
        self._p = SimpleNamespace(**{name + "_" * (name == "lambda"): value for name, value in numbers.items()})

    @abc.abstractmethod
    def r0(self) -> float:
        """The basic reproduction number."""

    @abc.abstractmethod
    def equilibria(self) -> list[Equilibrium]:
        """Every equilibrium, by increasing I."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}(R0 = {self.r0():.6g})"

    def _equilibrium(self, name: str, state: Mapping[str, Any], polynomial: Any, level: Level) -> Equilibrium:
        # States move towards a jump only if the treatment is stronger above it.
        stable = routh_hurwitz(polynomial) and level.jump >= 0
        ordered = {key: float(state.get(key, 0)) for key in self._system.compartments}
        return Equilibrium(name, ordered, stable, level.jump != 0, level.treated, tuple(map(float, polynomial)))


class TreatmentTheory(Theory):
    """The results of a paper that leaves its treatment free."""

    @property
    @abc.abstractmethod
    def _population(self) -> float:
        """S at the disease-free equilibrium."""

    @abc.abstractmethod
    def _inflow(self, states: Mapping[str, np.ndarray]) -> np.ndarray:
        """I' without treatment."""

    @abc.abstractmethod
    def hypotheses(self) -> dict[str, Check]:
        """A numerical search for counterexamples to each hypothesis, by its name in the paper."""

    @functools.cached_property
    def _start(self) -> dict[str, float]:
        names = self._system.compartments
        given = all(name in self._values for name in names)
        start = [self._values[name] for name in names] if given else initial_state(self._system, 0.0, self._values)
        values = {name: float(value) for name, value in zip(names, start, strict=False)}
        for name, value in values.items():
            if not 0 <= value < np.inf:
                raise InputError(f"initial.{name}: expected a finite value that is not negative, not {value:g}.")
        return values

    @functools.cached_property
    def _curves(self) -> Curves:
        return Curves(self._system, self._values, max(self._population, sum(self._start.values())))

    @property
    def _disease_free(self) -> Level:
        return Level(0.0, 0.0, self._curves.jump_at_zero)

    def _states(self, at: States, names: str) -> tuple[np.ndarray, ...]:
        """The named compartments and then the treatment flow, which on a jump takes Filippov's value."""
        if isinstance(at, Solution):
            self._check_run(at)
            states = {name: np.asarray(at[name], float) for name in names}
            if "treatment" in self._system.flows and self._system.switches.slideable:
                return *states.values(), np.asarray(at["treatment"], float)
        else:
            if not hasattr(at, "keys") or not set(names) <= set(at.keys()):
                raise InputError(f"expected a Solution, or a dict with values of {', '.join(names)}; not {at!r:.60}.")
            arrays = [np.asarray(as_numbers(at[name], name), float) for name in names]
            try:
                states = dict(zip(names, np.broadcast_arrays(*arrays), strict=True))
            except ValueError:
                raise InputError(f"the values of {', '.join(names)} differ in shape. Give as many of each.") from None
        below, above = self._curves.limits(states["I"])
        held = np.clip(self._inflow(states), np.minimum(below, above), np.maximum(below, above))
        return *states.values(), np.where(differ(below, above), held, self._curves.treatment(states["I"]).value)

    def _check_run(self, solution: Solution) -> None:
        """The results for one set of values say nothing of a run with another."""
        system, values = solution._method.system, solution._problem.values
        ours, theirs = (
            {name: (route.source, route.target, route.amount.key) for name, route in _moves(each).items()}
            for each in (self._system, system)
        )
        place = type(self).__name__
        if ours != theirs or system.transfers or system.groups.names:
            raise InputError(f"{place}: the solution is of another model. Give both the same one.")
        if solution._problem.widths is not None:
            raise InputError(f"{place}: smoothing gives the model another treatment. Solve it without `smoothing`.")
        for name in sorted(system.reads([route.amount for route in _moves(system).values()], "parameter")):
            if not np.allclose(values[name], self._values[name], rtol=1e-6, atol=0):
                raise InputError(f"{place}: the solution has another value of {name}. Give both the same `params`.")

    def _choose(self, kind: str | None, kinds: Sequence[str]) -> str:
        if kind is None:
            return "endemic" if self.r0() > 1 else "disease_free"
        if not isinstance(kind, str) or kind not in kinds:
            raise InputError(f"lyapunov: unknown kind {kind!r:.60}. {suggest(kind, kinds)}")
        return kind

    def _endemic(self) -> Equilibrium:
        """The endemic equilibrium; the highest, if the hypotheses fail and there are several."""
        last = self.equilibria()[-1]
        if last.state["I"] == 0:
            raise InputError(f'there is no endemic equilibrium; R0 is {self.r0():.6g}. Use kind="disease_free".')
        return last

    def _unmet(self, *names: str) -> str | None:
        checks = self.hypotheses()
        return next((f"({name}) fails: {checks[name].counterexample}" for name in names if not checks[name]), None)

    def _supercritical(self) -> str | None:
        return f"R0 is {self.r0():.6g}, which is over 1" if self.r0() > 1 else None

    def _doubt(self, reason: str | None) -> None:
        if reason:
            message = f"{type(self).__name__}: the paper's inequality need not hold here, since {reason}."
            warnings.warn(message, JaxepiWarning, stacklevel=3)

    def _require(self, reason: str | None, what: str) -> None:
        if reason:
            raise InputError(f"{what}: the paper gives no bound here, since {reason}. Measure the time with simulate.")


def volterra(u: np.ndarray, v: float) -> np.ndarray:
    """H(u, v) = u - v - v ln(u / v), without cancellation near u = v, and infinite at u = 0."""
    excess = (u - v) / v
    with np.errstate(divide="ignore", invalid="ignore"):
        return v * (excess - np.where(excess > -0.5, np.log1p(excess), np.log(np.maximum(u, 0) / v)))


def real_roots(a: float, b: float, c: float) -> list[float]:
    """The distinct real roots of a x^2 + b x + c in increasing order, without cancellation. `a` may be zero."""
    discriminant = b * b - 4 * a * c
    if discriminant < 0:
        return []
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    roots = [top / bottom for top, bottom in ((q, a), (c, q)) if bottom]
    return sorted(roots) if discriminant else roots[:1]
