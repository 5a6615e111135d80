"""Leaving out rows and species, as `only` and `exclude` ask."""

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool

from ..text.names import fold, listed, normalize
from ..text.numbers import as_cell, parse
from ..text.table import Column, Table

Criteria = Mapping[Column, object]  # by column, a value or a list of them

_COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


@dataclass(frozen=True)
class Criterion:
    """One entry of `only` or `exclude`."""

    option: str
    column: Column
    values: tuple[str, ...]

    def keeps(self, cells: Sequence[str], file: str, decimal: str) -> Bool[np.ndarray, " cell"]:
        """Which of `cells` stay. A value that matches nothing is probably misspelled."""
        distinct, matched = list(dict.fromkeys(cells)), set()
        for value in self.values:
            found = _matching(value, distinct, decimal)
            if not found and not value.startswith(tuple(_COMPARISONS)):
                raise ValueError(
                    f"{file}: {self.column!r} is never {value!r}, which `{self.option}` names. "
                    f"It is {listed(distinct)}."
                )
            matched.update(found)
        return np.array([(cell in matched) == (self.option == "only") for cell in cells], bool)


def as_criteria(only: Criteria | None, exclude: Criteria | None) -> list[Criterion]:
    """The two options, checked."""
    criteria = []
    for option, given in {"only": only, "exclude": exclude}.items():
        if given is not None and not isinstance(given, Mapping):
            raise ValueError(
                f"{option} must map columns to values, as in {{'species': 'noise', 'day': '>30'}}; "
                f"got {given!r}"
            )
        for column, values in (given or {}).items():
            several = values if isinstance(values, Iterable) else [values]
            cells = map(as_cell, [values] if isinstance(values, str) else several)
            criteria.append(Criterion(option, column, tuple(map(normalize, cells))))
    return criteria


def _matching(value: str, cells: list[str], decimal: str) -> list[str]:
    """The cells that are `value`; or else that equal it as a number, compare so, or fit its *."""
    if value in cells and parse(value, ".") is None:
        return [cell for cell in cells if fold(cell) == fold(value)]
    sign = next((sign for sign in _COMPARISONS if value.startswith(sign)), "")
    if (bound := parse(value.removeprefix(sign).strip(), ".")) is not None:
        compare = _COMPARISONS.get(sign, operator.eq)
        numbers = {cell: parse(cell, decimal) for cell in cells}
        return [
            c for c, n in numbers.items() if c == value or (n is not None and compare(n, bound))
        ]
    pattern = re.compile(".*".join(map(re.escape, fold(value).split("*"))))
    return [cell for cell in cells if pattern.fullmatch(fold(cell))]


def select_rows(table: Table, criteria: list[Criterion]) -> Table:
    """The rows that meet every criterion."""
    kept = np.ones(len(table.body), bool)
    for criterion in criteria:
        (column,) = table.pick(criterion.column, criterion.option)
        kept &= criterion.keeps(table.body[:, column].tolist(), table.file, table.decimal or ".")
    if not kept.any():
        raise ValueError(f"{table.file}: `only` and `exclude` leave no rows.")
    return table.with_rows(kept)
