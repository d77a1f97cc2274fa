"""Workbooks (.xlsx, .xlsm, .xls, .ods), measured before they are opened."""

import contextlib
import datetime as dt
import functools
import io
import re
import zipfile
from collections.abc import Iterator

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from jaxepi import _limits
from jaxepi._data.cells import Grid, Row, key, to_cell
from jaxepi._data.text import too_large
from jaxepi._errors import InputError, suggest

_BYTES_PER_CELL = 8
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_FILLED_ROW = re.compile(rb"""<(?:\w+:)?row\s[^<>]*?\br=["'](\d+)["'][^<>]*(?<!/)>\s*<(?:\w+:)?c>""")
_SHARED_CELL = re.compile(rb"""\bt=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d+)""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(\s[^<>]*)?/?>")


def is_workbook(raw: bytes) -> bool:
    return raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheet_grids(raw: bytes, name: str, sheet: str | None) -> list[Grid]:
    """A grid for each worksheet, or for the one named."""
    with _reading(name):
        epoch = _inspect(raw, name) if raw.startswith(b"PK") else Grid.epoch
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [entry for entry in book.sheets_metadata if entry.typ == SheetTypeEnum.WorkSheet]
    if sheet is not None:
        names = [entry.name for entry in sheets]
        sheets = [s for s in sheets if s.name == sheet] or [s for s in sheets if key(s.name) == key(sheet)]
        if not sheets:
            raise InputError(f"{name} has no sheet named {sheet!r}. {suggest(sheet, names)}")
    if not sheets:
        raise InputError(f"{name} has no worksheet. Export it again.")
    return [
        Grid(
            f"{name}, sheet {entry.name!r}",
            functools.partial(_records, book, name, entry.name),
            sheet=entry.name,
            hidden=entry.visible != SheetVisibleEnum.Visible,
            epoch=epoch,
        )
        for entry in sheets
    ]


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise InputError(
            f"{name} cannot be read as a workbook ({str(error)[:100]}). "
            "Open it in a spreadsheet and save it as .xlsx or CSV, without a password."
        ) from None


def _records(book: CalamineWorkbook, name: str, title: str) -> Iterator[tuple[int, Row]]:
    with _reading(name):
        sheet = book.get_sheet_by_name(title)
        rows = sheet.to_python()
        top, left = sheet.start or (0, 0)
        # A label merged over several rows belongs to each of them. A count does not.
        for (first, column), (last, _) in getattr(sheet, "merged_cell_ranges", None) or ():
            i, j = first - top, column - left
            if 0 <= i < len(rows) and 0 <= j < len(rows[i]) and isinstance(rows[i][j], str | dt.date):
                for row in rows[i + 1 : last - top + 1]:
                    row[j] = rows[i][j]
    for number, row in enumerate(rows, top + 1):
        yield number, tuple(map(to_cell, row))


def _inspect(raw: bytes, name: str) -> dt.datetime:
    """Refuse a zipped workbook that would fill the memory, and give day 0 of its serial dates.

    The reader lays each sheet out as a full rectangle and copies a shared text into every cell
    that uses it, so a few kilobytes can ask for gigabytes. It would abort the process, not raise.
    """
    limit, epoch = _limits.DATA_BYTES, Grid.epoch
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        members = archive.infolist()
        names = {member.filename.lower(): member for member in members}
        if not any(part == "content.xml" or part.endswith("workbook.xml") for part in names):
            raise InputError(
                f"{name} is a zip archive, but not an .xlsx or .ods workbook. Unpack it, or save it as .xlsx."
            )
        if sum(member.file_size for member in members) > limit:
            raise too_large(f"{name} unpacks to more than", limit)

        def unpack(member: zipfile.ZipInfo) -> bytes:
            with archive.open(member) as stream:  # A member that understates its size fails its checksum.
                return stream.read(member.file_size + 1)

        shared = b"".join(unpack(m) for part, m in names.items() if part.endswith("sharedstrings.xml"))
        lengths = [len(text) for text in re.split(rb"<(?:\w+:)?si\b", shared)[1:]]
        for member in members:
            xml = unpack(member)
            if re.search(rb"""date1904=["'](1|true)""", xml[:10_000]):
                epoch = dt.datetime(1904, 1, 1)
            cells = _ods_cells(xml) if member.filename == "content.xml" else _xlsx_cells(xml)
            if cells * _BYTES_PER_CELL > limit:
                raise InputError(
                    f"{name} has a sheet that spans {cells:,} cells; "
                    f"the limit is {limit // _BYTES_PER_CELL:,}. "
                    "Delete stray cells far from the table, or save the table as CSV."
                )
            if cells * max(lengths, default=0) > limit:
                uses = (int(match[1]) for match in _SHARED_CELL.finditer(xml))
                if sum(lengths[i] for i in uses if i < len(lengths)) > limit:
                    raise too_large(f"{name} unpacks to more than", limit)
    return epoch


def _xlsx_cells(xml: bytes) -> int:
    letters, height = set(), 0
    for match in _FILLED_CELL.finditer(xml):
        letters.add(match[1])
        height = max(height, int(match[2]))
    height = max([height, *map(int, _FILLED_ROW.findall(xml))])
    widths = (functools.reduce(lambda n, code: 26 * n + code - 64, name.upper(), 0) for name in letters)
    return height * max(widths, default=1)


def _ods_cells(xml: bytes) -> int:
    """All sheets together, since the reader loads them together."""
    cells = row = column = height = width = 0
    for match in _ODS_TAG.finditer(xml):
        attributes = match[2] or b""
        repeated = re.search(rb"""-repeated=["'](\d+)""", attributes)
        count = int(repeated[1]) if repeated else 1
        if match[1] == b"table":
            cells, row, height, width = cells + height * width, 0, 0, 0
        elif match[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value" in attributes:
                height, width = row, max(width, column)
    return cells + height * width
