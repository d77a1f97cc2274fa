"""How the data were understood, in words."""

from .._calibration.intervals import Interval
from .._calibration.observed import Observed
from .step import number, when


def covered(interval: Interval | None) -> str:
    """What a row's value covers, to stand before its time: "over the 7 days that end"."""
    if interval is None:
        return ""
    unit = "day" if interval.start_date else "time unit"
    if isinstance(interval.length, str):
        span, many = "month" if interval.length == "month" else "time between rows", False
    else:
        many = interval.length != 1
        span = f"{number(interval.length)} {unit}s" if many else unit
    return f"over the {span} that {'begin' if interval.dated == 'start' else 'end'}{'s' * (not many)}"


def describe_series(observed: Observed) -> list[str]:
    """A sentence for each entry of `[observe]`, so that a reader can see a wrong interval or date."""
    sentences = []
    for stream, cells in observed.design.blocks():
        columns = [column for column in observed.columns[cells] if len(column.times)]
        first, last = min(column.times[0] for column in columns), max(column.times[-1] for column in columns)
        meaning = "a running total" if stream.name in observed.cumulative else "a level at the time of its row"
        if columns[0].interval is not None:
            meaning = f"a count {covered(columns[0].interval)} at the time of its row"
        sentences.append(
            f"There are {sum(len(column.times) for column in columns):,} values of `{stream.name}`, the first "
            f"{when(first, observed.start_date)} and the last {when(last, observed.start_date)}. Each is taken as "
            f"{meaning}, with {stream.noise.replace('_', ' ').replace('poisson', 'Poisson')} noise."
        )
    return sentences
