"""A model's sections, checked and split into a hashable declaration and the numbers that may change."""

import dataclasses
import datetime
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jax.core import Tracer

from .. import _limits
from .._errors import InputError, suggest
from .calendar import as_dates, to_days
from .functions import Function
from .groups import Dims, Groups, as_numbers
from .lowering import FUNCTIONS
from .parts import By, Flow, Series, Transfer, Trigger, as_part
from .syntax import KEYWORDS, NAME

Values = dict[str, Any]
"""Parameters, numeric initial values, series and the arrays of functions, by name."""

SECTIONS = (
    "groups", "parameters", "initial", "define", "flows", "equations", "triggers", "transfers", "series", "functions",
)  # fmt: skip


@dataclasses.dataclass(frozen=True)
class Declaration:
    """All of a model but its numbers. Equal declarations share their compiled code."""

    groups: Groups
    parameters: tuple[tuple[str, Dims], ...]
    initial: tuple[tuple[str, Dims, str | None], ...]  # with the expression, if it is not a number
    define: tuple[tuple[str, str], ...]
    flows: tuple[tuple[str, Flow], ...]
    equations: tuple[tuple[str, str], ...]
    triggers: tuple[tuple[str, Trigger], ...]
    transfers: tuple[tuple[str, Transfer], ...]
    series: tuple[tuple[str, Dims, int, str], ...]  # with the number of rows and the interpolation
    functions: tuple[tuple[str, Function], ...]
    start_date: datetime.date | None


def declare(sections: Mapping[str, Any], start_date: Any) -> tuple[Declaration, Values]:
    tables = _named_tables(sections)
    if start_date is not None:
        moment = as_dates(start_date, "start_date")
        start_date = moment.astype("datetime64[D]").item() if moment.ndim == 0 else None
        if not isinstance(start_date, datetime.date):
            raise InputError("start_date: expected one date, such as 2020-03-15.")
    groups = Groups(tuple((name, _labels(name, labels)) for name, labels in tables["groups"].items()))
    if len(groups.names) > _limits.GROUPS or groups.size(groups.names) > _limits.STATES:
        raise InputError(
            f"groups: the limit is {_limits.GROUPS} kinds of group, with {_limits.STATES:,} combinations. Merge some."
        )
    reader = _Reader(groups, start_date, tuple(tables["initial"]))

    def section(name: str, read: Any) -> tuple[Any, ...]:
        return tuple((key, *read(key, value, f"{name}.{key}")) for key, value in tables[name].items())

    def expression(_: str, value: Any, place: str) -> tuple[str]:
        return (reader.text(value, place),)

    declaration = Declaration(
        groups=groups,
        parameters=section("parameters", reader.parameter),
        initial=section("initial", reader.initial),
        define=section("define", expression),
        flows=section("flows", reader.flow),
        equations=section("equations", expression),
        triggers=section("triggers", reader.trigger),
        transfers=section("transfers", reader.transfer),
        series=section("series", reader.series),
        functions=section("functions", reader.function),
        start_date=start_date,
    )
    _check_dynamics(declaration)
    return declaration, reader.values


def _named_tables(sections: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    tables, owners = {}, {}
    for section in SECTIONS:
        table = tables[section] = {} if sections.get(section) is None else sections[section]
        if not isinstance(table, Mapping):
            raise InputError(f"{section}: expected a table of names (in Python, a dict), not {str(table)[:60]!r}.")
        for name in table:
            if not isinstance(name, str) or not NAME.fullmatch(name):
                raise InputError(
                    f"{section}: {str(name)[:60]!r} cannot be a name. Use letters, digits and _, a letter first."
                )
            if name == "t" or name in KEYWORDS or (section == "functions" and name in FUNCTIONS):
                raise InputError(f"{section}.{name}: {name!r} has its own meaning in expressions. Rename it.")
            if section != "equations" and owners.setdefault(name, section) != section:
                raise InputError(f"{section}.{name}: {name!r} is already a name in [{owners[name]}]. Rename one.")
    if not 0 < len(tables["initial"]) <= _limits.COMPARTMENTS:
        raise InputError(
            f"initial: a model needs from 1 to {_limits.COMPARTMENTS:,} compartments, each with its starting value, "
            f"as in S = 999; this one has {len(tables['initial']):,}."
        )
    return tables


def _labels(name: str, labels: Any) -> tuple[str, ...]:
    if isinstance(labels, str | Mapping) or not hasattr(labels, "__len__") or len(labels) == 0:
        raise InputError(f'groups.{name}: expected a list of labels, such as ["child", "adult"].')
    texts = tuple(str(label) for label in labels)
    if len(set(texts)) != len(texts):
        raise InputError(f"groups.{name}: a label stands twice. Give each group its own.")
    return texts


def _check_dynamics(declaration: Declaration) -> None:
    compartments = [name for name, _, _ in declaration.initial]
    equations = dict(declaration.equations)
    if not (declaration.flows or equations or declaration.transfers):
        raise InputError("the model has no dynamics. Add [flows] or [equations].")
    for name in equations:
        if name not in compartments:
            raise InputError(f"equations.{name}: {name!r} has no value in [initial]. {suggest(name, compartments)}")
    for name, flow in declaration.flows:
        if both := [end for end in (flow.from_, flow.to) if end in equations]:
            raise InputError(f"flows.{name}: {both[0]!r} also has an equation. Give it flows or an equation.")
    if equations and not (declaration.flows or declaration.transfers):
        for name in compartments:
            if name not in equations:
                raise InputError(f'equations: {name!r} has no equation. Add one, even if it is {name} = "0".')


def check_defined(array: Any, place: str) -> Any:
    if not isinstance(array, Tracer) and np.isnan(array).any():
        raise InputError(f"{place}: the value is NaN. Give a number.")
    return array


def check_increasing(times: Any, place: str) -> Any:
    if not isinstance(times, Tracer) and not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError(f"{place}: the times must be finite and increase. Sort them and merge repeats.")
    return times


class _Reader:
    """Reads the entry of each kind of section, and collects the numbers."""

    def __init__(self, groups: Groups, start_date: datetime.date | None, compartments: tuple[str, ...]) -> None:
        self.groups = groups
        self.start_date = start_date
        self.compartments = compartments
        self.values: Values = {}
        self.entries = self.states = 0  # so far; counted before any array is made, since one number can fill one

    def text(self, value: Any, place: str) -> str:
        if isinstance(value, str) and value.strip():
            return value
        if isinstance(value, numbers.Real | datetime.date | np.datetime64) and not isinstance(value, bool):
            return repr(float(as_numbers(value, place, self.start_date))).removesuffix(".0")
        raise InputError(f"{place}: expected an expression in quotes or a number, not {str(value)[:60]!r}.")

    def time(self, value: Any, place: str) -> str:
        # Read as arithmetic, a quoted date would silently be about 2000.
        if isinstance(value, str) and len(value) == 10 and value[4] == value[7] == "-" and value[:4].isdigit():
            value = float(to_days(value, self.start_date, place))
        return self.text(value, place)

    def _by(self, value: Any, place: str) -> tuple[Any, Dims | None]:
        if isinstance(value, By) or (isinstance(value, Mapping) and {"by", "values"} & set(value)):
            part = as_part(By, value, place, ("by", "values"))
            return part.values, self.groups.declared(part.by, place)
        return value, None

    def _numbers(self, value: Any, dims: Dims, place: str) -> Any:
        self.entries += self.groups.size(dims)
        if self.entries > _limits.ENTRIES:
            raise InputError(f"{place}: the model's values have over {_limits.ENTRIES:,} entries in all. Merge groups.")
        return check_defined(self.groups.read(value, dims, place, self.start_date), place)

    def parameter(self, name: str, value: Any, place: str) -> tuple[Dims]:
        value, dims = self._by(value, place)
        dims = self.groups.infer(value, place) if dims is None else dims
        self.values[name] = self._numbers(value, dims, place)
        return (dims,)

    def initial(self, name: str, value: Any, place: str) -> tuple[Dims, str | None]:
        value, by = self._by(value, place)
        dims = self.groups.names if by is None else self.groups.ordered(by)
        self.states += self.groups.size(dims)
        if self.states > _limits.STATES:
            raise InputError(f"{place}: the model has over {_limits.STATES:,} compartments in all. Merge groups.")
        given = by if by is not None else () if isinstance(value, str) else self.groups.infer(value, place)
        if not set(given) <= set(self.groups.names):
            raise InputError(f"{place}: a compartment is not a matrix. Name each group at most once in `by`.")
        if isinstance(value, str):
            return dims, value
        array = self._numbers(value, given, place)
        array = array.transpose([given.index(dim) for dim in dims if dim in given])
        array = array.reshape([len(self.groups.labels(dim)) if dim in given else 1 for dim in dims])
        self.values[name] = array + np.zeros(self.groups.shape(dims))
        return dims, None

    def _check_ends(self, part: Flow | Transfer, place: str) -> None:
        for key, end in (("from", part.from_), ("to", part.to)):
            if end is not None and (not isinstance(end, str) or end not in self.compartments):
                raise InputError(
                    f"{place}.{key}: {str(end)[:60]!r} is not a compartment of [initial]. "
                    f"{suggest(end, self.compartments)}"
                )

    def flow(self, _: str, value: Any, place: str) -> tuple[Flow]:
        flow = as_part(Flow, value, place, ("rate",))
        self._check_ends(flow, place)
        if not isinstance(flow.new_infection, bool):
            raise InputError(f"{place}.new_infection: expected true or false.")
        moves = [group for group in (flow.between, flow.advance) if group is not None]
        self.groups.declared(moves, place)
        if len(moves) > 1 or (moves and None in (flow.from_, flow.to)):
            raise InputError(f"{place}: a move across groups needs `from`, `to`, and one of `between` and `advance`.")
        if flow.from_ is not None and flow.from_ == flow.to and not moves:
            raise InputError(
                f"{place}: `from` and `to` are both {flow.to!r}. Change one, or move people across groups "
                "with `between` or `advance`."
            )
        return (dataclasses.replace(flow, rate=self.text(flow.rate, f"{place}.rate")),)

    def _texts(self, part: Any, place: str, *keys: str) -> dict[str, str]:
        given = {key: getattr(part, key) for key in keys}
        return {key: self.text(value, f"{place}.{key}") for key, value in given.items() if value is not None}

    def trigger(self, _: str, value: Any, place: str) -> tuple[Trigger]:
        trigger = as_part(Trigger, value, place, ("on",))
        if trigger.off is None and not (trigger.min_duration is None and trigger.off_delay is None):
            raise InputError(
                f"{place}: without `off` it stays on for good, so a duration has no meaning. Add `off`; "
                "for a fixed duration, use the trigger's own name as that condition."
            )
        return (Trigger(**self._texts(trigger, place, "on", "off", "delay", "min_duration", "off_delay")),)

    def transfer(self, _: str, value: Any, place: str) -> tuple[Transfer]:
        transfer = as_part(Transfer, value, place, ("amount", "at"))
        self._check_ends(transfer, place)
        listed = isinstance(transfer.at, Sequence) and not isinstance(transfer.at, str)
        times: Any = transfer.at if listed or np.ndim(transfer.at) == 1 else [transfer.at]  # pyright: ignore
        if not 0 < len(times) <= _limits.SWITCHES:
            raise InputError(f"{place}.at: expected from 1 to {_limits.SWITCHES:,} times. To repeat, use `every`.")
        at = tuple(self.time(time, f"{place}.at") for time in times)
        return (dataclasses.replace(transfer, at=at, **self._texts(transfer, place, "amount", "every")),)

    def series(self, name: str, value: Any, place: str) -> tuple[Dims, int, str]:
        if hasattr(value, "iloc"):
            value = Series(value.index, value)
        series = as_part(Series, value, place, ("times", "values"))
        kinds = ("step", "linear")
        if not isinstance(series.interpolation, str) or series.interpolation not in kinds:
            raise InputError(f"{place}.interpolation: unknown kind. {suggest(series.interpolation, kinds)}")
        times = as_numbers(series.times, f"{place}.times", self.start_date)
        if times.ndim != 1 or len(times) < 1 + (series.interpolation == "linear"):
            raise InputError(f"{place}.times: expected a list of times, with two or more to join by lines.")
        dims = self.groups.declared(series.by, place)
        table = series.values
        if hasattr(table, "columns"):  # labelled columns tell their group, and are put in its order
            rows = [table.iloc[row] for row in range(len(table))]
            dims = dims or self.groups.infer(rows[0], place)
            table = [self.groups.read(row, dims, f"{place}.values") for row in rows]
        table = check_defined(as_numbers(table, f"{place}.values"), f"{place}.values")
        shape = (len(times), *self.groups.shape(dims))
        if table.shape != shape:
            raise InputError(f"{place}.values: expected the shape {shape}, one row a time, not {table.shape}.")
        self.values[name] = table
        self.values[f"{name}.times"] = check_increasing(times, f"{place}.times")
        return dims, len(times), series.interpolation

    def function(self, name: str, value: Any, place: str) -> tuple[Function]:
        function, self.values[name] = Function.split(value, place)
        return (function,)
