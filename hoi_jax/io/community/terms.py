"""Long tables: one interaction, of any order, a row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float

from ..text.names import find, keyword, listed
from ..text.numbers import is_missing, is_text, is_whole
from ..text.table import NOTES, Column, Table

_AFFECTED = {"affected", "target", "recipient", "receiver", "focal", "to", "on"}
_ACTING = {"by", "source", "from", "actor", "acting", "donor", "sender", "effector", "partner"}
_ACTING |= {"neighbour", "neighbor", "competitor", "modifier", "affecting", "of"}
_SPECIES = {"species", "sp", "taxon", "i", "j", "k", "l"}
_VALUES = {"value", "coefficient", "coef", "strength", "effect", "estimate", "weight", "alpha"}
_VALUES |= {"param value", "parameter value", "interaction", "interaction strength"}
_ASIDE = NOTES | {"order", "type", "unit", "units"}
_SAMPLE_ROWS = 200  # rows


@dataclass(frozen=True)
class Terms:
    """Each row's species, the one affected first, and its value. One species is a growth rate."""

    table: Table
    roles: dict[str, list[int]]
    species: list[list[str]]
    values: Float[np.ndarray, " term"]

    def error(self, row: int, message: str) -> ValueError:
        """An error about one term."""
        return self.table.error(row, self.roles["affected"][0], message)


def is_long(table: Table) -> bool:
    """Whether `table` lists interactions, and is not a matrix."""
    first = table.body[:_SAMPLE_ROWS, 0].tolist()
    valued = any(table.header[k] not in table.body[:, 0] for k in table.headed(_VALUES) if k > 0)
    if not valued and None not in find(first, table.header[1:]) and len(set(first)) == len(first):
        return False
    worded = [k for k in range(len(table.header)) if _is_worded(table, k)]
    worded = [k for k in worded if keyword(table.header[k]) not in _ASIDE]
    cells = set(table.body[:_SAMPLE_ROWS, worded].flat)
    starred = any(len(_factors(cell)) > 1 or len(_r_factors(cell, cells)) > 1 for cell in cells)
    return len(worded) > 1 or starred or (valued and len(table.header) > 2)


def _is_worded(table: Table, column: int) -> bool:
    cells = [cell for cell in table.body[:, column] if not is_missing(cell)][:_SAMPLE_ROWS]
    return 2 * sum(map(is_text, cells)) > len(cells)


def _factors(cell: str) -> list[str]:
    """'a*b' is a and b, but 'a*' is a name."""
    parts = [part.strip() for part in cell.split("*")]
    return parts if all(parts) else [cell]


def _role(heading: str) -> set[str]:
    return {re.sub(r"\d+$", "", word) for word in keyword(heading).split()}


def read_terms(
    table: Table, columns: Sequence[Column] | None, transpose: bool, missing: float | None
) -> Terms:
    """The rows of a long table. `columns` are the species affected, those acting, and the value."""
    if not any(table.header) and columns is None:
        table = _values_last(table)
    if columns is None:
        places, value, by_position = _find_columns(table)
    else:
        *places, value = table.pick(columns, "columns")
        by_position = False
        if not places or len({*places, value}) <= len(places):
            raise ValueError("columns must name the species affected, those acting, and the value")
    if transpose and not by_position:
        raise ValueError(
            f"{table.file}: the column {table.header[places[0]]!r} is the species affected. "
            "To say otherwise, use `columns` and not `transpose`."
        )
    table.refuse_summary(places[0])
    affected = set(table.names(places[0]))
    known = affected | set(table.body[:, places].flat)
    rows = []
    for cells in table.body[:, places].tolist():
        names = [cell for cell in cells if cell in affected or not is_missing(cell)]
        if len(places) < 3:
            names = [name for cell in names for name in _factors(cell)]
        if len(places) == 2 and cells[1] not in affected:
            names = names[:1] + [name for cell in names[1:] for name in _r_factors(cell, known)]
        elif len(places) == 1:
            names = [name for cell in names for name in _r_factors(cell, known)]
        rows.append(names[-1:] + names[:-1] if transpose else names)
    values = table.numbers([value], missing, "If it is zero, pass `missing=0`.")[:, 0]
    roles = {"affected": places[:1], "acting": places[1:], "value": [value]}
    return Terms(table, roles, rows, values)


def _r_factors(term: str, known: set[str]) -> list[str]:
    """A term of an R model: a:b, I(a^2) or (Intercept). O157:H7 is a name, as no part is one."""
    if term in ("(Intercept)", "Intercept"):
        return []
    factors: list[str] = []
    for part in term.split(":"):
        power = re.fullmatch(r"I\((.+?) ?\^ ?([2-9])\)", part := part.strip())
        factors += [power[1].strip("`")] * int(power[2]) if power else [part.strip("`")]
    return factors if all(factors) and not known.isdisjoint(factors) else [term]


def _values_last(table: Table) -> Table:
    """Without a header, rows of different orders may differ in length."""
    cells = table.cells.copy()
    for row in cells[1:]:
        last = np.flatnonzero(row != "")[-1]
        if last and not is_text(row[last]):
            row[last], row[-1] = "", row[last]
    return replace(table, cells=cells)


def _find_columns(table: Table) -> tuple[list[int], int, bool]:
    header = table.header
    candidates = [k for k in range(len(header)) if keyword(header[k]) not in _ASIDE]
    if any(header) and not header[0] and not _is_worded(table, 0):
        candidates.remove(0)  # R's and pandas' row numbers
    worded = [k for k in candidates if _is_worded(table, k)]
    roles = {k: _role(header[k]) for k in candidates}
    labelled = [k for k in candidates if roles[k] & (_AFFECTED | _ACTING | _SPECIES)]
    values = [k for k in table.headed(_VALUES) if k not in worded]
    values = values or [k for k in candidates if k not in worded + labelled]
    unclear = (
        f"{table.file}: it is not clear what its columns, {listed(header)}, hold. With `columns`, "
        "name the species affected, then those that act on it, and last the value."
    )
    if len(values) != 1:
        raise ValueError(unclear)
    numbered = [
        k
        for k in candidates
        if all(is_whole(cell) or is_missing(cell) for cell in table.body[:_SAMPLE_ROWS, k])
        and (k in labelled or (k < values[0] and not worded))
    ]
    places = sorted({*worded, *numbered} - {values[0]})
    affected = [k for k in places if roles[k] & _AFFECTED]
    acting = [k for k in places if roles[k] & _ACTING]
    if not affected and acting:
        affected = [k for k in places if k not in acting]
    late = [k for k in places if k > values[0] > places[0] and k not in labelled]
    if not places or late or len(affected) > 1 or (acting and not affected):
        raise ValueError(unclear)
    return affected + [k for k in places if k not in affected], values[0], not affected
