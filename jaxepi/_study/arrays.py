"""Values by group and contact matrices, from small delimited files."""

import csv
import io
import re
from collections.abc import Sequence

from .._data.cells import key, says_total
from .._data.numbers import is_number, readings
from .._errors import InputError, suggest

Row = tuple[int, list[str]]  # with its line


def read_array(text: str, name: str, labels: Sequence[Sequence[str]], column: str | None, decimal: str | None) -> list:
    """The numbers of a file, in the order of `labels`, which lists the groups of the rows and, if any, the columns.

    Rows and columns go by their labels where the file has them, and by position where it has none.
    """
    rows, separator = _split(text, name)
    width = len(labels[1]) if len(labels) == 2 else 1
    known = {key(label) for label in labels[0]}
    rows = _labels_first(_unnumbered(rows, labels), known, width)
    labelled = any(len(cells) > width and (key(cells[0]) in known or not is_number(cells[0])) for _, cells in rows[1:])
    labelled = labelled or any(len(cells) > width and key(cells[0]) in known for _, cells in rows[:1])

    def holds_numbers(cells: list[str]) -> bool:
        return len(cells) >= width + labelled and any(map(is_number, cells[labelled:]))

    # Titles stand above the numbers, and notes and totals below them.
    body = [row for row in rows if holds_numbers(row[1]) and (key(row[1][0]) in known or not says_total(row[1][0]))]
    if not body:
        raise InputError(f"{name} has no row of {width} number{'s' * (width > 1)}. Check `by` against [groups].")
    if len(body) == len(labels[0]) + 1 and len(labels) == 2 and _named(body[0][1][-width:], labels[1]):
        body = body[1:]  # a header whose labels are numbers
    above = [cells for line, cells in reversed(rows) if line < body[0][0] and len(cells) >= width]
    sought = {key(text) for text in (labels[1] if len(labels) == 2 else [column or ""])}
    header = max(above, key=lambda cells: len(sought & set(map(key, cells))), default=None)
    places, headed = _columns(header, body, int(labelled), labels, column, name)
    order = _order([cells[0] for _, cells in body], labels[0], labelled, name, "row")
    if len(labels) == 2 and labels[0] == labels[1] and labelled != headed:
        _check_one_order(order if labelled else places, labelled, name)
    table = _numbers([(body[i][0], [body[i][1][at] for at in places]) for i in order], name, separator, decimal)
    return table if len(labels) == 2 else [row[0] for row in table]


def _split(text: str, name: str) -> tuple[list[Row], str]:
    """The rows that are not empty, split at the separator that gives the most numbers."""

    def at(separator: str) -> list[Row]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
        for _, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
        rows = [row for row in rows if row[1] and not row[1][0].lower().startswith("sep=")]
        margin = min((next(at for at, cell in enumerate(cells) if cell) for _, cells in rows), default=0)
        return [(line, cells[margin:]) for line, cells in rows]

    def numbers(rows: list[Row]) -> tuple[int, int]:
        return sum(len(cells) > 1 and all(map(is_number, cells[1:])) for _, cells in rows[:200]), -len(rows)

    try:
        options = {separator: at(separator) for separator in "\t;|, " if separator in text or separator == ","}
    except csv.Error as error:
        raise InputError(f'{name}: {error}. Look for a quote (") that is never closed.') from None
    best = max(options, key=lambda separator: numbers(options[separator]))
    return options[best], best


def _unnumbered(rows: list[Row], labels: Sequence[Sequence[str]]) -> list[Row]:
    """The rows without the numbers that R and pandas give to rows and columns that have no labels."""

    def counts(cells: list[str], groups: Sequence[str]) -> bool:
        runs = ([str(first + at) for at in range(len(groups))] for first in (0, 1))
        return cells in runs and not _named(cells, groups)

    if not rows or rows[0][1][0] or not counts([cells[0] for _, cells in rows[1:]], labels[0]):
        return rows
    rows = [(line, cells[1:] or [""]) for line, cells in rows]
    return rows[1:] if counts(rows[0][1], labels[1] if len(labels) == 2 else [""]) else rows


def _labels_first(rows: list[Row], known: set[str], width: int) -> list[Row]:
    """The rows with their column of labels moved to the front, so that it is never passed over."""
    count = max((len(cells) for _, cells in rows), default=0)
    full = [cells for _, cells in rows if len(cells) == count and any(map(is_number, cells))]
    if count <= width or not full:
        return rows

    def evidence(at: int) -> tuple[bool, int, bool]:
        cells = [row[at] for row in full]
        found = {key(cell) for cell in cells} & known
        words = sum(key(cell) in known and not is_number(cell) for cell in cells)
        return found == known and (width == 1 or at == 0 or words > 0), words, not any(map(is_number, cells))

    at = max(range(count), key=evidence)
    return [(line, [c[at], *c[:at], *c[at + 1 :]] if len(c) == count else c) for line, c in rows]


def _named(cells: Sequence[str], labels: Sequence[str]) -> bool:
    return sorted(map(key, cells)) == sorted(map(key, labels))


def _columns(
    header: list[str] | None,
    body: list[Row],
    first: int,
    labels: Sequence[Sequence[str]],
    column: str | None,
    name: str,
) -> tuple[list[int], bool]:
    """Where in each row the wanted numbers stand, and whether their headings told."""
    count = len(body[0][1])
    for line, cells in body:
        if len(cells) != count:
            raise InputError(f"{name}, line {line}: the row has {len(cells)} cells and the first has {count}. Mend it.")
    # R writes no heading over the column of row labels.
    headings = header[first - count :] if header and len(header) >= count - first else None
    if len(labels) == 2:
        # R and pandas head columns that have no labels V1, V2, ... or 0, 1, ...
        by_label = headings is not None and bool({key(text) for text in headings} & set(map(key, labels[1])))
        if headings and not by_label and (bare := _undecorated(headings, labels[1])):
            places = list(bare)
            return [first + places[at] for at in _order(list(bare.values()), labels[1], True, name, "column")], True
        order = _order(headings or [""] * (count - first), labels[1], by_label, name, "column")
        return [first + at for at in order], by_label
    if column is None and count - first == 1:
        return [first], False
    if column is None:
        raise InputError(f"{name} has several columns of numbers. Name one with `values`.")
    if key(column) not in (keys := [key(text) for text in headings or ()]):
        raise InputError(f"{name} has no column {column!r}. {suggest(column, headings or ())}")
    return [first + keys.index(key(column))], True


def _undecorated(headings: Sequence[str], labels: Sequence[str]) -> dict[int, str]:
    """The labels within headings such as c_0-19 or R's X0.19, by position, if the same words stand round them all."""

    def words(text: str) -> str:
        return " ".join(["", *re.findall(r"\d+|[^\W\d_]+", text.casefold()), ""])

    known, texts = {words(label): label for label in labels}, [words(text) for text in headings]
    splits = [text.partition(first) for first in list(known)[:1] for text in texts if first in text]
    for before, _, after in splits[:8]:  # few, or a very wide file would take quadratic time
        fitting = {at: text for at, text in enumerate(texts) if text.startswith(before) and text.endswith(after)}
        inner = {at: text[len(before) : len(text) - len(after)] for at, text in fitting.items()}
        if len(known) == len(labels) and set(known) <= set(inner.values()):
            return {at: known.get(text, headings[at]) for at, text in inner.items()}
    return {}


def _check_one_order(order: list[int], rows: bool, name: str) -> None:
    """With labels on one side of a square matrix, the other may follow either the file or the study."""
    if order != sorted(order):
        labelled, bare = ("rows", "columns") if rows else ("columns", "rows")
        raise InputError(
            f"{name}: its {labelled} are in another order than [groups], and its {bare} have no labels from "
            f"[groups] to tell theirs. Label the {bare} too, or list [groups] in the order of the file."
        )


def _order(found: Sequence[str], labels: Sequence[str], by_label: bool, name: str, kind: str) -> list[int]:
    if not by_label:
        if len(found) != len(labels):
            raise InputError(f"{name} has {len(found)} {kind}s of numbers for {len(labels)} groups. Give one to each.")
        return list(range(len(labels)))
    same = (lambda text: text) if len(set(map(key, labels))) < len(labels) else key
    wanted, places = {same(label) for label in labels}, {}
    for at, text in enumerate(found):
        if same(text) not in wanted and not says_total(text):
            raise InputError(f"{name}: the {kind} {text[:60]!r} is not a label in [groups]. {suggest(text, labels)}")
        if places.setdefault(same(text), at) != at:
            raise InputError(f"{name}: the {kind} {text[:60]!r} stands twice. Keep one.")
    if missing := [label for label in labels if same(label) not in places]:
        raise InputError(f"{name} has no {kind} of numbers for {missing[0]!r}. Add it.")
    return [places[same(label)] for label in labels]


def _numbers(rows: list[Row], name: str, separator: str, decimal: str | None) -> list[list[float]]:
    both = {cell: readings(cell) for _, cells in rows for cell in cells}
    proven = {"," if point is None else "." for point, comma in both.values() if (point is None) != (comma is None)}
    decimal = decimal or (min(proven) if len(proven) == 1 else "." if separator == "," else None)
    table = []
    for line, cells in rows:
        table.append([])
        for cell in cells:
            point, comma = both[cell]
            if decimal is None and point != comma:
                raise InputError(f'{name}, line {line}: {cell!r} can be read two ways. Set `decimal` to "." or ",".')
            if (value := comma if decimal == "," else point) is None:
                raise InputError(f"{name}, line {line}: {cell[:60]!r} is not a number. Correct it.")
            table[-1].append(value)
    return table
