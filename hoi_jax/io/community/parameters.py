"""What each of a community's files holds, before the files are matched with each other."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._core.checks import as_array, require_number
from ..arrays import Arrays, read_arrays
from ..sources import Source, is_frame, open_source, warn
from ..text.names import keyword, listed
from ..text.sheets import Dialect, read_table
from ..text.table import Column, Table, log_roles
from .matrices import LabelledArray, find_matrix, find_vector
from .terms import Terms, is_long, read_terms

# What a column or a variable may be called, for each option that can name one.
VECTORS = {
    "growth": {"r", "mu", "growth", "growth rate", "growth rates", "intrinsic growth rate"},
    "capacity": {"k", "capacity", "carrying capacity", "carrying capacities"},
}
_MATRIX = {"a", "alpha", "interactions"}
_TENSORS = {"B": 3, "C": 4}


@dataclass(frozen=True)
class Layout:
    """The options of `read_community` that say where things are in a file of interactions."""

    transpose: bool
    missing: float | None
    columns: Sequence[Column] | None
    ignore: Column | Sequence[Column]


@dataclass
class Parameters:
    """Dense arrays of any order, long tables, and the vectors that lay beside them."""

    dense: list[LabelledArray] = field(default_factory=list)
    long: list[Terms] = field(default_factory=list)
    vectors: dict[str, list[LabelledArray]] = field(
        default_factory=lambda: {key: [] for key in VECTORS}
    )

    def read(self, source: Source, dialect: Dialect, layout: Layout) -> None:
        """Add what one file holds."""
        if source.holds_arrays:
            return self._add_arrays(read_arrays(source), layout)
        table, ignored = read_table(source, dialect, ragged=True).less(layout.ignore)
        if is_long(table) or (layout.columns is not None and not _is_square(table)):
            terms = read_terms(table, layout.columns, layout.transpose, layout.missing)
            log_roles(terms.table, terms.roles, ignored)
            self.long.append(terms)
            return None
        square = find_matrix(table, set().union(*VECTORS.values()), ignored)
        table, remedy = square.table, "If gaps mean no interaction, pass `missing=0`."
        log_roles(table, square.roles(), ignored)
        values = table.numbers(square.columns, layout.missing, remedy)
        self._add_dense(LabelledArray(table.file, values, square.species), layout)
        for key, words in VECTORS.items():
            for column in set(square.others) & set(table.headed(words)):
                origin = f"{table.file}, column {table.header[column]!r}"
                self.vectors[key].append(
                    LabelledArray(origin, table.numbers([column])[:, 0], square.species)
                )
        return None

    def _add_dense(self, term: LabelledArray, layout: Layout) -> None:
        shape = term.values.shape
        if len(shape) < 2 or len(set(shape)) > 1:
            raise ValueError(
                f"{term.origin} must have shape (N, N) or (N, N, N) and so on; got {shape}."
            )
        values = np.moveaxis(term.values, -1, 0) if layout.transpose else term.values
        self.dense.append(LabelledArray(term.origin, values, term.species))

    def _add_arrays(self, arrays: Arrays, layout: Layout) -> None:
        names = [arrays.main(_MATRIX)]
        if not arrays.source.part:
            names += [
                n for n in arrays.variables if n.rpartition(".")[2] in _TENSORS and n != names[0]
            ]
        for name in names:
            values = arrays.numbers(name, layout.missing)
            values = values.reshape(1, 1) if values.ndim == 0 else values
            order = _TENSORS.get(name.rpartition(".")[2]) if name != names[0] else values.ndim
            if values.ndim != order:
                raise ValueError(
                    f"{arrays.label(name)} must have {order} axes; got shape {values.shape}. To "
                    f"read the matrix alone, name it: '{arrays.label(names[0])}'."
                )
            self._add_dense(
                LabelledArray(arrays.label(name), values, arrays.species(len(values))), layout
            )
        for key, words in VECTORS.items():
            if vector := arrays.named(words):
                self.vectors[key].append(_vector_in(arrays, vector))
        unread = [n for n, v in arrays.variables.items() if v is not None and v.ndim > 2]
        if (unread := [name for name in unread if name not in names]) and not arrays.source.part:
            warn(f"{arrays.source}: {listed(unread)} was not read. Call interactions B or C.")


def _is_square(table: Table) -> bool:
    """Whether this is a matrix with names, which `columns` leaves alone among several files."""
    return sorted(map(keyword, table.header[1:])) == sorted(map(keyword, table.body[:, 0]))


def _vector_in(arrays: Arrays, name: str) -> LabelledArray:
    values = np.atleast_1d(arrays.numbers(name).squeeze())
    if values.ndim != 1:
        raise ValueError(
            f"{arrays.label(name)} must be one row or column; got shape {values.shape}."
        )
    return LabelledArray(arrays.label(name), values, arrays.species(len(values)))


def read_vector(key: str, given: Any, words: set[str], dialect: Dialect) -> LabelledArray | float:
    """A value for each species: a file's, headed by one of `words`; a mapping; a list; a number."""
    if isinstance(given, str | os.PathLike) or is_frame(given):
        source = open_source(given)
        if source.holds_arrays:
            arrays = read_arrays(source)
            return _vector_in(arrays, arrays.main(words))
        return find_vector(read_table(source, dialect), words, f"values of `{key}`")
    if hasattr(given, "items"):  # a mapping, or a pandas Series
        pairs = list(given.items())
        values, names = [value for _, value in pairs], tuple(str(name) for name, _ in pairs)
    elif np.ndim(given) == 0:
        return require_number(key, given)
    else:
        values, names = given, None
    vector = as_array(key, values, 1)
    if vector.ndim != 1:
        raise ValueError(f"{key} must have one value for each species; got shape {vector.shape}")
    return LabelledArray(f"`{key}`", vector, names)
