"""The parts that a model is declared from. Each is a table of the study file, with the same words."""

import dataclasses
import datetime
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

from .._errors import InputError, suggest

Expression = str | float
_Part = TypeVar("_Part", bound="Part")


class Part:
    def to_dict(self) -> dict[str, Any]:
        """The part as its table in a study file, without the keys that are at their defaults."""
        values = ((field, getattr(self, field.name)) for field in dataclasses.fields(self))  # pyright: ignore
        return {
            field.name.rstrip("_"): value
            for field, value in values
            if not (type(value) is type(field.default) and value == field.default)
        }

    def __repr__(self) -> str:
        items = (f"{'from_' if key == 'from' else key}={value!r}" for key, value in self.to_dict().items())
        return f"{type(self).__name__}({', '.join(items)})"


@dataclasses.dataclass(frozen=True, repr=False)
class Flow(Part):
    """People who move from one compartment to another, at `rate` people per unit of time.

    Args:
        from_: The compartment they leave (`from` in a study file). Without it the flow is a birth.
        to: The compartment they enter. Without it the flow is a death; with neither, it only counts.
        rate: An expression. In a model with groups it is the rate in each group.
        new_infection: Whether the flow makes new infections, which R0 needs to know.
        between: A group, such as region, that the flow moves people across. The rate then holds a matrix
            whose entry `[i, j]` is for the move from `i` to `j`.
        advance: A group, such as age, along which the flow moves people to the next label. Nobody leaves
            the last one.

    >>> jaxepi.Flow("I", "R", "boost * I if I > threshold else 0")
    Flow(from_='I', to='R', rate='boost * I if I > threshold else 0')
    """

    from_: str | None = None
    to: str | None = None
    rate: Expression | None = None
    _: dataclasses.KW_ONLY
    new_infection: bool = False
    between: str | None = None
    advance: str | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Transfer(Part):
    """People who move in an instant, as on a vaccination day. An output at that time shows the state after it.

    Args:
        from_: The compartment they leave, if any.
        to: The compartment they enter, if any.
        amount: An expression for how many move, read just before they do.
        at: A time, a date or an expression of parameters, or a list of them.
        every: The period at which each of those times repeats.

    >>> jaxepi.Transfer("S", "V", "0.4 * S", at=30, every=365)
    Transfer(from_='S', to='V', amount='0.4 * S', at=30, every=365)
    """

    from_: str | None = None
    to: str | None = None
    amount: Expression | None = None
    _: dataclasses.KW_ONLY
    at: Expression | datetime.date | Sequence[Expression | datetime.date] | None = None
    every: Expression | None = None


@dataclasses.dataclass(frozen=True, repr=False)
class Trigger(Part):
    """A switch with memory, which reads as 0 or 1 in expressions. It starts off.

    Args:
        on: The condition that turns it on, provided that `off` does not hold.
        off: The condition that turns it off. Without one it stays on for good.
        delay: The time from `on` first holding to the trigger acting, whatever happens meanwhile.
        min_duration: The least time for which it stays on.
        off_delay: The time from `off` first holding to the trigger ending.

    >>> jaxepi.Trigger(on="I > 100", off="I < 20", delay=3)
    Trigger(on='I > 100', off='I < 20', delay=3)
    """

    on: str | None = None
    off: str | None = None
    _: dataclasses.KW_ONLY
    delay: Expression | None = None
    min_duration: Expression | None = None
    off_delay: Expression | None = None


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Series(Part):
    """An input from a table, read by its name in expressions. It is constant outside its times.

    Its values can be overridden in `params` under its name, and its times under `"<name>.times"`.

    Args:
        times: Increasing times or dates.
        values: One value for each time, or one row for each time if `by` is given.
        interpolation: `"step"` holds each value until the next time; `"linear"` joins them.
        by: The groups that the values differ by.

    >>> jaxepi.Series([0, 30, 60], [1.0, 0.4, 0.8])
    Series(times=[0, 30, 60], values=[1.0, 0.4, 0.8])
    """

    times: Any = None
    values: Any = None
    interpolation: Literal["step", "linear"] = "step"
    by: str | Sequence[str] = ()


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class By(Part):
    """A parameter or initial value, with the groups that its axes stand for.

    A plain list will do wherever its shape tells the groups. Name a group twice for a matrix, and none for
    a compartment that is not divided into groups.

    >>> jaxepi.By(["age", "age"], [[8, 3], [2, 6]])
    By(by=['age', 'age'], values=[[8, 3], [2, 6]])
    """

    by: str | Sequence[str] | None = None
    values: Any = None


def as_part(kind: type[_Part], value: Any, place: str, required: Sequence[str]) -> _Part:
    """`value` as a part of the given kind, from such a part or from its table."""
    names = {field.name.rstrip("_"): field.name for field in dataclasses.fields(kind)}  # pyright: ignore
    if isinstance(value, Mapping):
        for key in value:
            if key not in names:
                raise InputError(f"{place}: unknown key {key!r}. {suggest(key, names)}")
        value = kind(**{names[key]: item for key, item in value.items()})
    if not isinstance(value, kind):
        raise InputError(
            f"{place}: expected a table with the keys {', '.join(names)} (in Python, a jaxepi.{kind.__name__}), "
            f"not {str(value)[:60]!r}."
        )
    for key in required:
        if getattr(value, names[key]) is None:
            raise InputError(f"{place}: `{key}` is missing. Add it.")
    return value
