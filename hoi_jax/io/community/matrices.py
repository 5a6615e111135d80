"""Square matrices and vectors in a table, with or without their species' names."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from ..._core.checks import did_you_mean
from ..sources import warn
from ..text.names import find, fold, is_counting, keyword, listed
from ..text.numbers import is_number, is_text, is_whole, parse
from ..text.table import NOTES, SUMMARIES, Table

_NAME_HEADINGS = {"species", "name", "names", "taxon", "taxa", "strain", "id", "sp"}
_MARGINS_CHECKED = 10  # rows and columns are evidence enough, and quick at any size


@dataclass(frozen=True)
class LabelledArray:
    """An array with a species on every axis, their names if known, and where it came from."""

    origin: str
    values: Float[np.ndarray, "*species"]
    species: tuple[str, ...] | None


@dataclass(frozen=True)
class MatrixLayout:
    """Where a matrix is in its table: a column for each row, in the rows' order."""

    table: Table
    columns: list[int]
    species: tuple[str, ...] | None
    others: list[int]

    def roles(self) -> dict[str, list[int]]:
        """The table's columns, by what they hold."""
        notes = [k for k in self.others if self.table.keywords[k] in NOTES]
        return {
            "names": [] if 0 in (*self.columns, *self.others) else [0],
            "species": self.columns,
            "parameters": [k for k in self.others if k not in notes],
            "notes": notes,
        }


def find_matrix(
    table: Table, allowed: Collection[str] = (), ignored: Sequence[str] = ()
) -> MatrixLayout:
    """Match columns to rows by name. Columns of no species must have `allowed` headings.

    A row goes too if it has the name of a column that was `ignored`.
    """
    table = _names_first(table)
    named_rows = _has_row_names(table)
    if named_rows:
        gone = set(map(fold, ignored)) - set(map(fold, table.header))
        table = table.with_rows(np.array([fold(name) not in gone for name in table.body[:, 0]]))
        if not len(table.body):
            raise ValueError(f"{table.file}: `ignore` leaves no species.")
    rows = _distinct_rows(table) if named_rows else None
    columns, n = list(range(int(named_rows), len(table.header))), len(table.body)
    others = [k for k in table.headed({*allowed, *NOTES}) if k in columns]
    if rows is not None:
        others = [k for k in others if find([table.header[k]], rows) == [None]]
    if len(columns) == n and rows is None:
        others = []  # a species may be called r or K
    columns = [k for k in columns if k not in others]
    heads = _distinct_headings(table, columns) if any(table.header[k] for k in columns) else None
    if rows is not None and heads is not None:
        places = find(rows, heads)
        numbered = is_counting(rows), is_counting(heads)
        if not (all(numbered) or (any(numbered) and set(places) == {None})):
            matched = _match(table, rows, heads, columns, places)
            _refuse_margins(table, matched, ignored)
            return MatrixLayout(table, matched, rows, others)
    if len(columns) != n:
        raise ValueError(
            f"{table.file} must be a square matrix, but has {n} rows (lines {table.lines[1]} to "
            f"{table.lines[-1]}) and {len(columns)} columns of values. Leave columns out with "
            "`ignore`, give the header's line with `header`, or for a table of one interaction "
            "a row, name its columns with `columns`."
        )
    use_heads = rows is None or (is_counting(rows) and heads and not is_counting(heads))
    return MatrixLayout(table, columns, heads if use_heads else rows, others)


def _refuse_margins(table: Table, columns: list[int], ignored: Sequence[str]) -> None:
    """A row and a column of totals or means would pass for a species."""
    names = table.body[:, 0].tolist()
    for k in sorted({0, len(names) - 1}) if len(names) > 2 else []:
        lines = table.body[k, columns], table.body[:, columns[k]]
        is_named = keyword(names[k]) in SUMMARIES | {"all"}
        remedy = f"pass `ignore={[*ignored, names[k]] if ignored else names[k]!r}`"
        if (is_named or len(names) > 3) and _sums_up(table, columns, k, lines):
            problem = f"{names[k]!r} sums up the other rows and columns. To leave it out"
            raise table.error(k, 0, f"{problem}, {remedy}.")
        if is_named:
            warn(f"{table.file}: {names[k]!r} was taken for a species. If it is none, {remedy}.")


def _sums_up(table: Table, columns: list[int], k: int, lines: Sequence[np.ndarray]) -> bool:
    def numbers(cells: np.ndarray) -> np.ndarray:
        return np.array([parse(cell, table.decimal or ".") or 0.0 for cell in cells])

    others = [j for j in range(len(columns)) if j != k]
    if len(set(numbers(lines[0])[others]) | set(numbers(lines[1])[others])) < 2:
        return False
    checked = others[:_MARGINS_CHECKED]
    margins = np.array([numbers(line[checked]) for line in lines])
    down = [numbers(table.body[others, columns[j]]).sum() for j in checked]
    across = [numbers(table.body[j, columns][others]).sum() for j in checked]
    sums = np.array([down, across])
    close = (
        np.allclose(margins, sums / n, 0.01, 0.01 * np.abs(margins).max()) for n in (1, len(others))
    )
    return bool(margins.any()) and any(close)


def _match(
    table: Table,
    rows: tuple[str, ...],
    heads: tuple[str, ...],
    columns: list[int],
    places: list[int | None],
) -> list[int]:
    seen: set[int | None] = {None}
    for row, place in enumerate(places):
        if place in seen:
            problem = f"the species {rows[row]!r} has a row but no column of its own."
            raise table.error(
                row, 0, problem + (did_you_mean(rows[row], heads) or " Add or remove it.")
            )
        seen.add(place)
    if extra := sorted(set(range(len(heads))) - set(places)):
        name = heads[extra[0]]
        raise table.error(
            -1,
            columns[extra[0]],
            f"{name!r} has a column but no row. If it is not a species, pass `ignore={name!r}`.",
        )
    return [columns[place] for place in places if place is not None]


def _names_first(table: Table) -> Table:
    """The table with its only column of names, wherever that was, on the left."""
    worded = [k for k, cells in enumerate(table.body.T) if all(map(is_text, cells))]
    worded = [k for k in worded if table.keywords[k] not in NOTES]
    if len(worded) != 1 or len(table.body) < 2:
        return table
    order = worded + [k for k in range(len(table.header)) if k != worded[0]]
    return replace(table, cells=table.cells[:, order], columns=table.columns[order])


def _has_row_names(table: Table) -> bool:
    first, corner = table.body[:, 0].tolist(), table.header[0]
    if len(table.header) == 1:
        return False
    if 2 * sum(map(is_text, first)) > len(first) or keyword(corner) in _NAME_HEADINGS:
        return True
    if not any(table.header):
        return False
    spare = len(table.header) > len(first)
    return not corner or (spare and set(first) <= set(table.header[1:]))


def _distinct_rows(table: Table) -> tuple[str, ...]:
    names, seen = table.names(0), set()
    for row, name in enumerate(names):
        if name in seen:
            raise table.error(row, 0, f"{name!r} is listed twice. Give each species one entry.")
        seen.add(name)
    return tuple(names)


def _distinct_headings(table: Table, columns: list[int]) -> tuple[str, ...]:
    seen: dict[str, None] = {}
    for column in columns:
        name = table.header[column]
        if not name or name in seen:
            problem = f"{name!r} heads two columns" if name else "this column has no name"
            remedy = f"Name it, or pass `ignore={table.columns[column]}`."
            raise table.error(-1, column, f"{problem}. {remedy}")
        seen[name] = None
    return tuple(seen)


def find_vector(table: Table, words: Collection[str], what: str) -> LabelledArray:
    """One value for each species: a row or a column. Among several, the one named by `words`."""
    table = table.without([k for k in table.headed(NOTES) if k > 0])
    first = table.body[:, 0].tolist()
    labelled = _has_row_names(table) or (
        len(table.header) == 2 and len(first) > 1 and is_counting(first)
    )
    by_heading = table.headed(words)
    numbered = labelled and len(table.header) > 2 and not table.header[0] and is_counting(first)
    if numbered and not any(map(is_number, table.body[:, 1])):  # as write.csv does to a data frame
        return find_vector(table.without([0]), words, what)
    if len(first) == 1 and not labelled:
        return _from_row(table, 0, start=0)
    rows = [k for k, name in enumerate(first) if keyword(name) in words]
    if (
        labelled
        and len(rows) == 1
        and not by_heading
        and (len(table.header) > 2 or len(first) == 1)
    ):
        return _from_row(table, rows[0], start=1)
    if len(first) == 1 and len(table.header) > 2 and not by_heading:
        return _from_row(table, 0, start=1)
    names = next(iter(table.headed(_NAME_HEADINGS)), 0 if labelled else None)
    columns = [k for k in range(len(table.header)) if k != names]
    if len(columns) > 1:
        columns = [k for k in by_heading if k != names]
    if len(columns) != 1 or (names is None and all(map(is_whole, first)) and columns != [0]):
        raise ValueError(
            f"{table.file} has {len(first)} rows and {len(table.header)} columns, so it is not "
            f"clear where the {what} are. Head the names 'species' and the values "
            f"{listed(sorted(words, key=len)[:1])}; or if its commas are decimal marks, pass "
            "`delimiter=';'`."
        )
    species = None if names is None else _distinct_rows(table.without(range(names)))
    return LabelledArray(table.file, table.numbers(columns)[:, 0], species)


def _from_row(table: Table, row: int, start: int) -> LabelledArray:
    table = replace(table, cells=table.cells[[0, row + 1]], lines=table.lines[[0, row + 1]])
    columns = list(range(start, len(table.header)))
    # One number under a heading such as "r" is a column, and the heading is no species.
    named = any(table.header[start:]) and table.header[start:] not in (["r"], ["K"], ["x"])
    species = _distinct_headings(table, columns) if named else None
    return LabelledArray(table.file, table.numbers(columns)[0], species)
