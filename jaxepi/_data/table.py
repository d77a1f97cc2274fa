"""The table inside a file: its rows, the columns that were asked for, and where each row came from."""

from dataclasses import dataclass, field

from jaxepi._data.cells import Cell, Grid, Row
from jaxepi._data.options import Options
from jaxepi._errors import InputError


@dataclass
class Table:
    grid: Grid
    options: Options
    header: list[str]
    positions: dict[str, int]  # by the caller's names
    rows: list[Row]  # none is empty or shorter than the header
    lines: list[int]
    title: str  # all text above the header
    malformed: dict[int, int] = field(default_factory=dict)  # rows with the wrong number of fields
    only: list[str] | None = None  # where series run along rows: the one of `values` that each row holds
    periods: bool = False  # whether the times are weeks, months or quarters, dated by their first day
    doubts: list[str] = field(default_factory=list)

    def column(self, name: str) -> list[Cell]:
        j = self.positions[name]
        return [row[j] for row in self.rows]

    def line(self, i: int) -> str:
        return f"{self.grid.unit} {self.lines[i]}"

    def error(self, i: int, message: str) -> InputError:
        return InputError(f"{self.grid.name}, {self.line(i)}: {message}")

    def doubt(self, i: int, message: str) -> None:
        self.doubts.append(f"{self.grid.name}, {self.line(i)}: {message}")
