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


def read_sheet(source: Source) -> tuple[list[Row], str]:
    """The rows of the sheet asked for, or else of the only one with numbers; and its name."""
    import openpyxl

    def load(values: bool) -> "Workbook":
        content = io.BytesIO(source.content)
        return openpyxl.load_workbook(content, read_only=True, data_only=values, keep_links=False)

    with parsing(source.path), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which do not matter
        book = load(values=False)
        name = _choose_sheet(source, book)
        rows = [[as_cell(cell.value) for cell in row] for row in _cells(source, book[name])]
        if any(cell.startswith("=") for row in rows for cell in row):
            for row, saved in zip(rows, _cells(source, load(values=True)[name]), strict=True):
                for k, cell in enumerate(saved):
                    # A formula that was never calculated stays, and is refused where it is used.
                    if cell.value is not None or cell.data_type != "n":
                        row[k] = as_cell(cell.value)
    return list(enumerate(rows, start=1)), name


def _cells(source: Source, sheet: "ReadOnlyWorksheet") -> Iterator[tuple["ReadOnlyCell", ...]]:
    sheet.reset_dimensions()  # the size that a sheet declares is often wrong
    count = 0
    for row in sheet.iter_rows():
        count += max(len(row), 1)
        require_cells(source, count)
        yield row


def _choose_sheet(source: Source, book: "Workbook") -> str:
    names = [sheet.title for sheet in book.worksheets]
    if source.part:
        (place,) = find([source.part], names)
        if place is None:
            raise ReadError(f"{source.path} has no sheet {source.part!r}; it has {listed(names)}.")
        return names[place]
    tables = [
        sheet.title
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
        and any(is_number(as_cell(cell.value)) for row in _cells(source, sheet) for cell in row)
    ]
    if len(tables) > 1:
        raise ReadError(
            f"{source.path} has the sheets {listed(tables)}. "
            f"Name one after a colon, as in '{source.path}:{tables[0]}'."
        )
    return (tables or names)[0]
