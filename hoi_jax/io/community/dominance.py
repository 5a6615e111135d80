"""`read_dominance`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..._core.checks import require_number
from ..arrays import read_arrays
from ..sources import FilePath, Source, open_source
from ..text.numbers import NumericCell
from ..text.table import Column, Dialect, read_table
from .matrices import LabelledArray, find_matrix

if TYPE_CHECKING:
    from ...models.tournament.model import Tournament

Fault = Callable[[int, int, str], ValueError]

_ROUNDING = 0.011  # shares printed to two places need not add up to exactly 1


def read_dominance(
    path: FilePath,
    *,
    counts: bool = False,
    transpose: bool = False,
    missing: float | None = None,
    ignore: Column | Sequence[Column] = (),
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
) -> "Tournament":
    """Read who beats whom, as a `Tournament` whose H[i, j] is the chance that i beats j.

    A cell is 1 if the row wins, 0 if it loses, `*` if both stay (which becomes 1/2), or a
    probability. The diagonal is not read, and one triangle is enough.

    Args:
        path: A square matrix, in any format that `read_community` takes.
        counts: The cells count contests won, and H is each pair's share of them.
        transpose: The winner is the column.
        missing: 0.5 makes a tie of a pair with no result, which is otherwise an error.
        ignore: As for `read_community`.
        header: As for `read_community`.
        encoding: As for `read_community`.
        delimiter: As for `read_community`.
        decimal: As for `read_community`.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "contests.csv")
        ...     _ = file.write_text(",a,b,c\\na,,1,*\\nb,0,,1\\nc,*,0,")
        ...     model = hoi.read_dominance(file)
        >>> model.H[0].tolist()
        [0.5, 1.0, 0.5]
    """
    from ...models.tournament.model import Tournament

    if missing is not None and require_number("missing", missing) != 0.5:
        raise ValueError(f"missing can only be 0.5, a tie, which favours neither; got {missing}")
    dialect = Dialect(encoding, delimiter, decimal, header)
    found = read_chances(open_source(path), dialect, ignore, counts, missing is not None)
    return Tournament(found.values.T if transpose else found.values, species=found.species)


def read_chances(
    source: Source,
    dialect: Dialect,
    ignore: Column | Sequence[Column],
    counts: bool,
    gaps_tie: bool,
) -> LabelledArray:
    """The chance that each row beats each column."""
    found, fault = (
        _read_array(source) if source.holds_arrays else _read_cells(source, dialect, ignore)
    )
    wins = np.where(np.eye(len(found.values), dtype=bool), 0.5, found.values)

    def refuse(bad: np.ndarray, problem: str) -> None:
        for i, j in np.argwhere(bad)[:1].tolist():
            raise fault(i, j, problem.format(wins[i, j], wins[j, i]))

    refuse(wins < 0, "{:g} is below 0. Write 1 for a win, 0 for a loss and * for a tie.")
    if counts:
        refuse(np.isnan(wins) & (wins.T >= 0), "there is no count. If the row never won, write 0.")
        wins = wins / np.where(wins + wins.T > 0, wins + wins.T, np.nan)
    refuse(wins > 1, "{:g} is above 1. If the cells count wins, pass `counts=True`.")
    wins = np.where(np.isnan(wins), 1 - wins.T, wins)
    if not gaps_tie:
        refuse(np.isnan(wins), "this pair has no result. To call it a tie, pass `missing=0.5`.")
    wins = np.nan_to_num(wins, nan=0.5)
    refuse(
        np.abs(wins + wins.T - 1) > _ROUNDING,
        "{:g} and the opposite cell's {:g} must add up to 1. Write * where both species stay, or "
        "if the cells count wins, pass `counts=True`.",
    )
    return replace(found, values=wins / (wins + wins.T))


def _read_cells(
    source: Source, dialect: Dialect, ignore: Column | Sequence[Column]
) -> tuple[LabelledArray, Fault]:
    table = read_table(source, dialect, ragged=True)
    square = find_matrix(table.without(table.pick(ignore, "ignore")))
    table = square.table
    cells = table.cells.copy()
    cells[cells == "*"] = NumericCell("0.5")
    cells[np.arange(1, len(cells)), square.columns] = ""
    values = replace(table, cells=cells).numbers(square.columns, missing=np.nan)
    found = LabelledArray(table.file, values, square.species)
    return found, lambda i, j, problem: table.error(i, square.columns[j], problem)


def _read_array(source: Source) -> tuple[LabelledArray, Fault]:
    arrays = read_arrays(source)
    name = arrays.main({"h", "dominance"})
    label, values = arrays.label(name), arrays.numbers(name, missing=np.nan)
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        raise ValueError(f"{label} must be a square matrix; got shape {values.shape}.")
    found = LabelledArray(label, values, arrays.species(len(values)))
    return found, lambda i, j, problem: ValueError(f"{label}, entry {[i, j]} (from 0): {problem}")
