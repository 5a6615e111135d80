"""When and where each sample was taken: its time, and the series that it belongs to."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..sources import warn
from ..text.names import fold, listed
from ..text.reshape import ABSENT
from ..text.table import SUMMARIES, Table
from . import headings
from .clock import read_clock
from .contents import Cells, Codes, Values, codes, splits, steps_within
from .layout import SHEET
from .options import advice
from .roles import LABELS, Roles

_STATISTICS = SUMMARIES | {"avg", "median", "stdev", "std", "sem"}
_SAME_START = 2.0  # replicates of one inoculum are taken to agree within this factor


@dataclass(frozen=True)
class Samples:
    """For each row of a table: its time, its treatment, and all that tells it from the others.

    Attributes:
        times: None for endpoints.
        unit: That of the times, if they were not plain numbers.
        treatments: None if nothing in the table names them.
        series: Equal for the rows of one treatment.
        keys: Equal for the rows of one sample; None if nothing tells samples apart.
    """

    times: Values | None
    unit: str
    treatments: list[str] | None
    series: Codes
    keys: Codes | None

    @cached_property
    def visits(self) -> Codes:
        """Equal for the rows of one treatment and time, which count as replicates."""
        return self.series if self.times is None else codes(self.series, self.times)

    def could_be_named_by(self, cells: Cells) -> bool:
        """Whether a column could tell series apart: it parts replicates, or is in long runs."""
        own = codes(self.series, cells)
        if own.max() == self.series.max() or (self.times is not None and own.max() + 1 == len(own)):
            return False
        in_runs = np.count_nonzero(np.diff(own)) == own.max() and np.bincount(own).min() > 1
        return splits(cells, self.visits) or bool(in_runs)


def fill_down(roles: Roles) -> Table:
    """A label or time that is written once, as in a merged cell, holds for the blanks below it."""
    table, cells = roles.table, roles.table.cells
    usual = [
        k
        for k, word in enumerate(table.keywords)
        if headings.label_role(word) in LABELS[:2] or headings.heads_times(table.header[k])
    ]
    for column in {*usual, *roles.having("treatment", "time"), *roles.long[:1]}:
        filled = table.body[:, column] != ""
        # A column that ever fills two rows in turn has gaps, and is not written in this way.
        if filled[0] and not filled[-1] and not (filled[1:] & filled[:-1]).any():
            cells = cells.copy()
            cells[1:, column] = table.body[filled, column][np.cumsum(filled) - 1]
    return replace(table, cells=cells)


def find_samples(roles: Roles) -> Samples:
    """Read the times and labels, and settle which labels name a series."""
    table, clock = roles.table, roles.having("time")
    columns = sorted({*roles.having(*LABELS), *roles.series})
    for column in [*clock, *columns, *roles.long[:2]]:
        require_in_every_sheet(roles, column)
    for column in [*columns, *roles.long[:1]]:
        _refuse_summaries(roles, column)
    times, unit = read_clock(table, clock, roles.options.dates) if clock else (None, "")
    labels = {k: table.labels(k) if table.header[k] else table.body[:, k].tolist() for k in columns}
    for column in [*columns, *roles.long[:1]]:
        _warn_of_stray_stops(table, column)
    roles.series = _series_columns(roles, labels, times)
    for column in roles.having("treatment"):
        roles.give("replicate", [column])
    roles.give("treatment", [k for k in roles.series if k not in roles.long])
    named = [labels[k] for k in roles.series]
    treatments = [" / ".join(row) for row in zip(*named, strict=True)] or None
    if times is not None:
        treatments = _split_at_blank_rows(roles, treatments, times)
    series = codes(treatments or [""] * len(table.body))
    keys = [cells for k, cells in labels.items() if not _numbers_rows(roles, k, cells)]
    keys += [] if times is None else [times.tolist()]
    return Samples(times, unit, treatments, series, codes(series, *keys) if keys else None)


def require_in_every_sheet(roles: Roles, column: int) -> None:
    """A species may be missing from a sheet or block, but a time or a label may not."""
    table = roles.table
    row = next((r for r, cell in enumerate(table.body[:, column]) if cell is ABSENT), None)
    if row is not None:
        remedy = "Give the column the same heading throughout"
        if table.header[0] == SHEET and roles.layout.parts:
            left_out = advice(exclude={SHEET: table.body[row, 0]})
            remedy += f", or if that sheet holds no observations, pass {left_out}"
        place = table.place(row, column)
        raise ValueError(f"{place} lacks {table.title(column)!r}, which the rest has. {remedy}.")


def _refuse_summaries(roles: Roles, column: int) -> None:
    """Rows of totals or means would pass for data. A treatment may be called "average"."""
    table, cells = roles.table, roles.table.body[:, column].tolist()
    found = [cell for cell in dict.fromkeys(cells) if fold(cell).rstrip(":") in _STATISTICS]
    if column in roles.layout.parts or len(found) == len(set(cells)):
        return
    if roles.given[column] == "treatment":
        found = [cell for cell in found if cells.count(cell) == 1 and cell in cells[-len(found) :]]
    elif roles.long and column == roles.long[0]:  # Sum and Sem are short for species too
        found = [cell for cell in found if len(cell) > 3 or cells.index(cell) == len(cells) - 1]
    if found:
        remedy = advice(exclude={table.option_value(column): found})
        problem = f"{found[0]!r} is not data. Delete the row, or pass {remedy}."
        raise table.error(cells.index(found[0]), column, problem)


def _warn_of_stray_stops(table: Table, column: int) -> None:
    names = dict.fromkeys(table.body[:, column])
    for name in [name for name in names if name[-1:] in (".", ",") and name[:-1] in names][:1]:
        place = table.place(table.body[:, column].tolist().index(name), column)
        warn(f"{place}: {name!r} was taken to differ from {name[:-1]!r}. If it does not, fix it.")


def _series_columns(roles: Roles, labels: dict[int, list[str]], times: Values | None) -> list[int]:
    parts = [k for k in roles.layout.parts if k in labels]
    if times is not None:
        parts = [k for k in parts if k in roles.series or _are_series(roles, k, times)]
    if roles.options.treatment is not None:
        return [*dict.fromkeys(parts + roles.series)]
    columns = parts + [k for k in roles.having("treatment") if k not in roles.layout.parts]
    if times is not None:
        # An id that comes back at another time names a series, and not one sample.
        within = [labels[k] for k in parts]
        ids = [k for k in roles.having("sample") if splits(times, codes(labels[k], *within))]
        columns += roles.having("replicate") + [k for k in ids if not _is_row_number(roles, k)]
    return columns


def _are_series(roles: Roles, column: int, times: Values) -> bool:
    """Whether sheets or blocks are series, and not the visits to them, each at its own time."""
    table, parts = roles.table, codes(roles.table.body[:, column])
    if not splits(times, parts):
        return splits(parts, codes(times))
    in_order = parts[np.argsort(times, kind="stable")]
    if 0 < np.count_nonzero(np.diff(in_order)) == parts.max() and not splits(parts, codes(times)):
        name = table.header[column]
        warn(
            f"{table.file}: each {name} begins after another ends, but they were read as separate "
            f"series. If they continue each other, pass {roles.as_ignored(column)}."
        )
    return True


def _is_row_number(roles: Roles, column: int) -> bool:
    """pandas numbers the rows of each table that it joins from 0, so the numbers come back."""
    table = roles.table
    cells = table.body[:, column].tolist()
    if table.keywords[column] not in headings.UNHEADED or not all(map(str.isdecimal, cells)):
        return False
    return bool(np.diff(np.array(cells, float)).all())


def _numbers_rows(roles: Roles, column: int, cells: list[str]) -> bool:
    """Whether an id only tells the rows of a long table apart, and not its samples."""
    if roles.given[column] != "sample" or column == roles.layout.sample:
        return False
    is_plain = roles.table.keywords[column] in {*headings.UNHEADED, "row", "index", "id"}
    return is_plain and (len(set(cells)) == len(cells) or _is_row_number(roles, column))


class _Span(NamedTuple):
    """Of some rows: the times of the first and the last, and the earliest and the latest."""

    first: float
    last: float
    earliest: float
    latest: float

    @classmethod
    def of(cls, times: Values) -> "_Span":
        return cls(times[0], times[-1], times.min(), times.max())

    def after(self, other: "_Span") -> "_Span":
        extremes = min(self.earliest, other.earliest), max(self.latest, other.latest)
        return _Span(other.first, self.last, *extremes)

    def restarts(self, other: "_Span") -> bool:
        """Whether these rows go over the times of `other` again, and do not just follow on."""
        if self.first == other.first:
            return self.earliest < self.latest or other.earliest < other.latest
        return other.first < other.last and self.first < other.last


def _split_at_blank_rows(
    roles: Roles, treatments: list[str] | None, times: Values
) -> list[str] | None:
    """A block begins a new series if a species' time starts again with it."""
    table = roles.table
    if table.blocks is None or table.blocks.min() == table.blocks.max():
        return treatments
    names = treatments or ["series"] * len(times)
    species = table.labels(roles.long[0]) if roles.long else [""] * len(times)
    blocks: dict[tuple[str, int], dict[str, list[int]]] = {}
    for row, place in enumerate(zip(names, table.blocks.tolist(), strict=True)):
        blocks.setdefault(place, {}).setdefault(species[row], []).append(row)
    counts: dict[str, int] = {}
    current: dict[str, dict[str, _Span]] = {}  # for each treatment, its last series so far
    numbers = np.zeros(len(times), int)
    for (name, _), block in blocks.items():
        spans = {key: _Span.of(times[rows]) for key, rows in block.items()}
        before = current.get(name)
        if before is None or any(
            spans[key].restarts(before[key]) for key in spans if key in before
        ):
            counts[name], before = counts.get(name, 0) + 1, {}
        for key, rows in block.items():
            before[key] = spans[key].after(before[key]) if key in before else spans[key]
            numbers[rows] = counts[name]
        current[name] = before
    if max(counts.values()) == 1:
        return treatments
    joint = " / " if treatments else " "
    pairs = zip(names, numbers.tolist(), strict=True)
    return [f"{name}{joint}{n}" if counts[name] > 1 else name for name, n in pairs]


def warn_of_mixed_series(
    roles: Roles, samples: Samples, rows: list[int], values: Float[np.ndarray, "sample species"]
) -> None:
    """Rows of one treatment and time are replicates, unless they seem to be something else."""
    if samples.times is None:
        return
    table, times, series = roles.table, samples.times[rows], samples.series[rows]
    labels = [table.body[rows, k] for k in roles.having("replicate")]
    goes_back = (steps_within(times, codes(series, *labels)) < 0).any()
    is_clock = samples.unit == "hours" and ":" in table.body[0, roles.having("time")[0]]
    if is_clock and goes_back and times.max() < 24:
        warn(
            f"{table.file}: the clock goes back within a series. If it passed midnight, write "
            "the dates too, or hours past 24, as in 25:30."
        )
    first = np.full(series.max() + 1, np.inf)
    np.minimum.at(first, series, times)
    starts = np.flatnonzero(times == first[series])
    starts = starts[np.argsort(series[starts], kind="stable")]
    edges = np.flatnonzero(np.diff(series[starts], prepend=-1))
    low, high = (extreme.reduceat(values[starts], edges) for extreme in (np.fmin, np.fmax))
    differ = (high > _SAME_START * low) if goes_back else (high > 0) & (low == 0)
    if differ.any():
        mixed = [rows[k] for k in starts[edges[differ.any(axis=1)]]]
        names = [samples.treatments[row] if samples.treatments else "series" for row in mixed]
        warn(
            f"{table.file}: {listed(names, 3)} starts more than once, with different species or "
            "amounts, and the rows are taken as replicates. If they are separate series, name "
            "them with `treatment`, or leave a blank row between them."
        )
