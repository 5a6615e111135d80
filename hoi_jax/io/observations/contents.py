"""What a column's cells say of it, whatever its heading.

An experimenter lays out times and labels, so they repeat in a pattern. Measurements do not.
"""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int, Shaped

from ..text.numbers import is_missing, is_number, is_text, parse
from ..text.reshape import ABSENT
from ..text.table import Table, plain_numbers
from ..text.times import is_time

Cells = Shaped[np.ndarray, " row"]
Values = Float[np.ndarray, " row"]
Codes = Int[np.ndarray, " row"]

BELOW_LIMIT = re.compile(r"[<≤].*|n\.?d\.?|b\.?d\.?l?\.?|lo[dq]|trace", re.IGNORECASE)

_RECURRING = 0.8  # the share of rows whose value must recur; series may differ in length
_SHUFFLED_ROWS = 12  # with fewer rows, counts are too often balanced by chance


def codes(*columns: Sequence[object] | Cells) -> Codes:
    """A number for each row, from 0, that is equal where these columns all are."""
    seen: dict[tuple[object, ...], int] = {}
    lists = (c.tolist() if isinstance(c, np.ndarray) else c for c in columns)
    return np.array([seen.setdefault(key, len(seen)) for key in zip(*lists, strict=True)])


def splits(column: Sequence[object] | Cells, groups: Codes) -> bool:
    """Whether the column varies within any of the groups."""
    return bool(codes(groups, column).max() > codes(groups).max())


def numbers_in(table: Table, column: int) -> Values | None:
    """The column as numbers, with NaN for gaps; or None if it has any word."""
    cells = table.body[:, column].tolist()
    if table.decimal == "." and (plain := plain_numbers(cells)):
        return np.array(plain)
    values = {c: np.nan if is_missing(c) else parse(c, table.decimal or ".") for c in set(cells)}
    return None if None in values.values() else np.array([values[cell] for cell in cells])


def is_worded(table: Table, column: int) -> bool:
    """Whether the column holds words, and is not numbers with a fault among them."""
    cells = table.body[:, column].tolist()
    if plain_numbers(cells):
        return False
    own = {cell for cell in cells if cell is not ABSENT}
    words = {c for c in own if is_text(c) and not BELOW_LIMIT.fullmatch(c) and c[0] not in "#="}
    numbers = set(filter(is_number, own))
    worded = sum(cell in words for cell in cells)
    return worded > sum(cell in numbers and cell is not ABSENT for cell in cells)


def holds_times(table: Table, column: int) -> bool:
    """Whether the cells are dates, clock times or durations."""
    cells = set(table.body[:, column]) - {"0"}
    return bool(cells) and all(map(is_time, cells))


def are_whole(values: Values) -> bool:
    """Whether no value has a fraction."""
    return not (values % 1 > 0).any()


def recurs(values: Values) -> bool:
    """Whether nearly every value is in more than one row."""
    _, counts = np.unique(values, return_counts=True)
    return bool(counts[counts > 1].sum() >= _RECURRING * len(values))


def is_schedule(values: Values) -> bool:
    """Whether the values rise, and then start again, as the times of several series do."""
    steps = np.diff(values)
    restarts = values[1:][steps < 0]
    starts_again = len(restarts) and (restarts <= values[0]).all() and values[0] == values.min()
    rising = (steps > 0).sum() > len(restarts)
    return bool(
        starts_again and rising and (recurs(values) or ((steps != 0).all() and _long(steps)))
    )


def _long(steps: Values) -> bool:
    """Whether the runs are too long to rise by chance, even if each has times of its own."""
    return bool((steps > 0).sum() >= 2 * ((steps < 0).sum() + 1))


def is_laid_out(values: Values) -> bool:
    """Whether the values repeat as times and labels do: in turn, in runs, or equally often."""
    levels, counts = np.unique(values, return_counts=True)
    if np.isnan(values).any() or len(levels) < 2 or set(levels) == {0, 1}:
        return False
    if is_schedule(values):
        return True
    in_runs = np.count_nonzero(np.diff(values)) + 1 == len(levels) and counts.min() > 1
    balanced = len(values) >= max(_SHUFFLED_ROWS, 3 * len(levels)) and recurs(values)
    balanced = balanced and bool(3 * counts.min() >= 2 * counts.max())
    return bool(in_runs or balanced)


def steps_within(values: Values, groups: Codes) -> Values:
    """The change from each row to the next of its group."""
    order = np.argsort(groups, kind="stable")
    return np.diff(values[order])[np.diff(groups[order]) == 0]


def rises(values: Values, groups: Codes) -> bool:
    """Whether the values only rise within each group, and more than once in all."""
    steps = steps_within(values, groups)
    return len(steps) > 1 and bool((steps > 0).all())


def could_be_series(abundances: Float[np.ndarray, "row species"], groups: Codes) -> bool:
    """Whether no species appears in a group that was absent from its first row."""
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    appears = (abundances[first] == 0)[group] & (abundances > 0)
    return len(first) < len(groups) and not appears.any()
