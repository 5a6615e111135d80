"""Tables made from other tables: stacked, melted and joined. Each cell remembers its place."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from jaxtyping import Int, Shaped

from ..sources import require_cells
from .names import fold
from .numbers import NumericCell
from .table import Table

# Stands in a column that the cell's own sheet or block does not have. Compare it with `is`.
ABSENT = NumericCell("0")

Cells = Shaped[np.ndarray, "row column"]
Origin = Int[np.ndarray, "row column 3"]
Indices = Sequence[int] | Int[np.ndarray, " index"]


def _take(table: Table, part: int, rows: Indices, columns: Indices) -> tuple[Cells, Origin]:
    """Those cells, with the header as row 0, and their origins."""
    down, across = np.ix_(np.asarray(rows, int), np.asarray(columns, int))
    origin = np.stack(np.broadcast_arrays(part, down, across), axis=-1, dtype=np.int32)
    return table.cells[down, across], origin


def _blocks(table: Table) -> Int[np.ndarray, " row"]:
    return np.zeros(len(table.body), int) if table.blocks is None else table.blocks


def stack(file: str, tables: Sequence[Table], labels: Mapping[str, Sequence[str]]) -> Table:
    """One table below another, matched by heading. `labels` adds columns, with a cell a table."""
    header, numbers, places = list(labels), [0] * len(labels), []
    known: dict[str, int] = {}
    for table in tables:
        own: dict[int, None] = {}
        for heading, number in zip(table.header, table.columns.tolist(), strict=True):
            place = known.get(heading, known.get(fold(heading)))
            if place is None or place in own:
                place = len(header)
                header.append(heading)
                numbers.append(number)
            known.setdefault(heading, place)
            known.setdefault(fold(heading), place)
            own[place] = None
        places.append(list(own))
    ends = np.cumsum([1, *(len(table.body) for table in tables)])
    require_cells(f"{file}, as one table,", ends[-1] * len(header))
    cells = np.empty((ends[-1], len(header)), object)
    cells[:] = np.array([ABSENT], object)
    origin = np.full((*cells.shape, 3), -1, np.int32)
    origin[0, :, 0] = 0
    blocks = []
    for k, table in reversed(list(enumerate(tables))):  # so that the first has the header's places
        rows, columns = slice(ends[k], ends[k + 1]), places[k]
        taken, whence = _take(table, k, range(len(table.cells)), range(len(columns)))
        origin[rows, :, 0] = k
        cells[rows, columns], origin[rows, columns] = taken[1:], whence[1:]
        origin[0, columns] = whence[0]
        cells[rows, : len(labels)] = [names[k] for names in labels.values()]
        blocks.append(ends[k] + _blocks(table))
    cells[0] = header
    return replace(
        tables[0],
        file=file,
        cells=cells,
        lines=np.concatenate([tables[0].lines[:1], *(table.lines[1:] for table in tables)]),
        columns=np.array(numbers),
        parts=tuple(tables),
        origin=origin,
        blocks=np.concatenate(blocks[::-1]),
    )


def melt(table: Table, columns: Sequence[int], headings: Sequence[str]) -> Table:
    """A row for each cell of `columns`, with its heading and its value under `headings`."""
    others = sorted(set(range(len(table.header))) - set(columns))
    pairs = [(r, k) for k in columns for r, c in enumerate(table.body[:, k], 1) if c is not ABSENT]
    require_cells(f"{table.file}, with a row for each value,", len(pairs) * (len(others) + 2))
    rows, own = np.array([(0, columns[0]), *pairs]).T
    kept, origin = _take(table, 0, rows, others)
    cells = np.column_stack([kept, table.cells[0, own], table.cells[rows, own]])
    cells[0, -2:] = headings
    added = [np.column_stack([0 * rows, down, own])[:, None] for down in (0 * rows, rows)]
    return replace(
        table,
        cells=cells,
        lines=table.lines[rows],
        columns=np.append(table.columns[others], [0, 0]),
        parts=(table,),
        origin=np.concatenate([origin, *added], axis=1, dtype=np.int32),
        blocks=_blocks(table)[rows[1:] - 1],
    )


def join(table: Table, other: Table, rows: Indices, columns: Indices) -> Table:
    """`table` with these `columns` of `other`. `rows` has, for each row, its match there."""
    require_cells(table.file, len(table.cells) * (len(table.header) + len(columns)))
    left = _take(table, 0, range(len(table.cells)), range(len(table.header)))
    right = _take(other, 1, np.append(0, np.add(rows, 1)), columns)
    return replace(
        table,
        cells=np.hstack([left[0], right[0]]),
        columns=np.append(table.columns, np.zeros(len(columns), int)),
        parts=(table, other),
        origin=np.hstack([left[1], right[1]]),
    )
