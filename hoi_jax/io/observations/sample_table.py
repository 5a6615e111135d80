"""A table of samples: what is known of each sample in a table of reads, or each well of a plate."""

from dataclasses import dataclass, replace

import numpy as np

from ..sources import Input, open_source, warn
from ..text.names import find, listed
from ..text.numbers import as_cell, is_number
from ..text.reshape import join
from ..text.sheets import Dialect, as_table, only_sheet
from ..text.table import Table
from . import headings
from .options import advice
from .selection import Criterion


@dataclass(frozen=True)
class SampleTable:
    """`keys` are the columns that could name the samples, since no cell of theirs repeats."""

    table: Table
    keys: list[int]

    def _match(self, names: list[str]) -> tuple[int, list[int | None]]:
        """The key that knows most of `names`, and each name's row."""
        found = {k: find(names, self.table.body[:, k].tolist()) for k in self.keys}
        key = min(found, key=lambda k: found[k].count(None))
        return key, found[key]

    def _count(self, names: list[str]) -> int:
        return len(set(self._match(list(dict.fromkeys(names)))[1]) - {None})

    def in_header(self, table: Table) -> list[int]:
        """The columns of `table` that are samples."""
        return [k for k, row in enumerate(self._match(table.header)[1]) if row is not None]

    def is_in_header(self, table: Table) -> bool:
        """Whether the header of `table` names more samples than any column does."""
        return self._count(table.header) > self._best_column(table)[1]

    def names_species(self) -> bool:
        """Whether it says which species each sample holds, as the map of a plate does."""
        return bool(self.table.headed(headings.SPECIES))

    def _best_column(self, table: Table) -> tuple[int, int]:
        """The column that names most samples, and how many. Counts can match numbers by chance."""
        named = [
            k
            for k, word in enumerate(table.keywords)
            if k == 0
            or headings.label_role(word)
            or word in self.table.keywords
            or not is_number(table.body[0, k])
            or word == "header"
        ]
        counts = {k: self._count(table.body[:, k].tolist()) for k in named}
        return max(counts.items(), key=lambda entry: entry[1])

    def add_to(self, table: Table, criteria: list[Criterion]) -> tuple[Table, int]:
        """`table` with these columns beside its own, and its column that names the samples."""
        column, count = self._best_column(table)
        file = self.table.file
        if not count:
            raise ValueError(
                f"{file} names none of the samples of {table.file}. It has "
                f"{listed(self.table.body[:, self.keys[0]].tolist(), 4)}. Make the names agree."
            )
        names = table.body[:, column].tolist()
        key, rows = self._match(names)
        self._require_known(table, column, rows, criteria)
        if unused := sorted(set(range(len(self.table.body))) - set(rows)):
            idle = listed(self.table.body[unused, key].tolist())
            warn(f"{file} has the samples {idle}, which {table.file} lacks.")
        matched = np.array([row or 0 for row in rows])
        added = [
            k
            for k, name in enumerate(self.table.header)
            if k != key and name and not self._is_in(table, k, matched)
        ]
        return join(table, self.table, matched, added), column

    def _require_known(
        self, table: Table, column: int, rows: list[int | None], criteria: list[Criterion]
    ) -> None:
        """A sample without a row is an error, unless it is about to be left out by name."""
        names, unknown = table.body[:, column].tolist(), np.array([row is None for row in rows])
        for criterion in criteria:
            if table.look_up([criterion.column]) == [column]:
                unknown &= criterion.keeps(names, table.file, table.decimal or ".")
        if unknown.any():
            lacking = list(dict.fromkeys(table.body[unknown, column].tolist()))
            remedy = advice(exclude={table.option_value(column): lacking[:20]})
            problem = f"{self.table.file} has no row for {listed(lacking)}."
            raise table.error(int(unknown.argmax()), column, f"{problem} Add it, or pass {remedy}.")

    def _is_in(self, table: Table, column: int, rows: np.ndarray) -> bool:
        """Whether `table` has this column already. If it has, they must agree."""
        name = self.table.header[column]
        if name not in table.header:
            return False
        if (table.body[:, table.header.index(name)] != self.table.body[rows, column]).any():
            raise ValueError(f"{table.file} and {self.table.file} differ in {name!r}. Rename one.")
        return True


def read_sample_table(path: Input, dialect: Dialect) -> SampleTable:
    """Read it with the encoding and decimal mark of the observations, but its own layout."""
    source, dialect = open_source(path), replace(dialect, header=None, delimiter=None)
    if source.holds_arrays:
        raise ValueError(f"{source} holds arrays, but `samples` must be a table. Save it as CSV.")
    table = as_table(only_sheet(source, dialect), dialect, words=True)
    keys = [k for k, cells in enumerate(table.body.T) if len(set(cells)) == len(cells)]
    sampled = [k for k, word in enumerate(table.keywords) if headings.label_role(word) == "sample"]
    if (sampled and sampled[0] not in keys) or not keys:
        column, seen = (sampled or [0])[0], set()
        for row, name in enumerate(table.names(column)):
            if name in seen:
                raise table.error(
                    row, column, f"{name!r} is listed twice. Give each sample one row."
                )
            seen.add(name)
    return SampleTable(_with_numbers_settled(table), sorted(keys, key=lambda k: k not in sampled))


def _with_numbers_settled(table: Table) -> Table:
    """The observations may have another decimal mark, which must not be applied to these cells."""
    cells = table.cells.copy()
    for column, own in enumerate(table.body.T):
        if headings.label_role(table.keywords[column]) or column == 0:
            continue
        marked = np.array([("." in cell or "," in cell) and is_number(cell) for cell in own])
        if marked.any():
            values = table.with_rows(marked).numbers([column])[:, 0].tolist()
            cells[1:][marked, column] = np.array(list(map(as_cell, values)), object)
    return replace(table, cells=cells)
