"""From an Excel workbook to rows of cells."""

import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..sources import ReadError, Source, parsing, require_cells
from .delimited import Row
from .names import find, listed
from .numbers import as_cell, is_number

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet


def read_sheets(source: Source) -> tuple[dict[str, list[Row]], list[str]]:
    """By name, the sheet asked for; or else the visible sheets with numbers, or with anything.

    The second value names the other sheets that hold something, unless one was asked for.
    """
    import openpyxl

    def load(values: bool) -> "Workbook":
        content = io.BytesIO(source.content)
        return openpyxl.load_workbook(content, read_only=True, data_only=values, keep_links=False)

    with parsing(source.path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter
        book, sheets, count = load(values=False), {}, 0
        saved: dict[str, ReadOnlyWorksheet] = {}
        for sheet in _wanted(source, book):
            rows = [[as_cell(cell.value) for cell in row] for row in _cells(source, sheet)]
            require_cells(source, count := count + sum(map(len, rows)))
            if any(cell.startswith("=") for row in rows for cell in row):
                saved = saved or {own.title: own for own in load(values=True).worksheets}
                for row, values in zip(rows, _cells(source, saved[sheet.title]), strict=True):
                    for k, cell in enumerate(values):
                        # A formula never calculated stays, and is refused where it is used.
                        if cell.value is not None or cell.data_type != "n":
                            row[k] = as_cell(cell.value)
            sheets[sheet.title] = rows
    names = [n for n, rows in sheets.items() if any(is_number(c) for row in rows for c in row)]
    names = names or [name for name, rows in sheets.items() if any(map(any, rows))] or [*sheets][:1]
    tables = {name: list(enumerate(sheets[name], start=1)) for name in names}
    hidden = [sheet.title for sheet in book.worksheets if sheet.title not in sheets]
    worded = [name for name, rows in sheets.items() if name not in tables and any(map(any, rows))]
    return tables, [] if source.part else worded + hidden


def _cells(source: Source, sheet: "ReadOnlyWorksheet") -> Iterator[tuple["ReadOnlyCell", ...]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    count = 0
    for row in sheet.iter_rows():
        count += max(len(row), 1)
        require_cells(source, count)
        yield row


def _wanted(source: Source, book: "Workbook") -> list["ReadOnlyWorksheet"]:
    sheets = book.worksheets
    if not source.part:
        return [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    names = [sheet.title for sheet in sheets]
    (place,) = find([source.part], names)
    if place is None:
        raise ReadError(f"{source.path} has no sheet {source.part!r}; it has {listed(names)}.")
    return [sheets[place]]
