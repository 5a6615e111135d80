"""The one way in for every text file, workbook and DataFrame: from its rows to a `Table`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.checks import require_choice, require_count
from ..sources import Source, require_cells, warn
from .delimited import Row, read_rows
from .frames import read_frame
from .header import extent, first_full_row, split_header
from .names import listed, normalize
from .numbers import NumericCell, find_decimal, is_number, is_text
from .table import Table
from .workbook import read_sheets


@dataclass(frozen=True)
class Dialect:
    """What the user has said about how a file is written. None is found from the file."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None

    def __post_init__(self) -> None:
        if self.decimal is not None:
            require_choice("decimal", self.decimal, [".", ","])
        if self.header is not None:
            require_count("header, a line's number from 1,", self.header, 0)


@dataclass(frozen=True)
class Sheet:
    """The rows of a text file, a DataFrame or one sheet, before their header is found."""

    file: str
    name: str
    rows: list[Row]
    comments: list[Row]
    delimiter: str | None
    is_frame: bool = False
    skipped: Sequence[str] = ()  # the workbook's sheets that are hidden, or hold no numbers


def read_cells(source: Source, dialect: Dialect) -> list[Sheet]:
    """Everything in a source that may be a table."""
    comments: list[Row] = []
    skipped: list[str] = []
    delimiter = None
    if source.frame is not None:
        require_cells(source, source.frame.size)
        header, *body = read_frame(source.frame)
        rows = [(0, [normalize(cell) for cell in header[1]]), *_normalized(body)]
        return [Sheet(str(source), "", rows, [], None, is_frame=True)]
    if source.kind == "xlsx":
        found, skipped = read_sheets(source)
        found = {
            name: [row for row in rows if not (extent(row[1]) == 1 and row[1][0].startswith("# "))]
            for name, rows in found.items()
        }
    else:
        rows, comments, delimiter = read_rows(source, dialect.encoding, dialect.delimiter)
        found = {"": rows}
    comments = _normalized(comments)
    files = {name: f"{source.path}:{name}" if name else str(source) for name in found}
    return [
        Sheet(files[n], n, _normalized(rows), comments, delimiter, skipped=skipped)
        for n, rows in found.items()
    ]


def only_sheet(source: Source, dialect: Dialect) -> Sheet:
    """The cells of a source that must hold one table."""
    first, *others = sheets = read_cells(source, dialect)
    if others:
        raise ValueError(
            f"{source.path} has the sheets {listed([sheet.name for sheet in sheets])}. "
            f"Name one after a colon, as in '{first.file}'."
        )
    return first


def read_table(source: Source, dialect: Dialect, ragged: bool = False) -> Table:
    """The one table in a text file, a workbook or a DataFrame."""
    return as_table(only_sheet(source, dialect), dialect, ragged)


def as_table(sheet: Sheet, dialect: Dialect, ragged: bool = False, words: bool = False) -> Table:
    """Find the header and the body.

    Unless `ragged`, a row may not be cut short. With `words`, there need be no numbers.
    """
    file, rows, comments, delimiter = sheet.file, sheet.rows, sheet.comments, sheet.delimiter
    if not any(any(cells) for _, cells in rows):
        raise ValueError(f"{file} is empty.")
    margin = min(next((k for k, cell in enumerate(cells) if cell), 0) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows] if margin else list(rows)
    if dialect.header is not None and not sheet.is_frame:
        rows = _with_header(file, rows, comments, dialect.header)
    elif not sheet.is_frame:
        spaced = delimiter == " "
        rows = first_full_row(rows) if words else split_header(file, rows, comments, spaced)
    if len(rows) < 2:
        where = "" if sheet.is_frame else f", on line {rows[0][0]}"
        raise ValueError(f"{file} has nothing below its header{where}.")
    shifted = delimiter is not None and _lacks_corner(file, rows)
    if shifted:
        rows[0] = (rows[0][0], ["", *rows[0][1]])
    width = max(extent(cells) for _, cells in rows)
    require_cells(file, width * len(rows))
    if delimiter is not None:
        _check_lengths(file, rows, comments, ragged)
    grid = np.full((len(rows), width), "", dtype=object)
    for k, (_, cells) in enumerate(rows):
        grid[k, : len(cells)] = np.array(cells[:width], dtype=object)
    used = np.flatnonzero((grid != "").any(axis=0))
    decimal = dialect.decimal or decimal_mark(grid[1:], delimiter)
    lines = np.array([line for line, _ in rows])
    gaps = np.diff(lines[1:]) > 1
    # A blank line after every row is only double spacing.
    blocks = np.cumsum([0, *(np.diff(lines[1:]) > 2 if gaps.all() else gaps)])
    columns = used + margin + 1
    return Table(
        file, grid[:, used], lines, columns, decimal, is_frame=sheet.is_frame, blocks=blocks
    )


def decimal_mark(cells: np.ndarray, delimiter: str | None) -> str | None:
    """The decimal mark, or None if every number with a mark is like 1,200.

    1.200 is in doubt too where decimal commas are likely: between semicolons, and in a cell
    that a spreadsheet left as text.
    """
    if found := find_decimal(cells.flat):
        return found
    marks = re.compile("[.,]" if delimiter in (";", None) else ",")
    typed = (cell for cell in cells.flat if not isinstance(cell, NumericCell))
    return None if any(marks.search(cell) and is_number(cell) for cell in typed) else "."


def _normalized(rows: list[Row]) -> list[Row]:
    for _, cells in rows:
        cells[:] = [cell if isinstance(cell, NumericCell) else normalize(cell) for cell in cells]
    return [row for row in rows if any(row[1])]


def _with_header(file: str, rows: list[Row], comments: list[Row], line: int) -> list[Row]:
    header = next((row for row in rows + comments if row[0] == line), None) if line else (0, [])
    if header is None:
        raise ValueError(f"{file} has nothing on line {line}, which `header` names.")
    return [header, *(row for row in rows if row[0] > line)]


def _lacks_corner(file: str, rows: list[Row]) -> bool:
    """R's write.table gives the column of row names no heading."""
    header, body = rows[0][1], [cells for _, cells in rows[1:]]
    width = extent(header) + 1
    if width == 1 or any(len(cells) < width for cells in body):
        return False
    side = [cells[0] for cells in body]
    if len(set(side)) < len(side) or 2 * sum(extent(cells) == width for cells in body) <= len(body):
        return False
    if all(map(is_text, side)) or set(side) <= set(header):
        return True
    short = len(header) < len(body[0])
    if short and side != [str(k + 1) for k in range(len(side))]:
        warn(
            f"{file}: the header is one cell short, so the first column was taken for row names, "
            "as R writes them. If it is not, give it a heading."
        )
    return short


def _check_lengths(file: str, rows: list[Row], comments: list[Row], ragged: bool) -> None:
    width = extent(rows[0][1])
    for line, cells in rows[1:]:
        if width and (extent(cells) > len(rows[0][1]) or (len(cells) < width and not ragged)):
            raise ValueError(
                f"{file}, line {line} has {len(cells)} cells, but the header (line {rows[0][0]}) "
                f"has {width}. Fix the line, quoting any name that holds the delimiter, or pass "
                "`delimiter` or `header`."
            )
    for line, cells in comments:
        if line > rows[0][0] and len(cells) == len(rows[1][1]) > 1 and is_number(cells[-1]):
            warn(
                f"{file}, line {line} is a comment, and was left out. "
                "If it is data, quote its first cell."
            )
            return
