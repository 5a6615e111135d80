"""The one way in for every text file and workbook: a grid of cells that know their places."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from ..._core.checks import did_you_mean, require_choice, require_count
from ..sources import Source, require_cells, warn
from .delimited import Row, read_rows
from .header import extent, split_header
from .names import find, fold, keyword, listed, normalize
from .numbers import NumericCell, find_decimal, is_missing, is_number, is_text, parse
from .workbook import read_sheet

Column = str | int  # its heading, or its number from 1

NOTES = {"note", "notes", "comment", "comments", "remark", "remarks", "description", "reference"}

_SUMMARIES = {"total", "totals", "sum", "mean", "average"}
_NOT_PLAIN = re.compile(r"[^0-9eE.+\-]")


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
class Table:
    """Cells as text. Row 0 is the header, which is blank if the file has none.

    Attributes:
        file: How messages name the file.
        cells: Trimmed, and padded with blanks.
        lines: Each row's line in the file.
        columns: Each column's number in the file.
        decimal: The decimal mark, or None if nothing settles it.
        is_transposed: Whether rows and columns have changed places since the file was read.
    """

    file: str
    cells: Shaped[np.ndarray, "row column"]
    lines: Int[np.ndarray, " row"]
    columns: Int[np.ndarray, " column"]
    decimal: str | None
    is_transposed: bool = False

    @property
    def header(self) -> list[str]:
        """The columns' headings."""
        return self.cells[0].tolist()

    @property
    def body(self) -> Shaped[np.ndarray, "row column"]:
        """The rows below the header."""
        return self.cells[1:]

    def transposed(self) -> "Table":
        """The table with its first column as the header."""
        return Table(self.file, self.cells.T, self.columns, self.lines, self.decimal, True)

    def without(self, columns: Collection[int]) -> "Table":
        """The table less these columns."""
        kept = [k for k in range(len(self.columns)) if k not in columns]
        if not kept:
            raise ValueError(f"{self.file} has no columns left to read.")
        return replace(self, cells=self.cells[:, kept], columns=self.columns[kept])

    def with_rows(self, kept: Bool[np.ndarray, " row"]) -> "Table":
        """The table with only these rows of its body."""
        rows = np.append(True, kept)
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def error(self, row: int, column: int, message: str) -> ValueError:
        """An error about one cell of the body; the header is row -1."""
        line, number = self.lines[row + 1], self.columns[column]
        line, number = (number, line) if self.is_transposed else (line, number)
        heading = f" ({self.header[column][:60]})" if self.header[column] and row >= 0 else ""
        place = f", line {line}" * bool(line) + f", column {number}" * bool(number)
        if row == 0 and not any(map(is_number, self.body[0])):
            message += " If this line holds units, delete it."
        return ValueError(f"{self.file}{place}{heading}: {message}")

    def headed(self, words: Collection[str]) -> list[int]:
        """The columns whose headings are among `words`, whatever their case and unit."""
        return [k for k, heading in enumerate(self.header) if keyword(heading) in words]

    def pick(self, wanted: Column | Sequence[Column], option: str) -> list[int]:
        """The columns that an option names."""
        places = []
        for column in [wanted] if isinstance(wanted, str | int) else wanted:
            place = find([normalize(column)], self.header)[0] if isinstance(column, str) else None
            if place is None and str(column).isdigit() and int(column) in self.columns:
                place = self.columns.tolist().index(int(column))
            if place is None:
                raise ValueError(
                    f"{self.file} has no single column {column!r}, which `{option}` names. It has "
                    f"{listed(self.header)}.{did_you_mean(str(column), self.header)}"
                )
            places.append(place)
        return places

    def names(self, column: int) -> list[str]:
        """A column in which every cell must be filled."""
        names = self.body[:, column].tolist()
        if "" in names:
            raise self.error(names.index(""), column, "this is blank. Fill it in, in every row.")
        return names

    def labels(self, column: int) -> list[str]:
        """`names` that may repeat, each spelled as it was the first time."""
        spellings: dict[str, str] = {}
        return [spellings.setdefault(fold(name), name) for name in self.names(column)]

    def refuse_summary(self, column: int) -> None:
        """A last row that is labelled as a total would pass for data."""
        *others, last = self.body[:, column]
        if fold(last).rstrip(":") in _SUMMARIES and last not in others:
            raise self.error(len(others), column, f"{last!r} is not data. Delete the row.")

    def numbers(
        self, columns: Sequence[int], missing: float | None = None, remedy: str = "Fill it in."
    ) -> Float[np.ndarray, "row column"]:
        """Those columns of the body. A gap becomes `missing`, or else an error with `remedy`."""
        values = np.empty((len(self.body), len(columns)))
        for k, column in enumerate(columns):
            cells = self.body[:, column].tolist()
            plain = _plain_numbers(cells) if self.decimal == "." else None
            values[:, k] = plain or [
                self._number(row, column, missing, remedy) for row in range(len(cells))
            ]
        return values

    def _number(self, row: int, column: int, missing: float | None, remedy: str) -> float:
        cell = self.cells[row + 1, column]
        value = parse(cell, self.decimal or ".")
        if self.decimal is None and value is not None and value != parse(cell, ","):
            problem = (
                "could have a decimal or a thousands mark. Pass `decimal='.'` or `decimal=','`."
            )
        elif value is not None:
            return value
        elif is_missing(cell):
            if missing is not None:
                return missing
            raise self.error(row, column, f"there is no value. {remedy}")
        elif is_number(cell) and parse(cell, "," if self.decimal != "," else ".") is not None:
            problem = (
                f"does not use the decimal mark {self.decimal or '.'!r}, as the rest do. "
                "Fix it, or pass `decimal`."
            )
        elif cell.startswith("="):
            problem = (
                "is a formula with no saved value. Open the file in a spreadsheet and save it."
            )
        else:
            problem = "is not a finite number. Fix it, or leave the column out with `ignore`."
        raise self.error(row, column, f"{cell[:60]!r} {problem}")


def _plain_numbers(cells: list[str]) -> list[float] | None:
    """The quick way, for a column with nothing unusual in it."""
    if _NOT_PLAIN.search("".join(cells)):
        return None
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def read_table(source: Source, dialect: Dialect, ragged: bool = False) -> Table:
    """The table in a text file or a workbook. Unless `ragged`, a row may not be cut short."""
    comments: list[Row] = []
    if source.kind == "xlsx":
        rows, sheet = read_sheet(source)
        file, delimiter = f"{source.path}:{sheet}", None
        rows = [row for row in rows if not (extent(row[1]) == 1 and row[1][0].startswith("# "))]
    else:
        rows, comments, delimiter = read_rows(source, dialect.encoding, dialect.delimiter)
        file = str(source)
    rows, comments = _normalized(rows), _normalized(comments)
    if not rows:
        raise ValueError(f"{file} is empty.")
    margin = min(next(k for k, cell in enumerate(cells) if cell) for _, cells in rows)
    rows = [(line, cells[margin:]) for line, cells in rows] if margin else rows
    if dialect.header is None:
        rows = split_header(file, rows, comments, spaced=delimiter == " ")
    else:
        rows = _with_header(file, rows, comments, dialect.header)
    if len(rows) < 2:
        raise ValueError(f"{file} has nothing below its header, on line {rows[0][0]}.")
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
    decimal = dialect.decimal or find_decimal(grid[1:].flat)
    if decimal is None and delimiter != ";" and not _has_commas(grid[1:]):
        decimal = "."
    lines = np.array([line for line, _ in rows])
    return Table(file, grid[:, used], lines, used + margin + 1, decimal)


def _normalized(rows: list[Row]) -> list[Row]:
    for _, cells in rows:
        cells[:] = [cell if isinstance(cell, NumericCell) else normalize(cell) for cell in cells]
    return [row for row in rows if any(row[1])]


def _has_commas(cells: np.ndarray) -> bool:
    return any("," in cell and is_number(cell) for cell in cells.flat)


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
