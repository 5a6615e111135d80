"""The columns of a table of observations that say when and where each sample was taken."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

import numpy as np

from ..text.names import is_counting, keyword, listed
from ..text.numbers import is_number, is_text
from ..text.table import NOTES, Column, Table

_UNITS = "(second|sec|minute|min|hour|hr|day|week|month|year|generation|transfer|passage)s?"
_TIME = re.compile(
    rf"(sampling )?(time ?points?|times?|date ?(time)?|{_UNITS})( in)?( ({_UNITS}|[hdsy]))?"
)
_DATE_OR_CLOCK = re.compile(r"\d+[-/. ]\w+[-/. ]\d+|\d+:\d\d")
_TREATMENT = "treatment|series|community|condition|experiment|culture|site|plot|group|subject"
_REPLICATE = "replicate|rep|repeat|well|tube|flask|block|run|trial"
_SAMPLE = "sample|id|index|row"


@dataclass(frozen=True)
class Samples:
    """For each row of a table: its time, its treatment, and all that tells it from the others.

    Attributes:
        times: None for endpoints.
        treatments: None if the table has no such column.
        keys: Equal for the rows of one sample.
        columns: The columns that these came from, and those of notes.
    """

    times: np.ndarray | None
    treatments: list[str] | None
    keys: list[tuple]
    columns: set[int]


def find_samples(
    table: Table,
    time: Column | Literal[False] | None,
    treatment: Column | Sequence[Column] | None,
    taken: Sequence[int] = (),
) -> Samples:
    """Use the columns that the options name, or else those with the usual headings."""
    chosen = None if treatment is None else table.pick(treatment, "treatment")
    clock = [] if time is None or time is False else table.pick(time, "time")
    free = [k for k in range(len(table.header)) if k not in {*taken, *clock, *(chosen or [])}]

    def headed(words: str) -> list[int]:
        pattern = rf"({words})s?( ?(id|no|number|name))?"
        return [k for k in free if re.fullmatch(pattern, keyword(table.header[k]))]

    groups, replicates, ids = headed(_TREATMENT), headed(_REPLICATE), headed(_SAMPLE)
    row_names = [0] if 0 in free and not table.header[0] else []
    rest = [k for k in free if k not in groups + replicates + ids + row_names + (chosen or [])]
    timed = [k for k in rest if _TIME.fullmatch(keyword(table.header[k]))]
    if not timed and not clock:  # further right, T is a species
        timed = [k for k in rest[:1] if keyword(table.header[k]) == "t"]
    if time is None:
        if len(timed) > 1:
            names = [table.header[k] for k in timed]
            raise ValueError(
                f"{table.file} has {listed(names)}. Choose, as in `time={names[0]!r}`."
            )
        clock = timed
    times = _read_times(table, clock[0]) if clock else None
    if chosen is None:
        chosen = groups + (replicates if clock else [])
        chosen += [k for k in ids if times is not None and _followed(table.body[:, k], times)]
    labels = {k: table.labels(k) for k in {*chosen, *groups, *replicates, *ids}}
    for column in {*labels, *row_names}:
        table.refuse_summary(column)
    treatments = [" / ".join(row) for row in zip(*(labels[k] for k in chosen), strict=True)]
    keys = list(zip(*labels.values(), *([] if times is None else [times.tolist()]), strict=True))
    used = {*labels, *row_names, *clock, *timed, *table.headed(NOTES)}
    return Samples(times, treatments or None, keys, used)


def _followed(ids: np.ndarray, times: np.ndarray) -> bool:
    """Whether an id comes back at another time, and so names a series and not one sample."""
    return len(set(zip(ids, times, strict=True))) > len(set(ids))


def _read_times(table: Table, column: int) -> np.ndarray:
    """Numbers as they are, and dates as days since the first."""
    cells = table.body[:, column].tolist()
    if not _DATE_OR_CLOCK.match(cells[0]) or is_number(cells[0]):
        return table.numbers([column], remedy="Every sample needs its time.")[:, 0]
    days = []
    for row, cell in enumerate(cells):
        try:
            days.append((_as_date(cell) - _as_date(cells[0])) / timedelta(days=1))
        except (ValueError, TypeError):
            problem = "is not a date with one meaning. Write numbers, or dates as 2024-01-31."
            raise table.error(row, column, f"{cell!r} {problem}") from None
    return np.array(days) - min(days)


def _as_date(cell: str) -> datetime:
    """The year first, or the month by name: 01/02/2024 is two different days."""
    if re.match(r"\d{4}[-/]", cell):
        return datetime.fromisoformat(cell.replace("/", "-"))
    return datetime.strptime(cell.replace("-", " "), "%d %b %Y")


def refuse_hidden_time(table: Table, samples: Samples, first: int) -> None:
    """A time under an unknown heading would pass for a species, and the series for endpoints."""
    labels = samples.treatments or [""] * len(table.body)
    for column in [0, first] if not table.header[0] else [first]:
        cells = table.body[:, column].tolist()
        if any(map(is_text, cells)) or (not table.header[column] and is_counting(cells)):
            continue
        values = table.numbers([column], missing=np.nan)[:, 0]
        steps = np.diff(values)[np.array(labels[1:]) == np.array(labels[:-1])]
        restarts = (values[1:] == values[0]).sum() if samples.treatments is None else 0
        if (steps > 0).sum() >= max(2, len(steps) - restarts, 2 * restarts) and (steps != 0).all():
            name = table.header[column] or int(table.columns[column])
            raise table.error(
                -1,
                column,
                f"this column rises like a time. If it is one, pass `time={name!r}`; if these "
                "are endpoints, pass `time=False`.",
            )
