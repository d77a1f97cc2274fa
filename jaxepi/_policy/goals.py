"""What a policy is judged by: an objective, constraints, and the outcomes that are reported beside them."""

import dataclasses
import math
import numbers
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.special

from .._errors import InputError
from .._model import System
from .._model.syntax import Term, parse
from .formulas import Builder, Entry, Outcome, has_statistic
from .language import Limit, limits_in, shortfall
from .measures import HIDDEN


class Constraint(NamedTuple):
    """One limit in one group. The integers are cells of the vector of formulas."""

    label: str
    op: str
    value: int
    limit: int
    # A chance moves in steps. A search follows the matching quantile instead, which has a slope.
    left: int
    right: int
    rising: bool  # whether the search's left side must stay above its right side
    chance: bool
    solved: bool  # whether it takes a solve to know, and so has the solver's error


@dataclasses.dataclass(frozen=True)
class Aims:
    """Goals as the user wrote them."""

    minimize: Outcome | None
    maximize: Outcome | None
    subject_to: Any
    outcomes: Mapping[str, Outcome] | None
    probability: float
    confidence: float


class Goals:
    """Goals checked against a model.

    Args:
        drawn: The names of the uncertain values, or None if there is only one run.
        runs: How many runs a search will see.
        rival: A second objective, for a trade-off.

    Attributes:
        stepped: Whether a goal moves in steps, so that derivatives say nothing of it.
        statistical: The named outcomes that are statistics, and so have no value in one run.
        runs_needed: The fewest runs that can show each level asked for.
    """

    def __init__(
        self, system: System, aims: Aims, drawn: Collection[str] | None, runs: int = 1, rival: Outcome | None = None
    ) -> None:
        if (aims.minimize is None) == (aims.maximize is None):
            raise InputError('minimize: give either `minimize` or `maximize`, such as minimize = "total(infection)".')
        self._probability = check_share(aims.probability, "probability")
        self._confidence, self._runs, self.runs_needed = check_share(aims.confidence, "confidence"), runs, 1
        self._builder = builder = Builder(system, aims.outcomes, drawn)
        self.sign = 1.0 if aims.maximize is None else -1.0
        objective = aims.minimize if aims.maximize is None else aims.maximize
        place = "cost" if rival is not None else "minimize" if aims.maximize is None else "maximize"
        self.stepped = False
        self.label, self.objective = self._single(objective, place)
        self.rival = None if rival is None else self._single(rival, "burden")
        self.constraints: list[Constraint] = []
        listed = [aims.subject_to] if isinstance(aims.subject_to, str) or callable(aims.subject_to) else aims.subject_to
        if not isinstance(listed, Sequence):
            raise InputError('subject_to: expected a list of constraints, such as ["peak(I) <= 100"].')
        for constraint in listed:
            self._constrain(constraint, "subject_to")
        self.outcomes: dict[str, Entry] = {
            name: builder.add(f"outcomes.{name}", builder.read(name, f"outcomes.{name}"))[0] for name in builder.named
        }
        self.statistical = {name for name, text in builder.named.items() if has_statistic(parse(text, name))}
        written = set(builder.named.values())
        for measure in list(builder.measures):
            if not measure.function and measure.label not in written:
                self.outcomes[measure.label] = builder.add(place, parse(measure.label, place))[0]
        self.formulas = builder.build()
        tails = [statistic.level for statistic in builder.statistics if statistic.kind in ("quantile", "cvar")]
        self.runs_needed = max([self.runs_needed, *(math.ceil(level / (1 - level) - 1e-6) for level in tails)])

    def _single(self, outcome: Any, place: str) -> tuple[str, int]:
        term = self._builder.read(outcome, place)
        [entry] = self._builder.add(place, term)
        if entry.dims:
            raise InputError(f"{place}: this differs by {entry.dims[0]}. Make it one number, as in sum(...).")
        self.stepped |= _has_chance(term)
        label = _label(outcome)
        averaged = self._builder.drawn is not None and self._builder.by_run(term, place)
        return f"mean({label})" if averaged else label, int(entry.cells[0])

    def _constrain(self, constraint: Any, place: str) -> None:
        builder, label = self._builder, _label(constraint)
        term = builder.read(constraint, place)
        if callable(constraint):
            term, label = parse(f"{term.text} <= 0", place), f"{label} <= 0"
        limits = limits_in(term, place)
        if builder.drawn is not None and builder.by_run(term, place) and not has_statistic(term):
            if any(limit.op == "==" for limit in limits or ()):
                raise InputError(f"{place}: `{label[:60]}` cannot hold exactly in every run. Use <=, >= or mean(...).")
            level = self._probability
            term, label = parse(f"probability({term.text}) >= {level!r}", place), f"probability({label}) >= {level:g}"
            limits = limits_in(term, place)
        if limits is None:
            limits = limits_in(parse(f"{shortfall(term, place)} <= 0", place), place) or []
        shown = limits_in(parse(label, place), place) if len(limits) > 1 else None
        for index, limit in enumerate(limits):
            self._limit(limit, shown[index].text if shown else label, place)

    def _limit(self, limit: Limit, label: str, place: str) -> None:
        builder, (left, op, right) = self._builder, limit
        chance = left.kind == "call" and left.value == "probability" and right.kind == "number" and op != "=="
        sides, rising = (left, right), op[0] == ">"
        if chance:
            builder.by_run(left, place)  # checks it
            if not 0 <= right.value <= 1:
                raise InputError(f"{place}: in `{label[:60]}` a probability is from 0 to 1. Write 95% as 0.95.")
            level = self._assured(right.value if rising else 1 - right.value)
            *texts, rising = _as_quantile(left.parts[0], level, rising, place)
            sides = tuple(parse(text, place) for text in texts)
        else:
            self.stepped |= _has_chance(left) or _has_chance(right)
            if builder.drawn is not None and has_statistic(left) != has_statistic(right):
                plain = right if has_statistic(left) else left
                if builder.by_run(plain, place):
                    raise InputError(f"{place}: `{plain.text[:60]}` differs between runs. Put it in a statistic too.")
        entries = builder.add(place, left, right, *sides)
        solved = any(HIDDEN in text for text, _ in builder.entries[-4:])
        labels = builder.system.groups.cells(label + " " * bool(entries[0].dims), entries[0].dims)
        for cell, name in enumerate(labels):
            value, bound, searched, searched_bound = (int(entry.cells[cell]) for entry in entries)
            self.constraints.append(
                Constraint(name, op, value, bound, searched, searched_bound, rising, chance, solved)
            )

    def _assured(self, level: float) -> float:
        """The quantile of the runs that is above the true one at this level, with the confidence asked for.

        The number of runs below the true quantile is binomial, whatever their distribution (Wilks's tolerance limit).
        """
        if level in (0, 1):
            return level
        self.runs_needed = max(self.runs_needed, math.ceil(math.log(1 - self._confidence) / math.log(level)))
        below = scipy.special.bdtr(np.arange(self._runs), self._runs, level)
        return (1 + int(np.sum(below < self._confidence))) / (self._runs + 1)

    def excess(self, vector: np.ndarray) -> np.ndarray:
        """How far past its limit each constraint is, from the formulas or from their derivatives."""
        with np.errstate(invalid="ignore"):
            rows = [(vector[c.left] - vector[c.right]) * (-1 if c.rising else 1) for c in self.constraints]
        return np.array(rows).reshape(len(rows), *vector.shape[1:])

    def on_the_wrong_side(self, vector: np.ndarray) -> np.ndarray:
        """Which chances are too small. A quantile cannot tell that where runs tie with the limit, as counts do."""
        signs = np.array([(-1 if c.op[0] == ">" else 1) * c.chance for c in self.constraints])
        return signs * np.array([vector[c.value] - vector[c.limit] for c in self.constraints]) > 1e-12


def _as_quantile(condition: Term, level: float, at_least: bool, place: str) -> tuple[str, str, bool]:
    """The sides of a constraint on a quantile that holds when one on a probability does, and whether it is a floor."""
    limits = limits_in(condition, place)
    gap = f"{'' if at_least else '-'}({shortfall(condition, place)})"
    quantile = f"worst({gap})" if level == 1 else f"quantile({gap}, {max(level, 1e-6)!r})"
    if limits is None or len(limits) > 1 or limits[0].op == "==":
        return quantile, "0", False
    bound, rising = f"mean({limits[0].right.text})", (limits[0].op[0] == ">") == at_least
    return f"{bound} {'-' if rising else '+'} {quantile}", bound, rising


def _has_chance(term: Term) -> bool:
    return any(part.kind == "call" and part.value == "probability" for part in term.walk())


def _label(outcome: Any) -> str:
    if isinstance(outcome, str):
        return " ".join(outcome.split())
    name = getattr(outcome, "__name__", "<>")
    return f"{'function' if name.startswith('<') else name}(solution)"


def check_share(value: Any, place: str, *, zero: bool = False) -> float:
    number = float(value) if isinstance(value, numbers.Real) and not isinstance(value, bool) else np.nan
    if not (0 < number < 1 or (zero and number == 0)):
        raise InputError(f"{place}: expected a number between 0 and 1, such as 0.95, not {value!r:.60}.")
    return number
